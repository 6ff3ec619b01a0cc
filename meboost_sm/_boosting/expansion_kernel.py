"""The rows of a quadratic expansion (method/selection.md, "Tall data", step 2)."""

from .._utilities import Floats, kernel


@kernel
def write_shifted(
    design: Floats,
    component_products: Floats,
    shift_multipliers: Floats,
    first_row: int,
    v: Floats,
) -> None:
    """Write v = w + s Delta b, for as many rows from `first_row` as `v` has room for.

    `design` and `v` are columns x rows. `component_products` holds D_m b for each component m of
    the error, as columns x components, and `shift_multipliers` holds s times its multipliers.
    """
    rows = slice(first_row, first_row + v.shape[1])
    for j in range(len(design)):
        measured = design[j, rows]
        for i in range(len(measured)):
            v[j, i] = measured[i]
        for m in range(len(shift_multipliers)):
            product = component_products[j, m]
            if product != 0.0:
                multipliers = shift_multipliers[m, rows]
                for i in range(len(multipliers)):
                    v[j, i] += product * multipliers[i]
