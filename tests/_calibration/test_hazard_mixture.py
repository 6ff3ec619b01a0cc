"""Hazards of rows whose true risk is uncertain, against known truth."""

import numpy as np
import pandas as pd
import pytest

import meboost_sm as meboost
from meboost_sm._calibration import baseline_of

LOG_RATIO = 2.0


def cohort(n, fades=False):
    """The baseline hazard is 0.2. Smoking is recorded rightly in 80% of rows."""
    rng = np.random.default_rng(0)
    smokes = rng.random(n) < 0.5
    hazard = rng.exponential(5, n)
    event = hazard * np.exp(-LOG_RATIO * smokes)
    if fades:  # the effect ends at time 0.3
        event = np.where(event < 0.3, event, 0.3 + hazard - 0.3 * np.exp(LOG_RATIO * smokes))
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


@pytest.mark.parametrize("fades", [False, True])
def test_the_hazards_test_tells_misclassification_from_a_fading_effect(fades):
    rates = {"smokes": {"sensitivity": 0.8, "specificity": 0.8}}
    fit = model(cohort(10_000, fades), misclassification=rates).fit_corrected()
    assert fit.naive.test_proportional_hazards().pvalue["GLOBAL"] < 0.001
    assert (fit.test_proportional_hazards().pvalue["GLOBAL"] < 0.01) == fades
