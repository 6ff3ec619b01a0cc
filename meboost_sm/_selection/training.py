"""The data as the search sees them: training sets to boost, and held-out rows to score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._boosting import Booster, Sample, StepSize, prepare
from .._utilities import Ints, Workers
from .blocks import Blocks
from .options import SearchOptions
from .scoring import Scorer, make_scorer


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
