"""What every family provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from .._messages import count_of
from .._typing import Bools, Floats

Variance = Floats | float


@dataclass(frozen=True)
class Family(ABC):
    """A response distribution with its link.

    A row enters through its response y, its linear predictor eta, and the variance q
    that the error adds to eta. Its corrected score is ``r * w + c * Delta beta``.
    """

    name: Literal["Gaussian", "Poisson", "Gamma", "Wald", "Binomial"]
    link_name: str

    # Whether the score is the gradient of minus half the deviance.
    has_loss: ClassVar[bool] = True

    @property
    def fixed_dispersion(self) -> bool:
        """Whether the dispersion is 1 by definition."""
        return self.name in ("Poisson", "Binomial")

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean response at a linear predictor."""

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats:
        """Return the derivative of `mean`."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        """Return each row's corrected deviance: twice its loss, plus a term in y alone."""

    @abstractmethod
    def score_factors(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        """Return r and c."""

    @abstractmethod
    def score_slopes(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        """Return the derivatives of r by eta and by q, then those of c."""

    @abstractmethod
    def fisher_weights(self, y: Floats, eta: Floats) -> Floats:
        """Return the positive weights of ordinary iteratively reweighted least squares."""

    def expected_information(
        self, y: Floats, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        """Return h, s and each row's observed curvature as a multiple of h.

        The information of a row is about ``h * (v v' - Delta)``, with ``v = w + s * Delta beta``.
        """
        return self.fisher_weights(y, eta), 0.0, 1.0

    def count_events(self, y: Floats, counts: Floats) -> float | None:
        """Return how many rows have the rarer outcome, where the information rests on those."""
        return None

    @abstractmethod
    def level(self, y: Floats, eta: Floats, q: Variance, weights: Floats) -> Floats:
        """Return the constant to add to eta, along its last axis, so that r sums to 0."""

    def held_out_deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        """Return the corrected deviance by which models are compared."""
        return self.deviance(y, eta, q)

    def dispersion(self, y: Floats, eta: Floats, q: Variance, weights: Floats) -> float:
        """Return the corrected dispersion, which can be negative."""
        if self.fixed_dispersion:
            return 1.0
        return float(np.average(self._dispersion_rows(y, eta, q), weights=weights))

    def _dispersion_rows(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        return self.deviance(y, eta, q)

    def check_response(self, y: Floats, label: str) -> None:
        """Refuse a response that the family cannot model."""
        outside, rule = self._outside_support(y)
        if outside.any():
            raise ValueError(
                f"The {self.name} family needs a response that is {rule}, but {label} is not in "
                f"{count_of(outside.sum(), 'row')} (such as {y[outside][0]:g}). Correct or drop "
                "those rows, or choose another family."
            )
        if y.min() == y.max():
            value = "zero" if y[0] == 0 else f"{y[0]:g}"
            raise ValueError(
                f"The response {label} is constant: {value} in all {count_of(len(y), 'row')}. "
                "There is nothing to model; check the response and the rows in use."
            )

    def _outside_support(self, y: Floats) -> tuple[Bools, str]:
        if self.name == "Binomial":
            return (y < 0) | (y > 1), "0 or 1, or a proportion"
        if self.name == "Poisson":
            return y < 0, "zero or positive"
        if self.name == "Gaussian":
            return ~np.isfinite(y), "finite"
        return y <= 0, "positive"
