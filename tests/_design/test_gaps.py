"""missing="impute", on simulated data."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, FAMILIES, TRUTH, assert_same, model, respond, simulate

import meboost_sm as meboost
from meboost_sm._imputation import fill_gaps
from meboost_sm.exceptions import DataWarning

COVARIATES = list(TRUTH.index)


def with_gaps(data, share=0.1, names=COVARIATES, seed=1):
    gaps = np.random.default_rng(seed).random((len(data), len(names))) < share
    gaps[gaps.all(axis=1) & (len(names) > 1)] = False
    return data.assign(**data[names].mask(gaps))


def imputing(data, formula="y ~ .", **options):
    return model(data, formula, missing="impute", **options)


def correlated(n, seed=0):
    """x has error. z is correlated with it, and has no effect of its own."""
    rng = np.random.default_rng(seed)
    x, noise, error, other, residual = rng.standard_normal((5, n))
    data = pd.DataFrame({"x": x + 0.7 * error, "z": 0.7 * x + 0.7 * noise, "v": other})
    return rng, x, data.assign(y=x + 0.5 * other + 0.5 * residual)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_gaps_no_number_changes(family):
    data = simulate(family, n=1000)
    plain, filled = model(data, family=family), imputing(data, family=family)
    assert filled.fit(cv=3).params.equals(plain.fit(cv=3).params)
    assert filled.fit_corrected().bse.equals(plain.fit_corrected().bse)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_recovers_the_truth(family):
    data = with_gaps(simulate(family, n=6000), 0.2)
    res = imputing(data, family=family).fit_corrected()
    assert res.nobs == 6000
    assert ((res.params[COVARIATES] - TRUTH).abs() < 3.5 * res.bse[COVARIATES]).all()


def test_a_gap_is_the_regression_on_the_other_columns():
    _, _, data = correlated(5000)
    data = with_gaps(data, 0.3, ["z"])
    seen = data.dropna()
    line = np.linalg.lstsq(np.c_[np.ones(len(seen)), seen.x, seen.v], seen.z, rcond=None)[0]
    gaps = data.z.isna().to_numpy()
    exog = imputing(data, delta=0).exog[gaps]
    np.testing.assert_allclose(exog[:, 2], exog[:, [0, 1, 3]] @ line, atol=0.02)


def test_a_filled_cell_carries_the_error_of_what_filled_it():
    # Left out, that error would give z about 0.1 of the effect of x.
    data = with_gaps(correlated(40_000)[2], 0.4, ["z"])
    res = imputing(data, delta={"x": 0.49}).fit_corrected()
    np.testing.assert_allclose(res.params[["x", "z"]], [1, 0], atol=0.03)


def test_the_carried_error_is_that_of_the_filled_columns():
    rng, x, data = correlated(20_000)
    is_gap = np.vstack([np.zeros(20_000, bool), rng.random((3, 20_000)) < 0.25])
    problem = model(data, delta={"x": 0.49})._problem
    filled, imputation, _ = fill_gaps(problem, is_gap)
    true = problem.columns.copy()
    true[1] = x
    error = filled.columns - imputation.fill(np.where(is_gap, np.nan, true))
    stated = filled.error.weighted_sum(np.full(20_000, 1 / 20_000), np.arange(4))
    np.testing.assert_allclose(stated, np.cov(error), atol=0.01)


def test_a_curved_relation_between_covariates_does_not_bias_a_count_model():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(40_000)
    z = 0.4 * x**2 + 0.5 * x + 0.5 * rng.standard_normal(40_000)
    data = pd.DataFrame({"x": x, "z": z, "y": rng.poisson(np.exp(0.6 * x + 0.2 * z))})
    res = imputing(with_gaps(data, 0.2, ["z"]), family="poisson", delta=0).fit_corrected()
    np.testing.assert_allclose(res.params[["x", "z"]], [0.6, 0.2], atol=0.015)


@pytest.mark.parametrize("family", ["poisson", "gamma", "wald"])
def test_rows_with_a_gap_have_the_right_mean_under_a_log_link(family):
    rng, x, data = correlated(20_000)
    data["y"] = respond(family, 0.7 * x, rng)
    data = with_gaps(data[["x", "v", "y"]], 0.3, ["x"])
    res = imputing(data, family=family, delta={"x": 0.49}).fit_corrected()
    assert res.params["Intercept"] == pytest.approx(0.5, abs=0.03)
    rows = data[data.x.isna()]
    assert res.predict(rows).mean() == pytest.approx(rows.y.mean(), rel=0.07)


def test_one_strong_correlation_among_many_columns_is_not_shrunk_away():
    rng, _, data = correlated(3000)
    noise = pd.DataFrame(rng.standard_normal((3000, 60))).add_prefix("n")
    data = with_gaps(data.join(noise), 0.3, ["z"])
    filled = imputing(data, delta=0).exog[data.z.isna()]
    assert np.polyfit(filled[:, 1], filled[:, 2], 1)[0] == pytest.approx(0.7 / 1.49, abs=0.05)


def test_an_overstated_error_leaves_the_filled_values_bounded():
    data = with_gaps(correlated(5000)[2], 0.2, ["z", "v"])
    assert np.abs(imputing(data, delta={"x": 0.99}).exog[:, 2]).max() < 15


def test_a_level_that_separates_the_outcome_fills_no_wild_value():
    data = simulate("binomial", n=2000).assign(rare=np.arange(2000) < 10)
    data = with_gaps(data.assign(y=data.y * ~data.rare), 0.2)
    assert np.abs(imputing(data, family="binomial").exog).max() < 6


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    true = rng.standard_normal((60, 8)).repeat(50, axis=1) + 0.4 * rng.standard_normal((60, 400))
    true = true[:, rng.permutation(400)]
    gaps = rng.random(true.shape) < 0.1
    y = rng.standard_normal(60)
    filled = meboost.MEBoost(y, np.where(gaps, np.nan, true), delta=0.01, missing="impute").exog
    assert np.mean((filled - true)[gaps] ** 2) < 0.3 * true.var()


@pytest.mark.parametrize("way", ["reliability", "error_sd", "replicates", "validation"])
def test_every_way_of_stating_error(way):
    rng, x, data = correlated(8000)
    data["sd"] = 0.7
    data["again"] = x + 0.7 * rng.standard_normal(8000)
    data["marker"] = np.where(rng.random(8000) < 0.2, x, np.nan)
    data = with_gaps(data, 0.15, ["x", "z", "v"])
    data.loc[data.x.isna(), ["sd", "again"]] = np.nan
    statement = {
        "reliability": 1 / 1.49, "error_sd": "sd", "replicates": ["x", "again"],
        "validation": "marker",
    }  # fmt: skip
    fitted = meboost.from_formula(
        "y ~ x + z + v", data, missing="impute", **{way: {"x": statement[way]}}
    )
    for method in ("corrected_score", "regression_calibration"):
        res = fitted.fit_corrected(method=method)
        assert res.nobs == 8000
        assert (np.abs(res.params[1:] - [1, 0, 0.5]) < 3.5 * res.bse[1:]).all()


def test_categories_splines_and_interactions():
    data = simulate(n=4000)
    data["g"] = np.where(data.d > 0, "u", np.where(data.d > -1, "v", "w"))
    data["y"] += 0.5 * (data.g == "w")
    formula = "y ~ a * c + b + g + rcs(e, 3)"
    whole = model(data, formula).fit_corrected()
    res = imputing(with_gaps(data, 0.1, [*COVARIATES, "g"]), formula).fit_corrected()
    assert res.nobs == 4000
    assert ((res.params - whole.params).abs() < 2 * res.bse).all()


def test_a_calibrated_term_needs_the_error_prone_variables():
    whole = simulate(n=3000)
    data = with_gaps(whole)
    res = imputing(data, "y ~ rcs(a, 3) + b + c + d").fit_corrected()
    assert res.nobs == len(data.dropna(subset=["a", "b"]))
    assert abs(res.params["c"] - TRUTH["c"]) < 3 * res.bse["c"]
    assert res.sensitivity([1]).params[1].to_numpy() == pytest.approx(res.params, abs=0.01)


def test_every_fitting_method_with_a_cox_survey():
    data = with_gaps(simulate("gamma", n=400))
    design = {"groups": np.arange(400) // 4, "survey_strata": np.arange(400) // 100}
    fitted = meboost.from_formula(
        "y ~ .", data, family="cox", status=1, delta=DELTA, missing="impute",
        weights=1 + np.arange(400) % 3, **design,
    )  # fmt: skip
    fit = fitted.fit(cv=3)
    for res in (fit, fit.refit(), fit.debias(), fitted.fit_split(cv=3), fitted.fit_corrected()):
        assert res.params["a"] < -0.5
        assert "covariates' cells were missing" in " ".join(str(res.summary()).split())
    assert fitted.stability(n_resamples=2, cv=3).frequency["a"] == 1
    assert fit.predict_survival(data, [1.0]).notna().all(axis=None)


def test_frequencies_are_repeated_rows_and_order_and_units_do_not_matter():
    data = with_gaps(simulate("poisson"))
    counts = 1 + np.arange(200) % 3
    res = imputing(data, family="poisson", freq_weights=counts).fit_corrected()
    repeated = data.loc[data.index.repeat(counts)][::-1]
    other = imputing(repeated.assign(c=1000 + 10 * repeated.c), family="poisson").fit_corrected()
    np.testing.assert_allclose((other.bse * [1, 1, 1, 10, 1, 1])[1:], res.bse[1:], rtol=1e-6)


def test_the_naive_analysis_and_other_scales_fill_their_own_gaps():
    data = with_gaps(simulate("poisson", n=500))
    res = imputing(data, family="poisson").fit_corrected()
    assert_same(res.naive, imputing(data, family="poisson", delta=0).fit_corrected())
    half = imputing(data, family="poisson", delta={"a": 0.15, "b": 0.1}).fit_corrected()
    assert_same(res.sensitivity([0.5]).params[0.5], half)


def test_new_rows_are_filled_alike_after_loading():
    data = with_gaps(simulate("poisson", n=500))
    res = imputing(data, family="poisson").fit(cv=3)
    for remove_data in (False, True):
        file = io.BytesIO()
        res.save(file, remove_data=remove_data)
        np.testing.assert_allclose(meboost.load(file).predict(data), res.fittedvalues)
    assert np.isnan(res.predict(data[:1] * np.nan)).all()


def test_a_selected_model_needs_only_its_own_variables():
    data = simulate().assign(g=list("uv") * 100, h=list("rrss") * 50)
    data["y"] += 2 * (data.g == "v")
    new = data[:3].assign(g=["u", "new", "u"], h="new", e=np.nan).drop(columns="d")
    for missing in ("drop", "impute"):
        res = model(data, missing=missing).fit_path().at(n_selected=3)
        assert {"g[T.v]", "a"} < set(res.selected) < {"g[T.v]", "a", "b", "c"}
        expected = res.predict(data[:3]).mask([False, True, False])
        pd.testing.assert_series_equal(res.predict(new, unseen="nan"), expected)
        with pytest.raises(ValueError, match="'new', which the model has not seen.*unseen='nan'"):
            res.predict(new)


def test_gaps_that_drop_a_fifth_of_the_rows_name_the_remedy():
    with pytest.warns(DataWarning, match="rows were dropped.*'c'.*missing='impute'"):
        model(with_gaps(simulate(), 0.08))
    assert model(with_gaps(simulate(), 0.02)).nobs > 170


def test_what_cannot_be_filled():
    data = simulate()
    with pytest.warns(DataWarning, match="Most values of 'c' are missing"):
        imputing(with_gaps(data, 0.7, ["c"]))
    with pytest.raises(ValueError, match="Every value is missing in 'c'"):
        imputing(data.assign(c=np.nan))
    with pytest.raises(ValueError, match="'c' has an infinite value"):
        imputing(with_gaps(data).assign(c=data.c.mask(data.index == 3, np.inf)))
    data.loc[0, COVARIATES] = data.loc[1, "y"] = np.nan
    assert "Rows dropped: 2" in " ".join(str(imputing(data).fit_corrected().summary()).split())
    with pytest.raises(ValueError, match="columns with missing='impute' exceed the limit"):
        meboost.MEBoost(np.arange(3.0), np.zeros((3, 20_001)), delta=0, missing="impute")


def test_one_number_gives_no_error_to_a_column_of_two_values():
    data = with_gaps(simulate().assign(sex=1 + np.arange(200) % 2), names=["sex"])
    assert list(imputing(data, reliability=0.8).delta.index) == COVARIATES


def test_the_summary_names_a_column_that_an_option_restates():
    data = simulate().assign(age=np.linspace(20, 80, 200))
    res = model(data, weights=data.age.to_numpy() / 50).fit_corrected()
    assert "'.' leaves out 'age', which weights restates" in str(res.summary())


@pytest.mark.parametrize("level", ["a reference", "z other"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_filled_cells_do_not_hide_a_level_without_events(family, level):
    data = simulate(family, n=400).assign(g=list("uv") * 200)
    imputing(with_gaps(data, 0.2, ["g"]), family=family).fit_corrected()
    data.loc[:15, ["g", "y"]] = level, 0
    fitted = imputing(with_gaps(data, 0.2, ["g"]), family=family)
    for fit in (fitted.fit_corrected, partial(fitted.fit_debiased, cv=3)):
        with pytest.warns(DataWarning) as caught:
            fit()
        assert any("observed, 'g' separates" in str(warning.message) for warning in caught)


def test_the_units_of_effects_are_those_of_the_observed_cells():
    data = with_gaps(simulate().assign(smokes=np.arange(200) % 2), 0.3, ["c", "smokes"])
    res = imputing(data).fit_corrected()
    quartiles = data.c.quantile([0.25, 0.75])
    for per, unit in {"sd": data.c.std(), "iqr": np.ptp(quartiles)}.items():
        changes = res.summary_frame(per=per)["coef"].to_numpy() / res.params
        np.testing.assert_allclose(changes[["c", "smokes"]], [unit, 1])


def test_a_category_that_only_the_cases_have_is_named():
    data = simulate("binomial", n=300)
    data["cause"] = pd.Series(list("uvw") * 100).where(data.y == 1)
    with pytest.warns(DataWarning) as caught:
        imputing(data, family="binomial").fit_corrected()
    assert any("Where it is observed, 'cause' separates" in str(x.message) for x in caught)
