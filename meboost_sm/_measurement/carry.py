"""Carrying the stated errors through the formula's terms into the design's columns."""

from collections import defaultdict
from typing import NoReturn

import numpy as np

from .._core import ErrorCovariance, Shifts
from .._formula import Block, Factor, ModelFrame, is_linear, names_looked_up, slot
from .._support import Floats, Ints, listing, warn
from ..exceptions import ErrorStatementWarning
from .sources import KNOWN, Sources


def _refuse(term: str, variable: str, why: str, categorical: bool = False) -> NoReturn:
    remedy = (
        "Misclassification cannot be corrected here: use the variable as a number, or remove "
        "its error statement."
        if categorical
        else f'State the error variance of the term itself, delta={{"{term}": ...}}, or drop it.'
    )
    raise ValueError(
        f"{variable!r} has error, and the term {term!r} {why}, so its error is not known and it "
        f"must not be treated as exact. {remedy}"
    )


class _Carrier:
    """Finds each column's error as a sum of loadings times the sources' errors."""

    def __init__(self, sources: Sources, frame: ModelFrame) -> None:
        self.sources, self.frame = sources, frame
        self.number = {name: k for k, name in enumerate(sources.names)}
        self.stated = {*sources.names, *sources.exact}
        # Error stated for np.log(x) shows that x has error, but not how much.
        self.implied: dict[str, str] = {}
        for factor in frame.spec.factors:
            if factor.name in self.number and len(factor.variables) == 1:
                self.implied.setdefault(factor.variables[0], factor.name)
        self._slopes: dict[str, dict[int, Floats]] = {}

    def check_not_implied(self, variable: str, term: str) -> None:
        if variable in self.implied and variable not in self.stated:
            raise ValueError(
                f"{self.implied[variable]!r} has error, so {variable!r} has too, and the term "
                f'{term!r} must not be treated as exact. State its error, delta={{"{term}": ...}}, '
                "or drop it."
            )

    def slopes(self, factor: Factor) -> dict[int, Floats]:
        """Return the factor's derivative by each source that it involves."""
        if factor.name in self.stated:
            ones = np.ones((1, len(self.frame.weights)))
            return {self.number[factor.name]: ones} if factor.name in self.number else {}
        if factor.name not in self._slopes:
            self._slopes[factor.name] = self._derive(factor)
        return self._slopes[factor.name]

    def _derive(self, factor: Factor) -> dict[int, Floats]:
        for variable in factor.variables:
            self.check_not_implied(variable, factor.name)
        if factor.code is None:
            return {}
        for name in names_looked_up(factor.code) & self.number.keys():
            _refuse(factor.name, name, "seems to read it from outside the data")
        prone = {slot(k): v for k, v in enumerate(factor.variables) if v in self.number}
        variables = list(prone.values())
        if prone and factor.levels is not None:
            _refuse(factor.name, variables[0], "makes it categorical", categorical=True)
        if prone and not is_linear(factor.code, prone, factor.scope):
            _refuse(factor.name, variables[0], "is not plainly linear in it")
        return {self.number[v]: factor.slope(self.frame.table, v, variables) for v in variables}

    def block_loadings(self, block: Block) -> list[tuple[int, int, Floats]]:
        """Return column, source and per-row loading."""
        names = self.frame.spec.names
        own = {int(j) for j in block.places if names[j] in self.stated}
        ones = np.ones(len(self.frame.weights))
        found = [(j, self.number[names[j]], ones) for j in own if names[j] in self.number]
        if len(own) == len(block.places):
            return found
        slopes = [self.slopes(factor) for factor in block.factors]
        prone = [k for k, slope in enumerate(slopes) if slope]
        if len(prone) > 1:
            variable = self.sources.names[next(iter(slopes[prone[0]]))]
            _refuse(block.term, variable, "multiplies two error-prone factors")
        values = [self.frame.factors[factor.name].values for factor in block.factors]
        for k in prone:
            for source, slope in slopes[k].items():
                products = block.products([*values[:k], slope, *values[k + 1 :]])
                found += [(j, source, loading) for j, loading in products if j not in own]
        return found

    def loadings(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Return each loading's column, source, multiplier and factor, sorted by source."""
        spec, number = self.frame.spec, self.number
        for name in self.implied.keys() & set(spec.plain):
            self.check_not_implied(name, name)
        own = np.array([number.get(name, -1) for name in spec.plain], dtype=float)
        plain = np.column_stack([spec.plain_places, own, 0 * own, 0 * own + 1])[own >= 0]
        found = []
        for block in spec.blocks if number else ():
            found += [
                (j, source, *self.sources.multipliers.number(loading))
                for j, source, loading in self.block_loadings(block)
            ]
        table = np.vstack([plain, np.reshape(found, (-1, 4))])
        table = table[np.argsort(table[:, 1], kind="stable")]
        column, source, multiplier = table[:, :3].T.astype(np.int64)
        return column, source, multiplier, table[:, 3]


def _warn_of_shared_error(
    frame: ModelFrame, sources: Sources, loaded: Ints, first: Ints, second: Ints
) -> None:
    """Warn where terms of one variable have separate statements and no covariance."""
    stated = {sources.names[k] for k in loaded}
    terms_of: dict[str, set[str]] = defaultdict(set)
    for block in frame.spec.blocks:
        own = {frame.spec.names[j] for j in block.places} | {f.name for f in block.factors}
        variables = {variable for factor in block.factors for variable in factor.variables}
        # Among several variables, only those with stated error are known to be its source.
        for variable in variables if len(variables) == 1 else variables & stated:
            terms_of[variable] |= stated & ((own - variables) | {variable})
    correlated = {sources.names[k] for k in first[first != second]}
    for variable, terms in terms_of.items():
        if len(terms) > 1 and not terms <= correlated:
            warn(
                f"The errors of {listing(sorted(terms))} all come from {variable!r}, but are "
                "stated as independent. Give their covariances in a DataFrame as delta.",
                ErrorStatementWarning,
            )


def _matches(sources: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Pair each of `wanted` with every place where the sorted `sources` equal it."""
    start = np.searchsorted(sources, wanted)
    count = np.searchsorted(sources, wanted, side="right") - start
    which = np.repeat(np.arange(len(wanted)), count)
    return which, np.arange(len(which)) + (start + count - np.cumsum(count))[which]


def carry(sources: Sources, frame: ModelFrame) -> ErrorCovariance:
    """Return the error covariance of the design's columns, or refuse a term."""
    column, source, multiplier, factor = _Carrier(sources, frame).loadings()
    first, second, component, value, parameter, slope = sources.entries()
    if frame.spec.blocks and sources.names:
        _warn_of_shared_error(frame, sources, source, first, second)

    entry, left = _matches(source, first)
    pair, right = _matches(source, second[entry])
    entry, left = entry[pair], left[pair]
    scale, component = factor[left] * factor[right], component[entry]
    multipliers = sources.multipliers
    if multiplier.any():
        triples = np.sort([component, multiplier[left], multiplier[right]], axis=0)
        distinct, inverse = np.unique(triples, axis=1, return_inverse=True)
        rows = multipliers.rows
        merged = np.array(
            [multipliers.number(rows[a] * rows[b] * rows[c]) for a, b, c in distinct.T]
        )
        component = merged[inverse.ravel(), 0].astype(np.int64)
        scale = scale * merged[inverse.ravel(), 1]

    order = np.flatnonzero((scale != 0) & ((value[entry] != 0) | (parameter[entry] != KNOWN)))
    order = order[np.lexsort((column[left[order]], column[right[order]]))]
    in_use = np.union1d(0, component[order])
    n = len(frame.weights)
    influence = np.zeros((len(sources.influence), max(map(len, sources.influence), default=n)))
    for row, shares in zip(influence, sources.influence, strict=True):
        row[: len(shares)] = shares
    shifts = [
        (column[k], number, factor[k] * multipliers.rows[multiplier[k]] * change)
        for moved, number, change in sources.shifts
        for k in np.flatnonzero(source == moved)
    ]
    return ErrorCovariance(
        size=len(frame.columns),
        rows=column[left[order]],
        columns=column[right[order]],
        components=np.searchsorted(in_use, component[order]),
        values=(scale * value[entry])[order],
        multipliers=np.array([multipliers.rows[m] for m in in_use]),
        parameters=parameter[entry[order]],
        slopes=(scale * slope[entry])[order],
        influence=influence[:, :n],
        outside=influence[:, n:],
        shifts=Shifts(
            np.array([shift[0] for shift in shifts], dtype=np.int64),
            np.array([shift[1] for shift in shifts], dtype=np.int64),
            np.reshape([shift[2] for shift in shifts], (-1, n)),
        ),
    )
