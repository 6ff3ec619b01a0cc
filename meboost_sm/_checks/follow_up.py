"""Follow-up that is coded otherwise than the model takes it: its status, rows or person-time."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .._data import Table, patterns
from .._design import Built, Request
from .._utilities import Bools, Floats, Ints, listing
from ..exceptions import DataWarning
from .finding import Finding
from .stray_columns import has_id_name

# Names of a column that is 1 for those who had no event. CNSR is the standard of clinical trials.
_CENSORED_NAME = re.compile(
    r"(?i)(.*[_. ])?(cnsr|censored|alive|living|survived|survivor|event[_. ]?free)([_. ].*)?"
    r"|is(censored|alive)"
)
# Textbooks use these names for both codings.
_AMBIGUOUS_NAME = re.compile(r"(?i)(.*[_. ])?(cens|censor|censoring)([_. ].*)?")
# So many rows must show a pattern before it is taken for more than chance.
_FEWEST_ROWS = 10
# Of the error-prone variables, this many are searched for values that rows share.
_MOST_VARIABLES = 3
# An offset with this range makes one row's mean 3,000 times another's.
_WIDEST_OFFSET = 8


def offset_without_logarithm(built: Built) -> Finding | None:
    """Find that a Poisson model's offset is wide, positive, and fits better as an exposure."""
    problem = built.problem
    offset = built.per_row.get("offset")
    if offset is None or "poisson" not in problem.family.aliases:
        return None
    if offset.min() <= 0 or np.ptp(offset) < _WIDEST_OFFSET:
        return None

    def log_likelihood(values: Floats) -> float:
        """Return that of the model with only an intercept, but for a constant."""
        log_shares = values - logsumexp(values, b=problem.weights)
        return float((problem.weights * problem.response) @ log_shares)

    if log_likelihood(np.log(offset)) <= log_likelihood(offset):
        return None
    return Finding(
        f"{built.model.request.inputs.label('offset')} runs from {offset.min():.3g} to "
        f"{offset.max():.3g}, and fits the counts better when its logarithm is taken. An offset is "
        "added to the log of the mean as it stands. Give person-time or a population as exposure= "
        "instead.",
        DataWarning,
    )


def miscoded_status(built: Built) -> Finding | None:
    """Find that the censored have no follow-up, or that 1 means censored."""
    if "status" not in built.per_row or (built.per_row["status"] == 1).all():
        return None
    is_event = built.per_row["status"] == 1
    times = built.problem.response
    table = built.frame.table
    request = built.model.request
    counts = table.counts
    n_censored = counts[~is_event].sum()
    n_at_zero = counts[~is_event & (times == 0)].sum()
    if n_at_zero > n_censored / 2 and n_at_zero >= _FEWEST_ROWS:
        return Finding(
            f"{n_at_zero:,.0f} of the {n_censored:,.0f} censored rows have a time of 0, so they "
            "are never at risk and the model compares only those who had the event. Give each "
            "person without the event the time at which follow-up ended.",
            DataWarning,
        )

    evidence = _events_at_the_end(times, is_event, counts, "entry" in built.per_row)
    column = request.inputs.column_names["status"]
    for name in _names_of_status(is_event, table, request):
        event_time = np.average(times[is_event], weights=counts[is_event])
        censoring_time = np.average(times[~is_event], weights=counts[~is_event])
        if _CENSORED_NAME.fullmatch(name) or event_time > censoring_time:
            evidence = evidence or f"it is the column {name!r}, whose name says the opposite"
            column = name
    if not evidence:
        return None
    remedy = "status=1 - status" if column is None else f"status=data[{column!r}] == 0"
    return Finding(
        f"status must be 1 for an event, but it seems to be 1 for the censored: {evidence}. "
        f"If so, pass {remedy}.",
        DataWarning,
    )


def _names_of_status(is_event: Bools, table: Table, request: Request) -> Iterator[str]:
    """Yield the columns that equal the status, and whose names speak of censoring."""
    named = request.inputs.column_names["status"]
    for name in table.names if named is None else [named]:
        if _CENSORED_NAME.fullmatch(name) or _AMBIGUOUS_NAME.fullmatch(name):
            # In status=data['cens'] == 1 the user has said which value is the event.
            is_spelt_out = request.inputs.is_boolean("status") and table.is_numeric(name)
            is_spelt_out &= named is None
            if not is_spelt_out and np.array_equal(table.matrix([name])[0], is_event):
                yield name


def _events_at_the_end(
    times: Floats, is_event: Bools, counts: Floats, has_entry: bool
) -> str | None:
    """Describe events that fall where censoring does: at the end of follow-up."""
    n_events = counts[is_event].sum()
    is_last = times >= times.max() * (1 - 1e-8)
    n_last = counts[is_last].sum()
    if is_event[is_last].all() and n_last >= max(_FEWEST_ROWS, n_events / 5):
        # On a coarse scale every time has many events, and the last stands out from none.
        is_next_to_last = times == times[~is_last].max()
        if n_last > 3 * counts[is_event & is_next_to_last].sum():
            return (
                f"all {n_last:,.0f} rows that reach the last time, {times.max():g}, count as "
                "events there"
            )
    # Where people join over a period and the study closes on one day, nobody is censored early.
    # Rows that are pieces of a person's follow-up often are.
    first_event = times[is_event].min()
    n_early = counts[times < first_event].sum()
    is_most = n_early > counts[~is_event].sum() / 2
    are_many = min(n_early, n_events) >= 2 * _FEWEST_ROWS
    if is_most and are_many and not has_entry and len(np.unique(times[times < first_event])) > 2:
        return f"{n_early:,.0f} rows count as censored before the first event, at {first_event:g}"
    return None


def split_rows(built: Built) -> Finding | None:
    """Find that, in a model without groups, the rows of one ID hold one measurement.

    Identical rows count once: like frequency weights, they stand for different people.
    """
    table = built.table_as_reported
    names = [name for name in built.frame.spec.variables if name in built.error_prone]
    if "groups" in built.per_row or not names:
        return None
    for label, codes in _repeated_identifiers(table).items():
        rows = patterns.distinct_rows(built.row_prints)
        shared = [
            name
            for name in names[:_MOST_VARIABLES]
            if _is_constant_within(table.floats(name)[rows], codes[rows])
        ]
        if shared:
            return Finding(
                f"Rows with the same {label} have the same {listing(shared)}, as when one person's "
                "follow-up is cut into several rows. Those rows share one measurement error, but "
                "the standard errors and cross-validation take them for different people. Pass "
                f"groups={label}.",
                DataWarning,
            )
    return None


def _repeated_identifiers(table: Table) -> dict[str, Ints]:
    """Return the codes of the ID columns, and of the index, whose labels recur."""
    candidates: dict[str, pd.Series | pd.Index] = {
        repr(name): table.series(name)
        for name in table.names
        if not name[-1:].isdigit() and has_id_name(name)
    }
    if not table.frame.index.is_unique and table.frame.index.nlevels == 1:
        candidates["data.index"] = table.index
    codes = {label: pd.factorize(values)[0] for label, values in candidates.items()}
    return {
        label: numbers
        for label, numbers in codes.items()
        if numbers.min() >= 0 and _FEWEST_ROWS <= numbers.max() + 1 < len(numbers)
    }


def _is_constant_within(values: Floats, codes: Ints) -> bool:
    """Say whether a variable with many values is the same in all the rows of each code."""
    one_value = np.empty(codes.max() + 1)
    one_value[codes] = values
    n_repeats = len(codes) - len(np.unique(codes))
    if n_repeats < _FEWEST_ROWS or not np.array_equal(one_value[codes], values):
        return False
    return patterns.log_chance_of_agreement(codes, values) < patterns.LOG_FALSE_ALARM_RATE
