"""Values that are given for each row, and the rows that a model uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utilities import Bools, Floats, Ints, count_of, limits, listing
from .convert import as_series, to_floats
from .table import Table

SUPPORTED_DESIGNS = (
    "Standard errors from replicate weights are not built in. Give the full-sample weight as "
    "weights=, with the clusters as groups= and the strata as survey_strata= if the file has them. "
    "Otherwise fit once with each replicate as weights=, and combine the estimates by the formula "
    "in the survey's documentation."
)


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
    if _names_several_columns(values, table):
        remedy = f"Join them first, as with data.groupby({values!r}).ngroup()."
        if "weights" in label:
            remedy = SUPPORTED_DESIGNS
        raise ValueError(f"{label} takes one column. {remedy}")
    return align(values, table.index, table.has_index, label)


def _names_several_columns(values: Any, table: Table) -> bool:
    if not isinstance(values, list) or len(values) in (0, len(table)):
        return False
    return all(isinstance(name, str) and name in table for name in values)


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
        rule = "zero or positive" if or_zero else "positive"
        raise ValueError(
            f"{label} must be {rule}, but is not in "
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
    is_missing = {}
    numeric = table.numeric(names)
    for places, batch in table.read(numeric):
        # NaN fails this test too, so one pass clears a column that has neither fault.
        is_sound = np.einsum("ji,ji->j", batch, batch) <= limits.MAX_MAGNITUDE**2
        for k in np.flatnonzero(~is_sound):
            name = numeric[places[k]]
            check_finite(batch[k], f"Column {name!r}")
            is_missing[name] = np.isnan(batch[k])
    if len(numeric) < len(names):
        for name in names:
            if not table.is_numeric(name):
                is_missing[name] = table.series(name).isna().to_numpy()
    return {name: mask for name, mask in is_missing.items() if mask.any()}


def most_missing(is_missing: Mapping[str, Bools], counts: Floats) -> str:
    """List the inputs that are most often missing, each with its number of rows."""
    n_missing = {name: counts[mask].sum() for name, mask in is_missing.items()}
    worst = sorted((name for name in n_missing if n_missing[name]), key=lambda x: -n_missing[x])
    return ", ".join(f"{name!r} ({n_missing[name]:,.0f})" for name in worst[:6])


def refuse_empty_columns(names: list[str]) -> None:
    """Refuse the named inputs, which have no value in any row."""
    if names:
        raise ValueError(
            f"Every value is missing in {listing(names)}. Drop that column from the data or from "
            "the formula."
        )


def complete_rows(n_rows: int, is_missing: Mapping[str, Bools], missing: str) -> Bools:
    """Return the rows with nothing missing. `is_missing` holds only inputs that lack a value."""
    if not is_missing:
        return np.ones(n_rows, dtype=bool)
    blamed = most_missing(is_missing, np.ones(n_rows))
    if missing in ("raise", "none"):
        raise ValueError(
            f"Values are missing in {blamed}. Fill them, or pass missing='drop' or 'impute'."
        )
    refuse_empty_columns([name for name, mask in is_missing.items() if mask.all()])
    complete = ~np.any(list(is_missing.values()), axis=0)
    if not complete.any():
        remedy = "fill them" if missing == "impute" else "pass missing='impute'"
        raise ValueError(
            f"No rows are left: each lacks a value, most often in {blamed}. Leave those columns "
            f"out, or {remedy}."
        )
    return complete


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that a model uses."""

    source: pd.Index  # the labels of all the rows of the user's data
    has_index: bool  # whether the user's data had those labels, as a pandas frame does
    positions: Ints  # of the rows in use, in `source`
    group_labels: pd.Index | None = None  # the label that each code of `groups` stands for
    # What marginal effects need and the columns may not show: the factors of interactions, and the
    # numbers inside computed terms. Each is columns x rows, or else the codes of levels. It is
    # None in results that an earlier release saved.
    term_inputs: dict[str, Floats] | None = None

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in use."""
        uses_all = np.array_equal(self.positions, np.arange(len(self.source)))
        return self.source if uses_all else self.source[self.positions]

    def match(self, values: Any, label: str) -> pd.Series:
        """Return values for the rows in use, given for those or for all rows of the data."""
        if len(values) == len(self.positions) != len(self.source):
            return align(values, self.index, self.has_index, label)
        return align(values, self.source, self.has_index, label).iloc[self.positions]
