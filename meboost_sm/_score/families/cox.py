"""Time to an event, by the corrected partial score (method/cox.md, "Cox models").

That is the corrected Poisson score of the events, with the baseline hazard solved anew at every
eta. So c is a row's expected number of events, and r its martingale residual.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utilities import Bools, Floats, Ints, count_of, require
from ...exceptions import EstimationError, FormulaError
from .base import (
    MIN_EVENTS,
    Centering,
    ExpectedInformation,
    Family,
    ObservedAndFitted,
    Outcome,
    ResponseAndTrials,
    ScoreFactors,
    Support,
    UnitDispersion,
    Variance,
)
from .cox_baseline import Baseline, warn_of_far_origin
from .cox_history import (
    EventHistory,
    LifeTable,
    count_by_time,
    find_comparison_groups,
    find_risk_sets,
    kaplan_meier_before_exit,
    read_history,
    row_counts,
    time_tolerance,
)
from .cox_kernels import (
    RiskSets,
    center_at_risk,
    find_expected_events,
    find_log_hazards,
    weigh_risk_sets,
)

# With this many events, the corrected loss and regression calibration rescale a boosted fit about
# equally well. With fewer the first is too noisy, and with more the second stays attenuated.
BALANCED_EVENTS = 300.0
# A row's leverage in a risk set of k rows is 1/k, and the corrected score then corrects for
# 1/(k - 1) too much error. Above this leverage (about 7 rows) that is refused.
TINY_SET_LEVERAGE = 0.15


def _as_rows(values: Variance, shape: tuple[int, ...]) -> Floats:
    """Return values as the kernels take them: a writable, contiguous matrix."""
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.require(whole, float, ["C", "W"]).reshape(-1, shape[-1])


class RiskSetCentering(Centering):
    """Takes from per-row values their means within risk sets; see `center_at_risk`."""

    def __init__(self, sets: RiskSets, eta: Floats, q: Variance) -> None:
        self.sets = sets
        eta_row, q_row = (_as_rows(by_row, eta.shape)[0] for by_row in (eta, q))
        self.weights = weigh_risk_sets(sets, eta_row, q_row)

    def __call__(self, values: Floats, in_place: bool = False) -> Floats:
        columns = _as_rows(values, values.shape)
        centered = columns if in_place else np.empty(columns.shape)
        no_means = np.empty((0, 0))
        center_at_risk(self.sets, self.weights, columns, centered, no_means)
        return centered.reshape(values.shape)


@dataclass(frozen=True)
class Cox(UnitDispersion):
    """Proportional hazards. The response is the time, and `EventHistory` holds the rest."""

    ties: str = "breslow"

    name = "Cox"
    link_name = "log hazard"
    aliases = ("cox",)
    own_options = ("status", "entry", "strata", "ties")
    ratio_name = "hazard ratio"
    default_ratio_name = "hazard ratio"
    has_baseline = True
    max_residual_scale = 1.0

    # The mean

    def mean(self, eta: Floats) -> Floats:
        """Return the hazard relative to that of a row of zeros."""
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def predicted_mean(self, eta: Floats) -> Floats:
        warn_of_far_origin(eta)
        with np.errstate(over="ignore"):
            return self.mean(eta)

    def observed_and_fitted(self, outcome: Outcome, eta: Floats) -> ObservedAndFitted:
        return ObservedAndFitted(self.observed_events(outcome), self.working_weights(outcome, eta))

    # The score and its derivatives

    def observed_events(self, outcome: Outcome) -> Floats:
        """Return what each row's own event adds to its residual r: its status."""
        return EventHistory.of(outcome).status

    def _expected_and_deviance(
        self, outcome: Outcome, eta: Floats, q: Variance
    ) -> tuple[Floats, Floats]:
        """Return each row's expected number of events, and its deviance."""
        expected = np.empty(eta.shape)
        deviance = np.empty(eta.shape)
        matrices = (_as_rows(values, eta.shape) for values in (eta, q, expected, deviance))
        find_expected_events(self.kernel_data(outcome), *matrices)
        return expected, deviance

    def score_factors(self, outcome: Outcome, eta: Floats, q: Variance) -> ScoreFactors:
        expected, _ = self._expected_and_deviance(outcome, eta, q)
        return ScoreFactors(r=self.observed_events(outcome) - expected, c=expected)

    def deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        _, deviance = self._expected_and_deviance(outcome, eta, q)
        return deviance

    def score_rows(
        self, outcome: Outcome, eta: Floats, q: Floats, columns: Floats, delta_beta: Floats
    ) -> Floats:
        """Return Lin and Wei's score residuals, which allow for the estimated baseline.

        With z = w - Delta beta, a row's residual is ``status * (w - the mean of z at its exit)``
        less ``c * (z - the mean of z over its follow-up)``.
        """
        sets = self.kernel_data(outcome)
        weights = RiskSetCentering(sets, eta, q).weights
        means = np.empty((len(columns), len(sets.events)))
        residuals = np.ascontiguousarray(columns - delta_beta)
        center_at_risk(sets, weights, residuals, residuals, means)
        residuals *= -weights.expected
        events = np.flatnonzero(sets.status)
        at_event = columns.take(events, axis=1) - means.take(sets.stop[events], axis=1)
        residuals[:, events] += self.observed_events(outcome)[events] * at_event
        return residuals

    def residual_change(self, outcome: Outcome, eta: Floats, q: Floats, d_eta: Variance) -> Floats:
        return self.factor_changes(outcome, eta, q, d_eta, 0.0).r

    def factor_changes(
        self, outcome: Outcome, eta: Floats, q: Floats, d_eta: Variance, d_q: Variance
    ) -> ScoreFactors:
        """A row expects more events only as far as its risk outgrows that of its risk sets."""
        d_log_risk = np.asarray(d_eta - d_q / 2)
        d_c = self.center_within_risk_sets(outcome, eta, q, d_log_risk)
        d_c *= self.score_factors(outcome, eta, q).c
        return ScoreFactors(r=-d_c, c=d_c)

    def working_weights(self, outcome: Outcome, eta: Floats) -> Floats:
        return self.score_factors(outcome, eta, 0.0).c

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        expected = self.score_factors(outcome, eta, q).c
        return ExpectedInformation(expected, shift=-1.0, curvature_ratio=1.0)

    def intercept_shift(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        return np.zeros(eta.shape[:-1])

    def cluster_correction(self, n_groups: int) -> float:
        return 1.0  # as in R's coxph

    # Boosting and cross-validation

    def kernel_data(self, outcome: Outcome) -> RiskSets:
        if "risk sets" not in outcome.cache:
            outcome.cache["risk sets"] = find_risk_sets(outcome, self.ties)
        return outcome.cache["risk sets"]

    def bound_weight(self, n_events: float) -> float:
        return (BALANCED_EVENTS / n_events) ** 2

    def informative_values(self, outcome: Outcome) -> Floats:
        """Return 0 for a censored row, and a positive number that rises with an event's time."""
        return EventHistory.of(outcome).status * (1 + outcome.y)

    def fold_classes(self, outcome: Outcome) -> Ints:
        return EventHistory.of(outcome).status

    # Events and risk sets

    def events(self, outcome: Outcome) -> Bools:
        return EventHistory.of(outcome).status == 1

    def min_events(self, n_rows: float) -> float:
        return MIN_EVENTS

    def centering(self, outcome: Outcome, eta: Floats, q: Variance) -> Centering:
        return RiskSetCentering(self.kernel_data(outcome), eta, q)

    def risk_set_leverage(self, outcome: Outcome) -> float:
        sizes = self.life_table(outcome).at_risk
        return float(np.average(1 / sizes, weights=self.kernel_data(outcome).events[1:]))

    def has_small_risk_sets(self, outcome: Outcome) -> bool:
        leverage = self.risk_set_leverage(outcome)
        n_events = row_counts(outcome) @ self.events(outcome)
        # In a small study the last risk sets are small too, but the bias hides in the standard
        # error, which shrinks with the root of the events.
        bias_shows = leverage * np.sqrt(n_events) >= 2
        are_matched_sets = leverage >= 2 * TINY_SET_LEVERAGE and 2 * n_events >= MIN_EVENTS
        return bool(bias_shows or are_matched_sets)

    def check_risk_sets(self, outcome: Outcome, corrects: bool) -> None:
        table = self.life_table(outcome)
        if np.allclose(table.events, table.at_risk, rtol=1e-9, atol=0):
            raise EstimationError(
                "Whenever there is an event, everyone still at risk has it at that same time, so "
                "the data cannot tell who is at higher risk. If status is 1 for censored rows, "
                "pass 1 - status. Otherwise check the times."
            )
        leverage = self.risk_set_leverage(outcome)
        if corrects and leverage > TINY_SET_LEVERAGE and self.has_small_risk_sets(outcome):
            raise EstimationError(overcorrection_message(leverage))

    def life_table(self, outcome: Outcome) -> LifeTable:
        """Return the numbers at risk and of events at each event time."""
        return count_by_time(self.kernel_data(outcome), row_counts(outcome))

    def kaplan_meier(self, outcome: Outcome) -> Floats:
        """Return the survival of all strata together, just before each time of `RiskSets`."""
        sets = self.kernel_data(outcome)
        events = np.flatnonzero(sets.status)
        survival = np.ones(len(sets.events))
        survival[sets.stop[events]] = kaplan_meier_before_exit(outcome)[events]
        return survival

    def baseline_strata(self, outcome: Outcome) -> Ints:
        return EventHistory.of(outcome).strata

    def comparison_groups(self, outcome: Outcome) -> Ints | None:
        groups = find_comparison_groups(self.kernel_data(outcome), self.baseline_strata(outcome))
        return groups if groups.any() else None

    def has_late_entry(self, outcome: Outcome) -> bool:
        return self.kernel_data(outcome).has_late_entry

    def log_hazards(self, outcome: Outcome, eta: Floats, q: Floats) -> Floats:
        """Return the log of the baseline hazard at each event time, numbered as in `RiskSets`."""
        sets = self.kernel_data(outcome)
        log_hazards = np.full(len(sets.events), -np.inf)
        eta_row, q_row = (_as_rows(by_row, eta.shape)[0] for by_row in (eta, q))
        find_log_hazards(sets, eta_row, q_row, log_hazards)
        return log_hazards

    def accumulated(self, outcome: Outcome, log_hazards: Floats) -> Baseline:
        """Return the baseline that has these `log_hazards`."""
        sets = self.kernel_data(outcome)
        strata = self.baseline_strata(outcome)
        events = np.flatnonzero(sets.status)
        places = sets.stop[events] - 1

        time_strata = np.empty(len(sets.events) - 1, np.int64)
        time_strata[places] = strata[events]
        # Of times that differ only by rounding, the earliest stands for all.
        times = np.full(len(time_strata), np.inf)
        np.minimum.at(times, places, outcome.y[events])
        ends = np.zeros(strata.max() + 1)
        np.maximum.at(ends, strata, outcome.y)

        by_stratum = np.split(log_hazards[1:], np.flatnonzero(np.diff(time_strata)) + 1)
        log_cumulative = np.concatenate([np.logaddexp.accumulate(part) for part in by_stratum])
        return Baseline(time_strata, times, log_cumulative, ends, time_tolerance(outcome.y))

    def weighted_by_time(self, time_weights: Floats) -> "Cox":
        """Return the family whose score counts each time of `RiskSets` by a weight."""
        return TimeWeightedCox(self.ties, time_weights=time_weights)

    # Reading the response and the options

    def configured(self, options: Mapping[str, Any]) -> Family:
        ties = "breslow" if options["ties"] is None else options["ties"]
        return Cox(require.choice(ties, "ties", ("breslow", "efron")))

    def read_event_history(self, y: Floats, given: Mapping[str, tuple[str, Floats]]) -> Ints:
        if self.ties == "efron" and "freq_weights" in given:
            label, frequencies = given["freq_weights"]
            if (frequencies % 1).any():
                raise ValueError(
                    f"ties='efron' counts the events at each time, so {label} must hold whole "
                    f"numbers; it holds {frequencies[frequencies % 1 > 0][0]:g}. Pass it as "
                    "weights=, or use ties='breslow'."
                )
        return read_history(y, given).as_array()

    def summary_facts(self, outcome: Outcome) -> dict[str, str]:
        n_events = row_counts(outcome) @ self.events(outcome)
        return {"No. Events": f"{n_events:.12g}", "Ties": self.ties.capitalize()}

    def response_and_trials(
        self, columns: Floats, label: str, has_trials: bool
    ) -> ResponseAndTrials:
        if len(columns) == 2:
            raise FormulaError(
                f"The response {label} has two columns. Give the time alone as the response, and "
                "the column that marks events as status=."
            )
        return super().response_and_trials(columns, label, has_trials)

    def outside_support(self, y: Floats) -> Support:
        return Support(y < 0, "a time of zero or more")

    def check_variation(self, outcome: Outcome, label: str) -> None:
        if not self.events(outcome).any():
            raise ValueError(
                f"There are no events among the {count_of(len(outcome.y), 'row')}: status is 0 in "
                "all. Check that status is 1 for an event."
            )

    def check_regularized(self, method: str) -> None:
        raise ValueError(
            "fit_regularized is not supported for the Cox family. Use fit(); with delta=0 and "
            "tau=1 it is close to the Lasso."
        )


@dataclass(frozen=True, eq=False)
class TimeWeightedCox(Cox):
    """The Cox score in which each event time t counts g(t) times, as in a weighted log-rank test.

    `time_weights` holds g, which is never negative, numbered as in `RiskSets`. The score and its
    derivatives are those of the weighted sum; the deviance means nothing.
    """

    time_weights: Floats = field(kw_only=True)

    def kernel_data(self, outcome: Outcome) -> RiskSets:
        sets = super().kernel_data(outcome)
        return sets._replace(events=sets.events * self.time_weights)

    def observed_events(self, outcome: Outcome) -> Floats:
        sets = super().kernel_data(outcome)
        return sets.status * self.time_weights[sets.stop]


def overcorrection_message(leverage: float) -> str:
    """Say what risk sets of this mean leverage do to the corrected score."""
    return (
        f"The risk sets hold only about {max(2, 1 / leverage):.0f} rows, as with matched sets or "
        f"fine strata, so the corrected score would correct for {leverage / (1 - leverage):.0%} "
        "too much error. Use fit_corrected(method='regression_calibration'), or fewer strata."
    )
