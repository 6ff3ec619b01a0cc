"""The options of a cross-validated fit, declared and checked once."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Annotated, Any, Literal, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from .._data import Rows
from .._score import Problem
from .._utilities import Ints, Seed, check_jobs, limits, require, with_defaults
from .folds import check_folds, labeled_folds, random_folds, splitter_folds
from .frequencies import Copies
from .rules import RULES

# Lower thresholds move null columns with the others, and the corrected deviance can favor that by
# chance. Higher ones pick one of several close columns, partly for its error, and average none out.
DEFAULT_TAUS = (0.6, 0.8)
# Where those run into the limit on terms, as among thousands of genes, these are tried in turn.
SPARSER_TAUS = (0.9, 1.0)


class Splitter(Protocol):
    """An object with scikit-learn's ``split``."""

    def split(self, *arrays: Any) -> Iterable[tuple[Any, Any]]: ...


class FitOptions(TypedDict, total=False):
    """Each option's type and default; `MEBoost.fit` describes them."""

    tau: Annotated[float | Sequence[float] | None, None]
    cv: Annotated[int | ArrayLike | Splitter, 10]
    select: Annotated[Literal["calibrated", "observed", "corrected", "mean_l1"], "calibrated"]
    one_se: Annotated[bool, False]
    step: Annotated[float | None, None]
    n_steps: Annotated[int | None, None]
    standardize: Annotated[bool, True]
    seed: Annotated[Seed, 0]
    n_jobs: Annotated[int, -1]
    progress: Annotated[bool | None, None]


class SearchOptions:
    """`FitOptions`, checked for a problem."""

    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        given = with_defaults(FitOptions, given)
        self.select = require.choice(given["select"], "select", RULES)
        if self.select == "corrected":
            problem.family.check_has_loss("select='corrected'", "Use 'calibrated' or 'observed'.")
        # The default thresholds come with a limit: no more terms than rows.
        self.has_default_taus = given["tau"] is None
        self.taus = (
            DEFAULT_TAUS if self.has_default_taus else require.numbers(given["tau"], "tau", 1)
        )
        self.one_se = require.flag(given["one_se"], "one_se")
        self.standardize = require.flag(given["standardize"], "standardize")
        self.step: float | None = None
        if given["step"] is not None:
            self.step = require.number(given["step"], "step", ends=False)
        self.n_steps: int | None = None
        if given["n_steps"] is not None:
            self.n_steps = require.whole(given["n_steps"], "n_steps", 1)
            limits.check_path(self.n_steps, problem.n_columns)
        self.cv = given["cv"]
        self.rng = require.generator(given["seed"])
        self.n_jobs = check_jobs(given["n_jobs"])
        self.progress = given["progress"]

    def alone(
        self, rng: np.random.Generator | None = None, taus: tuple[float, ...] | None = None
    ) -> Self:
        """Return the options for one of many fits, which gets one thread and no bar."""
        options = copy.copy(self)
        options.n_jobs = 1
        options.progress = False
        options.rng = rng or self.rng
        options.taus = taus or self.taus
        return options

    def need_fold_count(self, method: str) -> None:
        """Refuse fold labels for a method that draws its own rows."""
        if not isinstance(self.cv, Integral):
            raise TypeError(f"{method} draws its own rows, so cv must be a number of folds.")
        require.whole(self.cv, "cv", 2)

    def folds(self, problem: Problem, rows: Rows | None = None) -> Ints:
        """Return the fold of each row, or of each of its `Copies`. Labels are matched to `rows`."""
        cv = self.cv
        copies = Copies.of(problem)
        people = copies.write_out(problem)
        if isinstance(cv, Integral):
            folds = random_folds(people, require.whole(cv, "cv", 2), self.rng)
        elif isinstance(cv, (str, bytes)) or not (hasattr(cv, "split") or hasattr(cv, "__len__")):
            raise TypeError(
                "cv must be a number of folds, a fold label for each row (such as data['fold']), "
                f"or an object with a split method; got {cv!r}."
            )
        elif rows is None or callable(getattr(cv, "split", None)):
            folds = copies.repeat(splitter_folds(problem, cv))
        else:
            folds = copies.repeat(labeled_folds(rows.match(cv, "cv")))
        check_folds(people, folds)
        return folds
