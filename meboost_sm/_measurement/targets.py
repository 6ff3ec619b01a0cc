"""Matching the names in an error statement to what the formula uses."""

import numpy as np

from .._data import file_hint
from .._formula import ModelFrame, names_looked_up, read_operand
from .._support import listing, suggestion, warn
from ..exceptions import ErrorStatementWarning, FormulaError
from .way import Way


def _dummies(frame: ModelFrame, names: list[str]) -> set[str]:
    """Return the numeric variables that hold only 0 and 1."""

    def is_dummy(name: str) -> bool:
        values = frame.values(name)
        return bool(((values == 0) | (values == 1)).all())

    # The first rows rule out almost every column at little cost.
    head = frame.columns[:, :8]
    possible = ((head == 0) | (head == 1)).all(axis=1).tolist()
    place = frame.spec.place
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
    dummy = name in frame.spec.place and any(
        frame.spec.place[name] in block.places and all(f.levels is not None for f in block.factors)
        for block in frame.spec.blocks
    )
    if dummy or (factor is not None and factor.levels is not None):
        raise ValueError(
            f"{way} states error for {name!r}, which is categorical. Misclassification is not "
            "additive error and cannot be corrected here; remove the statement."
        )


def _targets(frame: ModelFrame, name: str, used: set[str], way: str) -> list[str]:
    """Return the variable, factor or columns that a name means; none if it is not in use."""
    if name in used or name in frame.spec.place:
        return [name]
    if name in frame.factors and frame.factors[name].factor.width == 1:
        return [name]
    if name in frame.spec.terms:
        return [frame.spec.names[j] for j in frame.spec.terms[name]]
    if name in frame.table or _variables_in(name, frame):
        return []
    known = [*frame.table.names, *frame.spec.names]
    raise ValueError(
        f"{way} names {name!r}, which is neither in the data nor in the formula. "
        f"{suggestion(name, known)}{file_hint(frame.table.names)}"
    )


def _variables_in(name: str, frame: ModelFrame) -> list[str]:
    """Return the columns in a name that reads as a term, such as ``np.log(x)`` or ``x:z``."""
    try:
        operands = [read_operand(part, frame.table) for part in name.split(":")]
    except FormulaError:
        return []
    variables = [variable for operand in operands for variable in operand.variables]
    is_term = (len(operands) > 1 or "(" in name) and all(x.variables for x in operands)
    return variables if is_term and all(v in frame.table for v in variables) else []


def _refuse_implied(
    ways: list[Way], frame: ModelFrame, unused_terms: list[str], used: set[str], stated: set[str]
) -> None:
    """Refuse to take as exact a variable that other statements show to have error."""
    for way in (way for way in ways if way.reads_measurements):
        for name, column in ((k, column) for k, v in way.columns.items() for column in v):
            _refuse_misplaced(frame, column, f"{way.option}[{name!r}]")
            if column in used - stated:
                raise ValueError(
                    f"{column!r} is a replicate of {name!r} or its reference, so it must not be "
                    f"treated as an exact covariate. Use {name!r} in the formula, or state its "
                    "own error."
                )
    covered = stated.union(*(f.variables for f in frame.spec.factors if f.name in stated))
    for term in unused_terms:
        variables = _variables_in(term, frame)
        if used.intersection(variables) and not covered.intersection(variables):
            raise ValueError(
                f"Error is stated for {term!r}, which is not a term of the formula, but that "
                f"uses {listing(used.intersection(variables))}, which must not be "
                "treated as exact. State the error of the term in use. "
                f"{suggestion(term, frame.spec.names)}"
            )


def resolve(ways: list[Way], frame: ModelFrame, multiplicative: bool) -> None:
    """Leave each way with only names in use, each spelt as the design spells it."""
    if ways[0].everywhere is not None:
        names = _numeric_covariates(frame) if ways[0].everywhere != ways[0].no_error else []
        ways[0].values = dict.fromkeys(names, ways[0].everywhere)
        return

    used = set(frame.spec.variables)
    for factor in frame.spec.factors:
        used |= {name for name in names_looked_up(factor.code or "0") if name in frame.table}
    stated_by: dict[str, str] = {}
    with_error, unused_terms = [], []
    for way in ways:
        way.bind(frame)
        in_use = {}
        for given in way.values:
            name, has_error = frame.spec.canonical(given, frame.table), way.has_error(given)
            if has_error:
                _refuse_misplaced(frame, name, way.option)
            elif name == "Intercept":
                continue
            targets = _targets(frame, name, used, way.option)
            unused_terms += [name] * (has_error and not targets and name not in frame.table)
            for target in targets:
                if target in stated_by:
                    raise ValueError(
                        f"The error of {target!r} is stated twice, in {stated_by[target]} and in "
                        f"{way.option}. Keep one statement for each variable."
                    )
                stated_by[target], in_use[target] = way.option, given
            with_error += targets * has_error
        way.narrow(in_use)
    _refuse_implied(ways, frame, unused_terms, used, set(stated_by))
    for way in ways:
        for name, columns in way.exact_columns().items():
            barred = set(columns) & {*with_error, *frame.response.variables}
            if barred:
                raise ValueError(
                    f"{way.option}[{name!r}] uses {listing(barred)}, which has error or is the "
                    "response. Only exact covariates may stand there."
                )
    computed = [name for name in with_error if name not in frame.table]
    if multiplicative and computed:
        raise ValueError(
            "error='multiplicative' applies to columns of the data, not to the term "
            f"{computed[0]!r}. State it for the column. On a logarithm such error is additive, so "
            "for that term leave out error='multiplicative'."
        )
    dummies = sorted(_dummies(frame, [n for n in with_error if n in frame.spec.place]))
    if dummies:
        warn(
            f"Error is stated for {listing(dummies)}, with values of only 0 and 1. "
            "Misclassification is not additive error, so the correction does not hold for it.",
            ErrorStatementWarning,
        )
