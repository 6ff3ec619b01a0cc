"""Signs in a finished fit that it has corrected for more error than the data hold."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from .._inference import RepeatedFits, Solution
from .._score import (
    ResidualCovariance,
    equations,
    excess_error_message,
    roots,
    supported_error_shares,
)
from .._selection import Selection
from .._utilities import listing
from ..exceptions import ErrorStatementWarning
from .finding import Finding, Fit

# Among many subsamples a test fails now and then by chance, so a warning needs this fraction.
_MIN_WARNED_FRACTION = 0.1
# Beyond this skewness of a measurement, given the exact columns, its true value is far from linear
# in it. Below it, the two methods differ mostly by the noise of the corrected score.
_NOTABLE_SKEWNESS = 0.5


def _excess_error(columns: Collection[int], names: list[str], where: str = "") -> Finding | None:
    if not len(columns):
        return None
    message = excess_error_message(columns, names)
    return Finding(
        f"{where}{message} Until then the correction is only a guess.", ErrorStatementWarning
    )


def capped_error(fit: Fit[Selection]) -> Finding | None:
    """Find selected columns whose stated error is too large at one end of their range."""
    return _excess_error(fit.found.capped_columns, fit.names)


def capped_error_in_refits(fit: Fit[RepeatedFits]) -> Finding | None:
    """Find the same in many of the subsamples, or at any scale of the error."""
    fits, scales = fit.found
    times_capped = Counter(j for one in fits for j in one.capped_columns)
    if scales is None:
        often = [j for j, n in times_capped.items() if n / len(fits) >= _MIN_WARNED_FRACTION]
        return _excess_error(sorted(often), fit.names)
    with_cap = np.unique(scales[[bool(one.capped_columns) for one in fits]])
    return _excess_error(sorted(times_capped), fit.names, f"At scale {listing(with_cap)}: ")


def excess_error(fit: Fit[Solution]) -> Finding | None:
    """Find the same at a corrected estimate."""
    if fit.found.reliability.is_weak:  # an unstable estimate would set this off too
        return None
    estimate = fit.found.estimate
    shares = supported_error_shares(estimate.problem, estimate.beta)
    return _excess_error(np.flatnonzero(shares < 1), fit.names)


def impossible_scale(fit: Fit[RepeatedFits]) -> Finding | None:
    """Find that the largest scale makes an error as large as its column's whole variance."""
    problem = fit.problem
    if fit.found.scales is None or fit.found.scales.max() <= 1:
        return None
    error_variance = problem.error.mean_variance(problem.weights)
    impossible = np.flatnonzero((error_variance > 0) & (error_variance >= problem.variance))
    if not len(impossible):
        return None
    return Finding(
        f"At scale {fit.found.scales.max():g} the error variance of "
        f"{listing(fit.names[j] for j in impossible)} reaches the observed variance, which leaves "
        "nothing for the true values. Disregard that fit, or lower scales.",
        ErrorStatementWarning,
    )


def negative_scale(fit: Fit[Selection]) -> Finding | None:
    """Find least-squares residuals that vary less than the error alone would make them.

    With more columns than rows that is usual, even in a good fit.
    """
    problem = fit.problem
    params = fit.found.params
    if fit.found.cut_short or fit.found.capped_columns:  # the cause has been named
        return None
    is_least_squares = problem.family.least_squares(problem.response) is not None
    if not is_least_squares or problem.n_columns > problem.n_counted:
        return None
    used = np.flatnonzero(params)
    if not equations.dispersion(problem.take_columns(used), params[used]) < 0:
        return None
    return Finding(
        "The corrected scale is negative: the fit has followed chance among correlated columns "
        "or the stated error is too large, and it may predict worse than the mean. Check the "
        "error, and compare with fit(select='observed').",
        ErrorStatementWarning,
    )


def negative_dispersion(fit: Fit[Solution]) -> Finding | None:
    """Find the same at a corrected estimate."""
    dispersion = fit.found.inference.dispersion
    if fit.found.reliability.is_weak or not dispersion < 0:
        return None
    return Finding(
        f"The corrected dispersion is negative ({dispersion:.3g}): the stated error accounts for "
        "more than all of the residuals, so the effects are probably overcorrected. A right "
        "statement can cause this by chance, and the intervals allow for that. An overstated one "
        "makes them miss: see how much rests on it with sensitivity().",
        ErrorStatementWarning,
    )


def skew_in_regression_calibration(fit: Fit[Solution]) -> Finding | None:
    """Find a skewed column whose estimate lies over a standard error from the corrected root."""
    problem = fit.problem
    # Where small risk sets bias the corrected score, it is no standard to compare with.
    if fit.found.method != "regression_calibration" or problem.family.has_small_risk_sets(
        problem.outcome
    ):
        return None
    covariance = ResidualCovariance(problem)
    residuals = covariance.residuals
    variances = np.average(residuals**2, axis=1, weights=problem.weights)
    skewness = np.average(residuals**3, axis=1, weights=problem.weights) / variances**1.5
    skewed = covariance.error_prone[np.abs(skewness) > _NOTABLE_SKEWNESS]
    if not len(skewed):
        return None
    beta = fit.found.estimate.beta
    root = roots.corrected_root(problem, fit.found.naive, np.arange(problem.n_columns))
    if root.error_fraction < 1:
        return Finding(
            f"{listing(fit.names[j] for j in skewed)} is skewed, which can bias regression "
            "calibration, and the corrected score has no root to compare it with. If the error "
            "grows with the value, state it on the log scale.",
            ErrorStatementWarning,
        )
    distances = np.abs(root.beta - beta)[skewed] / fit.found.bse[skewed]
    if not distances.max() > 1:
        return None
    j = skewed[distances.argmax()]
    return Finding(
        f"{fit.names[j]!r} is skewed, which can bias regression calibration. Its coefficient "
        f"is {beta[j]:.3g}, where the corrected score gives {root.beta[j]:.3g}. That method "
        "does not depend on the shape of a covariate; leave out method= to use it.",
        ErrorStatementWarning,
    )
