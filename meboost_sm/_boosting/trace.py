"""A finished path, stored as its moves."""

from dataclasses import dataclass

import numpy as np

from .._utilities import Floats, Ints, limits
from .step_kernels import write_counts


@dataclass(frozen=True, eq=False)
class Trace:
    """A path in the units of the data. Step 0 is the empty model."""

    tau: float
    step: float
    standardize: bool
    # What one move adds to each column's coefficient.
    increments: Floats
    # Every move in order, as column + 1 for a move up and its negative for a move down.
    moves: Ints
    # Step t makes moves[ends[t - 1]:ends[t]].
    ends: Ints
    # Each step's L1 norm, on the scale on which boosting ran.
    l1_norm: Floats
    # The columns of the intercept and the kept terms, and their coefficients at each step.
    unpenalized: Ints
    unpenalized_params: Floats
    # Each step's mean corrected deviance, if the family has one, and corrected dispersion.
    deviance: Floats | None
    dispersion: Floats
    stop_reason: str
    # A row for each column that was not boosted because it repeats another, with both numbers.
    duplicates: Ints
    # In a second round of boosting, the weight of each column's score and step; else None.
    column_weights: Floats | None

    @property
    def n_steps(self) -> int:
        """The number of steps taken."""
        return len(self.ends) - 1

    def params_at(self, step: int) -> Floats:
        """Return the coefficients after a step."""
        moves = self.moves[: self.ends[step]]
        counts = np.bincount(np.abs(moves) - 1, np.sign(moves), len(self.increments))
        params = counts * self.increments
        params[self.unpenalized] = self.unpenalized_params[step]
        return params

    def params(self) -> Floats:
        """Return the coefficients after each step, as steps x columns."""
        n_columns = len(self.increments)
        limits.check_path(self.n_steps, n_columns)
        params = np.empty((len(self.ends), n_columns))
        write_counts(self.moves, self.ends, np.arange(n_columns), params)
        params *= self.increments
        params[:, self.unpenalized] = self.unpenalized_params
        return params

    def moving_counts(self) -> tuple[Ints, Floats]:
        """Return the columns that ever move, and their net counts of moves after each step."""
        columns = np.unique(np.abs(self.moves) - 1)
        positions = np.searchsorted(columns, np.arange(len(self.increments)))
        counts = np.empty((len(self.ends), len(columns)))
        write_counts(self.moves, self.ends, positions, counts)
        return columns, counts

    def first_negative(self) -> int | None:
        """Return the first step whose corrected deviance is negative, if there is one."""
        if self.deviance is None or not (self.deviance < 0).any():
            return None
        return int(np.argmax(self.deviance < 0))

    def entry_steps(self) -> Ints:
        """Return the step at which each column first moves, or -1."""
        entry = np.full(len(self.increments), -1)
        columns, first_moves = np.unique(np.abs(self.moves) - 1, return_index=True)
        entry[columns] = np.searchsorted(self.ends, first_moves, side="right")
        return entry
