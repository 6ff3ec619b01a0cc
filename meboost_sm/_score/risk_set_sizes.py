"""Risk sets that are too small for a Cox model's estimate (method/cox.md, "Cox models")."""

import numpy as np

from ..exceptions import EstimationError
from .families.base import MIN_EVENTS
from .families.cox import Cox
from .problem import Problem

# A row's leverage in a risk set of k rows is 1/k, and the corrected score then corrects for
# 1/(k - 1) too much error. Above this leverage (about 7 rows) that is refused.
TINY_SET_LEVERAGE = 0.15


def check_risk_sets(problem: Problem, corrects: bool) -> None:
    """Refuse a Cox model whose risk sets cannot give an estimate.

    `corrects` says whether the fit uses the corrected score.
    """
    if not isinstance(problem.family, Cox):
        return
    table = problem.family.life_table(problem.outcome)
    if np.allclose(table.events, table.at_risk, rtol=1e-9, atol=0):
        raise EstimationError(
            "Whenever there is an event, everyone still at risk has it at that same time, so the "
            "data cannot tell who is at higher risk. If status is 1 for censored rows, pass "
            "1 - status. Otherwise check the times."
        )
    if corrects and problem.error.values.any() and has_small_risk_sets(problem):
        leverage = problem.family.risk_set_leverage(problem.outcome)
        if leverage > TINY_SET_LEVERAGE:
            raise EstimationError(overcorrection_message(leverage))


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
    are_matched_sets = leverage >= 2 * TINY_SET_LEVERAGE and 2 * problem.n_events >= MIN_EVENTS
    return bool(bias_shows or are_matched_sets)


def overcorrection_message(leverage: float) -> str:
    """Say what risk sets of this mean leverage do to the corrected score."""
    return (
        f"The risk sets hold only about {1 / leverage:.0f} rows, as with matched sets or fine "
        f"strata, so the corrected score would correct for {leverage / (1 - leverage):.0%} too "
        "much error. Use fit_corrected(method='regression_calibration'), or fewer strata."
    )
