"""Checks that an outcome's events are many enough, and spread well enough, to be fitted."""

import numpy as np

from .._utilities import Bools, Floats, Ints, count_of, listing, spans, warn
from ..exceptions import DataWarning, ErrorStatementWarning, EstimationError
from .families.base import MIN_EVENTS, Family, Outcome
from .families.cox import Cox
from .families.cox_history import LifeTable
from .problem import Problem

# A row's leverage in a risk set of k rows is 1/k, and the corrected score then corrects for
# 1/(k - 1) too much error. Above this leverage (about 7 rows) that is refused,
_TINY_SET_LEVERAGE = 0.15
# and above this one (about 27 rows) it gets a warning.
_SMALL_SET_LEVERAGE = _TINY_SET_LEVERAGE / 4
# Where a larger fraction of those at risk have the event at one time, it ranks almost nobody.
_NEARLY_ALL = 0.9
# So many rows with an event, and as many without, nearly always rule out separation.
_PRETEST_ROWS = 100


def warn_of_few_events(problem: Problem) -> None:
    """Warn where so few rows have an event that tests reject too often."""
    family = problem.family
    if problem.n_events < family.min_events(problem.n_counted):
        warn(
            f"There are only {family.describe_events(round(problem.n_events))} in "
            f"{count_of(round(problem.n_counted), 'row')}, so estimates are unsteady, and tests "
            "call a null effect significant far too often. Treat the results as tentative, or "
            "gather more events.",
            DataWarning,
        )


def separating_columns(problem: Problem, columns: Ints) -> Ints:
    """Return those of some columns that on their own predict part of the outcome perfectly."""
    columns = columns[problem.variance[columns] > 0]
    events = problem.family.events(problem.outcome)
    if events is None or not problem.absorbs_constant:
        return columns[:0]
    # A column that separates all the rows separates any of them, so a few rule out most columns.
    few = np.append(np.flatnonzero(events)[:_PRETEST_ROWS], np.flatnonzero(~events)[:_PRETEST_ROWS])
    groups = problem.family.comparison_groups(problem.outcome)
    if groups is None and not events.all() and 10 * len(few) < problem.n_rows:
        outcome = Outcome(
            problem.response[few], problem.weights[few], problem.event_history[:, few]
        )
        values = problem.columns[np.ix_(columns, few)]
        columns = columns[_separate(problem.family, outcome, values, events[few])]

    separates = np.zeros(len(columns), dtype=bool)
    for span in spans(len(columns), problem.n_rows):
        values = problem.columns[columns[span]]
        if groups is not None:
            values = _less_value_at_event(values, events, groups)
        separates[span] = _separate(problem.family, problem.outcome, values, events)
    return columns[separates]


def _separate(family: Family, outcome: Outcome, values: Floats, events: Bools) -> Bools:
    return family.separates(outcome, values) | _restates_events(values, events)


def _less_value_at_event(values: Floats, events: Bools, groups: Ints) -> Floats:
    """Take from each row the values of an event of its group, so that groups can be compared.

    A group without events gets zeros.
    """
    event_of_group = np.full(groups.max() + 1, -1)
    event_of_group[groups[events]] = np.flatnonzero(events)
    event_rows = event_of_group[groups]
    return (values - values[:, event_rows]) * (event_rows >= 0)


def _restates_events(values: Floats, events: Bools) -> Bools:
    """Say of each column whether it takes one value at the events and nowhere else.

    So does a code for the cause of death, which need be neither the largest nor the least.
    """
    if events.all() or events.sum() < 2:
        return np.zeros(len(values), dtype=bool)
    return ((values == values[:, [np.argmax(events)]]) == events).all(axis=1)


def warn_of_separation(problem: Problem, beta: Floats, names: list[str]) -> None:
    """Warn of selected columns whose coefficient is finite only because the path stopped."""
    found = separating_columns(problem, np.flatnonzero(beta))
    if len(found):
        warn(
            f"{listing(names[j] for j in found)} separates the outcome: it predicts some rows "
            "perfectly, so it has no usable estimate. Drop it if it restates the outcome; "
            "otherwise merge sparse levels.",
            DataWarning,
        )


def check_risk_sets(problem: Problem, corrects: bool) -> None:
    """Refuse, or warn of, a Cox model whose risk sets cannot give a sound estimate.

    `corrects` says whether the fit uses the corrected score.
    """
    if isinstance(problem.family, Cox):
        _check_survivors(problem.family.life_table(problem.outcome))
        _check_sizes(problem, corrects)


def _check_survivors(table: LifeTable) -> None:
    """Check that events can be compared with rows that were at risk and had none."""
    if np.allclose(table.events, table.at_risk, rtol=1e-9, atol=0):
        raise EstimationError(
            "Whenever there is an event, everyone still at risk has it at that same time, so the "
            "data cannot tell who is at higher risk. If status is 1 for censored rows, pass "
            "1 - status. Otherwise check the times."
        )
    is_mass_tie = (table.events > _NEARLY_ALL * table.at_risk) & (table.events > 1)
    n_tied = table.events[is_mass_tie].sum()
    if 2 * n_tied > table.events.sum():
        warn(
            f"{n_tied:,.0f} of the {table.events.sum():,.0f} events fall at a time when nearly "
            "everyone at risk has one, which pulls hazard ratios toward 1 and makes intervals too "
            "narrow. If status is 1 for censored rows, pass 1 - status; otherwise use finer times.",
            DataWarning,
        )


def has_small_risk_sets(problem: Problem) -> bool:
    """Say whether risk sets are so small that the corrected score is biased.

    That score takes a row's error to be independent of its risk set's mean, of which it is part.
    """
    leverage = problem.family.risk_set_leverage(problem.outcome)
    if not leverage:
        return False
    # In a small study the last risk sets are small too, but the bias hides in the standard error,
    # which shrinks with the root of the events.
    bias_shows = leverage * np.sqrt(problem.n_events) >= 2
    are_matched_sets = leverage >= 2 * _TINY_SET_LEVERAGE and 2 * problem.n_events >= MIN_EVENTS
    return bool(bias_shows or are_matched_sets)


def _check_sizes(problem: Problem, corrects: bool) -> None:
    """Check that risk sets are large enough for the corrected score and for the sandwich."""
    if not has_small_risk_sets(problem):
        return
    leverage = problem.family.risk_set_leverage(problem.outcome)
    cause = (
        f"The risk sets hold only about {1 / leverage:.0f} rows, as with matched sets or fine "
        "strata"
    )
    if corrects and problem.error.values.any() and leverage > _SMALL_SET_LEVERAGE:
        message = (
            f"{cause}, so the corrected score would correct for {leverage / (1 - leverage):.0%} "
            "too much error. Use fit_corrected(method='regression_calibration'), or fewer strata."
        )
        if leverage > _TINY_SET_LEVERAGE:
            raise EstimationError(message)
        warn(message, ErrorStatementWarning)
    if leverage > _TINY_SET_LEVERAGE and problem.groups is None:
        warn(
            f"{cause}, so robust standard errors are too small. Give the strata as groups too.",
            DataWarning,
        )
