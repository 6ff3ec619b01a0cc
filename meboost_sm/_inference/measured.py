"""The flatter line that predicts from covariates as they are measured (method.md, "Prediction")."""

from dataclasses import replace

import numpy as np

from .._score import Problem, column_moments
from .._utilities import Floats
from .root import naive_estimate


def measured_line(problem: Problem, scores: Floats | None) -> tuple[float, float]:
    """Return the intercept and slope of an ordinary fit of the response on a linear score.

    A Cox model has no intercept, and a constant score has no slope. Those are returned as 0.
    """
    has_intercept = not problem.family.has_baseline
    regressors = [np.ones(problem.n_rows)] if has_intercept else []
    has_slope = False
    if scores is not None and np.ptp(scores) > 0:
        has_slope = True
        regressors.append(scores)
    if not regressors:
        return 0.0, 0.0

    line = _on_exact_columns(problem, np.array(regressors), 0 if has_intercept else None)
    names = ["the fitted score"] * len(regressors)
    params = line.uncenter(naive_estimate(line.centered(), names))
    intercept = float(params[0]) if has_intercept else 0.0
    slope = float(params[-1]) if has_slope else 0.0
    return intercept, slope


def _on_exact_columns(problem: Problem, columns: Floats, intercept: int | None) -> Problem:
    """Return the problem with other columns, which have no error."""
    mean, variance = column_moments(columns, problem.weights)
    empty = problem.take_columns(np.empty(0, dtype=np.int64))
    error = replace(empty.error, size=len(columns), feasible_fraction=None)
    return replace(
        empty, columns=columns, error=error, intercept=intercept, mean=mean, variance=variance
    )
