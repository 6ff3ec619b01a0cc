"""The variables of a formula, and how a change in each moves the design's columns.

See method/averages.md, "Marginal effects". Arrays end in draws x rows, or broadcast to that.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._data import Table
from ..._design import Design
from ..._formula import Block, Factor, Spec, inverse_of_logarithm, read_logarithm
from ..._utilities import Floats, listing
from .draws import Draws

# The step of a central difference through a curve, as a fraction of the variable's SD.
_STEP = 1e-5

Setting = Mapping[str, Floats]  # the values of some factors, by name
Columns = dict[int, Floats]  # by their places in the design


@dataclass(frozen=True, eq=False)
class Change:
    """One variable, set in every row to two values that lie `width` apart.

    If the change `is_discrete`, its effect is a difference of means. Otherwise it is a derivative.
    """

    name: str
    blocks: list[Block]  # those that hold the variable
    before: Setting
    after: Setting
    width: Floats | float
    is_discrete: bool


def _blocks(spec: Spec) -> list[Block]:
    """Return the design's blocks, and one for each plain column, in the order of the columns."""
    plain = [
        Block(name, (Factor(name, None, (name,), {}, []),), (None,), np.array([place]))
        for name, place in zip(spec.plain, spec.plain_places, strict=True)
    ]
    return sorted(plain + spec.blocks, key=lambda block: block.places.max())


def _reference_level(factor: Factor, blocks: list[Block]) -> int:
    """Return the level that a contrast codes as zeros, or else the first."""
    for block in blocks:
        for other, contrast in zip(block.factors, block.contrasts, strict=True):
            if other.name == factor.name and contrast is not None and not contrast.any(1).all():
                return int(contrast.any(axis=1).argmin())
    return 0


class TrueFactors:
    """A formula's factors in the rows in use, at the draws of any deconvolved variables."""

    def __init__(self, design: Design, draws: Draws) -> None:
        self._design = design
        self._spec = design.description.spec
        self._draws = draws
        self._blocks = _blocks(self._spec)
        self._factors = {x.name: x for block in self._blocks for x in block.factors}

    # The values of variables and factors

    def _stored(self, name: str, as_number: bool = False) -> Floats:
        """Return a variable or factor as measured: columns x rows, or codes of levels."""
        inputs = self._design.data().rows.term_inputs
        if inputs is None:
            raise ValueError(
                f"The marginal effects of curves and interactions need the values of {name!r}, "
                "which an earlier release did not save. Fit the model again."
            )
        values = inputs.get(name)
        if values is None or (as_number and values.ndim == 1):
            raise ValueError(
                f"{name!r} is no number, and is used inside a term that a marginal effect must "
                "change. Write that term as an interaction, as in x * g."
            )
        if np.isnan(values).any() or (values.ndim == 1 and (values < 0).any()):
            raise ValueError(
                f"{name!r} has gaps, and is part of a curve or an interaction, whose marginal "
                "effects need its value in every row. Use missing='drop'."
            )
        return values

    @cached_property
    def _drawn(self) -> dict[str, Floats]:
        """The draws of the numbers, also in their own units if their error is on the log scale."""
        drawn = dict(self._draws.values)
        for name, values in self._draws.values.items():
            logarithm = read_logarithm(name, self._spec.variables)
            if logarithm is not None and (inverse := inverse_of_logarithm(logarithm.code)):
                drawn[logarithm.variables[0]] = inverse(values)
        return drawn

    def _variable(self, name: str) -> Floats:
        """Return a numeric variable as draws x rows."""
        if name in self._drawn:
            return self._drawn[name]
        values = self._stored(name, as_number=True)
        rows = self._draws.like_rows.get(name, slice(None))
        return np.broadcast_to(values[0, rows], self._draws.shape)

    def _evaluated(self, factor: Factor, changed: Mapping[str, Floats]) -> Floats:
        """Return a factor at the draws, with some of its variables `changed`."""
        variables = {x: changed[x] if x in changed else self._variable(x) for x in factor.variables}
        table = Table(pd.DataFrame({name: values.ravel() for name, values in variables.items()}))
        values = factor.evaluate(table)
        return values.reshape(*values.shape[:-1], *self._draws.shape)

    def _observed(self, factor: Factor) -> Floats:
        """Return a factor at the draws."""
        if factor.name in self._drawn:
            return self._drawn[factor.name][None]
        (first, *others) = factor.variables or [""]
        if first in self._draws.like_rows and not others:
            return self._stored(factor.name)[..., self._draws.like_rows[first]]
        if (self._drawn.keys() | self._draws.like_rows.keys()).isdisjoint(factor.variables):
            return self._stored(factor.name)[..., None, :]
        return self._evaluated(factor, {})

    def columns(self, blocks: list[Block], setting: Setting) -> Columns:
        """Return the columns of some blocks, with the factors of a `setting` at its values."""
        columns: Columns = {}
        for block in blocks:
            values = [
                setting[factor.name] if factor.name in setting else self._observed(factor)
                for factor in block.factors
            ]
            columns.update(block.products(values))
        return columns

    # The changes

    def _holding(self, factors: list[Factor]) -> list[Block]:
        names = {factor.name for factor in factors}
        return [x for x in self._blocks if not names.isdisjoint(f.name for f in x.factors)]

    def _is_dummy(self, name: str) -> bool:
        """Say whether a number was recorded as 0 or 1, and has no additive error."""
        design = self._design
        place = self._spec.place.get(name)
        if place is None:
            values = self._stored(name)
        else:
            problem = design.data().problem
            values = problem.columns[place] + problem.to_naive_columns.get(place, 0.0)
            values = values if design.gaps is None else values[~design.gaps.is_gap[place]]
            if design.description.error_variance[place] > 0:
                return False
        # The naive columns are held as differences, which leaves rounding.
        return name not in self._drawn and set(np.unique(values.round(9))) == {0, 1}

    def _of_factor(self, factor: Factor, dummy: bool) -> Iterator[Change]:
        """Yield the changes of a factor that holds all of its variables' effect."""
        blocks = self._holding([factor])
        if factor.levels is None:
            before, after = ({factor.name: np.full((1, 1, 1), value)} for value in (0.0, 1.0))
            is_discrete = dummy and self._is_dummy(factor.name)
            yield Change(factor.name, blocks, before, after, 1.0, is_discrete)
            return
        reference = _reference_level(factor, blocks)
        for code, level in enumerate(factor.levels):
            if code != reference:
                start, end = ({factor.name: np.full((1, 1), k)} for k in (reference, code))
                yield Change(f"{factor.name}[T.{level}]", blocks, start, end, 1.0, dummy)

    def _of_variable(self, name: str, dummy: bool) -> Change:
        """Return the change of a variable that is in a curve, or in several factors."""
        factors = [factor for factor in self._factors.values() if name in factor.variables]
        has_levels = [factor.name for factor in factors if factor.levels is not None]
        if has_levels:
            raise ValueError(
                f"{name!r} has no one marginal effect, since it is in {listing(has_levels)} and in "
                "another term too. Make that category a column of its own, or use curve()."
            )
        values = self._variable(name)
        is_discrete = dummy and self._is_dummy(name)
        if is_discrete:
            low, high = np.zeros_like(values), np.ones_like(values)
        else:
            # A term may be undefined beyond the range of the data.
            step = _STEP * values.std()
            low = np.maximum(values - step, values.min())
            high = np.minimum(values + step, values.max())
        before, after = (
            {factor.name: self._evaluated(factor, {name: end}) for factor in factors}
            for end in (low, high)
        )
        return Change(name, self._holding(factors), before, after, high - low, is_discrete)

    def changes(self, dummy: bool) -> Iterator[Change]:
        """Yield a change for each variable, or for each level but the reference.

        As in statsmodels, a lone transform such as ``np.log(x)`` counts as the variable.
        """
        n_factors = Counter(x for factor in self._factors.values() for x in factor.variables)
        done = set()
        for factor in self._factors.values():
            if self._spec.place.get(factor.name, -1) == self._design.description.intercept:
                continue
            is_lone = all(n_factors[name] == 1 for name in factor.variables)
            if is_lone and (factor.levels is not None or factor.width == 1):
                yield from self._of_factor(factor, dummy)
                continue
            for name in factor.variables:
                if name not in done:
                    done.add(name)
                    yield self._of_variable(name, dummy)

    def error_prone_partners(self, change: Change) -> dict[str, list[Block]]:
        """Return the straight-line factors with error that a change multiplies, with their blocks.

        Each has a column of its own, whose error is known.
        """
        error_variance = self._design.description.error_variance
        place = self._spec.place
        partners: dict[str, list[Block]] = {}
        for block in change.blocks:
            others = (factor.name for factor in block.factors if factor.name not in change.after)
            names = [name for name in others if name in place and error_variance[place[name]] > 0]
            for name in names:
                partners.setdefault(name, []).append(block)
            is_product = len(block.factors) > 1 or len(block.factors[0].variables) > 1
            has_error = error_variance[block.places[block.places >= 0]].any()
            if change.is_discrete and is_product and has_error and not names:
                raise ValueError(
                    f"dummy=True needs the error-prone factor of {block.term!r} as a term of its "
                    "own. Write the interaction with *, as in x * g."
                )
        return partners
