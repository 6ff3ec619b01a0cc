"""The least-squares path from a Gram matrix, at a cost that does not depend on the rows."""

import numpy as np

from .._compile import kernel
from .._typing import Floats, Ints
from .step_kernels import (
    DEVIANCE,
    DISPERSION,
    END,
    FREE,
    GOING,
    TIE,
    Log,
    Settings,
    take_step,
    verdict,
)


@kernel
def _shift(score: Floats, gram: Floats, j: int, change: float) -> float:
    """Update the score for a change in coefficient j; return the fall in deviance."""
    fall = change * (2.0 * score[j] - change * gram[j, j])
    for k in range(len(score)):
        score[k] -= change * gram[j, k]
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
    nu = np.empty(len(unit))
    while True:
        status = verdict(log, t, floor, last_step, l1_goal)
        if status != GOING:
            return t, status

        largest = 0.0
        for j in range(len(nu)):
            nu[j] = score[j] * unit[j]
            largest = max(largest, abs(nu[j]))
        t += 1
        take_step(log, t, nu, max(tau * TIE * largest, zero * total_weight))

        fall = 0.0
        for f in range(len(free)):
            readings[t, FREE + f] = 0.0
        for m in range(ledger[t - 1, END], ledger[t, END]):
            j = abs(moves[m]) - 1
            change = step * unit[j] if moves[m] > 0 else -step * unit[j]
            fall += _shift(score, gram, j, change)
            for f in range(len(free)):
                readings[t, FREE + f] -= change * free_slopes[j, f]
        for f in range(len(free)):
            fall += _shift(score, gram, free[f], readings[t, FREE + f])
            readings[t, FREE + f] += readings[t - 1, FREE + f]
        readings[t, DEVIANCE] = readings[t - 1, DEVIANCE] - fall / total_weight
        readings[t, DISPERSION] = readings[t, DEVIANCE]
