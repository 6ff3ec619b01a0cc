"""Groups of an error-prone variable whose effect may really be smooth."""

from dataclasses import replace

import numpy as np

from .._deconvolution import (
    Deconvolved,
    FittedExposure,
    FittedTerm,
    Part,
    contrasts_under,
    expected_values,
)
from .._design import Built
from .._formula import rcs
from .._score import Problem, column_moments, equations, linear_algebra, roots
from .._utilities import Floats
from ..exceptions import ErrorStatementWarning
from .finding import Finding

# The rival of the groups is a spline with Harrell's four knots, at these quantiles.
_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
# One model fits clearly better than the other if its scaled deviance is lower by this much.
_CLEAR_DIFFERENCE = 9.0
# The bias, in standard errors, that earns a warning if the spline fits clearly better; and if
# neither does, when the fitted spline may be mostly noise.
_BIAS_IF_SMOOTH = 0.5
_BIAS_IF_UNDECIDED = 2.0


def _spline_parts(fitted: FittedExposure, measured: Floats) -> list[Part]:
    """Return the columns of the rival spline, with its knots at quantiles of the true values."""
    model = fitted.model
    (nodes,) = model.grid.nodes
    mass = sum(fitted.posterior(rows) @ model.weights[rows] for rows in model.row_spans())
    knots = np.interp(_KNOT_QUANTILES, np.cumsum(mass) / np.sum(mass), nodes)
    columns = zip(rcs(nodes, knots).T, rcs(measured, knots).T, strict=True)
    return [Part(-1, np.ones(len(measured)), a[:, None], b) for a, b in columns]


def _with_more_columns(problem: Problem, more: Floats) -> Problem:
    """Return a problem that has no error, with further columns after its own."""
    columns = np.vstack([problem.columns, more])
    mean, variance = column_moments(columns, problem.weights)
    error = replace(problem.error.without_error(), size=len(columns))
    return replace(problem, columns=columns, mean=mean, variance=variance, error=error)


def _ordinary_fit(problem: Problem) -> Floats | None:
    return roots.naive_root(problem, np.zeros(problem.n_columns), np.arange(problem.n_columns))


def groups_of_a_smooth_effect(built: Built) -> Finding | None:
    """Find that the data allow a spline, under which some groups' contrasts would be biased."""
    deconvolved = built.deconvolved
    if deconvolved is None:
        return None
    return next(
        filter(None, (_smooth_effect(x, deconvolved) for x in deconvolved.fitted_terms)), None
    )


def _smooth_effect(of_term: FittedTerm, deconvolved: Deconvolved) -> Finding | None:
    """Compare two ordinary fits, in the second of which a spline takes the dummies' place."""
    if of_term.in_steps is None:
        return None
    term = of_term.term.block.term
    variable = of_term.in_steps.name
    measured = deconvolved.inputs.frame.values(of_term.in_steps.source)
    fitted = of_term.fitted
    dummies = of_term.parts
    problem = deconvolved.problem
    over = deconvolved.deconvolution.working_columns
    dummy_columns = [part.column for part in dummies]
    splines = _spline_parts(fitted, measured)
    others = problem.without_averaging().take_columns(np.setdiff1d(over, dummy_columns))
    smooth = _with_more_columns(others, expected_values(fitted, splines))
    stepped = problem.take_columns(over).with_error_scaled(0.0)
    smooth_params = _ordinary_fit(smooth)
    params = _ordinary_fit(stepped)
    if smooth_params is None or params is None:
        return None

    # The dispersion is Pearson's, per observation, so that frequency weights count in full.
    family = problem.family
    eta = equations.predictors(stepped, params).eta
    r = family.score_factors(stepped.outcome, eta, 0.0).r
    working_weights = family.working_weights(stepped.outcome, eta)
    dispersion = (stepped.weights @ r**2) / (stepped.weights @ working_weights)
    dispersion *= stepped.n_rows / stepped.n_counted
    information = equations.naive_information(stepped, eta, stepped.columns)
    inverse = linear_algebra.pseudo_inverse(information, stepped.scale)
    if inverse is None:
        return None
    places = np.searchsorted(over, dummy_columns)
    standard_errors = np.sqrt(dispersion * np.diag(inverse)[places])
    gain = equations.deviance(stepped, params) - equations.deviance(smooth, smooth_params)
    if gain < -_CLEAR_DIFFERENCE * dispersion:
        return None

    coefficients = smooth_params[-len(splines) :]
    curve = replace(
        splines[0],
        at_nodes=np.hstack([part.at_nodes for part in splines]) @ coefficients[:, None],
        at_measurement=coefficients @ [part.at_measurement for part in splines],
    )
    contrasts = contrasts_under(fitted, dummies, curve)
    limit = _BIAS_IF_SMOOTH if gain > _CLEAR_DIFFERENCE * dispersion else _BIAS_IF_UNDECIDED
    if (np.abs(contrasts.deconvolved - contrasts.true) > limit * standard_errors).any():
        return Finding(
            f"The corrected contrasts of {term!r} hold only if the effect of {variable!r} is "
            "constant within each group. A smooth curve fits these data too, and under it the "
            f"groups of true values have coefficients of about {_in_words(contrasts.true)}, not "
            f"{_in_words(params[places])}. Use rcs({variable}, 4) and curve().",
            ErrorStatementWarning,
        )
    return None


def _in_words(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
