"""The exposure model and the averaged mean, against Bayes' rule and known truth."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import respond
from scipy import stats
from scipy.special import softmax

import meboost_sm as meboost
from meboost_sm.exceptions import ErrorStatementWarning, EstimationError


def deconvolved_x(data, error_sd):
    """Return the expected true values of x, given its measurements and the other columns."""
    model = meboost.from_formula("y ~ . + I(x**2)", data, error_sd={"x": error_sd})
    return model.exog[:, model.exog_names.index("x")]


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


# The distribution of the true values


def evenly_sampled(distribution, error_sd, n=1000):
    """Return true values and their measurements, spread so evenly that chance plays no part."""
    true = distribution.ppf((np.arange(n) + 0.5) / n)
    errors = stats.norm.ppf((np.arange(n) * (np.sqrt(5) - 1) / 2 + 0.3) % 1)
    return true, true + error_sd * errors


def expected_x(measured, error_sd):
    return deconvolved_x(pd.DataFrame({"x": measured, "y": np.arange(len(measured)) % 2}), error_sd)


def by_bayes_rule(true, measured, error_sd):
    """Return the expectations of one who knows the set of true values."""
    return softmax(-(((measured[:, None] - true) / error_sd) ** 2) / 2, axis=1) @ true


@pytest.mark.parametrize(
    "distribution",
    [stats.lognorm(0.8), stats.expon(), stats.uniform(0, 4), stats.gumbel_l(), stats.t(4)],
    ids=["lognormal", "exponential", "uniform", "skewed to the left", "two long tails"],
)
def test_the_density_follows_what_a_linear_prediction_misses(distribution):
    true, measured = evenly_sampled(distribution, 0.6)
    ideal = by_bayes_rule(true, measured, 0.6)
    linear = np.polyval(np.polyfit(measured, ideal, 1), measured)
    assert np.abs(expected_x(measured, 0.6) - ideal).mean() < np.abs(linear - ideal).mean() / 4


@pytest.mark.filterwarnings("ignore:'x' has a very long tail")
def test_a_long_tail_does_not_bend_a_line_in_the_bulk():
    """That takes many nodes, and a transform that is chosen by the bulk."""
    true, measured = evenly_sampled(stats.lognorm(1.2), 0.5, n=3000)
    noise = np.resize([1, -1], 3000)
    data = pd.DataFrame({"x": measured, "y": by_bayes_rule(true, measured, 0.5) + noise})
    res = meboost.from_formula("y ~ rcs(x, 4)", data, error_sd={"x": 0.5}).fit_corrected()
    assert res.test_linearity("x").statistic < 1  # chance alone adds 2
    assert res.naive.test_linearity("x").statistic > 20


@pytest.mark.filterwarnings("ignore:'x' has a very long tail")
@pytest.mark.parametrize(
    ("distribution", "outlier"),
    [(stats.norm(), 25), (stats.lognorm(0.8), -15)],
    ids=["high", "low"],
)
def test_an_outlier_stays_where_it_is_and_hardly_moves_the_others(distribution, outlier):
    _, measured = evenly_sampled(distribution, 0.6)
    *others, own = expected_x(np.append(measured, outlier), 0.6)
    assert abs(own - outlier) < 0.6
    assert np.abs(others - expected_x(measured, 0.6)).mean() < 0.6 / 10


def test_the_penalty_steadies_the_density_of_small_studies(monkeypatch):
    studies = np.random.default_rng(0).normal(0, np.sqrt(2), (8, 150))

    def error():
        return root_mean_square([expected_x(measured, 1.0) - measured / 2 for measured in studies])

    with_penalty = error()
    monkeypatch.setattr("meboost_sm._deconvolution.grid._RIDGE_OF_SHAPE", 0.1)
    assert with_penalty < error()


@pytest.mark.parametrize("reliability", [0.95, 0.99])
def test_a_score_of_five_values_with_little_error_is_close_to_the_naive_fit(reliability):
    true, measured = evenly_sampled(stats.norm(), 0.35)
    data = pd.DataFrame({"score": np.clip(np.round(3 + 1.1 * measured), 1, 5)})
    data["y"] = 0.5 * true + np.resize([1, -1], 1000)
    for term in ("score + I(score**2)", "rcs(score, 4)"):
        model = meboost.from_formula(f"y ~ {term}", data, reliability={"score": reliability})
        curve = model.fit_corrected().curve("score", at=[2, 4], reference=3)
        np.testing.assert_allclose(curve.coef, curve.naive, rtol=0.15)


def test_a_covariate_can_change_the_spread_of_the_true_values():
    rng = np.random.default_rng(0)
    group = np.arange(1000) % 2
    true_sd = np.where(group, 2, 0.5)
    true = rng.normal(0, true_sd)
    data = pd.DataFrame({"x": true + rng.standard_normal(1000), "group": group, "y": true})
    reliability = true_sd**2 / (true_sd**2 + 1)
    pooled = 1 - 1 / data.x.var()
    error = root_mean_square(deconvolved_x(data, 1.0) - reliability * data.x)
    assert error < root_mean_square((pooled - reliability) * data.x) / 2


def test_a_large_error_still_gets_nodes_enough_for_a_threshold():
    """The measurements are evenly spread normal scores, so normal theory is all but exact."""
    measured = stats.norm.ppf((np.arange(400) + 0.5) / 400, scale=np.sqrt(10))
    data = pd.DataFrame({"x": measured, "y": np.arange(400) % 2})
    model = meboost.from_formula("y ~ I(x > 0.7)", data, error_sd={"x": 3.0})
    reliability = 1 - 9 / measured.var()
    above = stats.norm.sf(0.7, reliability * measured, 3 * np.sqrt(reliability))
    assert root_mean_square(model.exog[:, 1] - above) < 0.02


def test_a_site_where_nobody_is_exposed_leaves_the_exposure_model_finite():
    rng = np.random.default_rng(1)
    abstains = np.arange(400) < 80
    exposed = ~abstains & (rng.random(400) < 0.5)
    reported = ~abstains & (exposed ^ (rng.random(400) < 0.1))
    data = pd.DataFrame({"reported": 1 * reported, "abstains": 1 * abstains})
    data["y"] = exposed + rng.normal(0, 0.3, 400)
    table = pd.DataFrame([[0.9, 0.1], [0.1, 0.9]])
    model = meboost.from_formula("y ~ .", data, misclassification={"reported": table})
    np.testing.assert_allclose(model.fit_corrected().params, [0, 1, 0], atol=0.12)


def test_two_variables_may_share_all_their_error():
    rng = np.random.default_rng(0)
    true = rng.standard_normal((400, 2))
    data = pd.DataFrame(true + rng.normal(0, 0.5, (400, 1)), columns=["x", "v"])
    data["y"] = true.prod(axis=1) + rng.normal(0, 0.3, 400)
    delta = pd.DataFrame(0.25, ["x", "v"], ["x", "v"])
    fit = meboost.from_formula("y ~ x * v", data, delta=delta).fit_corrected()
    np.testing.assert_allclose(fit.params, [0, 0, 0, 1], atol=0.15)


# The covariates of the exposure model


def confounded(n_rows, loadings):
    """Return a study in which only x has an effect, and the ideal deconvolution of x."""
    rng = np.random.default_rng(0)
    covariates = rng.standard_normal((n_rows, len(loadings)))
    true = covariates @ loadings + rng.standard_normal(n_rows)
    data = pd.DataFrame(covariates).add_prefix("z")
    data["x"] = true + rng.standard_normal(n_rows)
    data["y"] = true + rng.normal(0, 0.1, n_rows)
    return data, (covariates @ loadings + data.x) / 2


def test_weak_confounders_are_all_adjusted_for_while_they_are_few():
    """The effect is linear, so the corrected score, which needs no exposure model, should agree."""
    data, _ = confounded(3000, np.full(10, 0.04))
    curved = meboost.from_formula("y ~ . + I(x**2)", data, error_sd={"x": 1.0}).fit_corrected()
    linear = meboost.from_formula("y ~ .", data, error_sd={"x": 1.0}).fit_corrected()
    differences = (curved.params - linear.params) / linear.bse
    assert differences.filter(like="z").abs().max() < 0.6


@pytest.mark.parametrize(("n_rows", "n_covariates"), [(1300, 60), (100, 28)])
def test_of_too_many_covariates_only_those_that_predict_are_used(n_rows, n_covariates):
    data, _ = confounded(n_rows, np.eye(n_covariates)[0])
    model = meboost.from_formula("y ~ . + I(x**2)", data, error_sd={"x": 1.0})
    used = model._design.deconvolution.exposures[0].exact_predictors
    assert (used == data.z0.to_numpy()).all(axis=1).any()
    assert len(used) < n_covariates / 4


def test_a_repeated_covariate_changes_no_deconvolution():
    """Once a balanced dummy is chosen, it leaves its twin a variance of exactly zero."""
    data, _ = confounded(256, np.zeros(20))
    data["treated"] = np.arange(256) % 2
    data["x"] += 2 * data.treated
    with_twin = data.assign(control=1 - data.treated)
    np.testing.assert_allclose(deconvolved_x(with_twin, 1.0), deconvolved_x(data, 1.0), atol=1e-6)


# The averaged mean


@pytest.mark.filterwarnings("ignore:The corrected log hazard ratios")
@pytest.mark.parametrize("censored", ["nobody", "one stratum"])
def test_the_hazard_is_averaged_in_strata_where_all_or_none_have_the_event(censored):
    rng = np.random.default_rng(0)
    true = rng.standard_normal(1000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.7, 1000), "site": np.arange(1000) % 2})
    data["time"] = rng.exponential(np.exp(-2.0 * (true > 0)))
    data["died"] = 1 if censored == "nobody" else data.site
    options = {"family": "cox", "status": "died", "strata": "site", "error_sd": {"x": 0.7}}
    fit = meboost.from_formula("time ~ I(x > 0)", data, **options).fit_corrected()
    assert abs(fit.params.item() - 2) < abs(fit.naive_params.item() - 2) / 2


def test_a_probability_that_rounds_to_one_does_not_stop_the_averaging():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(1000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.7, 1000), "z": rng.standard_normal(1000)})
    data.loc[0, "z"] = 60
    data["y"] = respond("binomial", true**2 - 1 + data.z.to_numpy(), rng)
    model = meboost.from_formula("y ~ I(x**2) + z", data, family="binomial", error_sd={"x": 0.7})
    fit = model.fit_corrected()
    assert (abs(fit.params - [-1, 1, 1]) < 2 * fit.bse).all()


def test_the_mean_is_averaged_where_all_the_columns_would_separate_the_outcome():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(150)
    data = pd.DataFrame(rng.standard_normal((150, 100))).add_prefix("z")
    data["x"] = true + rng.normal(0, 0.7, 150)
    data["y"] = respond("binomial", 2.0 * (true > 0) - 1, rng)
    options = {"family": "binomial", "error_sd": {"x": 0.7}}
    model = meboost.from_formula("y ~ . - x + I(x > 0)", data, **options)
    term = "I(x > 0)[T.True]"
    lower, upper = model.fit_debiased(terms=term, cv=3, tau=1.0, n_jobs=1).conf_int().loc[term]
    assert 0 < lower < 2 < upper


def test_a_calendar_year_does_not_stop_the_averaging():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(4000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.8, 4000), "since": rng.integers(0, 5, 4000)})
    data["y"] = respond("binomial", 1.5 * true + 0.1 * data.since.to_numpy() - 1, rng)
    options = {"family": "binomial", "error_sd": {"x": 0.8}}
    fits = [
        meboost.from_formula(f"y ~ rcs(x, 3) + I(since + {start})", data, **options).fit_corrected()
        for start in (0, 2015)
    ]
    first, second = (fit.curve("x", at=[1], reference=-1).iloc[0] for fit in fits)
    np.testing.assert_allclose(first, second, rtol=1e-6)
    assert second.lower < 3 < second.upper


def test_a_working_fit_that_fails_is_never_passed_over(monkeypatch):
    monkeypatch.setattr("meboost_sm._score.roots.naive_root", lambda *arguments: None)
    data = pd.DataFrame({"x": evenly_sampled(stats.norm(), 0.5, 200)[1], "y": [0, 1] * 100})
    options = {"family": "binomial", "error_sd": {"x": 0.5}}
    with pytest.warns(ErrorStatementWarning, match="could not be averaged"):
        meboost.from_formula("y ~ rcs(x, 3)", data, **options)
    with pytest.raises(EstimationError, match="read from a curve, which could not be fitted"):
        meboost.from_formula("y ~ quantile_groups(x, 3)", data, error_sd={"x": 0.5})


@pytest.mark.parametrize("family", ["cox", "binomial", "poisson"])
@pytest.mark.parametrize(
    "term", ["rcs(x, 3)", "x + I(x**3)", "np.exp(2 * x)", "quantile_groups(x, 4)"]
)
def test_few_events_and_extreme_nodes_give_no_warning_of_numpys(term, family):
    _, measured = evenly_sampled(stats.lognorm(0.7), 0.6, 200)
    data = pd.DataFrame({"x": measured, "event": 0, "time": 1.0 + np.arange(200)[::-1]})
    data.loc[[120, 197, 199], "event"] = 1
    response, options = ("time", {"status": "event"}) if family == "cox" else ("event", {})
    with warnings.catch_warnings(), suppress(EstimationError):
        warnings.simplefilter("ignore", UserWarning)
        model = meboost.from_formula(
            f"{response} ~ {term}", data, family=family, error_sd={"x": 0.6}, **options
        )
        res = model.fit_corrected()
        assert res.summary_frame().notna().all(axis=None)
        assert res.curve("x", exp=True).notna().all(axis=None)
