"""Poisson, Gamma and Wald with the log link."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._support import Bools, Floats
from .base import Family, Outcome, Variance
from .kernels import LogLinkData


def _exponent(k: int, eta: Floats, q: Variance) -> Floats:
    """Return log E(k); E(k) is unbiased for exp(k * the true linear predictor)."""
    return k * (eta - (k / 2) * q)


def _log_sum(exponents: Floats, weights: Floats) -> Floats:
    top = exponents.max(axis=-1, keepdims=True)
    return np.log(np.exp(exponents - top) @ weights) + top[..., 0]


class LogLink(Family):
    """A family with variance proportional to a `power` p of the mean.

    With j = 1 - p and k = 2 - p, the score has ``r = y E(j) - E(k)``.
    """

    link_name, ratio_name, takes_exposure, largest_spread = "log", "ratio", True, 1.0
    power: ClassVar[int]

    @abstractmethod
    def _deviance_constant(self, y: Floats) -> Floats:
        """Return the part of each row's deviance that depends on y alone."""

    def _terms(self, y: Floats, eta: Floats, q: Variance) -> tuple[int, Floats, int, Floats]:
        j, k = 1 - self.power, 2 - self.power
        observed = y * np.exp(_exponent(j, eta, q)) if j else y
        expected = np.exp(_exponent(k, eta, q)) if k else np.ones_like(y)
        return j, observed, k, expected

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    mean_slope = mean

    def deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        j, observed, k, expected = self._terms(o.y, eta, q)
        loss = (expected / k if k else eta) - (observed / j if j else o.y * eta)
        return 2 * loss + self._deviance_constant(o.y)

    def score_factors(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        j, observed, k, expected = self._terms(o.y, eta, q)
        return observed - expected, k * expected - j * observed

    def score_slopes(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        j, observed, k, expected = self._terms(o.y, eta, q)
        first, second, third = (j**n * observed - k**n * expected for n in (1, 2, 3))
        return first, -second / 2, -second, third / 2

    def fisher_weights(self, o: Outcome, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def level(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        observed = _log_sum(_exponent(1 - self.power, eta, q), o.weights * o.y)
        return observed - _log_sum(_exponent(2 - self.power, eta, q), o.weights)

    def kernel_data(self, o: Outcome) -> tuple[Any, ...]:
        constant = float(o.weights @ self._deviance_constant(o.y))
        return LogLinkData(o.y, o.weights, self.power, constant)

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return y <= 0, "positive"


class Poisson(LogLink):
    """Counts."""

    name, aliases, power, ratio_name = "Poisson", ("poisson",), 1, "rate ratio"
    in_statsmodels = families.Poisson, links.Log
    fixed_dispersion = True

    def _deviance_constant(self, y: Floats) -> Floats:
        return 2 * (xlogy(y, y) - y)

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        return np.exp(_exponent(1, eta, q)), -1.0, 1.0

    def events(self, o: Outcome) -> Bools:
        return o.y > 0

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return y < 0, "zero or positive"


class Gamma(LogLink):
    """Positive responses with a constant coefficient of variation."""

    name, aliases, power = "Gamma", ("gamma",), 2
    in_statsmodels = families.Gamma, links.Log

    def _deviance_constant(self, y: Floats) -> Floats:
        return -2 * (np.log(y) + 1)

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        return np.ones_like(eta), 0.0, o.y * np.exp(_exponent(-1, eta, q))

    def dispersion(self, o: Outcome, eta: Floats, q: Variance) -> float:
        ratio = o.y * np.exp(_exponent(-1, eta, q))
        return float(np.average(ratio**2 * np.exp(-q) - 2 * ratio + 1, weights=o.weights))


class Wald(LogLink):
    """The inverse Gaussian."""

    name, aliases, power = "Wald", ("wald", "inverse_gaussian"), 3
    in_statsmodels = families.InverseGaussian, links.Log
    # A few rows can carry a loss that holds exp(-2 eta). Gamma's is least at the same mean.
    judge = Gamma()

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        # Gamma's factor would overstate the variance here, again for the heavy tails.
        relative = np.exp(_exponent(-1, eta, q))
        return relative, 1.0, np.sqrt(o.y * relative)

    def _deviance_constant(self, y: Floats) -> Floats:
        return 1 / y
