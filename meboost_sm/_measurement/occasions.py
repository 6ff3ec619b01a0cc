"""A shift in the mean of replicates from one occasion to another, which is bias and not error.

The model is W[k, i] = X[i] + s[k] + U[k, i] for occasion k and row i. The shifts s are fitted by
least squares within rows, and are centered so that removing them leaves the variable's mean as it
was (method/error.md, "Replicates").
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from .._data import RowsInUse
from .._score import linear_algebra
from .._utilities import Floats

# Without evidence at this level, occasions are taken as alike, which gives the usual within-person
# variance. A shift that goes unseen adds less to that variance than its standard error does.
_TEST_LEVEL = 0.01
# The test needs this many degrees of freedom within rows, beyond those that the shifts take.
_SPARE_DEGREES = 3


class OccasionShifts(NamedTuple):
    """The fitted shifts of one variable's replicates."""

    values: Floats  # one for each occasion
    influence: Floats  # occasions x rows
    n_free: int  # the degrees of freedom that they take


def fractions_of_mean(readings: Floats) -> Floats:
    """Return each reading's weight in its row's mean. Readings are occasions x rows, or NaN."""
    present = ~np.isnan(readings)
    return np.asarray(present / np.maximum(present.sum(axis=0), 1))


def deviations_from_mean(readings: Floats) -> Floats:
    """Return each reading less its row's mean, and 0 where it is missing."""
    means = (fractions_of_mean(readings) * np.nan_to_num(readings)).sum(axis=0)
    return np.asarray(np.nan_to_num(readings - means))


def fit_occasion_shifts(readings: Floats, rows: RowsInUse) -> OccasionShifts | None:
    """Return the shifts, or None if the occasions' means do not clearly differ."""
    present = ~np.isnan(readings)
    fractions = fractions_of_mean(readings)
    # Only occasions that are linked through rows that have both can be compared.
    n_sets, set_of = connected_components((present * rows.weights) @ present.T > 0)
    same_set = 1.0 * (set_of[:, None] == set_of)
    n_free = len(readings) - n_sets
    degrees = rows.counts @ np.maximum(present.sum(axis=0) - 1, 0)
    if not n_free or degrees < n_free + _SPARE_DEGREES:
        return None

    # The normal equations fix the shifts but for a constant in each set; `centering` fixes that.
    weighted = present * rows.weights
    normal_equations = np.diag(weighted.sum(axis=1)) - weighted @ fractions.T
    centering = same_set * (fractions @ rows.weights)
    never_measured = np.diag(~present.any(axis=1))
    inverse = np.linalg.inv(normal_equations + centering + never_measured)
    shifts = inverse @ (deviations_from_mean(readings) @ rows.weights)

    residuals = deviations_from_mean(readings - shifts[:, None])
    off_center = same_set @ (fractions * shifts[:, None])
    influence = inverse @ (rows.weights * (residuals - off_center))
    if _p_value(shifts, influence, same_set, rows, degrees) >= _TEST_LEVEL:
        return None
    return OccasionShifts(shifts, influence, n_free)


def _p_value(
    shifts: Floats, influence: Floats, same_set: Floats, rows: RowsInUse, degrees: float
) -> float:
    """Return the p-value of the Wald test that linked occasions have the same mean."""
    contrasts = np.eye(len(shifts)) - same_set / same_set.sum(axis=1)
    covariance = linear_algebra.spectrum(rows.sampling_covariance(contrasts @ influence))
    if not covariance.rank:
        # The readings differ by the shifts alone, if at all.
        return float(not shifts.any())
    wald = np.sum((shifts @ contrasts @ covariance.whitening) ** 2)
    # As a score statistic it holds its level when few rows have replicates.
    return float(chdtrc(covariance.rank, wald / (1 + wald / degrees)))
