"""The metrics of one method on one simulated data set."""

import numpy as np

from .._lasso import path_to_norm
from .._model import MEBoost
from .._support import Floats, ignoring
from ..datasets._scenarios import NOISE_SD, block_correlation, error_covariance, simulate_scenario
from ..exceptions import MEBoostWarning

NORMS = 0.05 * np.arange(1, 301)


def _metrics(scenario: int, truth: Floats, slopes: Floats, intercept: float = 0.0) -> Floats:
    """Return the metrics of each row of `slopes`; the errors are exact means over new rows."""
    miss, p = slopes - truth, len(truth)
    mse = NOISE_SD**2 + intercept**2 + ((miss @ block_correlation(p)) * miss).sum(axis=1)
    measured = mse + ((slopes @ error_covariance(scenario, p)) * slopes).sum(axis=1)
    chosen = slopes != 0
    found, spared = chosen[:, truth != 0].mean(axis=1), 1 - chosen[:, truth == 0].mean(axis=1)
    return np.column_stack([mse, measured, np.abs(miss).sum(axis=1), found, spared])


def _at_norms(path: Floats) -> Floats:
    """Interpolate the coefficients at NORMS, where the path first reaches them."""
    norms = np.abs(path).sum(axis=1)
    first = np.unique(np.maximum.accumulate(norms), return_index=True)[1]
    return np.column_stack([np.interp(NORMS, norms[first], column) for column in path[first].T])


def run_one(protocol: str, method: str, scenario: int, seed: list[int]) -> Floats:
    """Return norms x metrics for the oracle, and 1 x metrics for cross-validation."""
    study = simulate_scenario(scenario, seed=np.random.default_rng(seed))
    truth = study.params.to_numpy()[1:]
    # Scenario 6 overstates the error on purpose, and every fit counts as it falls.
    with ignoring(category=MEBoostWarning):
        formula = "y ~ . - 1" if protocol == "oracle" else "y ~ ."
        model = MEBoost.from_formula(formula, study.data, delta=study.delta)
        if protocol == "cv":
            fit = (
                model.fit(n_jobs=1, progress=False)
                if method == "meboost"
                else model.fit_regularized(method=method, progress=False)
            )
            params = fit.params.to_numpy()
            return _metrics(scenario, truth, params[None, 1:], params[0])
        if method == "meboost":
            steps = model.fit_path(tau=0.6, step=0.01, n_steps=1500, standardize=False)
            path = steps.params.to_numpy()
        else:
            path = path_to_norm(model._problem, method, NORMS[-1])
    return _metrics(scenario, truth, _at_norms(path))
