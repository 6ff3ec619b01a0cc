"""The corrected estimate with its covariance."""

from dataclasses import dataclass

import numpy as np

from .. import _equations, _limits
from .._archive import stored
from .._messages import listing, warn
from .._problem import Problem
from .._typing import Floats, Ints
from ..exceptions import DataWarning, EstimationError
from .root import check_rank, corrected_estimate, naive_estimate
from .sandwich import sandwich

_FEW_GROUPS, _FEW_UNITS, _HIGH_LEVERAGE = 10, 3.5, 0.45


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


def _count_groups(problem: Problem) -> int | None:
    if problem.groups is not None and problem.groups.max() == 0:
        raise EstimationError("Clustered errors need at least 2 groups in the rows estimated on.")
    return None if problem.groups is None else int(problem.groups.max()) + 1


def _warn_of_thin_support(
    problem: Problem, beta: Floats, names: list[str], n_groups: int | None
) -> None:
    """Warn where too few independent units stand behind a sandwich standard error."""
    if n_groups is not None and (n_groups < _FEW_GROUPS or n_groups <= problem.n_columns):
        warn(
            f"With only {n_groups} groups for {problem.n_columns} coefficients, clustered standard "
            "errors are too small. Treat the intervals as optimistic.",
            DataWarning,
        )
        return
    fisher = problem.family.fisher_weights(
        problem.response, _equations.predictors(problem, beta)[0]
    )
    x = problem.columns / problem.spread[:, None] * np.sqrt(problem.weights * fisher)
    pulls = np.linalg.solve(x @ x.T, x)
    leverage, shares = np.einsum("ji,ji->i", pulls, x), pulls**2
    if problem.groups is not None:
        leverage = np.minimum(np.bincount(problem.groups, leverage), 1)
        shares = np.array([np.bincount(problem.groups, row) for row in shares])
    # A unit of high leverage fits its own noise, so its residual hides that noise.
    shares /= shares.sum(axis=1, keepdims=True)
    few = np.einsum("ji,ji->j", shares, shares) > 1 / _FEW_UNITS
    hidden = shares @ leverage > _HIGH_LEVERAGE
    thin = [names[j] for j in np.flatnonzero(few & hidden) if j != problem.intercept]
    if thin:
        warn(
            f"The estimate for {listing(thin)} rests on one or two "
            f"{'groups' if n_groups else 'rows'}, so its standard error is far too small. "
            "Merge sparse levels, or look for wild values.",
            DataWarning,
        )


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
    n_groups = _count_groups(problem)
    naive = naive_estimate(problem, names)
    beta = corrected_estimate(problem, naive)
    _warn_of_thin_support(problem, beta, names, n_groups)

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
