"""Formulas against patsy itself, and formulas that patsy cannot read."""

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import DELTA, assert_same, model, simulate
from hypothesis import given, settings
from hypothesis import strategies as st

import meboost_sm as meboost
from meboost_sm._utilities import limits
from meboost_sm.exceptions import FormulaError

FRAME = simulate(n=60)[["y", "a", "b", "c"]].assign(
    g=list("uvw") * 20, h=list("pq") * 30, k=np.arange(60) // 15, flag=np.arange(60) % 5 < 2
)
COVARIATES = f"({' + '.join(FRAME.columns[1:])})"


def design(formula, data=FRAME):
    m = meboost.from_formula(formula, data, delta=0, eval_env=1)
    return pd.DataFrame(m.exog, data.index, m.exog_names)


def by_patsy(formula, data=FRAME):
    return patsy.dmatrices(formula, data, return_type="dataframe")[1]


operands = st.sampled_from(
    [
        "a",
        "b",
        "g",
        "h",
        "flag",
        "C(k)",
        "I(a*b)",
        "cr(c, df=3)",
        ".",
        "(a + g + h)**2",
        "C(k, Sum)",
        "I(k // 2)",
        "center(b)",
        "C(g, Treatment(1))",
        "bs(x=a, df=4)",
    ]
)
expressions = st.recursive(
    operands,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("++-*:/"), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from("++-*:/"), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=150)
@given(expressions, st.sampled_from(["", " - 1", " + 0", " + 1", " - 0"]))
def test_any_formula_builds_what_patsy_builds(expression, ending):
    formula = f"y ~ {expression}{ending}"
    theirs = by_patsy(formula.replace(".", COVARIATES))
    if theirs.shape[1]:
        pd.testing.assert_frame_equal(design(formula), theirs)
        m, params = meboost.from_formula(formula, FRAME, delta=0), np.arange(theirs.shape[1])
        np.testing.assert_allclose(m.predict(params, FRAME[7:9]), theirs[7:9] @ params, atol=1e-8)


@pytest.mark.parametrize(
    "term",
    [
        "(a + g + h)**2",
        "(a + b + g)**3 - a:b",
        "center(a) + standardize(b, ddof=1) + scale(c, center=False)",
        "bs(a, df=5) + bs(b, knots=[0], degree=2, include_intercept=True):g",
        "bs(center(a), 4, lower_bound=-9, upper_bound=9)",
        "cr(a, df=4, constraints='center') + cc(b, df=4) + cc(c, df=3, constraints='center')",
        "te(cr(a, df=3), cc(b, df=3), constraints='center')",
        "C(g, Treatment('v')) * C(k, Sum) + C(h, levels=['q', 'p'])",
        "C(k, Poly) + C(g, Helmert):a + C(h, Diff) + C(g, [[1], [2], [4]])",
        "np.exp(a) + I(a > 0) + I(k**2)",
    ],
)
def test_transforms_and_contrasts_in_training_and_new_rows(term):
    theirs = by_patsy(f"y ~ {term}")
    m = meboost.from_formula(f"y ~ {term}", FRAME, delta=0)
    assert m.exog_names == list(theirs.columns)
    np.testing.assert_allclose(m.exog, theirs, atol=1e-10)
    params = np.arange(theirs.shape[1])
    np.testing.assert_allclose(
        m.predict(params, FRAME.iloc[[40, 3]]), theirs.iloc[[40, 3]] @ params
    )


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ .", "Intercept a b c"),
        ("y ~ . - b", "Intercept a c"),
        ("y ~ . + a:b", "Intercept a b c a:b"),
        ("y ~ . - 1", "a b c"),
        ("y ~ . + -1", "a b c"),
        ("np.exp(y) ~ .", "Intercept a b c"),
        ("I(y - a) ~ .", "Intercept b c"),
        ("y~.+I(0.5*c)+I(.5*a)", "Intercept,a,b,c,I(0.5 * c),I(.5 * a)"),
        ("y ~ (. - c)**2", "Intercept a b a:b"),
        ("y ~ a +\n  b", "Intercept a b"),
    ],
)
def test_the_dot(formula, names):
    assert list(design(formula, FRAME.iloc[:, :4])) == names.split("," if "," in names else " ")


@pytest.mark.parametrize(
    "name",
    ["kcal (day)", "mean.temp", "x.1", "it's \"q\"", "größe", "lambda", 7, "C", "Q", "np", "a+b",
     "a:b", "1/0", "__import__('os')", "_column0_", " padded ", "."],
)  # fmt: skip
def test_awkward_names(data, name):
    renamed = data.rename(columns={"a": name})
    fit = model(renamed, delta={name: 0.3, "b": 0.2}, keep=[name]).fit(cv=3)
    assert fit.params.index[1] == str(name)
    np.testing.assert_allclose(fit.params, model(data, keep="a").fit(cv=3).params)
    assert_same(fit.predict(renamed), fit.fittedvalues)
    quoted = model(renamed, f"y ~ Q({str(name)!r}) + C(b > 0)", delta={name: 0.3})
    assert list(quoted.delta.index) == [str(name)]


def test_dotted_and_quoted_names_inside_terms(data):
    data = data.rename(columns={"y": "tot.mort", "a": "mean.temp", "b": "kcal (day)", "c": "C"})
    formula = "tot.mort ~ mean.temp + np.exp(mean.temp.abs()) + I(`kcal (day)` / 2) + C(C > 0) + C"
    m = model(data, formula, delta={"kcal (day)": 0.2})
    assert m.endog_names == "tot.mort"
    assert m.delta.to_dict() == {"I(kcal (day) / 2)": {"I(kcal (day) / 2)": 0.05}}
    np.testing.assert_allclose(m.exog[:, 3], np.exp(data["mean.temp"].abs()))
    assert "C" in m.exog_names


@pytest.mark.parametrize("layout", ["y ~ {}", "y ~ 1 + ({})"])
def test_two_thousand_written_terms(layout):
    data = meboost.datasets.simulate_scenario(n=20, p=2000).data
    written = design(layout.format(" + ".join(data.columns[1:])), data)
    pd.testing.assert_frame_equal(written, design("y ~ .", data))


def test_the_callers_variables(data):
    def double(x):
        return 2 * x

    shift, extra, C = 3.0, data["d"].sample(frac=1, random_state=0), 5  # noqa: F841
    data.loc[0, "a"] = np.nan
    m = model(data, "y ~ a + I(double(c) + shift) + extra + C(e > 0)")
    np.testing.assert_allclose(m.exog[:, 3:], np.column_stack([2 * data["c"] + 3, data["d"]])[1:])
    with pytest.raises(FormulaError, match="'double'"):
        meboost.from_formula("y ~ double(c)", data, delta=0, eval_env=-1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "needs a response"),
        ("y + a ~ b", "exactly one response"),
        ("y ~", "missing"),
        ("y ~ a +", "missing"),
        ("y ~ (a + b", "closing bracket"),
        ("y ~ a b", "Cannot read 'a b'"),
        ("y ~ a ~ b", "Expected an operator"),
        ("y ~ a^2", r"I\(x\*\*2\)"),
        ("y ~ a**2", r"I\(x\*\*2\)"),
        ("y ~ a + (1 | g)", "groups="),
        ("y ~ A", "Did you mean 'a'"),
        ("y ~ . - flagg", "Did you mean 'flag'"),
        ("y ~ . - id", "'id', which is not in the data"),
        ("y ~ log(a)", "np.log"),
        ("y ~ a + offset(b)", "offset="),
        ("y ~ a + y", "also a term"),
        ("y ~ 2", "not a term"),
        ("y ~ 0", "no columns"),
        ("y ~ np.log(a)", r"'np.log\(a\)' is infinite or undefined in \d+ rows"),
        ("y ~ I(a[:3])", "one value for each"),
        ("y ~ C(g, Treatment('zz'))", "reference"),
        ("g ~ a", "must hold numbers"),
        ("y ~ " + "(" * 2000 + "a" + ")" * 2000, "nests too deeply"),
    ],
)
def test_faulty_formulas_are_explained(formula, message):
    with pytest.raises(ValueError, match=message):
        design(formula)


pieces = st.sampled_from(
    [*"yabgk.~+-*/:()[]{}'\"`,=01 \\\n#^|", "**", "C(", "Q(", "I(", "bs(", "np.", " if "]
)


@settings(max_examples=1500)
@given(st.sampled_from(["", "y ~ ", "y ~ a + "]), st.lists(pieces | st.characters(), max_size=8))
def test_any_string_gives_a_model_or_a_clear_error(start, parts):
    try:
        m = meboost.from_formula(start + "".join(parts), FRAME, delta=0, eval_env=-1)
    except ValueError as error:
        raised_in = error.__traceback__
        while raised_in.tb_next:
            raised_in = raised_in.tb_next
        assert raised_in.tb_frame.f_globals["__name__"].startswith("meboost_sm")
        assert len(str(error)) > 30
    else:
        assert np.isfinite(m.exog).all()


def test_a_term_that_depends_on_other_rows_does_not_predict(data):
    for term in ("I(c - c.mean())", "pd.qcut(c, 3)", "I(c / c.max())"):
        fit = model(data, f"y ~ a + {term}", delta=DELTA).fit_corrected()
        with pytest.raises(ValueError, match="depends on other rows"):
            fit.predict(data.head())
    fit = model(data, "y ~ a + pd.cut(c, [-9, 0, 9])").fit_corrected()
    assert_same(fit.predict(data.head()), fit.fittedvalues.head())


@pytest.mark.parametrize(
    "term",
    [
        "I(k > k.median())",
        "I(k >= np.median(k))",
        "I(k == k.max())",
        "I(k > k.quantile(0.1))",
        "np.minimum(k, k.quantile(0.95))",
        "I(k / k.max())",
        "I(g == g.mode()[0])",
        "k.groupby(g).transform('median')",
    ],
)
def test_ties_do_not_hide_that_a_term_depends_on_other_rows(data, term):
    # Any run of these rows has the quantiles of them all.
    data = data.assign(k=[1, 2, 3, 3, 3, 4, 5, 5, 5, 3] * 20, g=list("uvuuuvvvuu") * 20)
    fit = model(data, f"y ~ a + b + {term}").fit_corrected()
    with pytest.raises(ValueError, match="depends on other rows"):
        fit.predict(data.head())


DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03"] * 20)
RICH = FRAME.assign(
    day=DAYS,
    date=DAYS.date,
    band=pd.cut(FRAME.c, [-9, 0, 9]),
    u=pd.Categorical(list("bcd") * 20, list("abcd")),
    big=np.arange(60) * 10**5,
)


@pytest.mark.parametrize(
    "term",
    [
        "I(k.astype(str) == '1')",
        "I(k & 1)",
        "I(np.array([0.5, 2, 3, 7])[k])",
        "a:C(k // 2) + pd.Categorical(k % 2)",
        "bs(x=a, df=4) + cr(x=b, df=3) + center(x=c)",
        "C(C(g), Sum) + C(C(h, Helmert))",
        "patsy.builtins.C(k) + patsy.builtins.I(a)",
        "C(u, Treatment(1))",
        "C(u, Treatment(-2)):a",
        "C(u, [[9], [1], [2], [4]])",
        "band + C(day)",
        "C(date) + C(day, Treatment(DAYS[1])):a",
    ],
)
def test_more_that_patsy_accepts(term):
    theirs = by_patsy(f"y ~ {term}", RICH)
    theirs = theirs.loc[:, theirs.any()]  # unused levels are dropped
    m = meboost.from_formula(f"y ~ {term}", RICH, delta=0)
    pd.testing.assert_frame_equal(pd.DataFrame(m.exog, columns=m.exog_names), theirs)
    params, new = np.arange(theirs.shape[1]), RICH.iloc[[40, 20]]
    new = new if "C(k" in term else new.astype({"k": float})
    np.testing.assert_allclose(m.predict(params, new), theirs.iloc[[40, 20]] @ params, atol=1e-12)


@pytest.mark.parametrize("term", ["I(big**4)", "np.sqrt(big * big * big * big)", "I((k + 1)**-1)"])
def test_integers_never_overflow(term):
    floats = RICH.astype({"big": float, "k": float})
    pd.testing.assert_frame_equal(design(f"y ~ {term}", RICH), by_patsy(f"y ~ {term}", floats))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bs(x1, df=20000000)", r"20,000,000 columns \(df\) in bs"),
        (":".join(f"C(x{k} > 0)" for k in range(1, 15)), "14 categoricals in one interaction"),
        ("*".join(f"x{k}" for k in range(1, 31)), "1,073,741,823 columns"),
        ("(.)**2", "1,125,750 columns"),
    ],
)
def test_huge_formulas_are_refused_with_their_true_size(formula, message):
    with pytest.raises(ValueError, match=message):
        design(f"y ~ {formula}", meboost.datasets.simulate_scenario(n=20, p=1500).data)


def test_pairs_are_counted_once(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 1 + 30 + 435)
    assert design("y ~ (.)**2", meboost.datasets.simulate_scenario(p=30).data).shape[1] == 466
