"""The flatter line that predicts from covariates as they are measured.

See method/averages.md, "Prediction".
"""

import numpy as np

from .._score import Problem, on_exact_columns, ordinary_fit
from .._utilities import Floats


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

    line = on_exact_columns(problem, np.array(regressors), 0 if has_intercept else None)
    names = ["the fitted score"] * len(regressors)
    params = ordinary_fit(line, names)
    intercept = float(params[0]) if has_intercept else 0.0
    slope = float(params[-1]) if has_slope else 0.0
    return intercept, slope
