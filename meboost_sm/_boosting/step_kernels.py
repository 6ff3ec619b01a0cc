"""What every path shares: the thresholded step, its log, and the rules for stopping.

The steps cited are those of method/selection.md, "The path". A boosted coefficient is held as its
net count of moves, so that one that returns to zero is exactly zero.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._utilities import Floats, Ints, helper, kernel

# A score that is this share of the threshold reaches it, so that rounding cannot break a tie.
TIE = 1.0 - 1e-9
# A converged path circles its root. Cycles of up to this many steps are noticed.
LONGEST_CYCLE = 64


class Status(IntEnum):
    """The state of a path. The last four end it, and in lower case are its `stop_reason`."""

    RUNNING = 0
    PAUSED = 1
    NO_ROOT = 2
    REPEATED = 3
    DIVERGED = 4
    NOT_FINITE = 5


class StepRule(NamedTuple):
    """The constants of one path."""

    tau: float
    step: float
    # The deviance below which the path has diverged. At -inf, only overflow ends the path.
    divergence_bound: float
    # The mean score below which nothing moves.
    zero_score: float


class Goal(NamedTuple):
    """A kernel pauses at this step or at this L1 norm, which is counted in moves."""

    last_step: int
    l1_norm: int


class Progress(NamedTuple):
    """The step that a kernel reached, and why it returned."""

    step: int
    status: Status


class PathLog(NamedTuple):
    """The record of a path, with room for more steps."""

    # Each column's net count of moves after the latest step.
    counts: Ints
    # Every move in order, as column + 1 for a move up and its negative for a move down.
    moves: Ints
    # The other fields have an entry for each step. Step t makes moves[ends[t - 1]:ends[t]].
    ends: Ints
    # The sum of the absolute counts.
    l1_norm: Ints
    # A hash of the counts, by which a return to an earlier state is noticed.
    checksum: Ints
    # The mean corrected deviance and the corrected dispersion.
    deviance: Floats
    dispersion: Floats
    # The coefficients of the intercept and the kept terms, as steps x columns.
    unpenalized: Floats


@helper
def largest_absolute(values: Floats) -> float:
    """Return the largest absolute value."""
    # Bit patterns of non-negative floats sort as integers do, and those use SIMD.
    largest: Any = 0
    for j in range(len(values)):
        largest = max(largest, np.float64(abs(values[j])).view(np.int64))
    return np.int64(largest).view(np.float64)


@helper
def _hash_of_column(column: int) -> int:
    """Return a scrambled integer, such that different counts have different sums of them."""
    key = (column + 1) * 0x2545F4914F6CDD1D
    key = (key ^ (key >> 29)) * 0x5851F42D4C957F2D
    return key ^ (key >> 32)


@helper
def take_step(log: PathLog, t: int, columns: Ints, nu: Floats, tau: float, zero: float) -> int:
    """Move each count whose score reaches the threshold, and record that as step t (step 3).

    `nu` holds the standardized scores of `columns`, which include every column that could move.
    A score below `zero` moves nothing. Returns the column with the largest score, if it moved.
    """
    largest = largest_absolute(nu)
    threshold = max(tau * TIE * largest, zero)
    leader = 0
    counts = log.counts
    moves = log.moves
    end = log.ends[t - 1]
    l1_norm = log.l1_norm[t - 1]
    checksum = log.checksum[t - 1]
    for k in range(len(nu)):
        if abs(nu[k]) >= threshold:
            j: Any = np.int64(columns[k])
            leader = j if abs(nu[k]) == largest else leader
            sign = 1 if nu[k] > 0 else -1
            l1_norm += abs(counts[j] + sign) - abs(counts[j])
            counts[j] += sign
            moves[end] = sign * (j + 1)
            end += 1
            checksum += sign * _hash_of_column(j)
    log.ends[t] = end
    log.l1_norm[t] = l1_norm
    log.checksum[t] = checksum
    return leader


@helper
def _count_of_last(values: Ints) -> int:
    """Return how many of the values equal the last one."""
    count = 0
    for k in range(len(values)):
        count += values[k] == values[-1]
    return count


@helper
def status_after(log: PathLog, t: int, rule: StepRule, goal: Goal) -> Status:
    """Say whether the path ends, pauses or goes on after step t (step 4)."""
    if not (abs(log.deviance[t]) < np.inf and abs(log.dispersion[t]) < np.inf):
        return Status.NOT_FINITE
    if rule.divergence_bound > -np.inf:
        if log.deviance[t] < rule.divergence_bound:
            return Status.DIVERGED
        if _count_of_last(log.checksum[max(0, t - LONGEST_CYCLE) : t + 1]) > 1:
            return Status.REPEATED
    log_is_full = t + 1 == len(log.ends) or log.ends[t] + len(log.counts) > len(log.moves)
    if log_is_full or t >= goal.last_step or log.l1_norm[t] >= goal.l1_norm:
        return Status.PAUSED
    return Status.RUNNING


@kernel
def replay(
    moves: Ints,
    ends: Ints,
    reached: Ints,
    goals: Ints,
    positions: Ints,
    increments: Floats,
    points: Floats,
) -> Ints:
    """Write the boosted coefficients at some rising `goals` into the rows of `points`.

    Each goal gets the first step t at which ``reached[t]`` is that large, or else the last step,
    and those steps are returned. Column j of the design goes to column ``positions[j]`` of
    `points`, and one move changes column k of `points` by ``increments[k]``.
    """
    counts = np.zeros(len(increments))
    steps = np.zeros(len(goals), np.int64)
    t = 0
    for row in range(len(goals)):
        replayed = ends[t]
        while t + 1 < len(reached) and reached[t] < goals[row]:
            t += 1
        for m in range(replayed, ends[t]):
            counts[positions[abs(moves[m]) - 1]] += 1.0 if moves[m] > 0 else -1.0
        for k in range(len(counts)):
            points[row, k] = counts[k] * increments[k]
        steps[row] = t
    return steps
