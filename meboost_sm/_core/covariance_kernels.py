"""Products of the error covariance with coefficients, skipping those that are zero."""

from .._support import Floats, Ints, helper, kernel

# Where each column's entries start; and each entry's row, component and value.
Entries = tuple[Ints, Ints, Ints, Floats]


@helper
def find_forms(entries: Entries, active: Ints, beta: Floats, forms: Floats) -> None:
    """Write ``beta' D_m beta`` for each component m. Only `active` coefficients are not 0."""
    starts, rows, components, values = entries
    for m in range(len(forms)):
        forms[m] = 0.0
    for j in active:
        for e in range(starts[j], starts[j + 1]):
            forms[components[e]] += beta[rows[e]] * values[e] * beta[j]


@helper
def find_product(
    entries: Entries, active: Ints, mix: Floats, beta: Floats, product: Floats
) -> None:
    """Write the sum over m of ``mix[m] * D_m beta``, wherever `active` columns can reach."""
    starts, rows, components, values = entries
    for j in active:
        for e in range(starts[j], starts[j + 1]):
            product[rows[e]] = 0.0
    for j in active:
        for e in range(starts[j], starts[j + 1]):
            product[rows[e]] += mix[components[e]] * values[e] * beta[j]


@kernel
def add_ray_forms(entries: Entries, base: Floats, rays: Floats, forms: Floats) -> None:
    """Add the coefficients of 1, c and c**2 in the form of ``base + c * ray``.

    The axes of `forms` are power of c, ray and component.
    """
    starts, rows, components, values = entries
    for j in range(len(base)):
        if base[j] != 0.0:
            for e in range(starts[j], starts[j + 1]):
                for r in range(len(rays)):
                    forms[0, r, components[e]] += base[rows[e]] * values[e] * base[j]
                    forms[1, r, components[e]] += 2.0 * rays[r, rows[e]] * values[e] * base[j]
    for r in range(len(rays)):
        for j in range(len(base)):
            if rays[r, j] != 0.0:
                for e in range(starts[j], starts[j + 1]):
                    forms[2, r, components[e]] += rays[r, rows[e]] * values[e] * rays[r, j]
