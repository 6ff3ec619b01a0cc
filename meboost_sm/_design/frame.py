"""The design as the error statement sees it."""

from dataclasses import dataclass

from .._typing import Floats
from .expression import Operand
from .factor import Evaluated
from .spec import Spec
from .table import Table


@dataclass(frozen=True)
class ModelFrame:
    """The rows in use, the design built on them, and the moments of its columns."""

    table: Table
    response: Operand
    spec: Spec
    factors: dict[str, Evaluated]
    columns: Floats
    weights: Floats
    variance: Floats
    intercept: int | None

    def values(self, name: str) -> Floats:
        """Return the values of a design column, a data column or a numeric factor."""
        if name in self.spec.place:
            return self.columns[self.spec.place[name]]
        return self.table.floats(name) if name in self.table else self.factors[name].values[0]
