"""Whether enough of the data stands behind each standard error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._inference import MAX_LEVERAGE, Debiasing, Solution, unit_sums
from .._score import Problem, equations, linear_algebra
from .._utilities import Bools, Floats, Ints, count_of, listing, spans
from ..exceptions import DataWarning
from .finding import Finding, Fit

# With fewer groups than this, clustered standard errors are clearly too small.
_MIN_GROUPS = 10
# With fewer effective rows than this, debiasing leaves a noticeable bias. That is worth a warning
# only where it is a surprise: where they are below this fraction of the actual rows.
_MIN_EFFECTIVE_ROWS = 40
_MIN_EFFECTIVE_FRACTION = 0.2

# A coefficient rests on one or two units if it has fewer effective units than this,
_MIN_EFFECTIVE_UNITS = 3.5
# and if their leverage is above this. Two rows that alone form a level have a leverage of 0.5.
_HIGH_LEVERAGE = 0.45
# Unequal weights can hide such a pair from both limits. It counts if it gives this fraction of the
# variance.
_NOTABLE_FRACTION = 1 / 3
# Beyond this many standard errors an estimate looks like a finding, so a warning must name it.
_NOTABLE_Z = 1.64
_FEWEST_NAMED = 6

# With this many units for each coefficient, nobody expects to need HC3. Small models count as
# having this many coefficients. There, HC3 is advised if it would widen an interval by this factor.
_AMPLE_UNITS_PER_COEFFICIENT = 60
_MIN_COEFFICIENTS = 3
_NOTABLE_WIDENING = 1.25


def few_groups(fit: Fit[Solution] | Fit[Debiasing]) -> Finding | None:
    """Find that clusters are too few for a clustered covariance."""
    problem = fit.problem
    # Debiasing estimates one coefficient at a time.
    n_coefficients = problem.n_columns if isinstance(fit.found, Solution) else 0
    n_units = problem.n_units
    # A survey's tests allow for few clusters by their degrees of freedom.
    are_few = n_units <= n_coefficients or (n_units < _MIN_GROUPS and problem.strata is None)
    if problem.groups is None or not are_few:
        return None
    return Finding(
        f"With only {n_units} groups for {count_of(problem.n_columns, 'coefficient')}, "
        "clustered standard errors are too small. Treat the intervals as optimistic.",
        DataWarning,
    )


def few_effective_rows(fit: Fit[Debiasing]) -> Finding | None:
    """Find that a few of many rows hold most of the information."""
    effective_rows = fit.found.information.effective_rows
    if effective_rows >= min(_MIN_EFFECTIVE_ROWS, _MIN_EFFECTIVE_FRACTION * fit.problem.n_counted):
        return None
    return Finding(
        f"The rows differ so much in their weights or means that they count as about "
        f"{effective_rows:.0f} equal ones. The estimates then keep part of their bias, so "
        "report the intervals, and look for wild values.",
        DataWarning,
    )


class _VarianceSources(NamedTuple):
    """Where the model-based variance of each coefficient comes from."""

    fractions: Floats  # columns x units: each unit's fraction of the variance
    # Of each unit, or of one copy of a row that stands for several. It has one row for all the
    # columns, or a row for each.
    leverage: Floats
    copies: Floats  # how many identical units each stands for
    on_two_rows: Bools  # for each coefficient; see `_rest_on_a_level_of_two_rows`

    @classmethod
    def of(
        cls, problem: Problem, solved: Floats, hat: "_HatEntries", row_leverage: Floats
    ) -> "_VarianceSources":
        """Sum within units. `solved` holds each row's effect on each coefficient."""
        copies = problem.row_counts if problem.groups is None else np.ones(problem.n_units)
        leverage = unit_sums(problem, np.atleast_2d(row_leverage)) / copies
        by_row = _fractions(solved**2)
        on_two_rows = _rest_on_a_level_of_two_rows(by_row, hat, problem.row_counts)
        return cls(unit_sums(problem, by_row), np.minimum(leverage, 1), copies, on_two_rows)

    def are_thin(self) -> Bools:
        """Mark the coefficients that rest on one or two units.

        A unit of high leverage fits its own noise, so its residual hides it from the sandwich.
        """
        concentration = self.fractions**2 @ (1 / self.copies)  # 1 / the effective units
        mean_leverage = (self.fractions * self.leverage).sum(axis=1)
        are_few = concentration * _MIN_EFFECTIVE_UNITS > 1
        return (are_few & (mean_leverage > _HIGH_LEVERAGE)) | self.on_two_rows


# Given two rows for each coefficient, this returns their entry in the hat matrix of its model.
_HatEntries = Callable[[Ints, Ints], Floats]


def _fractions(parts: Floats) -> Floats:
    totals = parts.sum(axis=1, keepdims=True)
    return parts / np.where(totals > 0, totals, 1.0)


def _rest_on_a_level_of_two_rows(fractions: Floats, hat: _HatEntries, counts: Floats) -> Bools:
    """Mark the coefficients whose two main rows are fitted by a column of their own.

    The block of I - H for those rows is then singular, whatever their weights.
    """
    pairs = np.argpartition(fractions, -2, axis=1)[:, -2:]
    i, j = pairs.T
    determinant = (1 - hat(i, i)) * (1 - hat(j, j)) - hat(i, j) ** 2
    is_notable = np.take_along_axis(fractions, pairs, axis=1).sum(axis=1) > _NOTABLE_FRACTION
    are_single = counts[i] + counts[j] <= 2
    return (np.abs(determinant) < linear_algebra.MIN_LOADING**2) & is_notable & are_single


class _WeightedColumns:
    """The columns as least squares sees them at `beta`: centered, and weighted by the root of H."""

    def __init__(self, problem: Problem, beta: Floats) -> None:
        eta = equations.predictors(problem, beta).eta
        weights = problem.weights * problem.family.working_weights(problem.outcome, eta)
        self._problem = problem
        self._within_risk_sets = problem.family.centering(problem.outcome, eta, 0.0)
        self._proportions = weights / weights.sum()
        self._intercept_leverage = self._proportions * (problem.intercept is not None)

    def _take(self, columns: Ints) -> Floats:
        problem = self._problem
        values = problem.columns[columns] - problem.center[columns, None]
        values /= problem.scale[columns, None]
        if problem.intercept is not None:
            values -= (values @ self._proportions)[:, None]
        return self._within_risk_sets(values) * np.sqrt(self._proportions)

    def together(self, columns: Ints) -> _VarianceSources:
        """Split the diagonal of ``(X' H X)^-1`` among the units, in the model of some slopes."""
        weighted = self._take(columns)
        whitening = linear_algebra.spectrum(weighted @ weighted.T).whitening
        solved = (whitening @ whitening.T) @ weighted
        leverage = self._intercept_leverage + linear_algebra.leverage(weighted, solved)

        def hat(i: Ints, j: Ints) -> Floats:
            return self._intercept_hat(i, j) + (weighted[:, i] * solved[:, j]).sum(axis=0)

        return _VarianceSources.of(self._problem, solved, hat, leverage)

    def one_at_a_time(self, columns: Ints) -> _VarianceSources:
        """Do as `together`, with each column in a model of its own."""
        weighted = self._take(columns)
        own_leverage = _fractions(weighted**2)
        unit_vectors = np.sign(weighted) * np.sqrt(own_leverage)
        each = np.arange(len(columns))

        def hat(i: Ints, j: Ints) -> Floats:
            return self._intercept_hat(i, j) + unit_vectors[each, i] * unit_vectors[each, j]

        leverage = self._intercept_leverage + own_leverage
        return _VarianceSources.of(self._problem, weighted, hat, leverage)

    def _intercept_hat(self, i: Ints, j: Ints) -> Floats:
        return np.sqrt(self._intercept_leverage[i] * self._intercept_leverage[j])


def thin_support(fit: Fit[Solution]) -> Finding | None:
    """Find coefficients that rest on one or two units, and others on so few that HC3 is needed."""
    problem = fit.found.estimate.problem
    beta = fit.found.estimate.beta
    slopes = np.flatnonzero(np.arange(problem.n_columns) != problem.intercept)
    if not len(slopes) or few_groups(fit):
        return None
    sources = _WeightedColumns(problem, beta).together(slopes)
    is_thin = sources.are_thin()
    messages = []
    if is_thin.any():
        thin = slopes[is_thin]
        with np.errstate(divide="ignore", invalid="ignore"):
            z = beta[thin] / fit.found.bse[thin]
        messages.append(_thin_message(problem, thin, z, fit.names))
    narrow = slopes[_need_hc3(problem, sources) & ~is_thin]
    if len(narrow) and fit.found.inference.cov_type != "HC3":
        messages.append(
            f"A few {_unit_noun(problem)} carry much of the estimate for "
            f"{listing(fit.names[j] for j in narrow)}, as in the tail of a skewed covariate, so "
            "its interval is too narrow. Use cov_type='HC3'."
        )
    return Finding(" ".join(messages), DataWarning) if messages else None


def thin_support_of_many(fit: Fit[Debiasing]) -> Finding | None:
    """Find debiased estimates that rest on one or two units, at any number of columns.

    Each is judged within the blocks of columns that hold it, or else alone. A rare reference level
    has no column, and shows only in a block of all its term's columns.
    """
    if few_groups(fit):
        return None
    problem = fit.found.information.problem
    debiased = fit.found.debiased
    # Dummies that the user made are no term, but a rare reference makes them nearly collinear,
    # and so unpenalized.
    solved = fit.found.unpenalized
    of_terms = (term.with_margins for term in fit.found.terms)
    blocks = [solved, *(block for block in of_terms if not np.isin(block, solved).all())]

    weighted = _WeightedColumns(problem, fit.found.information.initial)
    estimated = debiased.columns[debiased.outcomes == 0]
    slopes = estimated[estimated != problem.intercept]
    is_thin = np.zeros(problem.n_columns, dtype=bool)
    singles = slopes
    for block in blocks:
        columns = block[block != problem.intercept]
        if np.isin(columns, slopes).any():
            is_thin[columns] |= weighted.together(columns).are_thin()
            singles = np.setdiff1d(singles, columns)
    for span in spans(len(singles), problem.n_rows):
        is_thin[singles[span]] = weighted.one_at_a_time(singles[span]).are_thin()

    thin = slopes[is_thin[slopes]]
    if not len(thin):
        return None
    places = np.searchsorted(debiased.columns, thin)
    z = debiased.params[places] / np.linalg.norm(debiased.factor[places], axis=1)
    return Finding(_thin_message(problem, thin, z, fit.names), DataWarning)


def _thin_message(problem: Problem, thin: Ints, z: Floats, names: list[str]) -> str:
    """Name the `thin` columns, and all of them that look like findings by their statistics `z`."""
    sizes = np.abs(z)
    by_size = [names[j] for j in thin[np.argsort(-sizes, kind="stable")]]
    n_notable = int((sizes > _NOTABLE_Z).sum())
    listed = listing(by_size, most=max(n_notable, _FEWEST_NAMED))
    return (
        f"The estimate for {listed} rests on one or two {_unit_noun(problem)}, so its interval "
        "and p-value cannot be trusted. Merge sparse levels, above all a sparse reference level, "
        "or look for wild values."
    )


def _unit_noun(problem: Problem) -> str:
    return "rows" if problem.groups is None else "groups"


def _need_hc3(problem: Problem, sources: _VarianceSources) -> Bools:
    """Mark the coefficients whose intervals HC3 would widen, in a study too large to expect it."""
    ample_units = _AMPLE_UNITS_PER_COEFFICIENT * max(problem.n_columns, _MIN_COEFFICIENTS)
    is_large = min(sources.copies.sum(), problem.n_events) >= ample_units
    if problem.strata is not None or not is_large:
        return np.zeros(len(sources.fractions), dtype=bool)
    inflation = (1 - np.minimum(sources.leverage, MAX_LEVERAGE)) ** -2
    return np.sqrt((sources.fractions * inflation).sum(axis=1)) > _NOTABLE_WIDENING
