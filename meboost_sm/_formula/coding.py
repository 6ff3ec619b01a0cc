"""From terms to columns. patsy codes and names them, but for the simple ones, which may be many."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._utilities import Floats, limits, listing
from ..exceptions import FormulaError
from .expression import Operand
from .factor import Evaluated
from .products import Term
from .spec import Block, Spec


class _Subterm(NamedTuple):
    """A run of a term's columns, with the contrast of each categorical that is in it."""

    n_columns: int
    contrasts: dict[str, Floats]


class _CodedTerm(NamedTuple):
    """A term's column names, and the runs that they fall into."""

    names: list[str]
    subterms: list[_Subterm]


def _example_row(evaluated: Evaluated | None) -> Any:
    """Return one row from which patsy can tell what kind of factor it has."""
    if evaluated is None:
        return np.zeros(1)
    if not evaluated.levels:
        return np.zeros((1, evaluated.factor.width))
    first = pd.Series(evaluated.levels[:1], dtype=object)
    return patsy.builtins.C(first, evaluated.contrast, evaluated.levels)


def _ask_patsy(terms: list[Term], factors: Mapping[Operand, Evaluated]) -> dict[Term, _CodedTerm]:
    """Return how patsy codes some terms."""
    examples = {x.name: _example_row(factors.get(x)) for term in terms for x in term}
    asked = [patsy.Term([patsy.LookupFactor(operand.name) for operand in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([asked], lambda: iter([examples]), 0)
    except (patsy.PatsyError, ValueError, TypeError, IndexError, AssertionError) as error:
        raise FormulaError(
            f"Cannot code {listing(examples)} ({error}). Check the contrast and its reference "
            "against the levels in the rows used."
        ) from error
    names = info.column_names
    coded = {}
    for term, patsy_term in zip(terms, asked, strict=True):
        subterms = [
            _Subterm(x.num_columns, {f.name(): c.matrix for f, c in x.contrast_matrices.items()})
            for x in info.term_codings[patsy_term]
        ]
        coded[term] = _CodedTerm(names[info.term_slices[patsy_term]], subterms)
    return coded


def _code_terms(
    groups: list[list[Term]], factors: Mapping[Operand, Evaluated], n_rows: int
) -> dict[Term, _CodedTerm]:
    """Code the groups of terms in which some operand has levels or several columns."""
    categorical = {x for x, evaluated in factors.items() if evaluated.levels}
    width = {x: max(len(known.levels) - 1, known.factor.width) for x, known in factors.items()}
    needs_coding = categorical | {x for x in factors if width[x] > 1}
    to_code = [
        term for group in groups if not all(map(needs_coding.isdisjoint, group)) for term in group
    ]
    n_coded_columns = sum(math.prod(width.get(x, 1) for x in term) for term in to_code)
    limits.check_design(n_rows, n_coded_columns + sum(map(len, groups)) - len(to_code))
    # patsy's work grows sevenfold with each further categorical in a term.
    limits.check_size(
        max((len(categorical.intersection(term)) for term in to_code), default=0),
        limits.MAX_CROSSED_CATEGORICALS,
        "categoricals in one interaction",
        "Join them into one column of labels.",
    )
    return _ask_patsy(to_code, factors) if to_code else {}


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"Two columns of the design would be called {listing(repeated)}. Rename the data's "
            "column, or leave it out."
        )


def _plain_spec(columns: list[str], intercept: bool) -> Spec:
    """Lay out plain columns all at once, which matters when they are thousands."""
    names = ["Intercept", *columns] if intercept else columns
    if intercept and "Intercept" in columns:
        _check_distinct(names)
    constants = {0: 1.0} if intercept else {}
    return Spec(names, constants, columns, intercept + np.arange(len(columns)), [])


def lay_out(
    terms: list[Term], intercept: bool, factors: Mapping[Operand, Evaluated], n_rows: int
) -> Spec:
    """Return the recipe. `factors` need not hold operands that are only plain numeric terms."""
    if not factors:
        return _plain_spec([term[0].name for term in terms], intercept)
    categorical = {x for x, evaluated in factors.items() if evaluated.levels}
    # As in patsy, terms with the same numeric operands are coded together and stand together.
    groups: dict[frozenset[Operand], list[Term]] = {frozenset(): [()] if intercept else []}
    for term in terms:
        groups.setdefault(frozenset(term) - categorical, []).append(term)
    coded_terms = _code_terms(list(groups.values()), factors, n_rows)

    names: list[str] = []
    constants = {}
    plain = {}
    blocks = []
    for term in (term for group in groups.values() for term in sorted(group, key=len)):
        start = len(names)
        label = ":".join([operand.name for operand in term])
        if len(term) == 1 and term[0].code is None and term[0] not in categorical:
            plain[label] = start
            names.append(label)
            continue
        coded = coded_terms.get(term) or _CodedTerm([label or "Intercept"], [_Subterm(1, {})])
        names += coded.names
        for subterm in coded.subterms:
            used = [x for x in term if x.name in subterm.contrasts or x not in categorical]
            if used:
                contrasts = tuple(subterm.contrasts.get(x.name) for x in used)
                places = start + np.arange(subterm.n_columns)
                blocks.append(
                    Block(label, tuple(factors[x].factor for x in used), contrasts, places)
                )
            else:  # the intercept, which a term such as a:b can hold too
                constants[start] = 1.0
            start += subterm.n_columns

    limits.check_design(n_rows, len(names))
    _check_distinct(names)
    return Spec(names, constants, list(plain), np.array(list(plain.values()), np.int64), blocks)
