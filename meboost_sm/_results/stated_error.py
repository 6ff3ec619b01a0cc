"""What results say of the measurement error that was stated."""

from contextlib import suppress

import numpy as np
import pandas as pd

from .._design import Description
from .._formula import read_operand
from .._utilities import Floats, count_of
from ..exceptions import FormulaError
from .tables import TextTable, rounded

# Beyond this many variables, the summary gives a range for each source.
_MOST_VARIABLES_LISTED = 10


def check_has_error(about: Description) -> None:
    """Refuse a sensitivity analysis of a model without error."""
    if about.first_phase is not None and about.error_kinds == ["validation"]:
        raise ValueError(
            "This analysis takes its true values from the validated rows, and assumes no amount of "
            "error, so there is nothing to scale. To see what the error did, compare it with naive."
        )
    if not about.error_kinds:
        raise ValueError(
            "No term has stated error, so there is nothing to scale. State some when you build "
            "the model, for example with reliability={'kcal': 0.7}."
        )


def _names_for(stated_name: str, about: Description) -> set[str]:
    """Return the names by which a formula may use something whose error was stated.

    Error that is stated for ``np.log(x)`` and deconvolved belongs to every term in x.
    """
    if about.deconvolved is None or stated_name not in about.deconvolved.continuous:
        return {stated_name}
    with suppress(FormulaError):  # a selection may have left its variable out
        return {stated_name, *read_operand(stated_name, about.spec.variables).variables}
    return {stated_name}


def variables_in_use(about: Description) -> pd.DataFrame:
    """Return the error SD, reliability and source of each error-prone variable of the model."""
    spec = about.spec
    in_model = {*spec.names, *spec.variables, *(factor.name for factor in spec.factors)}
    stated = about.stated.variables
    return stated.frame({name for name in stated.names if _names_for(name, about) & in_model})


def column_reliabilities(about: Description, scale: float = 1.0) -> Floats:
    """Return Var(true) / Var(measured) for each column, with the error times `scale`.

    A deconvolved column has the reliability of its variable. It has NaN if that variable is a
    category, or if it has several.
    """
    spec = about.spec
    reliability = 1 - about.error_variance / np.where(about.variance > 0, about.variance, 1.0)
    stated: dict[str, float] = {}
    for stated_name, value in variables_in_use(about)["reliability"].items():
        stated |= dict.fromkeys(_names_for(str(stated_name), about), value)
    for name in stated.keys() & spec.place.keys():
        column = spec.place[name]
        if not np.isnan(stated[name]) or about.error_variance[column] == 0:
            reliability[column] = stated[name]
    for block in spec.blocks if about.deconvolved else ():
        names = {name for factor in block.factors for name in (factor.name, *factor.variables)}
        values = {stated[name] for name in names & stated.keys()}
        columns = block.places[block.places >= 0]
        if values:
            deconvolved = columns[about.error_variance[columns] == 0]
            reliability[deconvolved] = values.pop() if len(values) == 1 else np.nan
    return 1 - scale * (1 - reliability)


def n_error_prone_columns(about: Description) -> int:
    """Count the columns that have error, or that were deconvolved for it."""
    has_error = column_reliabilities(about) != 1
    if about.first_phase is not None:
        reports = about.first_phase.references.keys()
        spec = about.spec
        has_error[spec.plain_places] |= np.isin(spec.plain, list(reports))
        for block in spec.blocks:
            if any(reports & set(factor.variables) for factor in block.factors):
                has_error[block.places[block.places >= 0]] = True
    return int(np.count_nonzero(has_error))


def stated_figures(about: Description) -> dict[tuple[str, ...], float]:
    """Return the figures that the user gave for the error, which do not depend on the rows.

    A key names the variables and what the figure is. Error that was estimated has no figure.
    """
    stated = about.stated
    variables = stated.variables
    figures: dict[tuple[str, ...], float] = {}
    in_covariance = set()
    for name, origin, reliability in zip(
        variables.names, variables.origins, variables.reliability, strict=True
    ):
        if origin == "stated reliability":
            figures[name, origin] = reliability
        elif origin.startswith("stated"):
            in_covariance.add(name)
        elif origin.endswith("(stated)"):  # a category, whose origin spells out its rates
            figures[name, origin] = 1.0
    for row, column, value in zip(stated.rows, stated.columns, stated.values, strict=True):
        pair = (stated.names[row], stated.names[column])
        if in_covariance.issuperset(pair):
            figures[pair] = figures.get(pair, 0.0) + value
    return figures


def error_tables(about: Description) -> list[TextTable]:
    """Return the summary's table of the error-prone variables, if there are any."""
    variables = variables_in_use(about)
    if not about.error_kinds or variables.empty:
        return []
    if len(variables) <= _MOST_VARIABLES_LISTED:
        groups = [variables.iloc[[k]] for k in range(len(variables))]
    else:
        groups = [group for _, group in variables.groupby("source", sort=False)]
    rows = [
        [
            str(group.index[0]) if len(group) == 1 else count_of(len(group), "variable"),
            _range(group["error_sd"], significant=4),
            _range(group["reliability"]),
            group["source"].iloc[0] or "-",
        ]
        for group in groups
    ]
    return [TextTable(rows, "lrrr", ["Error in", "error SD", "reliability", "source"])]


def _range(values: pd.Series, significant: int | None = None) -> str:
    """Write the least and greatest value, to some significant digits or else to 3 decimals."""
    if values.isna().all():
        return "-"
    ends = [
        rounded(end, significant) if significant else f"{end:.3f}"
        for end in (values.min(), values.max())
    ]
    return " to ".join(dict.fromkeys(ends))


def error_notes(about: Description) -> list[str]:
    """Return what any summary should say of the error."""
    if about.ignores_error:
        return ["This is the naive analysis: it takes every covariate as recorded and exact."]
    if not about.error_kinds:
        return ["No term has stated error, so nothing is corrected."]
    notes = []
    if "per row" in about.error_kinds or "multiplicative" in about.error_kinds:
        notes.append("The error differs by row; an error SD is its root mean square.")
    if "correlated" in about.error_kinds:
        notes.append("Errors are correlated between terms; see model.delta.")
    return notes


def uncertainty_notes(about: Description) -> list[str]:
    """Say for which part of the error the standard errors allow, and which they take as known."""
    if not about.error_kinds:
        return []
    sources = " ".join(variables_in_use(about)["source"])
    # A stated reliability is applied to an estimated variance, but is itself taken as known.
    # Results of early releases have no sources.
    words = sources if about.first_phase else " ".join([sources, *about.error_kinds])
    estimated = [option for option in ("replicates", "validation") if option in words]
    notes = []
    if estimated:
        notes.append(
            f"The standard errors allow for estimating the error from {' and '.join(estimated)}."
        )
    is_all_known = not estimated and about.first_phase is None
    if is_all_known or "stated" in sources or "SD by row" in sources:
        notes.append(
            "The error that you stated is taken as known: the intervals do not allow for doubt "
            "about it. A sensitivity analysis shows how much rests on it."
        )
    return notes
