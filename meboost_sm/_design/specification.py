"""What a model is asked to be: its formula and options, and the rows that those leave."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._data import ChosenRows, RowsInUse, Table
from .._formula import Formula, Operand, Reader, is_linear, slot
from .._measurement import Pairs
from .._utilities import Floats, describing, limits
from .request import Request
from .response import Response, read_response


@dataclass(frozen=True, eq=False)
class Specification:
    """A model before any column is built. The rows are chosen when they are first asked for."""

    formula: Formula
    text: str | None  # the formula as written; None for a model from arrays
    reader: Reader
    request: Request
    through_dot: list[str]  # the columns that are in the model only because '.' stands for them
    dot_omits: dict[str, str]  # those that it leaves out, each with the option that restates it
    probabilities: Floats | None = None  # with which the rows were chosen for validation

    @property
    def table(self) -> Table:
        """The user's data, in all rows."""
        return self.request.table

    @cached_property
    def variables(self) -> list[str]:
        """The columns that the formula uses, the response's first."""
        return list(dict.fromkeys([*self.formula.response.variables, *self.formula.variables]))

    @cached_property
    def outcome_variables(self) -> list[str]:
        """The columns of the response, and those of a Cox model's status and entry."""
        named = map(self.request.inputs.column_names.get, ("status", "entry"))
        return [*self.formula.response.variables, *filter(None, named)]

    @cached_property
    def fillable(self) -> set[str]:
        """The variables whose gaps ``missing="impute"`` can fill."""
        return _fillable_variables(self.formula, self.request)

    @cached_property
    def chosen(self) -> ChosenRows:
        """The rows of the subset that have all that the model needs."""
        request = self.request
        limits.check_design(len(self.table), len(self.formula.terms))
        imputes = request.missing == "impute"
        if imputes:
            limits.check_imputation(len(self.table), len(self.formula.terms))
        return request.inputs.choose_rows(
            request.subset,
            self.formula.response.variables,
            self.formula.variables,
            request.statement.missing_rows(set(self.variables)),
            request.missing,
            self.fillable if imputes else (),
        )

    def describing_rows(self) -> Any:
        """Return a context in which a refusal says if it is about only some of the rows."""
        n_used = len(self.chosen.used)
        n_rows = len(self.table)
        return describing(f"the {n_used:,} rows in use, of {n_rows:,}" if n_used < n_rows else None)

    @cached_property
    def response(self) -> Response:
        """The response, in the chosen rows that have trials."""
        request = self.request
        with self.describing_rows():
            return read_response(
                self.formula.responses,
                self.reader,
                self.chosen.used,
                request.family,
                request.inputs,
            )

    @cached_property
    def rows(self) -> RowsInUse:
        """The rows that enter the fit."""
        weights = self.response.outcome.weights
        if self.probabilities is not None:
            weights = weights / self.probabilities
        with self.describing_rows():
            rows = self.request.inputs.rows_in_use(self.response.rows, weights)
        return replace(rows, is_subsample=self.probabilities is not None)

    @cached_property
    def pairs(self) -> list[Pairs]:
        """The pairs of columns that measure one of the formula's variables."""
        variables = set(self.variables)
        ways = self.request.statement.ways
        return [pairs for way in ways for pairs in way.pairs(variables, self.chosen.used)]


def _fillable_variables(formula: Formula, request: Request) -> set[str]:
    """Return the formula's variables, less the response's and any that will be deconvolved.

    An exposure model needs the measurement of each variable in its terms, and those of the other
    error-prone variables, which are deconvolved along with them.
    """
    variables = set(formula.variables).difference(formula.response.variables)
    stated = request.statement.error_prone_names(formula.variables)
    categories = set(request.statement.categories)
    error_prone = {*categories, *request.statement.error_prone_variables(formula.variables)}

    def has_error(operand: Operand) -> bool:
        return not error_prone.isdisjoint(operand.variables)

    def is_truth_plus_noise(operand: Operand) -> bool:
        if operand.name in stated and operand.name not in categories:
            return True
        with_error = {slot(k): x for k, x in enumerate(operand.variables) if x in error_prone}
        is_additive = all(x in stated and x not in categories for x in with_error.values())
        return is_additive and is_linear(operand.code or "0", with_error, ())

    deconvolved: set[str] = set()
    for term in formula.terms:
        operands = list(filter(has_error, term))
        if len(operands) > 1 or not all(map(is_truth_plus_noise, operands)):
            deconvolved.update(name for operand in term for name in operand.variables)
    return variables - deconvolved - error_prone if deconvolved else variables
