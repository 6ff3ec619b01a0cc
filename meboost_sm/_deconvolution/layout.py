"""Which variables share an exposure model, on what grid, and with which covariates.

See method/curves.md, "Deconvolved terms": step 1, and the covariates z.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._utilities import Floats, Ints, limits
from . import true_values
from .grid import Grid, category_grid, continuous_grid, product_grid, true_moments
from .inputs import Inputs

# The grid reaches this many posterior SDs beyond the most extreme row's expected true value.
_MARGIN = 4.0
# Normal error puts a measurement this many SDs from its true value once in millions of rows.
_IMPOSSIBLE_SDS = 5.5
# The level of the test of all the distances together.
_REACH_LEVEL = 1e-4
# Error puts half of the measurements outside a bound only if every true value lies on it.
_MAX_SHARE_OUTSIDE = 0.35
# A confounder that is left out of the exposure model stays partly uncorrected, so all the
# candidates are used while they are this few, and there are this many rows for each.
_ALL_UP_TO = 30
_ROWS_FOR_EACH = 20
# Otherwise a candidate enters if it is significant at 5%, up to this many of them.
_CRITICAL_CHI2 = 3.84
_MAX_CHOSEN = 100
# A candidate with less of its variance left than this repeats those already chosen.
_COLLINEAR = 1e-8


class Layout(NamedTuple):
    """The variables of one exposure model, and its covariates."""

    members: list[str]
    exact_predictors: Ints  # rows of `Inputs.exact`
    measured_predictors: list[str]


def _forward_selection(target: Floats, candidates: Floats, weights: Floats, most: int) -> list[int]:
    """Add, one at a time, the candidate that lowers the residual sum of squares most."""
    n_rows = weights.sum()
    basis = [np.ones(len(target)) / np.sqrt(n_rows)]
    residual = target - target @ weights / n_rows
    means = candidates @ weights / n_rows
    total = np.array([(x - mean) ** 2 @ weights for x, mean in zip(candidates, means, strict=True)])
    unexplained = total.copy()
    chosen: list[int] = []
    while len(chosen) < most:
        is_new = unexplained > _COLLINEAR * total
        gain = is_new * (candidates @ (weights * residual)) ** 2 / np.where(is_new, unexplained, 1)
        best = int(gain.argmax())
        if gain[best] <= _CRITICAL_CHI2 * (residual**2 @ weights) / (n_rows - len(basis)):
            break
        chosen.append(best)
        direction = candidates[best] - (np.array(basis) @ (weights * candidates[best])) @ basis
        direction /= np.sqrt(direction**2 @ weights)
        basis.append(direction)
        residual = residual - direction * (direction @ (weights * residual))
        unexplained -= (candidates @ (weights * direction)) ** 2
    return chosen


def _choose_predictors(targets: Floats, candidates: Floats, weights: Floats) -> Ints:
    """Return the candidates that predict any of the measured `targets`. `weights` count rows."""
    affordable = int(weights.sum() / _ROWS_FOR_EACH)
    if len(candidates) <= min(_ALL_UP_TO, affordable):
        return np.arange(len(candidates))
    most = min(_MAX_CHOSEN, affordable)
    chosen = [k for x in targets for k in _forward_selection(x, candidates, weights, most)]
    return np.unique(np.array(chosen, dtype=np.int64))


def _inseparable_from(members: Ints, inputs: Inputs) -> Ints:
    """Return the variables that share an error, or a column of the design, with `members`."""
    error = inputs.measurements.error
    loadings = inputs.loadings
    shared_columns = loadings.columns[np.isin(loadings.sources, members)]
    in_same_column = loadings.sources[np.isin(loadings.columns, shared_columns)]
    return np.union1d(error.columns[np.isin(error.rows, members)], in_same_column)


def find_layouts(inputs: Inputs) -> list[Layout]:
    """Return the variables of each exposure model, with its predictors.

    A measurement that predicts a deconvolved variable passes its own error to the deconvolved
    columns. So its variable is deconvolved too, which may in turn draw in others.
    """
    names = inputs.measurements.names
    number = {name: v for v, name in enumerate(names)}
    waiting: list[list[str]] = []
    for term in sorted(inputs.terms, key=lambda term: -len(term.variables)):
        if not any(set(term.variables.values()) <= set(members) for members in waiting):
            waiting.append(sorted(term.variables.values(), key=number.__getitem__))
    planned = {name for members in waiting for name in members}

    measured = [inputs.measurements.as_columns(v) for v in range(len(names))]
    candidates = np.vstack([inputs.exact, *measured])
    n_exact = len(inputs.exact)
    # For each candidate, the number of its error-prone variable, or -1 if it is exact.
    variable_of = np.repeat([-1, *range(len(names))], [n_exact, *map(len, measured)])
    layouts = []
    while waiting:
        member_names = waiting.pop(0)
        members = np.array([number[name] for name in member_names])
        is_member = np.isin(variable_of, members)
        found = _choose_predictors(candidates[is_member], candidates[~is_member], inputs.weights)
        chosen = np.flatnonzero(~is_member)[found]
        linked = np.union1d(variable_of[chosen], _inseparable_from(members, inputs))
        linked_names = [names[v] for v in np.setdiff1d(linked, [-1, *members])]
        layouts.append(Layout(member_names, chosen[chosen < n_exact], linked_names))
        waiting += [[name] for name in linked_names if name not in planned]
        planned.update(linked_names)
        limits.check_size(
            len(planned),
            limits.MAX_DECONVOLVED_VARIABLES,
            "error-prone variables linked to the curved or misclassified terms",
            "Select among the covariates first, with straight-line terms.",
        )
    return layouts


def _grid_of_one(name: str, n_continuous: int, inputs: Inputs) -> Grid:
    """Return a variable's own nodes, for a grid that `n_continuous` continuous variables share."""
    measurements = inputs.measurements
    v = measurements.names.index(name)
    table = measurements.tables[v]
    if table is not None:
        return category_grid(len(table.probabilities))
    measured = measurements.values[v]
    error_variance = measurements.error_covariance(v, v)
    weights = inputs.weights * ~measurements.exact_heap(v, inputs.weights)
    _check_error_size(name, measured, error_variance, weights)
    moments = true_moments(measured, error_variance, weights)

    # The range of the measurements, widened where normal theory puts true values beyond it.
    reliability = moments.sd**2 / (moments.sd**2 + error_variance)
    expected = moments.mean + reliability * (measured - moments.mean)
    margin = _MARGIN * np.sqrt(reliability * error_variance)
    lower = min(measured.min(), (expected - margin).min())
    upper = max(measured.max(), (expected + margin).max())
    if name in inputs.variables:
        factors = [factor for term in inputs.terms for factor in term.block.factors]
        slack = 2 * (upper - lower) / true_values.POINTS_OF_SCAN
        lower, upper = true_values.defined_range(inputs.variables[name], factors, lower, upper)
        _check_within_reach(name, measured, error_variance, inputs.weights, lower, upper, slack)

    # Where every row has a reference, the grid serves only to describe the distribution.
    with_error = inputs.weights * (error_variance > 0)
    error_sd = moments.sd
    if with_error.any():
        error_sd = np.sqrt(np.average(error_variance, weights=with_error))
    return continuous_grid(lower, upper, error_sd, moments, n_continuous)


def grid_of(layout: Layout, inputs: Inputs) -> Grid:
    """Return the joint nodes of a layout's variables, without those where a term is undefined."""
    measurements = inputs.measurements
    tables = [measurements.tables[measurements.names.index(name)] for name in layout.members]
    n_continuous = sum(table is None for table in tables)
    grid = product_grid([_grid_of_one(name, n_continuous, inputs) for name in layout.members])
    factors = inputs.factors_of(layout.members)
    if not factors:
        return grid
    variables = [inputs.variables[name] for name in layout.members]
    return grid.take_nodes(true_values.defined_nodes(grid, variables, factors))


def _check_error_size(name: str, measured: Floats, error_variance: Floats, weights: Floats) -> None:
    """Refuse an error that leaves the true values no variance."""
    observed = float(np.cov(measured, aweights=weights, ddof=0))
    stated = float(np.average(error_variance, weights=weights))
    if stated >= observed:
        raise ValueError(
            f"The error variance of {name!r}, {stated:.4g}, is not below its observed variance, "
            f"{observed:.4g}, which leaves nothing for the true values. Check the units, and that "
            "delta is a variance and error_sd an SD."
        )


def _check_within_reach(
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
