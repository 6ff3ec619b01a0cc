"""Warnings that too little of the data stands behind a standard error."""

import numpy as np

from .._core import Problem, equations
from .._support import Floats, listing, warn
from ..exceptions import DataWarning, EstimationError
from .sandwich import unit_sums

_FEW_GROUPS, _FEW_UNITS, _HIGH_LEVERAGE = 10, 3.5, 0.45
_FEW_EFFECTIVE_ROWS = 40
# With this many units to a coefficient, leverage should not shrink a standard error by this factor.
_AMPLE_UNITS, _SHRINKAGE = 60, 1.25


def warn_of_few_groups(problem: Problem, n_coefficients: int) -> bool:
    """Warn where clusters are too few for a clustered covariance, and say if they are."""
    count = problem.n_units
    if problem.strata is not None and count <= len(np.unique(problem.strata)):
        raise EstimationError(
            "No stratum has two clusters among the rows estimated on, which leaves no degrees of "
            "freedom. Use more of the survey, or merge strata."
        )
    if problem.groups is None:
        return False
    if count == 1:
        raise EstimationError("Clustered errors need at least 2 groups in the rows estimated on.")
    # A survey's tests allow for few clusters by their degrees of freedom.
    if (count < _FEW_GROUPS and problem.strata is None) or count <= n_coefficients:
        warn(
            f"With only {count} groups for {problem.n_columns} coefficients, clustered standard "
            "errors are too small. Treat the intervals as optimistic.",
            DataWarning,
        )
        return True
    return False


def warn_of_few_effective_rows(problem: Problem, effective: float) -> None:
    """Warn where a few of many rows hold most of the information."""
    if effective < min(_FEW_EFFECTIVE_ROWS, problem.n_counted / 5):
        warn(
            f"The rows differ so much in their weights or means that they count as about "
            f"{effective:.0f} equal ones. The estimates then keep part of their bias, so report "
            "the intervals, and look for wild values.",
            DataWarning,
        )


def warn_of_thin_support(problem: Problem, beta: Floats, names: list[str], cov_type: str) -> None:
    """Warn of coefficients that rest on a few rows or groups."""
    family, o, eta = problem.family, problem.outcome, equations.predictors(problem, beta)[0]
    x = family.against_peers(o, eta, 0.0, problem.columns / problem.spread[:, None])
    x *= np.sqrt(o.weights * family.fisher_weights(o, eta))
    pulls = np.linalg.solve(x @ x.T, x)
    leverage = np.minimum(
        unit_sums(problem, np.einsum("ji,ji->i", pulls, x)[None] / problem.counts)[0], 1
    )
    shares = unit_sums(problem, pulls**2)
    # A unit of high leverage fits its own noise, so its residual hides that noise.
    shares /= shares.sum(axis=1, keepdims=True)
    few = np.einsum("ji,ji->j", shares, shares) > 1 / _FEW_UNITS
    hidden = shares @ leverage > _HIGH_LEVERAGE
    slopes = np.arange(len(names)) != problem.intercept
    noun = "rows" if problem.groups is None else "groups"
    thin = np.flatnonzero(few & hidden & slopes)
    if len(thin):
        warn(
            f"The estimate for {listing(names[j] for j in thin)} rests on one or two {noun}, so "
            "its standard error is far too small. Merge sparse levels, or look for wild values.",
            DataWarning,
        )
    ample = min(len(leverage), problem.n_events) >= _AMPLE_UNITS * max(len(names), 3)
    if cov_type == "HC3" or problem.strata is not None or not ample:
        return
    shrunk = shares @ np.maximum(1 - leverage, 0.01) ** -2 > _SHRINKAGE**2
    narrow = np.flatnonzero(shrunk & ~(few & hidden) & slopes)
    if len(narrow):
        warn(
            f"A few {noun} carry much of the estimate for {listing(names[j] for j in narrow)}, as "
            "in the tail of a skewed covariate, so its interval is too narrow. Use cov_type='HC3'.",
            DataWarning,
        )
