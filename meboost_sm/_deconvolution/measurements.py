"""The measurements of the deconvolved variables, and how likely each is at each true value."""

from dataclasses import dataclass, replace

import numpy as np

from .._measurement import RateModel
from .._score import ErrorCovariance
from .._utilities import Bools, Floats, Ints
from ..exceptions import EstimationError
from .exposure_model import Likelihood
from .grid import Grid

# A normal density summed over nodes is accurate while its SD is at least this many spacings.
_LEAST_SD_IN_SPACINGS = 0.6
# Estimated error covariances can imply a correlation of 1 or more, which has no density.
_LARGEST_CORRELATION = 0.95
# A value that holds this fraction of the rows is a heap, which no density describes.
_HEAP_FRACTION = 0.05
# Stands for the logarithm of a probability of 0, whose exponential it makes exactly 0.
_LOG_OF_ZERO = -1e4


@dataclass(frozen=True, eq=False)
class ConfusionTable:
    """How a category is misreported."""

    probabilities: Floats  # true levels x recorded levels; each row sums to 1
    parameters: Ints  # the nuisance parameter of each probability, or -1 if it is known
    derivative: float  # of a probability by its parameter
    reference: Ints  # for each row, its true level where that is known, or else -1
    # For rates that depend on covariates. The `parameters` are then its coefficients, and
    # `derivative` scales its probabilities of a wrong level.
    rate_model: RateModel | None = None

    def scaled(self, scale: float) -> "ConfusionTable":
        """Return the table with each probability of a wrong level multiplied by `scale`."""
        perfect = np.eye(len(self.probabilities))
        probabilities = perfect + scale * (self.probabilities - perfect)
        if probabilities.min() < 0 or np.linalg.det(probabilities) <= 0:
            raise EstimationError(
                f"With {scale:g} times the misclassification, the recorded level says nothing of "
                "the true one. Use a smaller scale."
            )
        return replace(self, probabilities=probabilities, derivative=scale * self.derivative)

    def log_likelihood(self, recorded: Ints) -> Floats:
        """Return true levels x rows of log probabilities."""
        probabilities = self.probabilities[:, recorded]
        if self.rate_model is not None:
            probabilities = self.rate_model.of_recorded(recorded, scale=self.derivative)
        validated = np.flatnonzero(self.reference >= 0)
        probabilities[:, validated] = np.eye(len(probabilities))[:, self.reference[validated]]
        logarithms = np.full(probabilities.shape, _LOG_OF_ZERO)
        return np.log(probabilities, out=logarithms, where=probabilities > 0)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Some error-prone variables, as measured.

    A continuous variable is on the scale on which its error is additive, and has no table. A
    category holds the number of its recorded level. `error` is the covariance of the continuous
    variables' errors, and holds the influence of every nuisance parameter, the tables' included.
    """

    names: list[str]
    values: Floats  # variables x rows
    error: ErrorCovariance
    tables: list[ConfusionTable | None]

    def take(self, variables: Ints) -> "Measurements":
        """Return some of the variables, given in rising order."""
        return Measurements(
            [self.names[v] for v in variables],
            self.values[variables],
            self.error.take_columns(variables),
            [self.tables[v] for v in variables],
        )

    def scaled(self, scale: float) -> "Measurements":
        """Return the same measurements with `scale` times the error."""
        tables = [None if table is None else table.scaled(scale) for table in self.tables]
        return replace(self, error=self.error.scaled(scale), tables=tables)

    def with_parameter_moved(self, parameter: int, size: float) -> "Measurements":
        """Return the measurements with one nuisance parameter moved by `size`."""
        change = size * self.error.derivatives * (self.error.parameters == parameter)
        tables = []
        for table in self.tables:
            if table is not None and table.rate_model is not None:
                rate_model = table.rate_model.moved(size * (table.parameters == parameter))
                table = replace(table, rate_model=rate_model)
            elif table is not None:
                moved = size * table.derivative * (table.parameters == parameter)
                table = replace(table, probabilities=table.probabilities + moved)
            tables.append(table)
        return Measurements(
            self.names,
            self.error.shifts.apply(self.values, parameter, size),
            replace(self.error, values=self.error.values + change),
            tables,
        )

    def parameters_behind(self, members: Ints, predictors: Ints) -> Ints:
        """Return the nuisance parameters on which an exposure model of `members` depends."""
        error = self.error
        is_shifted = np.isin(error.shifts.columns, np.append(members, predictors))
        found = [
            error.parameters[np.isin(error.rows, members)],
            error.shifts.parameters[is_shifted],
        ]
        tables = (self.tables[v] for v in members)
        found += [table.parameters.ravel() for table in tables if table is not None]
        parameters = np.unique(np.concatenate(found))
        return parameters[parameters >= 0]

    def error_covariance(self, first: int, second: int) -> Floats:
        """Return the covariance of two variables' errors, in each row."""
        error = self.error
        own = (error.rows == first) & (error.columns == second)
        return np.asarray(error.values[own] @ error.multipliers[error.components[own]])

    def exact_heap(self, variable: int, weights: Floats) -> Bools:
        """Return the rows that share the least value and have no error, as never-drinkers do."""
        values = self.values[variable]
        is_exact = self.error_covariance(variable, variable) == 0
        if self.tables[variable] is not None or is_exact.all() or not is_exact.any():
            return np.zeros(len(values), dtype=bool)
        on_heap = is_exact & (values == values[is_exact].min())
        return np.asarray(on_heap & (weights @ on_heap >= _HEAP_FRACTION * weights.sum()))

    def as_columns(self, variable: int) -> Floats:
        """Return a variable as predictors x rows: itself, or dummies for its best known level."""
        table = self.tables[variable]
        if table is None:
            return self.values[[variable]]
        levels = np.where(table.reference >= 0, table.reference, self.values[variable])
        return 1.0 * (levels == np.arange(1, len(table.probabilities))[:, None])

    def _continuous(self, members: Ints) -> list[int]:
        """Return the places in `members` of the continuous variables."""
        return [k for k, v in enumerate(members) if self.tables[v] is None]

    def _precision(self, members: Ints, grid: Grid) -> Floats:
        """Return the inverse error covariance of the continuous members, as rows x m x m.

        Error that is too small for the grid is raised to what the grid can resolve, and
        `grid_weight` makes up for that.
        """
        places = self._continuous(members)
        variances = np.array([self.error_covariance(members[k], members[k]) for k in places])
        least = (_LEAST_SD_IN_SPACINGS * grid.spacing[places, None]) ** 2
        variances = np.maximum(variances, least)
        if len(places) == 1:
            return 1 / variances.T[:, :, None]
        bound = _LARGEST_CORRELATION * np.sqrt(variances.prod(axis=0))
        covariance = np.clip(self.error_covariance(*members), -bound, bound)
        adjugate = np.array([[variances[1], -covariance], [-covariance, variances[0]]])
        return np.asarray((adjugate / (variances.prod(axis=0) - covariance**2)).T)

    def grid_weight(self, members: Ints, grid: Grid) -> Floats:
        """Return each row's error variance as a fraction of that used on the grid.

        A row's true value is taken to lie on the grid with this probability, and otherwise at the
        measurement itself. So an exact row keeps its value, and nothing jumps as error vanishes.
        """
        fraction = np.zeros(self.values.shape[1])
        for variable, spacing in zip(members, grid.spacing, strict=True):
            table = self.tables[variable]
            if table is None:
                variance = self.error_covariance(variable, variable)
                fraction = np.maximum(fraction, variance / (_LEAST_SD_IN_SPACINGS * spacing) ** 2)
            elif (np.diag(table.probabilities) != 1).any() or (table.reference >= 0).any():
                fraction[:] = 1.0
        return np.minimum(fraction, 1.0)

    def likelihood(self, members: Ints, grid: Grid) -> Likelihood:
        """Return log p(measurements | node): from the table, or normal with each row's error."""
        of_nodes = []
        of_rows = []
        for k, variable in enumerate(members):
            table = self.tables[variable]
            if table is not None:
                of_nodes += list(np.eye(len(table.probabilities))[:, grid.nodes[k].astype(int)])
                of_rows += list(table.log_likelihood(self.values[variable].astype(int)))
        places = self._continuous(members)
        if places:
            # With precision P, -(x - w)'P(x - w)/2 is x'Pw - x'Px/2, plus a term in w alone.
            center = grid.nodes[places].mean(axis=1, keepdims=True)
            nodes = grid.nodes[places] - center
            measured = self.values[members[places]] - center
            precision = self._precision(members, grid)
            of_nodes += list(nodes)
            of_rows += list(np.einsum("iab,bi->ai", precision, measured))
            for a, b in np.ndindex(len(places), len(places)):
                of_nodes.append(-nodes[a] * nodes[b] / 2)
                of_rows.append(precision[:, a, b])
        return Likelihood(np.array(of_nodes).T, np.array(of_rows))

    def as_predictor(self, variable: int, members: Ints, grid: Grid) -> Floats:
        """Return another variable's columns, less the part of its error that `members` share.

        What is left has an error independent of theirs, so it may be a covariate of their model.
        """
        columns = self.as_columns(variable)
        continuous = members[self._continuous(members)]
        shared = np.array([self.error_covariance(variable, member) for member in continuous])
        if not shared.any():
            return columns
        slopes = np.einsum("iab,bi->ai", self._precision(members, grid), shared)
        center = grid.nodes[self._continuous(members)].mean(axis=1, keepdims=True)
        return np.asarray(columns - (slopes * (self.values[continuous] - center)).sum(axis=0))
