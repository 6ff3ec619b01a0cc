"""The baseline hazard and survival curves: methods of the results of a Cox model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._deconvolution import baseline_of
from .._design import baselines_of
from .._score import Baseline
from .._utilities import Floats, Frame, Ints, PerRow, limits
from . import plots
from .base import Predictor
from .survival_plot import draw_survival


def solved_baseline(results: Predictor) -> Baseline:
    """Return the baseline hazard, which the results keep once it has been found."""
    if results._baseline is None:
        design = results.model._design
        problem = design.data().problem
        moments = design.predictor_moments(results._params)
        results._baseline = baseline_of(problem, results._params, moments)
    return results._baseline


def baseline_cumulative_hazard(results: Predictor) -> pd.DataFrame:
    """For a Cox model, the corrected cumulative hazard of a row whose true covariates are 0.

    It has a row for each event time, and a column for each stratum, or one named "baseline".
    """
    baseline = solved_baseline(results)
    labels = results._about.baseline_labels or ["baseline"]
    times = baseline.event_times
    columns = {labels[k]: baseline.at(k, times) for k in np.unique(baseline.strata)}
    return pd.DataFrame(columns, pd.Index(times, name="time"))


class LogHazardCurves(NamedTuple):
    """The log of the cumulative hazard of some new rows, as times x rows, and what it rests on.

    `columns` is columns x rows. A row with a missing input has NaN, and may have the stratum -1.
    """

    times: Floats
    index: pd.Index
    columns: Floats
    strata: Ints
    log_cumulative: Floats

    @property
    def survival(self) -> Floats:
        """The chance of no event yet."""
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(self.log_cumulative))


def find_curves(
    results: Predictor, new: Frame, times: ArrayLike | None, offset: PerRow, strata: PerRow
) -> LogHazardCurves:
    """Return the curves of new rows, by default at the event times."""
    baseline = solved_baseline(results)
    design = results.model._design
    rows = design.new_rows(new, offset, None, needed=results._params != 0)
    checked_times = baseline.event_times if times is None else _checked_times(times)
    limits.check_design(len(checked_times), len(rows.index))
    if new is None:
        row_strata = np.asarray(results._about.family.baseline_strata(results._problem.outcome))
    else:
        row_strata = baselines_of(rows, results._about, strata)

    # A stratum without events has no estimate of its hazard, and keeps NaN.
    log_cumulative = np.full((len(checked_times), len(rows.index)), np.nan)
    for stratum in np.intersect1d(row_strata, baseline.strata):
        log_cumulative[:, row_strata == stratum] = baseline.log_at(stratum, checked_times)[:, None]
    log_cumulative += rows.for_all_rows(results._params @ rows.columns + rows.offset)
    columns = np.full((len(rows.columns), len(rows.index)), np.nan)
    columns[:, rows.complete] = rows.columns
    return LogHazardCurves(checked_times, rows.index, columns, row_strata, log_cumulative)


def _checked_times(times: ArrayLike) -> Floats:
    values = np.array(times, ndmin=1)
    if values.dtype.kind not in "fiuO" or values.ndim != 1 or not (values >= 0).all():
        raise ValueError(
            "times must be a list of numbers of zero or more, in the units of the model's "
            f"response; got {times!r}."
        )
    return values.astype(float)


def predict_survival(
    results: Predictor,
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
    curves = find_curves(results, new, times, offset, strata)
    return pd.DataFrame(curves.survival, pd.Index(curves.times, name="time"), curves.index)


def plot_survival(
    results: Predictor,
    new: Frame,
    *,
    ax: plots.Where = None,
    offset: PerRow = None,
    strata: PerRow = None,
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
    return draw_survival(ax, steps_to_draw(results, new, offset, strata), results._about)


def steps_to_draw(results: Predictor, new: Frame, offset: PerRow, strata: PerRow) -> pd.DataFrame:
    """Return the curves from time 0 to the end of the follow-up."""
    baseline = solved_baseline(results)
    times = np.unique([0, *baseline.event_times, *baseline.ends])
    return predict_survival(results, new, times, offset=offset, strata=strata)
