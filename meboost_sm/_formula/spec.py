"""The recipe for the design matrix, which serves training rows and new rows alike."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._data import Table
from .._utilities import Floats, Ints, suggestion
from ..exceptions import FormulaError
from .expression import read_operand
from .factor import Factor


@dataclass(frozen=True, eq=False)
class Block:
    """The products of some factors' columns, the first factor varying fastest.

    A categorical factor has a levels x columns contrast. `places` says where each
    product goes in the design, or -1 for one that is not used.
    """

    term: str
    factors: tuple[Factor, ...]
    contrasts: tuple[Floats | None, ...]
    places: Ints

    def products(self, values: Sequence[Floats | None]) -> Iterator[tuple[int, Floats]]:
        """Yield each used column with its place, given the factors' values.

        A factor whose value is None is left out of the products, but at least one must be given.
        """
        widths = [
            factor.width if contrast is None else contrast.shape[1]
            for factor, contrast in zip(self.factors, self.contrasts, strict=True)
        ]
        for position, place in enumerate(self.places.tolist()):
            if place < 0:
                continue
            picks = np.unravel_index(position, widths, order="F")
            multiplicands = [
                # The code -1 of a missing level picks the NaN at the end.
                value[pick] if contrast is None else np.append(contrast[:, pick], np.nan)[value]
                for value, contrast, pick in zip(values, self.contrasts, picks, strict=True)
                if value is not None
            ]
            yield place, reduce(np.multiply, multiplicands)


@dataclass(frozen=True, eq=False)
class Spec:
    """Design columns: `constants` by place, `plain` data columns at `plain_places`, `blocks`.

    A model from arrays lists their columns in `positional`, to read unlabelled rows.
    """

    names: list[str]
    constants: dict[int, float]
    plain: list[str]
    plain_places: Ints
    blocks: list[Block]
    positional: list[str] | None = None

    @property
    def factors(self) -> list[Factor]:
        """The distinct factors of the blocks."""
        return list({f.name: f for block in self.blocks for f in block.factors}.values())

    @property
    def variables(self) -> list[str]:
        """The data columns that the design needs."""
        inside = [name for factor in self.factors for name in factor.variables]
        return list(dict.fromkeys(self.plain + inside))

    @cached_property
    def place(self) -> dict[str, int]:
        """The place of each column."""
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The places of each term that is not a plain column."""
        terms: dict[str, list[int]] = {}
        for block in self.blocks:
            terms.setdefault(block.term, []).extend(block.places[block.places >= 0].tolist())
        return terms

    def canonical(self, name: str, columns: Container[str]) -> str:
        """Return a name as the design spells it, whatever its spacing and quoting."""
        if name in columns or name in self.place or name in self.terms:
            return name
        squeezed = "".join(name.split())
        for known in (*(factor.name for factor in self.factors), *self.terms):
            if known not in columns and squeezed == "".join(known.split()):
                return known
        if "(" in name or "`" in name:
            with suppress(FormulaError):
                return read_operand(name, columns).name
        parts = sorted(part.strip() for part in name.split(":"))
        matches = (term for term in self.terms if sorted(term.split(":")) == parts)
        return next(matches, name) if len(parts) > 1 else name

    def columns_named(self, names: Any, option: str) -> Ints:
        """Return the columns that some names mean: a column, a term, or a variable's transforms."""
        if isinstance(names, str) or not isinstance(names, Iterable):
            names = [names]
        names = list(map(str, names))
        variables = {*self.variables, *self.names} if names else set()
        places = set()
        for given in names:
            name = self.canonical(given, variables)
            found = [self.place[name]] if name in self.place else self.terms.get(name)
            found = found or [
                int(j)
                for block in self.blocks
                if [factor.variables for factor in block.factors] == [(name,)]
                for j in block.places
            ]
            if not found:
                hint = suggestion(name, [*self.terms, *self.names])
                raise ValueError(
                    f"{option} names {given!r}, which is not a term of the model. {hint}"
                )
            places.update(found)
        return np.array(sorted(places - {-1}), dtype=np.int64)

    def build(self, table: Table, values: Mapping[str, Floats] | None = None) -> Floats:
        """Return columns x rows, with NaN where a column's variable is missing.

        `values` holds the factors on these rows, if they have been evaluated.
        """
        if values is None:
            values = {factor.name: factor.evaluate(table) for factor in self.factors}
        columns = np.empty((len(self.names), len(table)))
        for place, constant in self.constants.items():
            columns[place] = constant
        for among, batch in table.read(self.plain):
            columns[self.plain_places[among]] = batch
        for block in self.blocks:
            for place, column in block.products([values[f.name] for f in block.factors]):
                columns[place] = column
        return columns

    def notes(self) -> list[str]:
        """Return sentences that give the knots of each ``rcs`` and the cuts of quantile groups."""
        notes = []
        for factor in self.factors:
            for learned in factor.learned:
                if list(learned) in (["knots"], ["cuts"]):
                    ((kind, places),) = learned.items()
                    listed = ", ".join(f"{place:.4g}" for place in places)
                    notes.append(f"The {kind} of {factor.name} are at {listed}.")
        return notes

    def with_factors(self, factors: Mapping[str, Factor]) -> "Spec":
        """Return the recipe with some factors replaced, by name."""
        blocks = [
            replace(block, factors=tuple(factors.get(f.name, f) for f in block.factors))
            for block in self.blocks
        ]
        return replace(self, blocks=blocks)

    def for_arrays(self, intercept: int | None, mean: Floats) -> "Spec":
        """Return the recipe for a model from arrays, which supplies the constant itself."""
        others = np.flatnonzero(self.plain_places != intercept)
        return replace(
            self,
            constants={} if intercept is None else {intercept: float(mean[intercept])},
            plain=[self.plain[k] for k in others.tolist()],
            plain_places=self.plain_places[others],
            positional=self.names,
        )

    def take_columns(self, columns: Ints) -> "Spec":
        """Return the recipe for some of the columns."""
        moved = np.full(len(self.names) + 1, -1)
        moved[columns] = np.arange(len(columns))
        staying = np.flatnonzero(moved[self.plain_places] >= 0)
        blocks = [replace(block, places=moved[block.places]) for block in self.blocks]
        return replace(
            self,
            names=[self.names[j] for j in columns],
            constants={
                int(moved[j]): value for j, value in self.constants.items() if moved[j] >= 0
            },
            plain=[self.plain[k] for k in staying],
            plain_places=moved[self.plain_places[staying]],
            blocks=[block for block in blocks if (block.places >= 0).any()],
        )
