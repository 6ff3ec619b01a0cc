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
_NEWTON_STEPS = 15
# Under a log link, the mean at a node is at most exp(this) times that at the row's expected
# columns. Otherwise a node that is all but impossible, such as a denominator near 0, swamps all.
_MAX_LOG_RATIO = 4.0


class Link(NamedTuple):
    """The `mean` at a linear predictor, its derivative `slope` given that mean, and its `inverse`.

    `level` turns a problem's linear predictor into the argument of `mean`.
    """

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    level: Callable[[Problem, Floats], Floats]


def _inside(probability: Floats) -> Floats:
    return np.clip(probability, _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)


def _bounded_exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, _MAX_LOG_RATIO))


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

    events = np.asarray(problem.family.events(problem.outcome))
    observed_risk = np.clip(stratum_mean(events), *_RISK_RANGE)
    relative_hazard = np.exp(eta - stratum_mean(eta))
    # Newton's method for the cumulative hazard that gives the observed risk. It rises to its root.
    hazard = np.zeros(len(eta))
    for _ in range(_NEWTON_STEPS):
        survival = np.exp(-hazard)
        shortfall = observed_risk - stratum_mean(1 - survival)
        hazard += relative_hazard * shortfall / stratum_mean(relative_hazard * survival)
    risk = -np.expm1(-hazard)
    at_events = stratum_mean(risk - hazard * np.exp(-hazard))
    at_middle = stratum_mean(risk * hazard / 2)
    return np.asarray(np.log(hazard * at_events / at_middle))


_LINKS = {
    # Under a log link the rest of the predictor is a factor of the mean, and cancels.
    "log": Link(_bounded_exp, lambda mean: mean, np.log, lambda problem, eta: np.zeros_like(eta)),
    "logit": Link(
        lambda eta: (1 + np.tanh(eta / 2)) / 2,
        lambda mean: _inside(mean * (1 - mean)),
        lambda mean: logit(_inside(mean)),
        lambda problem, eta: eta,
    ),
}
# Under proportional hazards, the risk over a fixed follow-up has the complementary log-log link.
_RISK = Link(
    lambda eta: -np.expm1(-np.exp(eta)),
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
