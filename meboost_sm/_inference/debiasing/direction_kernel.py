"""Rows of a regularized inverse of the corrected information.

See method/debiasing.md, "Debiasing", step 3.

The corrected information is A = G - D, where G is that of the measured columns and D is the part
of G that is due to error. For a contrast t of the coefficients, the direction m is a multiple of
an approximate solution of A m = t. It minimizes

    m'Am / 2 + penalty * sqrt(m'Gm) * (sum of sqrt(G_kk) |m_k| over the penalized columns k)

subject to t'm = 1, where sqrt(m'Gm) is held at its value at the solution, as in the scaled Lasso.
The `penalty` here is the step's lambda / sqrt(n), and the unpenalized columns are its U.

Coordinate descent runs on a working set of columns, which grows until no other column would move.
"""

from typing import NamedTuple

import numpy as np

from ..._utilities import Floats, Ints, dot, helper, kernel

# Whether a column has an estimate, and if not, why. Saved results hold these numbers.
FOUND = 0
CONSTANT = 1  # G_kk is 0, which the caller checks
COLLINEAR = 2  # m'Gm vanishes
NO_SIGNAL = 3  # the reliability m'Am / m'Gm cannot be told from zero
SEPARATED = 4  # the column separates the outcome, which the caller checks
NOT_CONVERGED = 5
TOO_MANY_COLUMNS = 6

# Descent has converged when every move d has d'Ad at most this fraction of m'Am.
_TOLERANCE = 1e-8
# At most this many columns join the working set at a time, since most would leave it again.
_MAX_JOINING = 48


class MeasuredInformation(NamedTuple):
    """G, as `matrix`. If that is empty, G is ``left @ right.T``, which is too large to form."""

    matrix: Floats
    left: Floats
    right: Floats
    diagonal: Floats


class ErrorInformation(NamedTuple):
    """D, by compressed columns: column k has the entries from ``starts[k]`` to the next start."""

    starts: Ints
    rows: Ints
    values: Floats
    diagonal: Floats


class Unpenalized(NamedTuple):
    """The columns that take no penalty, and the pseudo-inverse of their block of A."""

    columns: Ints
    inverse: Floats
    # The null space of their block of G, as orthonormal columns. A contrast can be estimated only
    # if it is orthogonal to these, which the caller must check.
    relations: Floats


class Tuning(NamedTuple):
    """The limits of the search for a direction."""

    # The penalty starts at `penalty`, and each failure multiplies it by `penalty_growth`.
    penalty: float
    penalty_growth: float
    max_penalty: float
    # The least m'Am / m'Gm that lies enough standard errors above zero.
    min_reliability: float
    # A target is collinear with other columns once m'Gm falls to this fraction of its start.
    min_unexplained: float
    # The most columns outside U that a direction may use, counting its target.
    max_columns: int
    # The most sweeps over one working set.
    max_sweeps: int


class _WorkingSet(NamedTuple):
    """The columns over which descent runs: the unpenalized, then the target, then the others.

    All arrays but `position` are in the order of `columns`, and only their first entries are used.
    """

    columns: Ints
    position: Ints  # of each column of the design in `columns`, or -1
    corrected: Floats  # the block of A
    error: Floats  # the block of D
    direction: Floats  # m
    gradient: Floats  # A m


@helper
def _add_column(
    measured: MeasuredInformation, error: ErrorInformation, work: _WorkingSet, size: int, new: int
) -> None:
    """Append column `new`, with m = 0, to a working set that has `size` columns."""
    work.columns[size] = new
    work.position[new] = size
    work.direction[size] = 0.0
    for a in range(size + 1):
        work.error[size, a] = 0.0
    for entry in range(error.starts[new], error.starts[new + 1]):
        a = work.position[error.rows[entry]]
        if a >= 0:
            work.error[size, a] += error.values[entry]
    for a in range(size + 1):
        if len(measured.matrix):
            measured_entry = measured.matrix[new, work.columns[a]]
        else:
            measured_entry = dot(measured.left[new], measured.right[work.columns[a]])
        work.corrected[size, a] = work.corrected[a, size] = measured_entry - work.error[size, a]
        work.error[a, size] = work.error[size, a]
    work.gradient[size] = dot(work.corrected[size, :size], work.direction[:size])


@helper
def _move(
    corrected: Floats, direction: Floats, gradient: Floats, size: int, a: int, change: float
) -> None:
    """Add `change` to entry `a` of m, and bring A m up to date."""
    direction[a] += change
    row = corrected[a]
    for b in range(size):
        gradient[b] += change * row[b]


@helper
def _measured_form(work: _WorkingSet, size: int) -> float:
    """Return m'Gm, as m'Am + m'Dm."""
    direction = work.direction[:size]
    total = dot(direction, work.gradient[:size])
    for a in range(size):
        if direction[a] != 0.0 and work.error[a, a] != 0.0:
            total += direction[a] * dot(work.error[a, :size], direction)
    return total


@helper
def _start(
    measured: MeasuredInformation,
    error: ErrorInformation,
    unpenalized: Unpenalized,
    contrast: Floats,
    work: _WorkingSet,
) -> int:
    """Fill the working set with the unpenalized and target columns, at m = t / t't.

    Returns the size of the set.
    """
    for k in range(len(contrast)):
        work.position[k] = -1
    size = 0
    for k in unpenalized.columns:
        _add_column(measured, error, work, size, k)
        size += 1
    for k in range(len(contrast)):
        if contrast[k] != 0.0 and work.position[k] < 0:
            _add_column(measured, error, work, size, k)
            size += 1
    squared_length = dot(contrast, contrast)
    for a in range(size):
        value = contrast[work.columns[a]] / squared_length
        _move(work.corrected, work.direction, work.gradient, size, a, value)
    return size


@helper
def _block_solver(unpenalized: Unpenalized, contrast: Floats) -> Floats:
    """Return B such that the move -B A m minimizes over the unpenalized columns, holding t'm.

    With H the inverse of their block of A, B is H - H t t'H / t'H t. If t does not involve them,
    it is H. They may be nearly collinear, so that moving one at a time would not converge.
    """
    count = len(unpenalized.columns)
    own_contrast = np.zeros(count)
    for a in range(count):
        own_contrast[a] = contrast[unpenalized.columns[a]]
    solution = np.zeros(count)
    for a in range(count):
        solution[a] = dot(unpenalized.inverse[a], own_contrast)
    form = dot(solution, own_contrast)
    solver = np.zeros((count, count))
    for a in range(count):
        for b in range(count):
            held = solution[a] * solution[b] / form if form > 0.0 else 0.0
            solver[a, b] = unpenalized.inverse[a, b] - held
    return solver


@helper
def _descend(
    work: _WorkingSet,
    size: int,
    first_penalized: int,
    solver: Floats,
    column_sd: Floats,
    penalty: float,
    min_measured_form: float,
    tuning: Tuning,
) -> int:
    """Minimize over the working set, and return the status. `column_sd` holds sqrt(G_kk)."""
    corrected, direction, gradient = work.corrected, work.direction, work.gradient
    n_unpenalized = len(solver)
    block_move = np.zeros(n_unpenalized)
    largest_decrease = np.inf
    for _ in range(tuning.max_sweeps):
        for a in range(n_unpenalized):
            block_move[a] = -dot(solver[a], gradient[:n_unpenalized])
        for a in range(n_unpenalized):
            _move(corrected, direction, gradient, size, a, block_move[a])

        corrected_form = dot(direction[:size], gradient[:size])
        measured_form = _measured_form(work, size)
        if measured_form < min_measured_form:
            return COLLINEAR
        if not corrected_form >= tuning.min_reliability * measured_form:
            return NO_SIGNAL
        if largest_decrease <= _TOLERANCE * corrected_form:
            return FOUND

        threshold = penalty * np.sqrt(measured_form)
        largest_decrease = 0.0
        for a in range(first_penalized, size):
            # The Lasso's update: soft-threshold the minimum along this coordinate.
            curvature = corrected[a, a]
            unshrunk = curvature * direction[a] - gradient[a]
            shrunk = max(abs(unshrunk) - threshold * column_sd[work.columns[a]], 0.0)
            change = np.sign(unshrunk) * shrunk / curvature - direction[a]
            if change != 0.0:
                largest_decrease = max(largest_decrease, change * change * curvature)
                _move(corrected, direction, gradient, size, a, change)
    return NOT_CONVERGED


@helper
def _full_gradient(
    measured: MeasuredInformation, error: ErrorInformation, work: _WorkingSet, size: int
) -> Floats:
    """Return A m for every column of the design."""
    is_formed = len(measured.matrix) > 0
    source = measured.matrix if is_formed else measured.right
    combination = np.zeros(source.shape[1])
    for a in range(size):
        weight = work.direction[a]
        if weight != 0.0:
            row = source[work.columns[a]]
            for i in range(len(row)):
                combination[i] += weight * row[i]
    gradient = np.zeros(len(measured.diagonal))
    for k in range(len(gradient)):
        gradient[k] = combination[k] if is_formed else dot(measured.left[k], combination)
    for a in range(size):
        k = work.columns[a]
        for entry in range(error.starts[k], error.starts[k + 1]):
            gradient[error.rows[entry]] -= work.direction[a] * error.values[entry]
    return gradient


@helper
def _joining_columns(gradient: Floats, column_sd: Floats, position: Ints, threshold: float) -> Ints:
    """Return the columns outside the working set that would move: |(A m)_k| exceeds the threshold.

    If those are more than `_MAX_JOINING`, the threshold is raised until they are not.
    """
    joining = np.zeros(_MAX_JOINING + 1, np.int64)
    n_held = 0
    while True:
        count = 0
        for k in range(len(gradient)):
            if position[k] < 0 and abs(gradient[k]) > threshold * column_sd[k]:
                joining[min(count, _MAX_JOINING)] = k
                count += 1
        if count == 0:  # the last rise passed them all, so those of the pass before will do
            return joining[:n_held]
        if count <= _MAX_JOINING:
            return joining[:count]
        n_held = _MAX_JOINING
        threshold *= 1.1  # cheaper than sorting


@kernel
def find_directions(
    measured: MeasuredInformation,
    error: ErrorInformation,
    unpenalized: Unpenalized,
    tuning: Tuning,
    contrasts: Floats,
    directions: Floats,
    statuses: Ints,
) -> None:
    """Write the direction and the status for each row of `contrasts`.

    A contrast is either of one column that varies, or of unpenalized columns only. `directions`
    must come in as zeros, and stays so where the status is not FOUND.
    """
    n_columns = len(measured.diagonal)
    # A column that has no signal of its own has an infinite penalty, and so is never used.
    column_sd = np.zeros(n_columns)
    for k in range(n_columns):
        reliability = 1.0 - error.diagonal[k] / measured.diagonal[k]
        has_signal = measured.diagonal[k] > 0.0 and reliability >= tuning.min_reliability
        column_sd[k] = np.sqrt(measured.diagonal[k]) if has_signal else np.inf

    # The set also holds columns that joined it and went back to zero.
    capacity = min(n_columns, len(unpenalized.columns) + 2 * tuning.max_columns + _MAX_JOINING)
    work = _WorkingSet(
        columns=np.zeros(capacity, np.int64),
        position=np.zeros(n_columns, np.int64),
        corrected=np.zeros((capacity, capacity)),
        error=np.zeros((capacity, capacity)),
        direction=np.zeros(capacity),
        gradient=np.zeros(capacity),
    )

    for target in range(len(contrasts)):
        contrast = contrasts[target]
        solver = _block_solver(unpenalized, contrast)
        penalty = tuning.penalty
        while True:
            size = first_penalized = _start(measured, error, unpenalized, contrast, work)
            min_form = tuning.min_unexplained * _measured_form(work, size)
            # Descend, then add the columns that would move, until there are none.
            while True:
                status = _descend(
                    work, size, first_penalized, solver, column_sd, penalty, min_form, tuning
                )
                if status != FOUND:
                    break
                gradient = _full_gradient(measured, error, work, size)
                threshold = penalty * np.sqrt(_measured_form(work, size))
                joining = _joining_columns(gradient, column_sd, work.position, threshold)
                n_used = 0
                for a in range(len(unpenalized.columns), size):
                    n_used += work.direction[a] != 0.0
                if n_used > tuning.max_columns or size + len(joining) > capacity:
                    status = TOO_MANY_COLUMNS
                if status != FOUND or len(joining) == 0:
                    break
                for k in joining:
                    _add_column(measured, error, work, size, k)
                    size += 1

            # A larger penalty admits fewer columns, and keeps m where an indefinite A is positive.
            penalty *= tuning.penalty_growth
            can_retry = status in (NO_SIGNAL, TOO_MANY_COLUMNS)
            if not can_retry or penalty > tuning.max_penalty:
                break

        statuses[target] = status
        if status == FOUND:
            for a in range(size):
                directions[target, work.columns[a]] = work.direction[a]
