"""Hazards of rows whose true risk is uncertain, against known truth."""

import numpy as np
import pandas as pd
import pytest

import meboost_sm as meboost
from meboost_sm._deconvolution import baseline_of

LOG_RATIO = 2.0
RATES = {"smokes": {"sensitivity": 0.8, "specificity": 0.8}}


def cohort(n, fades=False, log_ratio=LOG_RATIO):
    """The baseline hazard is 0.2. Smoking is recorded rightly in 80% of rows."""
    rng = np.random.default_rng(0)
    smokes = rng.random(n) < 0.5
    hazard = rng.exponential(5, n)
    event = hazard * np.exp(-log_ratio * smokes)
    if fades:  # the effect ends at time 0.3
        event = np.where(event < 0.3, event, 0.3 + hazard - 0.3 * np.exp(log_ratio * smokes))
    data = pd.DataFrame({"smokes": 1 * (smokes ^ (rng.random(n) < 0.2))})
    return data.assign(time=np.minimum(event, 6), died=event < 6)


def model(data, **options):
    return meboost.from_formula("time ~ smokes", data, family="cox", status="died", **options)


def test_at_the_true_coefficient_the_baseline_is_the_true_one():
    data = cohort(20_000).eval("site = index % 2")
    problem = model(data, delta=0, strata="site")._design.problem
    p = np.where(data.smokes, 0.8, 0.2)
    variance = LOG_RATIO**2 * p * (1 - p)
    moments = np.array([LOG_RATIO * p, variance, LOG_RATIO * variance * (1 - 2 * p)])
    baseline = baseline_of(problem, np.array([LOG_RATIO]), moments)
    times = np.array([0.3, 1, 2])
    for stratum in (0, 1):
        np.testing.assert_allclose(baseline.at(stratum, times), 0.2 * times, rtol=0.05)


@pytest.mark.filterwarnings("ignore:The corrected log hazard ratios")
@pytest.mark.parametrize("fades", [False, True])
def test_the_hazards_test_tells_misclassification_from_a_fading_effect(fades):
    fit = model(cohort(10_000, fades), misclassification=RATES).fit_corrected()
    assert fit.naive.test_proportional_hazards().pvalue["GLOBAL"] < 0.001
    assert (fit.test_proportional_hazards().pvalue["GLOBAL"] < 0.01) == fades


def test_a_strong_effect_with_a_common_event_warns_and_an_earlier_end_cures_it():
    data = cohort(10_000)
    with pytest.warns(meboost.exceptions.ErrorStatementWarning, match="'smokes' may be off"):
        biased = model(data, misclassification=RATES).fit_corrected()
    assert biased.conf_int().loc["smokes", 1] < LOG_RATIO

    shortened = data.assign(time=data.time.clip(upper=0.6), died=data.time < 0.6)
    lower, upper = model(shortened, misclassification=RATES).fit_corrected().conf_int().iloc[0]
    assert lower < LOG_RATIO < upper


@pytest.mark.parametrize(("n", "end"), [(150, 6), (50_000, 3)])
def test_a_bias_that_is_small_beside_the_error_or_the_effect_gives_no_warning(n, end):
    data = cohort(n, log_ratio=1.5)
    data = data.assign(time=data.time.clip(upper=end), died=data.time < end)
    assert model(data, misclassification=RATES).fit_corrected().bse["smokes"] > 0


def test_the_error_of_early_survival_follows_that_of_the_coefficient():
    """At first nobody has left, so a non-smoker's hazard is the cohort's over its mean risk."""
    data = cohort(20_000, log_ratio=1.0)
    data = data.assign(time=data.time.clip(upper=4), died=data.time < 4)
    fit = model(data, misclassification=RATES).fit_corrected()
    frame = fit.survival_frame(pd.DataFrame({"smokes": [0, 1]}), [0.1], conf_type="log-log")
    errors = np.log(np.log(frame.lower) / np.log(frame.survival)).to_numpy() / 1.96

    # The log hazards have the derivatives -p and 1 - p by the coefficient.
    ratio = np.exp(fit.params["smokes"])
    p = ratio / (1 + ratio)
    expected = (p**2 - (1 - p) ** 2) * fit.bse["smokes"] ** 2
    assert errors[0] ** 2 - errors[1] ** 2 == pytest.approx(expected, rel=0.35)
