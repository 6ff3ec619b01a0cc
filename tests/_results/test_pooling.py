"""Rubin's rules."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, model, simulate
from scipy import stats

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning


def imputations(count=5):
    data, rng = simulate().assign(g=list("uvwx") * 50), np.random.default_rng(0)
    return [
        data.assign(c=data.c.where(data.index > 50, rng.normal(size=200))) for _ in range(count)
    ]


@pytest.mark.parametrize("method", ["fit_corrected", "fit_debiased"])
def test_the_rules_as_barnard_and_rubin_write_them(method):
    fits = [getattr(model(data), method)() for data in imputations()]
    pooled, estimates = meboost.pool(iter(fits)), np.array([fit.params for fit in fits])
    within, between = np.mean([fit.cov_params() for fit in fits], axis=0), np.cov(estimates.T)
    total, complete = within + 1.2 * between, min(fit.df_resid for fit in fits)
    share = 1.2 * np.diag(between) / np.diag(total)
    old, observed = 4 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    df = old * observed / (old + observed)
    np.testing.assert_allclose(pooled.params, estimates.mean(axis=0))
    np.testing.assert_allclose(pooled.cov_params(), total, atol=1e-12)
    np.testing.assert_allclose([pooled.df, pooled.missing_share], [df, share])
    np.testing.assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(pooled.tvalues), df))
    assert pooled.t_test("c = 0, a = 0").pvalue == pytest.approx(
        pooled.pvalues[["c", "a"]].to_numpy()
    )
    assert pooled.wald_test_terms().table.loc["g", "df_constraint"] == 3
    assert pooled.discoveries(0.01)[:2] == ["a", "b"]
    assert "Imputations" in str(pooled.summary())
    assert pooled.plot().axes[0].get_yticklabels()


def test_a_joint_test_is_li_raghunathan_and_rubins():
    fits = [model(data).fit_corrected() for data in imputations()]
    names = ["c", "d", "e"]
    estimates = np.array([fit.params[names] for fit in fits])
    within = np.mean([fit.cov_params().loc[names, names] for fit in fits], axis=0)
    r = 1.2 * np.trace(np.linalg.solve(within, np.cov(estimates.T))) / 3
    mean = estimates.mean(axis=0)
    test = meboost.pool(fits).wald_test("c = 0, d = 0, e = 0")
    assert test.fvalue == pytest.approx(mean @ np.linalg.solve(within, mean) / (3 * (1 + r)))
    large_sample_df = 4 + 8 * (1 + (1 - 2 / 12) / r) ** 2
    assert 0.5 < test.df_denom / min(large_sample_df, fits[0].df_resid) < 1
    other_coding = meboost.pool(fits).wald_test("c - d = 0, d = 0, e + 2 * c = 0")
    assert other_coding.pvalue == pytest.approx(test.pvalue)


def test_complete_data_pool_to_themselves(data):
    fit = model(data).fit_corrected()
    with pytest.warns(DataWarning, match="identical.*copy"):
        pooled = meboost.pool([fit] * 3).summary_frame()
    for column in ("coef", "std_err", "naive", "naive_std_err"):
        assert_same(pooled[column], fit.summary_frame()[column])


def test_a_column_that_one_imputation_cannot_identify_has_no_estimate():
    first, second = imputations(2)
    pooled = meboost.pool(model(data).fit_debiased(cv=3) for data in (first, second.assign(e=1.0)))
    assert pooled.unidentified.to_dict() == {"e": "constant"}
    assert pooled.bse.isna().sum() == 1


@pytest.mark.parametrize(
    "change", [lambda g: g.where(g.index > 9, "z"), lambda g: g.replace("u", "a")]
)
def test_a_level_that_only_some_imputations_have_is_refused(change):
    first, second = imputations(2)
    fits = [model(data).fit_corrected() for data in (first, second.assign(g=change(second.g)))]
    with pytest.raises(ValueError, match="different levels of 'g'.*categories before fitting"):
        meboost.pool(fits)


def test_the_summary_says_which_terms_learned_other_columns():
    fits = [model(x, "y ~ a + b + center(c) + center(d)").fit_corrected() for x in imputations(2)]
    assert "centering for 'center(c)', so" in " ".join(str(meboost.pool(fits).summary()).split())


def test_results_that_do_not_belong_together_are_refused(data):
    m = model(data)
    fit = m.fit_corrected()
    for others, message in [
        ([], "at least 2"),
        ([model(data, "y ~ . - e").fit_corrected()], "different terms: 'e'"),
        ([m.fit_debiased(cv=3)], "method"),
        ([model(data, "I(2 * y) ~ .").fit_corrected()], "response"),
        ([model(data, delta=0).fit_corrected()], "error-prone terms"),
        ([model(data, weights=data.index + 1).fit_corrected()], "weights"),
        ([m.fit(cv=3)], "got MEBoostResults"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            meboost.pool([fit, *others])
    with pytest.raises(ValueError, match="cannot take refit"):
        meboost.pool([m.fit(cv=3).refit()] * 2)


def imputed_curves():
    """Ten imputations of a quarter of x, drawn from its distribution given y."""
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.5, 400)
    data = pd.DataFrame({"x": x, "g": list("uv") * 200})
    data["y"] = 2 * np.log(x) ** 2 * (1 + (data.g == "v")) + rng.normal(size=400)
    donors = rng.lognormal(0, 0.5, 500)
    means = 2 * np.log(donors) ** 2 * (1 + (data.g[:100] == "v").to_numpy()[:, None])
    log_chances = -0.5 * (data.y[:100].to_numpy()[:, None] - means) ** 2
    draws = (log_chances + rng.gumbel(size=(10, 100, 500))).argmax(axis=2)
    return [data.assign(x=np.append(donors[drawn], x[100:])) for drawn in draws]


@pytest.mark.parametrize("formula", ["y ~ rcs(x, {})", "y ~ g * rcs(x, {})"])
def test_moving_knots_are_not_missing_information(formula):
    frames = imputed_curves()
    knots = frames[0].x.quantile([0.05, 0.275, 0.5, 0.725, 0.95]).round(3).tolist()
    moving, fixed = (
        meboost.pool([model(data, formula.format(k), delta=0).fit_corrected() for data in frames])
        for k in (5, knots)
    )
    moving.remove_data()
    statistics = [
        results.wald_test_terms().table["statistic"].iloc[-1] for results in (moving, fixed)
    ]
    assert statistics[0] == pytest.approx(statistics[1], rel=0.1)


@pytest.mark.filterwarnings("ignore:.*(rests on one or two|A few rows carry)")
@pytest.mark.parametrize(
    "term", ["bs(x, 4)", "cr(x, 4) - 1", "quantile_groups(x, 4)", "te(cr(x, 3), cr(z, 3)) - 1"]
)
def test_other_learned_terms_are_tested_too(term):
    frames = [data.assign(z=np.sin(data.index)) for data in imputed_curves()[:4]]
    fits = [model(data, f"y ~ {term}", delta=0).fit_corrected() for data in frames]
    assert meboost.pool(fits).wald_test_terms().table["pvalue"].iloc[-1] < 0.001


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"delta": {"c": 0.1}}, {"delta": {"c": 0.2}}),
        ({"reliability": {"c": 0.9}}, {"reliability": {"c": 0.8}}),
        ({"error_sd": {"c": 0.3}}, {"reliability": {"c": 0.9}}),
        (
            {"delta": pd.DataFrame([[0.1, 0.0], [0.0, 0.1]], ["a", "c"], ["a", "c"])},
            {"delta": pd.DataFrame([[0.1, 0.05], [0.05, 0.1]], ["a", "c"], ["a", "c"])},
        ),
    ],
)
def test_the_stated_error_must_be_the_same(one, other):
    first, second = imputations(2)

    def fit(data, error):
        return model(data, weights=np.linspace(1, 2, 200), **error).fit_corrected()

    for error in (one, other):
        assert meboost.pool([fit(first, error), fit(second, error)]).n_imputations == 2
    with pytest.raises(ValueError, match="state different errors for .*'c'"):
        meboost.pool([fit(first, one), fit(second, other)])


def test_a_stated_reliability_is_the_same_in_a_calibrated_term():
    fits = [
        model(data, "y ~ rcs(c, 3) + a", reliability={"c": 0.9}).fit_corrected()
        for data in imputations(2)
    ]
    assert meboost.pool(fits).wald_test_terms().table.notna().all(axis=None)


def test_a_cox_model_takes_its_degrees_of_freedom_from_the_events():
    options = {"family": "cox", "status": np.arange(200) % 8 == 0, "delta": 0}
    fits = [
        meboost.from_formula("np.exp(y) ~ a + c", data, **options).fit_corrected()
        for data in imputations()
    ]
    pooled = meboost.pool(fits)
    assert pooled.df_resid == 25 - 2
    assert (pooled.df < 23).all()
