"""The flatter line that predicts from covariates as they are measured."""

from dataclasses import replace

import numpy as np

from .._core import Problem, column_moments
from .._support import Floats
from .root import naive_estimate


def measured_line(problem: Problem, scores: Floats | None) -> tuple[float, float]:
    """Return the intercept and slope of an ordinary GLM of the response on `scores`."""
    present = np.array([not problem.family.has_baseline, scores is not None and np.ptp(scores) > 0])
    ones, params = np.ones(problem.n_rows), np.zeros(2)
    columns = np.array([ones, ones if scores is None else scores])[present]
    if len(columns):
        mean, variance = column_moments(columns, problem.weights)
        nothing = problem.take_columns(np.empty(0, dtype=np.int64))
        line = replace(
            nothing,
            columns=columns,
            error=replace(nothing.error, size=len(columns), limits=None),
            intercept=0 if present[0] else None,
            mean=mean,
            variance=variance,
        )
        params[present] = line.uncenter(naive_estimate(line.centered(), ["the fitted score"] * 2))
    return float(params[0]), float(params[1])
