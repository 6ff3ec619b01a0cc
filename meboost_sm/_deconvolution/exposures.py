"""An exposure model for one variable or two, fitted, with the sampling error of its parameters."""

from dataclasses import dataclass

import numpy as np

from .._score import linear_algebra
from .._utilities import Floats, Ints, listing
from .exposure_model import ExposureModel, FittedExposure, MovedModel
from .grid import Grid
from .measurements import Measurements

# The step of a finite difference by a nuisance parameter, in its standard errors.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Exposure:
    """The variables that share a grid, and the covariates of their exposure model."""

    members: Ints  # their numbers among the measurements
    grid: Grid
    exact_predictors: Floats  # predictors x rows
    measured_predictors: Ints  # other variables among the measurements

    def predictors(self, measurements: Measurements) -> Floats:
        """Return all the covariates, as predictors x rows."""
        measured = [
            measurements.as_predictor(variable, self.members, self.grid)
            for variable in self.measured_predictors
        ]
        return np.vstack([self.exact_predictors, *measured])


def _whitening(centered: Floats, weights: Floats) -> Floats:
    """Return the matrix that makes predictors uncorrelated, so that their coding has no effect."""
    covariance = (centered * weights) @ centered.T / weights.sum()
    sd = np.sqrt(np.diag(covariance))
    # A predictor can be constant among the rows that have weight, but for rounding.
    sd[sd <= 1e-9 * np.abs(centered).max(axis=1)] = np.inf
    return linear_algebra.whitening(covariance, sd).T


def fit_exposure(exposure: Exposure, measurements: Measurements, weights: Floats) -> FittedExposure:
    """Fit the model, and stack its equations with the error's.

    See method/curves.md, "Deconvolved terms".

    If S is the model's score and t an estimate behind the error, a row's influence on the model's
    parameters is the inverse information times (its own score + dS/dt x its influence on t).
    """
    members = exposure.members
    grid = exposure.grid
    # Rows on a heap need no deconvolution, and would distort the density of the others.
    on_heap = measurements.exact_heap(members[0], weights) & (len(members) == 1)
    weights = weights * ~on_heap
    predictors = exposure.predictors(measurements)
    center = (predictors @ weights / weights.sum())[:, None]
    whitening = _whitening(predictors - center, weights) if len(predictors) else np.empty((0, 0))

    def model_of(measured: Measurements) -> ExposureModel:
        covariates = whitening @ (exposure.predictors(measured) - center)
        return ExposureModel(grid, measured.likelihood(members, grid), covariates, weights)

    model = model_of(measurements)
    fit = model.fit(listing(measurements.names[v] for v in members))
    score = fit.scores.sum(axis=1)

    error = measurements.error
    # Because of the penalty, the rows' scores do not sum to zero.
    internal = fit.scores - np.outer(score, weights / weights.sum())
    external = np.zeros((len(score), error.external_influence.shape[1]))
    moved = []
    for parameter in measurements.parameters_behind(members, exposure.measured_predictors):
        influences = np.append(error.influence[parameter], error.external_influence[parameter])
        step = _STEP * float(np.linalg.norm(influences))
        if step == 0:
            continue
        after = measurements.with_parameter_moved(parameter, step)
        moved_model = model_of(after)
        moved.append(MovedModel(parameter, step, moved_model, after.grid_weight(members, grid)))
        derivative = (moved_model.evaluate(fit.params).scores.sum(axis=1) - score) / step
        internal += np.outer(derivative, error.influence[parameter])
        external += np.outer(derivative, error.external_influence[parameter])

    inverse = np.linalg.inv(fit.information)
    return FittedExposure(
        model=model,
        params=fit.params,
        grid_weight=measurements.grid_weight(members, grid),
        on_heap=on_heap,
        moved=moved,
        influence=inverse @ internal,
        external_influence=inverse @ external,
    )
