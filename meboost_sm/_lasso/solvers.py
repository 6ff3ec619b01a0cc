"""Paths of penalized fits on one training set."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._boosting import Sample, no_free_root
from .._core import equations
from .._support import Floats
from .ball_kernels import descend
from .projection import nearest_positive_definite

_MOST_SWEEPS = 20_000


def _lasso_path() -> Any:
    try:
        from sklearn.linear_model import lasso_path
    except ImportError as error:
        raise ImportError(
            "The Lasso and CoCoLasso need scikit-learn: pip install scikit-learn."
        ) from error
    return lasso_path


class Solver(ABC):
    """Solves for the penalized columns, scaled by `unit`, with the free ones profiled out.

    `tolerance` is relative. `unconverged` lists the penalties at which it was not met.
    """

    def __init__(self, sample: Sample, fold: int | None, standardize: bool, tolerance: float):
        every = np.arange(sample.problem.n_columns)
        problem = sample.as_problem(every, fold)
        self.problem = replace(
            problem, weights=problem.weights / sample.training(sample.weights, fold).sum()
        )
        self.fold, self.tolerance, self.free = fold, tolerance, problem.free
        parts = [sample.moments(sample.gather(rows), rows) for rows in sample.folds]
        moments = np.sum([part for f, part in enumerate(parts) if f != fold], axis=0)
        unit = sample.units(moments, standardize)
        self.penalized = np.flatnonzero(unit)
        self.unit = unit[self.penalized]
        self.unconverged: list[float] = []
        self.prepare()
        start = equations.solve_free(self.problem, np.zeros(len(every)))
        if start is None:
            raise no_free_root(fold)
        self.start = start

    @abstractmethod
    def prepare(self) -> None:
        """Do the work that all penalties share."""

    @abstractmethod
    def solve(self, penalty: float, previous: Floats) -> Floats:
        """Return all coefficients at one penalty, starting from `previous`."""

    def largest_alpha(self) -> float:
        """Return the least penalty at which nothing is selected."""
        score = equations.score(self.problem, self.start)[self.penalized]
        return float(np.abs(score * self.unit).max(initial=0.0))

    def l1_norm(self, coefficients: Floats) -> Floats:
        """Return the L1 norm on the scale of the penalty."""
        return np.abs(coefficients[..., self.penalized] / self.unit).sum(axis=-1)

    def path(self, penalties: Floats) -> Iterator[Floats]:
        """Yield the solutions in turn, each warm-started from the last."""
        coefficients = self.start
        for penalty in penalties:
            if len(self.penalized):
                coefficients = self.solve(float(penalty), coefficients)
            yield coefficients

    def _lasso(self, x: Floats, y: Floats, alpha: float, guess: Floats) -> Floats:
        """Minimize ``|y - b x|**2 / 2 + alpha |b|_1``, for `x` as columns x rows."""
        if np.abs(x @ y).max() <= alpha * (1 + 1e-10):
            return np.zeros(len(x))
        if alpha == 0:
            return np.linalg.lstsq(x.T, y, rcond=None)[0]
        _, coefficients, _, sweeps = _lasso_path()(
            x.T, y, alphas=[alpha / len(y)], coef_init=guess.copy(), precompute=False,
            tol=self.tolerance, max_iter=_MOST_SWEEPS, return_n_iter=True, check_input=False,
        )  # fmt: skip
        if sweeps[0] >= _MOST_SWEEPS:
            self.unconverged.append(alpha)
        return coefficients[:, 0]


class NaiveLasso(Solver):
    """Ignores the error. Each Newton step is a weighted least-squares Lasso."""

    def prepare(self) -> None:
        self.problem = self.problem.with_error_scaled(0.0)
        self._is_linear = self.problem.family.is_linear
        self._last_system: tuple[Floats, Floats, Floats, Floats] | None = None

    def _least_squares(self, beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the columns and response net of the free columns, and their slopes on those."""
        if self._last_system is None or not self._is_linear:
            problem, family = self.problem, self.problem.family
            eta = beta @ problem.columns + problem.offset
            fisher = np.maximum(family.fisher_weights(problem.outcome, eta), 1e-300)
            residual = family.score_factors(problem.outcome, eta, 0.0)[0] / fisher
            root = np.sqrt(fisher * problem.weights)
            x = problem.columns[self.penalized] * self.unit[:, None] * root
            y = (eta - problem.offset + residual) * root
            free = problem.columns[self.free] * root
            spread = problem.spread[self.free]
            projector = (
                np.linalg.pinv(free / spread[:, None], 1e-7) / spread if len(free) else free.T
            )
            x_slopes, y_slopes = x @ projector, y @ projector
            self._last_system = x - x_slopes @ free, y - y_slopes @ free, x_slopes, y_slopes
        return self._last_system

    def _objective(self, beta: Floats, alpha: float) -> float:
        return equations.deviance(self.problem, beta) / 2 + alpha * float(self.l1_norm(beta))

    def solve(self, penalty: float, previous: Floats) -> Floats:
        beta = previous
        for _ in range(100):
            x, y, x_slopes, y_slopes = self._least_squares(beta)
            scaled = self._lasso(x, y, penalty, beta[self.penalized] / self.unit)
            trial = np.zeros(len(beta))
            trial[self.penalized], trial[self.free] = (
                scaled * self.unit,
                y_slopes - scaled @ x_slopes,
            )
            if self._is_linear:
                return trial
            before = self._objective(beta, penalty)
            slack = self.tolerance * abs(before)
            for _ in range(30):
                gain = before - self._objective(trial, penalty)
                if gain >= -slack:
                    break
                trial = (trial + beta) / 2
            beta = trial
            if gain <= slack:
                return beta
        self.unconverged.append(penalty)
        return beta


class _CorrectedSolver(Solver):
    """Works from the corrected Gram matrix of the penalized columns, net of the free ones."""

    def prepare(self) -> None:
        problem, free, penalized = self.problem, self.free, self.penalized
        zero = np.zeros(problem.n_columns)
        gram = equations.information(problem, zero, np.arange(len(zero)))
        cross = equations.score(problem, zero)
        inverse = equations.invert(gram[np.ix_(free, free)], problem.spread[free])
        if inverse is None:
            raise no_free_root(self.fold)
        between = gram[np.ix_(penalized, free)] * self.unit[:, None]
        self._free_slopes = between @ inverse
        scaled = gram[np.ix_(penalized, penalized)] * np.outer(self.unit, self.unit)
        self.gram = scaled - self._free_slopes @ between.T
        self.cross = cross[penalized] * self.unit - self._free_slopes @ cross[free]

    def complete(self, scaled: Floats) -> Floats:
        """Return all coefficients, given the scaled penalized ones."""
        beta = self.start.copy()
        beta[self.penalized] = scaled * self.unit
        beta[self.free] -= scaled @ self._free_slopes
        return beta


class CoCoLasso(_CorrectedSolver):
    """The Lasso on the nearest positive definite Gram matrix."""

    def prepare(self) -> None:
        super().prepare()
        if not len(self.penalized):
            return
        projected, converged = nearest_positive_definite(self.gram)
        if not converged:
            self.unconverged.append(np.inf)
        # Rows whose products are the projected matrix let an ordinary Lasso solve it.
        values, vectors = np.linalg.eigh(projected)
        real = values > 1e-10 * values[-1]
        self._x = np.ascontiguousarray(vectors[:, real] * np.sqrt(values[real]))
        self._y = self.cross @ vectors[:, real] / np.sqrt(values[real])
        # The solver's tolerance is relative to this response, which the floor inflates.
        honest = self.problem.weights @ self.problem.response**2
        self.tolerance *= min(1.0, honest / max(self._y @ self._y, 1e-300))

    def solve(self, penalty: float, previous: Floats) -> Floats:
        guess = previous[self.penalized] / self.unit
        return self.complete(self._lasso(self._x, self._y, penalty, guess))


class CorrectedLasso(_CorrectedSolver):
    """The corrected loss within an L1 ball. Its penalty is the ball's radius."""

    def prepare(self) -> None:
        super().prepare()
        self._rate = 1 / np.abs(np.linalg.eigvalsh(self.gram)).max(initial=1e-300)

    def solve(self, penalty: float, previous: Floats) -> Floats:
        scaled = previous[self.penalized] / self.unit
        flat = self.tolerance * np.abs(self.cross).max()
        # Short calls let Ctrl-C through.
        per_call = max(10, min(_MOST_SWEEPS, int(5e8 / self.gram.size)))
        for _ in range(5 * _MOST_SWEEPS // per_call):
            if penalty == 0 or descend(
                self.gram, self.cross, penalty, self._rate, flat, scaled, per_call
            ):
                return self.complete(scaled * (penalty > 0))
        self.unconverged.append(penalty)
        return self.complete(scaled)


SOLVERS: dict[str, type[Solver]] = {
    "lasso": NaiveLasso,
    "cocolasso": CoCoLasso,
    "corrected_lasso": CorrectedLasso,
}
