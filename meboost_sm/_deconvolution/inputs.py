"""What a deconvolution starts from: the formula's terms, the error, and the exact covariates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._formula import Factor, ModelFrame, grouped_quantity, is_defined
from .._measurement import Loadings, MeasuredError, NonlinearTerm, Sources, carry, own_loadings
from .._utilities import Floats, Ints, count_of, limits, listing
from .measurements import ConfusionTable, Measurements
from .true_values import Variable, involves


@dataclass(frozen=True, eq=False)
class Inputs:
    """A model's error-prone variables, each known by the name under which its error was stated."""

    frame: ModelFrame
    weights: Floats  # scaled to count the rows
    sources: Sources
    loadings: Loadings  # of the columns that are linear in the sources
    terms: list[NonlinearTerm]
    variables: dict[str, Variable]  # those in `terms`
    measurements: Measurements  # of all of them
    exact: Floats  # the exact covariates, as covariates x rows
    exact_columns: Ints  # the columns of the design with which `exact` begins

    def factors_of(self, names: list[str]) -> list[Factor]:
        """Return the error-prone factors of the terms that hold no variable but these."""
        variables = [self.variables[name] for name in names if name in self.variables]
        terms = (term for term in self.terms if set(term.variables.values()) <= set(names))
        factors = (factor for term in terms for factor in term.block.factors)
        return list({f.name: f for f in factors if involves(f, variables)}.values())


def _check_statement(
    frame: ModelFrame, sources: Sources, terms: list[NonlinearTerm], categories: list[str]
) -> None:
    """Refuse a term in too many variables, and a variable whose error is stated twice over."""
    for term in terms:
        limits.check_size(
            len(term.variables),
            limits.MAX_ERROR_PRONE_IN_TERM,
            f"error-prone variables in the term {term.block.term!r}",
            "Compute a part of it as a column, and state the error of that column.",
        )
    twice = [name for name in categories if name in sources.names]
    if twice:
        raise ValueError(
            f"{listing(twice)} is stated to be misclassified and also to have additive error. Keep "
            "one statement for each variable."
        )
    source_of = {name: source for term in terms for name, source in term.variables.items()}
    stated = {*sources.names, *sources.exact}
    for block in frame.spec.blocks:
        for factor in block.factors:
            own = stated & {factor.name, *(frame.spec.names[j] for j in block.places)}
            for source in (source_of[name] for name in factor.variables if name in source_of):
                if own - {source}:
                    raise ValueError(
                        f"Error is stated both for {source!r} and for its term "
                        f"{listing(own - {source})}. Keep the first statement alone: the error of "
                        "every term follows from it."
                    )


def _check_bins(frame: ModelFrame) -> None:
    """Refuse bins that leave measurements out, unless they start from the natural bound of 0."""
    for evaluated in (x for x in frame.factors.values() if x.n_undefined):
        factor = evaluated.factor
        quantity = grouped_quantity(factor)
        if quantity is None:
            continue
        table = frame.table.take(np.flatnonzero(is_defined(quantity, frame.table)))
        (values,) = replace(quantity, row_wise=True).evaluate(table)
        is_inside = is_defined(factor, table)
        is_bound = (values[~is_inside] <= 0).all() and (values[is_inside] >= 0).all()
        if not is_inside.all() and not is_bound:
            raise ValueError(
                f"{factor.name!r} is infinite or undefined in "
                f"{count_of(evaluated.n_undefined, 'row')}, which its bins leave out. Change the "
                "term so that it is defined for every value, with -np.inf and np.inf as the outer "
                "cuts."
            )


def _measurements(sources: Sources, frame: ModelFrame) -> Measurements:
    """Return every error-prone variable, with the tables' estimates after the others."""
    categories = sources.categories
    names = [*sources.names, *(category.name for category in categories)]
    error = carry(sources, own_loadings(len(sources.names)), len(names))
    tables: list[ConfusionTable | None] = [None] * len(sources.names)
    for category in categories:
        rates = category.rate_model
        parameters = np.full((rates.coefficients if rates else category.probabilities).shape, -1)
        if len(category.influence):
            parameters = len(error.influence) + np.arange(parameters.size).reshape(parameters.shape)
            external = linalg.block_diag(error.external_influence, category.external_influence)
            influence = np.vstack([error.influence, category.influence])
            error = replace(error, influence=influence, external_influence=external)
        tables.append(
            ConfusionTable(category.probabilities, parameters, 1.0, category.reference, rates)
        )
    values = [*map(frame.values, sources.names), *(category.recorded for category in categories)]
    return Measurements(names, np.array(values, dtype=float), error, tables)


def _exact_inside(term: NonlinearTerm, frame: ModelFrame) -> list[Floats]:
    """Return the exact quantities in a term, which need not be columns of the design too."""
    found = []
    for factor in term.block.factors:
        if term.variables.keys() & factor.variables:
            others = sorted(set(factor.variables).difference(term.variables))
            found += [frame.table.floats(name) for name in others if frame.table.is_numeric(name)]
        elif factor.levels is not None:
            found += list(np.eye(len(factor.levels))[1:, frame.factors[factor.name].values])
        else:
            found += list(frame.factors[factor.name].values)
    return found


def read_inputs(
    frame: ModelFrame,
    weights: Floats,
    measured: MeasuredError,
    design_covariates: list[Floats],
) -> Inputs:
    """Gather and check what a deconvolution needs."""
    terms = measured.dependence.nonlinear
    loadings = measured.dependence.loadings
    recorded = {category.name: category.recorded for category in measured.sources.categories}
    _check_statement(frame, measured.sources, terms, list(recorded))
    _check_bins(frame)

    is_exact = frame.variance > 0
    is_exact[loadings.columns] = False
    further = list(design_covariates)
    for term in terms:
        is_exact[term.block.places] = False
        further += _exact_inside(term, frame)
    varying = [values for values in further if values.min() != values.max()]
    return Inputs(
        frame=frame,
        weights=weights,
        sources=measured.sources,
        loadings=loadings,
        terms=terms,
        variables={
            source: Variable(name, source, frame, recorded.get(name))
            for term in terms
            for name, source in term.variables.items()
        },
        measurements=_measurements(measured.sources, frame),
        exact=np.vstack([frame.columns[is_exact], *varying]),
        exact_columns=np.flatnonzero(is_exact),
    )
