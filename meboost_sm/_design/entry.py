"""The two ways to specify a model: from a formula with a frame, and from arrays."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import Table, align, as_frame, as_matrix, is_labelled
from .._formula import Formula, Operand, Reader, column_operand, column_terms, parse_formula, slot
from .._utilities import limits
from .dot import reached_by_dot, restated_by_value
from .request import Request
from .specification import Specification


def specify_by_formula(
    text: str, data: Any, variables: Any, options: Mapping[str, Any], codes: Collection[str] = ()
) -> Specification:
    """Read a formula and options. `variables` are the caller's, which terms may use.

    `codes` are the validated columns of numbers that the formula is known to take as categories.
    """
    parts = data.values() if isinstance(data, dict) else [data]
    has_index = any(isinstance(part, (pd.Series, pd.DataFrame)) for part in parts)
    table = Table(as_frame(data, "data"), has_index)
    request = Request(table, options, codes)
    reader = Reader(table, variables)
    formula = parse_formula(text, reader, request.dot)
    if not codes and (codes := _validated_under_c(formula, request)):
        # The options had to be read before the formula, which now shows what they mean.
        return specify_by_formula(text, data, variables, options, codes)
    if not formula.has_dot:
        return Specification(formula, text, reader, request, through_dot=[], dot_omits={})
    restated = restated_by_value(reached_by_dot(formula), request)
    if restated:
        formula = parse_formula(text, reader, [x for x in request.dot if x not in restated])
    omitted = request.restated | restated
    omitted = {name: option for name, option in omitted.items() if name not in formula.variables}
    return Specification(formula, text, reader, request, reached_by_dot(formula), omitted)


def _validated_under_c(formula: Formula, request: Request) -> set[str]:
    """Return the reports that were read as quantities, but stand in the formula as ``C(x)``."""
    statement = request.statement
    starts = (f"C({slot(0)})", f"C({slot(0)},")
    coded = {x.variables[0] for x in formula.written if (x.code or "").startswith(starts)}
    return coded.intersection(statement.validation).difference(statement.categories)


def specify_by_arrays(endog: Any, exog: Any, options: Mapping[str, Any]) -> Specification:
    """Read a model whose columns are those of `exog`."""
    _refuse_structured_response(endog, exog)
    table = _table_of_exog(exog, endog)
    responses = [_add_response(column, table) for column in _columns_of_endog(endog)]
    request = Request(table, options)
    response_names = {response.name for response in responses}
    request.dot = [name for name in request.dot if name not in response_names]
    for name in request.dot:
        if not table.is_numeric(name):  # booleans become 0 and 1, and text is refused
            table.add(name, pd.Series(table.floats(name)))
    terms = column_terms(request.dot)
    formula = Formula(responses, terms, intercept=False, written=set(), has_dot=False)
    return Specification(formula, None, Reader(table, {}), request, through_dot=[], dot_omits={})


def _refuse_structured_response(endog: Any, exog: Any) -> None:
    """Refuse scikit-survival's record array of events and times, in either place."""
    for array in (endog, exog):
        fields = array.dtype.fields if isinstance(array, np.ndarray) else None
        if fields is None or len(fields) != 2 or (array is exog and np.ndim(endog) != 2):
            continue
        # The event is the boolean field, or else the first.
        event, time = sorted(fields, key=lambda name: fields[name][0].kind != "b")
        if array is endog or fields[event][0].kind == "b":
            raise TypeError(
                f"The response is a record array with the fields {event!r} and {time!r}. Give the "
                "times first, then the covariates, and the events as status:\n"
                f"    MEBoost(y[{time!r}], X, family='cox', status=y[{event!r}], ...)"
            )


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
