"""The step, and the other scales of a path that follow the data."""

from dataclasses import dataclass

import numpy as np

from .. import _equations
from .._problem import Problem
from ..exceptions import EstimationError, SeparationError
from .boosters import no_free_root

_DEFAULT_STEP = 0.005
# Beyond these, a noisier response does not mean larger effects.
_LARGEST_SPREAD = {"log": 1.0, "logit": 2.0}


@dataclass(frozen=True)
class Pace:
    """The step in use, the default step, and the mean score that counts as zero."""

    step: float
    default_step: float
    zero: float


def find_pace(problem: Problem, step: float | None, standardize: bool) -> Pace:
    """Scale the path by the residuals of the empty model, on the scale of the link."""
    empty = problem.take_columns(np.sort(problem.free)).centered()
    family, y, weights = problem.family, problem.response, problem.weights
    naive = empty.with_error_scaled(0.0)
    beta = _equations.solve_free(naive, np.zeros(empty.n_columns))
    if beta is None:
        raise no_free_root(None)
    if len(_equations.separated_columns(naive, beta, empty.free)):
        raise SeparationError(
            "The kept terms separate the response: they predict some rows perfectly, so a "
            "coefficient is infinite. Merge sparse levels, or take the term out of keep."
        )

    eta = _equations.predictors(naive, beta)[0]
    residual = np.sqrt(np.average(family.score_factors(y, eta, 0.0)[0] ** 2, weights=weights))
    slope = np.sqrt(np.average(family.fisher_weights(y, eta) ** 2, weights=weights))
    spread = min(residual / slope, _LARGEST_SPREAD.get(family.link_name, np.inf))
    if not family.has_loss and np.any(y * (1 - y)):
        spread = _LARGEST_SPREAD[family.link_name]  # that of the single trials
    if not np.isfinite(residual / slope):
        raise EstimationError(
            "The empty model overflows. Check the offset, which is on the scale of the link; "
            "give person-time or population as exposure."
        )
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
