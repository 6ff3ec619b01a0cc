"""The least-squares path from a Gram matrix, at a cost that does not depend on the rows."""

import numpy as np

from .._support import Floats, Ints, helper, kernel
from .step_kernels import (
    DEVIANCE,
    DISPERSION,
    END,
    FREE,
    GOING,
    TIE,
    Log,
    Settings,
    largest_size,
    take_step,
    verdict,
)


@helper
def _shift(score: Floats, gram: Floats, columns: Ints, changes: Floats, count: int) -> float:
    """Update the score for changes in `count` coefficients; return the fall in deviance."""
    fall = 0.0
    for m in range(count):
        fall += changes[m] * score[columns[m]]
    # Four rows at a time keep more reads from memory in flight.
    for m in range(0, count - 3, 4):
        a, b, c, d = columns[m], columns[m + 1], columns[m + 2], columns[m + 3]
        u, v, w, x = changes[m], changes[m + 1], changes[m + 2], changes[m + 3]
        for k in range(len(score)):
            score[k] -= u * gram[a, k] + v * gram[b, k] + w * gram[c, k] + x * gram[d, k]
    for m in range(count - count % 4, count):
        a, u = columns[m], changes[m]
        for k in range(len(score)):
            score[k] -= u * gram[a, k]
    for m in range(count):
        fall += changes[m] * score[columns[m]]
    return fall


@kernel
def advance_on_gram(
    gram: Floats,
    total_weight: float,
    free: Ints,
    free_slopes: Floats,
    unit: Floats,
    score: Floats,
    settings: Settings,
    log: Log,
    t: int,
    last_step: int,
    l1_goal: int,
) -> tuple[int, int]:
    """Take steps from step t; return the step reached and the reason for returning.

    `gram` is the corrected Gram matrix and `score` the corrected score, both summed over
    rows. Raising coefficient j by 1 lowers the free ones by ``free_slopes[j]``. `unit` is
    1 over each column's scale, and 0 for a column that is not boosted.
    """
    tau, step, floor, zero = settings
    _, moves, ledger, readings = log
    nu, changes, columns = np.zeros(len(unit)), np.zeros(len(unit)), np.zeros(len(unit), np.int64)
    while True:
        status = verdict(log, t, floor, last_step, l1_goal)
        if status != GOING:
            return t, status

        for j in range(len(nu)):
            nu[j] = score[j] * unit[j]
        t += 1
        take_step(log, t, nu, max(tau * TIE * largest_size(nu), zero * total_weight))

        count = len(free)
        for f in range(len(free)):
            columns[f], changes[f] = free[f], 0.0
        for m in range(ledger[t - 1, END], ledger[t, END]):
            j = abs(moves[m]) - 1
            columns[count], changes[count] = j, (step if moves[m] > 0 else -step) * unit[j]
            for f in range(len(free)):
                changes[f] -= changes[count] * free_slopes[j, f]
            count += 1
        fall = _shift(score, gram, columns, changes, count)
        for f in range(len(free)):
            readings[t, FREE + f] = readings[t - 1, FREE + f] + changes[f]
        readings[t, DEVIANCE] = readings[t - 1, DEVIANCE] - fall / total_weight
        readings[t, DISPERSION] = readings[t, DEVIANCE]
