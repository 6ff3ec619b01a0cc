"""Whether a selected model lies where its path ended, or predicts wildly."""

import numpy as np

from .._inference import RepeatedFits
from .._selection import Selection
from .._utilities import listing
from ..exceptions import DataWarning, PathEndWarning
from .finding import Finding, Fit

# A fitted mean of this many times the largest response is an extrapolation.
_EXTREME_MEAN = 20

_AT_PATH_END = {
    "n_steps": "The best model was the last one tried, so a better one may lie beyond it. "
    "Raise n_steps or step, or leave both at their defaults.",
    "not_finite": "The best model was the last one before the fitted values grew too large to "
    "compute, so a better one may have been missed. Lower step.",
    "no_root": "The best model was the last one in which the terms in keep could be corrected for "
    "their error. Check their stated error, or take them out of keep.",
    "coarse": "A few covariates predict the response almost exactly, so the step is too coarse to "
    "find small effects beside them. Put those covariates in keep, or use fit_corrected().",
    "diverged": "The best model was the last one tried, and its coefficients were running away, "
    "so the estimate is unreliable. Check that the stated error is not too large. If you set "
    "select, go back to the default, 'calibrated'.",
}


def choice_at_path_end(fit: Fit[Selection]) -> Finding | None:
    """Find that the chosen model is the last on a path that had not converged."""
    reason = fit.found.cut_short
    return None if reason is None else Finding(_AT_PATH_END[reason], PathEndWarning)


def choices_at_path_ends(fit: Fit[RepeatedFits]) -> Finding | None:
    """Find the same among the fits to subsamples, or at other scales of the error."""
    at_end = np.array([one.is_at_path_end for one in fit.found.fits])
    if not at_end.any():
        return None
    where = f"In {at_end.sum()} of {len(at_end)} subsamples"
    if fit.found.scales is not None:
        where = f"At scale {listing(np.unique(fit.found.scales[at_end]))}"
    return Finding(
        f"{where} the choice falls on the path's last step. Raise n_steps if you gave it; "
        "otherwise the error may be too large there.",
        PathEndWarning,
    )


def extreme_means(fit: Fit[Selection]) -> Finding | None:
    """Find that a fit predicts far beyond any response that was seen."""
    problem = fit.problem
    beta = fit.found.params
    # A Cox model's expected events grow with follow-up, so a large one is no extrapolation.
    if not beta.any() or problem.family.has_baseline:
        return None
    with np.errstate(all="ignore"):
        eta = beta @ problem.columns + problem.offset
        observed, fitted = problem.family.observed_and_fitted(problem.outcome, eta)
    row = np.argmax(np.nan_to_num(fitted))
    largest_response = np.abs(observed).max()
    if not fitted[row] > _EXTREME_MEAN * largest_response:
        return None
    contributions = beta * (problem.columns[:, row] - problem.mean)
    cause = np.argmax(np.where(beta != 0, contributions, -np.inf))
    return Finding(
        f"A fitted mean is {fitted[row]:.3g}, although no response exceeds "
        f"{largest_response:.3g}, mostly through an extreme value of {fit.names[cause]!r}. Put "
        "that covariate on a log scale, and check any error stated for it.",
        DataWarning,
    )
