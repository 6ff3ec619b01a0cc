"""What the exposure model of a deconvolved term assumes (method/curves.md, "Deconvolved terms")."""

import numpy as np

from .._deconvolution import (
    HEAP_FRACTION,
    FittedTerm,
    scores_among_survivors,
)
from .._design import Built
from .._score import equations, linear_algebra, roots
from .._utilities import count_of, listing
from ..exceptions import ErrorStatementWarning
from .finding import Finding

# A heap holds this many times as many rows as the next value, which counts and rounded values
# seldom do.
_HEAP_RATIO = 3
# A feature of a term is as good as lost if the measurements keep less than this fraction of its
# variance, and that amounts to fewer exactly measured rows than this.
_MIN_RELIABILITY = 0.01
_MIN_EFFECTIVE_ROWS = 30
# A bias of this many standard errors takes a 95% interval's coverage down to 83%. The step that
# measures it is noisy in a small cohort, so a lower bound would warn where coverage is sound.
_NOTABLE_BIAS = 1.0
# In a large cohort that can be a trifle, so it must also be this fraction of the effect.
_NOTABLE_FRACTION = 0.03


def heap(built: Built) -> Finding | None:
    """Find many rows that share the least value, as never-drinkers share an intake of zero."""
    if built.deconvolved is None:
        return None
    inputs = built.deconvolved.inputs
    measurements = inputs.measurements
    for name in inputs.variables:
        v = measurements.names.index(name)
        has_error = measurements.error_covariance(v, v) > 0
        values, codes = np.unique(measurements.values[v, has_error], return_inverse=True)
        fractions = np.bincount(codes, inputs.weights[has_error]) / inputs.weights.sum()
        if len(values) > 1 and fractions[0] >= max(HEAP_FRACTION, _HEAP_RATIO * fractions[1]):
            return Finding(
                f"{name!r} is exactly {values[0]:g} in {fractions[0]:.0%} of rows, which "
                "continuous error cannot give, so its curve may be wrong near that value. If those "
                f"values are true, model them apart: make a column exposed = {name} > "
                f"{values[0]:g}, add it to the formula, and state "
                f"error_sd={{'{name}': sd * exposed}}.",
                ErrorStatementWarning,
            )
    return None


def too_many_knots(built: Built) -> Finding | None:
    """Find a term with more columns than the measurements can tell apart."""
    terms = [] if built.deconvolved is None else built.deconvolved.fitted_terms
    return next(filter(None, map(_lost_features, terms)), None)


def _lost_features(of_term: FittedTerm) -> Finding | None:
    """Find that a term has more columns than the measurements can tell apart.

    The eigenvalues of Var(expected columns) relative to Var(true columns) are the reliabilities of
    the term's features, from its trend to its finest wiggle.
    """
    term = of_term.term.block.term
    parts = of_term.parts
    fitted = of_term.fitted
    if len(parts) < 2 or any(part.at_nodes.shape[1] > 1 for part in parts):
        return None
    model = fitted.model
    weights = model.weights * fitted.grid_weight
    at_nodes = np.hstack([part.at_nodes for part in parts]).T
    mass = np.zeros(at_nodes.shape[1])
    second_moments = np.zeros((len(mass), len(mass)))
    for rows in model.row_spans():
        posterior = fitted.posterior(rows)
        mass += posterior @ weights[rows]
        second_moments += (posterior * weights[rows]) @ posterior.T
    if mass.sum() < model.weights.sum() * (1 - _MIN_RELIABILITY):
        return None  # enough rows are exact, or nearly, to show every feature
    centered = at_nodes - (at_nodes @ mass / mass.sum())[:, None]
    true = (centered * mass) @ centered.T
    sd = np.sqrt(np.diag(true)) + np.finfo(float).tiny
    whitening = linear_algebra.whitening(true, sd)
    features = whitening.T @ centered
    reliabilities = np.linalg.eigvalsh(features @ second_moments @ features.T)
    is_lost = (reliabilities < _MIN_RELIABILITY) & (
        reliabilities * mass.sum() < _MIN_EFFECTIVE_ROWS
    )
    if is_lost.any():
        n_supported = int((~is_lost).sum())
        return Finding(
            f"{term!r} has {count_of(len(is_lost), 'column')}, but with this much error the data "
            f"can tell only {n_supported} apart, so its intervals are very wide. Use at most "
            f"{max(n_supported + 1, 2)} knots or groups.",
            ErrorStatementWarning,
        )
    return None


def falling_risk(built: Built) -> Finding | None:
    """Find that a Cox model's one risk for a row's whole follow-up biases a deconvolved term.

    The true risk is uncertain, so the hazard falls as the riskier true values have the event. The
    check is how far risks that change with time would move the working fit.
    """
    if built.deconvolved is None or "status" not in built.per_row:
        return None
    problem = built.deconvolved.problem
    deconvolution = built.deconvolved.deconvolution
    over = deconvolution.working_columns
    ordinary = problem.take_columns(over).with_error_scaled(0.0)
    every = np.arange(len(over))
    root = roots.naive_root(ordinary, np.zeros(len(over)), every)
    if root is None:
        return None
    information = equations.information(ordinary, root, every)
    inverse = linear_algebra.pseudo_inverse(information, ordinary.scale)
    if inverse is None:
        return None
    params = np.zeros(problem.n_columns)
    params[over] = root
    moments = deconvolution.predictor_moments(problem, params, built.deconvolved.fits)
    (score,) = scores_among_survivors(ordinary, root, moments, [1.0])

    # The lengths of one Newton step and of the deconvolved effect, both in standard errors.
    standard_error = equations.estimate_change(problem, np.sqrt(problem.n_rows / problem.n_counted))
    step = equations.estimate_change(problem, inverse @ score)
    effect = root * np.isin(over, deconvolution.columns)
    bias = np.sqrt(step @ information @ step) / standard_error
    size = np.sqrt(effect @ information @ effect) / standard_error
    terms = built.deconvolved.terms.terms
    if bias > max(_NOTABLE_BIAS, _NOTABLE_FRACTION * size):
        return Finding(
            f"The corrected log hazard ratios of {listing(terms)} may be off by about "
            f"{bias / size:.0%}, and a straight line may look bent. The effect is so "
            "strong that many of those at highest true risk have the event early, which the "
            "correction allows for only roughly. Censor everyone at an earlier time, until this "
            "warning ends.",
            ErrorStatementWarning,
        )
    return None
