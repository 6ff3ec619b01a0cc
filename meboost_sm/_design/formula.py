"""The algebra of terms: patsy's, with R's ``.``, and without a limit on length."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations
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

    responses: list[Operand]
    terms: list[Term]
    intercept: bool
    written: set[Operand]
    has_dot: bool

    @property
    def response(self) -> Operand:
        """The response as one operand, with the variables of all its columns."""
        variables = tuple(name for operand in self.responses for name in operand.variables)
        return self.responses[0]._replace(variables=variables)


def _share_nothing(parts: list[_Terms]) -> bool:
    """Say whether no operand is in two parts, so that their products can be counted ahead."""
    operands = [set().union(*part.terms) for part in parts]
    return sum(map(len, operands)) == len(set().union(*operands))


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
        result, rest = self.interaction(), []
        while self.next in ("*", "/"):
            rest.append((self.take() == "*", self.interaction()))
        crossed = [result, *(right for crossing, right in rest if crossing)]
        if rest and _share_nothing(crossed):
            _limits.check_design(1, math.prod(len(part.terms) + 1 for part in crossed) - 1)
        for crossing, right in rest:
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
        parts = [self.power()]
        while self.next == ":":
            self.take()
            parts.append(self.power())
        if len(parts) > 1 and _share_nothing(parts):
            _limits.check_design(1, math.prod(len(part.terms) for part in parts))
        return reduce(self.interact, parts)

    def interact(self, left: _Terms, right: _Terms) -> _Terms:
        if left.intercept or right.intercept:
            self.fail("The intercept cannot be part of an interaction; remove the 1", back=1)
        # Two sides that share terms give most products twice.
        count = len(left.terms) * len(right.terms)
        _limits.check_size(count, 2 * _limits.MAX_COLUMNS, "products of terms", "Use fewer terms.")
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
            terms, degrees = list(base.terms.values()), range(2, min(exponent, len(base.terms)) + 1)
            if degrees and base.intercept:
                self.fail("The intercept cannot be part of an interaction; remove the 1", back=1)
            count = len(terms)
            for degree in degrees if _share_nothing([_Terms.of([t]) for t in terms]) else ():
                count += math.comb(len(terms), degree)
                _limits.check_design(1, count)
            result, layer = _Terms(dict(base.terms)), base
            for degree in degrees:
                if count > len(terms):
                    layer = _Terms.of(sum(some, ()) for some in combinations(terms, degree))
                else:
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
        if {len(term) for term in terms} != {1} or left.intercept is not None:
            parser.fail("The formula needs exactly one response; write I(a + b) for arithmetic")
        parser.expect("~", "Expected ~ here")
        responses = [term[0] for term in terms]
        modelled = {name for operand in responses for name in operand.variables}
        parser.dot = [name for name in dot if name not in modelled]
        right = parser.sum()
        parser.expect("", "Expected an operator such as + here")
    except RecursionError:
        raise FormulaError("The formula nests too deeply; remove some brackets.") from None
    for response in responses:
        if frozenset([response]) in right.terms:
            raise FormulaError(f"The response {response.name!r} is also a term; remove the term.")
    terms, has_dot = list(right.terms.values()), any(text == "." for text, _ in parser.tokens)
    return Formula(responses, terms, right.intercept is not False, parser.written, has_dot)
