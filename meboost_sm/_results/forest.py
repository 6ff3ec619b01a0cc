"""The forest plot: estimates and their intervals, one term to a row."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utilities import Bools, Ints, require
from . import plots
from .inferential import InferenceResults, Terms, quantile
from .units import Per

# The series differ in shape and fill as well as in colour, so that they survive printing in grey.
_MAIN = {"color": plots.BLUE, "marker": "o"}
_OTHER = {"color": plots.BLUE, "marker": "o", "markerfacecolor": "white"}
_NAIVE = {"color": "0.5", "marker": "s", "markerfacecolor": "white"}


class _Series(NamedTuple):
    """Some `rows` of a table with ``coef``, ``ci_lower`` and ``ci_upper``, and how to draw them."""

    label: str
    table: pd.DataFrame
    rows: Bools
    style: dict[str, str]


def plot_estimates(
    results: InferenceResults,
    *,
    terms: Terms = None,
    naive: bool | None = None,
    per: Per = "sd",
    ax: plots.Where = None,
    alpha: float = 0.05,
    exp: bool = False,
    max_terms: int = 20,
) -> plots.Drawing:
    """Draw a forest plot of the estimates and their intervals.

    Parameters
    ----------
    terms : str or list of str, optional
        The terms or columns to show, in this order. By default, all but the intercept and
        splines, for which there is `plot_curve`.
    naive : bool, optional
        Show the estimates that ignore the error beside the corrected ones. They are shown by
        default if the model has any error.
    per : dict, "sd", "iqr" or None, default "sd"
        The change in each covariate that its effect is for, as in `summary_frame`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    alpha : float, default 0.05
        One minus the confidence level.
    exp : bool, default False
        Show rate, odds or hazard ratios, on a logarithmic axis.
    max_terms : int, default 20
        Without `terms`, show this many at most: those with the largest z statistics.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _forest(results, terms, naive, per, ax, alpha, exp, max_terms)


def plot_discoveries(
    results: Any,
    *,
    terms: Terms = None,
    naive: bool | None = None,
    per: Per = "sd",
    ax: plots.Where = None,
    fdr: float = 0.1,
    alpha: float = 0.05,
    exp: bool = False,
    max_terms: int = 20,
) -> plots.Drawing:
    """Draw a forest plot of the estimates and their intervals, with the discoveries marked.

    Parameters
    ----------
    terms : str or list of str, optional
        The terms or columns to show, in this order. By default, the most certain come first.
    naive : bool, optional
        Show the estimates that ignore the error beside the corrected ones. For debiased
        estimates that takes another fit, so by default they are not shown.
    per : dict, "sd", "iqr" or None, default "sd"
        The change in each covariate that its effect is for, as in `summary_frame`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    fdr, alpha, exp
        As for `summary`.
    max_terms : int, default 20
        Without `terms`, show this many at most.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _forest(results, terms, naive, per, ax, alpha, exp, max_terms, fdr)


def _forest(
    results: Any,
    terms: Terms,
    naive: bool | None,
    per: Per,
    ax: plots.Where,
    alpha: float,
    exp: bool,
    max_terms: int,
    fdr: float | None = None,
) -> plots.Drawing:
    """Draw the plot. With an `fdr`, the discoveries are marked."""
    ratio_name = results._ratio_name(exp)
    if isinstance(per, str) and per == "sd" and not results._has_spreads:
        per = None  # results that an earlier release saved without data still plot
    table = results.summary_frame(alpha, per=per)
    if naive is None:
        naive = "naive" in table and results._corrects
    require.flag(naive, "naive")
    if terms is None:
        ranked = _without_splines(results, _most_certain_first(results))
        places = ranked[: require.whole(max_terms, "max_terms", 1)]
        if "naive" in table:  # a fixed set of terms keeps the order of the formula
            places = np.sort(places)
        n_available = len(ranked)
    else:
        places = results._places_of(terms)
        n_available = len(places)

    shown = table.iloc[places]
    series = _main_series(results, shown, places, fdr)
    if naive:
        naive_table = _naive_table(results, alpha, per).iloc[places]
        series.append(_Series("naive", naive_table, np.ones(len(places), dtype=bool), _NAIVE))
    if fdr is not None:
        title = f"Effects, at a false discovery rate of {100 * fdr:g}%"
    elif results._corrects:
        title = "Corrected and naive estimates" if naive else "Corrected estimates"
    else:
        title = "Naive estimates"

    labels = list(map(plots.label_with_unit, results._labels[places], shown.index))
    ax = plots.term_axes(ax, labels, n_available, title, row_height=0.42 if naive else 0.3)
    _draw(ax, series, bool(ratio_name), offset=0.14 if naive else 0.0)
    for row in np.flatnonzero(shown["coef"].isna()):
        ax.text(0.01, row, "no estimate", transform=ax.get_yaxis_transform(), va="center", size=9)
    ax.set_xlabel(f"{ratio_name or 'coefficient'} ({100 * (1 - alpha):g}% confidence interval)")
    return plots.figure_of(ax)


def _most_certain_first(results: InferenceResults) -> Ints:
    """Return the places of the columns that vary and have an estimate, by the size of their z."""
    z = np.abs(results.tvalues.to_numpy())
    varies = results._about.variance[results._columns] > 0
    places = np.flatnonzero(varies & ~np.isnan(results._params))
    return places[np.argsort(-z[places], kind="stable")]


def _without_splines(results: InferenceResults, places: Ints) -> Ints:
    """Leave out the columns of splines, which mean nothing one by one, unless no other is left."""
    blocks = results._about.spec.blocks
    splines = [x.places for x in blocks if any(f.width > 1 and f.learned for f in x.factors)]
    is_spline = np.isin(results._columns[places], np.concatenate([[], *splines]))
    return places if is_spline.all() else places[~is_spline]


def _main_series(
    results: Any, shown: pd.DataFrame, places: Ints, fdr: float | None
) -> list[_Series]:
    """Return the results' own estimates: as one series, or as the discoveries and the others."""
    kind = "corrected" if results._corrects else "naive"
    if fdr is None:
        return [_Series(kind, shown, np.ones(len(shown), dtype=bool), _MAIN)]
    found = results._labels[places].isin(results.discoveries(fdr))
    return [
        _Series(f"{kind}, discovery", shown, found, _MAIN),
        _Series(f"{kind}, other", shown, ~found, _OTHER),
    ]


def _naive_table(results: InferenceResults, alpha: float, per: Per) -> pd.DataFrame:
    """Return the naive estimates and limits, for the changes that `per` gives."""
    table = results.summary_frame(alpha)
    if results._naive is None and "naive" in table:  # these need no other fit, and no data
        coef = table["naive"]
        margin = quantile(alpha, results._df()) * table["naive_std_err"]
        table = pd.DataFrame({"coef": coef, "ci_lower": coef - margin, "ci_upper": coef + margin})
    else:
        table = results.naive.summary_frame(alpha)[["coef", "ci_lower", "ci_upper"]]
    return table.mul(results._naive_sizes(per), axis=0)


def _draw(ax: Any, series: list[_Series], as_ratios: bool, offset: float) -> None:
    """Draw each series, with the naive one `offset` below its row and the others above."""
    ax.axvline(1 if as_ratios else 0, color="0.3", linewidth=0.6)
    for label, table, rows, style in series:
        if not rows.any():
            continue
        values = table[["coef", "ci_lower", "ci_upper"]].to_numpy()[rows]
        values = np.sort(plots.ratios(values) if as_ratios else values, axis=1)
        lower, middle, upper = values.T
        heights = np.flatnonzero(rows) + (offset if style is _NAIVE else -offset)
        reach = [middle - lower, upper - middle]
        ax.errorbar(middle, heights, xerr=reach, linestyle="", markersize=5, label=label, **style)
    if as_ratios:
        plots.ratio_axis(ax, "x")
    if len(series) > 1 and len(series[0].rows):
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
