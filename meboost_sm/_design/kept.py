"""The columns that are always in the model."""

from typing import Any

import numpy as np

from .._formula import ModelFrame
from .._utilities import Floats, Ints


def kept_columns(keep: Any, frame: ModelFrame, has_baseline: bool) -> Ints:
    """Return the columns that `keep` names, and any dummies that stand in for the intercept."""
    kept = set(frame.spec.columns_named(keep, "keep").tolist()) - {frame.intercept}
    if frame.intercept is None and not has_baseline:
        kept.update(_dummies_as_intercept(frame))
    return np.array(sorted(kept), dtype=np.int64)


def _is_dummy(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _dummies_as_intercept(frame: ModelFrame) -> list[int]:
    """Return the first run of 0/1 columns that sum to 1, as ``0 + g`` and get_dummies make."""
    # A few rows rule out almost every other column. The rest are read in full below.
    few_rows = frame.columns[:, :8]
    may_be_dummy = np.isin(np.nan_to_num(few_rows), (0, 1)).all(axis=1) & (frame.variance > 0)
    dummies = [j for j in np.flatnonzero(may_be_dummy).tolist() if _is_dummy(frame.columns[j])]
    for start in range(len(dummies)):
        total = np.zeros(len(frame.weights))
        for stop in range(start, len(dummies)):
            total += frame.columns[dummies[stop]]
            if (total > 1).any():
                break
            if total.all():
                return dummies[start : stop + 1]
    return []
