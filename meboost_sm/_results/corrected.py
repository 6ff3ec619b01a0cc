"""Corrected estimates with standard errors."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.summary import Summary

from .. import _checks
from .._archive import stored
from .._inference.estimate import Inference
from .._typing import Floats
from . import plots
from .estimate import Estimate
from .prediction import Prediction, normal_quantile
from .tables import SafeSummary, Table, figure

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
        "intervals are too narrow and its p-values too small. fit_split() gives valid ones.",
    ),
    "split": (
        "on other rows",
        "The terms were selected on other rows, so the intervals stay valid after selection, "
        "for the model with these terms.",
    ),
}


@stored("CorrectedResults")
class CorrectedResults(Estimate):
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
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.nobs - len(self._params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self._inference.covariance)), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values."""
        return pd.Series(2 * ndtr(-self.tvalues.abs().to_numpy()), self._names)

    @property
    def naive_params(self) -> pd.Series:
        """The coefficients of the ordinary GLM, which ignores the error."""
        return pd.Series(self._inference.naive_params, self._names, copy=True)

    @property
    def naive_bse(self) -> pd.Series:
        """The sandwich standard errors of `naive_params`."""
        return pd.Series(np.sqrt(np.diag(self._inference.naive_covariance)), self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        margin = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        return pd.DataFrame(self._inference.covariance, self._names, self._names, copy=True)

    def _tests(self) -> Any:
        tests = LikelihoodModelResults(self.model, self._params, self._inference.covariance)
        tests.df_resid = self.df_resid
        return tests

    def t_test(self, r_matrix: Any) -> Any:
        """Test each of some linear hypotheses.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels, such as ``"x1 = x2"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._tests().t_test(r_matrix, use_t=False)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly, by a chi-squared statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels, such as ``"x1 = 0, x2 = 0"``.
        scalar : bool, default True
            Give the statistic as a number and not as an array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._tests().wald_test(r_matrix, use_f=False, scalar=scalar)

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

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the body of the summary.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
        """
        interval = self.conf_int(alpha)
        return pd.DataFrame(
            {
                "coef": self.params,
                "std_err": self.bse,
                "z": self.tvalues,
                "pvalue": self.pvalues,
                "ci_lower": interval[0],
                "ci_upper": interval[1],
                "naive": self.naive_params,
                "naive_std_err": self.naive_bse,
            }
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarize the fit, with the naive estimate beside the corrected one.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        about = self._about
        rows = [
            [
                str(name),
                *map(figure, (b, se)),
                f"{z:.3f}",
                f"{p:.3f}",
                *map(figure, (low, high, naive)),
            ]
            for name, b, se, z, p, low, high, naive, _ in self.summary_frame(alpha).itertuples()
        ]
        headers = [
            "",
            "coef",
            "std err",
            "z",
            "P>|z|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
            "naive",
        ]
        selection, note = _ORIGINS[self._origin]
        estimated = [kind for kind in about.error_kinds if kind in ("reliability", "replicates")]
        facts = [
            ("Method", "corrected score" if about.family.has_loss else "conditional score"),
            ("Covariance Type", "sandwich" if about.n_groups is None else "clustered"),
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
        if self.scale < 0:
            notes.append("The corrected scale is negative: the stated error may be too large.")
        table = Table(rows or [["(no terms)"] + [""] * 7], "l" + "r" * 7, headers)
        title = "Corrected Regression Results"
        return SafeSummary(title, self._data_facts(), facts, [table], notes + self._data_notes())

    def plot(
        self, *, ax: "Axes | None" = None, alpha: float = 0.05, max_terms: int = 20
    ) -> "Figure":
        """Plot naive and corrected estimates with their intervals, per SD of each covariate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        alpha : float, default 0.05
            One minus the confidence level.
        max_terms : int, default 20
            Show this many terms at most, those with the largest z statistics.

        Returns
        -------
        matplotlib.figure.Figure
        """
        sd: Floats = np.sqrt(self._about.variance)
        frame = self.summary_frame()[sd > 0]
        scaled = frame[["coef", "std_err", "naive", "naive_std_err"]].mul(sd[sd > 0], axis=0)
        return plots.intervals(
            ax, scaled, frame["z"].abs(), normal_quantile(alpha), alpha, max_terms
        )

    def remove_data(self) -> None:
        super().remove_data()
        if self._selection is not None:
            self._selection = copy.copy(self._selection)
            self._selection.remove_data()
