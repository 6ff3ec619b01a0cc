"""The table of coefficients: in other units, as ratios, and as text."""

import numpy as np
import pandas as pd

from .._core import Family
from .tables import TextTable, effect_figure
from .units import Units


def rescaled(frame: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Return a summary frame with each corrected effect for its change in `units`."""
    frame = frame.set_axis(units.labels)
    frame["coef"] *= units.sizes
    frame["std_err"] *= np.abs(units.sizes)
    for column in frame.columns.intersection(["z", "t"]):
        frame[column] *= np.sign(units.sizes)
    limits = ["ci_lower", "ci_upper"]
    frame[limits] = np.sort(frame[limits].to_numpy() * units.sizes[:, None], axis=1)
    return frame


def exponentiated(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a summary frame of ratios, whose standard errors are by the delta method."""
    effects = frame.columns.intersection(["coef", "ci_lower", "ci_upper", "naive"])
    with np.errstate(over="ignore"):
        frame[effects] = np.exp(frame[effects])
    frame["std_err"] *= frame["coef"]
    if "naive" in frame:
        frame["naive_std_err"] *= frame["naive"]
    return frame


def as_text(
    frame: pd.DataFrame, family: Family, alpha: float, *, exp: bool, naive: bool, heading: str
) -> TextTable:
    """Lay out a summary frame, which holds ratios if `exp`. `naive` shows any naive estimates."""
    statistic = "z" if "z" in frame else "t"
    headers = {"coef": str(family.ratio_name) if exp else "coef"}
    if not exp:
        if family.default_ratio_name:
            with np.errstate(over="ignore"):
                frame = frame.assign(ratio=np.exp(frame["coef"]))
            headers["ratio"] = family.default_ratio_name
        headers["std_err"] = "std err"
    headers[statistic] = statistic
    headers["pvalue"] = f"P>|{statistic}|"
    headers["ci_lower"] = f"[{alpha / 2:g}"
    headers["ci_upper"] = f"{1 - alpha / 2:g}]"
    if "qvalue" in frame:
        headers["qvalue"] = "q"
    if "naive" in frame and naive:
        headers["naive"] = "naive"

    def cell(column: str, row: pd.Series) -> str:
        if column in (statistic, "pvalue", "qvalue"):
            return "-" if np.isnan(row[column]) else f"{row[column]:.3f}"
        is_ratio = exp or column == "ratio"
        effect = row["coef"] - 1 if exp else row["coef"]
        return effect_figure(row[column], near_one=is_ratio and abs(effect) < 0.01)

    rows = [[str(label), *(cell(x, row) for x in headers)] for label, row in frame.iterrows()]
    nothing = ["(none)" if heading else "(no terms)"] + [""] * len(headers)
    return TextTable(rows or [nothing], "l" + "r" * len(headers), [heading, *headers.values()])
