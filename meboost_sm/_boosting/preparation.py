"""From a sample to its boosters, by the cheaper of the two kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._utilities import Floats, Ints, Workers
from .boosters import Booster, GramBooster, RowBooster
from .products import BlockProducts, Products, block_products
from .sample import Sample
from .screening_kernels import round_design

# These limits choose between ways of taking the same path.
# This many cells of memory can always be had. Gram matrices may also take twice the data.
_SPARE_CELLS = 2**25
# In least squares, the rows are faster beyond this many columns, and this many to a row.
_FEW_COLUMNS = 300
_COLUMNS_PER_ROW = 4
# A design with fewer cells lies in the processor's cache, where skipping columns gains nothing.
_CELLS_FOR_SCREENING = 2**16

Kind = TypeVar("Kind", bound=Booster, covariant=True)


@dataclass(frozen=True)
class Prepared(Generic[Kind]):
    """A booster for all rows, and one for each fold's training rows.

    `blocks` holds the products of each fold's held-out blocks, if they were kept.
    """

    whole: Kind
    folds: list[Kind]
    blocks: list[BlockProducts] | None


class InverseScales(NamedTuple):
    """`Sample.inverse_scales` for all rows, and for the training rows of any folds."""

    whole: Floats
    folds: list[Floats]


def grams_fit_in_memory(sample: Sample, count: int) -> bool:
    """Say whether there is room for `count` Gram matrices."""
    problem = sample.problem
    return count * problem.n_columns**2 <= max(_SPARE_CELLS, 2 * problem.columns.size)


def _suits_gram(sample: Sample) -> bool:
    problem = sample.problem
    is_wide = problem.n_columns > max(_FEW_COLUMNS, _COLUMNS_PER_ROW * problem.n_rows)
    has_room = grams_fit_in_memory(sample, len(sample.folds) + 1)
    return sample.is_quadratic and has_room and not is_wide


def prepare(
    sample: Sample, standardize: bool, workers: Workers, cuts: list[Ints] | None = None
) -> Prepared:
    """Build the boosters. `cuts` holds where the blocks of each fold start, if there are folds."""
    if _suits_gram(sample):
        return _prepare_grams(sample, standardize, workers, cuts)
    return _prepare_rows(sample, standardize, workers)


def training_scales(sample: Sample, standardize: bool, workers: Workers) -> InverseScales:
    """Return the columns' inverse scales in every training set, from the cached design."""
    columns = sample.cache_columns(workers)
    moments = workers.map(lambda rows: sample.moments(columns[:, rows], rows), sample.folds)
    return _inverse_scales(sample, moments, standardize)


def _inverse_scales(sample: Sample, moments: Sequence[Floats], standardize: bool) -> InverseScales:
    of_all_rows = np.sum(moments, axis=0)
    held_out = moments if len(moments) > 1 else []
    training_sets = [*(of_all_rows - own for own in held_out), of_all_rows]
    scales = np.array([sample.inverse_scales(own, standardize) for own in training_sets])
    if sample.column_weights is not None:
        scales *= sample.column_weights
    return InverseScales(whole=scales[-1], folds=list(scales[:-1]))


def _prepare_rows(sample: Sample, standardize: bool, workers: Workers) -> Prepared:
    scales = training_scales(sample, standardize, workers)
    if sample.problem.columns.size >= _CELLS_FOR_SCREENING:
        sample.rounded_design = round_design(sample.cache_columns(), sample.working_weights)

    def booster(fold: int | None) -> Booster:
        return RowBooster(sample, fold, scales.whole if fold is None else scales.folds[fold])

    whole, *by_fold = workers.map(booster, [None, *range(len(scales.folds))])
    return Prepared(whole, by_fold, blocks=None)


def _prepare_grams(
    sample: Sample, standardize: bool, workers: Workers, cuts: list[Ints] | None
) -> Prepared:
    problem = sample.problem
    # With many rows to a block, its Gram matrix scores held-out rows faster than they can.
    block_starts = None
    if cuts is not None:
        if 2 * sum(map(len, cuts)) * problem.n_columns <= problem.n_rows:
            block_starts = cuts
        # Sorting the rows in one pass is faster than fold by fold, but needs room for a copy.
        if block_starts is None or problem.columns.size <= _SPARE_CELLS:
            sample.cache_columns(workers)

    def sum_fold(fold: int) -> tuple[Floats, BlockProducts]:
        rows = sample.folds[fold]
        columns = sample.centered_columns(rows)
        starts = np.zeros(1, np.int64) if block_starts is None else block_starts[fold]
        return sample.moments(columns, rows), block_products(sample, columns, rows, starts)

    moments, blocks = zip(*workers.map(sum_fold, range(len(sample.folds))), strict=True)
    scales = _inverse_scales(sample, moments, standardize)
    return gram_boosters(
        sample, scales, list(blocks), workers, keep_blocks=block_starts is not None
    )


def gram_boosters(
    sample: Sample,
    scales: InverseScales,
    blocks: list[BlockProducts],
    workers: Workers,
    keep_blocks: bool = True,
) -> Prepared[GramBooster]:
    """Build the boosters from each fold's products. Unless they are kept, those are overwritten.

    A training set's sums are those of all rows less the fold's.
    """
    products = [fold.total(copy=keep_blocks) for fold in blocks]
    of_all_rows = Products.of_all(products)

    def booster(fold: int) -> GramBooster:
        return GramBooster(sample, fold, scales.folds[fold], of_all_rows.without(products[fold]))

    by_fold = workers.map(booster, range(len(scales.folds)))
    # This comes last because a booster takes the error from its Gram matrix in place.
    whole = GramBooster(sample, None, scales.whole, of_all_rows)
    return Prepared(whole, by_fold, blocks if keep_blocks else None)
