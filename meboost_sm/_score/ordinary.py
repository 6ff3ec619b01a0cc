"""The ordinary fit, which ignores the error, on a problem's own columns or on others."""

from dataclasses import replace

import numpy as np

from .._utilities import Floats, listing
from ..exceptions import EstimationError, SeparationError
from . import roots
from .problem import Problem, column_moments


def on_exact_columns(problem: Problem, columns: Floats, intercept: int | None = None) -> Problem:
    """Return the same rows with other columns, which have no error."""
    mean, variance = column_moments(columns, problem.weights)
    empty = problem.take_columns(np.empty(0, dtype=np.int64))
    error = replace(empty.error, size=len(columns), feasible_fraction=None)
    return replace(
        empty, columns=columns, error=error, intercept=intercept, mean=mean, variance=variance
    )


def ordinary_fit(problem: Problem, names: list[str], start: Floats | None = None) -> Floats:
    """Return the ordinary estimate on all columns as they are given, or say why there is none.

    It is found on centered columns, since one that is far from zero, such as a calendar year,
    would look like the intercept. Any slopes to `start` from only save time.
    """
    if start is not None and problem.intercept is not None:
        start = np.where(np.arange(len(start)) == problem.intercept, 0.0, start)
    return problem.uncenter(naive_estimate(problem.centered(), names, start))


def naive_estimate(problem: Problem, names: list[str], start: Floats | None = None) -> Floats:
    """Return `ordinary_fit` of columns that are centered already ("The corrected root", step 1)."""
    without_error = problem.with_error_scaled(0.0)
    every = np.arange(problem.n_columns)
    start = np.zeros(problem.n_columns) if start is None else start
    beta = roots.naive_root(without_error, start, every)
    if beta is None:
        infinite = roots.diverging_columns(without_error)
    else:
        infinite = roots.separated_columns(without_error, beta, every)
    if len(infinite):
        separating = [names[j] for j in infinite if j != problem.intercept]
        raise SeparationError(
            f"The outcome is separated: {listing(separating) or 'the covariates'} predict some "
            "rows perfectly, so a coefficient is infinite. "
            "Merge sparse levels, drop the term, or look for a wild value."
        )
    if beta is None:
        raise EstimationError(
            "The ordinary fit, from which the corrected one starts, did not converge. Check for "
            "extreme values and for an offset on the wrong scale."
        )
    return beta
