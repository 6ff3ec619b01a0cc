"""A model's options, declared once and checked as far as they can be without the formula."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from .._core import FAMILIES, Family, find_family
from .._data import RowInputs, Table
from .._measurement import Statement
from .._support import Frame, PerRow, checks, with_defaults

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
    missing: Annotated[Literal["drop", "raise", "none"], "drop"]


def check_exposure(family: Family) -> None:
    """Refuse an exposure where the link is not the logarithm."""
    if not family.takes_exposure:
        raise ValueError(
            f"exposure needs a log link, and the {family.name} family has the "
            f"{family.link_name} link. Use offset, which is on the scale of the link."
        )


def _check_foreign_options(family: Family, options: Mapping[str, Any]) -> None:
    for other in FAMILIES:
        for option in other.own_options:
            if options[option] is not None and option not in family.own_options:
                survey = " For a survey's strata, use survey_strata." * (option == "strata")
                raise ValueError(
                    f"{option} applies only to family={other.aliases[0]!r}, and this model is "
                    f"{family.name}.{survey}"
                )


class Request:
    """`ModelOptions`, read against a table. `measured` names the measurements among them."""

    def __init__(self, table: Table, given: Mapping[str, Any]) -> None:
        options = with_defaults(ModelOptions, given)
        self.family = family = find_family(options["family"]).configured(options)
        _check_foreign_options(family, options)
        self.statement, self.inputs = Statement(options, table), RowInputs(table, options)
        self.keep, self.subset = (
            [] if options["keep"] is None else options["keep"],
            options["subset"],
        )
        self.missing = checks.choice(options["missing"], "missing", ("drop", "raise", "none"))
        if self.statement.multiplicative and not family.is_linear:
            raise ValueError(
                f"error='multiplicative' is not supported with the {family.name} family; it has a "
                "correction only for the Gaussian. For a covariate that enters as its logarithm, "
                'state additive error: delta={"np.log(x)": ...}.'
            )
        if options["exposure"] is not None:
            check_exposure(family)

        ways, named = self.statement.ways, self.inputs.column_names
        read = [
            column
            for way in ways
            for name, all_ in way.columns.items()
            for column in all_
            if column != name
        ]
        self.measured = list(read)
        for option in ("offset", "exposure"):
            name = named.get(option) or ""
            self.measured += [name] * bool(name)
            if any(name in way.values and way.has_error(name) for way in ways):
                raise ValueError(
                    f"{name!r} has error and is the {option}, which must be exact. Use it as a "
                    "covariate, or remove its error statement."
                )
        # What '.' stands for: the columns that no option names.
        taken = {*named.values(), *read}
        for option in family.own_options:
            value = options[option]
            name = str(value.name) if isinstance(value, pd.Series) else ""
            # data['cause'] == 1 restates its column, but age bands leave age a covariate.
            if (
                name
                and name in table
                and (option != "strata" or value.nunique() == table.series(name).nunique())
            ):
                taken.add(name)
        self.dot = [name for name in table.names if name not in taken]
