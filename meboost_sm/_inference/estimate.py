"""The corrected estimate with its covariance."""

from dataclasses import dataclass

import numpy as np

from .. import _equations, _limits
from .._archive import stored
from .._messages import warn
from .._problem import Problem
from .._typing import Floats, Ints
from ..exceptions import DataWarning, EstimationError
from .root import check_rank, corrected_estimate, naive_estimate
from .sandwich import sandwich

_FEW_GROUPS = 10


@stored("Inference")
@dataclass(frozen=True, eq=False)
class Inference:
    """Corrected and naive estimates, each with its sandwich covariance."""

    params: Floats
    covariance: Floats
    naive_params: Floats
    naive_covariance: Floats
    dispersion: float
    n_rows: int
    n_groups: int | None


def _check_groups(problem: Problem) -> int | None:
    if problem.groups is None:
        return None
    count = int(problem.groups.max()) + 1
    if count < 2:
        raise EstimationError("Clustered errors need at least 2 groups in the rows estimated on.")
    if count < _FEW_GROUPS or count <= problem.n_columns:
        warn(
            f"With only {count} groups for {problem.n_columns} coefficients, clustered standard "
            "errors are too small. Treat the intervals as optimistic.",
            DataWarning,
        )
    return count


def infer(whole: Problem, names: list[str], rows: Ints | None = None) -> Inference:
    """Solve the corrected equations on some rows, by default all."""
    _limits.check_square(whole.n_columns, "a fit with standard errors")
    part = whole if rows is None else whole.take_rows(rows)
    rows = np.arange(whole.n_rows) if rows is None else rows
    if not part.n_columns:
        nothing = np.empty(0), np.empty((0, 0))
        return Inference(
            *nothing, *nothing, _equations.dispersion(part, np.empty(0)), len(rows), None
        )
    part.family.check_response(part.response, "in the rows estimated on")
    problem = part.centered()
    check_rank(problem, names)
    n_groups = _check_groups(problem)
    naive = naive_estimate(problem, names)
    beta = corrected_estimate(problem, naive)

    to_data = part.uncenter(np.eye(part.n_columns))
    covariance = sandwich(problem, beta, whole, rows)
    naive_covariance = sandwich(problem.with_error_scaled(0.0), naive, whole, rows)
    return Inference(
        params=beta @ to_data,
        covariance=to_data.T @ covariance @ to_data,
        naive_params=naive @ to_data,
        naive_covariance=to_data.T @ naive_covariance @ to_data,
        dispersion=_equations.dispersion(problem, beta),
        n_rows=len(rows),
        n_groups=n_groups,
    )
