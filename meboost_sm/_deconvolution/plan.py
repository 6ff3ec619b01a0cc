"""From a model's nonlinear terms to its deconvolved columns.

See method/curves.md, "Deconvolved terms".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._formula import Factor, ModelFrame
from .._measurement import MeasuredError, NonlinearTerm
from .._score import Problem
from .._utilities import Floats, Ints, serial_blas
from . import steps, true_values
from .columns import Part
from .deconvolution import Deconvolution
from .distribution import TrueDistribution
from .exposures import Exposure, FittedExposure, fit_exposure
from .groups import Group, find_groups, grid_of
from .inputs import Inputs, read_inputs
from .measurements import Measurements
from .notes import DeconvolvedTerms
from .true_values import Variable

# The working fit has every column while they are at most this many, with this many rows for each.
_MAX_WORKING_COLUMNS = 200
_ROWS_FOR_EACH = 10


class Deconvolved(NamedTuple):
    """A problem with its deconvolved columns, and what a design keeps of how they were made."""

    problem: Problem
    factors: dict[str, Factor]  # with the knots and cuts of the true values
    deconvolution: Deconvolution
    terms: DeconvolvedTerms
    distributions: dict[str, TrueDistribution]
    inputs: Inputs
    fits: list[FittedExposure]  # of each exposure
    fitted_terms: list["FittedTerm"]


class FittedTerm(NamedTuple):
    """A term in numeric variables, with its columns' `parts` and their exposure model."""

    term: NonlinearTerm
    parts: list[Part]
    fitted: FittedExposure
    # The variable, if the term alone models it and does so by steps.
    in_steps: Variable | None


class _FittedGroup(NamedTuple):
    """A group of variables with its exposure model."""

    variables: list[Variable]
    exposure: Exposure
    fitted: FittedExposure

    @property
    def names(self) -> list[str]:
        return [variable.source for variable in self.variables]


def _fit_group(group: Group, inputs: Inputs, measurements: Measurements) -> _FittedGroup:
    """Lay out a group's exposure model and fit it (steps 1 and 2)."""

    def numbers(names: list[str]) -> Ints:
        return np.array([measurements.names.index(name) for name in names], dtype=np.int64)

    exposure = Exposure(
        members=numbers(group.members),
        grid=grid_of(group, inputs),
        exact_predictors=inputs.exact[group.exact_predictors],
        measured_predictors=numbers(group.measured_predictors),
    )
    variables = [inputs.variables.get(x, Variable(x, x, inputs.frame)) for x in group.members]
    return _FittedGroup(variables, exposure, fit_exposure(exposure, measurements, inputs.weights))


def _first_holding(names: set[str], groups: list[_FittedGroup]) -> int:
    """Return the number of the first group that holds all of some variables."""
    return next(g for g, group in enumerate(groups) if names <= set(group.names))


def _true_factors(
    inputs: Inputs, groups: list[_FittedGroup], row_counts: Floats
) -> dict[str, Factor]:
    """Return the error-prone factors of the nonlinear terms, as learned from true values."""
    learned = {}
    for group in groups:
        for factor in inputs.factors_of(group.names):
            if factor.name not in learned:
                learned[factor.name] = true_values.learned_from_true_values(
                    factor, group.fitted, group.variables, row_counts
                )
    return learned


def _nonlinear_parts(
    term: NonlinearTerm, group: _FittedGroup, learned: dict[str, Factor]
) -> list[Part]:
    """Return a nonlinear term's columns as functions of the true values."""
    factors = tuple(learned.get(factor.name, factor) for factor in term.block.factors)
    block = replace(term.block, factors=factors)
    return true_values.parts_of(block, group.exposure.grid, group.variables)


def _linear_parts(name: str, group: _FittedGroup, inputs: Inputs) -> list[Part]:
    """Return what a variable adds to each column that is linear in it."""
    if name not in inputs.sources.names:
        return []
    loadings = inputs.loadings
    multipliers = inputs.sources.multipliers.rows
    return [
        Part(
            column=int(loadings.columns[k]),
            row_factor=loadings.factors[k] * multipliers[loadings.multipliers[k]],
            at_nodes=group.exposure.grid.nodes[group.names.index(name)][:, None],
            at_measurement=inputs.frame.values(name),
        )
        for k in np.flatnonzero(loadings.sources == inputs.sources.names.index(name))
    ]


def _distributions(
    inputs: Inputs, groups: list[_FittedGroup], row_counts: Floats
) -> dict[str, TrueDistribution]:
    """Return the estimated distribution of each continuous variable that is deconvolved."""
    found = {}
    for group in reversed(groups):
        points = true_values.sample_true_values(group.fitted, group.variables, row_counts)
        for variable, values in zip(group.variables, points.values, strict=True):
            if variable.recorded is not None or variable.name not in inputs.frame.table:
                continue
            if group.fitted.resolves_error:
                found[variable.name] = TrueDistribution.of(variable.in_units_of_data(values))
            else:
                measured = inputs.frame.table.floats(variable.name)
                found[variable.name] = TrueDistribution.of(measured, row_counts)
    return found


def _working_columns(
    problem: Problem, deconvolved: Ints, groups: list[Group], inputs: Inputs
) -> Ints:
    """Return the columns of the fit about which the averaged mean is made linear (step 5)."""
    if problem.n_columns <= min(_MAX_WORKING_COLUMNS, problem.n_counted / _ROWS_FOR_EACH):
        return np.arange(problem.n_columns)
    predictors = np.concatenate([group.exact_predictors for group in groups])
    in_design = inputs.exact_columns[predictors[predictors < len(inputs.exact_columns)]]
    return np.unique(np.concatenate([deconvolved, in_design, problem.unpenalized]))


def _fitted_terms(
    inputs: Inputs, groups: list[_FittedGroup], parts: list[list[Part]]
) -> list[FittedTerm]:
    """Return the terms of one factor in numeric variables, each with what it was computed from."""
    found = []
    for term in inputs.terms:
        (factor, *others) = term.block.factors
        g = _first_holding(set(term.variables.values()), groups)
        variables = groups[g].variables
        if others or any(x.recorded is not None for x in variables if x.name in term.variables):
            continue
        own = [part for part in parts[g] if part.column in term.block.places]
        is_alone = len(variables) == 1 and len(own) == len(parts[g])
        has_steps = is_alone and true_values.has_steps(factor) and own[0].at_nodes.shape[1] == 1
        found.append(FittedTerm(term, own, groups[g].fitted, variables[0] if has_steps else None))
    return found


def _in_words(inputs: Inputs, deconvolved: list[str], ratios: dict[str, float]) -> DeconvolvedTerms:
    variables = inputs.variables
    return DeconvolvedTerms(
        terms=list(dict.fromkeys(term.block.term for term in inputs.terms)),
        linked=[name for name in deconvolved if name not in variables],
        continuous=[name for name in variables if variables[name].recorded is None],
        categories=[name for name in variables if variables[name].recorded is not None],
        undefined=[name for name, x in inputs.frame.factors.items() if x.n_undefined],
        overstatement=ratios,
    )


def deconvolve(
    problem: Problem,
    frame: ModelFrame,
    measured: MeasuredError,
    design_covariates: list[Floats],
) -> Deconvolved:
    """Replace each column that is not truth plus noise by its expectation given the data.

    `design_covariates` are exact quantities that the model adjusts for without a column, such as
    the offset.
    """
    weights = problem.weights * problem.n_counted / problem.weights.sum()
    inputs = read_inputs(frame, weights, measured, design_covariates)
    with serial_blas:  # the same rounding on any number of cores
        groups = find_groups(inputs)
        is_deconvolved = np.isin(inputs.measurements.names, [x for g in groups for x in g.members])
        measurements = inputs.measurements.take(np.flatnonzero(is_deconvolved))
        fitted_groups = [_fit_group(group, inputs, measurements) for group in groups]

    learned = _true_factors(inputs, fitted_groups, problem.row_counts)
    at_measurement = {}
    parts: list[list[Part]] = [[] for _ in groups]
    for term in inputs.terms:
        g = _first_holding(set(term.variables.values()), fitted_groups)
        for part in _nonlinear_parts(term, fitted_groups[g], learned):
            at_measurement[part.column] = part.row_factor * part.at_measurement
            parts[g].append(part)
    for name in measurements.names:
        g = _first_holding({name}, fitted_groups)
        for part in _linear_parts(name, fitted_groups[g], inputs):
            at_measurement[part.column] = frame.columns[part.column]
            parts[g].append(part)

    columns = np.array(sorted(at_measurement))
    deconvolution = Deconvolution(
        measurements=measurements,
        weights=weights,
        rows=np.arange(problem.n_rows),
        exposures=[group.exposure for group in fitted_groups],
        parts=parts,
        columns=columns,
        at_measurement=np.array([at_measurement[column] for column in columns]),
        naive=problem.as_reported().columns[columns],
        working_columns=_working_columns(problem, columns, groups, inputs),
    )
    # Selection must not take some columns of a curve or a category and leave the others.
    whole = [term.block.places for term in inputs.terms if len(term.block.places) > 1]
    problem = replace(problem, kept=np.unique(np.concatenate([problem.kept, *whole])))
    fits = [group.fitted for group in fitted_groups]
    problem = deconvolution.applied_to(problem, fits)
    fitted_terms = _fitted_terms(inputs, fitted_groups, parts)
    ratios = {
        x.term.block.term: steps.overstatement(x.fitted, x.parts, frame.values(x.in_steps.source))
        for x in fitted_terms
        if x.in_steps is not None
    }
    in_words = _in_words(inputs, measurements.names, ratios)
    return Deconvolved(
        problem=problem,
        factors=learned,
        deconvolution=deconvolution,
        terms=in_words,
        distributions=_distributions(inputs, fitted_groups, problem.row_counts),
        inputs=inputs,
        fits=fits,
        fitted_terms=fitted_terms,
    )
