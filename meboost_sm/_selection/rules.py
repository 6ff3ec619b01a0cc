"""The rules that choose among scored candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support import Floats, Ints
from .folds import Blocks
from .scoring import Scores

RULES = ("calibrated", "observed", "corrected", "mean_l1")
# The corrected loss may ask for this many times the factor of regression calibration.
LEEWAY = 1.3
_CHALLENGERS_PER_BATCH = 12

# Maps candidates' numbers to their factors and losses by regression calibration, if those differ.
Yardstick = Callable[[Ints], tuple[Floats, Floats] | None]


@dataclass(frozen=True)
class Candidates:
    """Scored points, sorted by `curve` (the number of their tau) and then by L1 norm.

    Each curve begins with the empty model.
    """

    curve: Ints
    l1: Ints
    scores: Scores
    blocks: Blocks

    def mean(self, sums: Floats) -> Floats:
        """Return mean deviances, with any that is not finite made worst."""
        mean = self.blocks.mean(sums)
        return np.where(np.isfinite(mean), mean, np.inf)


@dataclass(frozen=True)
class Choice:
    """The chosen candidate's number, and the L1 norm at which to read the full path."""

    candidate: int
    l1: float


def _first_least(values: Floats) -> int:
    """Return where the least value is; near-ties go to the first, whatever the rounding."""
    least = values.min()
    return int(np.argmax(values <= least + 1e-10 * abs(least)))


def _simplest_near(best: int, sums: Floats, usable: Floats, candidates: Candidates) -> int:
    """Return the first candidate on the best's curve within one standard error of it."""
    mean = candidates.mean(sums)
    near = mean <= mean[best] + candidates.blocks.standard_error(sums[best])
    near &= (candidates.curve == candidates.curve[best]) & usable
    near[best] = True
    return int(np.argmax(near))


def _mean_l1(candidates: Candidates, one_se: bool) -> Choice:
    by_fold = candidates.blocks.fold_means(candidates.scores.observed)
    by_fold = np.where(np.isfinite(by_fold), by_fold, np.inf)
    curves = [np.flatnonzero(candidates.curve == curve) for curve in np.unique(candidates.curve)]
    members = curves[_first_least(np.array([by_fold[rows].min(axis=0).mean() for rows in curves]))]
    norms = candidates.l1[members][[_first_least(losses) for losses in by_fold[members].T]]
    l1 = max(0.0, norms.mean() - one_se * norms.std(ddof=1) / np.sqrt(len(norms)))
    return Choice(int(members[np.abs(candidates.l1[members] - l1).argmin()]), l1)


def _calibrated(candidates: Candidates, yardstick: Yardstick) -> int:
    scores, blocks = candidates.scores, candidates.blocks
    anchor = _first_least(candidates.mean(scores.observed))
    empty = int(np.argmax(candidates.curve == candidates.curve[anchor]))
    gain = scores.observed[empty] - scores.observed[anchor]
    if not blocks.mean(gain) > blocks.standard_error(gain):
        return empty
    excess = scores.calibrated - scores.calibrated[anchor]
    bound = candidates.mean(excess) + 2 * blocks.standard_error(excess)
    bound = np.where(scores.trusted & np.isfinite(bound), bound, np.inf)
    bound[bound >= -1e-9 * abs(blocks.mean(scores.calibrated[anchor]))] = np.inf
    # A runaway also lowers the corrected loss, so a challenger must pass the yardstick too.
    batch = 1
    while np.isfinite(bound).any():
        first = _first_least(bound)
        order = [k for k in np.argsort(bound, kind="stable")[:batch] if bound[k] < np.inf]
        tried = np.array([first, *(k for k in order[1:] if k != first)])
        measured = yardstick(np.append(anchor, tried))
        if measured is None:
            return first
        factor, loss = measured
        passes = (scores.factor[tried] <= LEEWAY * factor[1:]) & (loss[1:] <= loss[0])
        if passes.any():
            return int(tried[np.argmax(passes)])
        scores.trusted[tried], bound[tried], batch = False, np.inf, _CHALLENGERS_PER_BATCH
    return anchor


def choose(
    candidates: Candidates, rule: str, one_se: bool, yardstick: Yardstick = lambda _: None
) -> Choice:
    """Apply a rule."""
    if rule == "mean_l1":
        return _mean_l1(candidates, one_se)
    scores = candidates.scores
    sums = getattr(scores, rule)
    if rule == "calibrated":
        best, usable = _calibrated(candidates, yardstick), scores.trusted
    else:
        best, usable = _first_least(candidates.mean(sums)), np.ones_like(scores.trusted)
    if one_se:
        best = _simplest_near(best, sums, usable, candidates)
    return Choice(best, float(candidates.l1[best]))


def farthest_interest(l1: Ints, scores: Scores, blocks: Blocks, rule: str) -> int:
    """Return the largest L1 norm at which a loss that `rule` uses is least, on one curve."""
    losses = [blocks.mean(scores.observed)]
    if rule == "mean_l1":
        losses += list(blocks.fold_means(scores.observed).T)
    elif rule == "corrected":
        losses.append(blocks.mean(scores.corrected))
    elif rule == "calibrated":
        losses.append(np.where(scores.trusted, blocks.mean(scores.calibrated), np.inf))
    return max(int(l1[_first_least(np.where(np.isfinite(x), x, np.inf))]) for x in losses)
