"""The kernels against the plain loop, and the path's results."""

import numpy as np
import pandas as pd
import pytest
from helpers import FAMILIES, full_delta, model, score_rows, simulate
from scipy import optimize

import meboost_sm as meboost
from meboost_sm._boosting import Sample, preparation, single_path, training_scales
from meboost_sm._utilities import Workers
from meboost_sm.exceptions import (
    ErrorStatementWarning,
    EstimationError,
    MEBoostWarning,
    NoRootError,
    SeparationError,
)


@pytest.fixture(params=["either kernel", "row kernel"])
def kernel(request, monkeypatch):
    if request.param == "row kernel":
        monkeypatch.setattr(preparation, "_suits_gram", lambda sample: False)


@pytest.mark.parametrize("tau", [0, 0.5, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_letter_of_the_paper(family, tau, kernel):
    m = model(simulate(family), "y ~ . - 1", family)
    y, w, delta = m.endog, m.exog, full_delta(m)
    options = {"tau": tau, "step": 0.01, "n_steps": 300}
    plain = meboost.boost_path(lambda b: score_rows(family, b, y, w, delta).sum(0), 5, **options)
    path = m.fit_path(standardize=False, **options)
    np.testing.assert_allclose(path.params, plain, atol=1e-12)
    assert path.stop_reason == "n_steps"


@pytest.mark.parametrize("keep", [[], ["c", "e"], ["a", "e"]])
@pytest.mark.parametrize("family", FAMILIES)
def test_intercept_kept_terms_weights_offset_and_per_row_error(family, keep, kernel):
    rng = np.random.default_rng(1)
    weights, offset, sd = (
        rng.uniform(0.5, 2, 200),
        rng.normal(0, 0.1, 200),
        rng.uniform(0, 0.7, 200),
    )
    data = simulate(family)
    data["b"] = 50 + 10 * data["b"]
    covariance = pd.DataFrame([[20.0, 0.6], [0.6, 0.1]], ["b", "d"], ["b", "d"])
    m = model(
        data, family=family, delta=covariance, error_sd={"a": sd}, keep=keep, weights=weights,
        offset=offset,
    )  # fmt: skip
    path = m.fit_path(tau=0.7, step=0.005, n_steps=60)

    delta = np.tile(full_delta(m), (200, 1, 1))
    delta[:, 1, 1] = sd**2
    free = np.isin(m.exog_names, ["Intercept", *keep])
    scale = np.sqrt(np.cov(m.exog.T, aweights=weights, ddof=0).diagonal())[~free]
    solved = [path.params.iloc[0].to_numpy() * 1.01]

    def score(beta):
        return weights @ score_rows(family, beta, m.endog, m.exog, delta, offset)

    def boosted_score(standardized):
        beta = solved[-1].copy()
        beta[~free] = standardized / scale

        def free_score(values):
            beta[free] = values
            return score(beta)[free]

        beta[free] = optimize.root(free_score, beta[free], tol=1e-13).x
        solved.append(beta)
        return score(beta)[~free] / scale

    meboost.boost_path(boosted_score, len(scale), tau=0.7, step=0.005, n_steps=path.n_steps + 1)
    assert path.n_steps > 30
    np.testing.assert_allclose(path.params, solved[1:], atol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "wald", "binomial"])
def test_screening_many_columns_changes_no_step(family, kernel, monkeypatch):
    monkeypatch.setattr(preparation, "_CELLS_FOR_SCREENING", 0)
    data = simulate(family, n=60)
    data = data.join(pd.DataFrame(np.random.default_rng(2).normal(size=(60, 200))))
    m = model(data, "y ~ . - 1", family, delta=0.2)
    y, w, delta = m.endog, m.exog, full_delta(m)
    options = {"tau": 0.9, "step": 0.004, "n_steps": 200}
    plain = meboost.boost_path(lambda b: score_rows(family, b, y, w, delta).sum(0), 205, **options)
    np.testing.assert_allclose(m.fit_path(standardize=False, **options).params, plain, atol=1e-12)


def test_screening_changes_no_step_in_a_fold(monkeypatch):
    m = model(simulate("poisson"), family="poisson")
    unscreened = m.fit(cv=3)
    monkeypatch.setattr(preparation, "_CELLS_FOR_SCREENING", 0)
    pd.testing.assert_frame_equal(m.fit(cv=3).cv.curves, unscreened.cv.curves, rtol=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_recorded_dispersion(family, kernel):
    m = model(simulate(family), family=family)
    path = m.fit_path(n_steps=40)
    beta, y = path.params.iloc[-1].to_numpy(), m.endog
    eta, q = m.exog @ beta, beta @ full_delta(m) @ beta
    e1, e2 = np.exp(-eta - q / 2), np.exp(-2 * eta - 2 * q)
    rows = {
        "gaussian": lambda: (y - eta) ** 2 - q,
        "gamma": lambda: y**2 * e2 - 2 * y * e1 + 1,
        "wald": lambda: y * e2 - 2 * e1 + 1 / y,
        "wald_inverse": lambda: y * (eta**2 - q) - 2 * eta + 1 / y,
    }.get(family, lambda: 1.0)()
    assert path.scale.iloc[-1] == pytest.approx(np.mean(rows), rel=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_narrow_path_ends_at_the_corrected_root(family):
    m = model(simulate(family, n=1000), family=family)
    path = m.fit_path(tau=1)
    assert path.stop_reason == "repeated"
    np.testing.assert_allclose(path.params.iloc[-1], m.fit_corrected().params, atol=2.5 * path.step)


def test_a_wide_path_stops_when_it_runs_away():
    study = meboost.datasets.simulate_scenario(6, n=200)
    path = meboost.from_formula("y ~ .", study.data, delta=1.2).fit_path()
    assert path.stop_reason == "diverged"
    assert path.scale.iloc[-1] < 0 < path.scale.iloc[0]
    assert "turns negative" in str(path.summary())


def test_overflow_ends_the_path_with_finite_values():
    m = model(simulate("poisson"), "y ~ . - 1", "poisson", delta=0)
    path = m.fit_path(step=500.0, n_steps=10, standardize=False)
    assert path.stop_reason == "not_finite"
    assert np.isfinite(path.params).all(axis=None)


def test_a_coefficient_that_returns_to_zero_is_exactly_zero():
    data = meboost.datasets.simulate_scenario().data
    values = model(data, delta=0.75).fit_path(tau=0.2).params.iloc[:, 1:].to_numpy()
    assert ((values[:-1] != 0) & (values[1:] == 0)).any()
    assert (np.abs(values[values != 0]) > 0.001).all()


def test_points_on_a_path(data):
    path = model(data).fit_path(tau=1)
    pd.testing.assert_series_equal(path.at(step=30).params, path.params.loc[30], check_names=False)
    assert path.at(l1_norm=path.l1_norm[30]).step_number == 30
    two = path.at(n_selected=2)
    assert len(two.selected) == 2
    assert len(path.at(step=two.step_number + 1).selected) == 3
    assert path.at(n_selected=0).selected == []
    standardized = path.params.iloc[:, 1:] * data.iloc[:, 1:].std(ddof=0)
    np.testing.assert_allclose(path.l1_norm, standardized.abs().sum(axis=1), atol=1e-12)
    for bad in ({"step": 10**6}, {"l1_norm": 99.0}, {"n_selected": 6}, {"step": -1}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            path.at(**bad)
    with pytest.raises(TypeError, match="exactly one"):
        path.at(step=1, l1_norm=0.1)
    with pytest.warns(MEBoostWarning, match="enter at once"):
        assert model(data).fit_path(tau=0).at(n_selected=2).selected == []


def test_kept_terms_without_an_estimate_are_refused():
    data = simulate("poisson")
    data["rare"] = (data["y"] == 0) & (data["d"] > 1)
    with pytest.raises(SeparationError, match="keep"):
        model(data, family="poisson", keep="rare").fit_path()
    twins = simulate().assign(b=lambda d: d["a"] + 0.1 * d["b"])
    with pytest.warns(ErrorStatementWarning, match="impossible"):
        m = model(twins, keep=["a", "b"])
    with pytest.raises(NoRootError, match="keep"):
        m.fit_path()


def test_boost_path_checks_the_score():
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        meboost.boost_path(lambda b: b[:2], 3, tau=1, step=0.1, n_steps=2)
    with pytest.raises(ValueError, match="not finite at step 1"):
        meboost.boost_path(lambda b: b + np.nan, 3, tau=1, step=0.1, n_steps=2)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_rounded_columns_change_no_step(family, monkeypatch):
    """Long tails, near twins, uneven weights and far-apart units test the rounding's bound."""
    monkeypatch.setattr(preparation, "_suits_gram", lambda sample: False)
    rng = np.random.default_rng(3)
    data = simulate(family, n=70)
    twins = data["a"].to_numpy()[:, None] + 1e-4 * rng.normal(size=(70, 20))
    tails = rng.standard_cauchy((70, 60)) * np.geomspace(1e-6, 0.03, 60)
    data = data.join(pd.DataFrame(np.hstack([twins, tails])))
    weights = rng.lognormal(size=70)
    m = model(data, "y ~ . - 1", family, delta=0, weights=weights)

    def score(beta):
        return weights @ score_rows(family, beta, m.endog, m.exog, np.zeros((85, 85)))

    options = {"tau": 1, "step": 0.004, "n_steps": 300}
    plain = meboost.boost_path(score, 85, **options)
    np.testing.assert_allclose(m.fit_path(standardize=False, **options).params, plain, atol=1e-12)


def test_columns_with_equal_scores_move_together(data, kernel):
    """Without the allowance for ties, rounding would decide which of them moves."""
    symmetric = pd.concat([data, data.rename(columns={"c": "d", "d": "c"})], ignore_index=True)
    path = model(symmetric.assign(d=symmetric["d"] / 3), delta=0).fit_path(tau=1).params
    np.testing.assert_allclose(path["d"], 3 * path["c"])
    assert path["c"].any()


def test_a_score_that_is_only_rounding_moves_nothing(kernel):
    balanced = pd.DataFrame({"a": [0.1, 0.1, 0.7, 0.7] * 5, "y": [0.3, 1.1] * 10})
    path = model(balanced, delta=0).fit_path()
    assert not path.params["a"].any()


def test_a_column_that_is_constant_in_a_training_fold_is_not_boosted_there(data):
    for k in range(1, 21):
        data[f"rare{k}"] = np.where(data.index < k, 0.7, 0.1)
    sample = Sample(model(data)._problem, np.arange(200), np.array([0, 50, 120, 200]))
    scales = training_scales(sample, True, Workers())
    assert [np.count_nonzero(fold[-20:]) for fold in scales.folds] == [0, 20, 20]


def test_the_default_length_ends_a_path_and_grows_as_the_step_shrinks(data, monkeypatch):
    monkeypatch.setattr(single_path, "DEFAULT_LENGTH", 40)
    path = model(data).fit_path()
    assert (path.n_steps, path.stop_reason) == (10, "n_steps")
    assert model(data).fit_path(step=path.step / 2).n_steps == 20


def test_kept_terms_that_reproduce_the_response_leave_nothing_to_select(data):
    data["y"] = 1 + 0.3 * data.c + 0.7 * data.d
    with pytest.raises(EstimationError, match="reproduce the response exactly"):
        model(data, keep=["c", "d"]).fit_path()


def test_a_converged_path_ends_at_its_first_return_however_long_its_cycle():
    cycles = []
    for seed in range(10):
        study = meboost.datasets.simulate_scenario(n=200, p=20, seed=seed)
        path = model(study.data, delta=0.1).fit_path(tau=0.8)
        states = path.params.drop(columns="Intercept")
        first, *returns = states.index[states.duplicated(keep=False)]
        assert (returns, path.stop_reason) == ([path.n_steps], "repeated")
        cycles.append(path.n_steps - first)
    assert max(cycles) > 2


def test_a_path_whose_kept_terms_lose_their_root_has_them_solved_to_its_end():
    """The error is overstated, so that Broyden's method must give up on some of these paths."""
    reasons = set()
    for seed in range(6):
        data = simulate("poisson", n=100, seed=seed)
        overstated = model(data, family="poisson", keep="a", delta={"a": 0.75, "b": 0.5})
        try:
            path = overstated.fit_path(tau=1)
        except NoRootError:
            continue
        reasons.add(path.stop_reason)
        intercept_score, kept_score, *_ = overstated.score(path.params.iloc[-1])
        np.testing.assert_allclose([intercept_score, kept_score], 0, atol=1e-4)
    assert "no_root" in reasons


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_intercept_is_solved_after_a_long_step_and_beside_a_far_offset(family):
    data = simulate(family)
    data["a"] = np.exp(data["a"])
    m = model(data, family=family, delta=0, offset=np.full(len(data), 40.0))
    for _, params in m.fit_path(step=1.0, n_steps=5).params.iterrows():
        assert m.score(params)[0] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_rare_outcome_does_not_coarsen_the_step(family):
    """Its residuals are a hundred times its mean, yet its effects are of ordinary size."""
    cells = pd.DataFrame({"exposed": [0, 0, 1, 1], "y": [0, 1, 0, 1]})
    people = [10**7, 1000, 10**7, 1300]
    path = model(cells, family=family, delta=0, freq_weights=people).fit_path()
    assert path.params["exposed"].iloc[-1] == pytest.approx(np.log(1.3), abs=0.03)
