"""Average marginal effects with their covariance (method/averages.md, "Marginal effects").

An effect is the weighted mean of one term for each row. Arrays end in draws x rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._design import Design
from ..._score import Poisson, Problem, column_moments
from ..._utilities import Floats, Ints
from ..sandwich import Influence, covariance_of
from .changes import Change, Columns, Setting, TrueFactors
from .draws import Draws
from .measured import with_constant
from .normal import Average, average, fit_centers, inverse_slope
from .variance import (
    covariance_among,
    covariance_in_gaps,
    filled_as_measured,
    mean_delta_beta,
    regression,
    squared_errors,
)

# The step of a central difference in the linear predictor, and in a nuisance parameter in its SEs.
_STEP = 1e-4
_ONE = np.ones((1, 1, 1))


class AverageEffects(NamedTuple):
    """The effects by name, and their covariance. Those that are `differences` are no slopes."""

    names: list[str]
    estimates: Floats
    covariance: Floats
    differences: list[str]


@dataclass
class _Terms:
    """The rows' terms of an effect, with their derivatives."""

    values: Floats
    by_center: Floats
    by_variance: Floats
    by_beta: Columns  # through the change itself, with the center and the variance held
    by_column: Columns  # likewise, by the error-prone columns that multiply the change


def _difference(first: Columns, second: Columns) -> Columns:
    return {j: np.subtract(first.get(j, 0.0), second.get(j, 0.0)) for j in first | second}


def _times(columns: Columns, factor: Floats | float) -> Columns:
    return {j: values * factor for j, values in columns.items()}


def _with_parameter_moved(problem: Problem, parameter: int, size: float) -> Problem:
    error = problem.error
    values = error.values + size * error.derivatives * (error.parameters == parameter)
    columns = error.shifts.apply(problem.columns, parameter, size)
    return replace(problem, columns=columns, error=replace(error, values=values))


class _TruePredictors:
    """Each row's distribution of true linear predictors, and the effects that follow from it.

    `influence` is that on `beta`, which was estimated on some `rows` of the design.
    """

    def __init__(self, design: Design, rows: Ints, beta: Floats, influence: Influence) -> None:
        problem = design.data().problem.without_averaging()
        self._imputation = None
        if design.gaps is not None:
            is_gap = design.gaps.is_gap
            columns, self._imputation = filled_as_measured(problem, problem.columns, is_gap)
            mean, variance = column_moments(columns, problem.weights)
            problem = replace(problem, columns=columns, mean=mean, variance=variance)
        self._design = design
        self._problem = problem
        self._rows = rows
        self._beta = beta
        self._influence = influence
        self._proportions = np.zeros(problem.n_rows)
        self._proportions[rows] = problem.weights[rows] / problem.weights[rows].sum()
        self._draws = Draws(problem, design.deconvolution)
        self.factors = TrueFactors(design, self._draws)
        self.is_exact = not (len(problem.error.error_prone) or design.deconvolution or design.gaps)

        self._find_variance()
        offsets = problem.offset + self._predictor(self._draws.deviations)
        self._centers = offsets + (beta @ problem.columns if self.is_exact else self._fit(offsets))
        family = problem.family
        self._average = average(family, self._centers, self._variance)
        step = _STEP * min(1.0, np.abs(self._centers).max() or 1.0)
        above, below = (average(family, self._centers + x, self._variance) for x in (step, -step))
        self._slope = Average(*(np.subtract(above, below) / (2 * step)))
        self._slope = self._slope._replace(mean=self._average.by_center)

    def _predictor(self, columns: Columns) -> Floats:
        """Return what some columns add to the linear predictor."""
        return sum((self._beta[j] * x for j, x in columns.items()), np.zeros(self._draws.shape))

    def mean(self, values: Floats) -> float:
        return float(np.broadcast_to(values, self._draws.shape).mean(axis=0) @ self._proportions)

    def _find_variance(self) -> None:
        """Find what the error and the gaps leave unknown, and the influence on its logarithm."""
        problem = self._problem
        error = problem.error
        beta = self._beta
        proportions = problem.weights / problem.n_rows
        every = np.arange(problem.n_columns)
        attenuation = regression(covariance_among(problem, every), mean_delta_beta(problem, beta))
        terms = squared_errors(problem, beta, attenuation)
        left = max(float(terms @ proportions), 0.0)
        q = error.predictor_variance(beta)
        self._share_of_q = left / (q @ proportions) if left else 0.0
        self._variance = self._share_of_q * np.maximum(q, 0)
        by_beta = 2 * mean_delta_beta(problem, beta - attenuation)

        imputation = self._imputation
        if imputation is not None and self._design.gaps is not None:
            in_gaps = covariance_in_gaps(imputation, self._design.gaps.is_gap, beta - attenuation)
            self._variance += np.maximum((beta - attenuation) @ in_gaps, 0)
            by_beta += 2 * in_gaps @ proportions

        by_parameter = np.zeros(len(error.influence))
        for k in error.parameters_affecting(beta) if left else ():
            step = _STEP * np.linalg.norm([*error.influence[k], *error.external_influence[k]])
            moved = squared_errors(_with_parameter_moved(problem, k, step), beta, attenuation)
            by_parameter[k] = (moved - terms) @ proportions / (step or 1.0)
        through = self._through(by_beta, by_parameter)
        total = self._variance @ proportions or np.inf
        of_rows = through.rows + proportions * (terms - terms @ proportions)
        self._on_log_variance = Influence(of_rows / total, through.external / total)

    def _through(self, by_beta: Floats, by_parameter: Floats) -> Influence:
        """Return the influence on a function of beta and the nuisance parameters."""
        error = self._problem.error
        return Influence(
            by_beta @ self._influence.rows + by_parameter @ error.influence,
            by_beta @ self._influence.external + by_parameter @ error.external_influence,
        )

    def _fit(self, offsets: Floats) -> Floats:
        """Return the linear predictor at which the averaged means add up to the responses."""
        problem = self._problem
        varying = np.flatnonzero(problem.variance > 0)
        matched = with_constant(problem, problem.columns[varying] - problem.mean[varying, None])
        if problem.family.link_name == "log":
            matched = replace(matched, family=Poisson())  # whose equations are those sums
        self._matched = replace(matched, weights=self._proportions)
        names = ["Intercept", *(self._design.description.spec.names[j] for j in varying)]
        rows = self._rows
        params = fit_centers(matched.take_rows(rows), names, offsets[:, rows], self._variance[rows])
        return params @ matched.columns

    def _by_partner(self, change: Change, high: Setting, low: Setting) -> dict[int, Columns]:
        """Return the derivative of a difference of columns by each error-prone partner's column."""
        found = {}
        for name, blocks in self.factors.error_prone_partners(change).items():
            ends = (self.factors.columns(blocks, {**end, name: _ONE}) for end in (high, low))
            found[self._design.description.spec.place[name]] = _difference(*ends)
        return found

    def _derivative(self, change: Change) -> _Terms:
        """Return the terms of an effect that is a slope."""
        ends = (self.factors.columns(change.blocks, end) for end in (change.after, change.before))
        direction = _times(_difference(*ends), 1 / change.width)
        size = self._predictor(direction)
        slope = self._slope
        partners = self._by_partner(change, change.after, change.before)
        return _Terms(
            values=size * slope.mean,
            by_center=size * slope.by_center,
            by_variance=size * slope.by_variance,
            by_beta=_times(direction, slope.mean),
            by_column={
                j: slope.mean * self._predictor(columns) / change.width
                for j, columns in partners.items()
            },
        )

    def _mean_at(self, change: Change, setting: Setting) -> _Terms:
        """Return the terms of the mean response with every row at one setting."""
        problem = self._problem
        moves = {
            j: values - problem.columns[j] - self._draws.deviations.get(j, 0.0)
            for j, values in self.factors.columns(change.blocks, setting).items()
        }
        # A measured partner brings its error into the move, which a negative variance takes out.
        partners = self._by_partner(change, setting, {})
        sizes = {j: self._predictor(columns) for j, columns in partners.items()}
        with_noise = {j: np.zeros(self._draws.shape) for j in partners}
        for j, size in sizes.items():
            covariances = problem.error.delta_beta(np.eye(1, problem.n_columns, j)[0])
            for other in partners:
                with_noise[other] += size * covariances[other]
        noise = sum(sizes[j] * with_noise[j] for j in partners)

        center = self._centers + self._predictor(moves)
        found = average(problem.family, center, self._variance - noise)
        by_beta = _times(moves, found.by_center)
        for j, columns in partners.items():
            by_beta = _difference(by_beta, _times(columns, 2 * with_noise[j] * found.by_variance))
        return _Terms(*found, by_beta, _times(sizes, found.by_center))

    def terms(self, change: Change) -> _Terms:
        """Return the rows' terms of a change's effect."""
        if not change.is_discrete:
            return self._derivative(change)
        after = self._mean_at(change, change.after)
        before = self._mean_at(change, change.before)
        return _Terms(
            values=after.values - before.values,
            by_center=after.by_center - before.by_center,
            by_variance=after.by_variance - before.by_variance,
            by_beta=_difference(after.by_beta, before.by_beta),
            by_column=_difference(after.by_column, before.by_column),
        )

    def _with_residuals(self, terms: _Terms) -> _Terms:
        """Add the multiple of each row's residual that stands for the fit of the centers.

        The residuals sum to zero, so the effect stays. No small change in that fit then moves it.
        """
        columns = self._matched.columns
        by_params = columns @ (self._proportions * terms.by_center.mean(axis=0))
        multiple = by_params @ self._inverse_slope @ columns
        averaged = self._average
        return replace(
            terms,
            values=terms.values + multiple * (self._problem.response - averaged.mean),
            by_center=terms.by_center - multiple * averaged.by_center,
            by_variance=terms.by_variance - multiple * averaged.by_variance,
        )

    @cached_property
    def _inverse_slope(self) -> Floats:
        return inverse_slope(self._matched, self._average)

    def influence(self, terms: _Terms, of_population: bool) -> Influence:
        """Return the influence on an effect; with that of sampling the rows, if `of_population`."""
        problem = self._problem
        if not self.is_exact:
            terms = self._with_residuals(terms)
        by_beta = problem.columns @ (self._proportions * terms.by_center.mean(axis=0))
        for j, deviations in self._draws.deviations.items():
            by_beta[j] += self.mean(terms.by_center * deviations)
        for j, values in terms.by_beta.items():
            by_beta[j] += self.mean(values)

        shifts = problem.error.shifts
        by_parameter = np.zeros(len(problem.error.influence))
        for j, parameter, values in zip(
            shifts.columns, shifts.parameters, shifts.values, strict=True
        ):
            if j in terms.by_column:
                by_parameter[parameter] += self.mean(terms.by_column[j] * values)

        # The variances change in their total, and in how the rows' q share that out.
        by_log_variance = self.mean(terms.by_variance * self._variance)
        if self._share_of_q:
            excess = terms.by_variance.mean(axis=0) - by_log_variance / self.mean(self._variance)
            by_component = problem.error.multipliers @ (self._proportions * excess)
            by_q = by_component @ problem.error.component_products(self._beta)
            by_beta += 2 * self._share_of_q * by_q
        parts = [
            self._through(by_beta, by_parameter),
            self._draws.influence(terms.values * self._proportions),
            Influence(*(by_log_variance * x for x in self._on_log_variance)),
        ]
        rows, external = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
        if of_population:
            rows += self._proportions * (terms.values.mean(axis=0) - self.mean(terms.values))
        return Influence(rows, external)


def average_effects(
    design: Design, rows: Ints | None, beta: Floats, influence: Influence, dummy: bool
) -> AverageEffects:
    """Return each variable's effect on the mean, averaged over some `rows`, by default all.

    `influence` is that of the design's rows on the estimate `beta`.
    """
    whole = design.data().problem
    rows = np.arange(whole.n_rows) if rows is None else rows
    true = _TruePredictors(design, rows, beta, influence)
    # statsmodels takes the covariates as fixed. They cannot be so where they are unknown, and a
    # weighted or clustered sample stands for a population.
    has_design = design.description.per_row.keys() & {"weights", "groups", "survey_strata"}
    of_population = bool(has_design) or not true.is_exact

    names, estimates, influences, differences = [], [], [], []
    for change in true.factors.changes(dummy):
        terms = true.terms(change)
        names.append(change.name)
        estimates.append(true.mean(terms.values))
        influences.append(true.influence(terms, of_population))
        if change.is_discrete:
            differences.append(change.name)
    if not names:
        raise ValueError("The model has no covariate, so there is no marginal effect.")
    stacked = Influence(*map(np.array, zip(*influences, strict=True)))
    covariance = covariance_of(stacked, whole, len(np.unique(whole.units[rows])))
    return AverageEffects(names, np.array(estimates), covariance, differences)
