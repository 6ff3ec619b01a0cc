"""Matching the names in an error statement to what the formula uses."""

from dataclasses import replace

import numpy as np

from .._messages import listing, suggestion, warn
from ..exceptions import ErrorStatementWarning, FormulaError
from .expression import names_looked_up, read_operand
from .frame import ModelFrame
from .statement import Statement
from .text import file_hint


def _dummies(frame: ModelFrame, names: list[str]) -> set[str]:
    """Return the numeric variables that hold only 0 and 1."""

    def is_dummy(name: str) -> bool:
        values = frame.values(name)
        return bool(((values == 0) | (values == 1)).all())

    # The first rows rule out almost every column at little cost.
    head = frame.columns[:, :8]
    possible = ((head == 0) | (head == 1)).all(axis=1).tolist()
    place = frame.place
    return {
        name for name in names if (name not in place or possible[place[name]]) and is_dummy(name)
    }


def _numeric_covariates(frame: ModelFrame) -> list[str]:
    """Return the variables that a single number applies to."""
    spec, table = frame.spec, frame.table
    varies = (frame.variance[spec.plain_places] > 0).tolist()
    names = [name for name, flag in zip(spec.plain, varies, strict=True) if flag]
    numeric = [factor for factor in spec.factors if factor.levels is None]
    inside = [name for factor in numeric for name in factor.variables if table.is_numeric(name)]
    names = list(dict.fromkeys(names + [name for name in inside if np.ptp(frame.values(name))]))
    dummies = _dummies(frame, names)
    return [name for name in names if name not in dummies]


def _refuse_misplaced(frame: ModelFrame, name: str, way: str) -> None:
    """Refuse error on the response, the intercept or a categorical."""
    if name in frame.response.variables or name == frame.response.name:
        raise ValueError(
            f"{way} states error for the response {name!r}. Only error in covariates is "
            "corrected; random error in the response needs no statement, so remove it."
        )
    if frame.intercept is not None and name == frame.spec.names[frame.intercept]:
        raise ValueError(f"{way} states error for the intercept {name!r}, which is exact; use 0.")
    if not frame.factors:
        return
    factor = frame.factors[name].factor if name in frame.factors else None
    dummy = name in frame.place and any(
        frame.place[name] in block.places and all(f.levels is not None for f in block.factors)
        for block in frame.spec.blocks
    )
    if dummy or (factor is not None and factor.levels is not None):
        raise ValueError(
            f"{way} states error for {name!r}, which is categorical. Misclassification is not "
            "additive error and cannot be corrected here; remove the statement."
        )


def _targets(frame: ModelFrame, name: str, used: set[str], way: str) -> list[str]:
    """Return the variable, factor or columns that a name means; none if it is not in use."""
    if name in used or name in frame.place:
        return [name]
    if name in frame.factors and frame.factors[name].factor.width == 1:
        return [name]
    if name in frame.terms:
        return [frame.spec.names[j] for j in frame.terms[name]]
    if name in frame.table or _is_term_of_data(frame, name):
        return []
    known = [*frame.table.names, *frame.spec.names]
    raise ValueError(
        f"{way} names {name!r}, which is neither in the data nor in the formula. "
        f"{suggestion(name, known)}{file_hint(frame.table.names)}"
    )


def _is_term_of_data(frame: ModelFrame, name: str) -> bool:
    """Say whether a name is a term over columns of which the formula transforms none."""
    try:
        operands = [read_operand(part, frame.table) for part in name.split(":")]
    except FormulaError:
        return False
    if len(operands) == 1 and "(" not in name:
        return False
    # Otherwise it may be a misspelling of a term in use, which must not pass as exact.
    transformed = {variable for factor in frame.spec.factors for variable in factor.variables}
    return all(
        operand.variables
        and all(v in frame.table and v not in transformed for v in operand.variables)
        for operand in operands
    )


def resolve(statement: Statement, frame: ModelFrame) -> Statement:
    """Return the statement with only names in use, each spelt as the design spells it."""
    if statement.everywhere is not None:
        way, value = statement.everywhere
        names = _numeric_covariates(frame) if value != (way == "reliability") else []
        resolved = replace(statement, everywhere=None)
        setattr(resolved, way, dict.fromkeys(names, value))
        return resolved

    statement.place(frame.spec.names, frame.intercept)
    used = set(frame.spec.variables)
    for factor in frame.spec.factors:
        used |= {name for name in names_looked_up(factor.code or "0") if name in frame.table}
    resolved = Statement(statement.multiplicative)
    stated_by: dict[str, str] = {}
    matrix_rows, with_error = [], []
    for way in ("delta", "reliability", "error_sd", "replicates"):
        for position, (given, value) in enumerate(getattr(statement, way).items()):
            name = frame.canonical(given)
            has_error = not isinstance(value, float) or value != (way == "reliability")
            if has_error:
                _refuse_misplaced(frame, name, way)
            elif name == "Intercept":
                continue
            targets = _targets(frame, name, used, way)
            if len(targets) > 1 and way == "delta" and statement.matrix is not None:
                raise ValueError(f"In a delta matrix, name the columns {listing(targets)} apart.")
            for target in targets:
                if target in stated_by:
                    raise ValueError(
                        f"The error of {target!r} is stated twice, in {stated_by[target]} and in "
                        f"{way}. Keep one statement for each variable."
                    )
                stated_by[target] = way
                getattr(resolved, way)[target] = value
                matrix_rows += [position] * (way == "delta")
                with_error += [target] * has_error
    for name, columns in statement.replicates.items():
        for column in used.intersection(columns).difference(stated_by):
            raise ValueError(
                f"{column!r} is a replicate of {name!r}, so it has error and must not be treated "
                f"as exact. Use {name!r} in the formula, or state the error of {column!r}."
            )
    if statement.matrix is not None:
        resolved.matrix = statement.matrix[np.ix_(matrix_rows, matrix_rows)]

    dummies = sorted(_dummies(frame, [n for n in with_error if n in frame.place]))
    if dummies:
        warn(
            f"Error is stated for {listing(dummies)}, with values of only 0 and 1. "
            "Misclassification is not additive error, so the correction does not hold for it.",
            ErrorStatementWarning,
        )
    return resolved
