"""The error of a validation study's references, which any of the other ways can state."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table
from .._utilities import Bools, Floats, Ints, listing
from .known import Reliabilities, RowSDs, Variances
from .replicates import Replicates
from .sources import KNOWN
from .way import Pairs, Way, sources_of

_WAYS = (Variances, Reliabilities, RowSDs, Replicates)


class ReferenceCovariance(NamedTuple):
    """The error covariance of two references, over all rows of a study; 0 where not known."""

    by_row: Floats
    influence: Floats  # each row's influence on the weighted sum of `by_row`


def take_statements(options: dict[str, Any], references: set[str]) -> dict[str, Any]:
    """Remove from `options` what they state about the references, and return it by option."""
    taken = {}
    for way in _WAYS:
        given = options[way.option]
        if isinstance(given, pd.DataFrame):
            own = [
                name for name in given.columns if str(name) in references and name in given.index
            ]
            if own:
                rest = given.drop(index=own, columns=own)
                taken[way.option] = given.loc[own, own]
                options[way.option] = None if rest.empty else rest
        elif isinstance(given, (Mapping, pd.Series)):
            by_name = {name: value for name, value in given.items() if str(name) in references}
            if by_name:
                taken[way.option] = by_name
                options[way.option] = {k: v for k, v in given.items() if k not in by_name}
    return taken


def rename_statements(options: dict[str, Any], new_names: Mapping[str, str]) -> None:
    """Make what `options` state about some variables apply to others."""

    def renamed(name: Any) -> Any:
        return new_names.get(str(name), name)

    for way in _WAYS:
        given = options[way.option]
        if isinstance(given, pd.DataFrame):
            options[way.option] = given.rename(index=renamed, columns=renamed)
        elif isinstance(given, (Mapping, pd.Series)):
            options[way.option] = {renamed(name): value for name, value in given.items()}


class ReferenceErrors:
    """The statements about the references, read against the table of the validation study."""

    def __init__(self, statements: Mapping[str, Any], study: Table) -> None:
        self._study = study
        self._ways: list[Way] = [
            way(statements, study) for way in _WAYS if way.option in statements
        ]
        stated = pd.Index([name for way in self._ways for name in way.values])
        if stated.has_duplicates:
            raise ValueError(
                f"The error of {listing(stated[stated.duplicated()])} is stated twice. Keep one "
                "statement for each reference."
            )

    def has_error(self, reference: str) -> bool:
        """Say whether a reference is stated to have error."""
        return any(reference in way.values and way.has_error(reference) for way in self._ways)

    def columns_read(self, reference: str) -> list[str]:
        """Return the replicates or SDs that the statement about a reference reads."""
        return [column for way in self._ways for column in way.columns.get(reference, ())]

    def missing_rows(self, reference: str) -> Bools:
        """Return the rows of the study's table that lack the SD of a reference."""
        missing = np.zeros(len(self._study), dtype=bool)
        for way in self._ways:
            for rows in way.missing_rows([reference]).values():
                missing |= rows
        return missing

    def pairs(self, references: set[str], rows: Ints) -> list[Pairs]:
        """Return the pairs among the references' own replicates."""
        return [pairs for way in self._ways for pairs in way.pairs(references, rows)]

    def prepare(self, references: set[str], rows: RowsInUse) -> None:
        """Remove any shift between the occasions of the references' replicates."""
        for way in self._ways:
            way.prepare(references, rows)

    def covariance(
        self, first: str, second: str, rows: RowsInUse, known: Bools
    ) -> ReferenceCovariance:
        """Return the covariance of two references' errors, estimated in the `known` rows."""
        by_row = np.zeros(len(rows))
        influence = np.zeros(len(rows))
        if not (self.has_error(first) and self.has_error(second)):
            return ReferenceCovariance(by_row, influence)
        ways = [copy.copy(way) for way in self._ways]
        for way in ways:
            way.keep_only({name: name for name in (first, second) if name in way.values})
        rows = rows.take(known)
        sources = sources_of(ways, rows, self._study.take(rows.positions).floats)
        if first not in sources.names or second not in sources.names:
            return ReferenceCovariance(by_row, influence)  # its SD is 0 in all these rows

        a = sources.names.index(first)
        b = sources.names.index(second)
        by_row[known] = sources.row_covariance(a, b)
        entries = sources.entries()
        estimated = (entries.first == a) & (entries.second == b) & (entries.estimate != KNOWN)
        for k in np.flatnonzero(estimated):
            total = rows.weights @ sources.multipliers.rows[entries.multiplier[k]]
            influence[known] += entries.slope[k] * total * sources.influence[entries.estimate[k]]
        return ReferenceCovariance(by_row, influence)
