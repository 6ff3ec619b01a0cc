"""The parts of the sandwich, against finite differences, refits and repeated rows."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, FAMILIES, simulate

import meboost_sm as meboost
from meboost_sm._inference import (
    compact_factor,
    covariance_of,
    influence_on_estimates,
    leave_one_out_changes,
)
from meboost_sm._inference.regression_calibration import calibrated_estimate
from meboost_sm._score import BestLinearPrediction, ResidualCovariance, Shifts, equations

METHODS = ("corrected_score", "regression_calibration")
COX = {
    "cox": {},
    "cox, efron": {"ties": "efron", "strata": "site"},
    "cox, late entry": {"entry": "entry"},
}


def cohort(family, n=150):
    """Return data with weights, and the options for a family."""
    data = simulate("gamma" if family in COX else family, n)
    rng = np.random.default_rng(1)
    data["weight"] = rng.uniform(0.5, 2, n)
    if family not in COX:
        return data, {"family": FAMILIES[family]}
    data["y"] = np.ceil(4 * data.y)
    data["entry"] = data.y * rng.uniform(0, 0.5, n)
    data["died"] = rng.random(n) < 0.8
    data["site"] = np.arange(n) % 2
    return data, {"family": "cox", "status": "died", **COX[family]}


def calibrate_columns(problem):
    return BestLinearPrediction(problem, ResidualCovariance(problem)).problem


def with_parameters(problem):
    """Make Delta and the columns, exact ones too, depend on four nuisance parameters."""
    rng = np.random.default_rng(2)
    error = problem.error
    slopes = np.flatnonzero(problem.variance)
    shifts = Shifts(
        columns=slopes[[0, 1, 2, 3, 0, 2]],
        parameters=np.array([0, 1, 1, 2, 3, -1]),
        values=rng.standard_normal((6, problem.n_rows)) + problem.columns[slopes[0]],
    )
    error = replace(
        error,
        parameters=3 * (error.rows % 2),
        derivatives=error.values,
        influence=np.zeros((4, problem.n_rows)),
        external_influence=np.zeros((4, 0)),
        shifts=shifts,
    )
    return replace(problem, error=error)


def with_parameter_moved(problem, parameter, size):
    error = problem.error
    change = size * error.derivatives * (error.parameters == parameter)
    columns = error.shifts.apply(problem.columns, parameter, size)
    return replace(problem, columns=columns, error=replace(error, values=error.values + change))


@pytest.mark.parametrize("per_row", [False, True])
@pytest.mark.parametrize("family", [*FAMILIES, *COX])
def test_derivatives_by_nuisance_parameters_are_the_finite_differences(family, per_row):
    data, options = cohort(family)
    data["sd"] = np.linspace(0.2, 0.6, len(data))
    options |= {"error_sd": {"a": "sd", "b": 0.4}} if per_row else {"delta": DELTA}
    fitted = meboost.from_formula(
        "y ~ a + b + c + d", data, weights="weight", offset=0.1 * data.e, **options
    )
    problem = with_parameters(fitted._problem.centered())
    estimate = calibrated_estimate(problem, fitted.exog_names, problem)

    def differences(prepare):
        def score(k, size):
            return equations.score(prepare(with_parameter_moved(problem, k, size)), estimate.beta)

        return np.array([(score(k, 1e-5) - score(k, -1e-5)) / 2e-5 for k in range(4)])

    np.testing.assert_allclose(
        estimate.nuisance.derivatives, differences(calibrate_columns), rtol=1e-5, atol=1e-5
    )
    np.testing.assert_allclose(
        equations.nuisance_derivatives(problem, estimate.beta, np.arange(4)),
        differences(lambda moved: moved),
        rtol=1e-5,
        atol=1e-5,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("family", "groups"), [("binomial", None), ("poisson", "g"), ("cox", None)]
)
def test_leave_one_out_changes_are_those_of_refitting(family, groups, method):
    data, options = cohort(family, 300)
    data["g"] = np.arange(300) // 3

    def build(rows):
        return meboost.from_formula(
            "y ~ a + c", rows, reliability={"a": 0.75}, groups=groups, **options
        )

    fitted = build(data)
    changes = leave_one_out_changes(fitted._problem, fitted.exog_names, None, method)[:, :6]
    unit = data.g if groups else data.index
    refits = [build(data[unit != k]).fit_corrected(method=method).params for k in range(6)]
    actual = (fitted.fit_corrected(method=method).params - pd.DataFrame(refits)).T.to_numpy()
    np.testing.assert_allclose(changes, actual, atol=0.1 * np.abs(actual).max())


@pytest.mark.parametrize("method", METHODS)
def test_the_influence_gives_the_covariance(method):
    data, options = cohort("poisson")
    fitted = meboost.from_formula(
        "y ~ a + c", data + 3, reliability={"a": 0.75}, groups=np.arange(150) // 3, **options
    )
    effects = influence_on_estimates(fitted._problem, fitted.exog_names, None, "HC3", method)
    expected = fitted.fit_corrected(cov_type="HC3", method=method).cov_params()
    np.testing.assert_allclose(covariance_of(effects, fitted._problem), expected)


@pytest.mark.parametrize("groups", [None, "g"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma", *COX])
def test_frequencies_give_what_repeated_rows_give(family, method, groups):
    data, options = cohort(family, 90)
    data["times"] = 1 + np.arange(90) % 4 + 6 * (data.y == data.y.min())
    data["g"] = np.arange(90) // 2
    # A level of one row has a warning only if that row stands for one person.
    data["rare"] = 1.0 * (data.index == 3) if family == "gaussian" else data.d

    def outcome(rows, **more):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted = meboost.from_formula(
                "y ~ a + c + rare", rows, delta={"a": 0.3}, groups=groups, **options, **more
            )
            fits = [
                fitted.fit_corrected(cov_type=cov_type, method=method)._inference
                for cov_type in ("HC0", "HC1", "HC3")
            ]
        numbers = [[x.params, *x.covariance, *x.naive_covariance] for x in fits]
        return numbers, fitted._problem.n_events, [str(x.message) for x in caught]

    counted = outcome(data, freq_weights="times")
    repeated = outcome(data.loc[data.index.repeat(data.times)].reset_index(drop=True))
    np.testing.assert_allclose(counted[0], repeated[0], rtol=1e-6, atol=1e-10)
    assert counted[1:] == repeated[1:]


def test_a_tall_factor_is_compacted_piece_by_piece(monkeypatch):
    monkeypatch.setattr("meboost_sm._inference.sandwich._CELLS_PER_PIECE", 100)
    factor = np.random.default_rng(0).standard_normal((3, 200))
    compact = compact_factor(factor)
    assert compact.shape == (3, 3)
    np.testing.assert_allclose(compact @ compact.T, factor @ factor.T)
