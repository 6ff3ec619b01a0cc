"""One Newton step along each direction (method/debiasing.md, "Debiasing", step 4).

For a contrast t, the direction m is scaled so that the mean score along it has a slope of 1 by
t'beta. The estimate of t'beta is then its initial value plus g times that mean score, where g
undoes the shrinkage of the residuals. Everything is on the standardized scale.

`contrasts` has a row for each t, and a column for each of the `columns` that come with it.
Directions run over all the columns of the design. The rows' weights (`row_weights`) sum to 1, and
`working_weights` are those times h, so their sum is the mean of h.
"""

from typing import NamedTuple

import numpy as np

from ..._score import linear_algebra
from ..._utilities import Floats, Ints, spans
from .direction_kernel import COLLINEAR, CONSTANT, FOUND, NO_SIGNAL, Unpenalized
from .directions import Directions, directions_for
from .information import BATCH_CELLS, Information, unfitted_error
from .terms import canonical_contrasts
from .variance import Sandwich


class Steps(NamedTuple):
    """A row for each target."""

    # What to add to the initial estimate.
    steps: Floats
    # The covariance is ``influence @ influence.T``, before the remainder is added (step 5).
    influence: Floats
    # How much of the initial error in each column k of the support stays in the estimate: the
    # slope of the score by that coefficient, less t_k. It is 0 for an unpenalized column.
    remainder: Floats
    statuses: Ints


class _ScaledDirections(NamedTuple):
    """Directions m with a slope of 1 by their own contrasts, one to a row."""

    vectors: Floats
    # u m, where u is the fraction of its target's error that m has not fitted.
    for_error: Floats
    # g, from `residual_inflation`.
    inflation: float
    remainder: Floats
    statuses: Ints


def residual_inflation(information: Information, unpenalized: Unpenalized) -> float:
    """Return g, the factor that undoes the shrinkage of the residuals by the initial fit.

    It is 1 / (1 - f * mean leverage), where f counts only the penalized columns and the intercept.
    A direction is orthogonal to the unpenalized columns, and so to what was fitted with them. A
    model without an intercept is counted as if it had one, which changes g by about 1 / n at most.
    """
    mean_leverage = information.row_weights @ information.leverage
    n_penalized = len(np.setdiff1d(information.support, unpenalized.columns))
    penalized_fraction = (n_penalized + 1) / (len(information.support) + 1)
    return 1 / (1 - mean_leverage * penalized_fraction)


def unfitted_by_directions(
    information: Information, unpenalized: Unpenalized, directions: Floats
) -> Floats:
    """Return u, the fraction of its target's error that each direction has not fitted.

    A direction is the residual of a regression, which spends a degree of freedom on each column
    but the target. The unpenalized columns count by their rank. Where a few rows carry the
    information, the columns can outnumber them, and then all the error has been fitted.
    """
    n_penalized = np.count_nonzero(np.delete(directions, unpenalized.columns, axis=1), axis=1)
    n_unpenalized = len(unpenalized.columns) - unpenalized.relations.shape[1]
    n_regressors = np.maximum(n_penalized + n_unpenalized - 1, 0)
    return np.maximum(1 - n_regressors / information.effective_rows, 0.0)


def column_steps(sandwich: Sandwich, unpenalized: Unpenalized, columns: Ints) -> Steps:
    """Return the step of each of some columns, taken one at a time."""
    information = sandwich.information
    contrasts = np.eye(len(columns))
    statuses = _identification(information, unpenalized, columns)
    is_searched = statuses == FOUND
    found = directions_for(information, unpenalized, columns, contrasts[is_searched])
    vectors = np.zeros((len(columns), information.problem.n_columns))
    vectors[is_searched] = found.vectors
    statuses[is_searched] = found.statuses
    directions = _scaled(
        information, unpenalized, Directions(vectors, statuses), columns, contrasts
    )
    return _steps_along(sandwich, directions, is_one_term=False)


def term_steps(sandwich: Sandwich, unpenalized: Unpenalized, columns: Ints) -> Steps:
    """Return the steps of a whole term's columns, from those of its canonical contrasts.

    This is step 3 of "Terms of several columns". Where some of the columns are not identified,
    their rows still hold the part of the coefficients that is, so that the term can be tested. If
    some contrast has no direction, the columns are taken one at a time, to show which are at fault.
    """
    information = sandwich.information
    if not np.isin(columns, unpenalized.columns).all():
        return column_steps(sandwich, unpenalized, columns)
    contrasts = canonical_contrasts(information, unpenalized, columns)
    if not len(contrasts):
        return column_steps(sandwich, unpenalized, columns)
    searched = directions_for(information, unpenalized, columns, contrasts)
    directions = _scaled(information, unpenalized, searched, columns, contrasts)
    if (directions.statuses != FOUND).any():
        return column_steps(sandwich, unpenalized, columns)
    found = _steps_along(sandwich, directions, is_one_term=True)

    to_columns = np.linalg.pinv(contrasts)
    projection = to_columns @ contrasts
    # No contrast involves such a column, so what stands in its row is rounding.
    to_columns[np.diag(projection) < linear_algebra.MIN_LOADING**2] = 0.0
    initial = (information.initial * information.problem.scale)[columns]
    return Steps(
        steps=to_columns @ (contrasts @ initial + found.steps) - initial,
        influence=to_columns @ found.influence,
        remainder=to_columns @ found.remainder,
        statuses=_identification(information, unpenalized, columns),
    )


def _identification(information: Information, unpenalized: Unpenalized, columns: Ints) -> Ints:
    """Return the statuses that are known before any search: CONSTANT, COLLINEAR or else FOUND."""
    in_relation = np.linalg.norm(unpenalized.relations, axis=1) > linear_algebra.MIN_LOADING
    statuses = np.full(len(columns), FOUND)
    statuses[np.isin(columns, unpenalized.columns[in_relation])] = COLLINEAR
    statuses[information.measured.diagonal[columns] == 0] = CONSTANT
    return statuses


def _scaled(
    information: Information,
    unpenalized: Unpenalized,
    found: Directions,
    columns: Ints,
    contrasts: Floats,
) -> _ScaledDirections:
    """Scale each direction to a slope of 1 by its contrast, which is over some `columns`."""
    inflation = residual_inflation(information, unpenalized)
    unfitted = unfitted_by_directions(information, unpenalized, found.vectors)[:, None]

    def slopes(directions: Floats, by: Ints) -> Floats:
        """Return the score's slope by some coefficients: A-tilde m, which is (G - g u D) m."""
        error_part = inflation * unfitted * information.times_error(directions, by)
        return information.times_measured(directions, by) - error_part

    # Since t'm = 1, the slope by the contrast is the sum of m_k times the slope by column k, over
    # the columns that took no penalty. The target's own are among them.
    is_free = np.zeros(found.vectors.shape, dtype=bool)
    is_free[:, columns] = contrasts != 0
    is_free[:, unpenalized.columns] = True
    free = np.flatnonzero(is_free.any(axis=0))
    own_slopes = ((found.vectors * is_free)[:, free] * slopes(found.vectors, free)).sum(axis=1)
    statuses = np.where((found.statuses == FOUND) & (own_slopes <= 0), NO_SIGNAL, found.statuses)
    # A direction without an estimate is divided by infinity, which makes it zero.
    vectors = found.vectors / np.where(statuses == FOUND, own_slopes, np.inf)[:, None]

    contrasts_on_support = contrasts @ (columns[:, None] == information.support)
    remainder = slopes(vectors, information.support) - contrasts_on_support
    remainder[:, np.isin(information.support, unpenalized.columns)] = 0.0
    return _ScaledDirections(vectors, vectors * unfitted, inflation, remainder, statuses)


def _steps_along(sandwich: Sandwich, directions: _ScaledDirections, *, is_one_term: bool) -> Steps:
    """Return g times each direction's mean score (step 4), and the units' influence (step 5)."""
    information = sandwich.information
    count = len(directions.vectors)
    steps = np.empty(count)
    influence = np.empty((count, sandwich.width))
    for span in spans(count, information.problem.n_rows, BATCH_CELLS):
        along = information.along(directions.vectors[span])
        scores = _scores_along(information, directions.for_error[span], along)
        steps[span] = directions.inflation * (scores @ information.row_weights)
        influence[span] = sandwich.of_contrasts(scores, directions.vectors[span])
        if not is_one_term:
            sandwich.enlarge(influence[span], along)
        del along, scores  # before the next batch takes as much memory again
    if is_one_term:
        influence = sandwich.enlarged_together(influence, information.along(directions.vectors))
    return Steps(steps, influence, directions.remainder, directions.statuses)


def _scores_along(information: Information, error_directions: Floats, along: Floats) -> Floats:
    """Return each row's score along each direction, r * m'w + c * m'Delta beta.

    `along` holds m'w. Delta is scaled by the fractions of the error that were not fitted: the
    row's here, and the direction's in `error_directions`.
    """
    problem = information.problem
    # Row i has Delta = sum of multipliers[j, i] D_j, and `information.delta_beta` holds D_j beta.
    by_component = error_directions @ information.delta_beta
    multipliers = problem.error.multipliers * unfitted_error(information.leverage)
    delta_beta = by_component @ multipliers
    return problem.family.score_rows(problem.outcome, *information.predictors, along, delta_beta)


def center_step(sandwich: Sandwich, unpenalized: Unpenalized) -> Steps:
    """Return the step of the linear predictor at the columns' centers: g (mean r) / (mean h).

    Its status is the intercept's, which is not identified if a linear relation among the columns
    involves a constant.
    """
    information = sandwich.information
    scores = sandwich.residuals[None] / information.working_weights.sum()
    relation_constants = information.centers[unpenalized.columns] @ unpenalized.relations
    is_identified = np.linalg.norm(relation_constants) <= linear_algebra.MIN_LOADING
    return Steps(
        steps=residual_inflation(information, unpenalized) * (scores @ information.row_weights),
        influence=sandwich.of_center(scores),
        remainder=np.zeros((1, len(information.support))),
        statuses=np.array([FOUND if is_identified else COLLINEAR]),
    )


def move_center_to_origin(information: Information, of_all_columns: Steps) -> None:
    """Turn the intercept's row from the step at the columns' centers into the step at zero.

    That subtracts the centers times the slopes' steps. The intercept's own center is 0.
    """
    intercept = information.problem.intercept
    constant = information.problem.mean[intercept]  # the value in the intercept's column
    for values in (of_all_columns.steps, of_all_columns.influence, of_all_columns.remainder):
        values[intercept] = (values[intercept] - information.centers @ values) / constant
