"""The families' score factors over all rows, compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..._support import JIT_OPTIONS, Floats, ordered_helper

# The log-link families are numbered by the power of their variance function.
_POISSON, _GAMMA = 1, 2

_TAYLOR = tuple(1.0 / np.prod(np.arange(1.0, n + 1)) for n in range(12, -1, -1))
_ODD_INVERSES = tuple(1.0 / n for n in range(21, 0, -2))
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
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


@ordered_helper
def take_logs(values: Floats) -> None:
    """Replace each positive value by its logarithm, to 1e-15, in a loop that uses SIMD."""
    for i in range(len(values)):
        x = values[i]
        # x is a power of 2 times a number near 1.
        twos = (np.float64(x).view(np.int64) - _ROOT_HALF_BITS) >> 52
        near = np.int64(np.float64(x).view(np.int64) - (twos << 52)).view(np.float64)
        z, series = (near - 1.0) / (near + 1.0), 0.0
        for term in _ODD_INVERSES:
            series = series * z * z + term
        values[i] = 2.0 * z * series + np.int32(twos) * np.log(2.0) if x > 0.0 else np.nan


def row_factors(data: Any, has_intercept: bool, work: Floats) -> tuple[float, float, float]:
    """Write the weighted factors r and c of `Family.score_factors`, by the kernel for `data`.

    The first four rows of `work` are eta, q, r and c; q may be overwritten. Returns any change
    that was made to the intercept in eta, the summed deviance, and the summed dispersion.
    """
    raise NotImplementedError("Only kernels call this.")


def kernel_for(data_type: type) -> Callable[[Any], Any]:
    """Make a function the `row_factors` of one type of data. Only those in use are compiled."""

    def register(function: Any) -> Any:
        def choose(data: Any, has_intercept: Any, work: Any) -> Any:
            return function if data.instance_class is data_type else None

        overload(row_factors, jit_options=JIT_OPTIONS, strict=False)(choose)
        return function

    return register


class SquaresData(NamedTuple):
    y: Floats
    weights: Floats


@kernel_for(SquaresData)
def _squares(data: SquaresData, has_intercept: bool, work: Floats) -> tuple[float, float, float]:
    y, weights = data
    eta, q, r, c = work[0], work[1], work[2], work[3]
    deviance = 0.0
    for i in range(len(y)):
        residual = y[i] - eta[i]
        r[i], c[i] = weights[i] * residual, weights[i]
        deviance += weights[i] * (residual * residual - q[i])
    return 0.0, deviance, deviance


class BinomialData(NamedTuple):
    y: Floats
    weights: Floats
    grouped: bool


@kernel_for(BinomialData)
def _binomial(data: BinomialData, has_intercept: bool, work: Floats) -> tuple[float, float, float]:
    """For a deviance this gives the absolute residuals, which fall to 0 as classes separate."""
    y, weights, grouped = data
    eta, q, r, c = work[0], work[1], work[2], work[3]
    for i in range(len(y)):
        c[i] = 0.5 * q[i] + (eta[i] if y[i] > 0.0 else -eta[i])
        r[i] = 0.5 * q[i] - eta[i]
    exponentiate(c)
    if grouped:
        exponentiate(r)
    misses = 0.0
    for i in range(len(y)):
        under = weights[i] * y[i] / (1.0 + c[i])
        over = weights[i] * (1.0 - y[i]) / (1.0 + (r[i] if grouped else c[i]))
        r[i], c[i] = under - over, 0.5 * (under + over)
        misses += under + over
    return 0.0, misses, 1.0


class LogLinkData(NamedTuple):
    y: Floats
    weights: Floats
    power: int
    deviance_constant: float


@kernel_for(LogLinkData)
def _log_link(data: LogLinkData, has_intercept: bool, work: Floats) -> tuple[float, float, float]:
    """Because eta carries the last intercept, the exponents stay near the log of the response."""
    y, weights, power, constant = data
    eta, q, r, c = work[0], work[1], work[2], work[3]
    j, k = 1.0 - power, 2.0 - power
    for i in range(len(y)):
        # A held-out row has no weight, and must not turn 0 * inf into NaN.
        used = 1.0 if weights[i] > 0.0 else 0.0
        r[i] = used * j * (eta[i] - 0.5 * j * q[i]) if power != _POISSON else 1.0
        c[i] = used * k * (eta[i] - 0.5 * k * q[i]) if power != _GAMMA else 1.0
    if power != _POISSON:
        exponentiate(r)
    if power != _GAMMA:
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
        linear += (first if power == _POISSON else second) * eta[i]
        r[i], c[i] = first - second, k * second - j * first
    first = linear if power == _POISSON else observed_gain * observed / j
    second = linear if power == _GAMMA else expected_gain * expected / k
    deviance = 2.0 * (second - first) + constant
    if power != _GAMMA:
        return shift, deviance, deviance

    for i in range(len(q)):
        q[i] = -q[i]
    exponentiate(q)
    dispersion = 0.0
    for i in range(len(q)):
        ratio = c[i] / weights[i] if weights[i] > 0.0 else 0.0
        dispersion += weights[i] * (ratio * ratio * q[i] - 2.0 * ratio + 1.0)
    return shift, deviance, dispersion
