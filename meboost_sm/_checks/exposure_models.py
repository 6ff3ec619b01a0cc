"""What the exposure model of a deconvolved term assumes (method/curves.md, "Deconvolved terms")."""

import numpy as np

from .._deconvolution import (
    FittedExposure,
    Part,
    is_grouping,
    predictor_moments,
    scores_among_survivors,
)
from .._design import Built
from .._formula import Tally
from .._measurement import carry, own_loadings
from .._score import equations, linear_algebra
from .._utilities import Floats, Ints, count_of, listing
from ..exceptions import ErrorStatementWarning
from .finding import Finding

# A heap shows in this many rows. Only a variable that has one there is read whole.
_SCREENED_ROWS = 1000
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
    """Find many rows that share one value of a variable, and are said to have error in it."""
    sources = built.error.sources
    counts = built.model.rows.counts
    screened = np.arange(len(counts))
    screened_counts = counts
    if len(counts) > _SCREENED_ROWS:
        screened = np.random.default_rng(0).choice(
            screened, _SCREENED_ROWS, p=counts / counts.sum()
        )
        screened_counts = np.ones(_SCREENED_ROWS)
    table = built.table_as_reported
    for k in np.unique(np.append(built.error.dependence.loadings.sources, _curved(built))):
        name = sources.names[k]
        values = table.floats(name) if name in table else built.frame.values(name)
        if _heap_in(values[screened], screened_counts) is None:
            continue
        error = carry(sources, own_loadings(len(sources.names)), len(sources.names))
        has_error = error.predictor_variance(1.0 * (np.arange(error.size) == k)) > 0
        value = _heap_in(values, counts * has_error)
        if value is not None:
            remedy = _remedy_for_heap(name, value, values)
            share = counts @ (has_error & (values == value)) / counts.sum()
            return Finding(
                f"{name!r} is exactly {value:g} in {share:.0%} of rows, which continuous error "
                f"cannot give, so its correction may be wrong. {remedy}",
                ErrorStatementWarning,
            )
    return None


def _curved(built: Built) -> Ints:
    """Return the numbers of the sources of error that nonlinear terms hold."""
    held = {x for term in built.error.dependence.nonlinear for x in term.variables.values()}
    return np.flatnonzero([name in held for name in built.error.sources.names])


def _heap_in(values: Floats, counts: Floats) -> float | None:
    is_known = ~np.isnan(values)
    return Tally.of(values[is_known], counts[is_known]).heap


def _remedy_for_heap(name: str, value: float, values: Floats) -> str:
    if value == np.nanmax(values):
        return (
            "If the readings were capped there, use the uncapped ones. Otherwise compare with a "
            "straight line, and draw no conclusion near the cap."
        )
    if_true = (
        f"make a column exposed = {name} != {value:g}, add it to the formula, and state "
        f"error_sd={{'{name}': sd * exposed}}."
    )
    if value == np.nanmin(values):
        return f"If those values are true, model them apart: {if_true}"
    return (
        "If that value fills gaps, put NaN back, and drop those rows or use missing='impute'. If "
        f"it is true, {if_true}"
    )


def groups_as_steps(built: Built) -> Finding | None:
    """Find three or more groups that could not be read from a curve."""
    deconvolved = built.deconvolved
    if deconvolved is None:
        return None
    read_from_curve = [groups.name for groups in deconvolved.deconvolution.groups]
    for name, factor in deconvolved.factors.items():
        is_continuous = name in deconvolved.terms.of_steps
        if is_continuous and name not in read_from_curve and is_grouping(factor, built.frame):
            return Finding(
                f"{name!r} shares its variable with another term, or multiplies an error-prone "
                "factor, so its contrasts cannot be read from a curve. They hold only if the "
                "effect has real steps, and can otherwise have the wrong sign. Drop the other "
                "term, or use rcs() in place of the groups.",
                ErrorStatementWarning,
            )
    return None


def too_many_knots(built: Built) -> Finding | None:
    """Find a curve with more columns than the measurements can tell apart."""
    if built.deconvolved is None:
        return None
    terms = built.deconvolved.applied.terms
    for block in (term.block for term in built.deconvolved.inputs.terms):
        (factor, *others) = block.factors
        if others or factor.levels is not None:
            continue
        for fitted, parts in zip(terms.fits, terms.parts, strict=True):
            own = [part for part in parts if part.column in block.places]
            if finding := _lost_features(block.term, own, fitted):
                return finding
    return None


def _lost_features(term: str, parts: list[Part], fitted: FittedExposure) -> Finding | None:
    """Find that a term has more columns than the measurements can tell apart.

    The eigenvalues of Var(expected columns) relative to Var(true columns) are the reliabilities of
    the term's features, from its trend to its finest wiggle.
    """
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
            f"{max(n_supported + 1, 2)} knots.",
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
    problem, terms, working, _ = built.deconvolved.applied
    if working is None:  # no row has error, or there has been a warning
        return None
    ordinary = working.problem
    root = working.root
    information = equations.information(ordinary, root, np.arange(len(root)))
    whitening = linear_algebra.whitening(information, ordinary.scale)
    moments = np.zeros((3, problem.n_rows))
    for fitted, parts in zip(terms.fits, terms.parts, strict=True):
        if parts:
            moments += predictor_moments(fitted, parts, working.slopes)
    moments[0] = working.eta
    (score,) = scores_among_survivors(ordinary, root, moments, [1.0])

    # The lengths of one Newton step and of the deconvolved effect, both in standard errors.
    standard_error = equations.estimate_change(problem, np.sqrt(problem.n_rows / problem.n_counted))
    step = equations.estimate_change(problem, whitening @ (score @ whitening))
    effect = root * np.isin(terms.working_columns, terms.deconvolved)
    bias = np.sqrt(step @ information @ step) / standard_error
    size = np.sqrt(effect @ information @ effect) / standard_error
    names = built.deconvolved.terms.terms
    if bias > max(_NOTABLE_BIAS, _NOTABLE_FRACTION * size):
        return Finding(
            f"The corrected log hazard ratios of {listing(names)} may be off by about "
            f"{bias / size:.0%}, and a straight line may look bent. The effect is so "
            "strong that many of those at highest true risk have the event early, which the "
            "correction allows for only roughly. Censor everyone at an earlier time, until this "
            "warning ends.",
            ErrorStatementWarning,
        )
    return None
