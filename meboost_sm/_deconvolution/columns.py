"""The expected columns, and their derivatives by all that was estimated.

These are steps 3 to 5 of method/curves.md, "Deconvolved terms". An *exposure* is the one or two
variables that share an exposure model, and its posterior is pi, as nodes x rows.

A column f is computed as its value at the measurement plus its expected *deviation* from that:

    f(w) + grid_weight * (sum over nodes k of pi_k (f(x_k) - f(w)))

A row's `grid_weight` is the weight of the grid's result against f(w) (step 3). It is 1 for most
rows, which leaves the sum of pi_k f(x_k), and 0 for an exact one. `model.weights` are the rows'
weights. `fitted.params` are the exposure model's a and C, and `averaging.params` are beta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utilities import Floats, Ints
from .averaging import Link, average
from .exposure_model import FittedExposure


@dataclass(frozen=True, eq=False)
class Part:
    """What one exposure adds to one column: ``row_factor * (at_nodes - at_measurement)``.

    For ``rcs(x):age``, `at_nodes` is a column of the spline and `row_factor` is age.
    """

    column: int  # its place in the design
    row_factor: Floats  # for each row
    at_nodes: Floats  # nodes x 1, or nodes x rows if exact variables enter the same function
    at_measurement: Floats  # for each row

    def deviation(self, rows: slice) -> Floats:
        """Return nodes x rows of the column's change from its value at the measurement."""
        at_nodes = self.at_nodes if self.at_nodes.shape[1] == 1 else self.at_nodes[:, rows]
        return np.asarray(self.row_factor[rows] * (at_nodes - self.at_measurement[rows]))


class Averaging(NamedTuple):
    """The estimate about which the averaged mean is made linear."""

    link: Link
    params: Floats  # for every column of the design
    # The linear predictor at the expected columns. For Cox it is a log cumulative hazard, and
    # under a log link, where it cancels, it is 0.
    eta: Floats
    deconvolved_effect: Floats  # what the expected deconvolved columns add to the linear predictor


class Expectations(NamedTuple):
    """What one exposure adds to its parts' columns, and to the linear predictor."""

    deviations: Floats  # parts x rows, from f(w)
    # The link of the averaged mean, less the linear predictor at step 3's expected columns. It is
    # 0 without a working fit.
    predictor_change: Floats
    # Step 5's flattening: dmu/deta averaged over the true values, divided by dmu/deta at the
    # averaged mean. Each of the two is first summed over the rows.
    slope: float


class ColumnDerivatives(NamedTuple):
    """Column ``columns[k]`` has the derivative ``values[k]`` by parameter ``parameters[k]``."""

    columns: Ints
    parameters: Ints
    values: Floats


def expectations(
    fitted: FittedExposure, parts: list[Part], averaging: Averaging | None = None
) -> Expectations:
    """Return each part's mean deviation from f(w) under the posterior (step 3).

    With `averaging`, the weights are the posterior times dmu/deta (step 5).
    """
    model = fitted.model
    expected = np.empty((len(parts), len(model.weights)))
    change = np.zeros(len(model.weights))
    mean_slope = np.ones(len(model.weights))
    slope_at_mean = np.ones(len(model.weights))
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        deviations = np.array([part.deviation(rows) for part in parts])
        on_grid = fitted.grid_weight[rows]
        if averaging is None:
            expected[:, rows] = on_grid * np.einsum("jki,ki->ji", deviations, posterior)
        else:
            coefficients = averaging.params[[part.column for part in parts]]
            eta = averaging.eta[rows]
            averaged = average(averaging.link, eta, coefficients, deviations, posterior, on_grid)
            expected[:, rows] = averaged.deviations
            change[rows] = averaged.change
            mean_slope[rows] = averaged.mean_slope
            slope_at_mean[rows] = averaged.slope_at_mean
    slope = (mean_slope @ model.weights) / (slope_at_mean @ model.weights)
    return Expectations(expected, change, float(slope))


def predictor_moments(fitted: FittedExposure, parts: list[Part], params: Floats) -> Floats:
    """Return the posterior mean, variance and third central moment of the change in eta.

    The change is from the parts' values at the measurement, so a row's mass off the grid lies at
    zero. These serve the two-point distribution of method/cox.md, "Survival curves".
    """
    model = fitted.model
    moments = np.empty((3, len(model.weights)))
    for rows in model.row_spans():
        on_nodes = fitted.on_nodes(rows)
        effects = sum(params[part.column] * part.deviation(rows) for part in parts)
        first, second, third = ((on_nodes * effects**k).sum(axis=0) for k in (1, 2, 3))
        moments[:, rows] = first, second - first**2, third - 3 * first * second + 2 * first**3
    return moments


def column_derivatives(
    fitted: FittedExposure, parts: list[Part], averaging: Averaging | None, first_parameter: int
) -> ColumnDerivatives:
    """Return the parts' derivatives by the exposure model's parameters and by the error's.

    This is step 4. By the model's parameters, which are numbered from `first_parameter`, a
    derivative is the posterior covariance of the part with a feature. By the error's it is a finite
    difference, for which `fitted.moved` holds the model with each of them moved by a small step.
    """
    model = fitted.model
    n_params = len(fitted.params)
    of_error = np.array([moved.parameter for moved in fitted.moved], dtype=np.int64)
    parameters = np.append(first_parameter + np.arange(n_params), of_error)
    values = np.empty((len(parts), len(parameters), len(model.weights)))
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        deviations = np.array([part.deviation(rows) for part in parts])
        on_grid = fitted.grid_weight[rows]
        means = np.einsum("jki,ki->ji", deviations, posterior)
        centered = deviations - means[:, None]  # parts x nodes x rows, with a posterior mean of 0
        if averaging is not None:
            coefficients = averaging.params[[part.column for part in parts]]
            eta = averaging.eta[rows]
            averaged = average(averaging.link, eta, coefficients, deviations, posterior, on_grid)
            # A node changes the mean by its effect times the slope half way to it.
            halfway = (averaged.eta_at_nodes + eta) / 2
            centered *= averaging.link.slope(averaging.link.mean(halfway)) / averaged.slope_at_mean
            centered -= np.einsum("jki,ki->ji", centered, posterior)[:, None]

        for j, of_part in enumerate(centered):
            covariance = model.grid.features.T @ (of_part * posterior)
            # The feature of an entry of a is a column of B. That of C is one of T times a z.
            values[j, :n_params, rows] = model.by_parameter(on_grid * covariance, rows)
        for k, moved in enumerate(fitted.moved, n_params):
            moved_posterior = moved.model.posterior(fitted.params, rows)
            # The mean of `centered` was 0 before the move, so its mean after it is the change.
            # A parameter that shifts the measurement w moves f(w) about as far as the posterior
            # mean. So the change counts in full, and not by `on_grid`, in any row that has error.
            change = (on_grid > 0) * np.einsum("jki,ki->ji", centered, moved_posterior)
            # The grid's weight itself depends on the size of the error.
            change += (moved.grid_weight[rows] - on_grid) * means
            values[:, k, rows] = change / moved.step

    columns = np.array([part.column for part in parts], dtype=np.int64)
    return ColumnDerivatives(
        columns.repeat(len(parameters)),
        np.tile(parameters, len(parts)),
        values.reshape(-1, len(model.weights)),
    )
