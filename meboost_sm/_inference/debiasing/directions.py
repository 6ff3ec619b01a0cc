"""The penalty and the limits of the search for directions.

See method/debiasing.md, "Debiasing", step 3.

`direction_kernel` states the problem that a direction solves. Here n is the effective number of
rows, p is the number of columns, and a penalty is in standard errors of a correlation, 1/sqrt(n).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..._score import Problem, linear_algebra
from ..._utilities import Floats, Ints
from .direction_kernel import (
    COLLINEAR,
    NOT_CONVERGED,
    ErrorInformation,
    Tuning,
    Unpenalized,
    find_directions,
)
from .information import Information, compressed

# The usual penalty. A larger one leaves more bias, and a smaller one widens the intervals.
PENALTY = 1.5
# With few columns an exact inverse costs little, so the penalty is at most this times sqrt(p/n).
PENALTY_PER_ROOT_RATIO = 2.5
# With very many columns the penalty rises, so that by chance only n over this many pass it. A
# lower one would fail, and be raised, at twice the cost in time.
ROWS_PER_CHANCE_COLUMN = 3
# After a failed search the penalty grows by this factor, up to `MAX_PENALTY_RATIO` times the usual.
# Beyond that the estimate would hardly be adjusted for the other columns.
PENALTY_GROWTH = 1.4
MAX_PENALTY_RATIO = 4
# A direction's reliability, m'Am / m'Gm, must lie this many standard errors above zero. A lower
# one would divide the step by little more than noise.
RELIABILITY_STANDARD_ERRORS = 2.5
# The search for collinear columns admits only those that are clearly related to the target.
SCREENING_PENALTY = 3

# The memory of a search grows with the square of its columns, and its time with its sweeps.
MAX_DIRECTION_COLUMNS = 1500
MAX_SWEEPS = 20_000
# A batch holds a direction, and an influence for each row, for each of its columns.
_COLUMNS_PER_BATCH = 64
_DIRECTION_CELLS = 2**18
_INFLUENCE_CELLS = 2**25


class Directions(NamedTuple):
    """A row of `vectors` for each target. It is zero unless the status is FOUND."""

    vectors: Floats
    statuses: Ints


def min_reliability(information: Information) -> float:
    """Return the least reliability that can be told from zero.

    A reliability rho has a standard error of about (1 - rho) * sqrt(2 / n).
    """
    odds = RELIABILITY_STANDARD_ERRORS * np.sqrt(2 / information.effective_rows)
    return odds / (1 + odds)


def tuning_for(information: Information) -> Tuning:
    """Return the penalty and the limits that suit the size of the study."""
    n = information.effective_rows
    p = information.problem.n_columns
    for_few_columns = PENALTY_PER_ROOT_RATIO * np.sqrt(p / n)
    chance_of_passing = min(n / (ROWS_PER_CHANCE_COLUMN * p), 1.0)
    for_many_columns = -ndtri(chance_of_passing / 2)
    penalty = max(min(PENALTY, for_few_columns), for_many_columns)
    return Tuning(
        penalty=penalty / np.sqrt(n),
        penalty_growth=PENALTY_GROWTH,
        max_penalty=MAX_PENALTY_RATIO * max(penalty, PENALTY) / np.sqrt(n),
        min_reliability=min_reliability(information),
        min_unexplained=linear_algebra.RANK_TOLERANCE,
        max_columns=int(np.clip(n / 2, 2, MAX_DIRECTION_COLUMNS)),
        max_sweeps=MAX_SWEEPS,
    )


def batches(columns: Ints, problem: Problem) -> list[Ints]:
    """Cut some columns into batches, each of which is one thread's task."""
    size = min(
        _COLUMNS_PER_BATCH,
        _DIRECTION_CELLS // problem.n_columns,
        _INFLUENCE_CELLS // problem.n_rows,
    )
    n_batches = math.ceil(len(columns) / max(size, 1))
    return np.array_split(columns, n_batches) if n_batches else []


def directions_for(
    information: Information, unpenalized: Unpenalized, columns: Ints, contrasts: Floats
) -> Directions:
    """Return the direction for each row of `contrasts`, which are over some `columns`."""
    tuning = tuning_for(information)
    return _search(information, information.error_entries, unpenalized, tuning, columns, contrasts)


def nearly_collinear(
    information: Information, given: Unpenalized, columns: Ints, unexplained: float
) -> Ints:
    """Return the columns of whose variance a few others leave less than a fraction (step 1).

    Each is regressed on the others by the same search, with the error ignored. A search that does
    not converge is a sign of collinearity too.
    """
    n_columns = information.problem.n_columns
    penalty = SCREENING_PENALTY / np.sqrt(information.effective_rows)
    tuning = tuning_for(information)._replace(
        penalty=penalty, max_penalty=penalty, min_reliability=0.0, min_unexplained=unexplained
    )
    no_error = compressed(sparse.csc_matrix((n_columns, n_columns)))
    varying = columns[information.measured.diagonal[columns] > 0]
    found = _search(information, no_error, given, tuning, varying, np.eye(len(varying)))
    return varying[np.isin(found.statuses, (COLLINEAR, NOT_CONVERGED))]


def _search(
    information: Information,
    error: ErrorInformation,
    unpenalized: Unpenalized,
    tuning: Tuning,
    columns: Ints,
    contrasts: Floats,
) -> Directions:
    """Call the kernel, with the contrasts written out over all the columns."""
    full_contrasts = np.zeros((len(contrasts), information.problem.n_columns))
    full_contrasts[:, columns] = contrasts
    vectors = np.zeros_like(full_contrasts)
    statuses = np.zeros(len(contrasts), np.int64)
    find_directions(
        information.measured, error, unpenalized, tuning, full_contrasts, vectors, statuses
    )
    return Directions(vectors, statuses)
