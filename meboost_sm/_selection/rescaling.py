"""The factor that undoes the shrinkage and attenuation left in a candidate.

It is the first minimum of the candidate's held-out corrected deviance, as its coefficients are
multiplied by a rising factor (method/selection.md, "Choosing a model", step 4).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utilities import Bools, Floats, Ints

# Beyond this range a candidate is better replaced by another point of its path than rescaled.
MIN_FACTOR = 0.5
MAX_FACTOR = 2.0
# Where a candidate's predictor is mostly error, its corrected deviance is the small difference of
# two noisy sums, and says little about its factor.
MIN_RELIABILITY = 0.25
# Without a closed form, the factor is bracketed on a grid and then refined by false position.
_GRID_POINTS = 7
_REFINEMENTS = 3


class Rescaling(NamedTuple):
    """Each candidate's factor, and whether its deviance fell to zero before any minimum."""

    factor: Floats
    reached_zero: Bools

    @classmethod
    def none(cls, count: int) -> "Rescaling":
        """Return the rescaling that leaves `count` candidates as they are."""
        return cls(np.ones(count), np.zeros(count, dtype=bool))


class QuadraticInFactor(NamedTuple):
    """The polynomial ``constant + linear * factor + square * factor**2``, one to a cell.

    The first axis of each coefficient runs over candidates.
    """

    constant: Floats
    linear: Floats
    square: Floats

    def at(self, factors: Floats) -> Floats:
        """Return the values at one factor for each candidate."""
        values = factors[:, None] * self.square  # in place from here on: the arrays can be large
        values += self.linear
        values *= factors[:, None]
        values += self.constant
        return values

    def at_one(self) -> Floats:
        """Return the values for the candidates as they are."""
        return self.constant + self.linear + self.square


class Profile(NamedTuple):
    """The held-out corrected score along each candidate, and its deviance, at some factors."""

    score: Floats
    deviance: Floats


def rescale_quadratic(deviance: QuadraticInFactor) -> Rescaling:
    """Return the first factor at which a quadratic deviance stops falling or reaches zero."""
    # At a distance t above MIN_FACTOR, the deviance is height - descent * t + square * t**2.
    square = deviance.square
    height = deviance.constant + MIN_FACTOR * (deviance.linear + MIN_FACTOR * square)
    descent = np.maximum(-deviance.linear - 2 * MIN_FACTOR * square, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        to_vertex = descent / (2 * square)
        to_root = 2 * height / (descent + np.sqrt(descent**2 - 4 * square * height))
    to_minimum = np.where(square > 0, to_vertex, np.where(descent > 0, np.inf, 0.0))
    to_minimum = np.minimum(to_minimum, MAX_FACTOR - MIN_FACTOR)
    to_zero = np.where(np.isnan(to_root), np.inf, to_root)
    to_zero = np.where(height > 0, to_zero, 0.0)
    return Rescaling(MIN_FACTOR + np.minimum(to_minimum, to_zero), to_zero <= to_minimum)


class _Brackets:
    """For each candidate, a `low` factor at which score and deviance are both positive.

    At the `high` factor, one of them is not. `at_low` and `at_high` hold the two values.
    """

    def __init__(self, count: int) -> None:
        self.low = np.full(count, MIN_FACTOR)
        self.high = np.full(count, MIN_FACTOR)
        self.at_low = np.ones((2, count))
        self.at_high = np.ones((2, count))

    def narrow(self, candidates: Ints, factors: Floats, profile: Profile) -> Bools:
        """Take in some candidates' profile at `factors`; say where the factor is still too low."""
        # A value that overflowed lies past the root.
        values = np.nan_to_num(np.array(profile), nan=-1e300, posinf=-1e300, neginf=-1e300)
        too_low = (values > 0).all(axis=0)
        self.low[candidates[too_low]] = factors[too_low]
        self.at_low[:, candidates[too_low]] = values[:, too_low]
        self.high[candidates[~too_low]] = factors[~too_low]
        self.at_high[:, candidates[~too_low]] = values[:, ~too_low]
        return too_low

    def crossings(self) -> Profile:
        """Return the fraction of each bracket at which a straight line would reach zero."""
        fractions = self.at_low / (self.at_low - np.minimum(self.at_high, 0))
        return Profile(*np.where(self.at_high <= 0, fractions, np.inf))

    def interpolate(self) -> Floats:
        """Return the factors at the first of those crossings."""
        fraction = np.minimum(np.minimum(*self.crossings()), 1.0)
        return self.low + fraction * (self.high - self.low)


def rescale(profile_at: Callable[[Floats, Ints], Profile], count: int) -> Rescaling:
    """Return the first factor at which each of `count` candidates' score or deviance is zero.

    `profile_at` takes factors, and the numbers of the candidates to which they belong.
    """
    brackets = _Brackets(count)
    too_low = np.arange(count)
    for factor in np.linspace(MIN_FACTOR, MAX_FACTOR, _GRID_POINTS):
        if len(too_low):
            factors = np.full(len(too_low), factor)
            too_low = too_low[brackets.narrow(too_low, factors, profile_at(factors, too_low))]
    brackets.high[too_low] = MAX_FACTOR

    bracketed = np.flatnonzero(brackets.high > brackets.low)
    for _ in range(_REFINEMENTS if len(bracketed) else 0):
        factors = brackets.interpolate()[bracketed]
        brackets.narrow(bracketed, factors, profile_at(factors, bracketed))

    crossings = brackets.crossings()
    not_positive = Profile(*brackets.at_high).deviance <= 0
    comes_first = (crossings.deviance <= crossings.score) | (brackets.high == MIN_FACTOR)
    return Rescaling(brackets.interpolate(), not_positive & comes_first)
