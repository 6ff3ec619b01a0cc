"""Whether a fit had events that are many enough, and spread well enough, to be trusted."""

from typing import Any

import numpy as np

from .._inference import Solution
from .._score import (
    TINY_SET_LEVERAGE,
    Cox,
    Outcome,
    overcorrection_message,
    separating_columns,
)
from .._selection import Selection
from .._utilities import count_of, listing
from ..exceptions import DataWarning, ErrorStatementWarning
from .finding import Finding, Fit

# Above this leverage in a risk set (about 27 rows), the corrected score overcorrects by 4%.
_SMALL_SET_LEVERAGE = TINY_SET_LEVERAGE / 4
# Where a larger fraction of those at risk have the event at one time, it ranks almost nobody.
_NEARLY_ALL = 0.9


def few_events(fit: Fit[Any]) -> Finding | None:
    """Find that so few rows have an event that tests reject too often."""
    problem = fit.problem
    if problem.n_events >= problem.family.min_events(problem.n_counted):
        return None
    return Finding(
        f"There are only {problem.family.describe_events(round(problem.n_events))} in "
        f"{count_of(round(problem.n_counted), 'row')}, so estimates are unsteady, and tests "
        "call a null effect significant far too often. Treat the results as tentative, or "
        "gather more events.",
        DataWarning,
    )


def separation(fit: Fit[Selection]) -> Finding | None:
    """Find selected columns whose coefficient is finite only because the path stopped."""
    columns = separating_columns(fit.problem, np.flatnonzero(fit.found.params))
    if not len(columns):
        return None
    return Finding(
        f"{listing(fit.names[j] for j in columns)} separates the outcome: it predicts some rows "
        "perfectly, so it has no usable estimate. Drop it if it restates the outcome; "
        "otherwise merge sparse levels.",
        DataWarning,
    )


def separation_where_observed(fit: Fit[Any]) -> Finding | None:
    """Find columns that separate the outcome but for their filled cells.

    Those cells alone keep the coefficient finite, and then give it a small standard error.
    """
    if fit.design.gaps is None:
        return None
    problem = fit.design.data().problem
    is_gap = fit.design.gaps.is_gap
    events = problem.family.events(problem.outcome)
    if events is None:
        return None
    found = []
    for block in fit.design.description.spec.blocks:
        columns = block.places[block.places >= 0]
        rows = np.flatnonzero(~is_gap[columns].any(axis=0))
        if len(rows) in (0, problem.n_rows):
            continue
        values = problem.columns[np.ix_(columns, rows)]
        values = np.vstack([values, values.sum(axis=0)])  # the sum stands for a reference level
        outcome = Outcome(
            problem.response[rows], problem.weights[rows], problem.event_history[:, rows]
        )
        # Observed in only one kind of row, as a cause of death is, it separates by being there.
        is_one_sided = events[rows].all() != events.all() or not events[rows].any()
        varying = values[np.ptp(values, axis=1) > 0]
        if is_one_sided or problem.family.separates(outcome, varying).any():
            found.append(block.term)
    if not found:
        return None
    return Finding(
        f"Where it is observed, {listing(found)} separates the outcome, as a level without events "
        "does. Its estimate then rests on the filled cells alone, so neither it nor its interval "
        "can be trusted. Merge sparse levels, or drop the term.",
        DataWarning,
    )


def mass_ties(fit: Fit[Any]) -> Finding | None:
    """Find that most events of a Cox model have almost no survivor to be compared with."""
    if not isinstance(fit.problem.family, Cox):
        return None
    table = fit.problem.family.life_table(fit.problem.outcome)
    is_mass_tie = (table.events > _NEARLY_ALL * table.at_risk) & (table.events > 1)
    n_tied = table.events[is_mass_tie].sum()
    if 2 * n_tied <= table.events.sum():
        return None
    return Finding(
        f"{n_tied:,.0f} of the {table.events.sum():,.0f} events fall at a time when nearly "
        "everyone at risk has one, which pulls hazard ratios toward 1 and makes intervals too "
        "narrow. If status is 1 for censored rows, pass 1 - status; otherwise use finer times.",
        DataWarning,
    )


def small_risk_sets(fit: Fit[Any]) -> Finding | None:
    """Find that risk sets are too small for the corrected score, or for the sandwich."""
    problem = fit.problem
    if not problem.family.has_small_risk_sets(problem.outcome):
        return None
    leverage = problem.family.risk_set_leverage(problem.outcome)
    corrects = not isinstance(fit.found, Solution) or fit.found.method == "corrected_score"
    if corrects and problem.error.values.any() and leverage > _SMALL_SET_LEVERAGE:
        return Finding(overcorrection_message(leverage), ErrorStatementWarning)
    if leverage <= TINY_SET_LEVERAGE or problem.groups is not None:
        return None
    return Finding(
        f"The risk sets hold only about {max(2, 1 / leverage):.0f} rows, as with matched sets or "
        "fine strata, so robust standard errors are too small. Give the strata as groups too.",
        DataWarning,
    )
