"""Independent blocks of held-out rows, from which standard errors come.

See method/selection.md, "Choosing a model", under "Standard errors".
"""

from dataclasses import dataclass

import numpy as np

from .._score import Problem, linear_algebra
from .._utilities import Floats, Ints, serial_blas

# Up to this many rows (or groups), each is its own block. More would cost memory for no gain.
MAX_SINGLE_UNITS = 2048
# This many blocks give a standard error to about 5%.
_N_BLOCKS = 200


def _standardized(values: Floats) -> Floats:
    return (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(len(values))


def _sort_key(problem: Problem) -> Floats:
    """Return a number for each row that tells different rows apart.

    It depends on neither the order of rows or columns, their units, nor the coding of kept terms.
    It is the response, plus its fitted values from the kept terms and from each other column.
    """
    response = _standardized(problem.family.informative_values(problem.outcome))
    # Unrelated irrational multiples keep one part of the key from canceling another.
    key = np.pi * response
    key += np.e * _standardized(problem.offset) + np.sqrt(2) * _standardized(problem.weights)
    key += np.sqrt(3) * _standardized(problem.response)

    boosted = problem.variance > 0
    boosted[problem.kept] = False
    slopes = np.zeros(problem.n_columns)
    with serial_blas:
        covariances = problem.columns @ response / problem.n_rows
        slopes[boosted] = covariances[boosted] / problem.variance[boosted]
        key += slopes @ problem.columns
        if len(problem.kept):
            kept = np.array([_standardized(problem.columns[j]) for j in problem.kept])
            basis = linear_algebra.orthonormal_basis(kept)
            key += (basis @ response) @ basis
    return key


def _deal_into_blocks(problem: Problem, folds: Ints, blocks_per_fold: int) -> Ints:
    """Return each row's block within its fold, at random but whatever the order of the rows."""
    key = _sort_key(problem)
    if problem.groups is not None:
        # A curved function of the key tells apart groups whose rows differ but add up alike.
        key = np.bincount(problem.groups, np.arctan(key - key.mean() + 1))
        folds = problem.max_by_unit(folds)
    # Identical rows can lie in different folds, so units are ranked fold by fold.
    ranked = np.argsort(key + 2 * np.ptp(key) * folds)
    block_of_unit = np.empty(problem.n_units, dtype=np.int64)
    block_of_unit[ranked] = np.random.default_rng(0).integers(blocks_per_fold, size=len(ranked))
    return block_of_unit[problem.units]


@dataclass(frozen=True)
class Blocks:
    """Rows sorted into folds, and within folds into independent blocks.

    Deviances are summed within blocks, so memory does not grow with the rows, and standard errors
    respect groups. `order` sorts the rows. In that order, `starts` says where each block begins,
    and `bounds` where each fold begins and the last ends. `weights` holds the blocks' totals.
    """

    order: Ints
    starts: Ints
    bounds: Ints
    weights: Floats

    @classmethod
    def of(cls, problem: Problem, folds: Ints) -> "Blocks":
        """Cut the folds of a problem into blocks."""
        n_folds = int(folds.max()) + 1
        if problem.n_units > MAX_SINGLE_UNITS:
            blocks_per_fold = int(np.ceil(_N_BLOCKS / n_folds))
            within_fold = _deal_into_blocks(problem, folds, blocks_per_fold)
        else:
            blocks_per_fold = problem.n_units
            within_fold = problem.units
        # NumPy sorts the narrowest integers fastest.
        label_type = np.min_scalar_type(n_folds * blocks_per_fold)
        labels = (folds * blocks_per_fold + within_fold).astype(label_type)
        order = np.argsort(labels, kind="stable")
        labels = labels[order]
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        bounds = np.append(0, np.cumsum(np.bincount(folds)))
        return cls(order, starts, bounds, np.add.reduceat(problem.weights[order], starts))

    @property
    def first_of_fold(self) -> Ints:
        """The number of each fold's first block."""
        return np.searchsorted(self.starts, self.bounds[:-1])

    def cuts(self) -> list[Ints]:
        """Return where the blocks start within each fold."""
        by_fold = np.split(self.starts, self.first_of_fold[1:])
        return [starts - starts[0] for starts in by_fold]

    def sums(self, values: Floats) -> Floats:
        """Sum per-row values within blocks, along the last axis."""
        if len(self.starts) == len(self.order):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)

    def mean(self, sums: Floats) -> Floats:
        """Return the weighted mean over rows, from block sums."""
        return sums.sum(axis=-1) / self.weights.sum()

    def standard_error(self, sums: Floats) -> Floats:
        """Return the standard error of `mean`, as for a ratio from a sample of clusters."""
        n_blocks = len(self.weights)
        residuals = self.mean(sums)[..., None] * self.weights
        residuals -= sums
        squares = np.einsum("...b,...b->...", residuals, residuals)
        return np.sqrt(squares * n_blocks / (n_blocks - 1)) / self.weights.sum()

    def fold_means(self, sums: Floats) -> Floats:
        """Return the weighted mean within each fold."""
        first = self.first_of_fold
        return np.add.reduceat(sums, first, axis=-1) / np.add.reduceat(self.weights, first)
