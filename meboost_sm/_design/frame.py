"""The design as the error statement sees it."""

from dataclasses import dataclass
from functools import cached_property

from .._typing import Floats
from ..exceptions import FormulaError
from .expression import Operand, read_operand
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

    @cached_property
    def place(self) -> dict[str, int]:
        """The place of each column of the design."""
        return {name: j for j, name in enumerate(self.spec.names)}

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The places of each term that is not a plain column."""
        return self.spec.terms()

    def canonical(self, name: str) -> str:
        """Return a name as the design spells it, whatever its spacing and quoting."""
        if name in self.table or name in self.place or name in self.terms:
            return name
        squeezed = "".join(name.split())
        for known in (*self.factors, *self.terms):
            is_code = known not in self.table
            if is_code and squeezed == "".join(known.split()):
                return known
        try:
            operand = read_operand(name, self.table) if "(" in name or "`" in name else None
        except FormulaError:
            operand = None
        if operand is not None:
            return operand.name
        parts = sorted(part.strip() for part in name.split(":"))
        matches = [
            term for term in self.terms if len(parts) > 1 and sorted(term.split(":")) == parts
        ]
        return matches[0] if matches else name

    def values(self, name: str) -> Floats:
        """Return the values of a design column, a data column or a numeric factor."""
        if name in self.place:
            return self.columns[self.place[name]]
        return self.table.floats(name) if name in self.table else self.factors[name].values[0]
