"""From a sample to its boosters, by the cheaper of the two kernels."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._support import Floats, Ints, Workers
from .boosters import Booster, GramBooster, RowBooster
from .sample import Sample

# Gram matrices may take this many cells in all, or twice the data if that is more.
_GRAM_CELLS = 2**25


@dataclass(frozen=True)
class BlockProducts:
    """Weighted products within each block of a fold: columns by columns and by response."""

    grams: Floats
    crosses: Floats


@dataclass(frozen=True)
class Prepared:
    """A booster for all rows, one for each fold, and the blocks' products if they were kept."""

    whole: Booster
    folds: list[Booster]
    blocks: list[BlockProducts] | None


def _suits_gram(sample: Sample) -> bool:
    n, p = sample.problem.n_rows, sample.problem.n_columns
    cells = (len(sample.folds) + 1) * p * p
    return sample.is_quadratic and cells <= max(_GRAM_CELLS, 2 * n * p) and p <= max(300, 4 * n)


def _products(sample: Sample, rows: slice, cuts: Ints | None) -> tuple[Floats, BlockProducts]:
    columns = sample.gather(rows)
    moments = sample.moments(columns, rows)
    root, response = np.sqrt(sample.mass[rows]), sample.response[rows]
    if (root != 1).any():
        columns, response = columns * root, response * root
    edges = [0, len(root)] if cuts is None else [*cuts, len(root)]
    grams = np.empty((len(edges) - 1, len(columns), len(columns)))
    crosses = np.empty(grams.shape[:2])
    for b, (start, stop) in enumerate(pairwise(edges)):
        block = columns[:, start:stop]
        np.matmul(block, block.T, out=grams[b])
        crosses[b] = block @ response[start:stop]
    return moments, BlockProducts(grams, crosses)


def prepare(
    sample: Sample, standardize: bool, workers: Workers, cuts: list[Ints] | None = None
) -> Prepared:
    """Build the boosters. `cuts` holds where the blocks of each fold start, if there are folds."""
    folds = range(len(sample.folds))
    held_out = folds if cuts else range(0)
    if not _suits_gram(sample):
        sample.hold_matrix()
        moments = workers.map(lambda rows: sample.moments(sample.gather(rows), rows), sample.folds)
        total = sum(moments[1:], moments[0])

        def from_rows(f: int | None) -> Booster:
            unit = sample.units(total if f is None else total - moments[f], standardize)
            return RowBooster(sample, f, unit)

        whole, *by_fold = workers.map(from_rows, [None, *held_out])
        return Prepared(whole, by_fold, None)

    # With many rows to a block, its Gram matrix scores held-out rows faster than they can.
    n_blocks = sum(map(len, cuts)) if cuts else 0
    by_block = cuts is not None and 2 * n_blocks * sample.problem.n_columns <= sample.problem.n_rows
    if cuts and not by_block:
        sample.hold_matrix()
    parts = workers.map(
        lambda f: _products(sample, sample.folds[f], cuts[f] if cuts and by_block else None), folds
    )
    moments, blocks = [part[0] for part in parts], [part[1] for part in parts]
    grams = [block.grams.sum(axis=0) if by_block else block.grams[0] for block in blocks]
    crosses = [block.crosses.sum(axis=0) for block in blocks]
    gram = grams[0].copy() if cuts else grams[0]
    for other in grams[1:]:
        gram += other
    total, cross = sum(moments[1:], moments[0]), sum(crosses[1:], crosses[0])

    def from_gram(f: int) -> Booster:
        unit = sample.units(total - moments[f], standardize)
        training = np.subtract(gram, grams[f], out=grams[f])
        return GramBooster(sample, f, unit, training, cross - crosses[f])

    by_fold = workers.map(from_gram, held_out)
    whole = GramBooster(sample, None, sample.units(total, standardize), gram, cross)
    return Prepared(whole, by_fold, blocks if by_block else None)
