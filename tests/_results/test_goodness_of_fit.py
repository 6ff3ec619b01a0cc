"""Deviances, residuals and F tests beside statsmodels', and the attributes that results lack."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, model, simulate

import meboost_sm as meboost

FORMULA = "y ~ a + b + c"
MEASURES = ("deviance", "null_deviance", "resid_pearson", "resid_deviance", "df_model")
QUICK = {"tau": 0.6, "cv": 3, "n_jobs": 1}
RNG = np.random.default_rng(1)
PER_ROW = {
    "freq_weights": RNG.integers(1, 4, 200),
    "var_weights": RNG.uniform(1, 5, 200),
    "offset": RNG.uniform(0, 0.3, 200),
    "exposure": RNG.uniform(1, 2, 200),
}


def assert_same_measures(ours, theirs):
    for name in MEASURES:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-5, 1e-6)


@pytest.mark.parametrize("options", [(), *zip(PER_ROW), tuple(PER_ROW)], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_without_error_they_are_those_of_statsmodels(family, options):
    data = simulate(family)
    given = {name: PER_ROW[name] for name in options}
    if family not in ("poisson", "gamma", "wald"):
        given.pop("exposure", None)
    theirs = smf.glm(FORMULA, data, family=FAMILIES[family], **given).fit(tol=1e-12)
    assert_same_measures(model(data, FORMULA, family, delta=0, **given).fit_corrected(), theirs)


def test_weights_count_as_var_weights_and_a_split_keeps_their_size(data):
    weights = PER_ROW["var_weights"]
    results = model(data, weights=weights).fit_split(**QUICK)
    residuals = results.resid_response
    assert results.deviance == pytest.approx(weights[residuals.index] @ residuals**2)


def test_binomial_trials_are_those_of_statsmodels(data):
    trials = np.random.default_rng(0).integers(1, 9, 200)
    data["s"] = np.random.default_rng(1).binomial(trials, 1 / (1 + np.exp(-data.a)))
    data["f"] = trials - data.s
    theirs = smf.glm("s + f ~ a + b", data, family=FAMILIES["binomial"]).fit(tol=1e-12)
    assert_same_measures(model(data, "s + f ~ a + b", "binomial", delta=0).fit_corrected(), theirs)


def test_with_error_they_are_taken_at_the_measured_covariates():
    data = simulate("poisson").set_axis(range(200, 0, -1))
    fitted = model(data, family="poisson")
    for results in (fitted.fit_corrected(), fitted.fit(**QUICK)):
        means = np.exp(fitted.exog @ results.params)
        assert results.deviance == pytest.approx(FAMILIES["poisson"].deviance(data.y, means))
        assert results.resid_deviance.index.equals(data.index)
        np.testing.assert_allclose(results.resid_pearson, (data.y - means) / np.sqrt(means))
    assert results.df_model == len(results.selected)


def test_the_null_deviance_of_a_calibrated_model_does_not_depend_on_its_terms():
    data = simulate("poisson", n=600)
    curved = model(data, "y ~ rcs(a, 3)", "poisson", delta={"a": 0.3}).fit_corrected()
    null = smf.glm("y ~ 1", data, family=FAMILIES["poisson"]).fit()
    assert curved.null_deviance == pytest.approx(null.deviance)


@pytest.mark.parametrize("name", MEASURES)
def test_a_cox_model_has_none(name):
    results = meboost.from_formula(
        "y ~ a", simulate("gamma"), family="cox", status=1, delta=0
    ).fit_corrected()
    assert name not in dir(results)
    with pytest.raises(AttributeError, match=f"{name} is for generalized linear models"):
        getattr(results, name)


@pytest.mark.parametrize("groups", [None, np.arange(200) // 4])
def test_the_f_test_is_that_of_statsmodels(groups):
    data = simulate("poisson")
    ours = model(data, FORMULA, "poisson", delta=0, groups=groups).fit_corrected()
    options = {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    theirs = smf.glm(FORMULA, data, family=FAMILIES["poisson"]).fit(**options)
    hypothesis = "a = 0.4, c = 0.3"
    test = ours.f_test(hypothesis)
    expected = theirs.f_test(hypothesis, cov_p=ours.cov_params().to_numpy())
    assert (test.df_num, test.df_denom) == (expected.df_num, expected.df_denom)
    assert (test.fvalue, test.pvalue) == pytest.approx((expected.fvalue, expected.pvalue), 1e-4)


def test_absent_attributes_say_why_and_their_advice_works(data):
    fitted = model(data)
    selected = fitted.fit(**QUICK)
    debiased = selected.debias()
    for results in (selected, debiased, fitted.fit_corrected()):
        for name in ("aic", "bic", "llf"):
            with pytest.raises(AttributeError, match=f"no '{name}'.*no likelihood.*wald_test"):
                getattr(results, name)
        with pytest.raises(AttributeError, match="has no attribute 'typo'"):
            _ = results.typo

    alternatives = {
        "fit_debiased()": debiased,
        "fit_split()": fitted.fit_split(**QUICK),
        "refit()": selected.refit(),
    }
    for results in (selected, debiased):
        for name in results._absent.keys() - {"aic", "bic", "llf"}:
            with pytest.raises(AttributeError) as refusal:
                getattr(results, name)
            advised = [other for call, other in alternatives.items() if call in str(refusal.value)]
            assert advised
            assert all(hasattr(type(other), name) for other in advised), name
