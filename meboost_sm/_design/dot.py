"""What ``.`` stands for, once the options' values have been compared with its columns."""

import numpy as np

from .._data import Table, patterns
from .._formula import Formula
from .._utilities import Floats
from .request import Request

# Values that were stored in single precision agree this closely.
_ROUNDING = 1e-6


def reached_by_dot(formula: Formula) -> list[str]:
    """Return the columns that are in the model only because ``.`` stands for them."""
    names = dict.fromkeys([operand.name for term in formula.terms for operand in term])
    for operand in formula.written:
        names.pop(operand.name, None)
    return list(names)


def restated_by_value(names: list[str], request: Request) -> dict[str, str]:
    """Return the exact columns that equal an option's values but for units or labels."""
    inputs = request.inputs
    table = request.table
    restated: dict[str, str] = {}
    for option in (x for x, column in inputs.column_names.items() if column is None):
        values = inputs.values(option)
        found = patterns.one_to_one_with(values, names, table)
        if inputs.holds_labels(option):
            numeric = set(table.numeric(names))
            found += [x for x in names if x not in numeric and _relabels(x, values, table)]
        else:
            found = [x for x in found if _differs_only_in_units(x, values, option, table)]
        restated |= {x: option for x in found if not request.statement.has_error(x)}
    return restated


def _relabels(name: str, codes: Floats, table: Table) -> bool:
    """Say whether a column of labels divides the rows just as some codes do."""
    x, y = patterns.known_in_order(table.matrix([name])[0], codes)
    n_labels = len(np.unique(x))
    if not 1 < n_labels == len(np.unique(y)) or np.isinf(patterns.count_turns(x, y)):
        return False
    return patterns.log_chance_of_agreement(x, y) < patterns.LOG_FALSE_ALARM_RATE


def _differs_only_in_units(name: str, values: Floats, option: str, table: Table) -> bool:
    """Say whether the values are a multiple of a column; or, for an offset, its logarithm."""
    x, y = patterns.known_in_order(table.matrix([name])[0], values)
    if option == "offset" and x.min() > 0 and np.ptp(y - np.log(x)) < _ROUNDING:
        return True
    multiple = np.abs(y).sum() / np.abs(x).sum()
    if option == "offset":
        multiple = 1.0  # another multiple fixes part of a covariate's coefficient
    return bool(np.allclose(y, multiple * x, rtol=_ROUNDING, atol=0))
