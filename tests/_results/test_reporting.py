"""What a paper reports: naive results, units, the forest plot and the sensitivity analysis."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import DELTA, FAMILIES, assert_same, model, simulate
from matplotlib import pyplot
from statsmodels.iolib.summary2 import summary_col

import meboost_sm as meboost
from meboost_sm._results.base import Results

QUICK = {"cv": 3, "tau": 0.6, "n_jobs": 1}
FORMULA = "y ~ a + b + c + male + g"
WAYS = {
    "delta": {"delta": DELTA},
    "reliability": {"reliability": {"a": 0.8}},
    "error_sd": {"error_sd": {"a": "a_sd"}},
    "replicates": {"replicates": {"a": ["a1", "a2"]}},
    "validation": {"validation": {"a": "marker"}, "delta": {}},
}


def study(family="poisson", n=300):
    data = simulate(family, n=n, error={"b": 0.2})
    rng = np.random.default_rng(1)
    readings = data.a.to_numpy() + rng.normal(0, np.sqrt(0.6), (2, n))
    return data.assign(
        marker=data.a[: n // 2],
        a=readings.mean(axis=0),
        a1=readings[0],
        a2=readings[1],
        a_sd=rng.uniform(0.4, 0.6, n),
        male=rng.integers(2, size=n),
        g=rng.choice(list("uvw"), n),
        site=100 + np.arange(n) // 3,
        count=rng.integers(1, 4, n),
        days=rng.exponential(np.exp(-0.5 * data.a)),
        died=rng.random(n) < 0.8,
    )


def stated(data, way, formula=FORMULA, family="poisson", **options):
    data = data.drop(columns="a") if way == "replicates" else data
    return model(data, formula, family, **WAYS[way], **options)


def reloaded(results, **options):
    buffer = io.BytesIO()
    results.save(buffer, **options)
    return meboost.load(buffer)


def words(results, **options):
    return " ".join(str(results.summary(**options)).split())


DATA = study()


@pytest.fixture(scope="module")
def corrected():
    return stated(DATA, "delta").fit_corrected()


@pytest.fixture(scope="module")
def debiased():
    return stated(DATA, "delta").fit_debiased(**QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_results_are_three_deep_and_offer_only_what_works(corrected):
    for cls in filter(lambda x: isinstance(x, type), vars(meboost).values()):
        assert not issubclass(cls, Results) or len(cls.__mro__[:-1]) <= 3
    cox = meboost.from_formula("days ~ a + c", DATA, family="cox", status="died", delta={"a": 0.3})
    assert type(cox.fit_corrected()) is meboost.CorrectedResults
    pairs = [(cox.fit_corrected(), corrected), (cox.fit(**QUICK), corrected.model.fit(**QUICK))]
    for of_times, of_counts in pairs:
        for name in ("predict_survival", "plot_survival", "baseline_cumulative_hazard"):
            assert name in dir(of_times) and hasattr(of_times, name)
            assert name not in dir(of_counts)
            with pytest.raises(AttributeError, match=f"{name} is for Cox models.*Poisson"):
                getattr(of_counts, name)
        assert not hasattr(of_counts, "test_proportional_hazards")
        assert all(hasattr(of_counts, name) for name in dir(of_counts))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_naive_is_statsmodels_robust_fit_on_the_raw_columns(way, family):
    data = study(family)
    fit = stated(data, way, family=family).fit_corrected()
    theirs = smf.glm(FORMULA, data, family=FAMILIES[family]).fit(cov_type="HC0", tol=1e-13)
    names = fit.params.index
    for naive in (fit.naive, reloaded(fit).naive, reloaded(fit, remove_data=True).naive):
        assert type(naive) is meboost.CorrectedResults
        assert_same(naive.params, theirs.params[names], 1e-8)
        assert_same(naive.bse, theirs.bse[names], 1e-8)
        for covariates in ("true", "measured"):
            assert_same(naive.predict(data, covariates=covariates), theirs.fittedvalues, 1e-6)
        assert naive.model.delta.empty
        assert "This is the naive analysis" in words(naive)


def test_naive_keeps_the_options_and_the_rows():
    clustered = stated(DATA, "replicates", groups="site")
    for fit in (
        clustered.fit_corrected(cov_type="HC3", method="regression_calibration"),
        clustered.fit_split(**QUICK),
        clustered.fit(**QUICK).refit(),
    ):
        assert_same(fit.naive.params, fit.naive_params)
        assert_same(fit.naive.bse, fit.naive_bse)
        assert fit.naive.nobs == fit.nobs


def test_naive_of_a_debiased_fit_is_that_fit_without_error():
    options = {"terms": ["a", "g"], "cv": 4, "tau": 1, "one_se": True, "seed": 5, "step": 0.01}
    data = DATA.assign(c=DATA.c.where(DATA.index > 5))
    fit = stated(data, "validation").fit_debiased(**options)
    expected = model(data, FORMULA, "poisson", delta=0).fit_debiased(**options)
    with pytest.raises(ValueError, match="naive analysis needs the rows.*remove_data"):
        _ = reloaded(fit, remove_data=True).naive
    for naive in (reloaded(fit).naive, fit.naive, reloaded(fit, remove_data=True).naive):
        assert_same(naive.params, expected.params)
        assert_same(naive.bse, expected.bse)
    table = summary_col([fit.naive, reloaded(fit, remove_data=True)]).tables[0]
    assert table.loc["a"].iloc[1].startswith(f"{fit.params['a']:.4f}")
    assert set(table.index) == {"a", "g[T.v]", "g[T.w]", ""}


@pytest.mark.parametrize(("method", "options"), [("fit_corrected", {}), ("fit_debiased", QUICK)])
def test_naive_of_pooled_results_pools_the_naive_fits(method, options):
    imputations = [DATA.assign(c=DATA.c + k * DATA.d) for k in (0, 0.2)]

    def pooled(delta):
        models = (model(data, FORMULA, "poisson", delta=delta) for data in imputations)
        return meboost.pool(getattr(one, method)(**options) for one in models)

    fit = pooled(DELTA)
    expected = pooled(0)
    for naive in (reloaded(fit).naive, fit.naive):
        assert_same(naive.params, expected.params)
        pd.testing.assert_frame_equal(naive.conf_int(), expected.conf_int())
    assert reloaded(fit).summary_frame(per={"a": "iqr"}).index.str.contains("per IQR").sum() == 1


@pytest.mark.parametrize(
    ("way", "source", "estimated"),
    [
        ("delta", "stated variance", False),
        ("reliability", "stated reliability", False),
        ("replicates", "replicates", True),
        ("validation", "internal validation", True),
    ],
)
def test_the_summary_gives_the_error_and_says_what_is_taken_as_known(way, source, estimated):
    fit = reloaded(stated(DATA, way).fit_corrected(), remove_data=True)
    sd, reliability = map(float, re.search(rf" a (\S+) (\S+) {source}", words(fit)).groups())
    if way == "delta":
        assert (sd, reliability) == pytest.approx((0.3**0.5, 1 - 0.3 / DATA.a.var()), abs=2e-3)
    assert ("standard errors allow for" in words(fit)) == estimated
    assert ("taken as known" in words(fit)) != estimated


def test_the_summary_gives_a_range_for_many_variables():
    lunch = meboost.datasets.simulate_box_lunch()
    reliability = dict(zip(lunch.delta.index, np.linspace(0.7, 0.9, 16), strict=True))
    many = meboost.from_formula("binges ~ .", lunch.data, reliability=reliability)
    assert re.search(r"16 variables \S+ to \S+ 0.700 to 0.900", words(many.fit_path(n_steps=5)))


def test_counts_honour_frequency_weights():
    fit = stated(DATA, "delta", freq_weights="count").fit_corrected()
    assert f"No. Observations: {DATA['count'].sum()} " in words(fit)
    assert "Rows of data: 300 " in words(fit)


def test_per_is_the_fit_in_those_units():
    formula = "y ~ a * male + b + c + C(g, Sum)"
    iqr = np.subtract(*np.percentile(DATA.c, [75, 25]))
    units = {"a": 2.5, "b": DATA.b.std(), "c": iqr}
    rescaled = DATA.assign(**{name: DATA[name] / unit for name, unit in units.items()})
    delta = {name: variance / units[name] ** 2 for name, variance in DELTA.items()}
    expected = model(rescaled, formula, "poisson", delta=delta).fit_corrected()
    fit = reloaded(model(DATA, formula, "poisson").fit_corrected(), remove_data=True)
    per = {"a": 2.5, "b": "sd", "c": "iqr", "male": "sd"}
    frame = fit.summary_frame(exp=True, per=per)
    np.testing.assert_allclose(frame, expected.summary_frame(exp=True), rtol=1e-6)
    labels = {"a (per 2.5)", f"c (per IQR of {iqr:.3g})", "male", "a:male (per 2.5 of a)"}
    assert labels <= set(frame.index)
    assert f"a (per 2.5) {frame.loc['a (per 2.5)', 'coef']:.4f}" in words(fit, exp=True, per=per)

    sizes = fit.summary_frame(per="sd")["coef"].to_numpy() / fit.params
    assert (sizes[["Intercept", "male", "C(g, Sum)[S.u]"]] == 1).all()
    np.testing.assert_allclose(sizes[["a", "a:male", "c"]], DATA[["a", "a", "c"]].std())


def test_the_naive_effect_per_sd_does_not_depend_on_the_units_of_a_validated_report():
    frames = [
        stated(DATA.assign(a=unit * DATA.a), "validation").fit_corrected().summary_frame(per="sd")
        for unit in (1, 100)
    ]
    pd.testing.assert_frame_equal(*frames)


def test_a_warning_from_any_part_of_a_fit_stands_in_its_summary():
    with pytest.warns(meboost.exceptions.PathEndWarning):
        split = stated(DATA, "delta").fit_split(n_steps=3, **QUICK)
    assert "Warning:" in words(split)


def test_a_decrease_turns_the_interval_round(corrected):
    row = corrected.summary_frame(per={"a": -2}).loc["a (per -2)"]
    np.testing.assert_allclose(row[["ci_upper", "ci_lower"]], -2 * corrected.conf_int().loc["a"])
    assert row["z"] == pytest.approx(row["coef"] / row["std_err"])


@pytest.mark.parametrize("per", ["sd", "iqr"])
def test_per_counts_frequency_weights_as_repeated_rows(per):
    counted = stated(DATA, "delta", freq_weights="count").fit_corrected()
    repeated = stated(DATA.loc[DATA.index.repeat(DATA["count"])], "delta").fit_corrected()
    pd.testing.assert_frame_equal(counted.summary_frame(per=per), repeated.summary_frame(per=per))


@pytest.mark.parametrize(
    ("per", "message"),
    [
        ({"aa": 2}, "per names 'aa', which is not a term"),
        ({"a": 0}, r"per\['a'\] is zero"),
        ({"a": np.nan}, "finite number"),
        ({"a": "SD"}, "'sd' or 'iqr'; got 'SD'"),
        ({"male": 2}, "'male'.*never rescaled"),
        ({"count": 2}, r"enters the model as 'np.log\(count\)'"),
        ({"rare": "iqr"}, "interquartile range of 'rare' is zero"),
        ("mad", "per must be"),
        (10, "per must be"),
    ],
)
def test_faulty_units(per, message):
    data = DATA.assign(rare=DATA.d.where(DATA.index < 60, 0))
    fit = model(data, "y ~ a + b + male + rare + np.log(count)").fit_corrected()
    with pytest.raises((ValueError, TypeError), match=message):
        fit.summary(per=per)


def intervals_drawn(ax):
    """Each series' lower and upper limits, by its label."""
    return {
        bars.get_label(): np.array(bars.lines[2][0].get_segments())[:, :, 0]
        for bars in ax.containers
    }


@pytest.mark.parametrize("kind", ["corrected", "debiased"])
def test_the_forest_plot_draws_the_chosen_terms_in_order(kind, request):
    fit = request.getfixturevalue(kind)
    (ax,) = fit.plot(terms=["male", "g", "a"], naive=True, per={"a": 2}, exp=True).axes
    names = ["male", "g[T.v]", "g[T.w]", "a"]
    assert [label.get_text() for label in ax.get_yticklabels()] == [*names[:3], "a (per 2)"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "rate ratio (95% confidence interval)")
    assert list(fit.summary_frame(terms=["male", "g", "a"]).index) == names
    drawn = intervals_drawn(ax)
    naive = fit.naive.conf_int().loc[names].mul([1, 1, 1, 2], axis=0)
    np.testing.assert_allclose(drawn.pop("naive"), np.exp(naive))
    np.testing.assert_allclose(next(iter(drawn.values()))[-1], np.exp(2 * fit.conf_int().loc["a"]))
    with pytest.raises(ValueError, match="terms names 'mail'.*'male'"):
        fit.plot(terms=["mail"])


def test_the_default_plot_is_per_sd_but_not_for_a_dummy(corrected):
    (ax,) = corrected.plot(terms=["male", "c"], naive=False).axes
    limits = corrected.conf_int().loc[["male", "c"]].mul([1, DATA.c.std()], axis=0)
    np.testing.assert_allclose(*intervals_drawn(ax).values(), limits)


@pytest.mark.parametrize("way", WAYS)
def test_sensitivity_passes_through_the_reported_fit(way):
    # Scale 1 is the fit itself, so the scale beside it is what shows that the options were kept.
    clustered = stated(DATA, way, groups="site")
    options = {"cv": 4, "tau": [0.5, 1], "one_se": True, "seed": 3, "step": 0.02, "n_jobs": 1}
    for fit in (
        clustered.fit_corrected(cov_type="HC3"),
        clustered.fit_corrected(method="regression_calibration"),
        clustered.fit_split(**QUICK),
        clustered.fit_debiased(terms=["a", "c"], **options),
        clustered.fit_path(n_steps=80).at(step=40).debias(),
    ):
        frame = reloaded(fit).sensitivity([1, 1 + 1e-12]).summary_frame()
        for scale in (1, 1 + 1e-12):
            shown = frame.xs(scale, level="scale")[["coef", "lower", "upper"]]
            np.testing.assert_allclose(shown, np.c_[fit.params, fit.conf_int()], atol=1e-7)


def test_a_scale_is_the_model_with_that_much_error(corrected):
    frame = reloaded(corrected.sensitivity(), remove_data=True).summary_frame(0.1, exp=True)
    assert frame.index.names == ["term", "scale"]
    for scale in (0, 0.5, 1.5):
        delta = {name: scale * variance for name, variance in DELTA.items()}
        other = model(DATA, FORMULA, "poisson", delta=delta).fit_corrected()
        rows = frame.xs(scale, level="scale")
        expected = other.summary_frame(0.1, exp=True)[["coef", "ci_lower", "ci_upper"]]
        np.testing.assert_allclose(rows[["coef", "lower", "upper"]], expected, rtol=1e-7)
        reliability = [1 - delta["a"] / DATA.a.var(ddof=0), 1]
        np.testing.assert_allclose(rows.loc[["a", "c"], "reliability"], reliability)


@pytest.mark.parametrize("kind", ["corrected", "debiased"])
def test_a_scale_with_no_estimate_is_a_marked_gap(kind, request):
    result = request.getfixturevalue(kind).sensitivity([0.5, 1, 10])
    rows = result.summary_frame().loc["a"]
    assert list(rows["coef"].isna()) == [False, False, True]
    assert list(rows["note"]) == ["", "", "no estimate"]
    assert "'a', 'b' would be as large" in result.notes[10]
    assert "No estimate at scale 10" in words(result)
    for ax in result.plot(exp=True).axes:
        assert [text.get_text() for text in ax.texts] == ["no estimate"]
        assert ax.collections and ax.get_yscale() == "log"
    canvas, ax = pyplot.subplots()
    assert result.plot(ax=ax, terms=["c", "a"], per=None) is canvas
    assert [text.get_text() for text in ax.get_legend().texts] == ["c", "a"]


def test_a_scale_at_which_the_fit_fails_is_a_gap_too(corrected):
    result = corrected.sensitivity([1, 3.5])
    assert result.summary_frame().loc[("a", 3.5), "reliability"] > 0
    assert result.params[3.5].isna().all() and 3.5 in result.notes


def test_sensitivity_refuses(corrected, debiased):
    with pytest.raises(ValueError, match="scales must be .* at least 0; got -1"):
        corrected.sensitivity([-1, 1])
    for exact in (corrected.naive, corrected.naive.model):
        with pytest.raises(ValueError, match="nothing to scale"):
            exact.sensitivity()
    for fit in (corrected, debiased):
        with pytest.raises(ValueError, match="remove_data"):
            reloaded(fit, remove_data=True).sensitivity()


@pytest.mark.parametrize(
    ("way", "family", "options"),
    [
        ("delta", "gaussian", {}),
        ("replicates", "poisson", {}),
        ("reliability", "binomial", {"groups": "site"}),
    ],
)
def test_dfbetas_agree_with_leaving_rows_out(way, family, options):
    data = study(family)
    fit = stated(data, way, family=family, **options).fit_corrected()
    dfbetas = reloaded(fit).dfbetas
    units = data["site"] if options else data.index
    assert list(dfbetas.index) == list(units.unique())
    for unit in [*dfbetas["a"].abs().nlargest(3).index, dfbetas.index[0]]:
        without = stated(data[units != unit], way, family=family, **options).fit_corrected()
        change = (fit.params - without.params) / fit.bse
        np.testing.assert_allclose(dfbetas.loc[unit], change, atol=0.1 * change.abs().max())
    with pytest.raises(ValueError, match="remove_data"):
        _ = reloaded(fit, remove_data=True).dfbetas


def test_dfbetas_of_a_split_are_for_the_rows_estimated_on():
    fit = stated(DATA, "delta").fit_split(**QUICK)
    pd.testing.assert_frame_equal(fit.dfbetas, fit.model.fit_corrected().dfbetas)


def calibrated_study(x_sd=0.5, sensitivity=0.8, specificity=0.9):
    rates = {"male": {"sensitivity": sensitivity, "specificity": specificity}}
    formula = "y ~ rcs(a, [-1, 0, 1]) + male + c"
    return model(study("gaussian"), formula, error_sd={"a": x_sd}, misclassification=rates)


def test_curves_and_misclassified_categories_are_reported_too():
    fit = reloaded(calibrated_study().fit_corrected())
    assert_same(fit.naive.params, fit.naive_params)
    assert "male" in fit.summary_frame(per="sd").index
    assert re.search(r"a 0.5 0.7\d\d stated SD male - - sensitivity 0.8", words(fit))

    result = fit.sensitivity([0, 0.5, 3.5])
    half = calibrated_study(0.5 * np.sqrt(0.5), 0.9, 0.95).fit_corrected()
    # The two differ a little, because the scaled model keeps the grid of the reported one.
    assert (abs(result.params[0.5] - half.params) < 0.1 * half.bse).all()
    assert (abs(fit.params - half.params) > 0.5 * half.bse).any()
    assert_same(result.params[0], fit.naive.params, 1e-4)
    assert result.params[3.5].isna().all() and 3.5 in result.notes
    reliability = result.summary_frame().xs(0.5, level="scale")["reliability"]
    assert np.isnan(reliability["male"]) and reliability["c"] == 1
    assert reliability.filter(like="rcs").to_numpy() == pytest.approx(
        1 - 0.125 / DATA.a.var(), 0.01
    )
    selected = fit.model.sensitivity([0.5], **QUICK).params[0.5]
    assert (abs(selected - half.model.fit(**QUICK).params) < 0.2 * half.bse).all()


def test_error_on_the_log_scale_is_reported_for_terms_in_the_variable():
    data = study("gaussian").assign(q=np.exp(DATA.a / 4))
    fit = model(data, "y ~ q + c", error_sd={"np.log(q)": 0.12}).fit_corrected()
    assert "np.log(q) 0.12 0.7" in words(fit)
    assert 0.7 < fit.sensitivity([1]).summary_frame().loc[("q", 1), "reliability"] < 0.9


def test_exog_names_the_new_rows(corrected):
    assert_same(corrected.predict(exog=DATA.head()), corrected.fittedvalues.head())
    assert len(corrected.get_prediction(exog=DATA.head()).predicted_mean) == 5
    with pytest.raises(TypeError, match="only one"):
        corrected.predict(DATA, exog=DATA)


def test_a_term_with_an_unidentified_column_is_tested_on_the_others():
    data = DATA.assign(twin=(DATA.g == "v").astype(float))
    fit = model(data, "y ~ a + b + twin + g", "poisson").fit_debiased(**QUICK)
    assert "g[T.v]" in fit.unidentified
    row = fit.wald_test_terms().table.loc["g"]
    assert (row["df_constraint"], row["pvalue"]) == pytest.approx((1, fit.pvalues["g[T.w]"]))


def test_per_rescales_the_slope_in_each_subgroup():
    res = meboost.from_formula("y ~ g + a:g", DATA, delta={"a": 0.1}).fit_corrected()
    sizes = res.summary_frame(per={"a": 10})["coef"].to_numpy() / res.params
    np.testing.assert_allclose(sizes, np.where(res.params.index.str.startswith("a:"), 10, 1))
    with pytest.raises(ValueError, match=r"Give per\['a'\] as a number"):
        res.summary_frame(per={"a": "sd"})
