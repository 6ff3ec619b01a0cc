"""What a second round of boosting takes from the first (method/selection.md, "Pruning")."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boosting import Trace
from .._score import Problem
from .._utilities import Floats, Ints
from .findings import HeldOut
from .frequencies import Copies


class SecondRound(NamedTuple):
    """The problem and folds of the first round, and `column_weights` as `Sample` takes them."""

    problem: Problem
    folds: Ints
    column_weights: Floats


def second_round(problem: Problem, trace: Trace, params: Floats, held_out: HeldOut) -> SecondRound:
    """Weight each column by the size of its first coefficient, on the scale on which boosting ran.

    Each fold takes the coefficients of its own training rows. Those of all rows have seen its
    held-out rows, which would then vouch for terms that were selected by chance.
    """
    folds = held_out.folds if held_out.folds_of_copies is None else held_out.folds_of_copies
    if folds is None or len(folds) != Copies.of(problem).counts.sum():
        raise ValueError("These results were saved without their folds. Fit the model again.")

    sizes = np.abs(np.vstack([held_out.params, params]))
    sizes[:, trace.unpenalized] = 0.0
    if trace.standardize:
        sizes *= np.sqrt(problem.variance)
    # No column takes larger steps than in the first round.
    weights = sizes / (sizes[-1].max() or np.inf)
    # The fit that debiasing starts from may keep more columns than its model does.
    kept = trace.unpenalized[trace.unpenalized != problem.intercept]
    return SecondRound(replace(problem, kept=kept), folds, weights)
