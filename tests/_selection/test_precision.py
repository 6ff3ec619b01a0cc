"""The precision of the search: its candidates, ties, standard errors and the bound's slope."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, simulate

from meboost_sm._boosting import Sample
from meboost_sm._selection import Blocks, paths
from meboost_sm._selection.bound import AttenuationBound


@pytest.mark.parametrize("effect", [0.3, 1, 3])
def test_a_candidate_at_every_step_would_gain_little_beside_the_noise(effect, monkeypatch):
    """A needless column raises the held-out deviance by about 1/n. The spacing costs no more."""
    n = 1000
    models = []
    for seed in range(6):
        data = pd.DataFrame(np.random.default_rng(seed).standard_normal((n, 21))).add_prefix("x")
        data["y"] = effect * data["x0"] + data.pop("x20")
        models.append(model(data, delta=0))

    def mean_least_deviance():
        fits = [each.fit(tau=1.0, cv=3, select="observed") for each in models]
        return np.mean([fit.cv.curves["observed"].min() for fit in fits])

    spaced = mean_least_deviance()
    monkeypatch.setattr(paths, "_SPACING", 1)
    monkeypatch.setattr(paths, "_RELATIVE_SPACING", 0)
    assert 0 < spaced - mean_least_deviance() < 1 / n


def test_rounding_does_not_replace_the_observed_choice():
    """With one covariate, rescaling takes many candidates to the very same model."""
    for seed in range(6):
        one_covariate = model(simulate(seed=seed), "y ~ a", delta={"a": 0.3})
        default = one_covariate.fit(tau=1.0, cv=3)
        observed = one_covariate.fit(tau=1.0, cv=3, select="observed")
        assert default.l1_norm == observed.l1_norm


def test_blocks_give_the_standard_error_of_single_rows_to_about_five_percent():
    ratios = []
    for seed in range(20):
        problem = model(simulate(n=3000, seed=seed))._problem
        blocks = Blocks.of(problem, folds=np.arange(3000) % 10)
        squares = pd.Series(problem.response**2)
        by_blocks = blocks.standard_error(blocks.sums(squares.to_numpy()[blocks.order]))
        ratios.append(by_blocks / squares.sem())
    assert np.mean(ratios) == pytest.approx(1, abs=0.035)  # three standard errors
    assert np.std(ratios) < 0.075


@pytest.mark.parametrize("slope", [0.6, 1.8])
def test_without_error_the_bound_is_the_ordinary_slope_even_far_from_one(slope):
    data = simulate("poisson")
    poisson = model(data, "y ~ a", "poisson", delta=0)
    z = data.a.to_numpy() * smf.poisson("y ~ a", data).fit(disp=False).params["a"] / slope
    bound = AttenuationBound(Sample(poisson._problem), empty_eta=np.zeros(len(data)))
    assert bound.factor(z, 0.0, 0.0) == pytest.approx(slope, rel=1e-3)
