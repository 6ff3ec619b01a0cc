"""A study for each guard of debiasing, in which the result is wrong without it.

The factors and constants that act in every fit are held by `test_debiased_reference`.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import model, simulate

import meboost_sm as meboost
from meboost_sm._inference.debiasing import (
    directions,
    information,
    newton_step,
    unpenalized,
    variance,
)
from meboost_sm.exceptions import ConvergenceWarning, ErrorStatementWarning, NoRootError


def normal_columns(rng, n_rows, n_columns):
    return pd.DataFrame(rng.standard_normal((n_rows, n_columns))).add_prefix("x")


def debiased(data, formula="y ~ .", terms=None, delta=0, **options):
    model = meboost.from_formula(formula, data, delta=delta, **options)
    return model.fit_debiased(terms=terms, cv=3, tau=1.0, n_jobs=1)


def test_the_most_collinear_columns_are_solved_when_there_are_too_many_to_solve_all():
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 200, 60)
    data.iloc[:, 1::2] = data.iloc[:, ::2].to_numpy() + 0.3 * data.iloc[:, 1::2]
    data = data.assign(year=rng.integers(2003, 2010, 200), treated=rng.integers(0, 2, 200))
    data["y"] = 0.4 * (data.year - 2006) * data.treated + rng.standard_normal(200)
    lower, upper = debiased(data, "y ~ . + year:treated").conf_int().loc["year:treated"]
    assert 0 < lower < 0.4 < upper


@pytest.mark.filterwarnings("ignore:.*rests on one or two groups")
def test_with_few_clusters_the_errors_are_as_large_as_the_jackknifes():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        cluster = np.arange(120) // 10
        by_cluster = normal_columns(rng, 12, 4).assign(y=rng.standard_normal(12))
        data = by_cluster.iloc[cluster].reset_index(drop=True) + rng.normal(0, 0.1, (120, 5))
        fit = debiased(data, groups=cluster)
        ratios += list((fit.bse / fit.model.fit_corrected(cov_type="HC3").bse).iloc[1:])
    # They are somewhat larger, to stand in for the t distribution.
    assert 1.03 < np.mean(ratios) < 1.25


@pytest.mark.filterwarnings("ignore:.*rests on one or two rows")
def test_a_dummy_of_one_row_has_the_error_of_one_row():
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 100, 2).assign(single=1.0 * (np.arange(100) == 0))
    fit = debiased(data.assign(y=rng.standard_normal(100)))
    assert fit.bse["single"] == pytest.approx(1, abs=0.25)
    assert fit.bse["x0"] == pytest.approx(0.1, abs=0.03)


@pytest.mark.filterwarnings("ignore:.*too little true variance")
def test_a_failed_search_is_repeated_with_a_larger_penalty():
    study = meboost.datasets.simulate_scenario(1, seed=0)
    fit = debiased(study.data, delta=study.delta)
    assert fit.unidentified.empty


def test_very_many_columns_start_with_a_penalty_that_succeeds(monkeypatch):
    monkeypatch.setattr(directions, "PENALTY_GROWTH", np.inf)
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 100, 2100).assign(y=rng.standard_normal(100))
    assert debiased(data, terms=[f"x{j}" for j in range(10)]).unidentified.empty


def test_a_direction_is_optimal_when_many_columns_are_equally_related_to_its_target():
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 4000, 120) + 3 * rng.standard_normal((4000, 1))
    problem = meboost.from_formula("y ~ .", data.assign(y=data.x0 > 0), delta=0)._problem
    found = information.information_at(problem, np.zeros(121), n_targets=1)
    none = unpenalized.unpenalized_block(found, np.arange(0))
    m = directions.directions_for(found, none, np.array([1]), np.eye(1)).vectors[0]
    G = found.measured.matrix
    bounds = directions.tuning_for(found).penalty * np.sqrt(m @ G @ m * np.diag(G))
    assert (np.abs(G @ m)[2:] / bounds[2:]).max() < 1.3  # descent stops a little short


def test_a_cox_fit_is_the_same_in_batches_of_any_size(monkeypatch):
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 120, 25)
    data["y"] = rng.exponential(np.exp(-data.x0)).round(1) + 0.1
    model = meboost.from_formula(
        "y ~ .", data, family="cox", status=1, ties="efron", delta={"x0": 0.1}
    )
    initial = model.fit_path(n_steps=40).at(step=40)
    whole = initial.debias().summary_frame()
    for module in (information, newton_step, variance):
        monkeypatch.setattr(module, "BATCH_CELLS", 400)
    pd.testing.assert_frame_equal(initial.debias().summary_frame(), whole)


def intakes(error_sd):
    """Two intakes that are nearly one, but for their errors, and a third covariate."""
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 2000, 3)
    data["x1"] = data.x0 + 0.1 * data.x1
    data["y"] = data.x0 + 0.5 * data.x2 + rng.standard_normal(2000)
    data[["x0", "x1"]] += rng.normal(0, error_sd, (2000, 2))
    return data


def test_columns_with_almost_no_signal_of_their_own_get_no_estimate():
    with pytest.warns(ErrorStatementWarning, match="true variance"):
        fit = debiased(intakes(0.5), delta={"x0": 0.25, "x1": 0.25})
    assert list(fit.unidentified.index) == ["x0", "x1"]
    assert fit.unidentified.str.contains("no signal").all()
    assert fit.discoveries() == ["x2"]


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.ErrorStatementWarning")
def test_a_column_without_an_estimate_widens_the_intervals_of_its_correlates():
    rng = np.random.default_rng(0)
    data = normal_columns(rng, 2000, 2)
    data["x1"] += 0.5 * data.x0
    data["y"] = data.x0 + rng.standard_normal(2000)
    # The stated error leaves x0 no signal, so x1 cannot be adjusted for it.
    model = meboost.from_formula("y ~ .", data, delta={"x0": 0.97 * data.x0.var()})
    fit = model.fit_path(tau=1.0, n_steps=40).at(step=40).debias()
    assert list(fit.unidentified.index) == ["x0"]
    assert fit.bse["x1"] > 0.07  # the sampling error alone is 0.03


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
def test_complete_separation_leaves_no_intercept():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 4))).add_prefix("x")
    data["y"] = 1 * (data.x0 + data.x1 > 0)
    model = meboost.from_formula("y ~ .", data, delta={"x0": 0.01}, family="binomial")
    assert model.fit_debiased().params.isna().all()


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
def test_columns_that_outnumber_the_effective_rows_do_not_reverse_the_correction(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((300, 16))).add_prefix("x")
    exposure = np.where(data.index < 6, 300.0, 1.0)
    data["y"] = rng.poisson(exposure * np.exp(0.3 * data.x0))
    options = {"delta": {"x0": 0.01}, "family": "poisson", "exposure": exposure}
    found = []
    unfitted = newton_step.unfitted_by_directions
    monkeypatch.setattr(
        newton_step, "unfitted_by_directions", lambda *a: found.append(unfitted(*a)) or found[-1]
    )
    meboost.from_formula("y ~ .", data, **options).fit_debiased(n_jobs=1)
    assert np.concatenate(found).min() == 0


def test_debiased_results_say_where_to_get_predictions():
    data = normal_columns(np.random.default_rng(0), 60, 3).rename(columns={"x2": "y"})
    with pytest.raises(AttributeError, match="fit_corrected"):
        debiased(data).predict(data)


def test_a_start_without_a_root_is_warned_of():
    error = {"a": 1.0, "b": 1.0}
    noisy = model(simulate("gamma", 300, error=error), family="gamma", delta=error)
    with pytest.raises(NoRootError):
        noisy.fit_corrected()
    with pytest.warns(ConvergenceWarning, match="unpenalized columns have no root"):
        noisy.fit_debiased(cv=3, n_jobs=1)
