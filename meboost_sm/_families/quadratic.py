"""Families whose loss is a weighted sum of squares."""

import numpy as np

from .._archive import stored
from .._typing import Floats
from .base import Family, Variance


@stored("QuadraticFamily")
class Quadratic(Family):
    """Gaussian with the identity link, and Wald with the inverse link.

    The second is the first with response 1/y and weights y.
    """

    def as_least_squares(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the response and the weights of the equivalent Gaussian problem."""
        return (1.0 / y, y) if self.link_name == "inverse" else (y, np.ones_like(y))

    def mean(self, eta: Floats) -> Floats:
        if self.link_name == "identity":
            return eta
        return 1.0 / np.where(eta > 0, eta, np.nan)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta) if self.link_name == "identity" else -(self.mean(eta) ** 2)

    def deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        target, mass = self.as_least_squares(y)
        return mass * ((target - eta) ** 2 - q)

    def score_factors(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        target, mass = self.as_least_squares(y)
        return mass * (target - eta), mass

    def score_slopes(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        zero = np.zeros_like(y)
        return -self.fisher_weights(y, eta), zero, zero, zero

    def fisher_weights(self, y: Floats, eta: Floats) -> Floats:
        return self.as_least_squares(y)[1]

    def level(self, y: Floats, eta: Floats, q: Variance, weights: Floats) -> Floats:
        residual, mass = self.score_factors(y, eta, q)
        return (residual @ weights) / (mass @ weights)
