"""Columns of ``.`` that are no covariates, and rows that are no observations."""

import re

import numpy as np

from .._data import SUPPORTED_DESIGNS, Table, in_formula, is_unnamed, patterns
from .._design import Built, Specification
from .._utilities import Bools, Floats, listing
from ..exceptions import DataWarning
from .finding import Finding

# With fewer rows than this, no pattern in a column is convincing.
_FEWEST_ROWS = 20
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
# Names that only replicate weights have: repwt1, wtmrep01, brr_1, jkw1, PWGTP1, W_FSTURWT1.
_REPLICATE_NAME = re.compile(
    r"(?im)^((rep|repl|replicate|bs|boot)[_.]?(w|wt|wgt|weight)s?|(wt|wgt|weight).{0,2}rep"
    r"|(brr|jk)[a-z]*|p?wgtp|w_fst(u?r|urwt))[_.]?\d+$"
)
_FEWEST_REPLICATES = 8
# A total that was rounded for display is still this close to the sum.
_ROUNDING = 1e-3
# So many of the model's variables settle the matter.
_MOST_VARIABLES = 6
# In a smaller table, one value may equal the sum of the others by chance.
_FEWEST_ROWS_FOR_TOTALS = 10


def leave_out(names: list[str]) -> str:
    """Say how to take some columns out of ``.``."""
    return (
        f"Leave it out with '. - {' - '.join(map(in_formula, names[:6]))}', or name it in the "
        "formula if it is a covariate."
    )


def faulty_headers(model: Specification) -> Finding | None:
    """Find columns that pandas named itself, because their header was empty or repeated."""
    table = model.table
    # One search of the joined names clears most tables.
    joined = "\n".join([*model.through_dot, ""])
    if "Unnamed: " not in joined and ".1\n" not in joined:
        return None
    # Row numbers are found by `identifiers`.
    unnamed = [x for x in model.through_dot if is_unnamed(x) and not _holds_row_numbers(x, table)]
    if unnamed:
        return Finding(
            f"'.' would include {listing(unnamed)}, which had no header in the file: saved row "
            "numbers, or an empty column. Read the file with index_col=0, or drop or rename it.",
            ValueError,
        )
    for name in model.through_dot:
        original = name.removesuffix(".1")
        if original != name and original in table:
            return Finding(
                f"'.' includes {name!r}, which is how pandas renames a second column headed "
                f"{original!r}. Drop it if it is a duplicate, or else rename it.",
                ValueError if table.series(name).equals(table.series(original)) else DataWarning,
            )
    return None


def _holds_row_numbers(name: str, table: Table) -> bool:
    series = table.series(name)
    return series.dtype.kind in "iu" and series.is_unique and len(table) >= _FEWEST_ROWS


def replicate_weights(model: Specification) -> Finding | None:
    """Find a numbered series of columns that are named as a survey's replicate weights are."""
    # The names are joined so that thousands of them cost one pass.
    names = [match[0] for match in _REPLICATE_NAME.finditer("\n".join(model.through_dot))]
    if len(names) < _FEWEST_REPLICATES:
        return None
    return Finding(
        f"'.' includes {listing(names, 3)}, which are a survey's replicate weights and no "
        f"covariates. Drop them from the data, or name the covariates in the formula. "
        f"{SUPPORTED_DESIGNS}",
        ValueError,
    )


def identifiers(built: Built) -> Finding | None:
    """Find row numbers and IDs."""
    place = built.frame.spec.place
    columns = built.frame.columns
    names = [name for name in built.model.through_dot if name in place]
    few_rows = patterns.distinct_rows(built.row_prints, _FEWEST_ROWS)
    if len(few_rows) < _FEWEST_ROWS or not names:
        return None
    # These rows only rule columns out; the others are read in full.
    few_values = columns.take(few_rows, axis=1)[[place[name] for name in names]]
    whole = np.flatnonzero(patterns.is_whole(few_values))
    all_differ = np.count_nonzero(np.diff(np.sort(few_values[whole])) == 0, axis=1) == 0
    found = []
    for k, may_count_up in zip(whole, all_differ, strict=True):
        values = columns[place[names[k]]]
        if has_id_name(names[k]):
            is_identifier = len(np.unique(values)) >= 10
        elif may_count_up and np.ptp(values) < 5 * len(values):
            distinct = values[patterns.distinct_rows(built.row_prints)]
            is_identifier = not _TIME_NAME.fullmatch(names[k]) and _counts_up(distinct)
        else:
            continue
        if is_identifier and patterns.is_whole(values):
            found.append(names[k])
    if not found:
        return None
    return Finding(
        f"'.' includes {listing(found)}, which looks like a row number or an ID. "
        f"{leave_out(found)}",
        DataWarning,
    )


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


def row_of_totals(model: Specification) -> Finding | None:
    """Find a row in use that holds the sum of the other rows, in most of the first variables."""
    table = model.table
    if len(table) < _FEWEST_ROWS_FOR_TOTALS:
        return None
    used = model.chosen.used
    numeric = table.numeric(model.variables[:_MOST_VARIABLES])
    n_sums = np.zeros(len(table), dtype=np.int8)
    for _, batch in table.read(numeric):
        for values in batch:
            n_sums += _equals_sum_of_others(values)
    rows = used[n_sums[used] >= max(2, (len(numeric) + 1) // 2)]
    if not len(rows):
        return None
    label = table.index[rows[:1]].tolist()[0]
    texts = [cell for cell in table.frame.iloc[rows[0]] if isinstance(cell, str)]
    quoted = f" ({texts[0]!r})" if texts else ""
    return Finding(
        f"The row labelled {label!r}{quoted} holds the sum of the other rows, so it is a row "
        f"of totals and no observation. Remove it, as with data.drop(index={label!r}).",
        ValueError,
    )


def _equals_sum_of_others(values: Floats) -> Bools:
    """Return the rows whose value is the sum of all the others'."""
    total = np.nansum(values)
    is_total = np.abs(2 * values - total) <= _ROUNDING * abs(total)
    if not is_total.any() or total == 0 or np.count_nonzero(values[~np.isnan(values)]) <= 3:
        return np.zeros(len(values), dtype=bool)
    return np.asarray(is_total)
