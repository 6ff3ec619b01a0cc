"""CoCoLasso's projection onto the positive definite matrices, in the max norm."""

import numpy as np

from .._typing import Floats
from .ball_kernels import l1_threshold

_MOST_ITERATIONS = 3000


def nearest_positive_definite(matrix: Floats, tolerance: float = 2e-3) -> tuple[Floats, bool]:
    """Return the max-norm projection, by ADMM, and whether it converged.

    The multiplier bounds the least distance from below, so the result is certified to be
    within `tolerance` of it, as a share. A semidefinite matrix is returned as it is.
    """
    size = np.abs(np.diag(matrix)).mean()
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -1e-10 * size:
        return matrix, True
    # A small floor on the eigenvalues keeps the Lasso that follows bounded.
    floor = 1e-5 * size * np.eye(len(matrix))
    target = matrix - floor

    negative = (vectors * np.minimum(values, 0)) @ vectors.T
    radius = 0.7 * np.abs(negative).sum()
    point, best, distance = target.copy(), target, np.inf
    for _ in range(_MOST_ITERATIONS):
        values, vectors = np.linalg.eigh(point)
        below = vectors[:, values < 0]
        dual = (below * -values[values < 0]) @ below.T
        positive = point + dual
        reach = np.abs(positive - target).max()
        if reach < distance:
            best, distance = positive, reach
        if dual.any() and -np.vdot(dual, target) >= (1 - tolerance) * distance * np.abs(dual).sum():
            return best + floor, True
        reflected = positive + dual - target
        bound = l1_threshold(reflected.ravel(), radius)
        point += 1.6 * (target + np.clip(reflected, -bound, bound) - positive)
    return best + floor, False
