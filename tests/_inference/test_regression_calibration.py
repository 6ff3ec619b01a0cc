"""Regression calibration, against a prediction made apart from the package."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, assert_same, model, simulate

import meboost_sm as meboost
from meboost_sm.exceptions import ErrorStatementWarning, NoRootError

METHOD = {"method": "regression_calibration"}


@pytest.mark.parametrize("family", FAMILIES)
def test_it_is_the_glm_on_the_best_linear_predictions(family):
    data = simulate(family).assign(sd=np.linspace(0.2, 0.8, 200))
    w = data[["a", "b", "c"]].to_numpy()
    delta = np.array([np.diag([sd**2, 0.2, 0]) for sd in data.sd])
    true, gaps = np.cov(w.T, ddof=0) - delta.mean(axis=0), (w - w.mean(axis=0))[..., None]
    predicted = data.copy()
    predicted[["a", "b", "c"]] = (
        w.mean(axis=0) + (true @ np.linalg.solve(true + delta, gaps))[..., 0]
    )
    glm = smf.glm("y ~ a + b + c", predicted, family=FAMILIES[family]).fit(tol=1e-13)
    m = model(data, "y ~ a + b + c", family, error_sd={"a": "sd"}, delta={"b": 0.2})
    assert_same(m.fit_corrected(**METHOD), glm, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"reliability": {"a": 0.7}, "groups": "site"}])
def test_for_least_squares_it_is_the_corrected_score(data, options):
    m = model(data.assign(site=np.arange(200) % 40), "y ~ a + b + c", **options)
    ours, score = m.fit_corrected(**METHOD), m.fit_corrected()
    assert_same(ours, score)
    assert_same(ours.bse, score.bse, rtol=1e-6)
    assert "regression calibration" in str(ours.summary())
    assert (ours.method, score.method) == ("regression_calibration", "corrected_score")


def test_a_rows_influence_is_the_derivative_by_its_weight():
    data = simulate("binomial", n=80)
    data["again"] = (data.a + np.random.default_rng(0).normal(0, 0.7, 80)).where(data.index < 40)
    options = {"replicates": {"a": ["a", "again"]}, "reliability": {"b": 0.8}}

    def fit(weights):
        return model(data, "y ~ a + b + c", "binomial", weights=weights, **options).fit_corrected(
            **METHOD
        )

    base = fit(None)
    moves = np.array([(fit(1 + 1e-5 * row).params - base.params) / 1e-5 for row in np.eye(80)])
    np.testing.assert_allclose(base.cov_params(), moves.T @ moves, rtol=1e-3, atol=1e-6)


def test_it_is_offered_where_there_is_no_root():
    m = model(simulate("wald", n=80), family="wald", delta={"a": 0.9})
    with pytest.raises(NoRootError, match="method='regression_calibration'.*error of 'a'"):
        m.fit_corrected()
    with pytest.warns(ErrorStatementWarning, match="too little true variance"):
        results = m.fit_corrected(**METHOD)
    assert results.params["a"] > results.naive_params["a"]


def test_refit_and_split_take_it(data):
    m = model(data)
    assert_same(m.fit(cv=3).refit(**METHOD), m.fit(cv=3).refit())
    assert m.fit_split(cv=3, **METHOD).method == "regression_calibration"


def test_what_it_cannot_do_is_refused(data):
    for m in (model(data, "y ~ a * c"), model(data, delta={"a": 0.1}, error="multiplicative")):
        with pytest.raises(ValueError, match="not supported with.*corrected_score"):
            m.fit_corrected(**METHOD)
    with pytest.warns(ErrorStatementWarning):
        m = model(data, delta={"a": data.a.var()})
    with pytest.raises(NoRootError, match="'a' leaves it no true variance"):
        m.fit_corrected(**METHOD)
    with pytest.raises(ValueError, match="method must be one of"):
        m.fit_corrected(method="simex")


def test_skew_that_biases_a_rare_outcomes_estimate_is_warned_of():
    rng = np.random.default_rng(0)
    true = np.exp(rng.normal(0, 0.7, 30_000))
    time = rng.exponential(250 * np.exp(-0.3 * true))
    data = {"x": true + rng.normal(0, 0.8, len(true)), "time": np.minimum(time, 10)}
    options = {"family": "cox", "status": time < 10, "error_sd": {"x": 0.8}}
    cohort = meboost.from_formula("time ~ x", data, **options)
    with pytest.warns(ErrorStatementWarning, match="'x' is skewed"):
        fit = cohort.fit_corrected(**METHOD)
    assert fit.conf_int().loc["x", 0] > 0.3


def test_skew_is_warned_of_where_no_root_can_judge_it():
    rng = np.random.default_rng(0)
    true = rng.lognormal(0, 0.7, 3000)
    # The error grows with the value, so its mean variance is too large for the low end.
    data = {"x": true * (1 + rng.normal(0, 0.4, 3000)), "y": rng.poisson(5 * np.exp(-true))}
    counts = meboost.from_formula("y ~ x", data, family="poisson", delta=0.16 * np.mean(true**2))
    with pytest.raises(NoRootError):
        counts.fit_corrected()
    with pytest.warns(ErrorStatementWarning) as caught:
        counts.fit_corrected(**METHOD)
    assert any("no root to compare it with" in str(warning.message) for warning in caught)
