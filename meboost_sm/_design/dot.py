"""What ``.`` stands for, once the options' values have been compared with its columns."""

import numpy as np

from .._data import Table, check_headers
from .._formula import Formula, Reader, parse_formula
from .._support import Floats
from .option_sources import Link, Option, find_sources, report_sources
from .request import Request


def expand_formula(text: str, reader: Reader, request: Request) -> Formula:
    """Parse a formula, leaving out of ``.`` any column that an option merely restates."""
    formula = parse_formula(text, reader, request.dot)
    if not formula.has_dot:
        request.restated = {}
        return formula
    table = reader.table
    through_dot = _reached_by_dot(formula)
    check_headers(through_dot, table)
    restated = request.restated
    n_restated_by_name = len(restated)
    for option in _options(formula, table, request):
        links = find_sources(option, through_dot, table)
        restated |= {
            name: option.name
            for name, link in links.items()
            if link is Link.RESTATES and not request.statement.has_error(name)
        }
        others = [name for name in links if name not in restated]
        # Strata that are bands of age leave age a covariate.
        if others and option.name not in ("strata", "survey_strata"):
            report_sources(option, others, has_formula=True)
    request.through_dot = [name for name in through_dot if name not in restated]
    if len(restated) == n_restated_by_name:
        return formula
    return parse_formula(text, reader, [name for name in request.dot if name not in restated])


def refuse_status_in_exog(formula: Formula, table: Table, request: Request) -> None:
    """Refuse a column of ``exog`` that gives the status away. The user chose the other columns."""
    for option in _options(formula, table, request):
        if option.name == "status" and (links := find_sources(option, request.dot, table)):
            report_sources(option, list(links), has_formula=False)


def _reached_by_dot(formula: Formula) -> list[str]:
    """Return the columns that are in the model only because ``.`` stands for them."""
    names = dict.fromkeys([operand.name for term in formula.terms for operand in term])
    for operand in formula.written:
        names.pop(operand.name, None)
    return list(names)


def _options(formula: Formula, table: Table, request: Request) -> list[Option]:
    """Return the per-row options, and the response if it is a column of numbers."""
    inputs = request.inputs
    options = []
    for name, column in inputs.column_names.items():
        values = inputs.values(name)
        rows = np.flatnonzero(np.isfinite(values))
        options.append(Option(name, rows, values[rows], inputs.holds_labels(name), column is None))

    response = formula.responses[0]
    if response.code is None and table.is_numeric(response.name):
        y = table.floats(response.name)
        rows = np.flatnonzero(np.isfinite(y))
        options.append(Option("response", rows, y[rows]))
        if "status" in inputs.column_names:
            options += _status_before_cutoff(inputs.values("status"), y)
    return options


def _status_before_cutoff(status: Floats, times: Floats) -> list[Option]:
    """Return the status in the rows that end before the last event.

    A status such as ``(cause == 1) & (years < 5)`` is a function of the cause in these rows only.
    """
    event_times = times[(status == 1) & np.isfinite(times)]
    if not len(event_times):
        return []
    rows = np.flatnonzero((times < event_times.max()) & np.isfinite(status))
    return [Option("status", rows, status[rows])]
