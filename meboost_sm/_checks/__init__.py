"""Doubts about a model: all the checks of its rows, of its columns, and of a finished fit.

A check is one function that returns a `Finding` or None. To add one, write it in the file of its
subject and list it below. No check alters a number.
"""

from .._design import Built, Specification
from . import (
    derived_columns,
    exposure_models,
    follow_up,
    missing_values,
    outcome_leaks,
    paired_readings,
    smooth_effect,
    stated_error,
    stray_columns,
    substudies,
)
from .finding import Finding, report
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
    substudies.validated_by_report,
    stated_error.doubtful_positive_level,
    stated_error.additive_error_in_a_category,
    stated_error.shared_error_stated_as_independent,
    stated_error.error_beyond_variance,
    stated_error.contradicted_error,
    stated_error.collinear_kept_terms,
    exposure_models.heap,
    exposure_models.too_many_knots,
    exposure_models.falling_risk,
    smooth_effect.groups_of_a_smooth_effect,
)


def check_rows(model: Specification) -> None:
    """Warn of, or refuse, data that probably mean something else than the model takes them to."""
    report(OF_ROWS, model)


def check_columns(built: Built) -> None:
    """Warn of, or refuse, columns that do not suit the model or their stated error."""
    with built.model.describing_rows():
        report(OF_COLUMNS, built)
