"""The corrected estimate with its covariance."""

from dataclasses import dataclass

import numpy as np

from .._core import Problem, equations, error_shares, warn_of_crowding
from .._support import Floats, Ints, checks, limits, warn
from ..exceptions import ErrorStatementWarning
from .root import check_rank, corrected_estimate, naive_estimate
from .sandwich import COV_TYPES, sandwich
from .support import warn_of_few_events, warn_of_few_groups, warn_of_thin_support


@dataclass(frozen=True, eq=False)
class Inference:
    """Corrected and naive estimates, each with its sandwich covariance."""

    params: Floats
    covariance: Floats
    naive_params: Floats
    naive_covariance: Floats
    dispersion: float
    cov_type: str


def infer(whole: Problem, names: list[str], rows: Ints | None, cov_type: str) -> Inference:
    """Solve the corrected equations on some rows, by default all."""
    checks.choice(cov_type, "cov_type", COV_TYPES)
    limits.check_square(whole.n_columns, "a fit with standard errors")
    part = whole if rows is None else whole.take_rows(rows)
    rows = np.arange(whole.n_rows) if rows is None else rows
    if not part.n_columns:
        nothing = np.empty(0), np.empty((0, 0))
        return Inference(*nothing, *nothing, equations.dispersion(part, np.empty(0)), cov_type)
    part.family.check_response(part.outcome, "in the rows estimated on")
    problem = part.centered()
    check_rank(problem, names)
    few_groups = warn_of_few_groups(problem, problem.n_columns)
    naive = naive_estimate(problem, names)
    beta = corrected_estimate(problem, naive, names)
    warn_of_few_events(problem)
    warn_of_crowding(np.flatnonzero(error_shares(problem, beta) < 1), names)
    if not few_groups:
        warn_of_thin_support(problem, beta, names)

    dispersion = equations.dispersion(problem, beta)
    if dispersion < 0:
        warn(
            f"The corrected dispersion is negative ({dispersion:.3g}), which true covariates "
            "cannot give. The stated error is probably too large; check it.",
            ErrorStatementWarning,
        )
    to_data = part.uncenter(np.eye(part.n_columns))
    covariance = sandwich(problem, beta, whole, rows, cov_type)
    naive_covariance = sandwich(problem.with_error_scaled(0.0), naive, whole, rows, cov_type)
    return Inference(
        params=beta @ to_data,
        covariance=to_data.T @ covariance @ to_data,
        naive_params=naive @ to_data,
        naive_covariance=to_data.T @ naive_covariance @ to_data,
        dispersion=dispersion,
        cov_type=cov_type,
    )
