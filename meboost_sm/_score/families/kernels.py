"""The families' score factors over all rows, compiled.

Each `row_factors` kernel computes what its family's `score_factors` does, times the rows'
weights. A row's score is ``r * w + c * Delta beta`` (method/score.md, "The corrected score").
"""

from collections.abc import Callable
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..._utilities import JIT_OPTIONS, Floats, dot, helper, ordered_helper

# The power of the Gamma family's variance function.
_GAMMA = 2

# Newton's method for a logistic intercept. From afar it overshoots, so its steps are capped. The
# error left after a step is less than its square.
MAX_INTERCEPT_STEP = 1.0
MAX_INTERCEPT_ITERATIONS = 100
LAST_INTERCEPT_STEP = 1e-6

# The series of exp(x), and of artanh(z) / z in z**2, with the highest power first.
_EXP_SERIES = tuple(1.0 / factorial(n) for n in range(12, -1, -1))
_ARTANH_SERIES = tuple(1.0 / n for n in range(21, 0, -2))
# log(2) in two parts, so that a whole multiple of the first is exact.
_LOG2_HIGH = 0.693359375
_LOG2_LOW = -2.1219444005469058e-4
# The layout of a float64.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_OF_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@ordered_helper
def exponentiate(values: Floats) -> None:
    """Replace each value by its exponential, to 1e-15; overflow gives infinity.

    It writes x as ``n log(2) + remainder`` and sums the remainder's series. That loop uses
    SIMD, which calls to the C library's exp prevent.
    """
    for i in range(len(values)):
        x = values[i]
        x = -708.0 if x < -708.0 else 710.0 if x > 710.0 else x
        n = np.floor(x * (1.0 / np.log(2.0)) + 0.5)
        remainder = (x - n * _LOG2_HIGH) - n * _LOG2_LOW
        series = 0.0
        for term in _EXP_SERIES:
            series = series * remainder + term
        two_to_n = np.int64((np.int64(n) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
        values[i] = series * two_to_n


@ordered_helper
def take_logs(values: Floats) -> None:
    """Replace each positive value by its logarithm, to 1e-15, in a loop that uses SIMD.

    It writes x as ``2**n`` times a number u near 1, whose log is ``2 artanh((u - 1) / (u + 1))``.
    """
    for i in range(len(values)):
        x = values[i]
        bits = np.float64(x).view(np.int64)
        n = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
        near_one = np.int64(bits - (n << _MANTISSA_BITS)).view(np.float64)
        z = (near_one - 1.0) / (near_one + 1.0)
        series = 0.0
        for term in _ARTANH_SERIES:
            series = series * z * z + term
        values[i] = 2.0 * z * series + np.int32(n) * np.log(2.0) if x > 0.0 else np.nan


class RowValues(NamedTuple):
    """What a kernel reads, eta and q, and what it writes, r and c. It may overwrite q."""

    eta: Floats
    q: Floats
    r: Floats
    c: Floats


class RowTotals(NamedTuple):
    """What a kernel returns."""

    # What it added to eta to solve the intercept, if there is one.
    intercept_shift: float
    # The weighted sums over rows of the corrected deviance and dispersion.
    deviance: float
    dispersion: float


def row_factors(data: Any, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write the weighted factors r and c, by the kernel for this type of `data`."""
    raise NotImplementedError("Only kernels call this.")


def kernel_for(data_type: type) -> Callable[[Any], Any]:
    """Make a function the `row_factors` of one type of data. Only those in use are compiled."""

    def register(function: Any) -> Any:
        def choose(data: Any, has_intercept: Any, rows: Any) -> Any:
            return function if data.instance_class is data_type else None

        overload(row_factors, jit_options=JIT_OPTIONS, strict=False)(choose)
        return function

    return register


class SquaresData(NamedTuple):
    """The response of a least-squares problem."""

    y: Floats
    weights: Floats


@kernel_for(SquaresData)
def _squares(data: SquaresData, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write r = y - eta and c = 1."""
    y, weights = data
    eta, q, r, c = rows
    total_residual = 0.0
    total_weight = 0.0
    for i in range(len(y)):
        total_residual += weights[i] * (y[i] - eta[i])
        total_weight += weights[i]
    shift = total_residual / total_weight if has_intercept else 0.0
    deviance = 0.0
    for i in range(len(y)):
        eta[i] += shift
        residual = y[i] - eta[i]
        r[i] = weights[i] * residual
        c[i] = weights[i]
        deviance += weights[i] * (residual * residual - q[i])
    return RowTotals(intercept_shift=shift, deviance=deviance, dispersion=deviance)


class BinomialData(NamedTuple):
    """A binary response, or with `grouped` the proportion of successes in each row."""

    y: Floats
    weights: Floats
    grouped: bool


@kernel_for(BinomialData)
def _binomial(data: BinomialData, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write the conditional score's r = y - expit(eta + (y - 1/2) q) and c = (y - 1/2) r.

    A proportion gets the mean over its trials. There is no corrected deviance, so the absolute
    residuals take its place: they fall to 0 as the classes separate.
    """
    y, weights, grouped = data
    eta, q, r, c = rows
    # The odds in favor of the outcome that was seen, which for a proportion means a success,
    # and the odds in favor of a failure. They borrow the room of c and r.
    odds_of_outcome = c
    odds_of_failure = r
    for i in range(len(y)):
        odds_of_outcome[i] = 0.5 * q[i] + (eta[i] if y[i] > 0.0 else -eta[i])
        odds_of_failure[i] = 0.5 * q[i] - eta[i]
    exponentiate(odds_of_outcome)
    if grouped:
        exponentiate(odds_of_failure)
    else:
        for i in range(len(y)):
            odds_of_failure[i] = odds_of_outcome[i]

    # Newton's method for the intercept. A shift multiplies the odds, and needs no exponentials.
    shift = 0.0
    for _ in range(MAX_INTERCEPT_ITERATIONS if has_intercept else 0):
        growth = np.exp(shift)
        decay = np.exp(-shift)
        score = 0.0
        information = 1e-300
        for i in range(len(y)):
            missed_success = 1.0 / (1.0 + odds_of_outcome[i] * growth)
            missed_failure = 1.0 / (1.0 + odds_of_failure[i] * decay)
            from_successes = weights[i] * y[i] * missed_success
            from_failures = weights[i] * (1.0 - y[i]) * missed_failure
            score += from_successes - from_failures
            information += from_successes * (1.0 - missed_success)
            information += from_failures * (1.0 - missed_failure)
        step = score / information
        shift += step / max(1.0, abs(step) / MAX_INTERCEPT_STEP)
        if abs(step) < LAST_INTERCEPT_STEP:
            break
    else:
        shift = np.nan if has_intercept else 0.0

    growth = np.exp(shift)
    decay = np.exp(-shift)
    absolute_residuals = 0.0
    for i in range(len(y)):
        eta[i] += shift
        from_successes = weights[i] * y[i] / (1.0 + odds_of_outcome[i] * growth)
        from_failures = weights[i] * (1.0 - y[i]) / (1.0 + odds_of_failure[i] * decay)
        r[i] = from_successes - from_failures
        c[i] = 0.5 * (from_successes + from_failures)
        absolute_residuals += from_successes + from_failures
    return RowTotals(intercept_shift=shift, deviance=absolute_residuals, dispersion=1.0)


class PoissonData(NamedTuple):
    """Counts, and the weighted sum of the part of the deviance that depends on them alone."""

    y: Floats
    weights: Floats
    deviance_constant: float


@kernel_for(PoissonData)
def _poisson(data: PoissonData, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write c = exp(eta - q / 2) and r = y - c."""
    y, weights, deviance_constant = data
    eta, q, r, c = rows
    for i in range(len(y)):
        # A held-out row has no weight, and must not turn 0 * inf into NaN.
        exponent = eta[i] - 0.5 * q[i]
        c[i] = exponent if weights[i] > 0.0 else 0.0
    exponentiate(c)
    shift = np.log(dot(weights, y) / dot(weights, c)) if has_intercept else 0.0
    growth = np.exp(shift)
    loss = 0.0
    for i in range(len(y)):
        observed = weights[i] * y[i]
        expected = weights[i] * c[i] * growth
        eta[i] += shift
        r[i] = observed - expected
        c[i] = expected
        loss += expected - observed * eta[i]
    return RowTotals(intercept_shift=shift, deviance=2.0 * loss + deviance_constant, dispersion=1.0)


class LogLinkData(NamedTuple):
    """A response whose variance is proportional to a `power` of its mean: Gamma or Wald."""

    y: Floats
    weights: Floats
    power: int
    # The weighted sum of the part of the deviance that depends on y alone.
    deviance_constant: float


@helper
def _gamma_dispersion(weights: Floats, c: Floats, q: Floats) -> float:
    """Return the weighted sum of ``y**2 E(-2) - 2 y E(-1) + 1``, and overwrite q.

    Gamma's c is the weighted y E(-1), and E(-2) is ``E(-1)**2 exp(-q)``.
    """
    exp_minus_q = q
    for i in range(len(q)):
        exp_minus_q[i] = -q[i]
    exponentiate(exp_minus_q)
    dispersion = 0.0
    for i in range(len(q)):
        ratio = c[i] / weights[i] if weights[i] > 0.0 else 0.0
        dispersion += weights[i] * (ratio * ratio * exp_minus_q[i] - 2.0 * ratio + 1.0)
    return dispersion


@kernel_for(LogLinkData)
def _log_link(data: LogLinkData, has_intercept: bool, rows: RowValues) -> RowTotals:
    """Write r = y E(j) - E(k) and c = k E(k) - j y E(j), with j = 1 - power and k = 2 - power.

    E(k) is ``exp(k eta - k**2 q / 2)``. The intercept is solved on the way. Because eta carries
    the last intercept, the exponents stay near the log of the response.
    """
    y, weights, power, deviance_constant = data
    eta, q, r, c = rows
    j = 1.0 - power
    k = 2.0 - power

    # The weighted y E(j) and E(k), which borrow the room of r and c.
    observed = r
    expected = c
    for i in range(len(y)):
        # A held-out row has no weight, and must not turn 0 * inf into NaN.
        in_use = 1.0 if weights[i] > 0.0 else 0.0
        observed[i] = in_use * j * (eta[i] - 0.5 * j * q[i])
        expected[i] = in_use * k * (eta[i] - 0.5 * k * q[i]) if power != _GAMMA else 1.0
    exponentiate(observed)
    if power != _GAMMA:
        exponentiate(expected)
    total_observed = 0.0
    total_expected = 0.0
    for i in range(len(y)):
        observed[i] *= weights[i] * y[i]
        expected[i] *= weights[i]
        total_observed += observed[i]
        total_expected += expected[i]

    # Adding `shift` to eta multiplies E(k) by exp(k * shift), and makes the two totals equal.
    shift = np.log(total_observed / total_expected) if has_intercept else 0.0
    observed_factor = np.exp(j * shift)
    expected_factor = np.exp(k * shift)
    # The loss is E(k) / k - y E(j) / j. Where k is 0, eta takes the place of E(0) / 0.
    linear_term = 0.0
    for i in range(len(y)):
        eta[i] += shift
        row_observed = observed_factor * observed[i]
        row_expected = expected_factor * expected[i]
        linear_term += row_expected * eta[i]
        r[i] = row_observed - row_expected
        c[i] = k * row_expected - j * row_observed

    observed_term = observed_factor * total_observed / j
    expected_term = linear_term if power == _GAMMA else expected_factor * total_expected / k
    deviance = 2.0 * (expected_term - observed_term) + deviance_constant
    dispersion = _gamma_dispersion(weights, c, q) if power == _GAMMA else deviance
    return RowTotals(intercept_shift=shift, deviance=deviance, dispersion=dispersion)
