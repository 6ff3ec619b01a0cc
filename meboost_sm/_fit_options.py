"""Checks of the options that several fitting methods share."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from . import _checks, _limits
from ._design.records import Rows
from ._design.rows import align
from ._lasso.solvers import SOLVERS
from ._problem import Problem
from ._selection.folds import check_folds, random_folds, splitter_folds
from ._selection.rules import RULES
from ._selection.search import SearchOptions
from ._typing import Ints

DEFAULT_TAUS = (0.2, 0.4, 0.6, 0.8, 1.0)


def path_options(
    problem: Problem, step: float | None, n_steps: int | None, standardize: bool
) -> tuple[float | None, int | None, bool]:
    """Return the checked step, length and standardizing of a path."""
    if step is not None:
        step = _checks.number(step, "step", ends=False)
    if n_steps is not None:
        n_steps = _checks.whole(n_steps, "n_steps", 1)
        _limits.check_path(n_steps, problem.n_columns)
    return step, n_steps, _checks.flag(standardize, "standardize")


def search_options(
    problem: Problem,
    tau: Any,
    select: str,
    one_se: bool,
    step: float | None,
    n_steps: int | None,
    standardize: bool,
) -> SearchOptions:
    """Return the checked options of a cross-validated fit."""
    if _checks.choice(select, "select", RULES) == "corrected" and not problem.family.has_loss:
        raise ValueError(
            "select='corrected' is not supported for the Binomial family, which has no corrected "
            "loss. Use 'calibrated' or 'observed'."
        )
    taus, one_se = _checks.numbers(tau, "tau", 1), _checks.flag(one_se, "one_se")
    return SearchOptions(taus, select, one_se, *path_options(problem, step, n_steps, standardize))


def penalty(problem: Problem, method: str, alpha: Any, radius: Any) -> float | None:
    """Return the penalty that a comparator was given, if any."""
    if _checks.choice(method, "method", tuple(SOLVERS)) != "lasso":
        if problem.family.name != "Gaussian":
            raise ValueError(
                f"method={method!r} is not supported for the {problem.family.name} family; it is "
                "Gaussian only. Use fit(), or method='lasso', which ignores the error."
            )
        _limits.check_square(problem.n_columns, method)
    given = {"alpha": alpha, "radius": radius}
    name, other = ("radius", "alpha") if method == "corrected_lasso" else ("alpha", "radius")
    if given[other] is not None:
        raise ValueError(f"method={method!r} takes {name}, not {other}.")
    return None if given[name] is None else _checks.number(given[name], name, ends=True)


def fold_count(cv: Any, method: str) -> int:
    """Return `cv` for a method that draws its own rows, and so cannot take fold labels."""
    if not isinstance(cv, Integral):
        raise TypeError(f"{method} draws its own rows, so cv must be a number of folds.")
    return _checks.whole(cv, "cv", 2)


def _labelled_folds(labels: Any, rows: Rows) -> Ints:
    if len(labels) == len(rows.positions) != len(rows.source):
        used = align(labels, rows.index, rows.has_index, "cv")
    else:
        used = align(labels, rows.source, rows.has_index, "cv").iloc[rows.positions]
    folds = pd.factorize(used, sort=True)[0]
    if (folds < 0).any():
        raise ValueError(f"cv has no fold label for {(folds < 0).sum():,} of the rows in use.")
    return folds.astype(np.int64)


def make_folds(problem: Problem, rows: Rows, cv: Any, seed: Any) -> Ints:
    """Return each row's fold, for a count, fold labels or a splitter."""
    rng = _checks.generator(seed)
    if isinstance(cv, Integral):
        folds = random_folds(problem, _checks.whole(cv, "cv", 2), rng)
    elif isinstance(cv, (str, bytes)) or not (hasattr(cv, "split") or hasattr(cv, "__len__")):
        raise TypeError(
            "cv must be a number of folds, a fold label for each row (such as data['fold']), or "
            f"an object with a split method; got {cv!r}."
        )
    elif callable(getattr(cv, "split", None)):
        folds = splitter_folds(problem, cv)
    else:
        folds = _labelled_folds(cv, rows)
    check_folds(problem, folds)
    return folds
