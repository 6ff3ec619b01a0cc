"""Debiased estimates, against the corrected root, statsmodels and known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, TRUTH, assert_same, model, respond, simulate
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

import meboost_sm as meboost
from meboost_sm._inference.debiasing import directions, information, unpenalized
from meboost_sm.exceptions import (
    ConvergenceWarning,
    DataWarning,
    ErrorStatementWarning,
    NoRootError,
)


def box_lunch(seed=0):
    study = meboost.datasets.simulate_box_lunch(seed=seed)
    fitted = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
    return fitted, study.params


@pytest.fixture(scope="module")
def lunch():
    return box_lunch()[0].fit_debiased()


def assert_near_the_root(m):
    root, debiased = m.fit_corrected(), m.fit_debiased(cv=3)
    assert ((debiased.params - root.params).abs() / root.bse).max() < 0.5
    np.testing.assert_allclose(debiased.bse, root.bse, rtol=0.15)


@pytest.fixture(params=["penalized", "solved"])
def small_models(request, monkeypatch):
    """A small model is solved outright, so take that away to test the penalized step."""
    monkeypatch.setattr(unpenalized, "SMALL_MODEL_COLUMNS", 20 * (request.param == "solved"))


@pytest.mark.usefixtures("small_models")
@pytest.mark.parametrize("family", FAMILIES)
def test_with_many_rows_it_is_the_corrected_root(family):
    data = simulate(family, n=6000)
    assert_near_the_root(model(data.assign(a=3 * data.a + 10), family=family, delta={"a": 2.7}))


@pytest.mark.parametrize(
    "options",
    [
        {"reliability": {"a": 0.6}},
        {"replicates": {"a": ["a", "again"]}},
        {"error_sd": {"a": "sd"}},
        {"delta": pd.DataFrame([[0.3, 0.1], [0.1, 0.2]], ["a", "b"], ["a", "b"])},
        {"delta": {"a": 0.1}, "error": "multiplicative"},
        {"keep": ["a", "d"], "offset": "sd", "weights": "sd"},
        {"groups": "site"},
    ],
    ids=lambda options: "+".join(options),
)
@pytest.mark.usefixtures("small_models")
def test_every_option_reaches_the_estimates_and_their_errors(options):
    rng, data = np.random.default_rng(1), simulate(n=4000, error={})
    data["again"] = (data.a + rng.normal(0, 0.6, 4000)).where(data.index < 300)
    data["a"] += rng.normal(0, 0.6, 4000)
    data = data.assign(sd=rng.uniform(0.2, 0.9, 4000), site=np.arange(4000) // 20)
    data[["y", "e"]] += rng.standard_normal((200, 2))[data.site] * ("groups" in options)
    assert_near_the_root(model(data, "y ~ a + b + c + d + e", **options))


def test_at_the_papers_size_it_finds_the_effects_and_covers_them():
    runs = []
    for seed in range(25):
        m, truth = box_lunch(seed)
        fit, real = m.fit_debiased(), truth[1:] != 0
        limits, found = fit.conf_int(), real.index.isin(fit.discoveries())
        covered = truth.between(limits[0], limits[1])
        runs.append(
            [
                covered[1:][real].mean(), covered[1:][~real].mean(), covered["Intercept"],
                found[real].mean(), (found & ~real).sum() / max(1, found.sum()),
                fit.params["kcal"] / truth["kcal"],
            ]
        )  # fmt: skip
    true, null, intercept, power, false, kcal = np.mean(runs, axis=0)
    assert true > 0.88 and 0.94 < null < 0.98 and intercept > 0.85
    assert power > 0.72 and false < 0.13 and abs(kcal - 1) < 0.15


def test_it_answers_where_there_is_no_root(lunch):
    with pytest.raises(NoRootError, match="fit_debiased"):
        lunch.model.fit_corrected()
    assert np.isfinite(lunch.summary_frame().drop("Intercept")).all(axis=None)
    assert_same(lunch.selection, lunch.model.fit())
    assert_same(lunch.selection.debias(n_jobs=1), lunch, rtol=0)


def test_qvalues_are_benjamini_and_hochbergs(lunch):
    pvalues = lunch.pvalues.drop("Intercept")
    np.testing.assert_allclose(pvalues, 2 * stats.norm.sf(lunch.tvalues[1:].abs()))
    for fdr in (0.01, 0.1, 0.4):
        rejected, qvalues = multipletests(pvalues, fdr, "fdr_bh")[:2]
        assert lunch.discoveries(fdr) == list(pvalues[rejected].sort_values().index)
    np.testing.assert_allclose(lunch.qvalues, qvalues)
    with pytest.raises(ValueError, match="fdr must lie in"):
        lunch.discoveries(10)


@pytest.mark.parametrize("gram_cells", [0, 2**24])
def test_named_terms_get_the_same_numbers_with_or_without_a_gram_matrix(monkeypatch, gram_cells):
    study = meboost.datasets.simulate_scenario(n=120, p=300)
    pilot = meboost.from_formula("y ~ .", study.data, delta=0.3).fit(cv=3)
    whole, names = pilot.debias(), ["x2", "x9", "x70", "x200"]
    monkeypatch.setattr(information, "_MAX_FORMED_CELLS", gram_cells)
    part = pilot.debias(names)
    assert_same(part, whole.params[names], rtol=1e-5)
    np.testing.assert_allclose(part.cov_params(), whole.cov_params().loc[names, names], rtol=1e-4)
    with pytest.raises(ValueError, match="terms names 'X2'.*'x2'"):
        pilot.model.fit_debiased(terms="X2")


def test_units_and_order_do_not_matter(data):
    fit = model(data).fit_debiased(cv=3)
    other = data.assign(a=1000 * data.a + 5, y=data.y / 7)[["y", *"edcba"]]
    again = model(other, delta={"a": 0.3e6, "b": 0.2}).fit_debiased(cv=3)
    assert_same(again.tvalues[TRUTH.index], fit.tvalues[1:], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.ErrorStatementWarning")
@pytest.mark.usefixtures("small_models")
def test_columns_that_cannot_be_identified_are_marked_and_spare_the_others(data):
    spoilt = data.assign(flat=2.0, twin=3 * data.d, noise=data.a.to_numpy()[::-1])
    fit = model(spoilt, delta={"a": 0.3, "b": 0.2, "noise": data.a.var()}).fit_debiased(cv=3)
    reasons = fit.unidentified
    assert list(reasons.index) == ["d", "flat", "twin", "noise"]
    for name, words in {"flat": "constant", "twin": "duplicate", "noise": "no signal"}.items():
        assert words in reasons[name] and repr(name) in str(fit.summary())
    assert fit.summary_frame().loc[reasons.index].isna().all(axis=None)
    clean = model(data).fit_debiased(cv=3)
    assert ((fit.params - clean.params).abs() / fit.bse).max() < 1
    assert (fit.bse / clean.bse).max() < 1.5
    assert set(fit.discoveries()) >= {"a", "b"}
    assert fit.t_test("a = b").pvalue < 1e-6
    with pytest.raises(ValueError, match="'twin'.*cannot identify"):
        fit.t_test("twin = 0")


@pytest.mark.filterwarnings("ignore:.*separates the outcome")
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("rare", ["a", "z"], ids=["reference level", "other level"])
def test_a_level_without_events_is_marked(family, rare):
    data = simulate(family, n=1000).assign(g=[rare] * 25 + ["u", "v", "v"] * 325)
    data.loc[:24, "y"] = 0
    fit = model(data, family=family).fit_debiased(cv=3)
    infinite = ["Intercept", "g[T.u]", "g[T.v]"] if rare == "a" else ["g[T.z]"]
    assert list(fit.unidentified.index) == infinite
    assert "infinite" in fit.unidentified.iloc[0]
    assert fit.discoveries()[0] == "a"


def test_a_sparse_reference_level_among_many_columns():
    rng, data = np.random.default_rng(0), simulate("binomial", n=2000)
    data["g"] = ["a"] * 30 + list(rng.choice(list("uvwx"), 1970, p=[0.5, 0.3, 0.1, 0.1]))
    data.loc[2:29, "y"], data.loc[:1, "y"] = 0, 1
    data = data.join(pd.DataFrame(rng.standard_normal((2000, 30))).add_prefix("z"))
    assert_near_the_root(model(data, family="binomial"))


def test_a_kept_term_without_a_root_does_not_sink_the_others():
    data = simulate("gaussian")
    data["copy"] = data.b + np.random.default_rng(1).normal(0, 0.5, len(data))
    m = model(data, delta={"copy": 0.27}, keep=["copy", "b"])
    with pytest.raises(NoRootError):
        m.fit()
    with pytest.warns(ErrorStatementWarning) as caught:
        fit = m.fit_debiased()
    assert "took the error-prone ones as candidates" in str(caught[0].message)
    assert "true variance" in str(caught[1].message)
    assert "a" in fit.discoveries()
    assert "copy" not in fit.discoveries()


def test_a_fit_that_a_few_rows_carry_warns():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.standard_normal(400), "years": rng.lognormal(0, 3, 400)})
    data["y"] = rng.poisson(data.years * np.exp(0.4 * data.x))
    with pytest.warns(DataWarning, match="count as about"):
        model(data, "y ~ x", "poisson", delta=0, exposure="years").fit_debiased()


def test_a_rare_level_with_one_event_is_no_discovery():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.standard_normal(600), "y": rng.random(600) < 0.1})
    data["rare"] = 1.0 * ((~data.y & (data.index < 30)) | (data.index == data.y.idxmax()))
    fit = model(data, family="binomial", delta={"x": 0.2}).fit_debiased()
    assert fit.pvalues["rare"] > 0.15  # at most one event in 29 rows has a chance of 0.2


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("terms", ["year * trt", "year + I(year**2)", "I(a + 140) * trt"])
def test_uncentered_products_among_many_columns(family, terms):
    rng, data = np.random.default_rng(0), simulate(n=2000, error={})
    data = data.assign(year=rng.integers(2003, 2010, 2000), trt=rng.integers(0, 2, 2000))
    time = data.year - 2006
    eta = {"y": 0.15 * time * data.trt + 0.04 * time**2, "I": 0.4 * data.a * data.trt}[terms[0]]
    data = data.assign(y=respond(family, eta.to_numpy(), rng), a=data.a + rng.normal(0, 0.5, 2000))
    noise = pd.DataFrame(rng.standard_normal((2000, 40))).add_prefix("z")
    m = model(data.join(noise), f"y ~ {terms} + {' + '.join(noise)}", family, delta={"a": 0.25})
    root, debiased = m.fit_corrected(), m.fit_debiased(cv=3)
    assert ((debiased.params - root.params).abs() / root.bse).max() < 0.6
    np.testing.assert_allclose(debiased.bse, root.bse, rtol=0.2)


def correlated_study(n=150, p=40):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, p)) + rng.standard_normal((n, 1))).add_prefix("x")
    return model(data.assign(y=data.x0 + rng.standard_normal(n)), delta={"x0": 0.1})


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        ({"MAX_SWEEPS": 3}, "did not converge"),
        ({"MAX_DIRECTION_COLUMNS": 2, "MAX_PENALTY_RATIO": 1}, "needs more columns"),
    ],
)
def test_a_search_that_gives_up_says_so(monkeypatch, limits, reason):
    initial = correlated_study().fit(cv=3, tau=1.0)
    for name, value in limits.items():
        monkeypatch.setattr(directions, name, value)
    with pytest.warns(ConvergenceWarning, match="no estimate for 'x0'"):
        fit = initial.debias()
    assert reason in fit.unidentified["x0"]
    assert reason in " ".join(str(fit.summary()).split())
    assert np.isnan(fit.params["x0"])
    assert "x0" not in fit.discoveries()


@pytest.mark.filterwarnings("ignore:.*separates the outcome")
def test_a_column_that_restates_the_status_has_no_estimate():
    rng = np.random.default_rng(0)
    data = simulate()[["a", "b"]].assign(t=rng.exponential(size=200), cause=[0, 1, 2, 1] * 50)
    status = (data.cause == 1).to_numpy()
    m = meboost.from_formula("t ~ a + b + cause", data, family="cox", status=status, delta=0)
    fit = m.fit_debiased(cv=3)
    assert list(fit.unidentified.index) == ["cause"]
    assert "cause" not in fit.discoveries()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "cox"])
@pytest.mark.parametrize("clustered", [False, True])
def test_frequencies_and_the_order_of_rows_change_nothing(family, clustered):
    rng = np.random.default_rng(2)
    data = simulate("gamma" if family == "cox" else family, n=150)
    data = data.join(pd.DataFrame(rng.standard_normal((150, 20))).add_prefix("z"))
    data["rare"] = 1.0 * (data.index < 8)
    data["g"] = list("uvw") * 50
    formula = "y ~ " + " + ".join(data.columns[1:])
    data = data.assign(times=rng.integers(1, 5, 150), weight=rng.uniform(0.5, 2, 150))
    data = data.assign(site=data.index // 3, died=rng.random(150) < 0.7)
    options = {"family": family, "weights": "weight", "reliability": {"a": 0.8}}
    options |= {"status": "died"} if family == "cox" else {}
    options |= {"groups": "site"} if clustered else {}

    def debiased(rows, **more):
        path = meboost.from_formula(formula, rows, **options, **more).fit_path(n_steps=60)
        return path.at(step=60).debias()

    counted = debiased(data, freq_weights="times")
    repeated = debiased(data.loc[data.index.repeat(data.times)].sample(frac=1, random_state=0))
    assert_same(counted, repeated, rtol=1e-6)
    assert_same(counted.bse, repeated.bse, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_calibrated_columns_carry_the_uncertainty_of_the_exposure_model(family):
    rng = np.random.default_rng(0)
    data = simulate(family, n=3000, error={"a": 0.6}).assign(smoker=rng.random(3000) < 0.4)
    data = data.join(pd.DataFrame(rng.standard_normal((3000, 20))).add_prefix("z"))
    data["y"] *= 1 + (data.smoker ^ (rng.random(3000) < 0.1))
    table = pd.DataFrame([[45, 5], [5, 45]], [False, True], [False, True])
    options = {"delta": {"a": 0.6}, "misclassification": {"smoker": table}}
    assert_near_the_root(model(data, "y ~ . - a + rcs(a, 4)", family, **options))


def test_terms_are_tested_whole_as_in_statsmodels():
    data = simulate("poisson").assign(g=list("uvwx") * 50)
    formula = "y ~ a + g + bs(c, df=4) + b:d"
    ours = model(data, formula, "poisson", delta=0).fit_corrected().wald_test_terms().table
    glm = smf.glm(formula, data, family=FAMILIES["poisson"]).fit(cov_type="HC0")
    theirs = glm.wald_test_terms(scalar=True).table
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours, theirs.astype(float), rtol=1e-5)
    debiased = model(data, formula, "poisson").fit_debiased(cv=3)
    joint = debiased.wald_test("g[T.v], g[T.w], g[T.x]")
    assert debiased.wald_test_terms().table.loc["g", "pvalue"] == pytest.approx(joint.pvalue)


def test_ratios(lunch, data):
    plain, ratios = lunch.summary_frame(), lunch.summary_frame(exp=True)
    levels = ["coef", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(np.log(ratios[levels]), plain[levels], atol=1e-12)
    assert_same(ratios["pvalue"], plain["pvalue"])
    assert f"{ratios.loc['sleep_hours', 'coef']:.4f}" in str(lunch.summary(exp=True))
    assert lunch.plot(exp=True).axes[0].get_xscale() == "log"
    with pytest.raises(ValueError, match="identity link"):
        model(data).fit_corrected().summary(exp=True)


def test_the_summary_leads_with_the_discoveries_and_stays_short(lunch):
    lines = str(lunch.summary()).splitlines()
    first = next(k for k, line in enumerate(lines) if line.startswith("Discoveries ")) + 2
    found = lunch.discoveries()
    assert [line.split()[0] for line in lines[first : first + len(found)]] == found
    assert len(lines) < 40
    assert f"({lunch.bse['sleep_hours']:.4f})" in str(summary_col([lunch, lunch]))
