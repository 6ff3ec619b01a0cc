"""Groups of an error-prone variable, read from a curve (method/curves.md, "Groups").

Deconvolving a staircase amplifies its misfit. So a spline is fitted in its place, and the design's
columns are those combinations of the spline's whose coefficients are the groups' contrasts: the
ones that the ordinary analysis of the true values would give.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._formula import rcs
from .._score import Problem, equations, linear_algebra
from .._utilities import Floats, Ints
from ..exceptions import EstimationError
from .averaging import IDENTITY, Link
from .columns import Part
from .exposure_model import FittedExposure
from .working_fit import WorkingFit

# An outer knot has this fraction of its group beyond it, and at least this fraction of all rows.
_BEYOND_IN_GROUP = 0.1
_LEAST_BEYOND = 0.01
_MAX_ITERATIONS = 50
# The analysis of the true values has converged when eta changes by less than this on average.
_CONVERGED = 1e-7
# The curve cannot express a contrast to which it gives less than this fraction of the variance
# that it would have without error.
_INEXPRESSIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Groups:
    """A factor of groups, on an exposure's grid. The cuts divide its cells into *pieces*."""

    name: str
    exposure: int
    columns: Ints  # of the design, in all the terms that hold the factor
    codings: Floats  # columns x levels
    knots: Floats
    nodes: Ints  # the cell of each piece
    levels: Ints  # its group
    shares: Floats  # its share of the cell, as pieces x (1 or rows)
    values: Floats  # the curve's variable in it, likewise
    measured_levels: Ints  # the same two at each row's measurement
    measured_values: Floats

    def take_columns(self, columns: Ints) -> "Groups":
        """Return the groups in a design of some of the columns, given in rising order."""
        stays = np.isin(self.columns, columns)
        renumbered = np.searchsorted(columns, self.columns[stays])
        return replace(self, columns=renumbered, codings=self.codings[stays])


def knots_for(values: Floats, levels: Ints) -> Floats:
    """Return four knots or more, given a sample of true values and their groups.

    They are evenly spaced, since error blurs values that lie close together however many they
    are. But a long tail must not draw both inner knots out of the bulk.
    """
    outer_shares = np.array(
        [np.mean(levels == levels[k]) for k in (values.argmin(), values.argmax())]
    )
    below, above = np.maximum(_BEYOND_IN_GROUP * outer_shares, _LEAST_BEYOND)
    first, lower_quartile, upper_quartile, last = np.quantile(
        values, [below, 0.25, 0.75, 1 - above]
    )
    knots = np.linspace(first, last, 4)
    knots[1] = min(knots[1], upper_quartile)
    knots[2] = max(knots[2], lower_quartile)
    # A tail that reaches another step beyond them may bend again, and its rows weigh heavily.
    step = (last - first) / 3
    lowest, highest = np.quantile(values, [_BEYOND_IN_GROUP * below, 1 - _BEYOND_IN_GROUP * above])
    in_tails = np.array([lowest, highest])[[lowest < first - step, highest > last + step]]
    return np.sort(np.append(knots, in_tails))


class Curve(NamedTuple):
    """The spline that stands in for some groups. Its columns are each row factor x each basis."""

    groups: Groups
    fitted: FittedExposure
    dummies: list[Part]  # in the order of the groups' columns
    first_column: int
    row_factors: Floats  # the distinct ones of the dummies
    at_pieces: Floats  # bases x pieces x (1 or rows)
    at_measurement: Floats  # bases x rows

    @classmethod
    def of(
        cls, groups: Groups, fitted: FittedExposure, parts: list[Part], first_column: int
    ) -> "Curve":
        """Return the curve of some groups, with columns that are numbered from `first_column`."""

        def bases(values: Floats) -> Floats:
            spline = rcs(values.ravel() - groups.knots[0], groups.knots - groups.knots[0])
            return np.vstack([np.ones(values.size), spline.T]).reshape(-1, *values.shape)

        at_pieces = bases(groups.values)
        at_measurement = bases(groups.measured_values)
        if fitted.on_heap.any():  # never-drinkers need not lie on the drinkers' curve
            at_pieces = np.concatenate([at_pieces, np.zeros_like(at_pieces[:1])])
            at_measurement = np.vstack([at_measurement, fitted.on_heap])
        of_column = {part.column: part for part in parts}
        dummies = [of_column[column] for column in groups.columns]
        distinct = {part.row_factor.tobytes(): part.row_factor for part in dummies}
        row_factors = np.array(list(distinct.values()))
        return cls(groups, fitted, dummies, first_column, row_factors, at_pieces, at_measurement)

    @property
    def columns(self) -> Ints:
        """The numbers of its columns."""
        return self.first_column + np.arange(len(self.row_factors) * len(self.at_pieces))

    def parts(self) -> list[Part]:
        """Return its columns as functions of the true values."""
        groups = self.groups
        n_nodes = len(self.fitted.model.grid.base)
        at_nodes = np.zeros((n_nodes, len(self.at_pieces), groups.shares.shape[1]))
        np.add.at(at_nodes, groups.nodes, (groups.shares * self.at_pieces).swapaxes(0, 1))
        pairs = np.ndindex(len(self.row_factors), len(self.at_pieces))
        return [
            Part(int(column), self.row_factors[f], at_nodes[:, b], self.at_measurement[b])
            for column, (f, b) in zip(self.columns, pairs, strict=True)
        ]


class _ByGroup(NamedTuple):
    """Sums over each row's true values within each group, weighted by their probabilities."""

    probability: Floats  # levels x rows
    mean: Floats  # of the response, likewise
    slopes: Floats  # the derivative of `mean` by each basis's coefficient: bases x levels x rows


def _by_group(curve: Curve, link: Link, coefficients: Floats, rest: Floats) -> _ByGroup:
    """Sum over the true values. `coefficients` are bases x rows, and `rest` is the rest of eta."""
    groups = curve.groups
    fitted = curve.fitted
    identity = np.eye(groups.codings.shape[1])

    # A row's mass off the grid lies at its measurement.
    probability = identity[:, groups.measured_levels] * (1 - fitted.grid_weight)
    mu = link.mean(rest + (coefficients * curve.at_measurement).sum(axis=0))
    mean = probability * mu
    slopes = probability * link.slope(mu) * curve.at_measurement[:, None]

    membership = identity[:, groups.levels]
    for rows in fitted.model.row_spans():
        own = rows if groups.shares.shape[1] > 1 else slice(None)
        bases = curve.at_pieces[..., own]
        mass = fitted.on_nodes(rows)[groups.nodes] * groups.shares[:, own]
        mu = link.mean(rest[rows] + (coefficients[:, None, rows] * bases).sum(axis=0))
        probability[:, rows] += membership @ mass
        mean[:, rows] += membership @ (mass * mu)
        slopes[..., rows] += membership @ (mass * link.slope(mu) * bases)
    return _ByGroup(probability, mean, slopes)


class _TrueAnalysis(NamedTuple):
    """What the curve's effect adds to each coefficient in the grouped analysis of true values."""

    params: Floats  # of the dummies, and then of the covariates
    jacobian: Floats  # their derivatives by the curve's coefficients
    covariance: Floats  # the inverse information, up to the dispersion
    by_group: _ByGroup


def _true_analysis(curve: Curve, working: WorkingFit, covariates: Floats) -> _TrueAnalysis:
    """Regress the working fit's mean on the dummies and the covariates (step 2).

    Each row appears once in each group, weighted by its probability of being there.
    """
    problem = working.problem
    averaging = working.averaging
    link = IDENTITY if averaging is None else averaging.link
    weights = problem.weights
    if link.is_relative:
        weights = weights * problem.family.working_weights(problem.outcome, working.fitted_eta)

    slopes = working.slopes[curve.columns].reshape(len(curve.row_factors), -1)
    coefficients = slopes.T @ curve.row_factors
    expected_effect = _by_group(curve, IDENTITY, coefficients, np.zeros(problem.n_rows)).mean
    rest = (0.0 if averaging is None else averaging.eta) - expected_effect.sum(axis=0)
    by_group = _by_group(curve, link, coefficients, rest)
    probability = by_group.probability

    row_factors = np.array([part.row_factor for part in curve.dummies])
    levels = range(len(probability))

    def design(level: int) -> Floats:
        return np.vstack([curve.groups.codings[:, [level]] * row_factors, covariates])

    # Iteratively reweighted least squares, from each row's own expected effect.
    effect = np.tile(expected_effect.sum(axis=0), (len(levels), 1))
    for _ in range(_MAX_ITERATIONS):
        mu = link.mean(rest + effect)
        curvature = weights * probability * link.slope(mu)
        response = curvature * effect + weights * (by_group.mean - probability * mu)
        information = np.sum([(design(k) * curvature[k]) @ design(k).T for k in levels], axis=0)
        covariance = _inverse(information)
        params = covariance @ sum(design(k) @ response[k] for k in levels)
        change = np.array([params @ design(k) for k in levels]) - effect
        effect += change
        if np.average(np.abs(change), weights=curvature) <= _CONVERGED * (1 + np.ptp(effect)):
            products = curve.row_factors[:, None, None] * (weights * by_group.slopes)
            by_column = products.reshape(-1, *probability.shape)
            jacobian = covariance @ sum(design(k) @ by_column[:, k].T for k in levels)
            return _TrueAnalysis(params, jacobian, covariance, by_group)
    raise no_curve(curve)


def no_curve(curve: Curve) -> EstimationError:
    """Return the error for groups whose curve has no estimate."""
    return EstimationError(
        f"The contrasts of {curve.groups.name!r} are read from a curve, which could not be fitted. "
        "Look for extreme measurements and for groups without events, or use a straight line."
    )


def _whitening(matrix: Floats) -> Floats:
    sd = np.sqrt(np.maximum(np.diag(matrix), 0))
    return linear_algebra.whitening(matrix, np.where(sd > 0, sd, 1.0))


def _inverse(matrix: Floats) -> Floats:
    whitening = _whitening(matrix)
    return whitening @ whitening.T


class GroupColumns(NamedTuple):
    """The design's columns for some groups, and what else takes the place of their curve."""

    columns: Floats
    offset: Floats
    mixing: Floats  # the derivative of each column by each of the curve's
    rows: Floats  # expected in each group
    events: Floats | None


def contrasts_from(
    curve: Curve, problem: Problem, working: WorkingFit, columns: Floats, over: Ints, naive: Floats
) -> GroupColumns:
    """Return the columns whose coefficients are the groups' contrasts (step 3).

    `columns` are all the expected ones, of which the working fit has `over`. `naive` holds the
    dummies of the measured values.
    """
    ordinary = working.problem
    is_curve = np.isin(over, curve.columns)
    n_dummies = len(curve.dummies)

    # A column that is still to be corrected would pass its error on, and predicts nothing here.
    is_covariate = ~is_curve & ~np.isin(over, problem.error.error_prone)
    covariates = ordinary.columns[is_covariate]
    # The columns of another curve are adjusted for, but have no coefficients that could change.
    may_change = over[is_covariate] < problem.n_columns
    covariates[~may_change] -= ordinary.mean[is_covariate][~may_change, None]
    strata = problem.family.baseline_strata(problem.outcome)
    if strata is not None:
        covariates = np.vstack([covariates, strata == np.unique(strata)[:, None]])
        may_change = np.append(may_change, np.ones(len(covariates) - len(may_change), bool))
    true = _true_analysis(curve, working, covariates)
    contrasts, of_covariates = np.split(true.params, [n_dummies])
    jacobian, covariates_jacobian = np.split(true.jacobian, [n_dummies])

    # Of the changes in the curve that give a change in the contrasts, take the likeliest.
    both = np.vstack([ordinary.columns, naive])
    information = equations.naive_information(ordinary, working.fitted_eta, both)[: len(over)]
    inverse = _inverse(information[:, : len(over)])
    of_curve = inverse[np.ix_(is_curve, is_curve)]
    whitening = _whitening(true.covariance[:n_dummies, :n_dummies])
    standardized = whitening.T @ jacobian
    ratios, directions = np.linalg.eigh(standardized @ of_curve @ standardized.T)
    is_expressed = ratios > _INEXPRESSIBLE
    scaled = whitening @ directions[:, is_expressed] / np.sqrt(ratios[is_expressed])
    mixing = scaled @ scaled.T @ jacobian @ of_curve

    own = columns[curve.columns]
    result = mixing @ (own - (covariates_jacobian.T * may_change) @ covariates)
    # What the curve cannot express, the measured groups estimate without moving the curve.
    beyond_curve = naive - (inverse @ information[:, len(over) :]).T @ ordinary.columns
    result += (np.eye(n_dummies) - mixing @ jacobian.T) @ beyond_curve

    # The offset holds the rest of the curve, so that the contrasts give the working fit.
    offset = working.slopes[curve.columns] @ own - contrasts @ result
    offset -= (of_covariates * may_change) @ covariates
    rows = true.by_group.probability @ problem.row_counts
    return GroupColumns(result, offset, mixing, rows, _events(problem, true.by_group, working))


def _events(problem: Problem, by_group: _ByGroup, working: WorkingFit) -> Floats | None:
    """Share each row's events among the groups, as its mean response is shared."""
    events = problem.family.events(problem.outcome)
    if events is None or working.averaging is None:
        return None
    counts = problem.row_counts * (events if problem.family.has_baseline else problem.response)
    total = np.maximum(by_group.mean.sum(axis=0), np.finfo(float).tiny)
    return np.asarray(by_group.mean / total @ counts)
