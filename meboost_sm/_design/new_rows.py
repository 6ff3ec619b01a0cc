"""The design for new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data import (
    Table,
    as_frame,
    as_matrix,
    combine_offset,
    is_labelled,
    missing_by_column,
    per_row,
    per_row_floats,
    plain_label,
)
from .._formula import Spec
from .._support import Floats, Ints, PerRow, listing
from .description import Description
from .request import check_exposure


@dataclass(frozen=True)
class NewRows:
    """Columns and offset for the `complete` rows among those labelled by `index`."""

    index: pd.Index
    complete: Ints
    columns: Floats
    offset: Floats
    table: Table | None = None

    def spread(self, values: Floats) -> Floats:
        """Return values for all rows, NaN where an input was missing."""
        result = np.full(len(self.index), np.nan)
        result[self.complete] = values
        return result


def _as_table(new: Any, spec: Spec) -> Table:
    if (
        isinstance(new, pd.Series)
        and spec.variables
        and set(spec.variables) <= set(map(str, new.index))
    ):
        return Table(new.to_frame().T.infer_objects())  # one row, as from data.iloc[0]
    if spec.positional is None or is_labelled(new):
        return Table(as_frame(new, "The new data"), isinstance(new, pd.DataFrame))
    matrix = as_matrix(new, "The new data")
    if matrix.ndim == 1:
        matrix = matrix[:, None] if len(spec.positional) == 1 else matrix[None]
    for names in (spec.positional, spec.names):
        if matrix.shape[1] == len(names):
            index = new.index if isinstance(new, pd.Series) and len(new) == len(matrix) else None
            return Table(pd.DataFrame(matrix, index, names), index is not None)
    raise ValueError(
        f"The new data must have the model's {len(spec.positional)} columns, in the order "
        f"{listing(spec.positional)}; got {matrix.shape[1]}."
    )


def _option(option: str, value: Any, table: Table, description: Description) -> Floats | None:
    if value is None and option in description.per_row:
        value = description.per_row[option]
        if value is None or value not in table:
            column = "" if value is None else f", or include the column {value!r}"
            raise ValueError(f"The model was fitted with an {option}; pass {option}={column}.")
    return None if value is None else per_row_floats(value, table, option)


def read_new_rows(
    new: Any, description: Description, offset: Any, exposure: Any, measured: bool
) -> NewRows:
    """Match new data to the model's columns by name."""
    spec = description.spec
    table = _as_table(new, spec)
    for recipe in description.recipes:
        if recipe.name in spec.variables:
            recipe.apply(table, measured)
    absent = [name for name in spec.variables if name not in table]
    if absent:
        raise ValueError(
            f"The new data lack {listing(absent)}, which the model needs. "
            f"{table.unknown(absent[0])}"
        )
    if exposure is not None:
        check_exposure(description.family)
    options = [
        _option(*pair, table, description) for pair in [("offset", offset), ("exposure", exposure)]
    ]

    incomplete = np.zeros(len(table), dtype=bool)
    for gaps in missing_by_column(table, spec.variables).values():
        incomplete |= gaps
    for values in options:
        incomplete |= values is not None and np.isnan(values)
    rows = np.flatnonzero(~incomplete)
    columns = spec.build(table.take(rows)) if len(rows) else np.empty((len(spec.names), 0))
    offset, exposure = (None if values is None else values[rows] for values in options)
    return NewRows(table.index, rows, columns, combine_offset(offset, exposure, len(rows)), table)


def baselines_of(rows: NewRows, description: Description, strata: PerRow) -> Ints:
    """Return the number of each new row's baseline, or -1 where its stratum is missing."""
    labels, name = description.baseline_labels, description.per_row.get("strata")
    if rows.table is None or not labels:
        return np.zeros(len(rows.index), dtype=np.int64)
    if strata is None and (name is None or name not in rows.table):
        column = "" if name is None else f", or include the column {name!r}"
        raise ValueError(f"The model was fitted with strata; pass strata={column}.")
    codes, seen = pd.factorize(per_row(name if strata is None else strata, rows.table, "strata"))
    unseen = [label for label in map(plain_label, seen) if label not in labels]
    if unseen:
        raise ValueError(
            f"The stratum {listing(unseen)} is none of the model's: {listing(labels)}."
        )
    return np.array([*(labels.index(plain_label(label)) for label in seen), -1])[codes]
