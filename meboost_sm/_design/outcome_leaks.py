"""Covariates of a survival model that were recorded at the end of follow-up, not at its start."""

import numpy as np

from .._data import patterns
from .._formula import ModelFrame
from .._support import Bools, Floats, Ints, listing, warn
from ..exceptions import DataWarning

# The time is compared with the columns in a sample of this many events.
_SAMPLED_EVENTS = 100
_FEWEST_EVENTS = 20
# Follow-up in whole years is this closely correlated with the same in days.
_LEAST_CORRELATION = 0.99


def warn_of_time_as_covariate(
    frame: ModelFrame, follow_up: Floats, is_event: Bools, row_prints: Ints
) -> None:
    """Warn of a column that is the length of follow-up, in other units or otherwise rounded.

    Only events are compared. Among the censored, the date of entry tells the follow-up as well,
    and is a fair covariate.
    """
    events = np.flatnonzero(is_event)
    rows = events[patterns.distinct_rows(row_prints[events], _SAMPLED_EVENTS)]
    if len(np.unique(follow_up[rows])) < _FEWEST_EVENTS:
        return
    # The column may hold the time or its logarithm.
    times = follow_up[rows]
    scales = patterns.unit_vectors(np.array([times, np.log(times + times.mean() / 1000)]))
    correlations = patterns.unit_vectors(frame.columns[:, rows]) @ scales.T
    found = np.flatnonzero(correlations.max(axis=1) > _LEAST_CORRELATION)
    if len(found):
        warn(
            f"The covariate {listing(frame.spec.names[j] for j in found)} seems to be the length "
            "of follow-up, which is the outcome again and biases every estimate. Leave it out.",
            DataWarning,
        )
