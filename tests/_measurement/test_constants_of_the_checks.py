"""The checks of stated error find what is hidden, and stay quiet about what chance explains.

A warning that no test expects is an error.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import model

from meboost_sm.exceptions import ErrorStatementWarning

PARTS = ["x1", "x2", "x3"]
NAMES_THE_TOTAL = "'x1', 'x2', 'x3'.*'total'"


def normal_columns(n_rows, n_columns):
    values = np.random.default_rng(0).standard_normal((n_rows, n_columns))
    return pd.DataFrame(values).add_prefix("x")


def with_total(data, parts=PARTS, noise_sd=0.0):
    """Add a last column that shares the error of its parts, though no statement will say so."""
    noise = np.random.default_rng(99).normal(0, noise_sd, len(data))
    return data.assign(total=data[parts].sum(axis=1) + noise)


@pytest.mark.parametrize("few", ["error-prone", "exact"])
def test_a_total_is_found_hundreds_of_columns_from_its_parts(few):
    data = with_total(normal_columns(100, 600))
    error_prone = PARTS if few == "error-prone" else data.columns[1:-1]
    with pytest.warns(ErrorStatementWarning, match=NAMES_THE_TOTAL):
        model(data, "x0 ~ .", delta=dict.fromkeys(error_prone, 0.1))


def test_a_rough_total_is_found_where_the_test_of_all_columns_is_too_weak():
    data = with_total(normal_columns(600, 280), noise_sd=0.21)
    with pytest.warns(ErrorStatementWarning, match="'x1', 'x2', 'x3'.* is impossible"):
        model(data, "x0 ~ .", delta=0.1)


def test_a_total_is_found_in_two_dozen_rows():
    """A set of ten predictors would spend too many of them."""
    data = with_total(normal_columns(24, 40), ["x1", "x2"], noise_sd=0.03)
    with pytest.warns(ErrorStatementWarning, match="'x1', 'x2'.*'total'"):
        model(data, "x0 ~ .", delta=0.1)


@pytest.mark.parametrize(("n_rows", "n_columns", "n_pairs"), [(150, 390, 5), (100, 60, 15)])
def test_a_total_is_found_behind_pairs_that_are_more_strongly_correlated(
    n_rows, n_columns, n_pairs
):
    data = normal_columns(n_rows, n_columns)
    for j in range(10, 10 + 2 * n_pairs, 2):
        data[f"x{j + 1}"] = data[f"x{j}"] + 0.6 * data[f"x{j + 1}"]
    with pytest.warns(ErrorStatementWarning, match=NAMES_THE_TOTAL):
        model(with_total(data), "x0 ~ .", delta=0.1)


def test_a_second_total_is_found_too():
    data = with_total(normal_columns(100, 60))
    data["other"] = data.x5 + data.x6 + data.x7
    with pytest.warns(ErrorStatementWarning) as caught:
        model(data, "x0 ~ .", delta=0.1)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "'total'" in messages
    assert "'other'" in messages


def test_columns_far_from_zero_are_checked_like_any_others():
    data = with_total(normal_columns(200, 8)) + 1e8
    model(data.drop(columns="total"), "x0 ~ .", delta=0.1)
    with pytest.warns(ErrorStatementWarning, match=NAMES_THE_TOTAL):
        model(data, "x0 ~ .", delta=0.1)


def two_readings(n_rows, n_repeated, seed=0):
    rng = np.random.default_rng(seed)
    true = rng.standard_normal(n_rows)
    first, second = true + rng.normal(0, 0.3, (2, n_rows))
    data = pd.DataFrame({"first": first, "y": true + rng.standard_normal(n_rows)})
    return data.assign(second=pd.Series(second[:n_repeated]))


def error_variance(data):
    return model(data, "y ~ x", replicates={"x": ["first", "second"]}).delta.loc["x", "x"]


def test_a_few_copies_pass_in_silence_since_they_hardly_change_the_error():
    data = two_readings(2000, 2000)
    copied = data.assign(second=data["first"].where(data.index < 30, data["second"]))
    assert error_variance(copied) == pytest.approx(error_variance(data), rel=0.03)


def test_the_spread_of_two_repeated_readings_is_not_judged():
    data = two_readings(100, 2)
    data.loc[:1, ["first", "second"]] = [[0.1, -0.2], [0.2, 0.6]]
    assert error_variance(data) > 0


def test_skewed_readings_of_a_dozen_people_may_differ_in_spread_by_chance():
    readings = ["first", "second"]
    ratios = []
    for seed in range(30):
        data = two_readings(100, 12, seed)
        data[readings] = np.exp(1.5 * data[readings])
        sds = data[readings].dropna().std()
        ratios.append(sds.max() / sds.min())
        with warnings.catch_warnings():  # a long tail can also make the error seem too large
            warnings.filterwarnings("ignore", "The error variance of")
            assert error_variance(data) > 0
    assert max(ratios) > 2
