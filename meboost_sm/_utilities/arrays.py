"""Names for the types of arrays and frames, and how to work through large arrays."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# The dtypes are left open because numpy's stubs lose them in ordinary arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


class OtherFrame(Protocol):
    """A frame of another library, such as polars."""

    def to_pandas(self) -> Any: ...


Frame = pd.DataFrame | OtherFrame | Mapping[Any, Any] | NDArray[Any]
# A column's name, or a value for each row.
PerRow = str | ArrayLike | None
Seed = int | np.random.Generator | np.random.SeedSequence | None

_CACHE_CELLS = 2**16


def spans(count: int, width: int, cells: int = _CACHE_CELLS) -> list[slice]:
    """Cut `count` items of `width` cells each into runs of about `cells` cells."""
    size = max(1, cells // max(1, width))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def mean_filled(values: Floats) -> Floats:
    """Return the values with each NaN replaced by the mean of the others along the last axis."""
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    counts = np.maximum((~is_gap).sum(axis=-1, keepdims=True), 1)
    return np.where(is_gap, np.nansum(values, axis=-1, keepdims=True) / counts, values)
