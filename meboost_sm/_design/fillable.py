"""The variables whose gaps ``missing="impute"`` can fill."""

from .._formula import Formula, Operand, is_linear, slot
from .request import Request


def fillable_variables(formula: Formula, request: Request) -> set[str]:
    """Return the formula's variables, less the response's and any that will be calibrated.

    An exposure model needs the measurement of each variable in its terms, and those of the other
    error-prone variables, which are calibrated along with them.
    """
    variables = set(formula.variables).difference(formula.response.variables)
    stated = request.statement.error_prone_names(formula.variables)
    categories = set(request.misclassification.names)
    error_prone = categories | request.statement.error_prone_variables(formula.variables)

    def has_error(operand: Operand) -> bool:
        return not error_prone.isdisjoint(operand.variables)

    def is_truth_plus_noise(operand: Operand) -> bool:
        if operand.name in stated and operand.name not in categories:
            return True
        with_error = {slot(k): x for k, x in enumerate(operand.variables) if x in error_prone}
        is_additive = all(x in stated and x not in categories for x in with_error.values())
        return is_additive and is_linear(operand.code or "0", with_error, ())

    calibrated: set[str] = set()
    for term in formula.terms:
        operands = list(filter(has_error, term))
        if len(operands) > 1 or not all(map(is_truth_plus_noise, operands)):
            calibrated.update(name for operand in term for name in operand.variables)
    return variables - calibrated - error_prone if calibrated else variables
