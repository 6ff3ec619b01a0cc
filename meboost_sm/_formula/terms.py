"""From a formula to terms.

patsy expands every product. Sums are read here, since patsy has no ``.`` and its recursion
ends at a few hundred terms; and products are counted first, since it would try to build any.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NoReturn

import patsy

from .._support import limits
from ..exceptions import FormulaError
from .expression import STRING, Operand, column_operand

Term = tuple[Operand, ...]

_TOKEN = re.compile(rf"{STRING}|`[^`]*`|\*\*|[^-+*/:~^|()\[\]{{}}'\"`]+|.", re.DOTALL)
_OPERATORS = ("~", "+", "-", "*", "/", ":", "**", "^", "|")
_HINTS = {
    "^": "Write I(x**2) for a square, and (a + b)**2 for all pairs",
    "|": "Random effects are not supported; give clusters as groups=",
}


# Terms by their set of operands; and the intercept, which is None if nothing was said of it.
_Sum = tuple[dict[frozenset[Operand], Term], bool | None]


@dataclass(frozen=True)
class Formula:
    """The response, the terms, and the operands that were written out and not reached by ``.``."""

    responses: list[Operand]
    terms: list[Term]
    intercept: bool
    written: set[Operand]
    has_dot: bool

    @property
    def variables(self) -> list[str]:
        """The columns that the terms use."""
        return list(dict.fromkeys(v for term in self.terms for x in term for v in x.variables))

    @property
    def response(self) -> Operand:
        """The response as one operand, with the variables of all its columns."""
        variables = tuple(name for operand in self.responses for name in operand.variables)
        return self.responses[0]._replace(variables=variables)


def _most_terms(parts: list[int], operators: list[str]) -> int:
    """Return how many terms a product has if its parts, of these sizes, share no operand."""
    factors = [parts[0]]
    for operator, size in zip(operators, parts[1:], strict=True):
        factors += [factors.pop() * size] if operator == ":" else [size]
    total = factors[0]
    for operator, size in zip([x for x in operators if x != ":"], factors[1:], strict=True):
        total += size + total * size * (operator == "*")
    return total


def _balanced(texts: list[str]) -> str:
    """Return a sum whose brackets keep patsy's recursion shallow."""
    if len(texts) < 2:
        return texts[0] if texts else "(0)"
    return f"({_balanced(texts[: len(texts) // 2])} + {_balanced(texts[len(texts) // 2 :])})"


def _multiply(parts: list[tuple[list[Term], int]], operators: list[str]) -> list[Term]:
    """Have patsy expand sums of terms, each raised to a power, that `operators` join."""
    operands = list(dict.fromkeys(x for terms, _ in parts for term in terms for x in term))
    sizes = [
        sum(math.comb(len(terms), k) for k in range(1, min(power, len(terms), 30) + 1))
        for terms, power in parts
    ]
    count = min(_most_terms(sizes, operators), 2 ** len(operands) - 1)
    shared = len(operands) < sum(len(set(chain(*terms))) for terms, _ in parts)
    limits.check_design(1, count // (1 + shared))  # sides that share terms give products twice
    code = {operand: f"v{k}" for k, operand in enumerate(operands)}
    texts = [
        _balanced([":".join(code[x] for x in term) for term in terms]) + f"**{power}" * (power > 1)
        for terms, power in parts
    ]
    text = "".join(chain(*zip(["0 + ", *operators], texts, strict=True)))
    found = patsy.ModelDesc.from_formula(text).rhs_termlist
    return [tuple(operands[int(factor.code[1:])] for factor in term.factors) for term in found]


def _tokenize(formula: str) -> list[tuple[str, int]]:
    """Return operators, grouping brackets and operands, each with its place in the text."""
    tokens: list[tuple[str, int]] = []
    start, depth = None, 0
    for match in _TOKEN.finditer(formula):
        piece = match[0]
        ends_operand = piece in _OPERATORS or piece == ")" or (piece == "(" and start is None)
        if depth == 0 and ends_operand:
            if start is not None:
                tokens.append((formula[start : match.start()].strip(), start))
            tokens.append((piece, match.start()))
            start = None
        elif piece.strip():
            start = match.start() + len(piece) - len(piece.lstrip()) if start is None else start
            depth += (piece in "([{") - (piece in ")]}")
    if start is not None:
        tokens.append((formula[start:].strip(), start))
    return [*tokens, ("", len(formula))]


class _Parser:
    def __init__(self, formula: str, read: Callable[[str], Operand]) -> None:
        self.formula, self.read = formula, read
        self.tokens, self.at = _tokenize(formula), 0
        self.dot: list[str] | None = None
        self.written: set[Operand] = set()

    @property
    def next(self) -> str:
        return self.tokens[self.at][0]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][0]

    def fail(self, problem: str, back: int = 0) -> NoReturn:
        place = self.tokens[self.at - back][1]
        start = max(0, place - 40)
        excerpt = " ".join(self.formula[start : place + 30].split("\n"))
        raise FormulaError(f"{problem}.\n    {excerpt}\n    {' ' * (place - start)}^")

    def expect(self, token: str, problem: str) -> None:
        if self.next != token:
            self.fail(_HINTS.get(self.next, problem))
        self.take()

    def sum(self) -> _Sum:
        terms: dict[frozenset[Operand], Term] = {}
        intercept, adding = None, True
        while True:
            others, said = self.product()
            for key, term in others.items():
                if adding:
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
            intercept = intercept if said is None else said == adding
            if self.next not in ("+", "-"):
                return terms, intercept
            adding = self.take() == "+"

    def product(self) -> _Sum:
        parts, operators = [self.power()], []
        while self.next in ("*", "/", ":"):
            operators.append(self.take())
            parts.append(self.power())
        if not operators and parts[0][1] == 1:
            return parts[0][0]
        if any(intercept for (_, intercept), _ in parts):
            self.fail("The intercept cannot be part of an interaction; remove the 1", back=1)
        terms = _multiply([(list(terms.values()), power) for (terms, _), power in parts], operators)
        return {frozenset(term): term for term in terms}, None

    def power(self) -> tuple[_Sum, int]:
        base, power = self.operand(), 1
        while self.next == "**":
            self.take()
            if not re.fullmatch(r"[1-9][0-9]{0,8}", self.next):
                self.fail("** needs a positive whole number; write I(x**0.5) for arithmetic")
            power *= int(self.take())
            if len(base[0]) == 1 and power > 1:
                self.fail("** crosses terms, so it does nothing to one; write I(x**2)", back=2)
        return base, power

    def operand(self) -> _Sum:
        if self.next in ("+", "-"):
            negative, (terms, intercept) = self.take() == "-", self.operand()
            if negative and (terms or intercept is None):
                self.fail("A leading - applies only to 1 or 0; write I(-x) to negate", back=1)
            return terms, not intercept if negative else intercept
        if self.next in (*_OPERATORS, ")", ""):
            self.fail("A term is missing here")
        text = self.take()
        if text == "(":
            result = self.sum()
            self.expect(")", "A closing bracket is missing here")
            return result
        if text in ("0", "1"):
            return {}, text == "1"
        if text == ".":
            if self.dot is None:
                self.fail("The response cannot be '.'; name it", back=1)
            operands = list(map(column_operand, self.dot))
        elif re.fullmatch(r"[0-9.]+", text):
            self.fail(f"A number is not a term; write Q('{text}') for a column so named", back=1)
        else:
            operands = [self.read(text)]
            self.written.update(operands)
        return {frozenset([x]): (x,) for x in operands}, None


def parse_formula(formula: str, read: Callable[[str], Operand], dot: list[str]) -> Formula:
    """Expand a formula. `dot` lists what ``.`` stands for, the response's variables aside."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .'; got {type(formula).__name__}.")
    parser = _Parser(formula, read)
    if parser.next == "~" or not any(token == "~" for token, _ in parser.tokens):
        parser.fail("The formula needs a response, as in 'y ~ x1 + x2'")
    try:
        left, intercept = parser.sum()
        terms = list(left.values())
        if {len(term) for term in terms} != {1} or intercept is not None:
            parser.fail("The formula needs exactly one response; write I(a + b) for arithmetic")
        parser.expect("~", "Expected ~ here")
        responses = [term[0] for term in terms]
        modelled = {name for operand in responses for name in operand.variables}
        parser.dot = [name for name in dot if name not in modelled]
        right, intercept = parser.sum()
        parser.expect("", "Expected an operator such as + here")
    except RecursionError:
        raise FormulaError("The formula nests too deeply; remove some brackets.") from None
    for response in responses:
        if frozenset([response]) in right:
            raise FormulaError(f"The response {response.name!r} is also a term; remove the term.")
    terms, has_dot = list(right.values()), any(text == "." for text, _ in parser.tokens)
    return Formula(responses, terms, intercept is not False, parser.written, has_dot)
