"""Putting the expected columns into a problem (method/curves.md, "Deconvolved terms")."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._score import ErrorCovariance, Problem, Shifts, column_moments
from .._utilities import Floats, Ints, serial_blas
from .averaging import link_of
from .columns import Averaging, Part, column_derivatives, predictor_moments
from .exposure_model import FittedExposure
from .exposures import Exposure, fit_exposure
from .groups import Curve, GroupColumns, Groups, contrasts_from, no_curve
from .measurements import Measurements
from .working_fit import Terms, WorkingFit, expected_columns, working_fit


class Applied(NamedTuple):
    """A `problem` with its deconvolved columns, and the steps that led to it."""

    problem: Problem
    terms: Terms  # with a curve in the place of each factor of groups
    working: WorkingFit | None  # None if none was needed, or after a warning
    contrasts: dict[str, GroupColumns]  # of each such factor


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
    groups: list[Groups]  # the factors that are read from a curve; their parts are the dummies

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
            groups=[
                x.take_columns(columns) for x in self.groups if np.isin(x.columns, columns).any()
            ],
        )

    def applied_to(self, problem: Problem) -> Problem:
        """Return the problem, which must hold all the rows, with the deconvolved columns."""
        with serial_blas:  # the same rounding on any number of cores
            return self.apply(problem, self._fit_exposures()).problem

    def apply(self, problem: Problem, fits: list[FittedExposure]) -> Applied:
        """Compute the columns (step 3), the averaged mean (5), and their derivatives (4)."""
        problem = problem.without_averaging()
        problem = replace(problem, error=problem.error.without_entries_of(self.columns))
        curves = self._curves(problem, fits)
        terms = self._terms(problem, fits, curves)
        expected = expected_columns(terms)
        working = None
        if curves or (link_of(problem) and any(fitted.grid_weight.any() for fitted in fits)):
            working = working_fit(problem, terms, expected)
        averaging = None if working is None else working.averaging
        if averaging is not None:
            expected = expected_columns(terms, averaging)
        error = self._error(problem, terms, averaging)

        columns = expected.columns[: problem.n_columns]
        offset = expected.offset
        contrasts = {}
        for curve in curves:
            if working is None:
                raise no_curve(curve)
            own = curve.groups.columns
            naive = self.naive[np.searchsorted(self.columns, own)]
            over = terms.working_columns
            found = contrasts_from(curve, problem, working, expected.columns, over, naive)
            columns[own] = found.columns
            offset = offset + found.offset
            error = replace(error, shifts=_mixed(error.shifts, curve, found.mixing))
            contrasts[curve.groups.name] = found

        mean, variance = column_moments(columns, problem.weights)
        deconvolved = self.columns.tolist()
        to_naive = dict(zip(deconvolved, self.naive - columns[deconvolved], strict=True))
        of_others = {j: x for j, x in problem.to_corrected_reports.items() if j not in deconvolved}
        problem = replace(
            problem,
            columns=columns,
            mean=mean,
            variance=variance,
            error=error,
            offset=problem.offset + offset,
            averaging_offset=None if working is None else offset,
            averaging_slope=expected.slope,
            to_naive_columns=problem.to_naive_columns | to_naive,
            to_corrected_reports=of_others,
        )
        return Applied(problem, terms, working, contrasts)

    def predictor_moments(self, problem: Problem, params: Floats) -> Floats:
        """Return the mean, variance and third central moment of each row's true linear predictor.

        They are conditional on the measurements, for method/cox.md, "Survival curves". Exposures
        are taken as independent given the data, and the other columns as they were measured.
        """
        moments = np.zeros((3, len(self.weights)))
        moments[0] = params[self.columns] @ self.at_measurement
        for fitted, parts in zip(self.fits, self.parts, strict=True):
            moments += predictor_moments(fitted, parts, params)
        moments = moments[:, self.rows]
        of_others = params.copy()
        of_others[self.columns] = 0.0
        moments[0] += of_others @ problem.columns + problem.without_averaging().offset
        return moments

    def _fit_exposures(self) -> list[FittedExposure]:
        return [fit_exposure(x, self.measurements, self.weights) for x in self.exposures]

    @cached_property
    def fits(self) -> list[FittedExposure]:
        """The fits for `predictor_moments`, which a test of proportional hazards calls often.

        They hold posteriors, which are large, so nothing else keeps them and they are not saved.
        """
        with serial_blas:
            return self._fit_exposures()

    def _curves(self, problem: Problem, fits: list[FittedExposure]) -> list[Curve]:
        """Return the curves of the groups, with their columns numbered after the design's.

        Groups whose error is too small for the grid need none.
        """
        curves: list[Curve] = []
        for groups in self.groups:
            fitted = fits[groups.exposure]
            if fitted.resolves_error:
                first_column = problem.n_columns + sum(len(curve.columns) for curve in curves)
                curves.append(Curve.of(groups, fitted, self.parts[groups.exposure], first_column))
        return curves

    def _terms(self, problem: Problem, fits: list[FittedExposure], curves: list[Curve]) -> Terms:
        """Return the design's columns, with the parts of `curves` in place of their dummies'."""
        dummies = [column for curve in curves for column in curve.groups.columns]
        parts = [[part for part in own if part.column not in dummies] for own in self.parts]
        added = []
        for curve in curves:
            of_curve = curve.parts()
            parts[curve.groups.exposure] += of_curve
            added += of_curve
        columns = np.vstack([problem.columns, *(x.row_factor * x.at_measurement for x in added)])
        columns[self.columns] = self.at_measurement
        over = [*np.setdiff1d(self.working_columns, dummies), *(part.column for part in added)]
        return Terms(columns, fits, parts, np.array(over, dtype=np.int64))

    def _error(
        self, problem: Problem, terms: Terms, averaging: Averaging | None
    ) -> ErrorCovariance:
        """Return the error of the other columns, with the exposure models stacked (step 4).

        The deconvolved columns gain `Shifts`, their derivatives by the nuisance parameters.
        """
        error = problem.error
        of_measurements = self.measurements.error
        is_other = ~np.isin(error.shifts.columns, self.columns)
        columns = [error.shifts.columns[is_other]]
        parameters = [error.shifts.parameters[is_other]]
        values = [error.shifts.values[is_other]]
        influence = [of_measurements.influence]
        external_influence = [of_measurements.external_influence]
        for fitted, parts in zip(terms.fits, terms.parts, strict=True):
            if parts:
                # Parameters are numbered in the order of the rows of their influence.
                first_parameter = sum(len(block) for block in influence)
                derivatives = column_derivatives(fitted, parts, averaging, first_parameter)
                columns.append(derivatives.columns)
                parameters.append(derivatives.parameters)
                values.append(derivatives.values)
                influence.append(fitted.influence)
                external_influence.append(fitted.external_influence)
        return replace(
            error,
            shifts=Shifts(np.concatenate(columns), np.concatenate(parameters), np.vstack(values)),
            influence=np.vstack(influence),
            external_influence=np.vstack(external_influence),
        )


def _mixed(shifts: Shifts, curve: Curve, mixing: Floats) -> Shifts:
    """Turn the shifts of a curve's columns, which share their parameters, into its groups'."""
    of_curve = np.isin(shifts.columns, curve.columns)
    parameters = shifts.parameters[shifts.columns == curve.first_column]
    values = mixing @ shifts.values[of_curve].reshape(len(curve.columns), -1)
    return Shifts(
        np.append(shifts.columns[~of_curve], curve.groups.columns.repeat(len(parameters))),
        np.append(shifts.parameters[~of_curve], np.tile(parameters, len(mixing))),
        np.vstack([shifts.values[~of_curve], values.reshape(-1, shifts.values.shape[1])]),
    )
