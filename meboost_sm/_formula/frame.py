"""The design's columns on the training rows."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._data import Table
from .._score import observed_moments
from .._utilities import Floats, count_of, listing
from .coding import lay_out
from .domain import at_nearest_defined, is_defined
from .expression import Operand
from .factor import Evaluated, learn_factor, unlearned
from .groups import with_medians
from .logarithm import read_logarithm
from .quantiles import Tally
from .scope import Reader
from .spec import Spec
from .terms import Formula


@dataclass(frozen=True)
class ModelFrame:
    """The rows in use, the design built on them, and the moments of its columns.

    Gaps that are to be filled are NaN here, and the moments are those of the other values.
    """

    table: Table
    response: Operand
    spec: Spec
    # By name: the factors of the formula, and any logarithm for which error is stated.
    factors: dict[str, Evaluated]
    columns: Floats
    weights: Floats
    mean: Floats
    variance: Floats
    intercept: int | None

    def values(self, name: str) -> Floats:
        """Return the values of a design column, a data column or a numeric factor."""
        if name in self.spec.place:
            return self.columns[self.spec.place[name]]
        return self.table.floats(name) if name in self.table else self.factors[name].values[0]


def _learn(
    operand: Operand,
    formula: Formula,
    reader: Reader,
    table: Table,
    frequencies: Floats | None,
    error_prone: Collection[str],
) -> Evaluated:
    """Evaluate an operand on the rows that have its variables, and leave gaps in the others."""
    rows = table.complete(operand.variables)
    if not len(rows):
        raise ValueError(
            f"No row in use has all the variables of {operand.name!r}. Leave that term out."
        )
    frequencies = None if frequencies is None else frequencies[rows]
    complete = table.take(rows)
    if "rcs(" in (operand.code or ""):
        for variable in complete.numeric([x for x in operand.variables if x in error_prone]):
            frequencies = _off_heap(complete.floats(variable), frequencies)
    found = _learn_where_defined(operand, formula, reader, complete, frequencies, error_prone)
    return replace(found, values=found.factor.with_gaps(found.values, rows, len(table)))


def _off_heap(values: Floats, frequencies: Floats | None) -> Floats | None:
    """Return frequencies that leave out a heap, such as never-drinkers, on which knots would tie.

    Harrell's rule does that only at an end of the range, and error puts some readings beyond it.
    """
    heap = Tally.of(values, frequencies).heap
    if heap is None or heap in (values.min(), values.max()):
        return frequencies
    return (values != heap) * (1.0 if frequencies is None else frequencies)


def _learn_where_defined(
    operand: Operand,
    formula: Formula,
    reader: Reader,
    table: Table,
    frequencies: Floats | None,
    error_prone: Collection[str],
) -> Evaluated:
    """Evaluate an operand, though error may have made it undefined in some rows."""
    scope = reader.scope(operand)
    through_dot = operand not in formula.written

    def learn(rows: Table) -> Evaluated:
        found = learn_factor(operand, rows, scope, through_dot, frequencies)
        return replace(found, factor=with_medians(found.factor, rows, frequencies))

    try:
        return learn(table)
    except ValueError:
        factor = unlearned(operand, table, scope)
        defined = np.ones(len(table), dtype=bool)
        if any(variable in error_prone for variable in operand.variables):
            with suppress(Exception):  # then the first error names the cause
                defined = is_defined(factor, table)
        if defined.all() or not defined.any():
            raise
    evaluated = learn(at_nearest_defined(factor, table, defined))
    return replace(evaluated, n_undefined=int((~defined).sum()))


def _stated_logarithms(
    formula: Formula, table: Table, error_prone: Collection[str]
) -> dict[str, Evaluated]:
    """Return each logarithm that is the only statement of a formula variable's error."""
    logarithms = {}
    names = sorted(name for name in error_prone if "log" in name)
    for operand in filter(None, (read_logarithm(name, table) for name in names)):
        (variable,) = operand.variables
        if variable in formula.variables and variable not in error_prone:
            rows = table.complete([variable])
            known = table.take(rows)
            n_undefined = int((~is_defined(unlearned(operand, known, {}), known)).sum())
            if n_undefined:
                raise ValueError(
                    f"Error is stated for {operand.name!r}, which is undefined in "
                    f"{count_of(n_undefined, 'row')}. Error on the log scale needs positive "
                    f"measurements. With zeros, state it for 'np.log1p({variable})'. With negative "
                    f"values, state it for {variable!r} itself."
                )
            found = learn_factor(operand, known, {}, through_dot=False)
            values = found.factor.with_gaps(found.values, rows, len(table))
            logarithms[operand.name] = replace(found, values=values)
    return logarithms


def _intercept(spec: Spec, mean: Floats, variance: Floats) -> int | None:
    """Return the formula's own intercept, or else the constant column that is most like one."""
    constant = np.flatnonzero((variance == 0) & (mean != 0)).tolist()
    constant.sort(key=lambda j: (j not in spec.constants, spec.names[j] != "const", mean[j] != 1))
    return constant[0] if constant else None


def model_frame(
    formula: Formula,
    reader: Reader,
    table: Table,
    weights: Floats,
    has_baseline: bool = False,
    frequencies: Floats | None = None,
    error_prone: Collection[str] = (),
) -> ModelFrame:
    """Build the design on the rows in use.

    If the model `has_baseline`, terms are coded as with an intercept, which is then left out.
    `error_prone` holds the names, of variables or of terms, for which error is stated.
    """
    # A numeric column that is a term by itself is copied as it is, and needs no factor.
    operands = dict.fromkeys(
        operand
        for term in formula.terms
        for operand in term
        if len(term) > 1 or operand.code is not None or not table.is_numeric(operand.name)
    )
    factors = {x: _learn(x, formula, reader, table, frequencies, error_prone) for x in operands}
    by_name = {operand.name: evaluated for operand, evaluated in factors.items()}
    if len(by_name) < len(factors):
        raise ValueError("A column of the data has the name of a computed term; rename the column.")
    spec = lay_out(formula.terms, formula.intercept or has_baseline, factors, len(table))
    if has_baseline:
        spec = spec.take_columns(np.arange(1, len(spec.names)))
    if not spec.names:
        raise ValueError("The model has no columns; give at least one covariate.")

    columns = spec.build(table, {name: evaluated.values for name, evaluated in by_name.items()})
    with np.errstate(all="ignore"):
        mean, variance = observed_moments(columns, weights)
    if np.isnan(mean).any() and np.isnan(columns).all(axis=1).any():
        empty = [spec.names[j] for j in np.flatnonzero(np.isnan(columns).all(axis=1))]
        raise ValueError(f"No row in use has a value of {listing(empty)}. Leave that term out.")
    if not np.isfinite(variance).all():
        huge = [spec.names[j] for j in np.flatnonzero(~np.isfinite(variance))]
        raise ValueError(f"The values of {listing(huge)} are too large to square; rescale them.")
    return ModelFrame(
        table=table,
        response=formula.response,
        spec=spec,
        factors=_stated_logarithms(formula, table, error_prone) | by_name,
        columns=columns,
        weights=weights,
        mean=mean,
        variance=variance,
        intercept=None if has_baseline else _intercept(spec, mean, variance),
    )
