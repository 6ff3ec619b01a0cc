"""A normal model of the design's columns, from which their gaps are filled.

The steps are those of method/gaps.md, "Missing covariates". Columns are columns x rows, with NaN in
the gaps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._utilities import Bools, Floats, Ints, spans
from .kernels import fill_rows, sums_of_leftovers

# One model holds at most a column for every two rows, within these bounds. More columns would
# overfit a small study, and the time for a row grows with the cube of its gaps.
_FEWEST_COLUMNS = 50
_MOST_COLUMNS = 300
# EM stops when no correlation changes by more than this many of its standard errors.
_SETTLED = 0.3
# Every combination of columns keeps at least this fraction of its variance for the true values.
# Otherwise an error that is overstated would make the filled values run away.
_LEAST_RELIABILITY = 0.15


@dataclass(frozen=True, eq=False)
class NormalModel:
    """The true values of some `columns` of the design.

    `covariance` is that of the true values less `mean`, over the `sd` of the measured ones.
    """

    columns: Ints
    mean: Floats
    sd: Floats
    covariance: Floats

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the covariance."""
        return _inverse(self.covariance)

    def fill(self, columns: Floats) -> None:
        """Fill this model's gaps in place (step 3)."""
        for rows in spans(columns.shape[1], len(self.columns)):
            measured = columns[self.columns, rows]
            values = np.divide(measured.T, self.sd, order="C")
            is_gap = np.isnan(values)
            fill_rows(values, is_gap, np.zeros(len(values)), self.mean / self.sd, self.precision)
            columns[self.columns, rows] = np.where(is_gap, values * self.sd, measured.T).T

    def change_of_error(self, is_gap: Bools, proportions: Floats, error: Floats) -> Floats:
        """Return how filling changes the mean `error` covariance of these columns (step 4).

        A filled row is L w, with L = I - V P, so its error covariance is L Delta L'.
        """
        units = np.outer(self.sd, self.sd)
        carried = self.precision @ (error / units)
        middle = carried @ self.precision
        by_row = np.ascontiguousarray(is_gap[self.columns].T)
        leftover, among_gaps = sums_of_leftovers(by_row, proportions, self.precision, middle)
        across = leftover @ carried
        return ((among_gaps + among_gaps.T) / 2 - across - across.T) * units


@dataclass(frozen=True, eq=False)
class Imputation:
    """What fills the gaps of any rows. A column that is in none of the `models` takes its `mean`.

    `filled_share` is the share of the covariates' cells that were gaps in the rows fitted.
    """

    models: list[NormalModel]
    mean: Floats
    filled_share: float

    def fill(self, columns: Floats) -> Floats:
        """Return the columns with each gap replaced by its expected value."""
        filled = columns.copy()
        for model in self.models:
            model.fill(filled)
        return np.where(np.isnan(filled), self.mean[:, None], filled)


def _inverse(matrix: Floats) -> Floats:
    inverse = np.linalg.inv(matrix)
    return (inverse + inverse.T) / 2


def correlated_sets(columns: Floats, mean: Floats, sd: Floats, n: float) -> list[Ints]:
    """Divide the varying columns into sets that are small enough for a model each (step 1).

    A set is the first column that is left, with those most correlated with it.
    """
    left = np.flatnonzero(sd > 0)
    most = int(np.clip(n / 2, _FEWEST_COLUMNS, _MOST_COLUMNS))
    n_sets = int(np.ceil(len(left) / most))
    if n_sets <= 1:
        return [left] * n_sets
    values = np.nan_to_num((columns - mean[:, None]) / np.where(sd > 0, sd, 1.0)[:, None])
    sets = []
    for n_to_come in range(n_sets, 0, -1):
        closeness = np.abs(values @ values[left[0]])[left]
        closest = np.argsort(-closeness, kind="stable")[: int(np.ceil(len(left) / n_to_come))]
        sets.append(np.sort(left[closest]))
        left = np.delete(left, closest)
    return sets


def _shrunk(covariance: Floats, n: float) -> Floats:
    """Shrink the correlations toward zero, by Ledoit and Wolf's weight for normal data.

    That weight stays large where a few strong correlations stand among many zeros, and would then
    leave confounding in the filled values. So it counts for no more than one row for each column.
    """
    variance = np.diag(covariance)
    squares = (covariance**2 / np.outer(variance, variance))[np.triu_indices(len(variance), 1)]
    noise = np.sum((1 - squares) ** 2) / n
    most = len(variance) / (n + len(variance))
    weight = noise / squares.sum() if noise < most * squares.sum() else most
    # Copies of a column have no noise, and would leave the matrix singular.
    weight = max(weight, 1 / (n + 1))
    return (1 - weight) * covariance + weight * np.diag(variance)


class Measured(NamedTuple):
    """The rows from which a model is fitted: their `proportions` of the weight, worth `n` rows."""

    columns: Floats
    mean: Floats  # of each column's observed values
    sd: Floats
    proportions: Floats
    n: float


def fit_measured_values(measured: Measured, chosen: Ints, most_rounds: int) -> NormalModel:
    """Estimate the mean and covariance of some columns as measured, by EM (step 2)."""
    proportions = measured.proportions
    center = measured.mean[chosen]
    sd = measured.sd[chosen]
    pieces = spans(len(proportions), len(chosen))
    values = np.empty((len(proportions), len(chosen)))
    for rows in pieces:
        values[rows] = (measured.columns[chosen, rows].T - center) / sd
    is_gap = np.isnan(values)

    # At first the columns are taken to be unrelated.
    mean = np.zeros(len(chosen))
    covariance = np.eye(len(chosen))
    for _ in range(most_rounds):
        precision = _inverse(covariance)
        products = np.zeros_like(covariance)
        for rows in pieces:
            products += fill_rows(values[rows], is_gap[rows], proportions[rows], mean, precision)
            weighted = values[rows] * np.sqrt(proportions[rows, None])
            products += weighted.T @ weighted
        mean = proportions @ values
        before = covariance
        covariance = _shrunk(products - np.outer(mean, mean), measured.n)
        if np.abs(covariance - before).max() < _SETTLED / np.sqrt(measured.n) or not is_gap.any():
            break
    return NormalModel(chosen, center + sd * mean, sd, covariance)


def of_true_values(model: NormalModel, error: Floats, n: float) -> NormalModel:
    """Take the `error` covariance from a model of the measured values (step 2).

    A sample covariance understates its least variances by about sqrt(columns / rows), so no
    reliability is taken to be lower than that.
    """
    if not error.any():
        return model
    shares, vectors = linalg.eigh(error / np.outer(model.sd, model.sd), model.covariance)
    least = np.clip(np.sqrt(len(shares) / n), _LEAST_RELIABILITY, 1.0)
    loadings = model.covariance @ vectors
    return replace(model, covariance=(loadings * np.maximum(1 - shares, least)) @ loadings.T)
