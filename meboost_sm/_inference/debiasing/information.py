"""The corrected information at the initial estimate (method/debiasing.md, "Debiasing", step 2).

It is A = G - D, on standardized columns. With v = w + s * Delta beta, G is the weighted mean of
h v v', and D that of h (1 - leverage) Delta; h and s come from the family. The intercept or the
baseline hazard is profiled out, by centering v with the weights h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._score import Problem, Variance, equations, linear_algebra
from ..._utilities import Floats, Ints, spans
from ..sandwich import unit_sums
from .direction_kernel import ErrorInformation, MeasuredInformation

# A row that the fit passes through has a leverage of 1, and its residual would be divided by 0.
MAX_LEVERAGE = 0.8

# Work on the rows goes in batches of about this many cells, to bound the memory that it takes.
BATCH_CELLS = 3 * 2**20
# With more columns than rows, G is formed only up to this size, and only if it has no more than
# `_COLUMNS_PER_TARGET` columns for each direction that will reuse it.
_MAX_FORMED_CELLS = 2**24
_COLUMNS_PER_TARGET = 100


@dataclass(frozen=True, eq=False)
class Information:
    """The information at `initial`, and what the later steps need to know of each row."""

    problem: Problem
    initial: Floats
    # The columns that the initial estimate has fitted, without the intercept.
    support: Ints
    predictors: equations.Predictors
    # The rows' weights omega, scaled to sum to 1; and omega times h.
    row_weights: Floats
    working_weights: Floats
    # The number of equally informative rows that the rows amount to.
    effective_rows: float
    # Each row's leverage in the fit of the support; and at least that of its group's mean.
    leverage: Floats
    group_leverage: Floats
    # The ratio of each row's observed curvature to its expected one.
    curvature_ratio: Variance
    # A standardized and centered column is ``column / problem.scale - centers``.
    centers: Floats
    # Row i's standardized Delta beta is ``delta_beta @ problem.error.multipliers[:, i]``.
    delta_beta: Floats
    measured: MeasuredInformation
    error: sparse.csc_matrix

    @cached_property
    def error_entries(self) -> ErrorInformation:
        """D as the kernel reads it."""
        return compressed(self.error)

    def times_measured(self, directions: Floats, columns: Ints) -> Floats:
        """Return (G m)_k for each row m of `directions` and each k of `columns`."""
        if len(self.measured.matrix):
            return directions @ self.measured.matrix[columns].T
        return (directions @ self.measured.right) @ self.measured.left[columns].T

    def times_error(self, directions: Floats, columns: Ints) -> Floats:
        """Return (D m)_k for each row m of `directions` and each k of `columns`."""
        return directions @ self.error[:, columns]

    def measured_block(self, columns: Ints) -> Floats:
        """Return the block of G for some columns."""
        if len(self.measured.matrix):
            return self.measured.matrix[np.ix_(columns, columns)]
        return self.measured.left[columns] @ self.measured.right[columns].T

    def error_block(self, columns: Ints) -> Floats:
        """Return the block of D for some columns."""
        return self.error[columns][:, columns].toarray()

    def along(self, directions: Floats) -> Floats:
        """Return m'w for each direction m and each row's standardized, centered columns w."""
        values = (directions / self.problem.scale) @ self.problem.columns
        values -= (directions @ self.centers)[:, None]
        return values


def compressed(matrix: sparse.csc_matrix) -> ErrorInformation:
    """Return a sparse matrix as the kernel reads it."""
    return ErrorInformation(
        starts=matrix.indptr.astype(np.int64),
        rows=matrix.indices.astype(np.int64),
        values=matrix.data,
        diagonal=matrix.diagonal(),
    )


def information_at(problem: Problem, initial: Floats, n_targets: int) -> Information:
    """Return the information at `initial`, in the form that suits `n_targets` directions."""
    support = np.union1d(np.flatnonzero(initial), problem.kept)
    support = support[support != problem.intercept]
    predictors = equations.predictors(problem, initial)
    expected = problem.family.expected_information(problem.outcome, *predictors)
    row_weights = problem.weights / problem.weights.sum()
    working_weights = row_weights * expected.weights
    delta_beta = problem.error.component_products(initial).T / problem.scale[:, None]

    rows, centers = _centered_rows(problem, delta_beta, expected.shift, working_weights)
    measured = _measured_information(problem, predictors, rows, working_weights, n_targets)
    fitted_rows = rows[support]
    del rows  # as large as the data

    leverage = _row_leverage(problem, fitted_rows, working_weights)
    return Information(
        problem=problem,
        initial=initial,
        support=support,
        predictors=predictors,
        row_weights=row_weights,
        working_weights=working_weights,
        effective_rows=_effective_rows(problem, working_weights),
        leverage=leverage,
        group_leverage=_group_leverage(problem, fitted_rows, working_weights, leverage),
        curvature_ratio=expected.curvature_ratio,
        centers=centers,
        delta_beta=delta_beta,
        measured=measured,
        error=_error_information(problem, working_weights * unfitted_error(leverage)),
    )


def unfitted_error(leverage: Floats) -> Floats:
    """Return the fraction of each row's error that the initial estimate has not fitted."""
    return 1 - leverage


def _effective_rows(problem: Problem, working_weights: Floats) -> float:
    """Return Kish's effective sample size, (sum of h)^2 / (sum of h^2)."""
    squares = working_weights @ (working_weights / problem.row_counts)
    return working_weights.sum() ** 2 / squares


def _centered_rows(
    problem: Problem, delta_beta: Floats, shift: Variance, working_weights: Floats
) -> tuple[Floats, Floats]:
    """Return v as columns x rows, standardized and centered; and the centers."""
    rows = problem.columns - problem.center[:, None]
    rows /= problem.scale[:, None]
    shifted_multipliers = problem.error.multipliers * shift
    error_prone = np.flatnonzero(delta_beta.any(axis=1))
    for span in spans(len(error_prone), problem.n_rows):
        rows[error_prone[span]] += delta_beta[error_prone[span]] @ shifted_multipliers

    centers = problem.center / problem.scale
    if problem.intercept is not None:
        weighted_means = rows @ working_weights / working_weights.sum()
        rows -= weighted_means[:, None]
        centers = centers + weighted_means
    is_constant = problem.variance == 0
    rows[is_constant] = 0.0
    return rows, np.where(is_constant, 0.0, centers)


def _measured_information(
    problem: Problem,
    predictors: equations.Predictors,
    rows: Floats,
    working_weights: Floats,
    n_targets: int,
) -> MeasuredInformation:
    """Return G, formed as a matrix unless that would cost more than it saves.

    To save memory, `rows` is overwritten. It comes in as v, and leaves as G's left factor: v less
    its means in the row's risk sets, if there are any, times the root of the working weights.
    """
    n_columns = problem.n_columns
    root_weights = np.sqrt(working_weights)
    is_affordable = n_columns**2 <= _MAX_FORMED_CELLS
    is_reused = n_columns < _COLUMNS_PER_TARGET * n_targets
    is_formed = n_columns <= problem.n_rows or (is_affordable and is_reused)
    center = problem.family.centering(problem.outcome, *predictors)
    matrix = left = right = np.empty((0, 0))

    if not is_formed:
        right = rows * root_weights
        left = np.multiply(center(rows), root_weights, out=rows)
    elif not problem.family.has_baseline:
        rows *= root_weights
        matrix = rows @ rows.T
    else:
        # G is symmetric, so each batch needs only the rows that have not yet been overwritten.
        upper = np.zeros((n_columns, n_columns))
        for span in spans(n_columns, problem.n_rows, BATCH_CELLS):
            centered = center(rows[span])
            upper[span, span.start :] = (centered * working_weights) @ rows[span.start :].T
            np.multiply(centered, root_weights, out=rows[span])
        matrix = np.triu(upper) + np.triu(upper, 1).T

    diagonal = matrix.diagonal().copy() if is_formed else np.einsum("ji,ji->j", left, right)
    # Such a column is constant among the rows that carry information.
    diagonal[diagonal < linear_algebra.RANK_TOLERANCE * working_weights.sum()] = 0.0
    return MeasuredInformation(matrix, left, right, diagonal)


def _error_information(problem: Problem, weights: Floats) -> sparse.csc_matrix:
    """Return D, the weighted sum of the rows' Delta, on the standardized scale."""
    error = problem.error
    units = problem.scale[error.rows] * problem.scale[error.columns]
    entries = error.summed_values(weights) / units
    shape = problem.n_columns, problem.n_columns
    return sparse.csc_matrix((entries, (error.rows, error.columns)), shape, float)


def _row_leverage(problem: Problem, fitted_rows: Floats, working_weights: Floats) -> Floats:
    """Return each row's leverage in the weighted regression on the support and the intercept."""
    leverage = linear_algebra.leverage(fitted_rows)
    if problem.intercept is not None:
        leverage = leverage + working_weights / working_weights.sum()
    return np.minimum(leverage / problem.row_counts, MAX_LEVERAGE)


def _group_leverage(
    problem: Problem, fitted_rows: Floats, working_weights: Floats, leverage: Floats
) -> Floats:
    """Return each row's leverage, or that of its group's mean if that is larger.

    A fit absorbs the noise that a group's rows share with the leverage of their mean.
    """
    if problem.groups is None:
        return leverage
    basis = linear_algebra.orthonormal_basis(fitted_rows)
    group_sums = unit_sums(problem, basis * np.sqrt(working_weights))
    group_weights = np.bincount(problem.groups, working_weights)
    of_mean = (group_sums**2).sum(axis=0) / np.where(group_weights > 0, group_weights, 1.0)
    return np.maximum(leverage, np.minimum(of_mean[problem.groups], MAX_LEVERAGE))
