"""The ways of stating error, and how terms carry it."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, full_delta, model, score_rows, simulate

import meboost_sm as meboost
from meboost_sm.exceptions import ErrorStatementWarning

NAMES = list("abcde")
MATRIX = pd.DataFrame([[0.3, 0.1], [0.1, 0.2]], ["a", "b"], ["a", "b"])


@pytest.mark.parametrize(
    "statement",
    [
        {"delta": pd.Series({"b": 0.2, "a": 0.3, "c": 0})},
        {"delta": [0.3, 0.2, 0, 0, 0]},
        {"delta": np.array([0, 0.3, 0.2, 0, 0, 0])},
        {"delta": np.diag([0.3, 0.2, 0, 0, 0])},
        {"delta": pd.DataFrame([[0, 0.3], [0.2, 0]], ["a", "b"], ["b", "a"])},
        {"error_sd": {"a": 0.3**0.5}, "delta": {"b": 0.2}},
        {"error_sd": {"a": np.full(200, 0.3**0.5), "b": 0.2**0.5}, "reliability": {"c": 1}},
    ],
)
def test_equal_statements(data, statement):
    m = model(data, **statement)
    pd.testing.assert_frame_equal(m.delta, MATRIX * np.eye(2))
    assert_same(m.fit(cv=3), model(data).fit(cv=3))


def test_matrices_by_label_and_by_position(data):
    full = MATRIX.reindex(index=NAMES, columns=NAMES, fill_value=0.0)
    for delta in (MATRIX.iloc[::-1], full, full.to_numpy(), np.pad(full, (1, 0))):
        pd.testing.assert_frame_equal(model(data, delta=delta).delta, MATRIX)


def test_a_number_covers_numeric_covariates_and_no_dummy(data):
    data = data.assign(g=list("uv") * 100, smoker=np.arange(200) % 2, k=np.arange(200) % 3, one=1.0)
    m = model(data, "y ~ . - k + C(k)", delta=0.1)
    pd.testing.assert_frame_equal(m.delta, pd.DataFrame(0.1 * np.eye(5), NAMES, NAMES))
    assert model(data, delta=0).delta.empty


def test_reliability_uses_the_rows_in_use(data):
    data.loc[:50, "c"] = np.nan
    with pytest.warns(UserWarning, match="rows were dropped"):
        delta = model(data, reliability={"a": 0.7}, subset=data.index < 180).delta
    assert delta.loc["a", "a"] == pytest.approx(0.3 * data["a"][51:180].var(ddof=0))


def test_one_statement_serves_many_formulas(data):
    data["g"], data["sd"] = "text", np.nan
    delta = {"a": 0.3, "e": 5.0, "np.log(d)": 1.0}
    m = model(data, "y ~ a + c", delta=delta, error_sd={"b": "sd"})
    assert (list(m.delta.index), m.nobs) == (["a"], 200)


def test_a_wide_delta_is_sparse():
    data = meboost.datasets.simulate_scenario(n=100, p=3010).data
    delta = meboost.from_formula("y ~ .", data, delta=0.1).delta
    assert delta.memory_usage().sum() < 1e6
    assert (delta.loc["x7", "x7"], delta.loc["x7", "x8"]) == (0.1, 0)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ({"delta": {"A": 1}}, "Did you mean 'a'"),
        ({"delta": {"a ": 1}}, "Did you mean 'a'"),
        ({"reliability": {"aa": 0.5}}, "Did you mean 'a'"),
        ({"delta": {"y": 1}}, "the response"),
        ({"delta": {"Intercept": 1}}, "the intercept"),
        ({"delta": [1, 0, 0, 0, 0, 0, 0]}, "the intercept"),
        ({"delta": {"g": 0.1}}, "categorical"),
        ({"delta": {"g[T.v]": 0.1}}, "categorical"),
        ({"delta": {"a": -1}}, r"delta\['a'\].*-1"),
        ({"delta": {"a": np.nan}}, "nan"),
        ({"delta": {"a": "0.3"}}, "must be a number"),
        ({"delta": -0.5}, "at least 0"),
        ({"delta": "a"}, "delta must be"),
        ({"delta": [0.1, 0.1]}, r"size 7 \(or 6 .*\(2,\)"),
        ({"delta": np.ones((6, 5))}, r"\(6, 5\)"),
        ({"delta": MATRIX * np.array([[1, 1], [0, 1]])}, "symmetric"),
        ({"delta": MATRIX * np.array([[1, 9], [9, 1]])}, "positive semidefinite"),
        ({"delta": MATRIX * np.array([[1, np.nan], [np.nan, 1]])}, "nan"),
        ({"delta": MATRIX.reset_index(drop=True)}, "same names"),
        ({"reliability": {"a": 0}}, r"\(0, 1\]"),
        ({"reliability": {"a": 70}}, r"\(0, 1\]"),
        ({"error_sd": {"a": -1}}, "at least 0"),
        ({"error_sd": {"a": "c"}}, "zero or positive"),
        ({"error_sd": {"a": "sd"}}, "'sd', which is not in the data"),
        ({"delta": {"a": 0.1}, "reliability": {"a": 0.5}}, "twice"),
        ({"delta": 0.1, "reliability": {"a": 0.5}}, "two statements"),
        ({"replicates": {"x": ["a"]}}, "at least two"),
        ({"replicates": {"x": ["a", "a"]}}, "twice"),
        ({"replicates": {"c": ["a", "b"]}}, "already have"),
        ({"delta": {"a": 250.0}}, "'a'.*variance.*SD.*units"),
        ({"delta": {"a": 0.1}, "offset": "a"}, "must be exact"),
        ({"delta": {}}, "No measurement error is stated"),
        ({"delta": None}, "delta=0"),
    ],
)
def test_faulty_statements(data, statement, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(data.assign(g=list("uv") * 100), **statement)


def test_doubtful_statements_warn(data):
    with pytest.warns(ErrorStatementWarning, match="'a'.*observed variance"):
        model(data, delta={"a": 1.1 * data["a"].var()})
    with pytest.warns(ErrorStatementWarning, match="only two values"):
        model(data.assign(a=np.arange(200) % 2), delta={"a": 0.01})
    with pytest.warns(ErrorStatementWarning, match="stated as independent"):
        model(data, "y ~ a + I(a**2)", delta={"a": 0.1, "I(a**2)": 0.1})


def test_linear_terms_carry_error_exactly(data):
    formula = "y ~ center(a) + standardize(a) + I(a / 100) + I(3 - 2 * b + c) + I(a - b)"
    loadings = np.array([[1, 0], [1 / data["a"].std(ddof=0), 0], [0.01, 0], [0, -2], [1, -1]])
    delta = model(data, formula, delta=MATRIX).delta
    np.testing.assert_allclose(delta, loadings @ MATRIX.to_numpy() @ loadings.T, rtol=1e-14)


def test_interactions_with_exact_variables_are_per_row_error():
    data = simulate("poisson").assign(g=list("uvwx") * 50)
    m = model(data, "y ~ a * g + b:c + I(a / np.exp(d))", "poisson", delta=MATRIX)
    loadings = np.zeros((200, len(m.exog_names), 2))
    for name, source, loading in [
        ("a", 0, 1),
        *((f"a:g[T.{level}]", 0, data["g"] == level) for level in "vwx"),
        ("b:c", 1, data["c"]),
        ("I(a / np.exp(d))", 0, np.exp(-data["d"])),
    ]:
        loadings[:, m.exog_names.index(name), source] = loading
    delta = loadings @ MATRIX.to_numpy() @ loadings.transpose(0, 2, 1)
    beta = np.linspace(-0.2, 0.2, len(m.exog_names))
    expected = score_rows("poisson", beta, m.endog, m.exog, delta).sum(axis=0)
    np.testing.assert_allclose(m.score(beta), expected, rtol=1e-10)
    np.testing.assert_allclose(full_delta(m), delta.mean(axis=0), atol=1e-14)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("np.exp(a)", "np.exp(a)"),
        ("I(a**2)", "I(a ** 2)"),
        ("I(a * b)", "I(a * b)"),
        ("I(c / (a + 9))", "I(c / (a + 9))"),
        ("bs(a, df=4)", "bs(a, df=4)"),
        ("a:b", "a:b"),
        ("np.exp(a):c", "np.exp(a)"),
        ("I(data['a'])", "I(data['a'])"),
        ("data.a", "data.a"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stated as independent")
def test_error_can_be_stated_for_a_nonlinear_term_itself(data, term, name):
    if "data" in term:
        with pytest.raises(ValueError, match="must not be treated as exact") as refusal:
            model(data, f"y ~ {term}")
        assert f'delta={{"{name}": ...}}' in str(refusal.value)
    for key in (name, name.replace(" ", "")):
        m = model(data, f"y ~ {term}", delta={"a": 0.3, "b": 0.2, key: 1e-4})
        assert list(m.delta.index) == m.exog_names[1:]


def test_a_single_replicate_is_not_exact(data):
    with pytest.raises(ValueError, match="'a' is a replicate of 'x'"):
        model(data, "y ~ a + c", replicates={"x": ["a", "b"]})


def test_statements_that_show_a_variable_in_use_to_have_error(data):
    with pytest.raises(ValueError, match="uses 'a', which must not be treated as exact"):
        model(data, delta={"np.sqrt(a)": 0.1})
    with pytest.raises(ValueError, match="the response 'a'"):
        model(data, "I(y - a) ~ x", replicates={"x": ["a", "b"]})
    both = {"a": 0.3, "np.exp(a)": 0.1}
    assert model(data, "y ~ center(a)", delta=both).delta.to_numpy().tolist() == [[0.3]]


def test_multiplicative_error_is_not_stated_for_a_term(data):
    with pytest.raises(ValueError, match="leave out error="):
        model(data, "y ~ np.log(a + 9)", delta={"np.log(a + 9)": 0.001}, error="multiplicative")


def test_an_exact_copy_of_an_error_prone_column_warns(data):
    with pytest.warns(ErrorStatementWarning, match="'a' is impossible.*'kj', taken as exact.*copy"):
        model(data.assign(kj=4.184 * data["a"]))


def test_error_in_a_term_is_error_in_its_variable(data):
    with pytest.raises(ValueError, match="'a' has too"):
        model(data, "y ~ . + np.exp(a)", delta={"np.exp(a)": 0.1})
    with pytest.raises(ValueError, match="Did you mean 'np.exp"):
        model(data, "y ~ np.exp(a)", delta={"exp(a)": 0.1})


def test_error_in_the_response_is_explained(data):
    with pytest.raises(ValueError, match="biases no slope.*biased or misclassified.*validation="):
        model(data, reliability={"y": 0.8})


def test_each_variable_keeps_its_error_sd_reliability_and_source(data):
    rng = np.random.default_rng(0)
    data["sd"] = rng.uniform(0.2, 0.6, 200)
    data["d2"] = data["d"] + rng.normal(0, 0.3, 200)
    data["marker"] = (2 * data["e"] + rng.normal(0, 0.5, 200))[:100]
    m = model(
        data,
        "y ~ I(a / 10) + b + c + d + e",
        delta={"a": 0.3},
        reliability={"b": 0.8},
        error_sd={"c": "sd"},
        replicates={"d": ["d", "d2"]},
        validation={"e": "marker"},
    )
    table = m._design.description.stated.variables.frame()
    sources = ["stated variance", "stated reliability", "SD by row", "replicates"]
    assert list(table["source"]) == [*sources, "internal validation"]
    line = m.measurement.loc["e"]
    variances = [
        0.3,
        0.2 * data["b"].var(ddof=0),
        (data["sd"] ** 2).mean(),
        ((data["d"] - data["d2"]) ** 2).mean() / 4,
        (line.error_sd / line.slope) ** 2,
    ]
    np.testing.assert_allclose(table["error_sd"] ** 2, variances)
    np.testing.assert_allclose(table["reliability"][:2], [1 - 0.3 / data["a"].var(ddof=0), 0.8])
    squared_correlation = data["e"].corr(data["marker"]) ** 2
    assert table.loc["e", "reliability"] == pytest.approx(squared_correlation, abs=0.02)


def test_the_joint_check_reads_every_row():
    # Every second row alone would contradict the statement; all rows together do not.
    rows = simulate(n=12_000)
    rows.loc[::2, "b"] = rows.loc[::2, "a"]
    model(rows)
    rows["b"] = rows["a"] + 0.3 * rows["b"]
    with pytest.warns(ErrorStatementWarning, match="is impossible") as caught:
        for order in (rows, rows.sort_values("y")):
            model(order)
    assert str(caught[0].message) == str(caught[1].message)
