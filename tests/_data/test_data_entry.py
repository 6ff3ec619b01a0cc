"""Frames, arrays and files as people have them."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import DELTA, FAMILIES, assert_same, model, simulate
from statsmodels.base.model import Model

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning


@pytest.fixture
def mixed():
    data = simulate().round(2).astype("float32").astype(float)
    data = data.assign(
        k=np.arange(200.0) % 7, flag=np.arange(200) % 3 * 1.0 % 2, g=list("uvwx") * 50
    )
    data.loc[[2, 3, 4, 5], ["k"]], data.loc[6, "flag"], data.loc[7, "g"] = np.nan, np.nan, None
    data.loc[8, "a"] = np.nan
    return data


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"a": "Float64", "k": "Int64", "flag": "boolean", "g": "string"}),
        lambda d: d.astype({"flag": "boolean"}).convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"a": "float32", "y": "float32", "g": "category"}),
        lambda d: d.astype(object).where(d.notna(), None),
        lambda d: d.assign(g=pd.Categorical(d["g"], ["none", *"uvwx", "z"])),
        lambda d: d.to_dict("list"),
        pl.from_pandas,
    ],
)
def test_dtypes_give_the_plain_result(mixed, convert):
    plain = model(mixed, keep=["g", "flag"]).fit(cv=3)
    fit = model(convert(mixed), keep=["g", "flag"]).fit(cv=3)
    assert fit.nobs == 193
    assert_same(fit, plain)
    assert_same(fit.predict(convert(mixed)), plain.predict(mixed))


def test_small_integers_do_not_overflow(data):
    m = model(data.assign(k=np.arange(200, dtype="uint8")), "y ~ I(k**2) + I(k - 100)")
    assert (m.exog[-1, 1], m.exog[0, 2]) == (199**2, -100)


@pytest.mark.parametrize("family", FAMILIES)
def test_missing_values_leave_every_input_together(family):
    data = simulate(family).assign(
        w=np.linspace(1, 2, 200), o=np.linspace(0, 0.2, 200), site=np.arange(200.0) % 40, sd=0.4
    )
    for row, column in enumerate(["y", "a", "w", "o", "site", "sd"]):
        data.loc[7 * row, column] = np.nan
    named = {"weights": "w", "offset": "o", "groups": "site"}
    options = {"family": family, "error_sd": {"a": "sd"}, **named}
    clean = model(data.iloc[:180].dropna(), **options).fit(cv=3)
    fit = model(data, subset=data.index < 180, **options).fit(cv=3)
    assert_same(fit, clean)
    assert ["Rows dropped:", "6"] in [row[:2] for row in fit.summary().tables[0].data]

    shuffled = data.sample(frac=1, random_state=0)
    for values in (shuffled, {name: column.to_numpy() for name, column in data.items()}):
        given = {option: values[name] for option, name in named.items()}
        m = model(
            data.iloc[:, :6],
            family=family,
            error_sd={"a": values["sd"]},
            subset=range(180),
            **given,
        )
        assert_same(m.fit(cv=3), clean)
    with pytest.raises(ValueError, match=r"missing in 'y' \(1\)"):
        model(data, missing="raise")


def test_heavy_loss_of_rows_names_the_columns(data):
    data.loc[:120, "d"] = np.nan
    with pytest.warns(DataWarning, match=r"121 of 200.*'d' \(121\)"):
        model(data)
    assert model(data, "y ~ . - d").nobs == 200


def test_a_duplicated_index(data):
    weights = pd.Series(np.linspace(1, 2, 200))
    expected = model(data, weights=weights).fit(cv=3)
    data.index = weights.index = np.arange(200) % 50
    fit = model(data, "y ~ . - c + I(c * 1)", weights=weights).fit(cv=3)
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues)
    assert fit.resid_response.index.equals(data.index)
    with pytest.raises(ValueError, match="repeats labels"):
        model(data, weights=weights.iloc[::-1])


def column(values):
    return lambda d: d.assign(x=np.resize(np.array(values, dtype=object), len(d)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (column([1.0, 2.0, np.inf]), "'x' has an infinite value in 66 rows"),
        (column([1.0, 1e200]), "'x' has a value beyond"),
        (column([None]), "Every value is missing in 'x'"),
        (lambda d: d.assign(a=d["a"][:100], b=d["b"][100:]), "No rows are left.*'a'"),
        (lambda d: d.head(0), "no rows"),
        (lambda d: d.rename(columns={"d": "c"}), "duplicate column names: 'c'"),
        (lambda d: d.rename(columns={"d": "Intercept"}), "'Intercept'"),
        (column(["1,5", "2,5", "3"]), "'x' holds numbers as text, such as '1,5'.*decimal="),
        (column(["900", "1 200"]), "'1 200'"),
        (column(["0.5", "0.7", "<0.1"]), "'<0.1'"),
        (column(["0", "1", "."]), r"such as '\.'"),
        (column([0.5, 0.7, "n.d."]), "'n.d.'"),
        (column(["u", "v", "?"]), "missing value"),
        (column(["male", "Male ", "female"]), "one spelling"),
        (column(["caf\u00e9", "cafe\u0301", "tea"]), "one spelling"),
        (column(["no", "no.", "yes"]), "one spelling"),
        (column([f"id{k}" for k in range(200)]), "'x' has 200 different values.*'id0'.*- x"),
        (column(["2020-01-05", "2020-02-05"]), "dates.*2020-01-05"),
        (lambda d: d.assign(x=pd.date_range("2020-01-05", periods=200)), "dates.*2020-01-05"),
        (column(["05Jan2020", "17Feb2020"]), "dates"),
        (column(["Jan 5, 2020", "February 17, 2020"]), "dates"),
        (column([1j, 2j]), "'x'"),
        (lambda d: d.assign(y=d["y"].astype(str)), "'y' must hold numbers"),
        (lambda d: d.to_numpy(), "data frame"),
    ],
)
def test_faulty_data_are_explained(data, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(change(data))


def test_text_may_be_declared_categorical(data):
    data["x"], data["band"] = ["1", "2", "3+", "4"] * 50, ["<30", "30-50", ">50", ">50"] * 50
    data["genotype"] = ["AA", "Aa", "aa", "AA"] * 50
    assert len(model(data, "y ~ . - x + C(x)").exog_names) == 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.ones(199)}, r"200 rows.*\(199,\)"),
        ({"weights": "c"}, "zero or positive"),
        ({"weights": np.zeros(200)}, "zero in every row"),
        ({"weights": pd.Series(1.0, range(1, 201))}, "lacks 0"),
        ({"offset": "C"}, "Did you mean 'c'"),
        ({"offset": np.full(200, np.inf)}, "infinite"),
        ({"exposure": np.zeros(200)}, "positive"),
        ({"exposure": np.ones(200), "family": "gaussian"}, "log link"),
        ({"groups": np.ones(200)}, "one group"),
        ({"subset": np.zeros(200, bool)}, "no rows"),
        ({"subset": np.arange(200) % 2}, "astype"),
        ({"subset": "a > 0"}, "mask"),
        ({"keep": ["aa"]}, "Did you mean 'a'"),
        ({"missing": "omit"}, "'drop'"),
        ({"wieghts": "c"}, "wieghts"),
    ],
)
def test_faulty_options_are_explained(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(simulate("poisson"), **{"family": "poisson", **options})


def test_keep_by_variable_term_or_column(data):
    data["k"] = np.arange(200) % 3
    for keep, kept in [
        ("k", 2),
        ("C(k)", 2),
        ("C(k)[T.1]", 1),
        ("d:c", 1),
        ("bs(e,df=4)", 4),
        ("e", 4),
    ]:
        path = model(data, "y ~ a + C(k) + c:d + bs(e, df=4)", keep=keep).fit_path()
        assert len(path.at(step=0).selected) == kept


def test_arrays(data):
    expected = model(data).fit()
    x = data.iloc[:, 1:]
    plain = meboost.meboost(
        data["y"].to_numpy(), sm.add_constant(x.to_numpy()), delta=[0.3, 0.2, 0, 0, 0]
    )
    assert isinstance(plain, Model)
    assert plain.exog_names == sm.OLS(plain.endog, plain.exog).exog_names
    fit = plain.fit()
    np.testing.assert_allclose(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict(plain.exog[:3]), expected.fittedvalues[:3])
    np.testing.assert_allclose(fit.refit().predict(plain.exog[0]), expected.refit().fittedvalues[0])
    with pytest.raises(ValueError, match="6 columns.*got 4"):
        fit.predict(np.ones((2, 4)))

    labelled = meboost.MEBoost(data["y"][::-1], x.assign(two=2.0), delta=DELTA).fit()
    assert_same(labelled.params[x.columns], expected.params[x.columns])
    assert_same(labelled.predict(x), expected.fittedvalues)
    assert meboost.MEBoost(data["y"], x, delta=0).k_constant == 0
    with pytest.raises(ValueError, match="also a column"):
        meboost.MEBoost(data["y"], data, delta=0)
    with pytest.raises(ValueError, match="'g' must hold numbers"):
        meboost.MEBoost(data["y"], x.assign(g="u"), delta=0)


def test_limits_are_checked_before_memory_is_taken():
    data = pd.DataFrame({"y": np.arange(9000.0), "g": np.arange(9000), "h": np.arange(9000)})
    wide = meboost.datasets.simulate_scenario(n=10, p=10_010).data
    wide_model = meboost.from_formula("y ~ .", wide, delta=0)
    tracemalloc.start()
    for attempt in (
        lambda: meboost.from_formula("y ~ C(g):C(h)", data, delta=0),
        lambda: meboost.from_formula("y ~ .**2", wide, delta=0),
        lambda: meboost.MEBoost([1, 2], np.broadcast_to(1.0, (10**6, 10**4)), delta=0),
        lambda: wide_model.fit_path(n_steps=500_000),
        lambda: wide_model.fit_regularized(method="cocolasso"),
        wide_model.fit_corrected,
    ):
        with pytest.raises(ValueError, match="exceed the limit"):
            attempt()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


CLEAN = simulate(n=40).round(3).assign(g=list("uv") * 20)
CLEAN.loc[3, "c"] = np.nan
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\ufeff" + TEXT, None),
        (TEXT.replace("\n", "\r\n"), None),
        (TEXT.replace("\n", "\n\n"), None),
        (TEXT + ",,,,,,\n,,,,,,\n", None),
        (CLEAN.to_csv(index=False, na_rep="N/A"), None),
        (CLEAN.to_csv(index=False, sep=";"), "sep="),
        (CLEAN.to_csv(index=False, sep="\t"), "sep="),
        (CLEAN.to_csv(index=False, decimal=","), "decimal="),
        (CLEAN.to_csv(index=False, na_rep="."), "na_values="),
        (CLEAN.to_csv(index=False, na_rep="missing"), "na_values="),
        (TEXT.replace("\n", ",\n"), "no header"),
        ("Study of 2020\n" + TEXT, "skiprows="),
        ("Study of 2020,,,,,,\n" + TEXT, "skiprows="),
        (HEADER.replace(",", ", ") + "\n" + BODY, "padded"),
        (pd.concat([CLEAN, CLEAN["a"]], axis=1).to_csv(index=False), "second column headed 'a'"),
        (TEXT + TEXT, "such as 'y'"),
    ],
)
def test_files_give_the_clean_result_or_name_the_cause(text, message):
    data = pd.read_csv(io.BytesIO(text.encode()))
    if message is None:
        assert_same(model(data).fit(), model(CLEAN).fit())
    else:
        with pytest.raises(ValueError, match=message):
            model(data)


def test_semicolons_with_decimal_commas():
    text = CLEAN.fillna(0.5).to_csv(index=False, sep=";", decimal=",")
    with pytest.raises(ValueError, match="sep="):
        model(pd.read_csv(io.StringIO(text)))
    with pytest.raises(ValueError, match="decimal="):
        model(pd.read_csv(io.StringIO(text), sep=";"))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda d: model(d, reliability={"a": "c"}), r"reliability\['a'\].*error_sd"),
        (lambda d: model(d, delta={"a": d.c**2}), r"delta\['a'\].*error_sd"),
        (lambda d: model(d, error_sd={"a": 9.0}), "Check error_sd"),
        (lambda d: model(d.assign(y=d.a > 0), subset=d.a > 0), r"constant.*rows in use, of 200"),
        (lambda d: model(d.assign(e=d.e[:50]), subset=d.index > 99), "100 rows of the subset"),
        (lambda d: model(d.assign(y=1 + (d.y > 1)), family="binomial"), r"I\(y == 2\)"),
        (lambda d: model(d, groups=["a", "b"]), "one column"),
        (lambda d: model(d.head(14)).fit_split(), "only 7.*that fit_split selects on"),
        (lambda d: model(d.head(14)).stability(), "only 7.*a subsample"),
        (lambda d: model(d.assign(x=["", *["2020-01-05", "2020-01-06"] * 99, ""])), "'2020-01-05'"),
    ],
)
def test_refusals_name_the_true_cause(data, attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt(data)
