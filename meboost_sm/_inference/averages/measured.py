"""Predicting from covariates as they are measured (method/averages.md, "Prediction")."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._design import Design, NewRows
from ..._imputation import Imputation
from ..._score import Family, Problem, on_exact_columns
from ..._selection import HeldOut
from ..._utilities import Bools, Floats, Ints
from ...exceptions import SeparationError
from .normal import averaged_predictor, fit_centers
from .variance import (
    covariance_among,
    covariance_in_gaps,
    filled_as_measured,
    mean_delta_beta,
    regression,
    squared_errors,
    with_columns,
)

# At most this many columns outside a selected model help to predict its true linear predictor.
_MOST_PARTNERS = 300
# With so many events for each column, a coefficient for each adds little noise to a prediction.
_EVENTS_PER_COLUMN = 20


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """Given its measured columns w, a row's true linear predictor is normal.

    Its center is ``intercept + params @ w + offset``. The `imputation` fills any gaps in w, and
    those add to the `variance`.
    """

    intercept: float
    params: Floats
    variance: float
    imputation: Imputation | None = None

    def predictor(self, rows: NewRows, family: Family) -> Floats:
        """Return the link of each complete row's mean response."""
        columns = rows.columns
        if self.imputation is not None and rows.is_gap is not None:
            columns = self.imputation.fill(np.where(rows.is_gap, np.nan, columns))
        center = self.intercept + self.params @ columns + rows.offset
        return averaged_predictor(family, center[None], self.variances(rows))

    def variances(self, rows: NewRows) -> Floats | float:
        """Return the variance of each complete row's true linear predictor."""
        if self.imputation is None or rows.is_gap is None:
            return self.variance
        in_gaps = self.params @ covariance_in_gaps(self.imputation, rows.is_gap, self.params)
        return self.variance + np.maximum(in_gaps, 0)


def with_constant(problem: Problem, columns: Floats) -> Problem:
    """Return the rows with other, exact columns, after a constant unless this is a Cox model."""
    if problem.family.has_baseline:
        return on_exact_columns(problem, columns)
    return on_exact_columns(problem, np.vstack([np.ones(problem.n_rows), columns]), intercept=0)


def _partners(problem: Problem, beta: Floats) -> Ints:
    """Return the columns that correlate with the measured linear predictor beyond chance."""
    eta = beta @ problem.columns - beta @ problem.mean
    weighted = eta * problem.weights / problem.n_rows
    covariances = problem.columns @ weighted - problem.mean * weighted.sum()
    squares = covariances**2 / np.where(problem.variance > 0, problem.variance, np.inf)
    # The largest of p squared standard normal values is about 2 log p.
    by_chance = (eta @ weighted) * 2 * np.log(problem.n_columns) / problem.effective_rows
    closest = np.argsort(-squares, kind="stable")[:_MOST_PARTNERS]
    return closest[squares[closest] > by_chance]


def _attenuations(problem: Problem, expected: Floats, betas: Floats, shrinks: bool) -> Floats:
    """Return the attenuation of each of some models, of which the first is the fit (step 1).

    `problem` has the columns as measured, and `expected` those that the models were fitted to.
    """
    changed = np.flatnonzero((expected != problem.columns).any(axis=1))
    excess = betas[:, changed] @ (problem.columns[changed] - expected[changed])
    excess -= np.average(excess, axis=1, weights=problem.weights)[:, None]
    # The covariance of each column with the measured predictor less the true one.
    with_error = np.array([mean_delta_beta(problem, beta) for beta in betas])
    is_used = (betas != 0) | (with_error != 0)
    with_error += (excess * problem.weights / problem.n_rows) @ problem.columns.T
    attenuations = np.zeros_like(betas)
    if not with_error.any():
        return attenuations

    is_used[:, _partners(problem, betas[0])] = True
    is_used &= problem.variance > 0
    columns = np.flatnonzero(is_used.any(axis=0))
    covariance = covariance_among(problem, columns)
    for attenuation, own, target in zip(attenuations, is_used, with_error, strict=True):
        # As for gaps, the correlations are shrunk as if by one row for each column.
        shrinkage = shrinks * own.sum() / (own.sum() + problem.effective_rows)
        among = covariance[np.ix_(own[columns], own[columns])]
        attenuation[own] = regression(among, target[own], shrinkage)
    return attenuations


def fit_measured(
    design: Design, fitted: Problem, beta: Floats, held_out: HeldOut | None, is_selected: bool
) -> MeasuredFit:
    """Fit the mean response at the measured columns of a design.

    `fitted` has the error that the estimate `beta` allowed for.
    """
    rows = design.new_rows(None, None, None, measured=True)
    measured = replace(with_columns(fitted, rows.columns), offset=rows.offset)
    imputation = None
    if design.description.imputation is not None:
        is_gap = np.zeros(rows.columns.shape, dtype=bool) if rows.is_gap is None else rows.is_gap
        measured, imputation = filled_as_measured(measured, is_gap)
    if not (is_selected or len(fitted.error.error_prone) or design.deconvolution or design.gaps):
        return MeasuredFit(0.0, beta, 0.0, imputation)
    compared = measured.within_strata
    expected = fitted.within_strata.columns if design.deconvolution else compared.columns

    # Step 1: the best linear prediction of the true linear predictor.
    betas = beta[None] if held_out is None else np.vstack([beta, held_out.params])
    attenuations = _attenuations(compared, expected, betas, shrinks=is_selected)
    varies = compared.variance > 0
    flattened = (betas - attenuations) * varies
    left = np.average(squared_errors(compared, beta, attenuations[0]), weights=fitted.weights)
    # A deconvolved term's variance is not the error's, and a baseline hazard absorbs any.
    has_variance = not design.deconvolution and not fitted.family.has_baseline
    linear = MeasuredFit(0.0, flattened[0], max(float(left), 0.0) * has_variance, imputation)

    # Step 2: the coefficients with which the averaged mean fits the responses.
    def refitted(is_free: Bools) -> MeasuredFit:
        """Give the free columns a coefficient each, and the score of the others one."""
        shared = flattened * ~is_free
        names = [design.description.spec.names[j] for j in np.flatnonzero(is_free)]
        regressors = measured.columns[is_free]
        if shared[0].any():
            names.append("the fitted score")
            regressors = np.vstack([regressors, _scores(compared, shared, held_out)])
        intercept, slopes = _fit(measured, regressors, names, linear.variances(rows))
        params = slopes[-1] * shared[0] if shared[0].any() else np.zeros_like(beta)
        params[is_free] = slopes[: is_free.sum()]
        return replace(linear, intercept=intercept, params=params)

    if not is_selected:
        return refitted(varies)
    is_kept = varies & np.isin(np.arange(len(beta)), fitted.kept)
    is_used = is_kept | (flattened[0] != 0)
    if fitted.n_events >= _EVENTS_PER_COLUMN * is_used.sum():
        with suppress(SeparationError):  # a level without events needs the model's shrinkage
            return refitted(is_used)
    return refitted(is_kept)


def _fit(
    problem: Problem, regressors: Floats, names: list[str], variance: Floats | float
) -> tuple[float, Floats]:
    """Return the intercept and the slopes of the centers on some regressors."""
    problem = with_constant(problem, regressors)
    if not problem.n_columns:
        return 0.0, np.empty(0)
    if problem.intercept is None:
        return 0.0, fit_centers(problem, names, problem.offset[None], variance)
    params = fit_centers(problem, ["Intercept", *names], problem.offset[None], variance)
    return float(params[0]), params[1:]


def _scores(problem: Problem, coefficients: Floats, held_out: HeldOut | None) -> Floats:
    """Return each row's linear score by the first coefficients, or by its fold's among the rest."""
    if held_out is None:
        return coefficients[0] @ problem.columns
    # A fold's intercept is low when its held-out rows are high, which would flatten the slope.
    # So every fold is given the same mean score.
    by_fold = replace(held_out, params=coefficients[1:])
    return by_fold.linear_scores(problem, like=coefficients[0])
