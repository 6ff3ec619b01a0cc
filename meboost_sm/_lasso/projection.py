"""CoCoLasso's projection onto the positive definite matrices.

See method/selection.md, "Comparators".
"""

from typing import NamedTuple

import numpy as np

from .._utilities import Floats
from .ball_kernels import l1_threshold

# The result's distance may exceed the least possible by this fraction.
_TOLERANCE = 0.01
# Eigenvalues as fractions of the mean diagonal. One above -_ROUNDING counts as zero, and a floor
# keeps the Lasso that follows bounded.
_ROUNDING = 1e-10
_EIGENVALUE_FLOOR = 1e-5

# These set only how fast ADMM converges. Its penalty is tuned at intervals, and then left fixed.
_MAX_ITERATIONS = 3000
_OVER_RELAXATION = 1.7
_TUNING_INTERVAL = 10
_LAST_TUNING = 300
_IMBALANCE = 9


class Projection(NamedTuple):
    """A positive definite matrix, and whether it is certified to be nearly the nearest."""

    matrix: Floats
    converged: bool


def _negative_part(matrix: Floats) -> Floats:
    """Return what must be added to a symmetric matrix to raise its negative eigenvalues to 0."""
    values, vectors = np.linalg.eigh(matrix)
    negative = vectors[:, values < 0]
    return (negative * -values[values < 0]) @ negative.T


def _radius_multiplier(upper_gap: float, lower_gap: float) -> float:
    """Return the change of ADMM's inverse penalty that favors whichever bound lags."""
    if upper_gap < lower_gap:
        return 2.0
    return 0.5 if upper_gap > _IMBALANCE * abs(lower_gap) else 1.0


def nearest_positive_definite(matrix: Floats) -> Projection:
    """Return the nearest positive definite matrix in the max norm, by ADMM.

    Each iterate is a semidefinite matrix less a dual one. The first bounds the least distance from
    above and the second from below, which certifies the result. A semidefinite matrix is returned
    as it is.
    """
    size = np.abs(np.diag(matrix)).mean()
    if np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING * size:
        return Projection(matrix, converged=True)
    floor = _EIGENVALUE_FLOOR * size * np.eye(len(matrix))
    target = matrix - floor

    radius = np.abs(_negative_part(target)).sum() / 4
    iterate = target
    best = target
    best_upper = np.inf
    best_lower = 0.0
    for iteration in range(1, _MAX_ITERATIONS):
        dual = _negative_part(iterate)
        semidefinite = iterate + dual
        upper = np.abs(semidefinite - target).max()
        lower = -np.vdot(dual, target) / np.abs(dual).sum()
        if upper < best_upper:
            best = semidefinite
            best_upper = upper
        best_lower = max(best_lower, lower)
        if best_lower >= (1 - _TOLERANCE) * best_upper:
            return Projection(best + floor, converged=True)

        # The proximal step of the max norm clips at the threshold of an L1 ball.
        reflected = semidefinite + dual - target
        threshold = l1_threshold(reflected.ravel(), radius)
        clipped = target + np.clip(reflected, -threshold, threshold)
        iterate = iterate + _OVER_RELAXATION * (clipped - semidefinite)
        if iteration % _TUNING_INTERVAL == 0 and iteration <= _LAST_TUNING:
            multiplier = _radius_multiplier(upper - threshold, threshold - lower)
            iterate = iterate - (multiplier - 1) * _negative_part(iterate)
            radius *= multiplier
    return Projection(best + floor, converged=False)
