"""Checks of the stated error against the data."""

from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.special import chdtr, gammaln

from .._core import ErrorCovariance
from .._formula import ModelFrame
from .._support import Bools, Floats, Ints, listing, warn
from ..exceptions import ErrorStatementWarning
from .dependence import suspect_sets

# The joint check reads as many rows as this much arithmetic allows, within a range.
_WORK, _ROWS = 1e7, (120, 5000)
_LEVEL, _RIDGE, _MOST_WARNINGS = 1e-3, 1e-9, 3


def check_error_size(frame: ModelFrame, error: Floats, ways: list[str]) -> None:
    """Warn of error variances that reach the observed variance; refuse impossible ones."""
    names, variance = frame.spec.names, frame.variance
    suspect = np.flatnonzero((error > 0) & (error >= variance))
    if not len(suspect):
        return
    j = suspect[np.argmin(variance[suspect] / error[suspect])]
    others = [names[k] for k in suspect if k != j]
    message = (
        f"The error variance of {names[j]!r}, {error[j]:.4g}, is not below its observed variance, "
        f"{variance[j]:.4g}{f' (likewise {listing(others)})' if others else ''}, which leaves "
        f"nothing for the true values. Check {' and '.join(ways)}"
        + " (delta is a variance, and error_sd an SD)" * bool({"delta", "error_sd"} & set(ways))
        + ", and the units."
    )
    n_rows = frame.weights.sum() ** 2 / (frame.weights @ frame.weights)
    if chdtr(max(n_rows - 1, 1), n_rows * variance[j] / error[j]) < 1e-6:
        raise ValueError(message)
    warn(message, ErrorStatementWarning)


def _least_by_chance(degrees: float, size: int, log_level: float) -> float:
    """Return how small, by chance, the error's own covariance can be in any direction.

    These are two bounds on the least eigenvalue of a Wishart matrix: Davidson and Szarek's,
    and Chen and Dongarra's, which is the sharper when rows are few.
    """
    spare = degrees - size + 1
    if spare < 2:
        return 0.0
    many = max(0.0, 1 - (np.sqrt(size) + np.sqrt(-2 * log_level)) / np.sqrt(degrees)) ** 2
    return max(many, np.exp(2 * (log_level + gammaln(spare + 1)) / spare) / degrees**2)


def _least_room(observed: Floats, stated: Floats) -> tuple[float, Floats]:
    """Return the least ratio of observed to stated variance, and its direction."""
    last = [len(stated) - 1] * 2
    ridge = _RIDGE * np.eye(len(stated))
    values, vectors = linalg.eigh(stated, observed + ridge, subset_by_index=last)
    return 1 / max(values[0], 1e-300), vectors[:, 0]


def _contradiction(observed: Floats, stated: Floats, chance: float) -> tuple[Ints, float] | None:
    """Return the fewest columns that vary less together than their error, and by what ratio."""
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(observed + _RIDGE * np.eye(len(stated)) - chance * stated)
        return None
    room, direction = _least_room(observed, stated)
    order = np.argsort(-np.abs(direction), kind="stable")
    count = 2
    while True:
        fewest = np.ix_(order[:count], order[:count])
        ratio = _least_room(observed[fewest], stated[fewest])[0]
        if ratio <= room + (chance - room) / 10 or count >= len(order):
            return np.sort(order[:count]), ratio
        count += 1 + count // 16


def _warn_of_contradiction(names: list[str], prone: Bools, ratio: float) -> None:
    noisy, exact = (
        [name for name, flag in zip(names, side, strict=True) if flag] for side in (prone, ~prone)
    )
    taken = f" With {listing(exact)}, taken as exact," if exact else " Together"
    warn(
        f"The stated error of {listing(noisy)} is impossible.{taken} a combination has {ratio:.0%} "
        "of the variance that the error alone would give it, so the default fit corrects for less. "
        "A total, difference or copy shares the error of its parts: drop it, or write it in the "
        "formula, as in I(a + b). Otherwise lower the error, or state its covariances in delta.",
        ErrorStatementWarning,
    )


def check_jointly(frame: ModelFrame, error: ErrorCovariance, variance: Floats) -> Floats | None:
    """Warn where the stated covariance exceeds the observed one in some direction.

    Returns the share of each column's error that the data can hold, if that is not all.
    """
    # A column whose own variance is too small has had its warning.
    usable = np.flatnonzero(variance < frame.variance)
    prone, n = variance[usable] > 0, len(frame.weights)
    if len(usable) < 2 or not prone.any():
        return None
    every = max(1, n // int(np.clip(_WORK / len(usable) ** 2, *_ROWS)))
    rows, x = np.arange(0, n, every), frame.columns[usable, ::every]
    error, even = error.take_rows(rows), np.full(len(rows), 1 / len(rows))
    x -= (x @ even)[:, None]
    sd = np.sqrt(np.einsum("ji,ji->j", x, x) / len(rows))
    x /= np.where(sd > 0, sd * np.sqrt(len(rows)), 1.0)[:, None]
    # Error that differs by row is a sum over fewer rows, in effect.
    scales = np.abs(error.multipliers).sum(axis=0)
    evenness = scales.mean() ** 2 / (scales**2).mean()

    shares = np.ones(len(variance))
    for members, n_searched in suspect_sets(x, prone):
        members = members[sd[members] > 1e-9 * np.sqrt(frame.variance[usable[members]])]
        columns, noisy = usable[members], prone[members]
        if len(members) < 2 or not noisy.any():
            continue
        degrees = len(rows) - 1 - (~noisy).sum()
        log_level = np.log(_LEVEL) - n_searched * np.log(len(usable))
        chance = _least_by_chance(degrees * evenness, noisy.sum(), log_level) * degrees / len(rows)
        stated = np.zeros((len(columns), len(columns)))
        error.take_columns(columns).subtract_from(stated, -even)
        stated /= np.outer(sd[members], sd[members])
        observed = x[members] @ x[members].T
        for _ in range(_MOST_WARNINGS * 4):
            share = np.sqrt(shares[columns])
            found = _contradiction(observed, stated * np.outer(share, share), chance)
            if found is None:
                break
            blamed, ratio = columns[found[0]], found[1]
            if (shares[blamed] == 1).all() and len(np.unique(shares)) <= _MOST_WARNINGS:
                names = [frame.spec.names[j] for j in blamed]
                _warn_of_contradiction(names, noisy[found[0]], ratio)
            # Half of what is possible leaves the true values as much variance as the error.
            shares[blamed[noisy[found[0]]]] *= ratio / 2
    return None if (shares == 1).all() else np.where(shares < 1, shares, np.inf)
