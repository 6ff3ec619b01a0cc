"""A simulated study for each constant of deconvolution, which goes wrong without it.

Where a test needs a particular seed, the seed was picked to show the constant at work. A warning
that no test expects is an error.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import respond
from scipy import stats
from scipy.special import softmax

import meboost_sm as meboost


def deconvolved_x(data, error_sd):
    """Return the expected true values of x, given its measurements and the other columns."""
    model = meboost.from_formula("y ~ . + I(x**2)", data, error_sd={"x": error_sd})
    return model.exog[:, model.exog_names.index("x")]


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


# The distribution of the true values


def distance_from_ideal(draw, error_sd, seed):
    """Compare with Bayes' rule, as applied by one who knows the set of true values.

    `draw` takes a generator and returns true values.
    """
    rng = np.random.default_rng(seed)
    true = draw(rng)
    measured = true + rng.normal(0, error_sd, len(true))
    ideal = softmax(-(((measured[:, None] - true) / error_sd) ** 2) / 2, axis=1) @ true
    data = pd.DataFrame({"x": measured, "y": rng.standard_normal(len(true))})
    return root_mean_square(deconvolved_x(data, error_sd) - ideal)


def test_the_density_follows_a_skewed_exposure():
    """That takes both the transform for skewness and the finer splines."""
    assert distance_from_ideal(lambda rng: rng.lognormal(0, 1, 800), 0.7, seed=0) < 0.075


def test_a_long_tail_gets_more_nodes():
    assert distance_from_ideal(lambda rng: rng.lognormal(0, 1.5, 800), 0.7, seed=0) < 0.2


def test_newtons_steps_wait_until_they_are_near_the_maximum():
    """From far off they can end at another maximum, which deconvolves worse."""
    assert distance_from_ideal(lambda rng: rng.lognormal(0, 0.6, 300), 1.0, seed=1) < 0.058


def test_the_density_of_a_small_noisy_study_is_held_steady():
    """That takes both the penalty on its shape and the halving of steps."""
    assert distance_from_ideal(lambda rng: rng.standard_normal(100), 1.0, seed=0) < 0.15


def test_one_outlier_does_not_make_a_normal_exposure_skewed():
    def draw(rng):
        return np.append(rng.standard_normal(1999), 25)

    assert distance_from_ideal(draw, 1.0, seed=1) < 0.085


def test_outliers_far_below_a_skewed_exposure_stay_possible():
    def draw(rng):
        return np.append(rng.lognormal(0, 0.8, 499), -15)

    assert distance_from_ideal(draw, 0.3, seed=2) < 0.049


def test_a_covariate_can_change_the_spread_of_the_true_values():
    rng = np.random.default_rng(0)
    group = np.arange(1000) % 2
    true_sd = np.where(group, 2, 0.5)
    true = rng.normal(0, true_sd)
    data = pd.DataFrame({"x": true + rng.standard_normal(1000), "group": group, "y": true})
    reliability = true_sd**2 / (true_sd**2 + 1)
    assert root_mean_square(deconvolved_x(data, 1.0) - reliability * data.x) < 0.2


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


@pytest.mark.parametrize(("n_rows", "n_covariates", "bound"), [(1300, 60, 0.15), (100, 28, 0.4)])
def test_of_too_many_covariates_only_those_that_predict_are_used(n_rows, n_covariates, bound):
    data, ideal = confounded(n_rows, np.eye(n_covariates)[0])
    assert root_mean_square(deconvolved_x(data, 1.0) - ideal) < bound


def test_a_repeated_covariate_changes_no_deconvolution():
    """Once a balanced dummy is chosen, it leaves its twin a variance of exactly zero."""
    data, _ = confounded(256, np.zeros(20))
    data["treated"] = np.arange(256) % 2
    data["x"] += 2 * data.treated
    with_twin = data.assign(control=1 - data.treated)
    np.testing.assert_allclose(deconvolved_x(with_twin, 1.0), deconvolved_x(data, 1.0), atol=1e-6)


# The averaged mean


@pytest.mark.filterwarnings("ignore:The corrected (contrasts|log hazard ratios)")
@pytest.mark.parametrize("censored", ["nobody", "one stratum"])
def test_the_hazard_is_averaged_in_strata_where_all_or_none_have_the_event(censored):
    rng = np.random.default_rng(0)
    true = rng.standard_normal(1000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.7, 1000), "site": np.arange(1000) % 2})
    data["time"] = rng.exponential(np.exp(-2.0 * (true > 0)))
    data["died"] = 1 if censored == "nobody" else data.site
    options = {"family": "cox", "status": "died", "strata": "site", "error_sd": {"x": 0.7}}
    fit = meboost.from_formula("time ~ I(x > 0)", data, **options).fit_corrected()
    assert fit.params.item() == pytest.approx(2, abs=0.3)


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


# The checks


def with_x(values):
    return pd.DataFrame({"x": values, "y": np.random.default_rng(0).standard_normal(len(values))})


def logarithm_with(negative):
    """Return a model of log x, in which some of 300 measurements with error SD 0.5 are negative."""
    positive = np.linspace(1, 9, 300 - len(negative))
    data = with_x(np.append(negative, positive))
    return meboost.from_formula("y ~ np.log(x)", data, error_sd={"x": 0.5})


@pytest.mark.parametrize(
    "negative",
    [[-3.5] + [-0.05] * 40, np.linspace(-1.6, -1.4, 10), np.linspace(-0.6, -0.1, 140)],
    ids=["one is 7 SDs out", "ten are 3 SDs out", "nearly half are just outside"],
)
def test_negative_measurements_that_error_cannot_explain_are_refused(negative):
    logarithm_with(np.linspace(-0.6, -0.1, 20))
    with pytest.raises(ValueError, match="further or more often than their error"):
        logarithm_with(negative)


def test_the_zeros_of_a_count_and_a_few_equal_least_values_are_no_heap():
    counts = np.random.default_rng(1).poisson(2, 400)
    floored = np.maximum(stats.norm.ppf((np.arange(400) + 0.5) / 400), -2.2)
    for values in (counts, floored):
        assert (values == values.min()).sum() >= 5
        assert np.corrcoef(deconvolved_x(with_x(values), 0.6), values)[0, 1] > 0.98


def test_a_trend_within_groups_gets_no_warning_where_the_error_is_too_small_to_matter():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(1000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.015, 1000)})
    data["y"] = true + rng.normal(0, 0.3, 1000)
    fit = meboost.from_formula("y ~ I(x > 0)", data, error_sd={"x": 0.015}).fit_corrected()
    contrast = data.y[true > 0].mean() - data.y[true <= 0].mean()
    assert fit.params.iloc[1] == pytest.approx(contrast, rel=0.03)
