"""The drawing of survival curves."""

from typing import Any, NamedTuple

import pandas as pd

from .._design import Description
from . import plots

# Line styles tell the curves apart in grey.
_STYLES = ("-", "--", ":", "-.")
_MAX_LEGEND_ENTRIES = 10
# A status does not show whether other causes were censored, so every plot says this.
_COMPETING_RISKS = "If other causes compete, 1 - survival overstates the absolute risk."


class Bands(NamedTuple):
    """The limits of the intervals, each with a row for a time and a column for a curve."""

    lower: pd.DataFrame
    upper: pd.DataFrame
    alpha: float


def draw_survival(
    ax: Any, curves: pd.DataFrame, about: Description, bands: Bands | None = None
) -> Any:
    """Draw each column of `curves` against the times in the index."""
    ax = plots.new_axes(ax)
    lines = ax.step(curves.index, curves.to_numpy(), where="post")
    for k, line in enumerate(lines):
        line.set_linestyle(_STYLES[k % len(_STYLES)])
        if bands is not None:
            limits = bands.lower.iloc[:, k], bands.upper.iloc[:, k]
            style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            ax.fill_between(bands.lower.index, *limits, step="post", **style)
    if len(lines) <= _MAX_LEGEND_ENTRIES:
        labels = map(plots.short_label, curves.columns)
        ax.legend(lines, labels, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))

    title = "Survival" if about.ignores_error else "Survival at true covariates"
    if bands is not None:
        title += f", with {100 * (1 - bands.alpha):g}% intervals"
    ax.set(title=title, ylabel="chance of no event yet")
    ax.set_xlabel(f"{plots.short_label(about.response)}\n\n{_COMPETING_RISKS}")
    ax.set_xlim(left=0)
    return plots.figure_of(ax)
