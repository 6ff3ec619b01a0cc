"""Filling a problem's gaps, with the error that they take on.

See method/gaps.md, "Missing covariates".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._score import ErrorCovariance, Problem, column_moments, observed_moments, roots
from .._utilities import Bools, Floats, Ints, serial_blas
from .normal_model import (
    Imputation,
    Measured,
    NormalModel,
    correlated_sets,
    fit_measured_values,
    of_true_values,
)

# With fewer events to a column, an ordinary fit overfits, and the bias that its weights would
# remove is small beside the standard errors.
_EVENTS_PER_COLUMN = 20
# The rows of a level that separates the outcome have no weight, yet their gaps must be filled.
_LEAST_WEIGHT = 0.05
# The rounds of EM: at most, and for the first filling, which only finds the rows' weights.
_MOST_ROUNDS = 50
_ROUGH_ROUNDS = 1


@dataclass(frozen=True, eq=False)
class Gaps:
    """What it takes to fill a problem again, for another error or other columns.

    `is_gap` is columns x rows, and `error` is the error covariance of rows without gaps.
    """

    is_gap: Bools
    error: ErrorCovariance

    def take_rows(self, rows: Ints) -> "Gaps":
        """Return the gaps of some rows."""
        return Gaps(self.is_gap[:, rows], self.error.take_rows(rows))


class Filled(NamedTuple):
    """A problem without gaps, what filled them, and the `variance` of the values observed."""

    problem: Problem
    imputation: Imputation
    variance: Floats


def fill_gaps(problem: Problem, is_gap: Bools, unused: Ints | None = None) -> Filled:
    """Replace whatever stands in the gaps by its expected value, given the rest of its row.

    The problem's error must be that of rows without gaps. The `unused` columns predict nothing.
    """
    is_tall = problem.n_events >= _EVENTS_PER_COLUMN * problem.n_columns
    if not is_gap.any() or not is_tall or problem.family.link_name == "identity":
        return _fill(problem, is_gap, problem.weights, unused, _MOST_ROUNDS)
    rough = _fill(problem.with_error_scaled(0.0), is_gap, problem.weights, unused, _ROUGH_ROUNDS)
    eta = roots.rough_predictor(rough.problem.within_strata.centered())
    working_weights = _working_weights(rough.problem, eta)
    weights = problem.weights * working_weights
    shift = None
    if problem.family.link_name == "log":
        # Over a normal gap, the mean of exp(eta) is its value at the gap's mean under the weights
        # exp(eta / 2). To first order, a change of weights moves a mean by this covariance.
        log_change = eta / 2 - np.log(working_weights)
        shift = _covariances_where_observed(problem.columns, is_gap, log_change, weights)
    filled = _fill(problem, is_gap, weights, unused, _MOST_ROUNDS, shift)
    return filled._replace(variance=rough.variance)


def _working_weights(problem: Problem, eta: Floats) -> Floats:
    """Return how much each row counts in an ordinary fit, about 1 on average (step 5).

    A straight line fills a gap rightly only on average, and that average must be the one that the
    score takes. Otherwise a skewed covariate biases a count or a risk model.
    """
    weights = problem.family.working_weights(problem.outcome, eta)
    return np.maximum(weights / np.average(weights, weights=problem.weights), _LEAST_WEIGHT)


def _covariances_where_observed(
    columns: Floats, is_gap: Bools, values: Floats, weights: Floats
) -> Floats:
    """Return each column's weighted covariance with `values`, over the rows that it has."""
    covariances = np.zeros(len(columns))
    for j in np.flatnonzero(~is_gap.all(axis=1)):
        observed = ~is_gap[j]
        pair = columns[j, observed], values[observed]
        covariances[j] = np.cov(*pair, aweights=weights[observed], ddof=0)[0, 1]
    return covariances


def _fill(
    problem: Problem,
    is_gap: Bools,
    weights: Floats,
    unused: Ints | None,
    most_rounds: int,
    shift: Floats | None = None,
) -> Filled:
    """Take steps 1 to 4, with the rows counted by `weights`, and any `shift` of the means."""
    columns = np.where(is_gap, np.nan, problem.columns)
    proportions = weights / weights.sum()
    n = replace(problem, weights=weights).effective_rows
    mean, variance = observed_moments(columns, proportions)
    sd = np.sqrt(variance)
    if unused is not None:
        sd[unused] = 0.0
    measured = Measured(columns, mean, sd, proportions, n)

    models = []
    with serial_blas:  # the same rounding on any number of cores
        for chosen in correlated_sets(columns, mean, sd, n):
            error = problem.error.weighted_sum(proportions, chosen)
            model = of_true_values(fit_measured_values(measured, chosen, most_rounds), error, n)
            if shift is not None:
                model = replace(model, mean=model.mean + shift[chosen])
            models.append(model)
            model.fill(columns)
    n_cells = problem.n_counted * max(1, problem.n_columns - (problem.intercept is not None))
    imputation = Imputation(models, mean, float(is_gap.sum(axis=0) @ problem.row_counts / n_cells))
    if not is_gap.any():
        return Filled(problem, imputation, variance)

    for j in np.flatnonzero(sd == 0):
        columns[j, is_gap[j]] = mean[j]
    moments = column_moments(columns, problem.weights)
    filled = replace(
        problem,
        columns=columns,
        mean=moments.mean,
        variance=moments.variance,
        error=_error_when_filled(problem, is_gap, weights, models),
    )
    return Filled(filled, imputation, variance)


def _error_when_filled(
    problem: Problem, is_gap: Bools, weights: Floats, models: list[NormalModel]
) -> ErrorCovariance:
    """Add to each row's error the mean change that filling makes to it (step 4).

    Validated rows have a score of their own, and so a mean of their own.
    """
    validated = problem.validated
    parts = [np.ones(problem.n_rows, dtype=bool)] if validated is None else [validated, ~validated]
    result = problem.error
    for part in filter(np.any, parts):
        proportions = weights * part / (weights @ part)
        changes = []
        for model in models:
            error = problem.error.weighted_sum(proportions, model.columns)
            if error.any():
                with serial_blas:
                    change = model.change_of_error(is_gap, proportions, error)
                changes.append((model.columns, change))
        result = result.plus_known(changes, part)
    return result
