"""Telling categories from numbers, dates and identifiers that were read as text."""

import datetime
import re
import unicodedata
from collections import Counter
from typing import NoReturn

import pandas as pd

from .._support import listing

_MOST_LEVELS = 50
_NUMBER = r"[-+−(]?\s*[$€£]?\s*[-+−]?[.,]?\d[\d\s.,'’_]*([eE][-+−]?\d+)?\s*[-%$€£)]?"
_PLAIN_NUMBER = re.compile(_NUMBER)
_CENSORED = re.compile(rf"[<>≤≥]=?\s*{_NUMBER}")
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


def is_unnamed(name: str) -> bool:
    """Say whether a name is the one that pandas gives to a column without a header."""
    return name.startswith("Unnamed: ")


def _is_dated(series: pd.Series, texts: list[str]) -> bool:
    dated = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
    if series.dtype.kind in "mM" or isinstance(series.iloc[0], dated):
        return True
    return 2 * sum(bool(_DATE.fullmatch(text.strip())) for text in texts) > len(texts)


def _distinct(series: pd.Series) -> list[str]:
    return [str(value) for value in series.drop_duplicates().iloc[:10_000]]


def _spelling(text: str) -> str:
    """Return a label without the differences that typing and exporting bring."""
    letters = unicodedata.normalize("NFKC", text)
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
    count, as_text = len(levels) - len(labels), all(isinstance(x, str) for x in levels)
    # A short scale that ends in "3+" was made categorical on purpose.
    bands = count <= 5 and all(re.fullmatch(r"\d+\s*\+", text) for text in labels)
    if labels and not bands and count > (max(10, len(labels)) if as_text else 0):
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


def check_categorical(series: pd.Series, name: str, through_dot: bool) -> None:
    """Refuse a bare column that would become dummies although it is probably something else."""
    if series.dtype.kind == "b":
        return
    texts = _distinct(series)
    written = name if name.isidentifier() else f"Q({name!r})"
    as_levels = f"If its values really are categories, write C({written})"
    as_levels += f" and take the bare column out: '. - {written}'." if through_dot else "."

    if isinstance(series.dtype, pd.CategoricalDtype):
        _refuse_partly_labelled(series, f"Column {name!r}", as_levels)
    else:
        if _is_dated(series, texts):
            raise ValueError(
                f"Column {name!r} holds dates or times such as {_date_example(texts)!r}. Convert "
                f"it to a number, such as days, or leave it out. {as_levels}"
            )
        stripped = [text.strip() for text in texts]
        numbers = sum(bool(_PLAIN_NUMBER.fullmatch(text)) for text in stripped)
        censored = sum(bool(_CENSORED.fullmatch(text)) for text in stripped)
        if numbers and 2 * (numbers + censored) >= len(texts):
            raise ValueError(
                f"Column {name!r} holds numbers as text, such as {_worst_example(texts)!r}. "
                f"{_READ_ADVICE}. {as_levels}"
            )
        markers = [text for text in texts if _MISSING.fullmatch(text.strip())]
        if markers and "+" not in stripped:
            raise ValueError(
                f"Column {name!r} holds {markers[0]!r}, which looks like a missing value. Pass it "
                f"to pandas.read_csv in na_values=, or replace it with None. {as_levels}"
            )
        spellings = Counter(map(_spelling, texts))
        twins = [text for text in texts if spellings[_spelling(text)] > 1]
        if twins:
            raise ValueError(
                f"Column {name!r} has levels that differ only in spaces, case or encoding: "
                f"{listing(twins)}. Give each level one spelling. {as_levels}"
            )
        if name in texts and (series == name).sum() * 10 < len(series):
            raise ValueError(
                f"Column {name!r} holds its own name, so the file probably repeats its header. "
                f"Drop those rows. {as_levels}"
            )

    declared = isinstance(series.dtype, pd.CategoricalDtype)
    many = len(texts) > _MOST_LEVELS and not declared
    if through_dot and (many or (len(texts) > 5 and 2 * len(texts) > len(series))):
        raise ValueError(
            f"Column {name!r} has {series.nunique():,} different values in {len(series):,} rows, "
            f"such as {texts[0]!r}, so it looks like an identifier. Leave it out with "
            f"'. - {written}'. {as_levels}"
        )
