"""New rows together with their response, on which a fit can be scored."""

from dataclasses import replace
from typing import NamedTuple, get_type_hints

import numpy as np

from .._data import RowInputs
from .._formula import Operand, Reader, column_operand, learn_factor, parse_formula
from .._score import Outcome
from .._utilities import Floats, Frame, Ints, describing, listing
from .description import Description
from .design import Design
from .request import ModelOptions
from .response import read_response

# These options matter to folds and standard errors, and not to a mean loss.
_SAMPLING_OPTIONS = ("groups", "survey_strata")


class ScoredRows(NamedTuple):
    """The test rows that lack no value."""

    columns: Floats  # design columns x rows
    offset: Floats
    outcome: Outcome


def read_scored_rows(design: Design, test: Frame) -> ScoredRows:
    """Read test rows, whose covariates are measured as those of the model's own rows are."""
    about = design.description
    if about.deconvolved is not None:
        raise ValueError(
            "A model with deconvolved terms or misclassified categories cannot be scored on test "
            "rows, whose true values are unknown. Leave out test, for the held-out losses."
        )
    options = {k: v for k, v in about.per_row.items() if k not in _SAMPLING_OPTIONS}
    as_values = [option for option, column in options.items() if column is None]
    if as_values:
        raise ValueError(
            f"The model got {listing(as_values)} as values, which test rows do not have. Give the "
            "model the name of a column that both frames hold."
        )
    new = design.new_rows(test, None, None, measured=True)
    assert new.table is not None
    reader = Reader(new.table, {})
    with describing("the test rows"):
        operands = _response_operands(about, reader)
        inputs = RowInputs(new.table, dict.fromkeys(get_type_hints(ModelOptions)) | options)
        variables = [name for operand in operands for name in operand.variables]
        chosen = inputs.choose_rows(None, variables, [], {}, "drop", [])
        rows = np.intersect1d(new.complete, chosen.used)
        if not len(rows):
            raise ValueError("Every test row lacks a value that the model needs.")
        _refuse_response_of_other_rows(operands, reader, rows)
        rows, outcome, modelled_level = read_response(operands, reader, rows, about.family, inputs)
    if modelled_level != about.modelled_level:
        raise ValueError(
            f"The model is for the level {about.modelled_level!r} of {about.response!r}, but the "
            f"last level in test is {modelled_level!r}. Code the response alike in both frames."
        )

    positions = np.searchsorted(new.complete, rows)
    outcome = replace(outcome, weights=inputs.rows_in_use(rows, outcome.weights).weights)
    return ScoredRows(new.columns[:, positions], new.offset[positions], outcome)


def _response_operands(about: Description, reader: Reader) -> list[Operand]:
    """Return the left side of the model's formula, as read against the test rows."""
    try:
        if about.response in reader.table:
            return [column_operand(about.response)]
        return parse_formula(f"{about.response} ~ 1", reader, []).responses
    except ValueError as error:
        raise ValueError(
            f"The response {about.response!r} cannot be read from test: {error} Give both frames "
            "a column that holds the response."
        ) from error


def _refuse_response_of_other_rows(operands: list[Operand], reader: Reader, rows: Ints) -> None:
    """Refuse a response such as ``standardize(y)``, which would mean another thing in test."""
    table = reader.table.take(rows)
    for operand in operands:
        factor = learn_factor(operand, table, reader.scope(operand), through_dot=False).factor
        if factor.learned or not factor.row_wise:
            raise ValueError(
                f"The response {operand.name!r} depends on the other rows, so it would mean "
                "something else in test. Compute it as a column before you split the data."
            )
