"""The precision of the search: its candidates, ties, standard errors and the bound's slope."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, simulate

from meboost_sm._boosting import Sample
from meboost_sm._selection.bound import AttenuationBound


@pytest.mark.parametrize("effect", [0.1, 1.4, 3])
def test_some_candidate_lies_after_the_effect_has_entered_and_before_the_noise(effect):
    """Least squares has an error of about 1/n for each of the 40 columns. The choice has few."""
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((4000, 41))).add_prefix("x")
    data["y"] = effect * data.x0 + data.pop("x40")
    fit = model(data, delta=0).fit(tau=1.0, cv=3, select="observed")
    errors = fit.params.drop("Intercept") - effect * np.eye(40)[0]
    assert (errors**2).sum() < 9 / 4000


def test_rounding_does_not_replace_the_observed_choice():
    """With one covariate, rescaling takes many candidates to the very same model."""
    for seed in range(6):
        one_covariate = model(simulate(seed=seed), "y ~ a", delta={"a": 0.3})
        default = one_covariate.fit(tau=1.0, cv=3)
        observed = one_covariate.fit(tau=1.0, cv=3, select="observed")
        assert default.l1_norm == observed.l1_norm


def test_blocks_give_nearly_the_standard_error_that_single_rows_would():
    for seed in range(4):
        data = simulate(n=3000, seed=seed)
        empty_model = model(data).fit(tau=1.0, cv=2).cv.curves.iloc[0]
        deviances = (data.y - data.y.mean()) ** 2
        assert empty_model["observed_se"] == pytest.approx(deviances.sem(), rel=0.12)


@pytest.mark.parametrize("slope", [0.6, 1.8])
def test_without_error_the_bound_is_the_ordinary_slope_even_far_from_one(slope):
    data = simulate("poisson")
    poisson = model(data, "y ~ a", "poisson", delta=0)
    z = data.a.to_numpy() * smf.poisson("y ~ a", data).fit(disp=False).params["a"] / slope
    bound = AttenuationBound(Sample(poisson._problem), empty_eta=np.zeros(len(data)))
    assert bound.factor(z, 0.0, 0.0) == pytest.approx(slope, rel=1e-3)
