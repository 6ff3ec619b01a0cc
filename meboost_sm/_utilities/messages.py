"""Helpers that word errors and warnings."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

_PACKAGE = __name__.partition(".")[0]
_SAID: ContextVar[tuple[list[str], ...]] = ContextVar("said", default=())


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect this thread's warnings, so that a summary can repeat them."""
    said: list[str] = []
    token = _SAID.set((*_SAID.get(), said))
    try:
        yield said
    finally:
        _SAID.reset(token)


@contextmanager
def describing(rows: str | None) -> Iterator[None]:
    """Make a refusal say that it is about some of the rows, if `rows` describes them."""
    try:
        yield
    except ValueError as error:
        if rows and error.args:
            error.args = (f"{error.args[0]} (This concerns {rows}.)", *error.args[1:])
        raise


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first calling line outside this package."""
    for said in _SAID.get():
        said.append(message)
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def ignoring(pattern: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Hide some warnings. Unlike catch_warnings, this leaves other threads' filters alone."""
    filters = cast(list[Any], warnings.filters)
    entry = ("ignore", re.compile(pattern), category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        # A catch_warnings in another thread may have put a copy of the list in its place.
        for holder in (filters, cast(list[Any], warnings.filters)):
            with suppress(ValueError):
                holder.remove(entry)


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(name.item() if hasattr(name, "item") else name) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def count_of(count: int, noun: str) -> str:
    """Write a count with its noun, such as ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str], most: int = 6) -> str:
    """Name the closest known name, or list some if none is close."""
    by_folded = {"".join(other.split()).casefold(): other for other in known}
    close = difflib.get_close_matches("".join(name.split()).casefold(), by_folded, 1, 0.5)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"The names are {listing(by_folded.values(), most)}."
