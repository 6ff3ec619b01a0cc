"""Simulated data, and the method's formulas written out apart from the package."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import meboost_sm as meboost

DATA = Path(__file__).parent / "data"
COHORT = pd.read_csv(DATA / "cohort.csv")
FAMILIES = {
    "gaussian": families.Gaussian(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(links.Log()),
    "wald": families.InverseGaussian(links.Log()),
    "wald_inverse": families.InverseGaussian(links.InversePower()),
    "binomial": families.Binomial(),
}
TRUTH = pd.Series({"a": 0.6, "b": -0.4, "c": 0.3, "d": 0.0, "e": 0.0})
DELTA = {"a": 0.3, "b": 0.2}


def from_r(case):
    """What R gave on COHORT."""
    return pd.read_csv(DATA / "cohort_expected.csv").query("case == @case").reset_index()


def respond(family, eta, rng):
    if family == "gaussian":
        return 1 + eta + 0.7 * rng.standard_normal(len(eta))
    if family == "binomial":
        return (rng.random(len(eta)) < expit(eta)).astype(float)
    if family == "wald_inverse":
        return rng.wald(1 / (5 + eta), 20)
    mean = np.exp(0.5 + eta)
    if family == "poisson":
        return rng.poisson(mean).astype(float)
    return rng.gamma(4, mean / 4) if family == "gamma" else rng.wald(mean, 20)


def simulate(family="gaussian", n=200, seed=0, error=DELTA):
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal(np.zeros(5), 0.2 + 0.8 * np.eye(5), n, method="cholesky")
    data = pd.DataFrame(x, columns=TRUTH.index)
    data.insert(0, "y", respond(family, x @ TRUTH.to_numpy(), rng))
    for name, variance in error.items():
        data[name] += rng.normal(0, np.sqrt(variance), n)
    return data


def model(data, formula="y ~ .", family="gaussian", **options):
    if not options.keys() & {"delta", "reliability", "error_sd", "replicates"}:
        options["delta"] = DELTA
    return meboost.from_formula(formula, data, family=FAMILIES[family], eval_env=1, **options)


def assert_same(first, second, rtol=1e-7):
    first, second = (getattr(x, "params", x) for x in (first, second))
    pd.testing.assert_series_equal(first, second, rtol=rtol, atol=1e-11, check_names=False)


def score_rows(family, beta, y, w, delta, offset=0.0):
    """Each row's corrected score. `delta` is p x p, or n x p x p."""
    d = np.broadcast_to(delta @ beta, w.shape)
    eta, q, y = (w @ beta + offset)[:, None], (d @ beta)[:, None], y[:, None]

    def e(k):
        return np.exp(k * eta - k * k * q / 2)

    if family == "gaussian":
        return w * (y - eta) + d
    if family == "poisson":
        return y * w - (w - d) * e(1)
    if family == "gamma":
        return (w + d) * y * e(-1) - w
    if family == "wald":
        return (w + 2 * d) * y * e(-2) - (w + d) * e(-1)
    if family == "wald_inverse":
        return w - y * (w * eta - d)
    return (w + (y - 0.5) * d) * (y - expit(eta + (y - 0.5) * q))


def full_delta(fitted_model):
    names = fitted_model.exog_names
    return fitted_model.delta.reindex(index=names, columns=names, fill_value=0.0).to_numpy()


def jacobian(function, at, h=1e-6):
    return np.array(
        [(function(at + s) - function(at - s)) / (2 * h) for s in h * np.eye(len(at))]
    ).T
