"""Biased reports, calibrated against a reference."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, assert_same, model, respond

import meboost_sm as meboost
from meboost_sm._inference import influence_on_estimates
from meboost_sm._measurement.validation import Validation
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning, EstimationError

BIAS = {"ffq": "marker + bmi"}


def study(n=1500, known=300, family="gaussian", seed=0, marker_sd=0.0):
    """The effects are 0.4 for the truth behind ffq, 0.3 for bmi and -0.3 for that behind tv."""
    rng = np.random.default_rng(seed)
    bmi, other, noise, shared = rng.standard_normal((4, n))
    true = 0.3 * bmi + rng.standard_normal(n)
    data = pd.DataFrame({"y": respond(family, 0.4 * true + 0.3 * bmi - 0.3 * other, rng)})
    data["ffq"], data["bmi"] = 1 + 0.4 * true - 0.2 * bmi + 0.2 * (noise + shared), bmi
    data["tv"] = 2 * other + 0.7 * shared + 0.5 * rng.standard_normal(n)
    for name, values in {"marker": true, "marker2": true, "meter": other}.items():
        data[name] = pd.Series(values + rng.normal(0, marker_sd, n))[:known]
    return data


def validated(data, formula="y ~ ffq + bmi", family="gaussian", validation=BIAS, **options):
    return meboost.from_formula(
        formula, data, family=FAMILIES[family], validation=validation, **options
    )


def test_the_measurement_model_is_least_squares_and_the_naive_fit_is_on_the_reports():
    data = study().drop(columns=["marker2", "meter"])
    m, ols = validated(data, "y ~ ."), smf.ols("ffq ~ marker + bmi", data).fit(cov_type="HC1")
    row, names = m.measurement.loc["ffq"], ["intercept", "slope", "bias[bmi]"]
    np.testing.assert_allclose(row[names].astype(float), ols.params)
    np.testing.assert_allclose(row[[f"{name}_se" for name in names]].astype(float), ols.bse)
    assert row["error_sd"] == pytest.approx(np.sqrt(ols.scale))
    assert (row["n_rows"], m.nobs, m.exog_names) == (300, 1500, ["Intercept", "ffq", "bmi", "tv"])
    fit, naive = m.fit_corrected(), smf.ols("y ~ ffq + bmi + tv", data).fit(cov_type="HC0")
    assert_same(fit.naive_params, naive.params)
    assert_same(fit.naive_bse, naive.bse)
    assert f"{row['slope']:.4g} x true marker" in " ".join(str(fit.summary()).split())
    assert model(data, "y ~ bmi", delta=0).measurement.empty


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_recovers_the_effects(family):
    fit = validated(study(30_000, 3000, family), "y ~ ffq + bmi + tv", family,
                    {**BIAS, "tv": "meter"}).fit_corrected()  # fmt: skip
    assert (abs(fit.params[1:] - [0.4, 0.3, -0.3]) < 3.5 * fit.bse[1:]).all()
    assert abs(fit.naive_params["bmi"] - 0.3) > 5 * fit.bse["bmi"]


@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("corrected_score", {}),
        ("regression_calibration", {}),
        ("corrected_score", {"reliability": {"marker": 0.85}}),
        ("regression_calibration", {"replicates": {"marker": ["marker", "marker2"]}}),
    ],
)
@pytest.mark.usefixtures("fixed_part_weights")
def test_a_rows_influence_is_the_derivative_by_its_weight(method, reference, monkeypatch):
    data = study(100, 70, "poisson", marker_sd=0.4 * bool(reference))
    options = {"validation": {**BIAS, "tv": "meter"}, **reference}

    def fit(weights):
        m = validated(data, "y ~ ffq + bmi + tv", "poisson", weights=weights, **options)
        return m.fit_corrected(method=method)

    if reference:  # any weight of a noisy reference is valid, so it is not a nuisance parameter
        monkeypatch.setattr(Validation, "_reference_weight", lambda *arguments: 0.6)
    base = fit(None)
    design = base.model._design
    influence = influence_on_estimates(design.problem, base.model.exog_names, None, "HC0", method)
    rows = np.arange(0, 100, 8)
    moves = [(fit(1 + 1e-5 * np.eye(100)[row]).params - base.params) / 1e-5 for row in rows]
    # The tolerance is for the measurement model's degrees of freedom.
    gap = np.linalg.norm(moves - influence.rows.T[rows], axis=0)
    assert (gap < 0.08 * np.linalg.norm(moves, axis=0)).all()
    np.testing.assert_allclose(base.bse, np.linalg.norm(influence.rows, axis=1))


def test_intervals_cover_with_a_small_external_study():
    z = []
    for seed in range(70):
        m = validated(study(2000, 0, seed=seed), validation_data=study(200, 200, seed=1000 + seed))
        fit = m.fit_corrected()
        z.append((fit.params[1:] - [0.4, 0.3]) / fit.bse[1:])
    np.testing.assert_allclose(np.std(z, axis=0), 1, atol=0.2)


@pytest.mark.parametrize("external", [False, True])
def test_debiased_errors_carry_the_calibration(external):
    outside = study(150, 150, seed=1) if external else None
    m = validated(study(6000, 150), "y ~ I(ffq + 5) + bmi", validation_data=outside)
    root, debiased = m.fit_corrected(), m.fit_debiased()
    assert (abs(debiased.params - root.params) < 0.4 * root.bse).all()
    assert_same(debiased.bse, root.bse, rtol=0.15)


def test_every_method_works_with_many_columns_and_other_statements():
    data = study(150, 80).drop(columns=["marker2", "meter"])
    data = data.join(pd.DataFrame(np.random.default_rng(1).normal(size=(150, 200))).add_prefix("z"))
    m = validated(data, "y ~ .", reliability={"tv": 0.85}, keep="ffq")
    assert "ffq" in m.fit_debiased(cv=3).discoveries()
    for fit in (m.fit_split(cv=3, tau=1, one_se=True), m.fit(cv=3).debias("ffq")):
        assert abs(fit.params["ffq"] - 0.4) < 3 * fit.bse["ffq"]
    assert m.stability(n_resamples=2, cv=3).frequency["ffq"] == 1
    assert m.sensitivity([0, 1], cv=3).params.loc["ffq"].is_monotonic_increasing


def test_units_of_the_report_do_not_matter_and_predictions_take_raw_reports():
    data = study().assign(sex=["f", "m"] * 750)
    turned = data.assign(ffq=100 - 50 * data.ffq + 7 * (data.sex == "m"))
    first, second = (
        validated(frame, "y ~ ffq * sex + bmi", validation={"ffq": "marker + bmi + sex"}).fit()
        for frame in (data, turned)
    )
    assert_same(first, second, rtol=1e-6)
    raw = first.predict(data.drop(columns="marker"), covariates="measured")
    assert_same(raw, second.predict(turned, covariates="measured"), rtol=1e-6)
    assert_same(raw, first.predict(covariates="measured"))
    assert abs(np.mean(data.y - raw)) < 0.02
    assert np.polyfit(raw, data.y, 1)[0] == pytest.approx(1, abs=0.05)


def test_any_statement_serves_for_the_references_error():
    data = study(marker_sd=0.5).assign(sd=lambda d: 0 * d.marker + 0.5)
    expected = validated(data, delta={"marker": 0.25}).fit_corrected()
    assert abs(expected.model.measurement.slope["ffq"] - 0.4) < 0.05
    for sd in (0.5, "sd"):
        assert_same(validated(data, error_sd={"marker": sd}).fit_corrected(), expected)


@pytest.mark.parametrize("chosen", [lambda x: x > 1.2, lambda x: abs(x - 1) > 0.5])
def test_a_subsample_chosen_by_its_reports_warns(chosen):
    data = study(known=1500)
    with pytest.warns(ErrorStatementWarning, match="Who is validated depends on the report"):
        validated(data.assign(marker=data.marker.where(chosen(data.ffq))))
    validated(data.assign(marker=data.marker.where(data.bmi > 0.5)))


@pytest.mark.parametrize("column", ["ffq", "marker", "bmi"])
@pytest.mark.parametrize("external", [False, True])
@pytest.mark.filterwarnings("ignore:The error variance")
def test_a_missing_value_code_in_the_study_is_named(column, external):
    coded = study()
    coded.loc[0, column] = -999
    data, other = (study(seed=1), coded) if external else (coded, None)
    with pytest.warns(DataWarning, match=f"'{column}' holds -999"), suppress(EstimationError):
        validated(data, "y ~ ffq", validation_data=other)


def test_a_persons_repeated_rows_count_once():
    def repeated(data):
        return validated(pd.concat([data.reset_index()] * 5, ignore_index=True), groups="index")

    once = validated(study()).measurement.loc["ffq", "slope_se"]
    assert repeated(study()).measurement.loc["ffq", "slope_se"] == pytest.approx(once, rel=0.01)
    with pytest.raises(ValueError, match="too few validation rows: 6 distinct"):
        repeated(study(known=6))


def test_reports_validated_in_different_people():
    data = study(known=600)
    data.loc[:299, "meter"], data.loc[300:, "marker"] = np.nan, np.nan
    with pytest.warns(ErrorStatementWarning, match="taken to be independent"):
        validated(data, "y ~ ffq + tv", validation={**BIAS, "tv": "meter"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": study(known=8)}, "too few validation rows: 8"),
        ({"validation_data": study().drop(columns="marker")}, "validation_data.*'marker'"),
        ({"validation_data": study().drop(columns="bmi")}, "'bmi'.*validation_data"),
        ({"validation_data": study(), "validation": None, "delta": 0}, "needs validation"),
        ({"validation": {"ffq": ["marker"]}}, "biomarker \\+ bmi"),
        ({"validation": {"ffq": "np.log(marker)"}}, "columns, not terms"),
        ({"validation": {"ffq": "marker + y"}}, "'y', which has error or is the response"),
        ({"validation": {"ffq": "marker + bmi + I(2 * bmi)"}}, "collinear"),
        ({"validation": {"ffq": "marker + ."}}, "by name"),
        ({"delta": {"bmi": 0.1}}, "'bmi', which has error"),
        ({"delta": {"ffq": 0.1}}, "stated twice"),
        ({"delta": {"marker": 5.0}}, "error of the reference"),
        (
            {"formula": "y ~ ffq + marker", "missing": "drop", "data": study(known=1400)},
            "reference",
        ),
        ({"error": "multiplicative"}, "not supported with validation"),
    ],
)
def test_faulty_validation_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        validated(**{"data": study(), **options})


@pytest.mark.parametrize("constant", [0, 10, 99])
@pytest.mark.parametrize("external", [False, True])
@pytest.mark.filterwarnings("ignore:.*holds 99")
def test_a_constant_outside_the_substudy_is_refused(constant, external):
    filled = study().assign(marker=lambda d: (d.marker + 10).fillna(constant))
    with pytest.raises(ValueError, match=f"'marker' is exactly {constant} in 1,200 of 1,500 rows"):
        validated(
            study(seed=1) if external else filled, validation_data=filled if external else None
        )


@pytest.mark.parametrize("report_at_zero", ["on the line", "zero"])
@pytest.mark.filterwarnings("ignore:Who is validated|.ffq. is exactly 0")
def test_a_reference_that_is_truly_zero_in_many_rows_is_kept(report_at_zero):
    rng, data = np.random.default_rng(0), study(known=1500)
    drinks = rng.random(1500) < 0.4
    data["marker"] = drinks * np.exp(0.5 * data["marker"])
    data["ffq"] = 1 + 0.8 * data["marker"] + rng.normal(0, 0.3, 1500)
    data["ffq"] *= drinks if report_at_zero == "zero" else 1
    data.loc[600:, "marker"] = np.nan
    assert validated(data).measurement.loc["ffq", "n_rows"] == 600


def test_a_reference_filled_with_the_report_warns():
    data = study().assign(marker=lambda d: d.marker.fillna(d.ffq))
    with pytest.warns(DataWarning, match="'ffq' and 'marker' are exactly equal in 1,200 of 1,500"):
        validated(data)


@pytest.mark.parametrize(
    ("column", "convert"),
    [
        ("ffq", lambda x: 4.184 * x),
        ("ffq", lambda x: x / 1000),
        ("ffq", lambda x: x + 5),
        ("bmi", lambda x: 12 * x),
        ("male", lambda x: x + 1),
    ],
)
@pytest.mark.filterwarnings("ignore:The error variance")
def test_an_external_study_in_other_units_is_compared_with_this_one(column, convert):
    data, other = (d.assign(male=d.index % 2) for d in (study(), study(300, seed=1)))
    data[column] = convert(data[column])
    message = (
        f"'{column}' has mean {data[column].mean():.4g} .* but mean {other[column].mean():.4g}"
    )
    with pytest.warns(DataWarning, match=message), suppress(ValueError):
        validated(data, validation={"ffq": "marker + bmi + male"}, validation_data=other)


def test_an_external_study_may_have_other_intakes():
    other = study(600, 600, seed=1)
    assert validated(study(), validation_data=other[other.marker > 0]).measurement.slope["ffq"] > 0


@pytest.mark.parametrize(
    "term", ["standardize(ffq)", "center(ffq):tv + tv", "I(2 * scale(ffq) - tv)"]
)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("external", [False, True])
@pytest.mark.filterwarnings("ignore:Given its reference")  # tv shares the error of ffq
def test_naive_estimates_are_those_of_statsmodels_whatever_the_transform(term, family, external):
    data, formula = study(family=family), f"y ~ {term} + bmi"
    other = study(300, seed=1) if external else None
    fit = validated(data, formula, family, validation_data=other).fit_corrected()
    naive = smf.glm(formula, data, family=FAMILIES[family]).fit(cov_type="HC0", tol=1e-12)
    assert_same(fit.naive_params, naive.params)
    assert_same(fit.naive_bse, naive.bse)
    assert_same(fit.naive.predict(data.head()), naive.predict(data.head()))


def test_a_noisy_reference_is_averaged_with_the_corrected_report():
    data = study(marker_sd=0.5)
    m = validated(data, delta={"marker": 0.25})
    line = m.measurement.loc["ffq"]
    corrected = (data.ffq - line.intercept - line["bias[bmi]"] * data.bmi) / line.slope
    precisions = np.array([1 / 0.25, (line.slope / line.error_sd) ** 2])
    best = np.average([data.marker, corrected], axis=0, weights=precisions)
    np.testing.assert_allclose(m.exog[:, 1], np.where(data.marker.notna(), best, corrected))
    assert m.delta.loc["ffq", "ffq"] == pytest.approx(0.2 / precisions.sum() + 0.8 / precisions[1])
