"""Hazards when deconvolved terms leave a row's true risk uncertain.

See method/cox.md, "Survival curves".

A deconvolved row stands for a distribution of true linear predictors. Its high-risk part has the
event first, so the hazard of those who survive falls with time even if the true hazards are
proportional. The follow-up is cut into periods, in each of which a row has the mean risk of
the part of its distribution that has survived so far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import logsumexp

from .._score import Baseline, Cox, Problem, equations
from .._utilities import Bools, Floats

# With this many periods of equal events, a row's risk changes by about a percent within one.
_N_PERIODS = 20


class Period(NamedTuple):
    """Some event times, marked as `RiskSets` numbers them, and each row's `eta` during them.

    `log_hazards` is the baseline's at every time, and is final up to the end of the period.
    """

    times: Bools
    eta: Floats
    log_hazards: Floats


class _TwoPoints(NamedTuple):
    """For each row, two linear predictors and the logs of their probabilities, as 2 x rows."""

    eta: Floats
    log_probabilities: Floats

    @classmethod
    def with_moments(cls, mean: Floats, variance: Floats, third: Floats) -> "_TwoPoints":
        """Return the distribution with three given moments. It is exact for two categories."""
        is_known = variance <= np.finfo(float).eps
        variance = np.where(is_known, 1.0, variance)
        # The two deviations from the mean are the roots of d² - (third / variance) d - variance.
        middle = third / (2 * variance)
        farther = middle + np.copysign(np.sqrt(middle**2 + variance), middle)
        deviations = np.array([farther, -variance / farther])
        probabilities = np.abs(deviations[::-1]) / np.abs(deviations).sum(axis=0)
        return cls(mean + deviations * ~is_known, np.log(probabilities))

    def among_survivors(self, log_cumulative: Floats) -> Floats:
        """Return the log of the mean risk of those who survive a cumulative baseline hazard."""
        # Beyond exp(50) nobody survives, and the difference of two such hazards would overflow.
        hazards = np.exp(np.minimum(log_cumulative + self.eta, 50.0))
        log_surviving = self.log_probabilities - (hazards - hazards.min(axis=0))
        return logsumexp(log_surviving + self.eta, axis=0) - logsumexp(log_surviving, axis=0)


def periods(problem: Problem, q: Floats, moments: Floats) -> Iterator[Period]:
    """Yield the periods in order, given three moments of each row's true linear predictor."""
    family = cast(Cox, problem.family)
    outcome = problem.outcome
    sets = family.kernel_data(outcome)
    predictors = _TwoPoints.with_moments(*moments)

    # Each stratum's times are cut into periods of their own. The unused time 0 is in none.
    rank = np.arange(len(sets.events)) - sets.stratum_start
    n_times = np.bincount(sets.stratum_start)[sets.stratum_start]
    period_of_time = rank * _N_PERIODS // n_times
    period_of_time[0] = -1

    eta = predictors.among_survivors(np.full(problem.n_rows, -np.inf))
    log_hazards = family.log_hazards(outcome, eta, q)
    for number in np.unique(period_of_time[1:]):
        times = period_of_time == number
        # Up to the middle of the period, by its hazards as the last period's risks gave them.
        so_far = np.where(period_of_time < number, log_hazards, -np.inf)
        so_far[times] = log_hazards[times] - np.log(2)
        eta = predictors.among_survivors(_since_entry(problem, so_far))
        renewed = family.log_hazards(outcome, eta, q)
        log_hazards = np.where(period_of_time < number, log_hazards, renewed)
        yield Period(times, eta, log_hazards)


def _since_entry(problem: Problem, log_hazards: Floats) -> Floats:
    """Return the log of the sum of its stratum's hazards after each row's entry.

    The sum runs past the row's exit, so that a row's risk does not depend on its outcome.
    """
    sets = cast(Cox, problem.family).kernel_data(problem.outcome)
    by_stratum = np.split(log_hazards, np.unique(sets.stratum_start)[1:])
    from_each_time = np.concatenate([np.logaddexp.accumulate(x[::-1])[::-1] for x in by_stratum])
    return from_each_time[np.where(sets.start > 0, sets.start + 1, sets.stratum_start[sets.stop])]


def scores_among_survivors(
    problem: Problem, beta: Floats, moments: Floats, time_weights: Sequence[Floats | float]
) -> Floats:
    """Return the summed score with each period's risks, once for each weighting of the times."""
    family = cast(Cox, problem.family)
    scores = np.zeros((len(time_weights), len(beta)))
    q = problem.error.predictor_variance(beta)
    for period in periods(problem, q, moments):
        during = replace(problem, offset=period.eta - beta @ problem.columns)
        for k, weights in enumerate(time_weights):
            weighted = replace(during, family=family.weighted_by_time(weights * period.times))
            scores[k] += equations.score(weighted, beta)
    return scores


def log_hazards_of(problem: Problem, beta: Floats, moments: Floats | None) -> Floats:
    """Return the log of the baseline hazard at each event time, numbered as in `RiskSets`."""
    eta, q = equations.predictors(problem, beta)
    if moments is None:
        return cast(Cox, problem.family).log_hazards(problem.outcome, eta, q)
    for period in periods(problem, q, moments):
        log_hazards = period.log_hazards
    return log_hazards


def baseline_of(problem: Problem, beta: Floats, moments: Floats | None) -> Baseline:
    """Return the baseline hazard at true covariates. `moments` is None if none is deconvolved."""
    family = cast(Cox, problem.family)
    return family.accumulated(problem.outcome, log_hazards_of(problem, beta, moments))
