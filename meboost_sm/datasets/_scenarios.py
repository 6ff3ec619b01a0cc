"""The ten simulation scenarios of Brown, Weaver and Wolfson."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from .._utilities import Floats, Seed, limits, require
from ._simulated import SimulatedData

SCENARIOS = MappingProxyType(
    {
        1: "independent error",
        2: "varying error variance",
        3: "correlated error",
        4: "varying and correlated error",
        5: "half the covariates exact",
        6: "error variance overstated",
        7: "error variance understated",
        8: "error correlation ignored",
        9: "uniform error",
        10: "skewed error",
    }
)
NOISE_SD = 1.5
# The covariates come in blocks of this size, and only those of the first block have an effect.
_BLOCK = 10
_CORRELATION = 0.3  # within a block
_ERROR_VARIANCE = 0.75

# The scenarios that differ from the first, by how they differ.
_VARYING_VARIANCE = (2, 4)
_CORRELATED_ERROR = (3, 4, 8)
_CORRELATION_STATED = (3, 4)
_HALF_EXACT = 5
_STATED_OVER_TRUE_VARIANCE = {6: 2.0, 7: 0.5}
_UNIFORM_ERROR = 9
_SKEWED_ERROR = 10


def _block_normals(rng: np.random.Generator, n: int, p: int, correlation: float) -> Floats:
    """Draw n x p standard normals, with equal correlations within each block."""
    values = rng.standard_normal((n, p // _BLOCK, _BLOCK))
    if correlation:
        values *= np.sqrt(1 - correlation)
        values += np.sqrt(correlation) * rng.standard_normal((n, p // _BLOCK, 1))
    return values.reshape(n, p)


def _errors(rng: np.random.Generator, scenario: int, n: int, variances: Floats) -> Floats:
    """Draw rows x covariates of errors with mean 0 and the given variances."""
    p = len(variances)
    if scenario == _UNIFORM_ERROR:
        errors = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, p))
    elif scenario == _SKEWED_ERROR:
        errors = rng.standard_exponential((n, p)) - 1
    else:
        correlation = _CORRELATION if scenario in _CORRELATED_ERROR else 0.0
        errors = _block_normals(rng, n, p, correlation)
    errors *= np.sqrt(variances)
    return errors


def block_correlation(p: int) -> Floats:
    """Return the correlation of the true covariates, and of correlated errors."""
    limits.check_square(p, "a scenario's correlation matrix")
    block = np.arange(p) // _BLOCK
    return _CORRELATION * (block[:, None] == block) + (1 - _CORRELATION) * np.eye(p)


def _error_variances(scenario: int, p: int) -> Floats:
    place = np.arange(p)
    if scenario in _VARYING_VARIANCE:
        return 0.3375 + 0.075 * (place % _BLOCK + 1)  # rising within a block, with mean 0.75
    if scenario == _HALF_EXACT:
        return _ERROR_VARIANCE * (place % 2)
    return np.full(p, _ERROR_VARIANCE)


def error_covariance(scenario: int, p: int) -> Floats:
    """Return the true covariance of the error, whatever the scenario states."""
    sd = np.sqrt(_error_variances(scenario, p))
    correlation = block_correlation(p) if scenario in _CORRELATED_ERROR else np.eye(p)
    return np.outer(sd, sd) * correlation


def simulate_scenario(
    scenario: int = 1, *, n: int = 80, p: int = 100, seed: Seed = 0
) -> SimulatedData:
    """Simulate one data set from a scenario of the MEBoost paper.

    The true covariates are standard normal, with correlation 0.3 within blocks of ten. The
    response ``y`` is the sum of the first ten, plus normal noise of SD 1.5. The error has
    variance 0.75 unless the scenario says otherwise.

    Parameters
    ----------
    scenario : int, default 1
        A key of `SCENARIOS`, numbered as in the paper's text. In 6, 7 and 8 the stated
        ``delta`` is wrong on purpose.
    n : int, default 80
        The number of rows.
    p : int, default 100
        The number of covariates, a multiple of 10.
    seed : int, numpy.random.Generator or None, default 0
        Draws the data.

    Returns
    -------
    SimulatedData
    """
    if require.whole(scenario, "scenario", 1) not in SCENARIOS:
        raise ValueError(f"scenario must be a number from 1 to 10; got {scenario}.")
    n = require.whole(n, "n", 1)
    p = require.whole(p, "p", _BLOCK)
    if p % _BLOCK:
        raise ValueError(f"p must be a multiple of {_BLOCK}; got {p}.")
    limits.check_design(n, p)
    rng = require.generator(seed)
    names = [f"x{j + 1}" for j in range(p)]

    variances = _error_variances(scenario, p)
    delta: pd.Series | pd.DataFrame
    if scenario in _CORRELATION_STATED:
        delta = pd.DataFrame(error_covariance(scenario, p), names, names)
    else:
        delta = pd.Series(variances * _STATED_OVER_TRUE_VARIANCE.get(scenario, 1.0), names)

    true = _block_normals(rng, n, p, _CORRELATION)
    y = true[:, :_BLOCK].sum(axis=1) + NOISE_SD * rng.standard_normal(n)
    measured = true + _errors(rng, scenario, n, variances)
    data = pd.DataFrame(np.column_stack([y, measured]), columns=["y", *names])
    true_data = pd.DataFrame(np.column_stack([y, true]), columns=["y", *names])
    params = pd.Series(np.append(0.0, np.arange(p) < _BLOCK), ["Intercept", *names])
    description = f"simulated scenario {scenario}, {SCENARIOS[scenario]}"
    return SimulatedData(data, delta, params, true_data, description)
