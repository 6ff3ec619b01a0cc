"""Columns taken as exact although they were computed from an error-prone variable.

Two searches find them. One looks for any function of a single variable, by the shape of one
column against the other. The other tries the usual formulas, which may hold a second variable.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from .._data import Table, in_formula, patterns
from .._support import Floats, Ints, warn
from ..exceptions import ErrorStatementWarning

# Both searches start on this many rows. What they do not rule out is then tried on more.
_SAMPLE_ROWS = 48
_FIRST_ROWS = 16
# A formula that fits the sample is confirmed in so many rows, chosen by their values.
_MOST_ROWS_FOR_FORMULAS = 3000
# A formula fits if it leaves less than this share of a column's variance, as rounding would.
_UNEXPLAINED = 1e-3
# The search by shape tries this many pairs of columns, or more in proportion to the data's size.
_MOST_PAIRS = 2000
_CELLS_PER_PAIR = 200
# The formulas are tried if they give no more candidate columns than this.
_MOST_CANDIDATES = 3000
# A cut's labels may sort in any order, so its codes may turn at each of up to ten levels.
_MOST_TURNS_OF_LABELS = 8
_MOST_WARNINGS = 3
# What is added to a variable's name to name a function of it: log_kcal, kcal_sq, kcal2.
_AFFIXES = (
    re.compile(r"(?im)^([a-z0-9]+[_.]|log|ln|sqrt)"),
    re.compile(r"(?im)([_.][a-z0-9]+|sq|cat|(?<=[a-z])[23])$"),
)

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
_SUM = "I({w} + {z})"
_DIFFERENCE = "I({w} - {z})"
_OF_TWO: dict[str, Callable[[Floats, Floats], Floats]] = {
    "I({w} / {z})": np.divide,
    "I({z} / {w})": lambda w, z: z / w,
    "I({w} / {z}**2)": lambda w, z: w / z**2,
    "I({w} * {z}**2)": lambda w, z: w * z**2,
    "I({z} / {w}**2)": lambda w, z: z / w**2,
}


class Derived(NamedTuple):
    """An exact column, the error-prone variable behind it, and the term that would replace it."""

    column: str
    source: str
    term: str
    is_linear: bool = False  # whether it is the source in other units, or a sum that holds it


@dataclass(frozen=True)
class _Variables:
    """Some columns of the data, with their values in a sample of the rows."""

    names: list[str]
    sample: Floats  # columns x sampled rows

    def take(self, places: Ints) -> "_Variables":
        """Return some of the columns."""
        return _Variables([self.names[k] for k in places], self.sample[places])


def find_derived(
    exact: list[str],
    error_prone: list[str],
    not_covariates: set[str],
    table: Table,
    row_prints: Ints,
) -> list[Derived]:
    """Return the `exact` variables that are functions of `error_prone` ones.

    The second variable in a product or ratio may be any numeric column but the `not_covariates`.
    """
    n_cells = int(table.counts.sum()) * (len(exact) + len(error_prone))
    pairs = _pairs_to_try(exact, error_prone, max(_MOST_PAIRS, n_cells // _CELLS_PER_PAIR))
    if not pairs.size:
        return []
    in_pairs, pairs[0] = np.unique(pairs[0], return_inverse=True)
    exact = [exact[j] for j in in_pairs]
    in_pairs, pairs[1] = np.unique(pairs[1], return_inverse=True)
    error_prone = [error_prone[k] for k in in_pairs]
    seconds = []
    if (len(_OF_TWO) + 3) * len(error_prone) * table.frame.shape[1] <= _MOST_CANDIDATES:
        # Text in the model may be an indicator, such as sex, that a variable was multiplied by.
        usable = dict.fromkeys([*table.numeric_names, *exact])
        seconds = [name for name in usable if name not in not_covariates]

    rows = patterns.distinct_rows(row_prints, _SAMPLE_ROWS)
    sample = table.take(rows).matrix([*exact, *error_prone, *seconds])
    parts = np.split(sample, [len(exact), len(exact) + len(error_prone)])
    columns = _Variables(exact, parts[0])
    sources = _Variables(error_prone, parts[1])
    numeric = set(table.numeric(exact))
    is_numeric = np.array([name in numeric for name in exact])

    most_turns = np.where(is_numeric, patterns.MOST_TURNS, _MOST_TURNS_OF_LABELS)
    found = list(_by_shape(columns, sources, pairs, most_turns, table, row_prints))
    n_candidates = len(exact) + len(_OF_ONE) * len(error_prone)
    if len(rows) >= _FIRST_ROWS and n_candidates <= _MOST_CANDIDATES:
        numeric_columns = columns.take(np.flatnonzero(is_numeric))
        found += _by_formula(
            numeric_columns, sources, _Variables(seconds, parts[2]), table, row_prints
        )
    first_of_each = {derived.column: derived for derived in reversed(found)}
    return [first_of_each[name] for name in exact if name in first_of_each] if found else []


def warn_of_derived(found: list[Derived], replicate_of: dict[str, str]) -> None:
    """Name each derived column with its source, and show the term to write."""
    for column, source, term, _ in found[:_MOST_WARNINGS]:
        if source in replicate_of:
            written = rf"(?<![\w.]){re.escape(in_formula(source))}(?![\w.])"
            term = in_formula(replicate_of[source]).join(re.split(written, term))
        advice = ""
        if term.startswith("pd.cut(") or " > " in term:
            # The correction of a cut takes the effect to be constant within each group.
            advice = " If the effect may change smoothly, fit a line or rcs() and not groups."
        warn(
            f"{column!r} is taken as exact, but it is a function of {source!r}, which has error. "
            "It shares that error, so the estimates are not fully corrected. Leave it out, and "
            f"write {term} in the formula instead; such a term is corrected.{advice}",
            ErrorStatementWarning,
        )


def _pairs_to_try(exact: list[str], error_prone: list[str], most_pairs: int) -> Ints:
    """Return 2 x pairs: places in `exact` and in `error_prone`. Of too many, the names choose."""
    if len(exact) * len(error_prone) <= most_pairs:
        return np.indices((len(exact), len(error_prone))).reshape(2, -1)
    place = {name: k for k, name in enumerate(error_prone)}
    pairs = set()
    joined = "\n".join(name.replace("\n", " ") for name in exact)
    for affix in _AFFIXES:
        stems = affix.sub("", joined).split("\n")
        pairs |= {(j, place[stem]) for j, stem in enumerate(stems) if stem in place}
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T


def _in_order_of_source(columns: Floats, sources: Floats, pairs: Ints) -> tuple[Floats, Floats]:
    """Return each pair's source and column, with the rows in rising order of the source."""
    order = np.argsort(sources, axis=1)[pairs[1]]
    return sources[pairs[1][:, None], order], columns[pairs[0][:, None], order]


def _by_shape(
    exact: _Variables,
    error_prone: _Variables,
    pairs: Ints,
    most_turns: Ints,
    table: Table,
    row_prints: Ints,
) -> Iterator[Derived]:
    """Yield the columns that seldom change direction as an error-prone variable rises."""
    log_threshold = patterns.LOG_FALSE_ALARM_RATE - np.log(pairs.shape[1])

    def possible(columns: Floats, sources: Floats) -> Ints:
        turns = patterns.count_turns(*_in_order_of_source(columns, sources, pairs))
        return pairs[:, turns <= most_turns[pairs[0]]]

    def read(variables: _Variables, places: Ints, rows: Ints) -> Floats:
        values = np.zeros((len(variables.names), len(rows)))
        places = np.unique(places)
        values[places] = table.take(rows).matrix(variables.take(places).names)
        return values

    pairs = possible(exact.sample[:, :_FIRST_ROWS], error_prone.sample[:, :_FIRST_ROWS])
    pairs = possible(exact.sample, error_prone.sample)
    # A rare indicator is constant in a small sample, and needs a larger one.
    n_rows = 8 * _SAMPLE_ROWS
    while pairs.size and n_rows < len(table):
        rows = patterns.distinct_rows(row_prints, n_rows)
        pairs = possible(read(exact, pairs[0], rows), read(error_prone, pairs[1], rows))
        n_rows *= 8
    if not pairs.size:
        return

    places, in_use = np.unique(pairs[0], return_inverse=True)
    columns = table.matrix(exact.take(places).names)
    for k in np.unique(pairs[1]):
        source = error_prone.names[k]
        w = table.floats(source)
        order = np.argsort(w)[: np.count_nonzero(~np.isnan(w))]
        w = w[order]
        suspects = in_use[pairs[1] == k]
        values = columns[np.ix_(suspects, order)]
        for j in np.flatnonzero(patterns.count_turns(w, values) <= most_turns[places[suspects]]):
            known = ~np.isnan(values[j])
            x, y = w[known], values[j, known]
            turns = float(patterns.count_turns(x, y))
            if turns > most_turns[places[suspects[j]]]:
                continue
            if patterns.log_chance_of_turns(x, y, int(turns)) < log_threshold:
                column = exact.names[places[suspects[j]]]
                term = _term_of_one(source, x, y)
                yield Derived(column, source, term, is_linear=term == in_formula(source))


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
    unexplained = _unexplained(values[None], candidates)[0]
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


def _unexplained(columns: Floats, candidates: Floats) -> Floats:
    """Return 1 - R² of each column on each candidate, as columns x candidates."""
    return 1 - (patterns.unit_vectors(columns) @ patterns.unit_vectors(candidates).T) ** 2


def _unexplained_by_pairs(columns: Floats, w: Floats, z: Floats) -> Floats:
    """Return 1 - R² of each column on w, z and w * z together, as columns x (w and z)."""
    w, z = np.broadcast_arrays(w[:, None], z)
    regressors = patterns.unit_vectors(np.stack([w, z, w * z], axis=-2)).reshape(-1, 3, w.shape[-1])
    bases = np.linalg.qr(regressors.transpose(0, 2, 1))[0]
    return 1 - ((patterns.unit_vectors(columns) @ bases) ** 2).sum(axis=-1).T


class _Trial(NamedTuple):
    """A formula with its variables. The formula of a sum or a product is left open."""

    form: str | None
    source: str
    second: str | None = None


class _Fit(NamedTuple):
    """How well a formula gives a column."""

    unexplained: float
    derived: Derived


def _by_formula(
    exact: _Variables, error_prone: _Variables, seconds: _Variables, table: Table, row_prints: Ints
) -> list[Derived]:
    """Return the columns that equal one of the usual formulas, but for units and rounding."""
    w = error_prone.sample
    z = seconds.sample
    with np.errstate(all="ignore"):
        candidates = [function(w) for function in _OF_ONE.values()]
        candidates += [
            function(w[:, None], z).reshape(-1, w.shape[1]) for function in _OF_TWO.values()
        ]
    unexplained = _unexplained(exact.sample, np.concatenate(candidates))
    if seconds.names:
        unexplained = np.hstack([unexplained, _unexplained_by_pairs(exact.sample, w, z)])
    # In the order of the candidates above.
    trials = [(form, source) for form in _OF_ONE for source in error_prone.names]
    trials += product([*_OF_TWO, None], error_prone.names, seconds.names)  # type: ignore[arg-type]

    # The sample is judged leniently, since a far larger one has the last word.
    passed = [
        (exact.names[j], _Trial(*trials[k]))
        for j, k in np.argwhere(unexplained < 10 * _UNEXPLAINED)
    ]
    passed = [
        (column, x)
        for column, x in passed
        if x.second not in (column, x.source) and column != x.source
    ]
    if not passed:
        return []
    distinct = table.take(np.sort(patterns.distinct_rows(row_prints, _MOST_ROWS_FOR_FORMULAS)))
    # If density = fat / kcal, then kcal = fat / density. The later column is taken for the new one.
    position = {name: k for k, name in enumerate(table.names)}
    passed.sort(key=lambda pair: (-position[pair[0]], pair[1].form is not None))
    best: dict[frozenset[str | None], _Fit] = {}
    for column, trial in passed:
        involved = frozenset([column, trial.source, trial.second])
        rival = best.get(involved)
        if rival and rival.derived.column != column:
            continue
        fit = _try_formula(column, trial, distinct)
        # A sum or product is tried first, and gives way only to a clearly better formula.
        if fit and (rival is None or fit.unexplained + 1e-12 < rival.unexplained / 2):
            best[involved] = fit
    return [fit.derived for fit in sorted(best.values())]


def _residual_share(values: Floats, *regressors: Floats) -> tuple[float, Floats]:
    """Return 1 - R² of a regression with an intercept, and its standardized slopes."""
    x = patterns.unit_vectors(np.array(regressors)).T
    y = patterns.unit_vectors(values)
    slopes = np.linalg.lstsq(x, y, rcond=1e-9)[0]
    return float(np.sum((y - x @ slopes) ** 2)), slopes


def _try_formula(column: str, trial: _Trial, table: Table) -> _Fit | None:
    """Return how well a formula gives a column; None if it does not."""
    values, w, z = table.matrix([column, trial.source, trial.second or trial.source])
    with np.errstate(all="ignore"):
        if trial.form is None:
            candidate = w * z
        else:
            candidate = _OF_TWO[trial.form](w, z) if trial.second else _OF_ONE[trial.form](w)
    known = np.isfinite(candidate + values + w + z)
    values, w, z, candidate = np.array([values, w, z, candidate])[:, known]
    if len(values) < _FIRST_ROWS or len(np.unique(values)) < 3:
        return None

    form = trial.form
    if form is not None:
        unexplained = _residual_share(values, candidate)[0]
    else:
        unexplained, slopes = _residual_share(values, w, z)
        form = _SUM if slopes[0] * slopes[1] > 0 else _DIFFERENCE
        if unexplained >= _UNEXPLAINED:
            unexplained = _residual_share(values, w, z, candidate)[0]
            form = "{w}:{z}"
    if unexplained >= _UNEXPLAINED:
        return None
    if trial.second:
        # Both variables must be needed. If w hardly varies, a copy of z is close to w * z too.
        rivals = (w, z, 1 / np.where(z == 0, np.inf, z), 1 / np.where(z == 0, np.inf, z**2))
        least = min(_residual_share(values, rival)[0] for rival in rivals)
        if least < max(100 * unexplained, 1e-9):
            return None
    term = form.format(w=in_formula(trial.source), z=in_formula(trial.second or ""))
    is_linear = form in ("{w}", _SUM, _DIFFERENCE)
    return _Fit(unexplained, Derived(column, trial.source, term, is_linear))
