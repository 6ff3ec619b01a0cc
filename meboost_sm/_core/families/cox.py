"""Time to an event, by the corrected partial score.

That is the corrected Poisson score of the events, with the baseline hazard solved anew at every
eta. So c is a row's expected number of events, and r its martingale residual.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import Bools, Floats, Ints, checks, count_of, listing, warn
from ...exceptions import DataWarning
from .base import Family, Outcome, Variance
from .cox_kernels import CoxData, accumulate_hazard, average_peers, expect_events

# Times this close, as a share of their mean, are tied, as in R.
_ROUNDING = 1.5e-8


@dataclass(frozen=True, eq=False)
class Baseline:
    """The cumulative hazard at each event time of each stratum, for a row whose eta is `level`.

    `ends` holds each stratum's last time of follow-up.
    """

    strata: Ints
    times: Floats
    cumulative: Floats
    level: float
    ends: Floats

    def at(self, stratum: int, times: Floats) -> Floats:
        """Return a stratum's cumulative hazard at some times; NaN after its follow-up."""
        own = self.strata == stratum
        steps = np.append(0.0, self.cumulative[own])[
            np.searchsorted(self.times[own], times, "right")
        ]
        return np.where(times <= self.ends[stratum], steps, np.nan)


def _check_status(status: Floats, label: str) -> None:
    codes = np.unique(status)
    if not np.isin(codes, (0, 1)).all():
        remedy = "For 1 = censored and 2 = event, subtract 1"
        if not np.isin(codes, (1, 2)).all():
            remedy = "With several causes, model one at a time: status=data[...] == cause"
        raise ValueError(
            f"{label} must be 1 or True for an event and 0 or False if censored, but holds "
            f"{listing(float(f'{code:g}') if code % 1 else int(code) for code in codes)}. {remedy}."
        )


def _matrix(values: Variance, shape: tuple[int, ...]) -> Floats:
    """Return values as the kernels take them: writable, contiguous, and in rows."""
    return np.require(
        np.broadcast_to(values, shape) if np.shape(values) != shape else values, float, ["C", "W"]
    ).reshape(-1, shape[-1])


@dataclass(frozen=True)
class Cox(Family):
    """The response is the time.

    A row's details are its status, its stratum, and the `start` and `stop` of `CoxData`. Times are
    sorted once for those, which then serve every subset of the rows.
    """

    ties: str = "breslow"

    name, link_name, aliases, ratio_name = "Cox", "log hazard", ("cox",), "hazard ratio"
    own_options = ("status", "entry", "strata", "ties")
    fixed_dispersion, has_baseline, shows_ratios, largest_spread = True, True, True, 1.0
    inflates_clusters = False  # as in R's coxph
    steady_events = 300.0

    def configured(self, options: Mapping[str, Any]) -> Family:
        ties = checks.choice(
            "breslow" if options["ties"] is None else options["ties"], "ties", ("breslow", "efron")
        )
        if ties == "efron" and options["freq_weights"] is not None:
            raise ValueError(
                "ties='efron' needs each event in a row of its own; with freq_weights use "
                "'breslow'."
            )
        return Cox(ties)

    def read_details(self, y: Floats, given: Mapping[str, tuple[str, Floats]]) -> Ints:
        if "status" not in given:
            warn(
                "No status is given, so every time counts as an event. Name the column that marks "
                "censoring as status=, or pass status=1 if nobody is censored.",
                DataWarning,
            )
        label, status = given.get("status", ("status", np.ones(len(y))))
        _check_status(status, label)
        label, entry = given.get("entry", ("", np.full(len(y), -1.0)))
        distinct, ranks = np.unique(np.append(y, entry), return_inverse=True)
        ranks = np.append(0, np.cumsum(np.diff(distinct) > _ROUNDING * np.abs(y).mean()))[ranks]
        exits, entries = ranks.reshape(2, -1)
        if label:
            # A very short follow-up still holds its own exit.
            entries = np.minimum(entries, exits - 1)
            wrong = (y - entry <= 1e-13 * y) | (entry < 0)
            if wrong.any():
                raise ValueError(
                    f"{label} must be zero or more and come before the exit, but does not in "
                    f"{count_of(wrong.sum(), 'row')} (such as entry {entry[wrong][0]:g}, exit "
                    f"{y[wrong][0]:g}). Give both on one time scale, or drop those rows."
                )
        else:
            entries = np.full(len(y), -1)
        strata = (
            given["strata"][1].astype(np.int64) if "strata" in given else np.zeros(len(y), np.int64)
        )
        exits, entries = (strata * (len(distinct) + 1) + times for times in (exits, entries))
        events = np.unique(exits[status == 1])
        bounds = (np.searchsorted(events, times, "right") for times in (entries, exits))
        return np.array([status.astype(np.int64), strata, *bounds])

    def kernel_data(self, o: Outcome) -> CoxData:
        if "risk sets" not in o.memo:
            status, strata, start, stop = o.details
            events = np.flatnonzero(status * o.weights)
            counts = np.bincount(stop[events], minlength=stop.max() + 1)
            # Only the times at which these rows have an event remain.
            start, stop = (np.cumsum(counts > 0)[bounds] for bounds in (start, stop))
            deaths, of_time = (
                np.bincount(stop[events] - 1, o.weights[events]),
                np.zeros(np.count_nonzero(counts), np.int64),
            )
            of_time[stop[events] - 1] = strata[events]
            splits = counts[counts > 0] if self.ties == "efron" else np.ones_like(of_time)
            last = np.diff(of_time, append=-1) != 0
            o.memo["risk sets"] = CoxData(
                np.array(o.weights), 1.0 * (status * o.weights > 0), start.astype(np.uint32),
                stop.astype(np.uint32), 1.0 * deaths, splits, last, bool((splits > 1).any()),
            )  # fmt: skip
        return o.memo["risk sets"]

    def _events(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        rows = _matrix(eta, eta.shape)
        result = np.empty((2, *rows.shape))
        expect_events(self.kernel_data(o), rows, _matrix(q, eta.shape), *result)
        return result.reshape(2, *eta.shape)

    def _peers(self, o: Outcome, eta: Floats, q: Variance, values: Floats) -> Floats:
        rows = _matrix(values, values.shape)
        result = np.empty((2, *rows.shape))
        eta, q = (_matrix(x, eta.shape)[0] for x in (eta, q))
        average_peers(self.kernel_data(o), eta, q, rows, *result)
        return result.reshape(2, *values.shape)

    def mean(self, eta: Floats) -> Floats:
        """Return the hazard relative to that of a row of zeros."""
        return np.exp(eta)

    mean_slope = mean

    def deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        return self._events(o, eta, q)[1]

    def score_factors(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        expected = self._events(o, eta, q)[0]
        return o.details[0] - expected, expected

    def factors_and_deviance(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        expected, deviance = self._events(o, eta, q)
        return o.details[0] - expected, expected, deviance

    def against_peers(self, o: Outcome, eta: Floats, q: Variance, values: Floats) -> Floats:
        return values - self._peers(o, eta, q, values)[0]

    def respond(
        self, o: Outcome, eta: Floats, q: Floats, d_eta: Variance, d_q: Variance | None = None
    ) -> tuple[Floats, ...]:
        change = np.asarray(d_eta if d_q is None else d_eta - d_q / 2)
        d_c = self._events(o, eta, q)[0] * self.against_peers(o, eta, q, change)
        return (-d_c,) if d_q is None else (-d_c, d_c)

    def score_rows(self, o: Outcome, eta: Floats, q: Floats, x: Floats, d: Floats) -> Floats:
        """Return Lin and Wei's score residuals, which allow for the estimated baseline."""
        while_at_risk, at_exit = self._peers(o, eta, q, x - d)
        return o.details[0] * (x - at_exit) - self._events(o, eta, q)[0] * (x - d - while_at_risk)

    def fisher_weights(self, o: Outcome, eta: Floats) -> Floats:
        return self._events(o, eta, 0.0)[0]

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        return self._events(o, eta, q)[0], -1.0, 1.0

    def level(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        return np.zeros(eta.shape[:-1])

    def observed_and_fitted(self, o: Outcome, eta: Floats) -> tuple[Floats, Floats]:
        return o.details[0], self.fisher_weights(o, eta)

    def own_share(self, o: Outcome) -> float:
        data = self.kernel_data(o)
        entering, leaving = (
            np.bincount(x, minlength=len(data.deaths) + 1) for x in (data.start, data.stop)
        )
        sizes = np.cumsum(entering - leaving)[:-1]
        return float(np.average(1 / sizes, weights=data.deaths))

    def signal(self, o: Outcome) -> Floats:
        return o.details[0] * (1 + o.y)

    def events(self, o: Outcome) -> Bools:
        return o.details[0] == 1

    def classes(self, o: Outcome) -> Ints:
        return o.details[0]

    def baselines(self, o: Outcome) -> Ints:
        return o.details[1]

    def staggered(self, o: Outcome) -> bool:
        data = self.kernel_data(o)
        late = data.start[data.start > 0]
        return not data.last[late - 1].all()

    def baseline(self, o: Outcome, eta: Floats, q: Floats) -> Baseline:
        data = self.kernel_data(o)
        by_time, events = np.empty((5, len(data.deaths) + 1)), np.flatnonzero(data.status)
        level = accumulate_hazard(
            data, _matrix(eta, eta.shape)[0], _matrix(q, eta.shape)[0], by_time
        )
        strata, times = np.empty(len(data.deaths), np.int64), np.empty(len(data.deaths))
        strata[data.stop[events] - 1], times[data.stop[events] - 1] = (
            o.details[1, events],
            o.y[events],
        )
        ends = np.zeros(o.details[1].max() + 1)
        np.maximum.at(ends, o.details[1], o.y)
        before = by_time[0, np.searchsorted(strata, strata)]
        return Baseline(strata, times, by_time[0, 1:] - before, level, ends)

    def facts(self, o: Outcome) -> dict[str, str]:
        return {"No. Events": str(o.details[0].sum()), "Ties": self.ties.capitalize()}

    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        return y < 0, "a time of zero or more"

    def check_variation(self, o: Outcome, label: str) -> None:
        if not o.details[0].any():
            raise ValueError(
                f"There are no events among the {count_of(len(o.y), 'row')}: status is 0 in all. "
                "Check that status is 1 for an event."
            )
