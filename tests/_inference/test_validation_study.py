"""An internal validation study is at least as precise as its validated rows alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, assert_same, respond

import meboost_sm as meboost
from meboost_sm._inference import validation_study
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*rows were dropped for missing")


def study(family="gaussian", n=700, known=280, seed=0, report_sd=0.8):
    """A weak report w, and the truth in `marker` for the first rows. Its effect is 0.5."""
    rng = np.random.default_rng(seed)
    true, z = rng.standard_normal((2, n))
    data = pd.DataFrame({"w": 0.5 * true + rng.normal(0, report_sd, n), "z": z, "true": true})
    data["marker"] = data["true"][:known]
    eta = 0.5 * true + 0.3 * z
    if family == "cox":
        return data.assign(y=rng.exponential(np.exp(-eta)), died=rng.random(n) < 0.7)
    return data.assign(y=respond(family, eta, rng))


def build(data, family="gaussian", formula="y ~ w + z", **options):
    if "delta" not in options:
        options["validation"] = {"w": "marker"}
    if family == "cox":
        options["status"] = "died"
    return meboost.from_formula(formula, data, family=FAMILIES.get(family, family), **options)


def alone(data, family="gaussian", formula="y ~ marker + z"):
    return build(data, family, formula, delta=0).fit_corrected()


def counted_alike(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(validation_study, "_can_be_split", lambda *arguments: False)
        return model.fit_corrected()


@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
def test_every_coefficient_is_as_precise_as_in_the_validated_rows(family, monkeypatch):
    data = study(family, 2000, 800)
    model = build(data, family)
    fit = model.fit_corrected()
    assert (fit.bse.to_numpy() < 1.005 * alone(data, family).bse.to_numpy()).all()
    assert (fit.bse < counted_alike(model, monkeypatch).bse).all()
    assert abs(fit.params["w"] - 0.5) < 3 * fit.bse["w"]


def test_the_estimate_is_near_the_inverse_variance_mean_of_the_two_parts():
    data = study(n=20_000, known=2000, report_sd=0.4)
    others = build(data[2000:], validation_data=data[:2000]).fit_corrected()
    parts = [alone(data), others]
    precisions = [np.linalg.inv(part.cov_params()) for part in parts]
    covariance = np.linalg.inv(sum(precisions))
    mean = covariance @ sum(p @ part.params for p, part in zip(precisions, parts, strict=True))
    fit = build(data).fit_corrected()
    assert (abs(fit.params - mean) < 0.15 * fit.bse).all()
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=0.04)


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_dfbetas_agree_with_leaving_rows_out(family):
    data = study(family)
    fit = build(data, family).fit_corrected()
    rows = fit.dfbetas["w"].abs().nlargest(4).index
    without = [build(data.drop(row), family).fit_corrected().params["w"] for row in rows]
    changes = (fit.params["w"] - np.array(without)) / fit.bse["w"]
    np.testing.assert_allclose(fit.dfbetas.loc[rows, "w"], changes, atol=0.06)


def test_small_sample_covariances_are_a_little_larger():
    model = build(study())
    plain = model.fit_corrected().bse
    for cov_type in ("HC1", "HC3"):
        assert (model.fit_corrected(cov_type=cov_type).bse / plain).between(1.0001, 1.03).all()


def test_a_level_that_no_validated_row_has_is_estimated_from_the_others():
    data = study().assign(late=lambda d: 1.0 * (d.index >= 600))
    data["y"] += data["late"]
    for cov_type in ("HC0", "HC3"):
        fit = build(data, formula="y ~ w + z + late").fit_corrected(cov_type=cov_type)
        assert abs(fit.params["late"] - 1) < 3 * fit.bse["late"] < 0.6
        assert fit.bse["w"] < 1.02 * alone(data).bse["marker"]


def test_two_validated_rows_that_agree_by_chance_do_not_decide_a_rare_level():
    data = study().assign(rare=lambda d: 1.0 * d.index.isin([0, 1, *range(660, 700)]))
    data.loc[:1, "y"] = 2 + 0.5 * data["true"][:2] + 0.3 * data["z"][:2]
    fit = build(data, formula="y ~ w + z + rare").fit_corrected()
    assert abs(fit.params["rare"]) < 2.5 * fit.bse["rare"]


def test_one_unvalidated_row_that_fits_by_chance_gets_no_great_weight():
    data = study(n=281)
    expected = alone(data)
    line = build(data).measurement.loc["w"]
    data.loc[280, ["w", "z", "y"]] = line.intercept, 0.0, expected.params["Intercept"]
    np.testing.assert_allclose(build(data).fit_corrected().bse, expected.bse, rtol=0.03)


@pytest.mark.parametrize(
    ("family", "chosen"),
    [
        ("gaussian", lambda d: d.y > 1.2),
        ("gaussian", lambda d: abs(d.y - 1) > 0.8),
        ("cox", lambda d: (d.died & (d.y < 0.5)) | (d.index < 200)),
    ],
)
def test_rows_chosen_by_their_response_count_alike(family, chosen):
    data = study(family, n=3000, report_sd=0.4)
    data["marker"] = data["true"].where(chosen(data))
    with pytest.warns(ErrorStatementWarning, match="Who is validated depends on .*the response"):
        fit = build(data, family).fit_corrected()
    assert abs(fit.params["w"] - 0.5) < 3 * fit.bse["w"]


def test_rows_may_be_chosen_by_a_covariate():
    data = study("poisson", n=5000)
    data["marker"] = data["true"].where(data["z"] > 0.5)
    fit = build(data, "poisson").fit_corrected()
    assert abs(fit.params["w"] - 0.5) < 3 * fit.bse["w"] < 3 * alone(data, "poisson").bse["marker"]


@pytest.mark.filterwarnings("ignore:The risk sets hold only")
def test_fine_strata_are_not_split_into_tiny_risk_sets(monkeypatch):
    data = study("cox", n=2400, known=2310, report_sd=0.3).assign(site=lambda d: d.index % 30)
    model = build(data, "cox", strata="site")
    assert_same(model.fit_corrected(), counted_alike(model, monkeypatch))


def test_weighted_equations_without_a_root_are_given_up_with_a_warning(monkeypatch):
    model = build(study())
    expected = counted_alike(model, monkeypatch)
    monkeypatch.setattr(validation_study, "_MAX_NEWTON_STEPS", 0)
    with pytest.warns(DataWarning, match="all rows count alike"):
        assert_same(model.fit_corrected(), expected)


def test_validated_rows_with_few_events_count_like_the_others(monkeypatch):
    data = study("cox", known=60, report_sd=0.3)
    data["died"] &= np.random.default_rng(0).random(700) < 0.15
    assert 0 < data["died"][:60].sum() < 10
    model = build(data, "cox")
    assert_same(model.fit_corrected(), counted_alike(model, monkeypatch))


def test_the_naive_analysis_and_a_fully_validated_study_are_least_squares():
    data = study()
    assert_same(build(data).fit_corrected().naive.params, smf.ols("y ~ w + z", data).fit().params)
    fit = build(data.assign(marker=data["true"])).fit_corrected()
    np.testing.assert_allclose(fit.params, smf.ols("y ~ true + z", data).fit().params)


@pytest.mark.parametrize("seed", range(3))
def test_long_tailed_scores_hardly_move_the_estimate_of_the_validated_rows(seed):
    # The Wald score holds exp(-2 eta). Most samples of weak reports miss its tail.
    data = study("wald", seed=seed)
    expected = alone(data, "wald")
    change = build(data, "wald").fit_corrected().params["w"] - expected.params["marker"]
    assert abs(change) < 0.25 * expected.bse["marker"]


def test_the_dispersion_is_that_of_the_validated_rows():
    data = study()
    assert build(data).fit_corrected().scale == pytest.approx(alone(data).scale, rel=0.01)
