"""The sandwich covariance of a root of the corrected score."""

import numpy as np
from scipy import sparse

from .. import _equations
from .._problem import Problem
from .._typing import Floats, Ints


def estimate_slopes(problem: Problem, beta: Floats, parameters: Ints, count: int) -> Floats:
    """Return the derivative of the summed score by each estimated error (co)variance."""
    error, family, weights = problem.error, problem.family, problem.weights
    eta, q = _equations.predictors(problem, beta)
    c = family.score_factors(problem.response, eta, q)[1]
    _, r_q, _, c_q = family.score_slopes(problem.response, eta, q)
    # An entry changes the score through q, and directly through Delta beta.
    through_q = (error.multipliers * (weights * r_q)) @ problem.columns.T
    through_q += (error.multipliers * (weights * c_q)) @ error.multipliers.T @ error.products(beta)
    direct = error.multipliers @ (weights * c)

    estimated = parameters >= 0
    rows, components = error.rows[estimated], error.components[estimated]
    pushes = (error.slopes * beta[error.columns])[estimated]
    forms = np.zeros((count, len(direct)))
    np.add.at(forms, (parameters[estimated], components), pushes * beta[rows])
    slopes = forms @ through_q
    np.add.at(slopes, (parameters[estimated], rows), pushes * direct[components])
    return slopes


def sandwich(problem: Problem, beta: Floats, whole: Problem, rows: Ints) -> Floats:
    """Return the covariance of `beta`, which solves `problem`: the `rows` of `whole`.

    An estimated error covariance comes from all rows of `whole`, and its equations are
    stacked with the score's.
    """
    terms = np.zeros((problem.n_columns, whole.n_rows))
    terms[:, rows] = _equations.score_rows(problem, beta)
    influence = whole.error.influence
    if len(influence):
        slopes = estimate_slopes(problem, beta, whole.error.parameters, len(influence))
        terms += slopes.T @ influence

    correction = 1.0
    if whole.groups is not None and problem.groups is not None:
        cells = np.ones(whole.n_rows), (whole.groups, np.arange(whole.n_rows))
        terms = (sparse.csr_matrix(cells) @ terms.T).T
        n_groups = problem.groups.max() + 1
        correction = n_groups / (n_groups - 1)

    spread = problem.spread[:, None]
    information = _equations.information(problem, beta, np.arange(problem.n_columns))
    effects = np.linalg.solve(information / spread / spread.T, terms / spread) / spread
    return correction * (effects @ effects.T)
