"""Helpers that word errors and warnings."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first calling line outside this package."""
    for said in _SAID.get():
        said.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(name.item() if hasattr(name, "item") else name) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def count_of(count: int, noun: str) -> str:
    """Write a count with its noun, such as ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Name the closest known name, or list some if none is close."""
    by_folded = {"".join(other.split()).casefold(): other for other in known}
    close = difflib.get_close_matches("".join(name.split()).casefold(), by_folded, 1, 0.5)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"The names are {listing(by_folded.values())}."
