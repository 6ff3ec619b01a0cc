"""The rules that choose among scored candidates (method/selection.md, "Choosing a model")."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._utilities import Bools, Floats, Ints
from .blocks import Blocks
from .rescaling import MAX_FACTOR, MIN_FACTOR
from .scoring import Scores

RULES = ("calibrated", "observed", "corrected", "mean_l1")

# Standard errors by which the observed choice must beat the empty model: fewer select noise.
_EMPTY_MODEL_MARGIN = 1.0
# Standard errors by which another candidate must beat it: the best of many noisy corrected
# deviances is too good by about this much.
_REPLACEMENT_MARGIN = 2.0
# The corrected deviance may ask for this multiple of the factor of regression calibration,
# which stays a little attenuated outside least squares.
_MAX_FACTOR_RATIO = 1.3
# Deviances this close, relative to their size, are tied, so that rounding cannot steer.
_TIE = 1e-10

# Maps a candidate's number to k1, its factor by regression calibration. That is None for least
# squares, which needs no bound, and NaN where the regression fails.
Bound = Callable[[int], float | None]


@dataclass(frozen=True)
class Candidates:
    """Scored points, sorted by `path` (the number of their tau) and then by L1 norm.

    The norms `l1` are counted in steps. Each path begins with the empty model.
    """

    path: Ints
    l1: Ints
    scores: Scores
    blocks: Blocks

    def mean(self, sums: Floats) -> Floats:
        """Return mean deviances from block sums; one that is not finite counts as the worst."""
        return _finite_or_worst(self.blocks.mean(sums))


@dataclass(frozen=True)
class Choice:
    """The chosen candidate's number, and the L1 norm and factor of the estimate on all rows.

    `l1` is counted in steps. `rejected` lists the candidates that were found to exceed the
    attenuation bound. Only those that would otherwise have been chosen are tested.
    """

    candidate: int
    l1: float
    factor: float = 1.0
    rejected: tuple[int, ...] = ()


def _finite_or_worst(deviances: Floats) -> Floats:
    return np.where(np.isfinite(deviances), deviances, np.inf)


def _first_minimum(values: Floats) -> int:
    """Return where the least value is. Ties go to the first."""
    least = values.min()
    return int(np.argmax(values <= least + _TIE * abs(least)))


def _simplest_within_one_se(
    candidates: Candidates, best: int, sums: Floats, eligible: Bools | bool = True
) -> int:
    """Return the first candidate on the best one's path within one standard error of it."""
    mean = candidates.mean(sums)
    near = mean <= mean[best] + candidates.blocks.standard_error(sums[best])
    near &= eligible & (candidates.path == candidates.path[best])
    near[best] = True
    return int(np.argmax(near))


def _least_deviance(candidates: Candidates, sums: Floats, one_se: bool) -> Choice:
    """Apply the rule "observed" or "corrected", given the block sums of that deviance."""
    best = _first_minimum(candidates.mean(sums))
    if one_se:
        best = _simplest_within_one_se(candidates, best, sums)
    return Choice(best, float(candidates.l1[best]))


def _mean_l1(candidates: Candidates, one_se: bool) -> Choice:
    """Apply the paper's Algorithm 2: the mean over folds of each fold's best L1 norm."""
    by_fold = _finite_or_worst(candidates.blocks.fold_means(candidates.scores.observed))
    paths = [np.flatnonzero(candidates.path == path) for path in np.unique(candidates.path)]
    mean_minima = np.array([by_fold[path].min(axis=0).mean() for path in paths])
    best_path = paths[_first_minimum(mean_minima)]
    norms = candidates.l1[best_path]
    best_norms = norms[[_first_minimum(deviances) for deviances in by_fold[best_path].T]]
    l1 = best_norms.mean()
    if one_se:
        l1 = max(0.0, l1 - best_norms.std(ddof=1) / np.sqrt(len(best_norms)))
    nearest = int(best_path[np.abs(norms - l1).argmin()])
    return Choice(nearest, l1)


def _beats_empty_model(candidates: Candidates, candidate: int, empty: int) -> bool:
    """Compare a candidate's observed deviance with the empty model's, in pairs (step 3)."""
    blocks = candidates.blocks
    gain = candidates.scores.observed[empty] - candidates.scores.observed[candidate]
    return bool(blocks.mean(gain) > _EMPTY_MODEL_MARGIN * blocks.standard_error(gain))


def _upper_limits(candidates: Candidates, observed_choice: int) -> Floats:
    """Return upper confidence limits for each rescaled deviance less the observed choice's.

    The limit is infinite for a candidate that cannot replace that choice (step 6).
    """
    scores = candidates.scores
    blocks = candidates.blocks
    to_beat = scores.rescaled_corrected[observed_choice]
    difference = scores.rescaled_corrected - to_beat
    limits = candidates.mean(difference) + _REPLACEMENT_MARGIN * blocks.standard_error(difference)
    rounding = 10 * _TIE * abs(blocks.mean(to_beat))
    limits = np.where(scores.trusted & np.isfinite(limits), limits, np.inf)
    limits[limits >= -rounding] = np.inf
    return limits


def _respects_bound(factor: float, k1: float | None) -> bool:
    """Say whether regression calibration supports a factor (step 7).

    A fit that runs away also lowers the corrected deviance, but asks for far too large a factor.
    A k1 of NaN supports none.
    """
    return k1 is None or factor <= _MAX_FACTOR_RATIO * k1


def _best_replacement(candidates: Candidates, observed_choice: int, bound: Bound) -> Choice:
    """Return the candidate with the lowest limit that respects the bound (steps 6 and 7).

    If there is none, the observed choice stays, whether or not it is trusted.
    """
    limits = _upper_limits(candidates, observed_choice)
    rejected = []
    while np.isfinite(limits).any():
        best = _first_minimum(limits)
        if _respects_bound(candidates.scores.factor[best], bound(best)):
            break
        rejected.append(best)
        limits[best] = np.inf
    else:
        best = observed_choice
    return Choice(best, float(candidates.l1[best]), rejected=tuple(rejected))


def _final_factor(factor: float, k1: float | None, weight: float) -> float:
    """Return k1, kept within the range of factors, if `factor` breaks the bound (step 8).

    Otherwise average `factor` and that same value, as 1 to `weight`. The weight is
    (300 / events)**2 for Cox, and else 0. Without a finite k1, the factor stays.
    """
    if k1 is None or not np.isfinite(k1):
        return factor
    within_range = float(np.clip(k1, MIN_FACTOR, MAX_FACTOR))
    if not _respects_bound(factor, k1):
        return within_range
    return (factor + weight * within_range) / (1 + weight)


def _calibrated(candidates: Candidates, one_se: bool, bound: Bound, weight: float) -> Choice:
    """Apply the default rule (steps 3 and 6 to 8)."""
    scores = candidates.scores
    observed_choice = _first_minimum(candidates.mean(scores.observed))
    empty = int(np.argmax(candidates.path == candidates.path[observed_choice]))
    if not _beats_empty_model(candidates, observed_choice, empty):
        return Choice(empty, 0.0)

    choice = _best_replacement(candidates, observed_choice, bound)
    best = choice.candidate
    if one_se:
        eligible = scores.trusted.copy()
        eligible[list(choice.rejected)] = False
        best = _simplest_within_one_se(candidates, best, scores.rescaled_corrected, eligible)
    factor = 1.0
    if candidates.l1[best] > 0:
        factor = _final_factor(float(scores.factor[best]), bound(best), weight)
    return replace(choice, candidate=best, l1=float(candidates.l1[best]), factor=factor)


def distrusting_larger_factors(candidates: Candidates) -> Candidates:
    """Distrust the later candidates that ask for a larger factor than the observed choice (step 5).

    Farther along a path, less shrinkage is left to undo. So a factor that rises shows a path that
    has turned from the signal to the error, as among nearly collinear columns.
    """
    scores = candidates.scores
    observed_choice = _first_minimum(candidates.mean(scores.observed))
    is_later = candidates.l1 > candidates.l1[observed_choice]
    has_risen = is_later & (scores.factor > scores.factor[observed_choice])
    return replace(candidates, scores=replace(scores, trusted=scores.trusted & ~has_risen))


def choose(
    candidates: Candidates,
    rule: str,
    one_se: bool,
    bound: Bound = lambda _: None,
    bound_weight: float = 0.0,
) -> Choice:
    """Apply one of the `RULES`. Only the default rule uses the last two arguments."""
    if rule == "calibrated":
        return _calibrated(candidates, one_se, bound, bound_weight)
    if rule == "mean_l1":
        return _mean_l1(candidates, one_se)
    if rule == "corrected":
        return _least_deviance(candidates, candidates.scores.corrected, one_se)
    return _least_deviance(candidates, candidates.scores.observed, one_se)


def farthest_minimum(scores: Scores, blocks: Blocks, rule: str) -> int:
    """Return the best candidate of one path, past which step 2 runs.

    Each deviance that `rule` uses has its own minimum along the path. This is the farthest.
    """
    curves = [blocks.mean(scores.observed)]
    if rule == "mean_l1":
        curves.extend(blocks.fold_means(scores.observed).T)
    elif rule == "corrected":
        curves.append(blocks.mean(scores.corrected))
    elif rule == "calibrated":
        curves.append(np.where(scores.trusted, blocks.mean(scores.rescaled_corrected), np.inf))
    return max(_first_minimum(_finite_or_worst(curve)) for curve in curves)
