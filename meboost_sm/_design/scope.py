"""What a formula takes from the caller's variables, and how that is saved."""

import builtins
import copy
import importlib
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._archive import stored, to_bytes
from ..exceptions import FormulaError, StorageError
from . import transforms
from .expression import Operand, called_names, outside_names, read_operand
from .rows import per_row
from .table import Table

# A saved formula may refer by name to these modules and their public functions.
_LIBRARIES = (
    "numpy",
    "math",
    "scipy.special",
    "scipy.stats",
    "pandas",
    "patsy",
    "patsy.builtins",
    "scipy",
)
_ABSENT = object()


def capture(eval_env: Any, depth: int) -> Any:
    """Return the variables of the frame `depth` calls above the caller, as statsmodels does."""
    if eval_env is None:
        eval_env = 0
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, dict):
        return eval_env
    if isinstance(eval_env, bool) or not isinstance(eval_env, int) or eval_env < -1:
        raise TypeError(
            "eval_env must be a depth (0 for the caller, -1 for none), a dict or a "
            f"patsy.EvalEnvironment; got {eval_env!r}."
        )
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


class Reader:
    """Reads operands against a table, and finds their other names among `variables`."""

    def __init__(self, table: Table, variables: Any) -> None:
        self.table, self.variables = table, variables

    def __call__(self, text: str) -> Operand:
        operand = read_operand(text, self.table)
        for name in operand.variables:
            self.table.require(name, "The formula")
        if operand.code is None:
            return operand
        arrays = {
            name: value
            for name, value in self.scope(operand).items()
            if isinstance(value, (np.ndarray, pd.Series, pd.Categorical))
            and value.shape == (len(self.table),)
        }
        if not arrays:
            if not operand.variables and operand.code.isidentifier():
                raise self._unknown(operand.code, operand)
            return operand
        # Per-row variables become columns, so that they lose the same rows.
        for name, value in arrays.items():
            self.table.add(name, per_row(value, self.table, name))
        return read_operand(text, self.table)

    def _unknown(self, name: str, operand: Operand) -> FormulaError:
        if not operand.variables and "(" not in operand.name:
            name = operand.name
        hint = self.table.unknown(name)
        if name in called_names(operand.code or ""):
            hint = f"Write np.{name}." if hasattr(np, name) else "Import or define it first."
            if name == "offset":
                hint = "Give an offset as offset= or exposure=."
            elif name == "cbind":
                hint = f"Write successes and failures as '{' + '.join(operand.variables)} ~ ...'."
        return FormulaError(f"The formula names {name!r}, which is not in the data. {hint}")

    def scope(self, operand: Operand) -> dict[str, Any]:
        """Return the caller's objects that an operand's code uses."""
        if operand.code is None:
            return {}
        scope, called = {}, called_names(operand.code)
        for name in outside_names(operand.code):
            value = self.variables.get(name, _ABSENT)
            unusable = value is _ABSENT or (name in called and not callable(value))
            if name in transforms.NAMES and (
                unusable or value is getattr(patsy.builtins, name, np)
            ):
                continue
            if value is not _ABSENT:
                # A copy, so that a later edit to a list of knots cannot change the model.
                mutable = isinstance(value, (list, dict, np.ndarray))
                scope[name] = copy.copy(value) if mutable else value
            elif not hasattr(builtins, name):
                raise self._unknown(name, operand)
        return scope


@stored("LibraryName")
@dataclass(frozen=True)
class LibraryName:
    """A module, or one of its functions, saved by name."""

    module: str
    attribute: str | None

    def find(self) -> Any:
        """Import the object."""
        module = importlib.import_module(self.module)
        return module if self.attribute is None else getattr(module, self.attribute)


def _savable(name: str, value: Any, term: str) -> Any:
    if isinstance(value, ModuleType) and value.__name__ in _LIBRARIES:
        return LibraryName(value.__name__, None)
    attribute = getattr(value, "__name__", None)
    if callable(value) and isinstance(attribute, str):
        for library in _LIBRARIES:
            if getattr(sys.modules.get(library), attribute, None) is value:
                return LibraryName(library, attribute)
    try:
        to_bytes(value)
    except StorageError:
        raise StorageError(
            f"Cannot save: the term {term!r} uses your own {type(value).__name__} {name!r}, which "
            "a saved file cannot carry. Compute the term as a column of the data, and fit again."
        ) from None
    return value


def save_scope(scope: dict[str, Any], term: str) -> dict[str, Any]:
    """Return a scope as plain data, or say why that is impossible."""
    return {name: _savable(name, value, term) for name, value in scope.items()}


def open_scope(scope: dict[str, Any]) -> dict[str, Any]:
    """Return a scope with its library names imported."""
    return {k: v.find() if isinstance(v, LibraryName) else v for k, v in scope.items()}
