"""Columns that repeat another, up to sign and scale.

Their scores are always tied, so boosting would share one effect among them. Only one is boosted.
"""

import numpy as np

from .._score import Problem
from .._utilities import Floats, Ints, serial_blas

# Standardized columns whose root mean squared difference is below this differ only by rounding.
_SAME = 1e-7


def find_duplicates(problem: Problem) -> Ints:
    """Return a row for each column that is not to be boosted: its number, and its original's.

    The original is a kept column if there is one, then one with error, and then the first.
    """
    has_error = problem.error.mean_variance(problem.weights) > 0
    is_kept = np.isin(np.arange(problem.n_columns), problem.kept)

    def standardized(j: int) -> Floats:
        return (problem.columns[j] - problem.center[j]) / problem.scale[j]

    def are_same(j: int, k: int) -> bool:
        first, second = standardized(j), standardized(k)
        difference = first - np.sign(first @ second) * second
        return bool(np.sqrt(np.mean(difference**2)) < _SAME)

    pairs = []
    for run in _runs_of_equal_projections(problem):
        originals: list[int] = []
        for j in sorted(run, key=lambda j: (not is_kept[j], not has_error[j], j)):
            original = next((k for k in originals if are_same(j, k)), None)
            if original is None:
                originals.append(j)
            elif not is_kept[j]:
                pairs.append((j, original))
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


def _runs_of_equal_projections(problem: Problem) -> list[Ints]:
    """Return the sets of columns that may be the same, from one pass over the data."""
    direction = np.random.default_rng(0).uniform(-1, 1, problem.n_rows) / np.sqrt(problem.n_rows)
    varying = np.flatnonzero(problem.variance > 0)
    with serial_blas:
        projections = problem.columns @ direction - problem.center * direction.sum()
    keys = np.abs(projections[varying]) / problem.scale[varying]
    order = np.argsort(keys)
    is_close = np.diff(keys[order]) < _SAME
    # A run begins where a close pair follows a distant one, and ends at the next distant one.
    edges = np.flatnonzero(np.diff(is_close, prepend=False, append=False))
    return [varying[order[first : last + 1]] for first, last in edges.reshape(-1, 2)]
