"""From a specification to a design.

The steps are: remove any bias from the variables, build the columns, carry the stated error into
them, deconvolve the terms that are not linear in it, and fill any gaps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data import RowInputs, Rows, Table, patterns
from .._deconvolution import Deconvolved, deconvolve, measured_distributions
from .._formula import ModelFrame, model_frame
from .._imputation import fill_gaps
from .._measurement import Contradiction, MeasuredError, MeasurementModelError, feasible_error
from .._score import Differences, Problem
from .._utilities import Floats, Ints, limits, serial_blas
from .description import Description, fields_from_columns, fields_from_rows
from .design import Design
from .specification import Specification

# The exposure model has a mean for each Cox stratum, which needs about this many rows.
_MIN_ROWS_IN_STRATUM = 20


@dataclass(frozen=True, eq=False)
class Built:
    """A `design`, with what went into it. Only the design is kept; the rest is there to check."""

    model: Specification
    frame: ModelFrame  # the columns as measured, with any gaps
    error: MeasuredError
    contradictions: list[Contradiction]
    deconvolved: Deconvolved | None
    design: Design

    @property
    def problem(self) -> Problem:
        """The design's problem."""
        return self.design.data().problem

    @cached_property
    def per_row(self) -> dict[str, Floats]:
        """The numbers or codes of each per-row option that was given, in the rows in use."""
        options = self.model.request.inputs.on(self.model.rows.positions)
        return {option: given.values for option, given in options.items()}

    @cached_property
    def row_prints(self) -> Ints:
        """A number for each row, the same for rows that agree in all but their frequency."""
        options = [values for option, values in self.per_row.items() if option != "freq_weights"]
        return patterns.fingerprints(
            self.frame.columns, np.array([self.problem.response, *options])
        )

    @cached_property
    def error_prone(self) -> dict[str, None]:
        """The numeric variables that have error, in order, whether or not the formula uses them."""
        statement = self.model.request.statement
        by_name = statement.error_prone_variables(self.model.formula.variables)
        return dict.fromkeys(
            self.model.table.numeric(
                [*by_name, *filter(self.model.table.__contains__, self.error.sources.names)]
            )
        )

    @cached_property
    def table_as_reported(self) -> Table:
        """The rows in use, before any bias was removed."""
        reported = self.model.request.statement.as_reported()
        return self.frame.table if reported is None else reported.take(self.model.rows.positions)


def build_design(model: Specification) -> Built:
    """Return the design that a specification asks for."""
    statement = model.request.statement
    rows = model.rows
    with model.describing_rows():
        _refuse_misreported_options(model)
        statement.prepare(set(model.formula.variables), rows)
        frame = _columns_from(model.table, model)
        error = statement.measure(frame, rows)
        design = _as_measured(model, frame, error)
        try:
            return _with_true_values(design, model, frame, error)
        except ValueError as fault:
            if statement.internal_validation.keys().isdisjoint(model.formula.variables):
                raise
            raise MeasurementModelError(*fault.args) from fault  # two phases need none of this


def _refuse_misreported_options(model: Specification) -> None:
    """Refuse misclassification of a column that is more than a covariate, such as strata."""
    uses = {name: option for option, name in model.request.inputs.column_names.items()}
    uses |= dict.fromkeys(model.formula.response.variables, "response")
    statement = model.request.statement
    validated_outcomes = filter(statement.validation.__contains__, model.outcome_variables)
    for name in filter(uses.__contains__, [*statement.categories, *validated_outcomes]):
        remedy = "Use it as a covariate, or remove the statement to take it as exact."
        if name in model.outcome_variables:
            remedy = (
                "An outcome needs its true value in some of your own rows, as in "
                f"validation={{{name!r}: 'adjudicated'}} with no validation_data."
            )
        raise ValueError(
            f"Error is stated for {name!r}, which is the model's {uses[name]}. Only that of a "
            f"covariate is corrected in this way. {remedy}"
        )


def _columns_from(table: Table, model: Specification) -> ModelFrame:
    """Build the design matrix on the rows in use of a table."""
    return model_frame(
        model.formula,
        model.reader,
        table.take(model.rows.positions),
        model.rows.weights,
        has_baseline=model.request.family.has_baseline,
        frequencies=model.rows.population_counts,
        error_prone=model.request.statement.error_prone_names(model.formula.variables),
    )


def _naive_columns(model: Specification, frame: ModelFrame) -> ModelFrame | None:
    """Build the design matrix from the values as reported; None if no bias was removed.

    A transform such as ``standardize`` then learns from those, as it would in statsmodels.
    """
    reported = model.request.statement.as_reported()
    if reported is None:
        return None
    naive = _columns_from(reported, model)
    if naive.spec.names != frame.spec.names:
        raise ValueError(
            "The formula gives other columns for the values as reported than for those "
            "corrected for bias, so some groups are empty in one of them. Put the report in "
            "the units of its reference, or use quantile_groups."
        )
    return naive


def _differences(columns: Floats, others: Floats) -> Differences:
    """Return what turns `columns` into `others`, with 0 in the gaps, which are filled again."""
    differences = np.nan_to_num(others - columns)
    return {j: difference.copy() for j, difference in enumerate(differences) if difference.any()}


def _term_inputs(frame: ModelFrame) -> dict[str, Floats]:
    """Return the factors of interactions, and the numbers inside computed terms."""
    blocks = [block for block in frame.spec.blocks if len(block.factors) > 1]
    inputs = {x.name: frame.factors[x.name].values for block in blocks for x in block.factors}
    inside = [name for factor in frame.spec.factors for name in factor.variables]
    return inputs | {name: frame.table.floats(name)[None] for name in frame.table.numeric(inside)}


def _as_measured(model: Specification, frame: ModelFrame, error: MeasuredError) -> Design:
    """Gather the problem and its description, with the columns as they were measured."""
    request = model.request
    rows = model.rows
    outcome = model.response.outcome
    naive = _naive_columns(model, frame)
    covariance = error.covariance
    problem = Problem(
        columns=frame.columns,
        response=outcome.y,
        event_history=outcome.event_history,
        offset=request.inputs.offset(rows.positions),
        weights=rows.weights,
        mean_weight=rows.mean_weight,
        family=request.family,
        error=covariance,
        intercept=frame.intercept,
        kept=_kept_columns(request.keep, frame, request.family.has_baseline),
        mean=frame.mean,
        variance=frame.variance,
        frequencies=rows.frequencies,
        groups=rows.groups,
        strata=rows.strata,
        stratum_sizes=rows.stratum_sizes,
        validated=request.statement.validated_rows(),
        to_naive_columns={} if naive is None else _differences(frame.columns, naive.columns),
        to_corrected_reports=error.to_corrected_reports,
    )
    has_formula = model.text is not None
    description = Description(
        formula=model.text,
        response=" + ".join(operand.name for operand in model.formula.responses),
        modelled_level=model.response.modelled_level,
        family=request.family,
        spec=frame.spec if has_formula else frame.spec.for_arrays(frame.intercept, frame.mean),
        naive_spec=naive.spec if naive is not None and has_formula else None,
        per_row=request.inputs.column_names,
        imputation=None,
        dot_omits=model.dot_omits,
        recipes=request.statement.recipes(),
        n_dropped=len(model.chosen.subset) - len(rows),
        error_variance=covariance.mean_variance(frame.weights),
        stated=error.stated,
        error_kinds=error.kinds,
        ignores_error=False,
        deconvolved=None,
        cautions=[],
        doubts=[],
        refusals={},
        first_phase=None,
        baseline_labels=request.inputs.levels("strata"),
        distributions=measured_distributions(frame, rows.population_counts),
        **fields_from_columns(problem),
        **fields_from_rows(problem),
    )
    table = frame.table
    labels = Rows(
        table.frame.index, table.has_index, rows.positions, rows.group_labels, _term_inputs(frame)
    )
    return Design(description, problem, labels)


def _with_true_values(
    design: Design, model: Specification, frame: ModelFrame, error: MeasuredError
) -> Built:
    """Put expected true values in the place of gaps, and of terms that are not truth plus noise."""
    dependence = error.dependence
    is_gap = None
    if model.request.missing == "impute":
        limits.check_imputation(*frame.columns.shape[::-1])
        is_gap = np.isnan(frame.columns)
    if is_gap is not None and dependence.nonlinear:
        # An exposure model's covariates must not hold the error of what it deconvolves.
        with_error = [dependence.loadings.columns, *(x.block.places for x in dependence.nonlinear)]
        provisional = fill_gaps(design.data().problem, is_gap, np.concatenate(with_error))
        design = replace(design, problem=provisional.problem)
    elif is_gap is not None:
        design = design.with_gaps_filled(is_gap)

    problem = design.data().problem
    filled = replace(frame, columns=problem.columns, mean=problem.mean, variance=problem.variance)
    linear = problem.error.without_entries_of(dependence.beside_nonlinear)
    with serial_blas:
        feasible = feasible_error(filled, linear, model.rows)
    design = design.with_feasible_fraction(feasible.fraction)

    deconvolved = None
    if dependence.nonlinear:
        covariates = _design_covariates(problem, model.request.inputs, model.rows.positions)
        for category in error.sources.categories:
            if category.rate_model is not None:
                covariates += list(category.rate_model.covariates)
        counts = model.rows.population_counts
        deconvolved = deconvolve(design.data().problem, filled, error, covariates, counts)
        design = _with_deconvolved_terms(design, deconvolved)
        if is_gap is not None:
            design = design.with_gaps_filled(is_gap)
    return Built(model, frame, error, feasible.contradictions, deconvolved, design)


def _with_deconvolved_terms(design: Design, deconvolved: Deconvolved) -> Design:
    description = design.description
    problem = deconvolved.problem
    description = replace(
        description,
        spec=description.spec.with_factors(deconvolved.factors),
        naive_spec=description.naive_spec or description.spec,
        error_variance=problem.error.mean_variance(problem.weights),
        distributions=description.distributions | deconvolved.distributions,
        deconvolved=deconvolved.terms,
        **fields_from_columns(problem),
    )
    return Design(description, problem, design.rows, deconvolved.deconvolution)


def _design_covariates(problem: Problem, inputs: RowInputs, rows: Ints) -> list[Floats]:
    """Return what the model adjusts for without a column: offset, entry time and Cox strata."""
    options = inputs.on(rows)
    covariates = [problem.offset]
    if "entry" in options:
        covariates.append(options["entry"].values)
    if "strata" in options:
        strata = options["strata"].values
        labels = np.unique(strata)
        if problem.n_counted < _MIN_ROWS_IN_STRATUM * len(labels):
            raise ValueError(
                f"The {len(labels):,} strata hold fewer than {_MIN_ROWS_IN_STRATUM} rows each on "
                "average, too few to estimate the distribution of true values within them, which a "
                "curve or a misclassified category needs. Merge strata, or adjust for the matching "
                "variables as covariates."
            )
        covariates += [1.0 * (strata == label) for label in labels[1:]]
    return covariates


def _kept_columns(keep: Any, frame: ModelFrame, has_baseline: bool) -> Ints:
    """Return the columns that `keep` names, and any dummies that stand in for the intercept."""
    kept = set(frame.spec.columns_named(keep, "keep").tolist()) - {frame.intercept}
    if frame.intercept is None and not has_baseline:
        kept.update(_dummies_as_intercept(frame))
    return np.array(sorted(kept), dtype=np.int64)


def _is_dummy(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _dummies_as_intercept(frame: ModelFrame) -> list[int]:
    """Return the first run of 0/1 columns that sum to 1, as ``0 + g`` and get_dummies make."""
    # A few rows rule out almost every other column. The rest are read in full below.
    few_rows = frame.columns[:, :8]
    may_be_dummy = np.isin(np.nan_to_num(few_rows), (0, 1)).all(axis=1) & (frame.variance > 0)
    dummies = [j for j in np.flatnonzero(may_be_dummy).tolist() if _is_dummy(frame.columns[j])]
    for start in range(len(dummies)):
        total = np.zeros(len(frame.weights))
        for stop in range(start, len(dummies)):
            total += frame.columns[dummies[stop]]
            if (total > 1).any():
                break
            if total.all():
                return dummies[start : stop + 1]
    return []
