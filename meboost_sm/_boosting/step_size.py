"""The size of a step, which follows the scale of the data (method/selection.md, "The path")."""

from dataclasses import dataclass

import numpy as np

from .._score import Problem, equations, roots
from .._utilities import Floats
from ..exceptions import EstimationError, SeparationError
from .boosters import no_free_root

# The default step, as a share of the empty model's residual scale.
DEFAULT_STEP = 0.005
# A score below this share of the residuals' size is rounding error, and moves nothing.
ZERO_SCORE = 1e-11
# Residuals below this share of the linear predictor are rounding error too.
_EXACT_FIT = 1e-13


@dataclass(frozen=True)
class StepSize:
    """The step in use, the default step, and the mean score that counts as zero."""

    step: float
    default_step: float
    zero_score: float


def find_step_size(problem: Problem, step: float | None, standardize: bool) -> StepSize:
    """Scale the path by the residuals of the empty model, on the scale of the link."""
    family = problem.family
    outcome = problem.outcome
    eta = _empty_predictor(problem)
    residual_scale = family.residual_scale(outcome, eta)
    if not np.isfinite(residual_scale):
        raise EstimationError(
            "The model overflows before any covariate is added. Check the offset, which is on "
            "the scale of the link; give person-time or population as exposure."
        )
    residual_scale = min(residual_scale, family.max_residual_scale)
    if residual_scale <= _EXACT_FIT * np.abs(eta).max():
        raise EstimationError(
            "The kept terms and the offset reproduce the response exactly, so nothing is left "
            "to select. Check that none of them is the response."
        )

    # The SDs of the boosted columns, on the scale on which boosting runs.
    column_sds = np.sqrt(np.delete(problem.variance, problem.unpenalized))
    column_sds = column_sds[column_sds > 0]
    if standardize or not len(column_sds):
        column_sds = np.ones(1)
    default_step = float(DEFAULT_STEP * residual_scale / np.sqrt(np.mean(column_sds**2)))

    r = family.score_factors(outcome, eta, 0.0).r
    typical_r = np.sqrt(np.average(r**2, weights=outcome.weights))
    return StepSize(
        step=default_step if step is None else step,
        default_step=default_step,
        zero_score=float(ZERO_SCORE * typical_r * column_sds.min()),
    )


def _empty_predictor(problem: Problem) -> Floats:
    """Return the linear predictor of the ordinary fit of the intercept and the kept terms."""
    empty = problem.take_columns(np.sort(problem.unpenalized)).centered().with_error_scaled(0.0)
    beta = roots.solve_unpenalized(empty, np.zeros(empty.n_columns))
    if beta is None:
        raise no_free_root(None)
    if len(roots.separated_columns(empty, beta, empty.unpenalized)):
        raise SeparationError(
            "The kept terms separate the response: they predict some rows perfectly, so a "
            "coefficient is infinite. Merge sparse levels, or take the term out of keep."
        )
    return equations.predictors(empty, beta).eta
