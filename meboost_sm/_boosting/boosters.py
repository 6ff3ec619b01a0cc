"""A training set made ready for a kernel. Paths for every tau share one booster."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .._core import Outcome, equations
from .._support import Floats
from ..exceptions import NoRootError
from .gram_kernel import advance_on_gram
from .row_kernel import advance_on_rows
from .sample import Sample
from .step_kernels import FREE, NOT_FINITE, UNSETTLED, Log, Settings


def no_free_root(fold: int | None) -> NoRootError:
    """Return the error for kept terms that cannot be solved."""
    where = "these data" if fold is None else f"the training rows of fold {fold}"
    return NoRootError(
        f"The corrected equations of the intercept and the kept terms have no root in {where}. "
        "Either the error stated for a kept term is too large for these data, or the response "
        "barely varies there. Take that term out of keep, check its error, or use more folds."
    )


class Booster(ABC):
    """The training rows of one fold, or all rows where `fold` is None.

    `unit` is 1 over each boosted column's scale, `start` holds the coefficients of the
    empty model, `cost` is roughly the arithmetic in one step, and a path whose deviance falls
    below `floor` has diverged.
    """

    start: Floats
    cost: int
    floor: float

    def __init__(self, sample: Sample, fold: int | None, unit: Floats) -> None:
        self.sample, self.fold, self.unit = sample, fold, unit
        self.free = sample.problem.free
        self.total_weight = float(sample.training(sample.weights, fold).sum())

    @abstractmethod
    def settle(self, coefficients: Floats) -> Floats | None:
        """Return `coefficients` with the free ones solved, or None if there is no root."""

    @abstractmethod
    def begin(self, log: Log) -> Floats:
        """Fill in step 0 of a new log, and return the kernel's state for that path."""

    @abstractmethod
    def advance(
        self, state: Floats, settings: Settings, log: Log, t: int, last_step: int, l1_goal: int
    ) -> tuple[int, int]:
        """Run the kernel; return the step reached and its reason for returning."""


class GramBooster(Booster):
    """Least squares from the training rows' weighted products with columns and response."""

    def __init__(
        self, sample: Sample, fold: int | None, unit: Floats, gram: Floats, cross: Floats
    ) -> None:
        super().__init__(sample, fold, unit)
        mass, free = sample.training(sample.mass, fold), self.free
        sample.error.subtract_from(gram, mass)
        inverse = equations.invert(gram[free][:, free], sample.problem.spread[free])
        if inverse is None:
            raise no_free_root(fold)
        self._gram, self._cross, self._inverse = gram, cross, inverse
        self._free_slopes = gram[free].T @ inverse
        self.cost = 8 * len(gram)
        self.start = self.settle(np.zeros(len(gram)))
        self._score = cross - self.start[free] @ gram[free]
        self._deviance = (mass @ sample.response**2 - self.start @ cross) / self.total_weight
        outcome = Outcome(sample.response, mass / self.total_weight)
        self.floor = sample.family.floor(outcome, self._deviance)

    def settle(self, coefficients: Floats) -> Floats:
        result = coefficients.copy()
        result[self.free] += self._inverse @ (
            self._cross[self.free] - self._gram[self.free] @ coefficients
        )
        return result

    def begin(self, log: Log) -> Floats:
        log[3][0, :FREE], log[3][0, FREE:] = self._deviance, self.start[self.free]
        return self._score.copy()

    def advance(
        self, state: Floats, settings: Settings, log: Log, t: int, last_step: int, l1_goal: int
    ) -> tuple[int, int]:
        return advance_on_gram(
            self._gram, self.total_weight, self.free, self._free_slopes, self.unit, state,
            settings, log, t, last_step, l1_goal,
        )  # fmt: skip


class RowBooster(Booster):
    """Any family, from the rows. Held-out rows have weight zero."""

    def __init__(self, sample: Sample, fold: int | None, unit: Floats) -> None:
        super().__init__(sample, fold, unit)
        family, columns = sample.family, sample.hold_matrix()
        weights = sample.training(sample.mass, fold) / self.total_weight
        outcome = replace(sample.outcome, weights=weights)
        self._rows = (
            sample.problem.intercept is not None, columns, family.kernel_data(outcome),
            sample.offset, weights, sample.error.entries, sample.error.multipliers,
        )  # fmt: skip
        self._reach = unit * np.sqrt(np.einsum("ji,ji,i->j", columns, columns, weights))
        self.cost = (len(columns) + 50) * len(weights)

        solution = self._solve(np.zeros(len(columns)))
        if solution is None:
            raise no_free_root(fold)
        self.start, self._zero, self._inverse, deviance = solution
        self.floor = family.floor(outcome, deviance)

    def _solve(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, float] | None:
        """Return the settled coefficients, what Broyden's method needs there, and the deviance."""
        columns = np.union1d(np.flatnonzero(coefficients), self.free)
        problem = self.sample.as_problem(columns, self.fold)
        beta = equations.solve_free(problem, coefficients[columns])
        if beta is None:
            return None
        over = np.searchsorted(columns, self.free)
        information = equations.information(problem, beta, over) / self.total_weight
        # A kept dummy that separates a training fold has run far off, and is left there.
        inverse = equations.invert(information, problem.spread[over], flat=1e-8)
        if inverse is None:
            return None
        result = np.zeros(len(coefficients))
        result[columns] = beta
        mean_mass = problem.weights.sum() / self.total_weight
        zero = 100 * mean_mass * equations.score_tolerance(problem, beta) * problem.spread[over]
        deviance = equations.deviance(problem, beta) / self.total_weight
        return result, zero, np.ascontiguousarray(inverse), deviance

    def settle(self, coefficients: Floats) -> Floats | None:
        solution = self._solve(coefficients)
        return None if solution is None else solution[0]

    def begin(self, log: Log) -> Floats:
        log[3][0, FREE:] = self.start[self.free]
        return self._inverse.copy()

    def advance(
        self, state: Floats, settings: Settings, log: Log, t: int, last_step: int, l1_goal: int
    ) -> tuple[int, int]:
        counts, _, _, readings = log
        zero, rescued = self._zero, -1
        while True:
            t, status = advance_on_rows(
                self._rows, (self.free, zero, state), self.unit, self._reach,
                np.empty(len(counts), np.int64), settings, log, t, last_step, l1_goal,
            )  # fmt: skip
            if status != UNSETTLED:
                return t, status
            if t == rescued:
                return t, UNSETTLED
            # Broyden's method lost its way, so restart it from Newton's solution.
            coefficients = counts * settings[1] * self.unit
            coefficients[self.free] = readings[t, FREE:]
            solution = self._solve(coefficients)
            if solution is None:
                return t, UNSETTLED if len(self.sample.problem.kept) else NOT_FINITE
            readings[t, FREE:], zero, state[:] = solution[0][self.free], *solution[1:3]
            rescued = t
