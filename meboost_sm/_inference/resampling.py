"""Repeated cross-validated fits, spread by joblib."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .._core import Problem, check_risk_sets, warn_of_crowding
from .._selection import SearchOptions, cross_validate, random_part
from .._support import Floats, Ints, describing, limits, listing, repeat, warn
from ..exceptions import DataWarning, ErrorStatementWarning, EstimationError, PathEndWarning


def _fit_subsample(
    problem: Problem, options: SearchOptions, fraction: float
) -> tuple[Floats, bool, tuple[int, ...]] | EstimationError:
    try:
        part = problem.take_rows(random_part(problem, fraction, options.rng))
        with describing(f"a subsample of {part.n_rows:,} rows"):
            found = cross_validate(part, options.folds(part), options)
    except EstimationError as error:
        return error
    return found.params, found.cut_short is not None, found.crowded


@dataclass(frozen=True, eq=False)
class Subsamples:
    """The estimate on each subsample, one to a row."""

    params: Floats
    fraction: float
    rule: str


def fit_subsamples(
    problem: Problem, names: list[str], options: SearchOptions, count: int, fraction: float
) -> Subsamples:
    """Fit `count` random shares of the rows, or of whole groups."""
    options.need_fold_count("stability")
    check_risk_sets(problem, corrects=True)
    limits.check_size(
        count * problem.n_columns, limits.MAX_CELLS, "coefficients", "Lower n_resamples."
    )
    generators = map(np.random.default_rng, options.rng.integers(2**63, size=count).tolist())
    tasks = [(problem, options.alone(rng=rng), fraction) for rng in generators]
    fits = repeat(_fit_subsample, tasks, options.n_jobs, options.progress, "Resampling")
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
    found = cross_validate(problem, folds, options)
    family = problem.family
    # With no intercept, the folds' scores are comparable only once their means are.
    like = found.params if family.has_baseline else None
    eta = found.held_out.linear_scores(problem, like) + problem.offset
    with np.errstate(all="ignore"):
        deviance = np.average(family.deviance(problem.outcome, eta, 0.0), weights=problem.weights)
        squared_error = np.average(
            np.subtract(*family.observed_and_fitted(problem.outcome, eta)) ** 2,
            weights=problem.weights,
        )
    cut_short = found.cut_short is not None
    return found.trace.tau, found.params, deviance, squared_error, cut_short, found.crowded


def _scaled(problem: Problem, names: list[str], scale: float) -> Problem:
    error = scale * problem.error.mean_variance(problem.weights)
    excess = np.flatnonzero((error > 0) & (error >= problem.variance))
    if len(excess) and scale > 1:
        warn(
            f"At scale {scale:g} the error variance of {listing(names[j] for j in excess)} reaches "
            "the observed variance, which leaves nothing for the true values. Disregard that fit, "
            "or lower scales.",
            ErrorStatementWarning,
        )
    return problem.with_error_scaled(scale)


def fit_scales(
    problem: Problem,
    names: list[str],
    folds: Ints,
    options: SearchOptions,
    scales: tuple[float, ...],
    by_tau: bool,
) -> Refits:
    """Fit with the error times each scale, and at each tau if `by_tau`."""
    if not problem.error.values.any():
        raise ValueError("No term has stated error, so there is nothing to scale. State some.")
    check_risk_sets(problem, corrects=True)
    variants = [options.alone(taus=(tau,)) for tau in options.taus] if by_tau else [options.alone()]
    problems = [_scaled(problem, names, scale) for scale in scales]
    tasks = [(scaled, folds, variant) for scaled in problems for variant in variants]
    fits = repeat(_fit_scaled, tasks, options.n_jobs, options.progress, "Refitting")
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
