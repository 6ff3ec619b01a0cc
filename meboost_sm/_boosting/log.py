"""Making room in the log of a path, which the kernels only fill."""

import numpy as np

from .._utilities import Floats
from .step_kernels import PathLog


def new_log(n_columns: int, n_unpenalized: int, capacity: int = 1024) -> PathLog:
    """Return the log of a path at step 0, with room for `capacity` steps."""
    return PathLog(
        counts=np.zeros(n_columns, np.int32),
        moves=np.empty(2 * (n_columns + capacity), np.int32),
        ends=np.zeros(capacity, np.int64),
        l1_norm=np.zeros(capacity, np.int64),
        checksum=np.zeros(capacity, np.int64),
        deviance=np.empty(capacity),
        dispersion=np.empty(capacity),
        unpenalized=np.empty((capacity, n_unpenalized)),
    )


def _doubled(array: Floats) -> Floats:
    return np.concatenate([array, np.zeros_like(array)])


def with_room(log: PathLog, t: int) -> PathLog:
    """Return the log with room for a step after step t, even one that moves every column."""
    if log.ends[t] + len(log.counts) > len(log.moves):
        log = log._replace(moves=_doubled(log.moves))
    if t + 1 == len(log.ends):
        log = log._replace(
            ends=_doubled(log.ends),
            l1_norm=_doubled(log.l1_norm),
            checksum=_doubled(log.checksum),
            deviance=_doubled(log.deviance),
            dispersion=_doubled(log.dispersion),
            unpenalized=_doubled(log.unpenalized),
        )
    return log
