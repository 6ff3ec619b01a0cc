"""Times, entries and statuses → who is at risk when (method/cox.md, "Cox models")."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utilities import Floats, Ints, count_of, listing, warn
from ...exceptions import DataWarning
from .base import Outcome
from .cox_kernels import RiskSets

# Times that differ by less than this fraction of their mean are one time, as in R's survival.
TIME_ROUNDING = 1.5e-8
# A follow-up shorter than this fraction of its exit time is zero but for rounding.
_NO_FOLLOW_UP = 1e-13


class EventHistory(NamedTuple):
    """The rows of `Outcome.event_history`.

    The event times of the whole data are numbered from 1, stratum after stratum, and a row is at
    risk at those with ``start < number <= stop``. So one sort serves every subset of the rows.
    Only a stratified model has `pooled_start` and `pooled_stop`: the same with the strata ignored.
    """

    status: Ints
    strata: Ints
    start: Ints
    stop: Ints
    pooled_start: Ints | None = None
    pooled_stop: Ints | None = None

    @classmethod
    def of(cls, outcome: Outcome) -> "EventHistory":
        """Return an outcome's history."""
        return cls(*outcome.event_history)

    def as_array(self) -> Ints:
        """Return the history as an outcome holds it."""
        return np.array([row for row in self if row is not None])


class LifeTable(NamedTuple):
    """The numbers of rows at risk and of events, at each event time of each stratum in turn."""

    at_risk: Floats
    events: Floats


def time_tolerance(times: Floats) -> float:
    """Return the largest difference between two times that count as one."""
    return float(TIME_ROUNDING * np.abs(times).mean())


def read_history(times: Floats, given: Mapping[str, tuple[str, Floats]]) -> EventHistory:
    """Return the history, from the label and the values of each option that was given."""
    status = _read_status(len(times), given)
    if "entry" in given:
        label, entries = given["entry"]
        _check_entries(entries, times, label)
        ranks = _ranks(np.append(times, entries), time_tolerance(times))
        exit_ranks, entry_ranks = ranks.reshape(2, -1)
        # A very short follow-up still holds its own exit.
        entry_ranks = np.minimum(entry_ranks, exit_ranks - 1)
    else:
        exit_ranks = _ranks(times, time_tolerance(times))
        entry_ranks = np.full(len(times), -1)

    pooled = _event_numbers(entry_ranks, exit_ranks, status)
    if "strata" not in given:
        return EventHistory(status, np.zeros_like(status), *pooled)
    # The times of each stratum come after those of the one before.
    strata = given["strata"][1].astype(np.int64)
    origins = strata * (exit_ranks.max() + 2)
    stratified = _event_numbers(origins + entry_ranks, origins + exit_ranks, status)
    return EventHistory(status, strata, *stratified, *pooled)


def _event_numbers(entries: Ints, exits: Ints, status: Ints) -> Ints:
    """Return two rows: the number of event times up to each entry, and up to each exit."""
    return np.searchsorted(np.unique(exits[status == 1]), [entries, exits], "right")


def _ranks(times: Floats, tolerance: float) -> Ints:
    """Number the distinct times from 0, with one number for those within `tolerance`."""
    distinct, places = np.unique(times, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(distinct) > tolerance))[places]


def _read_status(n_rows: int, given: Mapping[str, tuple[str, Floats]]) -> Ints:
    if "status" not in given:
        warn(
            "No status is given, so every time counts as an event. Name the column that marks "
            "censoring as status=, or pass status=1 if nobody is censored.",
            DataWarning,
        )
        return np.ones(n_rows, np.int64)
    label, status = given["status"]
    codes = np.unique(status)
    if np.isin(codes, (0, 1)).all():
        return status.astype(np.int64)
    if np.isin(codes, (1, 2)).all():
        remedy = "For 1 = censored and 2 = event, subtract 1"
    else:
        remedy = "With several causes, model one at a time: status=data[...] == cause"
    shown = (float(f"{code:g}") if code % 1 else int(code) for code in codes)
    raise ValueError(
        f"{label} must be 1 or True for an event and 0 or False if censored, but holds "
        f"{listing(shown)}. {remedy}."
    )


def _check_entries(entries: Floats, exits: Floats, label: str) -> None:
    wrong = (exits - entries <= _NO_FOLLOW_UP * exits) | (entries < -time_tolerance(exits))
    if wrong.any():
        raise ValueError(
            f"{label} must be zero or more and come before the exit, but does not in "
            f"{count_of(wrong.sum(), 'row')} (such as entry {entries[wrong][0]:g}, exit "
            f"{exits[wrong][0]:g}). Give both on one time scale, or drop those rows."
        )


def row_counts(outcome: Outcome) -> Floats:
    """Return how many rows of data each row stands for."""
    return np.ones(len(outcome.y)) if outcome.frequencies is None else outcome.frequencies


def find_risk_sets(outcome: Outcome, ties: str) -> RiskSets:
    """Return the risk sets of an outcome's own events, leaving out rows that have no weight."""
    history = EventHistory.of(outcome)
    status = (history.status == 1) & (outcome.weights > 0)

    # Number the times again, since these rows may lack some events of the whole data.
    has_event = np.zeros(history.stop.max() + 1, dtype=bool)
    has_event[history.stop[status]] = True
    new_numbers = np.cumsum(has_event)
    start = new_numbers[history.start]
    stop = new_numbers[history.stop]
    n_places = new_numbers[-1] + 1

    time_strata = np.full(n_places, -1)
    time_strata[stop[status]] = history.strata[status]
    stratum_start = np.searchsorted(time_strata, time_strata)
    stop[stop == start] = 0
    start[(stop == 0) | (start < stratum_start[stop])] = 0

    tie_steps = np.ones(n_places, np.int64)
    if ties == "efron":
        event_counts = np.bincount(stop[status], row_counts(outcome)[status], n_places)
        tie_steps = np.rint(event_counts).astype(np.int64)
    return RiskSets(
        weights=np.array(outcome.weights),
        status=status.astype(float),
        # Unsigned numbers spare the kernels a test for negative indices.
        start=start.astype(np.uint32),
        stop=stop.astype(np.uint32),
        events=np.bincount(stop[status], outcome.weights[status], n_places).astype(float),
        tie_steps=tie_steps,
        stratum_start=stratum_start,
        has_tie_steps=bool((tie_steps > 1).any()),
        has_late_entry=bool(start.any()),
    )


def _first_times(sets: RiskSets) -> Ints:
    """Return each row's first time at risk, or 1 for a row that has none."""
    return np.maximum(sets.start.astype(np.int64) + 1, sets.stratum_start[sets.stop])


def count_by_time(sets: RiskSets, counts: Floats) -> LifeTable:
    """Return the life table in which each row stands for `counts` rows."""
    n_places = len(sets.events) + 1
    joining = np.bincount(_first_times(sets), counts, n_places)
    leaving = np.bincount(sets.stop + 1, counts, n_places)
    events = np.bincount(sets.stop, counts * sets.status, n_places)
    return LifeTable(at_risk=np.cumsum(joining - leaving)[1:-1], events=events[1:-1])


def kaplan_meier_before_exit(outcome: Outcome) -> Floats:
    """Return the Kaplan-Meier curve of all strata together, just before each row's event."""
    history = EventHistory.of(outcome)
    start, stop = history.pooled_start, history.pooled_stop
    if start is None or stop is None:
        start, stop = history.start, history.stop
        if history.strata.any():  # saved by an earlier release, which kept no entry times
            exits = _ranks(outcome.y, time_tolerance(outcome.y))
            start, stop = _event_numbers(np.full_like(exits, -1), exits, history.status)
    pooled = EventHistory(history.status, np.zeros_like(history.strata), start, stop)
    sets = find_risk_sets(replace(outcome, event_history=pooled.as_array()), "breslow")
    table = count_by_time(sets, row_counts(outcome))
    # Time 0 is unused, and time 1 has nothing before it.
    survival = np.append([1.0, 1.0], np.cumprod(1 - table.events / table.at_risk))
    return survival[sets.stop]


def find_comparison_groups(sets: RiskSets, strata: Ints) -> Ints:
    """Return codes for the sets of rows that no chain of risk sets joins.

    They are the strata, each cut again at any time that no row's follow-up spans.
    """
    n_places = len(sets.events)
    entering = np.bincount(_first_times(sets)[sets.stop > 0], minlength=n_places)[:n_places]
    at_risk = np.append(0, count_by_time(sets, np.ones(len(strata))).at_risk)
    is_cut = at_risk == entering
    time_groups = np.cumsum(is_cut)
    is_inner_cut = is_cut & (np.arange(n_places) > sets.stratum_start)
    in_cut_stratum = np.isin(strata, strata[is_inner_cut[sets.stop]])
    # In a stratum that is cut, a row that is in no risk set belongs to no other row's group.
    own_groups = -1 - np.arange(len(strata))
    parts = np.where(sets.stop > 0, time_groups[sets.stop], own_groups)
    labels = np.where(in_cut_stratum, parts, n_places + 1 + strata)
    return np.unique(labels, return_inverse=True)[1]
