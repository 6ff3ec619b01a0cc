"""A regression problem as plain arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._utilities import Bools, Floats, Ints, serial_blas, spans
from .covariance import ErrorCovariance
from .families.base import Family, Outcome

# A column is constant if its range is at most this fraction of its mean: a few roundings.
_CONSTANT_RANGE = 1e-14
# Rounding in the mean gives a constant column an SD well below this fraction of its mean.
_MAYBE_CONSTANT_SD = 1e-9
# Centering within strata leaves an SD below this fraction of a column's size only by rounding.
_CONSTANT_WITHIN_STRATA_SD = 1e-12

# What to add to some of the design's columns, by their numbers, to get another version of them.
Differences: TypeAlias = dict[int, Floats]


class Moments(NamedTuple):
    """The weighted mean and variance of each column."""

    mean: Floats
    variance: Floats


def column_moments(columns: Floats, weights: Floats) -> Moments:
    """Return weighted means and variances. A constant column has a variance of exactly 0."""
    proportions = weights / weights.sum()
    mean = np.empty(len(columns))
    variance = np.empty(len(columns))
    with serial_blas:  # the same rounding on any number of cores
        for span in spans(*columns.shape):
            mean[span] = columns[span] @ proportions
            deviation = columns[span] - mean[span, None]
            variance[span] = np.square(deviation, out=deviation) @ proportions
    for j in np.flatnonzero(variance <= (_MAYBE_CONSTANT_SD * mean) ** 2):
        if np.ptp(columns[j]) <= _CONSTANT_RANGE * abs(mean[j]):
            mean[j] = columns[j, 0]
            variance[j] = 0.0
    return Moments(mean, variance)


def observed_moments(columns: Floats, weights: Floats) -> Moments:
    """Return `column_moments` of the values that are there, where NaN marks a gap."""
    mean, variance = column_moments(columns, weights)
    with_gaps = np.flatnonzero(np.isnan(mean))
    for span in spans(len(with_gaps), len(weights)):
        some = with_gaps[span]
        values = columns[some]
        is_known = ~np.isnan(values)
        # Deviations from one of its values keep a constant column exactly constant.
        largest = np.fmax.reduce(values, axis=1)
        deviations = np.where(is_known, values - largest[:, None], 0.0)
        with serial_blas, np.errstate(invalid="ignore"):  # a column may have no value at all
            totals = is_known @ weights
            shift = deviations @ weights / totals
            deviations = np.where(is_known, deviations - shift[:, None], 0.0)
            variance[some] = deviations**2 @ weights / totals
        mean[some] = largest + shift
    return Moments(mean, variance)


def sums_by(codes: Ints, values: Floats) -> Floats:
    """Sum per-row values, which lie along the last axis, within the rows' codes."""
    n_rows = len(codes)
    membership = sparse.csr_matrix((np.ones(n_rows), (codes, np.arange(n_rows))))
    return (membership @ values.T).T


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows in use, with all that a fit needs of them.

    Attributes
    ----------
    columns
        The design, as columns x rows: the transpose of the usual layout.
    response, event_history
        As in `Outcome`.
    offset
        What is added to each row's linear predictor.
    weights
        The product of all of a row's weights, scaled to a mean of 1.
    mean_weight
        Their mean before that; NaN in results that an earlier release saved.
    groups
        Each row's cluster, as codes from 0.
    family, error
        The distribution of the response, and the covariance of the measurement error.
    intercept
        The number of the constant column, if there is one.
    kept
        The numbers of the columns that are in every model.
    mean, variance
        The weighted moments of each column.
    frequencies
        How many identical rows each row stands for. They are part of `weights` too.
    strata, stratum_sizes
        In a survey: each row's stratum, and the number of sampled units of each stratum in the
        whole design.
    validated
        With an internal validation study: the rows that have the reference measurement.
    to_naive_columns
        What leads to the columns of the naive analysis, which takes each variable as reported.
    to_corrected_reports
        What leads to the reports with their bias removed, in the validated rows too.
    averaging_offset
        The part of `offset` that averages the mean over the true values of deconvolved terms.
    averaging_slope
        How much that averaging flattens the mean's response to the coefficients. With the offset
        held fixed, the information is too large by this factor; see `equations.estimate_change`.
    """

    columns: Floats
    response: Floats
    event_history: Ints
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
    validated: Bools | None = None
    to_naive_columns: Differences = field(default_factory=dict)
    to_corrected_reports: Differences = field(default_factory=dict)
    averaging_offset: Floats | None = None
    averaging_slope: float = 1.0
    mean_weight: float = 1.0

    # The rows

    @cached_property
    def outcome(self) -> Outcome:
        """What the family sees of the rows."""
        return Outcome(self.response, self.weights, self.event_history, self.frequencies)

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self.response)

    @property
    def row_counts(self) -> Floats:
        """How many identical rows each row stands for: its frequency, or else 1."""
        return np.ones(self.n_rows) if self.frequencies is None else self.frequencies

    @property
    def n_counted(self) -> float:
        """The number of rows, each counted by its frequency."""
        total = float(self.row_counts.sum())
        return int(total) if total.is_integer() else total

    @property
    def effective_rows(self) -> float:
        """Kish's number of equally weighted rows that are as precise as these."""
        return float(self.weights.sum() ** 2 / (self.weights**2 / self.row_counts).sum())

    @property
    def n_events(self) -> float:
        """The counted rows that have an event; all of them in a family without events."""
        events = self.family.events(self.outcome)
        return self.n_counted if events is None else float(self.row_counts @ events)

    @property
    def units(self) -> Ints:
        """Each row's independent sampling unit: its group, or else the row itself."""
        return np.arange(self.n_rows) if self.groups is None else self.groups

    @property
    def n_units(self) -> int:
        """The number of sampling units."""
        return self.n_rows if self.groups is None else int(self.groups.max()) + 1

    def max_by_unit(self, codes: Ints) -> Ints:
        """Return the largest of some per-row codes within each unit."""
        largest = np.zeros(self.n_units, dtype=np.int64)
        np.maximum.at(largest, self.units, codes)
        return largest

    def check_risk_sets(self, corrects: bool = True) -> None:
        """Refuse risk sets that give no estimate. `corrects` is for the corrected score."""
        self.family.check_risk_sets(self.outcome, corrects and bool(self.error.values.any()))

    # The columns

    @property
    def n_columns(self) -> int:
        """The number of columns of the design."""
        return len(self.columns)

    @cached_property
    def unpenalized(self) -> Ints:
        """The columns that are solved exactly and never selected: the intercept, then the kept."""
        intercept = [] if self.intercept is None else [self.intercept]
        kept = [j for j in self.kept if self.variance[j] > 0]
        return np.array(intercept + kept, dtype=np.int64)

    @property
    def absorbs_constant(self) -> bool:
        """Whether an intercept or a baseline hazard absorbs a constant added to a column."""
        return self.intercept is not None or self.family.has_baseline

    @cached_property
    def center(self) -> Floats:
        """What to subtract from each column to center it, or to make the intercept 1."""
        if not self.absorbs_constant:
            return np.zeros(self.n_columns)
        center = self.mean.copy()
        if self.intercept is not None:
            center[self.intercept] -= 1.0
        return center

    @cached_property
    def scale(self) -> Floats:
        """The root mean square of each column less its `center`, or 1 where that is 0."""
        scale = np.sqrt(self.variance + (self.mean - self.center) ** 2)
        if self.intercept is not None:
            scale[self.intercept] = 1.0
        return np.where(scale > 0, scale, 1.0)

    def uncenter(self, coefficients: Floats) -> Floats:
        """Turn coefficients of the centered columns into those of the columns as given."""
        result = coefficients.copy()
        if self.intercept is not None:
            centers_of_others = self.center.copy()
            centers_of_others[self.intercept] = 0.0
            eta_at_zero = coefficients[..., self.intercept] - coefficients @ centers_of_others
            result[..., self.intercept] = eta_at_zero / self.mean[self.intercept]
        return result

    # Related problems

    def centered(self) -> "Problem":
        """Return the problem on centered columns, which keeps sums of squares accurate."""
        columns = self.columns - self.center[:, None]
        return replace(self, columns=columns, mean=self.mean - self.center)

    @cached_property
    def within_strata(self) -> "Problem":
        """The same problem without the differences between strata, which a Cox model ignores."""
        strata = self.family.comparison_groups(self.outcome)
        if strata is None:
            return self
        totals = np.bincount(strata, self.weights)
        columns = self.columns.copy()
        for column in columns:
            column -= (np.bincount(strata, self.weights * column) / totals)[strata]
        mean, variance = column_moments(columns, self.weights)
        is_constant = variance <= _CONSTANT_WITHIN_STRATA_SD**2 * (self.variance + self.mean**2)
        for values in (columns, mean, variance):
            values[is_constant] = 0.0
        return replace(self, columns=columns, mean=mean, variance=variance)

    def take_rows(self, rows: Ints) -> "Problem":
        """Return the problem on some of its rows."""
        columns = self.columns.take(rows, axis=1)
        weights = self.weights[rows]
        mean, variance = column_moments(columns, weights)
        groups = None
        if self.groups is not None:
            _, groups = np.unique(self.groups[rows], return_inverse=True)
        return replace(
            self,
            columns=columns,
            response=self.response[rows],
            event_history=self.event_history[:, rows],
            offset=self.offset[rows],
            weights=weights / weights.mean(),
            mean_weight=self.mean_weight * float(weights.mean()),
            groups=groups,
            error=self.error.take_rows(rows),
            mean=mean,
            variance=variance,
            averaging_offset=None if self.averaging_offset is None else self.averaging_offset[rows],
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            strata=None if self.strata is None else self.strata[rows],
            validated=None if self.validated is None else self.validated[rows],
            to_naive_columns=_in_rows(self.to_naive_columns, rows),
            to_corrected_reports=_in_rows(self.to_corrected_reports, rows),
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
            to_naive_columns=_in_columns(self.to_naive_columns, columns),
            to_corrected_reports=_in_columns(self.to_corrected_reports, columns),
        )

    def as_reported(self) -> "Problem":
        """Return the problem of the naive analysis: the columns as reported, taken as exact."""
        return replace(
            self.without_averaging(),
            columns=_added(self.columns, self.to_naive_columns),
            error=self.error.without_error(),
            to_naive_columns={},
            to_corrected_reports={},
        )

    def with_corrected_reports(self) -> "Problem":
        """Return the problem in which every row has its report less the bias, and no reference."""
        return replace(self, columns=_added(self.columns, self.to_corrected_reports))

    def without_averaging(self) -> "Problem":
        """Return the problem with the offset that the user gave."""
        if self.averaging_offset is None:
            return self
        offset = self.offset - self.averaging_offset
        return replace(self, offset=offset, averaging_offset=None, averaging_slope=1.0)

    def with_error_scaled(self, factor: float) -> "Problem":
        """Return the problem with its error covariance times `factor`."""
        return replace(self, error=self.error.scaled(factor))


def _added(columns: Floats, differences: Differences) -> Floats:
    if differences:
        columns = columns.copy()
    for j, difference in differences.items():
        columns[j] += difference
    return columns


def _in_rows(differences: Differences, rows: Ints) -> Differences:
    return {j: difference[rows] for j, difference in differences.items()}


def _in_columns(differences: Differences, columns: Ints) -> Differences:
    return {new: differences[j] for new, j in enumerate(columns.tolist()) if j in differences}
