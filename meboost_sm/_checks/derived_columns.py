"""Columns taken as exact although they were computed from an error-prone variable.

Any function of a single variable is found, by the shape of one column against the other.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data import Table, in_formula, patterns
from .._design import Built
from .._utilities import Floats, Ints, listing
from ..exceptions import ErrorStatementWarning
from .finding import Finding

# A formula fits if it leaves less than this share of a column's variance, as rounding would.
_UNEXPLAINED = 1e-3
# Pairs are ruled out on this many rows first, and then on eight times as many at each stage.
_FIRST_ROWS = 16
# Up to this many pairs of columns are searched, or more in proportion to the data's size.
_MOST_PAIRS = 2000
_CELLS_PER_PAIR = 200
# A cut's labels may sort in any order, so its codes may turn at each of up to ten levels.
_MOST_TURNS_OF_LABELS = 8

_OF_ONE: dict[str, Callable[[Floats], Floats]] = {
    "{w}": lambda w: w,
    "I({w}**2)": np.square,
    "np.log({w})": np.log,
    "np.log1p({w})": np.log1p,
    "np.sqrt({w})": np.sqrt,
    "I({w}**3)": lambda w: w * w * w,
    "I(1 / {w})": np.reciprocal,
    "np.exp({w})": np.exp,
}


class _Derived(NamedTuple):
    """An exact column, the error-prone variable behind it, and the term that would replace it."""

    column: str
    source: str
    term: str
    is_linear: bool = False  # whether it is the source in other units


def derived_columns(built: Built) -> Finding | None:
    """Find such a column, and show the term to write in its place."""
    statement = built.model.request.statement
    table = built.table_as_reported
    variables = built.frame.spec.variables
    replicate_of = statement.replicate_of
    error_prone = dict.fromkeys([*built.error_prone, *replicate_of])
    exact = [x for x in variables if x not in error_prone and not statement.is_stated(x)]
    found = _find_derived(exact, list(error_prone), table, built.row_prints)
    # A copy of a variable in the model is found when the error is held against the data.
    found = [x for x in found if not (x.is_linear and x.source in variables)]
    if not found:
        return None
    column, source, term, _ = found[0]
    if source in replicate_of:
        written = rf"(?<![\w.]){re.escape(in_formula(source))}(?![\w.])"
        term = in_formula(replicate_of[source]).join(re.split(written, term))
    advice = ""
    if " > " in term:
        # The correction of a cut takes the effect to be constant on each side.
        advice = " If the effect may change smoothly, fit a line or rcs() and not groups."
    if len(found) > 1:
        advice += f" Likewise for {listing(other.column for other in found[1:])}."
    return Finding(
        f"{column!r} is taken as exact, but it is a function of {source!r}, which has error. "
        "It shares that error, so the estimates are not fully corrected. Leave it out, and "
        f"write {term} in the formula instead; such a term is corrected.{advice}",
        ErrorStatementWarning,
    )


def _find_derived(
    exact: list[str], error_prone: list[str], table: Table, row_prints: Ints
) -> list[_Derived]:
    """Return the `exact` variables that seldom change direction as an `error_prone` one rises."""
    n_cells = int(table.counts.sum()) * (len(exact) + len(error_prone))
    n_pairs = len(exact) * len(error_prone)
    if not 0 < n_pairs <= max(_MOST_PAIRS, n_cells // _CELLS_PER_PAIR):
        return []
    is_numeric = np.isin(exact, table.numeric(exact))
    most_turns = np.where(is_numeric, patterns.MOST_TURNS, _MOST_TURNS_OF_LABELS)
    columns, sources = np.indices((len(exact), len(error_prone))).reshape(2, -1)

    def read(names: list[str], places: Ints, rows: Table) -> Floats:
        distinct, inverse = np.unique(places, return_inverse=True)
        return rows.matrix([names[j] for j in distinct])[inverse]

    # A rare indicator is constant in a small sample, and needs a larger one.
    n_rows = _FIRST_ROWS
    while len(columns) and n_rows < len(table):
        rows = table.take(patterns.distinct_rows(row_prints, n_rows))
        turns = patterns.turns_in_order(
            read(error_prone, sources, rows), read(exact, columns, rows)
        )
        is_possible = turns <= most_turns[columns]
        columns, sources = columns[is_possible], sources[is_possible]
        n_rows *= 8

    found = {}
    for j, k in zip(columns, sources, strict=True):
        w, values = patterns.known_in_order(*table.matrix([error_prone[k], exact[j]]))
        if j not in found and patterns.is_smooth_function(w, values, n_pairs, most_turns[j]):
            term = _term_of_one(error_prone[k], w, values)
            found[j] = _Derived(exact[j], error_prone[k], term, term == in_formula(error_prone[k]))
    return list(found.values())


def _term_of_one(source: str, w: Floats, values: Floats) -> str:
    """Return the term that gives the `values` from w, whose rows are in rising order."""
    written = in_formula(source)
    steps = np.flatnonzero(np.diff(values))
    if len(steps) < 10 and 2 * len(steps) < len(np.unique(w)):
        cuts = [_round_number_between(w[k], w[k + 1]) for k in steps]
        if len(cuts) == 1:
            return f"I({written} > {cuts[0]})"
        return f"pd.cut({written}, [-np.inf, {', '.join(cuts)}, np.inf])"
    with np.errstate(all="ignore"):
        candidates = np.array([function(w) for function in _OF_ONE.values()])
    unexplained = 1 - (patterns.unit_vectors(candidates) @ patterns.unit_vectors(values)) ** 2
    if unexplained.min() < _UNEXPLAINED:
        return list(_OF_ONE)[unexplained.argmin()].format(w=written)
    return f"that function of {written}, such as I({written}**2) or rcs({written}, 4),"


def _round_number_between(low: float, high: float) -> str:
    """Write the number with the fewest digits that is at least `low` and below `high`."""
    for digits in range(1, 17):
        for value in ((low + high) / 2, low):
            rounded = float(f"{value:.{digits}g}") + 0.0
            if low <= 0 < high or low <= rounded < high:
                return "0" if low <= 0 < high else f"{rounded:.15g}"
    return repr(float(low))
