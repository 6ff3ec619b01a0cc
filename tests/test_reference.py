"""Agreement with R's answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA

import meboost_sm as meboost
from meboost_sm._lasso.projection import nearest_positive_definite

NARROW, WIDE = (pd.read_csv(DATA / f"{name}.csv") for name in ("narrow", "wide"))
DELTA = pd.DataFrame([[0.3, 0.08], [0.08, 0.2]], ["w1", "w2"], ["w1", "w2"])
CASES = {
    "delta": {"delta": DELTA},
    "reliability": {"reliability": {"w1": 0.75, "w2": 0.8}},
    "delta_weights": {"delta": DELTA, "weights": "weight"},
    "delta_groups": {"delta": DELTA, "groups": "site"},
}


def dense(sparse):
    return pd.Series(sparse, dtype=float).reindex(WIDE.columns[1:], fill_value=0.0).to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_eivreg(case, expected):
    fit = meboost.from_formula("y ~ w1 + w2 + z", NARROW, **CASES[case]).fit_corrected()
    for name, values in expected["narrow"][case].items():
        pd.testing.assert_series_equal(getattr(fit, name), pd.Series(values), rtol=0, atol=1e-9)


@pytest.mark.parametrize("tau", [0.3, 0.6, 1])
def test_threeboost_paths(tau, expected):
    y, w = WIDE["y"].to_numpy(), WIDE.iloc[:, 1:].to_numpy()
    options = {"tau": tau, "step": 0.01, "n_steps": 200}
    path = meboost.from_formula("y ~ . - 1", WIDE, delta=0.2).fit_path(standardize=False, **options)
    plain = meboost.boost_path(lambda b: w.T @ (y - w @ b) + 40 * 0.2 * b, 50, **options)
    assert path.params.shape == (201, 50)
    for step, coefficients in expected["wide"]["path"][f"tau={tau}"].items():
        np.testing.assert_allclose(path.params.loc[int(step)], dense(coefficients), 0, 1e-9)
        np.testing.assert_allclose(plain[int(step)], dense(coefficients), 0, 1e-9)


@pytest.mark.parametrize("radius", ["0.5", "1", "2"])
def test_hdme_corrected_lasso(radius, expected):
    model = meboost.from_formula("y ~ .", WIDE, delta=0.2)
    fit = model.fit_regularized(method="corrected_lasso", radius=float(radius), standardize=False)
    reference = dense(expected["wide"]["corrected_lasso"][radius])
    centered = (WIDE - WIDE.mean()).to_numpy()

    def objective(beta):
        return np.mean((centered[:, 0] - centered[:, 1:] @ beta) ** 2) - 0.2 * beta @ beta

    assert fit.l1_norm == pytest.approx(float(radius), abs=1e-10)
    assert objective(fit.params.to_numpy()[1:]) <= objective(reference) + 1e-7
    np.testing.assert_allclose(fit.params.iloc[1:], reference, atol=1e-4)


def test_max_norm_projection(expected):
    w = WIDE.iloc[:, 1:].to_numpy()
    matrix = w.T @ w / 40 - 0.2 * np.eye(50)
    projected, converged = nearest_positive_definite(matrix)
    assert converged
    assert np.linalg.eigvalsh(projected)[0] > 0
    assert np.abs(projected - matrix).max() <= expected["wide"]["max_norm_distance"]
