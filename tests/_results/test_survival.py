"""Survival intervals and the test of proportional hazards, against R and against known truth."""

import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import COHORT, DATA
from scipy import stats

import meboost_sm as meboost
from meboost_sm._deconvolution import deconvolution
from meboost_sm.exceptions import EstimationError

TIES = ["breslow", "efron"]
FROM_R = pd.read_csv(DATA / "cox_expected.csv").set_index("case")
CASES = {
    "plain": {},
    "entry": {"entry": "entry"},
    "strata": {"strata": "region"},
    "both": {"entry": "entry", "strata": "region"},
    "groups": {"entry": "entry", "groups": "site", "offset": COHORT.w / 5},
}
NEW = COHORT.loc[[0, 99]]


def cox(data=COHORT, formula="time ~ g + a + b", **options):
    if not options.keys() & {"reliability", "replicates", "error_sd", "validation"}:
        options.setdefault("delta", 0)
    return meboost.from_formula(formula, data, family="cox", status="status", **options)


def cohort(n, seed, ratio=2, fades=False):
    """x has a hazard ratio per SD, which ends at time 0.5 if it fades. w has reliability 0.6."""
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    hazard = rng.exponential(size=n) * np.exp(0.3 * z)
    event = hazard / ratio**x
    if fades:
        event = np.where(event < 0.5, event, 0.5 + hazard - 0.5 * ratio**x)
    w, again = x + rng.normal(0, (2 / 3) ** 0.5, (2, n))
    columns = {"x": x, "w": w, "again": again, "z": z}
    return pd.DataFrame(columns).assign(time=np.minimum(event, 1.4), status=event < 1.4)


def reloaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return meboost.load(file)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:.*clusters are too few")
def test_without_error_the_hazards_test_is_cox_zph(case, ties):
    table = cox(ties=ties, **CASES[case]).fit_corrected().test_proportional_hazards()
    theirs = FROM_R.loc[f"zph {ties} {case}"]
    assert list(table.index) == list(theirs.row) == ["g", "a", "b", "GLOBAL"]
    assert list(table["df"]) == [2, 1, 1, 4]
    np.testing.assert_allclose(table[["chi2", "pvalue"]], theirs[["first", "second"]], rtol=1e-6)


def test_the_hazards_test_goes_to_cox_zph_as_the_error_vanishes():
    table = cox(delta={"a": 1e-9}).fit_corrected().test_proportional_hazards()
    np.testing.assert_allclose(table.chi2, FROM_R.loc["zph breslow plain", "first"], rtol=1e-6)


def test_under_error_the_statistic_has_the_mean_of_its_chi_squared():
    """The model's variance alone would give a mean above 3."""
    tables = []
    for seed in range(30):
        fit = cox(cohort(800, seed), "time ~ w", delta={"w": 2 / 3}).fit_corrected()
        tables.append(fit.test_proportional_hazards())
    assert 0.5 < np.mean([table.chi2["w"] for table in tables]) < 1.7


@pytest.mark.parametrize("method", ["corrected_score", "regression_calibration"])
def test_a_fade_that_is_only_error_is_told_from_a_real_one(method):
    options = {"formula": "time ~ w + z", "reliability": {"w": 0.6}}
    fit = cox(cohort(15_000, 0, ratio=3), **options).fit_corrected(method=method)
    assert fit.test_proportional_hazards().pvalue["w"] > 0.01
    assert fit.naive.test_proportional_hazards().pvalue["w"] < 0.01
    fading = cox(cohort(1000, 0, ratio=3, fades=True), **options).fit_corrected(method=method)
    assert fading.test_proportional_hazards().pvalue["w"] < 0.001


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("conf_type", ["log", "log-log"])
def test_without_error_the_intervals_are_near_survfits(conf_type, ties):
    untied = COHORT.assign(time=COHORT.time - COHORT.index // 2 / 125)
    fit = cox(untied, ties=ties, entry="entry").fit_corrected()
    frame = fit.survival_frame(NEW, [2, 5, 11], conf_type=conf_type)
    assert list(frame.index) == [(row, time) for row in (0, 99) for time in (2, 5, 11)]
    np.testing.assert_allclose(frame.survival, fit.predict_survival(NEW, [2, 5, 11]).T.stack())
    theirs = FROM_R.loc[f"survfit {ties} {conf_type}", ["first", "second"]]
    np.testing.assert_allclose(frame[["lower", "upper"]], theirs, atol=0.02)


@pytest.mark.parametrize(("ties", "tolerance"), [("breslow", 1e-5), ("efron", 0.01)])
def test_without_error_the_intervals_follow_the_influence_on_survfits_curve(ties, tolerance):
    frame = cox(ties=ties, **CASES["both"]).fit_corrected().survival_frame(NEW, [2, 5, 11])
    theirs = FROM_R.loc[f"robust {ties}", ["first", "second"]]
    np.testing.assert_allclose(frame[["lower", "upper"]], theirs, atol=tolerance)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("corrected_score", {"replicates": {"w": ["w", "again"]}, "strata": "half"}),
        ("regression_calibration", {"validation": {"w": "marker"}, "entry": "entry"}),
    ],
)
def test_a_curves_variance_is_that_of_its_derivatives_by_the_weights(method, options):
    data = cohort(40, 3).eval("half = index % 2 \n entry = time * (index % 3) / 4")
    data["marker"] = data.x[:30]
    new = pd.DataFrame({"w": [1.0], "z": [0.5], "half": [1]})

    def fit(weights):
        model = cox(data, "time ~ w + z", weights=weights, **options)
        return model.fit_corrected(method=method)

    def log_survival(weights):
        return np.log(fit(weights).predict_survival(new, [0.3, 0.8]).to_numpy().ravel())

    start = log_survival(np.ones(40))
    moves = [(log_survival(1 + 1e-5 * row) - start) / 1e-5 for row in np.eye(40)]
    frame = fit(np.ones(40)).survival_frame(new, [0.3, 0.8])
    errors = np.log(frame.survival / frame.lower) / 1.959964
    np.testing.assert_allclose(errors, np.linalg.norm(moves, axis=0), rtol=0.02)


@pytest.mark.parametrize("ties", TIES)
def test_frequencies_units_and_shifts_change_neither_intervals_nor_test(ties):
    data = COHORT.assign(times=1 + COHORT.index % 3)
    repeated = data.loc[data.index.repeat(data.times)]
    moved = data.assign(a=data.a + 3000 * data.region, b=1e6 * data.b)
    options = {"delta": {"a": 0.2}, "ties": ties, **CASES["both"]}
    expected = cox(repeated, **options).fit_corrected()
    for rows in (data, moved):
        fit = cox(rows, freq_weights="times", **options).fit_corrected()
        pd.testing.assert_frame_equal(
            fit.survival_frame(rows.loc[NEW.index], [2, 9]), expected.survival_frame(NEW, [2, 9])
        )
        pd.testing.assert_frame_equal(
            fit.test_proportional_hazards(), expected.test_proportional_hazards()
        )


def test_copies_of_a_row_in_one_group_add_nothing():
    twice = COHORT.loc[COHORT.index.repeat(2)].reset_index(names="person")
    options = {"delta": {"a": 0.2}, "weights": "w"}
    once = cox(**options).fit_corrected()
    grouped = cox(twice, groups="person", **options).fit_corrected()
    pd.testing.assert_frame_equal(grouped.survival_frame(NEW, 5), once.survival_frame(NEW, 5))
    pd.testing.assert_frame_equal(*(fit.test_proportional_hazards() for fit in (grouped, once)))


def test_a_survey_uses_its_degrees_of_freedom():
    options = {"weights": "w", "groups": "site"}
    survey = cox(survey_strata="region", **options).fit_corrected()
    table = survey.test_proportional_hazards()
    assert table.pvalue["a"] == pytest.approx(stats.f.sf(table.chi2["a"], 1, survey.df_resid))
    frame = survey.survival_frame(NEW, 5)
    assert ((frame.lower < frame.survival) & (frame.survival < frame.upper)).all()


def test_times_and_rows_without_an_interval():
    new = NEW.assign(a=[np.nan, 0])
    frame = cox().fit_corrected().survival_frame(new, [0.5, 3, 1e4])
    assert frame.loc[0].isna().all(axis=None)
    assert frame.loc[99].notna().to_numpy().tolist() == [[1, 0, 0], [1, 1, 1], [0, 0, 0]]


def test_both_work_on_a_split_and_after_load_and_say_when_the_rows_are_gone():
    fit = cox(reliability={"a": 0.8}, keep="a", **CASES["both"]).fit_split(cv=3)
    again = reloaded(fit)
    pd.testing.assert_frame_equal(again.survival_frame(NEW, 5), fit.survival_frame(NEW, 5))
    pd.testing.assert_frame_equal(*(one.test_proportional_hazards() for one in (again, fit)))
    bare = reloaded(fit, remove_data=True)
    for ask in (bare.test_proportional_hazards, lambda: bare.survival_frame(NEW, 5)):
        with pytest.raises(ValueError, match="remove_data has dropped"):
            ask()
    assert not bare.plot_survival(NEW).axes[0].collections


def test_the_hazards_test_of_a_curve_fits_the_exposure_model_once():
    fit = cox(cohort(300, 0), "time ~ rcs(w, 3) + z", delta={"w": 2 / 3}).fit_corrected()
    with mock.patch.object(
        deconvolution, "fit_exposure", wraps=deconvolution.fit_exposure
    ) as refits:
        table = fit.test_proportional_hazards()
    assert refits.call_count <= 1
    pd.testing.assert_frame_equal(reloaded(fit).test_proportional_hazards(), table)


def test_the_plot_draws_the_bands_of_the_table():
    fit = cox(cohort(1000, 0), "time ~ w + z", delta={"w": 2 / 3}).fit_corrected()
    new = pd.DataFrame({"w": [-1, 1], "z": 0})
    bands = fit.plot_survival(new, alpha=0.1).axes[0].collections
    times = fit.baseline_cumulative_hazard.index[[3, 150, 400]]
    frame = fit.survival_frame(new, times, alpha=0.1)
    for row, band in enumerate(bands):
        vertices = band.get_paths()[0].vertices
        lowest = [vertices[vertices[:, 0] == time, 1].min() for time in times]
        np.testing.assert_allclose(lowest, frame.lower[row], atol=5e-4)
    assert len(bands) == 2
    assert not fit.plot_survival(new, alpha=None).axes[0].collections


def test_refusals():
    gaussian = meboost.from_formula("gaussian ~ a", COHORT, delta=0).fit_corrected()
    for name in ("test_proportional_hazards", "survival_frame"):
        with pytest.raises(AttributeError, match="Cox models, and this is a Gaussian"):
            getattr(gaussian, name)
    fit = cox().fit_corrected()
    for options, message in [
        ({"times": [-1]}, "times must be"),
        ({"times": ["5 years"]}, "times must be"),
        ({"times": 5, "alpha": 95}, "alpha"),
        ({"times": 5, "conf_type": "plain"}, "log-log"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.survival_frame(NEW, **options)
    with pytest.raises(EstimationError, match="at one time"):
        cox(COHORT.assign(time=2 - COHORT.status)).fit_corrected().test_proportional_hazards()
