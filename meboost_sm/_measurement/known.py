"""Ways of stating error by a number: a variance, a reliability, or an SD for each row."""

from collections.abc import Container, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, check_finite, check_positive, option_label, per_row_floats
from .._formula import ModelFrame, variables_in
from .._utilities import Bools, Floats, listing, require
from .sources import Sources
from .way import ValuesOf, Way

# A covariance matrix may miss symmetry, or a correlation of at most 1, by this much rounding.
_ROUNDING = 1e-8


def _refuse_by_row(value: Any, label: str, how_to_get_sd: str) -> None:
    """Refuse a column name or an array where one number is needed."""
    if isinstance(value, str) or (not isinstance(value, Real) and np.ndim(value)):
        got = repr(value) if isinstance(value, str) else "several values"
        raise TypeError(
            f"{label} must be a number; got {got}. For error that differs by row, give error_sd "
            f"a column of SDs: {how_to_get_sd}."
        )


def _checked_covariance(matrix: Floats, names: list[str]) -> Floats | None:
    """Return a symmetric, positive semidefinite matrix, or None if it is diagonal."""

    def first_entry(faulty: Bools) -> str:
        j, k = np.argwhere(faulty)[0]
        return f"{matrix[j, k]:g} for ({names[j]!r}, {names[k]!r})"

    if not np.isfinite(matrix).all():
        raise ValueError(
            f"delta holds {first_entry(~np.isfinite(matrix))}; use 0 for no covariance."
        )
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return None
    sd = np.sqrt(np.diag(matrix))
    largest_possible = np.outer(sd, sd)
    asymmetric = np.abs(matrix - matrix.T) > _ROUNDING * largest_possible
    if asymmetric.any():
        raise ValueError(
            f"delta must be symmetric, but holds {first_entry(asymmetric)} and another value "
            "across the diagonal. Fill in both triangles."
        )
    too_large = np.abs(matrix) > largest_possible * (1 + _ROUNDING)
    correlation = matrix / np.where(largest_possible > 0, largest_possible, 1.0)
    if too_large.any() or np.linalg.eigvalsh(correlation)[0] < -_ROUNDING * len(matrix):
        detail = ""
        if too_large.any():
            detail = f": it holds {first_entry(too_large)}, a correlation beyond 1"
        raise ValueError(
            f"delta is not positive semidefinite, so it is no covariance matrix{detail}. Check "
            "that it holds variances and covariances, not SDs or correlations."
        )
    return (matrix + matrix.T) / 2


class Variances(Way):
    """``delta=``: error variances by name or by position, with or without covariances."""

    option = "delta"
    no_error = 0.0

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        # The covariance matrix over the names in `values`; None if it is diagonal.
        self._matrix: Floats | None = None
        # A vector or matrix without names, which waits for the design's.
        self._by_position: Floats | None = None
        super().__init__(options, table)

    def origins(self) -> dict[str, str]:
        return dict.fromkeys(self.values, "stated variance")

    def read_one(self, name: str, value: Any, label: str) -> float:
        _refuse_by_row(value, label, "the square root of the variance")
        return require.number(value, f"The variance {label}", ends=True)

    def read(self, given: Any) -> None:
        if isinstance(given, (Mapping, pd.Series)):
            super().read(given)
            return
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = None
        if values is None or isinstance(given, str):
            raise TypeError(
                f"delta must be a dict, a number, a vector or a matrix of numbers; got {given!r}."
            )
        if not isinstance(given, pd.DataFrame):
            self._by_position = values
            return
        row_names = pd.Index(map(str, given.index))
        names = pd.Index(map(str, given.columns))
        if sorted(row_names) != sorted(names) or names.has_duplicates:
            raise ValueError(
                "A DataFrame given as delta needs the same names, once each, on its rows and "
                f"columns; got rows {listing(row_names)} and columns {listing(names)}."
            )
        self._read_array(list(names), values[row_names.get_indexer(names)])

    def _read_array(self, names: list[str], values: Floats) -> None:
        """Check and keep a vector of variances, or a covariance matrix, over some names."""
        variances = np.diag(values) if values.ndim == 2 else values
        super().read(dict(zip(names, variances, strict=True)))
        if values.ndim == 2:
            self._matrix = _checked_covariance(values, names)

    def name_by_position(self, frame: ModelFrame) -> None:
        values = self._by_position
        if values is None:
            return
        names = frame.spec.names
        intercept = frame.intercept
        if intercept is not None and len(values) == len(names) - 1:
            names = names[:intercept] + names[intercept + 1 :]
        if values.ndim > 2 or set(values.shape) != {len(names)}:
            sizes = str(len(names))
            if intercept is not None and len(values) != len(names):
                sizes += f" (or {len(names) - 1} without the intercept)"
            raise ValueError(
                f"delta must be a vector or square matrix of size {sizes}, over the design's "
                f"columns {listing(names)}; got shape {values.shape}. A dict by name is safer."
            )
        if values.ndim == 1:
            nonzero = np.flatnonzero(values)
            values = values[nonzero]
        else:
            nonzero = np.flatnonzero(values.any(axis=0) | values.any(axis=1))
            values = values[np.ix_(nonzero, nonzero)]
        self._read_array([names[j] for j in nonzero], values)

    def keep_only(self, given_names: Mapping[str, str]) -> None:
        if self._matrix is not None:
            positions = pd.Index(list(self.values)).get_indexer(list(given_names.values()))
            sharing = pd.Index(list(given_names))[pd.Index(positions).duplicated(keep=False)]
            if len(sharing):
                raise ValueError(
                    f"The delta matrix has one row for a term of several columns. Give each of "
                    f"{listing(sharing)} a row and a column of its own."
                )
            self._matrix = self._matrix[np.ix_(positions, positions)]
        super().keep_only(given_names)

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        variances = np.array(list(self.values.values()))
        with_error = np.flatnonzero(variances)
        numbers = len(sources.names) + np.arange(len(with_error))
        sources.names += [name for name, variance in self.values.items() if variance]
        if self._matrix is None:
            sources.add_known(numbers, numbers, variances[with_error])
        else:
            matrix = self._matrix[np.ix_(with_error, with_error)]
            first, second = np.nonzero(matrix)
            sources.add_known(numbers[first], numbers[second], matrix[first, second])


class Reliabilities(Way):
    """``reliability=``: the error variance is (1 - reliability) times the observed variance.

    The reliability is taken as known. The observed variance is an estimate, and standard errors
    allow for that (method/error.md, "Stating the error").
    """

    option = "reliability"
    no_error = 1.0
    is_estimated = True

    def origins(self) -> dict[str, str]:
        return dict.fromkeys(self.values, "stated reliability")

    def read_one(self, name: str, value: Any, label: str) -> float:
        _refuse_by_row(value, label, "the measured SD times sqrt(1 - reliability)")
        if isinstance(value, Real) and not 0 < float(value) <= 1:
            raise ValueError(
                f"{label} must lie in (0, 1], as Var(true) / Var(measured); got {float(value):g}."
            )
        return require.number(value, label, ends=True)

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        for name in filter(self.has_error, self.values):
            measured = values_of(name)
            is_gap = np.isnan(measured)
            weights = rows.weights * ~is_gap
            measured = np.where(is_gap, 0.0, measured)
            deviations = measured - np.average(measured, weights=weights)
            error_squares = (1 - self.values[name]) * deviations**2
            variance = np.average(error_squares, weights=weights)
            influence = weights * (error_squares - variance) / weights.sum()
            source = sources.add_source(name)
            sources.add_covariance(source, source, variance, np.ones(len(rows)), influence)


class _SDByRow(NamedTuple):
    """An error SD for each row of the table, and what messages call them."""

    label: str
    values: Floats


class RowSDs(Way):
    """``error_sd=``: one error SD for a variable, or one for each of its rows."""

    option = "error_sd"
    no_error = 0.0

    def origins(self) -> dict[str, str]:
        return {
            name: "SD by row" if isinstance(sd, _SDByRow) else "stated SD"
            for name, sd in self.values.items()
        }

    def read_one(self, name: str, value: Any, label: str) -> float | _SDByRow:
        if isinstance(value, Real):
            return require.number(value, label, ends=True)
        self.columns[name] = [value] if isinstance(value, str) else []
        label = option_label(label, value)
        return _SDByRow(label, per_row_floats(value, self.table, label))

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        # A name that is no column is a term, such as np.log(x), and may well be in use.
        return {
            sd.label: np.isnan(sd.values) & self._is_measured(name)
            for name, sd in self.values.items()
            if isinstance(sd, _SDByRow) and (name in variables or name not in self.table)
        }

    def _is_measured(self, name: str) -> Bools:
        """Return the rows that have a value of a variable or term, and so need its SD."""
        variables = [x for x in variables_in(name, self.table) if x in self.table]
        is_measured = np.zeros(len(self.table), dtype=bool)
        is_measured[self.table.complete(variables)] = True
        return is_measured

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        for name, stated in self.values.items():
            if isinstance(stated, _SDByRow):
                sd = stated.values[rows.positions]
                check_finite(sd, stated.label)
                check_positive(sd, stated.label, or_zero=True)
            else:
                sd = np.full(len(rows), stated)
            if sd.any():
                source = sources.add_source(name)
                sources.add_covariance(source, source, 1.0, sd**2)
