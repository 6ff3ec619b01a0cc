"""A model's options, declared once and checked as far as they can be without the formula."""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from .._data import RowInputs, Table
from .._measurement import Statement
from .._score import FAMILIES, Family, find_family
from .._utilities import Frame, PerRow, require, with_defaults

ByName: TypeAlias = Mapping[Any, Any] | pd.Series


class ModelOptions(TypedDict, total=False):
    """Each option's type and default; `MEBoost` describes them."""

    family: Annotated[str | families.Family, "gaussian"]
    delta: Annotated[ByName | ArrayLike | None, None]
    reliability: Annotated[ByName | float | None, None]
    error_sd: Annotated[ByName | float | None, None]
    replicates: Annotated[ByName | None, None]
    validation: Annotated[Mapping[Any, str] | None, None]
    validation_data: Annotated[Frame | None, None]
    validation_sampling: Annotated[PerRow | list[str], None]
    misclassification: Annotated[Mapping[Any, Any] | None, None]
    error: Annotated[Literal["additive", "multiplicative"], "additive"]
    keep: Annotated[str | Iterable[Hashable] | None, None]
    offset: Annotated[PerRow, None]
    exposure: Annotated[PerRow, None]
    weights: Annotated[PerRow, None]
    var_weights: Annotated[PerRow, None]
    freq_weights: Annotated[PerRow, None]
    groups: Annotated[PerRow, None]
    survey_strata: Annotated[PerRow, None]
    status: Annotated[PerRow, None]
    entry: Annotated[PerRow, None]
    strata: Annotated[PerRow, None]
    ties: Annotated[Literal["breslow", "efron"] | None, None]
    subset: Annotated[ArrayLike | slice | None, None]
    missing: Annotated[Literal["drop", "impute", "raise", "none"], "drop"]


def _check_options_of_other_families(family: Family, options: Mapping[str, Any]) -> None:
    """Refuse an option, such as ``status``, that only another family takes."""
    for other in FAMILIES:
        for option in other.own_options:
            if options[option] is not None and option not in family.own_options:
                hint = " For a survey's strata, use survey_strata." if option == "strata" else ""
                raise ValueError(
                    f"{option} applies only to family={other.name.lower()!r}, and this model is "
                    f"{family.name}.{hint}"
                )


class Request:
    """The model's options, read against the user's table."""

    table: Table
    options: dict[str, Any]  # as they were given, with the defaults
    family: Family
    statement: Statement  # of the measurement error
    inputs: RowInputs  # the options that have a value for each row
    keep: Any
    subset: Any
    missing: str
    # The columns that options read as quantities: replicates, references, offset and exposure.
    measured: list[str]
    # What '.' stands for, before the response is taken out: the columns that no option reads.
    dot: list[str]
    # The columns that '.' leaves out because an option is a Series of that name, by option.
    restated: dict[str, str]

    def __init__(
        self, table: Table, given: Mapping[str, Any], categorical: Container[str] = ()
    ) -> None:
        options = self.options = with_defaults(ModelOptions, given)
        self.table = table
        self.family = find_family(options["family"]).configured(options)
        _check_options_of_other_families(self.family, options)
        self.statement = Statement(options, table, categorical)
        self.inputs = RowInputs(table, options)
        table.frequencies = self.inputs.frequencies(np.arange(len(table)))
        self.keep = [] if options["keep"] is None else options["keep"]
        self.subset = options["subset"]
        self.missing = require.choice(
            options["missing"], "missing", ("drop", "impute", "raise", "none")
        )
        if self.statement.multiplicative:
            self.family.check_multiplicative_error()
        if options["exposure"] is not None:
            self.family.check_exposure()
        self._check_offset_is_exact()

        statement_columns = self.statement.columns_read
        self.measured = [*statement_columns, *self._offset_columns().values()]
        taken = {
            *self.inputs.column_names.values(),
            *statement_columns,
        }
        if isinstance(options["validation_sampling"], str):
            taken.add(options["validation_sampling"])
        self.restated = self._columns_restated(table, options)
        taken |= self.restated.keys()
        self.dot = [name for name in table.names if name not in taken]

    def _offset_columns(self) -> dict[str, str]:
        """Return the columns that ``offset`` and ``exposure`` name, by option."""
        named = self.inputs.column_names
        return {option: name for option in ("offset", "exposure") if (name := named.get(option))}

    def _check_offset_is_exact(self) -> None:
        for option, name in self._offset_columns().items():
            if self.statement.has_error(name):
                raise ValueError(
                    f"{name!r} has error and is the {option}, which must be exact. Use it as a "
                    "covariate, or remove its error statement."
                )

    def _columns_restated(self, table: Table, options: Mapping[str, Any]) -> dict[str, str]:
        """Return the columns that lend their name to an option, as in ``data['cause'] == 1``."""
        restated = {}
        for option in self.family.own_options:
            value = options[option]
            if not isinstance(value, pd.Series) or str(value.name) not in table:
                continue
            name = str(value.name)
            # Strata that are bands of age leave age a covariate.
            if option != "strata" or value.nunique() == table.series(name).nunique():
                restated[name] = option
        return restated
