"""Each safeguard of the default rule does what it is for.

Studies are simulated from the first seeds in order. What the safeguards buy over many designs is
in benchmarks/safeguards/README.md.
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


def quick_fit(model, **options):
    return model.fit(tau=0.8, cv=4, n_jobs=1, **options)


def slopes(count, select="calibrated", **arguments):
    """Return the estimates of `count` studies as rows, and the truth."""
    studies = [study(seed, **arguments) for seed in range(count)]
    fits = [quick_fit(model, select=select) for model, _ in studies]
    return np.array([fit.params.to_numpy()[-8:] for fit in fits]), studies[0][1]


def squared_error(count, **arguments):
    estimates, truth = slopes(count, **arguments)
    return ((estimates - truth) ** 2).sum(axis=1).mean()


def first_effect(count, **arguments):
    """Return the first covariate's estimates, as multiples of the truth."""
    estimates, truth = slopes(count, **arguments)
    return estimates[:, 0] / truth[0]


# The name to patch, its value without the safeguard, the number of studies, and their design.
# A safeguard that acts in few studies needs more of them.
CASES = {
    "noise is not selected": ("_selection.rules._EMPTY_MODEL_MARGIN", -np.inf, 20, {"effects": ()}),
    "attenuation goes with more rows": (
        "_selection.rules._REPLACEMENT_MARGIN",
        1e9,
        3,
        {"n": 2000},
    ),
    "chance replaces no choice": ("_selection.rules._REPLACEMENT_MARGIN", 0, 20, {"n": 100}),
    "shrinkage is undone": ("_selection.rescaling.MAX_FACTOR", 1, 5, {"variance": 1}),
    "a kept exposure keeps its confounders": (
        "_selection.scoring.Scorer._error_variance_of_kept",
        lambda *_: 0.0,
        5,
        {"keep": "x0", "variance": 1},
    ),
    "a second dip is found": (
        "_selection.paths._OVERSHOOT",
        1,
        2,
        {"n": 2000, "effects": (1, -1, 1, -1)},
    ),
    "a few rows do not steer Wald": (
        "_score.families.log_link.Wald.surrogate",
        property(lambda family: family),
        20,
        {"family": "wald"},
    ),
    "binomial candidates are ranked for true values": (
        "_score.families.binomial._WIDENING_RATE",
        0,
        3,
        {"family": "binomial", "n": 1000, "effects": (1.2, -0.8)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_mean_error_is_greater_without_the_safeguard(case, monkeypatch):
    name, without, count, arguments = CASES[case]
    error = squared_error(count, **arguments)
    monkeypatch.setattr(f"meboost_sm.{name}", without)
    assert squared_error(count, **arguments) > 1.1 * error


def test_an_overstated_error_at_low_reliability_inflates_no_effect(monkeypatch):
    design = {"n": 3000, "variance": 2, "stated": 1.25}
    assert (first_effect(3, **design) < 1).all()
    monkeypatch.setattr("meboost_sm._selection.scoring.MIN_RELIABILITY", -np.inf)
    assert (first_effect(3, **design) > 1.25).all()


def test_an_error_that_the_data_contradict_is_corrected_for_less(monkeypatch):
    design = {"family": "poisson", "n": 400, "effects": (-0.3, 0.2), "variance": 0.01}
    capped = first_effect(3, skewed=True, **design)
    monkeypatch.setattr("meboost_sm._selection.search.cap_error", lambda problem, _: problem)
    assert (capped < first_effect(3, skewed=True, **design)).all()


def test_the_corrected_intercept_does_not_stop_a_wald_path_early(monkeypatch):
    def as_fitted(scorer, eta, q):
        return scorer._block_deviance(scorer.sample.family, eta, q)

    design = {"family": "wald", "effects": (1, -0.6), "select": "observed"}
    size = first_effect(5, **design).mean()
    monkeypatch.setattr("meboost_sm._selection.scoring.RowScorer._observed_deviance", as_fitted)
    assert first_effect(5, **design).mean() < 0.9 * size


def with_attenuation_bound(monkeypatch, factor):
    """Make regression calibration give this factor for every candidate."""
    name = "meboost_sm._selection.scoring.RowScorer.regression_calibration"
    monkeypatch.setattr(name, lambda *_: factor)


def test_a_factor_far_beyond_the_attenuation_bound_gives_way_to_it(monkeypatch):
    model, _ = study(0, family="poisson", n=1000)
    assert quick_fit(model).calibration > 0.9
    with_attenuation_bound(monkeypatch, 0.55)
    assert quick_fit(model).calibration == 0.55


def test_the_factor_of_a_cox_model_leans_on_the_bound_only_with_few_events(monkeypatch):
    with_attenuation_bound(monkeypatch, 2.0)
    small, large = (study(0, "cox", n, effects=(1,), variance=0.1)[0] for n in (100, 2000))
    assert quick_fit(small).calibration > 1.8
    assert quick_fit(large).calibration < 1.3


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


def test_a_path_that_follows_the_error_of_collinear_columns_is_not_chosen():
    """Every column measures one true value. The same thresholds, given, choose unguarded."""
    misses = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        true = rng.standard_normal((150, 1))
        data = pd.DataFrame(true + rng.normal(0, 0.7, (150, 100))).add_prefix("x")
        data["y"] = rng.poisson(np.exp(0.6 * true[:, 0]))
        model = meboost.from_formula("y ~ .", data, delta=0.49, family="poisson")
        fits = [model.fit(tau=tau, cv=5, n_jobs=1) for tau in (None, (0.6, 0.8))]
        misses.append([fit.params.iloc[1:].sum() - 0.6 for fit in fits])
    guarded, unguarded = np.mean(np.square(misses), axis=0)
    assert unguarded > 1.2 * guarded
