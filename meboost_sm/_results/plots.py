"""The drawings. matplotlib is imported only when one is asked for."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from .._utilities import Floats, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Where: TypeAlias = "Axes | None"
Drawing: TypeAlias = "Figure"

_LONGEST_NAME = 34
_MOST_GREY_LINES = 300
_TEXT_LINE_INCHES = 0.16
_LARGEST_LOG_RATIO = 200
_GREY = "0.78"
BLUE = "#0b4f8a"  # dark, so that it stands out from the greys in print
_PER_SD = "coefficient per SD of the measured covariate"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib.") from error
    return pyplot


def new_axes(ax: Any, height: float = 4.6) -> Any:
    """Return the axes to draw on: `ax`, or those of a new figure."""
    if ax is None:
        _, ax = _pyplot().subplots(figsize=(8, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_panels(count: int) -> list[Any]:
    """Return the axes of a new figure with `count` panels, two to a row."""
    n_columns = min(count, 2)
    n_rows = math.ceil(count / 2)
    size = (6, 4) if count == 1 else (9, 3.3 * n_rows)
    canvas = _pyplot().figure(figsize=size, layout="constrained")
    return [new_axes(canvas.add_subplot(n_rows, n_columns, k + 1)) for k in range(count)]


def figure_of(ax: Any) -> Any:
    """Return the whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def short_label(name: object) -> str:
    """Shorten a name in the middle, where names differ least, and keep it from being math."""
    text = " ".join(str(name).split())
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 13]}…{text[-12:]}"
    return text.replace("$", r"\$")


def label_with_unit(name: str, label: str) -> str:
    """Shorten the name in a label such as ``"kcal (per 500)"``, and keep its unit whole."""
    return short_label(name) + label.removeprefix(name).replace("$", r"\$")


def ratios(log_ratios: Floats) -> Floats:
    """Exponentiate, but only as far as an axis can reach."""
    return np.exp(np.clip(log_ratios, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))


def ratio_axis(ax: Any, which: str) -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic, with plain numbers. Call it after drawing."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    low, high = ax.get_xlim() if which == "x" else ax.get_ylim()
    ticks = _ratio_ticks(low, high)
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Return round ratios between two limits: the roundest first, while their labels have room."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    powers = [10.0**exponent for exponent in sorted(exponents, key=abs)]
    leads = (1, 2, 5, 3, 1.5, 7, 1.2)
    candidates = [lead * power for lead in leads for power in powers]
    if high < 3 * low:  # so narrow a range is nearly linear
        from matplotlib.ticker import MaxNLocator

        candidates = [1.0, *MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)]
    least_gap = np.log(high / low) / 14
    ticks: list[float] = []
    for tick in candidates:
        if low <= tick <= high and all(abs(np.log(tick / other)) > least_gap for other in ticks):
            ticks.append(float(f"{tick:.10g}"))
    return sorted(ticks)


def _say_empty(ax: Any) -> None:
    ax.text(0.5, 0.6, "No term was selected", transform=ax.transAxes, ha="center", color="0.4")


def _spaced_apart(positions: Floats, gap: float) -> Floats:
    """Move positions in [0, 1] a little, so that they are at least `gap` apart."""
    order = np.argsort(positions)
    # Less the room that they need, the sorted positions have only to be rising.
    room = gap * np.arange(len(positions))
    slack = positions[order] - room
    pushed_up = np.maximum.accumulate(slack)
    pushed_down = np.minimum.accumulate(slack[::-1])[::-1]
    result = np.empty(len(positions))
    result[order] = np.clip((pushed_up + pushed_down) / 2, 0, max(0, 1 - room[-1])) + room
    return result


def _named_lines(
    ax: Any, frame: pd.DataFrame, importance: pd.Series, max_terms: int, **style: Any
) -> None:
    """Draw each column against the index, and name the most important ones at the right."""
    max_terms = require.whole(max_terms, "max_terms", 1)
    sizes = pd.DataFrame({"importance": importance, "size": frame.abs().max()})
    ranked = sizes[sizes["size"] > 0].sort_values(["importance", "size"], ascending=False)
    n_named = min(max_terms, int((ranked["importance"] > 0).sum()) or max_terms)
    named = ranked.index[:n_named]
    others = ranked.index[n_named : n_named + _MOST_GREY_LINES]
    x = frame.index.to_numpy()
    ax.axhline(0, color="0.3", linewidth=0.6)
    if not len(named):
        _say_empty(ax)
        return
    if len(others):
        ax.plot(x, frame[others].to_numpy(), color=_GREY, linewidth=0.7)
    for k, name in enumerate(named):
        ax.plot(x, frame[name].to_numpy(), color=f"C{k}", **style)
    _name_line_ends(ax, x[-1], frame[named].iloc[-1])


def _name_line_ends(ax: Any, x: float, ends: pd.Series) -> None:
    """Write names in the right margin, each joined by a dotted line to the end of its own."""
    low, high = ax.get_ylim()
    inches_high = ax.get_position().height * figure_of(ax).get_figheight()
    gap = min(_TEXT_LINE_INCHES / inches_high, 1 / len(ends))
    heights = _spaced_apart((ends.to_numpy() - low) / (high - low), gap)
    dotted = {"arrowstyle": "-", "linewidth": 0.5, "linestyle": ":", "relpos": (0, 0.5)}
    for k, (name, end) in enumerate(ends.items()):
        ax.annotate(
            short_label(name),
            xy=(x, end),
            xytext=(1.02, heights[k]),
            textcoords="axes fraction",
            color=f"C{k}",
            fontsize=9,
            va="center",
            arrowprops={**dotted, "color": f"C{k}"},
        )


def paths(
    ax: Any,
    frame: pd.DataFrame,
    chosen: int | None,
    title: str,
    standardized: bool,
    max_terms: int,
    *,
    chosen_label: str = "chosen",
    overfitted_from: int | None = None,
) -> Any:
    """Draw coefficients against the L1 norm in the index."""
    ax = new_axes(ax)
    importance = frame.abs().mean() if chosen is None else frame.iloc[chosen].abs()
    _named_lines(ax, frame, importance, max_terms)
    marks = {}
    if chosen is not None:
        marks[chosen_label] = ax.axvline(frame.index[chosen], color="0.2", ls="--", linewidth=1)
    if overfitted_from is not None:
        span = frame.index[overfitted_from], frame.index.max()
        marks["corrected deviance below 0"] = ax.axvspan(*span, color="0.93", zorder=0)
    if marks:
        ax.legend(marks.values(), marks.keys(), loc="upper left", frameon=False, fontsize=9)
    ax.set(title=title, xlabel="L1 norm", ylabel=_PER_SD if standardized else "coefficient")
    return figure_of(ax)


def sensitivity(ax: Any, frame: pd.DataFrame, title: str, max_terms: int) -> Any:
    """Draw coefficients against the scale in the index."""
    ax = new_axes(ax)
    _named_lines(ax, frame, frame.abs().mean(), max_terms, marker="o", markersize=4)
    ax.set(title=title, xlabel="multiple of the stated error variance", ylabel=_PER_SD)
    ax.set_xticks(frame.index.unique())
    return figure_of(ax)


def loss_curves(ax: Any, curves: pd.DataFrame, loss: str) -> Any:
    """Draw a held-out deviance for each tau, or against a Lasso's penalty."""
    kinds = [kind for kind in ("observed", "corrected", "calibrated") if kind in curves]
    require.choice(loss, "loss", kinds)
    ax = new_axes(ax)
    x = next(name for name in ("l1_norm", "alpha", "radius") if name in curves)
    parts = curves.groupby("tau") if "tau" in curves else [(None, curves)]
    untrusted = ~curves["trusted"] if loss == "calibrated" else pd.Series(False, curves.index)
    for k, (tau, part) in enumerate(parts):
        label = None if tau is None else f"τ = {tau:g}"
        ax.plot(part[x], part[loss].mask(untrusted[part.index]), color=f"C{k}", label=label)
        if untrusted[part.index].any():
            ax.plot(part[x], part[loss], color=f"C{k}", linestyle=":", linewidth=1)
    if untrusted.any():
        ax.plot([], [], color="0.4", linestyle=":", linewidth=1, label="too unstable to be chosen")
    best = curves[curves["chosen"]]
    error = best.get(f"{loss}_se")
    label = "chosen" if error is None else "chosen, ± 1 SE"
    ax.errorbar(best[x], best[loss], error, fmt="o", color="black", label=label, zorder=3)

    # A curve that shoots off must not flatten the part that matters.
    null_loss = curves[loss].iloc[0]
    least_loss = curves[loss][~untrusted].min()
    margin = max(null_loss - least_loss, 0.1 * abs(null_loss))
    margin += 0 if error is None else error.iloc[0]
    low, high = ax.get_ylim()
    bottom = min(least_loss, best[loss].iloc[0]) - margin
    ax.set_ylim(max(low, bottom), min(high, null_loss + margin))
    if x == "alpha" and curves[x].min() > 0:
        ax.set_xscale("log")
        ax.invert_xaxis()
    ax.set(title="Cross-validation", xlabel=x.replace("l1_norm", "L1 norm"))
    ax.set_ylabel(f"mean held-out {loss} deviance")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure_of(ax)


def term_axes(ax: Any, labels: list[str], total: int, title: str, row_height: float = 0.3) -> Any:
    """Return axes with a row for each label, the first on top, out of `total` terms."""
    ax = new_axes(ax, height=max(2.4, 1.4 + row_height * len(labels)))
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set_ylim(max(1, len(labels)) - 0.4, -0.6)
    ax.set_title(title if len(labels) == total else f"{title}: top {len(labels)} of {total} terms")
    if not total:
        _say_empty(ax)
    return ax


def frequencies(ax: Any, ranked: pd.Series, n_resamples: int, max_terms: int) -> Any:
    """Draw how often each term was selected."""
    shown = ranked.iloc[: require.whole(max_terms, "max_terms", 1)]
    ax = term_axes(ax, list(map(short_label, shown.index)), len(ranked), "Stability")
    ax.barh(np.arange(len(shown)), shown.to_numpy(), height=0.65)
    ax.set(xlim=(0, 1), xlabel=f"share of {n_resamples} subsamples that selected the term")
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return figure_of(ax)
