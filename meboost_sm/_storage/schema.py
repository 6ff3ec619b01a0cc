"""The saved format: every record, and its fields.

The words in RECORDS and PUBLIC are the format. After renaming an attribute, write the field as
``stored_name=attribute``, and no file changes. To add, drop or reshape a field, raise
FORMAT_VERSION and add to MIGRATIONS in migrations.py.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._boosting import Trace
from .._data import Rows
from .._deconvolution import (
    ConfusionTable,
    Deconvolution,
    DeconvolvedTerms,
    Exposure,
    Grid,
    Groups,
    Measurements,
    Part,
    TrueDistribution,
)
from .._design import Description, Design, FirstPhase, Phase
from .._formula import Block, Factor, Spec
from .._imputation import Gaps, Imputation, NormalModel
from .._inference import Debiased, Inference, MeasuredFit, Pooled, Refits, Subsamples
from .._lasso import PenaltyPath
from .._measurement import (
    ErrorProneVariables,
    RateModel,
    ReplicateMean,
    ReportModel,
    StatedError,
    ValidationSample,
)
from .._score import (
    Baseline,
    Binomial,
    Cox,
    ErrorCovariance,
    Gamma,
    Gaussian,
    InverseWald,
    Poisson,
    Problem,
    Shifts,
    Wald,
)
from .._selection import Curves, HeldOut
from .labels import index_from, index_state

FORMAT_VERSION = 4

# For each tag: the dataclass that holds the record, and its fields.
RECORDS: dict[str, tuple[type, str]] = {
    "Rows": (Rows, "source has_index positions group_labels term_inputs"),
    "Description": (
        Description,
        """formula response modelled_level family spec intercept kept per_row recipes n_rows
        n_counted n_dropped n_groups n_strata variance error_variance stated error_kinds
        cautions outcome_facts baseline_labels distributions naive_spec ignores_error
        calibrated=deconvolved imputation dot_omits first_phase refusals doubts""",
    ),
    "Design": (
        Design,
        "description problem rows calibration=deconvolution gaps first_phase second_phase",
    ),
    "FirstPhase": (FirstPhase, "references sampling n_rows n_counted"),
    "RateModel": (RateModel, "coefficients covariates"),
    "Phase": (Phase, "design sample"),
    "ValidationSample": (ValidationSample, "is_validated probabilities strata counts"),
    "Gaps": (Gaps, "is_gap error"),
    "Imputation": (Imputation, "models mean filled_share"),
    "NormalModel": (NormalModel, "columns mean sd covariance"),
    "Block": (Block, "term factors contrasts places"),
    "Factor": (
        Factor,
        "name code variables scope learned levels width row_wise integers medians shares",
    ),
    "Spec": (Spec, "names constants plain plain_places blocks positional"),
    "ErrorProneVariables": (ErrorProneVariables, "names error_variance reliability origins"),
    "ReplicateMean": (ReplicateMean, "name columns shifts"),
    "ReportModel": (ReportModel, "name reference bias params bse n_rows source"),
    "StatedError": (StatedError, "names rows columns values variables"),
    "CalibratedTerms": (
        DeconvolvedTerms,
        "terms linked continuous categories undefined of_steps",
    ),
    "Calibration": (
        Deconvolution,
        """measurements weights rows exposures parts columns at_measurement naive working_columns
        groups""",
    ),
    "Groups": (
        Groups,
        """name exposure columns codings knots nodes levels shares values measured_levels
        measured_values""",
    ),
    "ConfusionTable": (ConfusionTable, "probabilities parameters derivative reference rate_model"),
    "Exposure": (Exposure, "members grid exact_predictors measured_predictors"),
    "Grid": (Grid, "nodes spacing base features n_tilts ridge"),
    "Measurements": (Measurements, "names values error tables"),
    "Part": (Part, "column row_factor at_nodes at_measurement"),
    "TrueDistribution": (TrueDistribution, "values heap off_heap"),
    "Binomial": (Binomial, ""),
    "ErrorCovariance": (
        ErrorCovariance,
        """size rows columns components values multipliers parameters slopes=derivatives influence
        outside=external_influence shifts limits=feasible_fraction""",
    ),
    "Gamma": (Gamma, ""),
    "Gaussian": (Gaussian, ""),
    "InverseWald": (InverseWald, ""),
    "Poisson": (Poisson, ""),
    "Problem": (
        Problem,
        """columns response details=event_history offset weights groups family error intercept kept
        mean variance frequencies strata stratum_sizes averaging_offset averaging_slope
        mean_weight validated to_naive_columns to_corrected_reports""",
    ),
    "Shifts": (Shifts, "columns parameters values"),
    "Wald": (Wald, ""),
    "Inference": (
        Inference,
        "params covariance naive_params naive_covariance dispersion cov_type method",
    ),
    "MeasuredFit": (MeasuredFit, "intercept params variance imputation"),
    "Pooled": (Pooled, "columns estimates factor outcomes complete_df naive method"),
    "Refits": (
        Refits,
        """scales taus by_tau params deviance squared_error n_folds rule test_deviance
        test_squared_error n_test_rows""",
    ),
    "Subsamples": (Subsamples, "params fraction rule"),
    "Baseline": (Baseline, "strata times log_cumulative ends tolerance"),
    "Cox": (Cox, "ties"),
    "Trace": (
        Trace,
        """tau step standardize strides=increments moves ends l1_norm free=unpenalized
        free_params=unpenalized_params deviance dispersion stop_reason duplicates
        column_weights""",
    ),
    "PenaltyPath": (PenaltyPath, "method penalties params unit standardize"),
    "Curves": (Curves, "rule one_se n_folds columns chosen"),
    "HeldOut": (HeldOut, "folds params folds_of_copies"),
    "Debiased": (Debiased, "columns params factor outcomes"),
}
# For each public class, whose name is its tag: its fields, as `archive.saved` describes them.
PUBLIC = {
    "MEBoost": "design",
    "MEBoostResults": """model trace step params calibration curves held_out options
        for_debiasing dispersion line=measured baseline spreads cautions""",
    "PathResults": "model trace chosen cautions",
    "CorrectedResults": """model inference origin selection before_split naive spreads line=measured
        baseline cautions""",
    "DebiasedResults": "model debiased selection naive spreads cautions",
    "PooledResults": "model pooled imputations spreads cautions",
    "RegularizedResults": """model path chosen curves held_out dispersion line=measured spreads
        cautions""",
    "RegularizedPath": "model path chosen cautions",
    "SensitivityResults": "model refits cautions",
    "EffectSensitivityResults": "model scales columns params bse df notes method spreads cautions",
    "StabilityResults": "model subsamples cautions",
}
# A formula may use these modules and their public functions, saved as a "LibraryName" record
# with the fields "module" and "attribute".
LIBRARIES = (
    "numpy",
    "math",
    "scipy.special",
    "scipy.stats",
    "pandas",
    "patsy",
    "patsy.builtins",
    "scipy",
)


class Conversion(NamedTuple):
    """The functions that turn a field into plain data, and back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


# The fields that are not plain data, by their record's tag and their name. None stays None.
CONVERTED = {
    ("Rows", "source"): Conversion(index_state, index_from),
    ("Rows", "group_labels"): Conversion(index_state, index_from),
}


def fields_of(tag: str) -> dict[str, str]:
    """Return a record's attributes, by the names under which they are stored."""
    words = (PUBLIC[tag] if tag in PUBLIC else RECORDS[tag][1]).split()
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in words}
