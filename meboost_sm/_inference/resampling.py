"""Cross-validated fits, repeated on subsamples (`stability`) or at other errors (`sensitivity`)."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._score import Family, Outcome, Problem, check_risk_sets, warn_of_excess_error
from .._selection import SearchOptions, cross_validate, random_subsample
from .._utilities import Floats, Ints, describing, limits, listing, repeat, warn
from ..exceptions import DataWarning, ErrorStatementWarning, EstimationError, PathEndWarning

# If more than this fraction of the subsamples fail, the others no longer represent the data.
_MAX_FAILED_FRACTION = 0.5
# Among many subsamples a test fails now and then by chance, so a warning needs this fraction.
_MIN_WARNED_FRACTION = 0.1


@dataclass(frozen=True, eq=False)
class Subsamples:
    """The estimates as subsamples x columns, the fraction of rows in each, and the rule used."""

    params: Floats
    fraction: float
    rule: str


class _SubsampleFit(NamedTuple):
    """What is kept of a `Selection` on one subsample."""

    params: Floats
    is_at_path_end: bool
    capped_columns: tuple[int, ...]


def fit_subsamples(
    problem: Problem, names: list[str], options: SearchOptions, count: int, fraction: float
) -> Subsamples:
    """Fit `count` random subsamples, each a `fraction` of the rows or of whole groups."""
    options.need_fold_count("stability")
    check_risk_sets(problem, corrects=True)
    limits.check_size(
        count * problem.n_columns, limits.MAX_CELLS, "coefficients", "Lower n_resamples."
    )
    seeds = options.rng.integers(2**63, size=count).tolist()
    tasks = [(problem, options.alone(rng=np.random.default_rng(seed)), fraction) for seed in seeds]
    attempts = repeat(_fit_subsample, tasks, options.n_jobs, options.progress, "Resampling")
    fits = [fit for fit in attempts if not isinstance(fit, EstimationError)]
    failures = [fit for fit in attempts if isinstance(fit, EstimationError)]

    if failures:
        message = (
            f"{len(failures)} of {count} subsamples have no estimate and are left out; a "
            f"larger fraction may help. In the first of them: {failures[0]}"
        )
        if len(failures) > _MAX_FAILED_FRACTION * count:
            raise EstimationError(message)
        warn(message, DataWarning)
    n_at_path_end = sum(fit.is_at_path_end for fit in fits)
    if n_at_path_end:
        warn(
            f"In {n_at_path_end} of {count} subsamples the choice falls on the path's last "
            "step. Raise n_steps if you gave it; otherwise check the stated error.",
            PathEndWarning,
        )
    times_capped = Counter(j for fit in fits for j in fit.capped_columns)
    often = [j for j, times in times_capped.items() if times / len(fits) >= _MIN_WARNED_FRACTION]
    warn_of_excess_error(sorted(often), names)
    return Subsamples(np.array([fit.params for fit in fits]), fraction, options.select)


def _fit_subsample(
    problem: Problem, options: SearchOptions, fraction: float
) -> _SubsampleFit | EstimationError:
    """Draw one subsample and fit it. A refusal is returned, so that the other fits go on."""
    try:
        part = random_subsample(problem, fraction, options.rng)
        with describing(f"a subsample of {part.n_rows:,} rows"):
            selection = cross_validate(part, options.folds(part), options)
    except EstimationError as error:
        return error
    return _SubsampleFit(
        selection.params, selection.cut_short is not None, selection.capped_columns
    )


@dataclass(frozen=True, eq=False)
class Refits:
    """The fits of a sensitivity analysis. Each array has one entry, or one row, for each fit.

    Attributes
    ----------
    scales, taus
        The multiple of the stated error that the fit assumed, and its threshold tau.
    by_tau
        Whether each tau was fitted apart. Otherwise cross-validation chose it.
    params
        The estimates.
    deviance, squared_error
        The mean held-out losses, at the covariates as measured.
    n_folds, rule
        The number of folds, and the rule that chose each model.
    test_deviance, test_squared_error, n_test_rows
        The same losses on test rows, if any were given, and the number of those rows.
    """

    scales: Floats
    taus: Floats
    by_tau: bool
    params: Floats
    deviance: Floats
    squared_error: Floats
    n_folds: int
    rule: str
    test_deviance: Floats | None = None
    test_squared_error: Floats | None = None
    n_test_rows: int | None = None


class _Refit(NamedTuple):
    """What is kept of a `Selection` at one scale of the error."""

    tau: float
    params: Floats
    deviance: float
    squared_error: float
    is_at_path_end: bool
    capped_columns: tuple[int, ...]


def fit_scales(
    problems: list[Problem],
    names: list[str],
    folds: Ints,
    options: SearchOptions,
    scales: tuple[float, ...],
    by_tau: bool,
) -> Refits:
    """Fit each problem, whose error is the stated one times its scale; at each tau if `by_tau`."""
    check_risk_sets(problems[int(np.argmax(scales))], corrects=True)
    for problem, scale in zip(problems, scales, strict=True):
        if scale > 1:
            _warn_of_impossible_scale(problem, names, scale)

    variants = [options.alone(taus=(tau,)) for tau in options.taus] if by_tau else [options.alone()]
    tasks = [(problem, folds, variant) for problem in problems for variant in variants]
    fits = repeat(_refit, tasks, options.n_jobs, options.progress, "Refitting")
    scale_of_fit = np.repeat(scales, len(variants))

    at_path_end = np.unique(scale_of_fit[[fit.is_at_path_end for fit in fits]])
    if len(at_path_end):
        warn(
            f"At scale {listing(at_path_end)} the choice falls on the path's last step. Raise "
            "n_steps if you gave it; otherwise the error is too large there.",
            PathEndWarning,
        )
    with_cap = np.unique(scale_of_fit[[bool(fit.capped_columns) for fit in fits]])
    capped_columns = sorted({j for fit in fits for j in fit.capped_columns})
    warn_of_excess_error(capped_columns, names, f"At scale {listing(with_cap)}: ")

    return Refits(
        scales=scale_of_fit,
        taus=np.array([fit.tau for fit in fits]),
        by_tau=by_tau,
        params=np.array([fit.params for fit in fits]),
        deviance=np.array([fit.deviance for fit in fits]),
        squared_error=np.array([fit.squared_error for fit in fits]),
        n_folds=int(folds.max()) + 1,
        rule=options.select,
    )


def _warn_of_impossible_scale(problem: Problem, names: list[str], scale: float) -> None:
    """Warn where the scaled error is as large as a column's whole variance."""
    error_variance = problem.error.mean_variance(problem.weights)
    impossible = np.flatnonzero((error_variance > 0) & (error_variance >= problem.variance))
    if len(impossible):
        warn(
            f"At scale {scale:g} the error variance of {listing(names[j] for j in impossible)} "
            "reaches the observed variance, which leaves nothing for the true values. Disregard "
            "that fit, or lower scales.",
            ErrorStatementWarning,
        )


def _refit(problem: Problem, folds: Ints, options: SearchOptions) -> _Refit:
    """Cross-validate one problem, and score its held-out predictions."""
    selection = cross_validate(problem, folds, options)
    family = problem.family
    # Without an intercept, the folds' scores are comparable only once their means are made equal.
    like = selection.params if family.has_baseline else None
    eta = selection.held_out.linear_scores(problem, like) + problem.offset
    losses = _mean_losses(family, problem.outcome, eta)
    return _Refit(
        tau=selection.trace.tau,
        params=selection.params,
        deviance=losses.deviance,
        squared_error=losses.squared_error,
        is_at_path_end=selection.cut_short is not None,
        capped_columns=selection.capped_columns,
    )


class _Losses(NamedTuple):
    """The mean ordinary deviance and squared error of some predictions."""

    deviance: float
    squared_error: float


@np.errstate(all="ignore")
def _mean_losses(family: Family, outcome: Outcome, eta: Floats) -> _Losses:
    observed, fitted = family.observed_and_fitted(outcome, eta)
    return _Losses(
        deviance=np.average(family.deviance(outcome, eta, 0.0), weights=outcome.weights),
        squared_error=np.average((observed - fitted) ** 2, weights=outcome.weights),
    )


def with_test_losses(
    refits: Refits, family: Family, columns: Floats, offset: Floats, outcome: Outcome
) -> Refits:
    """Score every fit on some test rows."""
    losses = [_mean_losses(family, outcome, params @ columns + offset) for params in refits.params]
    return replace(
        refits,
        test_deviance=np.array([loss.deviance for loss in losses]),
        test_squared_error=np.array([loss.squared_error for loss in losses]),
        n_test_rows=len(offset),
    )
