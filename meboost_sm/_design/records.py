"""What a model knows: a description that outlives the data, and the data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._archive import stored
from .._families import Family
from .._problem import Problem
from .._typing import Floats, Ints
from .labels import index_from, index_state
from .spec import Spec

_MOST_DENSE = 3000


@stored("StatedError")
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


@stored("Description")
@dataclass(frozen=True, eq=False)
class Description:
    """All that prediction and summaries need. It holds no row of the data.

    `per_row` maps each of offset, exposure, weights and groups that was given to the name
    of its column, or to None if it came as values. `error_kinds` words the error statement.
    """

    formula: str | None
    response: str
    modelled_level: str | None
    family: Family
    spec: Spec
    intercept: int | None
    kept: Ints
    per_row: dict[str, str | None]
    replicates: dict[str, list[str]]
    n_rows: int
    n_dropped: int
    n_groups: int | None
    variance: Floats
    error_variance: Floats
    stated: StatedError
    error_kinds: list[str]
    n_counted: float | None = None
    cautions: list[str] = field(default_factory=list)

    def take_columns(self, columns: Ints) -> "Description":
        """Return the description of some columns, given in rising order."""
        intercept = np.flatnonzero(columns == self.intercept)
        return replace(
            self,
            spec=self.spec.take_columns(columns),
            intercept=int(intercept[0]) if len(intercept) else None,
            kept=np.flatnonzero(np.isin(columns, self.kept)),
            variance=self.variance[columns],
            error_variance=self.error_variance[columns],
        )


@stored("Rows")
@dataclass(frozen=True, eq=False)
class Rows:
    """The rows in use, as `positions` in the index of the user's data."""

    source: pd.Index
    has_index: bool
    positions: Ints

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in use."""
        whole = np.array_equal(self.positions, np.arange(len(self.source)))
        return self.source if whole else self.source[self.positions]

    def _state(self) -> dict[str, Any]:
        source = index_state(self.source)
        return {"source": source, "has_index": self.has_index, "positions": self.positions}

    @classmethod
    def _restore(cls, source: dict[str, Any], has_index: bool, positions: Ints) -> "Rows":
        return cls(index_from(source), has_index, positions)


@stored("Design")
@dataclass(frozen=True, eq=False)
class Design:
    """A description with its data, which `remove_data` sets to None."""

    description: Description
    problem: Problem | None
    rows: Rows | None
