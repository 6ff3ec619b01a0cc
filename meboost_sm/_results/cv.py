"""The folds and held-out losses of a cross-validated fit."""

import pandas as pd

from .._selection import Curves, HeldOut
from . import plots
from .base import Fitted


class CrossValidation:
    """The folds and held-out losses behind a choice, as ``results.cv``."""

    def __init__(self, model: Fitted, curves: Curves, held_out: HeldOut) -> None:
        self._model = model
        self._curves = curves
        self._held_out = held_out

    def __repr__(self) -> str:
        return f"<CrossValidation: {self.n_folds} folds, rule {self.rule!r}; see .curves>"

    @property
    def rule(self) -> str:
        """The rule that made the choice."""
        return self._curves.rule

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return self._curves.n_folds

    @property
    def folds(self) -> pd.Series:
        """The fold of each row used, numbered from 0."""
        rows = self._model._design.data().rows
        return pd.Series(self._held_out.folds, rows.index, name="fold", copy=True)

    @property
    def curves(self) -> pd.DataFrame:
        """Mean held-out deviances and their standard errors, with a row for each candidate.

        The columns are the candidate's ``tau`` and ``l1_norm`` (or ``alpha`` or ``radius``), its
        ``observed`` and ``corrected`` deviances with their ``_se``, and whether it was ``chosen``.
        The default rule adds the rescaling factor, ``calibration``; the deviance after that,
        ``calibrated``; and whether the candidate was stable enough to be ``trusted``.
        """
        frame = pd.DataFrame(self._curves.columns, copy=True)
        return frame.assign(chosen=frame.index == self._curves.chosen)

    @property
    def _loss_name(self) -> str:
        return self.rule if self.rule in self._curves.columns else "observed"

    @property
    def loss(self) -> float:
        """The mean held-out deviance of the chosen candidate, of the kind that the rule uses."""
        return float(self._curves.columns[self._loss_name][self._curves.chosen])

    def plot(self, *, ax: plots.Where = None, loss: str | None = None) -> plots.Drawing:
        """Plot the held-out deviance along each path, with the choice marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        loss : {"observed", "corrected", "calibrated"}, optional
            Which deviance to draw. By default, the rule's own.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.loss_curves(ax, self.curves, loss or self._loss_name)
