"""A comparator's path, and cross-validation along it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._boosting import Sample, find_pace
from .._core import Problem
from .._data import Rows
from .._selection import (
    Blocks,
    Candidates,
    Curves,
    HeldOut,
    Scorer,
    Scores,
    SearchOptions,
    choose,
    make_scorer,
)
from .._support import Floats, Ints, checks, ignoring, limits, progress_bar, serial_blas, warn
from ..exceptions import ConvergenceWarning, PathEndWarning
from .solvers import SOLVERS, Solver

_N_PENALTIES, _RANGE = 100, 1e3
# Cross-validation stops once this many penalties have passed without a better loss, or
# the loss is this many times the empty model's.
_PATIENCE, _HOPELESS = 20, 1.5
_PATH_TOLERANCE, _FINAL_TOLERANCE = 1e-5, 1e-13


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
    """A path with its chosen row. `unconverged` counts the solves that fell short."""

    path: PenaltyPath
    chosen: int
    curves: Curves | None
    held_out: HeldOut | None
    unconverged: int
    at_end: bool = False


@contextmanager
def _quiet_solver() -> Iterator[None]:
    """Hide scikit-learn's own warning; the caller gives one that names the remedy."""
    with ignoring("Objective did not converge"), serial_blas, np.errstate(all="ignore"):
        yield


def _grid(solver: Solver, method: str, problem: Problem, standardize: bool) -> Floats:
    if method == "corrected_lasso":
        step = find_pace(problem, None, standardize).default_step
        return np.concatenate(
            [[0.0], np.geomspace(10 * step, 10 * _RANGE * step, _N_PENALTIES - 1)]
        )
    return solver.largest_alpha() * np.geomspace(1, 1 / _RANGE, _N_PENALTIES)


def _whole_path(
    solver: Solver, sample: Sample, method: str, penalties: Floats, chosen: int, standardize: bool
) -> PenaltyPath:
    points = np.array(list(solver.path(penalties)))
    if len(solver.penalized):
        solver.tolerance *= _FINAL_TOLERANCE / _PATH_TOLERANCE
        failures = len(solver.unconverged)
        points[chosen] = solver.solve(float(penalties[chosen]), points[chosen])
        del solver.unconverged[failures:]  # the polish goes beyond what is promised
    unit = np.zeros(sample.problem.n_columns)
    unit[solver.penalized] = solver.unit
    return PenaltyPath(method, penalties, sample.to_params(points), unit, standardize)


def _fit_at(problem: Problem, method: str, penalty: float, standardize: bool) -> Regularized:
    """Follow the path as far as a given penalty."""
    with _quiet_solver():
        sample = Sample(problem)
        solver = SOLVERS[method](sample, None, standardize, _PATH_TOLERANCE)
        grid = _grid(solver, method, problem, standardize)
        before = grid < penalty if method == "corrected_lasso" else grid > penalty
        penalties = np.append(grid[before], penalty)
        path = _whole_path(solver, sample, method, penalties, len(penalties) - 1, standardize)
    return Regularized(path, len(penalties) - 1, None, None, len(solver.unconverged))


def _score_folds(
    solvers: list[Solver], scorer: Scorer, penalties: Floats, rule: str, bar: Any
) -> tuple[Scores, Floats]:
    """Score the folds' paths together, until the loss is well past its least."""
    parts: list[Scores] = []
    points, losses = [], []
    for solutions in zip(*(solver.path(penalties) for solver in solvers), strict=True):
        scores = scorer.score(np.array(solutions)[:, None], False)
        loss = scorer.blocks.mean(getattr(scores, rule))[0]
        # A negative corrected deviance is impossible, so the loss is no guide from there on.
        if parts and not 0 <= loss < np.inf:
            break
        parts.append(scores)
        points.append(solutions)
        losses.append(loss)
        bar.update()
        if len(losses) - np.argmin(losses) > _PATIENCE or loss > _HOPELESS * losses[0]:
            break
    return Scores.join(parts), np.array(points)


def _cross_validate(
    problem: Problem, folds: Ints, method: str, options: SearchOptions
) -> Regularized:
    """Choose the penalty: by observed loss for the naive Lasso, else by corrected loss."""
    one_se, standardize, progress = options.one_se, options.standardize, options.progress
    rule = "observed" if method == "lasso" else "corrected"
    if method == "lasso":
        problem = problem.with_error_scaled(0.0)
    with _quiet_solver(), progress_bar(progress, "Cross-validating", _N_PENALTIES) as bar:
        blocks = Blocks.of(problem, folds)
        sample = Sample(problem, blocks.order, blocks.bounds)
        sample.hold_matrix()
        whole, *solvers = (
            SOLVERS[method](sample, fold, standardize, _PATH_TOLERANCE)
            for fold in (None, *range(len(sample.folds)))
        )
        penalties = _grid(whole, method, problem, standardize)
        scorer = make_scorer(sample, blocks, np.array([solver.start for solver in solvers]))
        scores, points = _score_folds(solvers, scorer, penalties, rule, bar)
        count = len(scores.factor)
        candidates = Candidates(np.zeros(count, dtype=int), np.arange(count), scores, blocks)
        chosen = choose(candidates, rule, one_se).candidate
        path = _whole_path(whole, sample, method, penalties[:count], chosen, standardize)

    sums = getattr(scores, rule)
    columns = {
        "radius" if method == "corrected_lasso" else "alpha": penalties[:count],
        rule: blocks.mean(sums),
        f"{rule}_se": blocks.standard_error(sums),
    }
    losses = columns[rule]
    still_falling = chosen == count - 1 > 0 and losses[-2] - losses[-1] > 1e-4 * abs(losses[0])
    return Regularized(
        path,
        chosen,
        Curves(rule, one_se, len(solvers), columns, chosen),
        HeldOut(folds, sample.to_params(points[chosen])),
        sum(len(solver.unconverged) for solver in (whole, *solvers)),
        bool(still_falling),
    )


def regularize(
    problem: Problem,
    rows: Rows,
    method: str,
    given: dict[str, float | None],
    options: SearchOptions,
) -> Regularized:
    """Fit a comparator at the alpha or radius that is `given`, or else cross-validate it."""
    if problem.family.has_baseline:
        raise ValueError(
            f"fit_regularized is not supported for the {problem.family.name} family. Use fit(); "
            "with delta=0 and tau=1 it is close to the Lasso."
        )
    if checks.choice(method, "method", tuple(SOLVERS)) != "lasso":
        if not problem.family.is_linear:
            raise ValueError(
                f"method={method!r} is not supported for the {problem.family.name} family; it is "
                "Gaussian only. Use fit(), or method='lasso', which ignores the error."
            )
        limits.check_square(problem.n_columns, method)
    name, other = ("radius", "alpha") if method == "corrected_lasso" else ("alpha", "radius")
    if given[other] is not None:
        raise ValueError(f"method={method!r} takes {name}, not {other}.")
    if given[name] is None:
        found = _cross_validate(problem, options.folds(problem, rows), method, options)
    else:
        found = _fit_at(
            problem, method, checks.number(given[name], name, ends=True), options.standardize
        )
    if found.unconverged:
        warn(
            f"The {method} solver stopped short of its tolerance in {found.unconverged} of its "
            "solves, so the estimate is approximate. Use a stronger penalty, or drop nearly "
            "collinear columns.",
            ConvergenceWarning,
        )
    if found.at_end:
        warn(
            f"The loss of the {method} was still falling at the weakest usable penalty, so the "
            "choice is unreliable. Check that the stated error is not too large, or give the "
            "penalty.",
            PathEndWarning,
        )
    return found


def path_to_norm(problem: Problem, method: str, l1_norm: float) -> Floats:
    """Return the unstandardized path, as far as its first point beyond an L1 norm."""
    with _quiet_solver():
        sample, points = Sample(problem), []
        solver = SOLVERS[method](sample, None, False, _PATH_TOLERANCE)
        for point in solver.path(_grid(solver, method, problem, False)):
            points.append(point)
            if solver.l1_norm(point) > l1_norm:
                break
    return sample.to_params(np.array(points))
