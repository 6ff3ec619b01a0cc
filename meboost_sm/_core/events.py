"""Whether an outcome has enough events to be fitted."""

import numpy as np

from .._support import count_of, warn
from ..exceptions import DataWarning
from .problem import Problem

_FEW_EVENTS = 20


def warn_of_few_events(problem: Problem) -> None:
    """Warn where so few rows have an event that tests reject too often."""
    rows = problem.family.events(problem.outcome)
    events, n = np.inf if rows is None else float(problem.counts @ rows), problem.n_counted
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
