"""Whether a fit with intervals rests on too little true variance.

The steps are those of method/error.md, "Too little true variance".
"""

import numpy as np

from .._inference import MIN_RELIABILITY_Z, Debiasing, ReliabilityCheck, Solution
from .._score import Problem
from .._utilities import Ints, spans
from ..exceptions import ErrorStatementWarning
from .finding import Finding, Fit

# Debiasing avoids any direction whose reliability may be zero, so mere doubt is no cause for it to
# warn. It warns only if the data rule out a reliability as high as this.
_ADEQUATE_RELIABILITY = 0.25
# Many columns give some combination a small variance by chance alone, so a wide design is checked
# on at most one column for this many rows.
_ROWS_PER_COLUMN = 10
# There, a column joins the check if its correlation with a selected error-prone one exceeds this
# many standard errors of a zero correlation.
_PARTNER_Z = 4.0
# Correlations are computed for about this many cells at a time, to save memory.
_CELLS_PER_PIECE = 2**20

# What the intervals of a weak combination's columns are worth, by each method.
_CORRECTED_WORTH = (
    "The estimates are then unstable: read only their intervals, which are wide and approximate."
)
_DEBIASED_WORTH = (
    "These data cannot then tell such effects apart: their intervals are too narrow and often miss "
    "the truth, and a discovery may stand for a correlated column."
)


def weak_combination(fit: Fit[Solution]) -> Finding | None:
    """Find a combination of columns whose reliability is low or uncertain (step 3)."""
    reliability = fit.found.reliability
    if not reliability.is_weak:
        return None
    return Finding(reliability.message(fit.names, _CORRECTED_WORTH), ErrorStatementWarning)


def weak_combination_of_many(fit: Fit[Debiasing]) -> Finding | None:
    """Find the same in a design of any width, around its initial fit (steps 5 and 6)."""
    problem = fit.problem
    columns = _columns_to_check(problem, np.flatnonzero(fit.found.initial))
    part = problem if len(columns) == problem.n_columns else problem.take_columns(columns)
    reliability = ReliabilityCheck(part, part, np.arange(part.n_rows))
    if not _is_weak_beyond_chance(reliability, problem.n_columns):
        return None
    names = [fit.names[j] for j in columns]
    return Finding(reliability.message(names, _DEBIASED_WORTH), ErrorStatementWarning)


def _is_weak_beyond_chance(check: ReliabilityCheck, n_candidates: int) -> bool:
    """Say whether a combination is too weak to be merely the worst of `n_candidates` columns."""
    if check.weakest is None or not check.is_weak:
        return False
    # The largest of p standard normal values is about sqrt(2 log p).
    z = MIN_RELIABILITY_Z + np.sqrt(2 * np.log(n_candidates))
    # The standard error is proportional to the error's share of the variance.
    relative_standard_error = check.standard_error / (1 - check.weakest.reliability)
    share_by_chance = (1 - _ADEQUATE_RELIABILITY) * (1 + z * relative_standard_error)
    return bool(1 - check.weakest.adjusted_reliability > share_by_chance)


def _columns_to_check(problem: Problem, selected: Ints) -> Ints:
    """Return all columns if they are few; else error-prone ones and their closest correlates."""
    n = problem.effective_rows
    max_columns = max(int(n / _ROWS_PER_COLUMN), 2)
    if problem.n_columns <= max_columns:
        return np.arange(problem.n_columns)

    error_prone = problem.error.error_prone
    if len(error_prone) > max_columns / 2:
        error_prone = np.intersect1d(error_prone, selected)
    proportions = problem.weights / problem.weights.sum()
    sd = np.sqrt(np.where(problem.variance > 0, problem.variance, np.inf))
    error_share = problem.error.mean_variance(problem.weights) / sd**2

    # A column is at risk as its error's share of its variance, plus its correlation with a partner,
    # nears 1. The partner gets the same priority, so that the two stay together.
    priority = np.zeros(problem.n_columns)
    for span in spans(len(error_prone), problem.n_rows, _CELLS_PER_PIECE):
        some = error_prone[span]
        standardized = (problem.columns[some] - problem.mean[some, None]) / sd[some, None]
        correlations = np.abs((standardized * proportions) @ problem.columns.T) / sd
        correlations[np.arange(len(some)), some] = 0.0
        is_partner = correlations > _PARTNER_Z / np.sqrt(n)
        of_pairs = np.where(is_partner, error_share[some, None] + correlations, 0.0)
        priority = np.maximum(priority, of_pairs.max(axis=0))
        own = np.maximum(error_share[some], of_pairs.max(axis=1))
        priority[some] = np.maximum(priority[some], own)

    highest = np.argsort(-priority, kind="stable")[:max_columns]
    return np.sort(highest[priority[highest] > 0])
