"""Cross-validation over tau and the path."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._boosting import (
    UNBOUNDED,
    Pace,
    Sample,
    Walk,
    default_length,
    find_pace,
    no_free_root,
    prepare,
)
from .._core import (
    Problem,
    check_risk_sets,
    error_shares,
    tempered,
    warn_of_crowding,
    warn_of_few_events,
    warn_of_separation,
    warn_of_wild_means,
)
from .._support import Floats, Ints, Workers, fold_workers, progress_bar, spans, warn
from ..exceptions import PathEndWarning
from .calibration import HIGHEST, LOWEST
from .findings import Curves, HeldOut, Selection
from .folds import Blocks
from .options import SearchOptions
from .rules import LEEWAY, Candidates, Choice, choose, farthest_interest
from .scoring import Scores, make_scorer

# Candidates lie this far apart in L1 norm: a number of default steps, or a share if more.
_SPACING, _RELATIVE_SPACING = 4, 0.04
# Paths first go this many default steps. They end once they are _OVERSHOOT times as far
# as their best point, plus _MARGIN default steps.
_FIRST_STAGE, _OVERSHOOT, _MARGIN = 200, 1.3, 60
# Where residuals shrink by more than the first factor, the default step hides all but the
# largest effects. The search is run again with a finer step, and candidates close in steps.
_LEAST_REFINEMENT, _MOST_REFINEMENT, _WIDEST_REFINED = 5, 40, 24
# A batch of candidates should fit the cache, yet share each pass over the data.
_CELLS_PER_BATCH, _FEWEST_PER_BATCH = (2**18, 2**22), 16
# With fewer cells than this in the design, threads cost more than they save.
_CELLS_FOR_THREADS = 40_000


_AT_PATH_END = {
    "n_steps": "The choice falls on the path's last step, so a better model may lie beyond it. "
    "Raise n_steps or step, or leave both at their defaults.",
    "not_finite": "The choice falls on the last step before the path overflowed. Lower step.",
    "no_root": "The choice falls on the last step at which the kept terms could be solved. Check "
    "their stated error, or take them out of keep.",
    "coarse": "The fit is so nearly exact that the step is too coarse for small effects. Put the "
    "dominant covariates in keep, or use fit_corrected().",
    "diverged": "The choice falls on the path's last step, where it was running away, so the "
    "estimate is unreliable. Check that the stated error is not too large. If you set select, "
    "go back to the default, 'calibrated'.",
}


class _Curve:
    """The paths of every fold at one tau, and their scores so far."""

    def __init__(self, walks: list[Walk], pace: Pace, widest: float) -> None:
        self.walks, self.widest = walks, widest
        self.default_steps = pace.default_step / pace.step
        self.goal = int(np.ceil(_FIRST_STAGE * self.default_steps))
        self.l1 = np.empty(0, dtype=np.int64)
        self.scores: Scores | None = None

    @property
    def ended(self) -> bool:
        return all(walk.stop_reason for walk in self.walks)

    def reach(self) -> int:
        return max(int(walk.l1_norms.max()) for walk in self.walks)

    def next_norms(self) -> Ints:
        """Return the L1 norms between the last one scored and the goal."""
        spacing = max(1, round(_SPACING * self.default_steps))
        end = min(self.goal, self.reach()) if self.ended else self.goal
        # Where each step moves many coefficients, closer candidates would be the same ones.
        spacing = max(spacing, end // (2 + 2 * max(walk.t for walk in self.walks)))
        norms = [] if len(self.l1) else [0]
        norm = int(self.l1[-1]) if len(self.l1) else 0
        while norm < end:
            norm += int(min(self.widest, max(spacing, _RELATIVE_SPACING * norm)))
            norms.append(norm)
        return np.minimum(np.array(norms, dtype=np.int64), end)


class _Search:
    def __init__(self, problem: Problem, folds: Ints, options: SearchOptions, workers: Workers):
        self.problem, self.folds, self.options, self.workers = problem, folds, options, workers
        self.pace = find_pace(problem, options.step, options.standardize)
        self.blocks = Blocks.of(problem, folds)
        self.sample = Sample(problem, self.blocks.order, self.blocks.bounds)
        prepared = prepare(self.sample, options.standardize, workers, self.blocks.cuts())
        self.whole, self.boosters = prepared.whole, prepared.folds
        starts = np.array([booster.start for booster in prepared.folds])
        self.scorer = make_scorer(self.sample, self.blocks, starts, prepared.blocks)

    def run(self, bar: Any, widest: float = np.inf) -> tuple[Candidates, Choice]:
        """Walk and score all paths at the current pace, with candidates at most `widest` apart."""
        options, pace = self.options, self.pace
        self.n_steps = options.n_steps or default_length(
            pace.step, pace.default_step, self.problem.n_columns
        )
        self.curves = [
            _Curve([Walk(fold, tau, pace, self.n_steps) for fold in self.boosters], pace, widest)
            for tau in options.taus
        ]
        self.explore(bar)
        candidates = self.candidates()

        def yardstick(numbers: Ints) -> tuple[Floats, Floats] | None:
            parts = [(self.curves[candidates.curve[k]], candidates.l1[[k]]) for k in numbers]
            return self.scorer.yardstick(self.points(parts))

        return candidates, choose(candidates, options.select, options.one_se, yardstick)

    def coarseness(self, candidates: Candidates) -> float:
        """Return how many times the best residuals are smaller than those that set the step."""
        options, losses = self.options, candidates.mean(candidates.scores.observed)
        if options.step or options.n_steps or not self.problem.family.has_loss or losses.min() < 0:
            return 1.0
        return float(np.sqrt(losses[0] / losses.min()))

    def points(self, parts: list[tuple[_Curve, Ints]]) -> Floats:
        """Return the coefficients of each fold at some L1 norms on some curves."""
        count = sum(len(norms) for _, norms in parts)
        points = np.empty((len(self.sample.folds), count, self.problem.n_columns))
        start = 0
        for curve, norms in parts:
            for fold, walk in enumerate(curve.walks):
                walk.write_points(norms, points[fold, start : start + len(norms)])
            start += len(norms)
        return points

    def score(self, curves: list[_Curve]) -> None:
        """Score the new stretch of each curve, in batches of bounded memory."""
        norms = [curve.next_norms() for curve in curves]
        owner = np.repeat(np.arange(len(curves)), [len(part) for part in norms])
        every = np.concatenate(norms)
        calibrated = self.options.select == "calibrated"

        def score_batch(span: slice) -> Scores:
            parts = [(curves[k], every[span][owner[span] == k]) for k in np.unique(owner[span])]
            with np.errstate(all="ignore"):
                return self.scorer.score(self.points(parts), calibrated)

        cells = np.clip(_FEWEST_PER_BATCH * self.scorer.width, *_CELLS_PER_BATCH)
        batches = spans(len(every), self.scorer.width, int(cells))
        if not batches:
            return
        scores = Scores.join(self.workers.map(score_batch, batches))
        edges = np.searchsorted(owner, np.arange(len(curves) + 1))
        for k, curve in enumerate(curves):
            new = scores.take(slice(edges[k], edges[k + 1]))
            curve.scores = new if curve.scores is None else Scores.join([curve.scores, new])
            curve.l1 = np.concatenate([curve.l1, norms[k]])

    def goes_on(self, curve: _Curve) -> bool:
        """Set the curve's next goal, unless it is far past its best point."""
        assert curve.scores is not None
        if curve.ended and curve.goal >= curve.reach():
            return False
        best = farthest_interest(curve.l1, curve.scores, self.blocks, self.options.select)
        needed = _OVERSHOOT * best + _MARGIN * curve.default_steps
        if self.options.n_steps is None and curve.goal >= needed:
            return False
        at_end = self.options.n_steps is not None or best >= 0.9 * curve.goal
        curve.goal = int(np.ceil(max(1.7 * curve.goal, needed) if at_end else 1.1 * needed))
        return True

    def explore(self, bar: Any) -> None:
        """Extend and score the curves in stages, so that none goes much farther than needed."""
        active = self.curves
        while active:
            # The length is not known ahead, so each stage gets half of what is left.
            jobs = [(walk, curve.goal) for curve in active for walk in curve.walks]
            share = (bar.total - bar.n) / (2 * len(jobs))

            def extend(job: tuple[Walk, int], share: float = share) -> None:
                job[0].extend(job[1], self.workers.cancelled)
                bar.update(share)

            self.workers.map(extend, jobs)
            self.score(active)
            active = [curve for curve in active if self.goes_on(curve)]

    def candidates(self) -> Candidates:
        curve = np.repeat(np.arange(len(self.curves)), [len(curve.l1) for curve in self.curves])
        scores = Scores.join([curve.scores for curve in self.curves if curve.scores])
        return Candidates(curve, np.concatenate([c.l1 for c in self.curves]), scores, self.blocks)

    def restrained(self, factor: float, points: Floats) -> float:
        """Return a candidate's factor, drawn to the yardstick's if it is far above it or noisy."""
        measured = self.scorer.yardstick(points)
        if measured is None or not np.isfinite(measured[0][0]):
            return factor
        steady = float(np.clip(measured[0][0], LOWEST, HIGHEST))
        if factor > LEEWAY * measured[0][0]:
            return steady
        noise = (self.problem.family.steady_events / self.problem.n_events) ** 2
        return (factor + noise * steady) / (1 + noise)

    def finish(self, candidates: Candidates, choice: Choice) -> Selection:
        """Fit all rows at the choice."""
        options, problem = self.options, self.problem
        curve = self.curves[candidates.curve[choice.candidate]]
        points = self.points([(curve, np.array([np.ceil(choice.l1)], dtype=np.int64))])
        factor, starts = 1.0, self.scorer.starts
        if options.select == "calibrated" and choice.l1 > 0:
            factor = self.restrained(float(candidates.scores.factor[choice.candidate]), points)
            candidates.scores.factor[choice.candidate] = factor
        by_fold = starts + factor * (points[:, 0] - starts)
        if problem.intercept is not None:
            by_fold[:, problem.intercept] += (
                self.scorer.shift_at(points, factor) if factor != 1 else 0.0
            )

        walk = Walk(self.whole, curve.walks[0].tau, self.pace, self.n_steps)
        walk.extend(UNBOUNDED if options.n_steps else max(1, curve.goal), self.workers.cancelled)
        point = np.empty((1, problem.n_columns))
        walk.write_points(np.array([np.ceil(choice.l1)], dtype=np.int64), point)
        estimate = self.whole.settle(self.whole.start + factor * (point[0] - self.whole.start))
        if estimate is None:
            raise no_free_root(None)

        step = walk.step_at(choice.l1)
        at_end = step == walk.t or choice.l1 >= curve.reach()
        reasons = [walk.stop_reason] if step == walk.t else [w.stop_reason for w in curve.walks]
        cut_short = [reason for reason in reasons if reason not in (None, "repeated")]
        return Selection(
            trace=walk.trace(options.standardize),
            step=step,
            calibration=factor,
            params=self.sample.to_params(estimate),
            curves=self.record(candidates, choice),
            held_out=HeldOut(self.folds, self.sample.to_params(by_fold)),
            cut_short=cut_short[0] if at_end and cut_short and choice.l1 > 0 else None,
        )

    def record(self, candidates: Candidates, choice: Choice) -> Curves:
        options, scores, blocks = self.options, candidates.scores, self.blocks
        columns = {
            "tau": np.array(options.taus)[candidates.curve],
            "l1_norm": self.pace.step * candidates.l1,
            "observed": candidates.mean(scores.observed),
            "observed_se": blocks.standard_error(scores.observed),
        }
        if self.problem.family.has_loss:
            columns["corrected"] = candidates.mean(scores.corrected)
            columns["corrected_se"] = blocks.standard_error(scores.corrected)
        if options.select == "calibrated":
            columns["calibrated"] = candidates.mean(scores.calibrated)
            columns["calibration"] = np.where(candidates.l1 > 0, scores.factor, 1.0)
            columns["trusted"] = scores.trusted
        # Points where a held-out loss overflowed can never be chosen, and are left out.
        finite = np.isfinite(np.array(list(columns.values()), dtype=float)).all(axis=0)
        finite[choice.candidate] = True
        columns = {name: values[finite] for name, values in columns.items()}
        chosen = int(finite[: choice.candidate].sum())
        return Curves(options.select, options.one_se, len(self.sample.folds), columns, chosen)


def cross_validate(problem: Problem, folds: Ints, options: SearchOptions) -> Selection:
    """Choose tau and a point on its path, and estimate there from all rows.

    The default rule corrects for no more error than the data can hold.
    """
    guarded = options.select == "calibrated"
    problem = tempered(problem, problem.error.limits) if guarded else problem
    found = _search(problem, folds, options)
    shares = error_shares(problem, found.params)
    if guarded and (shares < 1).any():
        found = _search(tempered(problem, shares), folds, options)
    return replace(found, crowded=tuple(np.flatnonzero(shares < 1).tolist()))


def select(problem: Problem, names: list[str], folds: Ints, options: SearchOptions) -> Selection:
    """Cross-validate, and warn of whatever casts doubt on the choice."""
    check_risk_sets(problem, corrects=True)
    found = cross_validate(problem, folds, options)
    if found.cut_short:
        warn(_AT_PATH_END[found.cut_short], PathEndWarning)
    warn_of_few_events(problem)
    warn_of_separation(problem, found.params, names)
    warn_of_crowding(found.crowded, names)
    warn_of_wild_means(problem, found.params, names)
    return found


def _search(problem: Problem, folds: Ints, options: SearchOptions) -> Selection:
    work = problem.columns.size * (1 if problem.family.is_linear else 4)
    with (
        fold_workers(options.n_jobs if work >= _CELLS_FOR_THREADS else 1) as workers,
        progress_bar(options.progress, "Cross-validating", 1) as bar,
        np.errstate(all="ignore"),
    ):
        search = _Search(problem, folds, options, workers)
        candidates, choice = search.run(bar)
        coarseness = search.coarseness(candidates)
        if coarseness > _LEAST_REFINEMENT:
            refinement = float(np.floor(min(coarseness, _MOST_REFINEMENT)))
            search.pace = replace(search.pace, step=search.pace.step / refinement)
            candidates, choice = search.run(bar, _WIDEST_REFINED)
            coarseness = search.coarseness(candidates) / _MOST_REFINEMENT
        found = search.finish(candidates, choice)
        return replace(found, cut_short="coarse") if coarseness > _LEAST_REFINEMENT else found
