"""The mean response over a row's true linear predictors (method/averages.md, "The average").

Those are normal about a *center*. Centers may have a first axis of draws, which stand for the
posterior of deconvolved terms; the rows lie along the last.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..._score import Family, Problem, Variance, linear_algebra, ordinary_fit
from ..._utilities import Floats
from ...exceptions import EstimationError

_LOG_LINKS = ("log", "log hazard")
# The nodes of Gauss-Hermite quadrature, by link. Twelve give a risk to 0.1% up to a variance of 4.
# An inverse link has no mean beyond zero, and two nodes stay within one SD.
_N_NODES = {"logit": 12, "inverse": 2}
# Beyond these log odds a risk rounds to 1, and averaging adds a constant to them.
_LARGEST_LOG_ODDS = 30.0
_MAX_STEPS = 50
# A step that changes the predictor by less than this fraction of its size is the last.
_SETTLED = 1e-7


class Average(NamedTuple):
    """An averaged mean, with its derivatives by the center and by the variance."""

    mean: Floats
    by_center: Floats
    by_variance: Floats


def average(family: Family, center: Floats, variance: Variance) -> Average:
    """Return the mean response over a normal linear predictor.

    A negative variance takes out a normal error that the center holds: exactly under a log link,
    and otherwise to first order.
    """
    if family.link_name in _LOG_LINKS:
        mean = np.exp(center + variance / 2)
        return Average(mean, mean, mean / 2)
    at_center = Average(family.mean(center), family.mean_slope(center), np.zeros_like(center))
    if family.link_name == "identity" or not np.any(variance):
        return at_center

    is_logit = family.link_name == "logit"  # or else the inverse
    sd = np.sqrt(np.abs(variance))
    nodes, weights = hermegauss(_N_NODES[family.link_name])
    mean, slope, slope_times_node = np.zeros((3, *center.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        at_node = family.mean(center + sd * node)
        mean += weight * at_node
        # Taken from the mean, the slope costs a third of what `mean_slope` does.
        slope_at_node = weight * at_node * (1 - at_node if is_logit else -at_node)
        slope += slope_at_node
        slope_times_node += slope_at_node * node
    return Average(
        mean=np.where(variance < 0, 2 * at_center.mean - mean, mean),
        by_center=np.where(variance < 0, 2 * at_center.by_center - slope, slope),
        by_variance=slope_times_node / np.where(sd > 0, 2 * sd, np.inf),
    )


def averaged_predictor(family: Family, centers: Floats, variance: Variance) -> Floats:
    """Return the link of each row's averaged mean, from draws x rows of centers."""
    middle = centers.mean(axis=0)
    if family.link_name == "identity" or (len(centers) == 1 and not np.any(variance)):
        return middle
    if family.link_name in _LOG_LINKS:
        largest = centers.max(axis=0)
        return largest + np.log(average(family, centers - largest, variance).mean.mean(axis=0))
    if family.link_name == "inverse":
        return 1 / average(family, centers, variance).mean.mean(axis=0)
    excess = middle - np.clip(middle, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
    # The smaller of the risk and its complement is the one that rounding spares.
    sign = np.where(middle > 0, -1.0, 1.0)
    smaller = average(family, sign * (centers - excess), variance).mean.mean(axis=0)
    return excess + sign * (np.log(smaller) - np.log1p(-smaller))


def fit_centers(problem: Problem, names: list[str], offsets: Floats, variance: Variance) -> Floats:
    """Solve the ordinary equations of a problem, with the averaged mean in place of the mean.

    A row's centers are its linear predictor, with draws x rows of `offsets` for its own offset.
    """
    family = problem.family
    if family.link_name in ("identity", *_LOG_LINKS):
        # Averaging then adds the same to a row's predictor, whatever the coefficients.
        offset = averaged_predictor(family, offsets, variance)
        return ordinary_fit(replace(problem, offset=offset), names)

    # The other links are canonical, so the equations are sums of columns times residuals.
    problem = replace(problem, offset=offsets.mean(axis=0))
    centered = problem.centered()
    params = ordinary_fit(centered, names)
    for _ in range(_MAX_STEPS):
        eta = params @ centered.columns
        averaged = average(family, eta + offsets, variance)
        residuals = problem.weights * (problem.response - averaged.mean.mean(axis=0))
        step = inverse_slope(centered, averaged) @ (centered.columns @ residuals)
        if not np.isfinite(step).all():
            break
        params += step
        size = np.abs(eta).max() + (family.link_name == "logit")  # log odds can all be 0
        if np.abs(step @ centered.columns).max() <= _SETTLED * size:
            return problem.uncenter(params)
    raise EstimationError(
        "The mean response could not be averaged over the true values: its fit to the measured "
        "covariates did not converge. Look for extreme values, and check the stated error."
    )


def inverse_slope(problem: Problem, averaged: Average) -> Floats:
    """Invert the derivative of ``sum of weight * column * averaged mean`` by the coefficients."""
    slopes = problem.weights * averaged.by_center.mean(axis=0)
    sign = np.sign(slopes.sum())  # the inverse link falls
    matrix = (problem.columns * (sign * slopes)) @ problem.columns.T
    inverse = linear_algebra.pseudo_inverse(matrix, problem.scale)
    return np.full_like(matrix, np.nan) if inverse is None else sign * inverse
