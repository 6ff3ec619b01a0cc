"""The design columns that involve one variable, at values of our choice.

See method/curves.md, "Curves".
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg

from .._data import Table
from .._design import Description
from .._formula import Factor, Spec, grouped_quantity
from .._utilities import Floats, Ints, listing, suggestion

Given: TypeAlias = Mapping[str, Any] | pd.Series | None

# A column that leaves a straight line by less than this fraction of its size does so by rounding.
_STRAIGHT = 1e-10


class Weights(NamedTuple):
    """Some weighted sums of the coefficients of some of the design's `columns`."""

    columns: Ints
    values: Floats  # sums x columns


class Bends(NamedTuple):
    """How far each column lies from a straight line, as values x columns, and its own size."""

    gaps: Floats
    sizes: Floats
    changes: Floats  # each column less its value at the first value of the variable

    @property
    def n_changing(self) -> int:
        """The number of independent ways in which the columns change with the variable."""
        return len(self._replace(gaps=self.changes).independent_rows())

    def independent_rows(self) -> Ints:
        """Return the fewest rows of `gaps` whose span is that of all."""
        scaled = self.gaps / np.where(self.sizes > 0, self.sizes, 1.0)
        triangle, order = linalg.qr(scaled.T, mode="r", pivoting=True)
        return order[: np.count_nonzero(np.abs(np.diag(triangle)) > _STRAIGHT)]


def variable_named(spec: Spec, x: Any) -> str:
    """Return the numeric variable that `x` names, or refuse it."""
    if not isinstance(x, str):
        raise TypeError(f"x must be the name of one variable; got {x!r}.")
    if x not in spec.variables:
        name = spec.canonical(x, spec.variables)
        inside = [v for factor in spec.factors if factor.name == name for v in factor.variables]
        if inside:
            raise ValueError(f"{x!r} is a term. Name the variable in it: {listing(inside)}.")
        raise ValueError(f"{x!r} is not a variable of the model. {suggestion(x, spec.variables)}")
    if any(factor.variables == (x,) and factor.is_bare_category for factor in spec.factors):
        raise ValueError(
            f"{x!r} enters the model as a category, so it has no curve. summary() gives the effect "
            "of each level, and wald_test_terms() tests them together."
        )
    return x


class CurveTerms:
    """The terms of a model that involve the variable `x`.

    Attributes
    ----------
    columns
        The numbers of their design columns.
    given
        The values at which other variables in those terms are held.
    """

    def __init__(self, about: Description, x: str, given: Given) -> None:
        spec = about.spec
        self._distribution = about.distributions.get(x)
        self.x = x
        self.columns = _columns_with(spec, x)
        self._spec = spec.take_columns(self.columns)
        self._whole = spec
        self._held = _checked_given(given, spec, x)
        self.given = {name: self._held[name] for name in self._spec.variables if name in self._held}

    @property
    def has_learned(self) -> bool:
        """Whether the columns depend on what was learned from the data, such as knots."""
        return any(factor.learned for factor in self._spec.factors)

    def changes(self, values: Floats, reference: float) -> Weights:
        """Return the columns at each of `values` less those at `reference`.

        A column that marks the unexposed changes with `x` too, unless it is `given`.
        """
        self._require(self._spec.factors)
        at = np.append(reference, values)
        places = list(self.columns)
        columns = list(self._spec.build(self._table(at)))
        distribution = self._distribution
        if distribution is not None:
            for name, change in distribution.off_heap.items():
                if name in self._whole.place and not self._is_given(self._whole.place[name]):
                    places.append(self._whole.place[name])
                    columns.append(change * (at != distribution.heap))
        changes = np.array([column[1:] - column[0] for column in columns])
        return Weights(np.array(places), changes.T)

    def _is_given(self, column: int) -> bool:
        return any(x in self._held for x in self._whole.take_columns(np.array([column])).variables)

    def trend(self) -> Weights:
        """Return the slope of the groups' effects on their medians, weighted by their shares."""
        grouped = [x for x in self._spec.factors if self.x in x.variables and grouped_quantity(x)]
        if len(grouped) != 1 or grouped[0].levels is None:
            raise ValueError(
                f"test_trend needs one set of groups of {self.x!r}, such as "
                f"quantile_groups({self.x}, 4) or pd.cut({self.x}, [...]), and the model has "
                f"{len([x for x in grouped if x.levels])}. To test a slope or a curve, use "
                "wald_test_terms()."
            )
        (factor,) = grouped
        if factor.medians is None or factor.shares is None:
            raise ValueError(
                "An earlier release saved these results without the groups' medians. Fit the model "
                "again."
            )
        blocks = [block for block in self._spec.blocks if factor in block.factors]
        own = np.unique([j for block in blocks for j in block.places if j >= 0])
        spec = self._spec.take_columns(own)
        others = [x for x in spec.factors if x is not factor]
        self._require(others)
        table = self._table(factor.medians)
        values = {x.name: x.evaluate(table) for x in others}
        columns = spec.build(table, values | {factor.name: np.arange(len(table))})
        deviations = factor.medians - factor.shares @ factor.medians
        slope = factor.shares * deviations / (factor.shares @ deviations**2)
        return Weights(self.columns[own], (columns @ slope)[None])

    def bends(self, values: Floats, on_scale: Floats) -> Bends:
        """Compare the columns at `values` with the line through the first and the last of those.

        The line is straight in `on_scale`, which holds the values or their logarithms.
        A factor that multiplies the curve and is not `given` takes another arbitrary value in
        each row, so that the rows span all of its values.
        """
        self._require([factor for factor in self._spec.factors if self.x in factor.variables])
        rng = np.random.default_rng(0)
        known = {self.x, *self.given}
        arbitrary = {
            factor.name: _arbitrary_values(factor, len(values), rng)
            for factor in self._spec.factors
            if not known.issuperset(factor.variables)
        }

        def build(x_values: Floats | float) -> Floats:
            table = self._table(np.broadcast_to(x_values, values.shape))
            computed = {
                factor.name: factor.evaluate(table)
                for factor in self._spec.factors
                if factor.name not in arbitrary
            }
            return self._spec.build(table, computed | arbitrary)

        columns = build(values)
        low, high = values[[0, -1]]
        position = (on_scale - on_scale[0]) / (on_scale[-1] - on_scale[0])
        at_low = build(low)
        line = (1 - position) * at_low + position * build(high)
        return Bends((columns - line).T, np.abs(columns).max(axis=1), (columns - at_low).T)

    def _table(self, values: Floats) -> Table:
        return Table(pd.DataFrame({self.x: np.array(values), **self.given}), False)

    def _require(self, factors: list[Factor]) -> None:
        """Refuse factors whose other variables have no value."""
        needed = dict.fromkeys(name for factor in factors for name in factor.variables)
        absent = [name for name in needed if name != self.x and name not in self.given]
        if absent:
            example = ", ".join(f"{name!r}: ..." for name in absent)
            raise ValueError(
                f"The curve of {self.x!r} depends on {listing(absent)}, since they share a term. "
                f"Say at which values to draw it: given={{{example}}}."
            )


def _columns_with(spec: Spec, x: str) -> Ints:
    places = [spec.plain_places[spec.plain.index(x)]] if x in spec.plain else []
    for block in spec.blocks:
        if any(x in factor.variables for factor in block.factors):
            places.extend(block.places[block.places >= 0])
    return np.unique(places)


def _checked_given(given: Any, spec: Spec, x: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, (Mapping, pd.Series)):
        raise TypeError(f"given must be a dict from names to values; got {given!r}.")
    for name, value in given.items():
        if name == x:
            raise ValueError(f"given names {x!r}, whose curve this is. Pass its values as at=.")
        if name not in spec.variables:
            hint = suggestion(str(name), spec.variables)
            raise ValueError(f"given names {name!r}, which is not a variable of the model. {hint}")
        if np.ndim(value) or pd.isna(value):
            raise ValueError(
                f"given[{name!r}] must be one value; got {value!r}. Ask for one curve at a time."
            )
    return dict(given)


def _arbitrary_values(factor: Factor, count: int, rng: np.random.Generator) -> Floats | Ints:
    """Return values in the form of `Factor.evaluate`: columns x rows, or the codes of levels."""
    if factor.levels is None:
        return rng.standard_normal((factor.width, count))
    return rng.integers(len(factor.levels), size=count)
