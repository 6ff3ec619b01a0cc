"""The factor that undoes the shrinkage and attenuation left in a candidate."""

from collections.abc import Callable

import numpy as np

from .._support import Bools, Floats, Ints

LOWEST, HIGHEST = 0.5, 2.0
_SCAN = np.linspace(LOWEST, HIGHEST, 7)
_REFINEMENTS = 3

# Maps factors, and the candidates they belong to, to two rows: the corrected held-out
# score along the candidate, and its corrected held-out deviance.
Profile = Callable[[Floats, Ints], Floats]


def calibrate(profile: Profile, count: int) -> tuple[Floats, Bools]:
    """Return each candidate's first factor at which its score or deviance reaches zero.

    The second result says where it was the deviance, which is a sign of overfitting.
    """
    low, high = np.full(count, LOWEST), np.full(count, LOWEST)
    at_low, at_high = np.ones((2, count)), np.ones((2, count))

    def probe(factors: Floats, which: Ints) -> Ints:
        values = np.nan_to_num(profile(factors, which), nan=-1e300, posinf=-1e300, neginf=-1e300)
        short = (values > 0).all(axis=0)
        low[which[short]], at_low[:, which[short]] = factors[short], values[:, short]
        high[which[~short]], at_high[:, which[~short]] = factors[~short], values[:, ~short]
        return which[short]

    def crossings() -> Floats:
        return np.where(at_high <= 0, at_low / (at_low - np.minimum(at_high, 0)), np.inf)

    rising = np.arange(count)
    for factor in _SCAN:
        if len(rising):
            rising = probe(np.full(len(rising), factor), rising)
    high[rising] = HIGHEST

    bracketed = np.flatnonzero(high > low)
    for _ in range(_REFINEMENTS if len(bracketed) else 0):
        share = crossings().min(axis=0)[bracketed]
        probe(low[bracketed] + share * (high - low)[bracketed], bracketed)
    by_score, by_deviance = crossings()
    factors = low + np.minimum(np.minimum(by_score, by_deviance), 1.0) * (high - low)
    return factors, (at_high[1] <= 0) & ((by_deviance <= by_score) | (high == LOWEST))


def calibrate_quadratic(constant: Floats, linear: Floats, square: Floats) -> tuple[Floats, Bools]:
    """Do as `calibrate`, in closed form, for deviances that are quadratic in the factor."""
    height = constant + LOWEST * (linear + LOWEST * square)
    fall = np.maximum(-linear - 2 * LOWEST * square, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        to_minimum = np.where(square > 0, fall / (2 * square), np.where(fall > 0, np.inf, 0.0))
        to_zero = 2 * height / (fall + np.sqrt(fall**2 - 4 * square * height))
    to_zero = np.where(height > 0, np.where(np.isnan(to_zero), np.inf, to_zero), 0.0)
    distance = np.minimum(to_minimum, HIGHEST - LOWEST)
    return LOWEST + np.minimum(distance, to_zero), to_zero <= distance
