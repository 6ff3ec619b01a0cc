"""A problem laid out for boosting: centered, with the rows of each fold side by side."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._core import Gaussian, Outcome, Problem
from .._support import Floats, Ints

# A column whose variance in a training fold is this share of its whole is constant there.
_CONSTANT = 1e-11


class Sample:
    """The rows of `problem` in `order`, cut into folds at `bounds`.

    A quadratic family becomes its Gaussian problem: `mass` weights its squares, and the
    offset and a `level` are taken from its response. Elsewhere `mass` is `weights`.
    Coefficients refer to this layout until `to_params` converts them.
    """

    def __init__(self, problem: Problem, order: Ints | None = None, bounds: Ints | None = None):
        self.problem = problem
        self.order = np.arange(problem.n_rows) if order is None else order
        cuts = [0, problem.n_rows] if bounds is None else bounds
        self.folds = [slice(start, stop) for start, stop in pairwise(cuts)]
        self.error = problem.error.take_rows(self.order)
        self.family = problem.family
        self.response, self.offset = problem.response[self.order], problem.offset[self.order]
        self.mass = self.weights = problem.weights[self.order]
        self.level = 0.0
        squares = problem.family.least_squares(self.response)
        self.is_quadratic = squares is not None
        if squares is not None:
            target, curvature = squares
            self.family, self.mass = Gaussian(), self.weights * curvature
            if problem.intercept is not None:
                self.level = float(np.average(target - self.offset, weights=self.mass))
            self.response = target - self.offset - self.level
            self.offset = np.zeros(problem.n_rows)
        self.outcome = Outcome(self.response, self.weights, problem.details[:, self.order])
        as_given = order is None and not problem.has_level
        self.matrix: Floats | None = problem.columns if as_given else None

    def gather(self, rows: slice) -> Floats:
        """Return the centered columns for a run of rows."""
        if self.matrix is not None:
            return self.matrix[:, rows]
        columns = self.problem.columns.take(self.order[rows], axis=1, mode="clip")
        columns -= self.problem.center[:, None]
        return columns

    def hold_matrix(self) -> Floats:
        """Keep all centered columns in memory, and return them."""
        if self.matrix is None:
            self.matrix = self.gather(slice(None))
        return self.matrix

    def moments(self, columns: Floats, rows: slice) -> Floats:
        """Return weighted sums, in proportion, of powers 0 to 2 of columns about their means."""
        if len(self.folds) == 1:
            return np.array([np.ones(len(columns)), np.zeros(len(columns)), self.problem.variance])
        if not self.problem.has_level:
            columns = columns - self.problem.mean[:, None]
        weights = self.weights[rows]
        sums = np.empty((3, len(columns)))
        sums[0], sums[1] = weights.sum(), columns @ weights
        sums[2] = np.einsum("ji,ji,i->j", columns, columns, weights)
        return sums

    def units(self, moments: Floats, standardize: bool) -> Floats:
        """Return 1 over the scale of each column in a training set; 0 if it is not boosted."""
        variance = moments[2] / moments[0] - (moments[1] / moments[0]) ** 2
        boosted = (variance > _CONSTANT * self.problem.variance) & (self.problem.variance > 0)
        boosted[self.problem.free] = False
        units = np.zeros(len(variance))
        units[boosted] = variance[boosted] ** -0.5 if standardize else 1.0
        return units

    def training(self, values: Floats, fold: int | None) -> Floats:
        """Return per-row weights with those of a held-out fold set to zero."""
        if fold is None:
            return values
        values = values.copy()
        values[self.folds[fold]] = 0.0
        return values

    def as_problem(self, columns: Ints, fold: int | None) -> Problem:
        """Return some centered columns on the training rows of a fold, as a problem."""
        source = self.problem.take_columns(columns)
        rows = np.flatnonzero(self.training(self.weights, fold))
        return replace(
            source,
            columns=source.columns.take(self.order[rows], axis=1) - source.center[:, None],
            response=self.response[rows],
            details=self.outcome.details[:, rows],
            offset=self.offset[rows],
            weights=self.mass[rows],
            groups=None,
            frequencies=None,
            strata=None,
            family=self.family,
            error=self.error.take_columns(columns).take_rows(rows),
            mean=source.mean - source.center,
        )

    def to_params(self, coefficients: Floats) -> Floats:
        """Return coefficients in the units of the data."""
        coefficients = coefficients.copy()
        if self.problem.intercept is not None:
            coefficients[..., self.problem.intercept] += self.level
        return self.problem.uncenter(coefficients)
