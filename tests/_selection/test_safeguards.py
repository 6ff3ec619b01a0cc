"""Each safeguard of the default rule, on a simulated study that goes wrong without it.

The seeds were picked to show each one at work. What they buy on average is measured by
benchmarks/ablation.py.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import respond

import meboost_sm as meboost
from meboost_sm._score import supported_error_shares, tails

pytestmark = pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")


def study(
    seed,
    family="gaussian",
    n=200,
    effects=(0.6, -0.4),
    variance=0.5,
    skewed=False,
    stated=1,
    **options,
):
    """Return a model of eight covariates with error, and their true effects.

    If `skewed`, the first is lognormal with an error that grows with it, though stated as constant.
    """
    rng = np.random.default_rng(seed)
    true = 0.8 * rng.standard_normal((n, 8)) + 0.6 * rng.standard_normal((n, 1))
    error = rng.normal(0, np.sqrt(variance), (n, 8))
    if skewed:
        true[:, 0] = np.exp(0.8 * true[:, 0])
        error[:, 0] = 0.35 * true[:, 0] * rng.standard_normal(n)
    beta = np.zeros(8)
    beta[: len(effects)] = effects
    exact = beta > 10  # a dominant covariate has no error
    error[:, exact] = 0
    data = pd.DataFrame(true + error).add_prefix("x")
    delta = dict.fromkeys(data.columns[~exact], stated * variance) | (
        {"x0": error[:, 0].var()} if skewed else {}
    )
    if family == "cox":
        data["y"] = rng.exponential(np.exp(-true @ beta))
        options["status"] = 1
    else:
        data["y"] = respond(family, true @ beta, rng)
    return meboost.from_formula("y ~ .", data, family=family, delta=delta, **options), beta


def squared_error(model, beta):
    fit = model.fit(tau=0.8, cv=4, n_jobs=1)
    return ((fit.params.to_numpy()[-8:] - beta) ** 2).sum()


def as_fitted(scorer, eta, q):
    return scorer._block_deviance(scorer.sample.family, eta, q)


SKEWED = {"family": "poisson", "n": 400, "effects": (-0.3, 0.2), "variance": 0.01, "skewed": True}
# The name to patch, its value without the safeguard, the study's seed, and its other arguments.
CASES = {
    "empty model": ("_selection.rules._EMPTY_MODEL_MARGIN", -np.inf, 12, {"effects": ()}),
    "replacement": ("_selection.rules._REPLACEMENT_MARGIN", 1e9, 0, {"n": 2000}),
    "its margin": ("_selection.rules._REPLACEMENT_MARGIN", 0, 1, {"n": 100}),
    "rescaling": ("_selection.rescaling.MAX_FACTOR", 1, 0, {"variance": 1}),
    "reliability": (
        "_selection.scoring.MIN_RELIABILITY",
        -np.inf,
        9,
        {"n": 3000, "variance": 2, "stated": 1.25},
    ),
    "bound": (
        "_selection.rules._MAX_FACTOR_RATIO",
        np.inf,
        3,
        {"family": "poisson", "n": 100, "effects": (1, -0.6)},
    ),
    "final factor": (
        "_selection.rules._final_factor",
        lambda factor, *_: factor,
        11,
        SKEWED | {"n": 100},
    ),
    "cap on the error": ("_selection.search.cap_error", lambda problem, _: problem, 3, SKEWED),
    "kept error": (
        "_selection.scoring.Scorer._error_variance_of_kept",
        lambda *_: 0.0,
        0,
        {"keep": "x0", "variance": 1},
    ),
    "overshoot": ("_selection.paths._OVERSHOOT", 1, 0, {"n": 2000, "effects": (1, -1, 1, -1)}),
    "Cox mean": ("_score.families.cox.BALANCED_EVENTS", 0, 6, {"family": "cox", "n": 100}),
    "Wald surrogate": (
        "_score.families.log_link.Wald.surrogate",
        property(lambda family: family),
        0,
        {"family": "wald"},
    ),
    "Wald intercept": (
        "_selection.scoring.RowScorer._observed_deviance",
        as_fitted,
        1,
        {"family": "wald"},
    ),
    "binomial deviance": (
        "_score.families.binomial._WIDENING_RATE",
        0,
        0,
        {"family": "binomial", "n": 1000, "effects": (1.2, -0.8)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_worse_without_the_safeguard(case, monkeypatch):
    name, without, seed, arguments = CASES[case]
    model, beta = study(seed, **arguments)
    error = squared_error(model, beta)
    monkeypatch.setattr(f"meboost_sm.{name}", without)
    assert squared_error(model, beta) > 1.2 * error


def test_a_candidate_whose_deviance_reaches_zero_is_not_trusted():
    model, _ = study(0, n=1000, effects=(1.5, -1), stated=1.5)
    curves = model.fit(tau=0.8, cv=4).cv.curves
    at_zero = curves[curves["calibrated"] < 1e-9]
    assert len(at_zero) > 0
    assert not at_zero["trusted"].any()


def test_candidates_on_a_finer_step_stay_close():
    model, _ = study(0, n=300, effects=(0.6, 100))
    fit = model.fit(tau=0.8, cv=4)
    norms = fit.cv.curves["l1_norm"]
    assert norms.diff().max() < 0.01 * norms.max()


def test_the_finer_step_has_a_limit():
    """The time grows as the step shrinks."""
    model, _ = study(0, n=300, effects=(0.6, 100))
    default_step = model.fit_path(n_steps=1).step
    assert model.fit(tau=0.8, cv=4).path.step == pytest.approx(default_step / 40)


def test_a_floor_under_a_covariate_is_found_only_where_it_matters(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"w": np.maximum(rng.standard_normal(2000), -1.5), "y": rng.poisson(2, 2000)}
    )
    problem = meboost.from_formula("y ~ w", data, family="poisson", delta={"w": 0.2})._problem

    def is_capped(slope):
        return supported_error_shares(problem, np.array([0, slope]))[1] < 1

    assert is_capped(-1.0)
    assert not is_capped(-0.1)
    monkeypatch.setattr(tails, "_MIN_ENLARGEMENT", 1)
    assert is_capped(-0.1)
    monkeypatch.setattr(tails, "_TILTS", (0.5, 1, 2))
    assert not is_capped(-1.0)
