"""Sums over risk sets, in one pass over the rows and one over the event times."""

from typing import NamedTuple

import numpy as np

from ..._support import Bools, Floats, Ints, dot, helper, kernel
from .kernels import exponentiate, kernel_for, take_logs


class CoxData(NamedTuple):
    """Row i is at risk at the event times numbered from ``start[i]`` up to ``stop[i]``.

    An event falls on the last of them. For each time, `deaths` is the weight of its events,
    `splits` the number of parts into which their tie is broken, and `last` says that it ends
    its stratum. `is_split` says whether any tie is broken.
    """

    weights: Floats
    status: Floats
    start: Ints
    stop: Ints
    deaths: Floats
    splits: Ints
    last: Bools
    is_split: bool


@helper
def _at_risk(data: CoxData, values: Floats, total: Floats, dying: Floats) -> None:
    """Write each time's weighted sum of `values` over the rows at risk, and over its events.

    Arrays by time have a spare first place, so that time t is at t + 1.
    """
    weights, status, start, stop, _, _, last, is_split = data
    for t in range(len(last) + 1):
        total[t] = dying[t] = 0.0
    for i in range(len(values)):
        part = weights[i] * values[i] * (stop[i] > start[i])
        total[stop[i]] += part
        if is_split:
            dying[stop[i]] += status[i] * part
        # A stratum's sums start afresh, which keeps the rounding of one out of the next.
        if start[i] > 0 and not last[start[i] - 1]:
            total[start[i]] -= part
    for t in range(len(last) - 1, 0, -1):
        if not last[t - 1]:
            total[t] += total[t + 1]


@helper
def _hazards(data: CoxData, eta: Floats, q: Floats, risk: Floats, by_time: Floats) -> float:
    """Write the rows' relative risks, and five rows by time; return the log of the risks' unit.

    The rows are the cumulative hazard, the part of a time's hazard that its own events are
    spared, the log of the risk for each event, and the summed risks of `_at_risk`.
    """
    weights, _, _, _, deaths, splits, _, is_split = data
    top = -np.inf
    for i in range(len(eta)):
        top = max(top, eta[i] - 0.5 * q[i] if weights[i] > 0.0 else -np.inf)
    for i in range(len(eta)):
        risk[i] = min(eta[i] - 0.5 * q[i] - top, 0.0)
    exponentiate(risk)
    cumulative, spared, logs, total, dying = (
        by_time[0],
        by_time[1],
        by_time[2],
        by_time[3],
        by_time[4],
    )
    _at_risk(data, risk, total, dying)
    cumulative[0] = spared[0] = logs[0] = 0.0
    if not is_split:
        for t in range(len(deaths)):
            logs[t + 1] = total[t + 1] / deaths[t]
            cumulative[t + 1] = 1.0 / logs[t + 1]
        take_logs(logs[1:])
        for t in range(len(deaths)):
            cumulative[t + 1] += cumulative[t]
        return top
    for t in range(1, len(deaths) + 1):
        share, hazard, less, log = 1.0 / splits[t - 1], 0.0, 0.0, 0.0
        for k in range(splits[t - 1]):
            left = total[t] - k * share * dying[t]
            hazard += 1.0 / left
            less += k * share / left
            log += np.log(left / (deaths[t - 1] * (1.0 - k * share)))
        cumulative[t] = cumulative[t - 1] + deaths[t - 1] * share * hazard
        spared[t], logs[t] = deaths[t - 1] * share * less, share * log
    return top


@helper
def _expose(data: CoxData, cumulative: Floats, spared: Floats, factors: Floats) -> None:
    """Multiply each row's factor by the hazard that it has met."""
    _, status, start, stop, _, _, _, is_split = data
    for i in range(len(factors)):
        met = cumulative[stop[i]] - cumulative[start[i]]
        factors[i] *= met - status[i] * spared[stop[i]] if is_split else met


@kernel_for(CoxData)
def _cox(data: CoxData, has_intercept: bool, work: Floats) -> tuple[float, float, float]:
    eta, q, r, c = work[0], work[1], work[2], work[3]
    by_time = np.empty((5, len(data.deaths) + 1))
    top, loss = _hazards(data, eta, q, c, by_time), 0.0
    _expose(data, by_time[0], by_time[1], c)
    weights, status = data.weights, data.status
    for i in range(len(eta)):
        c[i] *= weights[i]
        events = weights[i] * status[i]
        r[i] = events - c[i]
        loss += events * (top - eta[i])
    return 0.0, 2.0 * (loss + dot(data.deaths, by_time[2, 1:])), 1.0


@kernel
def expect_events(data: CoxData, eta: Floats, q: Floats, counts: Floats, deviances: Floats) -> None:
    """For each row of `eta`, write every subject's expected events and share of the deviance."""
    by_time = np.empty((5, len(data.deaths) + 1))
    for k in range(len(eta)):
        c, top = counts[k], _hazards(data, eta[k], q[k], counts[k], by_time)
        _expose(data, by_time[0], by_time[1], c)
        for i in range(len(c)):
            surprise = by_time[2, data.stop[i]] + top - eta[k, i] - 1.0
            deviances[k, i] = 2.0 * (c[i] + data.status[i] * surprise)


@kernel
def average_peers(
    data: CoxData, eta: Floats, q: Floats, values: Floats, while_at_risk: Floats, at_exit: Floats
) -> None:
    """Write the means of each row of `values` over risk sets, weighted by risk.

    `while_at_risk` averages them over a subject's times, weighted by hazard, and `at_exit` holds
    that of its last time.
    """
    deaths, splits = data.deaths, data.splits
    by_time, sums = np.empty((5, len(deaths) + 1)), np.zeros((5, len(deaths) + 1))
    risk, product, exposure = np.empty(len(eta)), np.empty(len(eta)), np.ones(len(eta))
    _hazards(data, eta, q, risk, by_time)
    _expose(data, by_time[0], by_time[1], exposure)
    cumulative, spared, means, total, dying = sums[0], sums[1], sums[2], sums[3], sums[4]
    for j in range(len(values)):
        for i in range(len(eta)):
            product[i] = risk[i] * values[j, i]
        _at_risk(data, product, total, dying)
        for t in range(1, len(deaths) + 1):
            share, hazard, less, mean = 1.0 / splits[t - 1], 0.0, 0.0, 0.0
            for k in range(splits[t - 1]):
                left = by_time[3, t] - k * share * by_time[4, t]
                own = (total[t] - k * share * dying[t]) / left
                hazard, less, mean = hazard + own / left, less + k * share * own / left, mean + own
            cumulative[t] = cumulative[t - 1] + deaths[t - 1] * share * hazard
            spared[t], means[t] = deaths[t - 1] * share * less, share * mean
        for i in range(len(eta)):
            product[i] = 1.0
        _expose(data, cumulative, spared, product)
        for i in range(len(eta)):
            while_at_risk[j, i] = product[i] / exposure[i] if exposure[i] > 0.0 else values[j, i]
            at_exit[j, i] = means[data.stop[i]]


@kernel
def accumulate_hazard(data: CoxData, eta: Floats, q: Floats, by_time: Floats) -> float:
    """Write the rows of `_hazards`, and return the log of the risk to which they refer."""
    return _hazards(data, eta, q, np.empty(len(eta)), by_time)
