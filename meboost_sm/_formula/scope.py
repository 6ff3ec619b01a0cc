"""What a formula takes from the caller's variables."""

import builtins
import copy
import re
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._data import Table, per_row
from ..exceptions import FormulaError
from . import transforms
from .expression import Operand, called_names, outside_names, read_operand

_ABSENT = object()
# What to write for functions of R. NumPy has some of these names, with other meanings.
_IN_PLACE_OF_R = {
    "offset": "Give it as the option offset= or exposure=.",
    "strata": "Give it as the option strata=.",
    "cluster": "Give it as the option groups=.",
    "ns": "Write rcs({x}, 4) for a natural spline with 4 knots.",
    "poly": "Write each power, as in {x} + I({x}**2).",
    "factor": "Write C({x}).",
}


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


def _in_place_of_surv(text: str) -> str:
    """Return the call for R's ``Surv(...)``, or its general form where the meaning is in doubt."""
    call = re.fullmatch(r"Surv\(([^()`]+)\)", text)
    parts = [part.strip() for part in call[1].split(",")] if call else []
    if not 1 <= len(parts) <= 3 or re.search(r"(?<![=!<>])=(?!=)", text):
        return (
            "Write from_formula('time ~ ...', data, family='cox', status=..., entry=...), where "
            "status is 1 or True for an event."
        )
    *entry, time, status = [*parts, "1"][: max(2, len(parts))]

    def option(part: str) -> str:
        is_name = re.fullmatch(r"[^\W\d][\w.]*", part)
        return part if part.isdigit() else repr(part) if is_name else f"data.eval({part!r})"

    options = f"status={option(status)}"
    if entry:
        options += f", entry={option(entry[0])}"
    time = f"I({time})" if option(time).startswith("data.eval") else time
    return f"Write from_formula('{time} ~ ...', data, family='cox', {options}, ...)."


class Reader:
    """Reads operands against a table, and finds their other names among `variables`."""

    def __init__(self, table: Table, variables: Any) -> None:
        self.table = table
        self.variables = variables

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
            if name == "Surv":
                hint = _in_place_of_surv(operand.name)
            elif name in _IN_PLACE_OF_R:
                hint = _IN_PLACE_OF_R[name].format(x=next(iter(operand.variables), "x"))
            elif name == "cbind":
                hint = f"Write successes and failures as '{' + '.join(operand.variables)} ~ ...'."
        return FormulaError(f"The formula names {name!r}, which is not in the data. {hint}")

    def scope(self, operand: Operand) -> dict[str, Any]:
        """Return the caller's objects that an operand's code uses."""
        if operand.code is None:
            return {}
        scope = {}
        called = called_names(operand.code)
        for name in outside_names(operand.code):
            value = self.variables.get(name, _ABSENT)
            is_unusable = value is _ABSENT or (name in called and not callable(value))
            is_patsys_or_numpy = value is getattr(patsy.builtins, name, np)
            # The caller's own definition of a name such as rcs comes before ours.
            if name in transforms.NAMES and (is_unusable or is_patsys_or_numpy):
                continue
            if value is not _ABSENT:
                # A copy, so that a later edit to a list of knots cannot change the model.
                mutable = isinstance(value, (list, dict, np.ndarray))
                scope[name] = copy.copy(value) if mutable else value
            elif not hasattr(builtins, name):
                raise self._unknown(name, operand)
        return scope
