"""The search on a quadratic expansion, for data with many rows.

See method/selection.md, "Tall data".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._boosting import (
    Expansion,
    GramBooster,
    InverseScales,
    RowBooster,
    Sample,
    StepSize,
    Trace,
    exact_score,
    expand,
    expand_at_root,
    gram_boosters,
    grams_fit_in_memory,
    training_scales,
)
from .._utilities import Bools, Floats, Ints, Workers
from .blocks import MAX_SINGLE_UNITS, Blocks
from .expansion_scoring import ExpansionScorer
from .findings import Selection
from .options import SearchOptions
from .paths import Training

# With fewer rows than this, each is a block of its own, and the exact search is quick anyway.
MIN_ROWS = MAX_SINGLE_UNITS + 1
# An expansion costs the square of the columns. With fewer rows to a column, the rows are faster.
ROWS_PER_COLUMN = 40
# Thresholds that are given choose as in earlier releases, whose expansion began at these rows.
_ROWS_FOR_GIVEN_THRESHOLDS = 5000
# At the chosen model, each element of the expansion's score may miss the exact one by this many
# of its standard deviations. That adds about its square, 4%, to a coefficient's variance.
MAX_SCORE_ERROR = 0.2
# The expansion is taken at the root, and if need be once more at the model that that one chose.
MAX_EXPANSIONS = 2
# The reported path is made exact at this many L1 norms, and interpolated between them.
_PATH_KNOTS = 10
# The number of passes is not known ahead, so each gets this share of what is left of the bar.
_PROGRESS_PER_PASS = 0.15


class _ReportingWorkers(Workers):
    """Moves a progress bar during the passes over the rows, which take most of the time."""

    def __init__(self, workers: Workers, bar: Any) -> None:
        super().__init__()
        self._workers = workers
        self._bar = bar

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        progress = _PROGRESS_PER_PASS * (self._bar.total - self._bar.n) / len(items)

        def reported(item: Any) -> Any:
            result = function(item)
            self._bar.update(progress)
            return result

        return self._workers.map(reported, items)


def suits_expansion(sample: Sample, blocks: Blocks, options: SearchOptions) -> bool:
    """Say whether the data are tall enough to try an expansion."""
    problem = sample.problem
    by_columns = ROWS_PER_COLUMN * problem.n_columns
    needed = by_columns if options.has_default_taus else _ROWS_FOR_GIVEN_THRESHOLDS
    return (
        not sample.is_quadratic
        and problem.n_rows >= max(MIN_ROWS, needed)
        and grams_fit_in_memory(sample, len(blocks.starts))
    )


def search_expansion(
    folds: Ints,
    blocks: Blocks,
    sample: Sample,
    step_size: StepSize,
    options: SearchOptions,
    workers: Workers,
    search: Callable[[Training], Selection],
    bar: Any,
) -> Selection | None:
    """Run `search` on an expansion. None means that the rows themselves must be searched."""
    workers = _ReportingWorkers(workers, bar)
    cuts = blocks.cuts()
    scales = training_scales(sample, options.standardize, workers)
    rows = RowBooster(sample, None, scales.whole)
    expansion = expand_at_root(rows, cuts, workers)
    if expansion is None:
        return None

    for attempt in range(1, MAX_EXPANSIONS + 1):
        # Step 3: the least-squares search.
        prepared = gram_boosters(sample, scales, expansion.blocks, workers)
        surrogate = _surrogate_scorer(expansion, scales, blocks, workers)
        scorer = ExpansionScorer(expansion, prepared, rows, blocks, workers, surrogate)
        whole = prepared.whole
        selection = search(
            Training(folds, blocks, sample, step_size, whole, prepared.folds, scorer)
        )

        # Step 4: the check.
        approximate = whole.profile_out(selection.params)
        exact = rows.fit_at(approximate)
        if exact is None:
            return None
        if _holds(expansion, approximate, exact.coefficients, scales.whole > 0):
            return _made_exact(selection, exact.coefficients, whole, rows, workers)
        if attempt < MAX_EXPANSIONS:
            expansion = expand(sample, exact.coefficients, cuts, workers)
    return None


def _surrogate_scorer(
    expansion: Expansion, scales: InverseScales, blocks: Blocks, workers: Workers
) -> ExpansionScorer | None:
    """Expand the family's surrogate loss about the same point, unless that is its own loss."""
    family = expansion.sample.family
    if family.surrogate == family:
        return None
    sample = expansion.sample.with_family(family.surrogate)
    surrogate = expand(sample, expansion.b, blocks.cuts(), workers)
    prepared = gram_boosters(sample, scales, surrogate.blocks, workers)
    rows = RowBooster(sample, None, scales.whole)
    return ExpansionScorer(surrogate, prepared, rows, blocks, workers)


def _holds(expansion: Expansion, approximate: Floats, exact: Floats, is_boosted: Bools) -> bool:
    """Compare the boosted columns' scores at the chosen model (step 4).

    `approximate` and `exact` are that model with its unpenalized coefficients solved by the
    expansion and by the rows.
    """
    error = np.abs(exact_score(expansion.sample, exact) - expansion.score_at(approximate))
    is_within = error <= MAX_SCORE_ERROR * expansion.score_sd
    return bool(is_within[is_boosted].all())


def _made_exact(
    selection: Selection, estimate: Floats, whole: GramBooster, rows: RowBooster, workers: Workers
) -> Selection | None:
    """Return the selection with the intercept and kept terms solved on the rows (step 5)."""
    trace = _exact_trace(selection.trace, selection.step, whole, rows, workers)
    if trace is None:
        return None
    params = rows.sample.to_params(estimate)
    # Each fold's model needs about the same change as that of all rows.
    by_fold = selection.held_out.params + (params - selection.params)
    held_out = replace(selection.held_out, params=by_fold)
    return replace(selection, params=params, held_out=held_out, trace=trace)


def _exact_trace(
    trace: Trace, chosen_step: int, whole: GramBooster, rows: RowBooster, workers: Workers
) -> Trace | None:
    """Correct a path's unpenalized coefficients, deviance and dispersion.

    They are computed from the rows at a few steps, among them the first and the chosen one. The
    expansion's error at those is interpolated along the L1 norm.
    """
    sample = rows.sample
    l1_norm = np.maximum.accumulate(trace.l1_norm)
    goals = np.linspace(0, l1_norm[-1], _PATH_KNOTS)
    knots = np.unique(l1_norm.searchsorted(np.append(goals, l1_norm[chosen_step])))
    fits = workers.map(
        lambda step: rows.fit_at(whole.profile_out(trace.params_at(step))), list(knots)
    )
    exact = [fit for fit in fits if fit is not None]
    if len(exact) < len(knots):
        return None

    def corrected(values: Floats, at_knots: Floats) -> Floats:
        errors = at_knots - values[knots]
        if len(knots) == 1 or not errors.size:
            return values + errors[0]
        return values + PchipInterpolator(l1_norm[knots], errors)(l1_norm)

    params = sample.to_params(np.array([fit.coefficients for fit in exact]))
    deviance = np.array([fit.deviance for fit in exact])
    dispersion = sample.family.reported_dispersion(np.array([fit.dispersion for fit in exact]))
    return replace(
        trace,
        unpenalized_params=corrected(trace.unpenalized_params, params[:, trace.unpenalized]),
        deviance=None if trace.deviance is None else corrected(trace.deviance, deviance),
        dispersion=corrected(trace.dispersion, dispersion),
    )
