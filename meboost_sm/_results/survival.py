"""The baseline hazard and survival curves of a fit to times."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Baseline, equations
from .._design import baselines_of, warn_of_far_origin
from .._support import Frame, PerRow, limits
from . import plots
from .base import Estimated


class Surviving(Estimated):
    """`_baseline` is the family's solved baseline, once it has been found."""

    _baseline: Baseline | None = None

    def _solved_baseline(self) -> Baseline:
        family = self._about.family
        if not family.has_baseline:
            raise AttributeError(f"A {family.name} model has no baseline hazard; use family='cox'.")
        if self._baseline is None:
            problem = self._problem
            self._baseline = family.baseline(
                problem.outcome, *equations.predictors(problem, self._params)
            )
        return self._baseline

    @property
    def baseline_cumulative_hazard(self) -> pd.DataFrame:
        """For a Cox model, the corrected cumulative hazard of a row whose true covariates are 0.

        It has a row for each event time, and a column for each stratum, or one named "baseline".
        """
        baseline, labels = self._solved_baseline(), self._about.baseline_labels or ["baseline"]
        times = np.unique(baseline.times)
        columns = {labels[k]: baseline.at(k, times) for k in np.unique(baseline.strata)}
        warn_of_far_origin(baseline.level)
        with np.errstate(over="ignore"):
            return pd.DataFrame(columns, pd.Index(times, name="time")) * np.exp(-baseline.level)

    def predict_survival(
        self,
        new: Frame,
        times: ArrayLike | None = None,
        *,
        offset: PerRow = None,
        strata: PerRow = None,
    ) -> pd.DataFrame:
        """For a Cox model, give the chance of being free of the event, at true covariates.

        Parameters
        ----------
        new : data frame, dict or array
            New rows, as for `predict`.
        times : array_like, optional
            By default, the event times. A time after the end of its stratum's follow-up gives NaN.
        offset, strata : array or column name, optional
            For the new rows. By default, the columns that the model was given.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each new row; NaN where an input is missing.
        """
        baseline, rows = self._solved_baseline(), self.model._design.new_rows(new, offset, None)
        when = np.unique(baseline.times) if times is None else np.array(times, dtype=float, ndmin=1)
        if when.ndim != 1 or not (when >= 0).all():
            raise ValueError(f"times must be a list of numbers of zero or more; got {times!r}.")
        limits.check_design(len(when), len(rows.index))
        numbers = baselines_of(rows, self._about, strata)
        if rows.table is None:
            numbers = np.asarray(self._about.family.baselines(self._problem.outcome))
        # A stratum without events has no estimate of its hazard.
        cumulative = np.full((len(when), len(numbers)), np.nan)
        for k in np.intersect1d(numbers, baseline.strata):
            cumulative[:, numbers == k] = baseline.at(k, when)[:, None]
        risk = np.exp(rows.spread(self._params @ rows.columns + rows.offset) - baseline.level)
        return pd.DataFrame(np.exp(-cumulative * risk), pd.Index(when, name="time"), rows.index)

    def plot_survival(
        self, new: Frame, *, ax: plots.Where = None, offset: PerRow = None, strata: PerRow = None
    ) -> plots.Drawing:
        """For a Cox model, plot the survival curve of each new row, labelled by its index.

        Parameters
        ----------
        new, offset, strata
            As for `predict_survival`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        times = np.union1d(0, self._solved_baseline().times)
        curves = self.predict_survival(new, times, offset=offset, strata=strata)
        return plots.survival(ax, curves, self._about.response)

    def remove_data(self) -> None:
        if self._about.family.has_baseline and self.model._design.problem is not None:
            self._solved_baseline()
        super().remove_data()
