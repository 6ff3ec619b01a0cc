"""The metrics of one method on one simulated data set."""

import numpy as np

from .._lasso import path_to_norm
from .._model import MEBoost
from .._utilities import Floats, ignoring
from ..datasets import SimulatedData
from ..datasets._scenarios import NOISE_SD, block_correlation, error_covariance, simulate_scenario
from ..exceptions import MEBoostWarning

# The L1 norms of the coefficients at which the oracle may stop a path.
NORMS = 0.05 * np.arange(1, 301)


def run_one(protocol: str, method: str, scenario: int, seed: list[int]) -> Floats:
    """Return norms x metrics for the oracle, and 1 x metrics for cross-validation."""
    study = simulate_scenario(scenario, seed=np.random.default_rng(seed))
    true_slopes = study.params.to_numpy()[1:]
    # Scenario 6 overstates the error on purpose, and a fit counts whether or not it warns.
    with ignoring(category=MEBoostWarning):
        if protocol == "cv":
            params = _cross_validated(study, method)
            return _metrics(scenario, true_slopes, params[None, 1:], intercept=params[0])
        return _metrics(scenario, true_slopes, _at_norms(_path(study, method)))


def _cross_validated(study: SimulatedData, method: str) -> Floats:
    """Return the coefficients of a method's default fit, the intercept first."""
    model = MEBoost.from_formula("y ~ .", study.data, delta=study.delta)
    if method == "meboost":
        return model.fit(n_jobs=1, progress=False).params.to_numpy()
    return model.fit_regularized(method=method, progress=False).params.to_numpy()


def _path(study: SimulatedData, method: str) -> Floats:
    """Return steps x slopes of a method's path, with the paper's settings."""
    model = MEBoost.from_formula("y ~ . - 1", study.data, delta=study.delta)
    if method == "meboost":
        path = model.fit_path(tau=0.6, step=0.01, n_steps=1500, standardize=False)
        return path.params.to_numpy()
    return path_to_norm(model._problem, method, NORMS[-1])


def _at_norms(path: Floats) -> Floats:
    """Interpolate the coefficients at NORMS, where the path first reaches them."""
    norms = np.abs(path).sum(axis=1)
    new_highs = np.unique(np.maximum.accumulate(norms), return_index=True)[1]
    return np.column_stack(
        [np.interp(NORMS, norms[new_highs], slope) for slope in path[new_highs].T]
    )


def _metrics(scenario: int, true_slopes: Floats, slopes: Floats, intercept: float = 0.0) -> Floats:
    """Return the metrics of each row of `slopes`, in the order of METRICS.

    The mean squared errors are exact expectations over new rows. At true covariates with
    covariance S it is noise variance + intercept^2 + (b - beta)' S (b - beta). Measured covariates
    add b' Delta b.
    """
    p = len(true_slopes)
    errors = slopes - true_slopes
    mse = NOISE_SD**2 + intercept**2 + ((errors @ block_correlation(p)) * errors).sum(axis=1)
    mse_measured = mse + ((slopes @ error_covariance(scenario, p)) * slopes).sum(axis=1)
    l1_distance = np.abs(errors).sum(axis=1)
    is_selected = slopes != 0
    sensitivity = is_selected[:, true_slopes != 0].mean(axis=1)
    specificity = 1 - is_selected[:, true_slopes == 0].mean(axis=1)
    return np.column_stack([mse, mse_measured, l1_distance, sensitivity, specificity])
