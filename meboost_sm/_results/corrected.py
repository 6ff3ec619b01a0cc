"""Corrected estimates with standard errors."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .. import _checks
from .._archive import stored
from .._inference.estimate import Inference
from .._typing import Floats, Ints
from . import plots
from .estimate import Estimate
from .inferential import Inferential
from .prediction import Prediction
from .tables import SafeSummary, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._model import MEBoost
    from .boosted import MEBoostResults

_ORIGINS = {
    "all": ("none", None),
    "refit": (
        "ignored",
        "These terms were selected on the same rows, and this refit ignores the selection: its "
        "intervals are too narrow and its p-values too small. debias() gives valid ones.",
    ),
    "split": (
        "on other rows",
        "The terms were selected on other rows, so the intervals stay valid after selection, "
        "for the model with these terms.",
    ),
}


@stored("CorrectedResults")
class CorrectedResults(Estimate, Inferential):
    """The root of the corrected score equations, with sandwich standard errors.

    Returned by `MEBoost.fit_corrected`, `MEBoost.fit_split` and ``refit``. Tests and
    intervals use the normal distribution.

    Attributes
    ----------
    model : MEBoost
        The model over the columns and rows that were estimated.
    """

    def __init__(
        self,
        model: "MEBoost",
        inference: Inference,
        origin: str,
        selection: "MEBoostResults | None" = None,
        line: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(model, inference.params, line)
        self._inference, self._origin, self._selection = inference, origin, selection

    @property
    def selection(self) -> "MEBoostResults | None":
        """For `fit_split`, the fit that chose the terms; otherwise None."""
        return self._selection

    @property
    def scale(self) -> float:
        """The corrected dispersion. The standard errors do not depend on it."""
        return self._inference.dispersion

    @property
    def df_resid(self) -> float:
        """The number of rows less the number of coefficients."""
        return (self._about.n_counted or self.nobs) - len(self._params)

    @property
    def cov_type(self) -> str:
        """The kind of sandwich: ``"HC0"``, ``"HC1"`` or ``"HC3"``."""
        return self._inference.cov_type

    def _covariance(self, places: Ints) -> Floats:
        return self._inference.covariance[np.ix_(places, places)]

    def _variances(self) -> Floats:
        return np.diag(self._inference.covariance)

    @property
    def naive_params(self) -> pd.Series:
        """The coefficients of the ordinary GLM, which ignores the error."""
        return pd.Series(self._inference.naive_params, self._names, copy=True)

    @property
    def naive_bse(self) -> pd.Series:
        """The sandwich standard errors of `naive_params`."""
        return pd.Series(np.sqrt(np.diag(self._inference.naive_covariance)), self._names)

    def get_prediction(
        self, new: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predict at true covariates, with standard errors and intervals.

        Parameters
        ----------
        new, which, offset, exposure
            As for `predict`.

        Returns
        -------
        Prediction
        """
        _checks.choice(which, "which", ("mean", "linear"))
        rows = self.model._new_rows(new, offset, exposure)
        eta = self._params @ rows.columns + rows.offset
        variance = np.einsum("ji,ji->i", self._inference.covariance @ rows.columns, rows.columns)
        family = self._about.family if which == "mean" else None
        if family:
            self.model._mean(eta)  # warns where the mean is undefined
        return Prediction(rows.index, rows.spread(eta), rows.spread(np.sqrt(variance)), family)

    def _more_columns(self) -> dict[str, pd.Series]:
        return {"naive": self.naive_params, "naive_std_err": self.naive_bse}

    def summary(self, alpha: float = 0.05, *, exp: bool = False) -> Summary:
        """Summarize the fit, with the naive estimate beside the corrected one.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        exp : bool, default False
            Show rate, odds or hazard ratios.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        about = self._about
        selection, note = _ORIGINS[self._origin]
        estimated = [kind for kind in about.error_kinds if kind in ("reliability", "replicates")]
        facts = [
            ("Method", "corrected score" if about.family.has_loss else "conditional score"),
            ("Covariance Type", self.cov_type + ", clustered" * (about.n_groups is not None)),
            ("Selection", selection),
            ("Error-prone terms", str(np.count_nonzero(about.error_variance))),
            ("Df Residuals", str(self.df_resid)),
            ("Scale", figure(self.scale)),
        ]
        notes = [note] if note else []
        notes.append("coef is for the true covariates; naive is the GLM that ignores the error.")
        if estimated:
            notes.append(
                f"The standard errors allow for error estimated from {' and '.join(estimated)}."
            )
        table = self._table(self.summary_frame(alpha, exp=exp), alpha, exp)
        title = "Corrected Regression Results"
        return SafeSummary(title, self._data_facts(), facts, [table], notes + self._data_notes())

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        exp: bool = False,
        max_terms: int = 20,
    ) -> "Figure":
        """Plot naive and corrected estimates with their intervals, per SD of each covariate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        alpha : float, default 0.05
            One minus the confidence level.
        exp : bool, default False
            Show rate, odds or hazard ratios.
        max_terms : int, default 20
            Show this many terms at most, those with the largest z statistics.

        Returns
        -------
        matplotlib.figure.Figure
        """
        ratio = self._ratio_name(exp)
        title = "Corrected and naive estimates"
        return plots.intervals(ax, self._per_sd(alpha), title, ratio, alpha, max_terms)

    def remove_data(self) -> None:
        super().remove_data()
        if self._selection is not None:
            self._selection = copy.copy(self._selection)
            self._selection.remove_data()
