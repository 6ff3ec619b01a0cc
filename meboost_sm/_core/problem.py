"""A regression problem as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support import Floats, Ints, serial_blas, spans
from .covariance import ErrorCovariance
from .families.base import Family, Outcome


def column_moments(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return weighted means and variances; a constant column has variance 0 exactly."""
    share = weights / weights.sum()
    mean, variance = np.empty((2, len(columns)))
    with serial_blas:  # the same rounding on any number of cores
        for span in spans(*columns.shape):
            mean[span] = columns[span] @ share
            deviation = columns[span] - mean[span, None]
            variance[span] = np.square(deviation, out=deviation) @ share
    # Only columns that could be constant but for rounding are read again.
    for j in np.flatnonzero(variance <= (1e-9 * mean) ** 2):
        if np.ptp(columns[j]) <= 1e-14 * abs(mean[j]):
            mean[j], variance[j] = columns[j, 0], 0.0
    return mean, variance


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows in use, with one row of `columns` for each column of the design.

    `weights` average 1, `groups` are codes from 0, and `intercept` is the number of the
    constant column, or None. In a survey, `strata` numbers each row's stratum, and
    `stratum_sizes` counts the sampled units of each in the whole design.
    """

    columns: Floats
    response: Floats
    details: Ints
    offset: Floats
    weights: Floats
    groups: Ints | None
    family: Family
    error: ErrorCovariance
    intercept: int | None
    kept: Ints
    mean: Floats
    variance: Floats
    frequencies: Floats | None = None
    strata: Ints | None = None
    stratum_sizes: Ints | None = None

    @cached_property
    def outcome(self) -> Outcome:
        """What the family sees of the rows."""
        return Outcome(self.response, self.weights, self.details)

    @property
    def counts(self) -> Floats:
        """How many independent rows each row stands for."""
        return np.ones(self.n_rows) if self.frequencies is None else self.frequencies

    @property
    def n_counted(self) -> float:
        """The number of rows, each counted by its frequency."""
        total = float(self.counts.sum())
        return int(total) if total.is_integer() else total

    @property
    def n_events(self) -> float:
        """The counted rows that have an event; all of them in a family without events."""
        rows = self.family.events(self.outcome)
        return self.n_counted if rows is None else float(self.counts @ rows)

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self.response)

    @property
    def n_columns(self) -> int:
        """The number of columns of the design."""
        return len(self.columns)

    @property
    def units(self) -> Ints:
        """Each row's independent unit: its group, or else the row itself."""
        return np.arange(self.n_rows) if self.groups is None else self.groups

    @property
    def n_units(self) -> int:
        """The number of independent units."""
        return self.n_rows if self.groups is None else int(self.groups.max()) + 1

    def by_unit(self, values: Ints) -> Ints:
        """Return the largest of some per-row codes within each unit."""
        result = np.zeros(self.n_units, dtype=np.int64)
        np.maximum.at(result, self.units, values)
        return result

    @cached_property
    def free(self) -> Ints:
        """The columns that are solved and not boosted: the intercept, then the kept."""
        first = [] if self.intercept is None else [self.intercept]
        return np.array(first + [j for j in self.kept if self.variance[j] > 0], dtype=np.int64)

    @property
    def has_level(self) -> bool:
        """Whether an intercept or a baseline absorbs a constant added to a column."""
        return self.intercept is not None or self.family.has_baseline

    @cached_property
    def center(self) -> Floats:
        """What to take from each column to center it, and to make the intercept 1."""
        center = self.mean * self.has_level
        center[self.free[: self.intercept is not None]] -= 1.0
        return center

    @cached_property
    def spread(self) -> Floats:
        """The root mean square of each centered column, or 1 where that is 0."""
        spread = np.sqrt(self.variance + (self.mean - self.center) ** 2)
        if self.intercept is not None:
            spread[self.intercept] = 1.0
        return np.where(spread > 0, spread, 1.0)

    def uncenter(self, coefficients: Floats) -> Floats:
        """Turn coefficients of the centered columns into those of the columns."""
        result = coefficients.copy()
        if self.intercept is not None:
            level = coefficients[..., self.intercept]
            center = np.where(np.arange(self.n_columns) == self.intercept, 0.0, self.center)
            result[..., self.intercept] = (level - coefficients @ center) / self.mean[
                self.intercept
            ]
        return result

    def centered(self) -> "Problem":
        """Return the problem on centered columns, which keeps sums of squares accurate."""
        mean = self.mean - self.center
        return replace(self, columns=self.columns - self.center[:, None], mean=mean)

    def take_rows(self, rows: Ints) -> "Problem":
        """Return the problem on some of its rows."""
        columns, weights = self.columns.take(rows, axis=1), self.weights[rows]
        mean, variance = column_moments(columns, weights)
        groups = self.groups
        return replace(
            self,
            columns=columns,
            response=self.response[rows],
            details=self.details[:, rows],
            offset=self.offset[rows],
            weights=weights / weights.mean(),
            groups=None if groups is None else np.unique(groups[rows], return_inverse=True)[1],
            error=self.error.take_rows(rows),
            strata=None if self.strata is None else self.strata[rows],
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            mean=mean,
            variance=variance,
        )

    def take_columns(self, columns: Ints) -> "Problem":
        """Return the problem on some of its columns, given in rising order."""
        intercept = np.flatnonzero(columns == self.intercept)
        return replace(
            self,
            columns=self.columns[columns],
            error=self.error.take_columns(columns),
            intercept=int(intercept[0]) if len(intercept) else None,
            kept=np.flatnonzero(np.isin(columns, self.kept)),
            mean=self.mean[columns],
            variance=self.variance[columns],
        )

    def shifted(self, parameter: int, size: float = 1.0) -> "Problem":
        """Return the problem with one estimate of the error moved; see `Shifts`."""
        error = self.error
        values = error.values + size * error.slopes * (error.parameters == parameter) * (
            parameter >= 0
        )
        columns = error.shifts.apply(self.columns, parameter, size)
        return replace(self, columns=columns, error=replace(error, values=values))

    def with_error_scaled(self, factor: float) -> "Problem":
        """Return the problem with its error covariance times `factor`."""
        return replace(self, error=self.error.scaled(factor))
