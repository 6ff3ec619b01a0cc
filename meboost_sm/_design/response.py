"""The response as numbers."""

import numpy as np

from .._families import Family
from .._messages import listing
from .._typing import Floats
from .expression import Operand
from .factor import learn_factor
from .table import Table


def read_response(
    operand: Operand, table: Table, scope: dict[str, object], family: Family
) -> tuple[Floats, str | None]:
    """Return the response, and for the binomial family the level that counts as 1."""
    level = None
    if operand.code is None and (family.has_loss or table.is_numeric(operand.name)):
        y = table.floats(operand.name)
    else:
        evaluated = learn_factor(operand, table, scope, through_dot=False)
        levels = evaluated.factor.levels
        if levels is None and len(evaluated.values) > 1:
            raise ValueError(
                f"The response {operand.name!r} has {len(evaluated.values)} columns; give one. "
                "For the binomial family, give one 0/1 row for each trial, or use weights."
            )
        if levels is not None and family.has_loss and levels != (False, True):
            raise ValueError(
                f"The response {operand.name!r} is categorical. Use family='binomial' for two "
                "levels, or give numbers."
            )
        if evaluated.contrast is not None:
            raise ValueError(
                f"The response {operand.name!r} has a contrast, which does not apply to it. The "
                "last level is modelled; set the order with C(y, levels=['control', 'case'])."
            )
        if levels is not None and len(levels) > 2:
            raise ValueError(
                f"The Binomial family needs a response with two levels, but {operand.name!r} has "
                f"{len(levels)}: {listing(levels)}. Recode it."
            )
        y = np.array(evaluated.values, dtype=float).ravel()
        level = None if levels is None else str(levels[-1])
    family.check_response(y, repr(operand.name))
    return y, None if family.has_loss else level or "1"
