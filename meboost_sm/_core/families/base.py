"""What every family provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..._support import Bools, Floats, Ints, count_of

Variance = Floats | float


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response, the rows' weights, and any `details` of the family's own, as kinds x rows.

    A family may keep in `memo` what it has worked out from them.
    """

    y: Floats
    weights: Floats
    details: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    memo: dict[str, Any] = field(default_factory=dict, init=False)


@dataclass(frozen=True)
class Family(ABC):
    """A response distribution with its link.

    A row enters through its outcome, its linear predictor eta, and the variance q that the
    error adds to eta. Its corrected score is ``r * w + c * Delta beta``. Rows lie along the
    last axis of eta and q. The methods that are not abstract suit rows that are independent.
    """

    name: ClassVar[str]
    link_name: ClassVar[str]
    # The names that users may give, and statsmodels' classes for the distribution and link.
    aliases: ClassVar[tuple[str, ...]]
    in_statsmodels: ClassVar[tuple[type, type] | None] = None
    # The model options that only this family takes.
    own_options: ClassVar[tuple[str, ...]] = ()
    # What an exponentiated coefficient is called, if it means anything.
    ratio_name: ClassVar[str | None] = None
    # Whether summaries show that ratio unasked.
    shows_ratios: ClassVar[bool] = False
    # Whether the score is the gradient of minus half the deviance.
    has_loss: ClassVar[bool] = True
    # Whether the dispersion is 1 by definition.
    fixed_dispersion: ClassVar[bool] = False
    # Whether the mean is eta itself, and the loss a sum of squares.
    is_linear: ClassVar[bool] = False
    # Whether the response is one of two classes, or a count of each.
    is_binary: ClassVar[bool] = False
    takes_exposure: ClassVar[bool] = False
    # Whether a baseline, solved at every eta, takes the place of the intercept.
    has_baseline: ClassVar[bool] = False
    # Whether a clustered covariance has the factor G / (G - 1).
    inflates_clusters: ClassVar[bool] = True
    # Beyond this `spread`, a noisier response does not mean larger effects.
    largest_spread: ClassVar[float] = np.inf
    # With fewer events than this, regression calibration rescales a fit better than the score.
    steady_events: ClassVar[float] = 0.0

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean response at a linear predictor."""

    @abstractmethod
    def mean_slope(self, eta: Floats) -> Floats:
        """Return the derivative of `mean`."""

    @abstractmethod
    def deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return each row's corrected deviance: twice its loss, plus a term in y alone."""

    @abstractmethod
    def score_factors(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, Floats]:
        """Return r and c."""

    @abstractmethod
    def fisher_weights(self, o: Outcome, eta: Floats) -> Floats:
        """Return the positive weights of ordinary iteratively reweighted least squares."""

    @abstractmethod
    def level(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return the constant to add to eta so that r sums to 0."""

    @abstractmethod
    def kernel_data(self, o: Outcome) -> tuple[Any, ...]:
        """Return the named tuple by which `row_factors` finds this family's kernel."""

    @abstractmethod
    def outside_support(self, y: Floats) -> tuple[Bools, str]:
        """Return the rows whose response is impossible, and the rule that they break."""

    @property
    def judge(self) -> "Family":
        """The family whose loss calibrates this one's candidates."""
        return self

    def configured(self, options: Mapping[str, Any]) -> "Family":
        """Return the family as its own options set it."""
        return self

    def read_details(self, y: Floats, given: Mapping[str, tuple[str, Floats]]) -> Ints:
        """Return an outcome's details, from the label and values of each per-row option."""
        return np.empty((0, len(y)), np.int64)

    def mean_limits(self, limits: Floats) -> Floats:
        """Return intervals for the mean, from those for eta as rows x 2."""
        return self.mean(limits)

    def least_squares(self, y: Floats) -> tuple[Floats, Floats] | None:
        """Return the response and weights of the equivalent Gaussian problem, if there is one."""
        return None

    def held_out_deviance(self, o: Outcome, eta: Floats, q: Variance) -> Floats:
        """Return the corrected deviance by which models are compared."""
        return self.deviance(o, eta, q)

    def score_slopes(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        """Return the derivatives of a row's r by its eta and by its q, then those of its c."""
        raise NotImplementedError("A family defines score_slopes, or else respond.")

    def respond(
        self, o: Outcome, eta: Floats, q: Floats, d_eta: Variance, d_q: Variance | None = None
    ) -> tuple[Floats, ...]:
        """Return how r changes with small changes in eta and q; and c too, if `d_q` is given."""
        r_eta, r_q, c_eta, c_q = self.score_slopes(o, eta, q)
        if d_q is None:
            return (r_eta * d_eta,)
        return r_eta * d_eta + r_q * d_q, c_eta * d_eta + c_q * d_q

    def factors_and_deviance(self, o: Outcome, eta: Floats, q: Variance) -> tuple[Floats, ...]:
        """Return r, c and the held-out deviance."""
        return *self.score_factors(o, eta, q), self.held_out_deviance(o, eta, q)

    def score_rows(self, o: Outcome, eta: Floats, q: Floats, x: Floats, d: Floats) -> Floats:
        """Return the rows' nearly independent shares of the score, where d is Delta beta."""
        r, c = self.score_factors(o, eta, q)
        return r * x + c * d

    def against_peers(self, o: Outcome, eta: Floats, q: Variance, values: Floats) -> Floats:
        """Return per-row values less the part that a baseline absorbs."""
        return values

    def expected_information(
        self, o: Outcome, eta: Floats, q: Floats
    ) -> tuple[Floats, Variance, Variance]:
        """Return h, s and the factor by which a row's own response raises its leverage.

        The information of a row is about ``h * (v v' - Delta)``, with ``v = w + s * Delta beta``.
        """
        return self.fisher_weights(o, eta), 0.0, 1.0

    def dispersion(self, o: Outcome, eta: Floats, q: Variance) -> float:
        """Return the corrected dispersion, which can be negative."""
        if self.fixed_dispersion:
            return 1.0
        return float(np.average(self.deviance(o, eta, q), weights=o.weights))

    def spread(self, o: Outcome, eta: Floats) -> float:
        """Return the size of the residuals on the scale of the link."""
        squares = self.score_factors(o, eta, 0.0)[0] ** 2
        return float(np.sqrt(o.weights @ squares / (o.weights @ self.fisher_weights(o, eta) ** 2)))

    def floor(self, o: Outcome, deviance: float) -> float:
        """Return the kernel's reading below which a path from this deviance has diverged."""
        return min(deviance, 0.0) - abs(deviance)

    def events(self, o: Outcome) -> Bools | None:
        """Return the rows with the rarer outcome, if the information rests on those."""
        return None

    def separates(self, o: Outcome, columns: Floats) -> Bools:
        """Say of each column whether it alone makes its coefficient infinite."""
        events = self.events(o)
        if events is None or events.all():
            return np.zeros(len(columns), dtype=bool)
        low, high = columns[:, events].min(axis=1), columns[:, events].max(axis=1)
        return (low == columns.max(axis=1)) | (high == columns.min(axis=1))

    def own_share(self, o: Outcome) -> float:
        """Return the mean share that a row has in what it is compared with."""
        return 0.0

    def observed_and_fitted(self, o: Outcome, eta: Floats) -> tuple[Floats, Floats]:
        """Return the two things whose difference is a row's residual."""
        return o.y, self.mean(eta)

    def signal(self, o: Outcome) -> Floats:
        """Return the values that must vary among some rows if those are to be fitted."""
        return o.y

    def classes(self, o: Outcome) -> Ints | None:
        """Return codes for the kinds of rows that folds should share evenly."""
        return None

    def baselines(self, o: Outcome) -> Ints | None:
        """Return the number of each row's baseline."""
        return None

    def staggered(self, o: Outcome) -> bool:
        """Say whether rows that share a baseline may still never be compared."""
        return False

    def baseline(self, o: Outcome, eta: Floats, q: Floats) -> Any:
        """Return the solved baseline, if the family has one."""
        return None

    def facts(self, o: Outcome) -> dict[str, str]:
        """Return what a summary should say of the outcome."""
        return {}

    def check_response(self, o: Outcome, label: str) -> None:
        """Refuse a response that the family cannot model."""
        outside, rule = self.outside_support(o.y)
        if outside.any():
            raise ValueError(
                f"The {self.name} family needs a response that is {rule}, but {label} is not in "
                f"{count_of(outside.sum(), 'row')} (such as {o.y[outside][0]:g}). Correct or drop "
                "those rows, or choose another family."
            )
        self.check_variation(o, label)

    def check_variation(self, o: Outcome, label: str) -> None:
        """Refuse an outcome in which there is nothing to model."""
        if o.y.min() == o.y.max():
            value = "zero" if o.y[0] == 0 else f"{o.y[0]:g}"
            raise ValueError(
                f"The response {label} is constant: {value} in all {count_of(len(o.y), 'row')}. "
                "There is nothing to model; check the response and the rows in use."
            )
