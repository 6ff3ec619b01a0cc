"""What every way of stating error provides.

A way is one option of the model, such as ``delta=`` or ``misclassification=``. `Statement` calls
its methods in this order:

1. the constructor reads and checks the option;
2. `missing_rows` says which rows lack something that it needs;
3. `prepare` may change columns of the table, before the formula's terms are built;
4. `name_by_position` and `keep_only` match its names to the design's;
5. `contribute` adds its error variances and covariances, or its categories, to the `Sources`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table
from .._formula import ModelFrame
from .._utilities import Bools, Floats, Ints
from .sources import Multipliers, Sources

# Gives a variable's values in the rows in use.
ValuesOf: TypeAlias = Callable[[str], Floats]


@dataclass(frozen=True, eq=False)
class Pairs:
    """The rows that have both of two measurements of a `variable`, each with its frequency.

    The second is another replicate, or else the reference for the first.
    """

    variable: str
    first_name: str
    first: Floats
    second_name: str
    second: Floats
    counts: Floats
    are_replicates: bool
    in_every_row: bool

    @classmethod
    def of(cls, variable: str, names: Sequence[str], table: Table, are_replicates: bool) -> "Pairs":
        """Return the pairs in two columns of a table."""
        both = table.take(table.complete(names))
        first, second = map(both.floats, names)
        is_all = len(both) == len(table)
        return cls(variable, names[0], first, names[1], second, both.counts, are_replicates, is_all)

    def swapped(self) -> "Pairs":
        """Return the pairs with the second column first."""
        return replace(
            self,
            first_name=self.second_name,
            first=self.second,
            second_name=self.first_name,
            second=self.first,
        )


class ReportResiduals(NamedTuple):
    """What a measurement model leaves of a report, or of one recorded level, where validated."""

    name: str
    reported: Floats  # in all the rows in use, with NaN in any gap
    rows: Ints  # the validated ones among them
    residuals: Floats
    regressors: Floats  # of the measurement model, as columns x rows
    truth: Floats  # the reference, or the indicators of its levels, as columns x rows
    influence: Floats  # on the coefficients of the regressors


class Recipe(ABC):
    """How to make the variable `name` for new rows, as it was made for the fitted rows."""

    name: str

    @abstractmethod
    def apply(self, table: Table, measured: bool) -> None:
        """Make the variable in a table whose values are `measured`, or else true."""

    def ignoring_error(self) -> "Recipe | None":
        """Return the recipe of the naive analysis; None if that reads the column as it is."""
        return None

    def estimates(self) -> dict[str, Any]:
        """Return a row for ``model.measurement``, if a measurement model was fitted."""
        return {}

    def notes(self) -> list[str]:
        """Return sentences for a summary."""
        return []


class Way(ABC):
    """One option's statement of error.

    Attributes
    ----------
    table
        The data that the option's names refer to.
    values
        The checked statement for each name. Its form is the subclass's own.
    columns
        For a name, the other columns that its statement reads. A formula's ``.`` omits them.
    everywhere
        The single number that was given for all numeric covariates, if any.
    reported
        For each column that `prepare` changed, its values before, over all rows of the table.
    """

    # The model option that this class reads.
    option: ClassVar[str]
    # The value that says that there is no error, if the way takes numbers.
    no_error: ClassVar[float | None] = None
    # Whether the error is estimated from the data, so that standard errors must allow for that.
    is_estimated: ClassVar[bool] = False
    # Whether the error adds to the truth. Otherwise it is a category's, and has no covariance.
    is_additive: ClassVar[bool] = True
    # Whether `columns` measure the variable, and so have error themselves.
    reads_measurements: ClassVar[bool] = False

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        self.table = table
        self.values: dict[str, Any] = {}
        self.columns: dict[str, list[str]] = {}
        self.everywhere: float | None = None
        self.reported: dict[str, Floats] = {}

        given = options[self.option]
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given.item()
        if isinstance(given, Real) and self.no_error is not None:
            self.everywhere = self.read_one("", given, self.option)
        else:
            self.read(given)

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
        """Return the checked statement for one name. Messages call it `label`."""

    @abstractmethod
    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        """Add this way's covariances, with each row's influence on those that it estimates."""

    def origins(self) -> dict[str, str]:
        """Return, by name, a summary's words for where the error came from."""
        return dict.fromkeys(self.values, self.option)

    def reported_error_variances(self) -> dict[str, float]:
        """Return, by name, the error variances that a summary shows in place of the rows' mean."""
        return {}

    def has_error(self, name: str) -> bool:
        """Say whether a name is stated to have error, and not to be exact."""
        return not isinstance(self.values[name], float) or self.values[name] != self.no_error

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        """Return, by label, the rows that lack something that the formula's variables need."""
        return {}

    def exact_columns(self) -> dict[str, list[str]]:
        """Return, for a name, the columns that its statement takes to be exact."""
        return {}

    def pairs(self, variables: Container[str], rows: Ints) -> list[Pairs]:
        """Return the pairs of columns that measure one of the variables, before `prepare`."""
        return []

    def external_study(self) -> tuple[Table, list[str]] | None:
        """Return any separate study that this way reads, with the columns that it reads there."""
        return None

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        """Change the table's columns, once the rows are known and before terms are built."""
        return

    def validated_rows(self) -> Bools | None:
        """Return the rows in use that have a reference, in an internal validation study."""
        return None

    def report_residuals(self) -> Iterable[ReportResiduals]:
        """Return what the measurement models of an internal validation study leave unexplained."""
        return []

    def name_by_position(self, frame: ModelFrame) -> None:
        """Give the design's names to a statement that came without names."""
        return

    def keep_only(self, given_names: Mapping[str, str]) -> None:
        """Keep what the formula uses. `given_names` maps the design's names to the user's."""
        self.values = {name: self.values[given] for name, given in given_names.items()}

    def recipes(self) -> list[Recipe]:
        """Return how to make, for new rows, the variables that this way makes."""
        return []


def sources_of(ways: Iterable[Way], rows: RowsInUse, values_of: ValuesOf) -> Sources:
    """Return the covariance of the errors that some ways state."""
    sources = Sources([], Multipliers(len(rows)))
    for way in ways:
        way.contribute(sources, rows, values_of)
        if way.is_additive:
            sources.exact |= way.values.keys() - set(sources.names)
    return sources
