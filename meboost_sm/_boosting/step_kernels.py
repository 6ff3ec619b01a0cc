"""The parts of a step that every family shares: thresholding, the log, and stopping."""

from typing import Any

import numpy as np

from .._support import Floats, Ints, helper, kernel

# Scores this close count as tied, so that rounding, and hence units, cannot steer.
TIE = 1.0 - 1e-9

# Why a kernel returned. The first three leave the path able to go on.
GOING, PAUSED, UNSETTLED, REPEATED, DIVERGED, NOT_FINITE = range(6)

# The columns of a log's `ledger` and `readings`. The free coefficients follow FREE.
END, L1, FINGERPRINT = range(3)
DEVIANCE, DISPERSION, FREE = range(3)

_LONGEST_CYCLE = 64

# Each coefficient's count of steps; the moves, as +-(column + 1); and a row of
# `ledger` and of `readings` for each step.
Log = tuple[Ints, Ints, Ints, Floats]
# tau; the step; the deviance below which the path has diverged; and the score that
# counts as zero.
Settings = tuple[float, float, float, float]


@helper
def largest_size(values: Floats) -> float:
    """Return the largest absolute value."""
    # Bit patterns of non-negative floats sort as integers do, and those use SIMD.
    largest: Any = 0
    for j in range(len(values)):
        largest = max(largest, np.float64(abs(values[j])).view(np.int64))
    return np.int64(largest).view(np.float64)


@helper
def take_step(log: Log, t: int, nu: Floats, threshold: float) -> None:
    """Move each count whose score reaches `threshold`, and log it as step t."""
    counts, moves, ledger, _ = log
    end, l1, fingerprint = ledger[t - 1, END], ledger[t - 1, L1], ledger[t - 1, FINGERPRINT]
    for j in range(len(nu)):
        if abs(nu[j]) >= threshold:
            sign = 1 if nu[j] > 0 else -1
            l1 += abs(counts[j] + sign) - abs(counts[j])
            counts[j] += sign
            moves[end] = sign * (j + 1)
            end += 1
            # A scrambled key for each column makes equal sums mean equal counts.
            key = (j + 1) * 0x2545F4914F6CDD1D
            key = (key ^ (key >> 29)) * 0x5851F42D4C957F2D
            fingerprint += sign * (key ^ (key >> 32))
    ledger[t, END], ledger[t, L1], ledger[t, FINGERPRINT] = end, l1, fingerprint


@helper
def verdict(log: Log, t: int, floor: float, last_step: int, l1_goal: int) -> int:
    """Say whether to go on from step t. A `floor` of -inf asks for every step."""
    counts, moves, ledger, readings = log
    if not (abs(readings[t, DEVIANCE]) < np.inf and abs(readings[t, DISPERSION]) < np.inf):
        return NOT_FINITE
    if floor > -np.inf:
        if readings[t, DEVIANCE] < floor:
            return DIVERGED
        for earlier in range(max(0, t - _LONGEST_CYCLE), t):
            if ledger[earlier, FINGERPRINT] == ledger[t, FINGERPRINT]:
                return REPEATED
    log_is_full = t + 1 == len(ledger) or ledger[t, END] + len(counts) > len(moves)
    if log_is_full or t >= last_step or ledger[t, L1] >= l1_goal:
        return PAUSED
    return GOING


@kernel
def replay(
    log: Log, last_step: int, goals: Ints, strides: Floats, free: Ints, points: Floats
) -> None:
    """Write the coefficients at the first step that reaches each rising L1 goal.

    Goals that the path never reaches get its last step.
    """
    _, moves, ledger, readings = log
    counts = np.zeros(len(strides))
    t = 0
    for g in range(len(goals)):
        while t < last_step and ledger[t, L1] < goals[g]:
            t += 1
            for m in range(ledger[t - 1, END], ledger[t, END]):
                counts[abs(moves[m]) - 1] += 1.0 if moves[m] > 0 else -1.0
        for j in range(len(counts)):
            points[g, j] = counts[j] * strides[j]
        for f in range(len(free)):
            points[g, free[f]] = readings[t, FREE + f]


@kernel
def unfold(moves: Ints, ends: Ints, strides: Floats, points: Floats) -> None:
    """Write the boosted coefficients after every step."""
    counts = np.zeros(len(strides))
    for t in range(len(ends)):
        for m in range(ends[max(0, t - 1)], ends[t]):
            counts[abs(moves[m]) - 1] += 1.0 if moves[m] > 0 else -1.0
        for j in range(len(counts)):
            points[t, j] = counts[j] * strides[j]
