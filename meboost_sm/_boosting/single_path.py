"""One path on all rows, as `fit_path` gives it (method/selection.md, "The path")."""

from threading import Event

from .._score import Problem
from .._utilities import Workers, limits
from .path import UNBOUNDED, BoostingPath
from .preparation import prepare
from .sample import Sample
from .step_size import find_step_size
from .trace import Trace

# Without n_steps, a path may take this many steps of the default size, so that one that neither
# converges nor diverges still ends.
DEFAULT_LENGTH = 20_000
# A single path has no held-out loss to stop it, and may take this share of them.
_SINGLE_PATH_SHARE = 0.25


def default_length(step: float, default_step: float, n_columns: int) -> int:
    """Return the most steps that a path takes unless told otherwise; more if they are small."""
    length = DEFAULT_LENGTH * max(1.0, default_step / step)
    return int(min(length, limits.MAX_STEPS, limits.MAX_CELLS // n_columns))


def trace_path(
    problem: Problem, tau: float, step: float | None, n_steps: int | None, standardize: bool
) -> Trace:
    """Follow one path until it ends or has taken `n_steps` steps."""
    problem.check_risk_sets()
    step_size = find_step_size(problem, step, standardize)
    booster = prepare(Sample(problem), standardize, Workers()).whole
    # The paper's Algorithm 1 has no intercept, no standardizing and no early stop.
    is_algorithm_1 = (
        step is not None
        and n_steps is not None
        and not problem.absorbs_constant
        and not standardize
    )
    if n_steps is None:
        length = default_length(step_size.step, step_size.default_step, problem.n_columns)
        n_steps = int(_SINGLE_PATH_SHARE * length)
    path = BoostingPath(booster, tau, step_size, n_steps, every_step=is_algorithm_1)
    path.extend(UNBOUNDED, Event())
    return path.trace(standardize)
