"""The drawing of a dose-response curve."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._deconvolution import TrueDistribution
from . import plots

# The bottom of the axes that the distribution takes, as a fraction of their height.
_STRIP = 0.16
_BARS = 30


class CurveLabels(NamedTuple):
    """What a curve shows: a `quantity` relative to `reference`, at the values in `given`."""

    quantity: str
    is_ratio: bool
    has_error: bool
    alpha: float
    reference: float
    given: dict[str, Any]


def draw_curve(
    ax: Any, frame: pd.DataFrame, distribution: TrueDistribution | None, labels: CurveLabels
) -> Any:
    """Draw the table of `curve`, with the naive curve if it has one. It reads in grey too."""
    ax = plots.new_axes(ax)
    x = frame.index.to_numpy()
    name = plots.short_label(frame.index.name)
    true = "true " if labels.has_error else ""
    no_effect = 1.0 if labels.is_ratio else 0.0
    has_naive = "naive" in frame and bool(frame["naive"].notna().any())

    ax.plot(
        x,
        frame["coef"],
        color=plots.BLUE,
        linewidth=2,
        label="corrected" if has_naive else "estimate",
    )
    interval = f"{100 * (1 - labels.alpha):g}% interval"
    ax.fill_between(
        x, frame["lower"], frame["upper"], color=plots.BLUE, alpha=0.2, lw=0, label=interval
    )
    if has_naive:
        ax.plot(x, frame["naive"], color="0.2", linestyle="--", label="naive (error ignored)")
    ax.axhline(no_effect, color="0.5", linewidth=0.6, zorder=0)
    if x[0] <= labels.reference <= x[-1]:
        ax.plot(labels.reference, no_effect, "o", color="black", markersize=4)
    if len(x) > 1:
        ax.set_xlim(x[0], x[-1])

    if labels.is_ratio:
        ax.set_yscale("log")
    if distribution is not None and len(x) > 1:
        _make_room_beneath(ax, labels.is_ratio)
        _draw_distribution(ax, distribution, f"distribution of {true}{name}")
    if labels.is_ratio:
        plots.ratio_axis(ax, "y")

    held = ", ".join(f"{key} = {_shown(value)}" for key, value in labels.given.items())
    ax.set_xlabel(f"{true}{name}")
    ax.set_ylabel(f"{labels.quantity}\nrelative to {name} = {labels.reference:.4g}")
    ax.set_title(f"At {held}".replace("$", r"\$") if held else "")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return plots.figure_of(ax)


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _make_room_beneath(ax: Any, is_ratio: bool) -> None:
    """Extend the axes downward, so that the distribution covers no curve."""
    ax.autoscale(axis="y")
    low, high = np.log(ax.get_ylim()) if is_ratio else ax.get_ylim()
    limits = [low - (high - low) * _STRIP / (1 - _STRIP), high]
    ax.set_ylim(np.exp(limits) if is_ratio else limits)


def _draw_distribution(ax: Any, distribution: TrueDistribution, label: str) -> None:
    """Draw a histogram along the bottom of the axes, on a scale of its own."""
    left, right = ax.get_xlim()
    edges = np.linspace(left, right, _BARS + 1)
    percentiles = np.linspace(0, 1, 100 * _BARS)
    counts = np.histogram(distribution.quantile(percentiles), edges)[0]
    heights = 0.9 * _STRIP * counts / max(counts.max(), 1)
    ax.fill_between(
        edges,
        np.append(heights, heights[-1]),
        step="post",
        transform=ax.get_xaxis_transform(),
        color="0.6",
        linewidth=0,
        label=label,
    )
