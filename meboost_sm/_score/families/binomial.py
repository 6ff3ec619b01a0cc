"""A 0/1 response with the logit link (method/score.md, "The corrected score")."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._utilities import Bools, Floats, Ints, count_of
from .base import (
    SCREENING_ROWS,
    ExpectedInformation,
    FactorDerivatives,
    Outcome,
    ResponseAndTrials,
    ScoreFactors,
    Support,
    UnitDispersion,
    Variance,
)
from .kernels import (
    LAST_INTERCEPT_STEP,
    MAX_INTERCEPT_ITERATIONS,
    MAX_INTERCEPT_STEP,
    BinomialData,
)

# Normal noise of variance q widens the squared scale of the logistic curve by this times q.
# The value is exact at eta = 0 for small q.
_WIDENING_RATE = 1 / (4 * np.log(2))
# Where q is too large to be undone, the squared scale stays just above 0, to be divided by.
_MIN_SQUARED_SCALE = 1e-6
# A path has separated the outcome once its residuals are this fraction of the empty model's.
_SEPARATED_FRACTION = 0.02


def _has_proportions(y: Floats) -> bool:
    """Say whether some row is the mean of several trials with different results."""
    return bool(np.any(y * (1 - y)))


def _mean_over_trials(
    of_trial: Callable[[Floats, Floats, Variance], Any], y: Floats, eta: Floats, q: Variance
) -> Any:
    """Return the mean over each row's trials of a function of one trial's 0/1 result."""
    if not _has_proportions(y):
        return of_trial(y, eta, q)
    if_success = np.array(of_trial(np.ones_like(y), eta, q))
    if_failure = np.array(of_trial(np.zeros_like(y), eta, q))
    return y * if_success + (1 - y) * if_failure


def _trial_factors(y: Floats, eta: Floats, q: Variance) -> ScoreFactors:
    """Return ``r = y - p`` and ``c = (y - 1/2) r``, for ``p = expit(eta + (y - 1/2) q)``."""
    sign = 2 * y - 1
    absolute_residual = expit(-sign * eta - q / 2)
    return ScoreFactors(r=sign * absolute_residual, c=absolute_residual / 2)


def _trial_derivatives(y: Floats, eta: Floats, q: Variance) -> FactorDerivatives:
    """Return the derivatives of `_trial_factors`."""
    half = y - 0.5
    conditional_eta = eta + half * q
    slope = -expit(conditional_eta) * expit(-conditional_eta)
    return FactorDerivatives(
        r_by_eta=slope, r_by_q=half * slope, c_by_eta=half * slope, c_by_q=slope / 4
    )


def _trial_deviance(y: Floats, eta: Floats, q: Variance) -> Floats:
    """Return the deviance of the conditional probability p; the ordinary one when q = 0."""
    return 2 * np.logaddexp(0.0, (1 - 2 * y) * eta - q / 2)


def _trial_held_out_deviance(y: Floats, eta: Floats, q: Variance) -> Floats:
    """Return a nearly unbiased deviance, since no exact one exists.

    Normal noise smooths log(1 + exp(eta)) much as a wider logistic scale would, so a narrower
    scale s undoes it: the loss is ``s log(1 + exp(eta / s)) - y eta``.
    """
    scale = np.sqrt(np.maximum(1 - _WIDENING_RATE * q, _MIN_SQUARED_SCALE))
    margin = (1 - 2 * y) * eta
    return 2 * (np.maximum(margin, 0) + scale * np.log1p(np.exp(-np.abs(margin) / scale)))


def _lie_apart(columns: Floats, successes: Ints, failures: Ints) -> Bools:
    """Say of each column whether the two sets of rows overlap in at most one value."""
    in_successes = columns[:, successes]
    in_failures = columns[:, failures]
    all_above = in_successes.min(axis=1) >= in_failures.max(axis=1)
    all_below = in_successes.max(axis=1) <= in_failures.min(axis=1)
    return all_above | all_below


class Binomial(UnitDispersion):
    """Stefanski and Carroll's conditional score, which is the gradient of no loss.

    Given ``v = w + (y - 1/2) Delta beta``, y follows a logistic regression on v, whatever the true
    covariates are. A row of several trials contributes the mean over its trials.
    """

    name = "Binomial"
    link_name = "logit"
    aliases = ("binomial",)
    in_statsmodels = (families.Binomial, links.Logit)
    score_name = "conditional score"
    ratio_name = "odds ratio"
    is_binary = True
    max_residual_scale = 2.0

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    def score_factors(self, outcome: Outcome, eta: Floats, q: Variance) -> ScoreFactors:
        return ScoreFactors(*_mean_over_trials(_trial_factors, outcome.y, eta, q))

    def factor_derivatives(self, outcome: Outcome, eta: Floats, q: Variance) -> FactorDerivatives:
        return FactorDerivatives(*_mean_over_trials(_trial_derivatives, outcome.y, eta, q))

    def working_weights(self, outcome: Outcome, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def expected_information(self, outcome: Outcome, eta: Floats, q: Floats) -> ExpectedInformation:
        weights = -self.factor_derivatives(outcome, eta, q).r_by_eta
        return ExpectedInformation(weights, shift=outcome.y - 0.5, curvature_ratio=1.0)

    def intercept_shift(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        y = outcome.y
        weights = outcome.weights
        if _has_proportions(y):
            # Each row becomes two: its successes and its failures.
            conditional_eta = np.concatenate([eta + q / 2, eta - q / 2], axis=-1)
            weights = np.append(weights * y, weights * (1 - y))
            y = np.repeat([1.0, 0.0], len(y))
        else:
            conditional_eta = eta + (y - 0.5) * q
        successes = y @ weights
        shift = logit(successes / weights.sum()) - (conditional_eta @ weights) / weights.sum()
        for _ in range(MAX_INTERCEPT_ITERATIONS):
            mean = expit(conditional_eta + np.expand_dims(shift, -1))
            information = (mean * (1 - mean)) @ weights + 1e-300
            step = (successes - mean @ weights) / information
            shift = shift + np.clip(step, -MAX_INTERCEPT_STEP, MAX_INTERCEPT_STEP)
            if np.all(np.abs(step) < LAST_INTERCEPT_STEP):
                break
        return shift

    def deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        return _mean_over_trials(_trial_deviance, outcome.y, eta, q)

    def held_out_deviance(self, outcome: Outcome, eta: Floats, q: Variance) -> Floats:
        return _mean_over_trials(_trial_held_out_deviance, outcome.y, eta, q)

    def reported_loss(self, values: Floats) -> None:
        return None

    def kernel_data(self, outcome: Outcome) -> tuple[Any, ...]:
        return BinomialData(outcome.y, outcome.weights, _has_proportions(outcome.y))

    def residual_scale(self, outcome: Outcome, eta: Floats) -> float:
        # A proportion varies less than its trials, whose residuals are the ones that count.
        if _has_proportions(outcome.y):
            return self.max_residual_scale
        return super().residual_scale(outcome, eta)

    def residual_reduction(self, null_deviance: float, deviance: float) -> float:
        # On the scale of the link, the noise of a trial does not shrink as the fit improves.
        return 1.0

    def divergence_bound(self, outcome: Outcome, deviance: float) -> float:
        # The kernel logs absolute residuals in place of a deviance. They fall to 0 on separation.
        prevalence = float(outcome.weights @ outcome.y)
        return _SEPARATED_FRACTION * min(deviance, prevalence, 1 - prevalence)

    def events(self, outcome: Outcome) -> Bools:
        """Return the rows with the rarer of the two outcomes."""
        prevalence = np.average(outcome.y, weights=outcome.frequencies)
        return outcome.y > 0 if prevalence <= 0.5 else outcome.y < 1

    def describe_events(self, count: int) -> str:
        return f"{count_of(count, 'event')} (the rarer outcome)"

    def separates(self, outcome: Outcome, columns: Floats) -> Bools:
        successes = np.flatnonzero(outcome.y > 0)
        failures = np.flatnonzero(outcome.y < 1)
        found = _lie_apart(columns, successes[:SCREENING_ROWS], failures[:SCREENING_ROWS])
        found[found] = _lie_apart(columns[found], successes, failures)
        return found

    def response_and_trials(
        self, columns: Floats, label: str, has_trials: bool
    ) -> ResponseAndTrials:
        if len(columns) == 2:
            return self._successes_and_failures(columns, label)
        response = super().response_and_trials(columns, label, has_trials)
        y = response.y
        if not has_trials and _has_proportions(y) and not self.outside_support(y).outside.any():
            raise ValueError(
                f"The response {label} holds proportions such as {y[y % 1 > 0][0]:g}, and not only "
                "0 or 1. Give each row's trials as var_weights=, or write "
                "'successes + failures ~ ...'."
            )
        return response

    def _successes_and_failures(self, counts: Floats, label: str) -> ResponseAndTrials:
        smaller = counts.min(axis=0)
        negative = smaller[smaller < 0]
        if len(negative):
            raise ValueError(
                f"Each count in {label} must be zero or positive, but is not in "
                f"{count_of(len(negative), 'row')} (such as {negative[0]:g}). Correct or drop them."
            )
        trials = counts.sum(axis=0)
        if not trials.any():
            raise ValueError(f"{label} counts no trial in any row; check the columns.")
        return ResponseAndTrials(counts[0] / np.where(trials > 0, trials, 1.0), trials)

    def outside_support(self, y: Floats) -> Support:
        return Support((y < 0) | (y > 1), "0 or 1, or a proportion")

    def check_response(self, outcome: Outcome, label: str) -> None:
        codes = np.unique(outcome.y)
        if len(codes) == 2 and (codes[0] < 0 or codes[1] > 1):
            raise ValueError(
                f"The Binomial family needs a response that is 0 or 1, but {label} is coded "
                f"{codes[0]:g} and {codes[1]:g}. Say which is the event, as in 'I(y == "
                f"{codes[1]:g}) ~ ...'."
            )
        super().check_response(outcome, label)

    def check_has_loss(self, what: str, remedy: str) -> None:
        raise ValueError(
            f"{what} is not supported for the Binomial family, which has no corrected loss. "
            f"{remedy}"
        )
