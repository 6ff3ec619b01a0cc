"""Whether the people who were measured again, or validated, were chosen by their measurement."""

import numpy as np

from .._data import RowsInUse, Table
from .._design import Built
from .._measurement import ReplicateMean, ReportModel
from .._score import linear_algebra
from .._utilities import Bools, Floats
from ..exceptions import DataWarning, ErrorStatementWarning
from .finding import Finding

# Beyond this z, the choice clearly depends on the measurement.
_CLEAR_Z = 4
# The tests need this many rows inside the substudy, and outside it.
_FEWEST_ROWS = 10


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
        if not _is_chosen_by(first, repeated, np.ones((1, len(rows))), rows):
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


def validated_by_report(built: Built) -> Finding | None:
    """Find that having a reference depends on the report, given the covariates of its bias."""
    for model in built.design.description.recipes:
        if not isinstance(model, ReportModel) or model.source != "internal":
            continue
        has_report = built.table_as_reported.complete([model.name])
        table = built.table_as_reported.take(has_report)
        rows = built.model.rows.take(has_report)
        is_validated = ~np.isnan(table.floats(model.reference))
        if _is_chosen_by(table.floats(model.name), is_validated, model.bias.build(table), rows):
            return Finding(
                f"Who is validated depends on the report {model.name!r}, which biases its "
                "measurement model and the effect. Validate a random subsample, or give weights "
                "that undo the choice.",
                ErrorStatementWarning,
            )
    return None


def _midranks(values: Floats, counts: Floats) -> Floats:
    """Return the ranks that the values would have if each were repeated `counts` times."""
    which = np.unique(values, return_inverse=True)[1]
    tally = np.bincount(which, counts)
    return np.asarray((np.cumsum(tally) - tally / 2)[which])


def _is_chosen_by(values: Floats, in_substudy: Bools, covariates: Floats, rows: RowsInUse) -> bool:
    """Say whether either of two tests shows that being in a substudy depends on some values.

    Both are score tests of a partial correlation, given `covariates` (columns x rows, with an
    intercept). One is with the ranks of the values' residuals, since reports have long tails. The
    other is with the ranks of their sizes, which sees a choice of both extremes.
    """
    if min(rows.counts @ in_substudy, rows.counts @ ~in_substudy) < _FEWEST_ROWS:
        return False
    root_weights = np.sqrt(rows.weights)
    weighted = covariates * root_weights
    sizes = np.linalg.norm(weighted, axis=1, keepdims=True)
    basis = linear_algebra.orthonormal_basis(weighted / np.where(sizes > 0, sizes, 1.0))

    def residuals(response: Floats) -> Floats:
        return np.asarray(response - (basis @ (response * root_weights)) @ basis / root_weights)

    chosen = residuals(1.0 * in_substudy)
    if rows.weights @ chosen**2 <= linear_algebra.RANK_TOLERANCE * rows.weights.sum():
        return False  # the covariates alone decide who is in it
    unexplained = residuals(values)
    for feature in (unexplained, np.abs(unexplained)):
        products = rows.weights * chosen * residuals(_midranks(feature, rows.counts))
        se = np.sqrt(rows.sampling_covariance(products[None]).item())
        if abs(products.sum()) > _CLEAR_Z * se:
            return True
    return False
