"""Categoricals in debiased fits: no reference level is better than another."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, respond

import meboost_sm as meboost

LEVELS = list("abcdefghijkl")


def centres(family="gaussian", n=600, seed=0, n_other=30):
    """Centre a lies 0.4 below the eleven others, and z0 has error."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, n_other))).add_prefix("z")
    data["centre"] = np.resize(LEVELS, n)
    data["z2"] += 0.7 * data.centre.isin(["b", "c"])
    eta = (0.4 * (data.centre != "a") + 0.6 * data.z0 - 0.4 * data.z2 - 0.4).to_numpy()
    if family == "cox":
        data["y"] = rng.exponential(np.exp(-eta))
    else:
        data["y"] = respond(family, eta, rng)
    data["z0"] += rng.normal(0, 0.5, n)
    return data


def fit(data, reference="a", formula="y ~ .", family="gaussian", delta=None):
    levels = [reference, *sorted(set(data.centre) - {reference})]
    coded = data.assign(centre=pd.Categorical(data.centre, levels))
    options = {"status": 1} if family == "cox" else {}
    delta = {"z0": 0.25} if delta is None else delta
    model = meboost.from_formula(formula, coded, family=family, delta=delta, **options)
    return model.fit_debiased(cv=3, tau=1.0, n_jobs=1)


def term_tests(results):
    return results.wald_test_terms().table.drop("Intercept", errors="ignore")


def test_contrasts_with_an_unusual_reference_are_unbiased_and_covered():
    frames = [fit(centres(seed=seed)).summary_frame() for seed in range(25)]
    contrasts = pd.concat(frames).filter(like="centre", axis=0)
    assert contrasts.coef.mean() == pytest.approx(0.4, abs=0.05)
    assert ((contrasts.ci_lower < 0.4) & (contrasts.ci_upper > 0.4)).mean() > 0.91


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "cox"])
def test_the_reference_level_changes_no_test_and_no_contrast(family):
    data = centres(family)
    first, second = (fit(data, reference, family=family) for reference in "ag")
    pd.testing.assert_frame_equal(term_tests(first), term_tests(second), rtol=1e-4, atol=1e-6)
    assert first.discoveries(by="term") == second.discoveries(by="term")
    contrast = first.t_test("centre[T.c] - centre[T.g]")
    assert second.params["centre[T.c]"] == pytest.approx(contrast.effect.item(), rel=1e-5)
    assert second.bse["centre[T.c]"] == pytest.approx(contrast.sd.item(), rel=1e-5)


def test_the_kind_of_contrast_changes_no_test():
    data = centres()
    treatment = term_tests(fit(data))
    for coding in ("Sum", "Helmert"):
        other = term_tests(fit(data, formula=f"y ~ . - centre + C(centre, {coding})"))
        other = other.rename({f"C(centre, {coding})": "centre"})
        pd.testing.assert_frame_equal(other, treatment, check_like=True, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("n_levels", [2, 4])
def test_the_reference_level_changes_no_test_of_an_interaction(n_levels):
    data = centres().assign(centre=np.resize(LEVELS[:n_levels], 600))
    data["y"] += 0.3 * data.z0 * (data.centre == "a")
    tests = (term_tests(fit(data, level, "y ~ . + centre:z0")).drop("z0") for level in "ab")
    pd.testing.assert_frame_equal(*tests, rtol=1e-4, atol=1e-6)


def test_a_term_too_large_to_solve_is_still_free_of_the_penalty():
    means = []
    for seed in range(12):
        data = centres(n=240, seed=seed, n_other=5)
        data["centre"] = np.where(data.centre == "a", "a", data.centre + np.repeat(LEVELS[:4], 60))
        data["y"] += 0.6 * (data.centre != "a")
        means.append(fit(data).params.filter(like="centre").mean())
    assert np.mean(means) == pytest.approx(1.0, abs=0.12)


@pytest.mark.filterwarnings("ignore:.*separates the outcome")
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("reference", ["a", "d"], ids=["another level", "the reference"])
def test_a_level_without_events_leaves_a_test_of_the_others(family, reference):
    data = centres(family, n=1200, n_other=3)
    data.loc[data.centre == "d", "y"] = 0
    results = fit(data, reference, family=family, delta=0)
    others = data[data.centre != "d"]
    glm = smf.glm("y ~ z0 + z1 + z2 + centre", others, family=FAMILIES[family]).fit(cov_type="HC0")
    test = term_tests(results).loc["centre"]
    expected = glm.wald_test_terms(scalar=True).table.loc["centre"]
    assert test.df_constraint == expected.df_constraint == 10
    assert test.statistic == pytest.approx(expected.statistic, rel=0.15)
    assert results.params["z0"] == pytest.approx(glm.params["z0"], rel=1e-6)
    assert len(results.unidentified) == (12 if reference == "d" else 1)
    assert results.unidentified.str.contains("infinite").all()
    assert not set(results.unidentified.index) & set(results.discoveries())


def test_a_level_that_another_column_repeats_leaves_a_test_of_the_others():
    data = centres().assign(urban=lambda rows: 1.0 * (rows.centre == "d"))
    first, second = (term_tests(fit(data, reference)) for reference in "ad")
    assert first.loc["centre", "df_constraint"] == 10
    assert np.isnan(first.loc["urban", "pvalue"])
    assert first.loc["centre", "statistic"] == pytest.approx(second.loc["centre", "statistic"])


@pytest.mark.filterwarnings("ignore:.*rests on one or two rows")
def test_a_rare_level_whose_residuals_happen_to_be_small_is_not_overtrusted():
    data = centres(n_other=3).assign(centre=["a"] * 299 + ["b"] * 299 + ["c"] * 2)
    data["y"] = np.random.default_rng(1).standard_normal(600)
    data.loc[598:, "y"] = 0.9, 0.95
    for reference in "ac":
        assert term_tests(fit(data, reference)).loc["centre", "pvalue"] > 0.1


def test_one_level_named_in_terms_gets_the_numbers_of_the_whole_fit():
    whole = fit(centres())
    part = whole.model.fit_debiased(terms="centre[T.c]", cv=3, tau=1.0)
    assert list(part.params.index) == ["centre[T.c]"]
    assert part.tvalues.iloc[0] == pytest.approx(whole.tvalues["centre[T.c]"])
    assert part.discoveries(by="term") == []
