"""A stated error that leaves some combination of columns almost no true variance."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import FAMILIES, model, respond, simulate

import meboost_sm as meboost
from meboost_sm._checks import Fit, low_reliability
from meboost_sm._inference.reliability import ReliabilityCheck
from meboost_sm.exceptions import ErrorStatementWarning, NoRootError

METHODS = ("corrected_score", "regression_calibration")


def similar_intakes(family, n, left, seed=0):
    """The errors of a and b, of variance 0.5, leave `left` of the variance of a - b."""
    rng = np.random.default_rng(seed)
    shared, z = rng.standard_normal((2, n))
    true = shared + rng.normal(0, np.sqrt(0.5 * left / (1 - left)), (2, n))
    a, b = true + rng.normal(0, np.sqrt(0.5), (2, n))
    data = pd.DataFrame({"a": a, "b": b, "z": z + shared, "c": rng.standard_normal(n)})
    if family == "cox":
        data["y"] = rng.exponential(np.exp(-0.3 * true[0]))
        options = {"family": "cox", "status": 1}
    else:
        data["y"] = respond(family, 0.3 * true[0], rng)
        options = {"family": FAMILIES[family]}
    return meboost.from_formula("y ~ .", data, delta={"a": 0.5, "b": 0.5, "c": 0.1}, **options)


def check_of(fitted_model):
    problem = fitted_model._problem
    return ReliabilityCheck(problem, problem, np.arange(problem.n_rows))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
def test_the_warning_names_only_the_error_prone_columns_concerned(family, method):
    with pytest.warns(ErrorStatementWarning, match="error of 'a', 'b' leaves a combination"):
        results = similar_intakes(family, 6000, 0.1).fit_corrected(method=method)
    assert "too little true variance" in " ".join(str(results.summary()).split())
    lower, upper = results.conf_int(0.001).loc["a"]
    assert lower < 0.3 < upper


def test_shared_errors_stated_as_independent_give_no_narrow_interval():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        energy = rng.normal(2000, 400, 2000)
        fat = 0.038 * energy + rng.normal(0, 10, 2000)
        shared = rng.normal(0, 300, 2000)
        data = pd.DataFrame({"energy": energy + shared})
        data["fat"] = fat + 0.018 * shared + rng.normal(0, 12.9, 2000)
        data["ill"] = 1 * (0.03 * (fat - 76) + rng.logistic(size=2000) > 1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                results = meboost.from_formula(
                    "ill ~ .", data, error_sd={"energy": 300, "fat": 14}, family="binomial"
                ).fit_corrected()
            except NoRootError:
                continue
        assert caught
        assert abs(results.tvalues["fat"]) < 3


def test_a_far_root_with_a_narrow_interval_is_refused():
    check = check_of(similar_intakes("binomial", 2000, 0.1))
    naive = np.eye(5)
    by_calibration = naive / check.weakest.reliability**2
    check.refuse_far_root(0.5 * by_calibration, naive, list("1abzc"))
    with pytest.raises(NoRootError, match="'a', 'b' leaves"):
        check.refuse_far_root(0.2 * by_calibration, naive, list("1abzc"))


def test_the_least_reliability_is_that_of_the_generalized_eigenproblem():
    fitted = similar_intakes("gaussian", 500, 0.3)
    observed = np.cov(fitted.exog[:, 1:].T, ddof=0)
    largest = np.linalg.eigvals(np.linalg.solve(observed, np.diag([0.5, 0.5, 0, 0.1]))).real.max()
    assert check_of(fitted).weakest.reliability == pytest.approx(1 - largest)


def with_reliability(left, n, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, 2)), columns=["y", "a"])
    options = options or {"delta": {"a": (1 - left) * data.a.var(ddof=0)}}
    return model(data, **options)


def test_a_reliability_must_be_clear_of_zero_as_well_as_large_enough():
    assert check_of(with_reliability(0.13, 20_000)).is_weak
    assert not check_of(with_reliability(0.2, 20_000)).is_weak
    assert check_of(with_reliability(0.2, 60)).is_weak
    # A stated reliability has no sampling error: the estimate is the naive one divided by it.
    assert not check_of(with_reliability(None, 60, reliability={"a": 0.2})).is_weak


def test_many_columns_are_not_blamed_for_their_least_eigenvalue():
    rng = np.random.default_rng(0)
    fired = 0
    for _ in range(20):
        data = pd.DataFrame(rng.standard_normal((150, 21))).add_prefix("x")
        fired += check_of(model(data, "x0 ~ .", delta=0.33)).is_weak
    assert fired <= 1


def test_nearly_collinear_exact_columns_are_not_blamed():
    data = simulate(n=400)
    model(data.assign(e=data.d + 1e-3 * data.e)).fit_corrected()


def weakness_around(fitted, selected):
    initial = np.isin(np.arange(len(fitted.exog_names)), selected)
    fit = Fit(fitted._problem, SimpleNamespace(initial=initial), fitted._design)
    return low_reliability.weak_combination_of_many(fit)


def test_a_wide_design_is_checked_around_the_selected_columns():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((400, 300))).add_prefix("x")
    clean = model(data, "x0 ~ .", delta=0.25)
    assert weakness_around(clean, np.arange(1, 30)) is None

    data["x200"] = 0.8 * data.x1 + np.sqrt(1 - 0.8**2) * data.x200
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weak = model(data, "x0 ~ .", delta=0.25)
    assert "error of 'x1', 'x200' leaves" in weakness_around(weak, np.arange(1, 10)).message


def test_debiasing_does_not_warn_of_a_reliability_that_is_low_by_chance():
    """Every combination has a reliability near 1/2 or more, but 80 rows cannot show it."""
    for seed in range(10):
        study = meboost.datasets.simulate_scenario(1, seed=seed)
        clean = meboost.from_formula("y ~ .", study.data, delta=study.delta)
        assert weakness_around(clean, np.arange(1, 20)) is None


def test_the_more_columns_there_are_the_weaker_the_worst_may_be_by_chance():
    check = check_of(with_reliability(0.02, 400))
    assert low_reliability._is_weak_beyond_chance(check, 2)
    assert not low_reliability._is_weak_beyond_chance(check, 1000)


def test_a_weak_report_is_no_cause_for_warning_where_validated_rows_carry_the_estimate():
    rng = np.random.default_rng(0)
    true = rng.standard_normal(3000)
    data = pd.DataFrame({"w": 0.3 * true + rng.standard_normal(3000)})
    data["marker"] = pd.Series(true[:600])
    data["y"] = 0.5 * true + rng.standard_normal(3000)
    fitted = meboost.from_formula("y ~ w", data, validation={"w": "marker"})
    assert check_of(fitted).is_weak
    assert fitted.fit_corrected().params["w"] == pytest.approx(0.5, abs=0.1)


def test_an_unreliable_column_is_not_crowded_out_by_the_partners_of_another():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((2000, 300))
    values[:, 2:] += rng.standard_normal((2000, 1))
    data = pd.DataFrame(values).add_prefix("x")
    fitted = model(data, "x0 ~ .", delta={"x1": 0.95 * data.x1.var(), "x2": 0.1})
    assert "error of 'x1' leaves" in weakness_around(fitted, [2]).message


def test_a_right_statement_gets_one_warning_that_does_not_blame_it():
    dispersions = []
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        true = 0.92 * rng.standard_normal((300, 1)) + 0.39 * rng.standard_normal((300, 6))
        data = pd.DataFrame(true + rng.normal(0, np.sqrt(0.7), (300, 6))).add_prefix("x")
        data["y"] = 0.6 * true[:, 0] - 0.4 * true[:, 1] + rng.normal(0, 0.5, 300)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                results = meboost.from_formula("y ~ .", data, delta=0.7).fit_corrected()
            except NoRootError as error:
                assert "A right statement can cause this" in str(error)
                continue
        (warning,) = caught
        assert "A right statement can cause this" in str(warning.message)
        dispersions.append(results.scale)
        lower, upper = results.conf_int().loc["x0"]
        covered.append(lower < 0.6 < upper)
    assert min(dispersions) < 0  # which alone would be a second warning
    assert np.mean(covered) > 0.85
