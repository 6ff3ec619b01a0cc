"""The baseline hazard of a fitted Cox model (method/cox.md, "Survival curves")."""

from dataclasses import dataclass

import numpy as np

from ..._utilities import Floats, Ints, warn
from ...exceptions import DataWarning
from .cox_history import time_tolerance

# The exponential of a larger number is near the end of what a float can hold.
_LARGEST_LOG = 690


def warn_of_far_origin(log_hazards: Floats | float) -> None:
    """Warn where a hazard relative to that of a row of zeros is too large or small to hold."""
    if (np.abs(log_hazards) > _LARGEST_LOG).any():
        warn(
            "A row of zeros is so far from these data that hazards relative to it come out as 0 or "
            "infinite. Center covariates such as a calendar year. Survival curves and "
            "predict(which='linear') are not affected.",
            DataWarning,
        )


@dataclass(frozen=True, eq=False)
class Baseline:
    """The cumulative hazard of a row whose linear predictor is 0.

    `strata`, `times` and `log_cumulative` have an entry for each event time of each stratum. The
    hazard is held as its log, since a row of zeros can lie very far from the data. `ends` holds
    each stratum's last time of follow-up. Times within `tolerance` of each other are one time.
    """

    strata: Ints
    times: Floats
    log_cumulative: Floats
    ends: Floats
    tolerance: float

    tolerance_for = staticmethod(time_tolerance)

    @property
    def event_times(self) -> Floats:
        """The distinct event times of all strata."""
        times = np.unique(self.times)
        return times[np.diff(times, prepend=-np.inf) > self.tolerance]

    def count_steps(self, stratum: int, times: Floats) -> Ints:
        """Return the number of a stratum's event times up to and including each of `times`."""
        return np.searchsorted(self.times[self.strata == stratum], times + self.tolerance, "right")

    def at(self, stratum: int, times: Floats) -> Floats:
        """Return a stratum's cumulative hazard, with a warning if a float cannot hold it."""
        log_cumulative = self.log_at(stratum, times)
        warn_of_far_origin(log_cumulative[np.isfinite(log_cumulative)])
        with np.errstate(over="ignore"):
            return np.exp(log_cumulative)

    def log_at(self, stratum: int, times: Floats) -> Floats:
        """Return the log of a stratum's cumulative hazard; NaN after its follow-up."""
        steps = np.append(-np.inf, self.log_cumulative[self.strata == stratum])
        is_followed = times <= self.ends[stratum] + self.tolerance
        return np.where(is_followed, steps[self.count_steps(stratum, times)], np.nan)
