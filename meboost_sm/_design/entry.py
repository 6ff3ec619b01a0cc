"""The two ways in: a formula with a frame, and arrays."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._messages import listing, warn
from ..exceptions import DataWarning
from .build import Request, build_design
from .expression import column_operand
from .formula import Formula, Term, parse_formula
from .inputs import RowInputs
from .records import Design
from .rows import align
from .scope import Reader
from .statement import read_statement
from .table import Table, as_frame
from .text import is_unnamed


def _request(table: Table, options: dict[str, Any]) -> Request:
    ways = ("delta", "reliability", "error_sd", "replicates", "error")
    statement = read_statement(*(options[way] for way in ways))
    per_row = {
        name: options[name]
        for name in ("offset", "exposure", "weights", "var_weights", "freq_weights", "groups")
    }
    inputs = RowInputs(table, statement, **per_row)
    return Request.of(options["family"], statement, inputs, options["keep"], options["missing"])


def _counts_rows(name: str, table: Table) -> bool:
    return (
        table.series(name).dtype.kind in "iu" and table.series(name).is_unique and len(table) >= 20
    )


def _check_headers(through_dot: list[str], table: Table) -> None:
    """Catch columns that pandas named itself, because their header was empty or repeated."""
    unnamed = [name for name in through_dot if is_unnamed(name) and not _counts_rows(name, table)]
    if unnamed:
        raise ValueError(
            f"'.' would include {listing(unnamed)}, which had no header in the file: saved row "
            "numbers, or an empty column. Read the file with index_col=0, or drop or rename it."
        )
    for name in through_dot:
        if name.endswith(".1") and name[:-2] in table:
            message = (
                f"'.' includes {name!r}, which is how pandas renames a second column headed "
                f"{name[:-2]!r}. Drop it if it is a duplicate, or else rename it."
            )
            if table.series(name).equals(table.series(name[:-2])):
                raise ValueError(message)
            warn(message, DataWarning)


def design_from_formula(text: str, data: Any, variables: Any, options: dict[str, Any]) -> Design:
    """Return the design of a formula. `variables` are the caller's."""
    parts = data.values() if isinstance(data, dict) else [data]
    has_index = any(isinstance(part, (pd.Series, pd.DataFrame)) for part in parts)
    table = Table(as_frame(data, "data"), has_index)
    request = _request(table, options)
    reader = Reader(table, variables)
    formula = parse_formula(text, reader, request.inputs.dot())
    _check_headers(
        [term[0].name for term in formula.terms if term[0] not in formula.written], table
    )
    return build_design(formula, text, reader, request, options["subset"])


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


def as_matrix(values: Any, argument: str) -> Any:
    """Return unlabelled values as an array of one or two dimensions."""
    if hasattr(values, "toarray"):
        _limits.check_design(*values.shape)
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} differ in length.") from error
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{argument} must be rows x columns; got shape {matrix.shape}.")
    return matrix


def is_labelled(data: Any) -> bool:
    """Say whether data carry names for their columns."""
    named = getattr(getattr(data, "dtype", None), "names", None)
    return isinstance(data, dict) or hasattr(data, "columns") or bool(named)


def design_from_arrays(endog: Any, exog: Any, options: dict[str, Any]) -> Design:
    """Return the design whose columns are those of `exog`."""
    has_index = isinstance(exog, (pd.DataFrame, pd.Series))
    if isinstance(exog, pd.Series):
        frame = exog.to_frame("x1" if exog.name is None else exog.name)
    elif is_labelled(exog):
        frame = as_frame(exog, "exog")
    else:
        matrix = as_matrix(exog, "exog")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        _limits.check_design(*matrix.shape)
        has_index = isinstance(endog, (pd.Series, pd.DataFrame)) and len(endog) == len(matrix)
        index = endog.index if has_index else None
        frame = pd.DataFrame(matrix, index, _default_names(matrix), copy=False)
    table = Table(frame, has_index)
    request = _request(table, options)
    names = request.inputs.dot()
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
    return build_design(formula, None, Reader(table, {}), request, options["subset"])
