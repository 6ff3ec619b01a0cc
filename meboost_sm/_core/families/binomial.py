"""A 0/1 response with the logit link, by the conditional score."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import expit, logit
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._support import Bools, Floats
from .base import Family, Outcome, Variance
from .kernels import BinomialData

# The rate at which q widens the squared logistic scale, exact at eta = 0 for small q.
_BLUR = 1 / (4 * np.log(2))
# A path has diverged once its residuals are this share of the empty model's.
_SEPARATED = 0.02


Method = TypeVar("Method", bound=Callable[..., Any])


def _is_grouped(o: Outcome) -> bool:
    return bool(np.any(o.y * (1 - o.y)))


def _over_trials(method: Method) -> Method:
    """Let a method of 0/1 responses take proportions, as the mean over a row's trials."""

    @wraps(method)
    def mean(self: "Binomial", o: Outcome, eta: Floats, q: Variance) -> Any:
        if not _is_grouped(o):
            return method(self, o, eta, q)
        trials = (replace(o, y=np.full_like(o.y, k)) for k in (1, 0))
        hit, miss = (np.array(method(self, trial, eta, q)) for trial in trials)
        return o.y * hit + (1 - o.y) * miss

    return cast(Method, mean)


class Binomial(Family):
    """Stefanski and Carroll's conditional score, which is the gradient of no loss."""

    name, link_name, aliases, ratio_name = "Binomial", "logit", ("binomial",), "odds ratio"
    in_statsmodels = families.Binomial, links.Logit
    has_loss, fixed_dispersion, is_binary, largest_spread = False, True, True, 2.0

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    @_over_trials
    def deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return the deviance of the conditional probabilities; ordinary when q = 0."""
        return 2 * np.logaddexp(0.0, (1 - 2 * o.y) * eta - q / 2)

    @_over_trials
    def held_out_deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return a nearly unbiased deviance, since no exact one exists.

        Normal noise blurs log(1 + exp(eta)) much as a wider logistic scale would, so a
        narrower scale undoes it.
        """
        scale = np.sqrt(np.maximum(1 - _BLUR * q, 1e-6))
        margin = (1 - 2 * o.y) * eta
        return 2 * (np.maximum(margin, 0) + scale * np.log1p(np.exp(-np.abs(margin) / scale)))

    @_over_trials
    def score_factors(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        sign = 2 * o.y - 1
        miss = expit(-sign * eta - q / 2)
        return sign * miss, miss / 2

    @_over_trials
    def score_slopes(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        half = o.y - 0.5
        slope = -self.mean_slope(eta + half * q)
        return slope, half * slope, half * slope, slope / 4

    def fisher_weights(self, o: Outcome, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        return -self.score_slopes(o, eta, q)[0], o.y - 0.5, 1.0

    def events(self, o: Outcome) -> Bools:
        return o.y > 0 if o.y.mean() <= 0.5 else o.y < 1

    def separates(self, o: Outcome, columns: Floats) -> Bools:
        hits, misses = columns[:, o.y > 0], columns[:, o.y < 1]
        return (hits.min(axis=1) >= misses.max(axis=1)) | (hits.max(axis=1) <= misses.min(axis=1))

    def check_response(self, o: Outcome, label: str) -> None:
        codes = np.unique(o.y)
        if len(codes) == 2 and (codes[0] < 0 or codes[1] > 1):
            raise ValueError(
                f"The Binomial family needs a response that is 0 or 1, but {label} is coded "
                f"{codes[0]:g} and {codes[1]:g}. Say which is the event, as in 'I(y == "
                f"{codes[1]:g}) ~ ...'."
            )
        super().check_response(o, label)

    def spread(self, o: Outcome, eta: Floats) -> float:
        # A proportion is steadier than its trials, whose spread is what counts.
        return self.largest_spread if _is_grouped(o) else super().spread(o, eta)

    def kernel_data(self, o: Outcome) -> tuple[Any, ...]:
        return BinomialData(o.y, o.weights, _is_grouped(o))

    def floor(self, o: Outcome, deviance: float) -> float:
        # The kernel tracks absolute residuals, which the deviance bounds to a log factor.
        share = float(o.weights @ o.y)
        return _SEPARATED * min(deviance, share, 1 - share)

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return (y < 0) | (y > 1), "0 or 1, or a proportion"

    def level(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        y, weights = o.y, o.weights
        if _is_grouped(o):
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
