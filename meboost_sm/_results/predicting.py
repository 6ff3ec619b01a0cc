"""Results that have one vector of coefficients, and so can predict."""

import numpy as np
import pandas as pd

from .._core import CORRECTED, Problem
from .._inference import measured_line
from .._support import Floats, Frame, PerRow, checks
from ..exceptions import EstimationError
from .survival import Surviving


class Predicting(Surviving):
    """`_line` is the intercept and slope for measured covariates, once it has been found."""

    _line: tuple[float, float] | None = None

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used, as from ``predict()``."""
        return self.predict()

    @property
    def resid_response(self) -> pd.Series:
        """The response less the fitted mean; for a Cox model, the martingale residuals."""
        eta = self.predict(which="linear")
        seen, fitted = self._about.family.observed_and_fitted(self._problem.outcome, eta.to_numpy())
        return pd.Series(seen - fitted, eta.index)

    def _training_scores(self, problem: Problem) -> Floats:
        return self._params @ problem.columns

    def _measured_line(self) -> tuple[float, float]:
        if self._line is None:
            problem = self._problem.shifted(CORRECTED)
            has_slopes = np.delete(
                self._params, problem.free[: problem.intercept is not None]
            ).any()
            self._line = measured_line(
                problem, self._training_scores(problem) if has_slopes else None
            )
        return self._line

    def remove_data(self) -> None:
        if self.model._design.problem is not None:
            try:
                self._measured_line()
            except EstimationError:
                self._line = (np.nan, np.nan)
        super().remove_data()

    def predict(
        self,
        new: Frame | None = None,
        *,
        covariates: str = "true",
        which: str = "mean",
        offset: PerRow = None,
        exposure: PerRow = None,
    ) -> pd.Series:
        """Predict the response.

        Parameters
        ----------
        new : data frame, dict or array, optional
            New rows, matched to the model by column name; an array serves a model built
            from arrays. By default, the rows used in the fit.
        covariates : {"true", "measured"}, default "true"
            Whether the rows hold exact values, or carry the same error as the training
            rows. Measured values need a flatter line: an ordinary GLM of the response on
            the fitted score, out of fold where there were folds. A validated variable is then the
            raw report; otherwise it is in the units of its reference.
        which : {"mean", "linear"}, default "mean"
            The mean of the response, or the linear predictor with its offset. For a Cox model the
            mean is the hazard relative to that of a row of zeros.
        offset, exposure : array, column name or number, optional
            For the new rows. By default, the column that the model was given.

        Returns
        -------
        pandas.Series
            On the index of `new`, with NaN where an input is missing.
        """
        checks.choice(covariates, "covariates", ("true", "measured"))
        checks.choice(which, "which", ("mean", "linear"))
        rows = self.model._design.new_rows(new, offset, exposure, covariates == "measured")
        eta = self._params @ rows.columns
        if covariates == "measured":
            intercept, slope = self._measured_line()
            if np.isnan(slope):
                raise EstimationError(
                    "The GLM of the response on the fitted score has no finite estimate, so there "
                    "is no line for measured covariates. Use covariates='true'."
                )
            eta = intercept + slope * eta
        eta += rows.offset
        return pd.Series(rows.spread(self._about.mean(eta) if which == "mean" else eta), rows.index)
