"""Each row's gaps given its other values, under a normal model with the precision matrix P.

With m the row's gaps, what they leave unknown has the covariance V, the inverse of P[m, m].
Arrays of data are rows x columns.
"""

import numpy as np

from .._utilities import Bools, Floats, Ints, dot, helper, kernel


@helper
def _leftover_covariance(is_gap: Bools, precision: Floats, gaps: Ints, leftover: Floats) -> int:
    """Write one row's gaps into `gaps` and their V into `leftover`; return how many they are."""
    count = 0
    for j in range(len(is_gap)):
        gaps[count] = j
        count += is_gap[j]
    for a in range(count):
        for b in range(count):
            leftover[a, b] = precision[gaps[a], gaps[b]]
    # Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting.
    for a in range(count):
        inverse_pivot = 1 / leftover[a, a]
        leftover[a, a] = 1.0
        for c in range(count):
            leftover[a, c] *= inverse_pivot
        for b in range(count):
            if b != a:
                factor = leftover[b, a]
                leftover[b, a] = 0.0
                for c in range(count):
                    leftover[b, c] -= factor * leftover[a, c]
    return count


@kernel
def fill_rows(
    values: Floats, is_gap: Bools, weights: Floats, mean: Floats, precision: Floats
) -> Floats:
    """Put the expected values into the gaps, and return the weighted sum of V over the rows."""
    size = len(precision)
    total = np.zeros((size, size))
    leftover = np.zeros((size, size))
    gaps = np.zeros(size + 1, np.int64)
    pull = np.zeros(size)
    pull_of_mean = np.zeros(size)
    for j in range(size):
        pull_of_mean[j] = dot(precision[j], mean)
    for i in range(len(values)):
        count = _leftover_covariance(is_gap[i], precision, gaps, leftover)
        for a in range(count):
            values[i, gaps[a]] = mean[gaps[a]]
        for a in range(count):
            pull[a] = dot(precision[gaps[a]], values[i]) - pull_of_mean[gaps[a]]
        for a in range(count):
            for b in range(count):
                values[i, gaps[a]] -= leftover[a, b] * pull[b]
                total[gaps[a], gaps[b]] += weights[i] * leftover[a, b]
    return total


@kernel
def sums_of_leftovers(is_gap: Bools, weights: Floats, precision: Floats, middle: Floats) -> Floats:
    """Return the weighted sums over the rows of V and of ``V middle V``, one above the other."""
    size = len(precision)
    totals = np.zeros((2, size, size))
    leftover = np.zeros((size, size))
    gaps = np.zeros(size + 1, np.int64)
    product = np.zeros(size)
    for i in range(len(is_gap)):
        count = _leftover_covariance(is_gap[i], precision, gaps, leftover)
        for a in range(count):
            for c in range(count):
                product[c] = 0.0
                for b in range(count):
                    product[c] += leftover[a, b] * middle[gaps[c], gaps[b]]
            for b in range(count):
                totals[0, gaps[a], gaps[b]] += weights[i] * leftover[a, b]
                totals[1, gaps[a], gaps[b]] += weights[i] * dot(product[:count], leftover[b])
    return totals
