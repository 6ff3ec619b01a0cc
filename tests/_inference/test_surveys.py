"""Survey designs, against R's survey package."""

import numpy as np
import pandas as pd
import pytest
from helpers import COHORT, assert_same, from_r, model
from scipy import stats

from meboost_sm.exceptions import DataWarning

DESIGN = {"weights": "w", "groups": "psu", "survey_strata": "region"}
DESIGNS = {
    "whole": DESIGN,
    "subset": {**DESIGN, "subset": (COHORT.psu != 2) & (COHORT.a > -1)},
    "unclustered": {**DESIGN, "groups": None},
}


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("design", DESIGNS)
def test_without_error_it_is_svyglm(family, design):
    fit = model(COHORT, f"{family} ~ g + a + b", family, delta=0, **DESIGNS[design]).fit_corrected()
    theirs = from_r(f"svyglm {family} {design}")
    np.testing.assert_allclose([fit.params, fit.bse], [theirs.coef, theirs.se], rtol=1e-6)
    assert fit.df_resid == theirs.df[0]
    t = stats.t(theirs.df[0])
    np.testing.assert_allclose(fit.pvalues, 2 * t.sf(abs(theirs.coef / theirs.se)), rtol=1e-5)
    np.testing.assert_allclose(fit.conf_int()[1], theirs.coef + t.ppf(0.975) * theirs.se, atol=1e-6)
    assert fit.t_test("a = 0").pvalue == pytest.approx(fit.pvalues["a"])
    assert fit.wald_test("a = 0").pvalue == pytest.approx(fit.pvalues["a"])
    assert fit.wald_test_terms().table.loc["a", "pvalue"] == pytest.approx(fit.pvalues["a"])


def test_debiased_results_follow_the_design():
    m = model(COHORT, "gaussian ~ a + b", **DESIGNS["subset"])
    debiased, root = m.fit_debiased(cv=5), m.fit_corrected()
    assert debiased.df_resid == root.df_resid == 14 - 4 - 2
    assert_same(debiased.bse, root.bse, rtol=0.2)
    noise = np.random.default_rng(0).standard_normal((30, 240))
    wide = COHORT[["gaussian", "a", "b", *DESIGN.values()]].assign(
        **{f"z{k}": z for k, z in enumerate(noise)}
    )
    assert model(wide, "gaussian ~ .", **DESIGN).fit_debiased(cv=5).df_resid == 18 - 4


def test_folds_hold_whole_clusters_from_every_stratum():
    folds = model(COHORT, "poisson ~ a + b", "poisson", **DESIGN).fit(cv=3).cv.folds
    assert (folds.groupby(COHORT.site).nunique() == 1).all()
    assert (folds.groupby(COHORT.region).nunique() == 3).all()


def test_what_has_no_design_variance_is_refused():
    with pytest.raises(ValueError, match="only one cluster, 1,.*subset="):
        model(COHORT[(COHORT.region > 1) | (COHORT.psu == 1)], "poisson ~ a", **DESIGN)
    with pytest.raises(ValueError, match="no degrees of freedom"):
        model(COHORT, "poisson ~ a", subset=COHORT.psu == 1, **DESIGN).fit_corrected()
    with pytest.raises(ValueError, match="does not apply with survey_strata"):
        model(COHORT, "poisson ~ a", **DESIGN).fit_corrected(cov_type="HC3")


def null_levels(count, seed):
    rng, row = np.random.default_rng(seed), np.arange(600)
    data = pd.DataFrame(rng.standard_normal((600, 2)), columns=["y", "a"])
    return data.assign(k=rng.permutation(row % count), psu=row % 30, region=row % 30 // 2)


def test_a_joint_test_holds_its_level_with_few_clusters():
    def pvalue(count, seed):
        m = model(
            null_levels(count, seed),
            "y ~ a + C(k)",
            delta=0.2,
            groups="psu",
            survey_strata="region",
        )
        return m.fit_corrected().wald_test_terms().table.loc["C(k)", "pvalue"]

    for count in (10, 16):
        assert np.mean([pvalue(count, seed) < 0.05 for seed in range(60)]) <= 0.1
    with pytest.warns(DataWarning, match="30 clusters are too few to test the 19 columns"):
        assert np.isnan(pvalue(20, 0))
    clustered = model(null_levels(12, 0), "y ~ a + C(k)", delta=0.2, groups="psu").fit_corrected()
    with pytest.warns(DataWarning, match="far too small.*survey_strata=1"):
        clustered.wald_test_terms()
