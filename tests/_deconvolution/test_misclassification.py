"""Misreported categories, against closed forms and known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import jacobian, respond
from scipy.special import logit

import meboost_sm as meboost

RATES = {"sensitivity": 0.75, "specificity": 0.9}
TABLE = pd.DataFrame([[0.9, 0.1], [0.25, 0.75]], ["no", "yes"], ["no", "yes"])
THREE = np.array([[0.85, 0.1, 0.05], [0.2, 0.7, 0.1], [0.05, 0.2, 0.75]])


def study(n=2000, family="gaussian", seed=0, table=TABLE, levels=("no", "yes"), effect=1.0):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n)
    true = np.searchsorted([0.3, 1.5][: len(levels) - 1], z + rng.logistic(size=n))
    recorded = (rng.random(n)[:, None] > np.cumsum(np.asarray(table), axis=1)[true]).sum(axis=1)
    data = pd.DataFrame({"g": np.take(levels, recorded), "true": np.take(levels, true), "z": z})
    return data.assign(y=respond(family, effect * true + 0.3 * z - 0.5, rng))


def fit(formula, data, statement=RATES, **options):
    if "validation" not in options:
        options["misclassification"] = {"g": statement}
    return meboost.from_formula(formula, data, **options).fit_corrected()


@pytest.mark.parametrize(
    ("family", "link"), [("gaussian", np.array), ("poisson", np.log), ("binomial", logit)]
)
def test_without_covariates_it_is_the_matrix_method(family, link):
    data = study(family=family)
    totals = data.groupby("g").y.agg(["sum", "size"]).to_numpy()
    true_sum, true_size = np.linalg.solve(TABLE.T, totals).T
    expected = np.diff(link(true_sum / true_size))[0]
    assert fit("y ~ g", data, family=family).params["g[T.yes]"] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_standard_errors_are_the_delta_methods(family):
    """The data are a few cells with counts, so the variance follows from finite differences."""
    data = study(family="binomial", effect=1.5).assign(z=lambda d: (d.z > 0) * 1)
    cells = data.value_counts(["g", "z", "y"]).reset_index(name="n")
    counts = np.array([180.0, 20, 50, 150])

    def estimate(point):
        table = point[-4:].reshape(2, 2)
        table = pd.DataFrame(table / table.sum(axis=1, keepdims=True), TABLE.index, TABLE.index)
        weights = point[:-4] / cells.n
        res = fit("y ~ g + z", cells, table, family=family, freq_weights="n", weights=weights)
        return res.params.to_numpy()

    point = np.append(cells.n, counts)
    derivatives = jacobian(estimate, point, h=0.5)
    counted = pd.DataFrame(counts.reshape(2, 2), TABLE.index, TABLE.index)
    res = fit("y ~ g + z", cells, counted, family=family, freq_weights="n")
    np.testing.assert_allclose(res.bse[1:], np.sqrt(derivatives**2 @ point)[1:], rtol=0.04)


def test_three_levels_in_any_coding():
    levels = ["never", "former", "current"]
    data = study(6000, "poisson", table=THREE, levels=levels, effect=0.7)
    table = pd.DataFrame(THREE, levels, levels).iloc[::-1, [1, 0, 2]]
    res = fit("y ~ C(g, Treatment('never')) + z", data, table, family="poisson")
    truth = [0, 1.4, 0.7, 0.3]
    assert (np.abs(res.params - truth) < 3 * res.bse).all()
    assert res.naive_params["z"] > 0.4
    other = fit("y ~ g + z", data, table, family="poisson")
    assert other.params["g[T.never]"] == pytest.approx(-res.params.iloc[1], abs=1e-6)


def test_text_boolean_and_numeric_codes_agree():
    data = study()
    expected = fit("y ~ g + z", data, TABLE).params.to_numpy()
    for codes in (data.g == "yes", 1 * (data.g == "yes"), data.g.astype("category")):
        np.testing.assert_allclose(fit("y ~ g + z", data.assign(g=codes)).params, expected)


def test_a_reference_in_every_row_gives_the_fit_to_the_truth():
    data = study(500)
    res = fit("y ~ .", data, validation={"g": "true"})
    truth = meboost.from_formula("y ~ true + z", data, delta=0).fit_corrected()
    np.testing.assert_allclose(res.params, truth.params, atol=1e-9)
    np.testing.assert_allclose(res.bse, truth.bse, atol=1e-9)


def test_a_validated_subsample_is_better_than_those_rows_alone():
    data = study(3000).assign(true=lambda d: d.true.where(d.index < 600))
    res = fit("y ~ g + z", data, validation={"g": "true"})
    alone = meboost.from_formula("y ~ true + z", data[:600], delta=0).fit_corrected()
    assert abs(res.params.iloc[1] - 1) < 3 * res.bse.iloc[1] < 3 * alone.bse.iloc[1]


def test_an_external_study_is_its_table_of_counts():
    data = study()
    external = study(500, seed=1)
    res = fit("y ~ g + z", data, validation={"g": "true"}, validation_data=external)
    counted = fit("y ~ g + z", data, pd.crosstab(external.true, external.g))
    np.testing.assert_allclose(res.bse, counted.bse)
    assert (res.bse > fit("y ~ g + z", data, TABLE).bse)["g[T.yes]"]


def test_a_scale_multiplies_the_probability_of_a_wrong_level():
    data = study()
    frame = fit("y ~ g + z", data).sensitivity(scales=(0, 0.4, 3)).summary_frame()
    stated = fit("y ~ g + z", data, {"sensitivity": 0.9, "specificity": 0.96})
    expected = [stated.naive_params["z"], stated.params["z"], np.nan]
    np.testing.assert_allclose(frame.loc["z", "coef"], expected, rtol=1e-6)


def test_a_product_with_an_error_prone_variable():
    data = study(4000)
    rng = np.random.default_rng(3)
    data["y"] += 0.5 * data.z * (data.true == "yes")
    data["z"] += rng.normal(0, 0.6, len(data))
    res = fit("y ~ g * z", data, error_sd={"z": 0.6})
    assert (np.abs(res.params - [0.5, 1, 0.3, 0.5]) < 3 * res.bse).all()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ({"sensitivity": 0.4, "specificity": 0.6}, "sum to 1, not above 1"),
        ({"sensitivity": 80, "specificity": 95}, "looks like a percentage"),
        ({"sensitivity": 0.8}, "needs 'sensitivity' and 'specificity'"),
        ({"sensitivity": 0.9, "specificity": 0.5}, r"'yes' in 3\d.\d% of rows.*would give 50.0%"),
        (TABLE.T, "columns of .* sum to 1, but its rows do not"),
        (100 * TABLE, "looks like percentages"),
        (0.7 * TABLE, "sum to 0.7, 0.7"),
        (TABLE.rename(index={"no": "never"}, columns={"no": "never"}), "has the levels 'never'"),
        (TABLE.rename(index={"no": "never"}), "same levels, once each"),
        (pd.DataFrame([[50, 5], [1, 4]], TABLE.index, TABLE.index), "at least 10 are needed"),
    ],
)
def test_refusals(statement, message):
    with pytest.raises(ValueError, match=message):
        fit("y ~ g", study(500), statement)


def test_the_positive_level_can_be_named_and_a_doubtful_one_is_queried():
    data = study()
    expected = fit("y ~ g + z", data).params["z"]
    data["g"] = data.g.map({"no": "never", "yes": "current"})
    res = fit("y ~ g + z", data, RATES | {"positive": "current"})
    assert res.params["z"] == pytest.approx(expected)
    assert "sensitivity 0.75 for 'current'" in str(res.summary())
    with pytest.warns(meboost.exceptions.ErrorStatementWarning, match="'positive': 'current'"):
        fit("y ~ g + z", data)


def test_only_a_covariate_can_be_misclassified():
    data = study(300).assign(t=lambda d: np.exp(d.y))
    with pytest.raises(ValueError, match="the model's strata"):
        fit("t ~ z", data, family="cox", status=1, strata="g")
    with pytest.raises(ValueError, match="the model's response"):
        fit("g ~ z", data, family="binomial")
    with pytest.raises(ValueError, match="impute it as a category"):
        fit("y ~ g", data.assign(g=data.z))


def test_counts_that_sum_to_100_can_be_declared():
    res = fit("y ~ g", study(500), {"counts": (100 * TABLE).round()})
    assert "validation counts" in " ".join(str(res.summary()).split())
