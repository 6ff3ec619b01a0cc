"""Where a term is defined.

Error can carry a measurement outside the range of the true values, as when it makes an intake
negative and the formula takes its logarithm.
"""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._data import Table
from .._utilities import Bools
from . import transforms
from .expression import slot, syntax_tree
from .factor import Factor
from .quantiles import quantile_groups

_POSITIVE = "_column_if_positive_"


class _PositiveDenominators(ast.NodeTransformer):
    """Rewrites code to be undefined where a denominator in some `slots` is not positive."""

    def __init__(self, slots: Collection[str]) -> None:
        self.slots = slots

    def _guarded(self, node: ast.expr) -> ast.expr:
        if not any(isinstance(x, ast.Name) and x.id in self.slots for x in ast.walk(node)):
            return node
        return ast.Call(ast.Name(_POSITIVE, ast.Load()), [node], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.right = self._guarded(node.right)
        elif isinstance(node.op, ast.Pow) and ast.unparse(node.right).startswith("-"):
            node.left = self._guarded(node.left)
        return node

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        function = ast.unparse(node.func).rpartition(".")[2]
        if node.args and function in ("divide", "true_divide", "div", "reciprocal"):
            node.args[-1] = self._guarded(node.args[-1])
        return node


def _first_argument(*args: Any, **kwargs: Any) -> Any:
    return args[0] if args else kwargs["x"]


def _within_bounds(*args: Any, **kwargs: Any) -> Any:
    x = _first_argument(*args, **kwargs)
    inside = (x >= kwargs.get("lower_bound", -np.inf)) & (x <= kwargs.get("upper_bound", np.inf))
    return np.where(inside, x, np.nan)


# Transforms that learn are defined wherever their argument is, so these stand in for them.
_STAND_INS: dict[str, Any] = dict.fromkeys(transforms.STATEFUL_NAMES, _first_argument) | {
    "bs": _within_bounds,
    "quantile_groups": lambda *args, **kwargs: quantile_groups(
        _first_argument(*args, **kwargs), np.zeros(1)
    ),
    "te": lambda *bases, **kwargs: sum(bases),
    "C": _first_argument,
    _POSITIVE: lambda x: x * np.where(x > 0, 1.0, np.nan),
}


def is_defined(factor: Factor, table: Table, positive: Collection[str] = ()) -> Bools:
    """Return the rows in which a factor has a value.

    A denominator that involves one of the variables in `positive` must be positive.
    """
    if factor.code is None:
        return np.ones(len(table), dtype=bool)
    slots = [slot(k) for k, variable in enumerate(factor.variables) if variable in positive]
    code = ast.unparse(_PositiveDenominators(slots).visit(syntax_tree(factor.code)))
    with np.errstate(all="ignore"):
        result = eval(code, transforms.STATELESS | _STAND_INS | factor.bindings(table))
    values = np.asarray(result).reshape(len(table), -1)
    has_value = np.isfinite(values) if values.dtype.kind == "f" else pd.notna(values)
    return np.asarray(has_value.all(axis=1))


def at_nearest_defined(factor: Factor, table: Table, defined: Bools) -> Table:
    """Return the table with each row that is not `defined` replaced by the nearest one that is."""
    if defined.all():
        return table
    values = np.column_stack([table.floats(x) for x in factor.variables if table.is_numeric(x)])
    sd = values.std(axis=0)
    values /= np.where(sd > 0, sd, 1.0)
    _, nearest = KDTree(values[defined]).query(values[~defined])
    rows = np.arange(len(table))
    rows[~defined] = rows[defined][nearest]
    return table.take(rows)
