"""What cross-validation found, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from .._boosting import Trace
from .._score import Problem
from .._utilities import Floats, Ints, spans


@dataclass(frozen=True, eq=False)
class Curves:
    """Mean held-out deviances: a table by `columns`, in which row `chosen` won."""

    rule: str
    one_se: bool
    n_folds: int
    columns: dict[str, Floats]
    chosen: int


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's fold, and the chosen model as each fold's training rows estimate it.

    `folds` is None in results that were saved without their data. Where frequency weights make
    several copies of a row, it holds the first copy's fold, and `folds_of_copies` holds them all.
    """

    folds: Ints | None
    params: Floats
    folds_of_copies: Ints | None = None

    def linear_scores(self, problem: Problem, like: Floats | None = None) -> Floats:
        """Return each row's out-of-fold linear predictor, without the offset.

        With `like`, each fold's model is first shifted to the mean predictor of those coefficients.
        """
        assert self.folds is not None
        used = np.flatnonzero(self.params.any(axis=0))
        scores = np.zeros(problem.n_rows)
        for span in spans(len(used), problem.n_rows):
            columns = used[span]
            params_by_row = self.params[:, columns].T.take(self.folds, axis=1)
            scores += np.einsum("ji,ji->i", params_by_row, problem.columns[columns])
        if like is None:
            return scores
        excess_by_fold = (self.params - like) @ problem.mean
        return scores - excess_by_fold[self.folds]


@dataclass(frozen=True, eq=False)
class Selection:
    """The estimate `params` is `calibration` times step `step` of `trace`.

    Its intercept and kept terms are solved again. If the choice lies at the end of a path that had
    not converged, `cut_short` is why that path stopped; it is "coarse" if the step was too large
    for small effects. `capped_columns` have more stated error than the data support.
    """

    trace: Trace
    step: int
    calibration: float
    params: Floats
    curves: Curves
    held_out: HeldOut
    cut_short: str | None
    capped_columns: tuple[int, ...] = ()
