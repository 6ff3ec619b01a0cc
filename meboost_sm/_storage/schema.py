"""The saved format: every record, its fields, and how earlier versions become this one.

The words in RECORDS and PUBLIC are the format. After renaming an attribute, write the field as
``stored_name=attribute``, and no file changes. To add, drop or reshape a field, raise
FORMAT_VERSION and add to MIGRATIONS.
"""

from typing import Any

import numpy as np

from .._boosting import Trace
from .._core import (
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
from .._data import Rows
from .._design import Description, Design
from .._formula import Block, Factor, Spec
from .._inference import Debiased, Inference, Pooled, Refits, Subsamples
from .._lasso import PenaltyPath
from .._measurement import ReplicateMean, ReportModel, StatedError
from .._selection import Curves, HeldOut
from .labels import index_from, index_state

FORMAT_VERSION = 2

# For each tag: the dataclass that holds the record, and its fields.
RECORDS: dict[str, tuple[type, str]] = {
    "Design": (Design, "description problem rows"),
    "Description": (
        Description,
        """formula response modelled_level family spec intercept kept per_row recipes n_rows
        n_counted n_dropped n_groups n_strata variance error_variance stated error_kinds
        cautions outcome_facts baseline_labels""",
    ),
    "Spec": (Spec, "names constants plain plain_places blocks positional"),
    "Block": (Block, "term factors contrasts places"),
    "Factor": (Factor, "name code variables scope learned levels width row_wise integers"),
    "StatedError": (StatedError, "names rows columns values"),
    "ReplicateMean": (ReplicateMean, "name columns"),
    "ReportModel": (ReportModel, "name reference bias params bse n_rows source"),
    "Rows": (Rows, "source has_index positions"),
    "Problem": (
        Problem,
        """columns response details offset weights groups family error intercept kept mean variance
        frequencies strata stratum_sizes""",
    ),
    "ErrorCovariance": (
        ErrorCovariance,
        """size rows columns components values multipliers parameters slopes influence outside
        shifts limits""",
    ),
    "Shifts": (Shifts, "columns parameters values"),
    "Gaussian": (Gaussian, ""),
    "Poisson": (Poisson, ""),
    "Gamma": (Gamma, ""),
    "Wald": (Wald, ""),
    "InverseWald": (InverseWald, ""),
    "Binomial": (Binomial, ""),
    "Cox": (Cox, "ties"),
    "Baseline": (Baseline, "strata times cumulative level ends"),
    "Trace": (
        Trace,
        """tau step standardize strides moves ends l1_norm free free_params deviance dispersion
        stop_reason""",
    ),
    "Curves": (Curves, "rule one_se n_folds columns chosen"),
    "HeldOut": (HeldOut, "folds params"),
    "Inference": (
        Inference,
        "params covariance naive_params naive_covariance dispersion cov_type method",
    ),
    "Debiased": (Debiased, "columns params factor outcomes"),
    "Pooled": (Pooled, "columns estimates factor outcomes complete_df naive method"),
    "PenaltyPath": (PenaltyPath, "method penalties params unit standardize"),
    "Subsamples": (Subsamples, "params fraction rule"),
    "Refits": (Refits, "scales taus by_tau params deviance squared_error n_folds rule"),
}
# For each public class, whose name is its tag: its fields, as `Saved` holds them.
PUBLIC = {
    "MEBoost": "design",
    "MEBoostResults": """model trace step params calibration curves held_out dispersion line
        baseline cautions""",
    "PathResults": "model trace chosen cautions",
    "CorrectedResults": "model inference origin selection line baseline cautions",
    "DebiasedResults": "model debiased selection cautions",
    "PooledResults": "model pooled cautions",
    "RegularizedResults": "model path chosen curves held_out dispersion line cautions",
    "RegularizedPath": "model path chosen cautions",
    "SensitivityResults": "model refits cautions",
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
# Fields that are no plain data: the functions that write and read them.
CONVERTED = {("Rows", "source"): (index_state, index_from)}


def fields_of(tag: str) -> dict[str, str]:
    """Return a record's attributes, by the names under which they are stored."""
    words = (PUBLIC[tag] if tag in PUBLIC else RECORDS[tag][1]).split()
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in words}


def _from_version_1(tag: str, old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if tag.endswith("Family"):
        return "InverseWald" if old["link_name"] == "inverse" else old["name"], {}
    new: dict[str, Any] = {"cautions": [], "baseline": None, **old}
    if tag == "Description":
        recipes = [ReplicateMean(*item) for item in old["replicates"].items()]
        new |= {"recipes": recipes, "n_counted": old["n_rows"], "n_strata": None}
        new |= {"outcome_facts": {}, "baseline_labels": []}
    elif tag == "ErrorCovariance":
        none, (count, n_rows) = np.empty(0, np.int64), old["influence"].shape
        shifts = Shifts(none, none, np.empty((0, n_rows)))
        new |= {"outside": np.empty((count, 0)), "shifts": shifts, "limits": None}
    elif tag == "Problem":
        new |= dict.fromkeys(["frequencies", "strata", "stratum_sizes"])
        new["details"] = np.empty((0, len(old["response"])), np.int64)
    elif tag == "Factor":
        new["integers"] = ()
    elif tag == "Inference":
        new |= {"cov_type": "HC0", "method": "corrected_score"}
    return tag, new


# MIGRATIONS[v] turns a record of version v, whose parts are already read, into one of v + 1.
MIGRATIONS = {1: _from_version_1}
