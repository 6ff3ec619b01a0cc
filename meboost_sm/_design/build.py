"""From a parsed formula and the model's options to a design.

The steps are: choose the rows, read the response, build the columns, and carry the stated
measurement error into those columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._calibration import measured_distributions
from .._core import Outcome, Problem
from .._data import Rows, Sampling, Table
from .._formula import Formula, ModelFrame, Reader, model_frame
from .._imputation import fill_gaps
from .._measurement import RowsInUse, with_naive_columns
from .._support import Floats, Ints, describing, limits, noting
from .calibrated import with_calibrated_terms
from .description import Description, fields_from_columns, fields_from_rows
from .design import Design
from .fillable import fillable_variables
from .kept import kept_columns
from .request import Request
from .response import read_response
from .screening import check_columns, check_rows


@dataclass(frozen=True)
class Sample:
    """The rows that enter the fit, with what is known of them before the columns are built."""

    rows: Ints  # positions in the user's data
    n_dropped: int  # rows of the subset that lack a value, or have no weight or no trials
    outcome: Outcome  # its weights are the trials alone
    modelled_level: str | None  # the level of a binary response that counts as 1
    weights: Floats  # trials times all the weights given, scaled to average 1
    frequencies: Floats | None
    sampling: Sampling


def build_design(formula: Formula, text: str | None, reader: Reader, request: Request) -> Design:
    """Return the design of a formula. `text` is the formula as written, or None for arrays."""
    n_source_rows = len(reader.table)
    limits.check_design(n_source_rows, len(formula.terms))
    with noting() as warnings_given:
        responses = formula.response.variables
        lacking_error = request.statement.missing_rows({*responses, *formula.variables})
        fillable: set[str] = set()
        if request.missing == "impute":
            limits.check_imputation(n_source_rows, len(formula.terms))
            fillable = fillable_variables(formula, request)
        chosen = request.inputs.choose_rows(
            request.subset, responses, formula.variables, lacking_error, request.missing, fillable
        )
        check_rows(chosen, formula, reader.table, request)
        rows_in_words = None
        if len(chosen.used) < n_source_rows:
            rows_in_words = f"the {len(chosen.used):,} rows in use, of {n_source_rows:,}"
        with describing(rows_in_words):
            sample = _read_sample(chosen.used, chosen.n_dropped, formula, reader, request)
            frame = _build_columns(sample, formula, reader, request)
            naive_frame = _build_naive_columns(sample, formula, reader, request)
            design = _assemble(sample, frame, naive_frame, formula, text, request)
    design.description.cautions.extend(warnings_given)
    return design


def _read_sample(
    rows: Ints, n_dropped: int, formula: Formula, reader: Reader, request: Request
) -> Sample:
    """Read the response, the weights and the clusters. A row without trials is dropped."""
    response = read_response(formula.responses, reader, rows, request.family, request.inputs)
    outcome = response.outcome
    has_trials = outcome.weights > 0
    rows = rows[has_trials]
    trials = outcome.weights[has_trials]
    return Sample(
        rows=rows,
        n_dropped=n_dropped + int((~has_trials).sum()),
        outcome=Outcome(outcome.y[has_trials], trials, outcome.event_history[:, has_trials]),
        modelled_level=response.modelled_level,
        weights=request.inputs.weights(rows, trials),
        frequencies=request.inputs.frequencies(rows),
        sampling=request.inputs.sampling(rows),
    )


def _frame_on(
    table: Table, sample: Sample, formula: Formula, reader: Reader, request: Request
) -> ModelFrame:
    return model_frame(
        formula,
        reader,
        table,
        sample.weights,
        has_baseline=request.family.has_baseline,
        frequencies=sample.frequencies,
        error_prone=request.statement.error_prone_names(formula.variables),
    )


def _build_columns(
    sample: Sample, formula: Formula, reader: Reader, request: Request
) -> ModelFrame:
    """Build the design matrix, once each error statement has made the variables that it defines."""
    in_use = RowsInUse(sample.rows, sample.weights, sample.frequencies, sample.sampling.groups)
    request.statement.prepare(set(formula.variables), in_use)
    table = reader.table.take(sample.rows)
    frame = _frame_on(table, sample, formula, reader, request)
    check_columns(formula, frame, sample.outcome.y, sample.rows, request)
    return frame


def _build_naive_columns(
    sample: Sample, formula: Formula, reader: Reader, request: Request
) -> ModelFrame | None:
    """Build the design matrix from the values as reported; None if no bias was removed."""
    reported = request.statement.as_reported(reader.table)
    if reported is None:
        return None
    return _frame_on(reported.take(sample.rows), sample, formula, reader, request)


def _assemble(
    sample: Sample,
    frame: ModelFrame,
    naive_frame: ModelFrame | None,
    formula: Formula,
    text: str | None,
    request: Request,
) -> Design:
    """Carry the stated error into the columns, and gather the problem and its description."""
    inputs = request.inputs
    family = request.family
    other_uses = {name: option for option, name in inputs.column_names.items() if name}
    other_uses |= dict.fromkeys(formula.response.variables, "response")
    request.misclassification.check_covariates_only(other_uses)
    categories = request.misclassification.categories(
        frame.table, formula.variables, sample.weights, sample.frequencies
    )
    error = request.statement.measure(frame, [category.name for category in categories])
    covariance = error.covariance
    if naive_frame is not None:
        if naive_frame.spec.names != frame.spec.names:
            raise ValueError(
                "The formula gives other columns for the values as reported than for those "
                "corrected for bias, so some groups are empty in one of them. Put the report in "
                "the units of its reference, or use quantile_groups."
            )
        covariance = with_naive_columns(covariance, frame.columns, naive_frame.columns)
    problem = Problem(
        columns=frame.columns,
        response=sample.outcome.y,
        event_history=sample.outcome.event_history,
        offset=inputs.offset(sample.rows),
        weights=sample.weights,
        family=family,
        error=covariance,
        intercept=frame.intercept,
        kept=kept_columns(request.keep, frame, family.has_baseline),
        mean=frame.mean,
        variance=frame.variance,
        frequencies=sample.frequencies,
        groups=sample.sampling.groups,
        strata=sample.sampling.strata,
        stratum_sizes=sample.sampling.stratum_sizes,
        validated=request.statement.validated_rows(),
    )
    spec = frame.spec.for_arrays(frame.intercept, frame.mean) if text is None else frame.spec
    description = Description(
        formula=text,
        response=" + ".join(operand.name for operand in formula.responses),
        modelled_level=sample.modelled_level,
        family=family,
        spec=spec,
        naive_spec=None if naive_frame is None or text is None else naive_frame.spec,
        per_row=inputs.column_names,
        imputation=None,
        dot_omits={x: by for x, by in request.restated.items() if x not in formula.variables},
        recipes=request.statement.recipes(),
        n_dropped=sample.n_dropped,
        error_variance=covariance.mean_variance(frame.weights),
        stated=error.stated,
        error_kinds=error.kinds,
        ignores_error=False,
        calibrated=None,
        cautions=[],
        baseline_labels=inputs.levels("strata"),
        distributions=measured_distributions(frame, problem.frequencies),
        **fields_from_columns(problem),
        **fields_from_rows(problem),
    )
    rows = Rows(
        frame.table.frame.index, frame.table.has_index, sample.rows, sample.sampling.group_labels
    )
    is_gap = np.zeros(0, dtype=bool)
    filled = problem
    if request.missing == "impute":
        limits.check_imputation(problem.n_rows, problem.n_columns)
        is_gap = np.isnan(problem.columns)
    if error.dependence.nonlinear and is_gap.any():
        # An exposure model's covariates must not hold the error of what it calibrates.
        terms = error.dependence.nonlinear
        with_error = [error.dependence.loadings.columns, *(term.block.places for term in terms)]
        filled = problem = fill_gaps(problem, is_gap, np.concatenate(with_error)).problem
    design = Design(description, problem, rows)
    if request.missing == "impute" and not error.dependence.nonlinear:
        design = design.with_gaps_filled(is_gap)
        filled = design.data().problem

    frame = replace(frame, columns=filled.columns, mean=filled.mean, variance=filled.variance)
    linear = filled.error.without_entries_of(error.dependence.beside_nonlinear)
    design = design.with_feasible_fraction(request.statement.feasible_fraction(linear, frame))
    if error.dependence.nonlinear:
        design = with_calibrated_terms(design, frame, error, categories, inputs)
        if request.missing == "impute":
            design = design.with_gaps_filled(is_gap)
    return design
