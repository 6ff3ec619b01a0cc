"""Factors that sort a number into groups, as ``quantile_groups(x, 4)`` and ``pd.cut`` do."""

import ast
from dataclasses import replace

import numpy as np

from .._data import Table
from .._utilities import Floats
from .expression import slot, syntax_tree
from .factor import Factor
from .quantiles import Tally

_GROUPING_FUNCTIONS = ("quantile_groups", "cut", "qcut", "digitize")


def grouped_quantity(factor: Factor) -> Factor | None:
    """Return the number that a factor groups, such as x / z in ``quantile_groups(x / z, 4)``.

    None means that the factor is no function of one such number's group alone.
    """
    tree = syntax_tree(factor.code or "0")
    slots = {slot(k) for k in range(len(factor.variables))}

    def n_variables_in(node: ast.AST) -> int:
        return sum(isinstance(x, ast.Name) and x.id in slots for x in ast.walk(node))

    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        if ast.unparse(call.func).rpartition(".")[2] in _GROUPING_FUNCTIONS:
            arguments = [*call.args, *(x.value for x in call.keywords if x.arg == "x")]
            if arguments and n_variables_in(arguments[0]) == n_variables_in(tree):
                return replace(factor, code=ast.unparse(arguments[0]), levels=None, width=1)
    return None


def with_medians(factor: Factor, table: Table, counts: Floats | None = None) -> Factor:
    """Return a factor of groups with the median and the share of each in a table's rows."""
    quantity = None if factor.levels is None else grouped_quantity(factor)
    if factor.levels is None or quantity is None:
        return factor
    # These rows are the ones that the factor learned from, so it may depend on all of them.
    levels = replace(factor, row_wise=True).evaluate(table)
    (values,) = replace(quantity, row_wise=True).evaluate(table)
    counts = np.ones(len(table)) if counts is None else counts
    totals = np.bincount(levels, counts, len(factor.levels))
    medians = np.zeros(len(totals))
    for level in np.flatnonzero(totals):
        within = levels == level
        (medians[level],) = Tally.of(values[within], counts[within]).quantile(np.array([0.5]))
    return replace(factor, medians=medians, shares=totals / totals.sum())
