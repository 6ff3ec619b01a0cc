"""One path in progress."""

from threading import Event

import numpy as np

from .._support import Floats, Ints
from . import step_kernels
from .boosters import Booster
from .pace import Pace
from .step_kernels import DEVIANCE, DISPERSION, END, FREE, L1, PAUSED
from .trace import Trace

# A kernel returns after about this much arithmetic, so that Ctrl-C is heard.
_WORK_PER_CALL = 4e8
UNBOUNDED = 2**62

_STOP_REASONS = {
    step_kernels.REPEATED: "repeated",
    step_kernels.DIVERGED: "diverged",
    step_kernels.NOT_FINITE: "not_finite",
    step_kernels.UNSETTLED: "no_root",
}


def _doubled(array: Floats) -> Floats:
    return np.concatenate([array, np.zeros_like(array)])


class Walk:
    """The path of one booster at one tau, taken as far as it has been asked to go.

    L1 norms are counted in steps. With `every_step`, only a value that is not finite
    ends the path before `n_steps`.
    """

    def __init__(
        self, booster: Booster, tau: float, pace: Pace, n_steps: int, every_step: bool = False
    ) -> None:
        self.booster, self.tau, self.step, self.n_steps = booster, tau, pace.step, n_steps
        p = len(booster.unit)
        self._strides = pace.step * booster.unit
        self._settings = tau, pace.step, -np.inf if every_step else float(booster.floor), pace.zero
        self._log = (
            np.zeros(p, np.int32),
            np.empty(2 * p + 2048, np.int32),
            np.zeros((1024, 3), np.int64),
            np.empty((1024, FREE + len(booster.free))),
        )
        self._state = booster.begin(self._log)
        self.t = 0
        self.stop_reason: str | None = None

    @property
    def l1_norms(self) -> Ints:
        """The L1 norm after each step so far."""
        return self._log[2][: self.t + 1, L1]

    def extend(self, l1_goal: int, cancelled: Event, most_steps: int = UNBOUNDED) -> None:
        """Take up to `most_steps` steps, until the L1 norm reaches `l1_goal` or the path ends."""
        steps_per_call = max(8, int(_WORK_PER_CALL / self.booster.cost))
        end = min(self.n_steps, self.t + most_steps)
        while self.stop_reason is None and not cancelled.is_set():
            counts, moves, ledger, readings = self._log
            if self.t + 1 == len(ledger):
                ledger, readings = _doubled(ledger), _doubled(readings)
            if ledger[self.t, END] + len(counts) > len(moves):
                moves = _doubled(moves)
            self._log = counts, moves, ledger, readings
            last_step = min(end, self.t + steps_per_call)
            self.t, status = self.booster.advance(
                self._state, self._settings, self._log, self.t, last_step, l1_goal
            )
            if status != PAUSED:
                self.stop_reason = _STOP_REASONS[status]
                if status in (step_kernels.NOT_FINITE, step_kernels.UNSETTLED):
                    self.t = max(0, self.t - 1)
            elif self.t == self.n_steps:
                self.stop_reason = "n_steps"
            elif self.t == end or ledger[self.t, L1] >= l1_goal:
                return

    def step_at(self, l1_goal: float) -> int:
        """Return the first step that reaches an L1 norm, or else the last."""
        reached = np.flatnonzero(self.l1_norms >= l1_goal)
        return int(reached[0]) if len(reached) else self.t

    def write_points(self, l1_goals: Ints, points: Floats) -> None:
        """Write the coefficients at each of some rising L1 norms."""
        step_kernels.replay(self._log, self.t, l1_goals, self._strides, self.booster.free, points)

    def trace(self, standardize: bool) -> Trace:
        """Return the path so far, in the units of the data."""
        _, moves, ledger, readings = self._log
        sample, free = self.booster.sample, self.booster.free
        ledger, readings = ledger[: self.t + 1], readings[: self.t + 1]
        moves = moves[: ledger[-1, END]].copy()
        free_params, dispersion = readings[:, FREE:].copy(), readings[:, DISPERSION].copy()
        if sample.family.fixed_dispersion:
            dispersion[:] = 1.0
        if sample.problem.intercept is not None:
            center = sample.problem.center
            columns = np.abs(moves) - 1
            drift = np.cumsum(np.sign(moves) * (self._strides * center)[columns])
            drift = np.concatenate([[0.0], drift])[ledger[:, END]]
            free_params[:, 0] += sample.level - drift - free_params[:, 1:] @ center[free[1:]]
            free_params[:, 0] /= sample.problem.mean[free[0]]
        return Trace(
            tau=self.tau,
            step=self.step,
            standardize=standardize,
            strides=self._strides,
            moves=moves,
            ends=ledger[:, END].copy(),
            l1_norm=self.step * ledger[:, L1],
            free=free,
            free_params=free_params,
            deviance=readings[:, DEVIANCE].copy() if sample.family.has_loss else None,
            dispersion=dispersion,
            stop_reason=self.stop_reason or "past_choice",
        )
