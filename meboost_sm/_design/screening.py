"""Checks that the variables of a model mean what the model takes them to mean.

None of them depends on the order of the rows, and each gives for ``freq_weights`` what it gives
for repeated rows.
"""

import numpy as np
from scipy.special import logsumexp

from .._data import (
    ChosenRows,
    Table,
    patterns,
    refuse_replicate_weights,
    refuse_row_of_totals,
    warn_of_codes,
    warn_of_codes_in,
    warn_of_identifiers,
)
from .._formula import Formula, ModelFrame
from .._support import Floats, Ints, warn
from ..exceptions import DataWarning
from .derived import find_derived, warn_of_derived
from .dropped import warn_of_dropped_rows, warn_of_sparse_columns
from .follow_up import warn_of_split_rows, warn_of_status
from .outcome_leaks import warn_of_time_as_covariate
from .request import Request
from .roles import roles_of_variables

# An offset with this range makes one row's mean 3,000 times another's.
_WIDEST_OFFSET = 8


def check_rows(chosen: ChosenRows, formula: Formula, table: Table, request: Request) -> None:
    """Check the rows that were chosen, and those that were not, before any column is built."""
    # The parser has kept the operands that were written, even those that were then subtracted.
    in_terms = {operand.name for term in formula.terms for operand in term}
    written = sorted((x for x in formula.written if x.name in in_terms), key=lambda x: x.name)
    operands = [*formula.responses, *written]
    variables = dict.fromkeys(name for operand in operands for name in operand.variables)
    refuse_row_of_totals(table, [*variables, *request.through_dot], chosen.used)
    if request.through_dot:
        refuse_replicate_weights(request.through_dot)
    warn_of_dropped_rows(chosen, formula, table, request)
    warn_of_sparse_columns(chosen)


def check_columns(
    formula: Formula, frame: ModelFrame, y: Floats, rows: Ints, request: Request
) -> None:
    """Check the values of the variables in the `rows` in use, where the response is `y`."""
    inputs = request.inputs
    spec = frame.spec
    _warn_of_codes(formula, frame, request)
    per_row = {option: values for option, (_, values) in inputs.on(rows).items()}
    per_row.pop("freq_weights", None)
    row_prints = patterns.fingerprints(frame.columns, np.array([y, *per_row.values()]))
    place = spec.place
    through_dot = [name for name in request.through_dot if name in place]
    if through_dot:
        places = [place[name] for name in through_dot]
        warn_of_identifiers(through_dot, frame.columns, places, row_prints)
    if "offset" in per_row and "poisson" in request.family.aliases:
        _warn_of_unlogged_offset(per_row["offset"], y, frame.weights, inputs.label("offset"))
    if "status" in per_row:
        is_event = per_row["status"] == 1
        warn_of_status(y, rows, frame.table, request)
        warn_of_time_as_covariate(frame, y - per_row.get("entry", 0.0), is_event, row_prints)
    _check_error_prone_variables(formula, frame, y, rows, row_prints, request)


def _check_error_prone_variables(
    formula: Formula, frame: ModelFrame, y: Floats, rows: Ints, row_prints: Ints, request: Request
) -> None:
    """Look for columns and rows that share a variable's error without the model knowing."""
    # Terms such as cuts are computed from the values as reported, before any bias is removed.
    reported = request.statement.as_reported(request.table)
    table = frame.table if reported is None else reported.take(rows)
    roles = roles_of_variables(frame, request)
    if not roles.error_prone:
        return
    derived = find_derived(roles.exact, roles.error_prone, table, row_prints)
    # A copy or sum of a variable in the model is found when the error is held against the data.
    derived = [x for x in derived if not (x.is_linear and x.source in roles.in_model)]
    warn_of_derived(derived, roles.replicate_of)
    given = request.inputs.column_names
    if "groups" not in given:
        entries = request.inputs.values("entry")[rows] if "entry" in given else None
        warn_of_split_rows(roles.in_model, frame.columns, row_prints, table, y, entries)


def _warn_of_unlogged_offset(offset: Floats, counts: Floats, weights: Floats, label: str) -> None:
    """Warn if a Poisson model's offset is wide, positive, and fits better as an exposure."""
    if offset.min() <= 0 or np.ptp(offset) < _WIDEST_OFFSET:
        return

    def log_likelihood(values: Floats) -> float:
        """Return that of the model with only an intercept, but for a constant."""
        return float((weights * counts) @ (values - logsumexp(values, b=weights)))

    if log_likelihood(np.log(offset)) > log_likelihood(offset):
        warn(
            f"{label} runs from {offset.min():.3g} to {offset.max():.3g}, and fits the counts "
            "better when its logarithm is taken. An offset is added to the log of the mean as it "
            "stands. Give person-time or a population as exposure= instead.",
            DataWarning,
        )


def _warn_of_codes(formula: Formula, frame: ModelFrame, request: Request) -> None:
    spec = frame.spec
    warn_of_codes(spec.plain, frame.columns, spec.plain_places.tolist(), frame.table.counts)
    numeric_factors = [factor for factor in spec.factors if factor.levels is None]
    inside_terms = [name for factor in numeric_factors for name in factor.variables]
    others = [*formula.response.variables, *inside_terms, *request.measured]
    warn_of_codes_in(frame.table, (name for name in others if name not in spec.place))
