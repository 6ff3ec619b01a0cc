"""How each column of the design depends on the sources of error.

A column that is linear in the sources has the error ``sum of loading x the source's error``, where
a loading may differ by row: for ``x:age`` it is age. Any other column must be deconvolved.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from .._formula import (
    Block,
    Factor,
    ModelFrame,
    inverse_of_logarithm,
    is_linear,
    names_looked_up,
    slot,
)
from .._utilities import Floats, Ints, count_of
from .sources import Sources


class Loadings(NamedTuple):
    """Column ``columns[k]`` has the error of ``sources[k]``, times a factor and a row multiplier.

    They are sorted by source.
    """

    columns: Ints
    sources: Ints
    multipliers: Ints
    factors: Floats


class NonlinearTerm(NamedTuple):
    """A block that is not truth plus noise, with its error-prone variables."""

    block: Block
    # For each such column of the data, its source of error: its own name, or its logarithm's.
    variables: dict[str, str]


class Dependence(NamedTuple):
    """The loadings of the linear columns, and the terms that have none."""

    loadings: Loadings
    nonlinear: list[NonlinearTerm]
    # The linear columns whose error a nonlinear one shares, as x does beside I(x**2).
    beside_nonlinear: Ints


def _refuse(term: str, variable: str, why: str) -> NoReturn:
    raise ValueError(
        f"{variable!r} has error, and the term {term!r} {why}, so its error is not known and it "
        "must not be treated as exact. State the error of the columns of the data that it uses, or "
        f'that of the term itself, delta={{"{term}": ...}}, or drop it.'
    )


class _TermSorter:
    """Reads the formula's terms against the sources and the misreported categories."""

    def __init__(self, sources: Sources, frame: ModelFrame) -> None:
        categories = [category.name for category in sources.categories]
        self.sources = sources
        self.frame = frame
        self.categories = set(categories)
        self.number = {name: k for k, name in enumerate(sources.names)}
        self.stated = {*sources.names, *sources.exact}
        # The columns of the data whose true values can be found, each with its source.
        names = [*categories, *sources.names]
        self.source_of = dict(zip(names, names, strict=True))
        # Error stated for another function of x, such as its square, does not say what x's is.
        self.implied: dict[str, str] = {}
        for name in self.number.keys() & frame.factors.keys():
            factor = frame.factors[name].factor
            if len(factor.variables) == 1 and factor.variables[0] not in self.stated:
                found = self.source_of if inverse_of_logarithm(factor.code) else self.implied
                found[factor.variables[0]] = name

    def check_not_implied(self, variable: str, term: str) -> None:
        if variable in self.implied and variable not in self.source_of:
            raise ValueError(
                f"{self.implied[variable]!r} has error, so {variable!r} has too, and the term "
                f"{term!r} must not be treated as exact. State the error of {variable!r} or of its "
                "logarithm instead, or drop the term."
            )

    def slopes(self, factor: Factor) -> dict[int, Floats] | None:
        """Return the factor's derivative by each source in it, or None if it is not linear."""
        if factor.name in self.stated:
            ones = np.ones((1, len(self.frame.weights)))
            return {self.number[factor.name]: ones} if factor.name in self.number else {}
        for variable in factor.variables:
            self.check_not_implied(variable, factor.name)
        for name in names_looked_up(factor.code or "0") & self.source_of.keys():
            _refuse(factor.name, name, "seems to read it from outside the data")
        error_prone = {slot(k): v for k, v in enumerate(factor.variables) if v in self.source_of}
        variables = list(error_prone.values())
        if not variables:
            return {}
        is_additive = all(variable in self.number for variable in variables)
        if not is_additive or factor.code is None or factor.levels is not None:
            return None
        if not is_linear(factor.code, error_prone, factor.scope):
            return None
        return {self.number[v]: factor.slope(self.frame.table, v, variables) for v in variables}

    def block_loadings(self, block: Block) -> list[tuple[int, int, Floats]] | None:
        """Return each column, source and per-row loading; or None if the block is not linear."""
        names = self.frame.spec.names
        ones = np.ones(len(self.frame.weights))
        stated_columns = {int(j) for j in block.places if names[j] in self.stated}
        found = [
            (j, self.number[names[j]], ones) for j in stated_columns if names[j] in self.number
        ]
        if len(stated_columns) == len(block.places):
            return found
        slopes = [self.slopes(factor) for factor in block.factors]
        if None in slopes or sum(map(bool, slopes)) > 1:
            if stated_columns:
                _refuse(block.term, names[min(stated_columns)], "has other columns")
            return None
        values = [self.frame.factors[factor.name].values for factor in block.factors]
        for k, by_source in enumerate(slopes):
            for source, slope in (by_source or {}).items():
                products = block.products([*values[:k], slope, *values[k + 1 :]])
                found += [(j, source, x) for j, x in products if j not in stated_columns]
        return found

    def nonlinear_term(self, block: Block) -> NonlinearTerm:
        variables: dict[str, str] = {}
        for factor in block.factors:
            own = {v: self.source_of[v] for v in factor.variables if v in self.source_of}
            if factor.name in self.stated and factor.name not in own.values():
                if factor.name in self.number or own:
                    _refuse(block.term, factor.name, "multiplies it by another error-prone factor")
            elif own.keys() - self.categories and factor.code and factor.is_bare_category:
                raise ValueError(
                    f"The term {factor.name!r} takes each value of a variable with additive error "
                    "as a category. For a misreported category use misclassification=, and for "
                    "groups of a number use quantile_groups or pd.cut."
                )
            elif own and not factor.row_wise:
                raise ValueError(
                    f"The term {factor.name!r} depends on other rows, so it cannot be evaluated at "
                    "true values. Use quantile_groups(x, 4), rcs(x, 4), center(x) or fixed numbers."
                )
            variables |= own
        return NonlinearTerm(block, variables)


def _plain_block(name: str, place: int) -> Block:
    """Return a plain column in the form of a term."""
    return Block(name, (Factor(name, None, (name,), {}, []),), (None,), np.array([place]))


def _check_defined(frame: ModelFrame, nonlinear: list[NonlinearTerm]) -> None:
    """Refuse a factor that is undefined at some measurements and is not to be deconvolved."""
    deconvolved = {factor.name for term in nonlinear for factor in term.block.factors}
    for name, evaluated in frame.factors.items():
        if evaluated.n_undefined and name not in deconvolved:
            raise ValueError(
                f"{name!r} is infinite or undefined in {count_of(evaluated.n_undefined, 'row')}. "
                "Change the term so that it is defined for every value, or leave those rows out."
            )


def own_loadings(n_sources: int) -> Loadings:
    """Return the loadings of a design whose columns are the sources themselves."""
    every = np.arange(n_sources)
    return Loadings(every, every, np.zeros(n_sources, np.int64), np.ones(n_sources))


def find_dependence(sources: Sources, frame: ModelFrame) -> Dependence:
    """Sort the design's terms by how they depend on the sources and on misreported categories."""
    sorter = _TermSorter(sources, frame)
    spec = frame.spec
    nonlinear = []
    for name in sorted((sorter.source_of.keys() - sorter.number.keys()).intersection(spec.plain)):
        nonlinear.append(sorter.nonlinear_term(_plain_block(name, spec.place[name])))
    for name in sorted(sorter.implied.keys() & spec.plain):
        sorter.check_not_implied(name, name)
    of_plain = np.array([sorter.number.get(name, -1) for name in spec.plain], dtype=np.int64)
    has_error = of_plain >= 0
    found = []
    for block in spec.blocks if sorter.source_of else ():
        of_block = sorter.block_loadings(block)
        if of_block is None:
            nonlinear.append(sorter.nonlinear_term(block))
        for column, source, loading in of_block or ():
            found.append((column, source, *sources.multipliers.number(loading)))
    _check_defined(frame, nonlinear)

    plain = own_loadings(int(has_error.sum()))
    plain = plain._replace(columns=spec.plain_places[has_error], sources=of_plain[has_error])
    table = np.hstack([plain, np.reshape(found, (-1, len(plain))).T])
    table = table[:, np.argsort(table[1], kind="stable")]
    columns, source_numbers, multipliers = table[:3].astype(np.int64)
    loadings = Loadings(columns, source_numbers, multipliers, factors=table[3])

    inside = [sorter.number.get(x, -1) for term in nonlinear for x in term.variables.values()]
    entries = sources.entries()
    sharing_error = entries.second[np.isin(entries.first, inside)]
    return Dependence(
        loadings, nonlinear, loadings.columns[np.isin(loadings.sources, sharing_error)]
    )
