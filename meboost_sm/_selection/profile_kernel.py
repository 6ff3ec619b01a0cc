"""The held-out score along each candidate (method/selection.md, "Choosing a model", step 4)."""

from typing import Any

from .._score import RowValues, row_factors
from .._utilities import Floats, Ints, kernel
from .rescaling import QuadraticInFactor


@kernel
def write_profiles(
    family_data: Any,
    has_intercept: bool,
    empty_eta: Floats,
    z: Floats,
    variance: QuadraticInFactor,
    candidates: Ints,
    factors: Floats,
    rows: RowValues,
    results: Floats,
) -> None:
    """Rescale some candidates by their `factors`, and solve each one's intercept again.

    `z` is candidates x rows, and so is each coefficient of `variance`, which gives q. The three
    rows of `results` get the score along d, the deviance and the shift of the intercept. That score
    is the sum of ``r * z + c * d' Delta beta``.
    """
    constant, linear, square = variance
    eta, q, r, c = rows
    for place in range(len(candidates)):
        k = candidates[place]
        factor = factors[place]
        for i in range(len(eta)):
            eta[i] = empty_eta[i] + factor * z[k, i]
            q[i] = constant[k, i] + factor * (linear[k, i] + factor * square[k, i])
        intercept_shift, deviance, _ = row_factors(family_data, has_intercept, rows)
        score = 0.0
        for i in range(len(eta)):
            # d' Delta beta is half the derivative of q by the factor.
            score += r[i] * z[k, i] + c[i] * (0.5 * linear[k, i] + factor * square[k, i])
        results[0, place] = score
        results[1, place] = deviance
        results[2, place] = intercept_shift
