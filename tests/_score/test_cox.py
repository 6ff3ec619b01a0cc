"""The Cox family, against R's survival package, the stated score and known truth."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import COHORT, assert_same, from_r, jacobian

import meboost_sm as meboost
from meboost_sm.exceptions import (
    DataWarning,
    ErrorStatementWarning,
    EstimationError,
    SeparationError,
)

FORMULA = "time ~ g + a + b"
CASES = {
    "plain": {},
    "entry": {"entry": "entry"},
    "strata": {"strata": "region"},
    "groups": {"groups": "site"},
    "everything": {
        "entry": "entry",
        "strata": "region",
        "groups": "site",
        "weights": "w",
        "offset": COHORT.w / 5,
    },
}


def cox(data=COHORT, formula=FORMULA, **options):
    if not options.keys() & {"reliability", "replicates", "error_sd", "validation"}:
        options.setdefault("delta", 0)
    return meboost.from_formula(formula, data, **{"family": "cox", "status": "status", **options})


def simulate(n=600, p=4, seed=0):
    """The log hazard ratios are 0.6 for x0, whose error variance is 0.4, and -0.4 for x1."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    event, end = rng.exponential(np.exp(-0.6 * x[:, 0] + 0.4 * x[:, 1])), rng.exponential(1, n)
    data = pd.DataFrame(x).add_prefix("x").assign(time=np.minimum(event, end), status=event < end)
    return data.assign(x0=x[:, 0] + rng.normal(0, np.sqrt(0.4), n)), x[:, 0]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", CASES)
def test_without_error_it_is_coxph(ties, case):
    fit, theirs = cox(ties=ties, **CASES[case]).fit_corrected(), from_r(f"{ties} {case}")
    np.testing.assert_allclose([fit.params, fit.bse], [theirs.coef, theirs.se], rtol=1e-6)


def test_a_survey_is_svycoxph():
    fit = cox(weights="w", groups="psu", survey_strata="region").fit_corrected()
    theirs = from_r("svycoxph")
    np.testing.assert_allclose([fit.params, fit.bse], [theirs.coef, theirs.se], rtol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_survival_curves_are_survfits_also_once_saved_without_data(ties):
    fit, file = cox(ties=ties, entry="entry", strata="region").fit_corrected(), io.BytesIO()
    fit.save(file, remove_data=True)
    new = COHORT.loc[[0, 99], ["g", "a", "b", "region"]]
    for result in (fit, meboost.load(file)):
        curves = result.predict_survival(new, [2, 5, 11])
        np.testing.assert_allclose(
            curves.T.to_numpy().ravel(), from_r(f"{ties} survival").coef, rtol=1e-6
        )
    hazard = fit.baseline_cumulative_hazard.loc[5, 3] * fit.predict(new)[99]
    assert np.exp(-hazard) == pytest.approx(curves.loc[5, 99])
    assert len(fit.plot_survival(new).axes[0].lines) == 2
    with pytest.raises(ValueError, match="stratum 9 is none"):
        fit.predict_survival(new.assign(region=9))


def stated_score(beta, w, variances, data, weights):
    """Nakamura's score, event by event."""
    d = variances * beta
    risk = weights * np.exp(w @ beta - d @ beta / 2)
    time, entry, region = (data[name].to_numpy() for name in ("time", "entry", "region"))
    peers = (time >= time[:, None]) & (entry < time[:, None]) & (region == region[:, None])
    return (weights * data.status.to_numpy()) @ (
        w - peers * risk @ (w - d) / (peers @ risk)[:, None]
    )


def test_the_score_is_the_stated_one_and_the_gradient_of_the_loss():
    options = {
        "entry": "entry",
        "strata": "region",
        "weights": "w",
        "error_sd": {"a": COHORT.w / 5},
    }
    m, beta = cox(**options), np.array([0.1, -0.2, 0.5, -0.3])
    variances = np.outer((COHORT.w / 5) ** 2, [0, 0, 1, 0])
    weights = (COHORT.w / COHORT.w.mean()).to_numpy()
    np.testing.assert_allclose(
        m.score(beta), stated_score(beta, m.exog, variances, COHORT, weights)
    )
    for other in (m, cox(ties="efron", **options)):
        np.testing.assert_allclose(other.score(beta), -jacobian(other.loss, beta), atol=1e-5)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("tau", [0.5, 1])
def test_the_kernel_takes_the_steps_of_the_plain_loop(ties, tau):
    m = cox(ties=ties, error_sd={"a": COHORT.w / 5}, delta={"b": 0.1}, **CASES["everything"])
    path = m.fit_path(tau=tau, step=0.01, n_steps=60, standardize=False).params
    plain = meboost.boost_path(m.score, 4, tau=tau, step=0.01, n_steps=len(path) - 1)
    assert len(path) > 30
    np.testing.assert_allclose(path, plain, atol=1e-12)


def test_kept_terms_are_solved_at_every_step():
    m = cox(delta={"a": 0.2}, keep="a", strata="region")
    for params in m.fit_path(n_steps=20).params.to_numpy():
        assert m.score(params)[2] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("method", ["corrected_score", "regression_calibration"])
@pytest.mark.usefixtures("fixed_part_weights")
def test_a_rows_influence_is_the_derivative_by_its_weight(method):
    data, true = simulate(70)
    data["marker"] = pd.Series(true[:40])
    options = {"validation": {"x0": "marker"}, "reliability": {"x1": 0.8}}

    def fit(weights):
        return cox(data, "time ~ x0 + x1", weights=weights, **options).fit_corrected(method=method)

    base = fit(None)
    moves = [(fit(1 + 1e-5 * row).params - base.params) / 1e-5 for row in np.eye(70)]
    np.testing.assert_allclose(base.bse, np.linalg.norm(moves, axis=0), rtol=0.02)


def test_in_a_large_cohort_every_method_finds_the_truth():
    m = cox(simulate(20_000)[0], "time ~ .", delta={"x0": 0.4})
    root, truth = m.fit_corrected(), np.array([0.6, -0.4, 0, 0])
    assert abs(root.naive_params["x0"] - 0.6) > 8 * root.bse["x0"]
    debiased = m.fit_debiased(cv=3)
    for fit in (root, debiased, debiased.selection.refit(cov_type="HC3")):
        assert (abs(fit.params - pd.Series(truth, root.params.index)) / root.bse).max() < 3
    assert_same(debiased.bse, root.bse, rtol=0.08)
    np.testing.assert_allclose(debiased.selection.params, truth, atol=0.06)
    # The true baseline hazard is 1.
    assert root.baseline_cumulative_hazard.loc[:1.0].iloc[-1, 0] == pytest.approx(1, abs=0.04)
    assert root.resid_response.sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "nearest"), [(200, "regression_calibration"), (4000, "corrected_score")]
)
def test_the_fit_leans_on_regression_calibration_only_in_a_small_cohort(n, nearest):
    rng, gaps = np.random.default_rng(0), {"regression_calibration": 0, "corrected_score": 0}
    for _ in range(8):
        x, error = rng.standard_normal((2, n))
        event = rng.exponential(np.exp(-x))
        data = pd.DataFrame({"w": x + error / 2, "time": np.minimum(event, 1), "status": event < 1})
        m = cox(data, "time ~ w", delta=0.25)
        estimate = m.fit(tau=1).params["w"]
        for method in gaps:
            gaps[method] += estimate - m.fit_corrected(method=method).params["w"]
    assert min(gaps, key=lambda method: abs(gaps[method])) == nearest


def test_selection_and_resampling():
    data = simulate(300, 40)[0]
    m = cox(data, "time ~ .", reliability={"x0": 0.75})
    fit = m.fit(cv=5)
    assert m.exog_names == [f"x{k}" for k in range(40)]
    assert np.ptp(data.status.groupby(fit.cv.folds).sum().to_numpy()) <= 1
    assert set(fit.debias().discoveries()[:2]) == {"x0", "x1"}
    assert "x0" in m.fit_split(cv=3).params
    assert m.stability(n_resamples=3, cv=3).frequency["x0"] == 1
    assert m.sensitivity([0, 1], cv=3).params.loc["x0"].is_monotonic_increasing
    assert np.log(fit.predict(covariates="measured")).std() < fit.predict(which="linear").std()
    for result in (fit, fit.refit(), fit.debias()):
        assert "hazard ratio" in str(result.summary())
        assert ["No. Events:", str(data.status.sum())] in [
            r[:2] for r in result.summary().tables[0].data
        ]
    # Only the order of the times matters, and no origin of a covariate.
    moved = cox(
        data.assign(time=data.time**2, x1=data.x1 + 2000), "time ~ . - 1", reliability={"x0": 0.75}
    )
    assert_same(moved.fit(cv=5), fit, rtol=1e-6)
    assert_same(moved.sensitivity([1], cv=3).deviance, m.sensitivity([1], cv=3).deviance, rtol=1e-6)


def test_error_that_grows_with_a_skewed_intake_does_not_run_away():
    rng = np.random.default_rng(0)
    true = rng.lognormal(0, 0.8, 1500)
    error, event = 0.35 * true * rng.standard_normal(1500), rng.exponential(np.exp(0.4 * true))
    data = pd.DataFrame({"w": true + error, "time": np.minimum(event, 2), "status": event < 2})
    with pytest.warns(ErrorStatementWarning, match="'w' is too large at one end"):
        fit = cox(data, "time ~ w", delta={"w": error.var()}).fit()
    assert -0.6 < fit.params["w"] < -0.2


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"status": 0}, {}, "no events"),
        ({"status": COHORT.status + 1}, {}, "holds 1, 2.*subtract 1"),
        ({"status": COHORT.status * COHORT.region}, {}, "several causes"),
        ({"status": "dead"}, {}, "status.*'dead'"),
        ({"time": COHORT.time - 3}, {}, "time of zero or more"),
        ({"entry": COHORT.time}, {"entry": "entry"}, "before the exit.*240 rows"),
        ({"time": pd.date_range("2020", periods=240)}, {}, "dates.*days"),
        ({"time": pd.to_timedelta(COHORT.time, "D")}, {}, "times.*days"),
        (
            {},
            {"formula": "Surv(time, status) ~ a"},
            "'time ~ ...', data, family='cox', status='status'",
        ),
        ({}, {"formula": "Surv(entry, time, status) ~ a"}, "entry='entry'"),
        ({}, {"formula": "Surv(time / 365, 1 - status) ~ a"}, r"I\(time / 365.*eval\('1 - status'"),
        ({}, {"formula": "Surv(event=status, time=time) ~ a"}, r"'time ~ ...'.*status=\.\.\."),
        ({}, {"formula": "time ~ a + strata(region)"}, "strata="),
        ({}, {"ties": "exact"}, "'breslow', 'efron'"),
        ({}, {"exposure": "w"}, "offset"),
        ({}, {"family": "poisson"}, "status applies only to family='cox'"),
        ({}, {"formula": "time ~ a + region", "strata": "region"}, "'region' is constant.*strata"),
    ],
)
def test_faulty_input_is_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        cox(COHORT.assign(**changes), **options).fit_corrected()


@pytest.mark.parametrize(
    "column", [1 - COHORT.status, -COHORT.time, 1.0 * (COHORT.time < 4) * COHORT.status]
)
def test_a_covariate_that_separates_the_events(column):
    data = COHORT.assign(z=column, time=COHORT.time + 0.5 * (1 - COHORT.status))
    with pytest.raises(SeparationError, match="'z'"):
        cox(data, "time ~ a + z").fit_corrected()
    with pytest.raises(EstimationError, match="keep"):
        cox(data, "time ~ a + z", keep="z").fit()


def test_doubtful_input_warns():
    few = cox(COHORT.assign(status=COHORT.index < 9), "time ~ a + b")
    for fit in (few.fit, few.fit_corrected, few.fit_debiased):
        with pytest.warns(DataWarning, match="only 9 events"):
            fit()
    with pytest.warns(DataWarning, match="No status"):
        cox(status=None)
    with pytest.raises(ValueError, match="not supported for the Cox"):
        cox().fit_regularized(method="lasso")


def test_small_risk_sets_are_left_to_regression_calibration():
    data = simulate(3000)[0]

    def in_sets(size, **options):
        return cox(data, "time ~ x0 + x1", delta={"x0": 0.4}, strata=data.index // size, **options)

    matched = in_sets(5, groups=data.index // 5)
    for fit in (matched.fit, matched.fit_corrected, matched.fit_debiased):
        with pytest.raises(EstimationError, match="risk sets hold.*regression_calibration"):
            fit()
    fit = matched.fit_corrected(method="regression_calibration")
    assert abs(fit.params["x0"] - 0.6) < 2.5 * fit.bse["x0"]
    with pytest.warns(DataWarning, match="strata as groups"):
        in_sets(5).fit_corrected(method="regression_calibration")
    with pytest.warns(ErrorStatementWarning, match="too much error"):
        in_sets(50).fit_corrected()


def test_a_status_made_from_a_column_keeps_that_column_out():
    data = COHORT[["time", "a", "b"]].assign(cause=2 * COHORT.status)
    assert cox(data, "time ~ .", status=data.cause == 2).exog_names == ["a", "b"]
    with pytest.raises(ValueError, match="'cause', whose value tells the status"):
        cox(data, "time ~ .", status=data.cause.to_numpy() == 2)
    data["cause"] = np.where(COHORT.status, 1, 2 * (data.index % 8 == 0))
    status = data.cause.to_numpy() == 1
    with pytest.raises(ValueError, match="'cause', whose value tells the status"):
        cox(data, "time ~ .", status=status)
    with pytest.warns(DataWarning, match="'cause' separates"):
        cox(data, "time ~ a + b + cause", status=status).fit(cv=3)


def test_a_very_short_follow_up_is_at_risk_at_its_own_time():
    def entering(before):
        entry = np.where(COHORT.index < 9, COHORT.time - before, COHORT.entry)
        return cox(COHORT.assign(entry=entry), entry="entry").fit_corrected()

    assert_same(entering(1e-9), entering(1e-4))


def test_bands_of_a_covariate_as_strata_leave_it_in():
    data = COHORT[["time", "status", "a", "region"]]
    late = data.assign(start=COHORT.entry - 0.5)
    assert "start" not in cox(late, "time ~ .", entry=late.start.clip(lower=0)).exog_names
    assert cox(data, "time ~ .", strata=data.region).exog_names == ["a"]
    assert cox(data, "time ~ .", strata=pd.cut(data.a, 3)).exog_names == ["a", "region"]


def test_an_origin_too_far_for_relative_hazards_warns():
    fit = cox(COHORT.assign(a=COHORT.a + 1e5)).fit_corrected()
    for read in (fit.predict, lambda: fit.baseline_cumulative_hazard):
        with pytest.warns(DataWarning, match="Center"):
            read()


def alike_within(size, n=20_000):
    """Rows that share a stratum, or an age at entry, share half of the exposure's variance."""
    rng = np.random.default_rng(0)
    shared = rng.uniform(-1.2, 1.2, n // size).repeat(size)
    x, entry = shared + 0.7 * rng.standard_normal(n), 60 + 16 * shared
    event = rng.exponential(5 * np.exp(-0.4 * x))
    data = pd.DataFrame({"w": x + rng.normal(0, 0.8, n), "set": np.arange(n) // size})
    return data.assign(entry=entry, time=entry + np.minimum(event, 5), status=event < 5)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_regression_calibration_compares_like_with_like(size):
    options = {"entry": "entry"} if size == 1 else {"strata": "set", "groups": "set"}
    m = cox(alike_within(size), "time ~ w", delta=0.64, **options)
    fit = m.fit_corrected(method="regression_calibration")
    assert abs(fit.params["w"] - 0.4) < 3 * fit.bse["w"] < 0.11


def test_regression_calibration_takes_split_follow_up_and_case_cohort_rows():
    pairs = alike_within(2).eval("time = time - entry")
    first = pairs.assign(
        entry=0, time=pairs.time.clip(upper=2), status=pairs.eval("status & time <= 2")
    )
    split = pd.concat([first, pairs[pairs.time > 2].assign(entry=2)], ignore_index=True)
    rng = np.random.default_rng(0)
    x, sampled = rng.standard_normal(60_000), rng.random(60_000) < 0.08
    event = rng.exponential(100 * np.exp(-0.4 * x))
    cohort = pd.DataFrame({"w": x + rng.normal(0, 0.8, len(x)), "time": event.clip(max=5)})
    cohort = cohort.assign(status=event < 5, entry=np.where(sampled, 0, event * (1 - 1e-6)))
    for data, sets in ((split, "set"), (cohort[sampled | cohort.status], None)):
        m = cox(data, "time ~ w", delta=0.64, entry="entry", strata=sets, groups=sets)
        fit = m.fit_corrected(method="regression_calibration")
        assert abs(fit.params["w"] - 0.4) < 3 * fit.bse["w"] < 0.12


def test_the_yardstick_allows_for_who_is_compared():
    m = cox(alike_within(1), "time ~ w", delta=0.64, entry="entry")
    assert m.fit(tau=1, cv=5).params["w"] == pytest.approx(0.4, abs=0.05)


def test_survival_is_unknown_after_the_follow_up():
    end = COHORT.time.max()
    curves = cox().fit_corrected().predict_survival(COHORT.head(1), [end, end + 1])
    assert list(curves[0].isna()) == [False, True]
