"""Regression calibration: the ordinary fit on the best linear predictions of the true values.

`BestLinearPrediction` gives ``p_i = w_i - K_i e_i``. This file fits the model, and
finds how its score U depends on all that went into them (method/score.md, "Regression calibration",
steps 4 and 5).

Let g_i be the derivative of one element of U by row i's predictions, ``t_i = K_i' g_i``, and
``u_i = (S + Delta_i)^-1 e_i``. Then small changes in the inputs give

    dU = sum over i of [g_i' dw_i - t_i' de_i + t_i' dS u_i - (g_i - t_i)' dDelta_i u_i],

plus the direct effect of any change in the exact columns. Each product is a sum over the
error-prone columns, so the code takes those one at a time, for all elements of U at once.
"""

from typing import NamedTuple

import numpy as np

from .._score import (
    BestLinearPrediction,
    Problem,
    ResidualCovariance,
    equations,
    linear_algebra,
    naive_estimate,
)
from .._utilities import Floats, Ints
from .reliability import low_reliability_error, weakest_combination
from .sandwich import Estimate, Nuisance


class _Gradients(NamedTuple):
    """Derivatives of U / (sum of weights) that involve the error-prone column `number`.

    The first axis of each array is the element of U.
    """

    number: int  # among the error-prone columns
    g: Floats  # by the column's prediction in each row, before the row's weight
    t: Floats  # the same for t
    by_true_covariance: Floats  # by the column's row of S: the weighted sum of t u'
    t_on_basis: Floats  # the weighted sum of t times the exact columns' basis


def calibrated_estimate(problem: Problem, names: list[str], whole: Problem) -> Estimate:
    """Fit `problem`, which holds some rows of `whole`, by regression calibration."""
    covariance = ResidualCovariance(problem)
    scale = problem.scale[covariance.error_prone]
    if not linear_algebra.spectrum(covariance.true, scale, size=1.0).is_positive_definite:
        raise low_reliability_error(weakest_combination(covariance, problem.n_counted), names)
    calibration = BestLinearPrediction(problem, covariance)
    calibrated = calibration.problem
    beta = naive_estimate(calibrated, names)

    parameters = whole.error.parameters_affecting(np.ones(problem.n_columns))
    # The columns' direct effect, as if K e stayed the same.
    derivatives = equations.nuisance_derivatives(calibrated, beta, parameters)
    row_terms = np.zeros_like(problem.columns)

    eta, q = equations.predictors(calibrated, beta)
    r = problem.family.score_factors(problem.outcome, eta, q).r
    score_by_eta = problem.family.residual_change(problem.outcome, eta, q, calibrated.columns)
    total_weight = problem.weights.sum()
    for number in range(len(covariance.error_prone)):
        gradients = _gradients(number, covariance, calibration, beta, r, score_by_eta)
        row_terms += total_weight * _row_terms(gradients, covariance, calibration)
        if len(parameters):
            through_delta = _through_delta(gradients, covariance, calibration, problem, parameters)
            through_columns = _through_columns(gradients, covariance, problem, parameters)
            derivatives += total_weight * (through_delta + through_columns)
    return Estimate(calibrated, beta, Nuisance(parameters, derivatives, row_terms))


def _gradients(
    number: int,
    covariance: ResidualCovariance,
    calibration: BestLinearPrediction,
    beta: Floats,
    r: Floats,
    score_by_eta: Floats,
) -> _Gradients:
    """Return g, t and the sums of t for one error-prone column.

    A row's score is ``r p``, so a prediction changes it through eta, and directly.
    """
    error_prone = covariance.error_prone
    g = score_by_eta * beta[error_prone[number]]
    g[error_prone[number]] += r

    shrinkage = calibration.shrinkage[:, :, number]  # rows x error-prone columns
    t = score_by_eta * (shrinkage @ beta[error_prone])
    t[error_prone] += r * shrinkage.T

    weighted_t = t * covariance.comparison.proportions
    by_true_covariance = weighted_t @ calibration.solved_residuals.T
    return _Gradients(number, g, t, by_true_covariance, weighted_t @ covariance.basis.T)


def _fitted_t(gradients: _Gradients, covariance: ResidualCovariance) -> Floats:
    """Return the part of t that the regression on the exact columns absorbs."""
    comparison = covariance.comparison
    by_slopes = gradients.t_on_basis @ covariance.compared_basis
    return comparison.stratum_means(gradients.t) + comparison.exposure * by_slopes


def _row_terms(
    gradients: _Gradients, covariance: ResidualCovariance, calibration: BestLinearPrediction
) -> Floats:
    """Return each row's effect on U through the regression on the exact columns, and through S."""
    comparison = covariance.comparison
    number = gradients.number
    residuals = covariance.residuals[number]

    # A row's influence on the regression's means and slopes is proportional to its residual.
    by_slopes = gradients.t_on_basis @ covariance.compared_basis
    through_means = comparison.stratum_means(gradients.t) * residuals
    through_slopes = by_slopes * covariance.compared_residuals[number]

    # Its influence on S is its e e' less the expectation of that, S + Delta_i.
    expected = (covariance.true[number] + calibration.delta[:, number]).T
    excess = residuals * covariance.compared_residuals - comparison.one_minus_leverage * expected
    through_true_covariance = gradients.by_true_covariance @ excess / covariance.total_weight

    through_covariances = comparison.exposure * (through_slopes + through_true_covariance)
    return comparison.proportions * (through_means + through_covariances)


def _through_delta(
    gradients: _Gradients,
    covariance: ResidualCovariance,
    calibration: BestLinearPrediction,
    problem: Problem,
    parameters: Ints,
) -> Floats:
    """Return U's derivative by the parameters through one row of Delta, as parameters x columns."""
    error = problem.error.take_columns(covariance.error_prone)
    entries = (error.rows == gradients.number) & np.isin(error.parameters, parameters)
    columns = error.columns[entries]
    d_delta = error.derivatives[entries, None] * error.multipliers[error.components[entries]]

    # Delta_i enters K_i itself, and its mean is subtracted in S.
    weighted = (gradients.g - gradients.t) * covariance.comparison.proportions
    in_own_row = (d_delta * calibration.solved_residuals[columns]) @ weighted.T
    d_mean_delta = d_delta @ covariance.error_weights
    in_true_covariance = d_mean_delta[:, None] * gradients.by_true_covariance.T[columns]

    belongs_to = parameters[:, None] == error.parameters[entries]
    return -(belongs_to @ (in_own_row + in_true_covariance))


def _through_columns(
    gradients: _Gradients, covariance: ResidualCovariance, problem: Problem, parameters: Ints
) -> Floats:
    """Return U's derivative by the parameters through e and S, as parameters x columns.

    A shift v of an error-prone column adds to its e what the exact columns leave of v. A shift of
    an exact column subtracts the same times the regression's slope, and changes that slope too.
    """
    shifts = problem.error.shifts
    comparison = covariance.comparison
    number = gradients.number

    # Shifts x error-prone columns: how much of each shift reaches each column's residuals.
    is_own_column = shifts.columns[:, None] == covariance.error_prone
    reach = is_own_column - covariance.slopes[shifts.columns]
    shift_with_residuals = shifts.values @ (comparison.weights * covariance.compared_residuals).T

    # The term -t' de.
    residual_t = (gradients.t - _fitted_t(gradients, covariance)) * comparison.proportions
    by_shift = -reach[:, [number]] * (shifts.values @ residual_t.T)
    t_on_shifted_column = covariance.loadings[shifts.columns] @ gradients.t_on_basis.T
    by_shift += shift_with_residuals[:, [number]] * t_on_shifted_column

    # The term t' dS u, where dS is the weighted mean of de e' + e de'.
    d_sums = reach[:, [number]] * shift_with_residuals + shift_with_residuals[:, [number]] * reach
    by_shift += d_sums @ gradients.by_true_covariance.T / covariance.total_weight

    belongs_to = parameters[:, None] == shifts.parameters
    return belongs_to @ by_shift
