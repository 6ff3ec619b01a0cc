"""How the records of each earlier version of the saved format become those of the next."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._measurement import ErrorProneVariables, ReplicateMean
from .._score import Baseline, Differences, Shifts
from .schema import PUBLIC, fields_of

# The fields that version 3 added to records, with their values in older files.
_ADDED_IN_VERSION_3: dict[str, dict[str, Any]] = {
    "Description": {
        "distributions": {},
        "naive_spec": None,
        "ignores_error": False,
        "calibrated": None,
    },
    "Design": {"calibration": None},
    "Problem": {"validated": None, "averaging_offset": None, "averaging_slope": 1.0},
    "ReplicateMean": {"shifts": []},
    "Rows": {"group_labels": None},
}
# The same for version 4. A field that it added to results is None where it was not recorded.
_ADDED_IN_VERSION_4: dict[str, dict[str, Any]] = {
    "Calibration": {"groups": []},
    "ConfusionTable": {"rate_model": None},
    "Description": {
        "imputation": None,
        "dot_omits": {},
        "first_phase": None,
        "refusals": {},
        "doubts": [],
    },
    "Design": {"gaps": None, "first_phase": None, "second_phase": None},
    "Factor": {"medians": None, "shares": None},
    "HeldOut": {"folds_of_copies": None},
    "Problem": {"mean_weight": np.nan},
    "Refits": {"test_deviance": None, "test_squared_error": None, "n_test_rows": None},
    "Rows": {"term_inputs": None},
    "Trace": {"duplicates": np.empty((0, 2), np.int64), "column_weights": None},
    "TrueDistribution": {"heap": None, "off_heap": {}},
}


def _from_version_1(tag: str, old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if tag.endswith("Family"):
        return "InverseWald" if old["link_name"] == "inverse" else old["name"], {}
    new: dict[str, Any] = {"cautions": [], "baseline": None, **old}
    if tag == "Description":
        recipes = [ReplicateMean(*item) for item in old["replicates"].items()]
        new |= {"recipes": recipes, "n_counted": old["n_rows"], "n_strata": None}
        new |= {"outcome_facts": {}, "baseline_labels": []}
    elif tag == "ErrorCovariance":
        n_estimates, n_rows = old["influence"].shape
        no_numbers = np.empty(0, np.int64)
        shifts = Shifts(no_numbers, no_numbers, np.empty((0, n_rows)))
        new |= {"outside": np.empty((n_estimates, 0)), "shifts": shifts, "limits": None}
    elif tag == "Problem":
        new |= dict.fromkeys(["frequencies", "strata", "stratum_sizes"])
        new["details"] = np.empty((0, len(old["response"])), np.int64)
    elif tag == "Factor":
        new["integers"] = ()
    elif tag == "Inference":
        new |= {"cov_type": "HC0", "method": "corrected_score"}
    return tag, new


def _variables_of_version_2(stated: dict[str, Any]) -> ErrorProneVariables:
    """Return the error variances. Version 2 kept neither the reliabilities nor their origins."""
    on_diagonal = stated["rows"] == stated["columns"]
    variances = np.bincount(stated["rows"][on_diagonal], stated["values"][on_diagonal])
    with_error = np.flatnonzero(variances)
    return ErrorProneVariables(
        names=[stated["names"][j] for j in with_error],
        error_variance=variances[with_error].astype(float),
        reliability=np.full(len(with_error), np.nan),
        origins=[""] * len(with_error),
    )


def _baseline_of_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the cumulative hazard of a row whose linear predictor was `level` to logarithms."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_cumulative = np.log(old["cumulative"]) - old["level"]
    return {
        "strata": old["strata"],
        "times": old["times"],
        "log_cumulative": log_cumulative,
        "ends": old["ends"],
        "tolerance": Baseline.tolerance_for(old["times"]),
    }


def _from_version_2(tag: str, old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if tag == "Baseline":
        return tag, _baseline_of_version_2(old)
    if tag == "StatedError":
        return tag, old | {"variables": _variables_of_version_2(old)}
    if tag in PUBLIC:
        # Each field that version 3 added to results is None where it was not recorded.
        return tag, dict.fromkeys(fields_of(tag)) | old
    return tag, old | _ADDED_IN_VERSION_3.get(tag, {})


def _problem_of_version_3(old: dict[str, Any]) -> dict[str, Any]:
    """Take two fields out of the error's shifts, where they stood as parameters -1 and -2."""
    shifts = old["error"].shifts

    def differences(parameter: int) -> Differences:
        found: Differences = {}
        for k in np.flatnonzero(shifts.parameters == parameter):
            column = int(shifts.columns[k])
            found[column] = found.get(column, 0.0) + shifts.values[k]
        return found

    stays = shifts.parameters >= 0
    derivatives = Shifts(shifts.columns[stays], shifts.parameters[stays], shifts.values[stays])
    return old | {
        "error": replace(old["error"], shifts=derivatives),
        "to_naive_columns": differences(-1),
        "to_corrected_reports": differences(-2),
    }


def _steps_of_version_3(overstatement: dict[str, float]) -> dict[str, str]:
    """Word what version 3 found of groups, which it deconvolved as steps."""
    return {
        term: f"{term} takes the effect to be constant within each group. If it is really a "
        f"straight line, the largest contrast is about {ratio:.2f} times what the true values "
        "would give. If it is a curve, a contrast can even have the wrong sign. Compare with rcs()."
        for term, ratio in overstatement.items()
    }


def _from_version_3(tag: str, old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if tag in PUBLIC:
        return tag, dict.fromkeys(fields_of(tag)) | old
    if tag == "Problem":
        old = _problem_of_version_3(old)
    if tag == "CalibratedTerms":
        old = old | {"of_steps": _steps_of_version_3(old["overstatement"])}
    return tag, _ADDED_IN_VERSION_4.get(tag, {}) | old


# MIGRATIONS[v] turns a record of version v, whose parts are already read, into one of v + 1.
MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
