"""The columns of the naive analysis, which takes every variable as it was reported."""

from dataclasses import replace

import numpy as np

from .._score import RAW, ErrorCovariance, Shifts
from .._utilities import Floats


def with_naive_columns(error: ErrorCovariance, columns: Floats, naive: Floats) -> ErrorCovariance:
    """Return `error` with the shifts that turn the design's `columns` into the `naive` ones.

    The naive columns come from building the formula again on the reported values, so that a
    transform such as ``standardize`` learns from those, as it would in statsmodels.
    """
    differences = np.nan_to_num(naive - columns)  # gaps are filled again afterwards
    changed = np.flatnonzero(differences.any(axis=1))
    others = error.shifts.parameters != RAW
    shifts = Shifts(
        np.concatenate([error.shifts.columns[others], changed]),
        np.concatenate([error.shifts.parameters[others], np.full(len(changed), RAW)]),
        np.concatenate([error.shifts.values[others], differences[changed]]),
    )
    return replace(error, shifts=shifts)
