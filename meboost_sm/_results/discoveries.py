"""What debiased and pooled results share: testing many columns at once, and the discoveries.

These functions are methods of both classes. Beyond what any results with standard errors have,
they use `_outcomes`, which is 0 for a column with an estimate and otherwise says why it has none;
`_heading()`; and `_fits_all`, which is true if no selection was involved.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.multitest import fdrcorrection

from .._utilities import count_of, listing, require
from .tables import Heading

# By the number of the outcome; see `Debiased`.
_REASONS = (
    "",
    "constant",
    "a duplicate or combination of other columns",
    "no signal left after the stated error, given the other columns",
    "separates the outcome, so its estimate is infinite",
    "the adjustment for the other columns did not converge",
    "the adjustment needs more columns than the rows can support",
)


def unidentified(results: Any) -> pd.Series:
    """The reason for each column that has no estimate, and whose numbers are NaN."""
    reasons = [_REASONS[outcome] for outcome in results._outcomes]
    labelled = pd.Series(reasons, results._labels, dtype=object, name="reason")
    return labelled[results._outcomes != 0]


def qvalues(results: Any) -> pd.Series:
    """The least false discovery rate at which each column is a discovery.

    They are Benjamini and Hochberg's, over the columns that were estimated. The intercept is no
    hypothesis, and is left out.
    """
    return _benjamini_hochberg(results.pvalues[results._columns != results._about.intercept])


def _benjamini_hochberg(pvalues: pd.Series) -> pd.Series:
    adjusted = pvalues.copy()
    if pvalues.notna().any():
        adjusted[pvalues.notna()] = fdrcorrection(pvalues.dropna())[1]
    return adjusted


def discoveries(results: Any, fdr: float = 0.1, *, by: str = "column") -> list[str]:
    """Return the names of the columns or terms to report, the most certain first.

    Parameters
    ----------
    fdr : float, default 0.1
        The false discovery rate: the expected share of the list that has no effect.
    by : {"column", "term"}, default "column"
        With ``"term"``, a categorical or a spline is found or not as a whole, by its test in
        `wald_test_terms`. With ``"column"``, each level is compared with the reference level, so
        the list depends on which level that is.

    Returns
    -------
    list of str
    """
    fdr = require.number(fdr, "fdr", 0, 1, ends=False)
    if require.choice(by, "by", ("column", "term")) == "term":
        tests = results.wald_test_terms().table
    else:
        tests = pd.DataFrame({"pvalue": results.pvalues, "statistic": results.tvalues.abs()})
    if results._about.intercept is not None:
        tests = tests.drop(results._names[results._about.intercept], errors="ignore")
    found = tests[_benjamini_hochberg(tests["pvalue"]) <= fdr]
    # The statistic orders those whose p-values have rounded to 0.
    return list(found.sort_values(["pvalue", "statistic"], ascending=[True, False]).index)


def summary(
    results: Any,
    fdr: float = 0.1,
    *,
    alpha: float = 0.05,
    exp: bool = False,
    per: Any = None,
    max_terms: int = 5,
) -> Summary:
    """List the discoveries, then any kept terms and the nearest misses.

    Parameters
    ----------
    fdr : float, default 0.1
        The false discovery rate.
    alpha : float, default 0.05
        One minus the confidence level.
    exp : bool, default False
        Show rate, odds or hazard ratios.
    per : dict or str, optional
        The change in each covariate that its effect is for, as in `summary_frame`.
    max_terms : int, default 5
        Show this many of the other columns. `summary_frame` has them all.

    Returns
    -------
    statsmodels.iolib.summary.Summary
    """
    max_terms = require.whole(max_terms, "max_terms", 0)
    found = results.discoveries(fdr)
    tested = results.qvalues.dropna().index
    others = results.pvalues[tested].drop(found).sort_values(kind="stable").index
    if results._fits_all:
        shown = results._labels.drop(found)
    else:
        is_kept = others.isin(results._names[results._about.kept])
        shown = others[is_kept | (np.cumsum(~is_kept) <= max_terms)]

    tables = [results._table(found, alpha, exp, per, heading="Discoveries")]
    if len(shown):
        heading = "Other terms" if results._fits_all else "Not discovered"
        tables.append(results._table(list(shown), alpha, exp, per, heading=heading))

    title, facts, notes = results._heading()
    facts.append(("False discovery rate", f"{100 * fdr:g}%"))
    facts.append(("Discoveries", f"{len(found)} of {len(tested)}"))
    if len(others) > len(shown):
        notes.append(
            f"summary_frame() has every column, with {len(others) - len(shown):,} more that "
            "were not discovered."
        )
    if any(len(columns) > 1 for columns in results._about.spec.terms.values()):
        notes.append("Judge a spline or a category whole, with discoveries(by='term').")
    reasons = results.unidentified
    for reason, columns in reasons.groupby(reasons):
        count = count_of(len(columns), "column")
        notes.append(f"No estimate for {count} ({reason}): {listing(columns.index)}.")
    return results._summary(Heading(title, facts, notes), tables)
