"""Repeated cross-validated fits, spread by joblib."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .._archive import stored
from .._messages import describing, listing, warn
from .._parallel import repeat
from .._problem import Problem
from .._selection.folds import check_folds, random_folds, random_part
from .._selection.search import SearchOptions, cross_validate
from .._selection.tails import warn_of_crowding
from .._typing import Floats, Ints
from ..exceptions import DataWarning, EstimationError, PathEndWarning


def part_problem(problem: Problem, rows: Ints) -> Problem:
    """Return the problem on a random part of its rows, if that part can be fitted."""
    if len(rows) < 2 or np.ptp(problem.response[rows]) == 0:
        raise EstimationError(
            f"A random part of the data has {len(rows)} rows, in which the response does not "
            "vary. Change fraction, or use more data."
        )
    return problem.take_rows(rows)


def _fit_subsample(
    problem: Problem, options: SearchOptions, n_folds: int, fraction: float, seed: int
) -> tuple[Floats, bool, tuple[int, ...]] | EstimationError:
    rng = np.random.default_rng(seed)
    try:
        part = part_problem(problem, random_part(problem, fraction, rng))
        with describing(f"a subsample of {part.n_rows:,} rows"):
            folds = random_folds(part, n_folds, rng)
        check_folds(part, folds)
        found = cross_validate(part, folds, options, n_jobs=1, progress=False)
    except EstimationError as error:
        return error
    return found.params, found.cut_short is not None, found.crowded


@stored("Subsamples")
@dataclass(frozen=True, eq=False)
class Subsamples:
    """The estimate on each subsample, one to a row."""

    params: Floats
    fraction: float
    rule: str


def fit_subsamples(
    problem: Problem,
    names: list[str],
    options: SearchOptions,
    n_folds: int,
    fraction: float,
    seeds: Ints,
    n_jobs: int,
    progress: bool | None,
) -> Subsamples:
    """Fit a random share of the rows, or of whole groups, for each seed."""
    tasks = [(problem, options, n_folds, fraction, int(seed)) for seed in seeds]
    fits = repeat(_fit_subsample, tasks, n_jobs=n_jobs, progress=progress, label="Resampling")
    failures = [fit for fit in fits if isinstance(fit, EstimationError)]
    if failures:
        message = (
            f"{len(failures)} of {len(fits)} subsamples have no estimate and are left out; a "
            f"larger fraction may help. In the first of them: {failures[0]}"
        )
        if 2 * len(failures) > len(fits):
            raise EstimationError(message)
        warn(message, DataWarning)
    found = [fit for fit in fits if not isinstance(fit, EstimationError)]
    params, cut_short, crowded = zip(*found, strict=True)
    if any(cut_short):
        warn(
            f"In {sum(cut_short)} of {len(fits)} subsamples the choice falls on the path's last "
            "step. Raise n_steps if you gave it; otherwise check the stated error.",
            PathEndWarning,
        )
    often = [j for j, count in Counter(chain(*crowded)).items() if 10 * count >= len(found)]
    warn_of_crowding(sorted(often), names)
    return Subsamples(np.array(params), fraction, options.select)


@stored("Refits")
@dataclass(frozen=True, eq=False)
class Refits:
    """One fit to a row: its scale of the error, its tau, and its held-out losses."""

    scales: Floats
    taus: Floats
    by_tau: bool
    params: Floats
    deviance: Floats
    squared_error: Floats
    n_folds: int
    rule: str


def _fit_scaled(
    problem: Problem, folds: Ints, options: SearchOptions
) -> tuple[float, Floats, float, float, bool, tuple[int, ...]]:
    found = cross_validate(problem, folds, options, n_jobs=1, progress=False)
    eta = found.held_out.linear_scores(problem) + problem.offset
    y, family = problem.response, problem.family
    with np.errstate(all="ignore"):
        deviance = np.average(family.deviance(y, eta, 0.0), weights=problem.weights)
        squared_error = np.average((y - family.mean(eta)) ** 2, weights=problem.weights)
    cut_short = found.cut_short is not None
    return found.trace.tau, found.params, deviance, squared_error, cut_short, found.crowded


def fit_scales(
    problems: list[Problem],
    names: list[str],
    folds: Ints,
    options: SearchOptions,
    scales: tuple[float, ...],
    by_tau: bool,
    n_jobs: int,
    progress: bool | None,
) -> Refits:
    """Fit the problem that goes with each scale of the error, at each tau if `by_tau`."""
    variants = [replace(options, taus=(tau,)) for tau in options.taus] if by_tau else [options]
    tasks = [(problem, folds, variant) for problem in problems for variant in variants]
    fits = repeat(_fit_scaled, tasks, n_jobs=n_jobs, progress=progress, label="Refitting")
    *columns, crowded = zip(*fits, strict=True)
    taus, params, deviance, squared_error, cut_short = map(np.array, columns)
    each_scale = np.repeat(scales, len(variants))
    if cut_short.any():
        warn(
            f"At scale {listing(np.unique(each_scale[cut_short]))} the choice falls on the path's "
            "last step. Raise n_steps if you gave it; otherwise the error is too large there.",
            PathEndWarning,
        )
    where = listing(np.unique(each_scale[[bool(found) for found in crowded]]))
    warn_of_crowding(sorted(set(chain(*crowded))), names, f"At scale {where}: ")
    n_folds = int(folds.max()) + 1
    return Refits(
        each_scale, taus, by_tau, params, deviance, squared_error, n_folds, options.select
    )
