"""The corrected estimate on all columns, or the reason that there is none.

The steps are those of method/score.md, "The corrected root".
"""

import numpy as np

from .._score import (
    Problem,
    equations,
    excess_error_message,
    linear_algebra,
    roots,
    supported_error_shares,
)
from .._utilities import Floats, listing
from ..exceptions import NoRootError, SingularDesignError
from .sandwich import Estimate, Nuisance


def check_rank(problem: Problem, names: list[str]) -> None:
    """Refuse a singular design, naming the columns involved."""
    if problem.n_columns > problem.n_rows or problem.n_columns >= problem.n_counted:
        raise SingularDesignError(
            f"The design is singular: {problem.n_columns:,} columns need more rows than the "
            f"{problem.n_rows:,} in use. fit_debiased() works with any number of columns."
        )
    eta = np.zeros(problem.n_rows)
    total_weight = problem.weights @ problem.family.working_weights(problem.outcome, eta)
    gram = equations.naive_information(problem, eta, problem.columns) / total_weight
    involved = linear_algebra.collinear_columns(gram / np.outer(problem.scale, problem.scale))
    if len(involved):
        fault = "is constant" if len(involved) == 1 else "are constant or collinear"
        in_strata = (
            "" if problem.family.baseline_strata(problem.outcome) is None else ", or within strata"
        )
        of_splines = ""
        if any(names[j].startswith(("rcs(", "cr(", "cc(", "bs(")) for j in involved):
            of_splines = (
                " A spline already holds its variable, and its knots must lie among that "
                "variable's values. Beside an intercept, cr needs constraints='center'."
            )
        raise SingularDesignError(
            f"The design is singular: {listing(names[j] for j in involved)} {fault} in the rows "
            f"used{in_strata}. Drop the redundant columns, merge sparse levels, or use "
            f"fit_debiased(), which marks them.{of_splines}"
        )


def corrected_estimate(
    problem: Problem, naive: Floats, names: list[str], whole: Problem
) -> Estimate:
    """Return the root of the corrected score that continues the naive one (steps 2 to 4).

    `problem` holds some rows of `whole`.
    """
    beta, error_fraction = roots.corrected_root(problem, naive, np.arange(problem.n_columns))
    if error_fraction == 1:
        estimate = Estimate(problem, beta, Nuisance.of_error(problem, beta, whole))
        if linear_algebra.spectrum(estimate.information, problem.scale).is_positive_definite:
            return estimate

    # A search that failed at the very end must not report 100%.
    percent = min(round(100 * error_fraction), 99)
    message = (
        "The stated error is too large for these data: the corrected estimate exists only up to "
        f"about {percent}% of the stated variances. Check the stated error. If it is right, use "
        "method='regression_calibration' or model.fit_debiased(), which are more stable."
    )
    unsupported = np.flatnonzero(supported_error_shares(problem, naive) < 1)
    if len(unsupported):
        message += f" {excess_error_message(unsupported, names)}"
    raise NoRootError(message)
