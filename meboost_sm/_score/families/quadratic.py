"""Families whose loss is a weighted sum of squares (method/score.md, "The corrected score")."""

from abc import abstractmethod
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._utilities import Floats
from .base import FactorDerivatives, Family, LeastSquares, Outcome, ScoreFactors, Support, Variance
from .kernels import SquaresData


class Quadratic(Family):
    """The corrected deviance ``h * ((z - eta)**2 - q)``, for a response z and weights h.

    So ``r = h * (z - eta)`` and ``c = h``. A subclass says how z and h follow from y.
    """

    @abstractmethod
    def least_squares(self, y: Floats) -> LeastSquares:
        """Return z and h."""

    def deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        response, weights = self.least_squares(outcome.y)
        return weights * ((response - eta) ** 2 - q)

    def score_factors(self, outcome: Outcome, eta: Floats, q: Variance) -> ScoreFactors:
        response, weights = self.least_squares(outcome.y)
        return ScoreFactors(r=weights * (response - eta), c=weights)

    def factor_derivatives(self, outcome: Outcome, eta: Floats, q: Variance) -> FactorDerivatives:
        zero = np.zeros(len(outcome.y))
        weights = self.working_weights(outcome, eta)
        return FactorDerivatives(r_by_eta=-weights, r_by_q=zero, c_by_eta=zero, c_by_q=zero)

    def working_weights(self, outcome: Outcome, eta: Floats) -> Floats:
        return self.least_squares(outcome.y).weights

    def intercept_shift(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        r, c = self.score_factors(outcome, eta, q)
        return (r @ outcome.weights) / (c @ outcome.weights)

    def kernel_data(self, outcome: Outcome) -> tuple[Any, ...]:
        return SquaresData(outcome.y, outcome.weights)

    def divergence_bound(self, outcome: Outcome, deviance: float) -> float:
        # The start is taken as the model with no terms at all, whose deviance is the sum of y**2.
        return min(deviance, 0.0) - outcome.weights @ outcome.y**2


class Gaussian(Quadratic):
    """The linear model: z = y and h = 1."""

    name = "Gaussian"
    link_name = "identity"
    aliases = ("gaussian",)
    in_statsmodels = (families.Gaussian, links.Identity)

    def least_squares(self, y: Floats) -> LeastSquares:
        return LeastSquares(response=y, weights=np.ones_like(y))

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def outside_support(self, y: Floats) -> Support:
        return Support(~np.isfinite(y), "finite")

    def check_multiplicative_error(self) -> None:
        """Accept it: the score is linear in the products of the columns."""

    def check_regularized(self, method: str) -> None:
        """Accept every method."""


class InverseWald(Quadratic):
    """The Wald (inverse Gaussian) family with the inverse link: z = 1 / y and h = y."""

    name = "Wald"
    link_name = "inverse"
    aliases = ()
    in_statsmodels = (families.InverseGaussian, links.InversePower)

    def least_squares(self, y: Floats) -> LeastSquares:
        return LeastSquares(response=1.0 / y, weights=y)

    def mean(self, eta: Floats) -> Floats:
        return 1.0 / np.where(eta > 0, eta, np.nan)

    def mean_slope(self, eta: Floats) -> Floats:
        return -(self.mean(eta) ** 2)

    def mean_limits(self, limits: Floats) -> Floats:
        # The link reverses the order, and an interval that reaches zero has no upper limit.
        lower = self.mean(limits[:, 1])
        upper = np.where(limits[:, 0] <= 0, np.inf, self.mean(limits[:, 0]))
        return np.column_stack([lower, upper])

    def outside_support(self, y: Floats) -> Support:
        return Support(y <= 0, "positive")
