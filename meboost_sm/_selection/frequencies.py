"""Rows with frequency weights, written out as the copies that they stand for.

A row of a table of counts stands for many people, whom cross-validation must be free to put in
different folds. Holding out whole rows would train on the cases of a cell and test on its controls.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._score import Problem
from .._utilities import Ints

# The copies may have this many rows and cells. Beyond that, the most frequent rows are written out
# fewer times with more weight, and the choice is as cautious as in a sample of that size.
_MAX_ROWS = 100_000
_MAX_CELLS = 2**24


@dataclass(frozen=True)
class Copies:
    """How many times each row of a problem is written out."""

    counts: Ints

    @classmethod
    def of(cls, problem: Problem) -> "Copies":
        """Count the copies. Groups need none, since the rows of a group are never parted."""
        if problem.frequencies is None or problem.groups is not None:
            return cls(np.ones(problem.n_rows, dtype=np.int64))
        counts = np.ceil(problem.frequencies)
        room = min(_MAX_ROWS, _MAX_CELLS // problem.n_columns)
        if counts.sum() > room:
            counts = np.minimum(counts, max(1, room // problem.n_rows))
        return cls(counts.astype(np.int64))

    def repeat(self, values: Ints) -> Ints:
        """Return a value for each copy, from one for each row."""
        return np.repeat(values, self.counts)

    def first(self, values: Ints) -> Ints:
        """Return the value of each row's first copy."""
        return values[np.cumsum(self.counts) - self.counts]

    def write_out(self, problem: Problem) -> Problem:
        """Return the problem with a row for each copy, and a row's weight shared among its own."""
        if self.counts.max() == 1:
            return problem
        shared = replace(
            problem,
            weights=problem.weights / self.counts,
            frequencies=problem.row_counts / self.counts,
        )
        return shared.take_rows(self.repeat(np.arange(problem.n_rows)))
