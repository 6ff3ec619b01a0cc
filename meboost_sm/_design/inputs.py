"""The options that have a value for each row, kept in step with the data."""

from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._families import Family
from .._messages import describing
from .._typing import Bools, Floats, Ints
from .rows import (
    check_finite,
    check_positive,
    complete_rows,
    missing_by_column,
    per_row,
    per_row_floats,
    subset_rows,
)
from .statement import Statement
from .table import Table

_WEIGHTS = ("weights", "var_weights", "freq_weights")


def _label(option: str, value: Any) -> str:
    return f"{option} ({value!r})" if isinstance(value, str) else option


def refuse_exposure(family: Family) -> None:
    """Refuse an exposure where the link is not the logarithm."""
    if family.link_name != "log":
        raise ValueError(
            f"exposure needs a log link, and the {family.name} family has the "
            f"{family.link_name} link. Use offset, which is on the scale of the link."
        )


def combine_offset(offset: Floats | None, exposure: Floats | None, n_rows: int) -> Floats:
    """Return the offset plus the logarithm of the exposure."""
    total = np.zeros(n_rows)
    if offset is not None:
        check_finite(offset, "offset")
        total += offset
    if exposure is not None:
        check_finite(exposure, "exposure")
        check_positive(exposure, "exposure", or_zero=False)
        total += np.log(exposure)
    return total


class RowInputs:
    """Offset, exposure, weights, groups, error SDs and replicates over all rows of a table.

    Reading the replicates adds their means to the table.
    """

    def __init__(self, table: Table, statement: Statement, **options: Any) -> None:
        self._table, self._statement = table, statement
        given = {option: value for option, value in options.items() if value is not None}
        self.column_names = {k: v if isinstance(v, str) else None for k, v in given.items()}
        self._labels = {option: _label(option, value) for option, value in given.items()}
        if "weights" in given and "var_weights" in given:
            raise ValueError("weights and var_weights mean the same here; give one of them.")
        for option in (*_WEIGHTS, "groups"):
            if isinstance(given.get(option), Real):
                raise TypeError(f"{option} must be a column name as text, or a value for each row.")
        self._groups = per_row(given.pop("groups"), table, "groups") if "groups" in given else None
        self._numbers = {k: per_row_floats(v, table, self._labels[k]) for k, v in given.items()}

        self._named = {name for name in self.column_names.values() if name is not None}
        for name, value in statement.error_sd.items():
            label = _label(f"error_sd[{name!r}]", value)
            if isinstance(value, Real):
                statement.error_sd[name] = _checks.number(value, label, ends=True)
                continue
            self._named |= {value} if isinstance(value, str) else set()
            statement.error_sd[name] = _PerRowSD(per_row_floats(value, table, label), label)
        self._measurements = {
            name: self._read_replicates(name, columns)
            for name, columns in statement.replicates.items()
        }

    def _read_replicates(self, name: str, columns: list[str]) -> Floats:
        table = self._table
        if name in table and name not in columns:
            raise ValueError(
                f"replicates would make {name!r}, but the data already have a column of that "
                "name. Drop that column, or choose another name."
            )
        for column in columns:
            table.require(column, f"replicates[{name!r}]")
        values = np.array([table.floats(column) for column in columns])
        for column, row in zip(columns, values, strict=True):
            check_finite(row, f"Column {column!r}")
        counts = (~np.isnan(values)).sum(axis=0)
        table.add(name, pd.Series(np.nansum(values, axis=0) / np.where(counts, counts, np.nan)))
        self._named |= set(columns) - {name}
        return values

    def dot(self) -> list[str]:
        """Return the columns that no option names."""
        return [name for name in self._table.names if name not in self._named]

    def check_exposure(self, family: Family) -> None:
        """Refuse an exposure that the family cannot use."""
        if "exposure" in self._numbers:
            refuse_exposure(family)

    def check_exact(self, statement: Statement) -> None:
        """Refuse error on the column that serves as offset or exposure."""
        prone = {name for name, variance in statement.delta.items() if variance}
        prone |= {name for name, value in statement.reliability.items() if value < 1}
        for option in ("offset", "exposure"):
            name = self.column_names.get(option)
            if name in prone or name in statement.error_sd or name in statement.replicates:
                raise ValueError(
                    f"{name!r} has error and is the {option}, which must be exact. Use it as a "
                    "covariate, or remove its error statement."
                )

    def choose_rows(self, subset: Any, variables: list[str], missing: str) -> tuple[Ints, int]:
        """Return the rows in use, and how many of the subset were dropped."""
        rows = subset_rows(subset, self._table)
        if not len(rows):
            cause = "The data have no rows" if subset is None else "subset leaves no rows"
            raise ValueError(f"{cause}; there is nothing to fit.")
        gaps: dict[str, Bools] = missing_by_column(self._table.take(rows), variables)
        gaps |= {self._labels[k]: np.isnan(values[rows]) for k, values in self._numbers.items()}
        if self._groups is not None:
            gaps[self._labels["groups"]] = self._groups.isna().to_numpy()[rows]
        for name, sd in self._statement.error_sd.items():
            unused = name in self._table and name not in variables
            if isinstance(sd, _PerRowSD) and not unused:
                gaps[sd.label] = np.isnan(sd.values[rows])
        with describing(None if subset is None else f"the {len(rows):,} rows of the subset"):
            used = rows[complete_rows(len(rows), gaps, missing)]
        for option in self._numbers.keys() & _WEIGHTS:
            weights, label = self._numbers[option][used], self._labels[option]
            check_finite(weights, label)
            check_positive(weights, label, or_zero=True)
            used = used[weights > 0]
            if not len(used):
                raise ValueError(f"{label} is zero in every row; give some rows weight.")
        return used, len(rows) - len(used)

    @property
    def has_weights(self) -> bool:
        """Whether any kind of weight was given."""
        return bool(self._numbers.keys() & _WEIGHTS)

    def measured_columns(self) -> list[str]:
        """Return the columns that hold replicates, offsets or exposures."""
        named = (self.column_names.get(option) for option in ("offset", "exposure"))
        return [*filter(None, named), *chain(*self._statement.replicates.values())]

    def weights(self, rows: Ints, trials: Floats) -> Floats:
        """Return the product of the trials and all weights, scaled to average 1."""
        weights = trials
        for option in filter(self._numbers.__contains__, _WEIGHTS):
            weights = weights * self._numbers[option][rows]
        return weights / weights.mean()

    def frequencies(self, rows: Ints) -> Floats | None:
        """Return how many rows each row stands for, if that was given."""
        return self._numbers["freq_weights"][rows] if "freq_weights" in self._numbers else None

    def offset(self, rows: Ints) -> Floats:
        """Return the offset, with the exposure in it."""
        parts = (self._numbers.get(option) for option in ("offset", "exposure"))
        offset, exposure = (None if part is None else part[rows] for part in parts)
        return combine_offset(offset, exposure, len(rows))

    def groups(self, rows: Ints) -> Ints | None:
        """Return codes from 0 that do not depend on the order of the rows."""
        if self._groups is None:
            return None
        codes, labels = pd.factorize(self._groups.iloc[rows])
        if len(labels) < 2:
            raise ValueError(f"{self._labels['groups']} holds one group; at least 2 are needed.")
        try:
            order = np.argsort(np.asarray(labels))
        except TypeError:
            order = np.argsort([str(label) for label in labels])
        return np.argsort(order)[codes]

    def errors(self, resolved: Statement, rows: Ints) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Return the error SDs, and the replicate measurements, of the variables in use."""
        sds = {
            name: sd.on(rows) if isinstance(sd, _PerRowSD) else sd
            for name, sd in resolved.error_sd.items()
        }
        return sds, {name: self._measurements[name][:, rows] for name in resolved.replicates}


class _PerRowSD:
    def __init__(self, values: Floats, label: str) -> None:
        self.values, self.label = values, label

    def on(self, rows: Ints) -> Floats:
        check_finite(self.values[rows], self.label)
        check_positive(self.values[rows], self.label, or_zero=True)
        return self.values[rows]
