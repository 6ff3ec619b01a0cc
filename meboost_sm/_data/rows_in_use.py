"""The rows that enter a fit, and how many observations they stand for."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utilities import Bools, Floats, Ints

# With fewer groups, a clustered variance is too erratic to decide anything by.
_FEWEST_GROUPS = 10


@dataclass(frozen=True, eq=False)
class RowsInUse:
    """Some rows of a table, with their weights and their independent units.

    Estimates use `weights`. Every sample size and sampling variance of an error statement
    comes from the methods below, which is what makes ``freq_weights`` equal to repeating the rows.

    Attributes
    ----------
    positions
        The rows' positions in the table.
    weights
        The product of all kinds of weight, frequencies included.
    mean_weight
        What the weights were divided by, to make them average 1.
    frequencies
        How many identical observations each row stands for; None for one each.
    groups
        Each row's cluster, as a code from 0; None if the rows are independent.
    group_labels
        The label of each cluster.
    strata, stratum_sizes
        In a survey: each row's stratum, and the clusters of each stratum in the whole design.
    is_subsample
        Whether the weights undo the choice of the rows, as for a validation sample.
    """

    positions: Ints
    weights: Floats
    frequencies: Floats | None = None
    groups: Ints | None = None
    group_labels: pd.Index | None = None
    strata: Ints | None = None
    stratum_sizes: Ints | None = None
    mean_weight: float = 1.0
    is_subsample: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for."""
        return np.ones(len(self)) if self.frequencies is None else self.frequencies

    @property
    def population_counts(self) -> Floats | None:
        """What each row counts for in a quantile: its sampling weight, or else its frequency."""
        if self.strata is None and not self.is_subsample:
            return self.frequencies
        return self.weights * self.n_observations / self.weights.sum()

    @property
    def n_observations(self) -> float:
        """The number of rows, each counted by its frequency."""
        return float(self.counts.sum())

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size: (sum of weights)^2 / (sum of squared weights)."""
        return float(self.weights.sum() ** 2 / (self.weights**2 / self.counts).sum())

    def take(self, chosen: Bools | Ints) -> "RowsInUse":
        """Return some of the rows."""
        return replace(
            self,
            positions=self.positions[chosen],
            strata=None if self.strata is None else self.strata[chosen],
            weights=self.weights[chosen],
            frequencies=None if self.frequencies is None else self.frequencies[chosen],
            groups=None if self.groups is None else self.groups[chosen],
        )

    def n_measurements(self, *values: Floats) -> float:
        """Return how many separate measurements the rows hold of some variables.

        A person's follow-up may be split into rows that repeat one measurement, so equal
        values within a group count once.
        """
        if self.groups is None:
            return self.n_observations
        table = np.array([self.groups, *values])
        table = table[:, np.lexsort(table)]
        return 1.0 + float(np.diff(table).any(axis=0).sum())

    def sampling_covariance(self, influence: Floats) -> Floats:
        """Return the sandwich covariance of estimates, from their influence as estimates x rows."""
        if self.groups is not None and len(np.unique(self.groups)) >= _FEWEST_GROUPS:
            totals = np.array([np.bincount(self.groups, row) for row in influence])
        else:
            # A row of frequency f is f observations, each with 1 / f of its influence.
            totals = influence / np.sqrt(self.counts)
        return np.asarray(totals @ totals.T)
