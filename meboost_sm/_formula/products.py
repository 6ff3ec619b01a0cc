"""Expanding products of terms, such as ``a * b`` and ``(a + b)**2``.

patsy does the algebra. The terms are counted first, since patsy would try to build any number.
"""

import math
from itertools import chain
from typing import NamedTuple

import patsy

from .._utilities import limits
from .expression import Operand

Term = tuple[Operand, ...]

# Counting stops at products of this many terms, which are already far beyond any limit.
_HIGHEST_POWER_COUNTED = 30


class Power(NamedTuple):
    """A sum of terms, raised to a power."""

    terms: list[Term]
    exponent: int

    @property
    def size(self) -> int:
        """The number of terms in its expansion, if they share no operand."""
        highest = min(self.exponent, len(self.terms), _HIGHEST_POWER_COUNTED)
        return sum(math.comb(len(self.terms), k) for k in range(1, highest + 1))


def _most_terms(sizes: list[int], operators: list[str]) -> int:
    """Return how many terms a product has if its parts, of these sizes, share no operand."""
    # ":" binds more tightly than "*" and "/".
    joined = [sizes[0]]
    for operator, size in zip(operators, sizes[1:], strict=True):
        if operator == ":":
            joined[-1] *= size
        else:
            joined.append(size)
    total = joined[0]
    for operator, size in zip([x for x in operators if x != ":"], joined[1:], strict=True):
        total += size + total * size if operator == "*" else size
    return total


def _balanced_sum(texts: list[str]) -> str:
    """Return a sum whose brackets keep patsy's recursion shallow."""
    if len(texts) < 2:
        return texts[0] if texts else "(0)"
    half = len(texts) // 2
    return f"({_balanced_sum(texts[:half])} + {_balanced_sum(texts[half:])})"


def multiply(parts: list[Power], operators: list[str]) -> list[Term]:
    """Return the terms of `parts` joined by `operators`, each of which is ``*``, ``/`` or ``:``."""
    operands = list(dict.fromkeys(x for part in parts for term in part.terms for x in term))
    count = min(_most_terms([part.size for part in parts], operators), 2 ** len(operands) - 1)
    if len(operands) < sum(len(set(chain(*part.terms))) for part in parts):
        count //= 2  # parts that share terms give most products twice
    limits.check_design(1, count)

    # patsy sees the operands as v0, v1 and so on.
    code = {operand: f"v{k}" for k, operand in enumerate(operands)}
    text = "0 + "
    for operator, part in zip(["", *operators], parts, strict=True):
        text += operator + _balanced_sum([":".join(code[x] for x in term) for term in part.terms])
        if part.exponent > 1:
            text += f"**{part.exponent}"
    found = patsy.ModelDesc.from_formula(text).rhs_termlist
    return [tuple(operands[int(factor.code[1:])] for factor in term.factors) for term in found]
