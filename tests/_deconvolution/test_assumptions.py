"""Data that break what a deconvolution assumes, and data that only look as if they did."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import meboost_sm as meboost
from meboost_sm.exceptions import ErrorStatementWarning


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


def readings(n=1500):
    return np.random.default_rng(2).normal(2, 1.3, n)


@pytest.mark.parametrize("term", ["x", "rcs(x, 3)"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: np.minimum(x, 3), "exactly 3 in 2\\d% .* capped"),
        (
            lambda x: np.where(np.arange(len(x)) % 3, x, 2.1),
            "exactly 2.1 in 33% .* missing='impute'",
        ),
        (lambda x: np.where(np.arange(len(x)) % 3, x, 0), "exactly 0 in 33% .* sd \\* exposed"),
    ],
    ids=["top-coded", "mean-filled", "zeros beside negative readings"],
)
def test_a_heap_at_any_value(change, message, term):
    with pytest.warns(ErrorStatementWarning, match=message):
        meboost.from_formula(f"y ~ {term}", with_x(change(readings())), error_sd={"x": 0.5})


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).negative_binomial(1, 0.3, 1500),
        np.maximum(readings(), -0.5),
        np.where(np.arange(1500) % 2, readings().round(), readings().round(1)),
        np.repeat([1, 2, 3, 4, 5], [1100, 200, 100, 60, 40]),
    ],
    ids=["a count", "a few at a floor", "a liking for round numbers", "a score"],
)
def test_other_ties_are_no_heap(values):
    model = meboost.from_formula("y ~ x", with_x(values), error_sd={"x": 0.5})
    assert "Warning" not in str(model.fit_corrected().summary())


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_curve_against_never_drinkers(share):
    rng = np.random.default_rng(0)
    exposed = rng.random(3000) < share
    true = exposed * rng.lognormal(2.5, 0.5, 3000)
    data = pd.DataFrame({"exposed": exposed, "x": true + exposed * rng.normal(0, 4, 3000)})
    data["y"] = 0.05 * true - 0.5 * exposed + rng.normal(0, 0.3, 3000)
    assert data.x.min() < 0
    model = meboost.from_formula("y ~ rcs(x, 4) + exposed", data, error_sd={"x": 4 * exposed})
    res = model.fit_corrected()
    knots = np.array(
        re.search(r"knots of .* are at (.*)\.", str(res.summary()))[1].split(","), float
    )
    np.testing.assert_allclose(knots, np.quantile(true[exposed], [0.05, 0.35, 0.65, 0.95]), 0.15)
    assert len(res.params.filter(like="rcs")) == 3

    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    curve = res.curve("x", at=[0, 10, 20], reference=0)
    np.testing.assert_allclose(curve.coef, [0, 0, 0.5], atol=0.1)
    np.testing.assert_allclose(curve.naive, [0, 0, 0.5], atol=0.2)
    held = res.curve("x", at=[10], reference=0, given={"exposed": True})
    assert curve.coef[10] - held.coef[10] == pytest.approx(res.params["exposed[T.True]"])


def test_replicates_show_error_with_long_tails():
    rng = np.random.default_rng(1)

    def model(term, errors):
        data = with_x(readings()).assign(a=readings() + errors[0], b=readings() + errors[1])
        return meboost.from_formula(
            f"y ~ {term}", data.drop(columns="x"), replicates={"x": ["a", "b"]}
        )

    heavy = 0.7 * rng.standard_t(4, (2, 1500))
    model("rcs(x, 3)", rng.standard_normal((2, 1500)))
    model("x", heavy)
    model("rcs(x, 3)", heavy / 10)
    with pytest.warns(ErrorStatementWarning, match="'x' is far from normal"):
        model("rcs(x, 3)", heavy)


def lognormal(sd_of_log, n=2000):
    true = np.exp(sd_of_log * stats.norm.ppf((np.arange(n) + 0.5) / n))
    return with_x(true + np.random.default_rng(1).normal(0, 0.3, n))


@pytest.mark.parametrize(
    ("term", "quiet", "too_long"),
    [("rcs(x, 4)", 0.9, 1.2), ("x + I(x**2)", 0.9, 1.05), ("quantile_groups(x, 4)", 1.2, 1.6)],
    ids=["a spline", "a square", "a grid too coarse for the error"],
)
def test_a_very_long_tail(term, quiet, too_long):
    meboost.from_formula(f"y ~ {term}", lognormal(quiet), error_sd={"x": 0.3})
    with pytest.warns(ErrorStatementWarning, match=r"very long tail.* rcs\(np.log\(x\), 4\)"):
        meboost.from_formula(f"y ~ {term}", lognormal(too_long), error_sd={"x": 0.3})


@pytest.mark.parametrize("stated", ["x", "np.log(x)"])
def test_a_spline_in_the_logarithm_is_the_remedy_and_can_be_tested(stated):
    rng = np.random.default_rng(0)
    logarithm = rng.normal(1, 1.1, 2000)
    errors = rng.normal(0, 0.4, 2000)
    measured = np.exp(logarithm) + errors if stated == "x" else np.exp(logarithm + errors)
    data = pd.DataFrame({"x": measured, "line": logarithm + rng.standard_normal(2000)})
    data["bent"] = data.line + 0.2 * logarithm**2
    line, bent = (
        meboost.from_formula(
            f"{y} ~ rcs(np.log(x), 4)", data, error_sd={stated: 0.4}
        ).fit_corrected()
        for y in ("line", "bent")
    )
    assert line.test_linearity("np.log(x)").pvalue > 0.01
    assert bent.test_linearity("np.log(x)").pvalue < 1e-6
    by_coefficients = bent.wald_test(np.eye(4)[2:]).statistic
    assert bent.test_linearity("np.log(x)").statistic == pytest.approx(by_coefficients)
    with pytest.raises(ValueError, match=r"call test_linearity\('np.log\(x\)'\)"):
        line.test_linearity("x")


@pytest.mark.parametrize("term", ["I(x > 6)", "pd.cut(x, [-np.inf, 6, np.inf])"])
def test_a_single_cut_warns_of_a_smooth_effect_and_not_of_a_step(term):
    rng = np.random.default_rng(0)
    true, error, noise = rng.standard_normal((3, 3000))
    data = pd.DataFrame({"x": 5 + true + 0.8 * error, "line": 0.5 * true + noise})
    data["step"] = (true > 1) + noise
    meboost.from_formula(f"step ~ {term}", data, delta={"x": 0.64})
    with pytest.warns(ErrorStatementWarning, match="only for a real step"):
        meboost.from_formula(f"line ~ {term}", data, delta={"x": 0.64})
