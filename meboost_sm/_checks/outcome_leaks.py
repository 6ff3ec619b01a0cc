"""Covariates that are the outcome again, by their formula or by their values."""

import numpy as np

from .._data import Table, in_formula, patterns
from .._design import Built, Specification
from .._formula import Formula, Operand, slot
from .._utilities import Floats, listing
from ..exceptions import DataWarning, FormulaError
from .finding import Finding
from .stray_columns import leave_out

# The rows with an event, and without, that are read first and next to rule columns out.
_SCREENING_ROWS = (10, 100)
# The time is compared with the columns in a sample of this many events.
_SAMPLED_EVENTS = 100
_FEWEST_EVENTS = 20
# Follow-up in whole years is this closely correlated with the same in days.
_LEAST_CORRELATION = 0.99


def outcome_in_a_term(model: Specification) -> Finding | None:
    """Find a term that is computed from the response, or from the status."""
    formula = model.formula
    response = formula.responses[0]
    status = model.request.inputs.column_names.get("status")
    is_survival = "status" in model.request.family.own_options
    suspects = {
        operand
        for operand in formula.written
        if _uses_response(operand, formula, is_survival) or status in operand.variables
    }
    terms = formula.terms if suspects else []
    term = next((term for term in terms if not suspects.isdisjoint(term)), None)
    if term is None:
        return None
    name = ":".join(operand.name for operand in term)
    if not any(_uses_response(operand, formula, is_survival) for operand in term):
        return Finding(
            f"The term {name!r} uses the status {status!r}, which is part of the outcome. Remove "
            "the term.",
            FormulaError,
        )
    remedy = "Remove the term. For an earlier value of the response, make a column of it."
    if is_survival:
        covariate = ":".join(operand.name for operand in term if operand not in suspects)
        remedy = _how_to_vary_with_time(response, status, covariate or "x")
    return Finding(
        f"The term {name!r} is computed from the response, so it would predict the response "
        f"whatever the true effects are. {remedy}",
        FormulaError,
    )


def _uses_response(operand: Operand, formula: Formula, is_survival: bool) -> bool:
    """Say whether an operand holds all that the response does.

    A part of a computed response is a fair covariate, as in ``I(after - before) ~ before``. So
    is the number of trials, as in ``sick + well ~ I(sick + well)``.
    """
    used = set(operand.variables)
    if len(formula.responses) == 1:
        needed = set(formula.responses[0].variables)
        return used >= needed and (len(needed) == 1 or (is_survival and bool(needed)))
    counts = [response.name for response in formula.responses if response.code is None]
    code = "".join((operand.code or "").split())
    slots = [slot(k) for k, name in enumerate(operand.variables) if name in counts]
    is_total = len(slots) == 2 and "+".join(slots) in code and sum(map(code.count, slots)) == 2
    return bool(slots) and not is_total


def _how_to_vary_with_time(response: Operand, status: str | None, covariate: str) -> str:
    """Return lines that test for, and fit, an effect that changes during follow-up."""
    time = response.name if response.code is None else "time"
    event = status or "event"
    return (
        "A row's time is when it left the study, and not the time that runs while it is at risk. "
        "To test whether an effect changes with time, leave the term out and call "
        "fit_corrected().test_proportional_hazards(). To estimate the change, split the follow-up "
        "at a time `cut` of your choice:\n"
        "    data = data.assign(person=range(len(data)), start=0.0, late=0)\n"
        f"    continues = data[{time!r}] > cut\n"
        "    early = data.copy()\n"
        f"    early[{time!r}] = data[{time!r}].clip(upper=cut)\n"
        f"    early[{event!r}] = data[{event!r}] * ~continues\n"
        "    split = pd.concat([early, data[continues].assign(start=cut, late=1)])\n"
        f"and fit {f'{in_formula(time)} ~ {covariate} + {covariate}:late'!r} to `split`, with "
        "entry='start' and groups='person'."
    )


def _response_column(model: Specification) -> Floats | None:
    """Return the response in all rows, if it is a column of numbers."""
    response = model.formula.responses[0]
    is_column = response.code is None and model.table.is_numeric(response.name)
    return model.table.floats(response.name) if is_column else None


def response_on_another_scale(model: Specification) -> Finding | None:
    """Find a column of ``.`` that rises or falls with the response, value for value."""
    y = _response_column(model) if model.through_dot else None
    found = [] if y is None else patterns.one_to_one_with(y, model.through_dot, model.table)
    if not found:
        return None
    return Finding(
        f"'.' includes {listing(found)}, which is the response on another scale. "
        f"{leave_out(found)}",
        DataWarning,
    )


def status_among_covariates(model: Specification) -> Finding | None:
    """Find a column of ``.``, or of ``exog``, from which the status follows."""
    inputs = model.request.inputs
    names = model.request.dot if model.text is None else model.through_dot
    if "status" not in inputs.column_names or not names:
        return None
    status = inputs.values("status")
    found = _sources_of_status(status, names, model.table)
    times = _response_column(model)
    if not found and times is not None and (status == 1).any():
        # A status such as (cause == 1) & (years < 5) follows from the cause only before then.
        is_early = times < np.fmax.reduce(times[status == 1])
        found = _sources_of_status(np.where(is_early, status, np.nan), names, model.table)
    if not found:
        return None
    where = "exog" if model.text is None else "'.'"
    remedy = "Drop it from exog." if model.text is None else leave_out(found)
    return Finding(
        f"{where} includes {listing(found)}, whose value tells the status in every row. It is the "
        f"outcome again, and no covariate. {remedy}",
        ValueError,
    )


def _sources_of_status(status: Floats, names: list[str], table: Table) -> list[str]:
    """Return the named columns of which the status is a function, beyond chance."""
    sides = [np.flatnonzero(status == value) for value in (0, 1)]
    if not all(map(len, sides)):
        return []
    suspects = names
    for n_rows in _SCREENING_ROWS:
        few = np.concatenate([side[:n_rows] for side in sides])
        columns = np.nan_to_num(table.take(few).matrix(suspects), nan=np.nan)
        turns = patterns.turns_in_order(columns, status[few])
        may_be_codes = np.isfinite(turns) & patterns.is_whole(columns)
        suspects = [
            suspects[k] for k in np.flatnonzero(may_be_codes | (turns <= patterns.MOST_TURNS))
        ]
    return [name for name in suspects if _tells_status(name, status, table, len(names))]


def _tells_status(name: str, status: Floats, table: Table, n_tried: int) -> bool:
    column = table.matrix([name])[0]
    x, y = patterns.known_in_order(column, status)
    if patterns.is_smooth_function(x, y, n_tried):
        return True
    # Codes may be mapped to the status in any way, so the evidence is that equal codes agree.
    are_codes = patterns.is_whole(x) and 2 * len(np.unique(x)) <= len(x)
    if not are_codes or np.isinf(patterns.count_turns(x, y)):
        return False
    # Copies of one row agree in everything, and prove nothing.
    rows = patterns.distinct_rows(patterns.fingerprints(table.matrix([name, *table.numeric_names])))
    log_chance = patterns.log_chance_of_agreement(
        *patterns.known_in_order(column[rows], status[rows])
    )
    return bool(log_chance < patterns.LOG_FALSE_ALARM_RATE - np.log(n_tried))


def follow_up_among_covariates(built: Built) -> Finding | None:
    """Find a column that is the length of follow-up, in other units or otherwise rounded.

    Only events are compared. Among the censored, the date of entry tells the follow-up as well,
    and is a fair covariate.
    """
    per_row = built.per_row
    if "status" not in per_row:
        return None
    events = np.flatnonzero(per_row["status"] == 1)
    rows = events[patterns.distinct_rows(built.row_prints[events], _SAMPLED_EVENTS)]
    times = (built.problem.response - per_row.get("entry", 0.0))[rows]
    if len(np.unique(times)) < _FEWEST_EVENTS:
        return None
    # The column may hold the time or its logarithm.
    scales = patterns.unit_vectors(np.array([times, np.log(times + times.mean() / 1000)]))
    correlations = patterns.unit_vectors(built.frame.columns[:, rows]) @ scales.T
    found = np.flatnonzero(correlations.max(axis=1) > _LEAST_CORRELATION)
    if not len(found):
        return None
    return Finding(
        f"The covariate {listing(built.frame.spec.names[j] for j in found)} seems to be the "
        "length of follow-up, which is the outcome again and biases every estimate. Leave it out.",
        DataWarning,
    )
