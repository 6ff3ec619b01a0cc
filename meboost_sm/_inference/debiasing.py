"""One Newton step from a selected fit, for every column; see docs/method.md."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import Problem, equations, error_shares, separating_columns, tempered
from .._support import Floats, Ints, Workers, fold_workers, limits, progress_bar, spans
from .direction_kernel import FOUND, SEPARATED
from .newton_step import NewtonStep
from .sandwich import compact_factor
from .support import warn_of_few_effective_rows, warn_of_few_groups

_COLUMNS_PER_BATCH = 64
# Up to this many columns, all are searched for collinearity, whichever are wanted.
_MOST_SEARCHED = 2000
_SMALL_MODEL, _FEWEST_EXEMPT, _MOST_EXEMPT = 20, 6, 300


@dataclass(frozen=True, eq=False)
class Debiased:
    """Estimates for some `columns`, whose covariance is ``factor @ factor.T``.

    Where `outcomes` is not 0 it says why there is no estimate, and the numbers are 0.
    """

    columns: Ints
    params: Floats
    factor: Floats
    outcomes: Ints


def _batches(targets: Ints, p: int) -> list[slice]:
    return spans(len(targets), p, min(_COLUMNS_PER_BATCH * p, 2**18))


def _exempt(step: NewtonStep, columns: Ints, terms: list[list[int]], workers: Workers) -> Ints:
    """Return the columns to solve without a penalty: all of a small model, or the most collinear.

    Such are a year and its product with a dummy. Their true coefficients can be huge on the
    standardized scale, where neither the pilot nor a penalized direction would reach them.
    """
    problem = step.problem
    events = problem.n_events
    if problem.n_columns <= min(_SMALL_MODEL, events / 4):
        return np.flatnonzero(problem.variance)
    room = min(_MOST_EXEMPT, max(_FEWEST_EXEMPT, min(step.n, 2 * events) / 8))
    for share in (0.2, 0.05, 1e-2, 1e-3, 1e-5):
        parts = [columns[span] for span in _batches(columns, problem.n_columns)]
        found = workers.map(partial(step.explained, share=share), parts)
        columns = np.concatenate([columns[:0], *found])
        # A sparse reference level ties all the dummies of its term together.
        whole = [term for term in terms if len(term) > 1 and np.isin(term, columns).any()]
        for candidates in (np.unique(np.concatenate([columns, *whole])), columns):
            if len(candidates) <= room:
                return candidates
    return columns[:0]


def _solved_for(columns: Ints, problem: Problem, pilot: Floats) -> tuple[Floats, Ints]:
    """Return the pilot with some columns solved, if they can be; and those that are infinite."""
    used = np.union1d(np.flatnonzero(pilot), np.union1d(columns, problem.free))
    part = problem.take_columns(used)
    kept = np.union1d(part.kept, np.searchsorted(used, columns))
    centered, start = replace(part.centered(), kept=kept), pilot[used].copy()
    if part.intercept is not None:
        start[part.intercept] = pilot[used] @ part.mean
    exact = centered.with_error_scaled(0.0)
    naive = equations.solve_free(exact, start)
    infinite = kept if naive is None else equations.separated_columns(exact, naive, exact.free)
    solved = None if len(infinite) else equations.solve_free(centered, start)
    result = pilot.copy()
    result[used] = pilot[used] if solved is None else part.uncenter(solved)
    return result, used[infinite] if naive is not None else used[:0]


def debias(
    problem: Problem,
    pilot: Floats,
    wanted: Ints,
    terms: list[list[int]],
    n_jobs: int,
    progress: bool | None,
) -> Debiased:
    """Estimate the `wanted` columns, given in rising order. `terms` groups the columns."""
    intercept, p = problem.intercept, problem.n_columns
    warn_of_few_groups(problem, 0)
    # The intercept is the level at which all columns are 0, so it needs every slope.
    needed = np.arange(p) if intercept in wanted else wanted
    limits.check_design(problem.n_rows, 3 * len(needed))
    with fold_workers(n_jobs) as workers, progress_bar(progress, "Debiasing", 1) as bar:
        problem = tempered(problem, error_shares(problem, pilot))
        separated = separating_columns(problem, np.arange(p))
        step = NewtonStep(problem, pilot, len(needed), wanted[:0])
        searched = np.arange(p) if p <= _MOST_SEARCHED else np.union1d(needed, step.support)
        exempt = _exempt(step, searched, terms, workers)
        if len(exempt):
            pilot, infinite = _solved_for(step.with_signal(exempt)[0], problem, pilot)
            separated = np.union1d(separated, infinite)
            step = NewtonStep(problem, pilot, len(needed), exempt)
        warn_of_few_effective_rows(problem, step.n)
        targets = np.union1d(needed, step.support).astype(np.int64)

        def solve(span: slice) -> tuple[Floats, ...]:
            found = step.solve(targets[span])
            bar.update((span.stop - span.start) / len(targets) * (1 - 1e-9))
            return found

        batches = workers.map(solve, _batches(targets, p))
    steps, shares, leaks, outcomes = map(np.concatenate, zip(*batches, strict=True))

    selected = np.searchsorted(targets, step.support)
    doubted = (pilot * problem.spread)[step.support]
    leaks *= np.where(outcomes[selected] == FOUND, steps[selected], doubted)
    parts = [steps[:, None], shares, leaks]
    if intercept in wanted:
        level, level_shares = step.level()
        for part, own in zip(parts, (level, level_shares[0], 0.0), strict=True):
            part[intercept] = (own - step.origin @ part) / problem.mean[intercept]
        outcomes[intercept] = FOUND

    outcomes[np.isin(targets, separated) & (targets != intercept)] = SEPARATED
    places = np.searchsorted(targets, wanted)
    found = outcomes[places] == FOUND
    unit = found / problem.spread[wanted]
    factor = compact_factor(np.hstack([shares[places], leaks[places]])) * unit[:, None]
    return Debiased(wanted, found * pilot[wanted] + unit * steps[places], factor, outcomes[places])
