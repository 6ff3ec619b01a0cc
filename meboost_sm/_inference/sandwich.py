"""The sandwich covariance of a root of the corrected score."""

import numpy as np
from scipy import sparse

from .._core import Problem, equations
from .._support import Floats, Ints

COV_TYPES = ("HC0", "HC1", "HC3")
_MOST_LEVERAGE = 0.99


def error_terms(problem: Problem, beta: Floats, whole: Problem) -> tuple[Floats, Floats]:
    """Return the summed score's derivative by each estimated error (co)variance that matters.

    Also returns each row's share of those estimates' errors, over the rows of `whole`.
    """
    error, family, weights = problem.error, problem.family, problem.weights
    estimated = (whole.error.parameters >= 0) & (beta[error.columns] != 0)
    used, parameters = np.unique(whole.error.parameters[estimated], return_inverse=True)
    if not len(used):
        return np.empty((0, problem.n_columns)), np.empty((0, whole.n_rows))
    eta, q = equations.predictors(problem, beta)
    c = family.score_factors(problem.outcome, eta, q)[1]
    _, r_q, _, c_q = family.score_slopes(problem.outcome, eta, q)
    # An entry changes the score through q, and directly through Delta beta.
    through_q = (error.multipliers * (weights * r_q)) @ problem.columns.T
    through_q += (error.multipliers * (weights * c_q)) @ error.multipliers.T @ error.products(beta)
    direct = error.multipliers @ (weights * c)

    rows, components = error.rows[estimated], error.components[estimated]
    pushes = (error.slopes * beta[error.columns])[estimated]
    forms = np.zeros((len(used), len(direct)))
    np.add.at(forms, (parameters, components), pushes * beta[rows])
    slopes = forms @ through_q
    np.add.at(slopes, (parameters, rows), pushes * direct[components])
    return slopes, whole.error.influence[used]


def unit_sums(problem: Problem, values: Floats) -> Floats:
    """Sum each row of `values` within the independent units: groups, or else rows of data."""
    if problem.groups is None:
        return values
    cells = np.ones(problem.n_rows), (problem.groups, np.arange(problem.n_rows))
    return (sparse.csr_matrix(cells) @ values.T).T


def unit_totals(problem: Problem, terms: Floats, n_groups: int | None = None) -> Floats:
    """Return the matrix whose product with its transpose is the variance of the terms' sum."""
    if problem.groups is None:
        return terms if problem.frequencies is None else terms / np.sqrt(problem.frequencies)
    count = n_groups or problem.groups.max() + 1
    return unit_sums(problem, terms) * np.sqrt(count / (count - 1))


def _left_out(problem: Problem, beta: Floats, information: Floats, terms: Floats) -> Floats:
    """Return the rows' scores, enlarged to what they would be had their unit not been fitted."""
    spread, every = problem.spread[:, None], np.arange(problem.n_columns)
    pairs = [(u / spread, v / spread) for u, v in equations.information_rows(problem, beta, every)]
    scaled = information / spread / spread.T
    if problem.groups is None:
        inverse = np.linalg.inv(scaled)
        leverage = sum(np.einsum("ji,ji->i", v, inverse @ u) for u, v in pairs)
        return terms / (1 - np.clip(leverage / problem.counts, 0, _MOST_LEVERAGE))
    order = np.argsort(problem.groups, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(problem.groups))[:-1]):
        own = sum(u[:, rows] @ v[:, rows].T for u, v in pairs)
        largest = np.abs(np.linalg.eigvals(np.linalg.solve(scaled, own))).max()
        rest = scaled - own * _MOST_LEVERAGE / max(largest, _MOST_LEVERAGE)
        terms[:, rows] = scaled @ np.linalg.solve(rest, terms[:, rows] / spread) * spread
    # This is the jackknife, so undo the factor G / (G - 1) that follows.
    return terms * np.sqrt(1 - 1 / (problem.groups.max() + 1))


def sandwich(problem: Problem, beta: Floats, whole: Problem, rows: Ints, cov_type: str) -> Floats:
    """Return the covariance of `beta`, which solves `problem`: the `rows` of `whole`.

    An estimated error covariance comes from all rows of `whole`, and its equations are
    stacked with the score's.
    """
    information = equations.information(problem, beta, np.arange(problem.n_columns))
    scores, n = equations.score_rows(problem, beta), problem.n_counted
    if cov_type == "HC1":
        scores *= np.sqrt((n - (problem.groups is not None)) / (n - problem.n_columns))
    elif cov_type == "HC3":
        scores = _left_out(problem, beta, information, scores)
    slopes, influence = error_terms(problem, beta, whole)
    terms = slopes.T @ influence
    terms[:, rows] += scores

    n_groups = None if problem.groups is None else problem.groups.max() + 1
    spread = problem.spread[:, None]
    totals = unit_totals(whole, terms, n_groups)
    effects = np.linalg.solve(information / spread / spread.T, totals / spread) / spread
    return effects @ effects.T
