"""The design matrix and offset of new rows, for prediction."""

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
from .._utilities import Bools, Floats, Ints, PerRow, listing, suggestion
from .description import Description


@dataclass(frozen=True)
class NewRows:
    """Rows to predict for. Only those with no missing input have columns and an offset."""

    index: pd.Index  # the labels of all the rows
    complete: Ints  # the positions of those with no missing input
    columns: Floats  # design columns x complete rows
    offset: Floats
    table: Table | None = None  # the new data; None for the rows that the model was fitted to
    is_gap: Bools | None = None  # the cells of `columns` that were filled, if any were

    def for_all_rows(self, values: Floats) -> Floats:
        """Return the complete rows' values in their places, with NaN in the other rows."""
        result = np.full(len(self.index), np.nan)
        result[self.complete] = values
        return result


def read_new_rows(
    new: Any,
    description: Description,
    offset: PerRow,
    exposure: PerRow,
    measured: bool,
    needed: Bools | None,
    unseen: str,
) -> NewRows:
    """Match new data to the model's variables by name, and build the `needed` columns.

    By default all are needed. The others serve only to fill gaps, if the data have them.
    """
    spec = description.spec
    if needed is None:
        needed = np.ones(len(spec.names), dtype=bool)
    needed_spec = spec.take_columns(np.flatnonzero(needed))
    table = _as_table(new, spec, needed_spec.variables)
    for recipe in description.recipes:
        if recipe.name in needed_spec.variables:
            recipe.apply(table, measured)
    absent = [name for name in needed_spec.variables if name not in table]
    if absent:
        raise ValueError(
            f"The new data lack {listing(absent)}, which the model needs. "
            f"{suggestion(absent[0], table.names)}"
        )
    if exposure is not None:
        description.family.check_exposure()
    offsets = _read_option("offset", offset, table, description)
    exposures = _read_option("exposure", exposure, table, description)

    is_missing = missing_by_column(table, needed_spec.variables)
    values = {x.name: x.evaluate(table, unseen == "raise") for x in needed_spec.factors}
    columns = np.zeros((len(spec.names), len(table)))
    columns[needed] = needed_spec.build(table, values)
    incomplete = np.isnan(columns).any(axis=0)
    is_gap = None
    if description.imputation is not None and incomplete.any():
        columns[~needed] = _other_columns(description, needed, table, measured)
        is_gap = np.isnan(columns)
        incomplete = np.isnan(columns[description.variance > 0]).all(axis=0)
        incomplete |= _has_unseen_level(needed_spec, values, is_missing, len(table))
        columns = description.imputation.fill(columns)
    for option_values in (offsets, exposures):
        if option_values is not None:
            incomplete |= np.isnan(option_values)
    rows = np.flatnonzero(~incomplete)
    offset = combine_offset(offsets, exposures, rows)
    is_gap = None if is_gap is None else is_gap[:, rows]
    return NewRows(table.index, rows, columns[:, rows], offset, table, is_gap)


def _other_columns(description: Description, needed: Bools, table: Table, measured: bool) -> Floats:
    """Return the columns that are not `needed`, with a gap for an absent variable or new level."""
    spec = description.spec.take_columns(np.flatnonzero(~needed))
    made = description.spec.take_columns(np.flatnonzero(needed)).variables
    for recipe in description.recipes:
        if recipe.name in spec.variables and recipe.name not in made:
            recipe.apply(table, measured)
    for name in spec.variables:
        if name not in table:
            table.add(name, pd.Series(np.nan, table.index))
    missing_by_column(table, spec.variables)  # refuses infinite values
    values = {factor.name: factor.evaluate(table, refuse_unseen=False) for factor in spec.factors}
    return spec.build(table, values)


def _has_unseen_level(
    spec: Spec, values: dict[str, Floats], is_missing: dict[str, Bools], n_rows: int
) -> Bools:
    """Return the rows in which a categorical has no level, although nothing in it is missing."""
    found = np.zeros(n_rows, dtype=bool)
    for factor in spec.factors:
        if factor.levels is not None:
            lacks_variable = np.any([is_missing[x] for x in factor.variables if x in is_missing], 0)
            found |= (values[factor.name] < 0) & ~lacks_variable
    return found


def _as_table(new: Any, spec: Spec, variables: list[str]) -> Table:
    """Return new data as a table. Only a model from arrays takes columns without names."""
    if _is_one_row(new, variables or spec.variables):
        return Table(new.to_frame().T.infer_objects())
    if spec.positional is None or is_labelled(new):
        return Table(as_frame(new, "The new data"), isinstance(new, pd.DataFrame))
    matrix = as_matrix(new, "The new data")
    if matrix.ndim == 1:
        matrix = matrix[:, None] if len(spec.positional) == 1 else matrix[None]
    # After `refit` there may be either the original columns or only the selected ones.
    for names in (spec.positional, spec.names):
        if matrix.shape[1] == len(names):
            index = new.index if isinstance(new, pd.Series) and len(new) == len(matrix) else None
            return Table(pd.DataFrame(matrix, index, names), index is not None)
    raise ValueError(
        f"The new data must have the model's {len(spec.positional)} columns, in the order "
        f"{listing(spec.positional)}; got {matrix.shape[1]}."
    )


def _is_one_row(new: Any, variables: list[str]) -> bool:
    """Say whether the data are a Series labelled by variable, as ``data.iloc[0]`` gives."""
    if not isinstance(new, pd.Series) or not variables:
        return False
    return set(variables) <= set(map(str, new.index))


def _option_or_column(option: str, value: PerRow, table: Table, description: Description) -> PerRow:
    """Return an option as passed, or else the name of the column that the model read it from."""
    if value is not None or option not in description.per_row:
        return value
    column = description.per_row[option]
    if column is None or column not in table:
        or_column = "" if column is None else f", or include the column {column!r}"
        in_words = option if option == "strata" else f"an {option}"
        raise ValueError(f"The model was fitted with {in_words}; pass {option}={or_column}.")
    return column


def _read_option(
    option: str, value: PerRow, table: Table, description: Description
) -> Floats | None:
    """Return the offset or exposure of each new row, or None if there is none."""
    value = _option_or_column(option, value, table, description)
    return None if value is None else per_row_floats(value, table, option)


def baselines_of(rows: NewRows, description: Description, strata: PerRow) -> Ints:
    """Return the number of each new row's baseline hazard, or -1 where its stratum is missing."""
    known = description.baseline_labels
    if rows.table is None or not known:
        return np.zeros(len(rows.index), dtype=np.int64)
    strata = _option_or_column("strata", strata, rows.table, description)
    codes, distinct = pd.factorize(per_row(strata, rows.table, "strata"))
    labels = [plain_label(label) for label in distinct]
    unseen = [label for label in labels if label not in known]
    if unseen:
        raise ValueError(f"The stratum {listing(unseen)} is none of the model's: {listing(known)}.")
    # A missing stratum has the code -1, which picks the -1 at the end.
    return np.array([*(known.index(label) for label in labels), -1])[codes]
