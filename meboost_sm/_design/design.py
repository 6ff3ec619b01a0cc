"""A model's description together with its data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data import Rows
from .._deconvolution import Deconvolution, TrueDistribution
from .._imputation import Gaps, fill_gaps
from .._measurement import ValidationSample
from .._score import Problem, column_moments
from .._utilities import Bools, Floats, Frame, Ints, PerRow
from ..exceptions import EstimationError
from .description import Description, fields_from_columns, fields_from_rows
from .new_rows import NewRows, read_new_rows


class DesignData(NamedTuple):
    """The part of a design that `remove_data` drops."""

    problem: Problem
    rows: Rows


@dataclass(frozen=True, eq=False)
class Phase:
    """The other phase of a design with an internal validation study; see phases.py."""

    design: "Design"
    sample: ValidationSample | None  # None if `design` holds only the validated rows

    def take_columns(self, columns: Ints) -> "Phase":
        """Return the phase on some of its columns."""
        return Phase(self.design.take_columns(columns), self.sample)

    def on_validated_rows(self) -> "Design":
        """Return a first phase on the rows of the second, with their weights."""
        if self.sample is None:
            return self.design
        design = self.design.take_rows(self.sample.rows)
        problem = design.data().problem
        weights = problem.weights / self.sample.probabilities[self.sample.rows]
        mean, variance = column_moments(problem.columns, weights)
        problem = replace(problem, weights=weights / weights.mean(), mean=mean, variance=variance)
        return replace(design, problem=problem)


@dataclass(frozen=True, eq=False)
class Design:
    """All that a model holds. `remove_data` leaves only the description."""

    description: Description
    problem: Problem | None
    rows: Rows | None
    deconvolution: Deconvolution | None = None  # how deconvolved columns follow from the error
    gaps: Gaps | None = None  # the cells that were filled, if any were
    first_phase: Phase | None = None  # of a design of validated rows: the reports, taken as exact
    second_phase: Phase | None = None  # of a design with a measurement model: the validated rows

    def data(self) -> DesignData:
        """Return the problem and its rows, or say that they are gone."""
        if self.problem is None or self.rows is None:
            raise ValueError(
                "This needs the rows of the data, which remove_data has dropped. Pass new rows "
                "to predict, or fit the model again."
            )
        return DesignData(self.problem, self.rows)

    @property
    def default_method(self) -> str:
        """The method of `fit_corrected`, if none is named."""
        has_all_rows = self.first_phase is not None and self.first_phase.sample is not None
        has_no_model = "measurement_model" in self.description.refusals
        return "two_phase" if has_all_rows and not has_no_model else "corrected_score"

    def check_measurement_model(self) -> None:
        """Refuse a method that needs the measurement model, if that could not be fitted."""
        if reason := self.description.refusals.get("measurement_model"):
            raise EstimationError(
                f"{reason} fit_corrected(method='two_phase') needs no measurement model, nor does "
                "any method of a model with validation_sampling, which is [] for a random sample."
            )

    def in_two_phases(self) -> "Design":
        """Return the design of the validated rows, with all the rows as its first phase."""
        self.data()
        if self.second_phase is not None:
            first_phase = Phase(self.ignoring_error(), self.second_phase.sample)
            return replace(self.second_phase.design, first_phase=first_phase)
        if self.first_phase is not None and self.first_phase.sample is not None:
            return replace(self, description=replace(self.description, refusals={}))
        raise ValueError(
            self.description.refusals.get("two_phase")
            or "method='two_phase' needs all the rows of an internal validation study: a model "
            "with validation={'report': 'reference'} for one of its variables, and with no "
            "validation_data. fit_split and results from earlier releases do not have it."
        )

    def phases(self) -> tuple[Problem, Problem, ValidationSample]:
        """Return the validated rows, all the rows, and what joins them, after `in_two_phases`."""
        validated = self.data().problem
        assert self.first_phase is not None and self.first_phase.sample is not None
        return validated, self.first_phase.design.data().problem, self.first_phase.sample

    def with_gaps_filled(self, is_gap: Bools) -> "Design":
        """Return the design with some cells filled. Its error must be that of complete rows."""
        problem = self.data().problem
        filled = fill_gaps(problem, is_gap)
        description = replace(
            self.description, imputation=filled.imputation, variance=filled.variance
        )
        gaps = Gaps(is_gap, problem.error) if is_gap.any() else None
        return replace(self, description=description, problem=filled.problem, gaps=gaps)

    def with_feasible_fraction(self, fraction: Floats | None) -> "Design":
        """Return the design with a note of how much of each column's error the data allow."""
        problem = self.data().problem
        problem = replace(problem, error=replace(problem.error, feasible_fraction=fraction))
        gaps = self.gaps
        if gaps is not None:
            gaps = replace(gaps, error=replace(gaps.error, feasible_fraction=fraction))
        return replace(self, problem=problem, gaps=gaps)

    def _before_filling(self) -> Problem:
        """Return the problem with the error of complete rows, to be changed and filled again."""
        problem = self.data().problem
        return problem if self.gaps is None else replace(problem, error=self.gaps.error)

    def _filled_again(self, changed: "Design", columns: Ints | slice = slice(None)) -> "Design":
        """Fill the gaps of a design that was made from `_before_filling`, on some columns."""
        if self.description.imputation is None:
            return changed
        if self.gaps is None:
            return changed.with_gaps_filled(np.zeros(changed.data().problem.columns.shape, bool))
        return changed.with_gaps_filled(self.gaps.is_gap[columns])

    def take_columns(self, columns: Ints) -> "Design":
        """Return the design on some of its columns, given in rising order.

        Gaps are then filled from those columns alone, as in a model that never had the others.
        """
        problem = self._before_filling().take_columns(columns)
        naive_spec = self.description.naive_spec
        description = replace(
            self.description,
            spec=self.description.spec.take_columns(columns),
            naive_spec=None if naive_spec is None else naive_spec.take_columns(columns),
            error_variance=self.description.error_variance[columns],
            **fields_from_columns(problem),
        )
        deconvolution = (
            None if self.deconvolution is None else self.deconvolution.take_columns(columns)
        )
        first = self.first_phase and self.first_phase.take_columns(columns)
        second = self.second_phase and self.second_phase.take_columns(columns)
        taken = Design(description, problem, self.rows, deconvolution, None, first, second)
        return self._filled_again(taken, columns)

    def take_rows(self, rows: Ints) -> "Design":
        """Return the design on some of its rows."""
        whole = self.data()
        problem = whole.problem.take_rows(rows)
        description = replace(self.description, **fields_from_rows(problem))
        labels = whole.rows.group_labels
        if labels is not None:
            labels = labels[np.unique(whole.problem.units[rows])]
        inputs = whole.rows.term_inputs
        taken = replace(
            whole.rows,
            positions=whole.rows.positions[rows],
            group_labels=labels,
            term_inputs=inputs and {name: values[..., rows] for name, values in inputs.items()},
        )
        deconvolution = None if self.deconvolution is None else self.deconvolution.take_rows(rows)
        gaps = None if self.gaps is None else self.gaps.take_rows(rows)
        first = self.first_phase and Phase(self.ignoring_error().take_rows(rows), None)
        return Design(description, problem, taken, deconvolution, gaps, first)

    def group_labels(self) -> pd.Index:
        """Return the label of each group, in the order of their codes; or else those codes."""
        problem, rows = self.data()
        if rows.group_labels is None:
            return pd.RangeIndex(problem.n_units, name="group")
        return rows.group_labels

    def keeping_exact(self) -> "Design":
        """Return the design in which ``keep`` holds only the columns that have no error."""
        problem = self.data().problem
        is_exact = self.description.error_variance[problem.kept] == 0
        problem = replace(problem, kept=problem.kept[is_exact])
        description = replace(self.description, kept=problem.kept)
        return replace(self, description=description, problem=problem)

    def with_error_scaled(self, scale: float) -> "Design":
        """Return the design with every error variance multiplied by `scale`.

        For a category, `scale` multiplies the probability of each wrong level.
        """
        problem = self._before_filling().with_error_scaled(scale)
        deconvolution = None
        if self.deconvolution is not None:
            deconvolution = self.deconvolution.scaled(scale)
            if scale != 1:
                problem = deconvolution.applied_to(problem)
        scaled = self._with_problem(problem, stated=self.description.stated.scaled(scale))
        return replace(scaled, deconvolution=deconvolution, first_phase=self.first_phase)

    def _as_reported(self) -> dict[str, Any]:
        """Return the fields of a description that builds the naive columns."""
        description = self.description
        recipes = [recipe.ignoring_error() for recipe in description.recipes]
        return {
            "spec": description.naive_spec or description.spec,
            "naive_spec": None,
            "recipes": [recipe for recipe in recipes if recipe is not None],
        }

    def ignoring_error(self) -> "Design":
        """Return the design of the naive analysis: the columns as reported, taken as exact."""
        if self.first_phase is not None:
            return self.first_phase.on_validated_rows()
        return self._with_problem(
            self._before_filling().as_reported(),
            **self._as_reported(),
            stated=self.description.stated.scaled(0),
            error_kinds=[],
            ignores_error=True,
            doubts=[],
            deconvolved=None,
        )

    def _with_problem(self, problem: Problem, **changes: Any) -> "Design":
        """Return the design of a problem with another error, and `changes` to its description."""
        description = replace(
            self.description,
            error_variance=problem.error.mean_variance(problem.weights),
            **fields_from_columns(problem),
            **changes,
        )
        return self._filled_again(Design(description, problem, self.rows))

    def predictor_moments(self, params: Floats) -> Floats | None:
        """Return the mean, variance and third central moment of each row's true linear predictor.

        They are conditional on the measurements. Without deconvolved terms, the result is None.
        """
        problem = self.data().problem
        if self.deconvolution is None:
            return None
        return self.deconvolution.predictor_moments(problem, params)

    def true_distribution(self, name: str) -> TrueDistribution:
        """Return the distribution of a numeric variable's true values.

        It is estimated for a deconvolved variable. For another error-prone column it is the
        measured distribution, narrowed to the variance of the true values.
        """
        description = self.description
        column = description.spec.place.get(name)
        if name in description.distributions:
            known = description.distributions[name]
        elif name in description.spec.plain and self.problem is not None:
            problem = self.problem
            counts = problem.weights if description.first_phase else problem.row_counts
            if self.gaps is not None:
                counts = counts * ~self.gaps.is_gap[column]
            known = TrueDistribution.of(problem.columns[column], counts)
        else:
            raise ValueError(
                f"These results do not hold the distribution of {name!r}. Give the values to use "
                "as at= and reference=."
            )
        if column is None or description.error_variance[column] == 0:
            return known
        return known.shrunk(1 - description.error_variance[column] / description.variance[column])

    def columns_named(self, terms: Any) -> Ints:
        """Return the columns of some terms, by default all."""
        spec = self.description.spec
        columns = spec.columns_named(spec.names if terms is None else terms, "terms")
        if not len(columns):
            raise ValueError("terms is empty; name at least one term, or leave it out for all.")
        return columns

    def vector(self, params: ArrayLike) -> Floats:
        """Return a coefficient for each column, matched by name if they have names."""
        names = self.description.spec.names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        coefficients = np.asarray(params, dtype=float)
        if coefficients.shape != (len(names),):
            raise ValueError(f"params must have shape ({len(names)},); got {coefficients.shape}.")
        return coefficients

    def new_rows(
        self,
        new: Frame | None,
        offset: PerRow,
        exposure: PerRow,
        measured: bool = False,
        needed: Bools | None = None,
        unseen: str = "raise",
    ) -> NewRows:
        """Return the columns of new rows, by default of the rows in use.

        If the values are `measured` and not true, any bias that a validation study found is
        removed from them first; or, with deconvolved terms, they get the naive columns. Columns
        that are not `needed` may be left as zeros.
        """
        description = self.description
        as_reported = measured and description.deconvolved is not None
        first = description.first_phase
        if measured and first and first.references.keys() & description.spec.variables:
            raise EstimationError(
                "This fit has no model of the reports' error, so it predicts at true values only. "
                "To predict from reports, fit the model to them with delta=0."
            )
        if new is not None:
            if as_reported:
                description = replace(description, **self._as_reported())
            return read_new_rows(new, description, offset, exposure, measured, needed, unseen)
        if offset is not None or exposure is not None:
            raise ValueError("offset and exposure apply to new rows; pass the data as well.")
        problem, rows = self.data()
        if measured:
            problem = problem.as_reported() if as_reported else problem.with_corrected_reports()
        is_gap = None if self.gaps is None else self.gaps.is_gap
        complete = np.arange(problem.n_rows)
        return NewRows(rows.index, complete, problem.columns, problem.offset, is_gap=is_gap)
