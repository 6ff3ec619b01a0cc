"""Newton's method for the naive and corrected equations (method/score.md, "The corrected root").

Throughout, `over` holds the numbers of the coefficients to solve for. The others stay fixed.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._utilities import Floats, Ints
from . import equations
from .linear_algebra import pseudo_inverse, spectrum
from .problem import Problem

# A mean score is zero if it is this fraction of a typical residual,
_SCORE_TOLERANCE = 1e-11
# or if a relative error of this size in the linear predictor would explain it.
_ROUNDING_IN_ETA = 1e-13

# A naive fit to a separated outcome gains about one unit of eta a step, so it needs many.
_MAX_NAIVE_STEPS = 200
_MAX_HALVINGS = 40
# Newton's method converges quadratically, so after a step of this size about a tenth is left.
_ROUGH_STEP = 0.3
# A step may raise the deviance by this fraction, which is rounding.
_DEVIANCE_TOLERANCE = 1e-9

# Each step to a corrected root must shrink the score's squared length by this factor. Newton's
# method does far better near a root, so a slower step is on its way to another, spurious one.
_REQUIRED_CONTRACTION = 0.5
_MAX_CORRECTED_STEPS = 30
# At a root, the next step changes eta by far less than this fraction. Where the score has only
# faded, it changes eta by about 1 / q, which is over 0.01.
_SETTLED_FRACTION = 1e-4
# The search for a corrected root ends when it cannot add this fraction of the stated error.
_MIN_ERROR_INCREMENT = 1 / 256

# A direction has lost its information if that is below this fraction of the empty model's,
_LOW_INFORMATION = 1e-6
# and below this fraction only rounding is left, so that Newton's step there means nothing.
_NO_INFORMATION = 1e-13
# Newton's method has not settled if its next step would change some row's eta by this much.
_UNSETTLED_STEP = 0.1
# A column is part of an infinite direction if it has this fraction of the largest loading.
_MIN_LOADING = 1e-3
# The number of steps after which a fit that later overflows is searched for large coefficients,
_PROBING_STEPS = 8
# and the fraction of the largest that a coefficient must reach to be named.
_LARGE_FRACTION = 0.1


class CorrectedRoot(NamedTuple):
    """A root, and the fraction of the stated error that it corrects for: 1 on success."""

    beta: Floats
    error_fraction: float


class _Iterate(NamedTuple):
    """A point on Newton's way, and whether it solves the equations."""

    beta: Floats
    is_root: bool


def score_tolerance(problem: Problem, beta: Floats) -> float:
    """Return a mean score that counts as zero, for a column of size 1."""
    family = problem.family
    outcome = problem.outcome
    eta, q = equations.predictors(problem, beta)
    residuals = family.score_factors(outcome, eta, q).r
    # An exponential rounds its result even where eta is 0. Least squares takes none.
    eta_squared = eta**2 if family.least_squares(outcome.y) is not None else eta**2 + 1
    rounding = _ROUNDING_IN_ETA**2 * family.working_weights(outcome, eta) ** 2 * eta_squared
    squares = (_SCORE_TOLERANCE * residuals) ** 2 + rounding
    return float(np.sqrt(np.average(squares, weights=problem.weights)))


def _zero_score(problem: Problem, beta: Floats, over: Ints) -> Floats:
    """Return the summed score that counts as zero, for each of the columns `over`."""
    return score_tolerance(problem, beta) * problem.weights.sum() * problem.scale[over]


def _naive_iterates(problem: Problem, beta: Floats, over: Ints) -> Iterator[_Iterate]:
    """Yield the points of Newton's method with step halving, until the information fails."""
    scale = problem.scale[over]
    zero = _zero_score(problem, beta, over)
    while True:
        inverse = pseudo_inverse(equations.information(problem, beta, over), scale)
        if inverse is None:
            # Far from the root the observed information can be indefinite. Fisher's cannot.
            eta = equations.predictors(problem, beta).eta
            expected = equations.naive_information(problem, eta, problem.columns[over])
            inverse = pseudo_inverse(expected, scale)
        if inverse is None:
            return
        score = equations.score(problem, beta)[over]
        yield _Iterate(beta, is_root=bool(np.all(np.abs(score) <= zero)))
        step = np.zeros_like(beta)
        step[over] = inverse @ score
        beta = beta + _halved_until_downhill(problem, beta, step)


def _halved_until_downhill(problem: Problem, beta: Floats, step: Floats) -> Floats:
    """Return the step, halved as often as it takes not to raise the deviance."""
    start = equations.deviance(problem, beta)
    for _ in range(_MAX_HALVINGS):
        if equations.deviance(problem, beta + step) <= start + _DEVIANCE_TOLERANCE * abs(start):
            break
        step = step / 2
    return step


@np.errstate(all="ignore")
def naive_root(problem: Problem, start: Floats, over: Ints) -> Floats | None:
    """Solve the equations of columns that have no error, or return None (step 1).

    These equations have a convex loss, so they can be solved from afar.
    """
    beta = start.copy()
    if problem.intercept is not None and problem.intercept in over:
        eta, q = equations.predictors(problem, beta)
        shift = problem.family.intercept_shift(problem.outcome, eta, q)
        beta[problem.intercept] += shift / problem.columns[problem.intercept, 0]
        if len(over) == 1:
            return beta if np.isfinite(shift) else None
    for iterate in islice(_naive_iterates(problem, beta, over), _MAX_NAIVE_STEPS):
        if iterate.is_root:
            return iterate.beta
    return None


@np.errstate(all="ignore")
def rough_predictor(problem: Problem) -> Floats:
    """Return the linear predictor of the ordinary fit to all columns, to about a tenth.

    Every step lowers the deviance, so there is a result even where there is no root.
    """
    empty = solve_unpenalized(replace(problem, kept=problem.kept[:0]), np.zeros(problem.n_columns))
    beta = np.zeros(problem.n_columns) if empty is None else empty
    eta = equations.predictors(problem, beta).eta
    iterates = _naive_iterates(problem, beta, np.arange(problem.n_columns))
    for iterate in islice(iterates, 1, _PROBING_STEPS):
        before = eta
        eta = equations.predictors(problem, iterate.beta).eta
        if np.average((eta - before) ** 2, weights=problem.weights) < _ROUGH_STEP**2:
            break
    return eta


def _nearby_root(problem: Problem, beta: Floats, over: Ints) -> Floats | None:
    """Solve the corrected equations by whole Newton steps from `beta`, or return None (step 2).

    These equations have spurious far roots, so the information must never be indefinite, and
    every step must shrink the score.
    """
    zero = _zero_score(problem, beta, over)
    score = equations.score(problem, beta)[over]
    for _ in range(_MAX_CORRECTED_STEPS):
        inverse = pseudo_inverse(equations.information(problem, beta, over), problem.scale[over])
        if inverse is None:
            return None
        if np.all(np.abs(score) <= zero):
            return beta if _has_settled(problem, beta, over, inverse @ score) else None
        length_before = score @ inverse @ score
        beta = beta.copy()
        beta[over] += inverse @ score
        score = equations.score(problem, beta)[over]
        has_contracted = score @ inverse @ score < _REQUIRED_CONTRACTION * length_before
        if not has_contracted and not np.all(np.abs(score) <= zero):
            return None
    return None


def _has_settled(problem: Problem, beta: Floats, over: Ints, step: Floats) -> bool:
    """Say whether Newton's next step would leave the linear predictor as it is.

    The conditional score fades as exp(-q / 2) when beta grows, so far out it is as small as at a
    root. But its derivative fades too, and there the steps do not shrink. Only
    error-prone columns raise q: an exact one that keeps moving separates the outcome.
    """
    full_step = np.zeros_like(beta)
    full_step[over] = np.where(np.isin(over, problem.error.error_prone), step, 0.0)
    change = np.abs(full_step @ problem.columns).max()
    return bool(change <= _SETTLED_FRACTION * (1 + np.abs(beta @ problem.columns).max()))


@np.errstate(all="ignore")
def corrected_root(problem: Problem, naive: Floats, over: Ints) -> CorrectedRoot:
    """Follow the root from the naive one as the error grows to its stated size (step 3)."""
    reached = CorrectedRoot(naive, error_fraction=0.0)
    increment = 1.0
    while reached.error_fraction < 1 and increment >= _MIN_ERROR_INCREMENT:
        fraction = min(1.0, reached.error_fraction + increment)
        beta = _nearby_root(problem.with_error_scaled(fraction), reached.beta, over)
        if beta is None:
            increment /= 2
        else:
            reached = CorrectedRoot(beta, fraction)
    return reached


def solve_unpenalized(problem: Problem, start: Floats) -> Floats | None:
    """Solve for the intercept and the kept terms, or return None if they have no root."""
    over = problem.unpenalized
    if not len(over):
        return start
    if not np.isin(problem.error.error_prone, over).any():
        return naive_root(problem, start, over)
    naive = naive_root(problem.with_error_scaled(0.0), start, over)
    if naive is None:
        return None
    root = corrected_root(problem, naive, over)
    return root.beta if root.error_fraction == 1 else None


def separated_columns(problem: Problem, beta: Floats, over: Ints) -> Ints:
    """Return the columns along which a naive fit to events has run off to infinity.

    Along such a direction the fitted means reach 0 or 1, so the information vanishes. It can also
    be small because of one extreme value, but then Newton's method has settled.
    """
    family = problem.family
    outcome = problem.outcome
    if family.events(outcome) is None or not len(over):
        return over[:0]

    # Directions are combinations of the scaled columns, each with a weighted sum of squares of 1.
    scaled = problem.columns[over] / problem.scale[over, None]
    whitening = spectrum((scaled * problem.weights) @ scaled.T).whitening
    whitened = whitening.T @ scaled
    eta = equations.predictors(problem, beta).eta
    information, rotation, _ = spectrum(equations.naive_information(problem, eta, whitened))
    directions = whitening @ rotation

    zero = np.zeros(problem.n_rows)
    empty_eta = zero + family.intercept_shift(outcome, zero, 0.0)
    empty_information = np.average(
        family.working_weights(outcome, empty_eta), weights=problem.weights
    )
    is_low = information < _LOW_INFORMATION * empty_information
    if not is_low.any():
        return over[:0]

    score = (equations.score(problem, beta)[over] / problem.scale[over]) @ directions
    largest_value = np.abs(rotation.T @ whitened).max(axis=1)
    is_unsettled = np.abs(score) * largest_value > _UNSETTLED_STEP * information
    is_infinite = is_low & (is_unsettled | (information < _NO_INFORMATION * empty_information))
    loadings = np.abs(directions[:, is_infinite]).sum(axis=1)
    return over[loadings > _MIN_LOADING * loadings.max()]


@np.errstate(all="ignore")
def diverging_columns(problem: Problem) -> Ints:
    """Return the columns that run off to infinity, in a naive fit to events that has overflowed.

    Those are the ones whose standardized coefficient gains more than 1 in each early step.
    """
    every = np.arange(problem.n_columns)
    if problem.family.events(problem.outcome) is None:
        return every[:0]
    iterates = list(islice(_naive_iterates(problem, np.zeros(len(every)), every), _PROBING_STEPS))
    if len(iterates) < _PROBING_STEPS:
        return every[:0]
    sizes = np.abs(iterates[-1].beta) * problem.scale
    return every[sizes > max(_PROBING_STEPS, _LARGE_FRACTION * sizes.max())]
