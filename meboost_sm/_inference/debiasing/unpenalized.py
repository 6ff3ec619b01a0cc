"""The columns that take no penalty (method/debiasing.md, "Debiasing", step 1).

A penalty suits coefficients that are mostly small. Those of nearly collinear columns, such as a
year and its product with a dummy, can be huge on the standardized scale, where neither the
initial estimate nor a penalized direction would reach them. For categoricals, see `terms`.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._formula import Spec
from ..._score import Problem, equations, linear_algebra, roots
from ..._utilities import Floats, Ints, Workers
from .direction_kernel import Unpenalized
from .directions import batches, min_reliability, nearly_collinear
from .information import Information
from .terms import WholeTerm, whole_terms

# A model of up to this many columns is solved whole, if the study affords them.
SMALL_MODEL_COLUMNS = 20
# A study affords one unpenalized column for each so many events; the time limits their number.
EVENTS_PER_COLUMN = 4
MAX_UNPENALIZED = 300
# A column is nearly collinear if others leave less than this fraction of its variance. While too
# many columns are, the fraction is divided by `SCREENING_RATIO`, so that the worst are solved.
UNEXPLAINED_FRACTION = 0.2
SCREENING_RATIO = 10

# Newton's method stops short of an infinite coefficient, and leaves it a trace of information.
# Dividing the separated columns by this brings that trace below the tolerance of a rank.
_SEPARATED_SCALE = 1e3
# A separated fit that has less than this fraction of its information left has fitted most rows
# perfectly, and is of no use for the other columns.
_MIN_INFORMATION_LEFT = 0.1

_NO_COLUMNS = np.empty(0, np.int64)


class Solved(NamedTuple):
    """The initial estimate with some columns solved; and the columns that have no finite root."""

    initial: Floats
    separated: Ints
    # Whether they predict nearly every row perfectly, which leaves no intercept either.
    separate_all: bool = False
    has_root: bool = True


def columns_to_keep(problem: Problem, spec: Spec) -> Ints:
    """Return the columns that the initial fit should keep, so as not to depend on any coding."""
    if _is_small(problem):
        return _NO_COLUMNS  # all are solved afterwards
    return _columns_of_solved_terms(problem, whole_terms(spec))


def choose_unpenalized(
    information: Information, searched: Ints, terms: list[WholeTerm], workers: Workers
) -> Ints:
    """Return all the columns of a small model; or else whole terms and the most collinear."""
    problem = information.problem
    if _is_small(problem):
        return np.flatnonzero(problem.variance)
    of_terms = _columns_of_solved_terms(problem, terms)
    given = unpenalized_block(information, of_terms, ignore_error=True)

    limit = min(_affordable(problem), information.effective_rows / EVENTS_PER_COLUMN)
    collinear = np.setdiff1d(searched, of_terms)
    fraction = UNEXPLAINED_FRACTION
    while fraction > linear_algebra.RANK_TOLERANCE:
        screen = partial(nearly_collinear, information, given, unexplained=fraction)
        collinear = np.concatenate([_NO_COLUMNS, *workers.map(screen, batches(collinear, problem))])
        if len(collinear) <= limit:
            return np.union1d(of_terms, collinear)
        fraction /= SCREENING_RATIO
    return of_terms


def _affordable(problem: Problem) -> float:
    """Return how many columns the study can afford to solve without a penalty."""
    return min(problem.n_events / EVENTS_PER_COLUMN, MAX_UNPENALIZED)


def _is_small(problem: Problem) -> bool:
    return problem.n_columns <= min(SMALL_MODEL_COLUMNS, _affordable(problem))


def _columns_of_solved_terms(problem: Problem, terms: list[WholeTerm]) -> Ints:
    """Return the columns of the whole terms, leaving out the largest until they are few enough."""
    for size in sorted({len(term.columns) for term in terms}, reverse=True):
        parts = [term.with_margins for term in terms if len(term.columns) <= size]
        columns = np.unique(np.concatenate(parts))
        if len(columns) <= _affordable(problem):
            return columns
    return _NO_COLUMNS


def unpenalized_block(
    information: Information,
    columns: Ints,
    separated: Ints = _NO_COLUMNS,
    *,
    ignore_error: bool = False,
) -> Unpenalized:
    """Return those of some columns that can be solved together, with the inverse of their A.

    Every combination of them must have a reliability that can be told from zero. Where one has
    not, the column that brings it the most error is left out, and so takes a penalty.
    """
    while True:
        measured = information.measured_block(columns)
        error = 0 * measured if ignore_error else information.error_block(columns)
        scale = np.where(np.isin(columns, separated), _SEPARATED_SCALE, 1.0)
        spectrum = linear_algebra.spectrum(measured, scale, size=information.working_weights.sum())
        whitening = spectrum.whitening / scale[:, None]
        # Each of these combinations has m'Gm = 1, and they are uncorrelated under both G and A.
        error_shares, rotation = np.linalg.eigh(whitening.T @ error @ whitening)
        combinations = whitening @ rotation
        reliabilities = 1 - error_shares

        is_unreliable = reliabilities < min_reliability(information)
        if not is_unreliable.any():
            inverse = (combinations / reliabilities) @ combinations.T
            relations = spectrum.vectors[:, ~spectrum.nonzero] / scale[:, None]
            relations = np.linalg.qr(relations)[0] if relations.size else relations
            return Unpenalized(columns, inverse, np.ascontiguousarray(relations))
        error_brought = combinations[:, is_unreliable] ** 2 * np.diag(error)[:, None]
        columns = np.delete(columns, error_brought.argmax(axis=0))


def solve_columns(problem: Problem, initial: Floats, columns: Ints) -> Solved:
    """Solve the corrected equations of some columns, with the other coefficients held.

    The intercept and the kept terms are solved with them. Without a root, nothing changes. A level
    that separates the outcome goes to its limit, at which its rows drop out of the equations.
    """
    used = np.union1d(np.flatnonzero(initial), np.union1d(columns, problem.unpenalized))
    part = problem.take_columns(used)
    start = initial[used]
    if part.intercept is not None:
        start[part.intercept] = initial[used] @ part.mean
    centered = replace(part.centered(), kept=np.union1d(part.kept, np.searchsorted(used, columns)))
    solved_for = centered.unpenalized

    without_error = centered.with_error_scaled(0.0)
    naive_root = roots.naive_root(without_error, start, solved_for)
    if naive_root is None:
        return Solved(initial, _NO_COLUMNS, has_root=False)
    separated = used[roots.separated_columns(without_error, naive_root, solved_for)]
    if len(separated):
        left = _total_information(centered, naive_root) / _total_information(centered, start)
        if left < _MIN_INFORMATION_LEFT:
            return Solved(initial, separated, separate_all=True)

    root = roots.corrected_root(centered, naive_root, solved_for)
    if root.error_fraction < 1:
        return Solved(initial, separated, has_root=False)
    solved = initial.copy()
    solved[used] = part.uncenter(root.beta)
    return Solved(solved, separated)


def _total_information(problem: Problem, beta: Floats) -> float:
    """Return the sum of the working weights of an ordinary fit."""
    eta = equations.predictors(problem, beta).eta
    return float(problem.weights @ problem.family.working_weights(problem.outcome, eta))
