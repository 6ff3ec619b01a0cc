"""One operand of a formula: a column, or Python code over columns."""

import ast
import re
from collections.abc import Collection, Container
from typing import NamedTuple

import pandas as pd
import patsy

from ..exceptions import FormulaError

STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_PIECE = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<quoted>{STRING}|\d+)\s*\)|`(?P<ticked>[^`]*)`|{STRING}"
    r"|(?<![\w.])(?P<word>[^\W\d][\w.]*)"
)
_SLOT = re.compile(r"_column(\d+)_")
_LINEAR_CALLS = ("I", "center", "standardize", "scale")


class Operand(NamedTuple):
    """A plain column has no `code`. In code, ``slot(k)`` stands for ``variables[k]``.

    Column names never enter the code, so they are never evaluated.
    """

    name: str
    code: str | None
    variables: tuple[str, ...]


def slot(k: int) -> str:
    """Return the identifier that stands for an operand's k-th variable."""
    return f"_column{k}_"


def column_operand(name: str) -> Operand:
    """Return the operand for a plain column."""
    return Operand(name, None, (name,))


def syntax_tree(code: str) -> ast.expr:
    """Parse an expression."""
    return ast.parse(code, mode="eval").body


def _column_in_word(word: str, called: bool, columns: Container[str]) -> str | None:
    """Return the column that a dotted word starts with: ``tot.mort`` in ``tot.mort.abs``."""
    parts = word.split(".")
    for count in range(len(parts) - called, 0, -1):
        name = ".".join(parts[:count])
        if name in columns and (count == len(parts) or hasattr(pd.Series, parts[count])):
            return name
    return None


def read_operand(text: str, columns: Container[str]) -> Operand:
    """Read an operand. A quoted name becomes a variable even if it is not a column."""
    if text in columns:
        return column_operand(text)
    variables: dict[str, int] = {}

    def substitute(match: re.Match[str]) -> str:
        rest = ""
        if match["quoted"]:
            name: str | None = str(ast.literal_eval(syntax_tree(match["quoted"])))
        elif match["word"]:
            after = text[match.end() :].lstrip()
            if after.startswith("=") and not after.startswith("=="):
                return match[0]
            name = _column_in_word(match["word"], after.startswith("("), columns)
            rest = match["word"][len(name or "") :]
        else:
            name = match["ticked"]
        if name is None:
            if _SLOT.search(match[0]):
                raise SyntaxError(f"{match[0]} is reserved")
            return match[0]
        return slot(variables.setdefault(name, len(variables))) + rest

    try:
        code = _PIECE.sub(substitute, text)
        syntax_tree(f"({code})")
        code = patsy.EvalFactor(code).name()
        syntax_tree(code)
    except (SyntaxError, ValueError, MemoryError, AssertionError, patsy.PatsyError) as error:
        raise FormulaError(
            f"Cannot read {text!r} in the formula ({getattr(error, 'msg', error)}). Join terms "
            "with +, and quote a name that holds spaces or symbols: Q('my name')."
        ) from None
    names = tuple(variables)
    if code == slot(0):
        return column_operand(names[0])
    return Operand(_SLOT.sub(lambda match: names[int(match[1])], code), code, names)


def variables_in(name: str, columns: Container[str]) -> list[str]:
    """Return the variables of a column or a term, such as ``np.log(x):z``; or else none."""
    if name in columns:
        return [name]
    try:
        operands = [read_operand(part.strip(), columns) for part in name.split(":")]
    except FormulaError:
        return []
    return [variable for operand in operands for variable in operand.variables]


def outside_names(code: str) -> list[str]:
    """Return the names that code takes from its surroundings."""
    nodes = list(ast.walk(syntax_tree(code)))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if not isinstance(node.ctx, ast.Load)}
    free = dict.fromkeys(node.id for node in names)
    return [name for name in free if name not in bound and not _SLOT.fullmatch(name)]


def called_names(code: str) -> set[str]:
    """Return the names that code calls."""
    calls = [node.func for node in ast.walk(syntax_tree(code)) if isinstance(node, ast.Call)]
    return {node.id for node in calls if isinstance(node, ast.Name)}


def names_looked_up(code: str) -> set[str]:
    """Return names that code may fetch from another frame, as in ``df.x`` or ``df["x"]``."""
    found = set()
    for node in ast.walk(syntax_tree(code)):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            found.add(node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.add(node.value)
    return found


def is_linear(code: str, slots: Collection[str], redefined: Container[str]) -> bool:
    """Say whether code is certainly linear in `slots`, jointly, in each row."""

    def exact(node: ast.AST) -> bool:
        return not any(isinstance(x, ast.Name) and x.id in slots for x in ast.walk(node))

    def linear(node: ast.AST) -> bool:
        if isinstance(node, ast.Name) or exact(node):
            return True
        if isinstance(node, ast.UnaryOp):
            return isinstance(node.op, (ast.UAdd, ast.USub)) and linear(node.operand)
        if isinstance(node, ast.BinOp):
            if isinstance(node.op, (ast.Add, ast.Sub)):
                return linear(node.left) and linear(node.right)
            if isinstance(node.op, (ast.Mult, ast.Div)) and exact(node.right):
                return linear(node.left)
            return isinstance(node.op, ast.Mult) and exact(node.left) and linear(node.right)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
            ours = node.func.id in _LINEAR_CALLS and node.func.id not in redefined
            return ours and linear(node.args[0]) and all(map(exact, node.args[1:] + node.keywords))
        return False

    return linear(syntax_tree(code))
