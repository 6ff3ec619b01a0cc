"""Regression calibration: the ordinary model on the best linear predictions of the true values."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._core import Problem, equations
from .._support import Floats, Ints, limits, listing
from ..exceptions import NoRootError
from .root import naive_estimate
from .sandwich import Nuisance

_NUDGE, _ROWS_PER_STRATUM = 1e-3, 20


class _Prediction:
    """Row i's prediction is ``w - K e``, with ``K = Delta_i (S + Delta_i)^-1``.

    e is what the exact columns leave of the error-prone ones, and S the true part of its
    covariance. Arrays have rows first; they have one row if the error is constant.
    """

    def __init__(self, problem: Problem, prone: Ints, basis: Floats) -> None:
        self.share = problem.weights / problem.weights.sum()
        self.basis, error, m = basis, problem.error.take_columns(prone), len(prone)
        self.e = problem.columns[prone].T - self.projected(problem.columns[prone].T)
        parts = np.zeros((len(error.multipliers), m, m))
        np.add.at(parts, (error.components, error.rows, error.columns), error.values)
        if len(parts) > 1:
            limits.check_design(problem.n_rows, 4 * m * m)
        self.delta = np.tensordot(error.multipliers.T, parts, 1) if len(parts) > 1 else parts
        mean_delta = np.tensordot(error.multipliers @ self.share, parts, 1)
        self.true = (self.e.T * self.share) @ self.e - mean_delta
        self.inverse = np.linalg.inv(self.true + self.delta)
        self.gain = self.delta @ self.inverse
        columns = problem.columns.copy()
        columns[prone] -= (self.gain @ self.e[..., None])[..., 0].T
        self.problem = replace(problem.with_error_scaled(0.0), columns=columns)

    def projected(self, values: Floats) -> Floats:
        return self.basis @ ((self.basis.T * self.share) @ values)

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
            by_s = (t.T * self.share) @ weighed
            own = ((e @ by_s + self.projected(t)) * e).sum(axis=1)
            terms[k] = o.weights * (own - ((self.delta + self.true) * by_s).sum(axis=(1, 2)))
        return terms


def calibrated_estimate(
    problem: Problem, names: list[str], whole: Problem
) -> tuple[Problem, Floats, Nuisance]:
    """Return the problem on predicted columns, its estimate, and what else was estimated."""
    prone = np.flatnonzero(problem.error.mean_variance(problem.weights) > 0)
    given = np.delete(problem.columns / problem.spread[:, None], prone, axis=0)
    given = np.vstack([np.ones(problem.n_rows), problem.offset - problem.offset.mean(), given])
    strata = problem.family.baselines(problem.outcome)
    # A mean for each of many small strata would add more noise than it removes bias.
    if strata is not None and len(np.unique(strata)) <= problem.n_rows / _ROWS_PER_STRATUM:
        given = np.vstack([given, np.unique(strata)[:, None] == strata])
    root = np.sqrt(problem.weights / problem.weights.sum())[:, None]
    basis = linalg.orth(given.T * root, 1e-10) / root

    prediction = _Prediction(problem, prone, basis)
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
            moved = _Prediction(problem.shifted(number, size), prone, basis).problem
            slope += equations.score(moved, beta) / (2 * size)
    return prediction.problem, beta, Nuisance(estimates, slopes, prediction.terms(beta, prone))
