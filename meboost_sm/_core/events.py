"""Whether an outcome's events are enough, and are spread well enough, to be fitted."""

import numpy as np

from .._support import Floats, Ints, count_of, listing, spans, warn
from ..exceptions import DataWarning, ErrorStatementWarning, EstimationError
from .problem import Problem

_FEW_EVENTS = 20
# A row's share in its risk sets beyond which they count as tiny.
_LARGE_SHARE = 0.15


def warn_of_few_events(problem: Problem) -> None:
    """Warn where so few rows have an event that tests reject too often."""
    events, n = problem.n_events, problem.n_counted
    # A small study with a common outcome is plainly small, and needs no warning.
    if events < min(_FEW_EVENTS, n / 4) or (events < _FEW_EVENTS and problem.family.has_baseline):
        rarer = " (the rarer outcome)" * problem.family.is_binary
        warn(
            f"There are only {count_of(round(events), 'event')}{rarer} in "
            f"{count_of(round(n), 'row')}, so estimates are unsteady, and tests call a null "
            "effect significant far too often. Treat the results as tentative, or gather more "
            "events.",
            DataWarning,
        )


def separating_columns(problem: Problem, columns: Ints) -> Ints:
    """Return those of some columns that on their own predict part of the outcome perfectly."""
    columns = columns[problem.variance[columns] > 0]
    if not problem.has_level or not problem.family.fixed_dispersion:
        return columns[:0]
    parts = (columns[span] for span in spans(len(columns), problem.n_rows))
    found = [
        part[problem.family.separates(problem.outcome, problem.columns[part])] for part in parts
    ]
    return np.concatenate([columns[:0], *found])


def warn_of_separation(problem: Problem, beta: Floats, names: list[str]) -> None:
    """Warn of selected columns whose coefficient is finite only because the path stopped."""
    used, events = np.flatnonzero(beta), problem.family.events(problem.outcome)
    found = separating_columns(problem, used)
    if events is not None and not events.all():
        # A code for the cause of an event need not be the largest or the least.
        first = np.argmax(events)
        codes = [
            j for j in used if (events == (problem.columns[j] == problem.columns[j, first])).all()
        ]
        found = np.union1d(found, np.array(codes, dtype=np.int64))
    if len(found):
        warn(
            f"{listing(names[j] for j in found)} separates the outcome, so it has no usable "
            "estimate. Drop it if it restates the outcome; otherwise merge sparse levels.",
            DataWarning,
        )


def check_risk_sets(problem: Problem, corrects: bool) -> None:
    """Refuse, or warn of, risk sets too small for the sandwich or for the score that `corrects`.

    That score takes a row's error to be independent of its risk set's mean, of which it is part.
    """
    share, events = (
        problem.family.own_share(problem.outcome),
        problem.family.events(problem.outcome),
    )
    # The overcorrection matters once it is a fair part of a standard error.
    count = 0 if events is None else events.sum()
    if share * np.sqrt(count) < 2 and (share < 2 * _LARGE_SHARE or count < _FEW_EVENTS / 2):
        return
    small = (
        f"The risk sets hold only about {1 / share:.0f} rows, as with matched sets or fine strata"
    )
    if corrects and problem.error.values.any() and share > _LARGE_SHARE / 4:
        message = (
            f"{small}, so the corrected score would correct for {share / (1 - share + 1e-9):.0%} "
            "too much error. Use fit_corrected(method='regression_calibration'), or fewer strata."
        )
        if share > _LARGE_SHARE:
            raise EstimationError(message)
        warn(message, ErrorStatementWarning)
    if share > _LARGE_SHARE and problem.groups is None:
        warn(
            f"{small}, so robust standard errors are too small. Give the strata as groups too.",
            DataWarning,
        )
