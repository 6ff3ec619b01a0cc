"""The comparators on one training set, each as a small class.

See method/selection.md, "Comparators".
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._boosting import Sample, find_step_size, no_free_root
from .._score import equations, linear_algebra, roots
from .._utilities import Floats
from .ball_kernels import descend
from .projection import nearest_positive_definite

# A path has this many penalties, of which the weakest is this many times below the strongest.
N_PENALTIES = 100
_PENALTY_RANGE = 1e3
# The least radius above 0, in default boosting steps.
_FIRST_RADIUS = 10

# Relative tolerances: for a path's points, and for the chosen one.
_PATH_TOLERANCE = 1e-5
_FINAL_TOLERANCE = 1e-13
_MAX_SWEEPS = 20_000
_MAX_GRADIENT_STEPS = 100_000
_MAX_NEWTON_STEPS = 100
_MAX_HALVINGS = 30
# A kernel returns after about this much arithmetic, so that Ctrl-C is heard.
_WORK_PER_CALL = 5e8
_TINY = 1e-300


def _lasso_path() -> Any:
    try:
        from sklearn.linear_model import lasso_path
    except ImportError as error:
        raise ImportError(
            "The Lasso and CoCoLasso need scikit-learn: pip install scikit-learn."
        ) from error
    return lasso_path


class Solver(ABC):
    """A comparator on the training rows of a fold, or on all rows where `fold` is None.

    It solves for the `penalized` columns, each multiplied by its `inverse_scale`, with the
    intercept and kept terms profiled out. `n_unconverged` counts the solves that fell short of
    `tolerance`.
    """

    # What users call the penalty, and the held-out deviance by which it is chosen.
    penalty_name: ClassVar[str] = "alpha"
    rule: ClassVar[str] = "corrected"

    def __init__(self, sample: Sample, fold: int | None, standardize: bool) -> None:
        problem = sample.as_problem(np.arange(sample.problem.n_columns), fold)
        if self.rule == "observed":
            problem = problem.with_error_scaled(0.0)
        total_weight = sample.in_training(sample.weights, fold).sum()
        self.sample = sample
        self.standardize = standardize
        self.problem = replace(problem, weights=problem.weights / total_weight)
        self.tolerance = _PATH_TOLERANCE
        self.n_unconverged = 0

        training = [rows for number, rows in enumerate(sample.folds) if number != fold]
        moments = np.sum(
            [sample.moments(sample.centered_columns(rows), rows) for rows in training], axis=0
        )
        inverse_scales = sample.inverse_scales(moments, standardize)
        self.penalized = np.flatnonzero(inverse_scales)
        self.inverse_scale = inverse_scales[self.penalized]

        empty_model = roots.solve_unpenalized(self.problem, np.zeros(problem.n_columns))
        if empty_model is None:
            raise no_free_root(fold)
        self.empty_model = empty_model

    @abstractmethod
    def solve(self, penalty: float, previous: Floats) -> Floats:
        """Return all coefficients at one penalty, starting from `previous`."""

    def penalties(self) -> Floats:
        """Return the penalties of a path, from the weakest one that selects nothing."""
        score = equations.score(self.problem, self.empty_model)[self.penalized]
        largest = np.abs(score * self.inverse_scale).max(initial=0.0)
        return largest * np.geomspace(1, 1 / _PENALTY_RANGE, N_PENALTIES)

    def penalties_up_to(self, last: float) -> Floats:
        """Return the penalties of a path that ends at a given one."""
        penalties = self.penalties()
        return np.append(penalties[penalties > last], last)

    def path(self, penalties: Floats) -> Iterator[Floats]:
        """Yield the solutions in turn, each started from the last."""
        coefficients = self.empty_model
        for penalty in penalties:
            if len(self.penalized):
                coefficients = self.solve(float(penalty), coefficients)
            yield coefficients

    def polish(self, penalty: float, solution: Floats) -> Floats:
        """Solve a point of the path again, as accurately as can be done."""
        if not len(self.penalized):
            return solution
        promised_tolerance = self.tolerance
        n_unconverged = self.n_unconverged
        self.tolerance *= _FINAL_TOLERANCE / _PATH_TOLERANCE
        solution = self.solve(penalty, solution)
        self.tolerance = promised_tolerance
        self.n_unconverged = n_unconverged
        return solution

    def scaled(self, coefficients: Floats) -> Floats:
        """Return the penalized coefficients on the scale of the penalty."""
        return coefficients[self.penalized] / self.inverse_scale

    def l1_norm(self, coefficients: Floats) -> float:
        """Return the L1 norm on the scale of the penalty."""
        return float(np.abs(self.scaled(coefficients)).sum())

    def _lasso(self, x: Floats, y: Floats, alpha: float, start: Floats) -> Floats:
        """Minimize ``|y - b x|**2 / 2 + alpha |b|_1``, for `x` as columns x rows."""
        # At the first penalty of a path, rounding must not let a column in.
        if np.abs(x @ y).max() <= alpha * (1 + 1e-10):
            return np.zeros(len(x))
        if alpha == 0:
            return np.linalg.lstsq(x.T, y, rcond=None)[0]
        _, coefficients, _, sweeps = _lasso_path()(
            x.T,
            y,
            alphas=[alpha / len(y)],
            coef_init=start.copy(),
            precompute=False,
            tol=self.tolerance,
            max_iter=_MAX_SWEEPS,
            return_n_iter=True,
            check_input=False,
        )
        self.n_unconverged += int(sweeps[0] >= _MAX_SWEEPS)
        return coefficients[:, 0]


class _WorkingRegression(NamedTuple):
    """Weighted columns `x` and working response `y`, less their regressions on unpenalized columns.

    `x_slopes` and `y_slopes` are the coefficients of those regressions.
    """

    x: Floats
    y: Floats
    x_slopes: Floats
    y_slopes: Floats


class NaiveLasso(Solver):
    """Minimizes half the mean observed deviance + alpha |beta|_1, ignoring the error.

    Each Newton step is a weighted least-squares Lasso.
    """

    rule = "observed"

    def __init__(self, sample: Sample, fold: int | None, standardize: bool) -> None:
        super().__init__(sample, fold, standardize)
        # For least squares one regression serves every penalty, and one step is exact.
        self._exact = self._working_regression(self.empty_model) if sample.is_quadratic else None

    def _working_regression(self, beta: Floats) -> _WorkingRegression:
        """Return the regression of iteratively reweighted least squares at `beta`."""
        problem = self.problem
        eta = beta @ problem.columns + problem.offset
        working_weights = np.maximum(problem.family.working_weights(problem.outcome, eta), _TINY)
        residual = problem.family.score_factors(problem.outcome, eta, 0.0).r / working_weights
        root_weights = np.sqrt(working_weights * problem.weights)
        x = problem.columns[self.penalized] * self.inverse_scale[:, None] * root_weights
        y = (eta - problem.offset + residual) * root_weights

        scale = problem.scale[problem.unpenalized]
        unpenalized = problem.columns[problem.unpenalized] * root_weights
        whitening = linear_algebra.spectrum(unpenalized @ unpenalized.T, scale).whitening
        whitening = whitening / scale[:, None]
        to_slopes = unpenalized.T @ whitening @ whitening.T
        x_slopes = x @ to_slopes
        y_slopes = y @ to_slopes
        return _WorkingRegression(
            x - x_slopes @ unpenalized, y - y_slopes @ unpenalized, x_slopes, y_slopes
        )

    def _newton_step(self, regression: _WorkingRegression, alpha: float, beta: Floats) -> Floats:
        scaled = self._lasso(regression.x, regression.y, alpha, self.scaled(beta))
        result = np.zeros(len(beta))
        result[self.penalized] = scaled * self.inverse_scale
        result[self.problem.unpenalized] = regression.y_slopes - scaled @ regression.x_slopes
        return result

    def _objective(self, beta: Floats, alpha: float) -> float:
        return equations.deviance(self.problem, beta) / 2 + alpha * self.l1_norm(beta)

    def solve(self, penalty: float, previous: Floats) -> Floats:
        if self._exact is not None:
            return self._newton_step(self._exact, penalty, previous)
        beta = previous
        for _ in range(_MAX_NEWTON_STEPS):
            trial = self._newton_step(self._working_regression(beta), penalty, beta)
            before = self._objective(beta, penalty)
            negligible = self.tolerance * abs(before)
            for _ in range(_MAX_HALVINGS):
                gain = before - self._objective(trial, penalty)
                if gain >= -negligible:
                    break
                trial = (trial + beta) / 2
            beta = trial
            if gain <= negligible:
                return beta
        self.n_unconverged += 1
        return beta


class _CorrectedSolver(Solver):
    """Works from `gram`, W'W/n - Delta, and `cross`, W'y/n, with unpenalized terms profiled out."""

    def __init__(self, sample: Sample, fold: int | None, standardize: bool) -> None:
        super().__init__(sample, fold, standardize)
        problem = self.problem
        penalized = self.penalized
        unpenalized = problem.unpenalized
        zero = np.zeros(problem.n_columns)
        gram = equations.information(problem, zero, np.arange(problem.n_columns))
        cross = equations.score(problem, zero)
        inverse = linear_algebra.pseudo_inverse(
            gram[np.ix_(unpenalized, unpenalized)], problem.scale[unpenalized]
        )
        if inverse is None:
            raise no_free_root(fold)
        between = gram[np.ix_(penalized, unpenalized)] * self.inverse_scale[:, None]
        within = gram[np.ix_(penalized, penalized)] * np.outer(
            self.inverse_scale, self.inverse_scale
        )
        self._slopes = between @ inverse
        self.gram = within - self._slopes @ between.T
        self.cross = cross[penalized] * self.inverse_scale - self._slopes @ cross[unpenalized]

    def _all_coefficients(self, scaled: Floats) -> Floats:
        """Return all coefficients, given the scaled penalized ones."""
        beta = self.empty_model.copy()
        beta[self.penalized] = scaled * self.inverse_scale
        beta[self.problem.unpenalized] -= scaled @ self._slopes
        return beta


class CoCoLasso(_CorrectedSolver):
    """Minimizes beta' G beta / 2 - cross' beta + alpha |beta|_1.

    G is the positive definite matrix nearest to `gram`.
    """

    def __init__(self, sample: Sample, fold: int | None, standardize: bool) -> None:
        super().__init__(sample, fold, standardize)
        if not len(self.penalized):
            return
        projection = nearest_positive_definite(self.gram)
        self.n_unconverged += not projection.converged
        # An ordinary Lasso solves it, from made-up rows with x x' = G and x y = cross.
        whitening = linear_algebra.spectrum(projection.matrix).whitening
        self._x = np.ascontiguousarray(projection.matrix @ whitening)
        self._y = self.cross @ whitening
        # The solver's tolerance is relative to y'y, which G's smallest eigenvalues inflate.
        real_squares = self.problem.weights @ self.problem.response**2
        self.tolerance *= min(1.0, real_squares / max(self._y @ self._y, _TINY))

    def solve(self, penalty: float, previous: Floats) -> Floats:
        return self._all_coefficients(self._lasso(self._x, self._y, penalty, self.scaled(previous)))


class CorrectedLasso(_CorrectedSolver):
    """Minimizes beta' gram beta / 2 - cross' beta within an L1 ball. The penalty is its radius."""

    penalty_name = "radius"

    def __init__(self, sample: Sample, fold: int | None, standardize: bool) -> None:
        super().__init__(sample, fold, standardize)
        self._step_size = 1 / np.abs(np.linalg.eigvalsh(self.gram)).max(initial=_TINY)

    def penalties(self) -> Floats:
        first = (
            _FIRST_RADIUS * find_step_size(self.sample.problem, None, self.standardize).default_step
        )
        return np.append(0.0, np.geomspace(first, _PENALTY_RANGE * first, N_PENALTIES - 1))

    def penalties_up_to(self, last: float) -> Floats:
        radii = self.penalties()
        return np.append(radii[radii < last], last)

    def solve(self, penalty: float, previous: Floats) -> Floats:
        if penalty == 0:
            return self.empty_model.copy()
        scaled = self.scaled(previous)
        tolerance = self.tolerance * np.abs(self.cross).max()
        steps = int(np.clip(_WORK_PER_CALL / self.gram.size, 10, _MAX_SWEEPS))
        for _ in range(_MAX_GRADIENT_STEPS // steps):
            if descend(self.gram, self.cross, penalty, self._step_size, tolerance, scaled, steps):
                return self._all_coefficients(scaled)
        self.n_unconverged += 1
        return self._all_coefficients(scaled)


SOLVERS: dict[str, type[Solver]] = {
    "lasso": NaiveLasso,
    "cocolasso": CoCoLasso,
    "corrected_lasso": CorrectedLasso,
}
