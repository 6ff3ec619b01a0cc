"""Products of the error covariance with coefficients, skipping those that are zero."""

import numpy as np

from ._compile import kernel
from ._typing import Floats, Ints

# Where each column's entries start; and each entry's row, component and value.
Entries = tuple[Ints, Ints, Ints, Floats]


@kernel
def add_forms(entries: Entries, left: Floats, right: Floats, forms: Floats) -> None:
    """Add ``left' D_m right`` to ``forms[m]`` for each component m."""
    starts, rows, components, values = entries
    for j in range(len(right)):
        if right[j] != 0.0:
            for e in range(starts[j], starts[j + 1]):
                forms[components[e]] += left[rows[e]] * values[e] * right[j]


@kernel
def add_product(entries: Entries, mix: Floats, beta: Floats, product: Floats) -> None:
    """Add the sum over m of ``mix[m] * D_m beta`` to `product`."""
    starts, rows, components, values = entries
    for j in range(len(beta)):
        if beta[j] != 0.0:
            for e in range(starts[j], starts[j + 1]):
                product[rows[e]] += mix[components[e]] * values[e] * beta[j]


@kernel
def ray_forms(entries: Entries, n_components: int, base: Floats, rays: Floats) -> Floats:
    """Return the coefficients of 1, c and c**2 in the form of ``base + c * ray``.

    The axes are power of c, ray and component.
    """
    forms = np.zeros((3, len(rays), n_components))
    for r in range(len(rays)):
        add_forms(entries, base, base, forms[0, r])
        add_forms(entries, rays[r], base, forms[1, r])
        add_forms(entries, rays[r], rays[r], forms[2, r])
        for m in range(n_components):
            forms[1, r, m] *= 2.0
    return forms
