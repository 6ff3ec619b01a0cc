"""Poisson, Gamma and Wald with the log link (method/score.md, "The corrected score")."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import xlogy
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._utilities import Bools, Floats
from .base import (
    ExpectedInformation,
    FactorDerivatives,
    Family,
    Outcome,
    ScoreFactors,
    Support,
    UnitDispersion,
    Variance,
)
from .kernels import LogLinkData, PoissonData


def _log_corrected_power(k: int, eta: Floats, q: Variance) -> Floats:
    """Return log E(k) = k eta - k**2 q / 2. E(k) is unbiased for the true mean to the power k."""
    return k * (eta - (k / 2) * q)


def _corrected_power(k: int, eta: Floats, q: Variance) -> Floats:
    """Return E(k)."""
    return np.exp(_log_corrected_power(k, eta, q))


def _log_sum_exp(exponents: Floats, weights: Floats) -> Floats:
    """Return the logarithm of the weighted sum of exponentials, without overflow."""
    largest = exponents.max(axis=-1, keepdims=True)
    return np.log(np.exp(exponents - largest) @ weights) + largest[..., 0]


class _Terms(NamedTuple):
    """The two terms of r: `observed` is ``y E(j)`` and `expected` is ``E(k)``."""

    j: int
    observed: Floats
    k: int
    expected: Floats


class LogLink(Family):
    """A family whose variance is proportional to the mean to the `power` p.

    With j = 1 - p and k = 2 - p, the corrected loss is ``E(k) / k - y E(j) / j``, where
    ``E(0) / 0`` stands for eta. So ``r = y E(j) - E(k)`` and ``c = k E(k) - j y E(j)``.
    """

    link_name = "log"
    ratio_name = "ratio"
    max_residual_scale = 1.0
    power: ClassVar[int]

    @abstractmethod
    def _deviance_constant(self, y: Floats) -> Floats:
        """Return the part of each row's deviance that depends on y alone."""

    def _terms(self, y: Floats, eta: Floats, q: Variance) -> _Terms:
        j = 1 - self.power
        k = 2 - self.power
        # E(0) is 1, which saves an exponential.
        observed = y * _corrected_power(j, eta, q) if j else y
        expected = _corrected_power(k, eta, q) if k else np.ones_like(y)
        return _Terms(j, observed, k, expected)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        j, observed, k, expected = self._terms(outcome.y, eta, q)
        loss = (expected / k if k else eta) - (observed / j if j else outcome.y * eta)
        return 2 * loss + self._deviance_constant(outcome.y)

    def score_factors(self, outcome: Outcome, eta: Floats, q: Variance) -> ScoreFactors:
        j, observed, k, expected = self._terms(outcome.y, eta, q)
        return ScoreFactors(r=observed - expected, c=k * expected - j * observed)

    def factor_derivatives(self, outcome: Outcome, eta: Floats, q: Variance) -> FactorDerivatives:
        # The derivative of E(k) is k E(k) by eta, and -k**2 E(k) / 2 by q.
        j, observed, k, expected = self._terms(outcome.y, eta, q)
        second_order = j**2 * observed - k**2 * expected
        return FactorDerivatives(
            r_by_eta=j * observed - k * expected,
            r_by_q=-second_order / 2,
            c_by_eta=-second_order,
            c_by_q=(j**3 * observed - k**3 * expected) / 2,
        )

    def working_weights(self, outcome: Outcome, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def intercept_shift(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        # A shift s multiplies the two terms of r by exp(j s) and exp(k s), and k - j is 1.
        log_observed = _log_sum_exp(
            _log_corrected_power(1 - self.power, eta, q), outcome.weights * outcome.y
        )
        log_expected = _log_sum_exp(_log_corrected_power(2 - self.power, eta, q), outcome.weights)
        return log_observed - log_expected

    def kernel_data(self, outcome: Outcome) -> tuple[Any, ...]:
        constant = float(outcome.weights @ self._deviance_constant(outcome.y))
        return LogLinkData(outcome.y, outcome.weights, self.power, constant)

    def outside_support(self, y: Floats) -> Support:
        return Support(y <= 0, "positive")

    def check_exposure(self) -> None:
        """Accept it: its logarithm is an offset."""


class Poisson(UnitDispersion, LogLink):
    """Counts: ``r = y - E(1)`` and ``c = E(1)``."""

    name = "Poisson"
    aliases = ("poisson",)
    in_statsmodels = (families.Poisson, links.Log)
    ratio_name = "rate ratio"
    power = 1

    def _deviance_constant(self, y: Floats) -> Floats:
        return 2 * (xlogy(y, y) - y)

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        return ExpectedInformation(_corrected_power(1, eta, q), shift=-1.0, curvature_ratio=1.0)

    def kernel_data(self, outcome: Outcome) -> tuple[Any, ...]:
        constant = float(outcome.weights @ self._deviance_constant(outcome.y))
        return PoissonData(outcome.y, outcome.weights, constant)

    def events(self, outcome: Outcome) -> Bools:
        return outcome.y > 0

    def outside_support(self, y: Floats) -> Support:
        return Support(y < 0, "zero or positive")


class Gamma(LogLink):
    """A constant coefficient of variation: ``r = y E(-1) - 1`` and ``c = y E(-1)``."""

    name = "Gamma"
    aliases = ("gamma",)
    in_statsmodels = (families.Gamma, links.Log)
    power = 2

    def _deviance_constant(self, y: Floats) -> Floats:
        return -2 * (np.log(y) + 1)

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        y_over_mean = outcome.y * _corrected_power(-1, eta, q)
        return ExpectedInformation(np.ones_like(eta), shift=0.0, curvature_ratio=y_over_mean)

    def dispersion(self, outcome: Outcome, eta: Floats, q: Variance) -> float:
        """Return the corrected mean of the squared Pearson residuals, ``(y / mean - 1)**2``."""
        y_over_mean = outcome.y * _corrected_power(-1, eta, q)
        squares = y_over_mean**2 * np.exp(-q) - 2 * y_over_mean + 1
        return float(np.average(squares, weights=outcome.weights))


class Wald(LogLink):
    """The inverse Gaussian: ``r = y E(-2) - E(-1)`` and ``c = 2 y E(-2) - E(-1)``."""

    name = "Wald"
    aliases = ("wald", "inverse_gaussian")
    in_statsmodels = (families.InverseGaussian, links.Log)
    power = 3

    @property
    def surrogate(self) -> Family:
        """Gamma, whose loss is least at the same mean. A few rows can dominate exp(-2 eta)."""
        return Gamma()

    def _deviance_constant(self, y: Floats) -> Floats:
        return 1 / y

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        inverse_mean = _corrected_power(-1, eta, q)
        # With tails this heavy, y / mean itself would overstate the variance; its root does not.
        curvature_ratio = np.sqrt(outcome.y * inverse_mean)
        return ExpectedInformation(inverse_mean, shift=1.0, curvature_ratio=curvature_ratio)
