"""Which of the data's columns a model takes to have error, and which to be exact."""

from typing import NamedTuple

from .._formula import ModelFrame, variables_in
from .._measurement import numeric_covariates
from .request import Request


class Roles(NamedTuple):
    """Columns of the data. One that is stated to have no error is in neither list."""

    error_prone: list[str]  # numeric, and perhaps not in the formula
    in_model: list[str]  # those of them that the formula uses
    exact: list[str]  # in the formula, with nothing stated
    replicate_of: dict[str, str]  # the variable that each replicate measures


def roles_of_variables(frame: ModelFrame, request: Request) -> Roles:
    """Sort the variables, before the statement is narrowed to the formula's terms."""
    table = frame.table
    variables = frame.spec.variables
    has_error: dict[str, bool] = {}
    for way in request.statement.ways:
        if way.everywhere is not None and way.everywhere != way.no_error:
            # One number covers each numeric variable that is more than an indicator.
            has_error |= dict.fromkeys(numeric_covariates(frame), True)
        for name in way.values:
            # Error stated for np.log(x) shows that x has error.
            for variable in filter(table.__contains__, variables_in(name, table)):
                has_error[variable] = has_error.get(variable, False) or way.has_error(name)
    replicate_of = {
        column: variable
        for way in request.statement.ways
        if way.option == "replicates"
        for variable, columns in way.columns.items()
        for column in columns
        if column != variable
    }
    has_error |= dict.fromkeys(replicate_of, True)
    error_prone = table.numeric([name for name, is_stated in has_error.items() if is_stated])
    has_error |= dict.fromkeys(request.misclassification.names, True)
    exact = [name for name in variables if name not in has_error]
    used = set(variables)
    return Roles(error_prone, [name for name in error_prone if name in used], exact, replicate_of)
