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


def new_log(n_columns: int, n_unpenalized: int, capacity: int = 1024) -> PathLog:
    """Return the log of a path at step 0, with room for `capacity` steps."""
    return PathLog(
        counts=np.zeros(n_columns, np.int32),
        moves=np.empty(2 * (n_columns + capacity), np.int32),
        ends=np.zeros(capacity, np.int64),
        l1_norm=np.zeros(capacity, np.int64),
        checksum=np.zeros(capacity, np.int64),
        deviance=np.empty(capacity),
        dispersion=np.empty(capacity),
        unpenalized=np.empty((capacity, n_unpenalized)),
    )


def _doubled(array: Floats) -> Floats:
    return np.concatenate([array, np.zeros_like(array)])


def with_room(log: PathLog, t: int) -> PathLog:
    """Return the log with room for a step after step t, even one that moves every column."""
    if log.ends[t] + len(log.counts) > len(log.moves):
        log = log._replace(moves=_doubled(log.moves))
    if t + 1 == len(log.ends):
        log = log._replace(
            ends=_doubled(log.ends),
            l1_norm=_doubled(log.l1_norm),
            checksum=_doubled(log.checksum),
            deviance=_doubled(log.deviance),
            dispersion=_doubled(log.dispersion),
            unpenalized=_doubled(log.unpenalized),
        )
    return log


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
def status_after(log: PathLog, t: int, rule: StepRule, goal: Goal) -> Status:
    """Say whether the path ends, pauses or goes on after step t (step 4)."""
    counts, moves, ends, l1_norm, checksum, deviance, dispersion, _ = log
    if not abs(deviance[t]) + abs(dispersion[t]) < np.inf:
        return Status.NOT_FINITE
    if rule.divergence_bound > -np.inf:
        if deviance[t] < rule.divergence_bound:
            return Status.DIVERGED
        n_repeats = 0
        for earlier in range(t - LONGEST_CYCLE if t > LONGEST_CYCLE else 0, t):
            n_repeats += checksum[np.uint64(earlier)] == checksum[t]
        if n_repeats:
            return Status.REPEATED
    log_is_full = t + 1 == len(ends) or ends[t] + len(counts) > len(moves)
    if log_is_full or t >= goal.last_step or l1_norm[t] >= goal.l1_norm:
        return Status.PAUSED
    return Status.RUNNING


@kernel
def write_counts(moves: Ints, stops: Ints, positions: Ints, counts: Floats) -> None:
    """Write the net counts of ``moves[:stop]`` into a row of `counts`, for each rising stop.

    Column j of the design goes to column ``positions[j]`` of `counts`.
    """
    start = 0
    for row in range(len(stops)):
        for k in range(counts.shape[1]):
            counts[row, k] = counts[row - 1, k] if row else 0.0
        for m in range(start, stops[row]):
            move = moves[m]
            counts[row, positions[abs(move) - 1]] += 1.0 if move > 0 else -1.0
        start = stops[row]
