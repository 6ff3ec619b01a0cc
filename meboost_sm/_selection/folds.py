"""Which rows are held out together."""

from typing import Any

import numpy as np
import pandas as pd

from .._score import Problem
from .._utilities import Ints, count_of, require
from ..exceptions import EstimationError
from .frequencies import Copies


def _shuffled_ranks(problem: Problem, classes: list[Ints | None], rng: np.random.Generator) -> Ints:
    """Return each unit's place in an order that is random within classes of rows."""
    ranks = rng.permutation(problem.n_units)
    by_unit = [problem.max_by_unit(codes) for codes in classes if codes is not None]
    return np.argsort(np.lexsort([ranks, *by_unit])) if by_unit else ranks


def random_folds(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """Deal the rows, or whole groups, into `count` folds; evenly within strata and classes."""
    if problem.n_units < count:
        noun = "row" if problem.groups is None else "group"
        raise ValueError(
            f"cv={count} needs at least {count} {noun}s, but there are only {problem.n_units}. "
            "Lower cv."
        )
    classes = [problem.family.fold_classes(problem.outcome), problem.strata]
    return (_shuffled_ranks(problem, classes, rng) % count)[problem.units]


def _random_rows(problem: Problem, fraction: float, rng: np.random.Generator) -> Ints:
    """Return the rows of a random fraction of the units; in a survey, of those of each stratum."""
    fraction = require.number(fraction, "fraction", 0, 1, ends=False)
    ranks = _shuffled_ranks(problem, [problem.strata], rng)
    if problem.strata is None:
        drawn = ranks < round(fraction * problem.n_units)
    else:  # a systematic sample, along the strata
        drawn = np.floor(fraction * (ranks + 1)) > np.floor(fraction * ranks)
    rows = np.flatnonzero(drawn[problem.units])
    if len(rows) < 2 or np.ptp(problem.family.informative_values(problem.outcome)[rows]) == 0:
        raise EstimationError(
            f"A random part of the data has {len(rows)} rows, in which the response does not "
            "vary. Change fraction, or use more data."
        )
    return rows


def random_subsample(problem: Problem, fraction: float, rng: np.random.Generator) -> Problem:
    """Return the problem on a random fraction of its people, or of its groups."""
    people = Copies.of(problem).write_out(problem)
    return people.take_rows(_random_rows(people, fraction, rng))


def random_part(problem: Problem, fraction: float, rng: np.random.Generator) -> Ints:
    """Return the rows on which `fit_split` selects, if the others can give standard errors."""
    if problem.groups is None and problem.row_counts.max() > 1:
        raise ValueError(
            "fit_split must divide people at random, and with freq_weights a row stands for "
            "several. Give each person a row, as in data.loc[data.index.repeat(data['count'])], "
            "or use fit_debiased()."
        )
    rows = _random_rows(problem, fraction, rng)
    if problem.strata is not None:
        strata = problem.max_by_unit(problem.strata)
        remaining = np.bincount(np.delete(strata, problem.units[rows]), minlength=strata.max() + 1)
        n_short = np.count_nonzero(remaining[np.unique(strata)] < 2)
        if n_short:
            raise ValueError(
                f"fit_split would leave fewer than two clusters to estimate from in {n_short} of "
                "the survey's strata, too few for standard errors. Use fit_debiased(), which "
                "keeps the whole design."
            )
    return rows


def splitter_folds(problem: Problem, splitter: Any) -> Ints:
    """Return the folds of an object with scikit-learn's ``split``."""
    groups = () if problem.groups is None else (problem.groups,)
    folds = np.full(problem.n_rows, -1)
    is_partition = True
    splits = splitter.split(problem.columns.T, problem.response, *groups)
    for fold, (train, test) in enumerate(splits):
        held_out_before = (folds[test] >= 0).any()
        if held_out_before or len(folds[train]) + len(folds[test]) != problem.n_rows:
            is_partition = False
        folds[test] = fold
    if not is_partition or (folds < 0).any():
        raise ValueError(
            f"cv={type(splitter).__name__} does not hold each row out exactly once while training "
            "on all the others. Use a splitter such as KFold or GroupKFold, or give fold labels."
        )
    return np.unique(folds, return_inverse=True)[1]


def labeled_folds(labels: Any) -> Ints:
    """Return the folds that a label for each row gives, numbered in the labels' sorted order."""
    folds = pd.factorize(labels, sort=True)[0].astype(np.int64)
    if (folds < 0).any():
        raise ValueError(f"cv has no fold label for {(folds < 0).sum():,} of the rows in use.")
    return folds


def check_folds(problem: Problem, folds: Ints) -> None:
    """Refuse folds that cannot be used."""
    if folds.max() == 0:
        raise ValueError("cv gives every row the same fold; at least 2 folds are needed.")
    if problem.groups is not None:
        apart = folds != problem.max_by_unit(folds)[problem.groups]
        n_split = len(np.unique(problem.groups[apart]))
        if n_split:
            raise ValueError(
                f"cv puts the rows of {count_of(n_split, 'group')} in different folds, which leaks "
                "information. Give each group one fold, or give cv as a count."
            )
    values = problem.family.informative_values(problem.outcome)
    for common in (values.min(), values.max()):
        folds_of_others = folds[values != common]
        if len(folds_of_others) and np.ptp(folds_of_others) == 0:
            raise EstimationError(
                f"The outcome is the same in every row but {len(folds_of_others)}, and cv holds "
                "those out together, so one training set has a constant response. Use other "
                "folds, or data in which the response varies more."
            )
