"""The stages from terms and options to a design."""

from collections.abc import Iterable

from .._core import Problem
from .._data import Rows, warn_of_codes, warn_of_codes_in, warn_of_identifiers
from .._formula import Formula, ModelFrame, Reader, model_frame
from .._support import Ints, describing, limits, noting
from .description import Description, column_facts, row_facts
from .design import Design
from .kept import kept_columns
from .request import Request
from .response import read_response


def _check_values(formula: Formula, frame: ModelFrame, measured: Iterable[str]) -> None:
    spec, table = frame.spec, frame.table
    warn_of_codes(spec.plain, frame.columns, spec.plain_places.tolist())
    inside = [v for factor in spec.factors if factor.levels is None for v in factor.variables]
    others = [*formula.response.variables, *inside, *measured]
    warn_of_codes_in(table, (name for name in others if name not in spec.place))
    if formula.has_dot:
        written = {operand.name for operand in formula.written}
        dotted = [name for name in spec.plain if name not in written]
        warn_of_identifiers(dotted, frame.columns, [spec.place[name] for name in dotted])


def build_design(formula: Formula, text: str | None, reader: Reader, request: Request) -> Design:
    """Choose the rows, build the columns, and carry the error into them."""
    source = reader.table
    variables = dict.fromkeys([*formula.response.variables, *formula.variables])
    limits.check_design(len(source), len(formula.terms))
    gaps = {k: v for way in request.statement.ways for k, v in way.gaps(variables).items()}
    with noting() as said:
        rows, n_dropped = request.inputs.choose_rows(
            request.subset, list(variables), gaps, request.missing
        )
        in_use = f"the {len(rows):,} rows in use, of {len(source):,}"
        with describing(in_use if len(rows) < len(source) else None):
            design = _build_on(rows, n_dropped, formula, text, reader, request)
    design.description.cautions.extend(said)
    return design


def _build_on(
    rows: Ints, n_dropped: int, formula: Formula, text: str | None, reader: Reader, request: Request
) -> Design:
    source, inputs, statement = reader.table, request.inputs, request.statement
    outcome, level = read_response(formula.responses, reader, rows, request.family, inputs)
    tried = outcome.weights > 0
    rows, n_dropped = rows[tried], n_dropped + int((~tried).sum())
    weights, variables = inputs.weights(rows, outcome.weights[tried]), set(formula.variables)
    sampling = inputs.sampling(rows)
    for way in statement.ways:
        way.adjust(variables, rows, weights, sampling["groups"])
    frame = model_frame(formula, reader, source.take(rows), weights, request.family.has_baseline)
    _check_values(formula, frame, request.measured)
    error, stated, error_kinds = statement.measure(frame, rows)
    problem = Problem(
        columns=frame.columns,
        response=outcome.y[tried],
        details=outcome.details[:, tried],
        offset=inputs.offset(rows),
        weights=weights,
        family=request.family,
        error=error,
        intercept=frame.intercept,
        kept=kept_columns(request.keep, frame, request.family.has_baseline),
        mean=frame.mean,
        variance=frame.variance,
        frequencies=inputs.frequencies(rows),
        **sampling,
    )
    description = Description(
        formula=text,
        response=" + ".join(operand.name for operand in formula.responses),
        modelled_level=level,
        family=request.family,
        spec=frame.spec.for_arrays(frame.intercept, frame.mean) if text is None else frame.spec,
        per_row=inputs.column_names,
        recipes=[recipe for way in statement.ways for recipe in way.recipes()],
        n_dropped=n_dropped,
        error_variance=error.mean_variance(frame.weights),
        stated=stated,
        error_kinds=error_kinds,
        cautions=[],
        baseline_labels=inputs.levels("strata"),
        **column_facts(problem),
        **row_facts(problem),
    )
    return Design(description, problem, Rows(source.frame.index, source.has_index, rows))
