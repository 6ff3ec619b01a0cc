"""A training set made ready for a kernel. The paths for every tau share one booster."""

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._score import Outcome, equations, linear_algebra, roots
from .._utilities import Floats
from ..exceptions import NoRootError
from .gram_kernel import GramData, advance_on_gram
from .products import Products
from .row_kernel import Broyden, RowData, advance_on_rows, new_workspace
from .sample import Sample
from .screening_kernels import Screen, new_screen
from .step_kernels import Goal, PathLog, Progress, Status, StepRule, new_log

# Broyden's method converges more slowly than Newton's, and stops at this times its tolerance.
_BROYDEN_SLACK = 100
# A kept dummy that separates a training fold has run far off, and has less than this fraction of
# the information. It is left there: if it drifted on, its few held-out rows would swamp the choice.
_SEPARATED_INFORMATION = 1e-8


def no_free_root(fold: int | None) -> NoRootError:
    """Return the error for an intercept and kept terms that cannot be solved."""
    where = "these data" if fold is None else f"the training rows of fold {fold}"
    return NoRootError(
        f"The intercept and the kept terms cannot be estimated from {where} once their error is "
        "corrected for. Either the error stated for a kept term is too large for these data, or "
        "the response barely varies there. Take that term out of keep, check its error, or use "
        "more folds."
    )


class Booster(ABC):
    """The training rows of one fold, or all rows where `fold` is None.

    Coefficients are those of the sample's centered columns.
    """

    # Each subclass sets these three: the coefficients before the first step, roughly the
    # arithmetic in one step, and the deviance below which a path has diverged.
    empty_model: Floats
    cost_of_step: int
    divergence_bound: float

    def __init__(self, sample: Sample, fold: int | None, inverse_scale: Floats) -> None:
        self.sample = sample
        self.fold = fold
        # 1 over each column's scale, and 0 for a column that is not boosted.
        self.inverse_scale = inverse_scale
        self.unpenalized = sample.problem.unpenalized
        self.total_weight = float(sample.in_training(sample.weights, fold).sum())

    @abstractmethod
    def profile_out(self, coefficients: Floats) -> Floats | None:
        """Return `coefficients` with the unpenalized ones solved, or None if there is no root."""

    @abstractmethod
    def begin(self, log: PathLog) -> Any:
        """Fill in step 0 of a new log, and return the state that `advance` keeps for that path."""

    @abstractmethod
    def advance(self, state: Any, rule: StepRule, log: PathLog, t: int, goal: Goal) -> Progress:
        """Take steps from step t, until the path reaches `goal`, ends, or fills its log."""


class GramBooster(Booster):
    """Least squares from the training rows' `products`, whose gram is corrected in place."""

    def __init__(
        self, sample: Sample, fold: int | None, inverse_scale: Floats, products: Products
    ) -> None:
        super().__init__(sample, fold, inverse_scale)
        unpenalized = self.unpenalized
        gram = products.gram
        products.subtract_error(gram, sample.error)

        scale = sample.problem.scale[unpenalized]
        inverse = linear_algebra.pseudo_inverse(gram[unpenalized][:, unpenalized], scale)
        if inverse is None:
            raise no_free_root(fold)
        self._cross = products.cross
        self._inverse_information = inverse
        self._data = GramData(
            gram=gram,
            total_weight=self.total_weight,
            unpenalized=unpenalized,
            unpenalized_slopes=gram[unpenalized].T @ inverse,
            inverse_scale=inverse_scale,
        )

        empty = self.profile_out(np.zeros(len(gram)))
        self._empty_score = products.cross - empty[unpenalized] @ gram[unpenalized]
        self._empty_deviance = (products.squares - empty @ products.cross) / self.total_weight
        self.empty_model = empty
        self.cost_of_step = 8 * len(gram)
        weights = sample.in_training(sample.working_weights, fold) / self.total_weight
        self.divergence_bound = sample.family.divergence_bound(
            Outcome(sample.response, weights), self._empty_deviance
        )

    def profile_out(self, coefficients: Floats) -> Floats:
        """Solve the unpenalized coefficients of one model, or of several as models x columns."""
        unpenalized = self.unpenalized
        score = self._cross[unpenalized] - coefficients @ self._data.gram[unpenalized].T
        solved = coefficients.copy()
        solved[..., unpenalized] += score @ self._inverse_information.T
        return solved

    def begin(self, log: PathLog) -> Floats:
        """Return the summed corrected score."""
        log.deviance[0] = self._empty_deviance
        log.dispersion[0] = self._empty_deviance
        log.unpenalized[0] = self.empty_model[self.unpenalized]
        return self._empty_score.copy()

    def advance(self, state: Floats, rule: StepRule, log: PathLog, t: int, goal: Goal) -> Progress:
        return advance_on_gram(self._data, state, rule, log, t, goal)


class SolvedPoint(NamedTuple):
    """Coefficients whose unpenalized part is solved, with what a path would log there."""

    coefficients: Floats
    deviance: float
    dispersion: float


@dataclass
class _RowState:
    """What a path keeps from one call of the kernel to the next."""

    beta: Floats
    broyden: Broyden | None
    screen: Screen | None = None


class RowBooster(Booster):
    """Any family, from the rows. Held-out rows have weight zero."""

    def __init__(self, sample: Sample, fold: int | None, inverse_scale: Floats) -> None:
        super().__init__(sample, fold, inverse_scale)
        problem = sample.problem
        columns = sample.cache_columns()
        weights = sample.in_training(sample.working_weights, fold) / self.total_weight
        outcome = replace(sample.outcome, weights=weights)
        self._data = RowData(
            columns=columns,
            family_data=sample.family.kernel_data(outcome),
            offset=sample.offset,
            error_entries=sample.error.entries,
            error_multipliers=sample.error.multipliers,
            unpenalized=self.unpenalized,
            has_intercept=problem.intercept is not None,
            inverse_scale=inverse_scale,
        )
        # A row's score factors cost about as much as 50 of its columns.
        self.cost_of_step = (len(columns) + 50) * len(weights)

        guess = np.zeros(len(columns))
        if problem.intercept is not None and not len(problem.kept):
            guess[problem.intercept] = sample.family.intercept_shift(outcome, sample.offset, 0.0)
        start = self._solve_kept_terms(guess)
        self._broyden = None if start is None else start.broyden
        empty = None if start is None else self.fit_at(start.beta)
        if empty is None:
            raise no_free_root(fold)
        self.empty_model = empty.coefficients
        self.divergence_bound = sample.family.divergence_bound(outcome, empty.deviance)

    def _solve_kept_terms(self, coefficients: Floats) -> _RowState | None:
        """Solve any kept terms by Newton's method, from however far away; None if it fails.

        An intercept alone is left to the kernel.
        """
        if not len(self.sample.problem.kept):
            return _RowState(coefficients, broyden=None)
        in_model = np.union1d(np.flatnonzero(coefficients), self.unpenalized)
        problem = self.sample.as_problem(in_model, self.fold)
        beta = roots.solve_unpenalized(problem, coefficients[in_model])
        if beta is None:
            return None

        unpenalized = np.searchsorted(in_model, self.unpenalized)
        scale = problem.scale[unpenalized]
        information = equations.information(problem, beta, unpenalized) / self.total_weight
        inverse = linear_algebra.pseudo_inverse(information, scale, _SEPARATED_INFORMATION)
        if inverse is None:
            return None
        mean_working_weight = problem.weights.sum() / self.total_weight
        tolerance = _BROYDEN_SLACK * mean_working_weight * roots.score_tolerance(problem, beta)
        broyden = Broyden(
            tolerance=tolerance * scale,
            inverse_information=np.ascontiguousarray(inverse),
            score=np.zeros(len(scale)),
            move=np.zeros(len(scale)),
        )
        solved = np.zeros(len(coefficients))
        solved[in_model] = beta
        return _RowState(solved, broyden)

    def profile_out(self, coefficients: Floats) -> Floats | None:
        start = self._solve_kept_terms(coefficients)
        fit = None if start is None else self._fit_from(start)
        return None if fit is None else fit.coefficients

    def fit_at(self, coefficients: Floats) -> SolvedPoint | None:
        """Solve the unpenalized coefficients from a good guess, as a path of no steps does."""
        return self._fit_from(_RowState(coefficients, self._broyden))

    def _fit_from(self, start: _RowState) -> SolvedPoint | None:
        state = deepcopy(start)
        log = new_log(len(state.beta), len(self.unpenalized), capacity=1)
        log.unpenalized[0] = state.beta[self.unpenalized]
        rule = StepRule(tau=1.0, step=0.0, divergence_bound=-np.inf, zero_score=0.0)
        if self.advance(state, rule, log, 0, Goal(last_step=0, l1_norm=0)).status != Status.PAUSED:
            return None
        return SolvedPoint(state.beta, log.deviance[0], log.dispersion[0])

    def begin(self, log: PathLog) -> _RowState:
        log.unpenalized[0] = self.empty_model[self.unpenalized]
        return _RowState(self.empty_model.copy(), deepcopy(self._broyden))

    def advance(
        self, state: _RowState, rule: StepRule, log: PathLog, t: int, goal: Goal
    ) -> Progress:
        rounded = self.sample.rounded_design
        screen = None if rounded is None else state.screen or new_screen(rounded)
        # A screen holds a value for each row, so a tall design's paths keep none between calls.
        if len(state.beta) >= self.sample.problem.n_rows:
            state.screen = screen

        restarted_at = None
        while True:
            work = new_workspace(self._data, state.beta)
            progress = advance_on_rows(
                self._data, state.beta, state.broyden, screen, work, rule, log, t, goal
            )
            t = progress.step
            if progress.status != Status.NO_ROOT or t == restarted_at:
                return progress

            # Broyden's method lost its way. Solve by Newton's, from the step before, and go on.
            state.beta[self.unpenalized] = log.unpenalized[max(0, t - 1)]
            restart = self._solve_kept_terms(state.beta)
            if restart is None:
                return progress
            state.beta = restart.beta
            state.broyden = restart.broyden
            restarted_at = t
