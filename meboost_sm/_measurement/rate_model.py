"""Rates of misreporting that depend on covariates (method/validation.md, "Categories")."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import softmax

from .._data import RowsInUse
from .._utilities import Floats, Ints
from ..exceptions import EstimationError

# Wrong reports are often rare, and absent from some group. Normal priors with these SDs, on the log
# odds of a wrong report and on its change per SD of a covariate, then keep the estimates finite.
_INTERCEPT_SD = 10.0
_SLOPE_SD = 2.5
_MAX_NEWTON_STEPS = 100
# Newton's method ends at a step of this squared length, in standard errors.
_CONVERGED = 1e-16


@dataclass(frozen=True, eq=False)
class RateModel:
    """For each true level, a multinomial logistic regression of the recorded level."""

    coefficients: Floats  # true levels x recorded levels x covariates; 0 where the levels agree
    covariates: Floats  # a constant and the standardized covariates, as covariates x rows

    def probabilities(self) -> Floats:
        """Return true levels x recorded levels x rows."""
        return np.asarray(softmax(self.coefficients @ self.covariates, axis=1))

    def of_recorded(self, recorded: Ints, scale: float) -> Floats:
        """Return true levels x rows: the probability of each row's `recorded` level.

        `scale` multiplies each probability of a wrong level, as far as that leaves any right one.
        """
        probabilities = self.probabilities()[:, recorded, np.arange(len(recorded))]
        perfect = np.eye(len(probabilities))[:, recorded]
        return np.asarray(np.maximum(perfect + scale * (probabilities - perfect), 0))

    def moved(self, change: Floats) -> "RateModel":
        """Return the model with a `change` added to its coefficients."""
        return RateModel(self.coefficients + change, self.covariates)


class RateFit(NamedTuple):
    """The coefficients of a `RateModel`, and the rows' influence on them in reading order."""

    coefficients: Floats
    influence: Floats


def fit_rates(
    true: Ints, recorded: Ints, covariates: Floats, rows: RowsInUse, n_levels: int
) -> RateFit:
    """Fit the regressions in the rows where neither level is -1."""
    coefficients = np.zeros((n_levels, n_levels, len(covariates)))
    influence = np.zeros((*coefficients.shape, len(rows)))
    is_known = (true >= 0) & (recorded >= 0)
    # Weights that count the validated people, so that the priors keep their strength.
    weights = rows.weights * (rows.counts @ is_known) / (rows.weights @ is_known)
    for level in range(n_levels):
        own = np.flatnonzero(is_known & (true == level))
        wrong_levels = np.delete(np.arange(n_levels), level)
        is_recorded = recorded[own] == wrong_levels[:, None]
        fit = _multinomial_fit(is_recorded, covariates[:, own], weights[own])
        coefficients[level, wrong_levels] = fit.coefficients
        for wrong, block in zip(wrong_levels, np.split(fit.influence, n_levels - 1), strict=True):
            influence[level, wrong][:, own] = block
    return RateFit(coefficients, influence.reshape(-1, len(rows)))


def _multinomial_fit(is_recorded: Floats, covariates: Floats, weights: Floats) -> RateFit:
    """Regress the wrong levels' indicators, which are levels x rows, by Newton's method."""
    coefficients = np.zeros((len(is_recorded), len(covariates)))
    prior_sd = np.full(coefficients.shape, _SLOPE_SD)
    prior_sd[:, 0] = _INTERCEPT_SD
    penalty = prior_sd.ravel() ** -2

    def times_covariates(by_level: Floats) -> Floats:
        return (by_level[:, None] * covariates).reshape(coefficients.size, -1)

    for _ in range(_MAX_NEWTON_STEPS):
        log_odds = np.vstack([np.zeros(len(weights)), coefficients @ covariates])
        fitted = softmax(log_odds, axis=0)[1:]
        scores = times_covariates(weights * (is_recorded - fitted))
        blocks = [(covariates * weights * share) @ covariates.T for share in fitted]
        means = times_covariates(fitted)
        information = linalg.block_diag(*blocks) - (means * weights) @ means.T + np.diag(penalty)
        gradient = scores.sum(axis=1) - penalty * coefficients.ravel()
        step = np.linalg.solve(information, gradient)
        if gradient @ step < _CONVERGED:
            return RateFit(coefficients, np.linalg.solve(information, scores))
        # No log odds move by more than 1, so that a step cannot overshoot.
        step = step.reshape(coefficients.shape)
        coefficients = coefficients + step / max(1.0, np.abs(step @ covariates).max())
    raise EstimationError(
        "The rates of misreporting could not be fitted to their covariates. Look for extreme "
        "values among those, or name fewer."
    )
