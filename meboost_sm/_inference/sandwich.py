"""The sandwich covariance of a root of estimating equations (method/score.md, "Standard errors").

The covariance is built from each row's *influence*: its contribution to the estimate's sampling
error. That is the inverse information times the row's score, to which are added the row's effects
through the nuisance parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._score import Problem, equations, linear_algebra, sums_by
from .._utilities import Floats, Ints, spans
from ..exceptions import EstimationError

COV_TYPES = ("HC0", "HC1", "HC3")
# A unit that alone determines a coefficient has leverage 1, and HC3 would divide by zero.
MAX_LEVERAGE = 0.99
# Tall matrices are factored in pieces of about this many cells, to avoid copies of the whole.
_CELLS_PER_PIECE = 2**22


@dataclass(frozen=True)
class Nuisance:
    """How the summed score depends on other estimates (step 2).

    Attributes
    ----------
    parameters
        The numbers of some nuisance parameters of the `ErrorCovariance`.
    derivatives
        The score's derivatives by them, as parameters x columns.
    row_terms
        Each row's effect on the score through any further estimates, as columns x rows.
    """

    parameters: Ints
    derivatives: Floats
    row_terms: Floats | float = 0.0

    @classmethod
    def of_error(cls, problem: Problem, beta: Floats, whole: Problem) -> "Nuisance":
        """Return the nuisance parameters of `whole`, of whose rows `problem` holds some."""
        parameters = whole.error.parameters_affecting(beta)
        return cls(parameters, equations.nuisance_derivatives(problem, beta, parameters))

    @classmethod
    def none(cls, n_columns: int) -> "Nuisance":
        """Return the record for a score that depends on no other estimate."""
        return cls(np.empty(0, np.int64), np.empty((0, n_columns)))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A root `beta` of the score of `problem`.

    An estimator that solves other equations overrides `information` and `scores`.
    """

    problem: Problem
    beta: Floats
    nuisance: Nuisance

    @cached_property
    def information(self) -> Floats:
        """Minus the derivative of the equations: the sandwich's bread. It may be asymmetric."""
        return equations.information(self.problem, self.beta, np.arange(len(self.beta)))

    def scores(self, cov_type: str) -> Floats:
        """Return each row's term in the equations, adjusted as `cov_type` says."""
        return adjusted_scores(self.problem, self.beta, self.information, cov_type)

    def dispersion(self) -> float:
        """Return the corrected dispersion."""
        return equations.dispersion(self.problem, self.beta)


class Influence(NamedTuple):
    """Contributions to the sampling error of some estimates, which lie along the first axis.

    `rows` has one for each row of the data, and `external` those of a separate validation study.
    """

    rows: Floats
    external: Floats


def check_clusters(problem: Problem) -> None:
    """Refuse clusters that are too few to give any variance."""
    if problem.strata is not None and problem.n_units <= len(np.unique(problem.strata)):
        raise EstimationError(
            "No stratum has two clusters among the rows estimated on, which leaves no degrees of "
            "freedom. Use more of the survey, or merge strata."
        )
    if problem.groups is not None and problem.n_units == 1:
        raise EstimationError("Clustered errors need at least 2 groups in the rows estimated on.")


def adjusted_scores(problem: Problem, beta: Floats, information: Floats, cov_type: str) -> Floats:
    """Return the rows' scores as columns x rows, enlarged for HC1 or HC3 (step 1)."""
    scores = equations.score_rows(problem, beta)
    if cov_type == "HC1":
        return scores * hc1_factor(problem)
    if cov_type == "HC3":
        return _leave_one_out_scores(problem, beta, information, scores)
    return scores


def hc1_factor(problem: Problem) -> float:
    """Return the root of n / (n - p), by which HC1 multiplies the scores."""
    n = problem.n_counted
    # With groups, the cluster correction G / (G - 1) already allows for one coefficient.
    numerator = n if problem.groups is None else n - 1
    return float(np.sqrt(numerator / (n - problem.n_columns)))


def _leave_one_out_scores(
    problem: Problem, beta: Floats, information: Floats, scores: Floats
) -> Floats:
    """Return the scores enlarged to what they would be had their unit not been fitted.

    For a row that divides by one minus its leverage. For a group it multiplies by
    ``A (A - A_group)^-1``, where A is the information and A_group the group's part of it.
    """
    scale = problem.scale[:, None]
    information = information / scale / scale.T
    eta, q = equations.predictors(problem, beta)
    outer_products = []
    for left, right in equations.information_rows(problem, beta, np.arange(len(beta))):
        centered = problem.family.center_within_risk_sets(problem.outcome, eta, q, left / scale)
        outer_products.append(equations.OuterProducts(centered, right / scale))

    if problem.groups is None:
        inverse = np.linalg.inv(information)
        leverage = sum(
            linear_algebra.leverage(right, solved=inverse @ left) for left, right in outer_products
        )
        return scores / (1 - np.clip(leverage / problem.row_counts, 0, MAX_LEVERAGE))

    by_group = np.argsort(problem.groups, kind="stable")
    for rows in np.split(by_group, np.cumsum(np.bincount(problem.groups))[:-1]):
        of_group = sum(left[:, rows] @ right[:, rows].T for left, right in outer_products)
        group_leverage = np.abs(np.linalg.eigvals(np.linalg.solve(information, of_group))).max()
        of_others = information - of_group * MAX_LEVERAGE / max(group_leverage, MAX_LEVERAGE)
        scores[:, rows] = information @ np.linalg.solve(of_others, scores[:, rows] / scale) * scale
    return scores


def stacked_terms(scores: Floats, nuisance: Nuisance, whole: Problem, rows: Ints) -> Influence:
    """Add to the scores of some `rows` of `whole` all effects through other estimates (step 2).

    The nuisance parameters were estimated from all rows of `whole`, or from a separate study.
    """
    error = whole.error
    # Zeros for the other parameters spare a copy of their influence, which can be large.
    derivatives = np.zeros((len(scores), len(error.influence)))
    derivatives[:, nuisance.parameters] = nuisance.derivatives.T
    if len(nuisance.parameters):
        terms = derivatives @ error.influence
    else:
        terms = np.zeros((len(scores), whole.n_rows))
    terms[:, slice(None) if len(rows) == whole.n_rows else rows] += scores + nuisance.row_terms
    return Influence(terms, nuisance.derivatives.T @ error.external_influence[nuisance.parameters])


def influence(estimate: Estimate, whole: Problem, rows: Ints, cov_type: str) -> Influence:
    """Return the influence on an estimate from some `rows` of `whole` (steps 1 to 3)."""
    problem = estimate.problem
    scores = estimate.scores(cov_type)
    if cov_type == "HC3" and problem.groups is not None:
        # This is the jackknife, which needs no cluster correction: undo the one that will follow.
        scores /= np.sqrt(problem.family.cluster_correction(problem.n_units))
    return solved_terms(estimate, stacked_terms(scores, estimate.nuisance, whole, rows))


def solved_terms(estimate: Estimate, terms: Influence) -> Influence:
    """Turn effects on the summed score into effects on the estimate (step 3)."""
    inverse = equations.inverse_information(estimate.problem, estimate.information)
    return Influence(inverse @ terms.rows, inverse @ terms.external)


def covariance_of(effects: Influence, whole: Problem, n_groups: int | None = None) -> Floats:
    """Return the covariance of the sum of the influence over `whole` and any other study."""
    factor = variance_factor(whole, effects.rows, n_groups)
    return factor @ factor.T + effects.external @ effects.external.T


def unit_sums(problem: Problem, values: Floats) -> Floats:
    """Sum per-row values, on the last axis, within the sampling units: groups, or else rows."""
    return values if problem.groups is None else sums_by(problem.groups, values)


def variance_factor(problem: Problem, terms: Floats, n_groups: int | None = None) -> Floats:
    """Return F such that ``F F'`` estimates the variance of the rows' summed `terms` (step 4).

    `n_groups` is the G of the cluster correction, if the estimate used only some of the groups.
    """
    totals = unit_sums(problem, terms)
    if problem.strata is not None and problem.stratum_sizes is not None:
        return _survey_factor(totals, problem.max_by_unit(problem.strata), problem.stratum_sizes)
    if problem.groups is not None:
        return totals * np.sqrt(problem.family.cluster_correction(n_groups or problem.n_units))
    if problem.frequencies is not None:
        # A row's term is the sum over its f copies, each of which adds (term / f) squared.
        return totals / np.sqrt(problem.frequencies)
    return totals


def _survey_factor(totals: Floats, unit_strata: Ints, stratum_sizes: Ints) -> Floats:
    """Return the units' totals less their stratum's mean, times the root of n / (n - 1).

    n counts the stratum's units in the whole design. Those that hold no row in use have totals
    of zero, and are added as one column for each stratum.
    """
    strata, position = np.unique(unit_strata, return_inverse=True)
    sizes = stratum_sizes[strata]
    means = sums_by(position, totals) / sizes
    correction = np.sqrt(sizes / (sizes - 1))
    n_absent = sizes - np.bincount(position)
    present = (totals - means[:, position]) * correction[position]
    absent = means * np.sqrt(n_absent) * correction
    return np.hstack([present, absent])


def compact_factor(factor: Floats) -> Floats:
    """Return a narrow factor of the same covariance, rotated so that it shows no row of data."""
    height, width = factor.shape
    pieces = spans(width, height, max(_CELLS_PER_PIECE, 4 * height**2))
    triangle = np.empty((0, height))
    for piece in pieces:
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, factor[:, piece].T]), "r"))
    return triangle.T
