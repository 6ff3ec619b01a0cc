"""A reported analysis, repeated with the stated error scaled."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._design import Description
from .._storage import saved
from .._utilities import Floats, Ints, describing, listing, noting, require
from ..exceptions import EstimationError
from . import plots
from .base import Fitted, Results, quietly
from .coefficient_table import ratio_name
from .inferential import InferenceResults, Terms, places_of, quantile
from .stated_error import check_has_error, column_reliabilities, variables_in_use
from .tables import Heading, TextTable, effect_figure
from .units import Per, Units

_NO_ESTIMATE = "no estimate"
_WARNED = "warning"
_MOST_TERMS_IN_SUMMARY = 8
_MOST_TICKS = 8
_LINE_STYLES = ("-", "--", "-.", ":")


def sensitivity(
    results: InferenceResults, scales: Sequence[float] = (0, 0.5, 1, 1.5)
) -> "EffectSensitivityResults":
    """Repeat this analysis with more or less error, to show how much rests on the stated amount.

    The rows, the options and the folds stay the same. After ``refit`` or `MEBoost.fit_split`,
    so do the selected terms.

    Parameters
    ----------
    scales : sequence of float, default (0, 0.5, 1, 1.5)
        Multiples of every error **variance** and covariance, however they were stated: 1 is this
        fit, and 0 allows for no error. For a misclassified category, the scale multiplies each
        probability of recording a wrong level. The bias that a validation study found in a
        report is removed at every scale, so there 0 is not the same as `naive`.

    Returns
    -------
    EffectSensitivityResults
        A scale at which there is no estimate has NaN, and its ``notes`` say why.
    """
    scales = sorted(require.numbers(scales, "scales"))
    results._analysed_design().data()  # refuses results without their rows
    check_has_error(results._about)
    shape = len(scales), len(results._columns)
    params = np.full(shape, np.nan)
    bse = np.full(shape, np.nan)
    notes = []
    for k, scale in enumerate(scales):
        try:
            with describing(f"the stated error times {scale:g}"):
                fit, warnings = _fit_at(results, scale)
        except EstimationError as error:
            notes.append(str(error))
        else:
            params[k] = fit._params
            bse[k] = fit.bse
            notes.append(" ".join(warnings))
    return EffectSensitivityResults(
        results.model,
        scales=np.array(scales),
        columns=results._columns,
        params=params,
        bse=bse,
        df=results._df(),
        notes=notes,
        method=results._method_name,
        spreads=results._column_spreads(),
        cautions=results._cautions,
    )


def _fit_at(results: InferenceResults, scale: float) -> tuple[InferenceResults, list[str]]:
    """Return the fit at one scale, and the warnings that the reported fit did not give."""
    if scale == 1:
        return results, []
    about = results._about
    exhausted = [
        about.spec.names[j] for j in np.flatnonzero(column_reliabilities(about, scale) <= 0)
    ]
    if scale > 1 and exhausted:
        error_shares = scale * (1 - variables_in_use(about)["reliability"])
        names = list(error_shares.index[error_shares >= 1]) or exhausted
        raise EstimationError(
            f"The error variance of {listing(names)} would be as large as the variance that was "
            "observed, which leaves none for the true values."
        )
    with quietly(), noting() as warnings:
        try:
            design = results._analysed_design().with_error_scaled(scale)
        except ValueError as error:  # such as rates that cannot give the recorded prevalence
            raise EstimationError(str(error)) from error
        fit = results._repeated_on(design)
    known = {_kind_of(text) for text in (*about.cautions, *results._cautions)}
    new_warnings = [text for text in dict.fromkeys(warnings) if _kind_of(text) not in known]
    lost = fit._labels[np.isnan(fit._params) & ~np.isnan(results._params)]
    if len(lost):
        new_warnings.append(f"With this much error, the data cannot identify {listing(lost)}.")
    return fit, new_warnings


def _kind_of(warning: str) -> str:
    """Return a warning without its names and figures, which change with the scale."""
    return re.sub(r"'[^']*'|[\d., ]", "", warning)


@saved
class EffectSensitivityResults(Results):
    """Estimates and intervals at several scales of the stated error.

    Returned by the ``sensitivity`` method of `CorrectedResults` and `DebiasedResults`.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        scales: Floats,
        columns: Ints,
        params: Floats,
        bse: Floats,
        df: Floats,
        notes: list[str],
        method: str,
        spreads: Sequence[Any],
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(model, spreads=spreads, cautions=cautions)
        self._scales = scales
        self._columns = columns
        self._params = params  # scales x columns, as is bse
        self._bse = bse
        self._df = df
        self._notes = notes  # for each scale, its warnings or why it has no estimate
        self._method = method

    @property
    def _is_two_phase(self) -> bool:
        return self._method == "two-phase"

    @property
    def _scale_index(self) -> pd.Index:
        return pd.Index(self._scales, name="scale")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, as terms x scales, with NaN where there is no estimate."""
        names = self._names[self._columns]
        return pd.DataFrame(self._params.T, names, self._scale_index, copy=True)

    @property
    def notes(self) -> pd.Series:
        """For each scale that has no estimate, the reason; for one that warned, its warnings."""
        notes = pd.Series(self._notes, self._scale_index, dtype=object, name="note")
        return notes[notes != ""]

    def _units(self, per: Per) -> Units:
        return self._units_of(self._columns, per)

    def summary_frame(
        self, alpha: float = 0.05, *, exp: bool = False, per: Per = None
    ) -> pd.DataFrame:
        """Return the estimates and their intervals as a table.

        Parameters
        ----------
        alpha, exp, per
            As for `CorrectedResults.summary_frame`.

        Returns
        -------
        pandas.DataFrame
            Indexed by term and scale. ``coef``, ``lower`` and ``upper`` are the estimate and its
            limits, and ``reliability`` is that of the term at that scale. ``note`` is "no
            estimate", "warning" or empty; `notes` has the reasons.
        """
        units = self._units(per)
        coef = self._params * units.sizes
        margin = quantile(alpha, self._df) * self._bse * np.abs(units.sizes)
        columns = {"coef": coef, "lower": coef - margin, "upper": coef + margin}
        if ratio_name(self._about, exp):
            with np.errstate(over="ignore"):
                columns = {name: np.exp(values) for name, values in columns.items()}
        reliability = np.array([column_reliabilities(self._about, s) for s in self._scales])
        columns["reliability"] = reliability[:, self._columns]
        warned = np.array([_WARNED if note else "" for note in self._notes])
        columns["note"] = np.where(np.isnan(coef), _NO_ESTIMATE, warned[:, None])
        index = pd.MultiIndex.from_product([units.labels, self._scales], names=["term", "scale"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)

    def _places(self, terms: Terms, max_terms: int) -> Ints:
        """Return the named columns; by default the error-prone ones with the largest z."""
        if terms is not None:
            return places_of(terms, self._about.spec, self._columns)
        candidates = _error_prone_or_all(self._about, self._columns)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.nan_to_num(np.abs(self._params / self._bse)).max(axis=0)
        strongest = np.argsort(-z[candidates], kind="stable")
        return np.sort(candidates[strongest[: require.whole(max_terms, "max_terms", 1)]])

    def summary(
        self, alpha: float = 0.05, *, exp: bool = False, per: Per = None, terms: Terms = None
    ) -> Summary:
        """Tabulate the estimates of some terms at each scale.

        Parameters
        ----------
        alpha, exp, per
            As for `summary_frame`.
        terms : str or list of str, optional
            The terms or columns to show. By default, the error-prone ones: if there are many,
            those with the largest z statistics.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame = self.summary_frame(alpha, exp=exp, per=per)
        labels = self._units(per).labels
        places = self._places(terms, _MOST_TERMS_IN_SUMMARY)
        rows = []
        for place in places:
            for k, row in enumerate(frame.loc[labels[place]].itertuples()):
                near_one = exp and abs(row.coef - 1) < 0.01
                numbers = [effect_figure(x, near_one) for x in (row.coef, row.lower, row.upper)]
                reliability = f"{row.reliability:.2f}" if row.reliability > 0 else "-"
                label = "" if k else labels[place]
                rows.append([label, f"{row.Index:g}", reliability, *numbers, row.note])
        headers = ["", "scale", "reliability", ratio_name(self._about, exp) or "coef"]
        headers += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", ""]
        table = TextTable(rows or [["(no terms)"] + [""] * 6], "lrrrrrl", headers)

        scaled = "the stated error variances"
        if self._about.deconvolved is not None and self._about.deconvolved.categories:
            scaled = "any error variance, and each probability of recording a wrong level"
        notes = [f"The scale multiplies {scaled}; 1 is the reported analysis."]
        if len(places) < len(self._columns):
            notes.append("summary_frame() has every column.")
        for scale, note, params in zip(self._scales, self._notes, self._params, strict=True):
            if note:
                verdict = "No estimate" if np.isnan(params).all() else "Warning"
                notes.append(f"{verdict} at scale {scale:g}: {note}")
        facts = [("Method", self._method), ("Scales", str(len(self._scales)))]
        return self._summary(Heading("Sensitivity to the Stated Error", facts, notes), [table])

    def plot(
        self,
        *,
        terms: Terms = None,
        per: Per = "sd",
        ax: plots.Where = None,
        alpha: float = 0.05,
        exp: bool = False,
        max_terms: int = 4,
    ) -> plots.Drawing:
        """Plot estimates and their confidence bands against the scale of the error.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms or columns to show, each in a panel. By default, the error-prone ones.
        per : dict, "sd", "iqr" or None, default "sd"
            The change in each covariate that its effect is for.
        ax : matplotlib.axes.Axes, optional
            Draw all the terms here. By default, a new figure.
        alpha : float, default 0.05
            One minus the confidence level.
        exp : bool, default False
            Show rate, odds or hazard ratios, on a logarithmic axis.
        max_terms : int, default 4
            Without `terms`, show this many at most: those with the largest z statistics.

        Returns
        -------
        matplotlib.figure.Figure
        """
        ratio = ratio_name(self._about, exp)
        frame = self.summary_frame(alpha, per=per)
        labels = self._units(per).labels
        tables = {
            plots.label_with_unit(self._names[self._columns[k]], labels[k]): frame.loc[labels[k]]
            for k in self._places(terms, max_terms)
        }
        if ax is None and tables:
            panels = [{label: table} for label, table in tables.items()]
            axes = plots.new_panels(len(panels))
        else:
            panels = [tables]
            axes = [plots.new_axes(ax)]
        for panel_ax, panel in zip(axes, panels, strict=True):
            _draw_bands(panel_ax, panel, self._scales, bool(ratio))
            panel_ax.set_ylabel(f"{ratio or 'coefficient'} ({100 * (1 - alpha):g}% CI)")
        return plots.figure_of(axes[0])


def _error_prone_or_all(about: Description, columns: Ints) -> Ints:
    """Return the places of the error-prone columns; if there are none, of all that vary."""
    varies = about.variance[columns] > 0
    is_error_prone = varies & (column_reliabilities(about, 1.0)[columns] != 1)
    return np.flatnonzero(is_error_prone if is_error_prone.any() else varies)


def _draw_bands(ax: Any, tables: dict[str, pd.DataFrame], scales: Floats, as_ratios: bool) -> None:
    """Draw each term's rows of `summary_frame`, and mark the scales that have a note."""
    ax.axhline(1 if as_ratios else 0, color="0.3", linewidth=0.6)
    if scales[0] <= 1 <= scales[-1]:
        ax.axvline(1, color="0.3", linewidth=0.8, linestyle=":")
    for k, (label, table) in enumerate(tables.items()):
        values = table[["lower", "coef", "upper"]].to_numpy()
        lower, coef, upper = (plots.ratios(values) if as_ratios else values).T
        color = f"C{k}" if k else plots.BLUE
        style = _LINE_STYLES[k % len(_LINE_STYLES)]
        ax.fill_between(scales, lower, upper, color=color, alpha=0.18, linewidth=0)
        ax.vlines(scales, lower, upper, color=color, linewidth=0.8)  # shows a scale between gaps
        ax.plot(scales, coef, color=color, linestyle=style, marker="o", markersize=4, label=label)
    if as_ratios:
        plots.ratio_axis(ax, "y")

    marks = {pair for table in tables.values() for pair in table["note"].items() if pair[1]}
    for scale, note in sorted(marks):
        place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "center"}
        ax.text(
            scale,
            0.5 if note == _NO_ESTIMATE else 0.15,
            note,
            rotation=90,
            size=9,
            color="0.25",
            **place,
        )

    if len(tables) > 1:
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    _label_scales(ax, tables, scales)


def _label_scales(ax: Any, tables: dict[str, pd.DataFrame], scales: Floats) -> None:
    """Label the x axis and the title. One error-prone term has its reliability under each scale."""
    width = np.ptp(scales) or 1.0
    ticks: list[float] = []
    for scale in sorted(scales, key=lambda scale: scale != 1):
        if all(abs(scale - tick) > width / _MOST_TICKS for tick in ticks):
            ticks.append(scale)
    labels = [f"{tick:g}" for tick in ticks]
    xlabel = "multiple of the stated error"
    title = "Sensitivity to the stated error"
    if len(tables) == 1:
        ((title, table),) = tables.items()
        if (table["reliability"] < 1).any():
            below = [f"({x:.2f})" if x > 0 else "" for x in table["reliability"].loc[ticks]]
            labels = [f"{label}\n{text}" for label, text in zip(labels, below, strict=True)]
            xlabel = "multiple of the stated error variance (reliability)"
    ax.set_xticks(ticks, labels)
    ax.set_xlim(scales[0] - 0.06 * width, scales[-1] + 0.06 * width)
    ax.set(title=title, xlabel=xlabel)
