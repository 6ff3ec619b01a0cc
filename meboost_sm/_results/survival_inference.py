"""Survival intervals and the test of proportional hazards: methods of corrected Cox results."""

from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._design import Design
from .._inference import (
    CumulativeHazardErrors,
    DeconvolvedColumns,
    Influence,
    trend_score,
)
from .._utilities import Floats, Frame, Ints, PerRow, describing, require
from . import plots
from .base import Predictor
from .inferential import quantile
from .survival import LogHazardCurves, find_curves, solved_baseline, steps_to_draw
from .survival_plot import Bands, draw_survival
from .wald import Contrasts, joint_test

# Each standard error takes a pass over the rows, and a band needs no more than this many.
_MAX_BAND_TIMES = 100
# Beyond this many curves, bands would hide one another.
_MAX_BANDS = 10


class CorrectedFit(Predictor, Protocol):
    """Results of `fit_corrected`, `fit_split` or ``refit``."""

    @property
    def cov_type(self) -> str: ...

    @property
    def method(self) -> str: ...

    @property
    def _is_two_phase(self) -> bool: ...

    def _influence(self) -> Influence: ...

    def _analysed_design(self) -> Design: ...

    def _rows_estimated_on(self) -> Ints | None: ...


def survival_frame(
    results: CorrectedFit,
    new: Frame,
    times: ArrayLike,
    alpha: float = 0.05,
    *,
    conf_type: str = "log",
    offset: PerRow = None,
    strata: PerRow = None,
) -> pd.DataFrame:
    """For a Cox model, give the chance of being free of the event, with intervals.

    Parameters
    ----------
    new : data frame, dict or array
        New rows, with true covariates.
    times : array_like
        A time after the end of its stratum's follow-up gives NaN.
    alpha : float, default 0.05
        One minus the confidence level. Each interval is for its own time.
    conf_type : {"log", "log-log"}, default "log"
        The scale on which intervals are symmetric: log S, as R's ``survfit`` has it by default,
        or log(-log S), as SAS and Stata have it. The second is better where S is near 0 or 1.
    offset, strata : array or column name, optional
        For the new rows. By default, the columns that the model was given.

    Returns
    -------
    pandas.DataFrame
        Indexed by row and time, with the columns ``survival``, ``lower`` and ``upper``. Before
        the first event the survival is 1, and has no interval.

    Notes
    -----
    The variance is a sandwich. It allows for the baseline hazard, the coefficients, and any
    error that was estimated, and follows ``groups`` and the survey design.
    """
    _require_rows(results, "survival_frame", "predict_survival gives the curves alone")
    curves = find_curves(results, new, times, offset, strata)
    lower, upper = _limits(results, curves, _standard_errors(results, curves), alpha, conf_type)
    labels = curves.index.to_flat_index()
    index = pd.MultiIndex.from_product([labels, curves.times], names=["row", "time"])
    columns = {"survival": curves.survival, "lower": lower, "upper": upper}
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)


def plot_survival(
    results: CorrectedFit,
    new: Frame,
    *,
    alpha: float | None = 0.05,
    conf_type: str = "log",
    ax: plots.Where = None,
    offset: PerRow = None,
    strata: PerRow = None,
) -> plots.Drawing:
    """For a Cox model, plot the survival curve of each new row, with its band.

    Parameters
    ----------
    new, conf_type, offset, strata
        As for `survival_frame`. The index of `new` labels the curves.
    alpha : float or None, default 0.05
        One minus the confidence level of the bands, or None for no bands. There are none for
        more than ten curves, or after `remove_data`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    steps = steps_to_draw(results, new, offset, strata)
    if alpha is None or results.model._design.problem is None or steps.shape[1] > _MAX_BANDS:
        return draw_survival(ax, steps, results._about)
    curves = find_curves(results, new, steps.index, offset, strata)
    errors = _standard_errors(results, curves, _MAX_BAND_TIMES)
    limits = _limits(results, curves, errors, alpha, conf_type)
    lower, upper = (pd.DataFrame(values, steps.index) for values in limits)
    return draw_survival(ax, steps, results._about, Bands(lower, upper, alpha))


def _require_rows(results: CorrectedFit, method: str, other_way: str) -> Design:
    design = results.model._design
    if design.problem is None:
        raise ValueError(
            f"{method} needs the rows of the data, which remove_data has dropped. Fit the model "
            f"again; {other_way}."
        )
    return design


def _deconvolved(design: Design) -> DeconvolvedColumns | None:
    if design.deconvolution is None:
        return None
    return DeconvolvedColumns(design.deconvolution.columns, design.predictor_moments)


def _standard_errors(
    results: CorrectedFit, curves: LogHazardCurves, max_times: int | None = None
) -> Floats:
    """Return the standard errors of the log cumulative hazards, as times x rows.

    With `max_times`, only so many are computed for a curve, and the others are interpolated.
    """
    design = results._analysed_design()
    errors_of = CumulativeHazardErrors(
        design.data().problem,
        results._rows_estimated_on(),
        results._params,
        results._influence(),
        _deconvolved(results.model._design),
        design.phases()[1:] if results._is_two_phase else None,
    )

    baseline = solved_baseline(results)
    errors = np.full(curves.log_cumulative.shape, np.nan)
    for stratum in np.intersect1d(curves.strata, baseline.strata):
        rows = np.flatnonzero(curves.strata == stratum)
        n_steps = baseline.count_steps(stratum, curves.times)
        computed = np.unique(n_steps[n_steps > 0])
        if not len(computed):
            continue
        if max_times is not None and len(computed) > max_times:
            # The error changes fastest over the first events.
            computed = np.unique(np.geomspace(computed[0], computed[-1], max_times).round())
        first = 1 + np.searchsorted(baseline.strata, stratum)
        found = [
            errors_of.at(slice(first, first + int(count)), curves.columns[:, rows])
            for count in computed
        ]
        for row, of_row in zip(rows, np.transpose(found), strict=True):
            errors[:, row] = np.interp(n_steps, computed, of_row, left=np.nan)
    return errors


def _limits(
    results: CorrectedFit, curves: LogHazardCurves, errors: Floats, alpha: float, conf_type: str
) -> tuple[Floats, Floats]:
    """Return the lower and the upper limits of the survival."""
    margin = quantile(alpha, results._about.survey_df) * errors
    with np.errstate(over="ignore", invalid="ignore"):
        if require.choice(conf_type, "conf_type", ("log", "log-log")) == "log":
            factors = [1 + margin, np.maximum(1 - margin, 0)]
        else:
            factors = [np.exp(margin), np.exp(-margin)]
        lower, upper = np.exp(-np.exp(curves.log_cumulative) * np.array(factors))
    return lower, upper


def test_proportional_hazards(results: CorrectedFit) -> pd.DataFrame:
    """For a Cox model, test that the hazard ratios of the true covariates are constant in time.

    Returns
    -------
    pandas.DataFrame
        A row for each term and one named ``"GLOBAL"``, with the columns ``chi2``, ``df`` and
        ``pvalue``. A small p-value says that the term's effect grows or fades.

    Notes
    -----
    This is the score test for adding x·g(t) to the model, where g is one minus the Kaplan-Meier
    curve. Without error it is R's ``cox.zph``. Error alone makes a constant effect appear to fade,
    so the test uses the corrected score, also for results of regression calibration. With
    ``weights``, in a survey, or with both error and ``groups``, the variance is a sandwich.
    """
    other_way = "the test can also be run before remove_data"
    design = _require_rows(results, "test_proportional_hazards", other_way)
    about = results._about
    if not about.spec.names:
        raise ValueError("The model has no covariate, so there is no hazard ratio to test.")
    with describing("the test of proportional hazards, which always uses the corrected score"):
        trend = trend_score(design.data().problem, about.spec.names, _deconvolved(design))

    term_of = {j: term for term, columns in about.spec.terms.items() for j in columns}
    columns_of: dict[str, list[int]] = {}
    for j, name in enumerate(about.spec.names):
        columns_of.setdefault(term_of.get(j, name), []).append(j)
    subjects = [*columns_of.items(), ("GLOBAL", list(range(len(trend.score))))]

    rows = []
    for name, columns in subjects:
        contrasts = Contrasts(
            estimates=trend.score[columns],
            null=np.zeros(len(columns)),
            covariance=trend.covariance[np.ix_(columns, columns)],
            df=np.full(len(columns), about.survey_df),
        )
        chi2, df, df_denom = joint_test(contrasts, about, repr(name))
        is_f = np.isfinite(df_denom)
        pvalue = stats.f.sf(chi2 / df, df, df_denom) if is_f else stats.chi2.sf(chi2, df)
        rows.append((chi2, df, pvalue))
    return pd.DataFrame(rows, [name for name, _ in subjects], ["chi2", "df", "pvalue"])
