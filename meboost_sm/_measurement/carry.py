"""Carrying the sources' errors through their loadings into the design's columns.

With loadings L and the sources' error covariance S, a row's Delta is L S L'.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._score import Differences, ErrorCovariance, Shifts
from .._utilities import Floats, Ints, mean_filled
from .loadings import Loadings
from .sources import KNOWN, Multipliers, Sources


class _LoadingPairs(NamedTuple):
    """Pairs of an item that was looked for and a loading of its source."""

    items: Ints
    loadings: Ints


def _loadings_of(loadings: Loadings, wanted: Ints) -> _LoadingPairs:
    """Pair each of the `wanted` sources with every one of its loadings."""
    first = np.searchsorted(loadings.sources, wanted)
    count = np.searchsorted(loadings.sources, wanted, side="right") - first
    items = np.repeat(np.arange(len(wanted)), count)
    within_item = np.arange(len(items)) - (np.cumsum(count) - count)[items]
    return _LoadingPairs(items, first[items] + within_item)


def _merged(multipliers: Multipliers, triples: Ints) -> tuple[Ints, Floats]:
    """Return the number and the factor of the product of each three multipliers."""
    distinct, inverse = np.unique(np.sort(triples, axis=0), axis=1, return_inverse=True)
    rows = multipliers.rows
    merged = np.array([multipliers.number(rows[a] * rows[b] * rows[c]) for a, b, c in distinct.T])
    numbers, factors = merged[inverse.ravel()].T
    return numbers.astype(np.int64), factors


def _influence(sources: Sources, n_rows: int) -> Floats:
    """Return estimates x rows: the rows in use, and then those of any external study."""
    influence = np.zeros((len(sources.influence), max([n_rows, *map(len, sources.influence)])))
    for row, own in zip(influence, sources.influence, strict=True):
        row[: len(own)] = own
    return influence


def _in_columns(
    source: int, change: Floats, sources: Sources, loadings: Loadings
) -> Iterator[tuple[int, Floats]]:
    """Yield each column that a change in one source's values reaches, with its own change."""
    for k in np.flatnonzero(loadings.sources == source):
        loading = loadings.factors[k] * sources.multipliers.rows[loadings.multipliers[k]]
        yield int(loadings.columns[k]), mean_filled(loading * change)


def carry_corrected_reports(sources: Sources, loadings: Loadings) -> Differences:
    """Return what turns the columns into those of the corrected reports."""
    differences: Differences = {}
    for source, change in sources.to_corrected_reports.items():
        for column, difference in _in_columns(source, change, sources, loadings):
            differences[column] = differences.get(column, 0.0) + difference
    return differences


def _shifts(sources: Sources, loadings: Loadings, n_rows: int) -> Shifts:
    """Return the shifts of the columns that those of the sources cause."""
    columns = []
    parameters = []
    values = []
    for shift in sources.shifts:
        for column, change in _in_columns(shift.source, shift.change, sources, loadings):
            columns.append(column)
            parameters.append(shift.estimate)
            values.append(change)
    return Shifts(
        np.array(columns, dtype=np.int64),
        np.array(parameters, dtype=np.int64),
        np.reshape(values, (-1, n_rows)),
    )


def carry(sources: Sources, loadings: Loadings, n_columns: int) -> ErrorCovariance:
    """Return the error covariance of the columns that have these loadings."""
    entries = sources.entries()
    # An entry of S gives one of Delta for each loading of its first source and each of its second.
    of_first = _loadings_of(loadings, entries.first)
    of_second = _loadings_of(loadings, entries.second[of_first.items])
    entry = of_first.items[of_second.items]
    left = of_first.loadings[of_second.items]
    right = of_second.loadings

    factor = loadings.factors[left] * loadings.factors[right]
    component = entries.multiplier[entry]
    if loadings.multipliers.any() and len(entry):
        triples = np.array([component, loadings.multipliers[left], loadings.multipliers[right]])
        component, merged_factor = _merged(sources.multipliers, triples)
        factor = factor * merged_factor

    # An estimated entry stays even if it is 0, since it has a sampling error.
    matters = (factor != 0) & ((entries.value[entry] != 0) | (entries.estimate[entry] != KNOWN))
    kept = np.flatnonzero(matters)
    kept = kept[np.lexsort((loadings.columns[left[kept]], loadings.columns[right[kept]]))]
    components_in_use = np.union1d(0, component[kept])
    n_rows = len(sources.multipliers.rows[0])
    influence = _influence(sources, n_rows)
    return ErrorCovariance(
        size=n_columns,
        rows=loadings.columns[left[kept]],
        columns=loadings.columns[right[kept]],
        components=np.searchsorted(components_in_use, component[kept]),
        values=(factor * entries.value[entry])[kept],
        multipliers=mean_filled(np.array([sources.multipliers.rows[m] for m in components_in_use])),
        parameters=entries.estimate[entry[kept]],
        derivatives=(factor * entries.slope[entry])[kept],
        influence=influence[:, :n_rows],
        external_influence=influence[:, n_rows:],
        shifts=_shifts(sources, loadings, n_rows),
    )
