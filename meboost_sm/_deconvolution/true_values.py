"""Evaluating the formula's terms at true values, which the nodes of a grid stand for."""

import ast
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data import Table
from .._formula import (
    Block,
    Factor,
    ModelFrame,
    at_nearest_defined,
    inverse_of_logarithm,
    is_defined,
    syntax_tree,
)
from .._utilities import Bools, Floats, Ints, spans
from .columns import Part
from .exposures import FittedExposure
from .grid import Grid

# The points at which a term is tried, to find the range of true values at which it is defined.
POINTS_OF_SCAN = 2001
# A step in a term can fall anywhere in a cell, so such a term is averaged over this many points.
_POINTS_IN_CELL = 16
# The size of the sample of true values that knots and cuts are learned from.
_SAMPLE_SIZE = 10_000
# Multiples of this number, modulo 1, fill the unit interval evenly.
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the data whose true value is unknown, and how a node gives that value."""

    name: str
    source: str  # the name under which its error was stated
    frame: ModelFrame
    recorded: Ints | None = None  # for a category, the number of each row's level

    def in_units_of_data(self, nodes: Floats) -> pd.Series:
        """Return the column's values at some nodes."""
        if self.recorded is not None:
            _, first_rows = np.unique(self.recorded, return_index=True)
            return self.frame.table.series(self.name).iloc[first_rows[nodes.astype(int)]]
        if self.source == self.name:
            return pd.Series(nodes)
        inverse = inverse_of_logarithm(self.frame.factors[self.source].factor.code)
        assert inverse is not None
        return pd.Series(inverse(nodes))


class Points(NamedTuple):
    """True values of some variables, each point taking its other columns from a row of the data."""

    variables: list[Variable]
    values: Floats  # variables x points
    rows: Ints

    def table_for(self, factor: Factor) -> Table:
        """Return the points as a table with the columns that a factor reads."""
        data = self.variables[0].frame.table
        columns = {name: data.series(name).iloc[self.rows] for name in factor.variables}
        for variable, values in zip(self.variables, self.values, strict=True):
            columns[variable.name] = variable.in_units_of_data(values)
        return Table(pd.DataFrame({k: v.reset_index(drop=True) for k, v in columns.items()}))

    def is_defined(self, factor: Factor) -> Bools:
        """Return the points at which a factor has a value, with positive denominators."""
        names = [variable.name for variable in self.variables]
        return is_defined(factor, self.table_for(factor), positive=names)


def involves(factor: Factor, variables: list[Variable]) -> bool:
    """Say whether a factor is a function of any of some variables."""
    return any(variable.name in factor.variables for variable in variables)


def _differs_by_row(factor: Factor, variables: list[Variable]) -> bool:
    """Say whether a factor also reads exact columns, as ``I(x / weight)`` does."""
    return not set(factor.variables) <= {variable.name for variable in variables}


def _on_every_row(variables: list[Variable], nodes: Floats, rows: Ints) -> Points:
    """Return each node with each of some rows, the rows varying fastest."""
    return Points(variables, nodes.repeat(len(rows), axis=1), np.tile(rows, nodes.shape[1]))


def defined_range(
    variable: Variable, factors: list[Factor], lower: float, upper: float
) -> tuple[float, float]:
    """Return the part of a range in which all of a variable's factors can be defined."""
    table = variable.frame.table
    scan = np.linspace(lower, upper, POINTS_OF_SCAN)
    possible = np.ones(len(scan), dtype=bool)
    for factor in (factor for factor in factors if variable.name in factor.variables):
        # The factor's other columns are taken at their least, middle and greatest.
        orders = [np.argsort(table.floats(x)) for x in factor.variables if table.is_numeric(x)]
        rows = np.unique([order[[0, len(table) // 2, -1]] for order in orders])
        defined = _on_every_row([variable], scan[None], rows).is_defined(factor)
        possible &= defined.reshape(len(scan), -1).any(axis=1)
    if possible.sum() < 2:
        raise ValueError(
            f"The terms in {variable.name!r} are undefined over the range of its measurements. "
            "The argument of a logarithm, and a denominator with error, must be positive."
        )
    return float(scan[possible].min()), float(scan[possible].max())


def defined_nodes(grid: Grid, variables: list[Variable], factors: list[Factor]) -> Ints:
    """Return the nodes at which every factor that reads no exact column has a value."""
    points = _on_every_row(variables, grid.nodes, np.zeros(1, np.int64))
    defined = np.ones(len(grid.base), dtype=bool)
    for factor in factors:
        if not _differs_by_row(factor, variables):
            defined &= points.is_defined(factor)
    return np.flatnonzero(defined)


def sample_true_values(
    fitted: FittedExposure, variables: list[Variable], row_counts: Floats, by_row: bool = False
) -> Points:
    """Return a systematic sample from the rows' posteriors, which draws no random number.

    Unless it is `by_row`, all the points take their exact columns from the first row.
    """
    model = fitted.model
    grid = model.grid
    masses = (fitted.posterior(rows) * row_counts[rows] for rows in model.row_spans())
    mass = np.hstack(list(masses)) if by_row else sum(part.sum(axis=1)[:, None] for part in masses)
    cumulative = np.append(0.0, np.cumsum(mass))
    targets = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE * cumulative[-1]
    nodes, rows = np.divmod(np.searchsorted(cumulative, targets) - 1, np.shape(mass)[1])

    # The points are spread over each cell: evenly for the last variable, and quasi-randomly
    # for the first of two.
    at_edges = cumulative[:: np.shape(mass)[1]]
    within = np.tile(np.arange(_SAMPLE_SIZE) * _GOLDEN_RATIO % 1, (len(grid.nodes), 1))
    within[-1] = (targets - at_edges[nodes]) / np.diff(at_edges)[nodes]
    return Points(variables, grid.nodes[:, nodes] + (within - 0.5) * grid.spacing[:, None], rows)


def _where_defined(factor: Factor, table: Table) -> Table:
    return at_nearest_defined(factor, table, is_defined(factor, table))


def learned_from_true_values(
    factor: Factor, fitted: FittedExposure, variables: list[Variable], row_counts: Floats
) -> Factor:
    """Return a factor whose knots, cuts and means are those of the true values."""
    if not factor.learned or not fitted.resolves_error:
        return factor
    by_row = _differs_by_row(factor, variables)
    sample = sample_true_values(fitted, variables, row_counts, by_row).table_for(factor)
    data = variables[0].frame.table
    rows = np.arange(len(data) if by_row else 1)
    nodes = _on_every_row(variables, fitted.model.grid.nodes, rows).table_for(factor)
    measured = pd.DataFrame({name: data.series(name) for name in factor.variables})
    extent = Table(pd.concat([sample.frame, nodes.frame, measured], ignore_index=True))
    return factor.relearned(_where_defined(factor, sample), _where_defined(factor, extent))


def has_steps(factor: Factor) -> bool:
    """Say whether a factor has levels, or compares values as ``1 * (x > 3)`` does."""
    nodes = ast.walk(syntax_tree(factor.code or "0"))
    return factor.levels is not None or any(isinstance(node, ast.Compare) for node in nodes)


def _points_in_cell(block: Block, grid: Grid, variables: list[Variable]) -> Floats:
    """Return, as points x variables, where in its cell a node is evaluated."""
    factors = (factor for factor in block.factors if involves(factor, variables))
    if not grid.spacing.any() or not any(map(has_steps, factors)):
        return np.zeros((1, len(grid.nodes)))
    # A lattice whose points differ in every coordinate.
    strides = np.array([1, 7])[: len(grid.nodes)]
    steps = np.outer(np.arange(_POINTS_IN_CELL), strides) % _POINTS_IN_CELL
    return np.asarray(((steps + 0.5) / _POINTS_IN_CELL - 0.5) * grid.spacing)


def _at_nodes(block: Block, grid: Grid, variables: list[Variable]) -> dict[int, Floats]:
    """Return, by column, the product of the block's error-prone factors as nodes x (1 or rows)."""
    own = [factor for factor in block.factors if involves(factor, variables)]
    by_row = any(_differs_by_row(factor, variables) for factor in own)
    rows = np.arange(len(variables[0].frame.table) if by_row else 1)
    offsets = _points_in_cell(block, grid, variables)
    places = block.places[block.places >= 0].tolist()
    result = {place: np.zeros((len(grid.base), len(rows))) for place in places}
    for offset in offsets:
        for span in spans(len(grid.base), len(rows), 2**20):
            points = _on_every_row(variables, grid.nodes[:, span] + offset[:, None], rows)
            values = [
                factor.evaluate(_where_defined(factor, points.table_for(factor)))
                if factor in own
                else None
                for factor in block.factors
            ]
            for place, column in block.products(values):
                result[place][span] += column.reshape(-1, len(rows)) / len(offsets)
    return result


def parts_of(block: Block, grid: Grid, variables: list[Variable]) -> list[Part]:
    """Return a block's columns as functions of the true values of `variables`."""
    frame = variables[0].frame
    error_prone: list[Floats | None] = []
    exact: list[Floats | None] = []
    for factor in block.factors:
        if involves(factor, variables):
            error_prone.append(factor.evaluate(_where_defined(factor, frame.table)))
            exact.append(None)
        else:
            error_prone.append(None)
            exact.append(frame.factors[factor.name].values)
    has_exact = any(values is not None for values in exact)
    row_factors = dict(block.products(exact)) if has_exact else {}
    at_nodes = _at_nodes(block, grid, variables)
    ones = np.ones(len(frame.table))
    return [
        Part(place, row_factors.get(place, ones), at_nodes[place], at_measurement)
        for place, at_measurement in block.products(error_prone)
    ]
