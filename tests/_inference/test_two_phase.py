"""Estimates from an internal validation study that assume nothing of the error."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import DATA, FAMILIES, assert_same, respond

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning, EstimationError

EVERY_FAMILY = [*FAMILIES, "cox"]


def study(family="gaussian", n=1500, share=0.25, seed=0):
    """The report `w` of `true` depends on the response. `x` is the truth where it is validated."""
    rng = np.random.default_rng(seed)
    true, z = rng.standard_normal((2, n))
    data = pd.DataFrame({"true": true, "z": z, "site": rng.integers(0, 40, n)})
    eta = 0.5 * true + 0.3 * z
    if family == "cox":
        data = data.assign(y=rng.exponential(np.exp(-eta)), died=1 * (rng.random(n) < 0.7))
    else:
        data["y"] = respond(family, eta, rng)
    data["high"] = data["y"] > data["y"].mean()
    data["w"] = 2 + true + 0.5 * data["high"] - 0.3 * z + rng.normal(0, 0.5, n)
    data["chance"] = np.minimum(share * np.where(data["high"], 1.5, 0.7), 1)
    data["x"] = data["true"].where(rng.random(n) < data["chance"])
    return data


def build(data, family="gaussian", formula="y ~ w + z", **options):
    if "delta" not in options or "validation" in options:
        options = {"validation": {"w": "x"}, "validation_sampling": ["high"]} | options
    if family == "cox":
        options.setdefault("status", "died")
    return meboost.from_formula(formula, data, family=FAMILIES.get(family, family), **options)


def without_error(data, family="gaussian", formula="y ~ w + z", **options):
    return build(data.assign(w=data["true"]), family, formula, delta=0, **options).fit_corrected()


def assert_near(fit, expected, n_errors=3.3):
    assert (abs(fit.params - expected.params) < n_errors * fit.bse).all()


def text_of(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_differential_error_does_no_harm_and_the_other_rows_add_precision(family):
    data = study(family, 4000)
    model = build(data, family)
    fit = model.fit_corrected()
    assert_near(fit, without_error(data, family))
    assert (fit.bse < model.fit_corrected(method="corrected_score").bse).all()
    naive = build(data, family, delta=0).fit_corrected()
    for params in (fit.naive.params, fit.naive_params):
        assert_same(params, naive.params)
    assert_same(fit.naive_bse, naive.bse)
    assert (fit.method, fit.nobs, model.nobs) == ("two_phase", 4000, 4000)


@pytest.mark.parametrize("family", ["binomial", "cox"])
@pytest.mark.parametrize("options", [{}, {"groups": "site", "weights": "chance"}])
def test_with_every_row_validated_it_is_the_ordinary_fit(family, options):
    data = study(family, 300, share=2)
    fit = build(data, family, **options).fit_corrected()
    expected = without_error(data, family, **options)
    assert_same(fit, expected)
    assert_same(fit.bse, expected.bse)


def test_a_perfect_report_gives_the_ordinary_fit_to_all_rows():
    data = study("poisson").assign(w=lambda d: 3 - 2 * d["true"])
    fit = build(data, "poisson").fit_corrected()
    expected = without_error(data, "poisson")
    assert_same(fit, expected, rtol=1e-6)
    assert_same(fit.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "response"), [("binomial", "case"), ("gaussian", "time"), ("cox", "time")]
)
def test_a_report_of_pure_noise_gives_what_r_gives_for_the_validated_rows(family, response):
    data = pd.read_csv(DATA / "two_phase.csv")
    expected = pd.read_csv(DATA / "two_phase_expected.csv").query("family == @family")
    options = {"validation": {"noise": "x"}, "validation_sampling": ["case"]}
    options |= {"status": "case"} if family == "cox" else {}
    model = build(data, family, f"{response} ~ noise + z", **options)
    alone = model.fit_corrected(method="corrected_score")
    np.testing.assert_allclose(alone.params, expected["coef"], rtol=1e-6)
    fit = model.fit_corrected()
    coef, se = expected.set_index("term").loc["x", ["coef", "se"]]
    assert fit.params["noise"] == pytest.approx(coef, abs=0.25 * se)
    assert fit.bse["noise"] == pytest.approx(se, rel=0.07)


def test_strata_that_fix_the_report_and_the_response_give_the_likelihoods_answer():
    rng = np.random.default_rng(0)
    case, true = 1 * (rng.random((2, 4000)) < 0.3)
    report = 1 * (rng.random(4000) < np.where(true, 0.6 + 0.3 * case, 0.1))
    data = pd.DataFrame({"y": case, "w": report})
    data["x"] = np.where(rng.random(4000) < 0.1 + 0.4 * (case | report), true, np.nan)
    fit = build(data, "binomial", "y ~ w", validation_sampling=["y", "w"]).fit_corrected()

    # By hand: the prevalence in cases and in controls, from the reports' predictive values.
    cells = data.groupby(["y", "w"])["x"].agg(["mean", "count", "size"])
    log_odds, variance = [], 0.0
    for _, own in cells.groupby("y"):
        share = own["size"] / own["size"].sum()
        prevalence = share @ own["mean"]
        between = share @ (own["mean"] - prevalence) ** 2 / own["size"].sum()
        within = share**2 @ (own["mean"] * (1 - own["mean"]) / own["count"])
        log_odds.append(np.log(prevalence / (1 - prevalence)))
        variance += (between + within) / (prevalence * (1 - prevalence)) ** 2
    assert fit.params["w"] == pytest.approx(log_odds[1] - log_odds[0])
    assert fit.bse["w"] == pytest.approx(np.sqrt(variance), rel=0.015)


@pytest.mark.parametrize("sampling", [["high"], "chance"])
def test_intervals_have_the_right_width(sampling):
    fits = [
        build(study(n=900, seed=seed), validation_sampling=sampling).fit_corrected()
        for seed in range(40)
    ]
    z = np.array([(fit.params - [1, 0.5, 0.3]) / fit.bse for fit in fits])
    assert abs(z.std() - 1) < 0.2
    assert abs(z.mean(axis=0)).max() < 0.5


def test_a_misreported_response_is_corrected():
    data = study("binomial", 6000).assign(w=lambda d: d["true"])
    rng = np.random.default_rng(1)
    reported = rng.random(6000) < np.where(data["y"], 0.6 + 0.2 * (data["z"] > 0), 0.2)
    data["said"] = np.where(reported, "yes", "no")
    data["chart"] = data["y"].map({0: "no", 1: "yes"}).where(rng.random(6000) < 0.2)
    options = {"validation": {"said": "chart"}, "validation_sampling": None}
    fit = build(data, "binomial", "said ~ w + z", **options).fit_corrected()
    expected = without_error(data, "binomial")
    assert fit.method == "two_phase"
    assert_near(fit, expected)
    assert abs(fit.naive_params["w"] - expected.params["w"]) > 3.3 * fit.bse["w"]

    covariates = data[["w", "z", "chart"]].assign(Intercept=1.0)
    arrays = meboost.MEBoost(data["said"], covariates, family="binomial", **options)
    assert_same(arrays.fit_corrected().params[fit.params.index], fit.params)


def test_a_time_a_status_and_a_covariate_are_validated_together():
    data = study("cox", 4000)
    rng = np.random.default_rng(1)
    known = data["x"].notna()
    data = data.assign(real_y=data["y"].where(known), real_died=data["died"].where(known))
    reports = data.assign(
        y=data["y"] * rng.lognormal(0.5 * (data["z"] > 0), 0.3),
        died=(data["died"] == 1) & (rng.random(4000) < 0.8),
    )
    validation = {"w": "x", "y": "real_y", "died": "real_died"}
    fit = build(reports, "cox", validation=validation).fit_corrected()
    expected = without_error(data, "cox")
    assert_near(fit, expected)
    new = pd.DataFrame({"w": [0.0, 1.0], "z": 0.0})
    curve, truth = (x.survival_frame(new, [0.5, 1.5]) for x in (fit, expected))
    width = curve["upper"] - curve["lower"]
    assert (abs(curve["survival"] - truth["survival"]) < 0.8 * width).all()
    assert (width / (truth["upper"] - truth["lower"])).between(1.2, 3).all()
    assert fit.test_proportional_hazards()["pvalue"].min() > 0.001
    with pytest.raises(ValueError, match=r"status was given as values.*status='died'"):
        build(reports, "cox", validation=validation, status=reports["died"].to_numpy())


@pytest.mark.parametrize(
    "term", ["rcs(w, [-1, 0, 1])", "w * C(site % 3)", "I(w > 0.5)", "I(w**2) + np.exp(w / 3):z"]
)
def test_any_term_may_hold_the_report(term):
    data = study(n=4000).assign(w=lambda d: d["w"] - 2)
    fit = build(data, formula=f"y ~ {term} + z").fit_corrected()
    assert_near(fit, without_error(data, formula=f"y ~ {term} + z"))


def test_the_coding_and_order_of_the_terms_and_the_units_of_the_report_do_not_matter():
    data = study("binomial").assign(band=lambda d: d["site"] % 3, year=lambda d: 2000 + d["z"])
    first = build(data, "binomial", "y ~ w + z + C(band)").fit_corrected()
    turned = data.assign(w=1000 - 50 * data["w"])
    second = build(turned, "binomial", "y ~ C(band, Sum) + year + w").fit_corrected()
    new = data.head().assign(w=data["true"])
    one, other = (fit.get_prediction(new).summary_frame() for fit in (first, second))
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_frequencies_are_repeated_rows():
    data = study("poisson", 600).assign(count=lambda d: 1 + d["site"] % 3)
    counted = build(data, "poisson", freq_weights="count").fit_corrected()
    repeated = build(data.loc[data.index.repeat(data["count"])], "poisson").fit_corrected()
    assert_same(counted, repeated)
    assert_same(counted.bse, repeated.bse)


def test_a_survey_follows_its_design():
    data = study(n=4000).assign(stratum=lambda d: d["site"] % 4, weight=lambda d: 1 + d.index % 3)
    data["y"] += 0.5 * np.random.default_rng(1).standard_normal(40)[data["site"]]
    design = {"groups": "site", "survey_strata": "stratum", "weights": "weight"}
    fit = build(data, **design).fit_corrected()
    expected = without_error(data, **design)
    assert_near(fit, expected)
    assert fit.df_resid == expected.df_resid
    # The clusters decide the intercept's variance, so the second phase adds little to it.
    assert fit.bse["Intercept"] == pytest.approx(expected.bse["Intercept"], rel=0.1)


@pytest.mark.parametrize("way", ["delta", "replicates"])
def test_another_covariate_and_the_reference_may_have_stated_error(way):
    data = study(n=8000)
    expected = without_error(data)
    noise = np.random.default_rng(1).normal(0, 0.7, (4, 8000))
    if way == "delta":
        data = data.assign(x=data["x"] + noise[0], z=data["z"] + noise[1])
        error = {"x": 0.49, "z": 0.49}
    else:
        error = {"x": ["x1", "x2"], "z": ["z1", "z2"]}
        for k, name in enumerate(error["x"] + error["z"]):
            data[name] = data[name[0]] + noise[k]
        data = data.drop(columns=["x", "z"])
    fit = build(data, validation={"w": "x"}, **{way: error}).fit_corrected()
    assert_near(fit, expected)
    assert fit.sensitivity([1]).nobs == 8000
    scaled = fit.sensitivity([0, 1]).params
    assert (scaled.loc[["w", "z"], 0] < scaled.loc[["w", "z"], 1] - 2 * fit.bse[1:]).all()


def test_gaps_in_other_covariates_are_filled_in_both_phases():
    data = study(n=3000)
    gappy = data.assign(z=data["z"].mask(data.index % 7 == 0))
    fit = build(gappy, missing="impute").fit_corrected()
    assert fit.nobs == 3000
    assert_near(fit, without_error(data))


def test_a_model_with_a_measurement_model_gives_the_same_estimate():
    data = study().assign(x=lambda d: d["true"].where(d.index % 4 == 0))
    by_default = build(data, validation_sampling=None).fit_corrected(method="two_phase")
    stated = build(data, validation_sampling=[]).fit_corrected()
    assert_same(by_default, stated)
    assert_same(by_default.naive, stated.naive)


def test_two_phases_need_no_measurement_model():
    data = study().assign(x=lambda d: d["true"].where(d.index % 4 == 0), w=lambda d: d["site"])
    model = build(data, validation_sampling=None)
    assert_near(model.fit_corrected(method="two_phase"), without_error(data))
    for fit in (model.fit_corrected, model.fit, model.fit_debiased):
        with pytest.raises(EstimationError, match=r"cannot be told from zero.*method='two_phase'"):
            fit()


def test_the_selecting_methods_use_the_validated_rows_with_their_weights():
    data = study("binomial")
    model = build(data[["y", "w", "z", "x", "chance"]], "binomial", "y ~ .",
                  validation_sampling="chance")  # fmt: skip
    known = data.dropna().assign(weight=lambda d: 1 / d["chance"])
    alone = build(known.assign(w=known["x"]), "binomial", delta=0, weights="weight")
    selected = model.fit(cv=3)
    assert_same(selected, alone.fit(cv=3))
    assert "uses only the validated rows, of the 1,500" in text_of(selected)
    assert selected.refit().method == "two_phase"
    assert_same(selected.refit(), model.fit_corrected())
    debiased = selected.debias()
    assert_same(
        debiased.naive, build(known, "binomial", delta=0, weights="weight").fit(cv=3).debias()
    )
    split = model.fit_split(cv=3)
    assert split.nobs < len(known)
    assert_same(split.naive_params, split.naive.params)
    assert split.selection.refit().method == "corrected_score"


def test_results_have_curves_and_are_pooled_and_saved():
    data = study()
    fit = build(data, formula="y ~ rcs(w, 3) + z").fit_corrected()
    curve = fit.curve("w", at=[1.0], reference=0.0)
    assert curve["lower"].item() < 0.5 < curve["upper"].item()
    assert "Method: two-phase" in text_of(fit)
    assert f"Validated: {data['x'].count()}" in text_of(fit)
    assert "taken as known" not in text_of(fit)
    for remove_data in (True, False):
        file = io.BytesIO()
        fit.save(file, remove_data=remove_data)
        file.seek(0)
        loaded = meboost.load(file)
        assert text_of(loaded) == text_of(fit)
        assert_same(loaded.naive, fit.naive)
    assert_same(loaded.model.fit_corrected(), fit)

    fits = [
        build(data.assign(z=data["z"] + k * data["site"] / 400)).fit_corrected() for k in (0, 1)
    ]
    pooled = meboost.pool(fits)
    assert_same(pooled.params, (fits[0].params + fits[1].params) / 2)
    assert (pooled.nobs, pooled.naive.nobs) == (1500, 1500)


def test_marginal_effects_allow_for_both_phases():
    data = study("binomial", 3000).assign(w=lambda d: d["true"])
    effects = build(data, "binomial").fit_corrected().get_margeff()
    expected = without_error(data, "binomial").get_margeff()
    # A perfect report leaves only the covariates' distribution to the validated rows.
    assert (abs(effects.margeff - expected.margeff) < 0.3 * expected.margeff_se).all()
    np.testing.assert_allclose(effects.margeff_se, expected.margeff_se, rtol=0.05)


def test_quantile_groups_are_cut_with_the_weights():
    data = study(n=6000).eval("x = true.where(high | (index % 8 == 0))")
    fit = build(data, formula="y ~ quantile_groups(w, 2) + z").fit_corrected()
    cut = float(re.search(r"are at (\S+)\.", text_of(fit))[1])
    assert abs(cut - data["true"].median()) < 0.1 < data["x"].median() - 0.15


def test_dfbetas_agree_with_leaving_rows_out():
    data = study()
    fit = build(data).fit_corrected()
    sizes = fit.dfbetas["w"].abs()
    rows = [sizes[data["x"].notna()].idxmax(), sizes[data["x"].isna()].idxmax()]
    without = np.array([build(data.drop(row)).fit_corrected().params["w"] for row in rows])
    changes = (fit.params["w"] - without) / fit.bse["w"]
    np.testing.assert_allclose(fit.dfbetas.loc[rows, "w"], changes, rtol=0.2)


def test_what_has_no_meaning_says_so():
    data = study()
    model = build(data)
    fit = model.fit_corrected()
    for call in (fit.sensitivity, model.sensitivity):
        with pytest.raises(ValueError, match="assumes no amount of error"):
            call()
    with pytest.raises(ValueError, match="true values only"):
        fit.predict(data, covariates="measured")
    with pytest.raises(ValueError, match="fit_split cannot"):
        model.fit_split(method="two_phase")
    with pytest.raises(ValueError, match="needs all the rows of an internal validation study"):
        build(data, delta=0.1).fit_corrected(method="two_phase")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": study().eval("x = x.where(high)")}, "No row was validated.*high is False"),
        ({"validation_sampling": ["z"]}, "No row was validated.*coarser"),
        ({"validation_sampling": "high"}, r"in \(0, 1\].*validation_sampling=\['high'\]"),
        ({"validation_sampling": 1 / study()["chance"]}, r"in \(0, 1\].*1 / weight"),
        ({"validation_sampling": ["hihg"]}, "Did you mean 'high'"),
        ({"validation_data": study()}, "no validation_data"),
        ({"validation": None, "delta": 0}, "needs validation"),
        ({"data": study(n=30)}, "too few validation rows"),
        ({"formula": "y ~ w + x", "data": study(share=2)}, "'x' is the reference"),
        ({"validation": {"w": "x"}, "delta": {"w": 0.1}}, "stated twice"),
        ({"formula": "y ~ w + C(site)", "data": study().eval("x = x.where(site > 0)")},
         "other columns for the validated rows"),
        ({"validation": {"y": "x"}, "validation_sampling": None, "validation_data": study()},
         "outcome needs its true value in some of your own rows"),
    ],
)  # fmt: skip
def test_a_faulty_design_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        build(**{"data": study(), **options})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (study("cox", 400), "Only .* rows are validated"),
        (study("cox").eval("died = died * (site < 3)"), "only .* events"),
        (study("cox", share=2).eval("x = x.where(high | (index < 12))"), "unequal weights"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too narrow. Use cov_type")
def test_too_few_validated_rows_warn(data, message):
    with pytest.warns(DataWarning, match=message):
        build(data, "cox").fit_corrected()


def test_reports_that_cannot_be_fitted_in_the_validated_rows_are_left_out_with_a_warning():
    data = study("binomial")
    data["w"] = data["w"].where(data["x"].isna(), 4 * data["y"])
    model = build(data, "binomial", validation_sampling=np.where(data["x"].isna(), np.nan, 0.25))
    with pytest.warns(DataWarning, match="validated rows alone.*separated"):
        fit = model.fit_corrected()
    alone = smf.glm("y ~ x + z", data, family=FAMILIES["binomial"]).fit()
    np.testing.assert_allclose(fit.params, alone.params, rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ w + z", "y ~ rcs(w, 3) + z"])
@pytest.mark.parametrize("method", [None, "regression_calibration"])
def test_the_summary_names_the_method(formula, method):
    fit = build(study("binomial", 400), "binomial", formula, delta={"w": 0.2})
    fit = fit.fit_corrected(method=method)
    assert fit.method == (method or "corrected_score")
    for results in (fit, fit.naive):
        assert f"Method: {results.method.replace('_', ' ')} " in text_of(results)
