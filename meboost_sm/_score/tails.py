"""The cap on error that the rows at one end of a covariate's range contradict.

See method/error.md, "Error that the data contradict".
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import chdtr

from .._utilities import Floats, Ints, listing, spans
from . import equations
from .problem import Problem

# A column is tested only if the fit's weights enlarge its correction by this factor: below it, a
# wrong error does little harm, and a warning would be a nuisance.
_MIN_ENLARGEMENT = 1.1
# The rows are weighted by exp(tilt * the standardized column), from mildly to severely.
_TILTS = (0.5, 1, 2, 4, 8)
# Every column is tested at every tilt, and clean data must stay quiet.
_TEST_LEVEL = 1e-5
# Columns are centered this many cells at a time, since each call solves a Cox baseline again.
_CELLS_AT_ONCE = 2**23


@np.errstate(all="ignore")
def supported_error_shares(problem: Problem, beta: Floats) -> Floats:
    """Return the share of each column's stated error variance that the data support at `beta`.

    It is 1 unless the rows that weigh most in the fit vary less than their error alone would. It
    is then the share that gives those rows the reliability of the column as a whole (step 3).
    """
    shares = np.ones(problem.n_columns)
    family = problem.family
    error_variance = problem.error.mean_variance(problem.weights)
    tested = np.flatnonzero((beta != 0) & (error_variance > 0))
    if not len(tested):
        return shares
    eta, q = equations.predictors(problem, beta)
    information = family.expected_information(problem.outcome, eta, q).weights
    if np.ptp(information) == 0:
        return shares  # the fit weighs all rows alike

    # Step 1: the error's share of each column's variance, overall and under the fit's weights.
    weights = problem.weights * information / (problem.weights @ information)
    error_share = error_variance[tested] / problem.variance[tested]
    weighted_variance = _variance_in_fit(problem, tested, weights, eta, q)
    weighted_share = problem.error.mean_variance(weights)[tested] / weighted_variance
    # A correction divides by the reliability, which is 1 less that share.
    enlarged = 1 - error_share > _MIN_ENLARGEMENT * (1 - weighted_share)

    for k in np.flatnonzero(enlarged & (weighted_share > error_share)):
        if _varies_less_than_its_error(problem, tested[k], weights):
            shares[tested[k]] = error_share[k] / weighted_share[k]
    return shares


def _variance_in_fit(
    problem: Problem, columns: Ints, weights: Floats, eta: Floats, q: Floats
) -> Floats:
    """Return some columns' variances under weights that sum to 1; for Cox, within risk sets."""
    variance = np.empty(len(columns))
    for span in spans(len(columns), problem.n_rows, _CELLS_AT_ONCE):
        centered = problem.columns[columns[span]]
        centered -= (centered @ weights)[:, None]
        compared = problem.family.center_within_risk_sets(problem.outcome, eta, q, centered)
        variance[span] = (centered * compared) @ weights
    return variance


def _varies_less_than_its_error(problem: Problem, column: int, fit_weights: Floats) -> bool:
    """Test the end of a column on which the fit's weights lie (step 2).

    With normal error, measured values vary at least as much as their error under any exponential
    weighting of the rows. The low end of a skewed intake often does not.
    """
    error = problem.error
    own = (error.rows == column) & (error.columns == column)
    error_variance = error.values[own] @ error.multipliers[error.components[own]]
    centered = problem.columns[column] - problem.mean[column]
    outward = np.sign(centered @ fit_weights) * centered / np.sqrt(problem.variance[column])
    outward -= outward.max()

    for tilt in _TILTS:
        weights = problem.weights * np.exp(tilt * outward)
        weights /= weights.sum()
        effective_rows = 1 / (weights @ (weights / problem.row_counts))
        variance = weights @ (centered - weights @ centered) ** 2
        chi_squared = effective_rows * variance / (weights @ error_variance)
        if chdtr(effective_rows - 1, chi_squared) < _TEST_LEVEL:
            return True
    return False


def cap_error(problem: Problem, shares: Floats | None) -> Problem:
    """Return the problem with each column's error variance cut to at most a share of it."""
    if shares is None or (shares >= 1).all():
        return problem
    error = problem.error
    sd_shares = np.sqrt(np.minimum(shares, 1))
    return replace(problem, error=error.scaled(sd_shares[error.rows] * sd_shares[error.columns]))


def excess_error_message(columns: Collection[int], names: list[str]) -> str:
    """Word the finding of `supported_error_shares` for the columns whose share is below 1."""
    example = names[next(iter(columns))]
    return (
        f"The stated error of {listing(names[j] for j in columns)} is too large at one end of its "
        "range: the values there vary less than that error alone would make them. This happens "
        "when the error grows with a skewed intake. State the error on the log scale, as in "
        f"error_sd={{'np.log({example})': 0.3}}, with np.log1p if there are zeros. Or give "
        "error_sd a column with each row's SD, as you must for negative values."
    )
