"""A problem laid out for boosting: centered, with the rows of each fold side by side."""

from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._score import Family, Gaussian, Outcome, Problem, equations
from .._utilities import Floats, Ints, Workers, spans
from .duplicates import find_duplicates
from .screening_kernels import RoundedDesign

# A column with less than this share of its variance in a training fold is constant there but
# for rounding, which standardizing would blow up.
CONSTANT_SHARE = 1e-11
# Threads share the copying of the design in pieces of this size.
_CELLS_PER_COPY = 2**18


class Sample:
    """The rows of `problem` in `order`, cut into folds at `bounds`.

    A family whose loss is a sum of squares becomes its Gaussian problem. Its response is then
    the working response less the offset and `response_center`, and `working_weights` weight its
    squares. For the other families `working_weights` are just the `weights`.

    Coefficients refer to the centered columns until `to_params` converts them.

    `column_weights` multiply the columns' scores and steps in a second round of boosting. They
    have a row for each fold's training rows, and a last one for all rows.
    """

    def __init__(
        self,
        problem: Problem,
        order: Ints | None = None,
        bounds: Ints | None = None,
        column_weights: Floats | None = None,
    ) -> None:
        self.problem = problem
        self.column_weights = column_weights
        self.duplicates = find_duplicates(problem)
        self.order = np.arange(problem.n_rows) if order is None else order
        edges = [0, problem.n_rows] if bounds is None else bounds
        self.folds = [slice(start, stop) for start, stop in pairwise(edges)]
        self.error = problem.error.take_rows(self.order)
        self.weights = problem.weights[self.order]
        self.frequencies = None if problem.frequencies is None else problem.frequencies[self.order]

        self.family = problem.family
        self.response = problem.response[self.order]
        self.response_center = 0.0
        self.offset = problem.offset[self.order]
        self.working_weights = self.weights
        squares = problem.family.least_squares(self.response)
        self.is_quadratic = squares is not None
        if squares is not None:
            self.family = Gaussian()
            self.working_weights = self.weights * squares.weights
            response = squares.response - self.offset
            if problem.intercept is not None:
                self.response_center = float(np.average(response, weights=self.working_weights))
            self.response = response - self.response_center
            self.offset = np.zeros(problem.n_rows)

        event_history = problem.event_history[:, self.order]
        self.outcome = Outcome(self.response, self.weights, event_history, self.frequencies)
        needs_no_copy = order is None and not problem.absorbs_constant
        self._cached_columns: Floats | None = problem.columns if needs_no_copy else None
        # Where this is set, the row kernel skips columns by it.
        self.rounded_design: RoundedDesign | None = None

    def with_family(self, family: Family) -> "Sample":
        """Return the same rows under another family that is not least squares."""
        sample = copy(self)
        sample.family = family
        return sample

    def centered_columns(self, rows: slice) -> Floats:
        """Return the centered design for a run of rows, as columns x rows."""
        if self._cached_columns is not None:
            return self._cached_columns[:, rows]
        columns = self.problem.columns.take(self.order[rows], axis=1, mode="clip")
        columns -= self.problem.center[:, None]
        return columns

    def cache_columns(self, workers: Workers | None = None) -> Floats:
        """Keep the whole centered design in memory, and return it."""
        if self._cached_columns is None:
            source = self.problem.columns
            columns = np.empty(source.shape)

            def fill(span: slice) -> None:
                source[span].take(self.order, axis=1, mode="clip", out=columns[span])
                columns[span] -= self.problem.center[span, None]

            (workers or Workers()).map(fill, spans(len(source), len(self.order), _CELLS_PER_COPY))
            self._cached_columns = columns
        return self._cached_columns

    def predictors(self, beta: Floats) -> equations.Predictors:
        """Return each row's linear predictor eta and its error variance q."""
        eta = beta @ self.cache_columns() + self.offset
        return equations.Predictors(eta, self.error.predictor_variance(beta))

    def moments(self, columns: Floats, rows: slice) -> Floats:
        """Return the weighted sums of 1, x and x**2 over some rows, as 3 x columns.

        `columns` is the centered design for those rows, and x is a column less its mean over
        all rows. Moments add, so a training set's are those of all rows less the fold's.
        """
        problem = self.problem
        if len(self.folds) == 1:  # all rows, whose moments are known up to the total weight
            return np.array([np.ones(len(columns)), np.zeros(len(columns)), problem.variance])
        deviations = columns if problem.absorbs_constant else columns - problem.mean[:, None]
        weights = self.weights[rows]
        moments = np.empty((3, len(columns)))
        moments[0] = weights.sum()
        moments[1] = deviations @ weights
        moments[2] = np.einsum("ji,ji,i->j", deviations, deviations, weights)
        return moments

    def inverse_scales(self, moments: Floats, standardize: bool) -> Floats:
        """Return 1 over each column's scale in a training set; 0 if it is not boosted there."""
        problem = self.problem
        weight, sums, squares = moments
        variance = squares / weight - (sums / weight) ** 2
        boosted = (variance > CONSTANT_SHARE * problem.variance) & (problem.variance > 0)
        boosted[problem.unpenalized] = False
        boosted[self.duplicates[:, 0]] = False
        inverse_scale = np.zeros(len(variance))
        inverse_scale[boosted] = variance[boosted] ** -0.5 if standardize else 1.0
        return inverse_scale

    def in_training(self, weights: Floats, fold: int | None) -> Floats:
        """Return per-row weights with those of a held-out fold set to zero."""
        if fold is None:
            return weights
        weights = weights.copy()
        weights[self.folds[fold]] = 0.0
        return weights

    def as_problem(self, columns: Ints, fold: int | None) -> Problem:
        """Return some centered columns on the training rows of a fold, as a problem."""
        source = self.problem.take_columns(columns)
        rows = np.flatnonzero(self.in_training(self.weights, fold))
        return replace(
            source,
            columns=source.columns.take(self.order[rows], axis=1) - source.center[:, None],
            response=self.response[rows],
            event_history=self.outcome.event_history[:, rows],
            offset=self.offset[rows],
            weights=self.working_weights[rows],
            groups=None,
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            strata=None,
            family=self.family,
            error=self.error.take_columns(columns).take_rows(rows),
            mean=source.mean - source.center,
        )

    def to_params(self, coefficients: Floats) -> Floats:
        """Return coefficients for the columns and the response as they were given."""
        coefficients = coefficients.copy()
        if self.problem.intercept is not None:
            coefficients[..., self.problem.intercept] += self.response_center
        return self.problem.uncenter(coefficients)
