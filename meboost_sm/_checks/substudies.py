"""Whether the people who were measured again were chosen by their measurement.

The score tests here also serve the tests of a validation study.
"""

import numpy as np

from .._data import RowsInUse, Table
from .._design import Built
from .._measurement import ReplicateMean
from .._score import linear_algebra, sums_by
from .._utilities import Bools, Floats
from ..exceptions import DataWarning
from .finding import Finding

# Beyond this z, the choice clearly depends on the measurement.
_CLEAR_Z = 4
# The tests need this many rows inside the substudy, and outside it.
FEWEST_ROWS = 10
# With fewer groups, a clustered variance is too erratic to decide anything by.
_FEWEST_GROUPS = 10


def regression_to_the_mean(built: Built) -> Finding | None:
    """Find that a shift between occasions may come from repeating the high, or low, readings."""
    readings = Table(built.model.table.frame).take(built.model.rows.positions)
    for recipe in built.design.description.recipes:
        if not isinstance(recipe, ReplicateMean) or not recipe.shifts:
            continue
        first_name, second_name = recipe.columns[:2]
        has_first = readings.complete([first_name])
        rows = built.model.rows.take(has_first)
        first, second = readings.take(has_first).matrix([first_name, second_name])
        repeated = ~np.isnan(second)
        if not _is_chosen_by(first, repeated, rows):
            continue
        weights = rows.weights[repeated]
        excess = np.average(first[repeated], weights=weights)
        excess -= np.average(first, weights=rows.weights)
        if excess * np.average((second - first)[repeated], weights=weights) < 0:
            return Finding(
                f"The people who have {second_name!r} had unusually "
                f"{'high' if excess > 0 else 'low'} values of {first_name!r}. If that is why they "
                "were measured again, the change between the occasions is regression to the mean, "
                "and the error is estimated wrongly. Use replicates from people chosen at random, "
                "or state the error with error_sd.",
                DataWarning,
            )
    return None


def midranks(values: Floats, counts: Floats) -> Floats:
    """Return the ranks that the values would have if each were repeated `counts` times."""
    which = np.unique(values, return_inverse=True)[1]
    tally = np.bincount(which, counts)
    return np.asarray((np.cumsum(tally) - tally / 2)[which])


def residuals_on(covariates: Floats, values: Floats, weights: Floats) -> Floats:
    """Return what weighted least squares leaves of some values; both are columns x rows.

    Values that the covariates explain wholly leave exact zeros.
    """
    root_weights = np.sqrt(weights)
    weighted = covariates * root_weights
    sizes = np.linalg.norm(weighted, axis=1, keepdims=True)
    basis = linear_algebra.orthonormal_basis(weighted / np.where(sizes > 0, sizes, 1.0))
    left = values - (values * root_weights) @ basis.T @ basis / root_weights
    is_left = left**2 @ weights > linear_algebra.RANK_TOLERANCE * (values**2 @ weights)
    return np.asarray(left * is_left[:, None])


def z_of_sums(terms: Floats, rows: RowsInUse, least_variance: Floats | float = 0.0) -> Floats:
    """Return each sum of some terms, which are sums x rows, over its robust standard error."""
    if rows.groups is not None and len(np.unique(rows.groups)) >= _FEWEST_GROUPS:
        variance = np.sum(sums_by(rows.groups, terms) ** 2, axis=1)
    else:
        variance = terms**2 @ (1 / rows.counts)
    se = np.sqrt(np.maximum(variance, least_variance))
    return np.asarray(terms.sum(axis=1) / np.where(se > 0, se, np.inf))


def _is_chosen_by(values: Floats, in_substudy: Bools, rows: RowsInUse) -> bool:
    """Say whether being in a substudy clearly depends on some values.

    One test is of their ranks, since readings have long tails. The other is of the ranks of their
    distances from the mean, which sees a choice of both extremes.
    """
    if min(rows.counts @ in_substudy, rows.counts @ ~in_substudy) < FEWEST_ROWS:
        return False
    distances = np.abs(values - np.average(values, weights=rows.weights))
    ranks = [midranks(feature, rows.counts) for feature in (values, distances)]
    left = residuals_on(np.ones((1, len(rows))), np.array([in_substudy, *ranks]), rows.weights)
    return bool((np.abs(z_of_sums(rows.weights * left[0] * left[1:], rows)) > _CLEAR_Z).any())
