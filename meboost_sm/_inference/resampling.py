"""Repeated cross-validated fits, spread by joblib."""

from dataclasses import dataclass, replace

import numpy as np

from .._archive import stored
from .._messages import warn
from .._parallel import repeat
from .._problem import Problem
from .._selection.folds import check_folds, random_folds, random_part
from .._selection.search import SearchOptions, cross_validate
from .._typing import Floats, Ints
from ..exceptions import DataWarning, EstimationError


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
) -> tuple[Floats, bool] | EstimationError:
    rng = np.random.default_rng(seed)
    try:
        part = part_problem(problem, random_part(problem, fraction, rng))
        folds = random_folds(part, n_folds, rng)
        check_folds(part, folds)
        found = cross_validate(part, folds, options, n_jobs=1, progress=False)
    except EstimationError as error:
        return error
    return found.params, found.cut_short is not None


@stored("Subsamples")
@dataclass(frozen=True, eq=False)
class Subsamples:
    """The estimate on each subsample, one to a row."""

    params: Floats
    fraction: float
    rule: str


def fit_subsamples(
    problem: Problem,
    options: SearchOptions,
    n_folds: int,
    fraction: float,
    seeds: Ints,
    n_jobs: int,
    progress: bool | None,
) -> tuple[Subsamples, int]:
    """Fit a random share of the rows, or of whole groups, for each seed.

    Also returns how many choices fell at the end of a path.
    """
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
    params, cut_short = map(np.array, zip(*found, strict=True))
    return Subsamples(params, fraction, options.select), int(cut_short.sum())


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
) -> tuple[float, Floats, float, float, bool]:
    found = cross_validate(problem, folds, options, n_jobs=1, progress=False)
    eta = found.held_out.linear_scores(problem) + problem.offset
    y, family = problem.response, problem.family
    with np.errstate(all="ignore"):
        deviance = np.average(family.deviance(y, eta, 0.0), weights=problem.weights)
        squared_error = np.average((y - family.mean(eta)) ** 2, weights=problem.weights)
    return found.trace.tau, found.params, deviance, squared_error, found.cut_short is not None


def fit_scales(
    problems: list[Problem],
    folds: Ints,
    options: SearchOptions,
    scales: tuple[float, ...],
    by_tau: bool,
    n_jobs: int,
    progress: bool | None,
) -> tuple[Refits, list[float]]:
    """Fit the problem that goes with each scale of the error, at each tau if `by_tau`.

    Also returns the scales whose choice fell at the end of a path.
    """
    variants = [replace(options, taus=(tau,)) for tau in options.taus] if by_tau else [options]
    tasks = [(problem, folds, variant) for problem in problems for variant in variants]
    fits = repeat(_fit_scaled, tasks, n_jobs=n_jobs, progress=progress, label="Refitting")
    taus, params, deviance, squared_error, cut_short = map(np.array, zip(*fits, strict=True))
    each_scale = np.repeat(scales, len(variants))
    n_folds = int(folds.max()) + 1
    refits = Refits(
        each_scale, taus, by_tau, params, deviance, squared_error, n_folds, options.select
    )
    return refits, sorted(set(each_scale[cut_short].tolist()))
