"""The families' score factors over all rows, compiled.

Each function writes the weighted factors r and c of `Family.score_factors`.
"""

import numpy as np

from .._compile import helper, ordered_helper
from .._typing import Floats

# The log-link families are numbered by the power of their variance function.
POISSON, GAMMA = 1, 2

_TAYLOR = tuple(1.0 / np.prod(np.arange(1.0, n + 1)) for n in range(12, -1, -1))
_LOG2_HIGH = 0.693359375
_LOG2_LOW = -2.1219444005469058e-4


@ordered_helper
def exponentiate(values: Floats) -> None:
    """Replace each value by its exponential, to 1e-15; overflow gives infinity.

    The loop uses SIMD, which calls to the C library's exp prevent.
    """
    for i in range(len(values)):
        x = values[i]
        x = -708.0 if x < -708.0 else 710.0 if x > 710.0 else x
        twos = np.floor(x * (1.0 / np.log(2.0)) + 0.5)
        rest = (x - twos * _LOG2_HIGH) - twos * _LOG2_LOW
        series = 0.0
        for term in _TAYLOR:
            series = series * rest + term
        values[i] = series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@helper
def least_squares_factors(
    y: Floats, weights: Floats, eta: Floats, q: Floats, r: Floats, c: Floats
) -> float:
    """Return the summed deviance."""
    deviance = 0.0
    for i in range(len(y)):
        residual = y[i] - eta[i]
        r[i], c[i] = weights[i] * residual, weights[i]
        deviance += weights[i] * (residual * residual - q[i])
    return deviance


@helper
def binomial_factors(
    y: Floats, weights: Floats, eta: Floats, q: Floats, r: Floats, c: Floats
) -> float:
    """Return the summed absolute residual, which falls to 0 as the classes separate."""
    mixed = 0.0
    for i in range(len(y)):
        sign = 1.0 if y[i] > 0.0 else -1.0
        c[i], r[i] = 0.5 * q[i] + sign * eta[i], 0.5 * q[i] - eta[i]
        mixed += y[i] * (1.0 - y[i])
    exponentiate(c)
    misses = 0.0
    if mixed == 0.0:
        for i in range(len(y)):
            miss = weights[i] / (1.0 + c[i])
            r[i], c[i] = (2.0 * y[i] - 1.0) * miss, 0.5 * miss
            misses += miss
        return misses
    exponentiate(r)
    for i in range(len(y)):
        under, over = weights[i] * y[i] / (1.0 + c[i]), weights[i] * (1.0 - y[i]) / (1.0 + r[i])
        r[i], c[i] = under - over, 0.5 * (under + over)
        misses += under + over
    return misses


@helper
def log_link_factors(
    power: int,
    has_intercept: bool,
    y: Floats,
    weights: Floats,
    eta: Floats,
    q: Floats,
    r: Floats,
    c: Floats,
) -> tuple[float, float]:
    """Solve the intercept in `eta`; return its change and the summed deviance.

    The deviance lacks its term in y alone. Because `eta` carries the last intercept,
    the exponents stay near the log of the response.
    """
    j, k = 1.0 - power, 2.0 - power
    for i in range(len(y)):
        # A held-out row has no weight, and must not turn 0 * inf into NaN.
        used = 1.0 if weights[i] > 0.0 else 0.0
        r[i] = used * j * (eta[i] - 0.5 * j * q[i]) if power != POISSON else 1.0
        c[i] = used * k * (eta[i] - 0.5 * k * q[i]) if power != GAMMA else 1.0
    if power != POISSON:
        exponentiate(r)
    if power != GAMMA:
        exponentiate(c)
    observed = expected = 0.0
    for i in range(len(y)):
        r[i] *= weights[i] * y[i]
        c[i] *= weights[i]
        observed += r[i]
        expected += c[i]

    shift = np.log(observed / expected) if has_intercept else 0.0
    observed_gain, expected_gain = np.exp(j * shift), np.exp(k * shift)
    linear = 0.0
    for i in range(len(y)):
        eta[i] += shift
        first, second = observed_gain * r[i], expected_gain * c[i]
        linear += (first if power == POISSON else second) * eta[i]
        r[i], c[i] = first - second, k * second - j * first
    first = linear if power == POISSON else observed_gain * observed / j
    second = linear if power == GAMMA else expected_gain * expected / k
    return shift, 2.0 * (second - first)


@helper
def gamma_dispersion(weights: Floats, q: Floats, c: Floats, scratch: Floats) -> float:
    """Return the summed corrected dispersion, from the Gamma family's factors c."""
    for i in range(len(q)):
        scratch[i] = -q[i]
    exponentiate(scratch)
    total = 0.0
    for i in range(len(q)):
        ratio = c[i] / weights[i] if weights[i] > 0.0 else 0.0
        total += weights[i] * (ratio * ratio * scratch[i] - 2.0 * ratio + 1.0)
    return total
