"""The scores of only those columns that could pass the threshold.

See method/selection.md, "The path", step 2.

The costly part of column j's score is its product with the rows' factors r. Two bounds on that
product, both from the Cauchy-Schwarz inequality, let most columns be skipped, and leave the path
exactly as it is.

1. Since it was last computed, it has changed by at most the column's norm times the distance
   that r has moved. So that r need not be stored for every step, distances go by way of a recent
   copy of it, the checkpoint.
2. The column rounded to 8 bits, which is read several times as fast, gives the product to within
   the norm of the rounding error times the norm of r.

With h the rows' weights, the squared norm of a column x is the sum of h x**2. That of r, which
includes the weights, is the sum of r**2 / h.
"""

from typing import NamedTuple

import numpy as np

from .._utilities import Floats, Ints, dot, helper, kernel
from .step_kernels import TIE, largest_absolute

# How often the checkpoint is renewed. This affects only the speed.
_STEPS_PER_CHECKPOINT = 8
_LARGEST_BYTE = 127
# Rounded columns are padded with zeros to a multiple of this, which the processor takes at once.
_PADDING = 32
# A sum of n products in single precision is off by less than this times (n + 2) times the two
# norms. It is twice the textbook bound.
_SINGLE_PRECISION = 2.0**-23


class RoundedDesign(NamedTuple):
    """The centered design in 8 bits: column j is about ``units[j] * values[j]``."""

    values: Ints
    units: Floats
    # The norm of each column, and a bound on that of its rounding error.
    norms: Floats
    error_norms: Floats
    inverse_weights: Floats


def round_design(columns: Floats, weights: Floats) -> RoundedDesign:
    """Round a design of columns x rows, whose rows have these positive weights."""
    n_columns, n_rows = columns.shape
    design = RoundedDesign(
        values=np.zeros((n_columns, n_rows + -n_rows % _PADDING), np.int8),
        units=np.zeros(n_columns),
        norms=np.zeros(n_columns),
        error_norms=np.zeros(n_columns),
        inverse_weights=1 / weights,
    )
    _fill_rounded(columns, weights, design)
    return design


@kernel
def _fill_rounded(columns: Floats, weights: Floats, design: RoundedDesign) -> None:
    values, units, norms, error_norms, _ = design
    for j in range(len(columns)):
        units[j] = largest_absolute(columns[j]) / _LARGEST_BYTE
        if units[j] == 0.0:
            continue
        per_unit = 1.0 / units[j]
        squares = 0.0
        squared_errors = 0.0
        for i in range(len(weights)):
            rounded = np.rint(columns[j, i] * per_unit)
            values[j, i] = np.int8(np.int32(rounded))
            squares += weights[i] * columns[j, i] ** 2
            squared_errors += weights[i] * (columns[j, i] - units[j] * rounded) ** 2
        norms[j] = np.sqrt(squares)
        error_norm = np.sqrt(squared_errors)
        arithmetic = _SINGLE_PRECISION * (len(weights) + 2) * (norms[j] + error_norm)
        error_norms[j] = error_norm + arithmetic


class Screen(NamedTuple):
    """What one path remembers from step to step, and room to work in."""

    design: RoundedDesign
    # Each column's product with r as last computed, and a bound on how far that is from its
    # product with the checkpoint.
    products: Floats
    margins: Floats
    checkpoint: Floats
    # Room for r in single precision, and for a bound on each absolute standardized score.
    rounded_r: Floats
    upper_bounds: Floats


def new_screen(design: RoundedDesign) -> Screen:
    """Return a screen whose products are those with a checkpoint of 0."""
    n_columns, padded_rows = design.values.shape
    return Screen(
        design=design,
        products=np.zeros(n_columns),
        margins=np.zeros(n_columns),
        checkpoint=np.zeros(len(design.inverse_weights)),
        rounded_r=np.zeros(padded_rows, np.float32),
        upper_bounds=np.zeros(n_columns),
    )


@helper
def _columns_above(upper_bounds: Floats, threshold: float, candidates: Ints) -> int:
    """List the columns whose bound is above `threshold`, and return their number."""
    count = 0
    for j in range(len(upper_bounds)):
        # Writing every column and counting only some avoids a branch that cannot be predicted.
        candidates[np.uint64(count)] = j
        count += upper_bounds[j] > threshold
    return count


@helper
def screened_scores(
    columns: Floats,
    screen: Screen,
    inverse_scale: Floats,
    r: Floats,
    correction: Floats,
    tau: float,
    step_in_call: int,
    leader: int,
    candidates: Ints,
    nu: Floats,
) -> int:
    """Find each standardized score that could pass the threshold; return their number.

    A score is the column's product with r, plus its `correction` for the error. They are written
    to `nu`, and their columns in rising order to `candidates`. `leader` is a column whose score
    is likely to be near the largest.
    """
    design, products, margins, checkpoint, rounded_r, upper_bounds = screen
    values, units, norms, error_norms, inverse_weights = design
    # A little below the threshold, so that rounding in the bounds cannot exclude a tie.
    share = tau * TIE * TIE
    squared_distance = 0.0
    squared_norm = 0.0
    for i in range(len(r)):
        squared_distance += (r[i] - checkpoint[i]) ** 2 * inverse_weights[i]
        squared_norm += r[i] ** 2 * inverse_weights[i]
    distance = np.sqrt(squared_distance)
    r_norm = np.sqrt(squared_norm)
    if step_in_call % _STEPS_PER_CHECKPOINT == 0:
        for j in range(len(margins)):
            margins[j] += norms[j] * distance
        for i in range(len(r)):
            checkpoint[i] = r[i]
        distance = 0.0

    # Bound 1. The largest absolute score is known to be at least `largest`.
    largest = abs(dot(columns[leader], r) + correction[leader]) * inverse_scale[leader]
    for j in range(len(margins)):
        size = abs(products[j] + correction[j]) + margins[j] + norms[j] * distance
        upper_bounds[j] = size * inverse_scale[j]
    count = _columns_above(upper_bounds, share * largest, candidates)

    # Bound 2. Dividing r by its largest value keeps it within the range of single precision.
    r_unit = largest_absolute(r) or 1.0
    per_unit = 1.0 / r_unit
    for i in range(len(r)):
        rounded_r[i] = r[i] * per_unit
    for k in range(count):
        j = candidates[k]
        total = np.float32(0.0)
        for i in range(len(rounded_r)):
            total += np.float32(values[j, i]) * rounded_r[i]
        products[j] = total * units[j] * r_unit
        rounding = error_norms[j] * r_norm
        margins[j] = rounding + norms[j] * distance
        size = abs(products[j] + correction[j])
        upper_bounds[j] = (size + rounding) * inverse_scale[j]
        largest = max(largest, (size - rounding) * inverse_scale[j])

    # The exact scores of the columns that are left.
    n_left = 0
    for k in range(count):
        j = candidates[k]
        if upper_bounds[j] > share * largest:
            products[j] = dot(columns[j], r)
            margins[j] = norms[j] * distance
            candidates[n_left] = j
            nu[n_left] = (products[j] + correction[j]) * inverse_scale[j]
            n_left += 1
    return n_left
