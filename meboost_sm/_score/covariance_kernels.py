"""Products of the error covariance with coefficients, skipping those that are zero.

Row i has the covariance ``Delta_i = sum over m of multipliers[m, i] * D_m``. These kernels work
on the components D_m, and their callers apply the multipliers.
"""

from typing import NamedTuple

from .._utilities import Floats, Ints, helper, kernel


class Entries(NamedTuple):
    """The entries of every D_m that are not zero, in both triangles, sorted by column."""

    # Column j holds the entries numbered from starts[j] up to starts[j + 1].
    starts: Ints
    # Each entry's row, its component m, and its value.
    rows: Ints
    components: Ints
    values: Floats


@helper
def write_quadratic_forms(entries: Entries, active: Ints, beta: Floats, forms: Floats) -> None:
    """Write ``beta' D_m beta`` for each component m. Coefficients outside `active` are 0."""
    starts, rows, components, values = entries
    for m in range(len(forms)):
        forms[m] = 0.0
    for j in active:
        for entry in range(starts[j], starts[j + 1]):
            forms[components[entry]] += beta[rows[entry]] * values[entry] * beta[j]


@helper
def write_delta_beta(
    entries: Entries, active: Ints, component_weights: Floats, beta: Floats, delta_beta: Floats
) -> None:
    """Write the sum over m of ``component_weights[m] * D_m beta``.

    Only the elements whose error is correlated with an `active` column's are written. The
    others are 0, and the caller keeps them so.
    """
    starts, rows, components, values = entries
    for j in active:
        for entry in range(starts[j], starts[j + 1]):
            delta_beta[rows[entry]] = 0.0
    for j in active:
        for entry in range(starts[j], starts[j + 1]):
            weight = component_weights[components[entry]]
            delta_beta[rows[entry]] += weight * values[entry] * beta[j]


@kernel
def add_ray_forms(entries: Entries, base: Floats, rays: Floats, forms: Floats) -> None:
    """Add the coefficients of ``beta' D_m beta`` as a polynomial in t, for beta = base + t * ray.

    ``forms[power, k, m]`` gains the coefficient of ``t**power`` for ray k and component m:
    ``base' D_m base``, ``2 ray' D_m base`` and ``ray' D_m ray``.
    """
    starts, rows, components, values = entries
    for j in range(len(base)):
        if base[j] != 0.0:
            for entry in range(starts[j], starts[j + 1]):
                i = rows[entry]
                m = components[entry]
                for k in range(len(rays)):
                    forms[0, k, m] += base[i] * values[entry] * base[j]
                    forms[1, k, m] += 2.0 * rays[k, i] * values[entry] * base[j]
    for k in range(len(rays)):
        for j in range(len(base)):
            if rays[k, j] != 0.0:
                for entry in range(starts[j], starts[j + 1]):
                    i = rows[entry]
                    forms[2, k, components[entry]] += rays[k, i] * values[entry] * rays[k, j]
