"""The path of any family, from the rows of the data."""

import numpy as np

from .._compile import helper, inline_helper, kernel
from .._covariance_kernels import Entries, find_forms, find_product
from .._families.kernels import (
    GAMMA,
    binomial_factors,
    gamma_dispersion,
    least_squares_factors,
    log_link_factors,
)
from .._typing import Floats, Ints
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

# Whether the first free column is an intercept; the columns; the
# response; the offset; weights that sum to 1; and the error's entries and multipliers.
Rows = tuple[bool, Floats, Floats, Floats, Floats, Entries, Floats]
# The free columns; the score that counts as zero for each; and an estimate of the
# inverse of their information, which the kernel improves as it goes.
Free = tuple[Ints, Floats, Floats]

_MOST_ITERATIONS = 25
_STEPS_PER_ANCHOR = 6


@helper
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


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
    power: int | None,
    logit: bool | None,
    rows: Rows,
    active: Ints,
    beta: Floats,
    work: Floats,
    correction: Floats,
) -> float:
    """Fill q, r, c and the score's correction term; return the deviance.

    `active` lists the free columns, then those that have ever moved.
    """
    has_intercept, _, y, _, weights, entries, multipliers = rows
    eta, q, r, c = work[0], work[1], work[2], work[3]
    mix = np.zeros(len(multipliers))
    find_forms(entries, active, beta, mix)
    _clear(q)
    for m in range(len(mix)):
        if mix[m] != 0.0:
            _add(q, mix[m], multipliers[m])

    if power is not None:
        shift, deviance = log_link_factors(power, has_intercept, y, weights, eta, q, r, c)
        if has_intercept:
            beta[active[0]] += shift
    elif logit is not None:
        deviance = binomial_factors(y, weights, eta, q, r, c)
    else:
        deviance = least_squares_factors(y, weights, eta, q, r, c)

    for m in range(len(mix)):
        mix[m] = _dot(multipliers[m], c)
    find_product(entries, active, mix, beta, correction)
    return deviance


@inline_helper
def _settle(
    power: int | None,
    logit: bool | None,
    rows: Rows,
    free_terms: Free,
    active: Ints,
    beta: Floats,
    work: Floats,
    correction: Floats,
) -> tuple[bool, float]:
    """Solve the free coefficients by Broyden's method; return success and the deviance."""
    columns, eta, r = rows[1], work[0], work[2]
    free, zero, inverse = free_terms
    k = len(free)
    vectors = np.zeros((4, k))
    score, move, ahead, tilt = vectors[0], vectors[1], vectors[2], vectors[3]
    deviance = 0.0
    for iteration in range(_MOST_ITERATIONS):
        deviance = _evaluate(power, logit, rows, active, beta, work, correction)
        solved = True
        for f in range(k):
            score[f] = _dot(columns[free[f]], r) + correction[free[f]]
            solved &= abs(score[f]) <= zero[f]
        if solved:
            return True, deviance

        for f in range(k):
            ahead[f] = _dot(inverse[f], score)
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
    return False, deviance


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
            product[j], detour[j] = _dot(columns[j], r), drift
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
    power: int | None,
    logit: bool | None,
    rows: Rows,
    free_terms: Free,
    deviance_constant: float,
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

    The family is a log link of variance `power`, or `logit`, or else least squares. The
    others are None, so that numba compiles only the branches in use.

    `unit` is 1 over each column's scale, and 0 for a column that is not boosted. `reach`
    is the root mean square of each scaled column, and `active` is room for a list of them.
    """
    _, columns, _, offset, weights, _, _ = rows
    free = free_terms[0]
    tau, step, floor, zero = settings
    counts, moves, ledger, readings = log
    work = np.zeros((6, len(offset)))
    eta, q, r, c, anchor, inverse_weights = work[0], work[1], work[2], work[3], work[4], work[5]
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
        solved, deviance = _settle(
            power, logit, rows, free_terms, active[:n_active], beta, work, correction
        )
        if not solved:
            return t, UNSETTLED
        for f in range(len(free)):
            readings[t, FREE + f] = beta[free[f]]
        readings[t, DEVIANCE] = readings[t, DISPERSION] = deviance + deviance_constant
        if power is not None and power == GAMMA:
            readings[t, DISPERSION] = gamma_dispersion(weights, q, c, q)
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
