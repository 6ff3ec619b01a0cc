"""Cross-validation over tau and the path, from start to end.

See method/selection.md, "Choosing a model".
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._boosting import (
    UNBOUNDED,
    BoostingPath,
    Sample,
    StepSize,
    find_step_size,
    no_free_root,
    prepare,
)
from .._score import Problem, cap_error, supported_error_shares
from .._utilities import Floats, Ints, Workers, fold_workers, progress_bar, serial_blas
from .blocks import Blocks
from .expansion import search_expansion, suits_expansion
from .findings import Curves, HeldOut, Selection
from .frequencies import Copies
from .options import SearchOptions
from .paths import Explored, FoldPaths, Stretch, Training, explore, fold_points
from .rules import Candidates, Choice, choose, distrusting_larger_factors
from .scoring import make_scorer

# The default step suits the empty model's residuals. If the best candidate's are this many times
# smaller, it hides all but the largest effects, and the search runs again with a finer step.
_MIN_REFINEMENT = 5
# The time grows with the refinement, so it ends here; a warning says if that is not enough.
_MAX_REFINEMENT = 40
# Small effects enter late on a refined path, so its candidates stay within this many steps.
_REFINED_SPACING = 24
# Threads cost more than they save unless the design has this many cells, or a family that is not
# least squares is boosted on this many rows.
_CELLS_FOR_THREADS = 2**21
_ROWS_FOR_THREADS = 2000


def cross_validate(
    problem: Problem, folds: Ints, options: SearchOptions, column_weights: Floats | None = None
) -> Selection:
    """Choose tau and a point on its path, and estimate there from all rows.

    The default rule corrects for no more error than the data support (method/error.md, "Error that
    the data contradict"). It searches again if its first fit shows that they support less.
    `column_weights` are those of a second round of boosting, as `Sample` takes them.
    """
    copies = Copies.of(problem)
    problem = copies.write_out(problem)
    caps_error = options.select == "calibrated"
    if caps_error:
        problem = cap_error(problem, problem.error.feasible_fraction)
    selection = _prepare_and_search(problem, folds, options, column_weights)
    supported = supported_error_shares(problem, selection.params)
    capped_columns = tuple(np.flatnonzero(supported < 1).tolist())
    if caps_error and capped_columns:
        selection = _prepare_and_search(
            cap_error(problem, supported), folds, options, column_weights
        )
    held_out = replace(selection.held_out, folds=copies.first(folds))
    if len(folds) > len(copies.counts):
        held_out = replace(held_out, folds_of_copies=folds)
    return replace(selection, held_out=held_out, capped_columns=capped_columns)


def _prepare_and_search(
    problem: Problem, folds: Ints, options: SearchOptions, column_weights: Floats | None
) -> Selection:
    """Search a quadratic expansion of the loss where the rows are many, and else the rows."""
    n_jobs = options.n_jobs if problem.columns.size >= _CELLS_FOR_THREADS else 1
    with (
        serial_blas,
        progress_bar(options.progress, "Cross-validating", 1) as bar,
        np.errstate(all="ignore"),
    ):
        step_size = find_step_size(problem, options.step, options.standardize)
        blocks = Blocks.of(problem, folds)
        sample = Sample(problem, blocks.order, blocks.bounds, column_weights)
        if suits_expansion(sample, blocks, options):
            with fold_workers(n_jobs) as workers:
                run = partial(search, options=options, workers=workers, bar=bar)
                found = search_expansion(
                    folds, blocks, sample, step_size, options, workers, run, bar
                )
            if found is not None:
                return found
        if not sample.is_quadratic and problem.n_rows >= _ROWS_FOR_THREADS:
            n_jobs = options.n_jobs
        with fold_workers(n_jobs) as workers:
            training = prepare_training(folds, blocks, sample, step_size, options, workers)
            return search(training, options, workers, bar)


def prepare_training(
    folds: Ints,
    blocks: Blocks,
    sample: Sample,
    step_size: StepSize,
    options: SearchOptions,
    workers: Workers,
) -> Training:
    """Fit the empty model of every training set.

    See method/selection.md, "Choosing a model", step 1.
    """
    prepared = prepare(sample, options.standardize, workers, blocks.cuts())
    empty_models = np.array([booster.empty_model for booster in prepared.folds])
    scorer = make_scorer(sample, blocks, empty_models, prepared.blocks)
    return Training(folds, blocks, sample, step_size, prepared.whole, prepared.folds, scorer)


def search(training: Training, options: SearchOptions, workers: Workers, bar: Any) -> Selection:
    """Score the candidates (steps 2 to 5), choose one (6 to 8), and estimate there (9)."""
    explored = explore(training, options, workers, bar)
    reduction = _residual_reduction(training, options, explored.candidates)
    too_coarse = False
    if reduction > _MIN_REFINEMENT:
        finer_step = training.step_size.step / float(np.floor(min(reduction, _MAX_REFINEMENT)))
        training = replace(training, step_size=replace(training.step_size, step=finer_step))
        explored = explore(training, options, workers, bar, _REFINED_SPACING)
        reduction = _residual_reduction(training, options, explored.candidates)
        too_coarse = reduction > _MIN_REFINEMENT * _MAX_REFINEMENT

    @cache
    def bound(candidate: int) -> float | None:
        points = fold_points([explored.locate(candidate)], training)
        return training.scorer.regression_calibration(points)

    if options.has_default_taus:  # thresholds that are given choose as in earlier releases
        explored = explored._replace(candidates=distrusting_larger_factors(explored.candidates))
    problem = training.sample.problem
    weight = problem.family.bound_weight(problem.n_events)
    choice = choose(explored.candidates, options.select, options.one_se, bound, weight)
    selection = _estimate(training, options, workers, explored, choice)
    return replace(selection, cut_short="coarse") if too_coarse else selection


def _residual_reduction(
    training: Training, options: SearchOptions, candidates: Candidates
) -> float:
    """Return how many times the best held-out residuals are smaller than the empty model's.

    It is 1 if the user has set the step or the number of steps, which are then not refined.
    """
    deviances = candidates.mean(candidates.scores.observed)
    if options.step or options.n_steps or deviances.min() < 0:
        return 1.0
    return training.sample.problem.family.residual_reduction(deviances[0], deviances.min())


def _estimate(
    training: Training, options: SearchOptions, workers: Workers, explored: Explored, choice: Choice
) -> Selection:
    """Follow the chosen path on all rows, and rescale it at the chosen L1 norm (step 9)."""
    whole = training.whole
    paths = explored.paths[explored.candidates.path[choice.candidate]]
    l1 = np.array([np.ceil(choice.l1)], dtype=np.int64)

    path = paths.whole
    path.extend(UNBOUNDED if options.n_steps else max(1, paths.goal), workers.cancelled)
    point = np.empty((1, len(whole.empty_model)))
    path.write_points(l1, point)
    estimate = whole.profile_out(whole.empty_model + choice.factor * (point[0] - whole.empty_model))
    if estimate is None:
        raise no_free_root(None)

    by_fold = _fold_estimates(training, Stretch(paths, l1), choice.factor)
    return Selection(
        trace=path.trace(options.standardize),
        step=path.step_at(choice.l1),
        calibration=choice.factor,
        params=training.sample.to_params(estimate),
        curves=_curves(training, options, explored, choice),
        held_out=HeldOut(training.folds, training.sample.to_params(by_fold)),
        cut_short=_why_cut_short(path, paths, choice.l1),
    )


def _fold_estimates(training: Training, chosen: Stretch, factor: float) -> Floats:
    """Return the chosen candidate, rescaled, as the training rows of each fold estimate it."""
    scorer = training.scorer
    points = fold_points([chosen], training)
    estimates = scorer.empty_models + factor * (points[:, 0] - scorer.empty_models)
    intercept = training.sample.problem.intercept
    if intercept is not None and factor != 1:
        estimates[:, intercept] += scorer.intercept_shift(points, factor)
    return estimates


def _why_cut_short(whole: BoostingPath, paths: FoldPaths, l1: float) -> str | None:
    """Return why a path stopped, if the choice lies at its end and it had not converged."""
    if l1 == 0:
        return None
    if whole.step_at(l1) == whole.steps_taken:
        at_end = [whole]
    elif l1 >= paths.largest_l1:
        at_end = paths.by_fold
    else:
        return None
    reasons = (path.stop_reason for path in at_end)
    return next((reason for reason in reasons if reason not in (None, "repeated")), None)


def _curves(
    training: Training, options: SearchOptions, explored: Explored, choice: Choice
) -> Curves:
    """Return the table of candidates that users see as ``results.cv.curves``."""
    candidates = explored.candidates
    scores = candidates.scores
    columns = {
        "tau": np.array([paths.tau for paths in explored.paths])[candidates.path],
        "l1_norm": training.step_size.step * candidates.l1,
        "observed": candidates.mean(scores.observed),
        "observed_se": training.blocks.standard_error(scores.observed),
    }
    if training.sample.family.reported_loss(scores.corrected) is not None:
        columns["corrected"] = candidates.mean(scores.corrected)
        columns["corrected_se"] = training.blocks.standard_error(scores.corrected)
    if options.select == "calibrated":
        columns["calibrated"] = candidates.mean(scores.rescaled_corrected)
        columns["calibration"] = np.where(candidates.l1 > 0, scores.factor, 1.0)
        columns["calibration"][choice.candidate] = choice.factor
        columns["trusted"] = scores.trusted.copy()
        columns["trusted"][list(choice.rejected)] = False

    # Candidates whose held-out deviance overflowed can never be chosen, and are left out.
    shown = np.isfinite(np.array(list(columns.values()), dtype=float)).all(axis=0)
    shown[choice.candidate] = True
    return Curves(
        rule=options.select,
        one_se=options.one_se,
        n_folds=len(training.boosters),
        columns={name: values[shown] for name, values in columns.items()},
        chosen=int(shown[: choice.candidate].sum()),
    )
