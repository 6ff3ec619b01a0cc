"""What an internal validation study shows of its own assumptions (method/validation.md, "Tests").

Each test is a family of robust score tests, which share their level by Bonferroni's rule. A number
enters as itself, and a category as the indicators of its levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._data import RowsInUse, in_formula
from .._design import Built, ValidatedRows
from .._inference import Solution, TwoPhase
from .._measurement import ReportResiduals
from .._score import Problem, linear_algebra, roots, sums_by
from .._utilities import Floats, Ints, mean_filled, spans
from ..exceptions import DataWarning, ErrorStatementWarning
from .finding import Finding, Fit
from .substudies import FEWEST_ROWS, midranks, residuals_on, z_of_sums

# Together the levels keep false alarms under 2% of studies. Dependence on the response gets most,
# since it is what biases an effect.
_RESPONSE_LEVEL = 0.008
_COVARIATE_LEVEL = 0.003
_SAMPLING_LEVEL = 0.001
# A column with more values than this is not offered as strata.
_MOST_STRATA = 20
# The covariates are adjusted for only if there are this many rows for each.
_ROWS_PER_COVARIATE = 10
# From these numbers of validated rows and events, two-phase intervals cover as they should.
_FEWEST_VALIDATED = 150
_FEWEST_EVENTS = 30


class _Features(NamedTuple):
    """Some values of each row, on which nothing should depend."""

    role: str  # "response", "report" or "covariate"
    names: list[str]  # of the variable or term behind each
    values: Floats  # features x rows


class _Dependence(NamedTuple):
    """A feature on which something depends."""

    z: float  # in absolute value
    role: str
    name: str


def _found(features: _Features, z: Floats, level: float) -> list[_Dependence]:
    """Return the features whose two-sided p-value is below their share of `level`."""
    rejected = np.flatnonzero(2 * ndtr(-np.abs(z)) * len(z) < level)
    return [_Dependence(abs(z[k]), features.role, features.names[k]) for k in rejected]


def _response_residuals(problem: Problem, eta: Floats | None = None) -> Floats:
    """Return the response less its mean at `eta`, by default that of a model without covariates."""
    if eta is None:
        eta = problem.without_averaging().offset
        eta = eta + problem.family.intercept_shift(problem.outcome, eta, 0.0)
    observed, fitted = problem.family.observed_and_fitted(problem.outcome, eta)
    return observed - fitted


def _exact_columns(built: Built, reports: list[str]) -> dict[int, str]:
    """Return the columns that vary and hold no error, each with its term as a formula writes it."""
    spec = built.frame.spec
    inexact = {*reports, *built.error_prone, *built.model.request.statement.categories}
    terms = {
        int(j): in_formula(name)
        for name, j in zip(spec.plain, spec.plain_places, strict=True)
        if name not in inexact
    }
    for block in spec.blocks:
        if all(inexact.isdisjoint(factor.variables) for factor in block.factors):
            terms |= dict.fromkeys(block.places[block.places >= 0].tolist(), block.term)
    is_exact = (built.frame.variance > 0) & (built.design.description.error_variance == 0)
    return {j: term for j, term in terms.items() if is_exact[j]}


# The test of the measurement model


def misfit_of_measurement_model(built: Built) -> Finding | None:
    """Find that a report depends on the response or on a covariate, beyond its model."""
    statement = built.model.request.statement
    unexplained = [found for way in statement.ways for found in way.report_residuals()]
    # Where every row has its reference, nothing rests on the model.
    unexplained = [report for report in unexplained if len(report.rows) < built.problem.n_rows]
    if not unexplained:
        return None
    problem = built.problem
    response = _response_residuals(problem)
    exact = _exact_columns(built, list(statement.validation))
    name_of_response = built.design.description.response
    is_random = not any(choice.dependences for choice in _choices(built))

    strongest: list[tuple[_Dependence, str]] = []
    for report in unexplained:
        rows = built.model.rows.take(report.rows)
        own = response[report.rows]
        # A product with the truth shows a slope, or a sensitivity, that depends on the response.
        products = (own - own.mean()) * (report.truth - report.truth.mean(axis=1, keepdims=True))
        # A gap gets the mean, since its filled value draws on the report.
        covariates = mean_filled(built.frame.columns[:, report.rows][list(exact)])
        features = [
            _Features("response", [name_of_response] * len(products), products),
            _Features("covariate", list(exact.values()), covariates),
        ]
        level = _COVARIATE_LEVEL / len(features) / len(unexplained)
        found = [x for f in features for x in _found(f, _z_of_added(report, f.values, rows), level)]
        main = _Features("response", [name_of_response], own[None])
        if is_random:
            z = _z_of_response(built.model.rows, report, response)
        else:
            z = _z_of_added(report, own[None], rows)
        found += _found(main, z, _RESPONSE_LEVEL / len(unexplained))
        strongest += [(dependence, report.name) for dependence in found]
    # A choice of rows by their report or response would explain any dependence.
    if not strongest or validated_by_report_or_response(built):
        return None

    first, name = max(strongest)
    by_role = {found.role: found for found, report in sorted(strongest) if report == name}
    causes = [f"the {x.role} {x.name!r} (z = {x.z:.1f})" for x in sorted(by_role.values())[::-1]]
    remedy = "Use fit_corrected(method='two_phase'), which assumes nothing of the error."
    if first.role == "covariate":
        model = f"{statement.validation[name].text} + {first.name}"
        remedy += f" Or allow for that covariate, with validation={{{name!r}: {model!r}}}."
    return Finding(
        f"Given its reference, {name!r} still depends on {' and on '.join(causes)}. Its "
        f"measurement model does not allow for that, so the effects are biased. {remedy}",
        ErrorStatementWarning,
    )


class _Scores(NamedTuple):
    """For adding each of some features to a measurement model, as features x validated rows."""

    terms: Floats  # which allow for the model's own estimates
    # Where wrong reports are rare, a group with none has residuals too alike to show their
    # variance. So that is never taken to be less than this, which treats them as exchangeable.
    least_variance: Floats


def _scores(report: ReportResiduals, features: Floats, rows: RowsInUse) -> _Scores:
    centered = features - features.mean(axis=1, keepdims=True)
    through_model = (centered * rows.weights) @ report.regressors.T @ report.influence
    left = residuals_on(report.regressors, centered, rows.weights)
    typical_square = np.average(report.residuals**2, weights=rows.weights)
    is_new = np.any(left, axis=1, keepdims=True)
    return _Scores(
        (rows.weights * report.residuals * centered - through_model) * is_new,
        typical_square * left**2 @ (rows.weights**2 / rows.counts),
    )


def _z_of_added(report: ReportResiduals, features: Floats, rows: RowsInUse) -> Floats:
    """Return the score statistic for adding each feature to a report's measurement model."""
    z = np.zeros(len(features))
    for span in spans(*features.shape):
        terms, least_variance = _scores(report, features[span], rows)
        z[span] = z_of_sums(terms, rows, least_variance)
    return z


def _z_of_response(rows: RowsInUse, report: ReportResiduals, response: Floats) -> Floats:
    """Return that statistic for the response, sharpened by the rows that were not validated.

    All rows show how the report and the response covary. If the validated ones are a random sample,
    what they show beyond that is chance, and its part in the score is taken out.
    """
    validated = rows.take(report.rows)
    is_validated = np.zeros(len(rows))
    is_validated[report.rows] = 1.0
    has_report = ~np.isnan(report.reported)
    weights = rows.weights * has_report

    def centered(values: Floats) -> Floats:
        return np.asarray(has_report * (values - np.average(values, weights=weights)))

    reported = centered(np.nan_to_num(report.reported))
    products = centered(reported * centered(response))
    by_chance = rows.weights * centered(is_validated) * products
    scores = _scores(report, response[None, report.rows], validated)
    terms = np.zeros(len(rows))
    terms[report.rows] = scores.terms[0]
    # In a normal model, the slope of the scores on those products is the error's share of the
    # report's variance. An estimate by least squares would be too erratic for rare levels.
    error_variance = np.average(report.residuals**2, weights=validated.weights)
    error_share = error_variance / np.average(reported**2, weights=weights)
    sharpened = terms - min(error_share, 1.0) * by_chance
    gain = sharpened**2 @ (1 / rows.counts) / (terms**2 @ (1 / rows.counts) or 1.0)
    return z_of_sums(sharpened[None], rows, min(gain, 1.0) * scores.least_variance)


# The test of who was validated


class _Choice(NamedTuple):
    """The rows that have one reference, and all that seems to have guided their choice."""

    reports: list[str]
    is_validated: Floats
    dependences: list[_Dependence]


def _choices(built: Built) -> Iterator[_Choice]:
    entries = built.model.request.statement.internal_validation
    reports = [name for name in entries if name in built.model.formula.variables]
    no_strata = np.zeros(len(built.model.rows), dtype=np.int64)
    for reference in dict.fromkeys(entries[name].reference for name in reports):
        is_validated = 1.0 * built.table_as_reported.series(reference).notna().to_numpy()
        yield _Choice(reports, is_validated, _chosen_by(built, reports, is_validated, no_strata))


def validated_by_report_or_response(built: Built) -> Finding | None:
    """Find a choice of rows that biases a measurement model. Covariates may guide that choice."""
    for reports, is_validated, found in _choices(built):
        harmful = [dependence for dependence in found if dependence.role != "covariate"]
        if harmful and len(harmful) < len(found):
            harmful = _chosen_beyond_covariates(built, reports, is_validated)
        if harmful:
            return _sampling_finding(built, harmful)
    return None


def validated_otherwise_than_stated(validated: ValidatedRows) -> Finding | None:
    """Find a choice of rows that their weights do not undo, whatever guided it."""
    sample = validated.sample
    surprise = sample.is_validated - sample.probabilities
    if np.isnan(surprise).any():
        return None
    strata = np.zeros(len(surprise), dtype=np.int64) if sample.strata is None else sample.strata
    found = _chosen_by(validated.first, list(validated.entries), surprise, strata)
    # A covariate that is related to the report or the response shares in their dependence.
    found = [dependence for dependence in found if dependence.role != "covariate"] or found
    return _sampling_finding(validated.first, found, validated.strata_names) if found else None


def _reports_and_response(
    built: Built, reports: list[str], response: Floats
) -> Iterator[_Features]:
    table = built.table_as_reported
    outcome_variables = built.model.outcome_variables
    for name in (name for name in reports if name not in outcome_variables):
        values = table.matrix([name])
        codes, levels = pd.factorize(values[0])
        if len(levels) <= _MOST_STRATA:
            values = 1.0 * (codes == np.arange(len(levels) == 2, len(levels))[:, None])
        values = mean_filled(values)
        yield _Features("report", [name] * len(values), values)
    names = [*built.model.formula.response.variables]
    if built.problem.family.has_baseline:
        names = outcome_variables[len(names) :] or names  # cases are chosen by their status
    yield _Features("response", names[:1], response[None])


def _chosen_by(built: Built, reports: list[str], chosen: Floats, strata: Ints) -> list[_Dependence]:
    """Test, within strata, whether `chosen` is related to a report, the response or a covariate."""
    rows = built.model.rows
    if min(rows.counts @ (chosen > 0), rows.counts @ (chosen <= 0)) < FEWEST_ROWS:
        return []
    totals = np.bincount(strata, rows.weights)

    def within_strata(values: Floats) -> Floats:
        left = values - (sums_by(strata, values * rows.weights) / totals)[:, strata]
        sizes = np.abs(values).max(axis=1, keepdims=True)
        return np.where(np.abs(left) > linear_algebra.RANK_TOLERANCE * sizes, left, 0.0)

    weighted = rows.weights * within_strata(chosen[None])[0]
    families = []
    for features in _reports_and_response(built, reports, _response_residuals(built.problem)):
        if len(features.values) == 1:
            # Ranks resist long tails, and those of the sizes show a choice of both extremes.
            ranks = midranks(features.values[0], rows.counts)
            values = np.array([ranks, np.abs(ranks - np.average(ranks, weights=rows.counts))])
            features = _Features(features.role, features.names * 2, values)
        families.append(features)
    exact = _exact_columns(built, reports)
    families.append(
        _Features("covariate", list(exact.values()), built.problem.columns[list(exact)])
    )

    # A small group in which nobody was validated has terms too alike to show their variance.
    typical_square = (np.bincount(strata, weighted**2 / rows.weights) / totals)[strata]
    found = []
    for features in families:
        z = np.zeros(len(features.names))
        for span in spans(*features.values.shape):
            left = within_strata(features.values[span])
            least_variance = left**2 @ (typical_square * rows.weights**2 / rows.counts)
            z[span] = z_of_sums(weighted * left, rows, least_variance)
        found += _found(features, z, _SAMPLING_LEVEL / len(families))
    return found


def _chosen_beyond_covariates(
    built: Built, reports: list[str], is_validated: Floats
) -> list[_Dependence]:
    """Test the choice against what the covariates leave of the reports and the response."""
    rows = built.model.rows
    problem = built.problem.as_reported()
    exact = list(_exact_columns(built, reports))
    if len(exact) * _ROWS_PER_COVARIATE > len(rows):
        exact = []
    eta = None
    if exact:
        intercept = [] if problem.intercept is None else [problem.intercept]
        eta = roots.rough_predictor(problem.take_columns(np.sort(exact + intercept)).centered())
    covariates = np.vstack([np.ones(len(rows)), problem.columns[exact] - problem.mean[exact, None]])
    weighted = rows.weights * residuals_on(covariates, is_validated[None], rows.weights)[0]
    found = []
    for features in _reports_and_response(built, reports, _response_residuals(problem, eta)):
        z = z_of_sums(weighted * residuals_on(covariates, features.values, rows.weights), rows)
        found += _found(features, z, _SAMPLING_LEVEL / (len(reports) + 1))
    return found


def _sampling_finding(
    built: Built, found: list[_Dependence], strata_names: list[str] | None = None
) -> Finding:
    found = sorted(found, reverse=True)
    roles = {dependence.name: dependence.role for dependence in found}
    causes = " and on ".join(f"the {role} {name!r}" for name, role in list(roles.items())[:3])
    table = built.table_as_reported
    strata = [x for x in roles if x in table and table.series(x).nunique() <= _MOST_STRATA]
    strata = [*(strata_names or []), *strata] if strata else ["stratum"]
    return Finding(
        f"Who is validated depends on {causes}, which biases the effects unless the model is told "
        f"how. Write validation_sampling={list(dict.fromkeys(strata))!r}, with the columns within "
        "whose combinations the rows were chosen at random, or name a column that holds each "
        "row's probability.",
        ErrorStatementWarning,
    )


# Checks of a finished fit


def unweighted_rows(fit: Fit[Solution]) -> Finding | None:
    """Find that the validated rows could not be given their greater weight."""
    if not fit.found.weighting_failed:
        return None
    return Finding(
        "The equations that give validated rows more weight have no root, so all rows count alike. "
        "That is valid but less precise: compare with fit_corrected(method='two_phase').",
        DataWarning,
    )


def few_validated_rows(fit: Fit[TwoPhase]) -> Finding | None:
    """Find that the validated rows are too few for their sandwich."""
    problem = fit.problem
    if fit.found.sample.is_validated.all():
        return None
    if problem.n_counted < _FEWEST_VALIDATED:
        cause = f"Only {problem.n_counted:,.0f} rows are validated"
    elif problem.n_events < _FEWEST_EVENTS:
        events = problem.family.describe_events(round(problem.n_events))
        cause = f"The validated rows have only {events}"
    elif problem.effective_rows < _FEWEST_EVENTS:
        cause = (
            "The validated rows have such unequal weights that they count as "
            f"{problem.effective_rows:.0f}"
        )
    else:
        return None
    return Finding(
        f"{cause}, so the estimates may be biased and the intervals too narrow. Two-phase "
        f"estimation needs about {_FEWEST_VALIDATED} rows and {_FEWEST_EVENTS} events, spread over "
        "the strata: validate more, or treat the results as tentative.",
        DataWarning,
    )


def unused_reports(fit: Fit[TwoPhase]) -> Finding | None:
    """Find that the reports could not be fitted in the validated rows."""
    if fit.found.why_reports_are_unused is None:
        return None
    return Finding(
        "This estimate is that of the validated rows alone, which is less precise, because the "
        f"reports cannot be fitted in those rows. {fit.found.why_reports_are_unused}",
        DataWarning,
    )
