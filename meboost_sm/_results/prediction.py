"""Predictions with their uncertainty."""

import numpy as np
import pandas as pd

from .._score import Family
from .._utilities import Floats
from .inferential import quantile


class Prediction:
    """Predicted means with standard errors, from `CorrectedResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : numpy.ndarray
        The prediction for each row.
    se_mean : numpy.ndarray
        Its standard error, by the delta method.
    row_labels : pandas.Index
        The index of the rows.
    """

    def __init__(
        self, index: pd.Index, eta: Floats, se: Floats, family: Family | None, df: float
    ) -> None:
        self._eta = eta
        self._se = se  # of eta
        self._family = family  # None if the prediction is the linear predictor itself
        self._df = df
        self.row_labels = index
        with np.errstate(over="ignore"):  # `get_prediction` has warned of an infinite mean
            self.predicted_mean = family.mean(eta) if family else eta
            self.se_mean = np.abs(family.mean_slope(eta)) * se if family else se

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return intervals for the mean, formed on the scale of the link.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        numpy.ndarray
            Lower and upper limits, one row for each prediction.
        """
        limits = self._eta[:, None] + quantile(alpha, self._df) * self._se[:, None] * [-1, 1]
        with np.errstate(over="ignore"):  # with few events an upper limit can be infinite
            return limits if self._family is None else self._family.mean_limits(limits)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions as a table, with the columns of statsmodels' GLM.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
        """
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self.row_labels, columns)
