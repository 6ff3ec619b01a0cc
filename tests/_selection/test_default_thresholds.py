"""The default rule on wide and collinear covariates."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same, model, simulate

import meboost_sm as meboost
from meboost_sm._selection import options
from meboost_sm.exceptions import ErrorStatementWarning


def one_factor(n, p, spread, seed=0):
    """Return exact covariates that differ from one factor by `spread`, and a response to it."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal(n)
    data = pd.DataFrame(factor[:, None] + spread * rng.standard_normal((n, p))).add_prefix("x")
    return data.assign(y=factor + 0.5 * rng.standard_normal(n))


def test_five_thresholds_give_the_default_of_earlier_releases():
    earlier = meboost.load(DATA / "saved" / "v3" / "fit.meboost")
    again = earlier.model.fit(tau=(0.2, 0.4, 0.6, 0.8, 1.0), cv=earlier.cv.folds)
    assert_same(again, earlier)
    pd.testing.assert_frame_equal(again.cv.curves, earlier.cv.curves)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("spread", [0.7, 2])
def test_no_more_terms_than_rows(family, spread):
    data = one_factor(60, 400, spread)
    if family == "binomial":
        data["y"] = data["y"] > 0
    fitted = model(data, family=family, delta=0, keep="x0" if spread == 2 else None)
    assert 1 < len(fitted.fit().selected) < 60
    assert len(fitted.fit(tau=0.6).selected) > 60


def test_higher_thresholds_are_added_only_where_the_limit_binds():
    # Here one step at 0.8 moves every column, which would leave only the empty model.
    fit = model(one_factor(40, 300, 0.1), delta=0).fit()
    assert fit.tau == 1
    assert fit.cv.loss < 0.5
    study = meboost.datasets.simulate_scenario(1)
    assert set(model(study.data, delta=study.delta).fit().cv.curves["tau"]) == {0.6, 0.8}


def test_the_limit_holds_when_the_fit_is_repeated():
    fit = model(one_factor(40, 100, 0.5), delta={"x0": 0.1}).fit()
    assert len(fit.debias("x0").naive.selection.selected) < 40


@pytest.mark.filterwarnings("ignore:The corrected scale is negative")
def test_a_threshold_of_one_averages_out_no_error(monkeypatch):
    def mean_error():
        errors = []
        for seed in range(20):
            data = one_factor(100, 30, 0.7, seed)
            slopes = model(data, delta=0.49).fit().params.drop("Intercept")
            errors.append(slopes @ slopes)  # the error variance of a measured row's prediction
        return np.mean(errors)

    by_default = mean_error()
    monkeypatch.setattr(options, "DEFAULT_TAUS", (1.0,))
    assert mean_error() > 2 * by_default


def test_a_negative_scale_with_few_columns_is_a_warning():
    data = simulate(n=500)
    with pytest.warns(ErrorStatementWarning, match="scale is negative"):
        fit = model(data, delta={"a": 0.8, "b": 0.6}).fit()
    assert fit.scale < 0
    assert "Warning: The corrected scale is negative" in str(fit.summary())
    assert model(data, delta={"a": 0.8, "b": 0.6}).fit(select="observed").scale > 0


def test_a_negative_scale_with_many_columns_is_usual():
    studies = (meboost.datasets.simulate_scenario(1, seed=seed) for seed in range(5))
    assert min(model(study.data, delta=study.delta).fit().scale for study in studies) < 0
