"""Groups of an error-prone variable, against statsmodels' analysis of the true values."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, assert_same, respond
from scipy import stats

import meboost_sm as meboost
from meboost_sm.exceptions import ErrorStatementWarning

SD = 0.7
BINS = "[-np.inf, -1, 0.2, 1.5, np.inf]"


def study(effect, n=4000, noise=0.1, skewed=False):
    """`x` measures `true` with error SD 0.7, and `z` is a confounder. `eta` has no noise."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal(n)
    true = 0.6 * z + 0.8 * rng.standard_normal(n)
    true = 2 * np.exp(0.45 * true) if skewed else true
    data = pd.DataFrame({"x": true + rng.normal(0, SD, n), "z": z, "true": true})
    data["male"] = rng.integers(0, 2, n)
    data["eta"] = effect(true) + 0.3 * z
    return data.assign(y=data.eta + rng.normal(0, noise, n))


def fit(formula, data, **options):
    options = {"error_sd": {"x": SD}} | options
    return meboost.from_formula(formula, data, **options).fit_corrected()


def of_true_values(formula, data, family="gaussian"):
    formula = re.sub(r"\bx\b", "true", formula).replace("quantile_groups", "pd.qcut")
    return smf.glm(formula, data, family=FAMILIES[family]).fit().params.to_numpy()


def assert_near(res, wanted, largest_se):
    assert res.bse.max() < largest_se
    np.testing.assert_array_less(np.abs(res.params - wanted), 3 * res.bse)


def hinge(x):
    return np.logaddexp(0, 3 * (x - 0.3)) / 3


@pytest.mark.parametrize("effect", [np.positive, hinge, np.tanh])
@pytest.mark.parametrize("n_groups", [3, 4, 10])
def test_quantile_groups_are_those_of_the_true_values(n_groups, effect):
    """Three groups have fewer columns than the curve, and ten have more."""
    data = study(effect)
    formula = f"y ~ quantile_groups(x, {n_groups}) + z"
    res = fit(formula, data)
    wanted = of_true_values(formula, data)
    assert_near(res, wanted, 0.13)
    assert np.abs(res.params - wanted).max() < np.abs(res.naive_params - wanted).max() / 2


@pytest.mark.parametrize(
    "terms",
    [
        f"pd.cut(x, {BINS}) + z",
        f"pd.cut(x, {BINS}) + z - 1",
        "C(quantile_groups(x, 4), Sum) + z",
        f"pd.cut(x, {BINS}) * male + z",
        f"pd.cut(x, {BINS}, labels=False) + z",
        "quantile_groups(x - 0.5 * z, 4)",
    ],
)
def test_any_coding_of_groups_is_that_of_the_true_values(terms):
    data = study(hinge, n=2500)
    data["y"] += data.male * data.true * ("male" in terms)
    assert_near(fit(f"y ~ {terms}", data), of_true_values(f"y ~ {terms}", data), 0.25)


def test_a_trend_on_the_codes_of_quantile_groups():
    data = study(np.positive)
    res = fit("y ~ I(quantile_groups(x, 4).codes) + z", data)
    assert_near(res, of_true_values("y ~ I(quantile_groups(x, 4).cat.codes) + z", data), 0.05)


def test_a_rate_ratio_is_that_of_the_groups_mean_rates():
    """In a long top group, that is well above the exponential of the mean linear predictor."""
    data = study(lambda x: 0.6 * x - 1, n=6000, skewed=True)
    data["y"] = respond("poisson", data.eta.to_numpy(), np.random.default_rng(1))
    res = fit("y ~ quantile_groups(x, 4)", data, family="poisson")
    wanted = of_true_values("y ~ quantile_groups(x, 4)", data, "poisson")
    of_predictors = of_true_values("eta ~ quantile_groups(x, 4)", data)
    assert_near(res, wanted, 0.2)
    assert abs(res.params.iloc[3] - wanted[3]) < (wanted - of_predictors)[3] / 2

    summary = " ".join(str(res.summary()).split())
    told = re.search(r"rows in its groups: (.*?)\. Expected events: (.*?)\.", summary).groups()
    rows, events = (np.array(text.split(","), float) for text in told)
    np.testing.assert_allclose(rows, 1500, rtol=0.03)
    np.testing.assert_allclose(events, data.y.groupby(pd.qcut(data.true, 4).cat.codes).sum(), 0.15)
    assert events.sum() == pytest.approx(data.y.sum(), abs=2)


def test_hazard_ratios_survive_one_value_far_out_in_the_tail():
    data = study(lambda x: 0.5 * x, skewed=True)
    data.loc[0, ["x", "true", "eta"]] = 40, 40, 20
    time = np.random.default_rng(1).exponential(np.exp(-data.eta))
    end = np.quantile(time, 0.3)
    data = data.assign(y=np.minimum(time, end), died=time < end)
    options = {"family": "cox", "status": "died"}
    wanted = fit("y ~ quantile_groups(true, 4) + z", data, error_sd={"true": 0}, **options).params
    assert_near(fit("y ~ quantile_groups(x, 4) + z", data, **options), wanted.to_numpy(), 0.3)


def test_another_error_gives_the_contrasts_of_that_error_after_saving():
    data = study(hinge, n=1500)
    formula = f"y ~ pd.cut(x, {BINS}) + z"
    res = pickle.loads(pickle.dumps(fit(formula, data)))
    frame = res.sensitivity(scales=(0, 0.5)).summary_frame()["coef"]
    for scale in (0, 0.5):
        stated = fit(formula, data, error_sd={"x": SD * scale**0.5}).params
        np.testing.assert_allclose(frame.xs(scale, level=1), stated[frame.index.unique(0)], 0, 0.02)


def test_groups_beside_a_line_stay_steps_and_say_so():
    with pytest.warns(ErrorStatementWarning, match="cannot be read from a curve"):
        fit("y ~ x + quantile_groups(x, 3)", study(hinge, n=500))


def test_one_cut_is_a_step():
    res = fit("y ~ quantile_groups(x, 2) + z", study(lambda x: 1.0 * (x > 0), n=1500))
    assert_near(res, [0, 1, 0.3], 0.1)
    assert "constant between its cuts" in " ".join(str(res.summary()).split())
    curve = res.curve("x", at=[-1, 1])
    np.testing.assert_allclose(curve.coef, [0, res.params.iloc[1]])
    np.testing.assert_allclose(curve.naive, [0, res.naive_params.iloc[1]])
    with pytest.raises(ValueError, match="cannot make a sloping straight line"):
        res.test_linearity("x")


def test_bins_may_leave_out_only_readings_that_error_made_negative():
    data = study(np.log, n=800, skewed=True)
    assert data.x.min() < 0
    fit("y ~ pd.cut(x, [0, 1.5, 2.5, 99])", data)
    for bins in ("[0.2, 1.5, 2.5, 99]", "[0, 1.5, 2.5, 6]"):
        with pytest.raises(ValueError, match="infinite or undefined in .* -np.inf and np.inf"):
            fit(f"y ~ pd.cut(x, {bins})", data)


@pytest.mark.parametrize("error_sd", [0, SD])
def test_a_survey_cuts_at_the_weighted_quartiles(error_sd):
    data = study(hinge)
    data["weight"] = np.where(data.z > 0, 10, 1)
    design = {"weights": "weight", "survey_strata": 1, "error_sd": {"x": error_sd}}
    summary = str(fit("y ~ quantile_groups(x, 4) + z", data, **design).summary())
    cuts = np.array(re.search(r"cuts of .* are at (.*)\.", summary)[1].split(","), float)
    values = data.true if error_sd else data.x
    np.testing.assert_allclose(
        cuts, values.repeat(data.weight).quantile([0.25, 0.5, 0.75]), 0, 0.07
    )


@pytest.mark.parametrize("term", ["quantile_groups(x, 4)", f"C(pd.cut(x, {BINS}), Sum)"])
def test_the_trend_is_that_of_the_medians_as_one_column(term):
    data = study(lambda x: 0.1 * x, n=1000, noise=3)
    groups = pd.qcut(data.x, 4) if "quantile" in term else pd.cut(data.x, eval(BINS))
    data["median"] = data.x.groupby(groups.cat.codes).transform("median")
    theirs = smf.ols("y ~ median", data).fit(cov_type="HC0")
    ours = fit(f"y ~ {term}", data, error_sd={"x": 0}).test_trend("x")
    assert ours.statistic == pytest.approx(theirs.tvalues["median"] ** 2, rel=0.01)
    assert ours.pvalue == pytest.approx(stats.chi2.sf(ours.statistic, 1))


def test_the_trend_with_error_and_in_other_results():
    data = study(lambda x: 0.3 * x, n=1000, noise=1)
    formula = "y ~ quantile_groups(x, 4) + z"
    res = fit(formula, data)
    trend = res.test_trend("x").statistic
    assert trend > 15
    naive = fit(formula, data, error_sd={"x": 0})
    assert_same(res.naive, naive)
    assert res.naive.test_trend("x").statistic == pytest.approx(naive.test_trend("x").statistic)
    pooled = meboost.pool([res, fit(formula, data.assign(x=data.x.where(data.index > 0, 0)))])
    assert pooled.test_trend("x").statistic == pytest.approx(trend, rel=0.05)
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).test_trend("x").statistic == pytest.approx(trend)
    with pytest.raises(ValueError, match="needs one set of groups of 'z'"):
        res.test_trend("z")
