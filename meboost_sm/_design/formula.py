"""The algebra of terms: patsy's, with R's ``.``, and without a limit on length."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NoReturn

from .. import _limits
from ..exceptions import FormulaError
from .expression import STRING, Operand, column_operand

Term = tuple[Operand, ...]

_TOKEN = re.compile(rf"{STRING}|`[^`]*`|\*\*|[^-+*/:~^|()\[\]{{}}'\"`]+|.", re.DOTALL)
_OPERATORS = ("~", "+", "-", "*", "/", ":", "**", "^", "|")
_HINTS = {
    "^": "Write I(x**2) for a square, and (a + b)**2 for all pairs",
    "|": "Random effects are not supported; give clusters as groups=",
}


@dataclass
class _Terms:
    """Terms by their set of operands. `intercept` is None where nothing was said of it."""

    terms: dict[frozenset[Operand], Term] = field(default_factory=dict)
    intercept: bool | None = None

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "_Terms":
        result = cls()
        for term in terms:
            result.terms.setdefault(frozenset(term), term)
        return result

    def add(self, other: "_Terms") -> None:
        for key, term in other.terms.items():
            self.terms.setdefault(key, term)
        if other.intercept is not None:
            self.intercept = other.intercept

    def remove(self, other: "_Terms") -> None:
        for key in other.terms:
            self.terms.pop(key, None)
        if other.intercept is not None:
            self.intercept = not other.intercept


@dataclass(frozen=True)
class Formula:
    """The response, the terms, and the operands that were written out and not reached by ``.``."""

    response: Operand
    terms: list[Term]
    intercept: bool
    written: set[Operand]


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

    def sum(self) -> _Terms:
        result = self.product()
        while self.next in ("+", "-"):
            combine = result.add if self.take() == "+" else result.remove
            combine(self.product())
        return result

    def product(self) -> _Terms:
        result = self.interaction()
        while self.next in ("*", "/"):
            crossing, right = self.take() == "*", self.interaction()
            if crossing:
                products = self.interact(result, right)
                result.add(right)
            else:
                joined = tuple(dict.fromkeys(x for term in result.terms.values() for x in term))
                products = self.interact(_Terms(_Terms.of([joined]).terms, result.intercept), right)
            result.add(products)
            result.intercept = None
        return result

    def interaction(self) -> _Terms:
        result = self.power()
        while self.next == ":":
            self.take()
            result = self.interact(result, self.power())
        return result

    def interact(self, left: _Terms, right: _Terms) -> _Terms:
        if left.intercept or right.intercept:
            self.fail("The intercept cannot be part of an interaction; remove the 1", back=1)
        _limits.check_design(1, len(left.terms) * len(right.terms))
        pairs = ((a, b) for a in left.terms.values() for b in right.terms.values())
        return _Terms.of(tuple(dict.fromkeys(a + b)) for a, b in pairs)

    def power(self) -> _Terms:
        result = self.signed()
        while self.next == "**":
            self.take()
            if not re.fullmatch(r"[1-9][0-9]{0,8}", self.next):
                self.fail("** needs a positive whole number; write I(x**0.5) for arithmetic")
            base, exponent = result, int(self.take())
            if len(base.terms) == 1 and exponent > 1:
                self.fail("** crosses terms, so it does nothing to one; write I(x**2)", back=2)
            result, layer = _Terms(dict(base.terms)), base
            for _ in range(1, min(exponent, len(base.terms))):
                layer = self.interact(base, layer)
                result.add(layer)
        return result

    def signed(self) -> _Terms:
        if self.next not in ("+", "-"):
            return self.operand()
        negative, result = self.take() == "-", self.signed()
        if negative and (result.terms or result.intercept is None):
            self.fail("A leading - applies only to 1 or 0; write I(-x) to negate", back=1)
        return _Terms(intercept=not result.intercept) if negative else result

    def operand(self) -> _Terms:
        if self.next in (*_OPERATORS, ")", ""):
            self.fail("A term is missing here")
        text = self.take()
        if text == "(":
            result = self.sum()
            self.expect(")", "A closing bracket is missing here")
            return result
        if text in ("0", "1"):
            return _Terms(intercept=text == "1")
        if text == ".":
            if self.dot is None:
                self.fail("The response cannot be '.'; name it", back=1)
            return _Terms.of((column_operand(name),) for name in self.dot)
        if re.fullmatch(r"[0-9.]+", text):
            self.fail(f"A number is not a term; write Q('{text}') for a column so named", back=1)
        operand = self.read(text)
        self.written.add(operand)
        return _Terms.of([(operand,)])


def parse_formula(formula: str, read: Callable[[str], Operand], dot: list[str]) -> Formula:
    """Expand a formula. `dot` lists what ``.`` stands for, the response's variables aside."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .'; got {type(formula).__name__}.")
    parser = _Parser(formula, read)
    if parser.next == "~" or not any(token == "~" for token, _ in parser.tokens):
        parser.fail("The formula needs a response, as in 'y ~ x1 + x2'")
    try:
        left = parser.sum()
        terms = list(left.terms.values())
        if len(terms) != 1 or len(terms[0]) != 1 or left.intercept is not None:
            parser.fail("The formula needs exactly one response; write I(a + b) for arithmetic")
        parser.expect("~", "Expected ~ here")
        response = terms[0][0]
        parser.dot = [name for name in dot if name not in response.variables]
        right = parser.sum()
        parser.expect("", "Expected an operator such as + here")
    except RecursionError:
        raise FormulaError("The formula nests too deeply; remove some brackets.") from None
    if frozenset([response]) in right.terms:
        raise FormulaError(f"The response {response.name!r} is also a term; remove the term.")
    terms = list(right.terms.values())
    return Formula(response, terms, right.intercept is not False, parser.written)
