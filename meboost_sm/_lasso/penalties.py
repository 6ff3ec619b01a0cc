"""A comparator's path, and cross-validation along it (method/selection.md, "Comparators")."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._boosting import Sample
from .._data import Rows
from .._score import Problem
from .._selection import (
    Blocks,
    Candidates,
    Copies,
    Curves,
    HeldOut,
    Scorer,
    Scores,
    SearchOptions,
    choose,
    make_scorer,
)
from .._utilities import Floats, Ints, ignoring, limits, progress_bar, require, serial_blas, warn
from ..exceptions import ConvergenceWarning, PathEndWarning
from .solvers import N_PENALTIES, SOLVERS, Solver

# Weak penalties are slow to solve. So cross-validation stops once this many have passed without a
# lower deviance, or the deviance is this many times the empty model's.
_PATIENCE = 20
_MAX_DEVIANCE_RATIO = 1.5
# A deviance that falls by this fraction of the empty model's at the last penalty has not leveled.
_STILL_FALLING = 1e-4


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """Row k of `params` solves `method` at ``penalties[k]``.

    `unit` is 1 over the scale of each penalized column, and 0 for the others.
    """

    method: str
    penalties: Floats
    params: Floats
    unit: Floats
    standardize: bool


@dataclass(frozen=True)
class Regularized:
    """A path with its chosen row, and what cross-validation saw if it made the choice.

    `n_unconverged` counts the solves that fell short of their tolerance.
    """

    path: PenaltyPath
    chosen: int
    n_unconverged: int
    curves: Curves | None = None
    held_out: HeldOut | None = None


class _ScoredPaths(NamedTuple):
    """The scores at each penalty, and the solutions as penalties x folds x columns."""

    scores: Scores
    solutions: Floats


def regularize(
    problem: Problem,
    rows: Rows,
    method: str,
    given: dict[str, float | None],
    options: SearchOptions,
) -> Regularized:
    """Fit a comparator at the alpha or radius that is `given`, or else cross-validate it."""
    problem.family.check_regularized(require.choice(method, "method", tuple(SOLVERS)))
    if method != "lasso":
        limits.check_square(problem.n_columns, method)
    name = SOLVERS[method].penalty_name
    for other, value in given.items():
        if other != name and value is not None:
            raise ValueError(f"method={method!r} takes {name}, not {other}.")

    if given[name] is None:
        fit = _cross_validate(problem, options.folds(problem, rows), method, options)
    else:
        penalty = require.number(given[name], name, ends=True)
        fit = _fit_at(problem, method, penalty, options.standardize)
    _warn_of_doubts(fit, method)
    return fit


def path_to_norm(problem: Problem, method: str, l1_norm: float) -> Floats:
    """Return the unstandardized path, as far as its first point beyond an L1 norm."""
    solutions = []
    with _quiet_solver():
        solver = SOLVERS[method](Sample(problem), None, standardize=False)
        for solution in solver.path(solver.penalties()):
            solutions.append(solution)
            if solver.l1_norm(solution) > l1_norm:
                break
    return solver.sample.to_params(np.array(solutions))


@contextmanager
def _quiet_solver() -> Iterator[None]:
    """Hide scikit-learn's own warning; `_warn_of_doubts` gives one that names the remedy."""
    with ignoring("Objective did not converge"), serial_blas, np.errstate(all="ignore"):
        yield


def _whole_path(solver: Solver, method: str, penalties: Floats, chosen: int) -> PenaltyPath:
    """Return the path on all rows, with its chosen point solved to full accuracy."""
    solutions = np.array(list(solver.path(penalties)))
    solutions[chosen] = solver.polish(float(penalties[chosen]), solutions[chosen])
    inverse_scales = np.zeros(solver.problem.n_columns)
    inverse_scales[solver.penalized] = solver.inverse_scale
    params = solver.sample.to_params(solutions)
    return PenaltyPath(method, penalties, params, inverse_scales, solver.standardize)


def _fit_at(problem: Problem, method: str, penalty: float, standardize: bool) -> Regularized:
    """Follow the path as far as a given penalty."""
    with _quiet_solver():
        solver = SOLVERS[method](Sample(problem), None, standardize)
        penalties = solver.penalties_up_to(penalty)
        last = len(penalties) - 1
        path = _whole_path(solver, method, penalties, last)
    return Regularized(path, last, solver.n_unconverged)


def _score_folds(
    solvers: list[Solver], scorer: Scorer, penalties: Floats, bar: Any
) -> _ScoredPaths:
    """Score the folds' paths together, until the held-out deviance is well past its least."""
    scores = []
    solutions = []
    deviances: list[float] = []
    for by_fold in zip(*(solver.path(penalties) for solver in solvers), strict=True):
        scored = scorer.score(np.array(by_fold)[:, None], rescaled=False)
        deviance = scorer.blocks.mean(getattr(scored, solvers[0].rule))[0]
        # A negative corrected deviance is impossible, so it is no guide from there on.
        if deviances and not 0 <= deviance < np.inf:
            break
        scores.append(scored)
        solutions.append(by_fold)
        deviances.append(deviance)
        bar.update()
        since_best = len(deviances) - np.argmin(deviances)
        if since_best > _PATIENCE or deviance > _MAX_DEVIANCE_RATIO * deviances[0]:
            break
    return _ScoredPaths(Scores.join(scores), np.array(solutions))


def _cross_validate(
    problem: Problem, folds: Ints, method: str, options: SearchOptions
) -> Regularized:
    """Choose the penalty with the least held-out deviance of the method's own kind."""
    comparator = SOLVERS[method]
    rule = comparator.rule
    copies = Copies.of(problem)
    problem = copies.write_out(problem)
    if rule == "observed":
        problem = problem.with_error_scaled(0.0)
    with _quiet_solver(), progress_bar(options.progress, "Cross-validating", N_PENALTIES) as bar:
        blocks = Blocks.of(problem, folds)
        sample = Sample(problem, blocks.order, blocks.bounds)
        sample.cache_columns()
        whole = comparator(sample, None, options.standardize)
        solvers = [comparator(sample, k, options.standardize) for k in range(len(sample.folds))]
        scorer = make_scorer(sample, blocks, np.array([solver.empty_model for solver in solvers]))
        penalties = whole.penalties()
        scored = _score_folds(solvers, scorer, penalties, bar)

        count = len(scored.solutions)
        candidates = Candidates(np.zeros(count, dtype=int), np.arange(count), scored.scores, blocks)
        chosen = choose(candidates, rule, options.one_se).candidate
        path = _whole_path(whole, method, penalties[:count], chosen)

    sums = getattr(scored.scores, rule)
    columns = {
        comparator.penalty_name: path.penalties,
        rule: blocks.mean(sums),
        f"{rule}_se": blocks.standard_error(sums),
    }
    return Regularized(
        path=path,
        chosen=chosen,
        n_unconverged=sum(solver.n_unconverged for solver in (whole, *solvers)),
        curves=Curves(rule, options.one_se, len(solvers), columns, chosen),
        held_out=HeldOut(copies.first(folds), sample.to_params(scored.solutions[chosen])),
    )


def _is_still_falling(curves: Curves) -> bool:
    """Say whether the last penalty was chosen, with the deviance not yet level."""
    deviances = curves.columns[curves.rule]
    is_last = curves.chosen == len(deviances) - 1 > 0
    return is_last and deviances[-2] - deviances[-1] > _STILL_FALLING * abs(deviances[0])


def _warn_of_doubts(fit: Regularized, method: str) -> None:
    if fit.n_unconverged:
        warn(
            f"The {method} solver stopped short of its tolerance in {fit.n_unconverged} of its "
            "fits, so the estimate is approximate. Use a stronger penalty, or drop nearly "
            "collinear columns.",
            ConvergenceWarning,
        )
    if fit.curves is not None and _is_still_falling(fit.curves):
        warn(
            f"The held-out deviance of the {method} was still falling at the weakest usable "
            "penalty, so the choice is unreliable. Check that the stated error is not too large, "
            f"or give {SOLVERS[method].penalty_name} yourself.",
            PathEndWarning,
        )
