"""One path in progress (method/selection.md, "The path")."""

from itertools import pairwise
from threading import Event

import numpy as np

from .._utilities import Floats, Ints
from .boosters import Booster
from .step_kernels import Goal, Status, StepRule, new_log, with_room, write_counts
from .step_size import StepSize
from .trace import Trace

# A goal that no path reaches.
UNBOUNDED = 2**62
# A kernel returns after about this much arithmetic, so that Ctrl-C is heard. Each call begins
# with a pass over the data, so it takes at least a few steps.
_WORK_PER_CALL = 4e8
_FEWEST_STEPS_PER_CALL = 8


class BoostingPath:
    """The path of one booster at one tau, taken as far as it has been asked to go.

    L1 norms are counted in moves of one step. With `every_step`, only a value that is not
    finite ends the path before `max_steps`.
    """

    def __init__(
        self,
        booster: Booster,
        tau: float,
        step_size: StepSize,
        max_steps: int,
        every_step: bool = False,
    ) -> None:
        self.booster = booster
        self.tau = tau
        self.max_steps = max_steps
        self.steps_taken = 0
        # None while the path can go on.
        self.stop_reason: str | None = None
        self._rule = StepRule(
            tau=tau,
            step=step_size.step,
            divergence_bound=-np.inf if every_step else float(booster.divergence_bound),
            zero_score=step_size.zero_score,
        )
        # What one move adds to each coefficient, in the units of the data.
        self._increments = step_size.step * booster.inverse_scale
        self._log = new_log(len(booster.inverse_scale), len(booster.unpenalized))
        self._state = booster.begin(self._log)

    @property
    def l1_norms(self) -> Ints:
        """The L1 norm after each step so far."""
        return self._log.l1_norm[: self.steps_taken + 1]

    @property
    def _moves(self) -> Ints:
        return self._log.moves[: self._log.ends[self.steps_taken]]

    def extend(self, l1_goal: int, cancelled: Event, most_steps: int = UNBOUNDED) -> None:
        """Take up to `most_steps` steps, until the L1 norm reaches `l1_goal` or the path ends."""
        booster = self.booster
        steps_per_call = max(_FEWEST_STEPS_PER_CALL, int(_WORK_PER_CALL / booster.cost_of_step))
        last_step = min(self.max_steps, self.steps_taken + most_steps)
        while self.stop_reason is None and not cancelled.is_set():
            self._log = with_room(self._log, self.steps_taken)
            goal = Goal(min(last_step, self.steps_taken + steps_per_call), l1_goal)
            step, status = booster.advance(
                self._state, self._rule, self._log, self.steps_taken, goal
            )
            # A step whose coefficients could not be computed is no part of the path.
            failed = status in (Status.NOT_FINITE, Status.NO_ROOT)
            self.steps_taken = max(0, step - 1) if failed else step
            if status != Status.PAUSED:
                self.stop_reason = status.name.lower()
            elif step == self.max_steps:
                self.stop_reason = "n_steps"
            elif step == last_step or self._log.l1_norm[step] >= l1_goal:
                return

    def step_at(self, l1_goal: float) -> int:
        """Return the first step that reaches an L1 norm, or else the last."""
        reached = np.flatnonzero(self.l1_norms >= l1_goal)
        return int(reached[0]) if len(reached) else self.steps_taken

    def moved_columns(self) -> Ints:
        """Return the boosted columns that have moved so far, in rising order."""
        return np.flatnonzero(np.bincount(np.abs(self._moves) - 1))

    def largest_l1_within(self, n_terms: int) -> int | None:
        """Return the largest L1 norm before the path first has more than `n_terms` boosted terms.

        None means that it has not had more so far.
        """
        if len(self.moved_columns()) <= n_terms:
            return None
        counts = np.zeros_like(self._log.counts)
        size = 0
        for step, (start, stop) in enumerate(pairwise(self._log.ends[: self.steps_taken + 1])):
            moves = self._log.moves[start:stop]
            columns = np.abs(moves) - 1
            size -= int(np.count_nonzero(counts[columns]))
            counts[columns] += np.sign(moves)
            size += int(np.count_nonzero(counts[columns]))
            if size > n_terms:
                return int(self.l1_norms[: step + 1].max())
        return None

    def write_points(self, l1_goals: Ints, points: Floats, columns: Ints | None = None) -> None:
        """Write the coefficients at the first step that reaches each of some rising L1 norms.

        A norm that the path never reaches gets its last step. `points` has a row for each norm
        and a column for each of `columns`, by default all. Those must be in rising order, and
        include the unpenalized columns and all that have moved.
        """
        increments = self._increments
        positions = np.arange(len(increments))
        if columns is not None:
            positions[columns] = np.arange(len(columns))
            increments = increments[columns]
        log = self._log
        steps = np.maximum.accumulate(self.l1_norms)[:-1].searchsorted(l1_goals)
        write_counts(log.moves, log.ends[steps], positions, points)
        points *= increments
        points[:, positions[self.booster.unpenalized]] = log.unpenalized.take(steps, axis=0)

    def trace(self, standardize: bool) -> Trace:
        """Return the path so far, in the units of the data."""
        log = self._log
        sample = self.booster.sample
        family = sample.family
        taken = slice(self.steps_taken + 1)
        return Trace(
            tau=self.tau,
            step=self._rule.step,
            standardize=standardize,
            increments=self._increments,
            moves=self._moves.copy(),
            ends=log.ends[taken].copy(),
            l1_norm=self._rule.step * log.l1_norm[taken],
            unpenalized=self.booster.unpenalized,
            unpenalized_params=self._uncentered(log.unpenalized[taken]),
            deviance=family.reported_loss(log.deviance[taken].copy()),
            dispersion=family.reported_dispersion(log.dispersion[taken].copy()),
            stop_reason=self.stop_reason or "past_choice",
            duplicates=sample.duplicates,
            column_weights=None if sample.column_weights is None else sample.column_weights[-1],
        )

    def _uncentered(self, unpenalized: Floats) -> Floats:
        """Return each step's unpenalized coefficients, for the columns as they were given.

        This is `Sample.to_params`, without a table of all the coefficients at every step.
        """
        sample = self.booster.sample
        problem = sample.problem
        params = unpenalized.copy()
        if problem.intercept is None:
            return params
        # The intercept gives back the sum over the other columns of coefficient times center.
        moves = self._moves
        by_move = np.sign(moves) * (self._increments * problem.center)[np.abs(moves) - 1]
        from_boosted = np.append(0.0, np.cumsum(by_move))[self._log.ends[: len(params)]]
        from_kept = params[:, 1:] @ problem.center[problem.unpenalized[1:]]
        params[:, 0] += sample.response_center - from_boosted - from_kept
        params[:, 0] /= problem.mean[problem.intercept]
        return params
