"""Numbers that are probably not measurements: missing-value codes, IDs, totals, stray columns."""

import re
from collections.abc import Iterable

import numpy as np

from .._support import Bools, Floats, Ints, count_of, listing, spans, warn
from ..exceptions import DataWarning
from .patterns import distinct_rows, is_whole
from .table import Table
from .text import in_formula, is_unnamed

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

_ID_NAME = re.compile(
    r"(?i:(.*[_. ])?id([_. ]?(no|num|number))?|id[_. ].*"
    r"|(case|sub|u?subj|subject|pat|person|hh|e|p|u)id"
    r"|(case|subj|subject|patient|participant|person|record|respondent)[_. ]?(no|nr|num|number)"
    r"|seqn|row_?names?|row|index|level_0|obs|subject|patient|participant|person|respondent|record"
    r"|unnamed: \d+|\.\.\.1)|.*[a-z](ID|Id)"
)
_TIME_NAME = re.compile(
    r"(?i)t|.*(year|yr|month|week|day|date|time|trend|period|quarter|season|age).*"
)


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


def warn_of_codes(names: list[str], columns: Floats, places: list[int], counts: Floats) -> None:
    """Warn of codes such as -999 at the end of a variable's range.

    The variable ``names[k]`` is ``columns[places[k]]``. `counts` are the rows' frequencies.
    """
    # Each span is read twice while it is in the cache.
    ranges = [
        (np.fmin.reduce(columns[span], axis=1), np.fmax.reduce(columns[span], axis=1))
        for span in spans(*columns.shape)
    ]
    found = []
    for ends in np.hstack(ranges)[:, places]:  # the smallest values, then the largest
        for k in np.flatnonzero(_is_code(ends) & (ends != 1)):
            n_coded = _count_coded_rows(columns[places[k]], counts, ends[k])
            if n_coded:
                found.append(f"{names[k]!r} holds {ends[k]:.10g} ({count_of(n_coded, 'row')})")
    if found:
        n_more = len(found) - _MOST_LISTED
        more = f", and likewise {n_more:,} more" if n_more > 0 else ""
        warn(
            f"{'; '.join(found[:_MOST_LISTED])}{more}, far from the other values. If that is a "
            "code for a missing value, replace it with NaN.",
            DataWarning,
        )


def warn_of_codes_in(table: Table, names: Iterable[str]) -> None:
    """Do as `warn_of_codes`, for columns that may hold no numbers."""
    for name in filter(table.is_numeric, dict.fromkeys(names)):
        values = table.floats(name)
        warn_of_codes([name], values[None], [0], table.counts)


def has_id_name(name: str) -> bool:
    """Say whether a column is named as identifiers and row numbers usually are."""
    return _ID_NAME.fullmatch(name) is not None


def _counts_up(values: Floats) -> bool:
    """Say whether whole numbers are all different, and too dense for that to be chance."""
    n = len(values)
    if np.ptp(values) >= 5 * n or len(np.unique(values)) < n:
        return False
    # Measurements spread evenly over this range would have this many equal pairs.
    expected_ties = n * (n - 1) / (2 * np.ptp(values))
    return bool(expected_ties > 7)


def warn_of_identifiers(
    names: list[str], columns: Floats, places: list[int], row_prints: Ints
) -> None:
    """Warn of row numbers and IDs among the columns that ``.`` reached."""
    few_rows = distinct_rows(row_prints, _FEWEST_ROWS)
    if len(few_rows) < _FEWEST_ROWS:
        return
    # These rows only rule columns out; the others are read in full.
    few_values = columns.take(few_rows, axis=1)[places]
    whole = np.flatnonzero(is_whole(few_values))
    all_differ = np.count_nonzero(np.diff(np.sort(few_values[whole])) == 0, axis=1) == 0
    found = []
    rows = None
    for k, may_count_up in zip(whole, all_differ, strict=True):
        values = columns[places[k]]
        if has_id_name(names[k]):
            is_identifier = len(np.unique(values)) >= 10
        elif may_count_up and np.ptp(values) < 5 * len(values):
            rows = distinct_rows(row_prints) if rows is None else rows
            is_identifier = not _TIME_NAME.fullmatch(names[k]) and _counts_up(values[rows])
        else:
            continue
        if is_identifier and is_whole(values):
            found.append(names[k])
    if found:
        warn(
            f"'.' includes {listing(found)}, which looks like a row number or an ID. Leave it out "
            f"with '. - {in_formula(found[0])}', or name it in the formula if it is a covariate.",
            DataWarning,
        )


def _holds_row_numbers(name: str, table: Table) -> bool:
    series = table.series(name)
    return series.dtype.kind in "iu" and series.is_unique and len(table) >= _FEWEST_ROWS


def check_headers(through_dot: list[str], table: Table) -> None:
    """Catch columns that pandas named itself, because their header was empty or repeated."""
    # One search of the joined names clears most tables.
    joined = "\n".join([*through_dot, ""])
    if "Unnamed: " not in joined and ".1\n" not in joined:
        return
    # Row numbers get the warning of `warn_of_identifiers`.
    unnamed = [
        name for name in through_dot if is_unnamed(name) and not _holds_row_numbers(name, table)
    ]
    if unnamed:
        raise ValueError(
            f"'.' would include {listing(unnamed)}, which had no header in the file: saved row "
            "numbers, or an empty column. Read the file with index_col=0, or drop or rename it."
        )
    for name in through_dot:
        original = name.removesuffix(".1")
        if original != name and original in table:
            message = (
                f"'.' includes {name!r}, which is how pandas renames a second column headed "
                f"{original!r}. Drop it if it is a duplicate, or else rename it."
            )
            if table.series(name).equals(table.series(original)):
                raise ValueError(message)
            warn(message, DataWarning)
