"""The response as numbers."""

import numpy as np

from .._core import Family, Outcome
from .._data import RowInputs, Table, check_positive
from .._formula import Operand, Reader, learn_factor
from .._support import Floats, Ints, listing
from ..exceptions import FormulaError


def _values(operand: Operand, reader: Reader, table: Table, binary: bool) -> tuple[Floats, str]:
    """Return columns x rows, and for a `binary` response the level that counts as 1."""
    if operand.code is None and (not binary or table.is_numeric(operand.name)):
        return table.floats(operand.name)[None], "1"
    evaluated = learn_factor(operand, table, reader.scope(operand), through_dot=False)
    levels = evaluated.factor.levels
    if levels is None:
        return evaluated.values, "1"
    if not binary and levels != (False, True):
        raise ValueError(
            f"The response {operand.name!r} is categorical. Use family='binomial' for two "
            "levels, or give numbers."
        )
    if evaluated.contrast is not None:
        raise ValueError(
            f"The response {operand.name!r} has a contrast, which does not apply to it. The "
            "last level is modelled; set the order with C(y, levels=['control', 'case'])."
        )
    if len(levels) > 2:
        raise ValueError(
            f"The Binomial family needs a response with two levels, but {operand.name!r} has "
            f"{len(levels)}: {listing(levels)}. Recode it."
        )
    return evaluated.values.astype(float)[None], str(levels[-1])


def read_response(
    operands: list[Operand], reader: Reader, rows: Ints, family: Family, inputs: RowInputs
) -> tuple[Outcome, str | None]:
    """Return the outcome, with each row's trials as weights, and any level that counts as 1."""
    table = reader.table.take(rows)
    binary, label = family.is_binary, repr(" + ".join(x.name for x in operands))
    parts, levels = zip(*(_values(x, reader, table, binary) for x in operands), strict=True)
    values = np.concatenate(parts)
    if len(values) > 1 + binary:
        raise FormulaError(
            f"The formula needs exactly one response, but {label} has {len(values)} columns. Write "
            "I(a + b) for a sum. Only family='binomial' takes two: successes + failures."
        )
    y, trials, level = values[0], np.ones(len(table)), levels[0]
    if len(values) == 2:
        check_positive(values.min(axis=0), f"Each count in {label}", or_zero=True)
        trials, level = values.sum(axis=0), operands[0].name
        y = y / np.where(trials > 0, trials, 1.0)
        if not trials.any():
            raise ValueError(f"{label} counts no trial in any row; check the columns.")
    details = (
        family.read_details(y, inputs.on(rows))
        if not family.outside_support(y)[0].any()
        else np.empty((0, len(y)))
    )
    tried = trials > 0
    family.check_response(Outcome(y[tried], trials[tried], details[:, tried]), label)
    if binary and len(values) == 1 and not inputs.has_trials and (y % 1).any():
        raise ValueError(
            f"The response {label} holds proportions such as {y[y % 1 > 0][0]:g}, and not only 0 "
            "or 1. Give each row's trials as var_weights=, or write 'successes + failures ~ ...'."
        )
    return Outcome(y, trials, details), level if binary else None
