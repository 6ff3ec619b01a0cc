"""Each limit of the checks on what stands behind an estimate, from both sides."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import COHORT, model, simulate

import meboost_sm as meboost
from meboost_sm._checks import Fit, support
from meboost_sm._inference import resampling
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning, SingularDesignError


def check_support(data):
    model(data, delta=0).fit_corrected()


def test_a_level_of_two_rows_is_thin_and_one_of_three_is_not(data):
    with pytest.warns(DataWarning, match="'rare' rests on one or two rows"):
        check_support(data.assign(rare=1.0 * (data.index < 2)))
    check_support(data.assign(rare=1.0 * (data.index < 3)))


def test_a_row_counts_as_often_as_its_frequency(data):
    data["rare"] = 1.0 * (data.index == 0)
    with pytest.warns(DataWarning, match="'rare' rests on one or two rows"):
        model(data, delta=0, freq_weights=1 + data.rare.to_numpy()).fit_corrected()
    model(data, delta=0, freq_weights=1 + 2 * data.rare.to_numpy()).fit_corrected()


@pytest.mark.parametrize("method", ["fit_corrected", "fit_debiased"])
def test_heavy_weights_do_not_hide_a_level_of_two_rows(data, method):
    data["rare"] = 1.0 * (data.index < 2)
    with pytest.warns(DataWarning, match="'rare' rests on one or two rows"):
        getattr(model(data, delta=0, weights=1 + 19 * data.rare.to_numpy()), method)()


def with_rare_reference(family, n_rare, n_noise):
    """The first `n_rare` rows are the reference level of g, and have a large response."""
    data = simulate(family, n=120).assign(g=list("uvw") * 40)
    data.loc[: n_rare - 1, ["g", "y"]] = "first", data.y.max() + 3
    noise = np.random.default_rng(1).standard_normal((120, n_noise))
    return data.join(pd.DataFrame(noise).add_prefix("x"))


QUICK = {"tau": 0.6, "cv": 3, "n_jobs": 1}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("n_rare", "n_noise"), [(1, 0), (2, 0), (1, 200)])
def test_debiasing_names_the_contrasts_with_a_rare_reference(family, n_rare, n_noise):
    fitted = model(with_rare_reference(family, n_rare, n_noise), family=family)
    with pytest.warns(DataWarning, match=r"for ('g\[T.[uvw]\]',? ){3}rests on one or two rows"):
        results = fitted.fit_debiased(**QUICK)
    assert "rests on one or two rows" in " ".join(str(results.summary()).split())
    results.selection.debias("a")  # quiet: no estimate of g was asked for


def test_every_method_with_intervals_has_the_check():
    data = with_rare_reference("gaussian", 1, 0)
    fitted = model(data, keep="g")
    selected = fitted.fit(**QUICK)
    fits = []
    for fit in (selected.debias, selected.refit, fitted.fit_corrected):
        with pytest.warns(DataWarning, match="rests on one or two rows"):
            fits.append(fit())
    with pytest.warns(DataWarning, match="rests on one or two rows"):
        other = model(data.assign(c=data.c[::-1].to_numpy())).fit_debiased(**QUICK)
    assert "rests on one or" in meboost.pool([fits[0], other]).summary().extra_txt
    with pytest.warns(DataWarning, match="rests on one or two rows"):
        model(with_rare_reference("gaussian", 3, 0), keep="g").fit_split(**QUICK)


def test_dummies_made_by_hand_are_checked_alone_and_together():
    data = pd.get_dummies(with_rare_reference("gaussian", 1, 0), drop_first=True, dtype=float)
    data["rare"] = 1.0 * (data.index == 50)
    with pytest.warns(DataWarning, match="rests on one or two rows") as caught:
        model(data).fit_debiased(**QUICK)
    assert all(name in str(caught[0].message) for name in ("g_u", "g_v", "g_w", "rare"))


def test_a_reference_of_five_rows_is_quiet():
    assert "g[T.u]" in model(with_rare_reference("gaussian", 5, 200)).fit_debiased(**QUICK).params


def test_every_thin_estimate_that_looks_like_a_finding_is_named():
    data = simulate().assign(g=[f"level{k % 10}" for k in range(200)])
    data.loc[0, ["g", "y"]] = "first", 9.0
    with pytest.warns(DataWarning, match="rests on one or two rows") as caught:
        model(data).fit_corrected()
    assert str(caught[0].message).count("g[T.level") == 10


def test_high_leverage_in_all_rows_of_a_small_study_is_no_surprise():
    values = np.random.default_rng(0).standard_normal((60, 31))
    check_support(pd.DataFrame(values).add_prefix("x").rename(columns={"x0": "y"}))


@pytest.mark.parametrize(
    ("n", "effective", "warns"), [(400, 30, True), (400, 50, False), (100, 30, False)]
)
def test_few_effective_rows_warn_only_among_many(n, effective, warns):
    found = SimpleNamespace(information=SimpleNamespace(effective_rows=effective))
    finding = support.few_effective_rows(Fit(model(simulate(n=n))._problem, found, design=None))
    assert (finding is not None) == warns


@pytest.mark.parametrize("grouped", [False, True])
def test_hc3_is_finite_where_one_unit_determines_a_coefficient(data, grouped):
    groups = np.arange(len(data)) // 2 if grouped else None
    with pytest.warns(DataWarning, match="rests on"):
        fitted = model(data.assign(rare=1.0 * (data.index == 0)), groups=groups)
        assert (fitted.fit_corrected(cov_type="HC3").bse < 10).all()


def test_a_column_that_is_constant_within_strata_but_for_rounding_is_refused():
    site = np.arange(len(COHORT)) % 3
    data = COHORT.assign(site=site, level=0.1 + 0.7 * site)
    fitted = meboost.from_formula(
        "time ~ a + level", data, family="cox", status="status", strata="site", delta={"a": 0.1}
    )
    with pytest.raises(SingularDesignError, match="'level' is constant"):
        fitted.fit_corrected()


def test_stability_warns_only_of_a_column_whose_error_is_often_capped(data, monkeypatch):
    capped = iter([(1, 2), (2,), (2,), *[()] * 17])
    monkeypatch.setattr(
        resampling,
        "_fit_subsample",
        lambda *_: resampling._OneFit(0.6, np.ones(6), False, next(capped)),
    )
    with pytest.warns(ErrorStatementWarning, match="error of 'b' is"):
        model(data).stability(n_resamples=20, n_jobs=1)
