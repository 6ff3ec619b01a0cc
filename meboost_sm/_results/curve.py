"""Dose-response curves: methods of the results that have standard errors.

See method/curves.md, "Curves".
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from .._data import Table
from .._formula import learn_factor, read_logarithm
from .._inference import compact_factor
from .._utilities import Floats, listing, require, warn
from ..exceptions import DataWarning
from . import plots
from .coefficient_table import ratio_name
from .curve_plot import CurveLabels, draw_curve
from .curve_terms import CurveTerms, Given, Weights, variable_named
from .inferential import InferenceResults, quantile
from .stated_error import column_reliabilities
from .wald import Estimates, pooled_estimates

# By default a curve leaves out this fraction of the values at each end, where it rests on few rows.
_TAIL = 0.025
# A report and its reference that are in the same units overlap between these quantiles.
_MIDDLE = (0.05, 0.95)
_TABLE_POINTS = 51
# Enough for the steps of a categorized variable to look upright.
_PLOT_POINTS = 501


def curve(
    results: InferenceResults,
    x: str,
    at: ArrayLike | None = None,
    reference: float | None = None,
    given: Given = None,
    alpha: float = 0.05,
    exp: bool = False,
) -> pd.DataFrame:
    """Return the change in the linear predictor as the true value of one variable changes.

    Parameters
    ----------
    x : str
        A numeric variable, with or without error. All the terms that hold it make up its curve.
    at : array_like, optional
        True values of `x`. By default, 51 values from the 2.5th to the 97.5th percentile.
    reference : float, optional
        The value from which the change is measured. By default, the median of the true values,
        or for ``quantile_groups`` the middle of the first group.
        For groups that are cut there, such as quartiles, give a value well inside one group.
    given : dict, optional
        A value for each variable that shares a term with `x`, as in an interaction or a ratio.
    alpha : float, default 0.05
        One minus the confidence level. Each interval is for its own value of `x`.
    exp : bool, default False
        Give rate, odds or hazard ratios. Their standard errors are then by the delta method.

    Returns
    -------
    pandas.DataFrame
        Indexed by `at`, with the columns ``coef``, ``std_err``, ``lower``, ``upper``, and
        ``naive`` for the analysis that ignores the error. ``attrs["reference"]`` is the reference.

    Notes
    -----
    With f(x) the model's columns at x, ``coef`` is ``(f(x) - f(reference))' beta``. Pooled results
    apply Rubin's rules to the curve of each imputation, so their knots may differ.
    """
    is_ratio = ratio_name(results._about, exp) is not None
    x = _curved_variable(results, x)
    values = _even_values(results, x, _TABLE_POINTS) if at is None else _checked_values(at)
    reference = _checked_reference(results, x, reference)
    _warn_if_outside(results, x, np.append(values, reference))

    def changes(terms: CurveTerms) -> Weights:
        return terms.changes(values, reference)

    found = _estimate(results, x, given, changes)
    std_err = np.linalg.norm(found.factor, axis=1)
    margin = quantile(alpha, found.df) * std_err
    columns = {
        "coef": found.values,
        "std_err": std_err,
        "lower": found.values - margin,
        "upper": found.values + margin,
        "naive": _naive_values(results, x, given, changes),
    }
    frame = pd.DataFrame(columns, pd.Index(values, name=x))
    if is_ratio:
        with np.errstate(over="ignore"):
            frame = np.exp(frame)
            frame["std_err"] = frame["coef"] * std_err
    frame.attrs["reference"] = reference
    return frame


def plot_curve(
    results: InferenceResults,
    x: str,
    at: ArrayLike | None = None,
    reference: float | None = None,
    given: Given = None,
    alpha: float = 0.05,
    exp: bool = False,
    *,
    naive: bool = True,
    ax: plots.Where = None,
) -> plots.Drawing:
    """Plot a variable's curve with its band, above the distribution of its true values.

    Parameters
    ----------
    x, at, reference, given, alpha
        As for `curve`.
    exp : bool, default False
        Show rate, odds or hazard ratios, on a logarithmic axis.
    naive : bool, default True
        Also draw the curve of the analysis that ignores the error.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    about = results._about
    x = _curved_variable(results, x)
    reference = _checked_reference(results, x, reference)
    if at is None:
        at = np.append(_even_values(results, x, _PLOT_POINTS), reference)
    frame = curve(results, x, np.unique(_checked_values(at)), reference, given, alpha, exp)
    if not require.flag(naive, "naive") or not results._corrects:
        frame = frame.drop(columns="naive")

    distribution = None
    with suppress(ValueError):  # it may have gone with the rows
        distribution = results.model._design.true_distribution(x)
    if about.family.link_name == "identity":
        quantity = f"difference in mean {plots.short_label(about.response)}"
    elif about.family.ratio_name:
        quantity = about.family.ratio_name if exp else f"log {about.family.ratio_name}"
    else:
        quantity = "difference in the linear predictor"
    terms = CurveTerms(about, x, given)
    has_error = results._corrects and column_reliabilities(about)[terms.columns].min() != 1
    labels = CurveLabels(
        quantity,
        is_ratio=exp,
        has_error=has_error,
        alpha=alpha,
        reference=reference,
        given=terms.given,
    )
    return draw_curve(ax, frame, distribution, labels)


def test_linearity(results: InferenceResults, x: str, given: Given = None) -> ContrastResults:
    """Test that a variable's curve is a straight line in its true value.

    Parameters
    ----------
    x : str
        A numeric variable that enters the model through a spline, a power or another function.
        With ``"np.log(x)"``, the hypothesis is a straight line in the logarithm.
    given : dict, optional
        Values of the variables that interact with `x`, to test one curve. By default the
        hypothesis is that the curve is straight at all of their values.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults
        A Wald test, with ``statistic`` and ``pvalue``: by chi-squared, or by F where intervals
        use t.

    Notes
    -----
    The hypothesis is that the curve lies in the span of 1 and x, whatever the basis. Groups, or a
    logarithm alone, can be straight only by being flat, so they are refused.
    """
    scale = x
    logarithm = read_logarithm(x, results._about.spec.variables) if isinstance(x, str) else None
    x = _curved_variable(results, x if logarithm is None else logarithm.variables[0])
    terms = CurveTerms(results._about, x, given)
    already_straight = (
        f"The model makes the curve of {scale!r} straight, so there is nothing to test. Fit it "
        f"with a spline, such as rcs({scale}, 4)."
    )
    if len(terms.columns) == 1 and scale in results._about.spec.plain:
        raise ValueError(already_straight)

    # So many values reach every piece of a spline, at every level that it interacts with.
    n_values = 500 + 50 * len(terms.columns)
    percentiles = (np.arange(n_values) + 0.5) / n_values
    values = results.model._design.true_distribution(x).quantile(percentiles)
    on_scale = values
    if logarithm is not None:
        table = Table(pd.DataFrame({x: values}), False)
        (on_scale,) = learn_factor(logarithm, table, {}, through_dot=False).values
    bends = terms.bends(values, on_scale)
    chosen = bends.independent_rows()
    if not len(chosen):
        raise ValueError(already_straight)
    if len(chosen) == bends.n_changing:
        raise ValueError(
            f"The terms in {x!r} cannot make a sloping straight line in {scale}, so this would "
            "only test for any effect, as wald_test_terms() does. To test linearity, fit "
            f"rcs({scale}, 4), or add {scale} itself to the formula. For a spline in np.log({x}), "
            f"call test_linearity('np.log({x})'); for groups, test_trend({x!r})."
        )

    is_pooled = hasattr(results, "_imputations")

    def gaps(of_fit: CurveTerms) -> Weights:
        """Return the chosen gaps. Each imputation has knots, and so bends, of its own."""
        own = of_fit.bends(values, on_scale) if is_pooled else bends
        return Weights(of_fit.columns, own.gaps[chosen])

    found = _estimate(results, x, given, gaps)
    return results._wald_results(found.against_zero(), f"the curve of {x!r}")


def test_trend(results: InferenceResults, x: str, given: Given = None) -> ContrastResults:
    """Test for a linear trend across the medians of a variable's groups.

    Parameters
    ----------
    x : str
        A numeric variable that enters the model through ``quantile_groups`` or ``pd.cut``, with
        or without error.
    given : dict, optional
        A value for each variable that interacts with the groups.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults
        A Wald test, with ``statistic`` and ``pvalue``: by chi-squared, or by F where intervals
        use t.

    Notes
    -----
    The trend is the slope of the groups' effects on the medians of their true values, with each
    group weighted by its share of the rows. In a linear model without error or covariates, that
    is the coefficient that the medians get as one column.
    """
    x = _curved_variable(results, x)
    found = _estimate(results, x, given, CurveTerms.trend)
    return results._wald_results(found.against_zero(), f"the trend of {x!r}")


def _curved_variable(results: InferenceResults, x: str) -> str:
    """Return the numeric variable that `x` names, or refuse one that has no curve."""
    about = results._about
    if about.deconvolved is not None and x in about.deconvolved.categories:
        raise ValueError(f"{x!r} is a category, so it has no curve. summary() gives its effect.")
    return variable_named(about.spec, x)


def _estimate(
    results: InferenceResults, x: str, given: Given, weights_of: Callable[[CurveTerms], Weights]
) -> Estimates:
    """Estimate some weighted sums of the coefficients of the terms in `x`.

    `weights_of` gives the weights for one fit's terms, since imputations learn their own knots.
    """
    imputations = getattr(results, "_imputations", None)
    if imputations is not None:
        each = [_estimate(fit, x, given, weights_of) for fit in imputations]
        return pooled_estimates(each, results.df_resid)

    spec = results._about.spec
    terms = CurveTerms(results._about, x, given)
    if hasattr(results, "_imputations") and terms.has_learned:
        raise ValueError(
            f"An earlier release saved these results without the knots of {x!r} in each "
            "imputation, which its curve needs. Pool the imputations again."
        )
    columns, weights = weights_of(terms)
    is_estimated = np.isin(columns, results._columns)
    if not is_estimated.all():
        absent = listing(spec.names[j] for j in columns[~is_estimated])
        raise ValueError(
            f"The curve of {x!r} needs {absent}, which these results did not estimate. Add it to "
            "the terms of fit_debiased."
        )

    places = np.searchsorted(results._columns, columns)
    is_unknown = np.isnan(results._params[places])
    is_needed = weights.any(axis=0)
    if (is_unknown & is_needed).any():
        raise ValueError(
            f"The curve of {x!r} needs {listing(results._labels[places[is_unknown & is_needed]])}, "
            "which the data cannot identify. Fit it with fewer knots or groups."
        )
    places = places[is_needed]
    contrasts = np.zeros((len(weights), len(results._params)))
    contrasts[:, places] = weights[:, is_needed]
    return Estimates(
        values=weights[:, is_needed] @ results._params[places],
        factor=weights[:, is_needed] @ compact_factor(results._factor()[places]),
        df=results._df(contrasts),
    )


def _refuse_other_units(results: InferenceResults, x: str) -> None:
    """Refuse a naive curve at values of the reference that the report never takes."""
    if "validation" not in results._about.error_kinds:
        return
    try:
        designs = results.model._design, results.naive.model._design
        lows, highs = np.transpose([one.true_distribution(x).quantile(_MIDDLE) for one in designs])
    except ValueError:  # a category, or results without their rows
        return
    if lows.max() > highs.min():
        raise ValueError("The report is in other units than its reference. Convert it to those.")


def _naive_values(
    results: InferenceResults, x: str, given: Given, weights_of: Callable[[CurveTerms], Weights]
) -> Floats | float:
    """Return the estimates of the naive analysis, or NaN with a warning if there are none."""
    try:
        _refuse_other_units(results, x)
        return _estimate(results.naive, x, given, weights_of).values
    except ValueError as error:
        warn(f"The naive curve of {x!r} is left out. {error}", DataWarning)
        return np.nan


def _even_values(results: InferenceResults, x: str, count: int) -> Floats:
    low, high = results.model._design.true_distribution(x).quantile([_TAIL, 1 - _TAIL])
    return np.linspace(low, high, count)


def _checked_values(at: ArrayLike) -> Floats:
    values = np.array(at, ndmin=1)
    is_list = values.dtype.kind in "fiub" and values.ndim == 1 and len(values) > 0
    if not is_list or not np.isfinite(values).all():
        raise ValueError(f"at must be a list of one or more finite numbers; got {at!r}.")
    return values.astype(float)


def _checked_reference(results: InferenceResults, x: str, reference: float | None) -> float:
    if reference is None:
        # The median is a cut of an even number of quantile groups, so they start from the first.
        cuts = [
            y["cuts"]
            for f in results._about.spec.factors
            if x in f.variables
            for y in f.learned
            if "cuts" in y
        ]
        probability = 0.5 / (len(cuts[0]) + 1) if cuts else 0.5
        return float(results.model._design.true_distribution(x).quantile(probability))
    return require.number(reference, "reference", -np.inf, ends=False)


def _warn_if_outside(results: InferenceResults, x: str, values: Floats) -> None:
    try:
        low, high = results.model._design.true_distribution(x).quantile([0, 1])
    except ValueError:  # the range has gone with the rows
        return
    outside = np.unique(values[(values < low) | (values > high)])
    if len(outside):
        shown = listing((float(f"{value:.4g}") for value in outside), 3)
        warn(
            f"The curve is asked for at {shown}, outside the data: the true values of {x!r} run "
            f"from about {low:.4g} to {high:.4g}. Beyond them it rests on the formula alone; keep "
            "at and reference within that range.",
            DataWarning,
        )
