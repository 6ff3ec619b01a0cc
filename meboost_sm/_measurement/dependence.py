"""Finding columns that are nearly combinations of a few others, at any number of columns.

Stated error can only be impossible for a set of columns that is nearly dependent, such as a total
with its parts. Few columns are tested all together. Among many, small sets are searched for by
forward selection (method/error.md, "Checks of the stated error").
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utilities import Bools, Floats, Ints, spans

# The search takes this many columns at a time, so that its cost is linear in the columns.
_WINDOW = 400
# This many error-prone columns, or else exact ones, are few enough to be put in every window.
_MOST_SHARED = 50
# With this many rows to a column, the test of all columns together misses nothing.
_AMPLE_ROWS = 10
# A column is explained by at most this many others, and by one for every six rows.
_MOST_PREDICTORS = 10
_ROWS_TO_A_PREDICTOR = 6
# In each window, regressions are run for this many columns, or for more if the window is narrow.
_FEWEST_TARGETS = 16
_TARGETS_TIMES_COLUMNS = 3000
# A set is tested if its column's R-squared is above 0.85; of those, the best dozen in a window.
_MOST_UNEXPLAINED = 0.15
_MOST_SETS = 12
# A predictor of which less than this variance is left adds nothing but rounding.
_LEAST_VARIANCE = 1e-4
# Centering after multiplying loses four digits for a mean of this many SDs, and more beyond.
_FAR_FROM_ZERO = 100
# Rows are read in batches of this many values, which keeps the copy small.
_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Correlations:
    """The correlations among columns, computed on demand from all their rows."""

    columns: Floats  # columns x rows
    mean: Floats
    sd: Floats
    fractions: Floats  # each row's fraction of the observations

    def among(self, chosen: Ints) -> Floats:
        """Return the correlation matrix of some columns, given in rising order."""
        mean = self.mean[chosen]
        sd = self.sd[chosen]
        span = slice(chosen[0], chosen[-1] + 1)
        is_compact = span.stop - span.start <= 2 * len(chosen)
        if is_compact and not np.ptp(self.fractions) and (np.abs(mean) < _FAR_FROM_ZERO * sd).all():
            # The raw products need no copy of the columns, which would cost more than they do.
            products = self.columns[span] @ self.columns[span].T * self.fractions[0]
            products = products[np.ix_(chosen - span.start, chosen - span.start)]
            return np.asarray((products - np.outer(mean, mean)) / np.outer(sd, sd))
        return self.from_standardized(chosen, np.float64)

    def from_standardized(self, chosen: Ints, dtype: type) -> Floats:
        """Return the correlation matrix of any columns, computed in the precision `dtype`."""
        total = None
        for span in spans(len(self.fractions), len(chosen), _BATCH):
            centered = self.columns[chosen, span]
            centered -= self.mean[chosen, None]
            centered *= 1 / self.sd[chosen, None]
            standardized: Floats = centered.astype(dtype, copy=False)
            standardized *= np.sqrt(self.fractions[span], dtype=dtype)
            products = standardized @ standardized.T
            total = products if total is None else total + products
        return np.asarray(total)


class Candidate(NamedTuple):
    """A set of columns to test, and how many of them were chosen by looking at the data."""

    columns: Ints
    n_searched: int


def candidate_sets(
    correlations: Correlations, columns: Ints, error_prone: Bools, n_rows: float
) -> Iterator[Candidate]:
    """Yield sets of `columns` to test together. `error_prone` marks those that have error."""
    if len(columns) <= min(n_rows / 2, _WINDOW):
        yield Candidate(columns, 0)
        if _AMPLE_ROWS * len(columns) <= n_rows:
            return

    n_error_prone = error_prone.sum()
    adjusts_for_shared = n_error_prone <= min(n_rows / 3, _MOST_SHARED)
    if adjusts_for_shared:
        is_shared = error_prone
    else:
        is_shared = ~error_prone & (len(columns) - n_error_prone <= _MOST_SHARED)
    shared = columns[is_shared]
    rest = columns[~is_shared]
    # The few error-prone columns are predictors in every regression, and need no search.
    always = shared if adjusts_for_shared else shared[:0]
    n_predictors = int(min(_MOST_PREDICTORS, n_rows // _ROWS_TO_A_PREDICTOR))

    for start in range(0, len(rest), _WINDOW):
        window = np.append(shared, rest[start : start + _WINDOW])
        # Single precision is twice as fast, and enough for a search.
        correlation = correlations.from_standardized(window, np.float32)
        covariance = _adjusted_for_first(correlation, len(always))
        searched = window[len(always) :]
        for found in _forward_selection(covariance, n_predictors):
            yield Candidate(np.union1d(always, searched[found]), n_predictors + 1)
    if adjusts_for_shared:
        yield Candidate(shared, 0)


def _adjusted_for_first(correlation: Floats, count: int) -> Floats:
    """Return the covariance of the other columns' residuals on the first `count` columns."""
    if not count:
        return correlation
    first = correlation[:count, :count] + _LEAST_VARIANCE * np.eye(count, dtype=correlation.dtype)
    explained = np.linalg.solve(np.linalg.cholesky(first), correlation[:count, count:])
    fitted = np.dot(np.ascontiguousarray(explained.T), explained)
    return np.asarray(np.subtract(correlation[count:, count:], fitted, out=fitted))


def _likely_targets(covariance: Floats) -> Ints:
    """Return the columns that are most strongly correlated with a few others."""
    variance = np.diag(covariance)
    squares = covariance * covariance
    # Fourth powers favour a few large correlations over many small ones.
    strength = np.einsum("jk,jk->j", squares, squares) - variance**4
    is_explained_already = variance < _MOST_UNEXPLAINED
    count = max(_FEWEST_TARGETS, _TARGETS_TIMES_COLUMNS // len(covariance))
    best = np.argsort(-(strength + is_explained_already), kind="stable")[:count]
    # k unrelated predictors that reach an R-squared have fourth powers of at least R^4 / k in all.
    least = (1 - _MOST_UNEXPLAINED) ** 2 / _MOST_PREDICTORS * variance[best] ** 2
    return np.asarray(best[(strength[best] >= least) | is_explained_already[best]])


def _forward_selection(covariance: Floats, n_predictors: int) -> Iterator[Ints]:
    """Yield the best explained columns, each with the columns that explain it.

    All the targets' regressions advance together, each by a pivoted Cholesky factorization.
    """
    targets = _likely_targets(covariance)
    if not len(targets):
        return
    each = np.arange(len(targets))
    # Targets x columns, given the predictors so far: the column's covariance with the target,
    # and its own variance.
    with_target = covariance[targets]
    variance = np.tile(np.diag(covariance), (len(targets), 1))
    variance[each, targets] = np.inf
    cholesky = np.zeros((len(targets), n_predictors, len(covariance)), covariance.dtype)
    predictors = np.empty((len(targets), n_predictors), np.int64)

    for step in range(n_predictors):
        gain = with_target**2 / np.maximum(variance, _LEAST_VARIANCE)
        best = np.argmax(gain, axis=1)
        predictors[:, step] = best
        sd = np.sqrt(np.maximum(variance[each, best], _LEAST_VARIANCE))[:, None]
        explained = (cholesky[each, :step, best][:, None] @ cholesky[:, :step])[:, 0]
        cholesky[:, step] = (covariance[best] - explained) / sd
        with_target -= cholesky[:, step] * (with_target[each, best][:, None] / sd)
        variance -= cholesky[:, step] ** 2

    unexplained = with_target[each, targets]
    for k in np.argsort(unexplained)[:_MOST_SETS]:
        if unexplained[k] < _MOST_UNEXPLAINED:
            yield np.append(predictors[k], targets[k])
