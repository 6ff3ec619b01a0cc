"""Columns of ``.`` that are the outcome again. They are found by their values."""

import numpy as np

from .._data import Table, in_formula, patterns
from .._support import Floats, listing, warn
from ..exceptions import DataWarning

# The rows with an event, and without, that are read first and next to rule columns out.
_SCREENING_ROWS = (10, 100)


def sources_of_status(status: Floats, names: list[str], table: Table) -> list[str]:
    """Return the named columns of which the status is a function, beyond chance."""
    sides = [np.flatnonzero(status == value) for value in (0, 1)]
    if not all(map(len, sides)):
        return []
    suspects = names
    for n_rows in _SCREENING_ROWS:
        few = np.concatenate([side[:n_rows] for side in sides])
        columns = np.nan_to_num(table.take(few).matrix(suspects), nan=np.nan)
        turns = patterns.turns_in_order(columns, status[few])
        may_be_codes = np.isfinite(turns) & patterns.is_whole(columns)
        suspects = [
            suspects[k] for k in np.flatnonzero(may_be_codes | (turns <= patterns.MOST_TURNS))
        ]
    return [name for name in suspects if _tells_status(name, status, table, len(names))]


def _tells_status(name: str, status: Floats, table: Table, n_tried: int) -> bool:
    column = table.matrix([name])[0]
    x, y = patterns.known_in_order(column, status)
    if patterns.is_smooth_function(x, y, n_tried):
        return True
    # Codes may be mapped to the status in any way, so the evidence is that equal codes agree.
    are_codes = patterns.is_whole(x) and 2 * len(np.unique(x)) <= len(x)
    if not are_codes or np.isinf(patterns.count_turns(x, y)):
        return False
    # Copies of one row agree in everything, and prove nothing.
    rows = patterns.distinct_rows(patterns.fingerprints(table.matrix([name, *table.numeric_names])))
    log_chance = patterns.log_chance_of_agreement(
        *patterns.known_in_order(column[rows], status[rows])
    )
    return bool(log_chance < patterns.LOG_FALSE_ALARM_RATE - np.log(n_tried))


def leave_out(names: list[str]) -> str:
    """Say how to take some columns out of ``.``."""
    return (
        f"Leave it out with '. - {' - '.join(map(in_formula, names[:6]))}', or name it in the "
        "formula if it is meant to be a covariate."
    )


def check_outcome_in_dot(
    names: list[str], y: Floats | None, status: Floats | None, table: Table, has_formula: bool
) -> None:
    """Refuse columns that give the status away, and warn of the response on another scale."""
    if status is not None:
        found = sources_of_status(status, names, table)
        if not found and y is not None and (status == 1).any():
            # A status such as (cause == 1) & (years < 5) follows from the cause only before then.
            is_early = y < np.nanmax(y[status == 1])
            found = sources_of_status(np.where(is_early, status, np.nan), names, table)
        if found:
            included, remedy = ("'.'", leave_out(found)) if has_formula else ("exog", "Drop it.")
            raise ValueError(
                f"{included} includes {listing(found)}, whose value tells the status in every row. "
                f"It is the outcome again, and no covariate. {remedy}"
            )
    if has_formula and y is not None and (found := patterns.one_to_one_with(y, names, table)):
        warn(
            f"'.' includes {listing(found)}, which is the response on another scale. "
            f"{leave_out(found)}",
            DataWarning,
        )
