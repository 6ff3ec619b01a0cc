"""The two ways in: a formula with a frame, and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import Table, align, as_frame, as_matrix, check_headers, is_labelled
from .._formula import Formula, Reader, Term, column_operand, parse_formula
from .._support import limits
from .build import build_design
from .design import Design
from .request import Request


def design_from_formula(text: str, data: Any, variables: Any, options: Mapping[str, Any]) -> Design:
    """Return the design of a formula. `variables` are the caller's."""
    parts = data.values() if isinstance(data, dict) else [data]
    has_index = any(isinstance(part, (pd.Series, pd.DataFrame)) for part in parts)
    table = Table(as_frame(data, "data"), has_index)
    request = Request(table, options)
    reader = Reader(table, variables)
    formula = parse_formula(text, reader, request.dot)
    check_headers([term[0].name for term in formula.terms if term[0] not in formula.written], table)
    return build_design(formula, text, reader, request)


def _default_names(exog: Any) -> list[str]:
    """Name columns as statsmodels does."""
    names = [f"x{j + 1}" for j in range(exog.shape[1])]
    if exog.dtype.kind not in "fiub" or not len(exog):
        return names
    varies = np.fmin.reduce(exog[:20]) < np.fmax.reduce(exog[:20])
    constant = [
        j
        for j in np.flatnonzero(~varies)
        if np.fmin.reduce(exog[:, j]) == np.fmax.reduce(exog[:, j]) != 0
    ]
    if constant:
        first = min(constant, key=lambda j: np.fmax.reduce(exog[:, j]) != 1)
        return [*names[:first], "const", *names[first:-1]]
    return names


def design_from_arrays(endog: Any, exog: Any, options: Mapping[str, Any]) -> Design:
    """Return the design whose columns are those of `exog`."""
    has_index = isinstance(exog, (pd.DataFrame, pd.Series))
    if isinstance(exog, pd.Series):
        frame = exog.to_frame("x1" if exog.name is None else exog.name)
    elif is_labelled(exog):
        frame = as_frame(exog, "exog")
    else:
        matrix = as_matrix(exog, "exog")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        limits.check_design(*matrix.shape)
        has_index = isinstance(endog, (pd.Series, pd.DataFrame)) and len(endog) == len(matrix)
        index = endog.index if has_index else None
        frame = pd.DataFrame(matrix, index, _default_names(matrix), copy=False)
    table = Table(frame, has_index)
    request = Request(table, options)
    names = request.dot
    for name in names:
        if not table.is_numeric(name):
            table.add(name, pd.Series(table.floats(name)))

    parts = [endog]
    if np.ndim(endog) == 2 and np.shape(endog)[1] == 2:
        matrix = endog if isinstance(endog, pd.DataFrame) else np.asarray(endog)
        parts = [
            matrix.iloc[:, k] if matrix is endog and is_labelled(endog) else matrix[:, k]
            for k in (0, 1)
        ]
    responses = []
    for part in parts:
        values = align(part, frame.index, has_index, "endog")
        name = "y" if values.name is None else str(values.name)
        if name in table and values.name is not None and values.equals(table.series(name)):
            raise ValueError(f"The response {name!r} is also a column of exog; drop it there.")
        while name in table:
            name += "_"
        table.add(name, values)
        responses.append(column_operand(name))
    terms: list[Term] = [(column_operand(name),) for name in names]
    formula = Formula(responses, terms, False, set(), False)
    return build_design(formula, None, Reader(table, {}), request)
