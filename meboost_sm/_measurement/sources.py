"""The error covariance of the variables, before the formula's terms carry it into the design.

A *source* of error is a variable, or a term, for which error was stated. In row i, the errors of
sources a and b have the covariance ``value * multiplier[i]``. A multiplier is all ones for constant
error, and for example 1 / k for the mean of k replicates.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._formula import ModelFrame
from .._utilities import Floats, Ints, limits, listing, mean_filled
from .rate_model import RateModel

# In place of an estimate's number, for a covariance that was stated and not estimated.
KNOWN = -1


class CovarianceEntries(NamedTuple):
    """The entries of a covariance matrix, in both triangles; each field has one item for each."""

    first: Ints  # the number of one source
    second: Ints  # and of the other
    multiplier: Ints  # the number of the per-row multiplier
    value: Floats
    estimate: Ints  # the number of the estimate behind the value, or KNOWN
    slope: Floats  # the derivative of the value by that estimate


class Shift(NamedTuple):
    """How a source's own values depend on an estimate, such as the bias of a report."""

    source: int
    estimate: int
    change: Floats  # in each row, for a unit of the estimate


@dataclass(frozen=True, eq=False)
class MisreportedCategory:
    """A category on the rows in use, with the probability of each recorded level at each true one.

    The two influences have a row for each of those probabilities, in reading order. They have
    none if the probabilities were stated.
    """

    name: str
    levels: list[Any]
    recorded: Ints
    reference: Ints  # the true level where it is known, or else -1
    probabilities: Floats
    influence: Floats  # of the rows in use
    external_influence: Floats  # of another study
    origin: str
    positive: int  # of two levels, the number of the one whose rate is the sensitivity
    is_positive_by_default: bool  # whether a sensitivity was stated without naming its level
    # If the rates depend on covariates. `probabilities` are then their means, and the influences
    # are on its coefficients.
    rate_model: RateModel | None = None

    def in_words(self) -> str:
        """Describe the rates for a summary."""
        correct = np.diag(self.probabilities)
        if len(correct) == 2:
            rates = f"sensitivity {correct[self.positive]:.3g}"
            rates += f" for {listing([self.levels[self.positive]])}"
            return f"{rates}, specificity {correct[1 - self.positive]:.3g} ({self.origin})"
        return f"{correct.min():.0%} to {correct.max():.0%} recorded correctly ({self.origin})"


class Multipliers:
    """The distinct per-row multipliers, in `rows`. Number 0 is all ones."""

    def __init__(self, n_rows: int) -> None:
        self.rows = [np.ones(n_rows)]
        self._numbers: dict[bytes, int] = {}

    def number(self, values: Floats) -> tuple[int, float]:
        """Return the number of a multiplier, and the factor that makes it `values`."""
        if values.min() == values.max():
            return 0, float(values[0])
        key = values.tobytes()
        if key not in self._numbers:
            limits.check_size(
                len(self.rows) * len(values),
                limits.MAX_CELLS // 10,
                "per-row error covariances",
                "State fewer covariances, or use fewer interactions of error-prone variables.",
            )
            self._numbers[key] = len(self.rows)
            self.rows.append(np.frombuffer(key))
        return self._numbers[key], 1.0


@dataclass
class Sources:
    """The covariance of the errors of some variables, and the estimates that it rests on.

    Attributes
    ----------
    names
        The sources. A source's number is its position here.
    multipliers
        The per-row multipliers to which the entries refer.
    exact
        The names that were stated to have no error.
    influence
        For each estimate, each row's contribution to its sampling error: first the rows in use,
        then those of any external study.
    shifts
        How the sources' values depend on the estimates.
    to_corrected_reports
        For each source that is a validated report: what leads from its values, which draw on the
        reference, to the report with its bias removed.
    categories
        The misreported categories, whose error has rates and no covariance.
    """

    names: list[str]
    multipliers: Multipliers
    exact: set[str] = field(default_factory=set)
    influence: list[Floats] = field(default_factory=list)
    shifts: list[Shift] = field(default_factory=list)
    to_corrected_reports: dict[int, Floats] = field(default_factory=dict)
    categories: list[MisreportedCategory] = field(default_factory=list)
    _batches: list[CovarianceEntries] = field(default_factory=list)

    def add_source(self, name: str) -> int:
        """Add a source, and return its number."""
        self.names.append(name)
        return len(self.names) - 1

    def add_estimate(self, influence: Floats) -> int:
        """Add an estimate with each row's influence on it, and return its number."""
        self.influence.append(influence)
        return len(self.influence) - 1

    def add_known(self, first: Ints, second: Ints, values: Floats) -> None:
        """Add known covariances that are the same in all rows, listed in both triangles."""
        count = len(values)
        constant = np.zeros(count, dtype=np.int64)
        known = np.full(count, KNOWN)
        self._batches.append(
            CovarianceEntries(first, second, constant, values, known, np.zeros(count))
        )

    def add_covariance(
        self, a: int, b: int, value: float, per_row: Floats, influence: Floats | None = None
    ) -> None:
        """Add the covariance ``value * per_row``. Give `influence` if `value` is an estimate.

        A gap, where `per_row` is NaN, is given the error that the other rows have on average.
        """
        multiplier, factor = self.multipliers.number(mean_filled(per_row))
        estimate = KNOWN if influence is None else self.add_estimate(influence)
        for first, second in {(a, b), (b, a)}:
            entry = (first, second, multiplier, value * factor, estimate, factor)
            self._batches.append(CovarianceEntries(*(np.array([item]) for item in entry)))

    def entries(self) -> CovarianceEntries:
        """Return all the entries that were added."""
        integers = np.empty(0, dtype=np.int64)
        reals = np.empty(0)
        nothing = CovarianceEntries(integers, integers, integers, reals, integers, reals)
        return CovarianceEntries(*map(np.concatenate, zip(nothing, *self._batches, strict=True)))

    def row_covariance(self, a: int, b: int) -> Floats:
        """Return the covariance of two sources' errors in each row; a variance if a == b."""
        entries = self.entries()
        covariance = np.zeros_like(self.multipliers.rows[0])
        for k in np.flatnonzero((entries.first == a) & (entries.second == b)):
            covariance += entries.value[k] * self.multipliers.rows[entries.multiplier[k]]
        return covariance

    def mean_values(self, weights: Floats) -> Floats:
        """Return each entry's covariance, averaged over the rows."""
        entries = self.entries()
        means = np.average(self.multipliers.rows, axis=1, weights=weights)
        return np.asarray(entries.value * means[entries.multiplier])

    def mean_variances(self, weights: Floats) -> Floats:
        """Return each source's error variance, averaged over the rows."""
        entries = self.entries()
        variances = self.mean_values(weights) * (entries.first == entries.second)
        return np.bincount(entries.first, variances, len(self.names)).astype(float)


def as_additive(stated: Sources, frame: ModelFrame) -> Sources:
    """Return multiplicative error as the per-row additive error that corrects it.

    If the multipliers of w_a and w_b have the covariance d, the correction divides ``w_a * w_b``
    by 1 + d. That is the same as taking ``w_a * w_b * d / (1 + d)`` from it
    (method/error.md, "Stating the error").
    """
    additive = Sources(stated.names, Multipliers(len(frame.weights)), stated.exact)
    additive.categories = stated.categories
    measured = [frame.values(name) for name in stated.names]
    entries = stated.entries()
    for k in np.flatnonzero(entries.first <= entries.second):
        a, b = entries.first[k], entries.second[k]
        d = entries.value[k] * stated.multipliers.rows[entries.multiplier[k]]
        if d.min() <= -1:
            raise ValueError(
                f"delta gives the multipliers of {stated.names[a]!r} and {stated.names[b]!r} the "
                f"covariance {entries.value[k]:g}; for multiplicative error it must be above -1."
            )
        additive.add_covariance(a, b, 1.0, measured[a] * measured[b] * d / (1 + d))
    return additive
