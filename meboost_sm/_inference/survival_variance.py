"""The standard error of a survival curve (method/cox.md, "Survival curves").

The log of a new row's cumulative hazard is log H(t) + x' beta, where H is the baseline's. Its
influence has three sources: the events that H counts, the coefficients, and the nuisance
parameters, on which the corrected risks exp(eta - q/2) depend.
"""

from typing import cast

import numpy as np

from .._deconvolution import log_hazards_of
from .._measurement import ValidationSample
from .._score import Cox, Problem, equations
from .._utilities import Floats, Ints, spans
from .hazard_trend import NUDGE, DeconvolvedColumns
from .sandwich import Influence, Nuisance, stacked_terms, variance_factor


class _MixtureBaseline:
    """The baseline of deconvolved rows, with each deconvolved coefficient moved a little in turn.

    Such a coefficient also sets how fast the rows' risks fall, so its derivative is numerical.
    """

    def __init__(self, problem: Problem, beta: Floats, deconvolved: DeconvolvedColumns) -> None:
        self.columns = deconvolved.columns
        self._steps = NUDGE / problem.scale[self.columns]
        moved = np.tile(beta, (len(self.columns), 1))
        moved[np.arange(len(moved)), self.columns] += self._steps
        self._log_hazards = np.array(
            [log_hazards_of(problem, b, deconvolved.moments_at(b)) for b in [beta, *moved]]
        )

    def derivatives(self, times: slice) -> Floats:
        """Return the derivative of log H, summed over some `times`, by each such coefficient."""
        log_cumulative = np.logaddexp.reduce(self._log_hazards[:, times], axis=1)
        return (log_cumulative[1:] - log_cumulative[0]) / self._steps


class CumulativeHazardErrors:
    """Standard errors of the log cumulative hazards of a fit to some `rows` of `whole`.

    `influence` is that of the rows of `whole` on the coefficients `beta`. In two phases, `whole`
    holds the validated rows, and the influence is that of all rows of the `first_phase`.
    """

    def __init__(
        self,
        whole: Problem,
        rows: Ints | None,
        beta: Floats,
        influence: Influence,
        deconvolved: DeconvolvedColumns | None,
        first_phase: tuple[Problem, ValidationSample] | None = None,
    ) -> None:
        self._first_phase = first_phase
        problem = whole if rows is None else whole.take_rows(rows)
        self._whole = whole
        self._rows = np.arange(whole.n_rows) if rows is None else rows
        self._problem = problem
        self._family = cast(Cox, problem.family)
        self._beta = beta
        self._predictors = equations.predictors(problem, beta)
        self._log_hazards = self._family.log_hazards(problem.outcome, *self._predictors)
        self._beta_factor = self._factor(influence)
        # The gradient of a row's log risk by beta.
        self._gradients = problem.columns - problem.error.delta_beta(beta)
        self._mixture = (
            None if deconvolved is None else _MixtureBaseline(problem, beta, deconvolved)
        )

    def at(self, times: slice, columns: Floats) -> Floats:
        """Return the standard errors of new rows, given as columns x rows.

        The hazard is summed over some `times` of one stratum, numbered as in `RiskSets`.
        """
        problem = self._problem

        # Step 1: the influence of a row on log H is its martingale residual, with each time
        # weighted by its fraction of H over its number of events.
        log_hazards = self._log_hazards[times]
        fractions = np.exp(log_hazards - np.logaddexp.reduce(log_hazards))
        time_weights = np.zeros(len(self._log_hazards))
        time_weights[times] = fractions / self._family.kernel_data(problem.outcome).events[times]
        family = self._family.weighted_by_time(time_weights)
        r, c = family.score_factors(problem.outcome, *self._predictors)

        # Step 2: log H falls by the mean rise of the log risks. The weights of that mean sum to 1.
        mean_weights = problem.weights * c
        parameters = self._whole.error.parameters_affecting(self._beta)
        derivatives = -self._mean_derivatives(mean_weights, parameters)
        nuisance = Nuisance(parameters, derivatives[:, None])
        residuals = (problem.weights * r)[None]
        terms = stacked_terms(residuals, nuisance, self._whole, self._rows)
        if self._first_phase is not None:
            terms = terms._replace(rows=self._first_phase[1].in_all_rows(terms.rows))
        baseline_factor = self._factor(terms)
        baseline_by_beta = -self._gradients @ mean_weights
        if self._mixture is not None:
            baseline_by_beta[self._mixture.columns] = self._mixture.derivatives(times)
        by_beta = columns.T + baseline_by_beta

        # Step 3: add the influence of the coefficients.
        errors = np.empty(len(by_beta))
        for span in spans(len(by_beta), baseline_factor.shape[1]):
            factor = baseline_factor + by_beta[span] @ self._beta_factor
            errors[span] = np.linalg.norm(factor, axis=1)
        return errors

    def _factor(self, influence: Influence) -> Floats:
        if self._first_phase is None:
            factor = variance_factor(self._whole, influence.rows, self._problem.n_units)
        else:
            factor = variance_factor(self._first_phase[0], influence.rows)
        return np.hstack([factor, influence.external])

    def _mean_derivatives(self, weights: Floats, parameters: Ints) -> Floats:
        """Return the derivative of the weighted sum of eta - q/2 by some nuisance parameters."""
        error = self._problem.error
        beta = self._beta
        eta_by_shift = beta[error.shifts.columns] * (error.shifts.values @ weights)
        q_by_entry = error.derivatives * beta[error.rows] * beta[error.columns]
        q_by_entry *= (error.multipliers @ weights)[error.components]
        through_eta = (parameters[:, None] == error.shifts.parameters) @ eta_by_shift
        # There can be as many entries and parameters as columns squared, so no matrix joins them.
        is_estimated = np.isin(error.parameters, parameters)
        positions = np.searchsorted(parameters, error.parameters[is_estimated])
        through_q = np.bincount(positions, q_by_entry[is_estimated], len(parameters))
        return through_eta - through_q / 2
