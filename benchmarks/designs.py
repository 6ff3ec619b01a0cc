"""Simulated studies with known effects, for judging intervals at small sizes."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from responses import add_response
from scipy.special import expit, ndtr
from sklearn.datasets import load_breast_cancer, load_diabetes

import meboost_sm as meboost


@dataclass
class Study:
    """A model of simulated data, and the true slopes."""

    model: meboost.MEBoost
    truth: pd.Series


def lagged(rng, n, p, correlation):
    """Return standard normal columns whose correlation falls geometrically with distance."""
    x = rng.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = correlation * x[:, j - 1] + np.sqrt(1 - correlation**2) * x[:, j]
    return x


def observe(rng, true, effects, prone, reliability, family="gaussian"):
    """Return a study in which the `prone` columns of `true`, of variance 1, carry error."""
    names = [f"x{j}" for j in range(true.shape[1])]
    truth = pd.Series(0.0, names)
    truth.iloc[list(effects)] = list(effects.values())
    data, variance = pd.DataFrame(true.copy(), columns=names), 1 / reliability - 1
    data.iloc[:, prone] += rng.normal(0, np.sqrt(variance), (len(true), len(prone)))
    options = add_response(data, family, 0.5 + true @ truth.to_numpy(), rng)
    delta = {names[j]: variance for j in prone} or 0
    return Study(meboost.from_formula("y ~ .", data, delta=delta, **options), truth)


def box_lunch(rng):
    study = meboost.datasets.simulate_box_lunch(seed=rng)
    model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
    return Study(model, study.params.drop("Intercept"))


def scenario_one(rng):
    study = meboost.datasets.simulate_scenario(1, seed=rng)
    model = meboost.from_formula("y ~ .", study.data, delta=study.delta)
    return Study(model, study.params.drop("Intercept"))


def wide(rng):
    effects = {0: 0.5, 1: 0.4, 50: -0.5, 121: 0.4, 300: -0.4}
    return observe(rng, lagged(rng, 200, 500, 0.4), effects, list(range(0, 500, 5)), 0.7)


def correlated(reliability, rng):
    effects = {10: 0.5, 11: 0.4, 12: 0.4, 40: -0.5, 41: -0.4}
    prone = list(range(0, 100, 2)) if reliability < 1 else []
    return observe(rng, lagged(rng, 250, 100, 0.6), effects, prone, reliability)


def weak(rng):
    effects = {j: 0.15 * (-1) ** (j // 5) for j in range(0, 100, 5)}
    return observe(rng, lagged(rng, 300, 100, 0.3), effects, list(range(0, 100, 4)), 0.7)


def no_effects(rng):
    return observe(rng, lagged(rng, 200, 100, 0.4), {}, list(range(0, 100, 4)), 0.6)


def of_family(family, rng, n=300):
    size = {"binomial": 2.0, "wald, inverse link": 1.2, "gaussian": 1.2}.get(family, 1.0)
    effects = {0: 0.35, 13: -0.3, 28: -0.3, 55: 0.3, 56: 0.25}
    effects = {j: size * effect for j, effect in effects.items()}
    return observe(rng, lagged(rng, n, 100, 0.3), effects, list(range(0, 100, 4)), 0.7, family)


def replicated(rng):
    """Five covariates are measured twice in half of the people."""
    true, truth = lagged(rng, 200, 300, 0.5), pd.Series(0.0, [f"x{j}" for j in range(300)])
    truth[["x0", "x30", "x77", "x200"]] = 0.35, -0.3, 0.3, -0.25
    data, replicates = pd.DataFrame(true, columns=truth.index).copy(), {}
    for name in truth.index[:150:30]:
        first, second = data[name].to_numpy() + rng.normal(0, 0.7, (2, 200))
        data[name], data[f"{name}b"] = first, pd.Series(second[:100])
        replicates[name] = [name, f"{name}b"]
    options = add_response(data, "poisson", 0.5 + true @ truth.to_numpy(), rng)
    return Study(meboost.from_formula("y ~ .", data, replicates=replicates, **options), truth)


def clustered(rng):
    """Covariates and responses are both correlated within clusters."""
    site, truth = np.arange(600) // 10, pd.Series(0.0, [f"x{j}" for j in range(60)])
    truth[["x0", "x7", "x22", "x41"]] = 0.6, -0.5, 0.5, 0.4
    true = 0.8 * lagged(rng, 600, 60, 0.3) + 0.6 * lagged(rng, 60, 60, 0.3)[site]
    # A normal copula keeps each row's chance of the event logistic.
    luck = ndtr(0.8 * rng.standard_normal(600) + 0.6 * rng.standard_normal(60)[site])
    data = pd.DataFrame(true, columns=truth.index).assign(y=luck < expit(true @ truth - 0.7))
    data[["x0", "x10", "x22"]] += rng.normal(0, 0.6, (600, 3))
    options = {"family": "binomial", "groups": site, "weights": rng.uniform(0.5, 2, 600)}
    sds = dict.fromkeys(["x0", "x10", "x22"], 0.6)
    return Study(meboost.from_formula("y ~ .", data, error_sd=sds, **options), truth)


def validated(rng):
    """A report with slope 0.5 and a bias in x1, whose truth is known for half of the people."""
    true, truth = lagged(rng, 200, 300, 0.3), pd.Series(0.0, [f"x{j}" for j in range(300)])
    truth[["x0", "x1", "x150"]] = 0.6, 0.3, -0.4
    data = pd.DataFrame(true, columns=truth.index).assign(marker=pd.Series(true[:100, 0]))
    data["x0"] = 1 + 0.5 * true[:, 0] - 0.2 * true[:, 1] + rng.normal(0, 0.45, 200)
    add_response(data, "gaussian", true @ truth.to_numpy(), rng)
    return Study(meboost.from_formula("y ~ .", data, validation={"x0": "marker + x1"}), truth)


def uncentered(rng):
    """The year and its product with a dummy are nearly collinear with other columns."""
    true = lagged(rng, 300, 97, 0.3)
    data = pd.DataFrame(true).add_prefix("x").assign(x0=true[:, 0] + rng.normal(0, 0.6, 300))
    data["year"], data["treated"] = rng.integers(2003, 2010, 300), rng.integers(0, 2, 300)
    trend = 0.25 * (data["year"] - 2006) * data["treated"]
    add_response(data, "gaussian", 0.4 * true[:, 0] - 0.3 * true[:, 40] + trend.to_numpy(), rng)
    model = meboost.from_formula("y ~ . + year:treated", data, delta={"x0": 0.36})
    effects = pd.Series({"x0": 0.4, "x40": -0.3, "treated": -0.25 * 2006, "year:treated": 0.25})
    return Study(model, effects.reindex(model.exog_names[1:], fill_value=0.0))


@cache
def real_columns(name):
    """Return the standardized covariates of a data set that scikit-learn ships."""
    if name == "diabetes":  # Efron et al. (2004): ten measures, with their 45 products
        x = load_diabetes().data
        x = x / x.std(axis=0)
        x = np.column_stack([x, *(x[:, j] * x[:, k] for j in range(10) for k in range(j))])
    else:  # Wolberg, Street and Mangasarian: 30 skewed, collinear measures of cell nuclei
        x = load_breast_cancer().data
    return (x - x.mean(axis=0)) / x.std(axis=0)


def on_real(name, effects, prone, rng):
    true = real_columns(name)
    return observe(rng, true[rng.integers(len(true), size=400)], effects, prone, 0.75)


DESIGNS = {
    "Box Lunch, Poisson, 219 × 99": box_lunch,
    "The paper's scenario 1, 80 × 100": scenario_one,
    "Gaussian, 200 × 500": wide,
    "Correlated true terms, 250 × 100": partial(correlated, 0.7),
    "The same with no error": partial(correlated, 1),
    "Twenty weak effects, 300 × 100": weak,
    "No effects, 200 × 100": no_effects,
    **{
        f"{family.capitalize()}, 300 × 100": partial(of_family, family)
        for family in ("poisson", "gamma", "wald", "wald, inverse link", "binomial")
    },
    "Diabetes covariates, 400 × 55": partial(
        on_real, "diabetes", {2: 0.5, 3: 0.3, 6: -0.3, 20: 0.25}, [2, 3, 9]
    ),
    "Tumor covariates, 400 × 30": partial(
        on_real, "tumor", {1: 0.4, 8: -0.4, 14: 0.3, 27: 0.5}, [1, 8, 11, 18]
    ),
    "Cox, 500 × 100": partial(of_family, "cox", n=500),
    "Poisson with replicates, 200 × 300": replicated,
    "Binomial in 60 weighted clusters, 600 × 60": clustered,
    "Validated report, 200 × 300": validated,
    "Calendar year × treatment, 300 × 100": uncentered,
}
