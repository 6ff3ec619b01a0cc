"""What every family provides (method/score.md, "The corrected score")."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._utilities import Bools, Floats, Ints, count_of, warn
from ...exceptions import DataWarning, FormulaError

# The variance q that the error adds to eta: one value for each row, or one for all.
Variance = Floats | float

# With fewer events than this, Wald tests reject a true null hypothesis far too often.
MIN_EVENTS = 20
# A few rows clear most columns of separating the outcome. This many are read first, for speed.
SCREENING_ROWS = 200


class Centering:
    """Centers per-row values within risk sets. Only a Cox model has any, so this does nothing."""

    def __call__(self, values: Floats, in_place: bool = False) -> Floats:
        """Return the centered values. With `in_place`, they may overwrite `values`."""
        return values


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a family sees of the rows.

    Attributes
    ----------
    y, weights
        The response and the weight of each row.
    event_history
        Integer codes, as kinds x rows, for what a survival time needs beside its length:
        status, stratum and risk sets. It is empty in the other families.
    frequencies
        How many identical rows each row stands for. They are part of `weights` too.
    cache
        Where a family may keep what it has computed from the other fields.
    """

    y: Floats
    weights: Floats
    event_history: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    frequencies: Floats | None = None
    cache: dict[str, Any] = field(default_factory=dict, init=False)


class ScoreFactors(NamedTuple):
    """The two factors of a row's corrected score, ``r * w + c * Delta beta``."""

    r: Floats
    c: Floats


class FactorDerivatives(NamedTuple):
    """The derivatives of a row's r and c by its own eta and q."""

    r_by_eta: Floats
    r_by_q: Floats
    c_by_eta: Floats
    c_by_q: Floats


class ExpectedInformation(NamedTuple):
    """A row's information is about ``weights * (v v' - Delta)``.

    Here ``v = w + shift * Delta beta``. `curvature_ratio` is the ratio of the row's observed
    curvature to the expected one.
    """

    weights: Floats
    shift: Variance
    curvature_ratio: Variance


class LeastSquares(NamedTuple):
    """The response and weights of a weighted least-squares problem."""

    response: Floats
    weights: Floats


class Support(NamedTuple):
    """Which rows have an impossible response, and the rule that they break."""

    outside: Bools
    rule: str


class ObservedAndFitted(NamedTuple):
    """The two values whose difference is a row's residual."""

    observed: Floats
    fitted: Floats


class ResponseAndTrials(NamedTuple):
    """Each row's response, and the number of trials of which it is the mean."""

    y: Floats
    trials: Floats


@dataclass(frozen=True)
class Family(ABC):
    """A response distribution with its link.

    A row with measured covariates w enters through its outcome, its linear predictor
    ``eta = w' beta + offset``, and the variance ``q = beta' Delta beta`` that the error adds to
    eta. Its corrected score is ``r * w + c * Delta beta``, and a family supplies r and c.

    Rows lie along the last axis of eta and q. The methods that are not abstract suit
    independent rows; the Cox family replaces those that involve risk sets.
    """

    name: ClassVar[str]
    link_name: ClassVar[str]
    # The names that users may give as `family`.
    aliases: ClassVar[tuple[str, ...]]
    # statsmodels' classes for the distribution and for the link.
    in_statsmodels: ClassVar[tuple[type, type] | None] = None
    # The model options that only this family takes.
    own_options: ClassVar[tuple[str, ...]] = ()
    # What a summary calls the estimating equations.
    score_name: ClassVar[str] = "corrected score"
    # What an exponentiated coefficient is called, if it means anything.
    ratio_name: ClassVar[str | None] = None
    # The same name, if summaries show that ratio without being asked.
    default_ratio_name: ClassVar[str | None] = None
    # Whether the response may be given as two labels, such as "yes" and "no".
    is_binary: ClassVar[bool] = False
    # Whether a baseline hazard takes the place of the intercept.
    has_baseline: ClassVar[bool] = False
    # Beyond this `residual_scale`, a noisier response does not mean larger effects.
    max_residual_scale: ClassVar[float] = np.inf

    # The mean

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean response at a linear predictor: the inverse link."""

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats:
        """Return the derivative of `mean`."""

    def mean_limits(self, limits: Floats) -> Floats:
        """Return intervals for the mean from those for eta, both as rows x 2."""
        return self.mean(limits)

    def predicted_mean(self, eta: Floats) -> Floats:
        """Return `mean` for a user's prediction, with a warning where it is not finite."""
        with np.errstate(over="ignore"):
            mean = self.mean(eta)
        n_undefined = int((~np.isfinite(mean)).sum())
        if n_undefined:
            warn(
                f"The predicted mean is infinite or undefined in {count_of(n_undefined, 'row')}, "
                "whose covariates lie outside the range that the link allows. Check their units.",
                DataWarning,
            )
        return mean

    def observed_and_fitted(self, outcome: Outcome, eta: Floats) -> ObservedAndFitted:
        """Return each row's response and its fitted mean."""
        return ObservedAndFitted(outcome.y, self.mean(eta))

    # The score and its derivatives

    @abstractmethod
    def score_factors(self, outcome: Outcome, eta: Floats, q: Variance) -> ScoreFactors:
        """Return r and c."""

    def score_rows(
        self, outcome: Outcome, eta: Floats, q: Floats, columns: Floats, delta_beta: Floats
    ) -> Floats:
        """Return the rows' independent contributions to the score, as columns x rows."""
        r, c = self.score_factors(outcome, eta, q)
        return r * columns + c * delta_beta

    def factor_derivatives(self, outcome: Outcome, eta: Floats, q: Variance) -> FactorDerivatives:
        """Return the derivatives of a row's r and c by its own eta and q."""
        raise NotImplementedError(
            "A family defines factor_derivatives, or else residual_change and factor_changes."
        )

    def residual_change(self, outcome: Outcome, eta: Floats, q: Floats, d_eta: Variance) -> Floats:
        """Return the change in r, to first order, when eta changes by `d_eta`."""
        return self.factor_derivatives(outcome, eta, q).r_by_eta * d_eta

    def factor_changes(
        self, outcome: Outcome, eta: Floats, q: Floats, d_eta: Variance, d_q: Variance
    ) -> ScoreFactors:
        """Return the changes in r and c, to first order, when eta and q change."""
        derivatives = self.factor_derivatives(outcome, eta, q)
        return ScoreFactors(
            r=derivatives.r_by_eta * d_eta + derivatives.r_by_q * d_q,
            c=derivatives.c_by_eta * d_eta + derivatives.c_by_q * d_q,
        )

    @abstractmethod
    def working_weights(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the positive weights of ordinary iteratively reweighted least squares."""

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        """Return the parts of each row's expected information."""
        weights = self.working_weights(outcome, eta)
        return ExpectedInformation(weights, shift=0.0, curvature_ratio=1.0)

    @abstractmethod
    def intercept_shift(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return the constant to add to eta so that r sums to 0: the intercept's equation."""

    def least_squares(self, y: Floats) -> LeastSquares | None:
        """Return the weighted least-squares problem with the same score, if there is one."""
        return None

    def cluster_correction(self, n_groups: int) -> float:
        """Return the small-sample factor of a clustered covariance: G / (G - 1)."""
        return n_groups / (n_groups - 1)

    # The loss and the dispersion

    @abstractmethod
    def deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return each row's corrected deviance: twice its loss, plus a term in y alone."""

    def held_out_deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return the corrected deviance by which cross-validation compares models."""
        return self.deviance(outcome, eta, q)

    def reported_loss(self, values: Floats) -> Floats | None:
        """Return corrected losses as results show them: None if the family has no such loss."""
        return values

    def dispersion(self, outcome: Outcome, eta: Floats, q: Variance) -> float:
        """Return the corrected dispersion, which can be negative."""
        return float(np.average(self.deviance(outcome, eta, q), weights=outcome.weights))

    def reported_dispersion(self, values: Floats) -> Floats:
        """Return the dispersions that a kernel has logged, as results show them."""
        return values

    # Boosting and cross-validation

    @abstractmethod
    def kernel_data(self, outcome: Outcome) -> tuple[Any, ...]:
        """Return the named tuple whose type selects this family's kernel in `row_factors`."""

    @property
    def surrogate(self) -> "Family":
        """The family whose loss rescales this one's candidates.

        See method/selection.md, "Choosing a model".
        """
        return self

    def residual_scale(self, outcome: Outcome, eta: Floats) -> float:
        """Return the root mean square of the residuals, on the scale of the link."""
        residuals = self.score_factors(outcome, eta, 0.0).r
        working_weights = self.working_weights(outcome, eta)
        mean_square = (outcome.weights @ residuals**2) / (outcome.weights @ working_weights**2)
        return float(np.sqrt(mean_square))

    def residual_reduction(self, null_deviance: float, deviance: float) -> float:
        """Return how many times smaller a model's residuals are than the empty model's."""
        return float(np.sqrt(np.divide(null_deviance, deviance)))

    def divergence_bound(self, outcome: Outcome, deviance: float) -> float:
        """Return the kernel's deviance below which a path that began at `deviance` has diverged.

        A true deviance is never negative. The bound lies as far below 0 as the start lay above.
        """
        return min(deviance, 0.0) - abs(deviance)

    def bound_weight(self, n_events: float) -> float:
        """Return the weight of regression calibration's factor, beside 1 for the corrected one."""
        return 0.0

    def informative_values(self, outcome: Outcome) -> Floats:
        """Return the values that must vary among some rows if those are to be fitted."""
        return outcome.y

    def fold_classes(self, outcome: Outcome) -> Ints | None:
        """Return codes for the classes of rows by which folds are stratified."""
        return None

    # Events

    def events(self, outcome: Outcome) -> Bools | None:
        """Return the rows with an event, or None if the response is continuous."""
        return None

    def min_events(self, n_rows: float) -> float:
        """Return the number of events below which a fit deserves a warning."""
        # A small study with a common outcome is plainly small, and needs no warning.
        return min(MIN_EVENTS, n_rows / 4)

    def describe_events(self, count: int) -> str:
        """Write a number of events for a message."""
        return count_of(count, "event")

    def separates(self, outcome: Outcome, columns: Floats) -> Bools:
        """Say of each column whether it alone makes its coefficient infinite.

        It does if every event has the column's largest value, or every event its smallest.
        """
        events = self.events(outcome)
        if events is None or events.all():
            return np.zeros(len(columns), dtype=bool)
        event_rows = np.flatnonzero(events)
        found = np.ptp(columns[:, event_rows[:SCREENING_ROWS]], axis=1) == 0
        suspects = columns[found]
        all_at_largest = suspects[:, event_rows].min(axis=1) == suspects.max(axis=1)
        all_at_smallest = suspects[:, event_rows].max(axis=1) == suspects.min(axis=1)
        found[found] = all_at_largest | all_at_smallest
        return found

    # Risk sets, which only the Cox family has

    def read_event_history(self, y: Floats, given: Mapping[str, tuple[str, Floats]]) -> Ints:
        """Return `Outcome.event_history`, from the label and values of each per-row option."""
        return np.empty((0, len(y)), np.int64)

    def centering(self, outcome: Outcome, eta: Floats, q: Variance) -> Centering:
        """Return `center_within_risk_sets` at one fit, to apply to many batches of columns."""
        return Centering()

    def center_within_risk_sets(
        self, outcome: Outcome, eta: Floats, q: Variance, values: Floats
    ) -> Floats:
        """Return per-row values less their means in the row's risk sets, if there are any."""
        return self.centering(outcome, eta, q)(values)

    def risk_set_leverage(self, outcome: Outcome) -> float:
        """Return the mean over events of 1 / (the size of the risk set)."""
        return 0.0

    def has_small_risk_sets(self, outcome: Outcome) -> bool:
        """Say whether risk sets are so small that the corrected score is biased.

        That score takes a row's error to be independent of its risk set's mean, which includes it.
        """
        return False

    def check_risk_sets(self, outcome: Outcome, corrects: bool) -> None:
        """Refuse risk sets that give no estimate. The fit `corrects` error by the score, or not."""
        return None

    def baseline_strata(self, outcome: Outcome) -> Ints | None:
        """Return the number of each row's baseline hazard."""
        return None

    def comparison_groups(self, outcome: Outcome) -> Ints | None:
        """Return codes from 0 for the sets of rows that the model never compares across."""
        return None

    def has_late_entry(self, outcome: Outcome) -> bool:
        """Say whether some rows enter after the first event of their stratum."""
        return False

    def baseline(self, outcome: Outcome, eta: Floats, q: Floats) -> Any:
        """Return the estimated baseline hazard, if the family has one."""
        return None

    # Reading the response and the options

    def configured(self, options: Mapping[str, Any]) -> "Family":
        """Return the family as its `own_options` set it."""
        return self

    def summary_facts(self, outcome: Outcome) -> dict[str, str]:
        """Return what a summary should say of the outcome."""
        return {}

    def response_and_trials(
        self, columns: Floats, label: str, has_trials: bool
    ) -> ResponseAndTrials:
        """Read the columns on the left of a formula. `has_trials` says if weights count trials."""
        if len(columns) > 1:
            raise FormulaError(
                f"The formula needs exactly one response, but {label} has {len(columns)} columns. "
                "Write I(a + b) for a sum. Only family='binomial' takes two: successes + failures."
            )
        return ResponseAndTrials(columns[0], np.ones(columns.shape[1]))

    @abstractmethod
    def outside_support(self, y: Floats) -> Support:
        """Return the rows whose response is impossible, and the rule that they break."""

    def check_response(self, outcome: Outcome, label: str) -> None:
        """Refuse a response that the family cannot model."""
        outside, rule = self.outside_support(outcome.y)
        if outside.any():
            raise ValueError(
                f"The {self.name} family needs a response that is {rule}, but {label} is not in "
                f"{count_of(outside.sum(), 'row')} (such as {outcome.y[outside][0]:g}). Correct or "
                "drop those rows, or choose another family."
            )
        self.check_variation(outcome, label)

    def check_variation(self, outcome: Outcome, label: str) -> None:
        """Refuse an outcome in which there is nothing to model."""
        y = outcome.y
        if y.min() == y.max():
            value = "zero" if y[0] == 0 else f"{y[0]:g}"
            raise ValueError(
                f"The response {label} is constant: {value} in all {count_of(len(y), 'row')}. "
                "There is nothing to model; check the response and the rows in use."
            )

    def check_exposure(self) -> None:
        """Refuse the option `exposure`, unless the link is the logarithm."""
        raise ValueError(
            f"exposure needs a log link, and the {self.name} family has the "
            f"{self.link_name} link. Use offset, which is on the scale of the link."
        )

    def check_multiplicative_error(self) -> None:
        """Refuse multiplicative error, unless the family has a correction for it."""
        raise ValueError(
            f"error='multiplicative' is not supported with the {self.name} family; it has a "
            "correction only for the Gaussian. For a covariate that enters as its logarithm, "
            'state additive error: delta={"np.log(x)": ...}.'
        )

    def check_has_loss(self, what: str, remedy: str) -> None:
        """Refuse `what`, which needs a corrected loss, if the family has none."""
        return None

    def check_regularized(self, method: str) -> None:
        """Refuse a method of `fit_regularized` that the family does not have."""
        if method != "lasso":
            raise ValueError(
                f"method={method!r} is not supported for the {self.name} family; it is "
                "Gaussian only. Use fit(), or method='lasso', which ignores the error."
            )


class UnitDispersion(Family):
    """A family whose dispersion is 1 by definition."""

    def dispersion(self, outcome: Outcome, eta: Floats, q: Variance) -> float:
        return 1.0

    def reported_dispersion(self, values: Floats) -> Floats:
        return np.ones_like(values)
