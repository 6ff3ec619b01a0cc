"""The mean response averaged over the true values (method/curves.md, "Deconvolved terms", step 5).

Unless the link is the identity, the mean at the expected columns is not the expected mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from .._score import Problem
from .._utilities import Floats

# Keeps a probability that has rounded to 0 or 1 inside the domain of its link.
_SMALLEST_PROBABILITY = 1e-12
# A stratum in which nobody or everybody has the event is taken to have one of these risks.
_RISK_RANGE = (1e-3, 0.99)
# Beyond these logs of a cumulative hazard, the risk is as good as 0 or 1.
_LOG_HAZARD_RANGE = (-25.0, 3.0)
_HALVINGS = 40
# A row of higher log cumulative hazard has its event early, so its follow-up ends here. A risk that
# had rounded to 1 could not be averaged.
_HIGHEST_LEVEL = 1.5
# Under a log link, the mean at a node is at most exp(this) times that at the row's expected
# columns. Otherwise a node that is all but impossible, such as a denominator near 0, swamps all.
_MAX_LOG_RATIO = 4.0


class Link(NamedTuple):
    """The `mean` at a linear predictor, its derivative `slope` given that mean, and its `inverse`.

    `level` turns a problem's linear predictor into the argument of `mean`. If that
    `is_relative`, it is 0, and a mean is compared with that at the row's expected columns.
    """

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    level: Callable[[Problem, Floats], Floats]
    is_relative: bool = False


def _inside(probability: Floats) -> Floats:
    return np.clip(probability, _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)


def _bounded_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, _MAX_LOG_RATIO))


def _bounded_hazard(log_hazard: Floats) -> Floats:
    return np.exp(np.clip(log_hazard, *_LOG_HAZARD_RANGE))


def _level_of_risk(problem: Problem, eta: Floats) -> Floats:
    """Return each row's log cumulative hazard over the follow-up that is averaged over.

    The Cox score is taken at the events, and by then the riskier true values have been thinned out.
    An average over a follow-up thins them as at its middle. So the follow-up is that whose middle,
    in cumulative hazard, is where the stratum's events fall on average.
    """
    labels = np.asarray(problem.family.baseline_strata(problem.outcome))
    _, strata = np.unique(labels, return_inverse=True)
    totals = np.bincount(strata, problem.weights)

    def stratum_mean(values: Floats) -> Floats:
        return np.asarray((np.bincount(strata, values * problem.weights) / totals)[strata])

    # Bisection for the baseline that gives each stratum its observed risk.
    events = np.asarray(problem.family.events(problem.outcome))
    observed_risk = np.clip(stratum_mean(events), *_RISK_RANGE)
    log_hazard = eta - stratum_mean(eta)
    step = np.ptp(eta) + np.ptp(_LOG_HAZARD_RANGE)
    for _ in range(_HALVINGS):
        risk = -np.expm1(-_bounded_hazard(log_hazard))
        step /= 2
        log_hazard += step * np.sign(observed_risk - stratum_mean(risk))
    # Unbounded, one row far out in a tail would decide where the middle is.
    hazard = _bounded_hazard(log_hazard)
    risk = -np.expm1(-hazard)
    at_events = stratum_mean(risk - hazard * np.exp(-hazard))
    at_middle = stratum_mean(risk * hazard / 2)
    return np.asarray(np.minimum(log_hazard + np.log(at_events / at_middle), _HIGHEST_LEVEL))


def _no_level(problem: Problem, eta: Floats) -> Floats:
    return np.zeros_like(eta)


IDENTITY = Link(np.asarray, np.ones_like, np.asarray, _no_level, is_relative=True)
_LINKS = {
    # Under a log link the rest of the predictor is a factor of the mean, and cancels.
    "log": Link(_bounded_exp, lambda mean: mean, np.log, _no_level, is_relative=True),
    "logit": Link(
        lambda eta: (1 + np.tanh(eta / 2)) / 2,
        lambda mean: _inside(mean * (1 - mean)),
        lambda mean: logit(_inside(mean)),
        lambda problem, eta: eta,
    ),
}
# Under proportional hazards, the risk over a fixed follow-up has the complementary log-log link.
_RISK = Link(
    lambda eta: -np.expm1(-_bounded_hazard(eta)),
    lambda mean: _inside((mean - 1) * np.log1p(-_inside(mean))),
    lambda mean: np.log(-np.log1p(-_inside(mean))),
    _level_of_risk,
)


def link_of(problem: Problem) -> Link | None:
    """Return the link over which to average, or None where that is needless or undefined."""
    return _RISK if problem.family.has_baseline else _LINKS.get(problem.family.link_name)


class Averaged(NamedTuple):
    """For some rows, the averaged mean as a linear predictor, and how that responds to change."""

    change: Floats  # the link of the averaged mean, less the predictor at the expected columns
    deviations: Floats  # parts x rows: the derivative of that link by each part's coefficient
    mean_slope: Floats  # the slope of the mean, averaged over the true values
    slope_at_mean: Floats  # its slope at the averaged mean, which is no less
    eta_at_nodes: Floats  # nodes x rows


def average(
    link: Link,
    eta: Floats,
    coefficients: Floats,
    deviations: Floats,
    posterior: Floats,
    grid_weight: Floats,
) -> Averaged:
    """Average the mean over the nodes, and over the measurement for rows with little error.

    `eta` is the linear predictor at the expected columns. `deviations` holds, as parts x nodes x
    rows, each part of a column at a node less its value at the measurement.
    """
    on_nodes = posterior * grid_weight
    on_measurement = 1 - grid_weight
    effects = np.tensordot(coefficients, deviations, 1)
    eta_at_measurement = eta - (on_nodes * effects).sum(axis=0)
    eta_at_nodes = eta_at_measurement + effects

    mean_at_nodes = link.mean(eta_at_nodes)
    mean_at_measurement = link.mean(eta_at_measurement)
    mean = (on_nodes * mean_at_nodes).sum(axis=0) + on_measurement * mean_at_measurement
    averaged_eta = link.inverse(mean)

    slopes = on_nodes * link.slope(mean_at_nodes)
    total_slope = slopes.sum(axis=0) + on_measurement * link.slope(mean_at_measurement)
    return Averaged(
        change=averaged_eta - eta,
        deviations=np.einsum("jki,ki->ji", deviations, slopes) / total_slope,
        mean_slope=total_slope,
        slope_at_mean=link.slope(mean),
        eta_at_nodes=eta_at_nodes,
    )
