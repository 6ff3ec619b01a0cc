"""Poisson, Gamma and Wald with the log link."""

import numpy as np
from scipy.special import xlogy

from .._archive import stored
from .._typing import Floats
from .base import Family, Variance

_VARIANCE_POWER = {"Poisson": 1, "Gamma": 2, "Wald": 3}


def _exponent(k: int, eta: Floats, q: Variance) -> Floats:
    """Return log E(k); E(k) is unbiased for exp(k * the true linear predictor)."""
    return k * (eta - (k / 2) * q)


def _log_sum(exponents: Floats, weights: Floats) -> Floats:
    top = exponents.max(axis=-1, keepdims=True)
    return np.log(np.exp(exponents - top) @ weights) + top[..., 0]


@stored("LogLinkFamily")
class LogLink(Family):
    """A family with variance proportional to a power p of the mean.

    With j = 1 - p and k = 2 - p, the score has ``r = y E(j) - E(k)``.
    """

    @property
    def power(self) -> int:
        """The power p of the variance function."""
        return _VARIANCE_POWER[self.name]

    def _terms(self, y: Floats, eta: Floats, q: Variance) -> tuple[int, Floats, int, Floats]:
        j, k = 1 - self.power, 2 - self.power
        observed = y * np.exp(_exponent(j, eta, q)) if j else y
        expected = np.exp(_exponent(k, eta, q)) if k else np.ones_like(y)
        return j, observed, k, expected

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def deviance_constant(self, y: Floats) -> Floats:
        """Return the part of each row's deviance that depends on y alone."""
        if self.power == 1:
            return 2 * (xlogy(y, y) - y)
        return -2 * (np.log(y) + 1) if self.power == 2 else 1 / y

    def deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        j, observed, k, expected = self._terms(y, eta, q)
        loss = (expected / k if k else eta) - (observed / j if j else y * eta)
        return 2 * loss + self.deviance_constant(y)

    def score_factors(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        j, observed, k, expected = self._terms(y, eta, q)
        return observed - expected, k * expected - j * observed

    def score_slopes(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        j, observed, k, expected = self._terms(y, eta, q)
        first, second, third = (j**n * observed - k**n * expected for n in (1, 2, 3))
        return first, -second / 2, -second, third / 2

    def fisher_weights(self, y: Floats, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def expected_information(
        self, y: Floats, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        k = 2 - self.power
        surprise = 1.0 if self.power == 1 else y * np.exp(_exponent(-1, eta, q))
        return np.exp(_exponent(k, eta, q)), -k, surprise

    def count_events(self, y: Floats, counts: Floats) -> float | None:
        return counts @ (y > 0) if self.power == 1 else None

    def level(self, y: Floats, eta: Floats, q: Variance, weights: Floats) -> Floats:
        observed = _log_sum(_exponent(1 - self.power, eta, q), weights * y)
        return observed - _log_sum(_exponent(2 - self.power, eta, q), weights)

    def _dispersion_rows(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        if self.power != 2:
            return self.deviance(y, eta, q)
        ratio = y * np.exp(_exponent(-1, eta, q))
        return ratio**2 * np.exp(-q) - 2 * ratio + 1
