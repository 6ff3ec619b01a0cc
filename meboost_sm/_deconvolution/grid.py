"""The nodes on which true values are placed, and the features of their log density.

This is step 1 of method/curves.md, "Deconvolved terms".
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._formula import rcs
from .._utilities import Floats, Ints

# The knots of the density's spline, as normal scores. They give it 7 columns in all.
_DENSITY_KNOTS = np.linspace(-2.4, 2.4, 6)
# The knots of the spline through which covariates change the density's shape.
_TILT_KNOTS = np.array([-2.0, 0.0, 2.0])
# Ridge penalties, in units of one row's information. Deconvolution leaves the finer features of
# a density almost free, and the stronger penalty holds them. The weaker one only keeps the
# mean, the variance and the covariates' effects finite.
_RIDGE_OF_SHAPE = 10.0
_RIDGE_OF_MOMENTS = 0.01
# Below this normal score the logarithm of a skewed variable goes on as a straight line, since
# the lower bound that its moments suggest is uncertain.
_STRAIGHT_BELOW = -2.0
# Beyond this normal score the transform grows as a logarithm, so that outliers stay possible.
_LOGARITHMIC_BEYOND = 3.0
# The moments are taken from values within this many SDs. They only choose the scale of the
# spline, and a few outliers must not do that.
_OUTLIER_SDS = 6.0
# Nodes lie this many error SDs apart, within the limits on their number.
_SPACING = 0.4


class NodeCounts(NamedTuple):
    """The least and greatest number of nodes for one variable."""

    least: int
    most: int


# By the number of continuous variables that share a grid.
_NODE_COUNTS = {1: NodeCounts(50, 200), 2: NodeCounts(28, 44)}


class TrueMoments(NamedTuple):
    """Of a variable's true values."""

    mean: float
    sd: float
    skewness: float


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes for one variable or two, with log p(node | z) = base + features @ theta(z) + constant.

    Covariates z move the coefficients of the first `n_tilts` features only.
    """

    nodes: Floats  # variables x nodes; a category's nodes are the numbers of its levels
    spacing: Floats  # for each variable; 0 for a category
    base: Floats  # the log density at theta = 0
    features: Floats  # nodes x features
    n_tilts: int
    ridge: Floats  # for each feature

    def take_nodes(self, nodes: Ints) -> "Grid":
        """Return the grid on some of its nodes."""
        return Grid(
            self.nodes[:, nodes],
            self.spacing,
            self.base[nodes],
            self.features[nodes],
            self.n_tilts,
            self.ridge,
        )


def true_moments(measured: Floats, error_variance: Floats, weights: Floats) -> TrueMoments:
    """Return the moments of the bulk of the true values: outliers are first pulled in.

    Symmetric error adds to the variance, and leaves the third moment unchanged.
    """

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=weights))

    center = mean(measured)
    bound = _OUTLIER_SDS * np.sqrt(mean((measured - center) ** 2))
    bulk = np.clip(measured, center - bound, center + bound)
    if mean((bulk - mean(bulk)) ** 2 - error_variance) <= 0:
        bulk = measured  # the true variance is all in the outliers
    deviations = bulk - mean(bulk)
    variance = mean(deviations**2 - error_variance)
    third = mean(deviations**3 - 3 * deviations * error_variance)
    return TrueMoments(mean(bulk), variance**0.5, third / variance**1.5)


def _lognormal_scores(standardized: Floats, skewness: float) -> Floats:
    """Return the transform that makes a shifted lognormal of this skewness standard normal."""
    # A lognormal's coefficient of variation v solves v^3 + 3v = skewness.
    variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
    if abs(variation) < 1e-6:
        return standardized
    sd_of_log = np.sqrt(np.log1p(variation**2))
    ratio_to_mean = 1 + variation * standardized
    join = np.exp(sd_of_log * _STRAIGHT_BELOW - sd_of_log**2 / 2)
    logarithm = np.log(np.maximum(ratio_to_mean, join)) + np.minimum(ratio_to_mean / join - 1, 0)
    return np.sign(variation) * (logarithm + sd_of_log**2 / 2) / sd_of_log


def _normal_scores(x: Floats, moments: TrueMoments) -> Floats:
    """Return a rising transform under which the true values are roughly standard normal."""
    scores = _lognormal_scores((x - moments.mean) / moments.sd, moments.skewness)
    inner = np.clip(scores, -_LOGARITHMIC_BEYOND, _LOGARITHMIC_BEYOND)
    return np.asarray(inner + np.arcsinh(scores - inner))


def _features(scores: Floats) -> Floats:
    """Return u, a spline like u^2, u^2 itself and finer splines, orthonormal for a normal u."""

    def columns(u: Floats) -> Floats:
        finer = rcs(u, _DENSITY_KNOTS)[:, 1:]
        return np.column_stack([np.ones(len(u)), rcs(u, _TILT_KNOTS), u**2, finer])

    points, weights = np.polynomial.hermite_e.hermegauss(80)
    weighted = columns(points) * np.sqrt(weights / weights.sum())[:, None]
    triangle = np.asarray(np.linalg.qr(weighted, "r"))
    return np.asarray(np.linalg.solve(triangle.T, columns(scores).T).T[:, 1:])


def continuous_grid(
    lower: float, upper: float, error_sd: float, moments: TrueMoments, n_continuous: int
) -> Grid:
    """Return nodes at the centers of equal cells between two bounds."""
    wanted = np.ceil((upper - lower) / (_SPACING * n_continuous * error_sd))
    edges = np.linspace(lower, upper, int(np.clip(wanted, *_NODE_COUNTS[n_continuous])) + 1)
    nodes = (edges[:-1] + edges[1:]) / 2
    scores = _normal_scores(nodes, moments)
    features = _features(scores)
    ridge = np.full(features.shape[1], _RIDGE_OF_SHAPE)
    ridge[:2] = _RIDGE_OF_MOMENTS
    # At theta = 0 the scores are standard normal.
    base = np.log(np.diff(_normal_scores(edges, moments))) - scores**2 / 2
    return Grid(nodes[None], np.diff(edges[:2]), base, features, 2, ridge)


def category_grid(n_levels: int) -> Grid:
    """Return the grid whose model is a multinomial logit."""
    dummies = np.eye(n_levels)[:, 1:]
    nodes = np.arange(float(n_levels))[None]
    ridge = np.full(n_levels - 1, _RIDGE_OF_MOMENTS)
    return Grid(nodes, np.zeros(1), np.zeros(n_levels), dummies, n_levels - 1, ridge)


def _product_of_two(first: Grid, second: Grid) -> Grid:
    """Return every pair of nodes. Products of the two grids' tilts give the dependence."""
    in_first, in_second = np.divmod(np.arange(len(first.base) * len(second.base)), len(second.base))
    first = first.take_nodes(in_first)
    second = second.take_nodes(in_second)
    first_tilts, first_rest = np.hsplit(first.features, [first.n_tilts])
    second_tilts, second_rest = np.hsplit(second.features, [second.n_tilts])
    products = (first_tilts[:, :, None] * second_tilts[:, None, :]).reshape(len(in_first), -1)
    ridge = [
        first.ridge[: first.n_tilts],
        second.ridge[: second.n_tilts],
        first.ridge[first.n_tilts :],
        second.ridge[second.n_tilts :],
        np.full(products.shape[1], _RIDGE_OF_MOMENTS),
    ]
    return Grid(
        nodes=np.vstack([first.nodes, second.nodes]),
        spacing=np.append(first.spacing, second.spacing),
        base=first.base + second.base,
        features=np.hstack([first_tilts, second_tilts, first_rest, second_rest, products]),
        n_tilts=first.n_tilts + second.n_tilts,
        ridge=np.concatenate(ridge),
    )


def product_grid(grids: list[Grid]) -> Grid:
    """Return the joint grid of some variables."""
    return reduce(_product_of_two, grids)
