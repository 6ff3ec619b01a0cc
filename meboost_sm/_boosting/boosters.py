"""A training set made ready for a kernel. The paths for every tau share one booster."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._score import Outcome, equations, linear_algebra, roots
from .._utilities import Floats
from ..exceptions import NoRootError
from .gram_kernel import GramData, advance_on_gram
from .log import new_log
from .products import Products
from .row_kernel import Broyden, RowData, RowState, advance_on_rows
from .sample import Sample
from .screening_kernels import RoundedDesign, empty_design, new_screen
from .step_kernels import Goal, PathLog, Progress, Status, StepRule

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


class _Solution(NamedTuple):
    """Coefficients whose unpenalized part is solved, and how Broyden's method may go on."""

    coefficients: Floats
    broyden: Broyden
    mean_deviance: float


class Fit(NamedTuple):
    """Coefficients whose unpenalized part is solved, with what a path would log there."""

    coefficients: Floats
    deviance: float
    dispersion: float


class RowBooster(Booster):
    """Any family, from the rows. Held-out rows have weight zero."""

    def __init__(self, sample: Sample, fold: int | None, inverse_scale: Floats) -> None:
        super().__init__(sample, fold, inverse_scale)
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
            has_intercept=sample.problem.intercept is not None,
            inverse_scale=inverse_scale,
        )

        empty = self._solve_by_newton(np.zeros(len(columns)))
        if empty is None:
            raise no_free_root(fold)
        self._broyden = empty.broyden
        # A screen holds a value for each row, so a tall design's paths keep none between calls.
        self._is_tall = len(weights) > len(columns)
        self.empty_model = empty.coefficients
        # A row's score factors cost about as much as 50 of its columns.
        self.cost_of_step = (len(columns) + 50) * len(weights)
        self.divergence_bound = sample.family.divergence_bound(outcome, empty.mean_deviance)

    def _solve_by_newton(self, coefficients: Floats) -> _Solution | None:
        """Solve the unpenalized coefficients outside the kernel, from however far away."""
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

        solved = np.zeros(len(coefficients))
        solved[in_model] = beta
        return _Solution(
            coefficients=solved,
            broyden=Broyden(tolerance * scale, np.ascontiguousarray(inverse)),
            mean_deviance=equations.deviance(problem, beta) / self.total_weight,
        )

    def profile_out(self, coefficients: Floats) -> Floats | None:
        solution = self._solve_by_newton(coefficients)
        return None if solution is None else solution.coefficients

    def fit_at(self, coefficients: Floats) -> Fit | None:
        """Solve the unpenalized coefficients from a good guess, as a path of no steps does."""
        state = self._new_state(coefficients, empty_design(0, 0))
        log = new_log(len(coefficients), len(self.unpenalized), capacity=1)
        log.unpenalized[0] = coefficients[self.unpenalized]
        rule = StepRule(tau=1.0, step=0.0, divergence_bound=-np.inf, zero_score=0.0)
        if self._advance(state, rule, log, 0, Goal(last_step=0, l1_norm=0)).status != Status.PAUSED:
            return None
        return Fit(state.beta, log.deviance[0], log.dispersion[0])

    def _new_state(self, coefficients: Floats, rounded: RoundedDesign) -> RowState:
        tolerance, inverse_information = self._broyden
        broyden = Broyden(tolerance.copy(), inverse_information.copy())
        return RowState(coefficients.copy(), broyden, rounded, new_screen(rounded))

    def begin(self, log: PathLog) -> RowState:
        log.unpenalized[0] = self.empty_model[self.unpenalized]
        rounded = empty_design(0, 0) if self._is_tall else self.sample.round_design()
        return self._new_state(self.empty_model, rounded)

    def advance(
        self, state: RowState, rule: StepRule, log: PathLog, t: int, goal: Goal
    ) -> Progress:
        if self._is_tall:
            rounded = self.sample.round_design()
            state = state._replace(rounded=rounded, screen=new_screen(rounded))
        return self._advance(state, rule, log, t, goal)

    def _advance(
        self, state: RowState, rule: StepRule, log: PathLog, t: int, goal: Goal
    ) -> Progress:
        restarted_at = None
        while True:
            progress = advance_on_rows(self._data, state, rule, log, t, goal)
            t = progress.step
            if progress.status != Status.NO_ROOT or t == restarted_at:
                return progress

            # Broyden's method lost its way. Solve by Newton's, from the step before, and go on.
            state.beta[self.unpenalized] = log.unpenalized[max(0, t - 1)]
            solution = self._solve_by_newton(state.beta)
            if solution is None:
                # An intercept alone always has a root, unless the numbers have overflowed.
                has_kept_terms = len(self.sample.problem.kept) > 0
                return Progress(t, Status.NO_ROOT if has_kept_terms else Status.NOT_FINITE)
            state.beta[:] = solution.coefficients
            state.broyden.tolerance[:] = solution.broyden.tolerance
            state.broyden.inverse_information[:] = solution.broyden.inverse_information
            restarted_at = t
