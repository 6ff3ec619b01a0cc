"""Families whose loss is a weighted sum of squares."""

from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._support import Bools, Floats
from .base import Family, Outcome, Variance
from .kernels import SquaresData


class Gaussian(Family):
    """The identity link."""

    name, link_name = "Gaussian", "identity"
    aliases: ClassVar[tuple[str, ...]] = ("gaussian",)
    in_statsmodels = families.Gaussian, links.Identity
    is_linear = True

    def least_squares(self, y: Floats) -> tuple[Floats, Floats]:
        return y, np.ones_like(y)

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        target, mass = self.least_squares(o.y)
        return mass * ((target - eta) ** 2 - q)

    def score_factors(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        target, mass = self.least_squares(o.y)
        return mass * (target - eta), mass

    def score_slopes(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        return -self.fisher_weights(o, eta), *np.zeros((3, len(o.y)))

    def fisher_weights(self, o: Outcome, eta: Floats) -> Floats:
        return self.least_squares(o.y)[1]

    def level(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        residual, mass = self.score_factors(o, eta, q)
        return (residual @ o.weights) / (mass @ o.weights)

    def kernel_data(self, o: Outcome) -> tuple[Any, ...]:
        return SquaresData(o.y, o.weights)

    def floor(self, o: Outcome, deviance: float) -> float:
        return min(deviance, 0.0) - o.weights @ o.y**2

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return ~np.isfinite(y), "finite"


class InverseWald(Gaussian):
    """Wald with the inverse link: the Gaussian with response 1/y and weights y."""

    name, link_name, aliases = "Wald", "inverse", ()
    in_statsmodels = families.InverseGaussian, links.InversePower
    is_linear = False

    def least_squares(self, y: Floats) -> tuple[Floats, Floats]:
        return 1.0 / y, y

    def mean(self, eta: Floats) -> Floats:
        return 1.0 / np.where(eta > 0, eta, np.nan)

    def mean_slope(self, eta: Floats) -> Floats:
        return -(self.mean(eta) ** 2)

    def mean_limits(self, limits: Floats) -> Floats:
        # The link reverses the order, and an interval that reaches zero has no upper limit.
        lower, upper = self.mean(limits[:, ::-1]).T
        return np.column_stack([lower, np.where(limits[:, 0] <= 0, np.inf, upper)])

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return y <= 0, "positive"
