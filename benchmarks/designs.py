"""Simulated studies with known effects, for judging intervals at small sizes."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from responses import draw_response
from sklearn.datasets import load_breast_cancer, load_diabetes
from statsmodels.genmod import families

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
    eta, options = true @ truth.to_numpy(), {"family": family}
    if family == "wald, inverse link":
        data["y"] = rng.wald(1 / (5 + eta), 4)
        options["family"] = families.InverseGaussian(families.links.InversePower())
    else:
        data["y"] = draw_response(family, 0.5 + eta, rng)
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
}
