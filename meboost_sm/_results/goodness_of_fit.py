"""The deviances and residuals of a GLM: properties that several results classes share."""

from typing import Any

import numpy as np
import pandas as pd

from .._score import Family, on_exact_columns, ordinary_fit
from .._utilities import Floats
from .base import Predictor
from .predicting import predict


def deviance(results: Predictor) -> float:
    """The ordinary deviance of the fitted means, as in statsmodels.

    The means are those of ``predict()``: the coefficients of the true covariates, applied to the
    covariates as they were measured. A validated report has its bias removed, and a deconvolved
    term or a filled gap is at its expected value. The error adds to this deviance, and the naive
    fit minimizes it. So it cannot judge a correction, and its differences are no likelihood ratio
    tests.
    """
    return _deviance_at(results, _fitted_means(results).to_numpy())


def null_deviance(results: Predictor) -> float:
    """The deviance of the model with only an intercept and any offset or exposure."""
    problem = results._problem.without_averaging()
    empty = on_exact_columns(problem, np.ones((1, problem.n_rows)), intercept=0)
    (intercept,) = ordinary_fit(empty, ["Intercept"])
    return _deviance_at(results, problem.family.mean(intercept + problem.offset))


def resid_pearson(results: Predictor) -> pd.Series:
    """The Pearson residuals, at the same measured covariates as `deviance`."""
    means = _fitted_means(results)
    variances = _in_statsmodels(results._about.family).variance(means.to_numpy())
    return (results._problem.response - means) * np.sqrt(_prior_weights(results) / variances)


def resid_deviance(results: Predictor) -> pd.Series:
    """The deviance residuals, at the same measured covariates as `deviance`."""
    means = _fitted_means(results)
    return pd.Series(_deviance_residuals(results, means.to_numpy()), means.index)


def df_model(results: Predictor) -> int:
    """The number of coefficients less one, as in statsmodels' GLM.

    In a selected model it counts those in the model, and allows for neither selection nor
    shrinkage.
    """
    return max(int(results._in_model().sum()) - 1, 0)


def _fitted_means(results: Predictor) -> pd.Series:
    eta = predict(results, which="linear")
    return pd.Series(results._about.family.predicted_mean(eta.to_numpy()), eta.index)


def _deviance_at(results: Predictor, means: Floats) -> float:
    return float(results._problem.row_counts @ _deviance_residuals(results, means) ** 2)


def _deviance_residuals(results: Predictor, means: Floats) -> Floats:
    family = _in_statsmodels(results._about.family)
    return family.resid_dev(results._problem.response, means, _prior_weights(results))


def _in_statsmodels(family: Family) -> Any:
    """Return statsmodels' distribution. Its variance and deviance do not depend on the link."""
    assert family.in_statsmodels is not None  # only the Cox family has none
    distribution, _ = family.in_statsmodels
    return distribution()


def _prior_weights(results: Predictor) -> Floats:
    """Return each row's trials times its weights as they were given, but for its frequency."""
    problem = results._problem
    if not np.isnan(problem.mean_weight):
        return problem.weights * problem.mean_weight / problem.row_counts
    about = results._about
    has_trials = about.response.startswith(f"{about.modelled_level} + ")
    if has_trials or about.per_row.keys() & {"weights", "var_weights"}:
        raise ValueError(
            "Deviances and their residuals need the size of the weights or trials, and an earlier "
            "release saved only their ratios. Fit the model again."
        )
    return np.ones(about.n_rows)
