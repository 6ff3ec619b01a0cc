"""What the exposure model of a deconvolved term assumes (method/curves.md, "Deconvolved terms")."""

import numpy as np

from .._deconvolution import (
    Deconvolved,
    FittedExposure,
    Part,
    is_grouping,
    predictor_moments,
    scores_among_survivors,
)
from .._design import Built
from .._formula import Tally, could_have_heap
from .._inference import infer
from .._measurement import carry, own_loadings
from .._score import column_moments, equations, linear_algebra, on_exact_columns
from .._utilities import Floats, Ints, count_of, listing
from ..exceptions import ErrorStatementWarning, EstimationError
from .finding import Finding

# A heap shows in this many rows. Only a variable that has one there is read whole.
_SCREENED_ROWS = 1000
# Differences of replicates are far from normal if their excess kurtosis is above this, by so many
# standard errors. Laplace error gives 1.5. It matters only below the reliability given here.
_HEAVY_KURTOSIS = 1.0
_CLEAR_Z = 4.0
_NEARLY_EXACT = 0.95
# A variable's tail is this fraction of the rows.
_TAIL = 0.01
# It is too long if it holds this share of the true variance; or the smaller share, under a term
# that grows so fast that the tail holds nearly all of that term's.
_VERY_LONG = 0.5
_LONG = 1 / 3
_NEARLY_ALL = 0.9
# An error that the grid cannot resolve matters if its SD is this fraction of the distance from the
# median to the nearer quartile. For a normal variable, that is a reliability of 0.99.
_NOTABLE_ERROR = 0.15
# A real step shows a trend of this many standard errors in under 1% of studies.
_TREND_Z = 2.8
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
    if len(counts) > _SCREENED_ROWS or np.ptp(counts):
        rng = np.random.default_rng(0)
        screened = rng.choice(screened, _SCREENED_ROWS, p=counts / counts.sum())
    table = built.table_as_reported
    # In a straight line only the mean error matters, and an estimate of it allows for the heap.
    estimated = {
        *built.model.request.statement.validation,
        *(x.variable for x in built.model.pairs),
    }
    curved = set(_curved(built).tolist())
    straight = set(built.error.dependence.loadings.sources.tolist())
    suspects = [k for k in sorted(curved) if sources.names[k] not in table]
    used = sorted(curved | {k for k in straight if sources.names[k] not in estimated})
    in_table = np.array([k for k in used if sources.names[k] in table], dtype=np.int64)
    for places, columns in table.read([sources.names[k] for k in in_table]):
        suspects += in_table[places][could_have_heap(columns[:, screened])].tolist()

    for k in suspects:
        name = sources.names[k]
        values = table.floats(name) if name in table else built.frame.values(name)
        if _heap_in(values, counts) is None:
            continue
        error = carry(sources, own_loadings(len(sources.names)), len(sources.names))
        has_error = error.predictor_variance(1.0 * (np.arange(error.size) == k)) > 0
        value = _heap_in(values, counts * has_error)
        if value is not None:
            remedy = _remedy_for_heap(name, value, values, built)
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


def _remedy_for_heap(name: str, value: float, values: Floats, built: Built) -> str:
    statement = built.model.request.statement
    if name in statement.internal_validation:
        return "Use fit_corrected(method='two_phase'), which assumes nothing of the error."
    if name in statement.validation or any(x.variable == name for x in built.model.pairs):
        return "Fit the model without those rows too, and compare."
    if value == np.nanmax(values):
        return (
            "If the readings were capped there, use the uncapped ones. Otherwise draw no "
            "conclusion near the cap, and report the naive fit too."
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


def non_normal_error(built: Built) -> Finding | None:
    """Find replicates whose differences have far longer tails than normal error gives."""
    curved = [built.error.sources.names[k] for k in _curved(built)]
    for pairs in (x for x in built.model.pairs if x.are_replicates and x.variable in curved):
        differences = pairs.first - pairs.second
        (mean, _), (variance, observed) = column_moments(
            np.array([differences, pairs.first]), pairs.counts
        )
        if variance / 2 <= (1 - _NEARLY_EXACT) * observed:
            continue
        kurtosis = np.average((differences - mean) ** 4, weights=pairs.counts) / variance**2 - 3
        if kurtosis > max(_HEAVY_KURTOSIS, _CLEAR_Z * np.sqrt(24 / pairs.counts.sum())):
            return Finding(
                f"The error of {pairs.variable!r} is far from normal: the differences of its "
                f"replicates have an excess kurtosis of {kurtosis:.1f}. Its deconvolved terms "
                "assume normal error, so a straight line may look bent. Look for wild readings; if "
                "the error grows with the value, use the logarithms of the replicates; or fit a "
                "straight line.",
                ErrorStatementWarning,
            )
    return None


def long_tail(built: Built) -> Finding | None:
    """Find a tail so long that the exposure model cannot follow it and the bulk together."""
    deconvolved = built.deconvolved
    if deconvolved is None:
        return None
    exposures = deconvolved.deconvolution.exposures
    found = (
        _long_tail_of(variable, fitted, deconvolved)
        for exposure, fitted in zip(exposures, deconvolved.applied.terms.fits, strict=True)
        for variable in exposure.members
    )
    return next(filter(None, found), None)


def _long_tail_of(
    variable: int, fitted: FittedExposure, deconvolved: Deconvolved
) -> Finding | None:
    measurements = deconvolved.deconvolution.measurements
    name = measurements.names[variable]
    measured = measurements.values[variable]
    weights = fitted.model.weights
    error_variance = np.average(measurements.error_covariance(variable, variable), weights=weights)
    if name not in deconvolved.terms.continuous or not error_variance:
        return None
    quartiles = Tally.of(measured, weights).quantile(np.array([0.25, 0.5, 0.75]))
    is_notable = np.sqrt(error_variance) > _NOTABLE_ERROR * np.diff(quartiles).min()
    share = _share_in_tail(measured, weights, error_variance)
    of_curves = _share_of_curves_in_tail(deconvolved, name)
    is_long = min(share, of_curves) > _VERY_LONG or (share > _LONG and of_curves > _NEARLY_ALL)
    is_too_coarse = share > _LONG and not fitted.resolves_error
    if not is_notable or not (is_long or is_too_coarse):
        return None
    logarithm = f"np.log({deconvolved.inputs.variables[name].name})"
    return Finding(
        f"{name!r} has a very long tail: {_TAIL:.0%} of the rows hold {share:.0%} of its variance. "
        "Its deconvolved terms can then be biased, with intervals that are too narrow, and a "
        "straight line may look bent. Look for wild values, or use the logarithm, as in "
        f"rcs({logarithm}, 4), with the error stated for {logarithm!r} if all are positive.",
        ErrorStatementWarning,
    )


def _share_in_tail(values: Floats, weights: Floats, error_variance: float = 0.0) -> float:
    """Return the share of the true variance that lies in the rows furthest from the mean."""
    squares = (values - np.average(values, weights=weights)) ** 2
    order = np.argsort(-squares)
    rows = np.append(0.0, np.cumsum(weights[order]))
    totals = np.append(0.0, np.cumsum((weights * (squares - error_variance))[order]))
    return (
        min(np.interp(_TAIL * rows[-1], rows, totals) / totals[-1], 1.0) if totals[-1] > 0 else 0.0
    )


def _share_of_curves_in_tail(deconvolved: Deconvolved, name: str) -> float:
    """Return the largest such share among a variable's columns. Groups and steps have no tail."""
    shares = [0.0]
    for term in (x for x in deconvolved.inputs.terms if name in x.variables.values()):
        if not any(factor.name in deconvolved.terms.of_steps for factor in term.block.factors):
            columns = deconvolved.problem.columns[term.block.places[term.block.places >= 0]]
            shares += [_share_in_tail(column, deconvolved.inputs.weights) for column in columns]
    return max(shares)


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


def trend_across_a_cut(built: Built) -> Finding | None:
    """Find that the effect of a variable that is cut in two goes on changing on each side.

    If there is only a step, the measurement adds nothing to the expected side of the cut.
    """
    deconvolved = built.deconvolved
    if deconvolved is None:
        return None
    spec = built.frame.spec
    for name, factor in deconvolved.factors.items():
        others = (x for other in spec.factors if other.name != name for x in other.variables)
        alone = set(factor.variables).difference(others, spec.plain)
        if name not in deconvolved.terms.of_steps or is_grouping(factor, built.frame):
            continue
        for x in built.frame.table.numeric(sorted(alone)):
            if abs(_z_when_added(built.frame.table.floats(x), deconvolved)) > _TREND_Z:
                return Finding(
                    f"The corrected effect of {name!r} holds only for a real step, but the effect "
                    f"of {x!r} also changes on each side of the cut. It then overstates the "
                    f"contrast that the true values would give, often by half. Use rcs({x}, 4) "
                    "and curve(), or three or more groups, which are read from a curve.",
                    ErrorStatementWarning,
                )
    return None


def _z_when_added(values: Floats, deconvolved: Deconvolved) -> float:
    """Return the robust z of one more column in the ordinary fit, or 0 if that has no estimate."""
    problem = deconvolved.problem.take_columns(deconvolved.applied.terms.working_columns)
    wider = on_exact_columns(problem, np.vstack([problem.columns, values]), problem.intercept)
    try:
        solution = infer(wider, [""] * wider.n_columns, None, "HC0", "corrected_score")
    except EstimationError:  # the fit itself will say why
        return 0.0
    return float(solution.estimate.beta[-1] / solution.bse[-1])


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
