"""The covariance Delta of the measurement error, row by row.

See method/error.md, "Stating the error".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._utilities import Bools, Floats, Ints
from .covariance_kernels import Entries


@dataclass(frozen=True, eq=False)
class Shifts:
    """The derivatives of the design's columns by the nuisance parameters.

    Column ``columns[k]`` moves by ``values[k]``, which has a value for each row, for each unit of
    parameter ``parameters[k]``.
    """

    columns: Ints
    parameters: Ints
    values: Floats

    def apply(self, columns: Floats, parameter: int, size: float = 1.0) -> Floats:
        """Return the design's columns with one parameter moved by `size`."""
        of_parameter = np.flatnonzero(self.parameters == parameter)
        if len(of_parameter):
            columns = columns.copy()
        for k in of_parameter:
            columns[self.columns[k]] += size * self.values[k]
        return columns

    def renumbered(self, new_numbers: Ints) -> "Shifts":
        """Return the shifts for new numbers of the columns, where -1 drops a column."""
        columns = new_numbers[self.columns]
        stays = columns >= 0
        if stays.all():  # the values can be far larger than the design, so avoid a copy
            return replace(self, columns=columns)
        return Shifts(columns[stays], self.parameters[stays], self.values[stays])


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """Row i has the error covariance ``Delta_i = sum over m of multipliers[m, i] * D_m``.

    A constant covariance has one component D_m, with multipliers of 1. Per-row SDs, replicates,
    interactions and multiplicative error only add components. Each D_m is sparse and symmetric,
    and all are listed together, entry by entry, sorted by column.

    Whatever was estimated on the way to Delta or to the columns, such as an error variance from
    replicates, is a *nuisance parameter*. The parameters are numbered from 0.

    Attributes
    ----------
    size
        The number of columns of the design.
    rows, columns, components, values
        For each entry: its place in D_m, its m, and its value.
    multipliers
        Components x rows of data.
    parameters, derivatives
        For each entry: the parameter that it depends on, or -1 if it is known, and the derivative
        of its value by that parameter.
    influence
        Parameters x rows of data: each row's contribution to the parameter's sampling error.
    external_influence
        The same for the rows of a separate study.
    shifts
        How the columns themselves depend on the parameters.
    feasible_fraction
        Only if the stated error exceeds what the data's covariance allows: for each column, the
        fraction of its error variance that is possible.
    """

    size: int
    rows: Ints
    columns: Ints
    components: Ints
    values: Floats
    multipliers: Floats
    parameters: Ints
    derivatives: Floats
    influence: Floats
    external_influence: Floats
    shifts: Shifts
    feasible_fraction: Floats | None = None

    @cached_property
    def entries(self) -> Entries:
        """The entries as the kernels read them."""
        starts = np.searchsorted(self.columns, np.arange(self.size + 1))
        return Entries(starts, self.rows, self.components, self.values)

    @property
    def error_prone(self) -> Ints:
        """The numbers of the columns that have error."""
        return np.unique(self.rows[self.values != 0])

    def component_products(self, beta: Floats) -> Floats:
        """Return ``D_m beta`` for each component, as components x columns."""
        n_components = len(self.multipliers)
        cells = self.components * self.size + self.rows
        sums = np.bincount(cells, self.values * beta[self.columns], n_components * self.size)
        return sums.reshape(n_components, self.size).astype(float)

    def delta_beta(self, beta: Floats) -> Floats:
        """Return ``Delta_i beta`` for each row, as columns x rows."""
        return self.component_products(beta).T @ self.multipliers

    def predictor_variance(self, beta: Floats) -> Floats:
        """Return ``q = beta' Delta_i beta``, the variance that the error adds to each row's eta."""
        return (self.component_products(beta) @ beta) @ self.multipliers

    def summed_values(self, weights: Floats) -> Floats:
        """Return each entry's value in the weighted sum of Delta_i over the rows."""
        return self.values * (self.multipliers @ weights)[self.components]

    def weighted_sum(self, weights: Floats, columns: Ints) -> Floats:
        """Return the weighted sum of Delta_i over the rows, as a matrix for some columns."""
        new_numbers = self._new_numbers(columns)
        entry_rows = new_numbers[self.rows]
        entry_columns = new_numbers[self.columns]
        inside = (entry_rows >= 0) & (entry_columns >= 0)
        matrix = np.zeros((len(columns), len(columns)))
        places = (entry_rows[inside], entry_columns[inside])
        np.add.at(matrix, places, self.summed_values(weights)[inside])
        return matrix

    def mean_variance(self, weights: Floats) -> Floats:
        """Return each column's error variance, averaged over the rows."""
        on_diagonal = self.summed_values(weights) * (self.rows == self.columns)
        return np.bincount(self.rows, on_diagonal, self.size) / weights.sum()

    def parameters_affecting(self, beta: Floats) -> Ints:
        """Return the numbers of the nuisance parameters on which the score at `beta` depends."""
        in_delta_beta = self.parameters[beta[self.columns] != 0]
        numbers = np.union1d(in_delta_beta, self.shifts.parameters)
        return numbers[(numbers >= 0) & (numbers < len(self.influence))]

    def scaled(self, factor: Floats | float) -> "ErrorCovariance":
        """Return the covariance times `factor`, which may differ by entry."""
        feasible_fraction = None
        if self.feasible_fraction is not None and np.ndim(factor) == 0 and factor:
            feasible_fraction = self.feasible_fraction / factor
        return replace(
            self,
            values=factor * self.values,
            derivatives=factor * self.derivatives,
            feasible_fraction=feasible_fraction,
        )

    def plus_known(self, blocks: list[tuple[Ints, Floats]], where: Bools) -> "ErrorCovariance":
        """Add known matrices to some rows' covariance, each over the columns given with it."""
        if not blocks:
            return self
        multipliers = self.multipliers if where.all() else np.vstack([self.multipliers, where])
        component = 0 if where.all() else len(self.multipliers)  # the first is 1 in every row
        rows = [self.rows]
        columns = [self.columns]
        values = [self.values]
        for over, matrix in blocks:
            first, second = np.nonzero(matrix)
            rows.append(over[first])
            columns.append(over[second])
            values.append(matrix[first, second])
        order = np.argsort(np.concatenate(columns), kind="stable")

        def padded(own: Floats, value: int) -> Floats:
            return np.pad(own, (0, len(order) - len(own)), constant_values=value)[order]

        return replace(
            self,
            rows=np.concatenate(rows)[order],
            columns=np.concatenate(columns)[order],
            values=np.concatenate(values)[order],
            components=padded(self.components, component),
            multipliers=multipliers,
            parameters=padded(self.parameters, -1),
            derivatives=padded(self.derivatives, 0),
        )

    def without_error(self) -> "ErrorCovariance":
        """Return the covariance of the same columns if all were exact and known."""
        n_rows = self.multipliers.shape[1]
        return replace(
            self.take_columns(np.empty(0, np.int64)),
            size=self.size,
            influence=np.empty((0, n_rows)),
            external_influence=np.empty((0, 0)),
            feasible_fraction=None,
        )

    def without_entries_of(self, columns: Ints) -> "ErrorCovariance":
        """Return the covariance if some columns had no error. Their shifts stay."""
        stays = ~np.isin(self.rows, columns) & ~np.isin(self.columns, columns)
        return replace(
            self,
            rows=self.rows[stays],
            columns=self.columns[stays],
            components=self.components[stays],
            values=self.values[stays],
            parameters=self.parameters[stays],
            derivatives=self.derivatives[stays],
        )

    def take_rows(self, rows: Ints) -> "ErrorCovariance":
        """Return the covariance of some rows of the data, treated as known."""
        return replace(
            self,
            multipliers=self.multipliers.take(rows, axis=1),
            influence=np.empty((0, len(rows))),
            shifts=replace(self.shifts, values=self.shifts.values.take(rows, axis=1)),
        )

    def take_columns(self, columns: Ints) -> "ErrorCovariance":
        """Return the covariance of some columns of the design, given in rising order."""
        new_numbers = self._new_numbers(columns)
        inside = (new_numbers[self.rows] >= 0) & (new_numbers[self.columns] >= 0)
        fraction = self.feasible_fraction
        return replace(
            self,
            size=len(columns),
            rows=new_numbers[self.rows[inside]],
            columns=new_numbers[self.columns[inside]],
            components=self.components[inside],
            values=self.values[inside],
            parameters=self.parameters[inside],
            derivatives=self.derivatives[inside],
            shifts=self.shifts.renumbered(new_numbers),
            feasible_fraction=None if fraction is None else fraction[columns],
        )

    def _new_numbers(self, columns: Ints) -> Ints:
        """Return each column's position in `columns`, or -1 if it is not among them."""
        new_numbers = np.full(self.size, -1)
        new_numbers[columns] = np.arange(len(columns))
        return new_numbers
