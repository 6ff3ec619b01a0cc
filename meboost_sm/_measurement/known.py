"""Ways of stating error by a number: a variance, a reliability, or an SD for each row."""

from collections.abc import Container, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._data import check_finite, check_positive, option_label, per_row_floats
from .._formula import ModelFrame
from .._support import Bools, Floats, checks, listing
from .sources import Sources
from .way import InUse, Way


def _refuse_by_row(value: Any, label: str, sd: str) -> None:
    if isinstance(value, str) or (not isinstance(value, Real) and np.ndim(value)):
        got = repr(value) if isinstance(value, str) else "several values"
        raise TypeError(
            f"{label} must be a number; got {got}. For error that differs by row, give error_sd "
            f"a column of SDs: {sd}."
        )


def _checked_covariance(matrix: Floats, names: list[str]) -> Floats | None:
    """Return a symmetric, positive semidefinite matrix, or None if it is diagonal."""

    def where(mask: Floats) -> str:
        j, k = np.argwhere(mask)[0]
        return f"{matrix[j, k]:g} for ({names[j]!r}, {names[k]!r})"

    if not np.isfinite(matrix).all():
        raise ValueError(f"delta holds {where(~np.isfinite(matrix))}; use 0 for no covariance.")
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return None
    sd = np.sqrt(np.diag(matrix))
    bound = np.outer(sd, sd)
    uneven = np.abs(matrix - matrix.T) > 1e-8 * bound
    if uneven.any():
        raise ValueError(
            f"delta must be symmetric, but holds {where(uneven)} and another value across the "
            "diagonal. Fill in both triangles."
        )
    too_large = np.abs(matrix) > bound * (1 + 1e-8)
    correlation = matrix / np.where(bound > 0, bound, 1.0)
    if too_large.any() or np.linalg.eigvalsh(correlation)[0] < -1e-8 * len(matrix):
        detail = f": it holds {where(too_large)}, a correlation beyond 1" if too_large.any() else ""
        raise ValueError(
            f"delta is not positive semidefinite, so it is no covariance matrix{detail}. Check "
            "that it holds variances and covariances, not SDs or correlations."
        )
    return (matrix + matrix.T) / 2


class Variances(Way):
    """Variances by name or position, with any covariances in `_matrix`."""

    option, no_error = "delta", 0.0
    _matrix: Floats | None = None
    _by_position: Floats | None = None

    def read_one(self, name: str, value: Any, label: str) -> float:
        _refuse_by_row(value, label, "the square root of the variance")
        return checks.number(value, f"The variance {label}", ends=True)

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
        rows, names = (pd.Index(map(str, axis)) for axis in (given.index, given.columns))
        if sorted(rows) != sorted(names) or names.has_duplicates:
            raise ValueError(
                "A DataFrame given as delta needs the same names, once each, on its rows and "
                f"columns; got rows {listing(rows)} and columns {listing(names)}."
            )
        self._take(list(names), values[rows.get_indexer(names)])

    def _take(self, names: list[str], values: Floats) -> None:
        super().read(dict(zip(names, np.diag(values) if values.ndim == 2 else values, strict=True)))
        self._matrix = _checked_covariance(values, names) if values.ndim == 2 else None

    def bind(self, frame: ModelFrame) -> None:
        values, names, intercept = self._by_position, frame.spec.names, frame.intercept
        if values is None:
            return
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
        stated = np.flatnonzero(values if values.ndim == 1 else values.any(0) | values.any(1))
        self._take([names[j] for j in stated], values[np.ix_(*[stated] * values.ndim)])

    def narrow(self, targets: Mapping[str, str]) -> None:
        if self._matrix is not None:
            places = pd.Index(list(self.values)).get_indexer(pd.Index(list(targets.values())))
            shared = pd.Index(list(targets))[pd.Index(places).duplicated(keep=False)]
            if len(shared):
                raise ValueError(f"In a delta matrix, name the columns {listing(shared)} apart.")
            self._matrix = self._matrix[np.ix_(places, places)]
        super().narrow(targets)

    def contribute(self, sources: Sources, sample: InUse) -> None:
        variances, start = np.array(list(self.values.values())), len(sources.names)
        prone = np.flatnonzero(variances)
        sources.names += [name for name, variance in self.values.items() if variance]
        if self._matrix is None:
            numbers = start + np.arange(len(prone))
            sources.add_known(numbers, numbers, variances[prone])
        else:
            matrix = self._matrix[np.ix_(prone, prone)]
            first, second = np.nonzero(matrix)
            sources.add_known(start + first, start + second, matrix[first, second])


class Reliabilities(Way):
    """The share of each variable's observed variance that is not error."""

    option, no_error, is_estimated = "reliability", 1.0, True

    def read_one(self, name: str, value: Any, label: str) -> float:
        _refuse_by_row(value, label, "the measured SD times sqrt(1 - reliability)")
        if isinstance(value, Real) and not 0 < float(value) <= 1:
            raise ValueError(
                f"{label} must lie in (0, 1], as Var(true) / Var(measured); got {float(value):g}."
            )
        return checks.number(value, label, ends=True)

    def contribute(self, sources: Sources, sample: InUse) -> None:
        weights = sample.weights
        for name in filter(self.has_error, self.values):
            values, k = sample.values(name), sources.number(name)
            squares = (1 - self.values[name]) * (values - np.average(values, weights=weights)) ** 2
            variance = np.average(squares, weights=weights)
            influence = weights * (squares - variance) / weights.sum()
            sources.add(k, k, variance, np.ones(len(weights)), influence)


class RowSDs(Way):
    """An error SD, or a label and an SD for each row of the table."""

    option, no_error = "error_sd", 0.0

    def read_one(self, name: str, value: Any, label: str) -> float | tuple[str, Floats]:
        if isinstance(value, Real):
            return checks.number(value, label, ends=True)
        self.columns[name] = [value] * isinstance(value, str)
        label = option_label(label, value)
        return label, per_row_floats(value, self.table, label)

    def gaps(self, variables: Container[str]) -> dict[str, Bools]:
        used = (v for k, v in self.values.items() if k in variables or k not in self.table)
        return {value[0]: np.isnan(value[1]) for value in used if isinstance(value, tuple)}

    def contribute(self, sources: Sources, sample: InUse) -> None:
        for name, sd in self.values.items():
            if isinstance(sd, tuple):
                label, sd = sd[0], sd[1][sample.rows]
                check_finite(sd, label)
                check_positive(sd, label, or_zero=True)
            if np.any(sd):
                k = sources.number(name)
                sources.add(k, k, 1.0, np.ones(len(sample.rows)) * sd**2)
