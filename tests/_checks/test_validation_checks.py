"""What a validation study shows of its own assumptions, and the ways to state one wrongly."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning, EstimationError

KINDS = ["number", "category"]


def study(kind, n=4000, seed=0, by_case=0.0, by_sex=0.0):
    """The truth raises the log odds of `case` by 1. `by_case` and `by_sex` raise its report."""
    rng = np.random.default_rng(seed)
    sex = 1 * (rng.random(n) < 0.5)
    age, true = rng.standard_normal((2, n))
    true = true + 0.3 * age if kind == "number" else 1 * (true + 0.3 * age > 0.6)
    case = 1 * (true + 0.3 * age + rng.logistic(size=n) > 1.2)
    more = by_case * case + by_sex * sex
    if kind == "number":
        report = true + 0.5 * more + rng.normal(0, 0.6, n)
    else:
        report = 1 * (3 * true - 2.2 + 1.5 * more + rng.logistic(size=n) > 0)
    data = pd.DataFrame({"case": case, "report": report, "true": true, "sex": sex, "age": age})
    return data.assign(chart=data["true"].where(rng.random(n) < 0.2), luck=rng.random(n))


def build(data, formula="case ~ report + age + sex", reference="chart", **options):
    options = {"validation": {"report": reference}, "family": "binomial"} | options
    return meboost.from_formula(formula, data, **options)


def line_in(message, option):
    """Return the value that a message advises for an option."""
    return eval(re.search(rf"{option}=(\{{.*?\}}|\[.*?\])", str(message))[1])


def assert_right(fit, name="report", effect=1):
    assert abs(fit.params[name] - effect) < 3 * fit.bse[name]


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_that_depends_on_the_response_warns_each_fit_that_assumes_otherwise(kind):
    model = build(study(kind, by_case=1))
    message = "still depends on the response 'case'.*method='two_phase'"
    with pytest.warns(ErrorStatementWarning, match=message):
        assumed = model.fit_corrected()
    assert assumed.params["report"] - 1 > 3 * assumed.bse["report"]
    assert "still depends on the response" in " ".join(str(assumed.summary()).split())
    with pytest.warns(ErrorStatementWarning, match=message):
        model.fit(cv=3, tau=1)
    fit = model.fit_corrected(method="two_phase")
    assert_right(fit)
    assert "Warning" not in str(fit.summary())


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_that_depends_on_a_covariate_shows_a_line_that_works(kind):
    data = study(kind, 12000, by_sex=1)
    with pytest.warns(ErrorStatementWarning, match="depends on the covariate 'sex'") as caught:
        assumed = build(data).fit_corrected()
    assert abs(assumed.params["sex"]) > 3 * assumed.bse["sex"]
    fit = build(data, validation=line_in(caught[0].message, "validation")).fit_corrected()
    assert_right(fit)
    assert_right(fit, "sex", 0)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_validated_for_their_outcome_and_report_show_a_line_that_works(kind):
    data = study(kind, 8000)
    is_positive = data["report"] > 0.5 if kind == "category" else False
    data["chart"] = data["true"].where(
        data["luck"] < np.where(data["case"] | is_positive, 0.6, 0.05)
    )
    with pytest.warns(ErrorStatementWarning, match="Who is validated depends on") as caught:
        build(data)
    sampling = line_in(caught[0].message, "validation_sampling")
    assert set(sampling) == ({"case", "report"} if kind == "category" else {"case"})
    assert_right(build(data, validation_sampling=sampling).fit_corrected())


def test_a_sampling_that_was_stated_wrongly_is_found():
    data = study("category").eval("chart = true.where(luck < 0.1 + 0.3 * case + 0.3 * report)")
    with pytest.warns(ErrorStatementWarning, match=r"validation_sampling=\['case', 'report'\]"):
        build(data, validation_sampling=["case"]).fit_corrected()
    with pytest.warns(ErrorStatementWarning, match="Who is validated depends on the report"):
        build(data, validation_sampling=0.2 + 0.3 * data["case"]).fit_corrected()


@pytest.mark.parametrize("kind", KINDS)
def test_a_choice_by_a_covariate_matters_to_two_phases_alone(kind):
    model = build(study(kind, 8000).eval("chart = true.where(luck < 0.1 + 0.5 * (age > 0.5))"))
    assert_right(model.fit_corrected())
    with pytest.warns(ErrorStatementWarning, match="Who is validated depends on"):
        model.fit_corrected(method="two_phase")


def test_gaps_in_the_report_and_in_a_covariate_are_no_evidence():
    data = study("number", 8000)
    gappy = data.assign(
        report=data["report"].mask(data.index % 3 == 0), age=data["age"].mask(data.index % 4 == 0)
    )
    assert "Warning" not in str(build(gappy, missing="impute").fit_corrected().summary())


def test_a_covariate_of_the_bias_may_lie_far_from_zero():
    data = study("number", 1500).assign(year=lambda d: 1e6 + d["age"])
    near, far = (
        build(data, "case ~ rcs(report, 3) + age", f"chart + {name}").fit_corrected()
        for name in ("age", "year")
    )
    assert_same(near.tvalues, far.tvalues, rtol=1e-3)


def test_a_small_group_without_a_wrong_report_is_no_evidence():
    data = study("category", 6000)
    is_right = data["report"] == data["true"]
    data["report"] = data["report"].where(data.index % 3 == 0, data["true"])
    rare = data.index[is_right & (data["chart"] == 0)][:25].union(
        data.index[::120][data["chart"][::120].isna()]
    )
    data["rare"] = 1 * data.index.isin(rare)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Who is validated")
        build(data, "case ~ report + age + rare").fit_corrected()


@pytest.mark.parametrize(
    ("term", "coding"),
    [("report", {0: 1, 1: 2}), ("report", {0: -1.5, 1: -0.5}), ("C(report)", {0: 1, 1: 2})],
)
def test_two_values_are_a_category_in_any_coding(term, coding):
    data = study("category", 2000)
    recoded = data.assign(report=data["report"].map(coding), chart=data["chart"].map(coding))
    for method in (None, "two_phase"):
        fit = build(recoded, f"case ~ {term}").fit_corrected(method=method)
        expected = build(data, "case ~ report").fit_corrected(method=method)
        assert fit.params.iloc[1] == pytest.approx(expected.params.iloc[1], rel=1e-4)


def test_codes_under_c_are_a_category():
    data = study("category", 2000)
    codes = data.assign(report=data["report"] + data["sex"], chart=data["chart"] + data["sex"])
    labels = codes.replace({column: dict(enumerate("abc")) for column in ("report", "chart")})
    fits = [build(codes, "case ~ C(report)"), build(labels, "case ~ report")]
    np.testing.assert_allclose(*(model.fit_corrected().params for model in fits))


@pytest.mark.parametrize("coding", [{0: "No", 1: "Yes"}, {0: 1, 1: 2}])
def test_a_report_and_a_reference_in_different_codes_are_refused(coding):
    data = study("category", 500)
    with pytest.raises(ValueError, match=r"'chart' has the level.*levels of 'report'"):
        build(data.assign(report=data["report"].map(coding)))


def test_a_category_that_is_zero_outside_the_substudy_warns():
    data = study("category")
    with pytest.warns(DataWarning, match="'chart' is never missing, and is 0 in"):
        build(data.fillna(0))
    build(data.assign(chart=data["true"])).fit_corrected()


@pytest.mark.parametrize("is_external", [False, True])
def test_rates_by_a_group_are_those_of_each_group_alone(is_external):
    data = study("category", 6000, by_sex=1).assign(y=lambda d: d["true"] + d["luck"])
    other = study("category", 6000, seed=1, by_sex=1).dropna()

    def fit(rows, formula, reference):
        external = {"validation_data": other.query(rows)} if is_external else {}
        return build(
            data.query(rows), formula, reference, family="gaussian", **external
        ).fit_corrected()

    together = fit("sex >= 0", "y ~ report * sex", "chart + sex")
    alone = fit("sex == 0", "y ~ report", "chart")
    assert together.params["report"] == pytest.approx(
        alone.params["report"], abs=0.1 * alone.bse["report"]
    )
    assert together.bse["report"] == pytest.approx(alone.bse["report"], rel=0.03)
    exact = together.sensitivity([0]).params[0]
    if is_external:
        assert_same(exact, together.naive, rtol=1e-5)


def test_a_rows_influence_through_the_rates_is_the_derivative_by_its_weight():
    data = study("category", 1200, by_sex=1).assign(y=lambda d: d["true"] + d["luck"])

    def fit(weights):
        model = build(
            data, "y ~ report + age", "chart + sex + age", family="gaussian", weights=weights
        )
        return model.fit_corrected()

    base = fit(np.ones(1200))
    influence = base._influence().rows[1]
    rows = data.index[data["chart"].notna() & (data["report"] != data["chart"])][:3]
    moves = [
        (fit(1 + 0.01 * (data.index == row)).params - base.params)["report"] / 0.01 for row in rows
    ]
    np.testing.assert_allclose(moves, influence[rows], rtol=0.1)


def test_counts_must_have_the_true_levels_as_rows_and_are_not_called_known():
    data = study("category", 1000)
    counts = pd.crosstab(data["true"], data["report"])
    with pytest.raises(ValueError, match=r"named 'report'.*Transpose"):
        build(data, validation=None, misclassification={"report": counts.T})
    for options in ({"validation": None, "misclassification": {"report": counts}}, {}):
        summary = " ".join(str(build(data, **options).fit_corrected().summary()).split())
        assert "taken as known" not in summary
        assert "allow for estimating the error" in summary


def test_very_many_levels_are_refused_at_a_stated_limit():
    levels = np.arange(8000) % 40
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=8000), "report": levels})
    counts = {"report": pd.DataFrame(1 + 100 * np.eye(40))}
    with pytest.raises(ValueError, match=r"40 levels.*limit of 25"):
        meboost.from_formula("y ~ C(report)", data, misclassification=counts)
    with pytest.raises(ValueError, match=r"300 levels.*limit of 60"):
        meboost.from_formula(
            "y ~ C(report)", data, misclassification={"report": pd.DataFrame(np.eye(300))}
        )
    model = build(data.assign(chart=data["report"][:2000]), "y ~ C(report)", family="gaussian")
    with pytest.raises(EstimationError, match=r"limit of 25.*two_phase"):
        model.fit_corrected()
    assert len(model.fit_corrected(method="two_phase").params) == 40


def test_whole_numbers_that_are_often_recalled_exactly_are_no_copies():
    rng = np.random.default_rng(0)
    true = rng.integers(8, 20, 500)
    slips = rng.choice(
        [-4, -3, -2, -1, 1, 2, 3, 4], (2, 500), p=np.array([1, 1, 2, 2, 2, 2, 1, 1]) / 12
    )
    first, second = true + slips * (rng.random((2, 500)) < 0.2)
    data = {"y": true + rng.normal(size=500), "first": first, "second": second}
    model = meboost.from_formula("y ~ x", data, replicates={"x": ["first", "second"]})
    assert_right(model.fit_corrected(), "x")


def test_an_empty_cox_model_with_an_external_study_has_its_baseline():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=300), "t": rng.exponential(size=300), "died": 1})
    other = pd.DataFrame({"true": rng.normal(size=200)})
    other["z"] = other["true"] + rng.normal(0, 0.4, 200)
    model = meboost.from_formula(
        "t ~ z", data, family="cox", status="died", validation={"z": "true"}, validation_data=other
    )
    fit = model.fit(one_se=True, cv=3).refit()
    assert fit.params.empty
    curve = fit.survival_frame(data[:1], [0.5]).iloc[0]
    survival = (data["t"] > 0.5).mean()
    assert curve["survival"] == pytest.approx(survival, abs=0.005)
    greenwood = np.sqrt(survival * (1 - survival) / 300)
    assert curve["upper"] - curve["lower"] == pytest.approx(3.92 * greenwood, rel=0.02)
