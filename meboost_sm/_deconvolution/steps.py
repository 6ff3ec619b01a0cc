"""Groups of an error-prone variable whose effect may really be smooth.

Deconvolution takes the groups' model as true. If the effect also changes within each group, the
expected dummies take up that change. The contrasts are then not those of the true values: they are
too large for a straight line, and can have the wrong sign for a curve (method/curves.md,
"Deconvolved terms", step 7).
"""

from typing import NamedTuple

import numpy as np

from .._score import linear_algebra
from .._utilities import Floats
from .columns import Part, expectations
from .exposures import FittedExposure


class GroupContrasts(NamedTuple):
    """The dummies' coefficients that a smooth effect gives: as `deconvolved`, and for `true` x."""

    deconvolved: Floats
    true: Floats


def expected_values(fitted: FittedExposure, parts: list[Part]) -> Floats:
    """Return the posterior mean of each part's function of the true values."""
    at_measurement = np.array([part.at_measurement for part in parts])
    return np.asarray(at_measurement + expectations(fitted, parts).deviations)


def contrasts_under(fitted: FittedExposure, dummies: list[Part], curve: Part) -> GroupContrasts:
    """Regress a `curve` in x on the dummies and the covariates, by least squares.

    The deconvolved contrasts use expected values. The true ones add their posterior covariance.
    """
    model = fitted.model
    parts = [*dummies, curve]
    at_nodes = np.hstack([part.at_nodes for part in parts]).T
    posterior_covariance = np.zeros((len(parts), len(parts)))
    mass = np.zeros(at_nodes.shape[1])
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        weights = (model.weights * fitted.grid_weight)[rows]
        means = at_nodes @ posterior
        mass += posterior @ weights
        posterior_covariance -= (means * weights) @ means.T
    second_moments = (at_nodes * mass) @ at_nodes.T
    if at_nodes[:-1].min() >= 0 and at_nodes[:-1].sum(axis=0).max() <= 1:
        # A dummy is its own square, also in a cell that a cut divides.
        second_moments[:-1, :-1] = np.diag(at_nodes[:-1] @ mass)
    posterior_covariance += second_moments

    root_weights = np.sqrt(model.weights)
    covariates = np.vstack([np.ones(len(root_weights)), model.covariates]) * root_weights
    basis = linear_algebra.orthonormal_basis(covariates)
    residuals = expected_values(fitted, parts) * root_weights
    residuals -= (residuals @ basis.T) @ basis

    def contrasts(moments: Floats) -> Floats:
        return np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1], rcond=None)[0]

    return GroupContrasts(
        deconvolved=contrasts(residuals @ residuals.T),
        true=contrasts(residuals @ residuals.T + posterior_covariance),
    )


def overstatement(fitted: FittedExposure, dummies: list[Part], measured: Floats) -> float:
    """Return the ratio of the largest deconvolved contrast to the true one, for a straight line."""
    line = Part(-1, np.ones(len(measured)), fitted.model.grid.nodes.T, measured)
    contrasts = contrasts_under(fitted, dummies, line)
    largest = np.abs(contrasts.true).argmax()
    return float(contrasts.deconvolved[largest] / contrasts.true[largest])
