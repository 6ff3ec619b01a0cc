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

import math
from typing import Any, NamedTuple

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


class _Targets(NamedTuple):
    """What the search needs of each contrast t, along the first axis."""

    # Its column, or -1 if it is of unpenalized columns.
    columns: Ints
    # The first m, which is t / t't, and the m'Gm below which the target is collinear.
    starts: Floats
    min_measured_forms: Floats
    # With H the inverse of the unpenalized columns' block of A, this is u = H t / sqrt(t'H t), or
    # 0 if t does not involve them. The move -(H - u u') A m minimizes over them, holding t'm. They
    # may be nearly collinear, so that moving one at a time would not converge.
    held: Floats


class _WorkingSet(NamedTuple):
    """The columns over which descent runs: the unpenalized, then the target, then the others.

    The first five arrays are in the order of `columns`, and only their first entries are used.
    """

    columns: Ints
    corrected: Floats  # the block of A
    error: Floats  # the block of D
    direction: Floats  # m
    gradient: Floats  # A m
    position: Ints  # of each column of the design in `columns`, or -1
    # Room for a move of the unpenalized columns, and for the two products that give all of A m.
    block_move: Floats
    combination: Floats
    full_gradient: Floats


@helper
def _add_column(
    measured: MeasuredInformation, error: ErrorInformation, work: _WorkingSet, size: int
) -> None:
    """Fill in the blocks for column ``work.columns[size]``, which joins the set with m = 0."""
    matrix, left, right, _ = measured
    starts, rows, values, _ = error
    columns, corrected, error_block, direction, gradient, position, _, _, _ = work
    new = columns[size]
    position[new] = size
    direction[size] = 0.0
    for a in range(size + 1):
        error_block[size, a] = 0.0
    for entry in range(starts[new], starts[new + 1]):
        a = position[rows[entry]]
        if a >= 0:
            error_block[size, a] += values[entry]
    own_gradient = 0.0
    for a in range(size + 1):
        k = columns[a]
        measured_entry = matrix[new, k] if len(matrix) else dot(left[new], right[k])
        error_entry = error_block[a, size] = error_block[size, a]
        corrected[size, a] = corrected[a, size] = measured_entry - error_entry
        own_gradient += (measured_entry - error_entry) * direction[a]
    gradient[size] = own_gradient


@helper
def _add_row(target: Floats, size: int, factor: float, matrix: Floats, row: int) -> None:
    """Add a multiple of a row of `matrix` to the first `size` entries of `target`."""
    for b in range(size):
        target[b] += factor * matrix[row, b]


@helper
def _write_full_gradient(
    measured: MeasuredInformation, error: ErrorInformation, work: _WorkingSet, size: int
) -> None:
    """Write A m for every column of the design."""
    matrix, left, right, _ = measured
    starts, rows, values, _ = error
    columns, _, _, direction, _, _, _, combination, gradient = work
    source = matrix if len(matrix) else right
    for i in range(len(combination)):
        combination[i] = 0.0
    for a in range(size):
        if direction[a] != 0.0:
            _add_row(combination, len(combination), direction[a], source, columns[a])
    for k in range(len(gradient)):
        gradient[k] = combination[k] if len(matrix) else dot(left[k], combination)
    for a in range(size):
        for entry in range(starts[columns[a]], starts[columns[a] + 1]):
            gradient[rows[entry]] -= direction[a] * values[entry]


@helper
def _descend(
    work: _WorkingSet,
    size: int,
    first_penalized: int,
    inverse: Floats,
    held: Floats,
    column_sd: Floats,
    penalty: float,
    min_measured_form: float,
    tuning: Tuning,
) -> tuple[int, float]:
    """Minimize over the working set. Return the status, and the threshold of the penalty.

    `inverse` is H, and `held` is u, of `_Targets`. `column_sd` holds sqrt(G_kk).
    """
    columns, corrected, error, direction, gradient, _, block_move, _, _ = work
    n_unpenalized = len(held)
    largest_decrease = np.inf
    for _ in range(tuning.max_sweeps):
        along_held = dot(held, gradient)
        for a in range(n_unpenalized):
            block_move[a] = held[a] * along_held - dot(inverse[a], gradient)
        for a in range(n_unpenalized):
            direction[a] += block_move[a]
            _add_row(gradient, size, block_move[a], corrected, a)

        # m'Am, and m'Gm as m'Am + m'Dm.
        corrected_form = 0.0
        error_form = 0.0
        for a in range(size):
            corrected_form += direction[a] * gradient[a]
            if direction[a] != 0.0 and error[a, a] != 0.0:
                for b in range(size):
                    error_form += direction[a] * error[a, b] * direction[b]
        measured_form = corrected_form + error_form
        threshold = penalty * np.sqrt(measured_form)
        if measured_form < min_measured_form:
            return COLLINEAR, threshold
        if not corrected_form >= tuning.min_reliability * measured_form:
            return NO_SIGNAL, threshold
        if largest_decrease <= _TOLERANCE * corrected_form:
            return FOUND, threshold

        largest_decrease = 0.0
        for a in range(first_penalized, size):
            # The Lasso's update: soft-threshold the minimum along this coordinate.
            curvature = corrected[a, a]
            unshrunk = curvature * direction[a] - gradient[a]
            shrunk = max(abs(unshrunk) - threshold * column_sd[columns[a]], 0.0)
            change = math.copysign(shrunk, unshrunk) / curvature - direction[a]
            if change != 0.0:
                largest_decrease = max(largest_decrease, change * change * curvature)
                direction[a] += change
                _add_row(gradient, size, change, corrected, a)
    return NOT_CONVERGED, np.nan


@helper
def _list_joining(work: _WorkingSet, size: int, column_sd: Floats, threshold: float) -> int:
    """List after the set the columns that would move, and return their number.

    For those, |(A m)_k| exceeds the threshold. If they are more than `_MAX_JOINING`, it is raised
    until they are not.
    """
    columns, _, _, _, _, position, _, _, gradient = work
    n_held = 0
    while True:
        count = 0
        for k in range(len(gradient)):
            if position[k] < 0 and abs(gradient[k]) > threshold * column_sd[k]:
                if count < _MAX_JOINING:
                    columns[size + count] = k
                count += 1
        if count <= _MAX_JOINING:
            # If the last rise passed them all, those of the pass before will do.
            return count if count else n_held
        n_held = _MAX_JOINING
        threshold *= 1.1  # cheaper than sorting


@kernel
def _search(
    measured: MeasuredInformation,
    error: ErrorInformation,
    inverse: Floats,
    column_sd: Floats,
    tuning: Tuning,
    targets: _Targets,
    work: _WorkingSet,
    directions: Floats,
    statuses: Ints,
) -> None:
    """Write the direction and the status of each target."""
    columns, corrected, _, direction, gradient, position, _, _, _ = work
    n_unpenalized = len(inverse)
    for target in range(len(statuses)):
        first_penalized = n_unpenalized + (targets.columns[target] >= 0)
        columns[n_unpenalized] = targets.columns[target]
        penalty = tuning.penalty
        while True:
            for k in range(len(position)):
                position[k] = -1
            size: Any = np.int64(0)  # for a literal 0, each helper would be compiled twice
            n_joining = first_penalized
            # Add columns and descend, until no other column would move.
            while True:
                for _ in range(n_joining):
                    _add_column(measured, error, work, size)
                    start = targets.starts[target, columns[size]]
                    direction[size] = start
                    _add_row(gradient, size + 1, start, corrected, size)
                    size += 1
                status, threshold = _descend(
                    work,
                    size,
                    first_penalized,
                    inverse,
                    targets.held[target],
                    column_sd,
                    penalty,
                    targets.min_measured_forms[target],
                    tuning,
                )
                if status != FOUND:
                    break
                _write_full_gradient(measured, error, work, size)
                n_joining = _list_joining(work, size, column_sd, threshold)
                n_used = 0
                for a in range(n_unpenalized, size):
                    n_used += direction[a] != 0.0
                if n_used > tuning.max_columns or size + n_joining > len(direction):
                    status = TOO_MANY_COLUMNS
                if status != FOUND or n_joining == 0:
                    break

            # A larger penalty admits fewer columns, and keeps m where an indefinite A is positive.
            penalty *= tuning.penalty_growth
            can_retry = status in (NO_SIGNAL, TOO_MANY_COLUMNS)
            if not can_retry or penalty > tuning.max_penalty:
                break

        statuses[target] = status
        if status == FOUND:
            for a in range(size):
                directions[target, columns[a]] = direction[a]


def _targets(
    measured: MeasuredInformation, unpenalized: Unpenalized, tuning: Tuning, contrasts: Floats
) -> _Targets:
    starts = contrasts / np.square(contrasts).sum(axis=1, keepdims=True)
    used = np.flatnonzero(contrasts.any(axis=0))
    if len(measured.matrix):
        block = measured.matrix[np.ix_(used, used)]
    else:
        block = measured.left[used] @ measured.right[used].T
    measured_forms = ((starts[:, used] @ block) * starts[:, used]).sum(axis=1)

    own = contrasts[:, unpenalized.columns]
    solutions = own @ unpenalized.inverse.T
    forms = (solutions * own).sum(axis=1, keepdims=True)
    return _Targets(
        columns=np.where(own.any(axis=1), -1, (contrasts != 0).argmax(axis=1)),
        starts=starts,
        min_measured_forms=tuning.min_unexplained * measured_forms,
        held=solutions / np.sqrt(np.where(forms > 0, forms, np.inf)),
    )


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
    # A column that has no signal of its own has an infinite penalty, and so is never used.
    diagonal = measured.diagonal
    has_signal = (diagonal > 0) & (error.diagonal <= (1 - tuning.min_reliability) * diagonal)
    column_sd = np.sqrt(np.where(has_signal, diagonal, np.inf))

    # The set also holds columns that joined it and went back to zero.
    n_columns = len(diagonal)
    n_unpenalized = len(unpenalized.columns)
    capacity = min(n_columns, n_unpenalized + 2 * tuning.max_columns + _MAX_JOINING)
    work = _WorkingSet(
        columns=np.zeros(capacity + _MAX_JOINING, np.int64),
        corrected=np.zeros((capacity, capacity)),
        error=np.zeros((capacity, capacity)),
        direction=np.zeros(capacity),
        gradient=np.zeros(capacity),
        position=np.zeros(n_columns, np.int64),
        block_move=np.zeros(n_unpenalized),
        combination=np.zeros(len(measured.matrix) or measured.right.shape[1]),
        full_gradient=np.zeros(n_columns),
    )
    work.columns[:n_unpenalized] = unpenalized.columns
    targets = _targets(measured, unpenalized, tuning, contrasts)
    inverse = unpenalized.inverse
    _search(measured, error, inverse, column_sd, tuning, targets, work, directions, statuses)
