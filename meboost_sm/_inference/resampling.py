"""Cross-validated fits, repeated on subsamples (`stability`) or at other errors (`sensitivity`)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._score import Family, Outcome, Problem
from .._selection import SearchOptions, Selection, cross_validate, random_subsample
from .._utilities import Floats, Ints, describing, limits, repeat, warn
from ..exceptions import DataWarning, EstimationError

# If more than this fraction of the subsamples fail, the others no longer represent the data.
_MAX_FAILED_FRACTION = 0.5


@dataclass(frozen=True, eq=False)
class Subsamples:
    """The estimates as subsamples x columns, the fraction of rows in each, and the rule used."""

    params: Floats
    fraction: float
    rule: str


class _Losses(NamedTuple):
    """The mean ordinary deviance and squared error of some predictions."""

    deviance: float
    squared_error: float


class _OneFit(NamedTuple):
    """What is kept of each `Selection`, with its held-out losses if those were asked for."""

    tau: float
    params: Floats
    is_at_path_end: bool
    capped_columns: tuple[int, ...]
    losses: _Losses = _Losses(np.nan, np.nan)

    @classmethod
    def of(cls, selection: Selection) -> "_OneFit":
        is_at_path_end = selection.cut_short is not None
        return cls(selection.trace.tau, selection.params, is_at_path_end, selection.capped_columns)


class RepeatedFits(NamedTuple):
    """Several fits, with the multiple of the stated error that each assumed if those differ."""

    fits: list[_OneFit]
    scales: Floats | None = None

    @property
    def params(self) -> Floats:
        """The estimates, as fits x columns."""
        return np.array([fit.params for fit in self.fits])


def fit_subsamples(
    problem: Problem, options: SearchOptions, count: int, fraction: float
) -> RepeatedFits:
    """Fit `count` random subsamples, each a `fraction` of the rows or of whole groups."""
    options.need_fold_count("stability")
    problem.check_risk_sets()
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
    return RepeatedFits(fits)


def _fit_subsample(
    problem: Problem, options: SearchOptions, fraction: float
) -> _OneFit | EstimationError:
    """Draw one subsample and fit it. A refusal is returned, so that the other fits go on."""
    try:
        part = random_subsample(problem, fraction, options.rng)
        with describing(f"a subsample of {part.n_rows:,} rows"):
            selection = cross_validate(part, options.folds(part), options)
    except EstimationError as error:
        return error
    return _OneFit.of(selection)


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

    @classmethod
    def of(cls, repeated: RepeatedFits, by_tau: bool, n_folds: int, rule: str) -> "Refits":
        """Gather what `fit_scales` found."""
        assert repeated.scales is not None
        return cls(
            scales=repeated.scales,
            taus=np.array([fit.tau for fit in repeated.fits]),
            by_tau=by_tau,
            params=repeated.params,
            deviance=np.array([fit.losses.deviance for fit in repeated.fits]),
            squared_error=np.array([fit.losses.squared_error for fit in repeated.fits]),
            n_folds=n_folds,
            rule=rule,
        )


def fit_scales(
    problems: list[Problem],
    folds: Ints,
    options: SearchOptions,
    scales: tuple[float, ...],
    by_tau: bool,
) -> RepeatedFits:
    """Fit each problem, whose error is the stated one times its scale; at each tau if `by_tau`."""
    problems[int(np.argmax(scales))].check_risk_sets()
    variants = [options.alone(taus=(tau,)) for tau in options.taus] if by_tau else [options.alone()]
    tasks = [(problem, folds, variant) for problem in problems for variant in variants]
    fits = repeat(_refit, tasks, options.n_jobs, options.progress, "Refitting")
    return RepeatedFits(fits, np.repeat(scales, len(variants)))


def _refit(problem: Problem, folds: Ints, options: SearchOptions) -> _OneFit:
    """Cross-validate one problem, and score its held-out predictions."""
    selection = cross_validate(problem, folds, options)
    family = problem.family
    # Without an intercept, the folds' scores are comparable only once their means are made equal.
    like = selection.params if family.has_baseline else None
    eta = selection.held_out.linear_scores(problem, like) + problem.offset
    return _OneFit.of(selection)._replace(losses=_mean_losses(family, problem.outcome, eta))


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
