"""Data that contradict the stated error give a bounded fit and say so; clean data stay quiet."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, respond, simulate

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning, NoRootError

EXCESS_ERROR = "'w' is too large at one end.*log scale.*error_sd"


def skewed(seed, family="poisson", effect=-0.3, proportional=True):
    rng = np.random.default_rng(seed)
    true = rng.lognormal(0, 0.8, 1000)
    sd = 0.35 * true if proportional else np.full(1000, 0.6)
    data = pd.DataFrame(rng.standard_normal((1000, 5))).add_prefix("z")
    data["w"], data["y"] = true + rng.normal(0, sd), respond(family, 0.5 + effect * true, rng)
    return data, sd


@pytest.mark.parametrize(
    ("family", "effect"), [("poisson", -0.3), ("binomial", -0.9), ("wald", 0.25)]
)
@pytest.mark.parametrize("seed", range(3))
def test_error_that_grows_with_a_skewed_intake_does_not_run_away(family, effect, seed):
    data, sd = skewed(seed, family, effect)
    with pytest.warns(ErrorStatementWarning, match=EXCESS_ERROR):
        fit = model(data, family=family, delta={"w": np.mean(sd**2)}).fit_debiased()
    for result in (fit, fit.selection):
        assert 0.5 < result.params["w"] / effect < 1.5
        assert "Warning: The stated error of 'w'" in str(result.summary())


def test_the_other_methods_inherit_the_guard():
    data, sd = skewed(0)
    m = model(data, family="poisson", delta={"w": np.mean(sd**2)})
    with pytest.warns(ErrorStatementWarning, match=f"At scale 1.*{EXCESS_ERROR}"):
        assert m.sensitivity([0, 1], cv=3).params.loc["w"].min() > -0.45
    with pytest.warns(ErrorStatementWarning, match=EXCESS_ERROR):
        assert m.stability(n_resamples=4, cv=3).params["w"].min() > -0.6
    with pytest.raises(NoRootError, match=EXCESS_ERROR):
        model(data, family="poisson", delta={"w": 1.5 * np.mean(sd**2)}).fit_corrected()


@pytest.mark.parametrize("proportional", [True, False])
def test_a_skewed_intake_with_its_true_error_is_quiet(proportional):
    data, sd = skewed(0, proportional=proportional)
    fit = model(data, family="poisson", error_sd={"w": sd}).fit_debiased()
    assert fit.params["w"] == pytest.approx(-0.3, abs=0.1)


def test_a_difference_that_shares_the_error_is_named_and_bounded():
    rng = np.random.default_rng(0)
    school, age = rng.normal(13, 2.5, 3000), rng.uniform(25, 60, 3000)
    data = pd.DataFrame({"school": school + rng.normal(0, 0.8, 3000), "age": age})
    data["experience"], data["z"] = (age - data.school - 6).round(), rng.standard_normal(3000)
    data["y"] = 0.09 * school + 0.01 * (age - school - 6) + rng.normal(0, 0.4, 3000)
    with pytest.warns(
        ErrorStatementWarning, match="'school' is impossible. With 'age', 'exper\\w+',"
    ):
        m = model(data, delta={"school": 0.64})
    assert m.fit().params["school"] == pytest.approx(0.09, abs=0.03)
    with pytest.warns(ErrorStatementWarning, match="true variance"):
        assert "school" in m.fit_debiased().unidentified
    remedy = model(data, "y ~ school + I(age - school)", delta={"school": 0.64})
    assert remedy.fit_corrected().params["school"] == pytest.approx(0.09, abs=0.01)


@pytest.mark.parametrize(("n", "p"), [(500, 30), (150, 400), (200, 2500)])
@pytest.mark.parametrize("prone", ["parts", "all but the total", "all"])
def test_a_total_is_found_among_many_columns(n, p, prone):
    data = meboost.datasets.simulate_scenario(n=n, p=p).data
    parts = ["x3", "x14", "x25", "x26"]
    names = parts if prone == "parts" else list(data.columns[1:])
    model(data, delta=dict.fromkeys(names, 0.75))
    data.insert(28, "total", data[parts].sum(axis=1).round(1))
    with pytest.warns(ErrorStatementWarning, match="'x3', 'x14', 'x25', 'x26'.*'total'"):
        model(data, delta=dict.fromkeys(names + ["total"] * (prone == "all"), 0.75))


def test_error_that_only_fails_jointly_is_caught():
    data = simulate(n=2000).assign(twin=lambda d: d.c + 0.3 * d.d)[["y", "a", "c", "twin"]]
    with pytest.warns(ErrorStatementWarning, match="'c', 'twin' is impossible"):
        model(data, reliability=0.7)
    model(data, reliability=0.99)


@pytest.mark.parametrize(("n", "p"), [(15, 10), (30, 100), (100, 50), (100, 90), (60, 2000)])
def test_covariates_that_are_nearly_all_error_raise_no_joint_alarm(n, p):
    for seed in range(10):
        data = pd.DataFrame(np.random.default_rng(seed).standard_normal((n, p + 1)))
        data = (data / data.std()).add_prefix("x")
        meboost.from_formula("x0 ~ .", data, delta=0.9)


def test_a_fitted_mean_far_beyond_the_responses_is_reported():
    data = simulate("gamma", n=1000)
    data.loc[0, "c"] = 40
    with pytest.warns(DataWarning, match="fitted mean is .* extreme value of 'c'"):
        model(data, family="gamma").fit()
