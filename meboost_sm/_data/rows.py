"""Per-row options, and which rows are used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support import Bools, Floats, Ints, count_of, limits, listing, warn
from ..exceptions import DataWarning
from .table import Table, as_series, to_floats


def align(values: Any, index: pd.Index, has_index: bool, label: str) -> pd.Series:
    """Return one value for each row: a Series is matched by its index, an array by order."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and has_index and not values.index.equals(index):
        places = values.index.get_indexer(index) if values.index.is_unique else None
        if places is None or (places < 0).any():
            fault = "repeats labels" if places is None else f"lacks {listing(index[places < 0], 3)}"
            raise ValueError(
                f"{label} is a Series whose index {fault}, so it cannot be matched to the data. "
                "Give it the data's index, or pass .to_numpy() to match by position."
            )
        return values.iloc[places]
    shape = values.shape if hasattr(values, "shape") else np.shape(np.array(values, dtype=object))
    if shape not in ((len(index),), (len(index), 1)):
        raise ValueError(
            f"{label} must have one value for each of the {len(index):,} rows of the data, before "
            f"any are dropped; got shape {shape}."
        )
    return as_series(values)


def per_row(values: Any, table: Table, label: str) -> pd.Series:
    """Return a column by name, a number for every row, or aligned values."""
    if isinstance(values, str):
        table.require(values, label)
        return table.series(values)
    if isinstance(values, (int, float, np.number)):
        return pd.Series(np.full(len(table), float(values)))
    if (
        isinstance(values, list)
        and 0 < len(values) != len(table)
        and all(isinstance(x, str) and x in table for x in values)
    ):
        raise ValueError(
            f"{label} takes one column. Join them first, as with data.groupby({values!r}).ngroup()."
        )
    return align(values, table.index, table.has_index, label)


def check_finite(values: Floats, label: str) -> None:
    """Refuse infinite values, and those whose squares would overflow."""
    huge = np.abs(values) > limits.MAX_MAGNITUDE
    if huge.any():
        kind = "an infinite value" if np.isinf(values[huge][0]) else "a value beyond 1e100"
        raise ValueError(
            f"{label} has {kind} in {count_of(huge.sum(), 'row')}. Correct those values, or "
            "replace them with NaN to drop the rows."
        )


def check_positive(values: Floats, label: str, or_zero: bool) -> None:
    """Refuse negative values, and zeros unless `or_zero`."""
    bad = values < 0 if or_zero else values <= 0
    if bad.any():
        raise ValueError(
            f"{label} must be {'zero or ' * or_zero}positive, but is not in "
            f"{count_of(bad.sum(), 'row')} (such as {values[bad][0]:g}). Correct or drop them."
        )


def per_row_floats(values: Any, table: Table, label: str) -> Floats:
    """Return `per_row` as numbers."""
    return to_floats(per_row(values, table, label), label)


def subset_rows(subset: Any, table: Table) -> Ints:
    """Return the rows that a mask or a list of index labels picks."""
    if subset is None:
        return np.arange(len(table))
    positions = pd.Series(np.arange(len(table)), table.index)
    if isinstance(subset, slice):
        return np.array(positions.loc[subset])
    if isinstance(subset, str) or np.ndim(subset) != 1:
        raise TypeError(
            f"subset must be a mask such as data['age'] > 50, or index labels; got {subset!r}."
        )
    values = as_series(subset)
    if pd.api.types.infer_dtype(values) == "boolean":
        mask = align(subset, table.index, table.has_index, "subset")
        return np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False))
    if len(values) == len(table) > 2 and values.isin([0, 1]).all():
        raise ValueError("subset holds only 0 and 1, which read as labels; use .astype(bool).")
    unknown = values[~values.isin(table.index)]
    if len(unknown):
        raise ValueError(f"subset holds labels that the data's index lacks: {listing(unknown)}.")
    return np.array(positions.loc[values.tolist()])


def missing_by_column(table: Table, names: Sequence[str]) -> dict[str, Bools]:
    """Return where each column that has missing values has them; refuse infinite ones."""
    missing = {}
    numeric = [name for name in names if table.is_numeric(name)]
    for places, batch in table.read(numeric):
        # NaN fails this test too, so one pass clears the usual column.
        suspect = ~(np.einsum("ji,ji->j", batch, batch) <= limits.MAX_MAGNITUDE**2)
        for k in np.flatnonzero(suspect):
            name = numeric[places[k]]
            check_finite(batch[k], f"Column {name!r}")
            missing[name] = np.isnan(batch[k])
    if len(numeric) < len(names):
        others = [name for name in names if not table.is_numeric(name)]
        missing.update({name: table.series(name).isna().to_numpy() for name in others})
    return {name: mask for name, mask in missing.items() if mask.any()}


def complete_rows(n_rows: int, gaps: Mapping[str, Bools], missing: str) -> Bools:
    """Return the rows with nothing missing, given where each input has gaps."""
    counts = {name: int(mask.sum()) for name, mask in gaps.items() if mask.any()}
    worst = sorted(counts, key=lambda name: -counts[name])
    blame = ", ".join(f"{name!r} ({counts[name]:,})" for name in worst[:6])
    if counts and missing != "drop":
        raise ValueError(f"Values are missing in {blame}. Fill them, or pass missing='drop'.")
    empty = [name for name in worst if counts[name] == n_rows]
    if empty:
        raise ValueError(
            f"Every value is missing in {listing(empty)}. Drop that column from the data or from "
            "the formula."
        )
    complete = np.ones(n_rows, dtype=bool)
    for name in worst:
        complete &= ~gaps[name]
    if not complete.any():
        raise ValueError(
            f"No rows are left: each lacks a value, most often in {blame}. Leave those columns "
            "out, or fill them."
        )
    if 2 * complete.sum() < n_rows:
        warn(
            f"{n_rows - complete.sum():,} of {n_rows:,} rows were dropped for missing values, "
            f"most often in {blame}. Leave those columns out; or impute several data sets, fit "
            "each, and join the results with meboost.pool.",
            DataWarning,
        )
    return complete


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows in use, as `positions` in the index of the user's data."""

    source: pd.Index
    has_index: bool
    positions: Ints

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in use."""
        whole = np.array_equal(self.positions, np.arange(len(self.source)))
        return self.source if whole else self.source[self.positions]

    def match(self, values: Any, label: str) -> pd.Series:
        """Return values for the rows in use, given for those or for all rows of the data."""
        if len(values) == len(self.positions) != len(self.source):
            return align(values, self.index, self.has_index, label)
        return align(values, self.source, self.has_index, label).iloc[self.positions]
