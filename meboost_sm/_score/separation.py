"""The columns that alone predict part of an outcome perfectly, and so have no estimate."""

import numpy as np

from .._utilities import Bools, Floats, Ints, spans
from .families.base import Family, Outcome
from .problem import Problem

# So many rows with an event, and as many without, nearly always rule out separation.
_PRETEST_ROWS = 100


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
