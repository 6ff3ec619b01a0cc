"""Values that are missing: written as codes, too many to fill, or dropped with one outcome."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data import ChosenRows, Table, most_missing, plain_label
from .._design import Request, Specification
from .._utilities import Bools, Floats, count_of, listing
from ..exceptions import DataWarning
from .finding import Finding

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
# With fewer rows than this, no pattern in a column is convincing.
_FEWEST_ROWS = 20
_MOST_LISTED = 6


def _usual_codes() -> Floats:
    """Return the sizes of the usual codes for a missing value, in rising order."""
    nines = [10**digits - 1 for digits in range(2, 10)]
    codes: set[float] = {1, 7, 8, 9}  # 1 counts only as -1
    codes |= {nine - less for nine in nines for less in range(4)}  # 99, 98, 997, 9996
    codes |= {nine // 9 * digit for nine in nines for digit in (6, 7, 8)}  # 66, 777, 8888
    codes |= {nine + fraction for nine in nines[:5] for fraction in (0.9, 0.99)}  # 99.9, 999.99
    return np.array(sorted(codes))


_CODES = _usual_codes()
# A file of single-precision numbers holds 999.9 only this closely.
_CODE_TOLERANCE = 1e-7


def missing_value_codes(model: Specification) -> Finding | None:
    """Find codes such as -999 at the end of a variable's range, also in an external study."""
    statement = model.request.statement
    read = [*model.variables, *model.request.measured, *statement.exact_columns]
    found = _coded_values(model.table.take(model.chosen.used), read)
    if statement.external_study is not None:
        found += _coded_values(*statement.external_study)
    if not found:
        return None
    n_more = len(found) - _MOST_LISTED
    more = f", and likewise {n_more:,} more" if n_more > 0 else ""
    return Finding(
        f"{'; '.join(found[:_MOST_LISTED])}{more}, far from the other values. If that is a "
        "code for a missing value, replace it with NaN.",
        DataWarning,
    )


def _coded_values(table: Table, names: list[str]) -> list[str]:
    """Describe each code that stands in the numeric ones among some columns."""
    numeric = table.numeric([name for name in dict.fromkeys(names) if name in table])
    found = []
    for places, batch in table.read(numeric):
        for ends in (np.fmin.reduce(batch, axis=1), np.fmax.reduce(batch, axis=1)):
            for k in np.flatnonzero(_is_code(ends) & (ends != 1)):
                n_coded = _count_coded_rows(batch[k], table.counts, ends[k])
                if n_coded:
                    rows = count_of(n_coded, "row")
                    found.append(f"{numeric[places[k]]!r} holds {ends[k]:.10g} ({rows})")
    return found


def _is_code(values: Floats) -> Bools:
    sizes = np.abs(values)
    places = np.searchsorted(_CODES, sizes * (1 - _CODE_TOLERANCE))
    nearest = _CODES[np.minimum(places, len(_CODES) - 1)]
    return np.abs(sizes - nearest) <= _CODE_TOLERANCE * nearest


def _count_coded_rows(values: Floats, counts: Floats, code: float) -> int:
    """Return how many rows hold `code` or a code near it; 0 if they may be real values."""
    # Turn the column so that the code lies at its top.
    counts = counts[~np.isnan(values)]
    values = values[~np.isnan(values)] * np.sign(code)
    size = abs(code)
    is_coded = values >= 0.7 * size  # 77 and 88 go with 99
    is_coded[is_coded] = _is_code(values[is_coded])
    n_coded = round(counts[is_coded].sum())
    n_others = counts.sum() - n_coded
    others = values[~is_coded]
    if n_others < _FEWEST_ROWS or np.ptp(others) == 0:
        return 0
    others_range = np.ptp(others)
    gap = values[is_coded].min() - others.max()

    are_the_only_negatives = code < 0 and others.max() <= 0
    if are_the_only_negatives and (size > 1 or gap > others_range / 2 + 1):
        stands_apart = True
    elif size == 1 or (n_coded == 1 and size < 99):
        stands_apart = False  # a small or lone value is easily a real one
    elif size < 10:
        is_far = size - others.max() >= max(others_range, 3)
        stands_apart = is_far and 2 < n_coded < n_others / 4
    else:
        is_unmistakable = n_coded > 1 and size > 100
        stands_apart = gap > max(10, others_range / 4 if is_unmistakable else others_range)
    return n_coded if stands_apart else 0


def sparse_columns(model: Specification) -> Finding | None:
    """Find variables that are to be filled in most of the rows."""
    chosen = model.chosen
    shares = {name: count / len(chosen.used) for name, count in chosen.n_gaps.items()}
    sparse = sorted((name for name in shares if shares[name] > 0.5), key=lambda x: -shares[x])
    if not sparse:
        return None
    most = min(shares[sparse[0]], 0.99)  # a column with no value at all is refused
    return Finding(
        f"Most values of {listing(sparse)} are missing (up to {most:.0%}). Such a column is mostly "
        "made of the others: it can be selected in their place, they are only partly adjusted for "
        "it, and its effect rests on few rows. Leave out any that you can do without.",
        DataWarning,
    )


def dropped_rows(model: Specification) -> Finding | None:
    """Find that missing values removed most of one outcome, or else many of the rows."""
    chosen = model.chosen
    request = model.request
    if not chosen.is_missing:
        return None
    dropped = np.any(list(chosen.is_missing.values()), axis=0)
    counts = np.nan_to_num(model.table.take(chosen.subset).counts)
    # Rows without a sampling weight are outside the sample by design, as in a case-cohort study.
    in_sample = counts * request.inputs.has_weight(chosen.subset)
    for outcome in _outcomes(model):
        message = _loss_of_one_outcome(outcome, dropped, in_sample, chosen)
        message = message or _blank_for_no_event(outcome, dropped, in_sample, request)
        if message:
            return Finding(message, DataWarning)

    could_stay = np.zeros(len(dropped), dtype=bool)
    if request.missing == "drop":
        others = [mask for name, mask in chosen.is_missing.items() if name not in model.fillable]
        could_stay = dropped & ~np.any(others, axis=0)
    is_avoidable = counts[could_stay].sum() > _NOTABLE_LOSS * counts.sum()
    if not is_avoidable and counts[dropped].sum() <= counts.sum() / 2:
        return None
    return Finding(
        f"{counts[dropped].sum():,.0f} of {counts.sum():,.0f} rows were dropped for missing "
        f"values, most often in {most_missing(chosen.is_missing, counts)}. "
        f"{_IMPUTE if could_stay.any() else _POOL}",
        DataWarning,
    )


class _OutcomeColumn(NamedTuple):
    """The status or a variable of the response, in the rows of the subset."""

    label: str  # as a message names it
    values: Floats  # NaN where missing
    levels: list[object] | None = None  # what the values stand for, if they are codes


def _outcomes(model: Specification) -> Iterator[_OutcomeColumn]:
    request = model.request
    table = model.table.take(model.chosen.subset)
    if "status" in request.inputs.column_names:
        yield _OutcomeColumn(
            request.inputs.label("status"), request.inputs.values("status")[model.chosen.subset]
        )
    for name in model.formula.response.variables:
        if table.is_numeric(name):
            yield _OutcomeColumn(repr(name), table.floats(name))
        elif table.series(name).nunique() <= _MOST_CLASSES:
            codes = table.matrix([name])[0]
            known = ~np.isnan(codes)
            first_rows = np.unique(codes[known], return_index=True)[1]
            levels = [plain_label(level) for level in table.series(name)[known].iloc[first_rows]]
            yield _OutcomeColumn(repr(name), codes, levels)


def _classes(outcome: _OutcomeColumn, counts: Floats) -> Iterator[tuple[str, Bools]]:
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
    outcome: _OutcomeColumn, dropped: Bools, counts: Floats, chosen: ChosenRows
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
    outcome: _OutcomeColumn, dropped: Bools, counts: Floats, request: Request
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
