"""The one place where data enter: any frame becomes columns with plain types."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._support import Floats, Ints, limits, listing, spans, suggestion
from .text import file_hint, refuse_as_numbers

_CELLS_PER_READ = 2**20
# What pandas reads for 0 in a SAS transport file.
_TRANSPORT_ZERO = 16.0**-65


def true_zeros(values: Floats) -> Floats:
    """Return the values, or a copy in which transport-file zeros are 0."""
    wrong = values == _TRANSPORT_ZERO
    return np.where(wrong, 0.0, values) if wrong.any() else values


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return a pandas frame for a pandas, polars or Arrow frame, a dict or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, whose to_pandas would need pyarrow
        return pd.DataFrame({column.name: as_series(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping):
        one_row = all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame([data] if one_row else dict(data))
        except ValueError as error:
            raise ValueError(f"{argument} must hold columns of one length ({error}).") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        f"{argument} must be a data frame with named columns; got {type(data).__name__}."
    )


def as_matrix(values: Any, argument: str) -> Any:
    """Return unlabelled values as an array of one or two dimensions."""
    if hasattr(values, "toarray"):
        limits.check_design(*values.shape)
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} differ in length.") from error
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{argument} must be rows x columns; got shape {matrix.shape}.")
    return matrix


def is_labelled(data: Any) -> bool:
    """Say whether data carry names for their columns."""
    named = getattr(getattr(data, "dtype", None), "names", None)
    return isinstance(data, dict) or hasattr(data, "columns") or bool(named)


def as_series(values: Any) -> pd.Series:
    """Return a pandas Series for a one-dimensional array of any library."""
    if isinstance(values, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        return pd.Series(values)
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.ravel().tolist())
    if hasattr(getattr(values, "dtype", None), "categories") and hasattr(values, "to_list"):
        order = values.dtype.categories  # a polars Enum lists its levels
        if hasattr(order, "to_list"):
            return pd.Series(pd.Categorical(values.to_list(), order.to_list()))
    array = np.asarray(values, dtype=object if isinstance(values, (list, tuple)) else None)
    return pd.Series(array.ravel()).infer_objects()


def plain(series: pd.Series) -> pd.Series:
    """Return a series of float64, int64, bool, categories, dates, or other objects."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return series
    nullable = not isinstance(dtype, np.dtype)
    if dtype.kind in "iu" and not series.hasnans:
        return series.astype(np.int64 if dtype.kind == "i" or dtype.itemsize < 8 else np.uint64)
    if dtype.kind in "fiu" or (dtype.kind == "b" and nullable):
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return pd.Series(true_zeros(values), series.index, copy=False)
    if dtype.kind == "b":
        return series
    series = series.astype(object)
    missing = series.isna().to_numpy()
    kinds = set(map(type, series.to_numpy()[~missing]))
    if kinds and kinds <= {bool, np.bool_}:
        return series if missing.any() else series.astype(bool)
    if any(
        issubclass(kind, (complex, np.complexfloating, list, dict, set, np.ndarray))
        for kind in kinds
    ):
        raise ValueError(
            f"Column {series.name!r} holds values such as {series.dropna().iloc[0]!r}; each cell "
            "must be one real number or label. Convert the column, or leave it out."
        )
    if all(issubclass(kind, (Real, Decimal)) for kind in kinds):
        whole = not missing.any() and all(issubclass(kind, (int, np.integer)) for kind in kinds)
        values = true_zeros(np.where(missing, np.nan, series.to_numpy()).astype(np.float64))
        exact = whole and bool((np.abs(values) < 2**53).all())
        return pd.Series(values.astype(np.int64) if exact else values, series.index)
    return series


def plain_label(level: Any) -> Any:
    """Return a label as a number or text, which a saved file can hold."""
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, (str, bool, int, float)) else str(level)


def is_numeric(series: pd.Series) -> bool:
    """Say whether a plain series holds numbers, as opposed to categories or booleans."""
    return not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind in "fiu"


def to_floats(series: pd.Series, label: str) -> Floats:
    """Return a new array of the numbers in a series, with NaN where they are missing."""
    series = plain(series)
    if not is_numeric(series) and pd.api.types.infer_dtype(series) != "boolean":
        refuse_as_numbers(series, label)
    return np.array(series.to_numpy(dtype=np.float64, na_value=np.nan))


class Table:
    """Named columns on some rows of a frame, which is never changed.

    Labels are read as text. `added` holds columns made from others, over all rows.
    """

    def __init__(self, frame: pd.DataFrame, has_index: bool = True) -> None:
        if isinstance(frame.columns, pd.MultiIndex):
            raise ValueError("The data have several header rows; give each column one name.")
        self.frame, self.has_index = frame, has_index
        names = [str(label) for label in frame.columns.tolist()]
        self._position = dict(zip(names, range(len(names)), strict=True))
        if len(self._position) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise ValueError(
                f"The data have duplicate column names: {listing(repeated)}. Rename or drop them."
            )
        self._native = {
            name
            for name, dtype in zip(names, frame.dtypes.tolist(), strict=True)
            if isinstance(dtype, np.dtype) and dtype.kind in "fiu"
        }
        self.added: dict[str, pd.Series] = {}
        self._plain: dict[str, pd.Series] = {}
        self.rows: Ints | None = None

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self.added

    def __len__(self) -> int:
        return len(self.frame) if self.rows is None else len(self.rows)

    @property
    def names(self) -> list[str]:
        """The frame's columns, then the added ones."""
        return list({**self._position, **self.added})

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in view."""
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    def take(self, rows: Ints) -> "Table":
        """Return a view of some of the rows in view."""
        view = object.__new__(Table)
        view.__dict__.update(self.__dict__)
        if len(rows) != len(self) or (np.diff(rows) != 1).any():
            view.rows = rows if self.rows is None else self.rows[rows]
        return view

    def add(self, name: str, values: pd.Series) -> None:
        """Add or hide a column, given over all rows of the frame."""
        self.added[name] = self._plain[name] = plain(values.set_axis(self.frame.index))
        self._native.discard(name)

    def unknown(self, name: str) -> str:
        """Return the words that help with a name that is not a column."""
        return f"{suggestion(name, self.names)}{file_hint(self.names)}"

    def require(self, name: str, argument: str) -> None:
        """Refuse a name that is not a column."""
        if name not in self:
            raise ValueError(
                f"{argument} names {name!r}, which is not in the data. {self.unknown(name)}"
            )

    def series(self, name: str) -> pd.Series:
        """Return a column with a plain type."""
        if name not in self._plain:
            self._plain[name] = plain(self.frame.iloc[:, self._position[name]])
        series = self._plain[name]
        if self.rows is None:
            return series
        series = series.iloc[self.rows]
        if name not in self._native and name not in self.added and series.dtype.kind == "f":
            # Without its missing rows, a nullable integer column is whole again.
            original = self.frame.iloc[self.rows, self._position[name]]
            return plain(original) if original.dtype.kind in "iu" else series
        return plain(series) if series.dtype == object else series

    def complete(self, names: Sequence[str]) -> Ints:
        """Return the rows in view that have a value in each of some columns."""
        for name in filter(self.is_numeric, names):
            if np.isinf(self.floats(name)).any():
                raise ValueError(f"Column {name!r} has an infinite value. Replace it with NaN.")
        return np.flatnonzero(np.all([self.series(name).notna() for name in names], axis=0))

    def is_numeric(self, name: str) -> bool:
        """Say whether a column holds numbers."""
        return name in self._native or is_numeric(self.series(name))

    def floats(self, name: str) -> Floats:
        """Return a column that must hold numbers."""
        return to_floats(self.series(name), f"Column {name!r}")

    def read(self, names: Sequence[str]) -> Iterator[tuple[Ints, Floats]]:
        """Yield numeric columns in batches: their places in `names`, and columns x rows.

        A batch may be a view of the user's frame.
        """
        native = np.array([name in self._native for name in names], dtype=bool)
        places = np.flatnonzero(native)
        positions = np.array([self._position[names[k]] for k in places.tolist()], dtype=int)
        for span in spans(len(places), len(self.frame), _CELLS_PER_READ):
            wanted: Any = positions[span]
            if (np.diff(wanted) == 1).all():
                wanted = slice(wanted[0], wanted[-1] + 1)
            batch = self.frame.iloc[:, wanted].to_numpy(dtype=np.float64).T
            yield places[span], batch if self.rows is None else batch[:, self.rows]
        for k in np.flatnonzero(~native).tolist():
            yield np.array([k]), self.floats(names[k])[None]
