"""Numbers that are probably not measurements: missing-value codes, IDs, stray columns."""

import re
from collections.abc import Iterable

import numpy as np

from .._support import Floats, count_of, listing, spans, warn
from ..exceptions import DataWarning
from .table import Table
from .text import is_unnamed

_NINES = [10**k - 1 for k in range(1, 10)]
# 9, 99, 999 and so on; their variants such as 98, 997, 77 and 888; and 99.9 or 999.99.
_POSITIVE = {n - gap for n in _NINES for gap in range(4 if n > 9 else 3)}
_POSITIVE |= {n // 9 * digit for n in _NINES[1:] for digit in (6, 7, 8)}
_CODES = np.array(sorted({1, *_POSITIVE, *(n + d for n in _NINES[1:6] for d in (0.9, 0.99))}))
_ID_NAME = re.compile(
    r"(?i:(.*[_. ])?id([_. ]?(no|num|number))?|id[_. ].*"
    r"|(case|sub|u?subj|subject|pat|person|hh|e|p|u)id"
    r"|(case|subj|subject|patient|participant|person|record|respondent)[_. ]?(no|nr|num|number)"
    r"|seqn|row_?names?|row|index|level_0|obs|subject|patient|participant|respondent|record"
    r"|unnamed: \d+|\.\.\.1)|.*[a-z](ID|Id)"
)
_TIME_NAME = re.compile(
    r"(?i)t|.*(year|yr|month|week|day|date|time|trend|period|quarter|season|age).*"
)
_FEWEST_ROWS = 20


def _is_code(values: Floats) -> Floats:
    sizes = np.abs(values)
    nearest = _CODES[np.minimum(np.searchsorted(_CODES, sizes * (1 - 1e-7)), len(_CODES) - 1)]
    return np.abs(sizes - nearest) <= 1e-7 * nearest  # float32 holds 999.9 inexactly


def _stands_apart(values: Floats, code: float) -> int:
    """Return how many rows hold `code` or its like, if they lie far from the rest."""
    values, size = values * np.sign(code), abs(code)
    coded = _is_code(values) & (values >= 0.7 * size)
    rest, count = values[~coded], int(coded.sum())
    if len(rest) < _FEWEST_ROWS or np.ptp(rest) == 0:
        return 0
    gap = values[coded].min() - rest.max()
    if code < 0 and rest.max() <= 0 and (size > 1 or gap > np.ptp(rest) / 2 + 1):
        return count  # the only negative values
    if size == 1 or (count == 1 and size < 99):
        return 0
    # A small or lone value is more easily a real one.
    if size < 10:
        return count * (2 < count < len(rest) / 4 and size - rest.max() >= max(np.ptp(rest), 3))
    return count * (gap > max(10, np.ptp(rest) * (0.25 if count > 1 and size > 100 else 1)))


def warn_of_codes(names: list[str], columns: Floats, places: list[int]) -> None:
    """Warn of codes such as -999 at the end of a variable's range."""
    found = []
    # Each span is read twice while it is in the cache.
    ranges = [(columns[s].min(axis=1), columns[s].max(axis=1)) for s in spans(*columns.shape)]
    for ends in np.hstack(ranges)[:, places]:
        for k in np.flatnonzero(_is_code(ends) & (ends != 1)):
            count = _stands_apart(columns[places[k]], ends[k])
            if count:
                found.append(f"{names[k]!r} holds {ends[k]:.10g} ({count_of(count, 'row')})")
    if found:
        more = f", and likewise {len(found) - 6:,} more" if len(found) > 6 else ""
        warn(
            f"{'; '.join(found[:6])}{more}, far from the other values. If that is a code for a "
            "missing value, replace it with NaN.",
            DataWarning,
        )


def warn_of_codes_in(table: Table, names: Iterable[str]) -> None:
    """Do as `warn_of_codes`, for columns that may have gaps or hold no numbers."""
    for name in filter(table.is_numeric, dict.fromkeys(names)):
        values = table.floats(name)
        if not np.isnan(values).all():
            warn_of_codes([name], values[None, ~np.isnan(values)], [0])


def _is_identifier(name: str, values: Floats) -> bool:
    if (values % 1).any():
        return False
    distinct = len(np.unique(values))
    if _ID_NAME.fullmatch(name):
        return distinct >= 10
    counts_up = np.ptp(values) < (5 if (np.diff(values) > 0).all() else 1.25) * len(values)
    return distinct == len(values) and counts_up and not _TIME_NAME.fullmatch(name)


def warn_of_identifiers(names: list[str], columns: Floats, places: list[int]) -> None:
    """Warn of row numbers and IDs among the columns that ``.`` reached."""
    if columns.shape[1] < _FEWEST_ROWS:
        return
    head = columns[places, :_FEWEST_ROWS]
    whole = np.flatnonzero((head == np.rint(head)).all(axis=1))
    varied = np.diff(np.sort(head[whole])).min(axis=1) > 0
    possible = [
        k for k, flag in zip(whole, varied, strict=True) if flag or _ID_NAME.fullmatch(names[k])
    ]
    found = [names[k] for k in possible if _is_identifier(names[k], columns[places[k]])]
    if found:
        written = found[0] if found[0].isidentifier() else f"Q({found[0]!r})"
        warn(
            f"'.' includes {listing(found)}, which looks like a row number or an ID. Leave it out "
            f"with '. - {written}', or name it in the formula if it is a covariate.",
            DataWarning,
        )


def _counts_rows(name: str, table: Table) -> bool:
    return (
        table.series(name).dtype.kind in "iu" and table.series(name).is_unique and len(table) >= 20
    )


def check_headers(through_dot: list[str], table: Table) -> None:
    """Catch columns that pandas named itself, because their header was empty or repeated."""
    unnamed = [name for name in through_dot if is_unnamed(name) and not _counts_rows(name, table)]
    if unnamed:
        raise ValueError(
            f"'.' would include {listing(unnamed)}, which had no header in the file: saved row "
            "numbers, or an empty column. Read the file with index_col=0, or drop or rename it."
        )
    for name in through_dot:
        if name.endswith(".1") and name[:-2] in table:
            message = (
                f"'.' includes {name!r}, which is how pandas renames a second column headed "
                f"{name[:-2]!r}. Drop it if it is a duplicate, or else rename it."
            )
            if table.series(name).equals(table.series(name[:-2])):
                raise ValueError(message)
            warn(message, DataWarning)
