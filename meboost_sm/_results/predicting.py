"""Predictions from one vector of coefficients: methods that several results classes share."""

import numpy as np
import pandas as pd

from .._inference import MeasuredFit
from .._utilities import Frame, PerRow, describing, require, warn
from ..exceptions import DataWarning, EstimationError
from .base import Predictor
from .survival import solved_baseline


def predict(
    results: Predictor,
    new: Frame | None = None,
    *,
    exog: Frame | None = None,
    covariates: str = "true",
    which: str = "mean",
    offset: PerRow = None,
    exposure: PerRow = None,
    unseen: str = "raise",
) -> pd.Series:
    """Predict the response.

    Parameters
    ----------
    new : data frame, dict or array, optional
        New rows, matched to the model by column name; an array serves a model built
        from arrays. By default, the rows used in the fit. A selected model needs only the
        variables that it selected. With ``missing="impute"`` their gaps are filled as in the fit,
        from whatever other variables of the model the rows have.
    exog : data frame, dict or array, optional
        statsmodels' name for `new`.
    covariates : {"true", "measured"}, default "true"
        Whether the rows hold exact values, or carry the same error as the training
        rows. For measured values the mean is averaged over the true values that they leave
        possible. A selected model then also needs the variables that are correlated with its
        own, since they help to predict those, and its predictions are refitted to the response, so
        they differ from those at "true" even without error. A validated variable is then the raw
        report; otherwise it is in the units of its reference. which : {"mean", "linear"}, default
        "mean" The mean of the response, or the linear predictor with its offset. For a Cox model
        the mean is the hazard relative to that of a row of zeros. At measured covariates that row
        is one of measured zeros, so compare rows with each other, and not with the baseline hazard.
        offset, exposure : array, column name or number, optional For the new rows. By default, the
        column that the model was given. unseen : {"raise", "nan"}, default "raise" Refuse a level
        of a category that the fit has not seen, or give NaN for its rows.

    Returns
    -------
    pandas.Series
        On the index of `new`, with NaN where an input is missing.
    """
    is_measured = require.choice(covariates, "covariates", ("true", "measured")) == "measured"
    require.choice(which, "which", ("mean", "linear"))
    require.choice(unseen, "unseen", ("raise", "nan"))
    family = results._about.family
    fit = _measured_fit(results) if is_measured else None
    params = fit.params if fit else results._params
    rows = results.model._design.new_rows(
        new_or_exog(new, exog), offset, exposure, is_measured, params != 0, unseen
    )
    eta = fit.predictor(rows, family) if fit else params @ rows.columns + rows.offset
    predicted = family.predicted_mean(eta) if which == "mean" else eta
    return pd.Series(rows.for_all_rows(predicted), rows.index)


def new_or_exog(new: Frame | None, exog: Frame | None) -> Frame | None:
    """Return the new rows, under whichever of their two names they were passed."""
    if new is not None and exog is not None:
        raise TypeError("new and exog are two names for the new rows. Give only one of them.")
    return exog if new is None else new


def fittedvalues(results: Predictor) -> pd.Series:
    """The fitted mean of each row used, as from ``predict()``."""
    return predict(results)


def resid_response(results: Predictor) -> pd.Series:
    """The response less the fitted mean; for a Cox model, the martingale residuals."""
    eta = predict(results, which="linear")
    family = results._about.family
    observed, fitted = family.observed_and_fitted(results._problem.outcome, eta.to_numpy())
    return pd.Series(observed - fitted, eta.index)


def _measured_fit(results: Predictor) -> MeasuredFit:
    """Return what predicts from measured covariates, which the results keep once it is found."""
    if isinstance(results._measured, MeasuredFit):
        return results._measured
    if results.model._design.problem is not None or results._measured is None:
        with describing("the fit that predicts from measured covariates"):
            results._measured = results._fit_measured()
        return results._measured

    if isinstance(results._measured, str):
        raise EstimationError(results._measured)

    # What is left is the line that earlier releases put through the linear predictor.
    intercept, slope = results._measured
    cause = "An earlier release saved these results without their rows"
    if results._about.deconvolved is not None or np.isnan(slope):
        raise ValueError(f"{cause}, so they predict at true values only. Fit the model again.")
    warn(
        f"{cause}. Their predictions from measured covariates are right on average, but may be "
        "biased within the levels of an exact covariate. Fit the model again to mend that.",
        DataWarning,
    )
    return MeasuredFit(intercept, slope * results._params, variance=0.0)


def prepare_to_lose_data(results: Predictor) -> None:
    """Compute what predictions for new rows need from the data, while the data are there."""
    if results.model._design.problem is None:
        return
    try:
        _measured_fit(results)
    except EstimationError as error:
        results._measured = str(error)  # for `predict` to raise
    if results._about.family.has_baseline:
        solved_baseline(results)
