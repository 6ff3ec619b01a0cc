"""The two phases of an internal validation study, each as an ordinary design.

The first phase is all the rows, with the reports. The second is the validated rows, with each
reference in the place of its report and with weights that undo the choice of those rows
(method/validation.md, "Two-phase estimation").
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data import Table
from .._formula import Reader, variables_in
from .._measurement import (
    MeasurementModelError,
    ValidationEntry,
    ValidationSample,
    read_sampling,
    sampling_in_words,
    without_validation,
)
from .._utilities import describing, listing
from .build import Built, build_design
from .description import FirstPhase
from .design import Design, Phase
from .request import Request
from .specification import Specification

# With fewer validated rows, no model has a usable standard error.
_FEWEST_ROWS = 12


@dataclass(frozen=True, eq=False)
class ValidatedRows:
    """The second phase, with what is there to check of the first."""

    first: Built
    entries: dict[str, ValidationEntry]  # by report
    sample: ValidationSample
    strata_names: list[str]
    design: Design


class InternalStudy:
    """A model in which some rows have a reference. Make it before the model's table changes."""

    def __init__(self, model: Specification) -> None:
        self.model = model
        request = model.request
        used = {*model.formula.variables, *model.outcome_variables}
        entries = request.statement.internal_validation
        self.entries = {name: entry for name, entry in entries.items() if name in used}
        _refuse_status_as_values(request, entries.keys() - used)
        self._sampling = request.options["validation_sampling"]
        self._validates_outcome = not self.entries.keys().isdisjoint(model.outcome_variables)
        # Why the default of a measurement model failed, if it did.
        self._refusals: dict[str, str] = {}
        made = request.options["replicates"] if self.entries else None
        self._made = set() if made is None else {str(name) for name in dict(made)}
        self._columns = {k: v for k, v in model.table.added.items() if k not in self._made}
        self._references = {x: request.statement.reference_values(x) for x in self.entries}
        self._has_references = np.zeros(len(model.table), dtype=bool)
        references = [entry.reference for entry in self.entries.values()]
        self._has_references[model.table.complete(references)] = True

    @property
    def has_measurement_model(self) -> bool:
        """Whether the fitting methods use a measurement model, and not the validated rows alone."""
        return self._sampling is None and not self._validates_outcome and not self._refusals

    def first_phase(self) -> Built:
        """Build all rows: with a measurement model if that serves, or else with the reports."""
        if not self.entries:
            return build_design(self.model)
        if self.has_measurement_model:
            try:
                return build_design(self.model)
            except MeasurementModelError as error:
                self._refusals["measurement_model"] = str(error)
        _refuse_other_uses(self.model, self.entries)
        return build_design(self._restated({}))

    def second_phase(self, first: Built) -> ValidatedRows:
        """Build the validated ones among the rows of the `first` phase."""
        rows = first.model.rows
        subset = np.zeros(len(self.model.table), dtype=bool)
        subset[rows.positions] = True
        subset &= self._has_references
        references = listing(entry.reference for entry in self.entries.values())
        n_validated = self.model.table.counts @ subset
        if n_validated < _FEWEST_ROWS:
            raise ValueError(
                f"There are too few validation rows: {n_validated:g} of those in use have "
                f"{references}, and at least {_FEWEST_ROWS} are needed. With several references, a "
                "row counts as validated if it has them all."
            )
        with describing(f"{references} in the place of {listing(self.entries)}"):
            model = self._restated(self._references, subset=subset)
            is_validated = np.isin(rows.positions, model.response.rows)
        sample = read_sampling(self._sampling, self._table({}), rows, is_validated)
        with describing(f"{references} in the place of {listing(self.entries)}"):
            design = build_design(
                replace(model, probabilities=sample.probabilities[sample.rows])
            ).design
            _check_same_columns(first.design, design)
        strata_names = [] if sample.strata is None else list(self._sampling or [])
        return ValidatedRows(
            first, self.entries, sample, strata_names, self._described(design, first)
        )

    def joined(self, second: ValidatedRows) -> Design:
        """Return the design that the fitting methods use, which holds the other phase."""
        first = second.first.design
        if self.has_measurement_model:
            return replace(first, second_phase=Phase(second.design, second.sample))
        return replace(second.design, first_phase=Phase(first.ignoring_error(), second.sample))

    def without_second_phase(self, first: Built, error: ValueError) -> Design:
        """Return the design of a measurement model, for which the `error` bars only two phases."""
        if self._refusals:
            raise MeasurementModelError(self._refusals["measurement_model"]) from None
        if not self.has_measurement_model:
            raise error
        first.design.description.refusals["two_phase"] = str(error)
        return first.design

    def _table(self, replaced: dict[str, pd.Series], dropped: set[str] | None = None) -> Table:
        """Return the data as they were given, with some columns replaced or dropped."""
        given = self.model.table
        frame = given.frame
        if dropped:
            frame = frame.loc[:, [str(label) not in dropped for label in frame.columns]]
        table = Table(frame, given.has_index)
        table.frequencies = given.frequencies
        for name, values in (self._columns | replaced).items():
            if not dropped or name not in dropped:
                table.add(name, values)
        return table

    def _restated(self, replaced: dict[str, pd.Series], **changes: object) -> Specification:
        """Return the model without its validation, and with some reports `replaced`.

        A covariate that is replaced takes over whatever is stated of its reference's error.
        """
        model = self.model
        covariates = [name for name in replaced if name in model.formula.variables]
        standing_for = {self.entries[name].reference: name for name in covariates}
        references = {x.reference for x in model.request.statement.internal_validation.values()}
        options = without_validation(model.request.options, references, standing_for)
        # A variable that its replicates make must not be a column already.
        table = self._table(replaced, {standing_for[x] for x in self._made & standing_for.keys()})
        request = Request(table, options | changes)
        return replace(model, request=request, reader=Reader(table, model.reader.variables))

    def _described(self, validated: Design, first: Built) -> Design:
        """Add to the second phase's description what a summary says of the first."""
        of_first = first.design.description
        description = replace(
            validated.description,
            first_phase=FirstPhase(
                references={name: entry.reference for name, entry in self.entries.items()},
                sampling=sampling_in_words(self._sampling),
                n_rows=of_first.n_rows,
                n_counted=of_first.n_counted,
            ),
            error_kinds=[*validated.description.error_kinds, "validation"],
            n_dropped=of_first.n_dropped,
            cautions=list(of_first.cautions),
            refusals=self._refusals,
        )
        return replace(validated, description=description)


def _refuse_status_as_values(request: Request, unused_reports: set[str]) -> None:
    """Refuse a status that was passed as the values of a report, which would go unvalidated."""
    if request.inputs.column_names.get("status", "") is not None:
        return
    status = pd.factorize(request.inputs.values("status"))[0]
    for name in sorted(unused_reports):
        # Each value of the report gives one status, if the status was computed from it.
        report = pd.factorize(request.table.series(name))[0]
        if (
            len(np.unique(report + len(report) * status))
            == len(np.unique(report))
            < len(report) / 2
        ):
            raise ValueError(
                f"validation names {name!r}, but status was given as values, which no reference "
                "can replace. Put the status and its reference in columns of 0 and 1, and name "
                f"them, as in status={name!r}."
            )


def _refuse_other_uses(model: Specification, entries: dict[str, ValidationEntry]) -> None:
    """Refuse a report or a reference that has another part in the model too."""
    request = model.request
    options = {name: option for option, name in request.inputs.column_names.items()}
    stated = {
        variable: way.option
        for way in request.statement.ways
        if way.option != "validation"
        for name in way.values
        for variable in (name, *variables_in(name, model.table))
    }
    for name, entry in entries.items():
        if entry.reference in (*model.variables, *options):
            raise ValueError(
                f"{entry.reference!r} is the reference of {name!r}, so the model cannot use it "
                f"too. Use {name!r}; validated rows take their value from the reference."
            )
        if name in stated:
            raise ValueError(
                f"The error of {name!r} is stated twice, in {stated[name]} and in validation. "
                "Keep one statement for each variable."
            )
        if name in options and name not in model.outcome_variables:
            raise ValueError(
                f"validation names {name!r}, which is the model's {options[name]} and must be "
                "exact. Use it as a covariate, or remove it from validation."
            )


def _check_same_columns(first: Design, second: Design) -> None:
    """Refuse a second phase whose columns are not those of the first."""
    names = first.description.spec.names
    own_names = second.description.spec.names
    if names != own_names:
        raise ValueError(
            "The formula gives other columns for the validated rows than for all: "
            f"{listing(sorted(set(names) ^ set(own_names)) or names)}. Merge the levels that "
            "either lacks, or validate some rows of each."
        )
