"""An operand with what it learned from the training rows, such as its knots or its levels."""

import ast
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import Table, as_series, check_categorical, is_numeric, plain, plain_label, to_floats
from .._utilities import Floats, Ints, count_of, limits, listing
from ..exceptions import FormulaError
from . import transforms
from .expression import Operand, slot, syntax_tree
from .levels import Coding, coding_of

# So large that it swamps any constant, and a power of 2, so that dividing by it is exact.
_PROBE = 2.0**500
# Beside this many copies of one row, another row moves no percentile from the 1st to the 99th.
_COPIES = 100


@dataclass(frozen=True, eq=False)
class Factor:
    """One multiplicand of a term, which can be evaluated on any rows."""

    name: str
    code: str | None  # None for a plain column; see `Operand`
    variables: tuple[str, ...]
    scope: dict[str, Any]  # the caller's objects that the code uses
    learned: list[transforms.Learned]  # by each stateful transform, in the order of the calls
    levels: tuple[Any, ...] | None = None  # None for a numeric factor
    width: int = 1  # the number of columns of a numeric factor
    row_wise: bool = True  # whether a row's value is independent of the other rows
    integers: tuple[str, ...] = ()  # the variables that were whole numbers in training
    # If the levels are groups of a number: its median in each, and each one's share of the rows.
    medians: Floats | None = None
    shares: Floats | None = None

    @property
    def is_bare_category(self) -> bool:
        """Whether its levels are the values of one variable, as in ``g`` or ``C(g, Sum)``."""
        is_bare = self.code is None or self.code.startswith((f"C({slot(0)})", f"C({slot(0)},"))
        return self.levels is not None and is_bare

    def bindings(self, table: Table, integers: Collection[str] = ()) -> dict[str, Any]:
        """Return the values of the code's names. Numbers are floats, except for `integers`."""
        names = dict(self.scope)
        keeps_types = (self.code or "").startswith("C(")
        for k, variable in enumerate(self.variables):
            series = table.series(variable)
            if is_numeric(series) and not keeps_types:
                is_whole = variable in integers and not (series % 1).any()
                series = series.astype(np.int64 if is_whole else float)
            names[slot(k)] = series.copy()
        return names

    def _overflows(self, table: Table) -> bool:
        """Say whether some part of the code is beyond integer arithmetic."""
        names = self.bindings(table)
        for node in ast.walk(syntax_tree(self.code or "0")):
            if isinstance(node, (ast.BinOp, ast.Call)):
                with suppress(Exception), np.errstate(all="ignore"):
                    value = eval(ast.unparse(node), {"np": np, **names})
                    if (np.abs(value) >= 2.0**63).any():
                        return True
        return False

    def _run(
        self,
        table: Table,
        override: Mapping[str, float] | None = None,
        frequencies: Floats | None = None,
    ) -> Any:
        """Run the code, with the variables in `override` set to one value in all rows."""
        if self.code is None:
            return table.series(self.name)
        # Whole numbers stay whole if they can. Floats serve otherwise, as under a negative power.
        attempts: list[tuple[str, ...]] = [()]
        if self.integers and not self._overflows(table):
            attempts.insert(0, self.integers)
        failure = None
        for integers in attempts:
            names = transforms.namespace(self.learned, frequencies) | self.bindings(table, integers)
            for variable, value in (override or {}).items():
                names[slot(self.variables.index(variable))] = pd.Series(value, table.index)
            try:
                with np.errstate(all="ignore"):
                    return eval(self.code, names)
            except Exception as error:
                failure = failure or error
        for variable in self.variables:
            if not table.is_numeric(variable) and "C(" not in self.code:
                check_categorical(table.series(variable), variable, through_dot=False)
        raise FormulaError(
            f"Cannot evaluate {self.name!r} ({type(failure).__name__}: {failure})."
        ) from failure

    def _shaped(self, result: Any, table: Table) -> pd.Series | Floats:
        """Return a result as one plain series, or as a matrix of several columns."""
        if isinstance(result, transforms.Coded):
            result = result.data
        shaped: pd.Series | Floats | None = None
        with suppress(TypeError, ValueError):
            shape = np.shape(result)
            if len(shape) == 2 and shape[0] == len(table) and shape[1] > 0:
                shaped = np.asarray(result, dtype=float)
            elif shape == (len(table),):
                shaped = plain(as_series(result))
        is_labelled = isinstance(result, (pd.Series, pd.DataFrame))
        if shaped is None or (is_labelled and not result.index.equals(table.index)):
            raise FormulaError(
                f"{self.name!r} must give one value for each of the {len(table):,} rows in use, "
                "in their order. Put it in the data as a column, and name that column."
            )
        return shaped

    def _numbers(self, shaped: pd.Series | Floats) -> Floats:
        if isinstance(shaped, pd.Series):
            return to_floats(shaped, f"Column {self.name!r}")[None]
        return shaped.T

    def _codes(self, shaped: pd.Series | Floats, refuse_unseen: bool = True) -> Ints:
        """Return the number of each row's level, or -1 where that is missing or unseen."""
        assert self.levels is not None
        codes, seen = pd.factorize(as_series(shaped))
        number_of = {level: number for number, level in enumerate(self.levels)}
        unseen = [level for level in seen if plain_label(level) not in number_of]
        if unseen and refuse_unseen:
            raise ValueError(
                f"{self.name!r} has the level {listing(unseen)}, which the model has not seen. "
                f"Its levels are {listing(self.levels)}. Recode or drop those rows, or pass "
                "unseen='nan' to predict."
            )
        return np.array([*(number_of.get(plain_label(level), -1) for level in seen), -1])[codes]

    def _checked(self, shaped: pd.Series | Floats) -> Floats:
        if self.levels is None:
            values = self._numbers(shaped)
            is_undefined = ~np.isfinite(values).all(axis=0)
        else:
            values = self._codes(shaped)
            is_undefined = values < 0
        if is_undefined.any():
            raise ValueError(
                f"{self.name!r} is infinite or undefined in {count_of(is_undefined.sum(), 'row')}. "
                "Change the term so that it is defined for every value, or leave those rows out."
            )
        return values

    def evaluate(self, table: Table, refuse_unseen: bool = True) -> Floats:
        """Return columns x rows, with NaN where a variable is missing; or level codes, with -1.

        A level that the training rows lacked counts as missing, unless it is refused.
        """
        if not self.row_wise:
            raise ValueError(
                f"Cannot predict: the term {self.name!r} depends on other rows or on outside "
                "data, so it would mean something else in new rows. Use center(), standardize() "
                "or fixed numbers in it, or compute it as a column, and fit again."
            )
        rows = table.complete(self.variables)
        if not len(rows):
            return self.missing_in(len(table))
        complete = table.take(rows)
        shaped = self._shaped(self._run(complete), complete)
        takes_any_level = self.levels is not None and not refuse_unseen
        values = self._codes(shaped, False) if takes_any_level else self._checked(shaped)
        return self.with_gaps(values, rows, len(table))

    def missing_in(self, n_rows: int) -> Floats:
        """Return the factor's values in rows that lack its variables."""
        if self.levels is None:
            return np.full((self.width, n_rows), np.nan)
        return np.full(n_rows, -1)

    def with_gaps(self, values: Floats, rows: Ints, n_rows: int) -> Floats:
        """Return the factor in all of `n_rows` rows, from its `values` in the complete ones."""
        if len(rows) == n_rows:
            return values
        result = self.missing_in(n_rows)
        result[..., rows] = values
        return result

    def slope(self, table: Table, variable: str, others: list[str]) -> Floats:
        """Return each row's derivative by `variable`, given linearity in it and `others`."""
        if self.code is None:
            return np.ones((1, len(table)))

        def value_at(value: float) -> Floats:
            override = dict.fromkeys(others, 0.0) | {variable: value}
            return self._numbers(self._shaped(self._run(table, override), table))

        return (value_at(_PROBE) - value_at(0.0)) / _PROBE

    def relearned(self, sample: Table, extent: Table) -> "Factor":
        """Return the factor with its knots, cuts and means learned from another `sample`.

        A B-spline is undefined beyond its bounds, so those come from the rows of `extent`.
        """
        factor = replace(self, learned=[])
        factor._run(sample)
        widest = replace(self, learned=[])
        widest._run(extent)
        return replace(
            self, learned=list(map(transforms.with_bounds, factor.learned, widest.learned))
        )


def _trial_rows(factor: Factor, table: Table, values: Floats) -> Iterator[Ints]:
    """Yield sets of rows whose means, quantiles and extremes are far from those of all the rows.

    They are made of the least and the greatest row, by each variable and by the factor itself.
    A random sample would not do: with ties, it often has the same median as the whole.
    """
    orders = [*table.matrix(factor.variables), np.atleast_2d(values)[0]]
    extremes = {tuple(sorted([order.argmin(), order.argmax()])) for order in orders}
    for pair in sorted(extremes):
        for one, other in (pair, pair[::-1]):
            yield np.array([one])
            yield np.array([one] * _COPIES + [other])


def _is_row_wise(factor: Factor, table: Table, values: Floats) -> bool:
    """Say whether some rows, taken alone, get the values that they have among all the rows."""
    tolerance = 1e-9 * np.abs(values).max(initial=0)
    for rows in _trial_rows(factor, table, values):
        try:
            again = factor.evaluate(table.take(rows))
        except ValueError:
            if len(rows) > 1:
                return False
            continue  # some functions refuse a single value
        expected = values[..., rows]
        if again.shape != expected.shape or not np.allclose(again, expected, 0, tolerance):
            return False
    return True


@dataclass(frozen=True)
class Evaluated:
    """A factor on the training rows."""

    factor: Factor
    values: Floats  # columns x rows, or level codes
    contrast: Any  # this and `levels` are as patsy is to see them
    levels: list[Any]
    # The rows whose measurement the factor is undefined at; each has the nearest defined value.
    n_undefined: int = 0


def _coding(
    name: str, result: Any, shaped: pd.Series | Floats, through_dot: bool, n_counted: float
) -> Coding:
    """Return the levels and contrast of an evaluated factor; no levels if it is numeric."""
    is_marked = isinstance(result, transforms.Coded)
    if not isinstance(shaped, pd.Series):
        if is_marked:
            raise FormulaError(f"{name!r}: C takes one column, not a matrix.")
        return Coding([], None)
    if is_numeric(shaped) and not is_marked:
        return Coding([], None)
    try:
        if is_marked:
            coding = coding_of(shaped, result.levels, result.contrast)
        else:
            if shaped.notna().any():
                check_categorical(shaped.dropna(), name, through_dot, n_counted)
            coding = coding_of(shaped)
    except TypeError as error:
        raise FormulaError(f"{name!r} cannot serve as categories ({error}).") from error
    remedy = "Merge levels, or leave the term out."
    limits.check_size(len(coding.levels), limits.MAX_SQUARE_COLUMNS, f"levels of {name!r}", remedy)
    return coding


def unlearned(operand: Operand, table: Table, scope: dict[str, Any]) -> Factor:
    """Return the factor of an operand, before it has been evaluated."""
    integers = tuple(name for name in operand.variables if table.series(name).dtype.kind == "i")
    return Factor(operand.name, operand.code, operand.variables, scope, [], integers=integers)


def learn_factor(
    operand: Operand,
    table: Table,
    scope: dict[str, Any],
    through_dot: bool,
    frequencies: Floats | None = None,
) -> Evaluated:
    """Evaluate an operand on the training rows."""
    factor = unlearned(operand, table, scope)
    result = factor._run(table, frequencies=frequencies)
    shaped = factor._shaped(result, table)
    coding = _coding(operand.name, result, shaped, through_dot, table.counts.sum())
    is_categorical = isinstance(shaped, pd.Series) and not is_numeric(shaped)
    if is_categorical or isinstance(result, transforms.Coded):
        factor = replace(factor, levels=tuple(map(plain_label, coding.levels)))
    values = factor._checked(shaped)
    factor = replace(
        factor,
        width=len(values) if values.ndim == 2 else 1,
        row_wise=operand.code is None or _is_row_wise(factor, table, values),
    )
    return Evaluated(factor, values, coding.contrast, coding.levels)
