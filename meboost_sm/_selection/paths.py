"""The folds' paths and the candidates along them (method/selection.md, "Choosing a model", step 2).

Paths are extended and scored in stages, so that none goes much farther than its best candidate.
L1 norms are counted in steps here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from .._boosting import Booster, BoostingPath, Sample, StepSize, default_length
from .._utilities import Floats, Ints, Workers, spans
from .blocks import Blocks
from .options import SPARSER_TAUS, SearchOptions
from .rules import Candidates, farthest_minimum
from .scoring import Scorer, Scores

# Candidates lie this many default steps apart, or this fraction of their L1 norm if that is more.
_SPACING = 4
_RELATIVE_SPACING = 0.04
# A held-out deviance can dip again, so a path goes on to this many times the L1 norm of its
# best candidate.
_OVERSHOOT = 1.3

# These trade time spent past the choice against the number of stages. The first stage is in
# default steps, and each later one goes this many times as far as is known to be needed.
_FIRST_STAGE = 200
_GROWTH = 1.25
# A batch of candidates should fit the cache, yet share each pass over the data.
_MIN_BATCH_CELLS = 2**17
_MAX_BATCH_CELLS = 2**22
_CANDIDATES_PER_BATCH = 16
# With fewer columns than this, finding those that have moved costs more than it saves.
_MANY_COLUMNS = 300


@dataclass(frozen=True)
class Training:
    """`boosters` has one booster for the training rows of each fold, and `whole` is for all rows.

    `folds` holds each row's fold, in the order of the problem's rows.
    """

    folds: Ints
    blocks: Blocks
    sample: Sample
    step_size: StepSize
    whole: Booster
    boosters: Sequence[Booster]
    scorer: Scorer


def path_length(training: Training, options: SearchOptions) -> int:
    """Return the most steps that any path may take."""
    step_size = training.step_size
    n_columns = training.sample.problem.n_columns
    return options.n_steps or default_length(step_size.step, step_size.default_step, n_columns)


class FoldPaths:
    """The path of every fold at one tau, with the `l1` norms and `scores` of its candidates.

    `goal` is the L1 norm that the paths are to reach in the present stage. `whole` is the path on
    all rows, and `l1_limit` the norm beyond which it is known to have too many terms.
    """

    def __init__(self, training: Training, tau: float, n_steps: int, max_spacing: float) -> None:
        self.tau = tau
        self.whole = BoostingPath(training.whole, tau, training.step_size, n_steps)
        self.l1_limit: int | None = None
        self.by_fold = [
            BoostingPath(booster, tau, training.step_size, n_steps) for booster in training.boosters
        ]
        self.max_spacing = max_spacing
        self.steps_per_default = training.step_size.default_step / training.step_size.step
        self.goal = int(np.ceil(_FIRST_STAGE * self.steps_per_default))
        self.l1 = np.empty(0, dtype=np.int64)
        self.scores: list[Scores] = []

    @property
    def ended(self) -> bool:
        """Whether no fold's path can go on."""
        return all(path.stop_reason for path in self.by_fold)

    @property
    def largest_l1(self) -> int:
        """The largest L1 norm that any fold's path has reached."""
        return max(int(path.l1_norms.max()) for path in self.by_fold)

    def limit_terms(self, n_terms: int, cancelled: Event) -> None:
        """Lower the goal to where the path on all rows has at most `n_terms` boosted terms."""
        self.whole.extend(self.goal, cancelled)
        self.l1_limit = self.whole.largest_l1_within(n_terms)
        if self.l1_limit is not None:
            self.goal = min(self.goal, self.l1_limit)

    def next_candidates(self) -> Ints:
        """Return the L1 norms of the candidates between the last one scored and the goal."""
        end = min(self.goal, self.largest_l1) if self.ended else self.goal
        spacing = max(1, round(_SPACING * self.steps_per_default))
        # Where each step moves many coefficients, closer candidates would be the same ones.
        steps_taken = max(path.steps_taken for path in self.by_fold)
        spacing = max(spacing, end // (2 + 2 * steps_taken))
        norms = [] if len(self.l1) else [0]
        norm = int(self.l1[-1]) if len(self.l1) else 0
        while norm < end:
            norm += int(min(self.max_spacing, max(spacing, _RELATIVE_SPACING * norm)))
            norms.append(norm)
        return np.minimum(np.array(norms, dtype=np.int64), end)

    def _best_l1(self, training: Training, options: SearchOptions) -> int:
        self.scores = [Scores.join(self.scores)]
        return int(self.l1[farthest_minimum(self.scores[0], training.blocks, options.select)])

    def is_held_back(self, training: Training, options: SearchOptions) -> bool:
        """Say whether the best candidate is the last one that the limit on terms allows."""
        return self.l1_limit is not None and self._best_l1(training, options) == self.l1[-1]

    def raise_goal(self, training: Training, options: SearchOptions) -> bool:
        """Set the goal of the next stage, and say whether there is to be one."""
        if self.l1_limit is not None or (self.ended and self.goal >= self.largest_l1):
            return False
        needed = _OVERSHOOT * self._best_l1(training, options)
        if options.n_steps is None and self.goal >= needed:
            return False
        self.goal = int(np.ceil(_GROWTH * max(needed, self.goal)))
        return True


class Stretch(NamedTuple):
    """Some rising L1 norms on the paths of one tau."""

    paths: FoldPaths
    l1: Ints


def fold_points(
    stretches: list[Stretch], training: Training, columns: Ints | None = None
) -> Floats:
    """Return each fold's first step that reaches each norm, as folds x candidates x columns."""
    count = sum(len(stretch.l1) for stretch in stretches)
    n_columns = training.sample.problem.n_columns if columns is None else len(columns)
    points = np.empty((len(training.boosters), count, n_columns))
    start = 0
    for stretch in stretches:
        stop = start + len(stretch.l1)
        for fold, path in enumerate(stretch.paths.by_fold):
            path.write_points(stretch.l1, points[fold, start:stop], columns)
        start = stop
    return points


def _score(stretches: list[Stretch], training: Training, rescaled: bool) -> Scores:
    """Score some candidates; in a wide design, on the columns that their paths have moved."""
    problem = training.sample.problem
    if problem.n_columns < max(problem.n_rows, _MANY_COLUMNS):
        return training.scorer.score(fold_points(stretches, training), rescaled)
    moved = [path.moved_columns() for stretch in stretches for path in stretch.paths.by_fold]
    columns = np.unique(np.concatenate([problem.unpenalized, *moved]))
    points = fold_points(stretches, training, columns)
    return training.scorer.for_columns(columns).score(points, rescaled)


def _extend(active: list[FoldPaths], workers: Workers, bar: Any) -> None:
    """Take every fold's path to its goal."""
    every = [path for paths in active for path in paths.by_fold]
    goals = [paths.goal for paths in active for _ in paths.by_fold]
    # The number of stages is not known ahead, so each gets half of what is left of the bar.
    progress = (bar.total - bar.n) / (2 * len(every))

    def extend_one(number: int) -> None:
        every[number].extend(goals[number], workers.cancelled)
        bar.update(progress)

    workers.map(extend_one, range(len(every)))


def _score_new_candidates(
    active: list[FoldPaths], training: Training, rescaled: bool, workers: Workers
) -> None:
    """Score the new candidates of every tau together, in batches of bounded memory."""
    new_norms = [paths.next_candidates() for paths in active]
    all_norms = np.concatenate(new_norms)
    tau_numbers = np.repeat(np.arange(len(active)), [len(norms) for norms in new_norms])
    if not len(all_norms):
        return

    def score_batch(batch: slice) -> Scores:
        numbers = tau_numbers[batch]
        stretches = [Stretch(active[k], all_norms[batch][numbers == k]) for k in np.unique(numbers)]
        with np.errstate(all="ignore"):
            return _score(stretches, training, rescaled)

    width = training.scorer.cells_per_candidate
    cells = int(np.clip(_CANDIDATES_PER_BATCH * width, _MIN_BATCH_CELLS, _MAX_BATCH_CELLS))
    scores = Scores.join(workers.map(score_batch, spans(len(all_norms), width, cells)))
    start = 0
    for paths, norms in zip(active, new_norms, strict=True):
        paths.scores.append(scores.take(slice(start, start + len(norms))))
        paths.l1 = np.concatenate([paths.l1, norms])
        start += len(norms)


def _follow(
    active: list[FoldPaths], training: Training, options: SearchOptions, workers: Workers, bar: Any
) -> None:
    """Extend and score some paths in stages, until each has gone far enough."""
    problem = training.sample.problem
    most_terms = problem.n_rows - len(problem.unpenalized)
    while active:
        if options.has_default_taus and problem.n_columns > problem.n_rows:
            workers.map(lambda paths: paths.limit_terms(most_terms, workers.cancelled), active)
        _extend(active, workers, bar)
        _score_new_candidates(active, training, options.select == "calibrated", workers)
        active = [paths for paths in active if paths.raise_goal(training, options)]


class Explored(NamedTuple):
    """The folds' paths at each tau, and all the candidates along them."""

    paths: list[FoldPaths]
    candidates: Candidates

    def locate(self, candidate: int) -> Stretch:
        """Return where a candidate lies."""
        return Stretch(self.paths[self.candidates.path[candidate]], self.candidates.l1[[candidate]])


def explore(
    training: Training,
    options: SearchOptions,
    workers: Workers,
    bar: Any,
    max_spacing: float = np.inf,
) -> Explored:
    """Follow and score the paths of every tau, with candidates at most `max_spacing` apart."""
    n_steps = path_length(training, options)
    every = [FoldPaths(training, tau, n_steps, max_spacing) for tau in options.taus]
    _follow(every, training, options, workers, bar)
    for tau in SPARSER_TAUS:
        if every[-1].is_held_back(training, options):
            every.append(FoldPaths(training, tau, n_steps, max_spacing))
            _follow(every[-1:], training, options, workers, bar)

    candidates = Candidates(
        path=np.repeat(np.arange(len(every)), [len(paths.l1) for paths in every]),
        l1=np.concatenate([paths.l1 for paths in every]),
        scores=Scores.join([stage for paths in every for stage in paths.scores]),
        blocks=training.blocks,
    )
    return Explored(every, candidates)
