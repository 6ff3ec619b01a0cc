"""`fit_corrected` on arrays: the corrected and naive estimates, with their covariances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._score import (
    Problem,
    naive_estimate,
)
from .._utilities import Floats, Ints, limits, require
from ..exceptions import NoRootError
from .regression_calibration import calibrated_estimate
from .reliability import ReliabilityCheck
from .root import check_rank, corrected_estimate
from .sandwich import (
    COV_TYPES,
    Estimate,
    Influence,
    Nuisance,
    check_clusters,
    covariance_of,
    influence,
    solved_terms,
    stacked_terms,
    unit_sums,
)
from .validation_study import WeightedEstimate, has_validated_rows, weighted_estimate

_METHODS = ("corrected_score", "regression_calibration", "two_phase")


@dataclass(frozen=True, eq=False)
class Inference:
    """Corrected and naive estimates in the units of the data, each with its sandwich covariance."""

    params: Floats
    covariance: Floats
    naive_params: Floats
    naive_covariance: Floats
    dispersion: float
    cov_type: str
    method: str


def check_inference(problem: Problem, cov_type: str, method: str) -> None:
    """Refuse options of `infer` that are unknown, or that do not suit the problem."""
    require.choice(method, "method", _METHODS)
    require.choice(cov_type, "cov_type", COV_TYPES)
    if cov_type != "HC0" and problem.strata is not None:
        raise ValueError(
            f"cov_type={cov_type!r} does not apply with survey_strata, whose covariance follows "
            "the design. Leave cov_type out."
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """An `inference`, with what went into it, which is there only to check.

    The other fields are for `problem`: the rows estimated on, with centered columns.
    """

    inference: Inference
    problem: Problem
    estimate: Estimate
    bse: Floats
    naive: Floats  # the estimate that takes the same columns as exact
    reliability: ReliabilityCheck
    weighting_failed: bool = False  # of validated rows by their precision

    @property
    def method(self) -> str:
        """The method of estimation."""
        return self.inference.method


class _CheckedEstimate(NamedTuple):
    """An estimate, with the least reliable combination of the columns that it rests on."""

    estimate: Estimate
    reliability: ReliabilityCheck


class _Sample:
    """The rows to estimate on: some `rows` of `whole`, or by default all.

    Attributes
    ----------
    problem
        Those rows, with centered columns.
    to_data
        Coefficients of the centered columns, times this matrix, are those of the columns as given.
    """

    def __init__(self, whole: Problem, rows: Ints | None) -> None:
        part = whole if rows is None else whole.take_rows(rows)
        self.whole = whole
        self.rows = np.arange(whole.n_rows) if rows is None else rows
        self.problem = part.within_strata.centered()
        self.weighting_failed = False
        self.to_data = part.uncenter(np.eye(part.n_columns))

    def estimate(self, naive: Floats, names: list[str], method: str) -> Estimate:
        """Solve the equations of `method`, starting from the naive estimate."""
        if method == "regression_calibration":
            return calibrated_estimate(self.problem, names, self.whole)
        if has_validated_rows(self.problem):
            raw = self.raw_estimate(naive, names)
            try:
                weighted = weighted_estimate(self.problem, naive, raw, self.whole, self.rows)
            except NoRootError:
                self.weighting_failed = True
            else:
                if weighted is not None:
                    return weighted
        return corrected_estimate(self.problem, naive, names, self.whole)

    def checked_estimate(self, naive: Floats, names: list[str], method: str) -> _CheckedEstimate:
        """Return `estimate`, or refuse a root that too little true variance has led astray."""
        problem = self.problem
        check = ReliabilityCheck(problem, self.whole, self.rows)
        with check.explaining_no_root(names):
            estimate = self.estimate(naive, names, method)
        if check.is_weak and isinstance(estimate, WeightedEstimate):
            # Where the reports say little, this estimate rests on the validated rows.
            validated = estimate.parts[0]
            check = ReliabilityCheck(validated.problem, self.whole, self.rows[validated.rows])
        if check.is_weak:
            uncorrected = Estimate(problem.with_error_scaled(0.0), naive, Nuisance.none(len(naive)))
            covariance = self.covariance(estimate, "HC0")
            check.refuse_far_root(covariance, self.covariance(uncorrected, "HC0"), names)
        return _CheckedEstimate(estimate, check)

    def raw_estimate(self, naive: Floats, names: list[str]) -> Estimate:
        """Return the ordinary estimate on the columns as they were reported."""
        raw = self.problem.as_reported()
        if self.problem.to_naive_columns:
            naive = naive_estimate(raw, names)
        return Estimate(raw, naive, Nuisance.none(raw.n_columns))

    def covariance(self, estimate: Estimate, cov_type: str) -> Floats:
        """Return the sandwich covariance of the centered columns' coefficients."""
        effects = influence(estimate, self.whole, self.rows, cov_type)
        return covariance_of(effects, self.whole, self.problem.n_units)


def infer(
    whole: Problem, names: list[str], rows: Ints | None, cov_type: str, method: str
) -> Solution:
    """Estimate all coefficients on some rows, by default all."""
    check_inference(whole, cov_type, method)
    limits.check_square(whole.n_columns, "a fit with standard errors")
    sample = _Sample(whole, rows)
    problem = sample.problem
    if not problem.n_columns:
        return _empty_solution(sample, cov_type, method)

    problem.family.check_response(problem.outcome, "in the rows estimated on")
    check_rank(problem, names)
    check_clusters(problem)
    problem.check_risk_sets(corrects=method == "corrected_score")

    naive = naive_estimate(problem, names)
    estimate, reliability = sample.checked_estimate(naive, names, method)
    raw = sample.raw_estimate(naive, names)
    covariance = sample.covariance(estimate, cov_type)

    to_data = sample.to_data
    inference = Inference(
        params=estimate.beta @ to_data,
        covariance=to_data.T @ covariance @ to_data,
        naive_params=raw.beta @ to_data,
        naive_covariance=to_data.T @ sample.covariance(raw, cov_type) @ to_data,
        dispersion=estimate.dispersion(),
        cov_type=cov_type,
        method=method,
    )
    bse = np.sqrt(np.diag(covariance))
    return Solution(inference, problem, estimate, bse, naive, reliability, sample.weighting_failed)


def _empty_solution(sample: _Sample, cov_type: str, method: str) -> Solution:
    """Return the result for a model with no column, as a Cox model that selected nothing is."""
    problem = sample.problem
    nothing = np.empty(0)
    estimate = Estimate(problem, nothing, Nuisance.none(0))
    inference = Inference(
        params=nothing,
        covariance=np.empty((0, 0)),
        naive_params=nothing,
        naive_covariance=np.empty((0, 0)),
        dispersion=estimate.dispersion(),
        cov_type=cov_type,
        method=method,
    )
    reliability = ReliabilityCheck(problem, sample.whole, sample.rows)
    return Solution(inference, problem, estimate, nothing, nothing, reliability)


def influence_on_estimates(
    whole: Problem, names: list[str], rows: Ints | None, cov_type: str, method: str
) -> Influence:
    """Return the influence on the estimates of `infer`, in the units of the data.

    `covariance_of` turns it into their covariance. Results do not store it, so this fits again.
    """
    if not whole.n_columns:
        return Influence(np.empty((0, whole.n_rows)), whole.error.external_influence[:0])
    sample = _Sample(whole, rows)
    estimate = sample.estimate(naive_estimate(sample.problem, names), names, method)
    effects = influence(estimate, whole, sample.rows, cov_type)
    return Influence(sample.to_data.T @ effects.rows, sample.to_data.T @ effects.external)


def leave_one_out_changes(
    whole: Problem, names: list[str], rows: Ints | None, method: str
) -> Floats:
    """Return each estimate less the estimate without a unit, as columns x units of `whole`.

    This is one Newton step from the fit to all units, and includes the unit's part in the nuisance
    parameters. A row that stands for several loses one of its copies.
    """
    sample = _Sample(whole, rows)
    estimate = sample.estimate(naive_estimate(sample.problem, names), names, method)
    terms = stacked_terms(estimate.scores("HC3"), estimate.nuisance, whole, sample.rows)
    changes = sample.to_data.T @ solved_terms(estimate, terms).rows
    return changes / whole.row_counts if whole.groups is None else unit_sums(whole, changes)
