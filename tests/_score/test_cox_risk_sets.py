"""Risk sets on awkward data: distant predictors, times that differ by rounding, and frequencies."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import COHORT, assert_same, jacobian
from scipy.special import logsumexp, softmax

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning, EstimationError

TIES = ["breslow", "efron"]


def cox(data, formula="time ~ a + b", **options):
    defaults = {"family": "cox", "status": "status", "delta": {"a": 0.2}}
    return meboost.from_formula(formula, data, **defaults | options)


def estimates(model, folds):
    """What each fitting method gives."""
    fits = [
        model.fit_corrected(cov_type="HC3"),
        model.fit_corrected(method="regression_calibration"),
        model.fit_debiased(cv=folds, tau=0.6),
    ]
    boosted = fits[-1].selection.params
    path = model.fit_path(n_steps=30).params.iloc[-1]
    return np.concatenate([boosted, path, *(np.r_[fit.params, fit.bse] for fit in fits)])


LATE = COHORT.index % 2
APART = {
    "strata": (COHORT.assign(late=LATE), {"strata": "late"}),
    "entry": (
        COHORT.assign(time=COHORT.time + 1000 * LATE, entry=COHORT.entry + 1000 * LATE),
        {"entry": "entry"},
    ),
}


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("case", APART)
def test_a_shift_among_rows_that_never_meet_the_others_changes_nothing(case, ties):
    data, options = APART[case]
    folds = data.index.to_numpy() // 2 % 4
    model = cox(data, ties=ties, **options)
    expected = estimates(model, folds)
    for shift in (90, -5000):
        shifted = cox(data.assign(a=data.a + shift * LATE), ties=ties, **options)
        np.testing.assert_allclose(estimates(shifted, folds), expected, rtol=1e-6)
        np.testing.assert_allclose(shifted.score([0.5, -0.3]), model.score([0.5, -0.3]))


@pytest.mark.parametrize("shift", [90, 5000, -5000])
def test_a_shift_of_one_stratum_changes_no_survival_curve(shift):
    data = COHORT.assign(late=LATE)
    shifted = data.assign(a=data.a + shift * LATE)
    first, second = (cox(rows, strata="late").fit_corrected() for rows in (data, shifted))
    pd.testing.assert_frame_equal(
        first.predict_survival(data.head(2)), second.predict_survival(shifted.head(2)), rtol=1e-6
    )
    assert_same(first.resid_response, second.resid_response, rtol=1e-6)


def score_by_softmax(beta, data, ties):
    """The corrected score and loss, time by time, in arithmetic that cannot overflow."""
    w = data[["a", "b"]].to_numpy()
    delta_beta = np.array([0.2, 0]) * beta
    log_risk = w @ beta - delta_beta @ beta / 2
    score = data.status.to_numpy() @ w
    loss = -data.status.to_numpy() @ w @ beta
    for time in data.time[data.status == 1].unique():
        at_risk = ((data.entry < time) & (time <= data.time)).to_numpy()
        dying = ((data.time == time) & (data.status == 1)).to_numpy()[at_risk]
        for k in range(dying.sum()):
            gone = k / dying.sum() if ties == "efron" else 0
            left = log_risk[at_risk] + np.log1p(-gone * dying)
            score = score - softmax(left) @ (w[at_risk] - delta_beta)
            loss += logsumexp(left)
    return score, loss


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("drift", [0.1, 0.6, 3, 100, -100])
def test_a_predictor_that_drifts_with_the_time_of_entry_loses_no_digit(drift, ties):
    entry = COHORT.index.to_numpy() // 2
    data = COHORT.assign(
        entry=entry, time=entry + COHORT.time.clip(4, 9), a=COHORT.a + drift * entry
    )
    model = cox(data, entry="entry", ties=ties)
    beta = np.array([0.5, -0.3])
    score, loss = score_by_softmax(beta, data, ties)
    np.testing.assert_allclose(model.score(beta), score, rtol=1e-9)
    gain = loss - score_by_softmax(0 * beta, data, ties)[1]
    assert model.loss(beta) - model.loss(0 * beta) == pytest.approx(gain, rel=1e-9)


def test_a_fit_whose_risks_grow_by_many_orders_with_the_time_of_entry():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 100, 600)
    true = rng.standard_normal(600)
    # The baseline falls as fast as the covariate rises, by e^50 in all.
    wait = -2 * np.log1p(-np.minimum(rng.exponential(size=600) * np.exp(-0.5 * true) / 2, 0.9))
    data = pd.DataFrame({"entry": entry, "time": entry + wait, "status": wait < 4.6})
    data = data.assign(a=true + entry + rng.normal(0, 0.2**0.5, 600), b=rng.standard_normal(600))
    model = cox(data, entry="entry")
    fit = model.fit_corrected(method="regression_calibration")
    assert abs(fit.params["a"] - 0.5) < 2.5 * fit.bse["a"] < 0.25
    naive = cox(data, entry="entry", delta=0)
    root = naive.fit_corrected().params.to_numpy()
    np.testing.assert_allclose(naive.score(root), -jacobian(naive.loss, root), atol=1e-4)
    np.testing.assert_allclose(naive.score(root), 0, atol=1e-7)


@pytest.mark.parametrize("ties", TIES)
def test_times_that_differ_in_their_last_bits_are_one_time(ties):
    age = np.random.default_rng(0).uniform(40, 70, len(COHORT)).round(1)
    whole = COHORT.assign(time=COHORT.time.clip(upper=12))
    rough = whole.assign(time=(age + whole.time) - age, entry=(age + whole.entry % 5) - age)
    whole = whole.assign(entry=whole.entry % 5)
    rough["entry"] -= 1e-15
    assert rough.time.nunique() > whole.time.nunique()
    options = {"entry": "entry", "strata": "region", "ties": ties}
    expected, found = (cox(data, **options).fit_corrected() for data in (whole, rough))
    assert_same(found, expected)
    assert_same(found.bse, expected.bse)

    file = io.BytesIO()
    found.save(file, remove_data=True)
    times = np.arange(1.0, 13)
    new = COHORT.groupby("region").head(1)
    for fit in (found, meboost.load(file)):
        for asked, meant in [(times + gap, times) for gap in (0, -1e-14, 1e-14)] + [
            (times - 1e-5, times - 1)
        ]:
            curves = fit.predict_survival(new, asked)
            np.testing.assert_allclose(curves, expected.predict_survival(new, meant))
        np.testing.assert_allclose(fit.predict_survival(new), expected.predict_survival(new))
        np.testing.assert_allclose(
            fit.baseline_cumulative_hazard, expected.baseline_cumulative_hazard
        )
    assert found.predict_survival(new, [12 + 1e-5]).isna().all(axis=None)


@pytest.mark.parametrize("ties", TIES)
def test_frequencies_give_what_repeating_the_rows_gives(ties):
    data = COHORT.assign(times=1 + COHORT.index % 3)
    repeated = data.loc[data.index.repeat(data.times)]
    options = {"entry": "entry", "strata": "region", "weights": "w", "ties": ties}
    models = cox(data, freq_weights="times", **options), cox(repeated, **options)
    folds = [rows.index.to_numpy() % 4 for rows in (data, repeated)]
    np.testing.assert_allclose(*map(estimates, models, folds), rtol=1e-6)

    first, second = (model.fit_corrected() for model in models)
    pd.testing.assert_frame_equal(*(fit.predict_survival(data.head(2)) for fit in (first, second)))
    events = ["No. Events:", str(repeated.status.sum())]
    assert events in [row[:2] for row in first.summary().tables[0].data]


@pytest.mark.filterwarnings("ignore:.*too large at one end")
def test_risk_sets_are_as_large_as_their_frequencies_make_them():
    data = COHORT.assign(matched=COHORT.index // 5, times=40)
    with pytest.raises(EstimationError, match="risk sets hold only about"):
        cox(data, strata="matched").fit_corrected()
    counted = cox(data, strata="matched", freq_weights="times").fit_corrected()
    assert_same(counted, cox(data.loc[data.index.repeat(40)], strata="matched").fit_corrected())


def test_efrons_ties_need_whole_frequencies():
    with pytest.raises(ValueError, match="whole numbers"):
        cox(COHORT, ties="efron", freq_weights="w")


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.DataWarning")
@pytest.mark.parametrize("ties", TIES)
def test_events_that_all_fall_at_the_last_time_give_no_interval(ties):
    model = cox(COHORT.assign(time=COHORT.time.clip(upper=9), status=COHORT.time >= 9), ties=ties)
    for fit in (model.fit_corrected, model.fit_debiased, model.fit_split, model.fit_path):
        with pytest.raises(EstimationError, match="everyone still at risk has it"):
            fit()


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.DataWarning")
def test_events_that_nearly_all_fall_at_the_last_time_warn():
    status = (COHORT.time >= 9) ^ (COHORT.index % 60 == 0)
    model = cox(COHORT.assign(time=COHORT.time.clip(upper=9), status=status), delta=0)
    with pytest.warns(DataWarning, match="nearly everyone at risk"):
        model.fit_corrected()


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.DataWarning")
@pytest.mark.parametrize("strata", [None, "region"])
def test_a_code_for_the_cause_of_death_is_no_discovery(strata):
    cause = np.where(COHORT.status, 1, 2 * (COHORT.index % 8 == 0))
    fit = cox(COHORT.assign(cause=cause), "time ~ a + b + cause", strata=strata).fit_debiased(cv=3)
    assert "cause" not in fit.discoveries()
    assert np.isnan(fit.params["cause"])
