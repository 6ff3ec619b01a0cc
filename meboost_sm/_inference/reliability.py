"""Whether the stated error leaves the true values enough variance to estimate their effects.

The correction divides by the true variance, in every direction. The steps are those of
method/error.md, "Too little true variance".
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._score import ErrorCovariance, Problem, ResidualCovariance, linear_algebra
from .._utilities import Floats, Ints, listing
from ..exceptions import NoRootError
from .sandwich import Nuisance, covariance_of, stacked_terms

# Below this reliability, an error variance that is overstated by a tenth more than doubles the
# estimate, however many rows there are.
_MIN_RELIABILITY = 0.15
# A reliability within this many standard errors of zero is a weak instrument: the estimate is far
# from normal, and a Wald interval around it misleads.
MIN_RELIABILITY_Z = 2.5
# Near a weak combination the corrected score has far roots, where the sandwich is tiny. No true
# root is much more precise than regression calibration, so one with less than this fraction of its
# standard error is refused.
_MIN_RELATIVE_SE = 0.5
# A column is named if its error adds this fraction of what the largest contributor's adds.
_MIN_CONTRIBUTION = 0.1


class WeakestCombination(NamedTuple):
    """The combination of error-prone columns with the least reliability, given the exact columns.

    Attributes
    ----------
    reliability
        The fraction of its variance that the stated error leaves to the true values.
    adjusted_reliability
        The same without the downward bias of a least eigenvalue.
    direction
        Its coefficients on all columns, scaled to give it a variance of 1.
    contrast
        Its own coefficient in a model is ``contrast @ beta``.
    columns
        The error-prone columns that matter in it.
    """

    reliability: float
    adjusted_reliability: float
    direction: Floats
    contrast: Floats
    columns: Ints


def weakest_combination(covariance: ResidualCovariance, n: float) -> WeakestCombination:
    """Find the v that maximizes ``v' Delta v / v' (S + Delta) v`` among n rows (steps 1 and 2).

    That ratio is the error's share of the variance, 1 - rho. `covariance` holds S as `true`, the
    mean Delta as `error`, and the `slopes` of the error-prone columns on the exact ones.
    """
    error_prone = covariance.error_prone
    observed = covariance.true + covariance.error
    # The ratio error / (observed + error) has the same maximizer, and stays finite where the
    # exact columns leave no variance at all.
    total = observed + covariance.error
    whitening = linear_algebra.whitening(total, np.sqrt(np.diag(total)))
    ratios, vectors = linalg.eigh(whitening.T @ covariance.error @ whitening)
    ratios = np.clip(ratios, 0.0, 1 - linear_algebra.RANK_TOLERANCE)
    error_shares = ratios / (1 - ratios)
    largest_share = error_shares[-1]
    v = whitening @ vectors[:, -1] / np.sqrt(1 - ratios[-1])  # with v' (S + Delta) v = 1

    # Lawley's bias of a sample eigenvalue. Each exact column adds 1 / n, and each other
    # combination more, the nearer its eigenvalue is. No gap counts as less than a standard error.
    gaps = np.maximum(1 - error_shares[:-1] / largest_share, np.sqrt(2 / n))
    n_exact = covariance.loadings.shape[1]  # their rank, without the intercept
    bias = (n_exact + (1 / gaps).sum()) / n

    direction = -covariance.slopes @ v
    direction[error_prone] = v
    contrast = np.zeros_like(direction)
    contrast[error_prone] = observed @ v
    contributions = v**2 * np.diag(covariance.error)
    return WeakestCombination(
        reliability=1 - largest_share,
        adjusted_reliability=1 - largest_share / (1 + bias),
        direction=direction,
        contrast=contrast,
        columns=error_prone[contributions >= _MIN_CONTRIBUTION * contributions.max()],
    )


class ReliabilityCheck:
    """The check of `problem`, which holds some `rows` of `whole`.

    The error was estimated from all rows of `whole`, so those enter the standard error.

    Attributes
    ----------
    weakest
        The `WeakestCombination`, or None if no column has error.
    is_weak
        Whether its reliability is too low, or too uncertain, for intervals to be trusted (step 3).
    standard_error
        That of its reliability.
    """

    def __init__(self, problem: Problem, whole: Problem, rows: Ints) -> None:
        self.weakest: WeakestCombination | None = None
        self.is_weak = False
        self.standard_error = 0.0
        if not problem.error.mean_variance(problem.weights).any():
            return
        # The offset has no coefficient to estimate, so it takes no variance from the columns.
        covariance = ResidualCovariance(replace(problem, offset=np.zeros(problem.n_rows)))
        self.weakest = weakest_combination(covariance, problem.effective_rows)
        self.standard_error = _standard_error(self.weakest, covariance, problem, whole, rows)
        required = max(_MIN_RELIABILITY, MIN_RELIABILITY_Z * self.standard_error)
        self.is_weak = bool(
            self.weakest.adjusted_reliability < required or self.weakest.reliability <= 0
        )

    @contextmanager
    def explaining_no_root(self, names: list[str]) -> Iterator[None]:
        """Name the weak combination, if there is one, in any `NoRootError`."""
        try:
            yield
        except NoRootError as error:
            if self.weakest is not None and self.weakest.reliability <= 0:
                raise low_reliability_error(self.weakest, names) from None
            if self.weakest is not None and self.is_weak:
                error.args = (f"{error} {describe(self.weakest, names)}",)
            raise

    def refuse_far_root(
        self, covariance: Floats, naive_covariance: Floats, names: list[str]
    ) -> None:
        """Refuse a root whose interval does not show how weak the combination is (step 4)."""
        if self.weakest is None or not self.is_weak:
            return
        if self.weakest.reliability <= 0:
            raise low_reliability_error(self.weakest, names)
        contrast = self.weakest.contrast
        standard_error = np.sqrt(contrast @ covariance @ contrast)
        expected = np.sqrt(contrast @ naive_covariance @ contrast) / self.weakest.reliability
        if standard_error < _MIN_RELATIVE_SE * expected:
            raise low_reliability_error(self.weakest, names)

    def message(self, names: list[str], worth: str) -> str:
        """Describe the weak combination. `worth` says what its intervals are."""
        assert self.weakest is not None
        return f"{describe(self.weakest, names)} {worth} {_remedy(self.weakest)}"


def _standard_error(
    weakest: WeakestCombination,
    covariance: ResidualCovariance,
    problem: Problem,
    whole: Problem,
    rows: Ints,
) -> float:
    """Return the sandwich standard error of the least reliability rho (step 3).

    A row has the value s = v'e of the combination, with the error variance q = v' Delta v. So rho
    solves ``(1 - rho) mean(s**2) - mean(q) = 0``, and the bread is ``mean(s**2)``, which is 1. To
    first order the uncertainty of v does not matter, since v is a maximizer.
    """
    error = problem.error
    direction = weakest.direction
    error_share = 1 - weakest.reliability
    # With late entry, the residuals e are centered within risk sets.
    s = direction[covariance.error_prone] @ covariance.compared_residuals
    q = error.predictor_variance(direction)
    # The rows' weights in the two means. They differ only in a Cox model, where the first allows
    # for the degrees of freedom that centering within strata or risk sets has spent.
    s_weights = covariance.comparison.weights / covariance.total_weight
    q_weights = covariance.error_weights
    terms = error_share * s_weights * s**2 - q_weights * q

    parameters = whole.error.parameters_affecting(direction)
    derivatives = error_share * _mean_square_derivatives(
        error, direction, s_weights * s, parameters
    )
    derivatives -= _mean_q_derivatives(error, direction, q_weights, parameters)

    effects = stacked_terms(terms[None], Nuisance(parameters, derivatives[:, None]), whole, rows)
    return float(np.sqrt(covariance_of(effects, whole)[0, 0]))


def _mean_square_derivatives(
    error: ErrorCovariance, direction: Floats, weighted_s: Floats, parameters: Ints
) -> Floats:
    """Return the derivatives of ``mean(s**2)`` by some nuisance parameters: ``2 mean(s ds)``.

    Each of the `shifts` is the derivative of one column by one parameter, in every row.
    """
    shifts = error.shifts
    by_shift = 2 * direction[shifts.columns] * (shifts.values @ weighted_s)
    return (parameters[:, None] == shifts.parameters) @ by_shift


def _mean_q_derivatives(
    error: ErrorCovariance, direction: Floats, weights: Floats, parameters: Ints
) -> Floats:
    """Return the derivatives of ``mean(v' Delta v)`` by some nuisance parameters.

    `error` lists the entries of Delta's components. Each has its place in the matrix (`rows` and
    `columns`), its component, the parameter that it depends on, and its derivative by that.
    """
    mean_multipliers = (error.multipliers @ weights)[error.components]
    products = direction[error.rows] * direction[error.columns]
    by_entry = error.derivatives * products * mean_multipliers
    return (parameters[:, None] == error.parameters) @ by_entry


def describe(weakest: WeakestCombination, names: list[str]) -> str:
    """Say how little true variance the stated error leaves, and of which columns."""
    listed = listing(names[j] for j in weakest.columns)
    subject = "it" if len(weakest.columns) == 1 else "a combination of them"
    has_others = np.count_nonzero(weakest.direction) > len(weakest.columns)
    given = ", given the other covariates" if has_others else ""
    if weakest.reliability <= 0:
        return f"The stated error of {listed} leaves {subject} no true variance{given}."
    return (
        f"The stated error of {listed} leaves {subject} too little true variance for these data"
        f"{given}: {weakest.reliability:.0%} of what is observed."
    )


def _remedy(weakest: WeakestCombination) -> str:
    if len(weakest.columns) == 1:
        return (
            "A right statement can cause this, in a small study or where other covariates nearly "
            "determine this one: then drop those, or measure it again. So can an overstated error."
        )
    return (
        "A right statement can cause this, where the true values are closely correlated: then "
        "keep one of the columns, or use their sum. So can an overstated error, or errors that "
        "are correlated, as in one questionnaire: state their covariances in delta."
    )


def low_reliability_error(weakest: WeakestCombination, names: list[str]) -> NoRootError:
    """Return the refusal of a fit that rests on too little true variance."""
    return NoRootError(
        f"{describe(weakest, names)} So these data cannot estimate the effects. "
        f"{_remedy(weakest)} model.fit_debiased() still estimates the other effects."
    )
