"""Putting the expected columns into a problem (method/curves.md, "Deconvolved terms")."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._score import ErrorCovariance, Problem, Shifts, column_moments, roots
from .._utilities import Floats, Ints, serial_blas, warn
from ..exceptions import ErrorStatementWarning
from .averaging import link_of
from .columns import Part, WorkingFit, column_derivatives, expectations, predictor_moments
from .exposures import Exposure, FittedExposure, fit_exposure
from .measurements import Measurements

# The working fit has settled when the linear predictor changes by less than this root mean square.
# What is left of its error enters the estimate only at second order.
_SETTLED = 2e-3
_MAX_WORKING_FITS = 25


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """All that is needed to compute the deconvolved columns, at the stated error or another."""

    measurements: Measurements
    weights: Floats  # of the exposure models' rows; they sum to the number of observations
    rows: Ints  # the positions among those rows of the ones that the design holds
    exposures: list[Exposure]
    parts: list[list[Part]]  # for each exposure
    columns: Ints  # the deconvolved columns of the design, in rising order
    at_measurement: Floats  # f at the measurement; in a validation study, the corrected report
    naive: Floats  # f at the values as reported, for the naive analysis
    working_columns: Ints  # the columns of the fit about which the averaged mean is made linear

    def scaled(self, scale: float) -> "Deconvolution":
        """Return the deconvolution for `scale` times Delta. Knots and cuts do not move."""
        if len(self.rows) < len(self.weights):
            raise ValueError(
                "The deconvolved terms were estimated on more rows than these results hold. State "
                "another error in the model, and fit it again."
            )
        return replace(self, measurements=self.measurements.scaled(scale))

    def take_rows(self, rows: Ints) -> "Deconvolution":
        """Return the deconvolution of a design of some of the rows."""
        return replace(self, rows=self.rows[rows])

    def take_columns(self, columns: Ints) -> "Deconvolution":
        """Return the deconvolution of a design of some of the columns, given in rising order."""
        place = {column: j for j, column in enumerate(columns.tolist())}
        stays = np.isin(self.columns, columns)
        return replace(
            self,
            parts=[
                [replace(part, column=place[part.column]) for part in own if part.column in place]
                for own in self.parts
            ],
            columns=np.searchsorted(columns, self.columns[stays]),
            at_measurement=self.at_measurement[stays],
            naive=self.naive[stays],
            working_columns=np.flatnonzero(np.isin(columns, self.working_columns)),
        )

    def applied_to(self, problem: Problem, fits: list[FittedExposure] | None = None) -> Problem:
        """Return the problem with the deconvolved columns, and with all that they rest on.

        `problem` must hold all the rows. The exposure models are fitted (steps 1 and 2) unless
        their `fits` are given. Then come the columns (3), the averaged mean (5), and the
        derivatives for the standard errors (4).
        """
        with serial_blas:  # the same rounding on any number of cores
            fits = fits or self._fit_exposures()
            problem = self._with_columns(problem, fits, None)
            working = self._working_fit(problem, fits)
            if working is not None:
                problem = self._with_columns(problem, fits, working)
            error = self._error(problem, fits, working)
        own = self.columns.tolist()
        to_naive = dict(zip(own, self.naive - problem.columns[own], strict=True))
        of_others = {j: x for j, x in problem.to_corrected_reports.items() if j not in own}
        return replace(
            problem,
            error=error,
            to_naive_columns=problem.to_naive_columns | to_naive,
            to_corrected_reports=of_others,
        )

    def predictor_moments(
        self, problem: Problem, params: Floats, fits: list[FittedExposure] | None = None
    ) -> Floats:
        """Return the mean, variance and third central moment of each row's true linear predictor.

        They are conditional on the measurements, for method/cox.md, "Survival curves". Exposures
        are taken as independent given the data, and the other columns as they were measured.
        """
        moments = np.zeros((3, len(self.weights)))
        moments[0] = params[self.columns] @ self.at_measurement
        for fitted, parts in zip(fits or self._kept_fits, self.parts, strict=True):
            moments += predictor_moments(fitted, parts, params)
        moments = moments[:, self.rows]
        of_others = params.copy()
        of_others[self.columns] = 0.0
        moments[0] += of_others @ problem.columns + problem.without_averaging().offset
        return moments

    def _fit_exposures(self) -> list[FittedExposure]:
        return [fit_exposure(x, self.measurements, self.weights) for x in self.exposures]

    @cached_property
    def _kept_fits(self) -> list[FittedExposure]:
        """The fits for `predictor_moments`, which a test of proportional hazards calls often.

        They hold posteriors, which are large, so nothing else keeps them and they are not saved.
        """
        with serial_blas:
            return self._fit_exposures()

    def _with_columns(
        self, problem: Problem, fits: list[FittedExposure], working: WorkingFit | None
    ) -> Problem:
        """Return the problem with the expected columns (step 3), or the averaged mean (step 5)."""
        problem = problem.without_averaging()
        columns = problem.columns.copy()
        columns[self.columns] = self.at_measurement
        change = np.zeros(problem.n_rows)
        slope = 1.0
        for fitted, parts in zip(fits, self.parts, strict=True):
            if parts:
                expected = expectations(fitted, parts, working)
                change += expected.predictor_change
                slope *= expected.slope  # each exposure is averaged over on its own
                for part, deviation in zip(parts, expected.deviations, strict=True):
                    columns[part.column] += deviation
        mean, variance = column_moments(columns, problem.weights)
        result = replace(problem, columns=columns, mean=mean, variance=variance)
        if working is None:
            return result
        # The offset that makes the linear predictor at the working fit that of the averaged mean.
        averaging = working.deconvolved_effect + change
        averaging -= working.params[self.columns] @ columns[self.columns]
        return replace(
            result,
            offset=problem.offset + averaging,
            averaging_offset=averaging,
            averaging_slope=slope,
        )

    def _working_fit(self, expected: Problem, fits: list[FittedExposure]) -> WorkingFit | None:
        """Solve the quasi-likelihood equations of the averaged mean by Fisher scoring (step 5).

        None means that nothing is averaged: the link needs no averaging, every row is exact, a
        round has no root, or the rounds do not settle.
        """
        link = link_of(expected)
        if link is None or not any(fitted.grid_weight.any() for fitted in fits):
            return None
        over = self.working_columns
        params = np.zeros(expected.n_columns)
        problem = expected
        working = None
        for _ in range(_MAX_WORKING_FITS):
            ordinary = problem.take_columns(over).with_error_scaled(0.0)
            root = roots.naive_root(ordinary, params[over], np.arange(len(over)))
            if root is None:
                break
            change = (root - params[over]) @ (ordinary.columns - ordinary.center[:, None])
            params = params.copy()
            params[over] = root
            eta = params @ expected.columns + expected.offset
            effect = params[self.columns] @ expected.columns[self.columns]
            # `level` gives the argument of the inverse link: for Cox, a log cumulative hazard.
            working = WorkingFit(link, params, link.level(expected, eta), effect)
            if np.average(change**2, weights=problem.weights) < _SETTLED**2:
                return working
            with np.errstate(all="ignore"):
                problem = self._with_columns(expected, fits, working)
        # Where even the first fit fails, the fitting method will say why.
        if working is not None:
            warn(
                "The mean response could not be averaged over the possible true values, so the "
                "deconvolved terms use their expected values alone, which can bias strong effects. "
                "Look for extreme measurements, or use a term that grows more slowly, such as rcs.",
                ErrorStatementWarning,
            )
        return None

    def _error(
        self, problem: Problem, fits: list[FittedExposure], working: WorkingFit | None
    ) -> ErrorCovariance:
        """Return the error of the other columns, with the exposure models stacked (step 4).

        The deconvolved columns lose their entries of Delta. They gain `Shifts`, which are their
        derivatives by the nuisance parameters.
        """
        error = problem.error
        of_measurements = self.measurements.error
        is_other = ~np.isin(error.shifts.columns, self.columns)
        columns = [error.shifts.columns[is_other]]
        parameters = [error.shifts.parameters[is_other]]
        values = [error.shifts.values[is_other]]
        influence = [of_measurements.influence]
        external_influence = [of_measurements.external_influence]
        for fitted, parts in zip(fits, self.parts, strict=True):
            if parts:
                # Parameters are numbered in the order of the rows of their influence.
                first_parameter = sum(len(block) for block in influence)
                derivatives = column_derivatives(fitted, parts, working, first_parameter)
                columns.append(derivatives.columns)
                parameters.append(derivatives.parameters)
                values.append(derivatives.values)
                influence.append(fitted.influence)
                external_influence.append(fitted.external_influence)
        return replace(
            error.without_entries_of(self.columns),
            shifts=Shifts(np.concatenate(columns), np.concatenate(parameters), np.vstack(values)),
            influence=np.vstack(influence),
            external_influence=np.vstack(external_influence),
        )
