"""Results that test many columns at once, and report discoveries."""

from abc import abstractmethod

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.multitest import fdrcorrection

from .._support import Ints, checks, count_of, listing
from . import plots
from .inferential import Inferential
from .tables import Pairs, SafeSummary

# In the order of the outcomes of the search for a direction.
_REASONS = (
    "",
    "constant",
    "a duplicate or combination of other columns",
    "no signal left after the stated error, given the other columns",
    "separates the outcome, so its estimate is infinite",
)


class Screened(Inferential):
    """`_outcomes` is 0 for each column with an estimate, and otherwise says why it has none."""

    _outcomes: Ints

    @abstractmethod
    def _heading(self) -> tuple[str, Pairs, list[str]]:
        """Return the summary's title, its facts about the method, and its notes."""

    @property
    def unidentified(self) -> pd.Series:
        """The reason for each column that the data cannot identify, whose numbers are NaN."""
        reasons = pd.Series([_REASONS[k] for k in self._outcomes], self._labels, dtype=object)
        return reasons[self._outcomes != 0].rename("reason")

    @property
    def qvalues(self) -> pd.Series:
        """The least false discovery rate at which each column is a discovery.

        They are Benjamini and Hochberg's, over the columns that were estimated. The intercept
        is no hypothesis, and is left out.
        """
        values = self.pvalues[self._columns != self._about.intercept]
        if values.notna().any():
            values[values.notna()] = fdrcorrection(values.dropna())[1]
        return values

    def discoveries(self, fdr: float = 0.1) -> list[str]:
        """Return the names of the columns to report, the most certain first.

        Parameters
        ----------
        fdr : float, default 0.1
            The false discovery rate: the expected share of the list that has no effect.

        Returns
        -------
        list of str
        """
        qvalues = self.qvalues
        found = qvalues.index[qvalues <= checks.number(fdr, "fdr", 0, 1, ends=False)]
        return list(self.tvalues[found].abs().sort_values(ascending=False, kind="stable").index)

    def _more_columns(self) -> dict[str, pd.Series]:
        return {"qvalue": self.qvalues.reindex(self._labels)}

    def summary(
        self, fdr: float = 0.1, *, alpha: float = 0.05, exp: bool = False, max_terms: int = 5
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
        max_terms : int, default 5
            Show this many of the other columns. `summary_frame` has them all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, found = self.summary_frame(alpha, exp=exp), self.discoveries(fdr)
        tested = frame.dropna(subset="qvalue").sort_values("pvalue", kind="stable")
        others = tested.drop(found)
        is_kept = others.index.isin(self._names[self._about.kept])
        shown = others[is_kept | (np.cumsum(~is_kept) <= checks.whole(max_terms, "max_terms", 0))]
        if self._fits_all:
            shown = frame.drop(found)
        tables = [self._table(frame.loc[found], alpha, exp, "Discoveries")]
        if len(shown):
            tables.append(
                self._table(
                    shown, alpha, exp, "Other terms" if self._fits_all else "Not discovered"
                )
            )

        title, facts, notes = self._heading()
        facts += [
            ("False discovery rate", f"{100 * fdr:g}%"),
            ("Discoveries", f"{len(found)} of {len(tested)}"),
        ]
        if len(others) > len(shown):
            notes.append(
                f"summary_frame() has every column, with {len(others) - len(shown):,} more that "
                "were not discovered."
            )
        for reason, names in self.unidentified.groupby(self.unidentified):
            notes.append(
                f"No estimate for {count_of(len(names), 'column')} ({reason}): "
                f"{listing(names.index)}."
            )
        return SafeSummary(title, self._data_facts(), facts, tables, notes + self._data_notes())

    def plot(
        self,
        *,
        ax: plots.Where = None,
        fdr: float = 0.1,
        alpha: float = 0.05,
        exp: bool = False,
        max_terms: int = 20,
    ) -> plots.Drawing:
        """Plot a forest of effects per SD of each covariate, the most certain first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        fdr, alpha, exp
            As for `summary`.
        max_terms : int, default 20
            Show this many terms at most.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self._per_sd(alpha)
        frame = frame.assign(discovery=frame.index.isin(self.discoveries(fdr)))
        title = f"Effects, at a false discovery rate of {100 * fdr:g}%"
        return plots.intervals(ax, frame, title, self._ratio_name(exp), alpha, max_terms)
