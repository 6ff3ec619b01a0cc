"""A 0/1 response with the logit link, by the conditional score."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import expit, logit

from .._archive import stored
from .._typing import Floats
from .base import Family, Variance

# The rate at which q widens the squared logistic scale, exact at eta = 0 for small q.
_BLUR = 1 / (4 * np.log(2))


Method = TypeVar("Method", bound=Callable[..., Any])


def _over_trials(method: Method) -> Method:
    """Let a method of 0/1 responses take proportions, as the mean over a row's trials."""

    @wraps(method)
    def mean(self: "Binomial", y: Floats, eta: Floats, q: Variance) -> Any:
        if not np.any(y * (1 - y)):
            return method(self, y, eta, q)
        hit, miss = (np.array(method(self, np.full_like(y, k), eta, q)) for k in (1, 0))
        return y * hit + (1 - y) * miss

    return cast(Method, mean)


@stored("BinomialFamily")
class Binomial(Family):
    """Stefanski and Carroll's conditional score, which is the gradient of no loss."""

    has_loss = False

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    @_over_trials
    def deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        """Return the deviance of the conditional probabilities; ordinary when q = 0."""
        return 2 * np.logaddexp(0.0, (1 - 2 * y) * eta - q / 2)

    @_over_trials
    def held_out_deviance(self, y: Floats, eta: Floats, q: Variance) -> Floats:
        """Return a nearly unbiased deviance, since no exact one exists.

        Normal noise blurs log(1 + exp(eta)) much as a wider logistic scale would, so a
        narrower scale undoes it.
        """
        scale = np.sqrt(np.maximum(1 - _BLUR * q, 1e-6))
        margin = (1 - 2 * y) * eta
        return 2 * (np.maximum(margin, 0) + scale * np.log1p(np.exp(-np.abs(margin) / scale)))

    @_over_trials
    def score_factors(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        sign = 2 * y - 1
        miss = expit(-sign * eta - q / 2)
        return sign * miss, miss / 2

    @_over_trials
    def score_slopes(self, y: Floats, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        half = y - 0.5
        slope = -self.mean_slope(eta + half * q)
        return slope, half * slope, half * slope, slope / 4

    def fisher_weights(self, y: Floats, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def expected_information(
        self, y: Floats, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        return -self.score_slopes(y, eta, q)[0], y - 0.5, 1.0

    def count_events(self, y: Floats, counts: Floats) -> float | None:
        return min(counts @ (y > 0), counts @ (y < 1))

    def level(self, y: Floats, eta: Floats, q: Variance, weights: Floats) -> Floats:
        if np.any(y * (1 - y)):
            both = (np.broadcast_to(x, np.shape(eta)) for x in (eta, q))
            eta, q = (np.concatenate([x, x], axis=-1) for x in both)
            y, weights = np.repeat([1.0, 0.0], len(y)), np.append(weights * y, weights * (1 - y))
        eta = eta + (y - 0.5) * q
        events = y @ weights
        level = logit(events / weights.sum()) - (eta @ weights) / weights.sum()
        for _ in range(100):
            mean = expit(eta + np.expand_dims(level, -1))
            change = (events - mean @ weights) / ((mean * (1 - mean)) @ weights + 1e-300)
            level = level + np.clip(change, -1.0, 1.0)  # Newton overshoots from afar
            if np.all(np.abs(change) < 1e-9):
                break
        return level
