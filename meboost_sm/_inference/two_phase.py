"""An estimate that assumes nothing of the error (method/validation.md, "Two-phase estimation").

beta is fitted to the references in the validated rows, with weights 1 / pi. gamma is the same fit
to the reports. All rows have those, so gamma's sampling error is known, and it predicts beta's:

    estimate = beta - B (gamma in the validated rows - gamma in all rows).

The estimate is consistent for any B, which only decides its precision.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._measurement import ValidationSample
from .._score import Problem, equations, linear_algebra, naive_estimate
from .._utilities import Floats, describing
from ..exceptions import EstimationError
from .root import check_rank
from .sandwich import Estimate, Influence, Nuisance, covariance_of, influence, solved_terms
from .solve import Inference, Solution, infer


@dataclass(frozen=True, eq=False)
class TwoPhase:
    """An `inference`, with the `influence` of all rows on it, and what is there only to check."""

    inference: Inference
    influence: Influence
    sample: ValidationSample
    validated: Solution  # the fit to the references
    why_reports_are_unused: str | None


class _ReportFits(NamedTuple):
    """What the reports add, for the centered columns' coefficients (steps 2 and 3)."""

    change: Floats  # B times the sampling error of gamma
    in_validated_rows: Floats  # B times each validated row's influence on gamma
    in_all_rows: Floats


def two_phase(
    validated: Problem, reported: Problem, sample: ValidationSample, names: list[str], cov_type: str
) -> TwoPhase:
    """Estimate all coefficients. `reported` holds all rows, and `validated` the `sample`'s."""
    with describing(f"the {validated.n_rows:,} validated rows"):
        solution = infer(validated, names, None, cov_type, "corrected_score")
    inference = replace(solution.inference, method="two_phase")
    if not validated.n_columns:
        nothing = Influence(np.empty((0, reported.n_rows)), validated.error.external_influence[:0])
        return TwoPhase(inference, nothing, sample, solution, None)

    # Step 1.
    beta = solution.estimate
    effects = _second_phase_influence(beta, sample, cov_type)
    gamma = _ordinary_estimate(reported.within_strata.centered(), names)
    on_gamma = influence(gamma, reported, np.arange(reported.n_rows), cov_type)

    failure = None
    added = _ReportFits(np.zeros(len(names)), 0 * effects.rows, 0 * on_gamma.rows)
    try:
        added = _from_reports(beta, effects.rows, gamma, on_gamma.rows, sample, names, cov_type)
    except EstimationError as error:
        failure = str(error)

    # Step 4.
    by_row = added.in_all_rows + sample.in_all_rows(effects.rows - added.in_validated_rows)
    to_data = validated.uncenter(np.eye(len(names)))
    total = Influence(to_data.T @ by_row, to_data.T @ effects.external)
    naive_to_data = reported.uncenter(np.eye(len(names)))
    inference = replace(
        inference,
        params=(beta.beta - added.change) @ to_data,
        covariance=covariance_of(total, reported),
        naive_params=gamma.beta @ naive_to_data,
        naive_covariance=naive_to_data.T @ covariance_of(on_gamma, reported) @ naive_to_data,
    )
    if not sample.is_validated.all():  # then leverage is allowed for, and no check need advise it
        solution = replace(
            solution, inference=replace(inference, cov_type="HC3", method="corrected_score")
        )
    return TwoPhase(inference, total, sample, solution, failure)


def _ordinary_estimate(problem: Problem, names: list[str]) -> Estimate:
    check_rank(problem, names)
    return Estimate(problem, naive_estimate(problem, names), Nuisance.none(len(names)))


def _second_phase_influence(
    estimate: Estimate, sample: ValidationSample, cov_type: str
) -> Influence:
    """Return the validated rows' influence on a fit to them.

    They are few, so a row's residual understates those of the unseen rows that it stands for. That
    share of its influence, 1 - pi, is therefore enlarged for its leverage as in HC3.
    """
    problem = estimate.problem
    effects = influence(estimate, problem, np.arange(problem.n_rows), cov_type)
    if cov_type == "HC3":
        return effects
    by_row = replace(estimate, problem=replace(problem, groups=None))
    unseen_share = 1 - sample.probabilities[sample.rows]
    more = unseen_share * (by_row.scores("HC3") - by_row.scores("HC0"))
    more = solved_terms(estimate, Influence(more, more[:, :0])).rows
    return effects._replace(rows=effects.rows + more)


def _from_reports(
    beta: Estimate,
    on_beta: Floats,
    gamma: Estimate,
    on_gamma: Floats,
    sample: ValidationSample,
    names: list[str],
    cov_type: str,
) -> _ReportFits:
    """Fit the reports in the validated rows, and regress the influence on beta on theirs."""
    part = gamma.problem.take_rows(sample.rows)
    weights = part.weights / sample.probabilities[sample.rows]
    part_gamma = _ordinary_estimate(replace(part, weights=weights / weights.mean()), names)
    on_part_gamma = _second_phase_influence(part_gamma, sample, cov_type).rows
    slopes = _slopes(beta, on_beta, part_gamma, on_part_gamma, sample)
    return _ReportFits(
        change=slopes @ (part_gamma.beta - gamma.beta),
        in_validated_rows=slopes @ on_part_gamma,
        in_all_rows=slopes @ on_gamma,
    )


def _slopes(
    beta: Estimate, on_beta: Floats, gamma: Estimate, on_gamma: Floats, sample: ValidationSample
) -> Floats:
    """Step 3: return B, the regression of the influence on beta on the influence on gamma.

    Least squares would spend the few rows on columns x columns numbers. But a row's score is its
    columns times its residual. So the true score is predicted by the reported one, with the
    columns replaced by their regression on the reported columns, times one number. B starts from
    that, and moves towards least squares by James and Stein's rule.
    """
    problem = beta.problem
    n_columns = problem.n_columns
    eta = equations.predictors(problem, beta.beta).eta
    both = np.vstack([problem.columns, gamma.problem.columns])
    joint = equations.naive_information(problem, eta, both)
    true, reported = slice(n_columns), slice(n_columns, None)
    root = linear_algebra.whitening(joint[reported, reported], gamma.problem.scale)
    column_slopes = joint[true, reported] @ root @ root.T
    inverse = equations.inverse_information(problem, beta.information)
    structured = inverse @ column_slopes @ gamma.information

    # Sums of squares are taken in units of the information, so that no coding of the terms matters.
    metric = linear_algebra.whitening(joint[true, true], problem.scale).T @ joint[true, true]
    counts = problem.row_counts
    root_weights = np.sqrt((1 - sample.probabilities[sample.rows]) / counts)
    target = sample.within_strata(on_beta) * root_weights
    given = sample.within_strata(on_gamma) * root_weights
    # The strata may explain all of some influence, and leave only rounding.
    sizes = np.sqrt(on_gamma**2 @ (1 / counts))
    sizes[sizes == 0] = 1.0
    spectrum = linear_algebra.spectrum(given @ given.T, sizes, size=1.0)
    if not spectrum.rank:
        return np.zeros((n_columns, n_columns))
    to_basis = spectrum.whitening.T / sizes
    basis = to_basis @ given

    predicted = metric @ structured @ given
    structured *= np.sum(predicted * (metric @ target)) / (np.sum(predicted**2) or 1.0)
    residuals = target - structured @ given
    remaining = residuals @ basis.T
    gain = np.sum((metric @ remaining) ** 2)
    leverage = np.sum(basis**2, axis=0) / counts
    gain_by_chance = np.sum((metric @ residuals) ** 2 @ leverage)
    share = 1 - gain_by_chance / gain if gain > gain_by_chance else 0.0
    return np.asarray(structured + share * remaining @ to_basis)
