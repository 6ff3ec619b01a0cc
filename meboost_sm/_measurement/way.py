"""What every way of stating error provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._data import Table
from .._formula import ModelFrame
from .._support import Bools, Floats, Ints
from .sources import Multipliers, Sources


@dataclass(frozen=True)
class InUse:
    """The `rows` of the table that are in use, their weights, and a variable's `values` there."""

    rows: Ints
    weights: Floats
    values: Callable[[str], Floats]


class Recipe(ABC):
    """How a way makes its variable `name` for new rows, and what it has to say of it."""

    name: str

    @abstractmethod
    def apply(self, table: Table, measured: bool) -> None:
        """Make the variable in a table whose values are `measured`, or else true."""

    def estimates(self) -> dict[str, Any]:
        """Return a row for ``model.measurement``, if a measurement model was fitted."""
        return {}

    def notes(self) -> list[str]:
        """Return sentences for a summary."""
        return []


class Way(ABC):
    """One option's statement, as `values` by name, or one number for `everywhere`.

    `columns` lists, for a name, the columns that it reads, which ``.`` leaves out.
    """

    option: ClassVar[str]
    # The value that says that there is no error, if the way takes numbers.
    no_error: ClassVar[float | None] = None
    # Whether the error is estimated from the data, so that standard errors must allow for that.
    is_estimated: ClassVar[bool] = False
    # Whether `columns` measure the variable, and so have error themselves.
    reads_measurements: ClassVar[bool] = False

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        self.table, given = table, options[self.option]
        self.values: dict[str, Any] = {}
        self.columns: dict[str, list[str]] = {}
        self.everywhere: float | None = None
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if isinstance(given, Real) and self.no_error is not None:
            self.everywhere = self.read_one("", given, self.option)
        else:
            self.read(given)

    @staticmethod
    def claim(options: dict[str, Any]) -> None:
        """Take from the other options, in place, what belongs to this way."""
        return

    def read(self, given: Any) -> None:
        """Check and keep a statement by name."""
        if not isinstance(given, (Mapping, pd.Series)):
            raise TypeError(
                f"{self.option} must be a dict by name, such as {{'x': ...}}; got "
                f"{type(given).__name__}."
            )
        for key, value in given.items():
            name = str(key)
            if name in self.values:
                raise ValueError(f"{self.option} names {name!r} twice; keep one.")
            self.values[name] = self.read_one(name, value, f"{self.option}[{name!r}]")

    @abstractmethod
    def read_one(self, name: str, value: Any, label: str) -> Any:
        """Return the checked statement for one name."""

    @abstractmethod
    def contribute(self, sources: Sources, sample: InUse) -> None:
        """Add this way's covariances, with each row's influence on those that it estimates."""

    def has_error(self, name: str) -> bool:
        """Say whether a name is stated to have error, and not to be exact."""
        return not isinstance(self.values[name], float) or self.values[name] != self.no_error

    def gaps(self, variables: Container[str]) -> dict[str, Bools]:
        """Return the rows that lack something that is needed for the formula's variables."""
        return {}

    def exact_columns(self) -> dict[str, list[str]]:
        """Return, for a name, the columns that its statement takes to be exact."""
        return {}

    def adjust(
        self, variables: Container[str], rows: Ints, weights: Floats, groups: Ints | None
    ) -> None:
        """Change the table's columns, once the rows are known and before terms are built."""
        return

    def bind(self, frame: ModelFrame) -> None:
        """Give the design's names to a statement that came without names."""
        return

    def narrow(self, targets: Mapping[str, str]) -> None:
        """Keep what the formula uses. `targets` maps the design's names to the given ones."""
        self.values = {target: self.values[given] for target, given in targets.items()}

    def recipes(self) -> list[Recipe]:
        """Return how to make, for new rows, the variables that this way makes."""
        return []


def sources_of(ways: Iterable[Way], sample: InUse) -> Sources:
    """Return the covariance of the errors as they were stated."""
    sources = Sources([], Multipliers(len(sample.weights)))
    for way in ways:
        way.contribute(sources, sample)
        sources.exact |= way.values.keys() - set(sources.names)
    return sources
