"""From the text of a formula to its terms.

Sums are read here, since patsy has no ``.`` and its recursion ends at a few hundred terms.
"""

import gc
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

from ..exceptions import FormulaError
from .expression import STRING, Operand, column_operand
from .products import Power, Term, multiply

_TOKEN = re.compile(rf"{STRING}|`[^`]*`|\*\*|[^-+*/:~^|()\[\]{{}}'\"`]+|.", re.DOTALL)
_OPERATORS = ("~", "+", "-", "*", "/", ":", "**", "^", "|")
_HINTS = {
    "^": "Write I(x**2) for a square, and (a + b)**2 for all pairs",
    "|": "Random effects are not supported; give clusters as groups=",
}


@dataclass(frozen=True)
class Formula:
    """A formula, with every product expanded."""

    responses: list[Operand]  # two for successes and failures
    terms: list[Term]
    intercept: bool
    written: set[Operand]  # the operands that were written out, and not reached by "."
    has_dot: bool

    @cached_property
    def variables(self) -> list[str]:
        """The columns that the terms use."""
        return list({v: None for term in self.terms for x in term for v in x.variables})

    @property
    def response(self) -> Operand:
        """The response as one operand, with the variables of all its columns."""
        variables = tuple(name for operand in self.responses for name in operand.variables)
        return self.responses[0]._replace(variables=variables)


class _Token(NamedTuple):
    """An operator, a grouping bracket or an operand, and where in the formula it starts."""

    text: str
    start: int


class _Sum(NamedTuple):
    """Terms by their `_key`, and the intercept, which is None if nothing was said of it."""

    terms: dict[object, Term]
    intercept: bool | None = None


def column_terms(names: list[str]) -> list[Term]:
    """Return a term for each of some plain columns."""
    # Thousands of new tuples would set off a garbage collection of the whole process, which takes
    # as long as building the rest of a wide model.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return [(column_operand(name),) for name in names]
    finally:
        if was_collecting:
            gc.enable()


def _key(term: Term) -> object:
    """Return what makes two terms the same: their operands, in any order."""
    if len(term) == 1 and term[0].code is None:
        return term[0].name
    return frozenset(term)


def _tokenize(formula: str) -> list[_Token]:
    """Split a formula. An operand may hold operators inside its own brackets."""
    tokens = []
    operand_start = None
    depth = 0
    for match in _TOKEN.finditer(formula):
        piece = match[0]
        is_grouping = piece == ")" or (piece == "(" and operand_start is None)
        if depth == 0 and (piece in _OPERATORS or is_grouping):
            if operand_start is not None:
                tokens.append(_Token(formula[operand_start : match.start()].strip(), operand_start))
            tokens.append(_Token(piece, match.start()))
            operand_start = None
        elif piece.strip():
            if operand_start is None:
                operand_start = match.end() - len(piece.lstrip())
            depth += (piece in "([{") - (piece in ")]}")
    if operand_start is not None:
        tokens.append(_Token(formula[operand_start:].strip(), operand_start))
    return [*tokens, _Token("", len(formula))]


class _Parser:
    """Reads tokens by recursive descent: a sum of products of powers of operands."""

    def __init__(self, formula: str, read: Callable[[str], Operand]) -> None:
        self.formula = formula
        self.read = read
        self.tokens = _tokenize(formula)
        self.position = 0
        self.dot: list[str] | None = None  # what "." stands for; None in the response
        self.written: set[Operand] = set()

    @property
    def next(self) -> str:
        return self.tokens[self.position].text

    def take(self) -> str:
        text = self.next
        self.position += 1
        return text

    def holds(self, text: str) -> bool:
        return any(token.text == text for token in self.tokens)

    def fail(self, problem: str, back: int = 0) -> NoReturn:
        """Refuse the formula, pointing at the next token or one `back` from it."""
        place = self.tokens[self.position - back].start
        start = max(0, place - 40)
        excerpt = self.formula[start : place + 30].replace("\n", " ")
        raise FormulaError(f"{problem}.\n    {excerpt}\n    {' ' * (place - start)}^")

    def expect(self, token: str, problem: str) -> None:
        if self.next != token:
            self.fail(_HINTS.get(self.next, problem))
        self.take()

    def sum(self) -> _Sum:
        terms: dict[object, Term] = {}
        intercept = None
        is_added = True
        while True:
            part = self.product()
            for key, term in part.terms.items():
                if is_added:
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
            if part.intercept is not None:
                intercept = part.intercept == is_added
            if self.next not in ("+", "-"):
                return _Sum(terms, intercept)
            is_added = self.take() == "+"

    def product(self) -> _Sum:
        bases = [self.operand()]
        exponents = [self.exponent(bases[0])]
        operators = []
        while self.next in ("*", "/", ":"):
            operators.append(self.take())
            bases.append(self.operand())
            exponents.append(self.exponent(bases[-1]))
        if exponents == [1]:
            return bases[0]
        if any(base.intercept for base in bases):
            self.fail("The intercept cannot be part of an interaction; remove the 1", back=1)
        parts = [Power(list(x.terms.values()), k) for x, k in zip(bases, exponents, strict=True)]
        return _Sum({_key(term): term for term in multiply(parts, operators)})

    def exponent(self, base: _Sum) -> int:
        exponent = 1
        while self.next == "**":
            self.take()
            if not re.fullmatch(r"[1-9][0-9]{0,8}", self.next):
                self.fail("** needs a positive whole number; write I(x**0.5) for arithmetic")
            exponent *= int(self.take())
            if len(base.terms) == 1 and exponent > 1:
                self.fail("** crosses terms, so it does nothing to one; write I(x**2)", back=2)
        return exponent

    def signed_operand(self) -> _Sum:
        is_negative = self.take() == "-"
        operand = self.operand()
        if not is_negative:
            return operand
        if operand.terms or operand.intercept is None:
            self.fail("A leading - applies only to 1 or 0; write I(-x) to negate", back=1)
        return _Sum({}, not operand.intercept)

    def operand(self) -> _Sum:
        if self.next in ("+", "-"):
            return self.signed_operand()
        if self.next in (*_OPERATORS, ")", ""):
            self.fail("A term is missing here")
        text = self.take()
        if text == "(":
            result = self.sum()
            self.expect(")", "A closing bracket is missing here")
            return result
        if text in ("0", "1"):
            return _Sum({}, text == "1")
        if text == ".":
            if self.dot is None:
                self.fail("The response cannot be '.'; name it", back=1)
            return _Sum(dict(zip(self.dot, column_terms(self.dot), strict=True)))
        if re.fullmatch(r"[0-9.]+", text):
            self.fail(f"A number is not a term; write Q('{text}') for a column so named", back=1)
        operand = self.read(text)
        self.written.add(operand)
        return _Sum({_key((operand,)): (operand,)})


def parse_formula(formula: str, read: Callable[[str], Operand], dot: list[str]) -> Formula:
    """Expand a formula. `dot` lists what ``.`` stands for, the response's variables aside."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .'; got {type(formula).__name__}.")
    parser = _Parser(formula, read)
    if parser.next == "~" or not parser.holds("~"):
        parser.fail("The formula needs a response, as in 'y ~ x1 + x2'")
    try:
        left = parser.sum()
        if {len(term) for term in left.terms.values()} != {1} or left.intercept is not None:
            parser.fail("The formula needs exactly one response; write I(a + b) for arithmetic")
        parser.expect("~", "Expected ~ here")
        responses = [term[0] for term in left.terms.values()]
        modelled = {name for operand in responses for name in operand.variables}
        parser.dot = [name for name in dot if name not in modelled]
        right = parser.sum()
        parser.expect("", "Expected an operator such as + here")
    except RecursionError:
        raise FormulaError("The formula nests too deeply; remove some brackets.") from None
    for response in responses:
        if _key((response,)) in right.terms:
            raise FormulaError(f"The response {response.name!r} is also a term; remove the term.")
    return Formula(
        responses=responses,
        terms=list(right.terms.values()),
        intercept=right.intercept is not False,
        written=parser.written,
        has_dot=parser.holds("."),
    )
