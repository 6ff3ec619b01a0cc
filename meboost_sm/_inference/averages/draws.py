"""Draws of each row's deconvolved variables from their posterior.

See method/averages.md, "Marginal effects". Arrays end in draws x rows.
"""

from typing import NamedTuple

import numpy as np

from ..._deconvolution import Deconvolution, FittedExposure
from ..._score import Problem
from ..._utilities import Floats, Ints
from ..sandwich import Influence

# With so many draws in all, an average's simulation error is under 1% of its standard error.
_TOTAL_DRAWS = 2**17
# Several to a row are needed for a covariance within the row.
_FEWEST_TO_A_ROW = 8


class _DrawnExposure(NamedTuple):
    """The nodes drawn from one exposure model, and the derivatives of their log probabilities.

    A draw that is not `on_grid` lies at the measurement.
    """

    fitted: FittedExposure
    nodes: Ints
    on_grid: Floats
    by_feature: Floats  # by the coefficient of each feature
    by_error: Floats  # by each parameter in ``fitted.moved``


def _draw(fitted: FittedExposure, uniform: Floats) -> _DrawnExposure:
    model = fitted.model
    features = model.grid.features
    on_grid = uniform < fitted.grid_weight
    nodes = np.empty(uniform.shape, np.int64)
    by_feature = np.empty((features.shape[1], *uniform.shape))
    by_error = np.empty((len(fitted.moved), *uniform.shape))
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        n_nodes, n_rows = posterior.shape
        # Each row's distribution function is raised by the row's number, so one search serves all.
        numbers = np.arange(n_rows)
        cumulative = np.minimum(np.cumsum(posterior * fitted.grid_weight[rows], axis=0), 1)
        found = np.searchsorted((cumulative + numbers).T.ravel(), uniform[:, rows] + numbers)
        drawn = np.clip(found - n_nodes * numbers, 0, n_nodes - 1)
        nodes[:, rows] = drawn
        by_feature[:, :, rows] = features.T[:, drawn] - (features.T @ posterior)[:, None]
        for k, moved in enumerate(fitted.moved):
            after = moved.model.posterior(fitted.params, rows)[drawn, numbers]
            by_error[k, :, rows] = np.log(after / posterior[drawn, numbers]) / moved.step
    return _DrawnExposure(fitted, nodes, on_grid, by_feature * on_grid, by_error * on_grid)


class Draws:
    """The true values of every row, several times over; or once, if nothing was deconvolved.

    Attributes
    ----------
    shape
        Draws x rows.
    deviations
        For each deconvolved column, its true values less those that the problem holds.
    values
        For each deconvolved number, its true values on the scale of its error.
    like_rows
        For each misreported category, a row that recorded the level drawn.
    """

    def __init__(self, problem: Problem, deconvolution: Deconvolution | None) -> None:
        self._error = problem.error
        self._exposures: list[_DrawnExposure] = []
        self.shape = (1, problem.n_rows)
        self.deviations: dict[int, Floats] = {}
        self.values: dict[str, Floats] = {}
        self.like_rows: dict[str, Ints] = {}
        if deconvolution is not None:
            self.shape = (max(_TOTAL_DRAWS // problem.n_rows, _FEWEST_TO_A_ROW), problem.n_rows)
            self._draw_all(problem, deconvolution)

    def _draw_all(self, problem: Problem, deconvolution: Deconvolution) -> None:
        for column, values in zip(deconvolution.columns, deconvolution.at_measurement, strict=True):
            self.deviations[int(column)] = np.zeros(self.shape) + values - problem.columns[column]
        measurements = deconvolution.measurements
        rng = np.random.default_rng(0)
        strata = np.indices(self.shape)[0]
        for exposure, fitted, parts in zip(
            deconvolution.exposures, deconvolution.fits, deconvolution.parts, strict=True
        ):
            # A Latin hypercube: each row has one draw in each of equally likely intervals.
            uniform = (rng.permuted(strata, axis=0) + rng.random(self.shape)) / len(strata)
            drawn = _draw(fitted, uniform)
            self._exposures.append(drawn)
            for part in parts:
                for rows in fitted.model.row_spans():
                    at_draws = np.take_along_axis(part.deviation(rows), drawn.nodes[:, rows], 0)
                    self.deviations[part.column][:, rows] += at_draws * drawn.on_grid[:, rows]
            for member, nodes in zip(exposure.members, fitted.model.grid.nodes, strict=True):
                name = measurements.names[member]
                measured = measurements.values[member]
                true = np.where(drawn.on_grid, nodes[drawn.nodes], measured)
                if measurements.tables[member] is None:
                    self.values.setdefault(name, true)
                else:
                    _, first_rows = np.unique(measured, return_index=True)
                    self.like_rows.setdefault(name, first_rows[true.astype(np.int64)])

    def influence(self, terms: Floats) -> Influence:
        """Return the influence, through the exposure models, on the sum of the rows' mean `terms`.

        A mean's derivative is the covariance of its terms with those of the log probabilities.
        """
        error = self._error
        centered = (terms - terms.mean(axis=0)) / len(terms)
        rows = np.zeros(self.shape[1])
        external = np.zeros(error.external_influence.shape[1])
        for drawn in self._exposures:
            fitted = drawn.fitted
            covariances = np.einsum("fki,ki->fi", drawn.by_feature, centered)
            by_params = fitted.model.by_parameter(covariances, slice(None)).sum(axis=1)
            by_error = np.einsum("mki,ki->m", drawn.by_error, centered)
            of_error = [moved.parameter for moved in fitted.moved]
            rows += by_params @ fitted.influence + by_error @ error.influence[of_error]
            external += by_params @ fitted.external_influence
            external += by_error @ error.external_influence[of_error]
        return Influence(rows, external)
