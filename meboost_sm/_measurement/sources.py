"""The covariance of the errors that were stated, before terms carry them into the design."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from .._formula import ModelFrame
from .._support import Floats, Ints, limits

KNOWN = -1
_MOST_DENSE = 3000


class Multipliers:
    """The distinct per-row multipliers. Number 0 is all ones."""

    def __init__(self, n_rows: int) -> None:
        self.rows = [np.ones(n_rows)]
        self._numbers: dict[bytes, int] = {}

    def number(self, values: Floats) -> tuple[int, float]:
        """Return the number of a multiplier, and the factor that makes it `values`."""
        if values.min() == values.max():
            return 0, float(values[0])
        key = values.tobytes()
        if key not in self._numbers:
            limits.check_size(
                len(self.rows) * len(values),
                limits.MAX_CELLS // 10,
                "per-row error covariances",
                "State fewer covariances, or use fewer interactions of error-prone variables.",
            )
            self._numbers[key] = len(self.rows)
            self.rows.append(np.frombuffer(key))
        return self._numbers[key], 1.0


@dataclass
class Sources:
    """Entries of the covariance among `names`, in both triangles, as in `ErrorCovariance`.

    `exact` holds the names that were stated to have no error. An `influence` has a share for
    each row in use, and then for each row of any outside study. A shift is a source, the number
    of an estimate, and the source's change in each row for a unit of it.
    """

    names: list[str]
    multipliers: Multipliers
    exact: set[str] = field(default_factory=set)
    influence: list[Floats] = field(default_factory=list)
    shifts: list[tuple[int, int, Floats]] = field(default_factory=list)
    _parts: list[tuple[Floats, ...]] = field(default_factory=list)

    def number(self, name: str) -> int:
        """Add a source, and return its number."""
        self.names.append(name)
        return len(self.names) - 1

    def estimate(self, influence: Floats) -> int:
        """Add an estimate, and return its number."""
        self.influence.append(influence)
        return len(self.influence) - 1

    def add_known(self, first: Ints, second: Ints, values: Floats) -> None:
        """Add constant entries, listed in both triangles."""
        zeros = np.zeros(len(values), dtype=np.int64)
        self._parts.append((first, second, zeros, values, zeros + KNOWN, zeros * 0.0))

    def add(
        self, a: int, b: int, value: float, per_row: Floats, influence: Floats | None = None
    ) -> None:
        """Add the covariance ``value * per_row``; `influence` if `value` is an estimate."""
        component, factor = self.multipliers.number(per_row)
        parameter = KNOWN if influence is None else self.estimate(influence)
        for pair in {(a, b), (b, a)}:
            entry = (*pair, component, value * factor, parameter, factor)
            self._parts.append(tuple(np.array([item]) for item in entry))

    def entries(self) -> list[Floats]:
        """Return first and second source, component, value, parameter and slope."""
        whole, real = np.empty(0, dtype=np.int64), np.empty(0)
        nothing = whole, whole, whole, real, whole, real
        return [np.concatenate(part) for part in zip(nothing, *self._parts, strict=True)]


def as_additive(stated: Sources, frame: ModelFrame) -> Sources:
    """Return multiplicative error as the per-row additive error that corrects it.

    Dividing ``w_a * w_b`` by 1 + d is taking ``w_a * w_b * d / (1 + d)`` from it.
    """
    sources = Sources(stated.names, Multipliers(len(frame.weights)), stated.exact)
    values = [frame.values(name) for name in stated.names]
    for a, b, component, value, _, _ in zip(*stated.entries(), strict=True):
        d = value * stated.multipliers.rows[component]
        if d.min() <= -1:
            raise ValueError(
                f"delta gives the multipliers of {stated.names[a]!r} and {stated.names[b]!r} the "
                f"covariance {value:g}; for multiplicative error it must be above -1."
            )
        if a <= b:
            sources.add(a, b, 1.0, values[a] * values[b] * d / (1 + d))
    return sources


@dataclass(frozen=True, eq=False)
class StatedError:
    """A covariance among `names`, averaged over rows, as entries that add up."""

    names: list[str]
    rows: Ints
    columns: Ints
    values: Floats

    def frame(self, wanted: set[str]) -> pd.DataFrame:
        """Return the matrix over the `wanted` names that have error."""
        prone = np.unique(self.rows[self.values != 0])
        prone = prone[np.array([self.names[j] in wanted for j in prone], dtype=bool)]
        labels = pd.Index([self.names[j] for j in prone])
        inside = np.isin(self.rows, prone) & np.isin(self.columns, prone)
        rows, columns = (np.searchsorted(prone, axis[inside]) for axis in (self.rows, self.columns))
        if len(prone) > _MOST_DENSE:
            entries = sparse.csr_matrix((self.values[inside], (rows, columns)), (len(prone),) * 2)
            arrays = (pd.arrays.SparseArray(row.toarray()[0], fill_value=0.0) for row in entries)
            return pd.DataFrame(dict(zip(labels, arrays, strict=True)), labels)
        matrix = np.zeros((len(prone), len(prone)))
        np.add.at(matrix, (rows, columns), self.values[inside])
        return pd.DataFrame(matrix, labels, labels)
