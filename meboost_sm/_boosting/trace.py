"""A finished path, stored as its increments."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Ints, limits
from .step_kernels import unfold


@dataclass(frozen=True, eq=False)
class Trace:
    """Step t makes ``moves[ends[t - 1]:ends[t]]``; a move is +-(column + 1).

    A move changes its coefficient by that column's stride, in the units of the data.
    The `free` columns are solved at each step, and `free_params` holds their values.
    """

    tau: float
    step: float
    standardize: bool
    strides: Floats
    moves: Ints
    ends: Ints
    l1_norm: Floats
    free: Ints
    free_params: Floats
    deviance: Floats | None
    dispersion: Floats
    stop_reason: str

    @property
    def n_steps(self) -> int:
        """The number of steps taken."""
        return len(self.ends) - 1

    def params_at(self, step: int) -> Floats:
        """Return the coefficients after a step."""
        moves = self.moves[: self.ends[step]]
        params = np.bincount(np.abs(moves) - 1, np.sign(moves), len(self.strides)) * self.strides
        params[self.free] = self.free_params[step]
        return params

    def moving_counts(self) -> tuple[Ints, Floats]:
        """Return the columns that ever move, and their net moves after each step."""
        columns, places = np.unique(np.abs(self.moves) - 1, return_inverse=True)
        moves = (np.sign(self.moves) * (places + 1)).astype(self.moves.dtype)
        return columns, self._unfolded(moves, np.ones(len(columns)))

    def _unfolded(self, moves: Ints, strides: Floats) -> Floats:
        points = np.empty((len(self.ends), len(strides)))
        unfold(moves, self.ends, strides, points)
        return points

    def params(self) -> Floats:
        """Return the coefficients after each step."""
        limits.check_path(self.n_steps, len(self.strides))
        params = self._unfolded(self.moves, self.strides)
        params[:, self.free] = self.free_params
        return params

    def first_negative(self) -> int | None:
        """Return the first step whose corrected deviance is negative, if there is one."""
        if self.deviance is None or not (self.deviance < 0).any():
            return None
        return int(np.argmax(self.deviance < 0))

    def entry_steps(self) -> Ints:
        """Return the step at which each column first moves, or -1."""
        entry = np.full(len(self.strides), -1)
        columns, first = np.unique(np.abs(self.moves) - 1, return_index=True)
        entry[columns] = np.searchsorted(self.ends, first, side="right")
        return entry
