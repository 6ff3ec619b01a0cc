"""The two ways to make a design: from a formula with a frame, and from arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import Table, align, as_frame, as_matrix, is_labelled
from .._formula import Formula, Operand, Reader, column_operand, column_terms
from .._support import limits, noting
from .advice import refuse_response_as_covariate, refuse_structured_response
from .build import build_design
from .design import Design
from .dot import check_outcome, expand_formula
from .request import Request


def design_from_formula(text: str, data: Any, variables: Any, options: Mapping[str, Any]) -> Design:
    """Return the design of a formula. `variables` are the caller's, which terms may use."""
    parts = data.values() if isinstance(data, dict) else [data]
    has_index = any(isinstance(part, (pd.Series, pd.DataFrame)) for part in parts)
    table = Table(as_frame(data, "data"), has_index)
    request = Request(table, options)
    reader = Reader(table, variables)
    with noting() as warnings_given:
        formula = expand_formula(text, reader, request)
    refuse_response_as_covariate(formula, request)
    design = build_design(formula, text, reader, request)
    design.description.cautions[:0] = warnings_given
    return design


def design_from_arrays(endog: Any, exog: Any, options: Mapping[str, Any]) -> Design:
    """Return the design whose columns are those of `exog`."""
    refuse_structured_response(endog, exog)
    table = _table_of_exog(exog, endog)
    request = Request(table, options)
    for name in request.dot:
        if not table.is_numeric(name):  # booleans become 0 and 1, and text is refused
            table.add(name, pd.Series(table.floats(name)))
    responses = [_add_response(column, table) for column in _columns_of_endog(endog)]
    terms = column_terms(request.dot)
    formula = Formula(responses, terms, intercept=False, written=set(), has_dot=False)
    check_outcome(formula, request.dot, request, False)
    return build_design(formula, None, Reader(table, {}), request)


def _table_of_exog(exog: Any, endog: Any) -> Table:
    """Return the covariates as a table. A plain array takes the index of `endog`, if it has one."""
    if isinstance(exog, pd.Series):
        return Table(exog.to_frame("x1" if exog.name is None else exog.name))
    if is_labelled(exog):
        return Table(as_frame(exog, "exog"), isinstance(exog, pd.DataFrame))
    matrix = as_matrix(exog, "exog")
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    limits.check_design(*matrix.shape)
    has_index = isinstance(endog, (pd.Series, pd.DataFrame)) and len(endog) == len(matrix)
    index = endog.index if has_index else None
    return Table(pd.DataFrame(matrix, index, _default_names(matrix), copy=False), has_index)


def _default_names(exog: Any) -> list[str]:
    """Name columns as statsmodels does: x1, x2 and so on, with const for a constant."""
    names = [f"x{j + 1}" for j in range(exog.shape[1])]
    if exog.dtype.kind not in "fiub" or not len(exog):
        return names
    # A few rows rule out almost every column. fmin and fmax pass over NaN.
    few_rows = exog[:20]
    may_be_constant = ~(np.fmin.reduce(few_rows) < np.fmax.reduce(few_rows))
    constants = {}
    for j in np.flatnonzero(may_be_constant):
        value = np.fmax.reduce(exog[:, j])
        if value != 0 and value == np.fmin.reduce(exog[:, j]):
            constants[j] = value
    if not constants:
        return names
    place = min(constants, key=lambda j: constants[j] != 1)  # a column of ones, if there is one
    return [*names[:place], "const", *names[place:-1]]


def _columns_of_endog(endog: Any) -> list[Any]:
    """Return the response, or its successes and failures."""
    if np.ndim(endog) != 2 or np.shape(endog)[1] != 2:
        return [endog]
    if isinstance(endog, pd.DataFrame):
        return [endog.iloc[:, 0], endog.iloc[:, 1]]
    return list(np.asarray(endog).T)


def _add_response(column: Any, table: Table) -> Operand:
    """Add a column of the response to the table, under a name that no covariate has."""
    values = align(column, table.frame.index, table.has_index, "endog")
    name = "y" if values.name is None else str(values.name)
    if name in table and values.name is not None and values.equals(table.series(name)):
        raise ValueError(f"The response {name!r} is also a column of exog; drop it there.")
    while name in table:
        name += "_"
    table.add(name, values)
    return column_operand(name)
