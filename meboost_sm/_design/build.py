"""The stages from terms and options to a design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks, _limits
from .._covariance import ErrorCovariance
from .._families import Family, find_family
from .._messages import describing, listing, noting
from .._problem import Problem, column_moments
from .._typing import Floats, Ints
from .carry import carry
from .coding import lay_out
from .factor import learn_factor
from .formula import Formula
from .frame import ModelFrame
from .inputs import RowInputs
from .kept import kept_columns
from .plausibility import check_error_size, check_jointly
from .records import Description, Design, Rows, StatedError
from .response import read_response
from .scope import Reader
from .sources import Sources, as_additive, stated_sources
from .statement import WAYS, Statement
from .suspects import warn_of_codes, warn_of_identifiers
from .table import Table
from .targets import resolve


@dataclass(frozen=True)
class Request:
    """A model's options, checked as far as they can be without the formula."""

    family: Family
    statement: Statement
    inputs: RowInputs
    keep: list[str]
    missing: str

    @classmethod
    def of(
        cls, family: Any, statement: Statement, inputs: RowInputs, keep: Any, missing: str
    ) -> "Request":
        """Check the options against each other."""
        found = find_family(family)
        if statement.multiplicative and found.name != "Gaussian":
            raise ValueError(
                f"error='multiplicative' is not supported with the {found.name} family; it has a "
                "correction only for the Gaussian. For a covariate that enters as its logarithm, "
                'state additive error: delta={"np.log(x)": ...}.'
            )
        inputs.check_exposure(found)
        if keep is None or isinstance(keep, str) or not isinstance(keep, Iterable):
            keep = [] if keep is None else [keep]
        missing = _checks.choice(missing, "missing", ("drop", "raise", "none"))
        return cls(found, statement, inputs, [str(name) for name in keep], missing)


def _model_frame(
    formula: Formula, reader: Reader, table: Table, weights: Floats
) -> tuple[ModelFrame, Floats]:
    """Build the design on the rows in use; also return its column means."""
    operands = dict.fromkeys(
        operand
        for term in formula.terms
        for operand in term
        if len(term) > 1 or operand.code is not None or not table.is_numeric(operand.name)
    )
    factors = {
        operand: learn_factor(operand, table, reader.scope(operand), operand not in formula.written)
        for operand in operands
    }
    by_name = {operand.name: evaluated for operand, evaluated in factors.items()}
    if len(by_name) < len(factors):
        raise ValueError("A column of the data has the name of a computed term; rename the column.")
    spec = lay_out(formula.terms, formula.intercept, factors, len(table))
    if not spec.names:
        raise ValueError("The model has no columns; give at least one covariate.")
    columns = spec.build(table, {name: evaluated.values for name, evaluated in by_name.items()})
    with np.errstate(all="ignore"):
        mean, variance = column_moments(columns, weights)
    if not np.isfinite(variance).all():
        huge = [spec.names[j] for j in np.flatnonzero(~np.isfinite(variance))]
        raise ValueError(f"The values of {listing(huge)} are too large to square; rescale them.")

    # A formula's own intercept, or else the constant column most like one.
    constant = np.flatnonzero((variance == 0) & (mean != 0)).tolist()
    constant.sort(key=lambda j: (j not in spec.constants, spec.names[j] != "const", mean[j] != 1))
    intercept = constant[0] if constant else None
    frame = ModelFrame(
        table, formula.response, spec, by_name, columns, weights, variance, intercept
    )
    return frame, mean


def _check_values(formula: Formula, frame: ModelFrame, measured: list[str]) -> None:
    spec, table = frame.spec, frame.table
    warn_of_codes(spec.plain, frame.columns, spec.plain_places.tolist())
    inside = [v for factor in spec.factors if factor.levels is None for v in factor.variables]
    for name in dict.fromkeys([*formula.response.variables, *inside, *measured]):
        if name not in spec.place and table.is_numeric(name):
            values = table.floats(name)
            values = values[~np.isnan(values)]
            if len(values):
                warn_of_codes([name], values[None], [0])
    written = {operand.name for operand in formula.written}
    dotted = [name for name in spec.plain if name not in written]
    if formula.has_dot:
        warn_of_identifiers(dotted, frame.columns, [spec.place[name] for name in dotted])


def _stated_error(
    statement: Statement, sources: Sources, error: ErrorCovariance, frame: ModelFrame
) -> StatedError:
    if not statement.multiplicative:
        means = np.average(error.multipliers, axis=1, weights=frame.weights)
        values = error.values * means[error.components]
        return StatedError(frame.spec.names, error.rows, error.columns, values)
    first, second, component, value, _, _ = sources.entries()
    means = np.average(sources.multipliers.rows, axis=1, weights=frame.weights)
    return StatedError(sources.names, first, second, value * means[component])


def _error_kinds(statement: Statement, error: ErrorCovariance) -> list[str]:
    if not error.values.any():
        return []
    kinds = ["multiplicative" if statement.multiplicative else "additive"]
    kinds += ["per row"] * (len(error.multipliers) > 1 and not statement.multiplicative)
    kinds += ["correlated"] * bool((error.rows != error.columns).any())
    return kinds + [way for way in ("reliability", "replicates") if getattr(statement, way)]


def build_design(
    formula: Formula, text: str | None, reader: Reader, request: Request, subset: Any
) -> Design:
    """Choose the rows, build the columns, and carry the error into them."""
    source, inputs = reader.table, request.inputs
    used = (name for term in formula.terms for operand in term for name in operand.variables)
    responses = (name for operand in formula.responses for name in operand.variables)
    variables = list(dict.fromkeys([*responses, *used]))
    _limits.check_design(len(source), len(formula.terms))
    with noting() as earlier:
        rows, n_dropped = inputs.choose_rows(subset, variables, request.missing)
    in_use = f"the {len(rows):,} rows in use, of {len(source):,}"
    with noting() as said, describing(in_use if len(rows) < len(source) else None):
        design = _build_on(rows, n_dropped, formula, text, reader, request)
    design.description.cautions.extend(earlier + said)
    return design


def _build_on(
    rows: Ints, n_dropped: int, formula: Formula, text: str | None, reader: Reader, request: Request
) -> Design:
    source, inputs = reader.table, request.inputs
    response, trials, level = read_response(
        formula.responses, reader, source.take(rows), request.family, inputs.has_weights
    )
    tried = trials > 0
    rows, response, n_dropped = rows[tried], response[tried], n_dropped + int((~tried).sum())
    table, weights = source.take(rows), inputs.weights(rows, trials[tried])
    frame, mean = _model_frame(formula, reader, table, weights)
    _check_values(formula, frame, request.inputs.measured_columns())
    kept = kept_columns(request.keep, frame)

    statement = resolve(request.statement, frame)
    inputs.check_exact(request.statement)
    sources = stated_sources(statement, frame, *inputs.errors(statement, rows))
    error = carry(as_additive(sources, frame) if statement.multiplicative else sources, frame)
    error_variance = error.mean_variance(weights)
    check_error_size(frame, error_variance, [way for way in WAYS if getattr(statement, way)])
    error = replace(error, limits=check_jointly(frame, error, error_variance))

    groups = inputs.groups(rows)
    problem = Problem(
        frame.columns, response, inputs.offset(rows), weights, groups, request.family, error,
        frame.intercept, kept, mean, frame.variance, inputs.frequencies(rows),
    )  # fmt: skip
    spec = frame.spec
    if text is None:
        spec = spec.for_arrays(frame.intercept, mean)
    description = Description(
        formula=text,
        response=" + ".join(operand.name for operand in formula.responses),
        modelled_level=level,
        family=request.family,
        spec=spec,
        intercept=frame.intercept,
        kept=kept,
        per_row=inputs.column_names,
        replicates=statement.replicates,
        n_rows=len(rows),
        n_dropped=n_dropped,
        n_groups=None if groups is None else int(groups.max()) + 1,
        variance=frame.variance,
        error_variance=error_variance,
        stated=_stated_error(statement, sources, error, frame),
        error_kinds=_error_kinds(statement, error),
        n_counted=problem.n_counted,
    )
    return Design(description, problem, Rows(source.frame.index, source.has_index, rows))
