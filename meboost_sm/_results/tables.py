"""Summaries whose cells stay text in every format."""

import html
import math
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
Pairs = list[tuple[str, str]]

_LATEX = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "*": "{*}",
    }
)
_NUMBER = re.compile(r"-|-?\d+(\.\d*)?(e[-+]\d+)?")
# Spreadsheets part cells at a comma, a semicolon or a tab, according to the user's settings.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')
# Where a formula could start. Quotes do not protect a cell that is read with another separator.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t]))(?=[\s"]*[=+@-])')


class Heading(NamedTuple):
    """What a summary says of its method: a title, facts above the tables and notes below."""

    title: str
    facts: Pairs
    notes: list[str]


def figure(value: float) -> str:
    """Write a number with at least four significant digits, whatever its units."""
    size = abs(value)
    if size == 0 or not math.isfinite(size):
        return f"{value + 0.0:g}"
    if not 1e-4 <= size < 1e7:
        return f"{value:.3e}"
    decimals = 1 if size >= 1000 else max(4, 3 - math.floor(math.log10(size)))
    return f"{value:.{decimals}f}"


def rounded(value: float, digits: int) -> str:
    """Write a number to some significant digits, with no exponent unless it is extreme."""
    return f"{float(f'{value:.{digits}g}'):g}"


def effect_figure(value: float, near_one: bool) -> str:
    """Write an estimate or a limit. A ratio that is `near_one` needs more digits to show."""
    if math.isnan(value):
        return "-"
    return f"{value:.6f}" if near_one else figure(value)


def _for_spreadsheet(cell: str) -> str:
    """Keep a spreadsheet from splitting a cell, or from running it as a formula."""
    if not _NUMBER.fullmatch(cell):
        cell = _FORMULA_START.sub("'", cell)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _csv(rows: Sequence[Sequence[str]]) -> str:
    return "".join(",".join(map(_for_spreadsheet, row)) + "\n" for row in rows)


class TextTable(SimpleTable):
    """A statsmodels table that escapes its cells. `aligns` has ``l`` or ``r`` for each column."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        aligns: str,
        headers: Sequence[str] | None = None,
        title: str = "",
    ) -> None:
        self._cells = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
        self._aligns = aligns
        self._headers = headers
        self._title = title
        self.aligned_with = [self]  # the tables with which it shares its column widths
        super().__init__(self._cells, headers=headers, title=title)

    def is_laid_out_like(self, other: "TextTable") -> bool:
        """Say whether two tables have the same columns, which a summary then lines up."""
        return (
            self._aligns == other._aligns
            and list(self._headers or ())[1:] == list(other._headers or ())[1:]
        )

    def _all_rows(self) -> list[Sequence[str]]:
        return [self._headers, *self._cells] if self._headers else list(self._cells)

    def _widths(self) -> list[int]:
        rows = [row for table in self.aligned_with for row in table._all_rows()]
        return [max(map(len, column)) for column in zip(*rows, strict=True)]

    def least_width(self) -> int:
        """Return the characters that the widest line needs."""
        return sum(self._widths()) + 2 * (len(self._aligns) - 1)

    def lines(self, width: int) -> list[str]:
        """Return the header, a rule and the body, stretched to `width`."""
        widths = self._widths()
        right_aligned = [k for k, align in enumerate(self._aligns) if align == "r"]
        spare = width - self.least_width()
        for place, k in enumerate(right_aligned):
            widths[k] += (spare + place) // len(right_aligned)
        lines = [
            "  ".join(
                cell.ljust(size) if align == "l" else cell.rjust(size)
                for cell, size, align in zip(row, widths, self._aligns, strict=True)
            ).rstrip()
            for row in self._all_rows()
        ]
        return [lines[0], "-" * width, *lines[1:]] if self._headers else lines

    def as_text(self, **_: Any) -> str:
        return _text([self])

    def as_csv(self, **_: Any) -> str:
        rows = self._all_rows()
        return _csv([[self._title], *rows] if self._title else rows)

    def as_html(self, **_: Any) -> str:
        rows = [[html.escape(cell) for cell in row] for row in self._cells]
        headers = self._headers and [html.escape(cell) for cell in self._headers]
        return str(SimpleTable(rows, headers=headers, title=html.escape(self._title)).as_html())

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self._all_rows()
        ]
        if self._headers:
            rows.insert(1, r"\midrule")
        lines = [
            rf"\begin{{tabular}}{{{self._aligns}}}",
            r"\toprule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if self._title:
            lines.insert(0, rf"\textbf{{{self._title.translate(_LATEX)}}}\par")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def _text(tables: list[TextTable]) -> str:
    width = max(WIDTH, *(table.least_width() for table in tables))
    lines = [tables[0].title.center(width).rstrip()] if tables[0].title else []
    for table in tables:
        lines += ["=" * width, *table.lines(width)]
    return "\n".join([*lines, "=" * width])


class SafeSummary(Summary):
    """A head of facts in two columns, tables, and notes."""

    def __init__(
        self, title: str, left: Pairs, right: Pairs, tables: list[TextTable], notes: list[str]
    ) -> None:
        super().__init__()
        rows = []
        for (name, value), (other_name, other_value) in zip_longest(
            left, right, fillvalue=("", "")
        ):
            label = f"{name}:" if name else ""
            other_label = f" {other_name}:" if other_name else ""
            rows.append([label, value, other_label, other_value])
        for table in tables:
            table.aligned_with = [other for other in tables if other.is_laid_out_like(table)]
        self.tables = [TextTable(rows, "lrlr", title=title), *tables]
        self.extra_txt = "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([_text(self.tables), *notes])

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = [note.translate(_LATEX) for note in self._notes()]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = _csv([[note] for note in self._notes()])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    def _repr_latex_(self) -> None:
        """Leave notebooks to the HTML; their LaTeX cannot set tables."""
