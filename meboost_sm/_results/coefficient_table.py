"""The table of coefficients: in other units, as ratios, shortened, and as text."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._design import Description
from .._score import Family
from .._utilities import Bools, Floats, count_of, require
from .tables import TextTable, effect_figure
from .units import Units


class Shown(NamedTuple):
    """The columns that a summary lists, and its notes on those that it leaves out."""

    columns: Bools
    notes: list[str]


def largest_effects(about: Description, params: Floats, in_model: Bools, max_terms: int) -> Shown:
    """Choose the intercept, the kept terms, and the `max_terms` others that are largest per SD."""
    max_terms = require.whole(max_terms, "max_terms", 0)
    is_optional = in_model & (np.arange(len(params)) != about.intercept)
    is_optional[about.kept] = False
    optional = np.flatnonzero(is_optional)
    sizes = np.abs(params[optional]) * np.sqrt(about.variance[optional])
    left_out = optional[np.argsort(-sizes, kind="stable")[max_terms:]]
    shown = in_model.copy()
    shown[left_out] = False
    note = (
        f"Not shown: {count_of(len(left_out), 'more term')}, with the smallest effects per SD. "
        "summary_frame() has them all, and max_terms sets how many are shown."
    )
    return Shown(shown, [note] if len(left_out) else [])


def ratio_name(about: Description, exp: bool) -> str | None:
    """Return what exponentiated coefficients are called, if they are asked for."""
    family = about.family
    if require.flag(exp, "exp") and not family.ratio_name:
        raise ValueError(
            "exp=True gives ratios, which need a log or logit link; this model has the "
            f"{family.link_name} link. Leave exp out."
        )
    return family.ratio_name if exp else None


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
    frame: pd.DataFrame,
    family: Family,
    alpha: float,
    *,
    exp: bool,
    naive: bool,
    heading: str,
    name: str = "coef",
) -> TextTable:
    """Lay out a summary frame, which holds ratios if `exp`. `naive` shows any naive estimates."""
    statistic = "z" if "z" in frame else "t"
    headers = {"coef": str(family.ratio_name) if exp else name}
    if not exp:
        if family.default_ratio_name and name == "coef":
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
