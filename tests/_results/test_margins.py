"""Average marginal effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, model, simulate
from scipy import stats
from scipy.special import expit
from statsmodels.genmod.generalized_linear_model import GLMResults

import meboost_sm as meboost


def with_categories(data):
    rng = np.random.default_rng(1)
    return data.assign(s=1 * (data["d"] > 0), g=rng.choice(list("uvw"), len(data)))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("dummy", [False, True])
@pytest.mark.skipif(not hasattr(GLMResults, "get_margeff"), reason="statsmodels has none yet")
def test_without_error_they_are_those_of_statsmodels(family, dummy):
    data = with_categories(simulate(family, error={}))
    formula = "y ~ a + np.exp(b) + s + I(e > 0)" + ("" if dummy else " + g")
    glm = smf.glm(formula, data, family=FAMILIES[family])
    theirs = glm.fit(cov_type="HC0", method="newton", tol=1e-12).get_margeff(dummy=dummy)
    ours = model(data, formula, family, delta=0).fit_corrected().get_margeff(dummy=dummy)
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), rtol=1e-5)
    np.testing.assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        "a * s + g",
        "rcs(a, 4) * s + g",
        "bs(a, df=4) + s * g",
        "a + I(a**2) + g + g:s",
        "g + g:a + s",
    ],
)
def test_a_spline_or_interaction_counts_as_its_variable(terms):
    data = with_categories(simulate("binomial", 600, error={}))
    fit = model(data, f"y ~ {terms}", "binomial", delta=0, offset="c").fit_corrected()
    low = (data["a"] - 1e-5).clip(data["a"].min())
    high = (data["a"] + 1e-5).clip(None, data["a"].max())

    def by_hand(params):
        def mean(**values):
            columns = fit.model._design.new_rows(data.assign(**values), None, None).columns
            return expit(params @ columns + data["c"])

        slope = (mean(a=high) - mean(a=low)) / (high - low)
        levels = {f"g[T.{level}]": mean(g=level) - mean(g="u") for level in "vw"}
        return pd.DataFrame({"a": slope, "s": mean(s=1) - mean(s=0), **levels}).mean()

    params = fit.params.to_numpy()
    steps = 1e-4 * np.eye(len(params))
    gradient = pd.DataFrame([(by_hand(params + h) - by_hand(params - h)) / 2e-4 for h in steps])
    variances = (gradient * (fit.cov_params().to_numpy() @ gradient)).sum()
    table = fit.get_margeff(dummy=True).summary_frame()
    assert sorted(table.index) == sorted(variances.index)
    np.testing.assert_allclose(table["dy/dx"], by_hand(params)[table.index], rtol=1e-6)
    np.testing.assert_allclose(table["Std. Err."], np.sqrt(variances)[table.index], rtol=1e-4)


def confounded(n, family, interaction=0.0, curve=0.0, seed=0):
    """A skewed confounder of a 0/1 exposure, with the true effects of both."""
    rng = np.random.default_rng(seed)
    true = (rng.gamma(6, size=n) - 6) / np.sqrt(6)
    s = 1 * (true + rng.logistic(size=n) > 0)
    slope = 1.0 if family == "binomial" else 0.4

    def mean(x, s):
        eta = -1.5 + 0.7 * s + (slope + interaction * s) * x + curve * x**2
        return expit(eta) if family == "binomial" else np.exp(eta + 1)

    y = rng.binomial(1, mean(true, s)) if family == "binomial" else rng.poisson(mean(true, s))
    data = pd.DataFrame({"y": y, "s": s, "x": true + rng.normal(0, 0.7, n), "true": true})
    by_x = (mean(true + 1e-5, s) - mean(true, s)) / 1e-5
    return data, pd.DataFrame({"s": mean(true, 1) - mean(true, 0), "x": by_x}).mean()


@pytest.mark.parametrize(
    ("family", "terms", "shape"),
    [
        ("binomial", "s + x", {}),
        ("poisson", "s + x", {}),
        ("binomial", "s * x", {"interaction": -0.5}),
        ("poisson", "s * x", {"interaction": -0.5}),
        ("binomial", "s + x + I(x**2)", {"curve": -0.1}),
    ],
)
def test_they_are_those_of_the_true_covariates(family, terms, shape):
    data, truth = confounded(20000, family, **shape)
    fit = model(data, f"y ~ {terms}", family, error_sd={"x": 0.7}).fit_corrected()
    effects = fit.get_margeff(dummy=True)
    assert (np.abs(effects.margeff - truth) < 3 * effects.margeff_se).all()
    assert (
        np.abs(fit.naive.get_margeff(dummy=True).margeff - truth) > 2 * effects.margeff_se
    ).any()


def test_groups_give_the_risk_differences_of_the_analysis_without_error():
    data, _ = confounded(20000, "binomial")
    fits = [
        model(
            data, f"y ~ s + quantile_groups({x}, 3)", "binomial", error_sd={x: sd}
        ).fit_corrected()
        for x, sd in [("x", 0.7), ("true", 0)]
    ]
    effects, expected = (fit.get_margeff(dummy=True) for fit in fits)
    assert (np.abs(effects.margeff - expected.margeff) < 2 * effects.margeff_se).all()


def test_an_interaction_with_a_skewed_covariate_is_nearly_unbiased():
    # The limit of many rows: quantiles of x, nodes of its error, and expected responses.
    quantiles = np.exp(0.45 * stats.norm.ppf(np.linspace(0.002, 0.998, 200)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    true, s, node = (x.ravel() for x in np.meshgrid(stats.zscore(quantiles), [0, 1], range(9)))

    def risk(s):
        return expit(-1.8 + 0.65 * s + (1.05 - 0.5 * s) * true)

    data = {"y": risk(s), "s": s, "x": true + 0.8 * nodes[node]}
    data["weight"] = 1e3 * weights[node] * expit((2 * s - 1) * true)
    fit = model(
        data, "y ~ s * x", "binomial", error_sd={"x": 0.8}, weights="weight"
    ).fit_corrected()
    expected = np.average(risk(1) - risk(0), weights=data["weight"])
    assert fit.get_margeff(dummy=True).margeff[0] == pytest.approx(expected, rel=0.03)


def test_a_misreported_exposure_gives_the_true_risk_difference():
    # The expected counts, if a fifth are exposed and their risk is 0.3 and not 0.1.
    cells = pd.DataFrame({"report": [0, 0, 1, 1], "y": [0, 1, 0, 1]})
    unexposed = 0.8 * np.outer([0.9, 0.1], [0.9, 0.1])
    exposed = 0.2 * np.outer([0.3, 0.7], [0.7, 0.3])
    cells["count"] = (1e5 * (unexposed + exposed)).round().ravel()
    rates = {"report": {"sensitivity": 0.7, "specificity": 0.9}}
    fit = meboost.from_formula(
        "y ~ report", cells, family="binomial", misclassification=rates, freq_weights="count"
    ).fit_corrected()
    assert fit.get_margeff(dummy=True).margeff == pytest.approx([0.2], rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("s + x", {"reliability": {"x": 0.7}}),
        ("s * x", {"validation": {"x": "reference"}}),
        ("s * x", {"reliability": {"x": 0.7}}),
        ("s + x + I(x**2)", {"reliability": {"x": 0.7}}),
    ],
)
@pytest.mark.filterwarnings("ignore:With only 3 groups")
def test_standard_errors_follow_the_change_with_each_clusters_weight(
    terms, options, fixed_part_weights
):
    data, _ = confounded(3000, "binomial", interaction=0.3)
    data["reference"] = data["true"].where(data.index < 600)
    data["site"] = data.index % 3

    def effects(site=0, change=0.0):
        weights = (1 + data.index % 5) * (1 + change * (data["site"] == site))
        fitted = meboost.from_formula(
            f"y ~ {terms}", data, family="binomial", groups="site", weights=weights, **options
        )
        return fitted.fit_corrected().get_margeff(dummy=True)

    influence = [(effects(k, 0.1).margeff - effects(k, -0.1).margeff) / 0.2 for k in (0, 1)]
    influence.append(-sum(influence))
    expected = np.sqrt(1.5 * np.square(influence).sum(axis=0))
    # The derivatives of deconvolved columns under an averaged mean are approximate.
    tolerance = 0.04 if "**" in terms else 0.03
    np.testing.assert_allclose(effects().margeff_se, expected, rtol=tolerance)


def test_frequency_weights_repeat_rows_and_a_shift_changes_nothing():
    data = with_categories(simulate("binomial", 500)).assign(count=1 + np.arange(500) % 3)
    formula = "y ~ a * s + b + c"
    repeated = data.loc[data.index.repeat(data["count"])].reset_index()
    expected = model(repeated, formula, "binomial").fit_corrected().get_margeff(dummy=True)
    shifted = data.assign(a=data["a"] + 100, c=data["c"] + 2015)
    fit = model(shifted, formula, "binomial", freq_weights="count").fit_corrected()
    pd.testing.assert_frame_equal(
        fit.get_margeff(dummy=True).summary_frame(), expected.summary_frame(), rtol=1e-4
    )


def test_a_split_averages_over_its_own_rows():
    data = simulate("poisson", 400, error={})
    split = model(data, family="poisson", delta=0).fit_split(cv=3)
    own = data.loc[split.fittedvalues.index, ["y", *split.params.index[1:]]]
    expected = model(own, family="poisson", delta=0).fit_corrected().get_margeff()
    pd.testing.assert_frame_equal(split.get_margeff().summary_frame(), expected.summary_frame())


def test_the_summary_says_which_effects_are_differences(data):
    fit = model(with_categories(data), "y ~ a + s").fit_corrected()
    text = str(fit.get_margeff(dummy=True).summary())
    assert "dy/dx" in text
    assert f"{fit.params['a']:.4f}" in text
    assert "Differences from 0 or the reference: 's'." in text


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + c + I(c > 0)", {}, "'c' has no one marginal effect"),
        ("y ~ g + g:a", {}, r"as in x \* g"),
        ("y ~ a + c + I(c * (g == 'u'))", {}, "'g' is no number"),
        ("y ~ a + rcs(e, 3)", {"missing": "impute"}, "'e' has gaps"),
        ("y ~ 1", {}, "no covariate"),
    ],
)
def test_what_has_no_marginal_effect_is_refused(data, formula, options, message):
    data = with_categories(data).assign(e=data["e"].mask(data.index < 5))
    fit = model(data, formula, delta={"a": 0.3} if "a" in formula else 0, **options).fit_corrected()
    with pytest.raises(ValueError, match=message):
        fit.get_margeff(dummy=True)


def test_they_need_the_rows_and_a_mean(data):
    fit = model(data).fit_corrected()
    fit.remove_data()
    with pytest.raises(ValueError, match="before remove_data"):
        fit.get_margeff()
    cox = meboost.from_formula("np.exp(y) ~ a", data, family="cox", status=1, delta=0.1)
    assert not hasattr(cox.fit_corrected(), "get_margeff")


def test_two_phases_give_the_true_effects_though_cases_misreport():
    data, truth = confounded(20000, "binomial")
    rng = np.random.default_rng(1)
    data["x"] += 1.5 * data["y"]
    data["reference"] = data["true"].where(rng.random(20000) < 0.1 + 0.2 * data["y"])
    fit = meboost.from_formula(
        "y ~ s + x",
        data,
        family="binomial",
        validation={"x": "reference"},
        validation_sampling=["y"],
    ).fit_corrected()
    effects = fit.get_margeff(dummy=True)
    assert (np.abs(effects.margeff - truth) < 3 * effects.margeff_se).all()
    # The exposure's effect is nearly proportional to its coefficient.
    assert effects.tvalues[0] == pytest.approx(fit.tvalues["s"], rel=0.1)
    assert fit.naive.get_margeff(dummy=True).margeff[0] < truth["s"] - 3 * effects.margeff_se[0]
    for _ in range(2):
        with pytest.raises(ValueError, match="predicts at true values only"):
            fit.predict(data, covariates="measured")
        fit.remove_data()
