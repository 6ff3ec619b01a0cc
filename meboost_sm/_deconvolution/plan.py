"""From a model's nonlinear terms to its deconvolved columns.

See method/curves.md, "Deconvolved terms".
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._formula import Factor, ModelFrame, grouped_quantity
from .._measurement import MeasuredError, NonlinearTerm
from .._score import Problem
from .._utilities import Floats, Ints
from . import true_values
from .columns import Part
from .deconvolution import Applied, Deconvolution
from .distribution import TrueDistribution
from .exposure_model import FittedExposure
from .exposures import Exposure, fit_exposure
from .groups import Groups
from .inputs import Inputs, read_inputs
from .layout import Layout, find_layouts, grid_of
from .measurements import Measurements
from .notes import DeconvolvedTerms, note_on_groups, note_on_steps
from .true_values import Variable

# The working fit has every column while they are at most this many, with this many rows for each.
_MAX_WORKING_COLUMNS = 200
_ROWS_FOR_EACH = 10


class Deconvolved(NamedTuple):
    """A deconvolution as `applied` to a problem, and what a design keeps of how it was made."""

    applied: Applied
    factors: dict[str, Factor]  # with the knots and cuts of the true values
    deconvolution: Deconvolution
    terms: DeconvolvedTerms
    distributions: dict[str, TrueDistribution]
    inputs: Inputs

    @property
    def problem(self) -> Problem:
        """The problem with its deconvolved columns."""
        return self.applied.problem


class _Model(NamedTuple):
    """Some variables with their exposure model."""

    variables: list[Variable]
    exposure: Exposure
    fitted: FittedExposure

    @property
    def names(self) -> list[str]:
        return [variable.source for variable in self.variables]


def _fit_model(layout: Layout, inputs: Inputs, measurements: Measurements) -> _Model:
    """Lay out an exposure model and fit it (steps 1 and 2)."""

    def numbers(names: list[str]) -> Ints:
        return np.array([measurements.names.index(name) for name in names], dtype=np.int64)

    exposure = Exposure(
        members=numbers(layout.members),
        grid=grid_of(layout, inputs),
        exact_predictors=inputs.exact[layout.exact_predictors],
        measured_predictors=numbers(layout.measured_predictors),
    )
    variables = [inputs.variables.get(x, Variable(x, x, inputs.frame)) for x in layout.members]
    return _Model(variables, exposure, fit_exposure(exposure, measurements, inputs.weights))


def _first_holding(names: Iterable[str], models: list[_Model]) -> int:
    """Return the number of the first model that holds all of some variables."""
    return next(k for k, model in enumerate(models) if set(names) <= set(model.names))


def _true_factors(inputs: Inputs, models: list[_Model], counts: Floats) -> dict[str, Factor]:
    """Return the error-prone factors of the nonlinear terms, as learned from true values."""
    learned = {}
    for model in models:
        for factor in inputs.factors_of(model.names):
            if factor.name not in learned:
                learned[factor.name] = true_values.learned_from_true_values(
                    factor, model.fitted, model.variables, counts
                )
    return learned


def _nonlinear_parts(term: NonlinearTerm, model: _Model, learned: dict[str, Factor]) -> list[Part]:
    """Return a nonlinear term's columns as functions of the true values."""
    factors = tuple(learned.get(factor.name, factor) for factor in term.block.factors)
    block = replace(term.block, factors=factors)
    return true_values.parts_of(block, model.exposure.grid, model.variables)


def _linear_parts(name: str, model: _Model, inputs: Inputs) -> list[Part]:
    """Return what a variable adds to each column that is linear in it."""
    if name not in inputs.sources.names:
        return []
    loadings = inputs.loadings
    multipliers = inputs.sources.multipliers.rows
    return [
        Part(
            column=int(loadings.columns[k]),
            row_factor=loadings.factors[k] * multipliers[loadings.multipliers[k]],
            at_nodes=model.exposure.grid.nodes[model.names.index(name)][:, None],
            at_measurement=inputs.frame.values(name),
        )
        for k in np.flatnonzero(loadings.sources == inputs.sources.names.index(name))
    ]


def _steps(inputs: Inputs, learned: dict[str, Factor]) -> list[Factor]:
    """Return the factors that cut continuous error-prone variables into groups or steps."""
    continuous = [x for x in inputs.variables.values() if x.recorded is None]
    with_error = (factor for factor in learned.values() if true_values.involves(factor, continuous))
    return list(filter(true_values.has_steps, with_error))


def is_grouping(factor: Factor, frame: ModelFrame) -> bool:
    """Say whether a factor sorts a number into three or more groups."""
    if factor.width > 1 or grouped_quantity(factor) is None:
        return False
    return len(true_values.values_by_level(factor, frame)) >= 3


def _groups(
    inputs: Inputs,
    learned: dict[str, Factor],
    models: list[_Model],
    counts: Floats,
) -> list[Groups]:
    """Return the factors of groups that a curve can stand in for.

    It cannot where other columns model the same variable, as in ``x + pd.cut(x, ...)``, or where
    the groups are multiplied by another error-prone factor.
    """
    found = []
    for factor in (x for x in _steps(inputs, learned) if is_grouping(x, inputs.frame)):
        terms = [x for x in inputs.terms if factor.name in (f.name for f in x.block.factors)]
        blocks = [term.block for term in terms]
        k = _first_holding(terms[0].variables.values(), models)
        model = models[k]
        own = np.concatenate([block.places for block in blocks])
        is_multiplied = any(sum(f.name in learned for f in x.factors) > 1 for x in blocks)
        is_modelled_twice = (
            len(factor.variables) == 1
            and not np.isin(_columns_of(terms[0].variables.values(), inputs), own).all()
        )
        if not is_multiplied and not is_modelled_twice:
            found.append(
                true_values.groups_of(factor, blocks, k, model.fitted, model.variables, counts)
            )
    return found


def _columns_of(names: Iterable[str], inputs: Inputs) -> Ints:
    """Return the design's columns whose only error-prone variable is one of these."""
    loadings = inputs.loadings
    sources = [inputs.sources.names.index(name) for name in names]
    linear = loadings.columns[np.isin(loadings.sources, sources)]
    terms = (x for x in inputs.terms if set(x.variables.values()) <= set(names))
    return np.concatenate([linear, *(term.block.places for term in terms)])


def _distribution(
    model: _Model, variable: Variable, inputs: Inputs, counts: Floats
) -> TrueDistribution:
    """Return the estimated distribution of a continuous variable's true values."""
    fitted = model.fitted
    frame = inputs.frame
    measured = frame.table.floats(variable.name)
    if not fitted.resolves_error:
        return TrueDistribution.of(measured, counts)
    sample = true_values.sample_true_values(fitted, model.variables, counts)
    values = true_values.with_heap(sample, fitted, counts).values[model.variables.index(variable)]
    distribution = TrueDistribution.of(variable.in_units_of_data(values))

    # A heap amid the other values is a filled gap, and no level of exposure.
    on_heap = fitted.on_heap
    if not on_heap.any() or measured[on_heap][0] > np.quantile(measured[~on_heap], 0.25):
        return distribution
    off_heap = {}
    for j in inputs.exact_columns:
        unexposed, exposed = frame.columns[j, on_heap], frame.columns[j, ~on_heap]
        if not np.ptp(unexposed) and not np.ptp(exposed):
            off_heap[frame.spec.names[j]] = float(exposed[0] - unexposed[0])
    return replace(distribution, heap=float(measured[on_heap][0]), off_heap=off_heap)


def _working_columns(
    problem: Problem, deconvolved: Ints, layouts: list[Layout], inputs: Inputs
) -> Ints:
    """Return the columns of the fit about which the averaged mean is made linear (step 5)."""
    if problem.n_columns <= min(_MAX_WORKING_COLUMNS, problem.n_counted / _ROWS_FOR_EACH):
        return np.arange(problem.n_columns)
    predictors = np.concatenate([layout.exact_predictors for layout in layouts])
    in_design = inputs.exact_columns[predictors[predictors < len(inputs.exact_columns)]]
    return np.unique(np.concatenate([deconvolved, in_design, problem.unpenalized]))


def _in_words(
    inputs: Inputs, deconvolved: list[str], steps: list[Factor], applied: Applied
) -> DeconvolvedTerms:
    variables = inputs.variables
    of_steps = {factor.name: note_on_steps(factor.name) for factor in steps}
    for name, contrasts in applied.contrasts.items():
        of_steps[name] = note_on_groups(name, contrasts.rows, contrasts.events)
    return DeconvolvedTerms(
        terms=list(dict.fromkeys(term.block.term for term in inputs.terms)),
        linked=[name for name in deconvolved if name not in variables],
        continuous=[name for name in variables if variables[name].recorded is None],
        categories=[name for name in variables if variables[name].recorded is not None],
        undefined=[name for name, x in inputs.frame.factors.items() if x.n_undefined],
        of_steps=of_steps,
    )


def deconvolve(
    problem: Problem,
    frame: ModelFrame,
    measured: MeasuredError,
    design_covariates: list[Floats],
    counts: Floats | None,
) -> Deconvolved:
    """Replace each column that is not truth plus noise by its expectation given the data.

    `design_covariates` are exact quantities that the model adjusts for without a column, such as
    the offset. `counts` say what each row counts for in knots, cuts and other quantiles.
    """
    weights = problem.weights * problem.n_counted / problem.weights.sum()
    counts = np.ones(problem.n_rows) if counts is None else counts
    inputs = read_inputs(frame, weights, measured, design_covariates)
    layouts = find_layouts(inputs)
    is_deconvolved = np.isin(inputs.measurements.names, [x for y in layouts for x in y.members])
    measurements = inputs.measurements.take(np.flatnonzero(is_deconvolved))
    models = [_fit_model(layout, inputs, measurements) for layout in layouts]

    learned = _true_factors(inputs, models, counts)
    at_measurement = {}
    parts: list[list[Part]] = [[] for _ in models]
    for term in inputs.terms:
        k = _first_holding(term.variables.values(), models)
        for part in _nonlinear_parts(term, models[k], learned):
            at_measurement[part.column] = part.row_factor * part.at_measurement
            parts[k].append(part)
    for name in measurements.names:
        k = _first_holding([name], models)
        for part in _linear_parts(name, models[k], inputs):
            at_measurement[part.column] = frame.columns[part.column]
            parts[k].append(part)

    columns = np.array(sorted(at_measurement))
    deconvolution = Deconvolution(
        measurements=measurements,
        weights=weights,
        rows=np.arange(problem.n_rows),
        exposures=[model.exposure for model in models],
        parts=parts,
        columns=columns,
        at_measurement=np.array([at_measurement[column] for column in columns]),
        naive=problem.as_reported().columns[columns],
        working_columns=_working_columns(problem, columns, layouts, inputs),
        groups=_groups(inputs, learned, models, counts),
    )
    # Selection must not take some columns of a curve or a category and leave the others.
    whole = [term.block.places for term in inputs.terms if len(term.block.places) > 1]
    problem = replace(problem, kept=np.unique(np.concatenate([problem.kept, *whole])))
    applied = deconvolution.apply(problem, [model.fitted for model in models])
    distributions = {
        variable.name: _distribution(model, variable, inputs, counts)
        for model in reversed(models)
        for variable in model.variables
        if variable.recorded is None and variable.name in frame.table
    }
    in_words = _in_words(inputs, measurements.names, _steps(inputs, learned), applied)
    return Deconvolved(applied, learned, deconvolution, in_words, distributions, inputs)
