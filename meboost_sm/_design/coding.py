"""From terms to columns, in patsy's order and with patsy's contrasts and names."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .. import _limits
from .._messages import listing
from ..exceptions import FormulaError
from .expression import Operand
from .factor import Evaluated
from .formula import Term
from .spec import Block, Spec

# For each term, its parts; for each part, the contrast of each of its categorical operands.
Codings = list[list[dict[Operand, Any]]]


def _contrasts(terms: list[Term], factors: Mapping[Operand, Evaluated]) -> Codings:
    """Ask patsy how to code purely categorical terms, so that none repeats another."""
    # patsy's work grows sevenfold with each further categorical in a term.
    limit, remedy = _limits.MAX_CROSSED_CATEGORICALS, "Join them into one column of labels."
    _limits.check_size(max(map(len, terms)), limit, "categoricals in one interaction", remedy)
    operands = {operand.name: operand for term in terms for operand in term}
    samples = {}
    for name, operand in operands.items():
        levels = factors[operand].levels
        sample = pd.Series(levels[:1], dtype=object)
        samples[name] = patsy.builtins.C(sample, factors[operand].contrast, levels)
    asked = [patsy.Term([patsy.LookupFactor(operand.name) for operand in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([asked], lambda: iter([samples]), 0)
    except (patsy.PatsyError, ValueError, TypeError, IndexError, AssertionError) as error:
        raise FormulaError(
            f"Cannot code {listing(operands)} ({error}). Check the contrast and its reference "
            "against the levels in the rows used."
        ) from error
    return [
        [{operands[f.name()]: part.contrast_matrices[f] for f in part.factors} for part in parts]
        for parts in map(info.term_codings.get, asked)
    ]


class _Columns:
    """Collects the design's columns in order."""

    def __init__(self, factors: Mapping[Operand, Evaluated], n_rows: int) -> None:
        self.factors, self.n_rows = factors, n_rows
        self.names: list[str] = []
        self.constants: dict[int, float] = {}
        self.plain: dict[str, int] = {}
        self.blocks: list[Block] = []

    def add(self, term: Term, contrasts: Mapping[Operand, Any]) -> None:
        if not term:
            self.constants[len(self.names)] = 1.0
            self.names.append("Intercept")
        elif len(term) == 1 and term[0].code is None and not self.is_categorical(term[0]):
            self.plain[term[0].name] = len(self.names)
            self.names.append(term[0].name)
        else:
            self.add_block(term, contrasts)

    def add_plain(self, names: list[str], intercept: bool) -> None:
        """Lay out a design of plain columns at once, which matters when they are thousands."""
        if intercept:
            self.add((), {})
        self.plain = dict(zip(names, itertools.count(len(self.names))))
        self.names += names

    def is_categorical(self, operand: Operand) -> bool:
        return operand in self.factors and self.factors[operand].factor.levels is not None

    def add_block(self, term: Term, contrasts: Mapping[Operand, Any]) -> None:
        used = [
            operand for operand in term if operand in contrasts or not self.is_categorical(operand)
        ]
        if not used:  # a term such as a:b, with no intercept before it, can hold the constant
            self.add((), {})
            return
        labels, matrices = [], []
        for operand in used:
            width, contrast = self.factors[operand].factor.width, contrasts.get(operand)
            if contrast is None:
                suffixes = [f"[{k}]" for k in range(width)] if width > 1 else [""]
            else:
                suffixes = contrast.column_suffixes
            labels.append([operand.name + suffix for suffix in suffixes])
            matrices.append(None if contrast is None else np.array(contrast.matrix, dtype=float))
        _limits.check_design(self.n_rows, len(self.names) + math.prod(map(len, labels)))
        names = [":".join(parts[::-1]) for parts in itertools.product(*labels[::-1])]
        places = len(self.names) + np.arange(len(names))
        name = ":".join(operand.name for operand in term)
        factors = tuple(self.factors[operand].factor for operand in used)
        self.blocks.append(Block(name, factors, tuple(matrices), places))
        self.names += names


def _fewest_columns(term: Term, factors: Mapping[Operand, Evaluated]) -> int:
    known = [factors[operand].factor for operand in term if operand in factors]
    return math.prod(max(len(f.levels or ()) - 1, f.width) for f in known)


def _add_in_families(columns: _Columns, terms: list[Term], intercept: bool) -> None:
    """Code terms with the same numeric operands together; those with none come first."""
    families: dict[frozenset[Operand], list[Term]] = {frozenset(): [()] if intercept else []}
    for term in terms:
        numeric = itertools.filterfalse(columns.is_categorical, term)
        families.setdefault(frozenset(numeric), []).append(term)

    known: dict[tuple[Term, ...], Codings] = {}
    for numeric_operands, members in families.items():
        if len(members) == 1 and len(members[0]) == len(numeric_operands):
            columns.add(members[0], {})
        elif members:
            members.sort(key=len)
            key = tuple(tuple(filter(columns.is_categorical, term)) for term in members)
            if key not in known:
                known[key] = _contrasts(list(key), columns.factors)
            for term, parts in zip(members, known[key], strict=True):
                for contrasts in parts:
                    columns.add(term, contrasts)


def lay_out(
    terms: list[Term], intercept: bool, factors: Mapping[Operand, Evaluated], n_rows: int
) -> Spec:
    """Return the recipe. `factors` need not hold operands that are only plain numeric terms."""
    size = sum(_fewest_columns(term, factors) for term in terms) if factors else len(terms)
    _limits.check_design(n_rows, size + intercept)
    columns = _Columns(factors, n_rows)
    if factors:
        _add_in_families(columns, terms, intercept)
    else:
        columns.add_plain([term[0].name for term in terms], intercept)

    if len(set(columns.names)) < len(columns.names):
        repeated = [name for name, count in Counter(columns.names).items() if count > 1]
        raise ValueError(
            f"Two columns of the design would be called {listing(repeated)}. Rename the data's "
            "column, or leave it out."
        )
    places = np.array(list(columns.plain.values()), dtype=np.int64)
    return Spec(columns.names, columns.constants, list(columns.plain), places, columns.blocks)
