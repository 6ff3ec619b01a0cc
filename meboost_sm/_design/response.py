"""The response as numbers."""

from typing import NamedTuple

import numpy as np

from .._data import RowInputs, Table
from .._formula import Operand, Reader, learn_factor
from .._score import Family, Outcome
from .._utilities import Floats, Ints, listing


class Response(NamedTuple):
    """The left side of a formula, on the rows in use."""

    rows: Ints  # positions in the user's data; a row without trials is left out
    outcome: Outcome  # its weights are each row's trials
    modelled_level: str | None  # the level of a binary response that counts as 1


class _Side(NamedTuple):
    """One operand of the left side."""

    values: Floats  # columns x rows
    level_coded_1: str


def read_response(
    operands: list[Operand], reader: Reader, rows: Ints, family: Family, inputs: RowInputs
) -> Response:
    """Read one response, or successes and failures, and check that the family can model it."""
    table = reader.table.take(rows)
    label = repr(" + ".join(operand.name for operand in operands))
    parts = [_evaluate(operand, reader, table, family.is_binary) for operand in operands]
    values = np.concatenate([part.values for part in parts])
    y, trials = family.response_and_trials(values, label, inputs.has_trials)
    modelled_level = operands[0].name if len(values) == 2 else parts[0].level_coded_1

    # An impossible response is refused below, before anything is worked out from it.
    history = np.empty((0, len(y)), dtype=np.int64)
    if not family.outside_support(y).outside.any():
        history = family.read_event_history(y, inputs.on(rows))
    used = trials > 0
    frequencies = inputs.frequencies(rows[used])
    outcome = Outcome(y[used], trials[used], history[:, used], frequencies)
    family.check_response(outcome, label)
    return Response(rows[used], outcome, modelled_level if family.is_binary else None)


def _evaluate(operand: Operand, reader: Reader, table: Table, is_binary: bool) -> _Side:
    """Return an operand as numbers. Of two levels, the last is coded 1."""
    if operand.code is None and (not is_binary or table.is_numeric(operand.name)):
        return _Side(table.floats(operand.name)[None], "1")
    evaluated = learn_factor(operand, table, reader.scope(operand), through_dot=False)
    levels = evaluated.factor.levels
    if levels is None:
        return _Side(evaluated.values, "1")
    if not is_binary and levels != (False, True):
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
    return _Side(evaluated.values.astype(float)[None], str(levels[-1]))
