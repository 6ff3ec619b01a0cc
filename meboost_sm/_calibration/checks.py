"""Checks of what a calibration assumes."""

import numpy as np
from scipy.special import chdtrc

from .._core import linear_algebra
from .._support import Floats, count_of, warn
from ..exceptions import ErrorStatementWarning
from .columns import Part
from .exposures import FittedExposure
from .measurements import HEAP_FRACTION

# Normal error puts a measurement this many SDs from its true value once in millions of rows.
_IMPOSSIBLE_SDS = 5.5
# The level of the test of all the distances together.
_REACH_LEVEL = 1e-4
# Error puts half of the measurements outside a bound only if every true value lies on it.
_MAX_SHARE_OUTSIDE = 0.35
# A heap holds this many times as many rows as the next value, which counts and rounded values
# seldom do.
_HEAP_RATIO = 3
# A feature of a term is as good as lost if the measurements keep less than this fraction of its
# variance, and that amounts to fewer exactly measured rows than this.
_MIN_RELIABILITY = 0.01
_MIN_EFFECTIVE_ROWS = 30


def check_error_size(name: str, measured: Floats, error_variance: Floats, weights: Floats) -> None:
    """Refuse an error that leaves the true values no variance."""
    observed = float(np.cov(measured, aweights=weights, ddof=0))
    stated = float(np.average(error_variance, weights=weights))
    if stated >= observed:
        raise ValueError(
            f"The error variance of {name!r}, {stated:.4g}, is not below its observed variance, "
            f"{observed:.4g}, which leaves nothing for the true values. Check the units, and that "
            "delta is a variance and error_sd an SD."
        )


def check_within_reach(
    name: str,
    measured: Floats,
    error_variance: Floats,
    weights: Floats,
    lower: float,
    upper: float,
    slack: float,
) -> None:
    """Refuse measurements that no true value between `lower` and `upper` can have given."""
    distance = np.maximum(lower - measured, measured - upper) - slack
    is_outside = distance > 0
    if not is_outside.any():
        return
    with np.errstate(divide="ignore"):
        squares = distance[is_outside] ** 2 / error_variance[is_outside]
    # Even from a true value at the very bound, a distance in SDs is only half-normal.
    is_too_far = squares.max() > _IMPOSSIBLE_SDS**2
    is_too_far |= chdtrc(weights[is_outside].sum(), weights[is_outside] @ squares) < _REACH_LEVEL
    share = weights[is_outside].sum() / weights.sum()
    if is_too_far or share > _MAX_SHARE_OUTSIDE:
        raise ValueError(
            f"The terms in {name!r} are defined only for true values from {lower:.4g} to "
            f"{upper:.4g}, but {share:.1%} of the measurements lie outside, such as "
            f"{measured[distance.argmax()]:.4g}. That is further or more often than their error "
            "explains. Change the term so that it is defined for every true value: use the "
            "uncentered variable in a logarithm or a denominator, and -np.inf and np.inf as the "
            "outer cuts."
        )


def warn_of_heap(name: str, measured: Floats, error_variance: Floats, weights: Floats) -> None:
    """Warn where many rows share the least value, as never-drinkers share an intake of zero."""
    has_error = error_variance > 0
    values, codes = np.unique(measured[has_error], return_inverse=True)
    if len(values) < 2:
        return
    fractions = np.bincount(codes, weights[has_error]) / weights.sum()
    if fractions[0] >= max(HEAP_FRACTION, _HEAP_RATIO * fractions[1]):
        warn(
            f"{name!r} is exactly {values[0]:g} in {fractions[0]:.0%} of rows, which continuous "
            "error cannot give, so its curve may be wrong near that value. If those values are "
            f"true, model them apart: make a column exposed = {name} > {values[0]:g}, add it to "
            f"the formula, and state error_sd={{'{name}': sd * exposed}}.",
            ErrorStatementWarning,
        )


def warn_of_lost_features(term: str, parts: list[Part], fitted: FittedExposure) -> None:
    """Warn where a term has more columns than the measurements can tell apart.

    The eigenvalues of Var(expected columns) relative to Var(true columns) are the reliabilities of
    the term's features, from its trend to its finest wiggle.
    """
    if len(parts) < 2 or any(part.at_nodes.shape[1] > 1 for part in parts):
        return
    model = fitted.model
    weights = model.weights * fitted.grid_weight
    at_nodes = np.hstack([part.at_nodes for part in parts]).T
    mass = np.zeros(at_nodes.shape[1])
    second_moments = np.zeros((len(mass), len(mass)))
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        mass += posterior @ weights[rows]
        second_moments += (posterior * weights[rows]) @ posterior.T
    if mass.sum() < model.weights.sum() * (1 - _MIN_RELIABILITY):
        return  # enough rows are exact, or nearly, to show every feature
    centered = at_nodes - (at_nodes @ mass / mass.sum())[:, None]
    true = (centered * mass) @ centered.T
    sd = np.sqrt(np.diag(true)) + np.finfo(float).tiny
    whitening = linear_algebra.whitening(true, sd)
    features = whitening.T @ centered
    reliabilities = np.linalg.eigvalsh(features @ second_moments @ features.T)
    is_lost = (reliabilities < _MIN_RELIABILITY) & (
        reliabilities * mass.sum() < _MIN_EFFECTIVE_ROWS
    )
    if is_lost.any():
        n_supported = int((~is_lost).sum())
        warn(
            f"{term!r} has {count_of(len(is_lost), 'column')}, but with this much error the data "
            f"can tell only {n_supported} apart, so its intervals are very wide. Use at most "
            f"{max(n_supported + 1, 2)} knots or groups.",
            ErrorStatementWarning,
        )
