"""The path of any family, from the rows of the data.

The score is the sum over rows of r w + c Delta beta. The second part of that sum is called the
correction here. `rows` holds each row's eta, q, r and c, where r and c include the row's weight.
The steps cited are those of method/selection.md, "The path".

`log` is the record of the path (`PathLog`). ``log.counts[j]`` is the net number of moves of column
j, so that its coefficient is that count times the step over its scale. ``log.moves`` lists every
move, as j + 1 for one up and -(j + 1) for one down, and those of step t end at ``log.ends[t]``.

A model without kept terms has no `Broyden`, and a small design no `Screen`. Given None for one,
numba compiles none of its code, which shortens the first fit.
"""

from typing import Any, NamedTuple

import numpy as np

from .._score import Entries, RowValues, row_factors, write_delta_beta, write_quadratic_forms
from .._utilities import Bools, Floats, Ints, dot, helper, kernel
from .screening_kernels import Screen, screened_scores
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
    # Their latest score, and the latest change in their coefficients.
    score: Floats
    move: Floats


class Workspace(NamedTuple):
    """Room for one call of the kernel."""

    rows: RowValues
    correction: Floats
    # A value for each component of the error.
    by_component: Floats
    # The columns whose coefficients may not be 0: as a mask, and as a list that the kernel makes.
    is_active: Bools
    active: Ints
    # The columns that were not skipped at this step, and their standardized scores.
    candidates: Ints
    nu: Floats


def new_workspace(data: RowData, beta: Floats) -> Workspace:
    """Return the room for a call that starts from `beta`."""
    n_columns, n_rows = data.columns.shape
    is_active = beta != 0
    is_active[data.unpenalized] = True
    return Workspace(
        rows=RowValues(data.offset.copy(), *np.zeros((3, n_rows))),
        correction=np.zeros(n_columns),
        by_component=np.zeros(len(data.error_multipliers)),
        is_active=is_active,
        active=np.zeros(n_columns, np.int64),
        candidates=np.arange(n_columns, dtype=np.uint32),
        nu=np.zeros(n_columns),
    )


@helper
def _add(target: Floats, factor: float, values: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]


@helper
def _choose_move(broyden: Broyden, is_first: bool) -> None:
    """Replace `broyden.move` by the next one, after Broyden's rank-one update.

    With H the inverse information, s the last move, and u = H times the score after it, H gains
    u s'H / (s's - s'u). Inner products are weighted by the squared tolerances, which are in
    proportion to the columns' variances, so that units do not matter.
    """
    tolerance, inverse, score, move = broyden
    count = len(move)
    newton_move = np.zeros(count)
    for k in range(count):
        newton_move[k] = dot(inverse[k], score)
    factor = 1.0
    if not is_first:
        move_times_inverse = np.zeros(count)
        squared_length = 0.0
        overlap = 0.0
        for k in range(count):
            weighted_move = move[k] * tolerance[k] * tolerance[k]
            _add(move_times_inverse, weighted_move, inverse[k])
            squared_length += weighted_move * move[k]
            overlap += weighted_move * newton_move[k]
        for k in range(count):
            _add(inverse[k], newton_move[k] / (squared_length - overlap), move_times_inverse)
        factor = squared_length / (squared_length - overlap)
    for k in range(count):
        move[k] = factor * newton_move[k]


@kernel
def advance_on_rows(
    data: RowData,
    beta: Floats,
    broyden: Broyden | None,
    screen: Screen | None,
    work: Workspace,
    rule: StepRule,
    log: PathLog,
    t: int,
    goal: Goal,
) -> Progress:
    """Take steps from step t until the path stops or reaches `goal`, and keep `beta` up to date.

    On entry, its unpenalized coefficients need only be a guess. NO_ROOT means only that Broyden's
    method failed: the caller then tries Newton's, and calls again.
    """
    columns, family_data, _, entries, multipliers, unpenalized, has_intercept, inverse_scale = data
    rows, correction, by_component, is_active, active, candidates, nu = work
    eta, q, r, c = rows
    first_step = t
    # The column that had the largest score at the last step; at first, any that moved then. Its
    # new score is a lower bound on the largest, by which other columns can be skipped.
    leader = abs(log.moves[log.ends[t] - 1]) - 1 if log.ends[t] > 0 else 0
    n_active = 0
    for j in range(len(beta)):
        if is_active[j]:
            _add(eta, beta[j], columns[j])
            active[n_active] = j
            n_active += 1

    n_iterations = 0
    while True:
        # The rows' q, r and c, and the correction. `row_factors` also solves the intercept.
        in_model = active[:n_active]
        write_quadratic_forms(entries, in_model, beta, by_component)
        for i in range(len(q)):
            q[i] = 0.0
        for m in range(len(multipliers)):
            if by_component[m] != 0.0:
                _add(q, by_component[m], multipliers[m])
        intercept_shift, deviance, dispersion = row_factors(family_data, has_intercept, rows)
        if has_intercept:
            beta[unpenalized[0]] += intercept_shift
        for m in range(len(multipliers)):
            by_component[m] = dot(multipliers[m], c)
        write_delta_beta(entries, in_model, by_component, beta, correction)

        # Step 1: until the kept terms are solved, move them and start again.
        if broyden is not None:
            is_solved = True
            for k in range(len(unpenalized)):
                broyden.score[k] = dot(columns[unpenalized[k]], r) + correction[unpenalized[k]]
                is_solved &= abs(broyden.score[k]) <= broyden.tolerance[k]
            if not is_solved:
                n_iterations += 1
                if n_iterations == _MOST_ITERATIONS:
                    return Progress(t, Status.NO_ROOT)
                _choose_move(broyden, n_iterations == 1)
                for k in range(len(unpenalized)):
                    beta[unpenalized[k]] += broyden.move[k]
                    _add(eta, broyden.move[k], columns[unpenalized[k]])
                continue
            n_iterations = 0
        for k in range(len(unpenalized)):
            log.unpenalized[t, k] = beta[unpenalized[k]]
        log.deviance[t] = deviance
        log.dispersion[t] = dispersion

        # Step 4: the reasons to stop, or to pause.
        status = status_after(log, t, rule, goal)
        if status != Status.RUNNING:
            return Progress(t, status)

        # Step 2: the standardized scores nu of the columns that are not skipped.
        if screen is None:
            n_scored = len(nu)
            for j in range(n_scored):
                nu[j] = (dot(columns[j], r) + correction[j]) * inverse_scale[j]
        else:
            step_in_call = t - first_step
            n_scored = screened_scores(
                columns,
                screen,
                inverse_scale,
                r,
                correction,
                rule.tau,
                step_in_call,
                leader,
                candidates,
                nu,
            )

        # Step 3: move the counts, then beta and eta with them.
        t += 1
        leader = take_step(log, t, candidates, nu[:n_scored], rule.tau, rule.zero_score)
        for m in range(log.ends[t - 1], log.ends[t]):
            move = log.moves[m]
            j = abs(move) - 1
            increment = rule.step * inverse_scale[j]
            _add(eta, increment if move > 0 else -increment, columns[j])
            beta[j] = log.counts[j] * increment
            if not is_active[j]:
                is_active[j] = True
                active[n_active] = j
                n_active += 1
