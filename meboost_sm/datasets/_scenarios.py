"""The ten simulation scenarios of Brown, Weaver and Wolfson."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from .._support import Floats, Seed, checks, limits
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
_BLOCK, _CORRELATION, _VARIANCE, NOISE_SD = 10, 0.3, 0.75, 1.5
_CORRELATED = (3, 4, 8)


def _block_normals(rng: np.random.Generator, n: int, p: int, correlation: float) -> Floats:
    values = rng.standard_normal((n, p // _BLOCK, _BLOCK))
    if correlation:
        values *= np.sqrt(1 - correlation)
        values += np.sqrt(correlation) * rng.standard_normal((n, p // _BLOCK, 1))
    return values.reshape(n, p)


def _errors(rng: np.random.Generator, scenario: int, n: int, variances: Floats) -> Floats:
    p = len(variances)
    if scenario == 9:
        errors = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, p))
    elif scenario == 10:
        errors = rng.standard_exponential((n, p)) - 1
    else:
        errors = _block_normals(rng, n, p, _CORRELATION * (scenario in _CORRELATED))
    errors *= np.sqrt(variances)
    return errors


def block_correlation(p: int) -> Floats:
    """Return the correlation of the true covariates, and of correlated errors."""
    limits.check_square(p, "a scenario's correlation matrix")
    block = np.arange(p) // _BLOCK
    return _CORRELATION * (block[:, None] == block) + (1 - _CORRELATION) * np.eye(p)


def _error_variances(scenario: int, p: int) -> Floats:
    place = np.arange(p)
    if scenario in (2, 4):
        return 0.3375 + 0.075 * (place % _BLOCK + 1)
    return _VARIANCE * (place % 2 if scenario == 5 else np.ones(p))


def error_covariance(scenario: int, p: int) -> Floats:
    """Return the true covariance of the error, whatever the scenario states."""
    sd = np.sqrt(_error_variances(scenario, p))
    return np.outer(sd, sd) * (block_correlation(p) if scenario in _CORRELATED else np.eye(p))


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
    if checks.whole(scenario, "scenario", 1) not in SCENARIOS:
        raise ValueError(f"scenario must be a number from 1 to 10; got {scenario}.")
    n, p = checks.whole(n, "n", 1), checks.whole(p, "p", _BLOCK)
    if p % _BLOCK:
        raise ValueError(f"p must be a multiple of {_BLOCK}; got {p}.")
    limits.check_design(n, p)
    rng, place = checks.generator(seed), np.arange(p)
    names = [f"x{j + 1}" for j in place]

    variances = _error_variances(scenario, p)
    delta: pd.Series | pd.DataFrame = pd.Series(variances * {6: 2, 7: 0.5}.get(scenario, 1), names)
    if scenario in (3, 4):
        delta = pd.DataFrame(error_covariance(scenario, p), names, names)

    true = _block_normals(rng, n, p, _CORRELATION)
    y = true[:, :_BLOCK].sum(axis=1) + NOISE_SD * rng.standard_normal(n)
    measured = true + _errors(rng, scenario, n, variances)
    data, true_data = (
        pd.DataFrame(np.column_stack([y, x]), columns=["y", *names]) for x in (measured, true)
    )
    params = pd.Series(np.append(0.0, place < _BLOCK), ["Intercept", *names])
    description = f"simulated scenario {scenario}, {SCENARIOS[scenario]}"
    return SimulatedData(data, delta, params, true_data, description)
