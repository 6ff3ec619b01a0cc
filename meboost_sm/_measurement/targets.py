"""Matching the names in an error statement to the variables and terms that the formula uses."""

from dataclasses import dataclass, field

import numpy as np

from .._data import file_hint
from .._formula import ModelFrame, names_looked_up, read_operand
from .._utilities import Bools, Floats, listing, suggestion
from ..exceptions import FormulaError
from .way import Way


@dataclass
class _Matches:
    """What the statements turned out to name."""

    # For each variable, factor or column in use that has a statement: the option that made it.
    stated_by: dict[str, str] = field(default_factory=dict)
    # Those of them that are stated to have error, and not to be exact.
    with_error: list[str] = field(default_factory=list)
    # Terms such as np.log(x) that are stated to have error, but are not in the formula.
    unused_terms: list[str] = field(default_factory=list)


def match_names(ways: list[Way], frame: ModelFrame, multiplicative: bool) -> None:
    """Leave each way with only the names in use, each spelt as the design spells it.

    A name that is in the data but not in the formula is dropped, so that one statement can serve
    many formulas. A statement that would leave an error-prone variable taken as exact is refused.
    """
    first = ways[0]
    if first.everywhere is not None:
        names = [] if first.everywhere == first.no_error else _numeric_covariates(frame)
        first.values = dict.fromkeys(names, first.everywhere)
        return

    used = _variables_used(frame)
    matches = _Matches()
    for way in ways:
        _match_way(way, frame, used, matches)
    _refuse_measurements_as_exact(ways, frame, used - set(matches.stated_by))
    _refuse_unused_terms(frame, used, matches)
    refuse_inexact_bias_covariates(ways, {*matches.with_error, *frame.response.variables})
    if multiplicative:
        _refuse_multiplicative_terms(frame, matches.with_error)


def _variables_used(frame: ModelFrame) -> set[str]:
    """Return the columns of the data that the formula reads, also as in ``data['x']``."""
    used = set(frame.spec.variables)
    for factor in frame.spec.factors:
        if factor.code is not None:
            used |= {name for name in names_looked_up(factor.code) if name in frame.table}
    return used


def _match_way(way: Way, frame: ModelFrame, used: set[str], matches: _Matches) -> None:
    """Match one way's names to the design's, and add what was found to `matches`."""
    way.name_by_position(frame)
    given_names = {}
    for given in way.values:
        name = frame.spec.canonical(given, frame.table)
        has_error = way.has_error(given)
        if has_error:
            _refuse_misplaced(frame, name, way.option)
        elif name == "Intercept":
            continue
        targets = _targets(frame, name, used, way.option)
        if has_error and not targets and name not in frame.table:
            matches.unused_terms.append(name)
        for target in targets:
            if target in matches.stated_by:
                raise ValueError(
                    f"The error of {target!r} is stated twice, in {matches.stated_by[target]} and "
                    f"in {way.option}. Keep one statement for each variable."
                )
            matches.stated_by[target] = way.option
            given_names[target] = given
        if has_error:
            matches.with_error += targets
    way.keep_only(given_names)


def _targets(frame: ModelFrame, name: str, used: set[str], option: str) -> list[str]:
    """Return the variable, factor or columns that a name means; none if it is not in use."""
    if name in used or name in frame.spec.place:
        return [name]
    if name in frame.factors and frame.factors[name].factor.width == 1:
        return [name]
    if name in frame.spec.terms:
        return [frame.spec.names[j] for j in frame.spec.terms[name]]
    if name in frame.table or _variables_in_term(name, frame):
        return []
    known = [*frame.table.names, *frame.spec.names]
    raise ValueError(
        f"{option} names {name!r}, which is neither in the data nor in the formula. "
        f"{suggestion(name, known)}{file_hint(frame.table.names)}"
    )


def _variables_in_term(name: str, frame: ModelFrame) -> list[str]:
    """Return the columns in a name that reads as a term, such as ``np.log(x)`` or ``x:z``."""
    try:
        operands = [read_operand(part, frame.table) for part in name.split(":")]
    except FormulaError:
        return []
    is_computed = len(operands) > 1 or "(" in name
    if not is_computed or not all(operand.variables for operand in operands):
        return []
    variables = [variable for operand in operands for variable in operand.variables]
    return variables if all(variable in frame.table for variable in variables) else []


def _numeric_covariates(frame: ModelFrame) -> list[str]:
    """Return the variables that a single number covers: the numeric ones of over two values."""
    spec = frame.spec
    inside_terms = [
        name
        for factor in spec.factors
        if factor.levels is None or factor.learned
        for name in factor.variables
        if frame.table.is_numeric(name)
    ]
    names = list(dict.fromkeys([*spec.plain, *inside_terms]))
    exact = two_valued(frame, names)
    return [name for name in names if name not in exact]


def has_two_values(values: Floats) -> Bools:
    """Say, along the last axis, whether there are at most two values beside the gaps."""
    low = np.fmin.reduce(values, axis=-1, keepdims=True)
    high = np.fmax.reduce(values, axis=-1, keepdims=True)
    return np.asarray(~((values > low) & (values < high)).any(axis=-1))


def two_valued(frame: ModelFrame, names: list[str]) -> set[str]:
    """Return the numeric variables that hold at most two values, in any coding."""
    # A few rows rule out almost every column at little cost; the rest are then read whole.
    possible = has_two_values(frame.columns[:, :8]).tolist()
    place = frame.spec.place
    candidates = (name for name in names if name not in place or possible[place[name]])
    return {name for name in candidates if has_two_values(frame.values(name))}


def _is_categorical(frame: ModelFrame, name: str) -> bool:
    """Say whether a name is a categorical factor, or a column that codes only such factors."""
    if name in frame.factors and frame.factors[name].factor.levels is not None:
        return True
    if not frame.factors or name not in frame.spec.place:
        return False
    return any(
        frame.spec.place[name] in block.places
        and all(factor.levels is not None for factor in block.factors)
        for block in frame.spec.blocks
    )


def _refuse_misplaced(frame: ModelFrame, name: str, option: str) -> None:
    """Refuse additive error on the response, the intercept or a categorical."""
    if name in frame.response.variables or name == frame.response.name:
        raise ValueError(
            f"{option} states error for the response {name!r}, but stated error is corrected only "
            "in covariates. Classical (purely random) error in the response biases no slope of a "
            "linear model, so remove the statement. For a response that is biased or "
            "misclassified, give its true value in some of your own rows, as in "
            f"validation={{{name!r}: 'adjudicated'}}."
        )
    if frame.intercept is not None and name == frame.spec.names[frame.intercept]:
        raise ValueError(
            f"{option} states error for the intercept {name!r}, which is exact; use 0."
        )
    if _is_categorical(frame, name):
        raise ValueError(
            f"{option} states error for {name!r}, which is categorical. Misclassification is not "
            "additive error; state it with misclassification=, or with validation= and a reference "
            "that is a category too."
        )


def _refuse_measurements_as_exact(ways: list[Way], frame: ModelFrame, exact: set[str]) -> None:
    """Refuse a replicate or a reference that is also the response or an `exact` covariate."""
    for way in ways:
        if not way.reads_measurements:
            continue
        for name, columns in way.columns.items():
            for column in columns:
                _refuse_misplaced(frame, column, f"{way.option}[{name!r}]")
                if column in exact:
                    raise ValueError(
                        f"{column!r} is a replicate of {name!r} or its reference, so it must not "
                        f"be treated as an exact covariate. Use {name!r} in the formula, or state "
                        "its own error."
                    )


def _refuse_unused_terms(frame: ModelFrame, used: set[str], matches: _Matches) -> None:
    """Refuse error on a term outside the formula, if its variable would then pass as exact."""
    covered = set(matches.stated_by)
    for factor in frame.spec.factors:
        if factor.name in matches.stated_by:
            covered.update(factor.variables)
    for term in matches.unused_terms:
        variables = _variables_in_term(term, frame)
        in_use = used.intersection(variables)
        if in_use and not covered.intersection(variables):
            raise ValueError(
                f"Error is stated for {term!r}, which is not a term of the formula, but that "
                f"uses {listing(in_use)}, which must not be treated as exact. State the error of "
                f"the term in use. {suggestion(term, frame.spec.names)}"
            )


def refuse_inexact_bias_covariates(ways: list[Way], inexact: set[str]) -> None:
    """Refuse a measurement model whose covariates have error or are the response."""
    for way in ways:
        for name, columns in way.exact_columns().items():
            barred = inexact.intersection(columns)
            if barred:
                raise ValueError(
                    f"{way.option}[{name!r}] uses {listing(barred)}, which has error or is the "
                    "response. Only exact covariates may stand there. For error that depends on "
                    "anything else, leave that out and use fit_corrected(method='two_phase')."
                )


def _refuse_multiplicative_terms(frame: ModelFrame, with_error: list[str]) -> None:
    terms = [name for name in with_error if name not in frame.table]
    if terms:
        raise ValueError(
            "error='multiplicative' applies to columns of the data, not to the term "
            f"{terms[0]!r}. State it for the column. On a logarithm such error is additive, so "
            "for that term leave out error='multiplicative'."
        )
