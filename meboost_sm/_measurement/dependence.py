"""Finding columns that are nearly combinations of a few others, at any number of columns."""

from collections.abc import Iterator

import numpy as np

from .._support import Bools, Floats, Ints

_WINDOW, _MOST_PICKS, _MOST_SETS = 400, 10, 12
_CELLS_OF_TARGETS, _FEWEST_TARGETS = 3000, 16
# A column is a candidate if the others leave less than this share of its variance.
_LEFT = 0.15


def _forward_selection(matrix: Floats, n_picks: int) -> Iterator[Ints]:
    """Yield the best explained columns, each with the columns that explain it."""
    squares = matrix * matrix
    own = np.diag(matrix)
    ties = np.einsum("jk,jk->j", squares, squares) - own**4 + (own < _LEFT)
    count = max(_FEWEST_TARGETS, _CELLS_OF_TARGETS // len(matrix))
    targets = np.argsort(-ties, kind="stable")[:count]
    each = np.arange(len(targets))
    # For each target: what is left of its covariances, and of every column's variance.
    covariance, variance = matrix[targets], np.tile(own, (len(targets), 1))
    variance[each, targets] = np.inf
    basis = np.zeros((len(targets), n_picks, len(matrix)), matrix.dtype)
    picks = np.empty((len(targets), n_picks), np.int64)
    for k in range(n_picks):
        picks[:, k] = pick = np.argmax(covariance**2 / np.maximum(variance, 1e-4), axis=1)
        length = np.sqrt(np.maximum(variance[each, pick], 1e-4))[:, None]
        basis[:, k] = (
            matrix[pick] - (basis[each, :k, pick][:, None] @ basis[:, :k])[:, 0]
        ) / length
        covariance -= basis[:, k] * (covariance[each, pick][:, None] / length)
        variance -= basis[:, k] ** 2
    left = covariance[each, targets]
    for t in np.argsort(left)[: min(_MOST_SETS, int((left < _LEFT).sum()))]:
        yield np.append(picks[t], targets[t])


def suspect_sets(x: Floats, prone: Bools) -> Iterator[tuple[Ints, int]]:
    """Yield sets of the unit vectors in `x` to test together, with how many were searched for.

    Few columns make one set. Many are searched in windows, each of which also holds the
    error-prone columns, or else the exact ones, if those are few.
    """
    p, n = x.shape
    if 2 * p <= n:
        yield np.arange(p), 0
    if 10 * p <= n:
        return
    x, few_prone = x.astype(np.float32), 3 * prone.sum() <= n
    shared = prone if few_prone else ~prone & (8 * (~prone).sum() <= _WINDOW)
    rest, shared = np.flatnonzero(~shared), np.flatnonzero(shared)
    n_picks = min(_MOST_PICKS, n // 6)
    for start in range(0, len(rest), _WINDOW):
        window = np.append(shared, rest[start : start + _WINDOW])
        matrix, given = x[window] @ x[window].T, shared[: len(shared) * few_prone]
        if len(given):
            m = len(given)
            slopes = np.linalg.pinv(matrix[:m, :m], 1e-5, hermitian=True) @ matrix[:m, m:]
            matrix, window = matrix[m:, m:] - matrix[m:, :m] @ slopes, window[m:]
        for found in _forward_selection(matrix, n_picks):
            yield np.union1d(given, window[found]), n_picks + 1
    if few_prone:
        yield shared, 0
