"""What a model keeps of its error for the user to read. It holds no row of the data."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._utilities import Floats, Ints

# With more error-prone columns than this, a dense ``model.delta`` would pass 70 MB.
_MOST_DENSE_COLUMNS = 3000


@dataclass(frozen=True, eq=False)
class ErrorProneVariables:
    """Each variable or term for which error was stated, as a paper would describe it.

    Attributes
    ----------
    names
        The variables.
    error_variance
        The variance of each one's error, averaged over rows. For a validated report it is in
        the units of the reference, and applies to the rows without a reference.
    reliability
        Var(true) / (Var(true) + error variance); NaN if that was not recorded.
    origins
        Where each figure came from, such as "replicates".
    """

    names: list[str]
    error_variance: Floats
    reliability: Floats
    origins: list[str]

    def scaled(self, scale: float) -> "ErrorProneVariables":
        """Return the figures if the error variances were `scale` times as large."""
        return replace(
            self,
            error_variance=scale * self.error_variance,
            reliability=1 - scale * (1 - self.reliability),
        )

    def frame(self, names: Container[str] | None = None) -> pd.DataFrame:
        """Return the `error_sd`, `reliability` and `source` of some variables, by default all."""
        columns = {
            "error_sd": np.sqrt(self.error_variance),
            "reliability": self.reliability,
            "source": self.origins,
        }
        table = pd.DataFrame(columns, pd.Index(self.names, dtype=object))
        return table if names is None else table.loc[[name in names for name in self.names]]


@dataclass(frozen=True, eq=False)
class StatedError:
    """The error covariance averaged over rows, and a description of each error-prone variable.

    Entry k of the covariance is ``values[k]``, for ``names[rows[k]]`` and ``names[columns[k]]``.
    Entries for the same pair add up.
    """

    names: list[str]
    rows: Ints
    columns: Ints
    values: Floats
    variables: ErrorProneVariables

    def scaled(self, scale: float) -> "StatedError":
        """Return the error with every variance times `scale`. At 0 no variable has error."""
        variables = self.variables.scaled(scale)
        if scale == 0:
            variables = ErrorProneVariables([], np.empty(0), np.empty(0), [])
        return replace(self, values=scale * self.values, variables=variables)

    def frame(self, wanted: Container[str]) -> pd.DataFrame:
        """Return the covariance matrix over the `wanted` names that have error."""
        with_error = np.unique(self.rows[self.values != 0])
        shown = np.array([j for j in with_error if self.names[j] in wanted], dtype=np.int64)
        labels = pd.Index([self.names[j] for j in shown])
        inside = np.isin(self.rows, shown) & np.isin(self.columns, shown)
        rows = np.searchsorted(shown, self.rows[inside])
        columns = np.searchsorted(shown, self.columns[inside])
        matrix = sparse.csr_matrix((self.values[inside], (rows, columns)), (len(shown),) * 2)
        if len(shown) <= _MOST_DENSE_COLUMNS:
            return pd.DataFrame(matrix.toarray(), labels, labels, dtype=float)
        arrays = (pd.arrays.SparseArray(row.toarray()[0], fill_value=0.0) for row in matrix)
        return pd.DataFrame(dict(zip(labels, arrays, strict=True)), labels)
