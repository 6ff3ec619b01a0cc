"""The corrected score of a problem, and its derivatives (method/score.md, "The corrected score").

Row i's score is ``r_i * w_i + c_i * Delta_i beta``, where the family supplies r and c from the
row's linear predictor eta and from the variance q that the error adds to it. Sums over the rows
are weighted by `Problem.weights`.
"""

from typing import NamedTuple

import numpy as np

from .._utilities import Floats, Ints
from .linear_algebra import scaled_inverse
from .problem import Problem


class Predictors(NamedTuple):
    """Each row's ``eta = w' beta + offset`` and ``q = beta' Delta beta``."""

    eta: Floats
    q: Floats


class OuterProducts(NamedTuple):
    """The matrix ``left[:, i] right[:, i]'`` for each row i. Both are columns x rows."""

    left: Floats
    right: Floats


def predictors(problem: Problem, beta: Floats) -> Predictors:
    """Return each row's linear predictor, and the variance that the error adds to it."""
    eta = beta @ problem.columns + problem.offset
    return Predictors(eta, problem.error.predictor_variance(beta))


def deviance(problem: Problem, beta: Floats) -> float:
    """Return the corrected deviance, summed over the rows."""
    by_row = problem.family.deviance(problem.outcome, *predictors(problem, beta))
    return float(by_row @ problem.weights)


def dispersion(problem: Problem, beta: Floats) -> float:
    """Return the corrected dispersion."""
    return problem.family.dispersion(problem.outcome, *predictors(problem, beta))


def score(problem: Problem, beta: Floats) -> Floats:
    """Return the corrected score, summed over the rows."""
    error = problem.error
    r, c = problem.family.score_factors(problem.outcome, *predictors(problem, beta))
    c_by_component = error.multipliers @ (problem.weights * c)
    return problem.columns @ (problem.weights * r) + c_by_component @ error.component_products(beta)


def score_rows(problem: Problem, beta: Floats) -> Floats:
    """Return each row's weighted contribution to the corrected score, as columns x rows."""
    eta, q = predictors(problem, beta)
    delta_beta = problem.error.delta_beta(beta)
    by_row = problem.family.score_rows(problem.outcome, eta, q, problem.columns, delta_beta)
    return problem.weights * by_row


def information_rows(problem: Problem, beta: Floats, over: Ints) -> list[OuterProducts]:
    """Return the outer products in each row's information, for the coefficients `over`.

    The derivative of a row's score by beta is ``w dr' + (Delta beta) dc' + c Delta``, where dr and
    dc are the gradients of r and c. Its information is minus that. This returns the first two
    terms, weighted, with their signs reversed.
    """
    family = problem.family
    outcome = problem.outcome
    eta, q = predictors(problem, beta)
    columns = problem.columns[over]
    products = problem.error.component_products(beta)[:, over]
    if not products.any() or family.least_squares(outcome.y) is not None:
        # Neither r nor c changes through q.
        d_r = family.residual_change(outcome, eta, q, columns)
        return [OuterProducts(columns, -problem.weights * d_r)]

    # The gradient of eta is w, and that of q is 2 Delta beta.
    delta_beta = products.T @ problem.error.multipliers
    d_r, d_c = family.factor_changes(outcome, eta, q, columns, 2 * delta_beta)
    return [
        OuterProducts(columns, -problem.weights * d_r),
        OuterProducts(delta_beta, -problem.weights * d_c),
    ]


def information(problem: Problem, beta: Floats, over: Ints) -> Floats:
    """Return minus the derivative of the summed score, for the coefficients `over`."""
    outer_products = sum(left @ right.T for left, right in information_rows(problem, beta, over))
    c = problem.family.score_factors(problem.outcome, *predictors(problem, beta)).c
    return outer_products - problem.error.weighted_sum(problem.weights * c, over)


def estimate_change(problem: Problem, newton_step: Floats) -> Floats:
    """Return the change in the estimate that a Newton step stands for.

    They differ only where the mean is averaged over true values. `information` holds that
    averaging fixed, and so overstates how fast the score changes.
    """
    return newton_step / problem.averaging_slope


def inverse_information(problem: Problem, information: Floats) -> Floats:
    """Return the matrix that turns a change in the summed score into one in the estimate."""
    return estimate_change(problem, scaled_inverse(information, problem.scale))


def naive_information(problem: Problem, eta: Floats, columns: Floats) -> Floats:
    """Return the Fisher information of an ordinary fit at `eta`, for some columns x rows."""
    weights = problem.weights * problem.family.working_weights(problem.outcome, eta)
    centered = problem.family.center_within_risk_sets(problem.outcome, eta, 0.0, columns)
    return (centered * weights) @ columns.T


def score_by_eta(problem: Problem, beta: Floats) -> Floats:
    """Return the derivative of the summed score by each row's eta, as columns x rows.

    It is ``w dr/deta + (Delta beta) dc/deta``. In a Cox model one row's eta changes the r and c
    of others, but those derivatives form a symmetric matrix, so the same calls give the sum.
    """
    family = problem.family
    eta, q = predictors(problem, beta)
    derivative = family.residual_change(problem.outcome, eta, q, problem.columns)
    error_prone = problem.error.error_prone
    if len(error_prone):
        products = problem.error.component_products(beta)[:, error_prone]
        delta_beta = products.T @ problem.error.multipliers
        derivative[error_prone] += family.factor_changes(problem.outcome, eta, q, delta_beta, 0.0).c
    derivative *= problem.weights
    return derivative


def nuisance_derivatives(problem: Problem, beta: Floats, parameters: Ints) -> Floats:
    """Return the summed score's derivative by some nuisance parameters, as parameters x columns.

    `parameters` must be in rising order (method/score.md, "Standard errors", step 2).
    """
    derivatives = np.zeros((len(parameters), problem.n_columns))
    if np.isin(problem.error.parameters, parameters).any():
        derivatives += _derivatives_through_delta(problem, beta, parameters)
    if np.isin(problem.error.shifts.parameters, parameters).any():
        derivatives += _derivatives_through_columns(problem, beta, parameters)
    return derivatives


def _derivatives_through_delta(problem: Problem, beta: Floats, parameters: Ints) -> Floats:
    """Return the part of `nuisance_derivatives` that comes from the entries of Delta."""
    error = problem.error
    family = problem.family
    eta, q = predictors(problem, beta)

    entries = np.isin(error.parameters, parameters)
    position = np.searchsorted(parameters, error.parameters[entries])
    rows = error.rows[entries]
    components = error.components[entries]
    # How each entry changes its own element of D_m beta.
    d_product = (error.derivatives * beta[error.columns])[entries]

    # Through q, which changes r and c.
    d_quadratic_form = np.zeros((len(parameters), len(error.multipliers)))
    np.add.at(d_quadratic_form, (position, components), d_product * beta[rows])
    d_r, d_c = family.factor_changes(problem.outcome, eta, q, 0.0, error.multipliers)
    score_by_form = (problem.weights * d_r) @ problem.columns.T
    score_by_form += (problem.weights * d_c) @ error.multipliers.T @ error.component_products(beta)
    derivatives = d_quadratic_form @ score_by_form

    # Directly, through Delta beta.
    c = family.score_factors(problem.outcome, eta, q).c
    c_by_component = error.multipliers @ (problem.weights * c)
    np.add.at(derivatives, (position, rows), d_product * c_by_component[components])
    return derivatives


def _derivatives_through_columns(problem: Problem, beta: Floats, parameters: Ints) -> Floats:
    """Return the part of `nuisance_derivatives` that comes from `Shifts` of the columns.

    All shifts are multiplied at once, wanted or not, since to pick some out would copy them.
    """
    shifts = problem.error.shifts
    r = problem.family.score_factors(problem.outcome, *predictors(problem, beta)).r

    # Through eta, which changes r and c.
    by_shift = beta[shifts.columns, None] * (shifts.values @ score_by_eta(problem, beta).T)
    # Directly, through w.
    by_shift[np.arange(len(by_shift)), shifts.columns] += shifts.values @ (problem.weights * r)

    belongs_to = parameters[:, None] == shifts.parameters
    return belongs_to @ by_shift
