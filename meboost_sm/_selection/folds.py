"""Which rows are held out together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Problem
from .._support import Floats, Ints, checks, count_of, spans
from ..exceptions import EstimationError

# Up to this many rows (or groups), each is its own block. Above it, about _BLOCKS are used.
_MOST_UNITS = 2048
_BLOCKS = 200


def random_folds(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """Deal the rows, or whole groups, into `count` folds; evenly within strata and classes."""
    n_units, noun = problem.n_units, "row" if problem.groups is None else "group"
    if n_units < count:
        raise ValueError(
            f"cv={count} needs at least {count} {noun}s, but there are only {n_units}. Lower cv."
        )
    turns = rng.permutation(n_units)
    kinds = problem.family.classes(problem.outcome), problem.strata
    classes = [problem.by_unit(codes) for codes in kinds if codes is not None]
    if classes:
        turns = np.argsort(np.lexsort([turns, *classes]))
    return (turns % count)[problem.units]


def random_part(problem: Problem, fraction: float, rng: np.random.Generator) -> Ints:
    """Return the rows of a random share of the rows, or of whole groups."""
    fraction = checks.number(fraction, "fraction", 0, 1, ends=False)
    units, n_units = problem.units, problem.n_units
    rows = np.flatnonzero((rng.permutation(n_units) < round(fraction * n_units))[units])
    if len(rows) < 2 or np.ptp(problem.family.signal(problem.outcome)[rows]) == 0:
        raise EstimationError(
            f"A random part of the data has {len(rows)} rows, in which the response does not "
            "vary. Change fraction, or use more data."
        )
    return rows


def splitter_folds(problem: Problem, splitter: Any) -> Ints:
    """Return the folds of an object with scikit-learn's ``split``."""
    groups = () if problem.groups is None else (problem.groups,)
    folds, n = np.full(problem.n_rows, -1), problem.n_rows
    valid = True
    for fold, (train, test) in enumerate(
        splitter.split(problem.columns.T, problem.response, *groups)
    ):
        valid &= bool((folds[test] < 0).all()) and len(folds[train]) + len(folds[test]) == n
        folds[test] = fold
    if not valid or (folds < 0).any():
        raise ValueError(
            f"cv={type(splitter).__name__} does not hold each row out exactly once while training "
            "on all the others. Use a splitter such as KFold or GroupKFold, or give fold labels."
        )
    return np.unique(folds, return_inverse=True)[1]


def check_folds(problem: Problem, folds: Ints) -> None:
    """Refuse folds that cannot be used."""
    count = int(folds.max()) + 1
    if count < 2:
        raise ValueError("cv gives every row the same fold; at least 2 folds are needed.")
    if problem.groups is not None:
        fold_of_group = np.empty(problem.groups.max() + 1, dtype=np.int64)
        fold_of_group[problem.groups] = folds
        split = len(np.unique(problem.groups[fold_of_group[problem.groups] != folds]))
        if split:
            raise ValueError(
                f"cv puts the rows of {count_of(split, 'group')} in different folds, which leaks "
                "information. Give each group one fold, or give cv as a count."
            )
    y = problem.family.signal(problem.outcome)
    for value in (y.min(), y.max()):
        others = folds[y != value]
        if len(others) and others.min() == others.max():
            raise EstimationError(
                f"The outcome is the same in every row but {len(others)}, and cv holds those "
                "out together, so one training set has a constant response. Use other folds, "
                "or data in which the response varies more."
            )


def _content_key(problem: Problem) -> Floats:
    """Return a number for each row that depends on neither order nor units."""
    key = problem.response / (problem.response.std() or 1.0)
    if len(np.unique(key)) < len(key):
        for span in spans(problem.n_columns, problem.n_rows):
            scaled = (problem.columns[span] - problem.center[span, None]) / problem.spread[
                span, None
            ]
            key = key + np.abs(scaled).sum(axis=0) / np.pi
    return key


@dataclass(frozen=True)
class Blocks:
    """Rows sorted into folds, and within folds into independent blocks.

    Losses are summed within blocks, so memory does not grow with the rows, and standard
    errors respect groups. `starts` and `bounds` are where blocks and folds begin.
    """

    order: Ints
    starts: Ints
    bounds: Ints
    weights: Floats

    @classmethod
    def of(cls, problem: Problem, folds: Ints) -> "Blocks":
        """Cut the folds of a problem into blocks."""
        units, n_units = problem.units, problem.n_units
        n_folds = int(folds.max()) + 1
        if n_units > _MOST_UNITS:
            # Dealt by rank, so that sorted data and shuffled data get the same blocks.
            if problem.groups is None:
                units[np.argsort(_content_key(problem))] = np.arange(n_units)
            per_fold = -(-_BLOCKS // n_folds)
            units, n_units = (
                np.random.default_rng(0).integers(per_fold, size=n_units)[units],
                per_fold,
            )
        labels = (folds * n_units + units).astype(np.min_scalar_type(n_folds * n_units))
        order = np.argsort(labels, kind="stable")
        labels = labels[order]
        starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))
        bounds = np.concatenate([[0], np.cumsum(np.bincount(folds))])
        return cls(order, starts, bounds, np.add.reduceat(problem.weights[order], starts))

    @property
    def first_of_fold(self) -> Ints:
        """The number of each fold's first block."""
        return np.searchsorted(self.starts, self.bounds[:-1])

    def cuts(self) -> list[Ints]:
        """Return where the blocks start within each fold."""
        parts = np.split(self.starts, self.first_of_fold[1:])
        return [part - part[0] for part in parts]

    def sums(self, values: Floats) -> Floats:
        """Sum per-row values within blocks, along the last axis."""
        if len(self.starts) == len(self.order):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)

    def mean(self, sums: Floats) -> Floats:
        """Return the weighted mean over rows, from block sums."""
        return sums.sum(axis=-1) / self.weights.sum()

    def standard_error(self, sums: Floats) -> Floats:
        """Return the standard error of `mean`."""
        count = len(self.weights)
        squares = np.square(sums - self.mean(sums)[..., None] * self.weights).sum(axis=-1)
        return np.sqrt(squares * count / (count - 1)) / self.weights.sum()

    def fold_means(self, sums: Floats) -> Floats:
        """Return the weighted mean within each fold."""
        first = self.first_of_fold
        return np.add.reduceat(sums, first, axis=-1) / np.add.reduceat(self.weights, first)
