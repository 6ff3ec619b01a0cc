"""`fit_corrected` on arrays: the corrected and naive estimates, with their covariances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._score import (
    Problem,
    check_risk_sets,
    equations,
    has_small_risk_sets,
    naive_estimate,
    supported_error_shares,
    warn_of_excess_error,
    warn_of_few_events,
)
from .._utilities import Floats, Ints, limits, require, warn
from ..exceptions import DataWarning, ErrorStatementWarning
from .regression_calibration import calibrated_estimate, warn_of_skew
from .reliability import CORRECTED_WORTH, ReliabilityCheck
from .root import check_rank, corrected_estimate
from .sandwich import (
    COV_TYPES,
    Estimate,
    Influence,
    Nuisance,
    covariance_of,
    influence,
    solved_terms,
    stacked_terms,
    unit_sums,
)
from .support import support_messages, warn_of_few_groups
from .validation_study import WeightedEstimate, has_validated_rows, weighted_estimate

_METHODS = ("corrected_score", "regression_calibration")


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


class _CheckedEstimate(NamedTuple):
    """An estimate, with the message of any combination that has too little true variance."""

    estimate: Estimate
    weakness: str | None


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
        self.to_data = part.uncenter(np.eye(part.n_columns))

    def estimate(self, naive: Floats, names: list[str], method: str) -> Estimate:
        """Solve the equations of `method`, starting from the naive estimate."""
        if method == "regression_calibration":
            return calibrated_estimate(self.problem, names, self.whole)
        if has_validated_rows(self.problem):
            raw = self.raw_estimate(naive, names)
            weighted = weighted_estimate(self.problem, naive, raw, self.whole, self.rows)
            if weighted is not None:
                return weighted
        return corrected_estimate(self.problem, naive, names, self.whole)

    def checked_estimate(self, naive: Floats, names: list[str], method: str) -> _CheckedEstimate:
        """Return `estimate`, with a message or refusal if it rests on too little true variance."""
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
        return _CheckedEstimate(estimate, check.message(names, CORRECTED_WORTH))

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
) -> Inference:
    """Estimate all coefficients on some rows, by default all, and warn of any doubt."""
    check_inference(whole, cov_type, method)
    limits.check_square(whole.n_columns, "a fit with standard errors")
    sample = _Sample(whole, rows)
    problem = sample.problem
    if not problem.n_columns:
        return _empty_inference(problem, cov_type, method)

    problem.family.check_response(problem.outcome, "in the rows estimated on")
    check_rank(problem, names)
    has_few_groups = warn_of_few_groups(problem, problem.n_columns)
    check_risk_sets(problem, corrects=method == "corrected_score")

    naive = naive_estimate(problem, names)
    estimate, weakness = sample.checked_estimate(naive, names, method)
    raw = sample.raw_estimate(naive, names)
    dispersion = estimate.dispersion()

    covariance = sample.covariance(estimate, cov_type)
    bse = np.sqrt(np.diag(covariance))

    warn_of_few_events(problem)
    if weakness:
        # An unstable estimate sets off the other checks of the error too, for this one cause.
        warn(weakness, ErrorStatementWarning)
    else:
        error_shares = supported_error_shares(estimate.problem, estimate.beta)
        warn_of_excess_error(np.flatnonzero(error_shares < 1), names)
        if message := _negative_dispersion_message(dispersion):
            warn(message, ErrorStatementWarning)
    if not has_few_groups:
        for message in support_messages(estimate.problem, estimate.beta, bse, names, cov_type):
            warn(message, DataWarning)
    # Where small risk sets bias the corrected score, it is no standard to compare with.
    if method == "regression_calibration" and not has_small_risk_sets(problem):
        warn_of_skew(problem, naive, estimate.beta, bse, names)

    to_data = sample.to_data
    return Inference(
        params=estimate.beta @ to_data,
        covariance=to_data.T @ covariance @ to_data,
        naive_params=raw.beta @ to_data,
        naive_covariance=to_data.T @ sample.covariance(raw, cov_type) @ to_data,
        dispersion=dispersion,
        cov_type=cov_type,
        method=method,
    )


def _negative_dispersion_message(dispersion: float) -> str | None:
    if not dispersion < 0:
        return None
    return (
        f"The corrected dispersion is negative ({dispersion:.3g}): the stated error accounts for "
        "more than all of the residuals, so the effects are probably overcorrected. A right "
        "statement can cause this by chance, and the intervals allow for that. An overstated one "
        "makes them miss: see how much rests on it with sensitivity()."
    )


def _empty_inference(problem: Problem, cov_type: str, method: str) -> Inference:
    """Return the result for a model with no column, as a Cox model that selected nothing is."""
    return Inference(
        params=np.empty(0),
        covariance=np.empty((0, 0)),
        naive_params=np.empty(0),
        naive_covariance=np.empty((0, 0)),
        dispersion=equations.dispersion(problem, np.empty(0)),
        cov_type=cov_type,
        method=method,
    )


def influence_on_estimates(
    whole: Problem, names: list[str], rows: Ints | None, cov_type: str, method: str
) -> Influence:
    """Return the influence on the estimates of `infer`, in the units of the data.

    `covariance_of` turns it into their covariance. Results do not store it, so this fits again.
    """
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
