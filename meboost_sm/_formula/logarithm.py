"""Logarithms of a column, the scales on which its error can be stated to be additive."""

import re
from collections.abc import Callable, Container

import numpy as np

from .._utilities import Floats
from ..exceptions import FormulaError
from .expression import Operand, read_operand, slot

_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda exponent: 10**exponent,
    "log1p": np.expm1,
}
_CALL = re.compile(rf"np\.({'|'.join(_INVERSES)})\({slot(0)}\)")


def inverse_of_logarithm(code: str | None) -> Callable[[Floats], Floats] | None:
    """Return the function that undoes some code, if that is the logarithm of one column."""
    call = _CALL.fullmatch(code or "")
    return _INVERSES[call[1]] if call else None


def read_logarithm(name: str, columns: Container[str]) -> Operand | None:
    """Return the operand for a name such as ``np.log(x)``, or None for any other name."""
    if name in columns:
        return None
    try:
        operand = read_operand(name, columns)
    except FormulaError:
        return None
    return operand if inverse_of_logarithm(operand.code) else None
