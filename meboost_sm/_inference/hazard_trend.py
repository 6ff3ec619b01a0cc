"""The score test of proportional hazards (method/cox.md, "Proportional hazards").

Each coefficient is allowed to change with time, as beta + theta * g(t), and the test is of
theta = 0. The score of theta is the corrected score with each event time weighted by g.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from .._deconvolution import scores_among_survivors
from .._score import Cox, Problem, equations, linear_algebra, naive_estimate
from .._utilities import Floats, Ints
from ..exceptions import EstimationError
from .root import corrected_estimate
from .sandwich import Nuisance, covariance_of, stacked_terms

# The step of a numerical derivative, per SD of the column.
NUDGE = 1e-4


class TrendScore(NamedTuple):
    """The score for a change of each coefficient with time, and its covariance if there is none."""

    score: Floats
    covariance: Floats


class _ScorePart(NamedTuple):
    """One of the two parts of the adjusted score: `matrix` times the score of `problem`."""

    matrix: Floats
    problem: Problem


class DeconvolvedColumns(NamedTuple):
    """The deconvolved `columns`, and three moments of the true linear predictors at any beta."""

    columns: Ints
    moments_at: Callable[[Floats], Any]


def trend_score(
    whole: Problem, names: list[str], deconvolved: DeconvolvedColumns | None
) -> TrendScore:
    """Return the adjusted score T and its covariance (steps 1 to 4), at the corrected root."""
    problem = whole.within_strata.centered()
    problem.check_risk_sets()
    beta = corrected_estimate(problem, naive_estimate(problem, names), names, whole).beta

    # Step 1: the weights g.
    family = cast(Cox, problem.family)
    g = 1 - family.kaplan_meier(problem.outcome)
    if not g.any():
        raise EstimationError(
            "All the events fall at one time, so the data cannot show an effect changing with "
            "time. Use finer times."
        )
    g /= g.max()
    weighted = replace(problem, family=family.weighted_by_time(g))
    squared = replace(problem, family=family.weighted_by_time(g**2))
    every = np.arange(problem.n_columns)
    information, cross, of_theta = (
        equations.information(one, beta, every) for one in (problem, weighted, squared)
    )

    # Step 2: take out what the estimation of beta explains.
    scores = np.array([equations.score(one, beta) for one in (problem, weighted)])
    slopes = np.array([information, cross])
    if deconvolved is not None:
        scores, slopes = _among_survivors(problem, beta, g, deconvolved, slopes)
    regression = slopes[1] @ linear_algebra.scaled_inverse(slopes[0], problem.scale)
    score = scores[1] - regression @ scores[0]

    # Step 3: the variance.
    shared = regression @ cross.T
    model_based = of_theta - shared - shared.T + regression @ information @ regression.T
    # Weights average 1, so each copy that a frequency weight stands for has this weight.
    model_based *= problem.n_rows / problem.n_counted
    parts = [_ScorePart(np.eye(len(beta)), weighted), _ScorePart(-regression, problem)]
    return TrendScore(score, _covariance(problem, beta, parts, model_based))


def _among_survivors(
    problem: Problem, beta: Floats, g: Floats, deconvolved: DeconvolvedColumns, slopes: Floats
) -> tuple[Floats, Floats]:
    """Return U(1) and U(g) with each period's risks, and minus their derivatives by beta.

    This is the deconvolved case of step 2. `slopes` holds A(1) and A(g). A deconvolved coefficient
    also sets how fast those risks fall, so its column in each is replaced by a numerical
    derivative. Both results are taken one Newton step nearer the root of U(1).
    """

    def scores_at(point: Floats) -> Floats:
        return scores_among_survivors(problem, point, deconvolved.moments_at(point), [1.0, g])

    beta = beta + equations.inverse_information(problem, slopes[0]) @ scores_at(beta)[0]
    scores = scores_at(beta)
    slopes = slopes.copy()
    for j in deconvolved.columns:
        step = NUDGE / problem.scale[j]
        slopes[:, :, j] = (scores - scores_at(beta + step * (np.arange(len(beta)) == j))) / step
    return scores, slopes


def _covariance(
    problem: Problem, beta: Floats, parts: list[_ScorePart], model_based: Floats
) -> Floats:
    """Return the model's variance plus what the error adds, or the sandwich where that fails."""
    weight_per_copy = problem.weights / problem.row_counts
    is_weighted_or_survey = problem.strata is not None or not np.allclose(
        weight_per_copy, weight_per_copy[0]
    )
    has_error = problem.error.values.any() or len(problem.error.parameters_affecting(beta)) > 0
    if not (is_weighted_or_survey or has_error):
        return model_based
    sandwich = _sandwich(problem, beta, parts)
    # Within a group the errors may be one draw, and then the error's part cannot be told apart.
    if is_weighted_or_survey or problem.groups is not None:
        return sandwich
    covariance = model_based + sandwich - _error_free_sandwich(problem, beta, parts)
    is_sound = linear_algebra.spectrum(covariance, problem.scale).is_positive_definite
    return covariance if is_sound else sandwich


def _sandwich(problem: Problem, beta: Floats, parts: list[_ScorePart]) -> Floats:
    """Return the robust variance of the adjusted score, with the nuisance parameters stacked."""
    parameters = problem.error.parameters_affecting(beta)
    scores = sum(part.matrix @ equations.score_rows(part.problem, beta) for part in parts)
    derivatives = sum(
        equations.nuisance_derivatives(part.problem, beta, parameters) @ part.matrix.T
        for part in parts
    )
    nuisance = Nuisance(parameters, np.asarray(derivatives))
    terms = stacked_terms(np.asarray(scores), nuisance, problem, np.arange(problem.n_rows))
    return covariance_of(terms, problem)


def _error_free_sandwich(problem: Problem, beta: Floats, parts: list[_ScorePart]) -> Floats:
    """Return an unbiased estimate of the sandwich that the true covariates would give (step 4).

    A row's score residual is an event part less an at-risk part. Their products are corrected as
    exp(eta) is. Event times event takes w as it is, the mixed products take w - Delta beta, and
    at-risk times at-risk takes w - 2 Delta beta and the factor exp(-q). Each product then loses
    its multiple of Delta. The at-risk part takes w - Delta beta already, and each "moved" part
    subtracts a further Delta beta. `observed` is the y of method/cox.md.
    """
    eta, q = equations.predictors(problem, beta)
    delta_beta = problem.error.delta_beta(beta)
    at_event, at_risk, moved_at_event, moved_at_risk = np.zeros((4, *delta_beta.shape))
    factors = []
    for matrix, part in parts:
        family = part.family
        r, c = family.score_factors(part.outcome, eta, q)
        observed = r + c
        risk_part = c * family.center_within_risk_sets(
            part.outcome, eta, q, part.columns - delta_beta
        )
        event_part = family.score_rows(part.outcome, eta, q, part.columns, delta_beta) + risk_part
        at_event += matrix @ event_part
        at_risk += matrix @ risk_part
        moved_at_event += matrix @ (event_part - observed * delta_beta)
        moved_at_risk += matrix @ (risk_part - c * delta_beta)
        factors.append((matrix, observed, c))

    weights = problem.weights**2 / problem.row_counts
    cross = (moved_at_event * weights) @ at_risk.T
    total = (at_event * weights) @ at_event.T - cross - cross.T
    total += (moved_at_risk * (weights * np.exp(-q))) @ moved_at_risk.T

    every = np.arange(problem.n_columns)
    for left, left_observed, left_c in factors:
        for right, right_observed, right_c in factors:
            products = left_observed * (right_observed - right_c) - left_c * right_observed
            products += np.exp(-q) * left_c * right_c
            total -= left @ problem.error.weighted_sum(weights * products, every) @ right.T
    return total
