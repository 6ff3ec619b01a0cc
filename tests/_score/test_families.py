"""Scores, losses and dispersions."""

import numba
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import FAMILIES, TRUTH, full_delta, jacobian, model, score_rows, simulate
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import meboost_sm as meboost
from meboost_sm._score import Outcome, find_family
from meboost_sm._score.families.kernels import exponentiate, take_logs

BETA = np.array([2.0, 0.3, -0.2, 0.1, 0.05, -0.1])


@pytest.mark.parametrize("family", FAMILIES)
def test_score_is_the_stated_formula(family):
    m = model(simulate(family), family=family)
    stated = score_rows(family, BETA, m.endog, m.exog, full_delta(m)).sum(axis=0)
    np.testing.assert_allclose(m.score(BETA), stated, rtol=1e-10)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "binomial"])
def test_score_is_minus_the_gradient_of_the_loss(family):
    data = simulate(family).assign(sd=np.linspace(0.1, 0.6, 200), w=np.linspace(1, 3, 200))
    m = model(data, family=family, error_sd={"a": "sd"}, delta={"b": 0.2}, weights="w")
    np.testing.assert_allclose(m.score(BETA), -jacobian(m.loss, BETA), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_error_the_score_is_the_glm_score(family):
    offset = np.linspace(0, 0.2, 200)
    m = model(simulate(family), family=family, delta=0, offset=offset)
    glm = sm.GLM(m.endog, m.exog, FAMILIES[family], offset=offset)
    np.testing.assert_allclose(m.score(BETA), glm.score(BETA, scale=1), rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "dispersion"),
    [
        ("gaussian", 0.49),
        ("poisson", 1),
        ("gamma", 0.25),
        ("wald", 0.05),
        ("wald_inverse", 0.05),
        ("binomial", 1),
    ],
)
def test_the_root_is_the_truth_in_a_large_sample(family, dispersion):
    fit = model(simulate(family, n=100_000), family=family).fit_corrected()
    assert ((fit.params - TRUTH).abs() / fit.bse).max() < 3.5
    assert abs(fit.naive_params["a"] - TRUTH["a"]) > 8 * fit.bse["a"]
    assert fit.scale == pytest.approx(dispersion, rel=0.05)


@pytest.mark.parametrize(
    ("family", "remedy"),
    [
        (families.Gamma(), "log link"),
        (families.InverseGaussian(), "log link.*inverse link"),
        (families.Gaussian(links.Log()), "identity link"),
        (families.Binomial(links.Probit()), "logit link"),
        (families.Tweedie(), "Tweedie"),
        ("negbin", "'poisson'"),
    ],
)
def test_unsupported_families_are_refused(data, family, remedy):
    with pytest.raises(ValueError, match=remedy):
        meboost.from_formula("y ~ .", data, delta=0.1, family=family)


@pytest.mark.parametrize("name", ["Wald", "INVERSE_GAUSSIAN"])
def test_names_in_any_case(name):
    family = meboost.from_formula("y ~ .", simulate("wald"), delta=0.1, family=name).family
    assert isinstance(family, families.InverseGaussian)
    assert isinstance(family.link, links.Log)


@pytest.mark.parametrize(
    ("family", "value"), [("gamma", 0), ("wald", -1), ("poisson", -1), ("binomial", 2)]
)
def test_a_response_outside_the_support_is_counted(family, value):
    data = simulate(family)
    data.loc[:2, "y"] = value
    with pytest.raises(ValueError, match="'y' is not in 3 rows"):
        model(data, family=family)


@pytest.mark.parametrize(("family", "value"), [("gaussian", 2.5), ("poisson", 0)])
def test_a_constant_response_is_refused(data, family, value):
    with pytest.raises(ValueError, match="constant.*200 rows"):
        model(data.assign(y=value), family=family)


@pytest.mark.parametrize("q", [0.25, 1.0])
def test_the_binomial_held_out_deviance_is_nearly_unbiased(q):
    eta, (nodes, weights) = np.linspace(-4, 4, 17), np.polynomial.hermite_e.hermegauss(60)
    noisy, exact = eta[:, None] + np.sqrt(q) * nodes, 2 * np.logaddexp(0, eta)
    corrected, naive = (
        np.average(
            find_family("binomial").held_out_deviance(Outcome(np.zeros(60), weights), noisy, v),
            1,
            weights,
        )
        - exact
        for v in (q, 0)
    )
    assert np.abs(corrected).max() < 0.15 * np.abs(naive).max()


def test_the_compiled_exponential():
    x = np.concatenate([np.linspace(-700, 700, 10_001), [800, np.inf, np.nan, -np.inf]])
    values = x.copy()
    numba.njit(lambda v: exponentiate(v))(values)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(values, np.exp(x), rtol=1e-15, atol=1e-307)


def test_the_compiled_logarithm():
    x = np.exp(np.concatenate([np.linspace(-700, 700, 10_001), np.linspace(-1, 1, 1001)]))
    values = np.append(x, [0.0, -1.0])
    numba.njit(lambda v: take_logs(v))(values)
    np.testing.assert_allclose(values, np.append(np.log(x), [np.nan] * 2), rtol=1e-15, atol=1e-16)


def test_an_unknown_family_is_told_all_the_names(data):
    names = "'gaussian', 'poisson', 'gamma', 'wald', 'inverse_gaussian', 'binomial', 'cox', or"
    with pytest.raises(ValueError, match=names):
        meboost.from_formula("y ~ a", data, delta=0, family="coxph")
