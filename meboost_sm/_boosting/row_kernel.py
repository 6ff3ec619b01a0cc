"""The path of any family, from the rows of the data.

The score is the sum over rows of r w + c Delta beta. The second part of that sum is called the
correction here. `rows` holds each row's eta, q, r and c, where r and c include the row's weight.
The steps cited are those of method/selection.md, "The path".

`log` is the record of the path (`PathLog`). ``log.counts[j]`` is the net number of moves of column
j, so that its coefficient is that count times the step over its scale. ``log.moves`` lists every
move, as j + 1 for one up and -(j + 1) for one down, and those of step t end at ``log.ends[t]``.
"""

from typing import Any, NamedTuple

import numpy as np

from .._score import Entries, RowValues, row_factors, write_delta_beta, write_quadratic_forms
from .._utilities import Floats, Ints, dot, helper, inline_helper, kernel
from .screening_kernels import RoundedDesign, Screen, screened_scores
from .step_kernels import Goal, PathLog, Progress, Status, StepRule, status_after, take_step

# Broyden's method needs a few iterations. After this many, Newton's takes over in Python.
_MOST_ITERATIONS = 25


class RowData(NamedTuple):
    """A training set, row by row."""

    # The centered design, as columns x rows.
    columns: Floats
    # The response and the weights, in the form that the family's `row_factors` takes. The
    # weights sum to 1, and are 0 for a held-out row.
    family_data: Any
    offset: Floats
    # Row i has the error covariance ``sum over m of multipliers[m, i] * D_m``.
    error_entries: Entries
    error_multipliers: Floats
    # The columns of the intercept, if there is one, and then of the kept terms.
    unpenalized: Ints
    has_intercept: bool
    # 1 over each column's scale, and 0 for a column that is not boosted.
    inverse_scale: Floats


class Broyden(NamedTuple):
    """The state of Broyden's method for the equations of the unpenalized columns."""

    # The mean score that counts as zero, for each of those columns.
    tolerance: Floats
    # An estimate of the inverse of their information, which each iteration improves.
    inverse_information: Floats


class RowState(NamedTuple):
    """What a path keeps from one call of the kernel to the next."""

    beta: Floats
    broyden: Broyden
    # These two serve only to skip columns.
    rounded: RoundedDesign
    screen: Screen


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
    data: RowData, active: Ints, beta: Floats, rows: RowValues, correction: Floats
) -> tuple[float, float]:
    """From beta and eta, write r, c and the correction; return the deviance and the dispersion.

    `active` lists the unpenalized columns, then the others whose coefficients may not be 0. A
    family whose intercept has a closed form solves it here, and shifts eta to match.
    """
    multipliers = data.error_multipliers
    quadratic_forms = np.zeros(len(multipliers))
    write_quadratic_forms(data.error_entries, active, beta, quadratic_forms)
    _clear(rows.q)
    for m in range(len(multipliers)):
        if quadratic_forms[m] != 0.0:
            _add(rows.q, quadratic_forms[m], multipliers[m])

    intercept_shift, deviance, dispersion = row_factors(data.family_data, data.has_intercept, rows)
    if data.has_intercept:
        beta[active[0]] += intercept_shift

    component_weights = np.zeros(len(multipliers))
    for m in range(len(multipliers)):
        component_weights[m] = dot(multipliers[m], rows.c)
    write_delta_beta(data.error_entries, active, component_weights, beta, correction)
    return deviance, dispersion


@helper
def _update_inverse(broyden: Broyden, last_move: Floats, newton_move: Floats) -> float:
    """Make Broyden's rank-one update; return the factor by which it changes `newton_move`.

    With H the inverse information, s the last move, and u = H times the score after it, H gains
    u s'H / (s's - s'u). Inner products are weighted by the squared tolerances, which are in
    proportion to the columns' variances, so that units do not matter.
    """
    tolerance, inverse = broyden
    move_times_inverse = np.zeros(len(tolerance))
    squared_length = 0.0
    overlap = 0.0
    for k in range(len(tolerance)):
        weighted_move = last_move[k] * tolerance[k] * tolerance[k]
        _add(move_times_inverse, weighted_move, inverse[k])
        squared_length += weighted_move * last_move[k]
        overlap += weighted_move * newton_move[k]
    for k in range(len(tolerance)):
        _add(inverse[k], newton_move[k] / (squared_length - overlap), move_times_inverse)
    return squared_length / (squared_length - overlap)


@inline_helper
def _solve_unpenalized(
    data: RowData,
    broyden: Broyden,
    active: Ints,
    beta: Floats,
    rows: RowValues,
    correction: Floats,
    log: PathLog,
    t: int,
) -> bool:
    """Solve the unpenalized coefficients by Broyden's method (step 1); return if that succeeded.

    They are recorded for step t of the path, with the deviance and the dispersion there.
    """
    unpenalized = data.unpenalized
    count = len(unpenalized)
    score = np.zeros(count)
    newton_move = np.zeros(count)
    move = np.zeros(count)
    for iteration in range(_MOST_ITERATIONS):
        deviance, dispersion = _evaluate(data, active, beta, rows, correction)
        solved = True
        for k in range(count):
            score[k] = dot(data.columns[unpenalized[k]], rows.r) + correction[unpenalized[k]]
            solved &= abs(score[k]) <= broyden.tolerance[k]
        if solved:
            for k in range(count):
                log.unpenalized[t, k] = beta[unpenalized[k]]
            log.deviance[t] = deviance
            log.dispersion[t] = dispersion
            return True

        for k in range(count):
            newton_move[k] = dot(broyden.inverse_information[k], score)
        factor = _update_inverse(broyden, move, newton_move) if iteration > 0 else 1.0
        for k in range(count):
            move[k] = factor * newton_move[k]
            beta[unpenalized[k]] += move[k]
            _add(rows.eta, move[k], data.columns[unpenalized[k]])
    return False


@kernel
def advance_on_rows(
    data: RowData, state: RowState, rule: StepRule, log: PathLog, t: int, goal: Goal
) -> Progress:
    """Take steps from step t until the path stops or reaches `goal`, and keep `state` up to date.

    On entry, the unpenalized coefficients in it need only be a guess. NO_ROOT means only that
    Broyden's method failed: the caller then tries Newton's, and calls again.
    """
    beta, broyden, rounded, screen = state
    columns = data.columns
    inverse_scale = data.inverse_scale
    n_columns, n_rows = columns.shape
    rows = RowValues(np.zeros(n_rows), np.zeros(n_rows), np.zeros(n_rows), np.zeros(n_rows))
    correction = np.zeros(n_columns)
    first_step = t
    # The column that had the largest score at the last step; at first, any that moved then. Its
    # new score is a lower bound on the largest, by which other columns can be skipped.
    leader = abs(log.moves[log.ends[t] - 1]) - 1 if log.ends[t] > 0 else 0

    # The first n_active entries of `active` are the columns whose coefficients may not be 0.
    active = np.zeros(n_columns, np.int64)
    is_active = np.zeros(n_columns, np.int64)
    n_active = 0
    for j in data.unpenalized:
        active[n_active] = j
        is_active[j] = True
        n_active += 1
    _add(rows.eta, 1.0, data.offset)
    for j in range(n_columns):
        if beta[j] != 0.0:
            _add(rows.eta, beta[j], columns[j])
            if not is_active[j]:
                active[n_active] = j
                is_active[j] = True
                n_active += 1

    while True:
        # Step 1: the intercept and the kept terms.
        in_model = active[:n_active]
        if not _solve_unpenalized(data, broyden, in_model, beta, rows, correction, log, t):
            return Progress(t, Status.NO_ROOT)

        # Step 4: the reasons to stop, or to pause.
        status = status_after(log, t, rule, goal)
        if status != Status.RUNNING:
            return Progress(t, status)

        # Step 2: the standardized scores nu of the columns that were not skipped. Those columns
        # are written to `screen.candidates`, and their scores to `screen.nu`.
        n_scored = screened_scores(
            columns,
            rounded,
            screen,
            inverse_scale,
            rows.r,
            correction,
            rule.tau,
            t - first_step,
            leader,
        )

        # Step 3: move the counts, then beta and eta with them.
        t += 1
        nu = screen.nu[:n_scored]
        leader = take_step(log, t, screen.candidates, nu, rule.tau, rule.zero_score)
        for m in range(log.ends[t - 1], log.ends[t]):
            j = abs(log.moves[m]) - 1
            increment = rule.step * inverse_scale[j]
            _add(rows.eta, increment if log.moves[m] > 0 else -increment, columns[j])
            beta[j] = log.counts[j] * rule.step * inverse_scale[j]
            if not is_active[j]:
                active[n_active] = j
                is_active[j] = True
                n_active += 1
