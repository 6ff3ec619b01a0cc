"""The path of any family, from the rows of the data."""

from typing import Any

import numpy as np

from .._core import Entries, find_forms, find_product, row_factors
from .._support import Floats, Ints, dot, helper, inline_helper, kernel
from .step_kernels import (
    DEVIANCE,
    DISPERSION,
    END,
    FREE,
    GOING,
    TIE,
    UNSETTLED,
    Log,
    Settings,
    largest_size,
    take_step,
    verdict,
)

# Whether the first free column is an intercept; the columns; the family's kernel data; the
# offset; weights that sum to 1; and the error's entries and multipliers.
_Rows = tuple[bool, Floats, Any, Floats, Floats, Entries, Floats]
# The free columns; the score that counts as zero for each; and an estimate of the
# inverse of their information, which the kernel improves as it goes.
Free = tuple[Ints, Floats, Floats]

_MOST_ITERATIONS = 25
_STEPS_PER_ANCHOR = 6


@helper
def _add(target: Floats, factor: float, values: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]


@helper
def _clear(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@inline_helper
def _evaluate(
    rows: _Rows, active: Ints, beta: Floats, work: Floats, correction: Floats
) -> tuple[float, float]:
    """Fill r, c and the score's correction term; return the deviance and the dispersion.

    `active` lists the free columns, then those that have ever moved.
    """
    has_intercept, _, data, _, _, entries, multipliers = rows
    q, c = work[1], work[3]
    mix = np.zeros(len(multipliers))
    find_forms(entries, active, beta, mix)
    _clear(q)
    for m in range(len(mix)):
        if mix[m] != 0.0:
            _add(q, mix[m], multipliers[m])

    shift, deviance, dispersion = row_factors(data, has_intercept, work)
    if has_intercept:
        beta[active[0]] += shift
    for m in range(len(mix)):
        mix[m] = dot(multipliers[m], c)
    find_product(entries, active, mix, beta, correction)
    return deviance, dispersion


@inline_helper
def _settle(
    rows: _Rows, free_terms: Free, active: Ints, beta: Floats, work: Floats, correction: Floats
) -> tuple[bool, float, float]:
    """Solve the free coefficients by Broyden's method; return success, and as above."""
    columns, eta, r = rows[1], work[0], work[2]
    free, zero, inverse = free_terms
    k = len(free)
    vectors = np.zeros((4, k))
    score, move, ahead, tilt = vectors[0], vectors[1], vectors[2], vectors[3]
    for iteration in range(_MOST_ITERATIONS):
        deviance, dispersion = _evaluate(rows, active, beta, work, correction)
        solved = True
        for f in range(k):
            score[f] = dot(columns[free[f]], r) + correction[free[f]]
            solved &= abs(score[f]) <= zero[f]
        if solved:
            return True, deviance, dispersion

        for f in range(k):
            ahead[f] = dot(inverse[f], score)
        gain = 1.0
        if iteration > 0:
            # The rank-one change that makes `inverse` explain the last move.
            _clear(tilt)
            length = overlap = 0.0
            for f in range(k):
                scaled = move[f] * zero[f] * zero[f]
                _add(tilt, scaled, inverse[f])
                length += scaled * move[f]
                overlap += scaled * ahead[f]
            for f in range(k):
                _add(inverse[f], ahead[f] / (length - overlap), tilt)
            gain = length / (length - overlap)
        for f in range(k):
            move[f] = gain * ahead[f]
            beta[free[f]] += move[f]
            _add(eta, move[f], columns[free[f]])
    return False, 0.0, 0.0


@helper
def _screened_scores(
    columns: Floats,
    r: Floats,
    correction: Floats,
    unit: Floats,
    reach: Floats,
    drift: float,
    tau: float,
    memory: Floats,
    nu: Floats,
) -> float:
    """Fill `nu` for each column that could pass the threshold; return the largest.

    By the Cauchy-Schwarz inequality, a column's product with r has moved by at most its
    `reach` times the distance that r has moved since the product was computed. That is at
    most its detour, from then to an anchor, plus the `drift` from the anchor to now. A column
    that cannot pass the threshold even so is skipped, which leaves the path exactly as it is.
    """
    product, detour, ceiling = memory[0], memory[1], memory[2]
    for j in range(len(nu)):
        size, doubt = abs(product[j] + correction[j]) * unit[j], reach[j] * (detour[j] + drift)
        nu[j], ceiling[j] = max(size - doubt, 0.0), size + doubt
    largest = largest_size(nu)
    _clear(nu)
    for j in range(len(nu)):
        if ceiling[j] > tau * TIE * TIE * largest:
            product[j], detour[j] = dot(columns[j], r), drift
            nu[j] = (product[j] + correction[j]) * unit[j]
            largest = max(largest, abs(nu[j]))
    return largest


@helper
def _distance(r: Floats, anchor: Floats, inverse_weights: Floats) -> float:
    total = 0.0
    for i in range(len(r)):
        total += (r[i] - anchor[i]) * (r[i] - anchor[i]) * inverse_weights[i]
    return np.sqrt(total)


@helper
def _move_anchor(anchor: Floats, r: Floats, drift: float, nu: Floats, detour: Floats) -> None:
    """Anchor at r. The columns whose `nu` was just computed need no detour to reach it."""
    for i in range(len(r)):
        anchor[i] = r[i]
    for j in range(len(nu)):
        detour[j] = 0.0 if nu[j] != 0.0 else detour[j] + drift


@kernel
def advance_on_rows(
    rows: _Rows,
    free_terms: Free,
    unit: Floats,
    reach: Floats,
    active: Ints,
    settings: Settings,
    log: Log,
    t: int,
    last_step: int,
    l1_goal: int,
) -> tuple[int, int]:
    """Take steps from step t; return the step reached and the reason for returning.

    `unit` is 1 over each column's scale, and 0 for a column that is not boosted. `reach`
    is the root mean square of each scaled column, and `active` is room for a list of them.
    """
    _, columns, _, offset, weights, _, _ = rows
    free = free_terms[0]
    tau, step, floor, zero = settings
    counts, moves, ledger, readings = log
    work = np.zeros((6, len(offset)))
    eta, r, anchor, inverse_weights = work[0], work[2], work[4], work[5]
    by_column = np.zeros((7, len(unit)))
    beta, correction, nu, listed = by_column[0], by_column[1], by_column[2], by_column[3]
    memory = by_column[4:]
    n_active, first_step = len(free), t

    for i in range(len(offset)):
        eta[i] = offset[i]
        inverse_weights[i] = 1.0 / weights[i] if weights[i] > 0.0 else 0.0
    for f in range(len(free)):
        beta[free[f]], active[f] = readings[t, FREE + f], free[f]
    for j in range(len(unit)):
        if counts[j] != 0:
            beta[j], listed[j], active[n_active] = counts[j] * step * unit[j], 1.0, j
            n_active += 1
        if beta[j] != 0.0:
            _add(eta, beta[j], columns[j])

    while True:
        solved, deviance, dispersion = _settle(
            rows, free_terms, active[:n_active], beta, work, correction
        )
        if not solved:
            return t, UNSETTLED
        for f in range(len(free)):
            readings[t, FREE + f] = beta[free[f]]
        readings[t, DEVIANCE], readings[t, DISPERSION] = deviance, dispersion
        status = verdict(log, t, floor, last_step, l1_goal)
        if status != GOING:
            return t, status

        drift = _distance(r, anchor, inverse_weights)
        largest = _screened_scores(columns, r, correction, unit, reach, drift, tau, memory, nu)
        if (t - first_step) % _STEPS_PER_ANCHOR == 0:
            _move_anchor(anchor, r, drift, nu, memory[1])
        t += 1
        take_step(log, t, nu, max(tau * TIE * largest, zero))
        for f in range(len(free)):
            readings[t, FREE + f] = beta[free[f]]
        for m in range(ledger[t - 1, END], ledger[t, END]):
            j = abs(moves[m]) - 1
            _add(eta, step * unit[j] if moves[m] > 0 else -step * unit[j], columns[j])
            beta[j] = counts[j] * step * unit[j]
            if not listed[j]:
                listed[j], active[n_active] = 1.0, j
                n_active += 1
