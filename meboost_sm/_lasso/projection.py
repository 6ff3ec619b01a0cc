"""CoCoLasso's projection onto the positive definite matrices, in the max norm."""

import numpy as np

from .._support import Floats
from .ball_kernels import l1_threshold

_MOST_ITERATIONS = 3000
_TOLERANCE = 0.01
_OVER_RELAXATION = 1.7


def _negative_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    below = vectors[:, values < 0]
    return (below * -values[values < 0]) @ below.T


def nearest_positive_definite(matrix: Floats) -> tuple[Floats, bool]:
    """Return the max-norm projection, by ADMM, and whether it converged.

    The dual variable bounds the least distance from below, so the result is certified to
    be within 1% of it. A semidefinite matrix is returned as it is.
    """
    size = np.abs(np.diag(matrix)).mean()
    if np.linalg.eigvalsh(matrix)[0] >= -1e-10 * size:
        return matrix, True
    # A small floor on the eigenvalues keeps the Lasso that follows bounded.
    floor = 1e-5 * size * np.eye(len(matrix))
    target = matrix - floor

    radius = np.abs(_negative_part(target)).sum() / 4
    point, best, distance, bound = target, target, np.inf, 0.0
    for iteration in range(1, _MOST_ITERATIONS):
        dual = _negative_part(point)
        positive = point + dual
        upper, lower = np.abs(positive - target).max(), -np.vdot(dual, target) / np.abs(dual).sum()
        if upper < distance:
            best, distance = positive, upper
        bound = max(bound, lower)
        if bound >= (1 - _TOLERANCE) * distance:
            return best + floor, True

        reflected = positive + dual - target
        level = l1_threshold(reflected.ravel(), radius)
        point = point + _OVER_RELAXATION * (target + np.clip(reflected, -level, level) - positive)
        if iteration % 10 == 0 and iteration <= 300:
            # Change the penalty in favor of whichever bound lags.
            above, below = upper - level, level - lower
            factor = 2.0 if above < below else 0.5 if above > 9 * abs(below) else 1.0
            point, radius = point - (factor - 1) * _negative_part(point), factor * radius
    return best + floor, False
