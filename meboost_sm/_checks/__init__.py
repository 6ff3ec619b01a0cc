"""Doubts about a model: all the checks of its rows, of its columns, and of a finished fit.

A check is one function that returns a `Finding` or None. To add one, write it in the file of its
subject and list it below. No check alters a number.
"""

from collections.abc import Callable, Container, Iterable
from typing import Any

from .._boosting import Trace
from .._design import Built, Specification, ValidatedRows
from .._inference import Debiasing, RepeatedFits, Solution, TwoPhase
from .._selection import Selection
from .._utilities import warn
from ..exceptions import ErrorStatementWarning
from . import (
    derived_columns,
    events,
    exposure_models,
    follow_up,
    low_reliability,
    missing_values,
    outcome_leaks,
    overcorrection,
    paired_readings,
    runaway_paths,
    stated_error,
    stray_columns,
    substudies,
    support,
    validation_study,
)
from .finding import Finding, Fit, report
from .paired_readings import placeholder_in

# Of the data as they came, before any column is built. A fault here would confuse what follows.
OF_ROWS = (
    stray_columns.faulty_headers,
    outcome_leaks.status_among_covariates,
    outcome_leaks.response_on_another_scale,
    outcome_leaks.outcome_in_a_term,
    stray_columns.row_of_totals,
    stray_columns.replicate_weights,
    missing_values.dropped_rows,
    missing_values.sparse_columns,
    missing_values.missing_value_codes,
    paired_readings.placeholders,
    paired_readings.filled_category,
    paired_readings.copied_readings,
    paired_readings.replicates_in_other_units,
    paired_readings.external_study_in_other_units,
)
# Of the design, with the error carried into it.
OF_COLUMNS = (
    stray_columns.identifiers,
    follow_up.offset_without_logarithm,
    follow_up.miscoded_status,
    follow_up.split_rows,
    outcome_leaks.follow_up_among_covariates,
    derived_columns.derived_columns,
    substudies.regression_to_the_mean,
    validation_study.validated_by_report_or_response,
    stated_error.doubtful_positive_level,
    stated_error.additive_error_in_a_category,
    stated_error.shared_error_stated_as_independent,
    stated_error.error_beyond_variance,
    stated_error.contradicted_error,
    stated_error.collinear_kept_terms,
    exposure_models.heap,
    exposure_models.non_normal_error,
    exposure_models.long_tail,
    exposure_models.too_many_knots,
    exposure_models.falling_risk,
    exposure_models.groups_as_steps,
    exposure_models.trend_across_a_cut,
)
# Of the two ways to use an internal validation study. What they find waits for a fit of that way.
OF_MEASUREMENT_MODELS = (validation_study.misfit_of_measurement_model,)
OF_VALIDATED_ROWS = (validation_study.validated_otherwise_than_stated,)
# Of a finished fit, by the record that its method returns.
OF_FITS: dict[type, tuple[Callable[[Fit[Any]], Finding | None], ...]] = {
    Trace: (events.mass_ties, events.small_risk_sets),
    Selection: (
        events.mass_ties,
        events.small_risk_sets,
        runaway_paths.choice_at_path_end,
        events.few_events,
        events.separation,
        overcorrection.capped_error,
        runaway_paths.extreme_means,
        overcorrection.negative_scale,
    ),
    RepeatedFits: (
        events.mass_ties,
        events.small_risk_sets,
        overcorrection.impossible_scale,
        runaway_paths.choices_at_path_ends,
        overcorrection.capped_error_in_refits,
    ),
    Solution: (
        support.few_groups,
        events.mass_ties,
        events.small_risk_sets,
        events.few_events,
        low_reliability.weak_combination,
        overcorrection.excess_error,
        overcorrection.negative_dispersion,
        support.thin_support,
        events.separation_where_observed,
        overcorrection.skew_in_regression_calibration,
        validation_study.unweighted_rows,
    ),
    TwoPhase: (validation_study.few_validated_rows, validation_study.unused_reports),
    Debiasing: (
        events.few_events,
        support.few_groups,
        low_reliability.weak_combination_of_many,
        support.few_effective_rows,
        support.thin_support_of_many,
        events.separation_where_observed,
    ),
}


def check_rows(model: Specification) -> None:
    """Warn of, or refuse, data that probably mean something else than the model takes them to."""
    report(OF_ROWS, model)


def check_columns(built: Built | ValidatedRows) -> None:
    """Warn of, or refuse, columns that do not suit the model or their stated error.

    What concerns only one way to use a validation study joins the design's doubts.
    """
    if isinstance(built, Built):
        with built.model.describing_rows():
            report(OF_COLUMNS, built)
        findings = [check(built) for check in OF_MEASUREMENT_MODELS]
    else:
        findings = [check(built) for check in OF_VALIDATED_ROWS]
    built.design.description.doubts.extend(found.message for found in findings if found)


def check_fit(fit: Fit[Any], known: Container[str] = ()) -> None:
    """Warn of whatever casts doubt on a fit, unless the fit that it started from has said so."""
    for message in fit.design.description.doubts:
        if message not in known:
            warn(message, ErrorStatementWarning)
    report(OF_FITS[type(fit.found)], fit, known)
