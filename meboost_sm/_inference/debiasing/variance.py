"""The sampling variance of the Newton steps (method/debiasing.md, "Debiasing", step 5).

A unit is a group, or a row where there are no groups. Its influence on an estimate is its part of
the estimate's sampling error, so the variance V is the sum of the squared influences. The step's
last part, the remainder, needs the steps of all columns, and is added in `estimates`.

Arrays have a row for each direction m. In `scores` (psi) and `along` (m'w) a column is a row of
the data, and in an influence it is a unit. `variance_factor` leads from the one to the other: it
sums within units, and adjusts for the design as in method/score.md, "Standard errors", step 4.

A row of the data has the weight omega (`row_weights`), and the expected curvature h
(`working_weights` is omega h). With a frequency f (`row_counts`) it stands for f rows that each
have the weight omega / f, so a sum of omega^k over the rows becomes one of omega^k / f^(k - 1).
"""

import numpy as np

from ..._score import Problem, linear_algebra
from ..._utilities import Floats, spans
from ..sandwich import Nuisance, unit_sums, variance_factor
from .information import BATCH_CELLS, Information

# A variance that rests on k units is itself uncertain, and is multiplied by 1 + weight / k, much as
# Student's t would widen the interval.
ROW_WIDENING = 0.5
GROUP_WIDENING = 2.0
# The residuals of a few units can all be small by chance, as can those of many rows with few
# events. An estimate that rests on no more than these has at least the model's own variance.
FEW_UNITS = 3
FEW_EVENTS = 30


class Sandwich:
    """Turns the rows' scores along some directions into the units' influence on the estimates."""

    def __init__(self, information: Information) -> None:
        problem = information.problem
        self.information = information
        self._within_risk_sets = problem.family.centering(problem.outcome, *information.predictors)
        self.residuals = problem.family.score_factors(problem.outcome, *information.predictors).r
        # The weight of a row's score in the mean, enlarged as if the row had not been fitted. That
        # undoes the shrinkage of its residual, so the step's factor g is not applied as well.
        self.score_weights = information.row_weights * leave_one_out_factor(information)

        # The model's variance is phi V0, where V0 is the sum of omega^2 h (m'w)^2 over the rows.
        # `model_variances` holds omega^2 h, and `dispersion` is phi.
        counts = problem.row_counts
        self.model_variances = information.row_weights * information.working_weights / counts
        squared_residuals = (self.score_weights * self.residuals) ** 2 / counts
        self.dispersion = squared_residuals.sum() / self.model_variances.sum()

        # Whatever was estimated to state the error has its equations stacked with the score's.
        nuisance = Nuisance.of_error(problem, information.initial, problem)
        self.nuisance_derivatives = nuisance.derivatives / problem.weights.sum()
        self.nuisance_influence = problem.error.influence[nuisance.parameters]
        self.external_influence = problem.error.external_influence[nuisance.parameters]

        # An influence has `n_own` entries for this study, then one for each row of an external
        # study. A survey has entries for its strata too, so they are counted on an example.
        self.n_own = variance_factor(problem, self.residuals[None]).shape[1]
        n_external = self.external_influence.shape[1] if len(nuisance.parameters) else 0
        self.width = self.n_own + n_external

    def of_contrasts(self, scores: Floats, directions: Floats) -> Floats:
        """Return the influence on the estimates that have these directions and rows' scores."""
        problem = self.information.problem
        # The same directions over the columns as they were given, not standardized or centered.
        raw_directions = directions / problem.scale
        if problem.intercept is not None:
            constant = problem.mean[problem.intercept]  # the value in the intercept's column
            raw_directions[:, problem.intercept] = -directions @ self.information.centers / constant
        return self._stacked(scores, raw_directions)

    def of_center(self, scores: Floats) -> Floats:
        """Return the influence on the linear predictor at the centers of the columns.

        Its direction is the intercept's column alone, scaled so that a row's score is r / mean h.
        """
        problem = self.information.problem
        constant = problem.mean[problem.intercept]
        mean_curvature = self.information.working_weights.sum()
        raw_direction = np.zeros((1, problem.n_columns))
        raw_direction[0, problem.intercept] = 1 / (constant * mean_curvature)
        return self._stacked(scores, raw_direction)

    def _stacked(self, scores: Floats, raw_directions: Floats) -> Floats:
        """Return the influence through the rows' scores and through the nuisance parameters.

        The first is (psi - mean psi) times `score_weights`. The second is the derivative of mean
        psi by each parameter, times the influence on that parameter. That derivative is the plain
        corrected score's, without g, u or the leverage.
        """
        by_row = scores - (scores @ self.information.row_weights)[:, None]
        by_row *= self.score_weights
        derivatives = raw_directions @ self.nuisance_derivatives.T
        if not derivatives.size:
            return variance_factor(self.information.problem, by_row)
        by_row += derivatives @ self.nuisance_influence
        by_unit = variance_factor(self.information.problem, by_row)
        return np.hstack([by_unit, derivatives @ self.external_influence])

    def enlarge(self, influence: Floats, along: Floats) -> None:
        """Scale the influence in place, so that each V is widened and reaches its floor.

        An external study's part of the influence is left as it is, and does not count in V.
        """
        problem = self.information.problem
        own = influence[:, : self.n_own]
        squares = own**2
        variance = squares.sum(axis=1)
        enlarged = variance
        if problem.strata is None:  # the strata of a survey, whose intervals use t already
            weight = ROW_WIDENING if problem.groups is None else GROUP_WIDENING
            enlarged = variance * (1 + weight * _concentration(problem, squares))
        enlarged = np.maximum(enlarged, self._variance_floor(self._within_risk_sets(along)))
        own *= np.sqrt(enlarged / _positive(variance))[:, None]

    def enlarged_together(self, influence: Floats, along: Floats) -> Floats:
        """Do as `enlarge` for the contrasts of one term, in a way that no coding can change.

        It acts on the combinations that are uncorrelated under both the sandwich and the model.
        A rare level whose residuals are small by chance is one of those.
        """
        own = influence[:, : self.n_own]
        centered = self._within_risk_sets(along)
        model_covariance = (centered * self.model_variances) @ centered.T
        del centered
        whitening = linear_algebra.spectrum(model_covariance).whitening
        rotation = np.linalg.eigh(whitening.T @ (own @ own.T) @ whitening)[1]
        combinations = (whitening @ rotation).T
        combined = combinations @ influence
        for span in spans(len(along), along.shape[1], BATCH_CELLS):
            self.enlarge(combined[span], combinations[span] @ along)
        return np.linalg.pinv(combinations) @ combined

    def _variance_floor(self, centered: Floats) -> Floats:
        """Return the floor of V, given m'w `centered` within any risk sets.

        It is V0 phi min(1, FEW_UNITS / k0), where V0 rests on k0 units. In a family with events
        it is at least V0 min(phi, 1) min(1, FEW_EVENTS / e), where V0 rests on e events.
        """
        problem = self.information.problem
        squares = centered**2
        by_row = squares * self.model_variances
        model_variance = by_row.sum(axis=1)  # V0

        concentration = _concentration(problem, unit_sums(problem, by_row))  # 1 / k0
        fraction = self.dispersion * np.minimum(FEW_UNITS * concentration, 1)
        if problem.family.events(problem.outcome) is not None:
            # A Poisson count's fourth cumulant over its squared variance is 1 over its mean.
            squared_weights = (self.information.row_weights / problem.row_counts) ** 2
            fourth_cumulant = (squares * by_row) @ squared_weights
            per_event = fourth_cumulant / _positive(model_variance) ** 2  # 1 / e
            for_events = min(self.dispersion, 1) * np.minimum(FEW_EVENTS * per_event, 1)
            fraction = np.maximum(fraction, for_events)
        return fraction * model_variance


def leave_one_out_factor(information: Information) -> Floats:
    """Return the factor by which each row's score would be larger had it not been fitted.

    It is 1 + kappa l / (1 - l), for the leverage l and the ratio kappa of observed to expected
    curvature. Where kappa is 1, that is HC3's 1 / (1 - l).
    """
    leverage = information.group_leverage
    return 1 + information.curvature_ratio * leverage / (1 - leverage)


def covariance_factor(blocks: list[Floats]) -> Floats:
    """Return F, no wider than it is high, with F F' = B B' for the stacked blocks of influences B.

    This only saves memory: B has a column for every unit.
    """
    height = sum(len(block) for block in blocks)
    width = blocks[0].shape[1]
    if width <= height:
        return np.vstack(blocks)
    covariance = np.zeros((height, height))
    for span in spans(width, height, BATCH_CELLS):
        piece = np.vstack([block[:, span] for block in blocks])
        covariance += piece @ piece.T
    sd = np.sqrt(np.diag(covariance))
    values, vectors, _ = linear_algebra.spectrum(covariance, _positive(sd))
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def _concentration(problem: Problem, parts: Floats) -> Floats:
    """Return 1 / k, where k = (sum of parts)^2 / (sum of parts^2) for the units' parts of V.

    k is the number of equal units that V rests on.
    """
    # A row with a frequency is that many units, each with an equal share of the row's part.
    counts = problem.row_counts if problem.groups is None else np.ones(parts.shape[1])
    return np.einsum("ji,ji,i->j", parts, parts, 1 / counts) / _positive(parts.sum(axis=1)) ** 2


def _positive(values: Floats) -> Floats:
    """Return the values with 1 in place of 0, to divide by."""
    return np.where(values > 0, values, 1.0)
