"""The columns that are always in the model."""

import numpy as np

from .._messages import listing, warn
from .._typing import Ints
from ..exceptions import DataWarning
from .frame import ModelFrame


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


def _warn_if_collinear(kept: Ints, frame: ModelFrame) -> None:
    varying = kept[frame.variance[kept] > 0]
    if len(varying) < 2:
        return
    x = frame.columns[varying]
    if frame.intercept is not None:
        x -= x.mean(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(x @ x.T)
    involved = varying[np.abs(vectors[:, values < 1e-13 * values[-1]]).sum(axis=1) > 1e-4]
    if len(involved):
        warn(
            f"The kept columns {listing(frame.spec.names[j] for j in involved)} are collinear, so "
            "the split of their effect among them is arbitrary. Drop the redundant ones.",
            DataWarning,
        )


def kept_columns(keep: list[str], frame: ModelFrame) -> Ints:
    """Return the columns that `keep` names, and any dummies that stand in for the intercept."""
    kept = set(frame.spec.columns_named(keep, "keep").tolist()) - {frame.intercept}
    if frame.intercept is None:
        kept.update(_dummies_as_intercept(frame))
    columns = np.array(sorted(kept), dtype=np.int64)
    _warn_if_collinear(columns, frame)
    return columns
