"""Regression calibration: the ordinary model on the best linear predictions of the true values."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._core import Problem, equations
from .._support import Floats, Ints, limits, listing
from ..exceptions import NoRootError
from .root import naive_estimate
from .sandwich import Nuisance, sums_by

_NUDGE = 1e-3


class _Exact:
    """What a prediction may condition on: exact columns, the offset, and the family's own.

    `left` is the share of each row's variance that the mean of its stratum leaves.
    """

    def __init__(self, problem: Problem, prone: Ints) -> None:
        family, o = problem.family, problem.outcome
        self.share, strata = problem.weights / problem.weights.sum(), family.baselines(o)
        self.strata = np.zeros(len(o.y), np.int64) if strata is None else strata
        self.within = self.share / np.bincount(self.strata, self.share)[self.strata]
        self.left = 1 - (self.within / problem.counts if self.strata.any() else 0 * self.share)
        given = np.delete(problem.columns / problem.spread[:, None], prone, axis=0)
        given = np.vstack([problem.offset, family.circumstances(o), given]).T
        root = np.sqrt(self.share)[:, None]
        basis, sizes, _ = linalg.svd((given - self._means(given)) * root, full_matrices=False)
        self.basis = basis[:, sizes > 1e-10] / root

    def _means(self, values: Floats) -> Floats:
        return sums_by(self.strata, values.T * self.within).T[self.strata]

    def projected(self, values: Floats) -> Floats:
        means = self._means(values)
        return means + self.basis @ ((self.basis.T * self.share) @ (values - means))


class _Prediction:
    """Row i's prediction is ``w - K e``, with ``K = Delta_i (S + Delta_i)^-1``.

    e is what the exact columns leave of the error-prone ones, and S the true part of its
    covariance. Arrays have rows first; they have one row if the error is constant.
    """

    def __init__(self, problem: Problem, prone: Ints, exact: _Exact) -> None:
        self.share, self.exact, error = exact.share, exact, problem.error.take_columns(prone)
        m, spare = len(prone), exact.share * exact.left
        self.e = problem.columns[prone].T - exact.projected(problem.columns[prone].T)
        parts = np.zeros((len(error.multipliers), m, m))
        np.add.at(parts, (error.components, error.rows, error.columns), error.values)
        if len(parts) > 1:
            limits.check_design(problem.n_rows, 4 * m * m)
        self.delta = np.tensordot(error.multipliers.T, parts, 1) if len(parts) > 1 else parts
        mean_delta = np.tensordot(error.multipliers @ spare, parts, 1)
        self.true = ((self.e.T * self.share) @ self.e - mean_delta) / spare.sum()
        self.inverse = np.linalg.inv(self.true + self.delta)
        self.gain = self.delta @ self.inverse
        columns = problem.columns.copy()
        columns[prone] -= (self.gain @ self.e[..., None])[..., 0].T
        self.problem = replace(problem.with_error_scaled(0.0), columns=columns)

    def terms(self, beta: Floats, prone: Ints) -> Floats:
        """Return each row's effect on the score through the estimates in the prediction."""
        problem, e = self.problem, self.e
        family, o, (eta, q) = problem.family, problem.outcome, equations.predictors(problem, beta)
        r = family.score_factors(o, eta, q)[0]
        through_eta = family.respond(o, eta, q, problem.columns)[0]
        carried, weighed = beta[prone] @ self.gain, (self.inverse @ e[..., None])[..., 0]
        terms = np.empty_like(problem.columns)
        for k, response in enumerate(through_eta):
            t = response[:, None] * carried
            if k in prone:
                t += r[:, None] * self.gain[:, np.searchsorted(prone, k)]
            by_s = (t.T * self.share) @ weighed / (self.share @ self.exact.left)
            own = ((e @ by_s + self.exact.projected(t)) * e).sum(axis=1)
            expected = ((self.delta + self.true) * by_s).sum(axis=(1, 2))
            terms[k] = o.weights * (own - self.exact.left * expected)
        return terms


def calibrated_estimate(
    problem: Problem, names: list[str], whole: Problem
) -> tuple[Problem, Floats, Nuisance]:
    """Return the problem on predicted columns, its estimate, and what else was estimated."""
    prone = np.flatnonzero(problem.error.mean_variance(problem.weights) > 0)
    exact = _Exact(problem, prone)
    prediction = _Prediction(problem, prone, exact)
    units = np.outer(problem.spread[prone], problem.spread[prone])
    values, vectors = np.linalg.eigh(prediction.true / units)
    if (values <= 1e-10).any():
        blamed = prone[np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max()]
        raise NoRootError(
            f"The stated error of {listing(names[j] for j in blamed)} is too large for these data: "
            "it leaves the true values no variance, given the other columns. Check the error "
            "statement. If it is right, use model.fit_debiased()."
        )
    beta = naive_estimate(prediction.problem, names)

    estimates = whole.error.estimates_behind(np.ones(problem.n_columns))
    slopes = np.zeros((len(estimates), problem.n_columns))
    for slope, number in zip(slopes, estimates, strict=True):
        # Central differences, with steps that are small beside each estimate's own error.
        step = _NUDGE * np.linalg.norm(
            [*whole.error.influence[number], *whole.error.outside[number]]
        )
        for size in (step, -step) if step else ():
            moved = _Prediction(problem.shifted(number, size), prone, exact).problem
            slope += equations.score(moved, beta) / (2 * size)
    return prediction.problem, beta, Nuisance(estimates, slopes, prediction.terms(beta, prone))
