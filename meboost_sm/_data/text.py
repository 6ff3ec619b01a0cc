"""Telling categories from numbers, dates and identifiers that were read as text."""

import datetime
import re
import unicodedata
from collections import Counter
from typing import NoReturn

import pandas as pd

from .._utilities import limits, listing

# Text with more levels than this, reached through '.', is taken for an identifier.
_MOST_LEVELS = 50
_NUMBER = r"[-+−(]?\s*[$€£]?\s*[-+−]?[.,]?\d[\d\s.,'’_]*([eE][-+−]?\d+)?\s*[-%$€£)]?"
_PLAIN_NUMBER = re.compile(_NUMBER)
# A laboratory's "<0.1", for a value beyond its limit of detection.
_BEYOND_LIMIT = re.compile(rf"[<>≤≥]=?\s*{_NUMBER}")
_DATE = re.compile(
    r"\d{4}[-/]\d\d?([-/]\d\d?.*)?|\d\d?[-/. ]\d\d?[-/. ]\d{2,4}.*"
    r"|(?i:(\d\d?[-/. ]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/., ]*\d\d?.*\d)"
)
_MISSING = re.compile(r"(?i)|\.+|-+|[–—?]|#?n[/.]?a\.?|nan|null|<na>|missing|#[a-z/0]+[!?]")
_READ_ADVICE = (
    "Read the file again with the decimal=, thousands=, na_values= or skiprows= (for a row of "
    "units) that pandas.read_csv needs, or convert the column with pandas.to_numeric"
)


def file_hint(names: list[str]) -> str:
    """Return advice if the column names suggest that a file was misread."""
    for separator in (";", "\t", "|", ","):
        if len(names) <= 2 and any(name.count(separator) > 1 for name in names):
            return f" The file seems to be split by {separator!r}; pass sep= to pandas.read_csv."
    if len(names) == 1 or sum(map(is_unnamed, names)) >= len(names) / 2:
        return (
            " If the file has a title above its header, pass skiprows= to pandas.read_csv; if it "
            "is not split by commas, pass sep=."
        )
    if any(name != name.strip() for name in names):
        return " Some column names are padded with spaces: data.columns = data.columns.str.strip()."
    if any("ï»¿" in name or "\ufeff" in name for name in names):
        return " A name holds a byte-order mark; read the file with encoding='utf-8-sig'."
    return ""


def in_formula(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    return name if name.isidentifier() else f"Q({name!r})"


def is_unnamed(name: str) -> bool:
    """Say whether a name is the one that pandas gives to a column without a header."""
    return name.startswith("Unnamed: ")


def _is_dated(series: pd.Series, texts: list[str]) -> bool:
    dated = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
    if series.dtype.kind in "mM" or isinstance(series.iloc[0], dated):
        return True
    return 2 * sum(bool(_DATE.fullmatch(text.strip())) for text in texts) > len(texts)


def _distinct(series: pd.Series) -> list[str]:
    """Return the distinct values as text, up to as many as a categorical may have."""
    return [str(value) for value in series.drop_duplicates().iloc[: limits.MAX_SQUARE_COLUMNS]]


def _spelling(text: str) -> str:
    """Return a label without the differences that typing and exporting bring."""
    letters = unicodedata.normalize("NFKC", text)
    # The categories C and Z are control characters and spaces.
    text = "".join(c for c in letters if unicodedata.category(c)[0] not in "CZ").rstrip(".")
    return text.casefold() if len(text) > 2 else text  # genotypes such as Aa and AA differ


def _worst_example(texts: list[str]) -> str:
    """Return a value that kept the column from being read as numbers, if there is one."""
    unreadable = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna()
    return texts[int(unreadable.argmax())]


def _date_example(texts: list[str]) -> str:
    return next((text for text in texts if _DATE.fullmatch(text.strip())), texts[0])


def _refuse_partly_labelled(series: pd.Series, label: str, other_remedy: str) -> None:
    """Refuse numbers of which some have labels, as Stata and SPSS files allow."""
    levels = list(series.cat.categories)
    labels = [x for x in levels if isinstance(x, str) and not _PLAIN_NUMBER.fullmatch(x)]
    n_numbers = len(levels) - len(labels)
    # A short scale that ends in "3+" was made categorical on purpose.
    is_short_scale = n_numbers <= 5 and all(re.fullmatch(r"\d+\s*\+", text) for text in labels)
    # Levels that are all text may be meant as labels, unless most of them are numbers.
    are_all_text = all(isinstance(level, str) for level in levels)
    most_numbers = max(10, len(labels)) if are_all_text else 0
    if labels and not is_short_scale and n_numbers > most_numbers:
        raise ValueError(
            f"{label} holds numbers of which some are labelled, such as {labels[0]!r}, so it was "
            "read as categorical. Read the file with convert_categoricals=False and set the codes "
            f"for missing values to NaN, or use pandas.to_numeric. {other_remedy}".rstrip()
        )


def refuse_as_numbers(series: pd.Series, label: str) -> NoReturn:
    """Refuse a column that has to hold numbers and does not."""
    series = series.dropna()
    texts = _distinct(series) or [""]
    if isinstance(series.dtype, pd.CategoricalDtype):
        _refuse_partly_labelled(series, label, "")
        raise ValueError(
            f"{label} must hold numbers, but it is categorical (such as "
            f"{_worst_example(texts)!r}). Convert it to numbers, or use it as a covariate in a "
            "formula."
        )
    if len(series) and _is_dated(series, texts):
        raise ValueError(
            f"{label} must hold numbers, but it holds dates or times such as "
            f"{_date_example(texts)!r}. Convert it, for example to days."
        )
    raise ValueError(
        f"{label} must hold numbers, but it holds text such as {_worst_example(texts)!r}. "
        f"{_READ_ADVICE}."
    )


def check_categorical(
    series: pd.Series, name: str, through_dot: bool, n_rows: float | None = None
) -> None:
    """Refuse a bare column that would become dummies although it is probably something else.

    `n_rows` counts each row by its frequency.
    """
    if series.dtype.kind == "b":
        return
    n_rows = len(series) if n_rows is None else n_rows
    texts = _distinct(series)
    written = in_formula(name)
    as_levels = f"If its values really are categories, write C({written})"
    as_levels += f" and take the bare column out: '. - {written}'." if through_dot else "."

    is_declared = isinstance(series.dtype, pd.CategoricalDtype)
    if is_declared:
        _refuse_partly_labelled(series, f"Column {name!r}", as_levels)
    elif fault := _fault_in_text(series, texts, name):
        raise ValueError(f"Column {name!r} {fault}. {as_levels}")

    has_many_levels = len(texts) > _MOST_LEVELS and not is_declared
    is_mostly_unique = len(texts) > 5 and 2 * len(texts) > n_rows
    if through_dot and (has_many_levels or is_mostly_unique):
        raise ValueError(
            f"Column {name!r} has {series.nunique():,} different values in {n_rows:,.0f} rows, "
            f"such as {texts[0]!r}, so it looks like an identifier. Leave it out with "
            f"'. - {written}'. {as_levels}"
        )


def _fault_in_text(series: pd.Series, texts: list[str], name: str) -> str | None:
    """Say why a column's distinct `texts` are probably not categories, and what to do."""
    if _is_dated(series, texts):
        return (
            f"holds dates or times such as {_date_example(texts)!r}. Convert it to a number, such "
            "as days, or leave it out"
        )
    stripped = [text.strip() for text in texts]
    n_numbers = sum(bool(_PLAIN_NUMBER.fullmatch(text)) for text in stripped)
    n_beyond_limits = sum(bool(_BEYOND_LIMIT.fullmatch(text)) for text in stripped)
    if n_numbers and 2 * (n_numbers + n_beyond_limits) >= len(texts):
        return f"holds numbers as text, such as {_worst_example(texts)!r}. {_READ_ADVICE}"
    markers = [text for text in texts if _MISSING.fullmatch(text.strip())]
    if markers and "+" not in stripped:  # beside "+", a "-" is a test's result
        return (
            f"holds {markers[0]!r}, which looks like a missing value. Pass it to pandas.read_csv "
            "in na_values=, or replace it with None"
        )
    spellings = Counter(map(_spelling, texts))
    respelt = [text for text in texts if spellings[_spelling(text)] > 1]
    if respelt:
        return (
            f"has levels that differ only in spaces, case or encoding: {listing(respelt)}. Give "
            "each level one spelling"
        )
    if name in texts and (series == name).sum() * 10 < len(series):
        return "holds its own name, so the file probably repeats its header. Drop those rows"
    return None
