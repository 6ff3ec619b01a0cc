"""The expected columns, and the ordinary fit about which their averaged mean is made linear.

These are steps 3 and 5 of "Deconvolved terms" in method/curves.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._score import Problem, column_moments, roots
from .._utilities import Floats, Ints, warn
from ..exceptions import ErrorStatementWarning
from .averaging import Link, link_of
from .columns import Averaging, Part, expectations
from .exposure_model import FittedExposure

# The working fit has settled when the linear predictor changes by less than this root mean square.
# What is left of its error enters the estimate only at second order.
_SETTLED = 2e-3
_MAX_WORKING_FITS = 25


class Terms(NamedTuple):
    """Some columns, as functions of the true values."""

    at_measurement: Floats  # columns x rows
    fits: list[FittedExposure]
    parts: list[list[Part]]  # for each exposure
    working_columns: Ints  # those that the working fit has

    @property
    def deconvolved(self) -> Ints:
        """The columns that have a part."""
        return np.unique([part.column for own in self.parts for part in own]).astype(np.int64)


class Expected(NamedTuple):
    """Expected columns. If the mean is averaged, an `offset` and a `slope` go with them."""

    columns: Floats
    offset: Floats
    slope: float


class WorkingFit(NamedTuple):
    """An ordinary fit to the working columns."""

    problem: Problem  # on those columns, centered
    root: Floats
    slopes: Floats  # the same for every column of the terms, with 0 for those left out
    eta: Floats  # at the columns of step 3
    averaging: Averaging | None  # None if the mean is not averaged

    @property
    def fitted_eta(self) -> Floats:
        """The linear predictor of the fit itself."""
        return self.root @ self.problem.columns + self.problem.offset


def expected_columns(terms: Terms, averaging: Averaging | None = None) -> Expected:
    """Return the expected columns (step 3), or those of the averaged mean (step 5)."""
    columns = terms.at_measurement.copy()
    offset = np.zeros(columns.shape[1])
    slope = 1.0
    for fitted, parts in zip(terms.fits, terms.parts, strict=True):
        if parts:
            expected = expectations(fitted, parts, averaging)
            offset += expected.predictor_change
            slope *= expected.slope  # each exposure is averaged over on its own
            for part, deviation in zip(parts, expected.deviations, strict=True):
                columns[part.column] += deviation
    if averaging is not None:
        # The offset makes the linear predictor at the working fit that of the averaged mean.
        own = terms.deconvolved
        offset += averaging.deconvolved_effect - averaging.params[own] @ columns[own]
    return Expected(columns, offset, slope)


def _ordinary_problem(problem: Problem, expected: Expected, over: Ints) -> Problem:
    """Return the problem of some expected columns, taken as exact.

    They are centered, since one that is far from zero, such as a calendar year, would look like
    the intercept.
    """
    columns = expected.columns[over]
    mean, variance = column_moments(columns, problem.weights)
    of_design = problem.take_columns(over[over < problem.n_columns])
    error = replace(of_design.error.without_error(), size=len(over))
    offset = problem.offset + expected.offset
    ordinary = replace(of_design, columns=columns, mean=mean, variance=variance, error=error)
    return replace(ordinary, offset=offset).centered()


def _fit(
    problem: Problem, terms: Terms, plain: Expected, latest: Expected, start: Floats
) -> WorkingFit | None:
    """Fit the `latest` columns, or return None. `plain` holds those of step 3."""
    over = terms.working_columns
    ordinary = _ordinary_problem(problem, latest, over)
    # Unlike `ordinary_fit` this lets a sparse level separate the outcome, which a selection allows.
    root = roots.naive_root(ordinary, start, np.arange(len(over)))
    if root is None:
        return None
    slopes = np.zeros(len(plain.columns))
    slopes[over] = root
    own = terms.deconvolved
    eta = root @ ordinary.columns + problem.offset
    eta += slopes[own] @ (plain.columns[own] - latest.columns[own])
    return WorkingFit(ordinary, root, slopes, eta, None)


def _averaged(
    problem: Problem, terms: Terms, plain: Expected, link: Link, fit: WorkingFit
) -> WorkingFit | None:
    """Solve the averaged mean's quasi-likelihood equations by Fisher scoring, or return None."""
    own = terms.deconvolved

    def averaging_at(at: WorkingFit) -> Averaging:
        effect = at.slopes[own] @ plain.columns[own]
        return Averaging(link, at.slopes, link.level(problem, at.eta), effect)

    for _ in range(_MAX_WORKING_FITS):
        with np.errstate(all="ignore"):
            latest = expected_columns(terms, averaging_at(fit))
        renewed = _fit(problem, terms, plain, latest, fit.root)
        if renewed is None:
            return None
        change = (renewed.root - fit.root) @ renewed.problem.columns
        change -= np.average(change, weights=problem.weights)
        fit = renewed
        if np.average(change**2, weights=problem.weights) < _SETTLED**2:
            return fit._replace(averaging=averaging_at(fit))
    return None


def working_fit(problem: Problem, terms: Terms, plain: Expected) -> WorkingFit | None:
    """Fit the expected columns, and average the mean if the link calls for it.

    If that fails, the result is the fit without averaging, or None; and there is a warning.
    """
    first = _fit(problem, terms, plain, plain, np.zeros(len(terms.working_columns)))
    link = link_of(problem)
    if link is None:
        return first
    averaged = None if first is None else _averaged(problem, terms, plain, link, first)
    if averaged is None:
        warn(
            "The mean response could not be averaged over the possible true values, so the "
            "deconvolved terms use their expected values alone, which can bias strong effects. "
            "Look for extreme measurements, or use a term that grows more slowly, such as rcs.",
            ErrorStatementWarning,
        )
    return averaged or first
