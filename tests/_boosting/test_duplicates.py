"""One column twice, up to sign and scale."""

import numpy as np
import pytest
from helpers import assert_same, model, simulate

import meboost_sm as meboost


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_first_copy_takes_the_whole_effect(family):
    data = simulate(family)
    twice = model(data.assign(minus=-data["c"], year=2000 + 1.8 * data["c"]), family=family)
    once = model(data, family=family)
    fit = twice.fit()
    assert_same(fit.params.drop(["minus", "year"]), once.fit())
    assert not twice.fit_path(n_steps=300).params[["minus", "year"]].to_numpy().any()
    for results in (fit.prune(), fit.path.at(step=fit.step_number), fit):
        results.remove_data()
        words = " ".join(str(results.summary()).split())
        assert "'c' is the same column as 'minus', 'year'" in words


def test_a_kept_copy_is_the_original(data):
    fit = model(data.assign(copy=2 * data["c"]), keep="copy").fit()
    assert "c" not in fit.selected
    assert "'copy' is the same column as 'c'" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
def test_a_copy_without_stated_error_does_not_escape_the_correction(data):
    assert "copy" not in model(data.assign(copy=data["a"]), "y ~ copy + a + b").fit().selected


def test_close_columns_are_not_copies(data):
    close = data["c"] + 1e-5 * np.random.default_rng(1).standard_normal(len(data))
    assert "same column" not in str(model(data.assign(close=close)).fit().summary())


def test_complements_differ_without_an_intercept(data):
    data = data.assign(low=1.0 * (data["c"] < 0), high=1.0 * (data["c"] >= 0), y=data["y"] + 3)
    fit = meboost.from_formula("y ~ low + high - 1", data, delta=0).fit()
    assert fit.selected == ["low", "high"]
