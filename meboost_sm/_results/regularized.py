"""The results of the Lassos that MEBoost is compared with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._lasso import PenaltyPath
from .._score import Problem
from .._selection import Curves, HeldOut
from .._storage import saved
from . import plots
from .base import Fitted, Measured, Results
from .selected import SelectionResults
from .tables import Heading, TextTable, figure

_TITLES = {"lasso": "Lasso", "cocolasso": "CoCoLasso", "corrected_lasso": "Corrected Lasso"}


@saved
class RegularizedPath(Results):
    """A Lasso's coefficients at each penalty, as the ``path`` of `RegularizedResults`."""

    def __init__(
        self, model: Fitted, *, path: PenaltyPath, chosen: int, cautions: Sequence[str] = ()
    ) -> None:
        super().__init__(model, cautions=cautions)
        self._path = path
        self._chosen = chosen

    @property
    def _penalties(self) -> pd.Index:
        name = "radius" if self._path.method == "corrected_lasso" else "alpha"
        return pd.Index(self._path.penalties, name=name)

    def _scaled(self) -> pd.DataFrame:
        """Return the penalized coefficients, on the scale of the penalty."""
        unit = self._path.unit
        return self.params.loc[:, unit > 0] / unit[unit > 0]

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients in the units of the data, indexed by alpha or radius."""
        return pd.DataFrame(self._path.params, self._penalties, self._names, copy=True)

    @property
    def l1_norm(self) -> pd.Series:
        """The L1 norm of the penalized coefficients, on the scale of the penalty."""
        return self._scaled().abs().sum(axis=1).rename("l1_norm")

    def summary(self) -> Summary:
        """List the size of the model along the path.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        sizes = (self._scaled() != 0).sum(axis=1)
        points = zip(self._penalties, self.l1_norm, sizes, strict=True)
        rows = [[figure(penalty), figure(norm), str(size)] for penalty, norm, size in points]
        table = TextTable(rows, "lrr", [str(self._penalties.name), "L1 norm", "terms"])
        title = f"{_TITLES[self._path.method]} Path"
        return self._summary(Heading(title, [("Penalties", str(len(rows)))], []), [table])

    def plot(self, *, ax: plots.Where = None, max_terms: int = 10) -> plots.Drawing:
        """Plot the coefficients against their L1 norm, with the chosen point marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        max_terms : int, default 10
            Name this many terms, the largest at the chosen point. The rest are grey.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self._scaled().set_axis(self.l1_norm.to_numpy())
        title = f"{_TITLES[self._path.method]} path"
        return plots.paths(ax, frame, self._chosen, title, self._path.standardize, max_terms)


@saved
class RegularizedResults(SelectionResults):
    """A Lasso, CoCoLasso or corrected Lasso fit, from `MEBoost.fit_regularized`."""

    def __init__(
        self,
        model: Fitted,
        *,
        path: PenaltyPath,
        chosen: int,
        curves: Curves | None,
        held_out: HeldOut | None,
        dispersion: float | None = None,
        measured: Measured = None,
        spreads: Sequence[Any] | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(
            model,
            params=path.params[chosen],
            curves=curves,
            held_out=held_out,
            dispersion=dispersion,
            measured=measured,
            baseline=None,
            spreads=spreads,
            cautions=cautions,
        )
        self._path = path
        self._chosen = chosen

    @property
    def method(self) -> str:
        """``"lasso"``, ``"cocolasso"`` or ``"corrected_lasso"``."""
        return self._path.method

    @property
    def alpha(self) -> float | None:
        """The weight of the L1 penalty; None for the corrected Lasso."""
        if self.method == "corrected_lasso":
            return None
        return float(self._path.penalties[self._chosen])

    @property
    def radius(self) -> float | None:
        """The bound on the L1 norm of the corrected Lasso; None for the others."""
        return float(self._path.penalties[self._chosen]) if self.alpha is None else None

    @property
    def l1_norm(self) -> float:
        """The L1 norm of the penalized coefficients, on the scale of the penalty."""
        unit = self._path.unit
        return float(np.abs(self._params[unit > 0] / unit[unit > 0]).sum())

    @property
    def path(self) -> RegularizedPath:
        """The path on all rows."""
        return RegularizedPath(self.model, path=self._path, chosen=self._chosen)

    def _fitted_problem(self) -> Problem:
        return self._problem.with_error_scaled(0.0) if self.method == "lasso" else self._problem

    def _heading(self) -> Heading:
        penalty = "Radius" if self.alpha is None else "Alpha"
        facts = [
            (penalty, figure(self._path.penalties[self._chosen])),
            ("L1 norm", figure(self.l1_norm)),
        ]
        note = "Coefficients are for the true covariates, in the units of the data."
        if self.method == "lasso":
            note = "The Lasso ignores the stated error. Coefficients are in the units of the data."
        return Heading(f"{_TITLES[self.method]} Regression Results", facts, [note])
