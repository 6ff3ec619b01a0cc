"""The columns that are always in the model."""

from typing import Any

import numpy as np

from .._core import equations
from .._formula import ModelFrame
from .._support import Ints, listing, warn
from ..exceptions import DataWarning


def _dummies_as_intercept(frame: ModelFrame) -> list[int]:
    """Return the first run of 0/1 columns that sum to 1, as ``0 + g`` and get_dummies make."""
    head = frame.columns[:, :8]
    possible = np.flatnonzero(
        ((head == 0) | (head == 1)).all(axis=1) & (frame.variance > 0)
    ).tolist()
    for start in range(len(possible)):
        total = np.zeros(len(frame.weights))
        for stop, j in enumerate(possible[start:], start + 1):
            total += frame.columns[j]
            if not ((total == 0) | (total == 1)).all():
                break
            if total.all():
                return possible[start:stop]
    return []


def _warn_if_collinear(kept: Ints, frame: ModelFrame, has_level: bool) -> None:
    varying = kept[frame.variance[kept] > 0]
    x = frame.columns[varying] - has_level * frame.mean[varying, None]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    involved = varying[equations.collinear(x @ x.T)] if len(x) > 1 else varying[:0]
    if len(involved):
        warn(
            f"The kept columns {listing(frame.spec.names[j] for j in involved)} are collinear, so "
            "the split of their effect among them is arbitrary. Drop the redundant ones.",
            DataWarning,
        )


def kept_columns(keep: Any, frame: ModelFrame, has_level: bool) -> Ints:
    """Return the columns that `keep` names, and any dummies that stand in for the intercept."""
    kept = set(frame.spec.columns_named(keep, "keep").tolist()) - {frame.intercept}
    has_level |= frame.intercept is not None
    if not has_level:
        kept.update(_dummies_as_intercept(frame))
    columns = np.array(sorted(kept), dtype=np.int64)
    _warn_if_collinear(columns, frame, has_level)
    return columns
