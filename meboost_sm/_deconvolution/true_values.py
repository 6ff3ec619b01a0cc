"""Evaluating the formula's terms at true values, which the nodes of a grid stand for."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import Table
from .._formula import (
    Block,
    Factor,
    ModelFrame,
    at_nearest_defined,
    grouped_quantity,
    inverse_of_logarithm,
    is_defined,
    syntax_tree,
    with_medians,
)
from .._utilities import Bools, Floats, Ints, spans
from .columns import Part
from .exposure_model import FittedExposure
from .grid import Grid
from .groups import Groups, knots_for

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

    def evaluate(self, factor: Factor) -> Floats:
        """Return a factor at the points, or at the nearest ones where it is defined."""
        return factor.evaluate(_where_defined(factor, self.table_for(factor)))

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

    Unless it is `by_row`, all the points take their exact columns from the first row. Rows on a
    heap are left out.
    """
    model = fitted.model
    grid = model.grid
    counts = row_counts * ~fitted.on_heap
    masses = (fitted.posterior(rows) * counts[rows] for rows in model.row_spans())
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


def with_heap(sample: Points, fitted: FittedExposure, row_counts: Floats) -> Points:
    """Return a sample with the rows on a heap, in their proportion."""
    if not fitted.on_heap.any():
        return sample
    odds = row_counts[fitted.on_heap].sum() / row_counts[~fitted.on_heap].sum()
    rows = np.resize(np.flatnonzero(fitted.on_heap), round(odds * len(sample.rows)))
    (variable,) = sample.variables
    values = np.append(sample.values, variable.frame.values(variable.source)[rows])
    return Points(sample.variables, values[None], np.append(sample.rows, rows))


def _where_defined(factor: Factor, table: Table) -> Table:
    return at_nearest_defined(factor, table, is_defined(factor, table))


def learned_from_true_values(
    factor: Factor, fitted: FittedExposure, variables: list[Variable], row_counts: Floats
) -> Factor:
    """Return a factor whose knots, cuts, means and medians are those of the true values."""
    if not fitted.resolves_error or (not factor.learned and factor.medians is None):
        return factor
    by_row = _differs_by_row(factor, variables)
    points = sample_true_values(fitted, variables, row_counts, by_row)
    if not any("knots" in learned for learned in factor.learned):
        points = with_heap(points, fitted, row_counts)
    sample = _where_defined(factor, points.table_for(factor))
    data = variables[0].frame.table
    rows = np.arange(len(data) if by_row else 1)
    nodes = _on_every_row(variables, fitted.model.grid.nodes, rows).table_for(factor)
    measured = pd.DataFrame({name: data.series(name) for name in factor.variables})
    extent = Table(pd.concat([sample.frame, nodes.frame, measured], ignore_index=True))
    relearned = factor.relearned(sample, _where_defined(factor, extent))
    learned = list(map(_with_as_many_knots, relearned.learned, factor.learned))
    return with_medians(replace(relearned, learned=learned), sample)


def _with_as_many_knots(learned: dict[str, Any], measured: dict[str, Any]) -> dict[str, Any]:
    """Keep the number of knots that the design has columns for, which ties may have changed."""
    if "knots" not in learned or len(learned["knots"]) == len(measured["knots"]):
        return learned
    return learned | {
        "knots": np.quantile(learned["knots"], np.linspace(0, 1, len(measured["knots"])))
    }


def has_steps(factor: Factor) -> bool:
    """Say whether a factor has levels or groups, or compares values as ``1 * (x > 3)`` does."""
    compares = any(isinstance(x, ast.Compare) for x in ast.walk(syntax_tree(factor.code or "0")))
    return compares or factor.levels is not None or grouped_quantity(factor) is not None


class _InCells(NamedTuple):
    """Points in the cells of some nodes. Values at them have the `shape` nodes x points x rows."""

    nodes: slice
    points: Points
    shape: tuple[int, int, int]


def _in_cells(factors: list[Factor], grid: Grid, variables: list[Variable]) -> Iterator[_InCells]:
    """Yield the points over which some error-prone factors are averaged in each cell."""
    by_row = any(_differs_by_row(factor, variables) for factor in factors)
    rows = np.arange(len(variables[0].frame.table) if by_row else 1)
    offsets = np.zeros((1, len(grid.nodes)))
    if grid.spacing.any() and any(map(has_steps, factors)):
        # A lattice whose points differ in every coordinate.
        strides = np.array([1, 7])[: len(grid.nodes)]
        steps = np.outer(np.arange(_POINTS_IN_CELL), strides) % _POINTS_IN_CELL
        offsets = ((steps + 0.5) / _POINTS_IN_CELL - 0.5) * grid.spacing
    for span in spans(len(grid.base), len(offsets) * len(rows), 2**20):
        values = (grid.nodes[:, span, None] + offsets.T[:, None]).reshape(len(grid.nodes), -1)
        shape = (values.shape[1] // len(offsets), len(offsets), len(rows))
        yield _InCells(span, _on_every_row(variables, values, rows), shape)


def _at_nodes(block: Block, grid: Grid, variables: list[Variable]) -> dict[int, Floats]:
    """Return, by column, the product of the block's error-prone factors as nodes x (1 or rows)."""
    own = [factor for factor in block.factors if involves(factor, variables)]
    by_row = any(_differs_by_row(factor, variables) for factor in own)
    n_rows = len(variables[0].frame.table) if by_row else 1
    places = block.places[block.places >= 0].tolist()
    result = {place: np.zeros((len(grid.base), n_rows)) for place in places}
    for nodes, points, shape in _in_cells(own, grid, variables):
        values = [points.evaluate(factor) if factor in own else None for factor in block.factors]
        for place, column in block.products(values):
            result[place][nodes] = column.reshape(shape).mean(axis=1)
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


def values_by_level(factor: Factor, frame: ModelFrame) -> Floats:
    """Return the rising values that a factor of groups takes: its levels' codes, or its numbers."""
    if factor.levels is None:
        return np.unique(frame.factors[factor.name].values)
    return np.arange(len(factor.levels))


def groups_of(
    factor: Factor,
    blocks: list[Block],
    exposure: int,
    fitted: FittedExposure,
    variables: list[Variable],
    row_counts: Floats,
) -> Groups:
    """Return a factor of groups on the grid of an exposure. `blocks` are all that hold it."""
    frame = variables[0].frame
    by_level = values_by_level(factor, frame)
    quantity = grouped_quantity(factor)
    assert quantity is not None
    # A curve in one variable is drawn on the scale of its error, whatever function of it is cut.
    alone = [k for k, x in enumerate(variables) if factor.variables == (x.name,)]

    def levels_of(values: Floats) -> Ints:
        return np.minimum(np.searchsorted(by_level, values.ravel()), len(by_level) - 1)

    def values_at(points: Points) -> Floats:
        return points.values[alone[0]] if alone else points.evaluate(quantity)[0]

    grid = fitted.model.grid
    by_row = _differs_by_row(factor, variables)
    shares = np.zeros((len(by_level), len(grid.base), len(frame.table) if by_row else 1))
    totals = np.zeros_like(shares)
    for nodes, points, shape in _in_cells([factor], grid, variables):
        in_level = levels_of(points.evaluate(factor)) == np.arange(len(by_level))[:, None]
        shares[:, nodes] = in_level.reshape(-1, *shape).mean(axis=2)
        totals[:, nodes] = (in_level * values_at(points)).reshape(-1, *shape).mean(axis=2)
    is_piece = shares.any(axis=2)
    levels, cells = np.nonzero(is_piece)
    shares = shares[is_piece]

    if alone:
        measured = frame.values(variables[alone[0]].source)
    else:
        (measured,) = quantity.evaluate(_where_defined(quantity, frame.table))
    at_levels = by_level if factor.levels is not None else by_level[None]
    codings: dict[int, Floats] = {}
    for block in blocks:
        values = [at_levels if x.name == factor.name else None for x in block.factors]
        codings.update(block.products(values))
    sample = sample_true_values(fitted, variables, row_counts, by_row)
    return Groups(
        name=factor.name,
        exposure=exposure,
        columns=np.array(list(codings)),
        codings=np.array(list(codings.values()), dtype=float),
        knots=knots_for(values_at(sample), levels_of(sample.evaluate(factor))),
        nodes=cells,
        levels=levels,
        shares=shares,
        values=totals[is_piece] / np.where(shares > 0, shares, 1.0),
        measured_levels=levels_of(factor.evaluate(_where_defined(factor, frame.table))),
        measured_values=measured,
    )
