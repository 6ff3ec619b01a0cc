"""A spreadsheet's row of totals or footnote, read as one more observation."""

from collections.abc import Sequence

import numpy as np

from .._support import Bools, Floats, Ints
from .table import Table

# A total that was rounded for display is still this close to the sum.
_ROUNDING = 1e-3
# So many of the model's variables settle the matter.
_MOST_VARIABLES = 6
# In a smaller table, one value may equal the sum of the others by chance.
_FEWEST_ROWS = 10


def _equals_sum_of_others(values: Floats) -> Bools:
    """Return the rows whose value is the sum of all the others'."""
    total = np.nansum(values)
    if np.count_nonzero(values[~np.isnan(values)]) <= 3 or total == 0:
        return np.zeros(len(values), dtype=bool)
    return np.abs(2 * values - total) <= _ROUNDING * abs(total)


def refuse_row_of_totals(table: Table, names: Sequence[str], used: Ints) -> None:
    """Refuse a row in use that holds the sum of the other rows, in most of the named columns."""
    if len(table) < _FEWEST_ROWS:
        return
    numeric = [name for name in names[:_MOST_VARIABLES] if table.is_numeric(name)]
    needed = max(2, (len(numeric) + 1) // 2)
    n_sums = np.zeros(len(table), dtype=np.int8)
    for _, batch in table.read(numeric):
        for values in batch:
            # A total is half of its column's sum, which in most columns no value comes near.
            half = values.sum() / 2
            margin = _ROUNDING * abs(half)
            if np.isnan(half) or values.min() - margin <= half <= values.max() + margin:
                n_sums += _equals_sum_of_others(values)
    rows = used[n_sums[used] >= needed]
    if len(rows):
        label = table.index[rows[:1]].tolist()[0]
        texts = [cell for cell in table.frame.iloc[rows[0]] if isinstance(cell, str)]
        quoted = f" ({texts[0]!r})" if texts else ""
        raise ValueError(
            f"The row labelled {label!r}{quoted} holds the sum of the other rows, so it is a row "
            f"of totals and no observation. Remove it, as with data.drop(index={label!r})."
        )
