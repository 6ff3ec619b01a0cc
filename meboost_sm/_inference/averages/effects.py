"""Average marginal effects with their covariance (method/averages.md, "Marginal effects").

An effect is the weighted mean of one term for each row. Arrays end in draws x rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._design import Design
from ..._imputation import Imputation
from ..._score import Poisson, Problem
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
    """The effects by name. Those that are `differences` are no slopes.

    Their sampling error is `by_beta` times that of the coefficients, plus the `influence`.
    """

    names: list[str]
    differences: list[str]
    estimates: Floats
    by_beta: Floats
    influence: Influence

    def covariance(
        self, design: Design, on_beta: Influence, is_two_phase: bool, n_groups: int | None
    ) -> Floats:
        """Return the sandwich, given the influence on coefficients that rest on `n_groups`."""
        whole = design.data().problem
        by_row = self.influence.rows
        if is_two_phase:
            # The average is over the validated rows, and the coefficients rest on all.
            _, whole, sample = design.phases()
            by_row = sample.in_all_rows(by_row)
            n_groups = whole.n_units
        external = self.influence.external + self.by_beta @ on_beta.external
        total = Influence(by_row + self.by_beta @ on_beta.rows, external)
        return covariance_of(total, whole, n_groups)


class _Gradient(NamedTuple):
    """A mean's derivatives by beta and by the nuisance parameters, and each row's part in it."""

    by_beta: Floats
    by_parameter: Floats
    by_row: Floats


@dataclass
class _EffectTerms:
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
    """The distribution of each row's true linear predictor, and the effects that follow from it.

    Only some `rows` of the design count, which are those that `beta` was estimated on.
    """

    def __init__(self, design: Design, rows: Ints, beta: Floats) -> None:
        problem = design.data().problem.without_averaging()
        imputation = None
        if design.gaps is not None:
            problem, imputation = filled_as_measured(problem, design.gaps.is_gap)
        self._design = design
        self._problem = problem
        self._beta = beta
        self._proportions = np.zeros(problem.n_rows)
        self._proportions[rows] = problem.weights[rows] / problem.weights[rows].sum()
        self.draws = Draws(problem, design.deconvolution)
        self.factors = TrueFactors(design, self.draws)
        self.is_exact = not (len(problem.error.error_prone) or design.deconvolution or design.gaps)

        covariance = covariance_among(problem, np.arange(problem.n_columns))
        attenuation = regression(covariance, mean_delta_beta(problem, beta))
        self._find_variance(attenuation, imputation)
        self._centers = problem.offset + self._predictor(self.draws.deviations)
        if self.is_exact:
            self._centers += beta @ problem.columns
        else:
            self._fit_centers(rows, attenuation)
        family = problem.family
        self._average = average(family, self._centers, self._variance)
        step = _STEP * min(1.0, np.abs(self._centers).max() or 1.0)
        above, below = (average(family, self._centers + x, self._variance) for x in (step, -step))
        self._slope = Average(*(np.subtract(above, below) / (2 * step)))
        self._slope = self._slope._replace(mean=self._average.by_center)

    def _predictor(self, columns: Columns) -> Floats:
        """Return what some columns add to the linear predictor."""
        return sum((self._beta[j] * x for j, x in columns.items()), np.zeros(self.draws.shape))

    def mean(self, values: Floats) -> float:
        return float(np.broadcast_to(values, self.draws.shape).mean(axis=0) @ self._proportions)

    def _find_variance(self, attenuation: Floats, imputation: Imputation | None) -> None:
        """Find what the error and the gaps leave unknown, and the gradient of its mean."""
        problem = self._problem
        error = problem.error
        beta = self._beta
        proportions = problem.weights / problem.n_rows
        terms = squared_errors(problem, beta, attenuation)
        left = max(float(terms @ proportions), 0.0)
        q = error.predictor_variance(beta)
        self._share_of_q = left / (q @ proportions) if left else 0.0
        self._variance = self._share_of_q * np.maximum(q, 0)
        by_beta = 2 * mean_delta_beta(problem, beta - attenuation)

        if imputation is not None and self._design.gaps is not None:
            in_gaps = covariance_in_gaps(imputation, self._design.gaps.is_gap, beta - attenuation)
            self._variance += np.maximum((beta - attenuation) @ in_gaps, 0)
            by_beta += 2 * in_gaps @ proportions

        by_parameter = np.zeros(len(error.influence))
        for k in error.parameters_affecting(beta) if left else ():
            step = _STEP * np.linalg.norm(
                np.append(error.influence[k], error.external_influence[k])
            )
            moved = squared_errors(_with_parameter_moved(problem, k, step), beta, attenuation)
            by_parameter[k] = (moved - terms) @ proportions / (step or 1.0)
        by_row = proportions * (terms - terms @ proportions)
        self._of_variance = _Gradient(by_beta, by_parameter, by_row)

    def _fit_centers(self, rows: Ints, attenuation: Floats) -> None:
        """Add to the centers what makes the averaged means add up to the responses."""
        problem = self._problem
        varying = np.flatnonzero(problem.variance > 0)
        regressors = problem.columns[varying] - problem.mean[varying, None]
        names = ["Intercept", *(self._design.description.spec.names[j] for j in varying)]
        if attenuation.any() and problem.family.link_name == "logit":
            # The true value of a skewed covariate is a curve in its measurement.
            errors = attenuation[varying] @ regressors
            regressors = np.vstack([regressors, np.hypot(errors, np.sqrt(self.mean(errors**2)))])
            names.append("a curve in the measurements")
        matched = with_constant(problem, regressors)
        if problem.family.link_name == "log":
            matched = replace(matched, family=Poisson())  # whose equations are those sums
        offsets = self._centers[:, rows]
        params = fit_centers(matched.take_rows(rows), names, offsets, self._variance[rows])
        self._centers += params @ matched.columns
        self._matched = replace(matched, weights=self._proportions)

    def _by_partner(self, change: Change, high: Setting, low: Setting) -> dict[int, Columns]:
        """Return the derivative of a difference of columns by each error-prone partner's column."""
        found = {}
        for name, blocks in self.factors.error_prone_partners(change).items():
            ends = (self.factors.columns(blocks, {**end, name: _ONE}) for end in (high, low))
            found[self._design.description.spec.place[name]] = _difference(*ends)
        return found

    def _derivative(self, change: Change) -> _EffectTerms:
        """Return the terms of an effect that is a slope."""
        ends = (self.factors.columns(change.blocks, end) for end in (change.after, change.before))
        direction = _times(_difference(*ends), 1 / change.width)
        size = self._predictor(direction)
        slope = self._slope
        partners = self._by_partner(change, change.after, change.before)
        return _EffectTerms(
            values=size * slope.mean,
            by_center=size * slope.by_center,
            by_variance=size * slope.by_variance,
            by_beta=_times(direction, slope.mean),
            by_column={
                j: slope.mean * self._predictor(columns) / change.width
                for j, columns in partners.items()
            },
        )

    def _mean_at(self, change: Change, setting: Setting) -> _EffectTerms:
        """Return the terms of the mean response with every row at one setting."""
        problem = self._problem
        moves = {
            j: values - problem.columns[j] - self.draws.deviations.get(j, 0.0)
            for j, values in self.factors.columns(change.blocks, setting).items()
        }
        # A measured partner brings its error into the move, which a negative variance takes out.
        partners = self._by_partner(change, setting, {})
        sizes = {j: self._predictor(columns) for j, columns in partners.items()}
        with_noise = {j: np.zeros(self.draws.shape) for j in partners}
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
        return _EffectTerms(*found, by_beta, _times(sizes, found.by_center))

    def terms(self, change: Change) -> _EffectTerms:
        """Return the rows' terms of a change's effect."""
        if not change.is_discrete:
            return self._derivative(change)
        after = self._mean_at(change, change.after)
        before = self._mean_at(change, change.before)
        return _EffectTerms(
            values=after.values - before.values,
            by_center=after.by_center - before.by_center,
            by_variance=after.by_variance - before.by_variance,
            by_beta=_difference(after.by_beta, before.by_beta),
            by_column=_difference(after.by_column, before.by_column),
        )

    def _with_residuals(self, terms: _EffectTerms) -> _EffectTerms:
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

    def gradient(self, terms: _EffectTerms) -> tuple[_Gradient, Influence]:
        """Return an effect's gradient, and the influence on it through any exposure models."""
        problem = self._problem
        if not self.is_exact:
            terms = self._with_residuals(terms)
        by_beta = problem.columns @ (self._proportions * terms.by_center.mean(axis=0))
        for j, deviations in self.draws.deviations.items():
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

        by_row = self._proportions * (terms.values.mean(axis=0) - self.mean(terms.values))

        # The variances change in their mean, and in how the rows' q share that out.
        if self._variance.any():
            by_mean = self.mean(terms.by_variance * self._variance) / self.mean(self._variance)
            by_q = self._share_of_q * self._proportions * (terms.by_variance.mean(axis=0) - by_mean)
            products = problem.error.component_products(self._beta)
            by_beta += 2 * (problem.error.multipliers @ by_q) @ products
            by_beta += by_mean * self._of_variance.by_beta
            by_parameter += by_mean * self._of_variance.by_parameter
            by_row += by_mean * self._of_variance.by_row
        of_exposures = self.draws.influence(terms.values * self._proportions)
        return _Gradient(by_beta, by_parameter, by_row), of_exposures


def average_effects(design: Design, rows: Ints | None, beta: Floats, dummy: bool) -> AverageEffects:
    """Return each variable's effect on the mean, averaged over some `rows`, by default all."""
    whole = design.data().problem
    true = _TruePredictors(design, np.arange(whole.n_rows) if rows is None else rows, beta)
    # statsmodels takes the covariates as fixed. They cannot be so where they are unknown, and a
    # weighted or clustered sample stands for a population.
    has_design = design.description.per_row.keys() & {"weights", "groups", "survey_strata"}
    of_population = bool(has_design or design.first_phase) or not true.is_exact

    names, differences, estimates, by_beta, internal, external = [], [], [], [], [], []
    for change in true.factors.changes(dummy):
        names.append(change.name)
        if change.is_discrete:
            differences.append(change.name)
        terms = true.terms(change)
        estimates.append(true.mean(terms.values))
        gradient, of_exposures = true.gradient(terms)
        by_beta.append(gradient.by_beta)
        of_error = gradient.by_parameter @ whole.error.influence
        internal.append(of_population * gradient.by_row + of_error + of_exposures.rows)
        of_error = gradient.by_parameter @ whole.error.external_influence
        external.append(of_error + of_exposures.external)
    if not names:
        raise ValueError("The model has no covariate, so there is no marginal effect.")
    influence = Influence(np.array(internal), np.array(external))
    return AverageEffects(names, differences, np.array(estimates), np.array(by_beta), influence)
