"""What the measurements leave unknown of a row's true linear predictor.

See method/averages.md, "The average". The best linear prediction of that predictor has the
coefficients beta less an *attenuation* g.
"""

from dataclasses import replace

import numpy as np

from ..._imputation import Imputation, fill_gaps
from ..._score import Gaussian, Problem, column_moments, linear_algebra, on_exact_columns
from ..._utilities import Bools, Floats, Ints


def mean_delta_beta(problem: Problem, beta: Floats) -> Floats:
    """Return the covariance of each column's error with the linear predictor's."""
    error = problem.error
    return (error.multipliers @ problem.weights / problem.n_rows) @ error.component_products(beta)


def covariance_among(problem: Problem, columns: Ints) -> Floats:
    """Return the weighted covariance of some columns."""
    centered = problem.columns[columns] - problem.mean[columns, None]
    centered *= np.sqrt(problem.weights / problem.n_rows)
    return centered @ centered.T


def regression(covariance: Floats, with_target: Floats, shrinkage: float = 0.0) -> Floats:
    """Return a regression's slopes, with the correlations of its columns shrunk toward zero."""
    variances = np.diag(covariance)
    shrunk = (1 - shrinkage) * covariance + shrinkage * np.diag(variances)
    whitening = linear_algebra.whitening(shrunk, np.sqrt(np.where(variances > 0, variances, 1.0)))
    return whitening @ (with_target @ whitening)


def squared_errors(problem: Problem, beta: Floats, attenuation: Floats) -> Floats:
    """Return terms for the rows, whose mean is the mean squared error of the prediction.

    That error is the measured predictor's less g'w. The best g minimizes the mean, so a small
    change in g leaves it as it is.
    """
    error = problem.error
    products = error.component_products(beta) @ (beta - 2 * attenuation)
    removed = attenuation @ problem.columns
    removed -= np.average(removed, weights=problem.weights)
    return products @ error.multipliers + removed**2


def filled_as_measured(problem: Problem, is_gap: Bools) -> tuple[Problem, Imputation]:
    """Return the problem with each gap at its expected measurement, and what fills them so.

    A fit fills gaps to suit its score, with more weight on the rows of high risk. That would
    overstate the mean of a row with a gap. A linear model weighs all rows alike.
    """
    linear = replace(on_exact_columns(problem, problem.columns), family=Gaussian())
    filled = fill_gaps(linear, is_gap)
    return with_columns(problem, filled.problem.columns), filled.imputation


def with_columns(problem: Problem, columns: Floats) -> Problem:
    """Return the problem with other values in its columns, and the same error."""
    mean, variance = column_moments(columns, problem.weights)
    return replace(problem, columns=columns, mean=mean, variance=variance)


def covariance_in_gaps(imputation: Imputation, is_gap: Bools, params: Floats) -> Floats:
    """Return V_i params as columns x rows, where V_i is the covariance that filling leaves.

    With the columns' covariance C, that is what filling misses of the vector C params.
    """
    result = np.zeros(is_gap.shape)
    for model in imputation.models:
        own = model.columns
        values = model.mean + model.sd * (model.covariance @ (model.sd * params[own]))
        result[own] = np.where(is_gap[own], np.nan, values[:, None])
        model.fill(result)
        result[own] = values[:, None] - result[own]
    return result
