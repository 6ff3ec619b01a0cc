"""The Cox model's sums over risk sets (method/cox.md, "Cox models").

Two sums do all the work. `_sum_at_risk` adds over the rows at risk at each time, and
`_sum_over_follow_up` adds over the times at which each row is at risk. As a rule each is one
running sum. Where risks lie so far apart that a running sum would lose the small ones, each is
taken on a binary tree of the times, which never subtracts.
"""

from typing import NamedTuple

import numpy as np

from ..._utilities import Floats, Ints, dot, helper, inline_helper, kernel
from .kernels import RowTotals, RowValues, exponentiate, kernel_for, take_logs

# With late entry, a time's summed risk is what subtraction leaves of a later time's. If those are
# on average this many times as large, too few digits are left for Newton's method to converge.
MAX_RISK_RATIO = 1e4
# Below this, the inverse square of a summed risk could overflow.
MIN_SUMMED_RISK = 1e-100
# A run of times is covered by at most two nodes on each level of the tree.
_MAX_COVERING_NODES = 128


class RiskSets(NamedTuple):
    """Who is at risk when. The event times are numbered from 1, stratum after stratum.

    Arrays by time have an unused place 0. Row i is at risk at the times t of its stratum with
    ``start[i] < t <= stop[i]``, and any event of its own is at the last of them. `start` is 0
    unless the row enters late, and both are 0 for a row that is in no risk set.
    """

    # By row
    weights: Floats
    status: Floats
    start: Ints
    stop: Ints
    # By time
    events: Floats  # the summed weight of its events
    tie_steps: Ints  # the number of its events by Efron's method, and 1 by Breslow's
    stratum_start: Ints  # the first time of its stratum
    has_tie_steps: bool
    has_late_entry: bool


class _Risks(NamedTuple):
    """The corrected risks exp(eta - q/2). At time t they are in units of ``exp(log_unit[t])``.

    `node_log_unit` is empty unless the sums are taken on the tree. There, node v has the children
    2v and 2v + 1, the times are the leaves, and a node's unit is the least of its times'.
    """

    eta: Floats
    q: Floats
    at_exit: Floats  # each row's risk, in the unit of its last time
    log_unit: Floats
    node_log_unit: Floats


class _Hazards(NamedTuple):
    """The baseline, by time (step 2).

    S is `at_risk`, D is `of_events`, and e is the time's events. In step k of m, with f = k/m,
    Efron's method leaves the risk L = S - f D. Breslow's method has step 0 alone. The last three
    fields are means over the steps.
    """

    at_risk: Floats
    of_events: Floats
    hazard: Floats  # e / L
    spared: Floats  # f e / L: the part of the hazard that a row with its event then does not meet
    log_risk: Floats  # log(L / (e (1 - f))): what each event adds to the loss, beside -eta


@helper
def _covering_nodes(sets: RiskSets, row: int, nodes: Ints) -> int:
    """List the nodes whose leaves are a row's times at risk, and return their number."""
    if sets.stop[row] == 0:
        return 0
    first_leaf = len(sets.events)
    low = first_leaf + max(sets.start[row] + 1, sets.stratum_start[sets.stop[row]])
    high = first_leaf + sets.stop[row] + 1
    count = 0
    while low < high:
        if low % 2 == 1:
            nodes[count] = low
            count += 1
        if high % 2 == 1:
            nodes[count] = high - 1
            count += 1
        low = (low + 1) // 2
        high = high // 2
    return count


@helper
def _risk_in_unit(risks: _Risks, row: int, log_unit: float) -> float:
    # Only a held-out row, which has no weight, can exceed the unit. It must not overflow.
    return np.exp(min(risks.eta[row] - 0.5 * risks.q[row] - log_unit, 0.0))


@helper
def _in_one_unit(sets: RiskSets, eta: Floats, q: Floats, at_exit: Floats) -> _Risks:
    """Return the risks in units of the largest."""
    largest = -np.inf
    for i in range(len(eta)):
        largest = max(largest, eta[i] - 0.5 * q[i] if sets.weights[i] > 0.0 else -np.inf)
    for i in range(len(eta)):
        at_exit[i] = min(eta[i] - 0.5 * q[i] - largest, 0.0)
    exponentiate(at_exit)
    return _Risks(eta, q, at_exit, np.full(len(sets.events), largest), np.empty(0))


@helper
def _in_units_by_time(sets: RiskSets, risks: _Risks) -> _Risks:
    """Return the risks in units of the largest in each risk set. Overwrites `risks`."""
    first_leaf = len(sets.events)
    tree = np.full(2 * first_leaf, -np.inf)
    nodes = np.empty(_MAX_COVERING_NODES, np.int64)
    for i in range(len(risks.eta)):
        if sets.weights[i] > 0.0:
            for k in range(_covering_nodes(sets, i, nodes)):
                tree[nodes[k]] = max(tree[nodes[k]], risks.eta[i] - 0.5 * risks.q[i])
    for node in range(2, 2 * first_leaf):
        tree[node] = max(tree[node], tree[node // 2])
    tree[first_leaf] = 0.0  # the unused time 0
    for node in range(first_leaf - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])
    for t in range(first_leaf):
        risks.log_unit[t] = tree[first_leaf + t]
    for i in range(len(risks.eta)):
        risks.at_exit[i] = _risk_in_unit(risks, i, risks.log_unit[sets.stop[i]])
    return _Risks(risks.eta, risks.q, risks.at_exit, risks.log_unit, tree)


@helper
def _sum_at_risk_on_tree(sets: RiskSets, risks: _Risks, values: Floats, at_risk: Floats) -> None:
    log_unit = risks.node_log_unit
    sums = np.zeros(len(log_unit))
    nodes = np.empty(_MAX_COVERING_NODES, np.int64)
    for i in range(len(values)):
        for k in range(_covering_nodes(sets, i, nodes)):
            sums[nodes[k]] += values[i] * _risk_in_unit(risks, i, log_unit[nodes[k]])
    for node in range(2, len(sums)):
        sums[node] += sums[node // 2] * np.exp(log_unit[node // 2] - log_unit[node])
    for t in range(len(at_risk)):
        at_risk[t] = sums[len(at_risk) + t]


@helper
def _sum_over_follow_up_on_tree(
    sets: RiskSets, risks: _Risks, hazard: Floats, totals: Floats
) -> None:
    log_unit = risks.node_log_unit
    sums = np.zeros(len(log_unit))
    nodes = np.empty(_MAX_COVERING_NODES, np.int64)
    for t in range(1, len(hazard)):
        sums[len(hazard) + t] = hazard[t]
    for node in range(len(sums) - 1, 1, -1):
        sums[node // 2] += sums[node] * np.exp(log_unit[node // 2] - log_unit[node])
    for i in range(len(totals)):
        totals[i] = 0.0
        for k in range(_covering_nodes(sets, i, nodes)):
            totals[i] += sums[nodes[k]] * _risk_in_unit(risks, i, log_unit[nodes[k]])


@helper
def _sum_at_risk(
    sets: RiskSets, risks: _Risks, values: Floats, at_risk: Floats, of_events: Floats
) -> None:
    """Write each time's sum of risk times `values`, over the rows at risk and over its events."""
    start, stop = sets.start, sets.stop
    risk = risks.at_exit
    for t in range(len(at_risk)):
        at_risk[t] = 0.0
    for t in range(len(of_events)):
        of_events[t] = 0.0
    if sets.has_tie_steps:
        for i in range(len(values)):
            of_events[stop[i]] += sets.status[i] * risk[i] * values[i]
    if len(risks.node_log_unit):
        _sum_at_risk_on_tree(sets, risks, values, at_risk)
        return
    # Going back in time, a row joins the sum at its exit and leaves it at its entry.
    for i in range(len(values)):
        at_risk[stop[i]] += risk[i] * values[i]
    if sets.has_late_entry:
        for i in range(len(values)):
            at_risk[start[i]] -= risk[i] * values[i]
    running = 0.0
    for t in range(len(at_risk) - 1, 0, -1):
        running += at_risk[t]
        at_risk[t] = running
        if t == sets.stratum_start[t]:
            running = 0.0


@helper
def _sum_over_follow_up(
    sets: RiskSets, risks: _Risks, hazard: Floats, spared: Floats, totals: Floats
) -> None:
    """Write each row's risk times the sum of `hazard` over its times: the c of step 3.

    A row with an event has `spared` at its last time taken from that sum.
    """
    start, stop = sets.start, sets.stop
    risk = risks.at_exit
    if len(risks.node_log_unit):
        _sum_over_follow_up_on_tree(sets, risks, hazard, totals)
    else:
        cumulative = np.empty(len(hazard))
        cumulative[0] = running = 0.0
        for t in range(1, len(hazard)):
            running = hazard[t] if t == sets.stratum_start[t] else running + hazard[t]
            cumulative[t] = running
        for i in range(len(totals)):
            totals[i] = risk[i] * (cumulative[stop[i]] - cumulative[start[i]])
    if sets.has_tie_steps:
        for i in range(len(totals)):
            totals[i] -= sets.status[i] * risk[i] * spared[stop[i]]


@helper
def _loses_digits(sets: RiskSets, at_risk: Floats) -> bool:
    """Say whether running sums in one unit have lost the smaller of the summed risks."""
    summed_ratios = 0.0
    largest_later = 0.0
    for t in range(len(at_risk) - 1, 0, -1):
        if at_risk[t] < MIN_SUMMED_RISK:
            return True
        largest_later = max(largest_later, at_risk[t])
        summed_ratios += largest_later / at_risk[t]
        if t == sets.stratum_start[t]:
            largest_later = 0.0
    return sets.has_late_entry and summed_ratios > MAX_RISK_RATIO * len(at_risk)


@helper
def _fill_hazards(sets: RiskSets, hazards: _Hazards) -> None:
    """Write the hazard of each time from its summed risks."""
    at_risk, of_events, hazard, spared, log_risk = hazards
    events = sets.events
    hazard[0] = spared[0] = log_risk[0] = 0.0
    if not sets.has_tie_steps:
        for t in range(1, len(events)):
            hazard[t] = events[t] / at_risk[t]
            log_risk[t] = at_risk[t] / events[t]
        take_logs(log_risk[1:])
        return
    for t in range(1, len(events)):
        steps = sets.tie_steps[t]
        hazard[t] = spared[t] = log_risk[t] = 0.0
        for k in range(steps):
            gone = k / steps
            risk_left = at_risk[t] - gone * of_events[t]
            hazard[t] += events[t] / (steps * risk_left)
            spared[t] += gone * events[t] / (steps * risk_left)
            log_risk[t] += np.log(risk_left / (events[t] * (1.0 - gone))) / steps


@inline_helper
def _solve_baseline(sets: RiskSets, eta: Floats, q: Floats) -> tuple[_Risks, _Hazards]:
    """Return the rows' risks, and the baseline hazard by Breslow's or Efron's formula."""
    by_time = np.empty((5, len(sets.events)))
    hazards = _Hazards(by_time[0], by_time[1], by_time[2], by_time[3], by_time[4])
    risks = _in_one_unit(sets, eta, q, np.empty(len(eta)))
    _sum_at_risk(sets, risks, sets.weights, hazards.at_risk, hazards.of_events)
    if _loses_digits(sets, hazards.at_risk):
        risks = _in_units_by_time(sets, risks)
        _sum_at_risk(sets, risks, sets.weights, hazards.at_risk, hazards.of_events)
    _fill_hazards(sets, hazards)
    return risks, hazards


@kernel_for(RiskSets)
def _cox(data: RiskSets, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write the weighted c and r = status - c (step 3), and return the deviance."""
    eta, q, r, c = rows
    risks, hazards = _solve_baseline(data, eta, q)
    _sum_over_follow_up(data, risks, hazards.hazard, hazards.spared, c)
    loss = dot(data.events, hazards.log_risk) + dot(data.events, risks.log_unit)
    for i in range(len(eta)):
        observed = data.weights[i] * data.status[i]
        c[i] *= data.weights[i]
        r[i] = observed - c[i]
        loss -= observed * eta[i]
    return RowTotals(intercept_shift=0.0, deviance=2.0 * loss, dispersion=1.0)


@kernel
def find_expected_events(
    sets: RiskSets, eta: Floats, q: Floats, expected: Floats, deviance: Floats
) -> None:
    """Write each row's expected number of events and its deviance. Arrays are models x rows."""
    for k in range(len(eta)):
        risks, hazards = _solve_baseline(sets, eta[k], q[k])
        _sum_over_follow_up(sets, risks, hazards.hazard, hazards.spared, expected[k])
        for i in range(eta.shape[1]):
            t = sets.stop[i]
            event_loss = hazards.log_risk[t] + risks.log_unit[t] - eta[k, i] - 1.0
            deviance[k, i] = 2.0 * (expected[k, i] + sets.status[i] * event_loss)


class RiskSetWeights(NamedTuple):
    """What means within risk sets need of the baseline. One record serves any number of columns.

    The fields after `expected` are by time. Each is a mean over the steps of the time's tie, in
    which f = k/m of the events have gone and L is the risk left. Without ties, f is 0 and the
    last three are empty.
    """

    risks: _Risks
    expected: Floats  # each row's c
    inverse: Floats  # 1 / L
    inverse_square: Floats  # 1 / L²
    gone_inverse: Floats  # f / L
    gone_inverse_square: Floats  # f / L²
    gone_square: Floats  # f² / L²


@kernel
def weigh_risk_sets(sets: RiskSets, eta: Floats, q: Floats) -> RiskSetWeights:
    """Solve the baseline (step 2), and return what `center_at_risk` needs of it."""
    risks, hazards = _solve_baseline(sets, eta, q)
    n_times = len(sets.events)
    n_tied = n_times if sets.has_tie_steps else 0
    weights = RiskSetWeights(
        risks=risks,
        expected=np.empty(len(eta)),
        inverse=np.zeros(n_times),
        inverse_square=np.zeros(n_times),
        gone_inverse=np.zeros(n_tied),
        gone_inverse_square=np.zeros(n_tied),
        gone_square=np.zeros(n_tied),
    )
    _sum_over_follow_up(sets, risks, hazards.hazard, hazards.spared, weights.expected)
    for t in range(1, n_times):
        steps = sets.tie_steps[t]
        for k in range(steps):
            gone = k / steps
            inverse = 1.0 / (hazards.at_risk[t] - gone * hazards.of_events[t])
            weights.inverse[t] += inverse / steps
            weights.inverse_square[t] += inverse**2 / steps
            if k > 0:
                weights.gone_inverse[t] += gone * inverse / steps
                weights.gone_inverse_square[t] += gone * inverse**2 / steps
                weights.gone_square[t] += (gone * inverse) ** 2 / steps
    return weights


@kernel
def center_at_risk(
    sets: RiskSets, weights: RiskSetWeights, values: Floats, centered: Floats, means: Floats
) -> None:
    """Compare `values`, which are columns x rows, with the other rows at risk (step 4).

    For values z, `centered` gets z - z̄. That z̄ is the average of the risk sets' means z̄(t) over
    the row's follow-up, weighted by hazard. The z̄(t) are weighted by risk, and go to `means`, as
    columns x times, unless that is empty. A row that is in no risk set gets 0.
    """
    events = sets.events
    expected = weights.expected
    n_tied = len(weights.gone_inverse)
    by_row = np.empty(len(expected))
    # The sums of risk times z, over each time's rows at risk and over its events.
    at_risk = np.empty(len(events))
    of_events = np.empty(n_tied)
    # The `hazard` and `spared` of `_Hazards`, each times z̄(t).
    hazard_mean = np.empty(len(events))
    spared_mean = np.empty(n_tied)

    for j in range(len(values)):
        for i in range(len(by_row)):
            by_row[i] = sets.weights[i] * values[j, i]
        _sum_at_risk(sets, weights.risks, by_row, at_risk, of_events)
        if len(means):
            for t in range(len(events)):
                means[j, t] = at_risk[t] * weights.inverse[t]
            for t in range(n_tied):
                means[j, t] -= of_events[t] * weights.gone_inverse[t]

        for t in range(len(events)):
            hazard_mean[t] = events[t] * at_risk[t] * weights.inverse_square[t]
        for t in range(n_tied):
            hazard_mean[t] -= events[t] * of_events[t] * weights.gone_inverse_square[t]
            spared_mean[t] = events[t] * at_risk[t] * weights.gone_inverse_square[t]
            spared_mean[t] -= events[t] * of_events[t] * weights.gone_square[t]
        # This gives each row's c times its z̄.
        _sum_over_follow_up(sets, weights.risks, hazard_mean, spared_mean, by_row)
        for i in range(len(by_row)):
            difference = values[j, i] - by_row[i] / expected[i]
            centered[j, i] = difference if expected[i] > MIN_SUMMED_RISK else 0.0


@kernel
def find_log_hazards(sets: RiskSets, eta: Floats, q: Floats, log_hazard: Floats) -> None:
    """Write the log of each time's hazard, for a row whose linear predictor is 0."""
    risks, hazards = _solve_baseline(sets, eta, q)
    for t in range(1, len(log_hazard)):
        log_hazard[t] = np.log(hazards.hazard[t]) - risks.log_unit[t]
