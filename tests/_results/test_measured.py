"""Predictions from covariates as they are measured."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same, model, simulate
from scipy import integrate, stats
from scipy.special import expit

import meboost_sm as meboost
from meboost_sm._inference.averages import normal
from meboost_sm._score import Binomial, InverseWald, Poisson


@pytest.mark.parametrize("family", [Binomial(), Poisson(), InverseWald()], ids=str)
@pytest.mark.parametrize("center", [0.5, 3.0])
def test_the_average_is_the_integral(family, center):
    sd = 0.03 if family.link_name == "inverse" else 2.0

    def integral(center, variance):
        def weighted(t):
            return family.mean(np.array(center + np.sqrt(variance) * t)) * stats.norm.pdf(t)

        return integrate.quad(weighted, -9, 9)[0]

    found = normal.average(family, np.array([center]), sd**2)
    step = 1e-5
    assert found.mean == pytest.approx(integral(center, sd**2), rel=1e-3)
    by_center = (integral(center + step, sd**2) - integral(center, sd**2)) / step
    by_variance = (integral(center, sd**2 + step) - integral(center, sd**2)) / step
    assert found.by_center == pytest.approx(by_center, rel=1e-2)
    assert found.by_variance == pytest.approx(by_variance, rel=5e-2, abs=1e-3)


def test_extreme_log_odds_stay_finite():
    eta = normal.averaged_predictor(Binomial(), np.array([[-900.0, 900.0]]), 1.0)
    np.testing.assert_allclose(eta, [-899.5, 899.5])


def confounded(n, seed):
    rng = np.random.default_rng(seed)
    true = rng.normal(size=n)
    exposed = 1 * (true + rng.logistic(size=n) > 0)
    risk = expit(0.7 * exposed + 1.2 * true - 2)
    columns = {"exposed": exposed, "x": true + rng.normal(size=n), "y": rng.binomial(1, risk)}
    return pd.DataFrame(columns), pd.Series(risk)


@pytest.mark.parametrize(
    ("terms", "method"), [("x", "fit_corrected"), ("x", "fit"), ("rcs(x, 3)", "fit_corrected")]
)
def test_they_are_right_within_the_levels_of_an_exact_covariate(terms, method):
    data, _ = confounded(20000, seed=1)
    fit = getattr(model(data, f"y ~ exposed + {terms}", "binomial", delta={"x": 1}), method)()
    own = fit.predict(covariates="measured")
    assert_same(fit.predict(data, covariates="measured"), own)
    by_level = data.assign(own=own).groupby("exposed").mean()
    np.testing.assert_allclose(by_level["own"], by_level["y"], rtol=0.03)
    assert_same(expit(fit.predict(covariates="measured", which="linear")), own)

    file = io.BytesIO()
    fit.save(file, remove_data=True)
    new, risk = confounded(50000, seed=2)
    predicted = meboost.load(io.BytesIO(file.getvalue())).predict(new, covariates="measured")
    assert_same(predicted, fit.predict(new, covariates="measured"))
    means = [values.groupby(new["exposed"]).mean() for values in (predicted, risk)]
    np.testing.assert_allclose(*means, rtol=0.06)  # two standard errors of the lower risk


def test_under_a_log_link_they_are_those_of_the_ordinary_fit():
    data, offset = simulate("poisson"), np.linspace(0, 1, 200)
    fit = model(data, family="poisson", offset=offset).fit_corrected()
    exog = sm.add_constant(data.drop(columns="y"))
    glm = sm.GLM(data["y"], exog, sm.families.Poisson(), offset=offset).fit()
    assert_same(fit.predict(data, covariates="measured", offset=offset), glm.fittedvalues, 1e-6)
    with pytest.raises(ValueError, match="fitted with an offset"):
        fit.predict(data)


def test_a_selected_model_averages_the_error_of_collinear_columns():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(3000, 1)) + 0.2 * rng.normal(size=(3000, 12))
    data = pd.DataFrame(true + rng.normal(0, 0.7, true.shape)).add_prefix("x")
    data["y"] = true[:, 0] + rng.normal(0, 0.2, 3000)
    training, test = data[:300], data[300:]
    fit = model(training, delta=0.49).fit_path(tau=1).at(n_selected=1)
    ordinary = model(training, delta=0).fit_corrected()
    errors = [
        np.mean((test["y"] - x.predict(test, covariates="measured")) ** 2) for x in (fit, ordinary)
    ]
    # The one selected column alone would leave three times the error.
    assert errors[0] < 1.2 * errors[1]


def test_a_gap_widens_the_average():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=20000), "z": rng.normal(size=20000)})
    data["y"] = rng.poisson(np.exp(0.7 * data["x"] + 0.3 * data["z"]))
    has_gap = data.index % 4 == 0
    data["x"] = (data["x"] + rng.normal(0, 0.4, 20000)).mask(has_gap)
    fit = model(data, family="poisson", delta={"x": 0.16}, missing="impute").fit_corrected()
    predicted = fit.predict(data, covariates="measured")
    assert_same(predicted, fit.predict(covariates="measured"))
    for rows in (has_gap, ~has_gap):
        assert predicted[rows].mean() == pytest.approx(data["y"][rows].mean(), rel=0.04)


def test_a_cox_model_with_gaps_has_about_the_naive_hazard_ratios():
    data = simulate(n=1000).assign(time=lambda rows: np.exp(-rows["y"]))
    data["c"] = data["c"].mask(data.index % 10 == 0)
    options = {"family": "cox", "status": 1, "delta": {"a": 0.3}, "missing": "impute"}
    fit = meboost.from_formula("time ~ a + c", data, **options).fit_corrected()
    ratios = fit.predict(data, covariates="measured") / fit.naive.predict(data)
    assert np.log(ratios).abs().mean() < 0.02
