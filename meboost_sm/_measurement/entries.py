"""The entries of ``validation=``: which column is each report's reference, and of what kind."""

import re
from collections.abc import Container
from dataclasses import replace
from typing import Any, NamedTuple

from .._data import Table
from .._formula import Formula, Reader, column_operand, parse_formula
from .._utilities import describing
from .targets import has_two_values

# The first term of a measurement model: a name in backticks, one in Q(), or plain text.
_FIRST_TERM = re.compile(r"""\s*(?:`([^`]*)`|Q\(["'](.*?)["']\)|([^+]*))""")


class ValidationEntry(NamedTuple):
    """One entry, such as ``"biomarker + bmi"``."""

    text: str
    reference: str
    bias: Formula  # the intercept, and the covariates on which the report's error depends


def reference_in(text: Any, study: Table) -> str:
    """Return the reference's name: the first term of a text such as ``"biomarker + bmi"``."""
    if str(text) in study:
        return str(text)
    found = _FIRST_TERM.match(str(text))
    return "".join(part or "" for part in found.groups()).strip() if found else ""


def is_validated_category(
    name: str, text: Any, table: Table, study: Table, categorical: Container[str]
) -> bool:
    """Say whether an entry compares categories: labels, two values each, or `categorical` codes."""
    reference = reference_in(text, study)
    if not (name in table and name in study and reference in study):
        return False
    if name in categorical or not (table.is_numeric(name) and study.is_numeric(reference)):
        return True
    return bool(has_two_values(table.floats(name)) and has_two_values(study.floats(reference)))


def read_entry(name: str, text: Any, label: str, table: Table, study: Table) -> ValidationEntry:
    """Check the entry of a report. `study` holds the references, and may be the `table` itself."""
    if not isinstance(text, str) or ("~" in text and text not in study):
        raise TypeError(
            f"{label} must name the reference and then any covariates of the bias, as in "
            f"'biomarker + bmi'; got {text!r}."
        )
    reference = reference_in(text, study)
    if "(" in name + reference and not (name in table and reference in study):
        raise ValueError(
            f"{label} takes columns, not terms. Put the transformed values in columns."
        )
    table.require(name, "validation")
    for column in (name, reference):
        study.require(column, label if study is table else f"{label}, for validation_data,")
    if text == reference and not text.isidentifier():
        text = f"Q({text!r})"
    with describing(label if study is table else f"{label} in validation_data"):
        formula = parse_formula(f"Q({name!r}) ~ {text}", Reader(study, {}), [])
    bias = replace(formula, terms=formula.terms[1:])
    if (
        formula.terms[:1] != [(column_operand(reference),)]
        or not formula.intercept
        or formula.has_dot
        or reference in bias.variables
    ):
        raise ValueError(
            f"{label} must be the reference, then any covariates of the bias by name, with "
            f"the intercept left in; got {text!r}."
        )
    for column in bias.variables:
        table.require(column, label)
    return ValidationEntry(text, reference, bias)
