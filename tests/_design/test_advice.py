"""A remedy that a refusal offers must work."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_same, model, simulate

import meboost_sm as meboost


@pytest.mark.parametrize("term", ["poly(c, 2)", "ns(c, 3)", "factor(g)"])
def test_functions_of_r(data, term):
    data["g"] = np.arange(200) % 3
    with pytest.raises(ValueError, match="Write") as refusal:
        model(data, f"y ~ a + {term}")
    advised = re.search(r"Write (?:each power, as in )?(.*\))", str(refusal.value))[1]
    assert len(model(data, f"y ~ a + {advised}").fit_corrected().params) > 3


def test_a_log_binomial_model_is_sent_to_poisson_regression():
    rng = np.random.default_rng(0)
    true = rng.uniform(-1, 1, 20000)
    risk = 0.3 * np.exp(0.8 * true)
    data = {"x": true + rng.normal(0, 0.4, 20000), "y": rng.binomial(1, risk)}
    log_binomial = sm.families.Binomial(sm.families.links.Log())
    with pytest.raises(ValueError, match="For risk ratios use family='poisson'"):
        meboost.from_formula("y ~ x", data, family=log_binomial, error_sd=0.4)
    fit = meboost.from_formula("y ~ x", data, family="poisson", error_sd=0.4).fit_corrected()
    assert fit.params["x"] == pytest.approx(0.8, abs=3 * fit.bse["x"])


def test_a_covariance_structure_is_sent_to_groups(data):
    data["site"] = np.arange(200) // 4
    with pytest.raises(TypeError, match="give the model groups=.*GEE"):
        model(data, "y ~ a", cov_struct=sm.cov_struct.Exchangeable())
    fit = model(data, "y ~ a", groups="site", delta=0).fit_corrected()
    assert_same(fit.bse, smf.gee("y ~ a", "site", data).fit().bse * np.sqrt(50 / 49))


def test_intervals_for_the_predictions_of_a_selected_model(data):
    fit = model(data).fit(cv=3)
    with pytest.raises(AttributeError, match=r"fit_split\(\).*refit\(\)"):
        fit.get_prediction(data)
    for results in (fit.model.fit_split(cv=3), fit.refit()):
        assert (results.get_prediction(data).se_mean > 0).all()


def test_the_logarithm_of_a_column_with_zeros():
    data = simulate(n=1000)
    data["x"] = np.expm1(data["a"] + 2.5).clip(0)
    with pytest.raises(ValueError, match=r"state it for 'np.log1p\(x\)'"):
        model(data, "y ~ x", error_sd={"np.log(x)": 0.3})
    assert model(data, "y ~ x", error_sd={"np.log1p(x)": 0.3}).fit_corrected().pvalues["x"] < 0.01


def test_a_survival_plot_warns_of_competing_risks(data):
    data["time"] = np.exp(data["y"])
    cox = meboost.from_formula("time ~ a", data, family="cox", status=data["e"] > 0, delta=0.1)
    figure = cox.fit_corrected().plot_survival(data.head(2))
    assert "overstates the absolute risk" in figure.axes[0].get_xlabel()
