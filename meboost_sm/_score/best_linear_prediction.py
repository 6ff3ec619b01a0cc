"""The best linear prediction of true values from measured ones.

The steps are those of method/score.md, "Regression calibration". Arrays are columns x rows.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._utilities import Floats, Ints, limits, spans
from .linear_algebra import spectrum
from .problem import Problem, column_moments, sums_by

# Sums over rows are taken in pieces of about this many cells, which fit in a processor's cache.
_CELLS_PER_PIECE = 2**17


class RowComparison:
    """How the model compares rows: all together, within Cox strata, or within risk sets.

    Risk sets are needed only with late entry. Otherwise a stratum's first one holds all its rows.

    Attributes
    ----------
    proportions
        The rows' weights, scaled to sum to 1.
    exposure
        How much each row counts in a covariance: its expected number of events in the empty
        model if rows are compared within risk sets, and otherwise 1.
    weights
        The product of those two.
    one_minus_leverage
        The fraction of a row's variance that is left once the mean of its stratum or risk set is
        subtracted. One overall mean is not allowed for, as in the corrected score.
    """

    def __init__(self, problem: Problem) -> None:
        family = problem.family
        outcome = problem.outcome
        strata = family.baseline_strata(outcome)
        self._problem = problem
        self._uses_risk_sets = family.has_late_entry(outcome)
        self._strata = np.zeros(problem.n_rows, np.int64) if strata is None else strata
        self.proportions = problem.weights / problem.weights.sum()
        stratum_totals = np.bincount(self._strata, self.proportions)
        self._proportions_in_stratum = self.proportions / stratum_totals[self._strata]

        self.exposure = np.ones(problem.n_rows)
        self.one_minus_leverage = np.ones(problem.n_rows)
        if self._uses_risk_sets:
            self.exposure = family.working_weights(outcome, np.zeros(problem.n_rows))
            self.one_minus_leverage -= family.risk_set_leverage(outcome)
        elif self._strata.any():
            self.one_minus_leverage -= self._proportions_in_stratum / problem.row_counts
        self.weights = self.proportions * self.exposure

    def stratum_means(self, values: Floats) -> Floats:
        """Return the mean of each row's stratum, in a shape that broadcasts against `values`."""
        if not self._strata.any():
            return (values @ self._proportions_in_stratum)[:, None]
        return sums_by(self._strata, values * self._proportions_in_stratum)[:, self._strata]

    def center_within_strata(self, values: Floats) -> None:
        """Subtract the strata's means in place, a few columns at a time to save memory."""
        for span in spans(*values.shape):
            values[span] -= self.stratum_means(values[span])

    def cross_products(self, left: Floats, right: Floats) -> Floats:
        """Return the weighted sum over the rows of ``left right'``, without a copy of either."""
        total = np.zeros((len(left), len(right)))
        for span in spans(len(self.weights), len(left), max(_CELLS_PER_PIECE, total.size)):
            total += (left[:, span] * self.weights[span]) @ right[:, span].T
        return total

    def within_risk_sets(self, centered: Floats) -> Floats:
        """Center values within risk sets too, if the rows are compared there."""
        if not self._uses_risk_sets or not centered.size:
            return centered
        problem = self._problem
        eta = np.zeros(problem.n_rows)
        return problem.family.center_within_risk_sets(problem.outcome, eta, 0.0, centered)


class ResidualCovariance:
    """What the exact columns leave of the error-prone ones, and its covariance (steps 1 and 2).

    The offset counts as an exact column.

    Attributes
    ----------
    comparison
        The `RowComparison`, by which all means and covariances are taken.
    error_prone
        The numbers of the error-prone columns.
    loadings
        Each vector of `basis` as a combination of the design's columns: columns x basis.
    slopes
        The regression of the error-prone columns on the exact: columns x error-prone columns.
    residuals, compared_residuals
        That regression's residuals e, and the same within risk sets.
    error_weights
        The weight of each row's Delta in `error`. They sum to 1.
    total_weight
        The divisor of the residuals' sums of squares.
    error, true
        The mean Delta, and S: the covariance of e less the mean Delta.
    """

    def __init__(self, problem: Problem) -> None:
        comparison = RowComparison(problem)
        self.comparison = comparison
        self.error_prone: Ints = np.flatnonzero(problem.error.mean_variance(problem.weights) > 0)

        # Step 1: regress the error-prone columns on the exact ones, which are scaled for the rank.
        exact = np.delete(np.arange(problem.n_columns), self.error_prone)
        offset_variance = column_moments(problem.offset[None], problem.weights).variance[0]
        scale = np.append(problem.scale[exact], np.sqrt(offset_variance) or np.inf)
        regressors = np.vstack([*(problem.columns[j] for j in exact), problem.offset])
        regressors /= scale[:, None]
        comparison.center_within_strata(regressors)
        compared_regressors = comparison.within_risk_sets(regressors)
        gram = comparison.cross_products(compared_regressors, regressors)
        whitening = spectrum(gram, size=comparison.weights.sum()).whitening
        self._regressors = regressors
        self._whitening = whitening
        self.loadings = np.zeros((problem.n_columns, whitening.shape[1]))
        self.loadings[exact] = (whitening / scale[:, None])[:-1]

        self.residuals = problem.columns[self.error_prone]
        comparison.center_within_strata(self.residuals)
        on_basis = whitening.T @ comparison.cross_products(compared_regressors, self.residuals)
        self.slopes = self.loadings @ on_basis
        on_regressors = whitening @ on_basis
        for span in spans(problem.n_rows, problem.n_columns):
            self.residuals[:, span] -= on_regressors.T @ regressors[:, span]
        self.compared_residuals = comparison.within_risk_sets(self.residuals)

        # Step 2: split the residuals' covariance into error and truth.
        weights = comparison.weights * comparison.one_minus_leverage
        self.total_weight = float(weights.sum())
        self.error_weights = weights / self.total_weight
        self.error = problem.error.weighted_sum(self.error_weights, self.error_prone)
        sums_of_squares = comparison.cross_products(self.residuals, self.compared_residuals)
        self.true = sums_of_squares / self.total_weight - self.error

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of the centered exact columns."""
        return self._whitening.T @ self._regressors

    @cached_property
    def compared_basis(self) -> Floats:
        """The basis within risk sets."""
        return self.comparison.within_risk_sets(self.basis)


class BestLinearPrediction:
    """Row i's prediction is ``w - K_i e``, with ``K_i = Delta_i (S + Delta_i)^-1`` (step 3).

    With one error-prone column, K is one minus its reliability given the exact columns.

    Attributes
    ----------
    delta, shrinkage
        Delta_i and K_i of the error-prone columns. The first axis is the row of data, and has
        length 1 if the error is the same in all rows.
    solved_residuals
        ``(S + Delta_i)^-1 e`` for each row, as error-prone columns x rows.
    problem
        The problem on the predicted columns, which has no error.
    """

    def __init__(self, problem: Problem, covariance: ResidualCovariance) -> None:
        self.delta = _dense_error(problem, covariance.error_prone)
        inverse = np.linalg.inv(covariance.true + self.delta)
        self.shrinkage = self.delta @ inverse
        self.solved_residuals = _times_each_row(inverse, covariance.residuals)
        columns = problem.columns.copy()
        columns[covariance.error_prone] -= _times_each_row(self.shrinkage, covariance.residuals)
        self.problem = replace(problem.with_error_scaled(0.0), columns=columns)


def _dense_error(problem: Problem, error_prone: Ints) -> Floats:
    """Return each row's Delta for the error-prone columns, or just one if all are the same."""
    error = problem.error.take_columns(error_prone)
    size = len(error_prone)
    components = np.zeros((len(error.multipliers), size, size))
    np.add.at(components, (error.components, error.rows, error.columns), error.values)
    if len(components) == 1:
        return components
    limits.check_design(problem.n_rows, 4 * size * size)  # Delta, K, an inverse and a temporary
    return np.tensordot(error.multipliers.T, components, 1)


def _times_each_row(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each row's vector by its own matrix, or by the one matrix that all rows share."""
    if len(matrices) == 1:
        return matrices[0] @ vectors
    return np.einsum("iab,bi->ai", matrices, vectors)
