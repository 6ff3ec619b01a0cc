"""Comparing the rows that were dropped for missing values with those that were kept."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data import ChosenRows, Table, most_missing, plain_label
from .._formula import Formula
from .._support import Bools, Floats, listing, warn
from ..exceptions import DataWarning
from .fillable import fillable_variables
from .request import Request

# An outcome with more values than this is compared by its lowest and highest quarter.
_MOST_CLASSES = 5
# The share of one outcome that is dropped must exceed that of the others by this much, and by
# this many standard errors.
_LEAST_DIFFERENCE = 0.25
_LEAST_Z = 3.5
_FILL_IN = (
    "If a blank means that nothing happened, fill it in: a person without the event has a status "
    "of 0 and the time at which follow-up ended, and a count of nothing is 0."
)
_IMPUTE = "Pass missing='impute' to keep the rows whose gaps are in covariates."
_POOL = (
    "Those gaps cannot be filled from the other covariates. Leave the columns out; or impute "
    "several data sets, fit each, and join the results with meboost.pool."
)
# Gaps in covariates are worth a warning if they drop over this share of the rows, since there is
# an option to keep them. Other gaps are if they drop over half.
_NOTABLE_LOSS = 0.2


class _Outcome(NamedTuple):
    """The status or a variable of the response, in the rows of the subset."""

    label: str  # as a message names it
    values: Floats  # NaN where missing
    levels: list[object] | None = None  # what the values stand for, if they are codes


def warn_of_dropped_rows(
    chosen: ChosenRows, formula: Formula, table: Table, request: Request
) -> None:
    """Warn if missing values removed most of one outcome, or else many of the rows."""
    if not chosen.is_missing:
        return
    table = table.take(chosen.subset)
    dropped = np.any(list(chosen.is_missing.values()), axis=0)
    counts = np.nan_to_num(table.counts)
    # Rows without a sampling weight are outside the sample by design, as in a case-cohort study.
    in_sample = counts * request.inputs.has_weight(chosen.subset)
    for outcome in _outcomes(chosen, formula, table, request):
        message = _loss_of_one_outcome(outcome, dropped, in_sample, chosen)
        message = message or _blank_for_no_event(outcome, dropped, in_sample, request)
        if message:
            warn(message, DataWarning)
            return
    could_stay = np.zeros(len(dropped), dtype=bool)
    if request.missing == "drop":
        fillable = fillable_variables(formula, request)
        others = [mask for name, mask in chosen.is_missing.items() if name not in fillable]
        could_stay = dropped & ~np.any(others, axis=0)
    is_avoidable = counts[could_stay].sum() > _NOTABLE_LOSS * counts.sum()
    if is_avoidable or counts[dropped].sum() > counts.sum() / 2:
        warn(
            f"{counts[dropped].sum():,.0f} of {counts.sum():,.0f} rows were dropped for missing "
            f"values, most often in {most_missing(chosen.is_missing, counts)}. "
            f"{_IMPUTE if could_stay.any() else _POOL}",
            DataWarning,
        )


def warn_of_sparse_columns(chosen: ChosenRows) -> None:
    """Warn of variables that are to be filled in most of the rows."""
    shares = {name: count / len(chosen.used) for name, count in chosen.n_gaps.items()}
    sparse = sorted((name for name in shares if shares[name] > 0.5), key=lambda x: -shares[x])
    if sparse:
        warn(
            f"Most values of {listing(sparse)} are missing (up to {shares[sparse[0]]:.0%}), so "
            "an effect there rests on few rows, and the others are only partly adjusted for it. "
            "Leave out any that you can do without.",
            DataWarning,
        )


def _outcomes(
    chosen: ChosenRows, formula: Formula, table: Table, request: Request
) -> Iterator[_Outcome]:
    if "status" in request.inputs.column_names:
        yield _Outcome(
            request.inputs.label("status"), request.inputs.values("status")[chosen.subset]
        )
    for name in formula.response.variables:
        if table.is_numeric(name):
            yield _Outcome(repr(name), table.floats(name))
        elif table.series(name).nunique() <= _MOST_CLASSES:
            codes = table.matrix([name])[0]
            known = ~np.isnan(codes)
            first_rows = np.unique(codes[known], return_index=True)[1]
            levels = [plain_label(level) for level in table.series(name)[known].iloc[first_rows]]
            yield _Outcome(repr(name), codes, levels)


def _classes(outcome: _Outcome, counts: Floats) -> Iterator[tuple[str, Bools]]:
    """Yield the kinds of outcome to compare: words for each, and its rows."""
    known = ~np.isnan(outcome.values)
    distinct, codes = np.unique(outcome.values[known], return_inverse=True)
    if len(distinct) <= _MOST_CLASSES:
        for k, value in enumerate(distinct):
            shown = f"{value:g}" if outcome.levels is None else repr(outcome.levels[k])
            yield f"is {shown}", outcome.values == value
        return
    cumulative = np.cumsum(np.bincount(codes, counts[known]))
    low, high = distinct[np.searchsorted(cumulative, cumulative[-1] * np.array([0.25, 0.75]))]
    yield f"is {high:.4g} or more", outcome.values >= high
    yield f"is {low:.4g} or less", outcome.values <= low


def _loss_of_one_outcome(
    outcome: _Outcome, dropped: Bools, counts: Floats, chosen: ChosenRows
) -> str | None:
    """Return a warning if most rows with one outcome were dropped, and far fewer of the others."""
    known = ~np.isnan(outcome.values)
    for words, in_class in _classes(outcome, counts):
        others = known & ~in_class
        n_class = counts[in_class].sum()
        n_others = counts[others].sum()
        n_lost = counts[in_class & dropped].sum()
        if not n_others or n_lost <= n_class / 2:
            continue
        others_share = counts[others & dropped].sum() / n_others
        difference = n_lost / n_class - others_share
        # The test of two proportions.
        pooled = counts[known & dropped].sum() / (n_class + n_others)
        standard_error = np.sqrt(pooled * (1 - pooled) * (1 / n_class + 1 / n_others))
        if difference > max(_LEAST_DIFFERENCE, _LEAST_Z * standard_error):
            blamed = most_missing(chosen.is_missing, counts * in_class)
            return (
                f"Missing values in {blamed} dropped {n_lost:,.0f} of the {n_class:,.0f} rows in "
                f"which {outcome.label} {words}, and {others_share:.0%} of the other rows. A "
                f"sample that is selected by its outcome can bias every estimate. {_FILL_IN} "
                "Otherwise leave those columns out, pass missing='impute', or impute them with the "
                "response and use meboost.pool."
            )
    return None


def _blank_for_no_event(
    outcome: _Outcome, dropped: Bools, counts: Floats, request: Request
) -> str | None:
    """Return a warning if the outcome itself is blank where it should be 0."""
    n_blank = counts[np.isnan(outcome.values)].sum()
    kept = outcome.values[~dropped]
    kept_counts = counts[~dropped]
    if not n_blank or not kept_counts.any():
        return None
    if outcome.levels is not None:
        lacks_zeros = len(outcome.levels) == 1
    elif kept.min() != 1:
        return None
    elif outcome.label.startswith("status") or request.family.is_binary:
        lacks_zeros = kept.max() == 1
    elif "poisson" in request.family.aliases:
        # A count that cannot be 0, such as a length of stay, has few blanks for its many ones.
        expected_zeros = kept_counts.sum() * np.exp(-np.average(kept, weights=kept_counts))
        lacks_zeros = expected_zeros > 5 and n_blank > expected_zeros
    else:
        return None
    if not lacks_zeros:
        return None
    return (
        f"{outcome.label} is missing in {n_blank:,.0f} rows, which were dropped, and each row "
        f"that is left has an event: all those without one seem to be lost. {_FILL_IN}"
    )
