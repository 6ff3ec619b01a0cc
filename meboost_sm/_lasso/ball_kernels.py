"""Projection onto an L1 ball, and descent of a quadratic, perhaps not convex, within it."""

import numpy as np

from .._support import Floats, helper, kernel


@helper
def _threshold(values: Floats, radius: float) -> float:
    """Find `l1_threshold` by Michelot's iteration, which needs no sorting."""
    threshold, previous = 0.0, -1
    while True:
        total, count = 0.0, 0
        for value in values:
            if abs(value) > threshold:
                total += abs(value)
                count += 1
        if count == 0 or count == previous or total <= radius:
            return threshold
        threshold, previous = max(threshold, (total - radius) / count), count


@kernel
def l1_threshold(values: Floats, radius: float) -> float:
    """Return what to take from each size so that the rest sum to at most `radius`."""
    return _threshold(values, radius)


@kernel
def descend(
    gram: Floats,
    cross: Floats,
    radius: float,
    rate: float,
    tolerance: float,
    beta: Floats,
    most: int,
) -> bool:
    """Improve `beta` by projected gradient steps with momentum; say if it converged.

    Momentum is dropped whenever it stops pointing downhill.
    """
    p = len(beta)
    ahead, trial = beta.copy(), np.empty(p)
    run = 0
    for _ in range(most):
        for j in range(p):
            trial[j] = ahead[j] + rate * cross[j]
        for k in range(p):
            if ahead[k] != 0.0:
                for j in range(p):
                    trial[j] -= rate * ahead[k] * gram[k, j]
        threshold = _threshold(trial, radius)
        change = agreement = 0.0
        for j in range(p):
            trial[j] = np.sign(trial[j]) * max(abs(trial[j]) - threshold, 0.0)
            change = max(change, abs(trial[j] - ahead[j]))
            agreement += (trial[j] - ahead[j]) * (trial[j] - beta[j])
        run = run + 1 if agreement > 0.0 else 0
        for j in range(p):
            ahead[j] = trial[j] + run / (run + 3.0) * (trial[j] - beta[j])
            beta[j] = trial[j]
        if change <= tolerance * rate:
            return True
    return False
