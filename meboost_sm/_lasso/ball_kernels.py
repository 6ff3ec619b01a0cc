"""Projection onto an L1 ball, and descent of a quadratic, perhaps not convex, within it."""

import numpy as np

from .._utilities import Floats, helper, kernel


@helper
def _threshold(values: Floats, radius: float) -> float:
    """Find `l1_threshold` by Michelot's iteration, which needs no sorting."""
    threshold = 0.0
    previous_count = -1
    while True:
        total = 0.0
        count = 0
        for value in values:
            if abs(value) > threshold:
                total += abs(value)
                count += 1
        if count == 0 or count == previous_count or total <= radius:
            return threshold
        threshold = max(threshold, (total - radius) / count)
        previous_count = count


@kernel
def l1_threshold(values: Floats, radius: float) -> float:
    """Return the soft threshold that projects `values` onto the L1 ball of a radius."""
    return _threshold(values, radius)


@kernel
def descend(
    gram: Floats,
    cross: Floats,
    radius: float,
    step_size: float,
    tolerance: float,
    beta: Floats,
    max_steps: int,
) -> bool:
    """Lower ``beta' gram beta / 2 - cross' beta`` within the ball, in place; say if it converged.

    The steps are projected gradient steps with Nesterov's momentum, which starts again whenever
    it stops pointing downhill.
    """
    p = len(beta)
    extrapolated = beta.copy()
    trial = np.empty(p)
    steps_downhill = 0
    for _ in range(max_steps):
        # A gradient step from the extrapolated point.
        for j in range(p):
            trial[j] = extrapolated[j] + step_size * cross[j]
        for k in range(p):
            if extrapolated[k] != 0.0:
                for j in range(p):
                    trial[j] -= step_size * extrapolated[k] * gram[k, j]

        # Its projection onto the ball.
        threshold = _threshold(trial, radius)
        largest_change = 0.0
        agreement = 0.0
        for j in range(p):
            trial[j] = np.sign(trial[j]) * max(abs(trial[j]) - threshold, 0.0)
            largest_change = max(largest_change, abs(trial[j] - extrapolated[j]))
            agreement += (trial[j] - extrapolated[j]) * (trial[j] - beta[j])

        steps_downhill = steps_downhill + 1 if agreement > 0.0 else 0
        momentum = steps_downhill / (steps_downhill + 3.0)
        for j in range(p):
            extrapolated[j] = trial[j] + momentum * (trial[j] - beta[j])
            beta[j] = trial[j]
        if largest_change <= tolerance * step_size:
            return True
    return False
