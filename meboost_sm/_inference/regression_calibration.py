"""Regression calibration: the ordinary model on the best linear predictions of the true values."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from .._core import Problem, equations
from .._support import Floats, Ints, limits, listing
from ..exceptions import NoRootError
from .root import naive_estimate
from .sandwich import Nuisance, sums_by

_NUDGE = 1e-3


class _Exact:
    """Regression on the exact columns and the offset, among rows that the model compares.

    Those are all rows, or those of a stratum. With late entry they are the risk sets, and a row
    counts by its `exposure` to them. `left` is the share of its variance that their mean leaves.
    """

    def __init__(self, problem: Problem, prone: Ints) -> None:
        family, o, zero = problem.family, problem.outcome, np.zeros(problem.n_rows)
        self.share, strata = problem.weights / problem.weights.sum(), family.baselines(o)
        self._strata = zero.astype(np.int64) if strata is None else strata
        self._within = self.share / np.bincount(self._strata, self.share)[self._strata]
        self._peers = partial(family.against_peers, o, zero, 0.0) if family.staggered(o) else None
        if self._peers:
            self.exposure, self.left = (
                family.fisher_weights(o, zero),
                1 - family.own_share(o) + zero,
            )
        else:
            self.exposure = 1 + zero
            self.left = 1 - self._strata.any() * self._within / problem.counts
        self.mass = self.share * self.exposure

        given = np.delete(problem.columns / problem.spread[:, None], prone, axis=0)
        given, root = np.vstack([problem.offset, given]).T, np.sqrt(self.share)[:, None]
        basis, sizes, _ = linalg.svd((given - self.means(given)) * root, full_matrices=False)
        basis = basis[:, sizes > 1e-10] / root
        values, vectors = np.linalg.eigh((basis.T * self.mass) @ self.compared(basis))
        self.basis = basis @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))
        self.dual = self.compared(self.basis)

    def means(self, values: Floats) -> Floats:
        return sums_by(self._strata, values.T * self._within).T[self._strata]

    def compared(self, centered: Floats) -> Floats:
        return self._peers(centered.T).T if self._peers and centered.size else centered

    def residuals(self, values: Floats) -> Floats:
        centered = values - self.means(values)
        return centered - self.basis @ ((self.dual.T * self.mass) @ centered)


class _Prediction:
    """Row i's prediction is ``w - K e``, with ``K = Delta_i (S + Delta_i)^-1``.

    e is what the exact columns leave of the error-prone ones, and S the true part of its
    covariance. Arrays have rows first; they have one row if the error is constant.
    """

    def __init__(self, problem: Problem, prone: Ints, exact: _Exact) -> None:
        self.share, self.exact, error = exact.share, exact, problem.error.take_columns(prone)
        m, spare = len(prone), exact.mass * exact.left
        self.e = exact.residuals(problem.columns[prone].T)
        self.compared = exact.compared(self.e)
        parts = np.zeros((len(error.multipliers), m, m))
        np.add.at(parts, (error.components, error.rows, error.columns), error.values)
        if len(parts) > 1:
            limits.check_design(problem.n_rows, 4 * m * m)
        self.delta = np.tensordot(error.multipliers.T, parts, 1) if len(parts) > 1 else parts
        mean_delta = np.tensordot(error.multipliers @ spare, parts, 1)
        self.true = ((self.e.T * exact.mass) @ self.compared - mean_delta) / spare.sum()
        self.inverse = np.linalg.inv(self.true + self.delta)
        self.gain = self.delta @ self.inverse
        columns = problem.columns.copy()
        columns[prone] -= (self.gain @ self.e[..., None])[..., 0].T
        self.problem = replace(problem.with_error_scaled(0.0), columns=columns)

    def terms(self, beta: Floats, prone: Ints) -> Floats:
        """Return each row's effect on the score through the estimates in the prediction."""
        problem, e, exact = self.problem, self.e, self.exact
        family, o, (eta, q) = problem.family, problem.outcome, equations.predictors(problem, beta)
        r = family.score_factors(o, eta, q)[0]
        through_eta = family.respond(o, eta, q, problem.columns)[0]
        carried, weighed = beta[prone] @ self.gain, (self.inverse @ e[..., None])[..., 0]
        terms = np.empty_like(problem.columns)
        for k, response in enumerate(through_eta):
            t = response[:, None] * carried
            if k in prone:
                t += r[:, None] * self.gain[:, np.searchsorted(prone, k)]
            by_s = (t.T * self.share) @ weighed / (exact.mass @ exact.left)
            by_slopes = exact.dual @ ((exact.basis.T * self.share) @ t)
            own = ((e @ by_s + by_slopes) * self.compared).sum(axis=1)
            own -= exact.left * ((self.delta + self.true) * by_s).sum(axis=(1, 2))
            terms[k] = o.weights * (exact.exposure * own + (exact.means(t) * e).sum(axis=1))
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
