"""Groups of an error-prone variable whose effect may really be smooth.

Calibration takes the groups' model as true. If the effect also changes within each group, the
expected dummies take up that change. The contrasts are then not those of the true values: they are
too large for a straight line, and can have the wrong sign for a curve (method.md, "Calibrated
terms", step 7).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core import Problem, column_moments, equations, linear_algebra, roots
from .._formula import rcs
from .._support import Floats, Ints, warn
from ..exceptions import ErrorStatementWarning
from .columns import Part, expectations
from .exposures import FittedExposure

# The rival of the groups is a spline with Harrell's four knots, at these quantiles.
_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
# One model fits clearly better than the other if its scaled deviance is lower by this much.
_CLEAR_DIFFERENCE = 9.0
# The bias, in standard errors, that earns a warning if the spline fits clearly better; and if
# neither does, when the fitted spline may be mostly noise.
_BIAS_IF_SMOOTH = 0.5
_BIAS_IF_UNDECIDED = 2.0


class Contrasts(NamedTuple):
    """The dummies' coefficients that a smooth effect gives: as `calibrated`, and for `true` x."""

    calibrated: Floats
    true: Floats


def _expected_values(fitted: FittedExposure, parts: list[Part]) -> Floats:
    """Return the posterior mean of each part's function of the true values."""
    at_measurement = np.array([part.at_measurement for part in parts])
    return np.asarray(at_measurement + expectations(fitted, parts).deviations)


def _contrasts_under(fitted: FittedExposure, dummies: list[Part], curve: Part) -> Contrasts:
    """Regress a `curve` in x on the dummies and the covariates, by least squares.

    The calibrated contrasts use expected values. The true ones add their posterior covariance.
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
    residuals = _expected_values(fitted, parts) * root_weights
    residuals -= (residuals @ basis.T) @ basis

    def contrasts(moments: Floats) -> Floats:
        return np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1], rcond=None)[0]

    return Contrasts(
        calibrated=contrasts(residuals @ residuals.T),
        true=contrasts(residuals @ residuals.T + posterior_covariance),
    )


def overstatement(fitted: FittedExposure, dummies: list[Part], measured: Floats) -> float:
    """Return the ratio of the largest calibrated contrast to the true one, for a straight line."""
    line = Part(-1, np.ones(len(measured)), fitted.model.grid.nodes.T, measured)
    contrasts = _contrasts_under(fitted, dummies, line)
    largest = np.abs(contrasts.true).argmax()
    return float(contrasts.calibrated[largest] / contrasts.true[largest])


def _spline_parts(fitted: FittedExposure, measured: Floats) -> list[Part]:
    """Return the columns of the rival spline, with its knots at quantiles of the true values."""
    model = fitted.model
    (nodes,) = model.grid.nodes
    mass = sum(fitted.posterior(rows) @ model.weights[rows] for rows in model.row_spans())
    knots = np.interp(_KNOT_QUANTILES, np.cumsum(mass) / np.sum(mass), nodes)
    columns = zip(rcs(nodes, knots).T, rcs(measured, knots).T, strict=True)
    return [Part(-1, np.ones(len(measured)), a[:, None], b) for a, b in columns]


def _with_more_columns(problem: Problem, more: Floats) -> Problem:
    """Return a problem that has no error, with further columns after its own."""
    columns = np.vstack([problem.columns, more])
    mean, variance = column_moments(columns, problem.weights)
    error = replace(problem.error.without_error(), size=len(columns))
    return replace(problem, columns=columns, mean=mean, variance=variance, error=error)


def _ordinary_fit(problem: Problem) -> Floats | None:
    return roots.naive_root(problem, np.zeros(problem.n_columns), np.arange(problem.n_columns))


def warn_of_smooth_effect(
    term: str,
    variable: str,
    measured: Floats,
    fitted: FittedExposure,
    dummies: list[Part],
    problem: Problem,
    over: Ints,
) -> None:
    """Warn if the data allow a spline, under which the groups' contrasts would be biased.

    Both are ordinary fits with the columns `over`, in which the spline takes the dummies' place.
    """
    dummy_columns = [part.column for part in dummies]
    splines = _spline_parts(fitted, measured)
    others = problem.without_averaging().take_columns(np.setdiff1d(over, dummy_columns))
    smooth = _with_more_columns(others, _expected_values(fitted, splines))
    stepped = problem.take_columns(over).with_error_scaled(0.0)
    smooth_params = _ordinary_fit(smooth)
    params = _ordinary_fit(stepped)
    if smooth_params is None or params is None:
        return

    # The dispersion is Pearson's, per observation, so that frequency weights count in full.
    family = problem.family
    eta = equations.predictors(stepped, params).eta
    r = family.score_factors(stepped.outcome, eta, 0.0).r
    working_weights = family.working_weights(stepped.outcome, eta)
    dispersion = (stepped.weights @ r**2) / (stepped.weights @ working_weights)
    dispersion *= stepped.n_rows / stepped.n_counted
    information = equations.naive_information(stepped, eta, stepped.columns)
    inverse = linear_algebra.pseudo_inverse(information, stepped.scale)
    if inverse is None:
        return
    places = np.searchsorted(over, dummy_columns)
    standard_errors = np.sqrt(dispersion * np.diag(inverse)[places])
    gain = equations.deviance(stepped, params) - equations.deviance(smooth, smooth_params)
    if gain < -_CLEAR_DIFFERENCE * dispersion:
        return

    coefficients = smooth_params[-len(splines) :]
    curve = replace(
        splines[0],
        at_nodes=np.hstack([part.at_nodes for part in splines]) @ coefficients[:, None],
        at_measurement=coefficients @ [part.at_measurement for part in splines],
    )
    contrasts = _contrasts_under(fitted, dummies, curve)
    limit = _BIAS_IF_SMOOTH if gain > _CLEAR_DIFFERENCE * dispersion else _BIAS_IF_UNDECIDED
    if (np.abs(contrasts.calibrated - contrasts.true) > limit * standard_errors).any():
        warn(
            f"The corrected contrasts of {term!r} hold only if the effect of {variable!r} is "
            "constant within each group. A smooth curve fits these data too, and under it the "
            f"groups of true values have coefficients of about {_in_words(contrasts.true)}, not "
            f"{_in_words(params[places])}. Use rcs({variable}, 4) and curve().",
            ErrorStatementWarning,
        )


def _in_words(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
