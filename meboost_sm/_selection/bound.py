"""Regression calibration of one candidate, as a bound on its factor.

See method/selection.md, "Choosing a model", step 7. The candidate's held-out predictor z is treated
as one error-prone covariate. The error enters through its mean variance alone, so no tail of the
data can inflate the result, as it can the factor from the corrected deviance.
"""

from dataclasses import replace

import numpy as np

from .._boosting import Sample
from .._score import Problem, ResidualCovariance, on_exact_columns
from .._utilities import Floats
from .rescaling import MIN_RELIABILITY

# Fisher scoring finds the naive slope in this many steps, since it starts close by.
_SCORING_STEPS = 3


class AttenuationBound:
    """The ordinary regression on z, with the empty model's linear predictor as its offset."""

    def __init__(self, sample: Sample, empty_eta: Floats) -> None:
        self._family = sample.family.surrogate
        self._outcome = sample.outcome
        self._has_intercept = sample.problem.intercept is not None
        self._empty_eta = empty_eta
        self._no_columns = sample.as_problem(np.empty(0, dtype=np.int64), None)

    def factor(self, z: Floats, error_variance: float, shared_error: float) -> float:
        """Return the naive slope on z, divided by the reliability of z.

        `error_variance` is the mean of d' Delta d, and `shared_error` that of d' Delta b0: the
        covariance of the error of z with that of the kept terms.
        """
        reliability = 1.0
        bias = 0.0
        if error_variance > 0:
            covariance = ResidualCovariance(self._as_problem(z, error_variance))
            observed_variance = (covariance.true + covariance.error).item()
            reliability = max(covariance.true.item() / observed_variance, MIN_RELIABILITY)
            bias = -shared_error / observed_variance
        return float((self._naive_slope(z, start=reliability) - bias) / reliability)

    def _as_problem(self, z: Floats, error_variance: float) -> Problem:
        """Return the problem whose only column is z, with the same error in every row."""
        exact = on_exact_columns(self._no_columns, z[None])
        every_row = np.ones(len(z), dtype=bool)
        variance = [(np.zeros(1, dtype=np.int64), np.array([[error_variance]]))]
        error = exact.error.plus_known(variance, every_row)
        return replace(exact, offset=np.zeros(len(z)), error=error)

    def _with_intercept(self, eta: Floats) -> Floats:
        """Add to eta the intercept of a fit that ignores error, if the model has one."""
        if not self._has_intercept:
            return eta
        return eta + self._family.intercept_shift(self._outcome, eta, 0.0)

    def _naive_slope(self, z: Floats, start: float) -> float:
        """Return the slope of the ordinary regression on z, by Fisher scoring."""
        family = self._family
        outcome = self._outcome
        compared = family.center_within_risk_sets(outcome, self._empty_eta, 0.0, z)
        slope = start
        for _ in range(_SCORING_STEPS):
            eta = self._with_intercept(self._empty_eta + slope * z)
            working_weights = outcome.weights * family.working_weights(outcome, eta)
            centered = compared - compared @ working_weights / working_weights.sum()
            information = working_weights @ centered**2
            score = outcome.weights @ (family.score_factors(outcome, eta, 0.0).r * z)
            # A step at most halves or doubles the slope, which keeps it positive.
            slope = np.clip(slope + score / information, slope / 2, 2 * slope)
        return slope
