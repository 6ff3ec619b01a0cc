"""From terms to columns. patsy codes and names them, but for the simple ones, which may be many."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._support import limits, listing
from ..exceptions import FormulaError
from .expression import Operand
from .factor import Evaluated
from .spec import Block, Spec
from .terms import Term


def _ask_patsy(terms: list[Term], factors: Mapping[Operand, Evaluated]) -> dict[Term, Any]:
    """Return each term's column names and parts. patsy sees one row of each operand."""
    operands = {operand.name: operand for term in terms for operand in term}
    samples: dict[str, Any] = {name: np.zeros(1) for name in operands}
    for name, operand in operands.items():
        if (known := factors.get(operand)) and known.levels:
            first = pd.Series(known.levels[:1], dtype=object)
            samples[name] = patsy.builtins.C(first, known.contrast, known.levels)
        elif known:
            samples[name] = np.zeros((1, known.factor.width))
    asked = [patsy.Term([patsy.LookupFactor(operand.name) for operand in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([asked], lambda: iter([samples]), 0)
    except (patsy.PatsyError, ValueError, TypeError, IndexError, AssertionError) as error:
        raise FormulaError(
            f"Cannot code {listing(operands)} ({error}). Check the contrast and its reference "
            "against the levels in the rows used."
        ) from error
    names = info.column_names
    return {
        t: (names[info.term_slices[x]], info.term_codings[x])
        for t, x in zip(terms, asked, strict=True)
    }


def lay_out(
    terms: list[Term], intercept: bool, factors: Mapping[Operand, Evaluated], n_rows: int
) -> Spec:
    """Return the recipe. `factors` need not hold operands that are only plain numeric terms."""
    if not factors:  # plain columns are laid out at once, which matters when they are thousands
        given = [term[0].name for term in terms]
        if "Intercept" not in given:
            names, places = ["Intercept"] * intercept + given, intercept + np.arange(len(given))
            return Spec(names, dict.fromkeys(range(intercept), 1.0), given, places, [])
    levels = {operand: len(known.levels) for operand, known in factors.items() if known.levels}
    least = {x: max(levels.get(x, 0) - 1, known.factor.width) for x, known in factors.items()}
    several = {x for x, width in least.items() if width > 1 or x in levels}
    # patsy orders terms by their numeric operands. Those with one column need no more of it.
    groups: dict[frozenset[Operand], list[Term]] = {frozenset(): [()] * intercept}
    for term in terms:
        groups.setdefault(frozenset(term).difference(levels), []).append(term)
    coded = [t for same in groups.values() if not all(map(several.isdisjoint, same)) for t in same]
    size = sum(math.prod(least.get(x, 1) for x in term) for term in coded)
    limits.check_design(n_rows, size + len(terms) + intercept - len(coded))
    # patsy's work grows sevenfold with each further categorical in a term.
    crossed = max((len(levels.keys() & term) for term in coded), default=0)
    limit, remedy = limits.MAX_CROSSED_CATEGORICALS, "Join them into one column of labels."
    limits.check_size(crossed, limit, "categoricals in one interaction", remedy)
    answers = _ask_patsy(coded, factors) if coded else {}

    names, constants, plain, blocks = [], {}, {}, []
    for term in (term for same in groups.values() for term in sorted(same, key=len)):
        start, label = len(names), ":".join([operand.name for operand in term])
        if len(term) == 1 and term[0].code is None and term[0] not in levels:
            plain[label] = start
            names.append(label)
            continue
        own, parts = answers.get(term, ([label or "Intercept"], [None]))
        names += own
        for part in parts:
            coding = (
                {}
                if part is None
                else {f.name(): m.matrix for f, m in part.contrast_matrices.items()}
            )
            used = [x for x in term if x.name in coding or x not in levels]
            places = start + np.arange(1 if part is None else part.num_columns)
            if used:
                contrasts = tuple(coding.get(x.name) for x in used)
                blocks.append(
                    Block(label, tuple(factors[x].factor for x in used), contrasts, places)
                )
            else:  # the intercept, which a term such as a:b can hold too
                constants[start] = 1.0
            start += len(places)

    limits.check_design(n_rows, len(names))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"Two columns of the design would be called {listing(repeated)}. Rename the data's "
            "column, or leave it out."
        )
    return Spec(names, constants, list(plain), np.array(list(plain.values()), np.int64), blocks)
