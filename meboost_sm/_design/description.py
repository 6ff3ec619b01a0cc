"""What is known of a model without its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._deconvolution import DeconvolvedTerms, TrueDistribution
from .._formula import Spec
from .._imputation import Imputation
from .._measurement import Recipe, StatedError
from .._score import Family, Problem
from .._utilities import Floats, Ints, listing


@dataclass(frozen=True, eq=False)
class FirstPhase:
    """The rows from which a design's validated rows were drawn."""

    references: dict[str, str]  # by report
    sampling: str  # how they were drawn, in words
    n_rows: int
    n_counted: float

    def note(self, is_two_phase: bool) -> str:
        """Return a summary's sentences on the validated rows, and on the use of the others."""
        use = f"This fit uses only the validated rows, of the {self.n_counted:,.0f} in all."
        if is_two_phase:
            use = "The other rows add precision, and nothing is assumed of the reports' error."
        return (
            f"The results are for {listing(self.references.values())} in the place of "
            f"{listing(self.references)}. The validated rows were {self.sampling}, and have the "
            f"weight 1 / probability. {use}"
        )


@dataclass(frozen=True, eq=False)
class Description:
    """All that prediction and summaries need. It holds no row of the data."""

    # The model.
    formula: str | None  # None for a model from arrays
    response: str
    modelled_level: str | None  # the level of a binary response that counts as 1
    family: Family
    spec: Spec  # builds the design's columns from a table
    # The same for the naive analysis, if a bias was removed from a variable before terms such as
    # standardize(x) learned from it.
    naive_spec: Spec | None
    intercept: int | None  # the number of the constant column
    kept: Ints  # the columns that are always in the model
    # For each per-row option that was given (offset, weights, groups, status and so on), the
    # name of its column, or None if it came as values.
    per_row: dict[str, str | None]
    dot_omits: dict[
        str, str
    ]  # the columns that '.' left out, each with the option that restates it
    imputation: Imputation | None  # fills gaps, with missing="impute"
    recipes: list[Recipe]  # make the variables that an error statement defines, in new rows

    # The sample.
    n_rows: int
    n_counted: float  # the rows, each counted by its frequency weight
    n_dropped: int
    n_groups: int | None
    n_strata: int | None  # of a survey
    variance: Floats  # of each column, as measured

    # The measurement error.
    error_variance: Floats  # of each column, averaged over rows
    stated: StatedError
    error_kinds: list[str]  # words such as "additive", "per row" and "replicates"
    ignores_error: bool  # whether this is the naive analysis of a model that states error
    first_phase: FirstPhase | None  # if the rows are the validated ones of a larger study
    # Why an internal validation study allows no "measurement_model", or no "two_phase" estimate.
    refusals: dict[str, str]

    # For summaries and curves.
    cautions: list[str]  # the warnings that building the model gave
    doubts: list[str]  # those that wait for a fit, since another method may not need this design
    outcome_facts: dict[str, str]  # such as the number of events
    baseline_labels: list[Any]  # the Cox strata, which have a baseline hazard each
    distributions: dict[str, TrueDistribution]  # of the variables inside computed terms
    deconvolved: DeconvolvedTerms | None

    def term_notes(self) -> list[str]:
        """Return sentences for a summary on knots, cuts and deconvolved terms."""
        notes = [] if self.deconvolved is None else self.deconvolved.notes(self.spec)
        naive_notes = [] if self.naive_spec is None else self.naive_spec.notes()
        own_notes = self.spec.notes()
        if naive_notes and naive_notes != own_notes:
            own_notes.append("The naive fit places its own, by the measured values.")
        return own_notes + notes

    def data_notes(self) -> list[str]:
        """Return sentences for a summary on columns that were left out, and on filled gaps."""
        notes = [
            f"'.' leaves out {name!r}, which {option} restates. Name it in the formula to make it "
            "a covariate too."
            for name, option in self.dot_omits.items()
        ]
        if self.imputation is not None and self.imputation.filled_share:
            notes.append(
                f"{100 * self.imputation.filled_share:.2g}% of the covariates' cells were missing, "
                "and were filled with their expected values given the rest of the row. This "
                "assumes that whether a value is missing depends on neither that value nor the "
                "response, given the other covariates."
            )
        return notes

    @property
    def survey_df(self) -> float:
        """The degrees of freedom of a survey's tests; infinite if this is no survey.

        As in R's svyglm, they are clusters - strata - (coefficients - 1). Where that leaves none,
        they are clusters - strata.
        """
        if self.n_strata is None:
            return np.inf
        design_df = (self.n_groups or self.n_rows) - self.n_strata
        residual_df = design_df - (len(self.spec.names) - 1)
        return residual_df if residual_df > 0 else design_df


def fields_from_columns(problem: Problem) -> dict[str, Any]:
    """Return the fields of a description that change with a problem's columns."""
    return {"intercept": problem.intercept, "kept": problem.kept, "variance": problem.variance}


def fields_from_rows(problem: Problem) -> dict[str, Any]:
    """Return the fields of a description that change with a problem's rows."""
    return {
        "n_rows": problem.n_rows,
        "outcome_facts": problem.family.summary_facts(problem.outcome),
        "n_counted": problem.n_counted,
        "n_groups": None if problem.groups is None else problem.n_units,
        "n_strata": None if problem.strata is None else len(np.unique(problem.strata)),
    }
