"""What is known of a model without its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Family, Problem
from .._formula import Spec
from .._measurement import WAYS, Recipe, StatedError
from .._support import Floats, Ints, count_of, warn
from ..exceptions import DataWarning

_LARGEST_LOG = 690


def warn_of_far_origin(eta: Floats | float) -> None:
    """Warn where a hazard relative to that of a row of zeros is too large or small to hold."""
    if (np.abs(eta) > _LARGEST_LOG).any():
        warn(
            "A row of zeros is so far from these data that hazards relative to it come out as 0 or "
            "infinite. Center covariates such as a calendar year. Survival curves and "
            "predict(which='linear') are not affected.",
            DataWarning,
        )


@dataclass(frozen=True, eq=False)
class Description:
    """All that prediction and summaries need. It holds no row of the data.

    `per_row` maps each of offset, exposure, weights and groups that was given to the name
    of its column, or to None if it came as values. `error_kinds` words the error statement,
    and `cautions` are the warnings that building the model gave. `baseline_labels` names the
    strata that have a baseline each.
    """

    formula: str | None
    response: str
    modelled_level: str | None
    family: Family
    spec: Spec
    intercept: int | None
    kept: Ints
    per_row: dict[str, str | None]
    recipes: list[Recipe]
    n_rows: int
    n_counted: float
    n_dropped: int
    n_groups: int | None
    n_strata: int | None
    variance: Floats
    error_variance: Floats
    stated: StatedError
    error_kinds: list[str]
    cautions: list[str]
    outcome_facts: dict[str, str]
    baseline_labels: list[Any]

    @property
    def estimated_from(self) -> list[str]:
        """The options whose error was estimated from the data."""
        return [way.option for way in WAYS if way.option in self.error_kinds]

    @property
    def survey_df(self) -> float:
        """The degrees of freedom of a survey's tests; infinite if this is no survey."""
        if self.n_strata is None:
            return np.inf
        design = (self.n_groups or self.n_rows) - self.n_strata
        residual = design - (len(self.spec.names) - 1)
        return residual if residual > 0 else design

    def mean(self, eta: Floats) -> Floats:
        """Return the mean response, with a warning where there is none."""
        with np.errstate(over="ignore"):
            mean = self.family.mean(eta)
        if self.family.has_baseline:
            warn_of_far_origin(eta)
            return mean
        undefined = int((~np.isfinite(mean)).sum())
        if undefined:
            warn(
                f"The predicted mean is infinite or undefined in {count_of(undefined, 'row')}, "
                "whose covariates lie outside the range that the link allows. Check their units.",
                DataWarning,
            )
        return mean


def column_facts(problem: Problem) -> dict[str, Any]:
    """Return the fields of a description that change with a problem's columns."""
    return {"intercept": problem.intercept, "kept": problem.kept, "variance": problem.variance}


def row_facts(problem: Problem) -> dict[str, Any]:
    """Return the fields of a description that change with a problem's rows."""
    return {
        "n_rows": problem.n_rows,
        "outcome_facts": problem.family.facts(problem.outcome),
        "n_counted": problem.n_counted,
        "n_groups": None if problem.groups is None else problem.n_units,
        "n_strata": None if problem.strata is None else len(np.unique(problem.strata)),
    }
