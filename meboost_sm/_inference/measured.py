"""The flatter line that predicts from covariates as they are measured."""

from dataclasses import replace

import numpy as np

from .._core import Problem, column_moments
from .._support import Floats
from .root import naive_estimate


def measured_line(problem: Problem, scores: Floats | None) -> tuple[float, float]:
    """Return the intercept and slope of an ordinary GLM of the response on `scores`."""
    ones = np.ones(problem.n_rows)
    varies = scores is not None and np.ptp(scores) > 0
    columns = np.array([ones, scores] if varies else [ones])
    mean, variance = column_moments(columns, problem.weights)
    nothing = problem.take_columns(np.empty(0, dtype=np.int64))
    line = replace(
        nothing,
        columns=columns,
        error=replace(nothing.error, size=len(columns)),
        intercept=0,
        mean=mean,
        variance=variance,
    )
    params = line.uncenter(naive_estimate(line.centered(), ["intercept", "the fitted score"]))
    return float(params[0]), float(params[1]) if varies else 0.0
