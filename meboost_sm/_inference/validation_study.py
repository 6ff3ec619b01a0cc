"""The corrected estimate of a study in which some rows have a reference measurement.

A row that has only the report gives a far noisier corrected score than a validated row. If both
count alike, the estimate can be less precise than that of the validated rows alone. So the two
parts' summed scores S are weighted as in the generalized method of moments:

    M_validated S_validated(beta) + M_other S_other(beta) = 0,    M = J' Var(S)^-1,

where J is the part's information. Any fixed weights give a consistent estimate, and the sandwich
holds for any, so Var(S) need only be roughly right (method/validation.md, "Internal validation").
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._score import Problem, equations, linear_algebra, roots
from .._utilities import Floats, Ints
from ..exceptions import NoRootError
from .sandwich import (
    Estimate,
    Nuisance,
    adjusted_scores,
    covariance_of,
    hc1_factor,
    stacked_terms,
    variance_factor,
)

# With fewer events among the validated rows, their score's variance cannot be estimated.
_FEWEST_EVENTS = 10
# Small risk sets bias a part's estimate. That bias may be at most this many standard errors.
_MOST_RISK_SET_BIAS = 2.0
# The level of the test that who is validated does not depend on the response.
_SELECTION_LEVEL = 1e-3
# The first estimate counts an unvalidated row this much, so that a weak report cannot spoil it.
_FIRST_WEIGHT = 0.1
# A variance that rests on a few large scores is usually too small, and weights from it bias the
# estimate. The unvalidated rows' weight is halved if theirs rests on this many rows.
_HALF_WEIGHT_ROWS = 15
_MAX_NEWTON_STEPS = 30
# Newton's method ends at a step of this squared length, in standard errors.
_CONVERGED = 1e-16
# This much of the other part's weight makes a part's weight invertible, and changes nothing else.
_RIDGE = 1e-9


class _Part(NamedTuple):
    """The validated rows, or the others."""

    rows: Ints  # their positions in the problem
    problem: Problem


@dataclass(frozen=True, eq=False)
class WeightedEstimate(Estimate):
    """The root of the parts' scores, each multiplied by its matrix M in `part_weights`."""

    parts: list[_Part]
    part_weights: list[Floats]

    @cached_property
    def information(self) -> Floats:
        return _weighted_information(self.parts, self.part_weights, self.beta)

    def dispersion(self) -> float:
        """Return the dispersion in the validated rows, where error does not swamp it."""
        return equations.dispersion(self.parts[0].problem, self.beta)

    def scores(self, cov_type: str) -> Floats:
        scores = np.empty_like(self.problem.columns)
        for part, weight in zip(self.parts, self.part_weights, strict=True):
            if cov_type == "HC3":
                # Against M^-1 times the whole information, a row has its leverage in the whole fit.
                invertible = weight + _RIDGE * sum(self.part_weights)
                information = np.linalg.solve(invertible, self.information)
                own = adjusted_scores(part.problem, self.beta, information, cov_type)
            else:
                own = equations.score_rows(part.problem, self.beta)
            scores[:, part.rows] = weight @ own
        return scores * hc1_factor(self.problem) if cov_type == "HC1" else scores


def has_validated_rows(problem: Problem) -> bool:
    """Say whether a column holds a report that is validated in some rows, and not in all."""
    if problem.validated is None or not problem.to_corrected_reports:
        return False
    return bool(problem.validated.any() and not problem.validated.all())


def weighted_estimate(
    problem: Problem, start: Floats, raw: Estimate, whole: Problem, rows: Ints
) -> WeightedEstimate | None:
    """Return the estimate that weights validated and other rows; None where all must count alike.

    `problem` holds the `rows` of `whole`. `start` is where the search for a root begins, and `raw`
    is the ordinary fit to the reports W.
    """
    parts = [_part(problem, np.flatnonzero(problem.validated == flag)) for flag in (True, False)]
    if _depends_on_response(raw) or not _can_be_split(*(part.problem for part in parts)):
        return None

    beta = _first_estimate(problem, start)
    if beta is None:
        raise NoRootError("The first estimate has no root.")
    part_weights = _optimal_weights(parts, beta, whole, rows, problem.scale)
    beta = _solve(parts, part_weights, beta, problem.scale)
    if beta is None:
        raise NoRootError("The weighted equations have no root.")

    parameters = whole.error.parameters_affecting(beta)
    derivatives = sum(
        equations.nuisance_derivatives(part.problem, beta, parameters) @ weight.T
        for part, weight in zip(parts, part_weights, strict=True)
    )
    return WeightedEstimate(
        problem, beta, Nuisance(parameters, np.asarray(derivatives)), parts, part_weights
    )


def _part(problem: Problem, rows: Ints) -> _Part:
    """Return some rows with the weights that they have in `problem`, which `take_rows` rescales."""
    return _Part(rows, replace(problem.take_rows(rows), weights=problem.weights[rows]))


def _naive_information(problem: Problem, beta: Floats) -> Floats:
    """Return H, the information if the columns were exact."""
    eta = equations.predictors(problem, beta).eta
    return equations.naive_information(problem, eta, problem.columns)


def _depends_on_response(raw: Estimate) -> bool:
    """Step 1: test whether validated rows have another intercept or slope in the ordinary fit.

    Each part's score has mean zero only if the response played no part in choosing the rows. This
    is the robust score test for adding V and V * eta to the model, where V marks validated rows
    and eta is taken without the offset.
    """
    problem = raw.problem
    eta, q = equations.predictors(problem, raw.beta)
    from_columns = eta - problem.offset
    added = problem.validated * np.array([np.ones(len(eta)), from_columns])
    size = np.sqrt(np.average(added**2, axis=1, weights=problem.weights))
    added /= np.where(size > 0, size, 1.0)[:, None]

    # Take from the added columns what the model's own columns explain.
    joint = equations.naive_information(problem, eta, np.vstack([added, problem.columns]))
    whitening = linear_algebra.whitening(joint[2:, 2:], problem.scale)
    added -= joint[:2, 2:] @ whitening @ whitening.T @ problem.columns
    remaining = equations.naive_information(problem, eta, added)
    added = linear_algebra.spectrum(remaining, size=joint[:2, :2].max()).whitening.T @ added

    scores = problem.weights * problem.family.score_rows(problem.outcome, eta, q, added, 0 * added)
    factor = variance_factor(problem, scores)
    variance = linear_algebra.spectrum(factor @ factor.T)
    statistic = np.sum((scores.sum(axis=1) @ variance.whitening) ** 2)
    return bool(variance.rank and chdtrc(variance.rank, statistic) < _SELECTION_LEVEL)


def _can_be_split(validated: Problem, other: Problem) -> bool:
    """Step 1: say whether each part has enough events, and risk sets that are large enough.

    In a Cox model each part has its own risk sets. The corrected score overcorrects by a row's
    leverage in its risk set, which is compared with the relative standard error, 1 / sqrt(events).
    """
    if validated.n_events < _FEWEST_EVENTS or not other.n_events:
        return False
    for part in (validated, other):
        has_error = part.error.mean_variance(part.weights).any()
        leverage = part.family.risk_set_leverage(part.outcome)
        if has_error and leverage * np.sqrt(part.n_events) > _MOST_RISK_SET_BIAS:
            return False
    return True


def _first_estimate(problem: Problem, start: Floats) -> Floats | None:
    """Step 2: return the corrected root with less weight on the rows that are not validated."""
    assert problem.validated is not None
    weights = problem.weights * np.where(problem.validated, 1.0, _FIRST_WEIGHT)
    reweighted = replace(problem, weights=weights / weights.mean())
    every = np.arange(problem.n_columns)
    naive = roots.naive_root(reweighted.with_error_scaled(0.0), start, every)
    if naive is None:
        return None
    root = roots.corrected_root(reweighted, naive, every)
    corrects_all_error = root.error_fraction == 1
    return root.beta if corrects_all_error else None


def _optimal_weights(
    parts: list[_Part], beta: Floats, whole: Problem, rows: Ints, scale: Floats
) -> list[Floats]:
    """Step 3: return M = J' Var(S)^-1 for the validated rows, and for the others.

    Var(S) is what the nuisance parameters add, plus the mean of two estimates for the rows' scores:
    their sum of squares, and the multiple of H that has the same size. The first alone is erratic
    for a rare category, and the second alone misses the long tails of a log link.
    """
    every = np.arange(len(beta))
    part_weights = []
    dispersion = 0.0
    for part in parts:
        # In these coordinates H is the identity.
        whitening = linear_algebra.whitening(_naive_information(part.problem, beta), scale)
        rank = whitening.shape[1]
        scores = whitening.T @ equations.score_rows(part.problem, beta)
        in_whole = np.zeros((rank, whole.n_rows))
        in_whole[:, rows[part.rows]] = scores
        factor = variance_factor(whole, in_whole)
        squares = factor @ factor.T
        # A row without a reference is never more precise than one with it.
        dispersion = max(dispersion, np.trace(squares) / max(rank, 1))

        # With the rows' own scores set to zero, the sandwich holds the nuisance parameters' part.
        nuisance = Nuisance.of_error(part.problem, beta, whole)
        effects = stacked_terms(np.zeros((len(beta), len(rows))), nuisance, whole, rows)
        from_nuisance = whitening.T @ covariance_of(effects, whole) @ whitening

        variance = (squares + dispersion * np.eye(rank)) / 2 + from_nuisance
        if part is not parts[0]:
            variance *= 1 + _HALF_WEIGHT_ROWS / _effective_rows(scores, part.problem.row_counts)
        information = equations.information(part.problem, beta, every)
        part_weights.append(information.T @ whitening @ np.linalg.solve(variance, whitening.T))
    return part_weights


def _effective_rows(scores: Floats, counts: Floats) -> float:
    """Return how many equal rows would estimate the scores' variance as well as these do."""
    squared_lengths = (scores**2).sum(axis=0) / counts**2
    fourth_powers = counts @ squared_lengths**2
    return float((counts @ squared_lengths) ** 2 / fourth_powers) if fourth_powers else 1.0


def _weighted_information(parts: list[_Part], part_weights: list[Floats], beta: Floats) -> Floats:
    """Return the sum of M J over the parts, which is the sandwich's bread."""
    every = np.arange(len(beta))
    terms = (
        weight @ equations.information(part.problem, beta, every)
        for part, weight in zip(parts, part_weights, strict=True)
    )
    return np.asarray(sum(terms))


@np.errstate(all="ignore")
def _solve(
    parts: list[_Part], part_weights: list[Floats], beta: Floats, scale: Floats
) -> Floats | None:
    """Step 4: solve the weighted equations by Newton's method, or return None."""
    for _ in range(_MAX_NEWTON_STEPS):
        information = _weighted_information(parts, part_weights, beta)
        if not np.isfinite(information).all():
            return None
        if not linear_algebra.spectrum(information, scale).is_positive_definite:
            return None
        score = sum(
            weight @ equations.score(part.problem, beta)
            for part, weight in zip(parts, part_weights, strict=True)
        )
        step = np.linalg.solve(information / np.outer(scale, scale), score / scale) / scale
        beta = beta + step
        if step @ information @ step < _CONVERGED:
            return beta
    return None
