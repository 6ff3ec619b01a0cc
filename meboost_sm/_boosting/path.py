"""The path on all rows."""

from threading import Event

from .._core import Problem, check_risk_sets
from .._support import Workers, limits
from .pace import find_pace
from .preparation import prepare
from .sample import Sample
from .trace import Trace
from .walk import UNBOUNDED, Walk

# Without n_steps, cross-validation may take this many steps of the default size. A lone
# path, which has no held-out loss to stop it, may take a quarter as many.
_DEFAULT_LENGTH = 20_000


def default_length(step: float, default_step: float, n_columns: int) -> int:
    """Return the most steps that a path takes unless told otherwise."""
    length = _DEFAULT_LENGTH * max(1.0, default_step / step)
    return int(min(length, limits.MAX_STEPS, limits.MAX_CELLS // n_columns))


def trace_path(
    problem: Problem, tau: float, step: float | None, n_steps: int | None, standardize: bool
) -> Trace:
    """Follow one path until it ends or has taken `n_steps` steps."""
    check_risk_sets(problem, corrects=True)
    pace = find_pace(problem, step, standardize)
    booster = prepare(Sample(problem), standardize, Workers()).whole
    to_the_letter = None not in (step, n_steps) and not problem.has_level and not standardize
    if n_steps is None:
        n_steps = default_length(pace.step, pace.default_step, problem.n_columns) // 4
    walk = Walk(booster, tau, pace, n_steps, every_step=to_the_letter)
    walk.extend(UNBOUNDED, Event())
    return walk.trace(standardize)
