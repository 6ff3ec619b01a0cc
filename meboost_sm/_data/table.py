"""The one place where data enter: named columns, on all the rows of a frame or on some."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd

from .._utilities import Floats, Ints, listing, spans, suggestion
from .convert import codes_of, is_numeric, plain, to_floats, true_zeros
from .text import file_hint

# Columns are converted in batches of this size, so that no copy of a large frame is made.
_CELLS_PER_READ = 2**20
_CELLS_OF_SMALL_FRAME = 2**17


def _as_floats(frame: pd.DataFrame, positions: Ints) -> Floats:
    """Return some numeric columns as columns x rows, as a view of the frame where that can be."""
    is_run = (np.diff(positions) == 1).all()
    wanted = slice(positions[0], positions[-1] + 1) if is_run else positions
    return true_zeros(frame.iloc[:, wanted].to_numpy(dtype=np.float64).T)


def _numbers_or_codes(series: pd.Series) -> Floats:
    """Return the numbers of a plain series, or else the rank of each label; NaN where missing."""
    if is_numeric(series):
        return series.to_numpy(dtype=np.float64)
    codes = codes_of(series)
    return np.where(codes < 0, np.nan, codes)


@dataclass(frozen=True)
class _SmallFrame:
    """A frame that is small enough to convert at once, which spares pandas' cost for each read."""

    frame: pd.DataFrame
    native: list[int]  # the positions of its columns of NumPy numbers

    @cached_property
    def values(self) -> Floats:
        """The frame as columns x rows. Only the native columns are filled in."""
        values = np.empty(self.frame.shape[::-1])
        values[self.native] = _as_floats(self.frame, np.array(self.native))
        return values


class Table:
    """Named columns on some rows of a frame, which is never changed.

    The frame's column labels are read as text. The views that `take` makes share their columns.
    """

    frame: pd.DataFrame
    has_index: bool  # whether the row labels are the user's own
    rows: Ints | None  # the rows in view; None for all
    added: dict[str, pd.Series]  # columns made from others, over all rows
    frequencies: Floats | None  # how many observations each row of the frame stands for
    _position: dict[str, int]  # of each column in the frame
    _native: dict[str, int]  # the same for columns of NumPy numbers, which can be read in bulk
    _nullable: set[str]  # the columns of pandas or Arrow numbers
    _plain: dict[str, pd.Series]  # the columns that `plain` has converted so far
    _coded: dict[str, Floats]  # and those that `matrix` has, other than the native ones
    _small: _SmallFrame

    def __init__(self, frame: pd.DataFrame, has_index: bool = True) -> None:
        if isinstance(frame.columns, pd.MultiIndex):
            raise ValueError("The data have several header rows; give each column one name.")
        self.frame = frame
        self.has_index = has_index
        names = [str(label) for label in frame.columns.tolist()]
        self._position = dict(zip(names, range(len(names)), strict=True))
        if len(self._position) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise ValueError(
                f"The data have duplicate column names: {listing(repeated)}. Rename or drop them."
            )
        self._native = dict(self._position)
        self._nullable = set()
        dtypes = frame.dtypes.tolist()
        is_native = {x: isinstance(x, np.dtype) and x.kind in "fiu" for x in set(dtypes)}
        for name, dtype in zip(names, dtypes, strict=True):
            if not is_native[dtype]:
                del self._native[name]
                if dtype.kind in "fiu":
                    self._nullable.add(name)
        self._plain = {}
        self._coded = {}
        self._small = _SmallFrame(frame, list(self._native.values()))
        self.added = {}
        self.rows = None
        self.frequencies = None

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self.added

    def __len__(self) -> int:
        return len(self.frame) if self.rows is None else len(self.rows)

    @property
    def names(self) -> list[str]:
        """The frame's columns, then the added ones."""
        return list({**self._position, **self.added})

    @property
    def numeric_names(self) -> list[str]:
        """The columns whose type is numeric. No column is converted to find that out."""
        added = [name for name, series in self.added.items() if is_numeric(series)]
        return [*self._native, *sorted(self._nullable - self.added.keys()), *added]

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in view."""
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    @property
    def counts(self) -> Floats:
        """How many observations each row in view stands for."""
        if self.frequencies is None:
            return np.ones(len(self))
        return self.frequencies if self.rows is None else self.frequencies[self.rows]

    def take(self, rows: Ints) -> "Table":
        """Return a view of some of the rows in view."""
        view = copy.copy(self)
        if len(rows) != len(self) or (np.diff(rows) != 1).any():
            view.rows = rows if self.rows is None else self.rows[rows]
        return view

    def add(self, name: str, values: pd.Series) -> None:
        """Add or hide a column, given over all rows of the frame."""
        self.added[name] = self._plain[name] = plain(values.set_axis(self.frame.index))
        self._native.pop(name, None)
        self._coded.pop(name, None)

    def unknown(self, name: str) -> str:
        """Return the words that help with a name that is not a column."""
        return f"{suggestion(name, self.names)}{file_hint(self.names)}"

    def require(self, name: str, argument: str) -> None:
        """Refuse a name that is not a column."""
        if name not in self:
            raise ValueError(
                f"{argument} names {name!r}, which is not in the data. {self.unknown(name)}"
            )

    def _converted(self, name: str) -> pd.Series:
        """Return a column with a plain type, over all rows."""
        if name not in self._plain:
            self._plain[name] = plain(self.frame.iloc[:, self._position[name]])
        return self._plain[name]

    def series(self, name: str) -> pd.Series:
        """Return a column with a plain type."""
        series = self._converted(name)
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
        is_complete = np.ones(len(self), dtype=bool)
        for name in names:
            is_complete &= self.series(name).notna().to_numpy()
        return np.flatnonzero(is_complete)

    def is_numeric(self, name: str) -> bool:
        """Say whether a column holds numbers."""
        if name in self._native:
            return True
        series = self._converted(name)
        # Objects may be numbers in the rows in view, and text in others.
        return is_numeric(self.series(name) if series.dtype == object else series)

    def numeric(self, names: Sequence[str]) -> list[str]:
        """Return those of the named columns that hold numbers."""
        return [name for name in names if name in self._native or self.is_numeric(name)]

    def floats(self, name: str) -> Floats:
        """Return a column that must hold numbers."""
        if name not in self._native:
            return to_floats(self.series(name), f"Column {name!r}")
        if self.frame.size <= _CELLS_OF_SMALL_FRAME:
            values = self._small.values[self._native[name]]
        else:
            values = self._converted(name).to_numpy()
        return (values if self.rows is None else values[self.rows]).astype(np.float64)

    def read(self, names: Sequence[str]) -> Iterator[tuple[Ints, Floats]]:
        """Yield numeric columns in batches: their places in `names`, and columns x rows.

        A batch may be a view of the user's frame.
        """
        positions = self._native_positions(names)
        yield from self._read_native(positions)
        for k in np.flatnonzero(positions < 0).tolist():
            yield np.array([k]), self.floats(names[k])[None]

    def _native_positions(self, names: Sequence[str]) -> Ints:
        """Return each column's position in the frame, or -1 if it cannot be read in bulk."""
        return np.fromiter(map(self._native.get, names, repeat(-1)), np.int64, len(names))

    def _read_native(self, positions: Ints) -> Iterator[tuple[Ints, Floats]]:
        places = np.flatnonzero(positions >= 0)
        if not len(places):
            return
        if self.frame.size <= _CELLS_OF_SMALL_FRAME:
            values = self._small.values
            wanted = positions[places]
            yield places, values[wanted] if self.rows is None else values[np.ix_(wanted, self.rows)]
            return
        frame = self.frame
        rows = self.rows
        if rows is not None and 4 * len(rows) < len(frame):
            # It is quicker to pick a few rows before converting them than after.
            frame = frame.take(rows)
            rows = None
        for span in spans(len(places), len(frame), _CELLS_PER_READ):
            batch = _as_floats(frame, positions[places[span]])
            yield places[span], batch if rows is None else batch[:, rows]

    def matrix(self, names: Sequence[str]) -> Floats:
        """Return columns x rows, with NaN where a value is missing.

        Labels are replaced by numbers that rise in their order.
        """
        matrix = np.empty((len(names), len(self)))
        positions = self._native_positions(names)
        for places, batch in self._read_native(positions):
            matrix[places] = batch
        for k in np.flatnonzero(positions < 0).tolist():
            matrix[k] = self._numbers_or_codes(names[k])
        return matrix

    def _numbers_or_codes(self, name: str) -> Floats:
        if name not in self._coded:
            if name not in self.added and 100 * len(self) < len(self.frame):
                # A few rows are not worth converting the whole column.
                return _numbers_or_codes(
                    plain(self.frame.iloc[:, self._position[name]].take(self.rows))
                )
            self._coded[name] = _numbers_or_codes(self._converted(name))
        return self._coded[name] if self.rows is None else self._coded[name][self.rows]
