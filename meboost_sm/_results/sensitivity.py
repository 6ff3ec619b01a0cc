"""How the selection changes with the stated error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._inference import Refits
from .._storage import saved
from .._utilities import Floats, listing
from . import plots
from .base import Fitted, Results
from .tables import Heading, TextTable, figure

_MOST_ROWS = 50


@saved
class SensitivityResults(Results):
    """Fits at several scales of the error covariance, from `MEBoost.sensitivity`.

    Fits are labelled by scale, or by scale and tau where several tau were asked for.
    """

    def __init__(self, model: Fitted, *, refits: Refits, cautions: Sequence[str] = ()) -> None:
        super().__init__(model, cautions=cautions)
        self._refits = refits

    @property
    def _fits(self) -> pd.Index:
        refits = self._refits
        if refits.by_tau:
            return pd.MultiIndex.from_arrays([refits.scales, refits.taus], names=["scale", "tau"])
        return pd.Index(refits.scales, name="scale")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, as terms x fits."""
        return pd.DataFrame(self._refits.params.T, self._names, self._fits, copy=True)

    @property
    def tau(self) -> pd.Series:
        """The threshold of each fit."""
        return pd.Series(self._refits.taus, self._fits, name="tau", copy=True)

    @property
    def deviance(self) -> pd.Series:
        """The mean ordinary deviance of held-out rows, at their measured covariates."""
        return pd.Series(self._refits.deviance, self._fits, name="deviance", copy=True)

    @property
    def squared_error(self) -> pd.Series:
        """The mean squared error of held-out rows, at their measured covariates."""
        return pd.Series(self._refits.squared_error, self._fits, name="squared_error", copy=True)

    @property
    def test_deviance(self) -> pd.Series:
        """The mean ordinary deviance of the rows given as ``test``, at their covariates."""
        return self._on_test_rows(self._refits.test_deviance, "test_deviance")

    @property
    def test_squared_error(self) -> pd.Series:
        """The mean squared error of the rows given as ``test``, at their covariates."""
        return self._on_test_rows(self._refits.test_squared_error, "test_squared_error")

    def _on_test_rows(self, losses: Floats | None, name: str) -> pd.Series:
        if losses is None:
            raise AttributeError(f"{name} needs test rows. Use model.sensitivity(test=frame).")
        return pd.Series(losses, self._fits, name=name, copy=True)

    def summary(self) -> Summary:
        """Tabulate the terms that any fit selects, largest effects first, and held-out losses.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        refits = self._refits
        about = self._about
        size = np.abs(refits.params).mean(axis=0) * np.sqrt(about.variance)
        order = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
        shown = [j for j in (about.intercept, *order[:_MOST_ROWS]) if j is not None]
        rows = [["tau", *(f"{tau:g}" for tau in refits.taus)]]
        rows += [
            [about.spec.names[j], *(figure(b) if b else "-" for b in refits.params[:, j])]
            for j in shown
        ]
        rows += [
            [""] * len(rows[0]),
            ["Terms selected", *map(str, np.count_nonzero(refits.params[:, order], axis=1))],
            ["Held-out deviance", *map(figure, refits.deviance)],
            ["Held-out squared error", *map(figure, refits.squared_error)],
        ]
        if refits.n_test_rows is not None:
            rows += [
                ["Test deviance", *map(figure, self.test_deviance)],
                ["Test squared error", *map(figure, self.test_squared_error)],
            ]
        headers = ["Error variance times", *(f"{scale:g}" for scale in refits.scales)]
        notes = [
            "'-' marks a term that was not selected. The losses are means over rows with "
            "measured covariates, which favor a flatter fit: they cannot tell which scale is right."
        ]
        if len(order) > _MOST_ROWS:
            notes.append(f"{len(order) - _MOST_ROWS} smaller terms are not shown; see params.")
        facts = [
            ("Rule", refits.rule),
            ("Folds", str(refits.n_folds)),
            ("Fits", str(len(refits.taus))),
        ]
        if refits.n_test_rows is not None:
            facts.append(("Test rows", str(refits.n_test_rows)))
        table = TextTable(rows, "l" + "r" * len(refits.taus), headers)
        return self._summary(Heading("Sensitivity to the Stated Error", facts, notes), [table])

    def plot(
        self, *, ax: plots.Where = None, tau: float | None = None, max_terms: int = 10
    ) -> plots.Drawing:
        """Plot the coefficients, per SD of each covariate, against the scale of the error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        tau : float, optional
            Which threshold to draw, where several were asked for. By default, the one with
            the least held-out deviance.
        max_terms : int, default 10
            Name this many terms, the largest. The rest are grey.

        Returns
        -------
        matplotlib.figure.Figure
        """
        refits = self._refits
        sd = np.sqrt(self._about.variance)
        frame = pd.DataFrame(refits.params * sd, refits.scales, self._names)
        title = "Sensitivity to the stated error"
        if refits.by_tau and tau is None:
            tau = float(self.deviance.groupby(level="tau").mean().idxmin())
        if tau is not None:
            if tau not in refits.taus:
                raise ValueError(
                    f"tau must be one of {listing(np.unique(refits.taus))}; got {tau}."
                )
            frame = frame[refits.taus == tau]
            title += f", τ = {tau:g}"
        return plots.sensitivity(ax, frame.sort_index(), title, max_terms)
