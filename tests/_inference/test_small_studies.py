"""Small-sample covariances, and few events."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, simulate

from meboost_sm.exceptions import DataWarning

FORMULA = "y ~ a + b + c"


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
def test_without_error_the_covariance_is_that_of_weighted_least_squares(cov_type):
    data = simulate(n=40).assign(w=np.linspace(1, 4, 40))
    ours = model(data, FORMULA, delta=0, weights="w").fit_corrected(cov_type=cov_type)
    theirs = smf.wls(FORMULA, data, weights=data.w).fit(cov_type=cov_type)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-8)
    assert cov_type in str(ours.summary())


def test_clustered_hc1_is_statsmodels_and_hc3_is_the_jackknife():
    data = simulate(n=90).assign(site=np.arange(90) % 15)
    m = model(data, FORMULA, delta=0, groups="site")
    theirs = smf.ols(FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": data.site})
    np.testing.assert_allclose(m.fit_corrected(cov_type="HC1").bse, theirs.bse)
    gaps = [smf.ols(FORMULA, data[data.site != k]).fit().params - theirs.params for k in range(15)]
    jackknife = np.sqrt(np.square(gaps).sum(axis=0))
    np.testing.assert_allclose(m.fit_corrected(cov_type="HC3").bse, jackknife)


def test_refit_and_split_take_the_covariance_type(data):
    m = model(data)
    for fit in (m.fit(cv=3).refit, lambda **options: m.fit_split(cv=3, **options)):
        assert (fit(cov_type="HC3").bse > fit().bse).all()
        with pytest.raises(ValueError, match="cov_type must be one of"):
            fit(cov_type="HC2")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("method", ["fit_corrected", "fit_debiased", "fit_split"])
def test_few_events_are_counted(family, method):
    x = np.random.default_rng(0).standard_normal(1000)
    data = pd.DataFrame({"a": x, "y": (np.arange(1000) < 8).astype(int)})
    with pytest.warns(DataWarning, match=r"only \d events"):
        fit = getattr(model(data, family=family, delta={"a": 0.2}, keep="a"), method)()
    assert "Warning: There are only" in str(fit.summary())
