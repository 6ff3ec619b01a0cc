"""The step, and the other scales of a path that follow the data."""

from dataclasses import dataclass

import numpy as np

from .._core import Problem, equations
from ..exceptions import EstimationError, SeparationError
from .boosters import no_free_root

_DEFAULT_STEP = 0.005


@dataclass(frozen=True)
class Pace:
    """The step in use, the default step, and the mean score that counts as zero."""

    step: float
    default_step: float
    zero: float


def find_pace(problem: Problem, step: float | None, standardize: bool) -> Pace:
    """Scale the path by the residuals of the empty model, on the scale of the link."""
    empty = problem.take_columns(np.sort(problem.free)).centered()
    family, o = problem.family, problem.outcome
    naive = empty.with_error_scaled(0.0)
    beta = equations.solve_free(naive, np.zeros(empty.n_columns))
    if beta is None:
        raise no_free_root(None)
    if len(equations.separated_columns(naive, beta, empty.free)):
        raise SeparationError(
            "The kept terms separate the response: they predict some rows perfectly, so a "
            "coefficient is infinite. Merge sparse levels, or take the term out of keep."
        )

    eta = equations.predictors(naive, beta)[0]
    residual = np.sqrt(np.average(family.score_factors(o, eta, 0.0)[0] ** 2, weights=o.weights))
    spread = family.spread(o, eta)
    if not np.isfinite(spread):
        raise EstimationError(
            "The empty model overflows. Check the offset, which is on the scale of the link; "
            "give person-time or population as exposure."
        )
    spread = min(spread, family.largest_spread)
    if spread <= 1e-13 * np.abs(eta).max():
        raise EstimationError(
            "The kept terms and the offset reproduce the response exactly, so nothing is left "
            "to select. Check that none of them is the response."
        )

    sizes = np.sqrt(np.delete(problem.variance, problem.free))
    sizes = sizes[sizes > 0]
    if standardize or not len(sizes):
        sizes = np.ones(1)
    default = float(_DEFAULT_STEP * spread / np.sqrt(np.mean(sizes**2)))
    return Pace(default if step is None else step, default, float(1e-11 * residual * sizes.min()))
