"""A boosting path, and a model chosen from one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._boosting import Trace
from .._score import Baseline
from .._selection import Curves, HeldOut
from .._storage import saved
from .._utilities import Floats, listing, require, warn
from ..exceptions import MEBoostWarning
from . import plots, survival
from .base import CoxOnly, Fitted, Measured, Results
from .debiased import DebiasedResults
from .selected import SelectionResults
from .tables import Heading, TextTable, figure

_STOPS = {
    "n_steps": "The path took all the steps it was allowed; n_steps sets them.",
    "repeated": "The path returned to an earlier state, so it has converged at this step size.",
    "diverged": "The path was stopped because its coefficients were growing without bound. Do not "
    "use its later steps as estimates.",
    "not_finite": "The path was stopped because a value became too large to compute.",
    "no_root": "The path was stopped because the kept terms no longer had a corrected estimate.",
    "past_choice": "The path was followed to well past the point that cross-validation chose.",
}
_MOST_ROWS = 50


@saved
class MEBoostResults(SelectionResults):
    """One model from a boosting path.

    Returned by `MEBoost.fit` and `PathResults.at`. Boosted coefficients have no standard
    errors; see `debias`.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        trace: Trace,
        step: int,
        params: Floats,
        calibration: float = 1.0,
        curves: Curves | None = None,
        held_out: HeldOut | None = None,
        options: dict[str, Any] | None = None,
        for_debiasing: bool | None = None,
        dispersion: float | None = None,
        measured: Measured = None,
        baseline: Baseline | None = None,
        spreads: Sequence[Any] | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(
            model,
            params=params,
            curves=curves,
            held_out=held_out,
            dispersion=dispersion,
            measured=measured,
            baseline=baseline,
            spreads=spreads,
            cautions=cautions,
        )
        self._trace = trace
        self._step = step
        self._calibration = calibration
        # The options of `MEBoost.fit`, but for the folds; None if they were not recorded.
        self._options = options
        self._for_debiasing = for_debiasing  # whether `MEBoost.fit_debiased` made this fit

    baseline_cumulative_hazard = CoxOnly(property(survival.baseline_cumulative_hazard))
    predict_survival = CoxOnly(survival.predict_survival)
    plot_survival = CoxOnly(survival.plot_survival)

    @property
    def tau(self) -> float:
        """The threshold of the path."""
        return self._trace.tau

    @property
    def calibration(self) -> float:
        """The factor by which the path's coefficients were multiplied, to undo shrinkage."""
        return self._calibration

    @property
    def step_number(self) -> int:
        """The row of ``path.params`` that was chosen."""
        return self._step

    @property
    def l1_norm(self) -> float:
        """The L1 norm of the path at that row, before rescaling."""
        return float(self._trace.l1_norm[self._step])

    @cached_property
    def path(self) -> "PathResults":
        """The path on all rows, at the chosen tau."""
        return PathResults(
            self.model, trace=self._trace, chosen=self._step, cautions=self._cautions
        )

    @property
    def _is_pruned(self) -> bool:
        return self._trace.column_weights is not None

    def prune(self) -> "MEBoostResults":
        """Drop the weak terms, by a second round of boosting.

        Only the selected columns take part, each weighted by the size of its coefficient in this
        fit (twin boosting). The folds and options are this fit's, and kept terms stay.

        Where a few effects stand out, the list is about half as long and predicts about as well.
        Where effects are many, alike and correlated, true terms are dropped and predictions suffer.

        Returns
        -------
        MEBoostResults
            Its L1 norms are weighted: each coefficient counts as divided by its column's weight.

        References
        ----------
        Bühlmann and Hothorn (2010). Twin boosting: improved feature selection and prediction.
        Statistics and Computing 20, 119-138.
        """
        if self._held_out is None:
            raise ValueError(
                "prune needs the folds of a cross-validated fit, and this is one point of a path. "
                "Use model.fit().prune(), or path.at(n_selected=...) for fewer terms."
            )
        if self._is_pruned:
            raise ValueError(
                "These results are pruned already. For fewer terms, use "
                "model.fit(one_se=True).prune(), or path.at(n_selected=...)."
            )
        return self.model._pruned(self)

    def _fit_options(self) -> dict[str, Any]:
        """Return the options of the cross-validated fit that gave these results."""
        assert self._curves is not None
        # Earlier releases saved no options, but their results show the main ones.
        return self._options or {
            "tau": np.unique(self._curves.columns["tau"]),
            "select": self._curves.rule,
            "one_se": self._curves.one_se,
            "standardize": self._trace.standardize,
        }

    def debias(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> DebiasedResults:
        """Give every column an estimate and an interval, starting from this fit.

        Parameters
        ----------
        terms, n_jobs, progress
            As for `MEBoost.fit_debiased`.

        Returns
        -------
        DebiasedResults
        """
        return self.model._debiased(self, terms, n_jobs, progress)

    def _more_columns(self) -> dict[str, pd.Series]:
        return {"entry_step": pd.Series(np.maximum(self._trace.entry_steps(), 0), self._names)}

    def _heading(self) -> Heading:
        facts = [
            ("Threshold (tau)", f"{self.tau:g}"),
            ("Step", f"{self._step} of {self._trace.n_steps}"),
            ("Rescaling", f"{self.calibration:.3f}"),
        ]
        note = (
            "Coefficients estimate the effects of the true covariates, in the units of the data. "
            "They are shrunk towards zero, and 'Rescaling' is the factor that undid part of "
            "that. To report an effect, with its standard error, use debias()."
        )
        notes = [note, *self._notes_on_duplicates()]
        if self._is_pruned:
            notes.append(
                "Pruned: a second round boosted the terms of a first fit, each weighted by its "
                "coefficient there. The threshold, step and folds are those of the second round."
            )
        return Heading("MEBoost Regression Results", facts, notes)

    def _notes_on_duplicates(self) -> list[str]:
        """Name the columns that were left out because they repeat one that is in the model."""
        names = self._about.spec.names
        copies, originals = self._trace.duplicates.T
        notes = []
        for j in np.unique(originals[self._in_model()[originals]]):
            left_out = listing(names[k] for k in copies[originals == j])
            notes.append(
                f"{names[j]!r} is the same column as {left_out}, up to sign and scale. The data "
                "cannot tell them apart, so its coefficient holds the whole effect."
            )
        return notes

    def remove_data(self) -> None:
        super().remove_data()
        self.__dict__.pop("path", None)
        if self._held_out is not None:
            self._held_out = replace(self._held_out, folds_of_copies=None)


@saved
class PathResults(Results):
    """The coefficients after each step of boosting.

    Returned by `MEBoost.fit_path`, and as the ``path`` of `MEBoostResults`.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        trace: Trace,
        chosen: int | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(model, cautions=cautions)
        self._trace = trace
        self._chosen = chosen  # the step that the plot marks

    @property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(self.n_steps + 1, name="step")

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients in the units of the data. Row 0 is the start; row t follows step t."""
        return pd.DataFrame(self._trace.params(), self._steps, self._names, copy=False)

    @property
    def l1_norm(self) -> pd.Series:
        """The L1 norm of the boosted coefficients, on the scale on which boosting ran."""
        return pd.Series(self._trace.l1_norm, self._steps, name="l1_norm", copy=True)

    @property
    def scale(self) -> pd.Series:
        """The corrected dispersion after each step."""
        return pd.Series(self._trace.dispersion, self._steps, name="scale", copy=True)

    @property
    def stop_reason(self) -> str:
        """Why the path ended.

        One of ``"n_steps"``, ``"repeated"``, ``"diverged"``, ``"not_finite"``, ``"no_root"``
        and, for a path from cross-validation, ``"past_choice"``.
        """
        return self._trace.stop_reason

    @property
    def tau(self) -> float:
        """The threshold."""
        return self._trace.tau

    @property
    def step(self) -> float:
        """The size of a step, on the scale on which boosting ran."""
        return self._trace.step

    @property
    def n_steps(self) -> int:
        """The number of steps taken."""
        return self._trace.n_steps

    def _step_with(self, n_selected: int) -> int:
        """Return the last step with this many terms, before the path first has more."""
        n_kept = np.count_nonzero(self._trace.unpenalized != self._about.intercept)
        _, net_moves = self._trace.moving_counts()
        sizes = n_kept + np.count_nonzero(net_moves, axis=1)
        if not sizes[0] <= n_selected <= sizes.max():
            raise ValueError(
                f"n_selected must lie in [{sizes[0]}, {sizes.max()}] on this path; "
                f"got {n_selected}."
            )
        if sizes.max() > n_selected:
            sizes = sizes[: np.argmax(sizes > n_selected)]
        if sizes.max() < n_selected:
            warn(
                f"Several terms enter at once, so this model has {sizes.max()} and not "
                f"{n_selected}. With tau=1 they enter one at a time.",
                MEBoostWarning,
            )
        return int(np.flatnonzero(sizes == sizes.max())[-1])

    def at(
        self,
        *,
        step: int | None = None,
        l1_norm: float | None = None,
        n_selected: int | None = None,
    ) -> MEBoostResults:
        """Return the model at one point of the path. Give exactly one argument.

        Parameters
        ----------
        step : int, optional
            A row of `params`.
        l1_norm : float, optional
            Take the first step that reaches this L1 norm.
        n_selected : int, optional
            Take the last step with this many terms, before the path first has more.

        Returns
        -------
        MEBoostResults
        """
        if sum(value is not None for value in (step, l1_norm, n_selected)) != 1:
            raise TypeError("Give exactly one of step, l1_norm and n_selected.")
        trace = self._trace
        if l1_norm is not None:
            norms = trace.l1_norm * (1 + 1e-12)  # so that a norm read off the path is reached
            l1_norm = require.number(l1_norm, "l1_norm on this path", 0, norms.max(), ends=True)
            step = int(np.argmax(norms >= l1_norm))
        elif n_selected is not None:
            step = self._step_with(require.whole(n_selected, "n_selected", 0))
        step = require.whole(step, "step", 0)
        if step > self.n_steps:
            raise ValueError(f"step must be at most {self.n_steps}, the path's last; got {step}.")
        return MEBoostResults(
            self.model,
            trace=trace,
            step=step,
            params=trace.params_at(step),
            dispersion=float(trace.dispersion[step]),
            cautions=self._cautions,
        )

    def summary(self) -> Summary:
        """List the terms in the order in which they enter.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        trace = self._trace
        names = self._about.spec.names
        entry = trace.entry_steps()
        last = trace.params_at(self.n_steps)
        entered = np.flatnonzero(entry > 0)
        entered = entered[np.argsort(entry[entered], kind="stable")]
        rows = [
            [names[j], str(entry[j]), figure(trace.l1_norm[entry[j]]), figure(last[j])]
            for j in entered[:_MOST_ROWS]
        ]
        facts = [
            ("Threshold (tau)", f"{self.tau:g}"),
            ("Step size", figure(self.step)),
            ("Steps", str(self.n_steps)),
            ("Stop reason", self.stop_reason),
            ("Standardized", "yes" if trace.standardize else "no"),
            ("Terms entered", str(len(entered))),
        ]
        notes = [_STOPS[self.stop_reason]]
        if len(entered) > _MOST_ROWS:
            notes.append(f"{len(entered) - _MOST_ROWS} more terms enter later; see params.")
        if trace.first_negative() is not None:
            notes.append(
                f"The corrected deviance turns negative at step {trace.first_negative()}: "
                "from there the path overfits, or the stated error is too large."
            )
        headers = ["", "entry step", "L1 norm at entry", "coef at last step"]
        table = TextTable(rows or [["(no terms)", "", "", ""]], "lrrr", headers)
        return self._summary(Heading("MEBoost Path", facts, notes), [table])

    def plot(self, *, ax: plots.Where = None, max_terms: int = 10) -> plots.Drawing:
        """Plot the boosted coefficients against their L1 norm, with the chosen point marked.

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
        trace = self._trace
        columns, net_moves = trace.moving_counts()
        coefficients = self.step * net_moves
        title = f"MEBoost path, τ = {self.tau:g}"
        if trace.column_weights is not None:
            coefficients *= trace.column_weights[columns]
            title += ", pruned (weighted L1 norm)"
        frame = pd.DataFrame(coefficients, trace.l1_norm, self._names[columns])
        return plots.paths(
            ax,
            frame,
            self._chosen,
            title,
            trace.standardize,
            max_terms,
            chosen_label="chosen, before rescaling",
            overfitted_from=trace.first_negative(),
        )
