"""How much of the stated error the data allow (method/error.md, "Checks of the stated error").

A measurement is the truth plus independent error, so no column, and no combination of columns,
can vary less than its error does, except by chance. Every row is read.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import gammaln

from .._data import RowsInUse
from .._formula import ModelFrame
from .._score import ErrorCovariance, column_moments
from .._utilities import Floats, Ints
from .dependence import Correlations, candidate_sets

# The chance of finding a contradiction where there is none.
_TEST_LEVEL = 1e-3
# Added to a correlation matrix, so that exactly collinear exact columns contradict nothing.
_RIDGE = 1e-9
# At most so many contradictions are mended in one set of columns.
_MOST_CONTRADICTIONS = 12
# Columns are named until they account for all but this fraction of a contradiction.
_UNNAMED_FRACTION = 0.1
# Of the error that the data could hold, a fit corrects for this fraction. Half leaves the true
# values as much variance as the error.
_FRACTION_CORRECTED = 0.5


class Contradiction(NamedTuple):
    """Columns of which a combination has only `ratio` times the variance of its stated error."""

    columns: Ints
    ratio: float


class FeasibleError(NamedTuple):
    """The `fraction` of each column's error that a fit should correct for, and why.

    The fraction is infinite where it is not limited, and None if there are no `contradictions`.
    """

    fraction: Floats | None
    contradictions: list[Contradiction]


def feasible_error(frame: ModelFrame, error: ErrorCovariance, rows: RowsInUse) -> FeasibleError:
    """Find combinations of columns that vary less than their stated error would."""
    error_variance = error.mean_variance(frame.weights)
    # A column whose own variance is too small needs no search, and a constant has no error.
    columns = np.flatnonzero(error_variance < frame.variance)
    error_prone = error_variance > 0
    if len(columns) < 2 or not error_prone[columns].any():
        return FeasibleError(None, [])
    correlations = _unweighted_correlations(frame, rows)
    noisiest = columns[np.argmax(error_variance[columns] / frame.variance[columns])]
    n = rows.n_measurements(frame.columns[noisiest])
    # Error that differs by row is, in effect, a sum over fewer rows.
    row_sizes = np.abs(error.multipliers).sum(axis=0)
    evenness = (correlations.fractions @ row_sizes) ** 2 / (correlations.fractions @ row_sizes**2)

    feasible = np.ones(len(error_variance))
    contradictions = []
    for chosen, n_searched in candidate_sets(correlations, columns, error_prone[columns], n):
        n_error_prone = int(error_prone[chosen].sum())
        if len(chosen) < 2 or not n_error_prone:
            continue
        degrees = n - 1 - (len(chosen) - n_error_prone)
        # Bonferroni's correction, for all the sets that the search might have found.
        log_level = np.log(_TEST_LEVEL) - n_searched * np.log(len(columns))
        by_chance = _least_ratio_by_chance(degrees * evenness, n_error_prone, log_level)
        observed = correlations.among(chosen)
        sd = correlations.sd[chosen]
        stated = error.weighted_sum(correlations.fractions, chosen) / np.outer(sd, sd)

        for _ in range(_MOST_CONTRADICTIONS):
            shrinkage = np.sqrt(np.outer(feasible[chosen], feasible[chosen]))
            found = _contradiction(observed, stated * shrinkage, by_chance * degrees / n)
            if found is None:
                break
            involved = chosen[found.columns]
            if (feasible[involved] == 1).all():
                contradictions.append(Contradiction(involved, found.ratio))
            feasible[involved[error_prone[involved]]] *= _FRACTION_CORRECTED * found.ratio
    fraction = np.where(feasible < 1, feasible, np.inf) if contradictions else None
    return FeasibleError(fraction, contradictions)


def _unweighted_correlations(frame: ModelFrame, rows: RowsInUse) -> Correlations:
    """Return the correlations in the sample itself: frequencies count, and other weights do not."""
    if np.ptp(rows.weights / rows.counts):
        mean, variance = column_moments(frame.columns, rows.counts)
    else:
        mean, variance = frame.mean, frame.variance
    return Correlations(frame.columns, mean, np.sqrt(variance), rows.counts / rows.n_observations)


def _least_ratio_by_chance(degrees: float, size: int, log_level: float) -> float:
    """Return how far, by chance, the errors' sample variance can fall short in any direction.

    That is the least eigenvalue of a Wishart matrix of some `size` and `degrees` of freedom. Of two
    bounds on it, Davidson and Szarek's is the sharper with many rows, and Chen and Dongarra's
    with few.
    """
    spare = degrees - size + 1
    if spare < 2:
        return 0.0
    shortfall = (np.sqrt(size) + np.sqrt(-2 * log_level)) / np.sqrt(degrees)
    with_many_rows = max(0.0, 1 - shortfall) ** 2
    with_few_rows = np.exp(2 * (log_level + gammaln(spare + 1)) / spare) / degrees**2
    return float(max(with_many_rows, with_few_rows))


class _LeastRatio(NamedTuple):
    """The least ratio of observed variance to stated error variance, and its combination."""

    ratio: float
    coefficients: Floats


def _least_ratio(observed: Floats, stated: Floats) -> _LeastRatio:
    last = len(stated) - 1
    ridged = observed + _RIDGE * np.eye(len(stated))
    values, vectors = linalg.eigh(stated, ridged, subset_by_index=[last, last])
    return _LeastRatio(1 / max(values[0], np.finfo(float).tiny), vectors[:, 0])


def _contradiction(observed: Floats, stated: Floats, by_chance: float) -> Contradiction | None:
    """Return the fewest columns whose least ratio is below `by_chance`; None if there are none."""
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(observed + _RIDGE * np.eye(len(stated)) - by_chance * stated)
        return None
    overall = _least_ratio(observed, stated)
    low_enough = overall.ratio + _UNNAMED_FRACTION * (by_chance - overall.ratio)
    by_importance = np.argsort(-np.abs(overall.coefficients), kind="stable")
    count = 2
    while True:
        columns = np.sort(by_importance[:count])
        block = np.ix_(columns, columns)
        ratio = _least_ratio(observed[block], stated[block]).ratio
        if ratio <= low_enough or count >= len(by_importance):
            return Contradiction(columns, ratio)
        count += 1 + count // 16  # one column at a time at first, then faster
