"""Terms in the true value of a continuous variable, against known truth and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, assert_same, jacobian, respond
from scipy import stats

import meboost_sm as meboost
from meboost_sm._deconvolution.exposures import fit_exposure
from meboost_sm.exceptions import ErrorStatementWarning

SD = 0.7


def study(n=1500, family="gaussian", seed=0, effect=lambda x: 0.3 * x**2, skewed=False):
    """`x` measures `true` with error SD 0.7, and `z` is a confounder."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n)
    true = 0.6 * z + 0.8 * rng.standard_normal(n)
    true = 2 * np.exp(0.45 * true) if skewed else true
    data = pd.DataFrame({"x": true + rng.normal(0, SD, n), "z": z, "true": true})
    data["again"] = true + rng.normal(0, SD, n)
    data["marker"] = data.true.where(data.index < n // 4)
    data["y"] = respond(family, effect(true) + 0.3 * z, rng)
    return data


def fit(formula, data, family="gaussian", **options):
    if not options.keys() & {"delta", "reliability", "error_sd", "replicates", "validation"}:
        options["error_sd"] = {"x": SD}
    return meboost.from_formula(formula, data, family=family, **options).fit_corrected()


def assert_covers(res, truth, z=3.0):
    for name, value in truth.items():
        assert abs(res.params[name] - value) < z * res.bse[name], name


def test_the_columns_are_the_posterior_moments_of_a_normal_exposure():
    data = study(8000)
    columns = meboost.from_formula("y ~ x + I(x**2) + I(x > 0.5) + z", data, error_sd={"x": SD})
    columns = pd.DataFrame(columns.exog, columns=columns.exog_names)
    reliability = 0.64 / (0.64 + SD**2)
    mean = 0.6 * data.z + reliability * (data.x - 0.6 * data.z)
    sd = np.sqrt(reliability) * SD
    assert np.std(columns["x"] - mean) < 0.03
    assert np.abs(columns["I(x ** 2)"] - mean**2 - sd**2).mean() < 0.05
    assert np.std(columns["I(x > 0.5)[T.True]"] - stats.norm.sf(0.5, mean, sd)) < 0.03


def test_the_exposure_models_derivatives_are_those_of_its_likelihood():
    model = meboost.from_formula("y ~ rcs(x) + z", study(300), error_sd={"x": SD})
    deconvolution = model._design.deconvolution
    fitted = fit_exposure(
        deconvolution.exposures[0], deconvolution.measurements, deconvolution.weights
    )
    exposure_model = fitted.model

    def gradient(params):
        return exposure_model.evaluate(params).scores.sum(axis=1) - exposure_model.ridge * params

    at = fitted.params + 0.05
    numeric = jacobian(
        lambda params: np.array([exposure_model.evaluate(params).log_likelihood]), at
    )
    np.testing.assert_allclose(gradient(at), numeric[0], atol=1e-5)
    information = exposure_model.evaluate(at, observed_information=True).information
    np.testing.assert_allclose(information, -jacobian(gradient, at), atol=1e-5)
    np.testing.assert_allclose(gradient(fitted.params), 0, atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_as_the_error_vanishes_the_results_are_statsmodels(family):
    data = study(300, family, effect=lambda x: 0.1 * x**2)
    formula = "y ~ cr(x, df=3, constraints='center') + I(x > 0.3):z"
    ours = fit(formula, data, FAMILIES[family], error_sd={"x": 1e-5})
    theirs = smf.glm(formula, data, family=FAMILIES[family]).fit(
        ours.params, method="newton", cov_type="HC0"
    )
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


STATEMENTS = {
    "error_sd": {"error_sd": {"x": SD}},
    "reliability": {"reliability": {"x": 1 / (1 + SD**2)}},
    "replicates": {"replicates": {"x": ["x", "again"]}},
    "validation": {"validation": {"x": "marker"}},
    "external": {"validation": {"x": "true"}, "validation_data": study(600, seed=9)},
}


@pytest.mark.parametrize("way", STATEMENTS)
def test_a_square_is_recovered_however_the_error_is_stated(way):
    res = fit("y ~ x + I(x**2) + z", study(3000), **STATEMENTS[way])
    assert_covers(res, {"x": 0, "I(x ** 2)": 0.3, "z": 0.3})
    assert res.naive_params["I(x ** 2)"] < 0.3 - 2 * res.bse["I(x ** 2)"]


@pytest.mark.parametrize("way", ["error_sd", "reliability", "replicates", "validation"])
def test_the_influence_of_some_rows_is_the_derivative_by_their_weight(way):
    data = study(800, "poisson", effect=lambda x: 0.15 * x**2)
    data["cluster"] = data.index % 40
    options = STATEMENTS[way] | {"family": "poisson", "groups": "cluster"}
    formula = "y ~ x + I(x**2) + z"
    res = fit(formula, data, **options)
    change = res.dfbetas.to_numpy()[:6] * res.bse.to_numpy()
    numeric = [
        100
        * (
            fit(formula, data, weights=1 + 0.01 * (data.cluster == k), **options).params
            - res.params
        )
        for k in range(6)
    ]
    assert np.linalg.norm(change - numeric) < 0.3 * np.linalg.norm(numeric)


def test_a_straight_line_in_a_skewed_exposure_stays_straight():
    res = fit("y ~ rcs(x, 4) + z", study(6000, effect=lambda x: 0.8 * x, skewed=True))
    assert res.naive.test_linearity("x").pvalue < 1e-4
    assert res.test_linearity("x").pvalue > 0.05


def test_knots_and_cuts_are_quantiles_of_the_true_values():
    data = study(6000)
    for term, kind, probabilities in [
        ("rcs(x, 3)", "knots", [0.1, 0.5, 0.9]),
        ("quantile_groups(x, 3)", "cuts", [1 / 3, 2 / 3]),
    ]:
        res = fit(f"y ~ {term} + z", data)
        places = res.model._design.description.spec.factors[0].learned[0][kind]
        np.testing.assert_allclose(
            places, data.true.quantile(probabilities), atol=0.12
        )  # those measured are 0.28 off
        assert f"The {kind} of {term} are at {places[0]:.4g}" in " ".join(
            str(res.summary()).split()
        )
        assert_same(res.naive, fit(f"y ~ {term} + z", data, delta=0))


def test_the_mean_is_averaged_under_a_log_link():
    data = study(8000, "poisson", effect=lambda x: 1.5 * (x > 0) - 1)
    res = fit("y ~ I(x > 0) + z", data, "poisson")
    assert_covers(res, {"Intercept": -0.5, "I(x > 0)[T.True]": 1.5, "z": 0.3})
    assert res.bse["Intercept"] < 0.05


@pytest.mark.parametrize("term", ["np.log(x)", "I(1 / x)"])
def test_error_may_make_a_measurement_negative(term):
    function = np.log if "log" in term else np.reciprocal
    data = study(3000, effect=function, skewed=True)
    assert (data.x < 0).sum() > 10
    assert_covers(fit(f"y ~ {term} + z", data), {term: 1.0, "z": 0.3})


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ np.log(x) + x + z"])
def test_error_on_the_log_scale(formula):
    data = study(4000, "poisson", effect=lambda x: 0.3 * x - 1, skewed=True)
    data["x"] = data.true * np.exp(0.5 * (data.x - data.true))
    res = fit(formula, data, "poisson", error_sd={"np.log(x)": 0.5 * SD})
    assert_covers(res, {"x": 0.3, "z": 0.3})
    assert res.naive_params["x"] < 0.2


def two_variables(n=1500, correlation=0.0):
    rng = np.random.default_rng(1)
    true = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n, method="cholesky")
    delta = 0.5 * np.array([[1, correlation], [correlation, 1]])
    errors = rng.multivariate_normal([0, 0], delta, n, method="cholesky")
    data = pd.DataFrame(true + errors, columns=["x", "v"]).assign(noise=rng.normal(0, 0.5, n))
    return data, *true.T, pd.DataFrame(delta, ["x", "v"], ["x", "v"])


def test_a_product_of_two_variables_with_correlated_errors():
    data, x, v, delta = two_variables(correlation=0.5)
    res = fit("y ~ x * v", data.assign(y=0.5 * x * v + v + data.noise), delta=delta)
    assert_covers(res, {"Intercept": 0, "x": 0, "v": 1, "x:v": 0.5})
    assert res.naive_params["x:v"] < 0.3


@pytest.mark.parametrize("correlation", [0.0, 0.6, -0.6])
def test_an_error_prone_confounder_leaves_no_curve_behind(correlation):
    data, _, v, delta = two_variables(5000, correlation)
    res = fit("y ~ x + I(x**2) + v", data.assign(y=v + data.noise), delta=delta)
    assert_covers(res, {"x": 0, "I(x ** 2)": 0, "v": 1})
    assert "Deconvolved too" in str(res.summary())


def test_rows_order_frequencies_and_units_change_nothing():
    data = study(400, "binomial").assign(count=lambda d: 1 + d.index % 3)
    options = {"family": "binomial", "reliability": {"x": 0.7}}
    formula = "y ~ rcs(x, 3) + z"
    counted = fit(formula, data, freq_weights="count", **options)
    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    res = fit(formula, repeated.assign(x=100 + 8 * repeated.x), **options)
    np.testing.assert_allclose(res.tvalues[1:], counted.tvalues[1:], rtol=1e-4)


def test_every_method_takes_a_deconvolved_spline_and_keeps_it_whole():
    rng = np.random.default_rng(0)
    data = study(600)[["x", "z", "y"]].join(
        pd.DataFrame(rng.standard_normal((600, 40))).add_prefix("n")
    )
    delta = {"x": SD**2, "n0": 0.2}
    model = meboost.from_formula("y ~ . - x + rcs(x, 3)", data, delta=delta)
    spline = ["rcs(x, 3)[0]", "rcs(x, 3)[1]"]
    quick = {"cv": 3, "tau": 0.6}
    assert (model.fit(**quick).params[spline] != 0).all()
    for res in (model.fit_debiased(**quick), model.fit_split(**quick)):
        assert res.test_linearity("x").pvalue < 1e-3
    by_scale = model.sensitivity((0, 1), **quick).params.loc[spline[1]]
    assert by_scale.iloc[1] > 1.3 * by_scale.iloc[0] > 0


def test_a_scaled_error_is_that_error_stated_and_survives_saving():
    data = study(800, "poisson", effect=lambda x: 0.1 * x**2)
    formula = "y ~ rcs(x, [-1, 0, 1]) + z"
    res = pickle.loads(pickle.dumps(fit(formula, data, "poisson")))
    frame = res.sensitivity(scales=(0, 0.5)).summary_frame()["coef"]
    for scale in (0, 0.5):
        stated = fit(formula, data, "poisson", delta={"x": scale * SD**2})
        np.testing.assert_allclose(
            frame.xs(scale, level=1), stated.params[frame.index.unique(0)], atol=0.005
        )


def test_predictions_are_at_true_values():
    res = fit("y ~ I(x**2)", study())
    new = pd.DataFrame({"x": [0.0, 2.0]})
    np.testing.assert_allclose(
        res.predict(new), [1, 1] * res.params.iloc[:1].to_numpy() + [0, 4 * res.params.iloc[1]]
    )
    np.testing.assert_allclose(res.predict(new, covariates="measured"), res.naive.predict(new))


def test_a_heap_at_zero_is_named_with_a_remedy_that_works():
    data = study(3000, effect=lambda x: 0.2 * x**2, skewed=True)
    exposed = data.index % 3 > 0
    data = data.assign(x=data.x.abs() * exposed, exposed=exposed)
    data["y"] -= 0.2 * data.true**2 * ~exposed
    with pytest.warns(ErrorStatementWarning, match="exactly 0 in 33% of rows.*sd \\* exposed"):
        fit("y ~ I(x**2) + z", data)
    res = fit("y ~ I(x**2) + exposed + z", data, error_sd={"x": SD * exposed})
    assert_covers(res, {"I(x ** 2)": 0.2, "exposed[T.True]": 0})


def test_a_huge_study_can_tell_apart_more_knots_than_a_small_one():
    measured = stats.norm.ppf((np.arange(300) + 0.5) / 300, scale=1.2)
    data = pd.DataFrame({"x": measured.repeat(2), "y": [0, 1] * 300, "people": 20_000})
    meboost.from_formula("y ~ rcs(x, 7)", data, error_sd={"x": 0.8}, freq_weights="people")
    with pytest.warns(ErrorStatementWarning, match="can tell only .* Use at most [4-6] knots"):
        meboost.from_formula("y ~ rcs(x, 7)", data, error_sd={"x": 0.8})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x:z:again", {"reliability": 0.8}, "3 error-prone variables in the term .* limit of 2"),
        ("np.log(x)", {"error_sd": {"x": 0.1}}, "further or more often than their error"),
        ("I(z / x)", {"error_sd": {"x": 0.1}}, "further or more often than their error"),
        ("C(x)", {"delta": {"x": 0.4}, "subset": np.arange(300) < 9}, "misclassification="),
        ("np.log(x)", {"error_sd": {"x": SD}}, r"but \d\d.\d% of the measurements lie outside"),
        ("pd.qcut(x, 4)", {"error_sd": {"x": SD}}, "Use quantile_groups"),
        ("rcs(x)", {"error_sd": {"x": 5}}, "leaves nothing for the true values"),
        ("rcs(x) + I(x**2)", {"delta": {"x": 0.4, "I(x**2)": 1e-4}}, "Keep the first statement"),
        ("x", {"error_sd": {"np.log(x)": 0.3}}, "needs positive measurements"),
        ("I(x**2)", {"delta": {"x": 0.1}, "error": "multiplicative"}, "on the log scale"),
        ("np.log(x)", {"delta": {"x": 0.4, "np.log(x)": 0.1}}, "infinite or undefined"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        meboost.from_formula(f"y ~ {formula}", study(300), **options)


def test_cox_strata_enter_the_exposure_model_unless_they_are_tiny():
    data = study(3000)
    rng = np.random.default_rng(2)
    data["site"] = (data.z > 0) * 1
    data["t"] = rng.exponential(np.exp(-0.3 * data.true**2 - 2 * data.site))
    end = data.groupby("site").t.transform(lambda t: t.quantile(0.4))
    data = data.assign(died=data.t < end, t=np.minimum(data.t, end))
    res = fit("t ~ x + I(x**2)", data, "cox", status="died", strata="site")
    assert_covers(res, {"x": 0, "I(x ** 2)": 0.3})
    with pytest.raises(ValueError, match="strata hold fewer than 20 rows"):
        fit("t ~ I(x**2)", data, "cox", status="died", strata=data.index // 4)


def test_a_denominator_near_zero_does_not_swamp_the_averaged_mean():
    data = study(3000, "poisson", effect=lambda x: 1.5 / x - 1, skewed=True)
    model = meboost.from_formula("y ~ I(1 / x) + z", data, family="poisson", error_sd={"x": SD})
    assert model.fit_corrected(cov_type="HC3").params["I(1 / x)"] > 1.1
