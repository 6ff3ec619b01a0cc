"""Curves and the test of linearity, against statsmodels, Rubin's rules and known truth."""

import io

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning

AT = [1.5, 3.0, 4.5]
SPLINE = "cr(x, df=3, constraints='center')"


def study(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(1, 5, n), "z": rng.uniform(1, 2, n)})
    data["g"] = rng.choice(list("abc"), n)
    true = 0.5 * data.x + rng.standard_normal(n)
    data["w"] = true + rng.normal(0, 0.6, n)
    eta = 0.15 * (data.x - 3) ** 2 + 0.4 * true - 1
    return data.assign(y=eta + rng.standard_normal(n), count=rng.poisson(np.exp(eta)))


DATA = study()


def model(terms, data=DATA, response="y", **options):
    options.setdefault("delta", 0)
    return meboost.from_formula(f"{response} ~ {terms}", data, **options)


def by_statsmodels(terms, data=DATA, at=AT, reference=2.0, **given):
    """The curve's estimates and standard errors, from patsy's columns and a robust OLS fit."""
    columns = patsy.dmatrix(terms, data)
    fit = sm.OLS(data.y, np.asarray(columns)).fit(cov_type="HC0")
    new = pd.DataFrame({"x": [reference, *at], "z": 1.0, "g": "a", "w": 0.0} | given)
    rows = np.asarray(patsy.dmatrix(columns.design_info, new))
    changes = rows[1:] - rows[0]
    return changes @ fit.params, np.sqrt(np.diag(changes @ fit.cov_params() @ changes.T))


@pytest.mark.parametrize(
    ("terms", "given"),
    [
        ("x + z", {}),
        (f"{SPLINE} + g", {"g": "c"}),
        ("bs(x, df=5)", {}),
        ("x + I(x**2)", {}),
        ("np.log(x) + z", {}),
        ("pd.cut(x, [0, 1.8, 2.5, 4, 6])", {}),
        (f"{SPLINE} * g + z", {"g": "b"}),
        ("x * z + I(x**2)", {"z": 1.7}),
        ("I(x / z) + np.log(x)", {"z": 1.2}),
    ],
)
def test_without_error_the_curve_is_that_of_statsmodels(terms, given):
    frame = model(terms).fit_corrected().curve("x", AT, 2.0, given, alpha=0.1)
    coef, std_err = by_statsmodels(terms, **given)
    margin = stats.norm.isf(0.05) * std_err
    assert list(frame) == ["coef", "std_err", "lower", "upper", "naive"]
    assert list(frame.index) == AT
    np.testing.assert_allclose(frame.T, [coef, std_err, coef - margin, coef + margin, coef])


def test_defaults_ratios_and_the_naive_curve():
    options = {"response": "count", "family": "poisson"}
    fit = model(f"{SPLINE} + w", delta={"w": 0.36}, **options).fit_corrected()
    frame = fit.curve("x")
    assert frame.attrs["reference"] == pytest.approx(DATA.x.median(), abs=0.01)
    np.testing.assert_allclose(frame.index[[0, -1]], DATA.x.quantile([0.025, 0.975]), atol=0.01)
    naive = model(f"{SPLINE} + w", **options).fit_corrected().curve("x")
    np.testing.assert_allclose(frame.naive, naive.coef)
    ratios = fit.curve("x", exp=True)
    np.testing.assert_allclose(
        ratios.drop(columns="std_err"), np.exp(frame.drop(columns="std_err"))
    )
    np.testing.assert_allclose(ratios.std_err, ratios.coef * frame.std_err)
    line = fit.curve("w", [2.0], 1.0).iloc[0]
    expected = [fit.params["w"], fit.bse["w"], fit.naive_params["w"]]
    np.testing.assert_allclose(line[["coef", "std_err", "naive"]], expected)


@pytest.mark.parametrize(
    ("terms", "same_span", "hypothesis", "given"),
    [
        ("bs(x, df=3)", "x + square + cube", "square, cube", None),
        ("I(x**2) + I((x - 2000)**2)", "x + square", "square", None),
        ("x + np.log(x)", "x + log", "log", None),
        ("(x + I(x**2)) * z", "(x + square) * z", "square, square:z", None),
        ("(x + I(x**2)) * z", "(x + square) * z", "square + 2 * square:z", {"z": 2}),
        ("bs(x, df=2, degree=2) * g", "g + g:x + gs0 + gs1 + gs2", "gs0, gs1, gs2", None),
        ("x + I(x > 4.8)", "x + top", "top", None),
    ],
)
def test_linearity_is_tested_whatever_the_basis(terms, same_span, hypothesis, given):
    data = DATA.assign(square=DATA.x**2, cube=DATA.x**3, log=np.log(DATA.x), top=1 * (DATA.x > 4.8))
    data = data.assign(**{f"gs{k}": data.square * (data.g == g) for k, g in enumerate("abc")})
    theirs = (
        smf.ols(f"y ~ {same_span}", data).fit(cov_type="HC0").wald_test(hypothesis, scalar=True)
    )
    ours = model(terms).fit_corrected().test_linearity("x", given)
    assert ours.df_denom == theirs.df_denom
    np.testing.assert_allclose(
        [ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], 1e-4
    )


def test_a_natural_spline_has_one_test_in_either_basis():
    knots = "lower_bound=1.2, upper_bound=4.8, knots=[2, 4], constraints='center'"
    first, second = (
        model(x).fit_corrected() for x in (f"cr(x, {knots})", "rcs(x, [1.2, 2, 4, 4.8])")
    )
    assert first.test_linearity("x").statistic == pytest.approx(
        second.test_linearity("x").statistic
    )
    nonlinear = np.eye(4)[2:]
    assert second.test_linearity("x").pvalue == pytest.approx(second.wald_test(nonlinear).pvalue)


def test_a_debiased_curve_is_near_the_corrected_one():
    both = model(f"{SPLINE} + w + z", delta={"w": 0.36})
    corrected, debiased = both.fit_corrected(), both.fit_debiased(cv=3, tau=0.6)
    pd.testing.assert_frame_equal(debiased.curve("x"), corrected.curve("x"), atol=0.02)
    assert debiased.test_linearity("x").pvalue < 0.01
    with pytest.raises(ValueError, match="did not estimate"):
        debiased.selection.debias(terms=["w"]).curve("x")


def imputations():
    """Half of x is drawn anew each time, and from a different range, so that the knots move."""
    rng = np.random.default_rng(1)
    drawn = (DATA.x.mask(DATA.index < 200, rng.uniform(1, 3 + k, 400)) for k in range(3))
    return [DATA.assign(x=x) for x in drawn]


def test_imputations_are_pooled_by_their_curves_and_not_their_coefficients():
    pooled = meboost.pool([model(SPLINE, data).fit_corrected() for data in imputations()])
    coef, std_err = np.transpose(
        [by_statsmodels(SPLINE, data) for data in imputations()], (1, 0, 2)
    )
    variance = (std_err**2).mean(axis=0) + (1 + 1 / 3) * coef.var(axis=0, ddof=1)
    file = io.BytesIO()
    pooled.save(file)
    for results in (pooled, meboost.load(file)):
        frame = results.curve("x", AT, 2.0)
        expected = [coef.mean(axis=0), np.sqrt(variance), coef.mean(axis=0)]
        np.testing.assert_allclose(frame[["coef", "std_err", "naive"]].T, expected)
        assert (frame.upper - frame.coef > 1.96 * frame.std_err).all()
        assert results.test_linearity("x").df_num == 2


def test_with_one_basis_a_pooled_curve_is_a_pooled_contrast():
    pooled = meboost.pool([model("x + I(x**2)", data).fit_corrected() for data in imputations()])
    frame = pooled.curve("x", [3.0], 2.0)
    np.testing.assert_allclose(frame[["lower", "upper"]], pooled.t_test([0, 1, 5]).conf_int())
    assert pooled.test_linearity("x").pvalue == pytest.approx(pooled.pvalues.iloc[2])


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_give_the_same_curve(remove_data):
    fit = model(f"{SPLINE} + w", delta={"w": 0.36}).fit_corrected()
    file = io.BytesIO()
    fit.save(file, remove_data=remove_data)
    again = meboost.load(file)
    pd.testing.assert_frame_equal(again.curve("x"), fit.curve("x"))
    assert again.test_linearity("x").statistic == pytest.approx(fit.test_linearity("x").statistic)
    assert again.plot_curve("w", at=[0, 1, 2], reference=1).axes


def test_a_curve_outside_the_data_warns():
    fit = model(SPLINE).fit_corrected()
    for options in ({"at": [3, 7]}, {"reference": 0}):
        with pytest.warns(DataWarning, match="outside the data"):
            fit.curve("x", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "xx"}, "Did you mean 'x'"),
        ({"x": "np.log(x)"}, "Name the variable in it: 'x'"),
        ({"x": "g"}, "as a category"),
        ({"x": "x"}, r"depends on 'g'.*given=\{'g': ...\}"),
        ({"x": "x", "given": {"g": "d"}}, "level 'd'"),
        ({"x": "x", "given": {"h": "a"}}, "not a variable"),
        ({"x": "x", "given": {"g": ["a", "b"]}}, "one value"),
        ({"x": "z", "given": {"z": 1}}, "whose curve this is"),
        ({"x": "z", "at": []}, "at must be"),
        ({"x": "z", "at": [1.5, np.nan]}, "at must be"),
        ({"x": "z", "reference": np.inf}, "reference must"),
        ({"x": "z", "exp": True}, "log or logit link"),
    ],
)
def test_faulty_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        model("np.log(x) * g + z").fit_corrected().curve(**options)


@pytest.mark.parametrize("terms", ["x", "x * z", "standardize(x)"])
def test_a_straight_model_has_no_test(terms):
    with pytest.raises(ValueError, match=r"nothing to test.*rcs\(x, 4\)"):
        model(terms).fit_corrected().test_linearity("x")


def test_the_plot_shows_the_table():
    options = {"response": "count", "family": "poisson", "delta": {"w": 0.36}}
    fit = model(f"{SPLINE} + w", **options).fit_corrected()
    ax = fit.plot_curve("x", at=AT, reference=2, exp=True).axes[0]
    frame = fit.curve("x", AT, 2, exp=True)
    np.testing.assert_allclose(
        [line.get_ydata() for line in ax.lines[:2]], [frame.coef, frame.naive]
    )
    assert ax.get_yscale() == "log"
    assert ax.get_ylabel() == "rate ratio\nrelative to x = 2"
    assert len(ax.collections) == 2


def test_the_curve_of_an_error_prone_variable_is_the_true_one():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(4000)
    data = pd.DataFrame({"x": true + rng.normal(0, 0.8, 4000)})
    data["y"] = 0.5 * true**2 + rng.standard_normal(4000)
    fit = model("x + I(x**2)", data, delta={"x": 0.64}).fit_corrected()
    frame = fit.curve("x", [-1.5, 1.5], 0)
    assert (abs(frame.coef - 1.125) < 3 * frame.std_err).all()
    assert (frame.naive < frame.lower).all()
    assert fit.test_linearity("x").pvalue < 0.001
    assert fit.plot_curve("x").axes[0].get_xlabel() == "true x"


def test_no_naive_curve_is_drawn_for_a_report_in_other_units():
    rng = np.random.default_rng(0)
    true, error, noise = rng.standard_normal((3, 1000))
    data = pd.DataFrame({"report": 5 + true + 0.5 * error, "y": true + noise})
    data["marker"] = pd.Series(100 * (5 + true[:300]))
    res = meboost.from_formula("y ~ report", data, validation={"report": "marker"}).fit_corrected()
    with pytest.warns(DataWarning, match="other units than its reference"):
        curve = res.curve("report", at=[600], reference=500)
    assert curve["naive"].isna().all()
    assert curve["coef"].item() == pytest.approx(1, abs=0.15)
