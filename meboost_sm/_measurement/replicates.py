"""Error that is estimated from repeated measurements (method/error.md, "Replicates")."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from itertools import chain, combinations
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, check_finite
from .._utilities import Floats, Ints, limits, listing
from .occasions import OccasionShifts, deviations_from_mean, fit_occasion_shifts, fractions_of_mean
from .sources import Shift, Sources
from .way import Pairs, Recipe, ValuesOf, Way

# Readings whose error SD is below this fraction of their size differ by rounding alone.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ReplicateMean(Recipe):
    """The variable `name` is the mean of each row's readings in `columns`.

    `shifts` holds what is first taken from each column; it is empty if the occasions were alike.
    """

    name: str
    columns: list[str]
    shifts: list[float] = field(default_factory=list)

    def apply(self, table: Table, measured: bool) -> None:
        """Add the mean of the columns that are there, unless the variable is given itself."""
        present = [column for column in self.columns if column in table]
        is_given = self.name in table and self.name not in self.columns
        is_true_value = present == [self.name] and not measured
        if not present or is_given or is_true_value:
            return
        shift_of = dict(zip(self.columns, self.shifts, strict=False))
        readings = {column: table.floats(column) - shift_of.get(column, 0.0) for column in present}
        table.add(self.name, pd.DataFrame(readings).mean(axis=1))

    def ignoring_error(self) -> Recipe:
        return ReplicateMean(self.name, self.columns)

    def notes(self) -> list[str]:
        if not self.shifts:
            return []
        differences = ", ".join(
            f"{column} reads {shift - self.shifts[0]:+.3g}"
            for column, shift in zip(self.columns[1:], self.shifts[1:], strict=True)
        )
        return [
            f"The mean of {self.name} shifts between occasions: compared with {self.columns[0]}, "
            f"{differences}. That shift was removed, and does not count as error."
        ]


class _WithinRowCovariance(NamedTuple):
    """The error covariance of two single readings, and what follows for the rows' means."""

    value: float
    influence: Floats
    multiplier: Floats  # times `value`, the covariance of the errors of the two means


def _within_row_covariance(
    first: Floats, second: Floats, rows: RowsInUse, n_shifts: int
) -> _WithinRowCovariance | None:
    """Pool the products of deviations within rows; None if no row has two shared occasions.

    `first` and `second` are readings as occasions x rows, and `n_shifts` the degrees of freedom
    that occasion shifts have taken from them.
    """
    n_occasions = min(len(first), len(second))
    shared = ~np.isnan(first[:n_occasions] + second[:n_occasions])
    n_shared = shared.sum(axis=0)
    row_degrees = np.maximum(n_shared - 1, 0)
    total_degrees = rows.counts @ row_degrees
    if total_degrees <= n_shifts:
        return None
    deviations = [
        deviations_from_mean(np.where(shared, readings[:n_occasions], np.nan))
        for readings in (first, second)
    ]
    products = rows.weights * (deviations[0] * deviations[1]).sum(axis=0)
    degrees = rows.weights * row_degrees * (1 - n_shifts / total_degrees)
    value = products.sum() / degrees.sum()
    influence = (products - value * degrees) / degrees.sum()
    n_products = (~np.isnan(first)).sum(axis=0) * (~np.isnan(second)).sum(axis=0)
    return _WithinRowCovariance(
        value, influence, n_shared / np.where(n_products, n_products, np.nan)
    )


def _refuse_long_format(name: str, cause: str) -> NoReturn:
    raise ValueError(
        f"{cause} Replicates need one row for each person, and one column for each occasion. If "
        "your data have one row for each reading, with the person in a column such as 'id', "
        "reshape them:\n"
        f"    readings = data.assign(visit=data.groupby('id').cumcount() + 1)\n"
        f"    readings = readings.pivot(index='id', columns='visit', values={name!r})\n"
        f"    readings = readings.add_prefix({name + '_'!r})\n"
        f"    people = data.drop_duplicates('id').drop(columns={name!r}).join(readings, on='id')\n"
        f"Then fit to people, with replicates={{{name!r}: list(readings.columns)}}."
    )


class Replicates(Way):
    """``replicates=``: each variable is the mean of its readings, whose spread gives its error.

    `values` holds the readings, as occasions x rows of the table. The k-th readings of two
    variables are taken to share an occasion, so that their errors may be correlated.
    """

    option = "replicates"
    is_estimated = True
    reads_measurements = True

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        # For the variables whose occasions differ; the influence is over all rows of the table.
        self._shifts: dict[str, OccasionShifts] = {}
        super().__init__(options, table)

    def read(self, given: Any) -> None:
        if isinstance(given, str):
            _refuse_long_format("sbp", f"replicates must be a dict of lists; got {given!r}.")
        super().read(given)

    def read_one(self, name: str, value: Any, label: str) -> Floats:
        if isinstance(value, str) or np.ndim(value) != 1 or len(value) < 2:
            _refuse_long_format(name, f"{label} must list at least two columns; got {value!r}.")
        columns = [str(column) for column in value]
        self.columns[name] = columns
        listed = pd.Index(chain(*self.columns.values()))
        if listed.has_duplicates:
            raise ValueError(
                f"replicates lists {listing(listed[listed.duplicated()])} twice; each column is "
                "one measurement of one variable."
            )
        if name in self.table and name not in columns:
            raise ValueError(
                f"replicates would make {name!r}, but the data already have a column of that "
                "name. Drop that column, or choose another name."
            )
        for column in columns:
            self.table.require(column, label)
            check_finite(self.table.floats(column), f"Column {column!r}")
        readings = np.array([self.table.floats(column) for column in columns])
        self._set_variable(name, readings)
        return readings

    def _set_variable(self, name: str, readings: Floats) -> None:
        self.table.add(name, pd.DataFrame(readings.T).mean(axis=1))

    def pairs(self, variables: Container[str], rows: Ints) -> list[Pairs]:
        readings = Table(self.table.frame)  # in which no mean hides a reading of the same name
        readings.frequencies = self.table.frequencies
        return [
            Pairs.of(name, two, readings.take(rows), are_replicates=True)
            for name in filter(variables.__contains__, self.values)
            for two in combinations(self.columns[name], 2)
        ]

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        for name in filter(variables.__contains__, self.values):
            readings = self.values[name][:, rows.positions]
            shifts = fit_occasion_shifts(readings, rows)
            if shifts is None:
                continue
            influence = np.zeros_like(self.values[name])
            influence[:, rows.positions] = shifts.influence
            self._shifts[name] = shifts._replace(influence=influence)
            self.reported[name] = self.table.floats(name)
            self.values[name] = self.values[name] - shifts.values[:, None]
            self._set_variable(name, self.values[name])

    def recipes(self) -> list[Recipe]:
        shifts = {name: found.values.tolist() for name, found in self._shifts.items()}
        return [
            ReplicateMean(name, self.columns[name], shifts.get(name, [])) for name in self.values
        ]

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        limits.check_design(len(rows), len(self.values) ** 2)
        readings = {name: values[:, rows.positions] for name, values in self.values.items()}
        numbers: dict[str, int] = {}
        for name in readings:
            numbers[name] = sources.add_source(name)
            for other in numbers:
                n_shifts = min(self._n_shifts(name), self._n_shifts(other))
                found = _within_row_covariance(readings[name], readings[other], rows, n_shifts)
                if other == name:
                    _check_variance(name, found, readings[name])
                if found is not None:
                    sources.add_covariance(
                        numbers[name],
                        numbers[other],
                        found.value,
                        found.multiplier,
                        found.influence,
                    )
            if name in self._shifts:
                self._add_shifts(sources, numbers[name], readings[name], rows)

    def _n_shifts(self, name: str) -> int:
        return self._shifts[name].n_free if name in self._shifts else 0

    def _add_shifts(self, sources: Sources, source: int, readings: Floats, rows: RowsInUse) -> None:
        """Say how a variable depends on its occasions' estimated shifts."""
        shifts = self._shifts[sources.names[source]]
        fractions = fractions_of_mean(readings)
        for influence, fraction in zip(shifts.influence, fractions, strict=True):
            estimate = sources.add_estimate(influence[rows.positions])
            sources.shifts.append(Shift(source, estimate, -fraction))


def _check_variance(name: str, found: _WithinRowCovariance | None, readings: Floats) -> None:
    if found is None:
        _refuse_long_format(
            name,
            f"No row in use has two measurements of {name!r}, so its error cannot be estimated "
            "from replicates; you can state it with delta or error_sd.",
        )
    if np.sqrt(found.value) <= _ROUNDING * np.nanmax(np.abs(readings)):
        raise ValueError(
            f"The replicates of {name!r} agree exactly in every row, or differ by a constant, so "
            "they are copies and not repeated measurements. Check the columns."
        )
