"""Limits of debiasing and of internal validation, on studies that go wrong without them."""

import numpy as np
import pandas as pd
import pytest
from helpers import jacobian, model, respond
from scipy.special import logit

import meboost_sm as meboost
from meboost_sm._inference import validation_study
from meboost_sm._inference.debiasing import unpenalized


def normal_columns(rng, n_rows, n_columns):
    return pd.DataFrame(rng.standard_normal((n_rows, n_columns))).add_prefix("x")


def debiased_logistic(data):
    return model(data, family="binomial", delta=0).fit_debiased(cv=3, tau=1.0, n_jobs=1)


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.DataWarning")
def test_a_small_model_with_few_events_keeps_its_penalty(monkeypatch):
    """Maximum likelihood, with about 15 events for 19 columns, would inflate the slopes."""

    def squared_error(seed):
        rng = np.random.default_rng(seed)
        data = normal_columns(rng, 150, 18)
        data["y"] = respond("binomial", data.x0.to_numpy() - 2.5, rng)
        slopes = debiased_logistic(data).params.drop("Intercept")
        return ((slopes - (slopes.index == "x0")) ** 2).sum()

    error = sum(map(squared_error, range(5)))
    monkeypatch.setattr(unpenalized, "EVENTS_PER_COLUMN", 0.1)
    assert sum(map(squared_error, range(5))) > 1.5 * error


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.DataWarning")
def test_complete_separation_does_not_send_the_intercept_off_with_the_slopes():
    data = normal_columns(np.random.default_rng(0), 200, 4)
    fit = debiased_logistic(data.assign(y=data.x0 + data.x1 > 0))
    # The outcome is symmetric about the origin. An intercept without an estimate would do too.
    assert not abs(fit.params["Intercept"]) > logit(0.9)


def test_the_weighted_scores_of_a_validation_study_sum_to_zero(monkeypatch):
    rng = np.random.default_rng(1)
    true = rng.standard_normal(700)
    data = pd.DataFrame({"w": 0.5 * true + rng.normal(0, 0.8, 700)})
    data["marker"] = pd.Series(true[:280])
    data["y"] = respond("poisson", 0.5 * true, rng)
    scores = []
    original = validation_study.WeightedEstimate.scores

    def recorded(estimate, cov_type):
        scores.append(original(estimate, cov_type))
        return scores[-1].copy()

    monkeypatch.setattr(validation_study.WeightedEstimate, "scores", recorded)
    meboost.from_formula(
        "y ~ w", data, family="poisson", validation={"w": "marker"}
    ).fit_corrected()
    np.testing.assert_allclose(scores[0].sum(axis=1), 0, atol=1e-9)


def test_the_averaged_mean_of_a_misclassified_exposure_keeps_its_uncertainty_when_debiased():
    """Without covariates the estimate is the matrix method's, so the delta method gives its SE."""
    table = np.array([[0.8, 0.2], [0.2, 0.8]])
    cells = pd.DataFrame({"exposed": [0, 0, 1, 1], "y": [0, 1, 0, 1]})
    counts = np.array([740, 260, 260, 740])

    def log_odds_ratio(counts):
        true_counts = np.linalg.solve(table.T, counts.reshape(2, 2))
        return np.log(true_counts).ravel() @ [1, -1, -1, 1]

    gradient = jacobian(log_odds_ratio, counts)
    misclassified = meboost.from_formula(
        "y ~ exposed",
        cells,
        family="binomial",
        freq_weights=counts,
        misclassification={"exposed": pd.DataFrame(table)},
    )
    fit = misclassified.fit_debiased(cv=3, tau=1.0, n_jobs=1)
    assert fit.params["exposed"] == pytest.approx(log_odds_ratio(counts), rel=0.01)
    assert fit.bse["exposed"] == pytest.approx(np.sqrt(gradient**2 @ counts), rel=0.1)
