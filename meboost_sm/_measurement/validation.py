"""Error with bias, estimated against a reference in a subsample or in another study.

The report W is replaced by the corrected report (W - a - c'Z) / b, which is the truth plus
classical error. A row of the main study that has a reference uses the most precise mean of the two
(method/validation.md, "A measurement model").
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, as_frame, missing_by_column
from .._formula import Reader, Spec, model_frame
from .._utilities import Bools, Floats, Ints, describing, warn
from ..exceptions import ErrorStatementWarning
from .entries import ValidationEntry, read_entry
from .references import ReferenceErrors
from .report_model import (
    SLOPE,
    SPARE_ROWS,
    MeasurementModelError,
    NuisanceEstimate,
    ReportFit,
    ReportModel,
    check_enough_rows,
    check_slope,
    fit_report,
    noise_covariance,
)
from .sources import Shift, Sources
from .way import Pairs, Recipe, ReportResiduals, ValuesOf, Way

# A report whose noise is below this fraction of its variance equals the reference but for rounding.
_NO_NOISE = 1e-12


class _Replacement(NamedTuple):
    """How the values that replace a report came about, for each row in use."""

    reference_weight: Floats  # of the reference in the value; the corrected report has the rest
    to_corrected: Floats  # what to add to get the corrected report
    derivatives: Floats  # by a, b and c, as coefficients x rows


class Validation(Way):
    """``validation=``: each report has a measurement model, whose first term is its reference."""

    option = "validation"
    is_estimated = True
    reads_measurements = True

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        external = options["validation_data"]
        self._is_internal = external is None
        # The table that holds the references, and its rows; `prepare` sets an internal study's.
        self._study = table if external is None else Table(as_frame(external, "validation_data"))
        self._study_rows = RowsInUse(np.arange(len(self._study)), np.ones(len(self._study)))
        self._references = ReferenceErrors(options["reference_statements"], self._study)
        # By report, for those that the formula uses.
        self._fits: dict[str, ReportFit] = {}
        self._models: dict[str, ReportModel] = {}
        self._replacements: dict[str, _Replacement] = {}
        super().__init__(options, table)

    # Reading the option

    def read_one(self, name: str, value: Any, label: str) -> ValidationEntry:
        entry = read_entry(name, value, label, self.table, self._study)
        read = [entry.reference, *self._references.columns_read(entry.reference)]
        self.columns[name] = [column for column in read if column in self.table]
        return entry

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        in_use = (request for name, request in self.values.items() if name in variables)
        covariates = dict.fromkeys(z for request in in_use for z in request.bias.variables)
        return missing_by_column(self.table, list(covariates))

    def exact_columns(self) -> dict[str, list[str]]:
        return {name: request.bias.variables for name, request in self.values.items()}

    def pairs(self, variables: Container[str], rows: Ints) -> list[Pairs]:
        rows = rows if self._is_internal else self._study_rows.positions
        study = self._study.take(rows)
        references = {name: x.reference for name, x in self.values.items() if name in variables}
        found = [
            Pairs.of(pair[0], pair, study, are_replicates=False) for pair in references.items()
        ]
        return self._references.pairs(set(references.values()), rows) + found

    def external_study(self) -> tuple[Table, list[str]] | None:
        if self._is_internal:
            return None
        names = []
        for name, (_, reference, bias) in self.values.items():
            names += [reference, *self._references.columns_read(reference), name, *bias.variables]
        return self._study, names

    def keep_only(self, given_names: Mapping[str, str]) -> None:
        super().keep_only({name: name for name in self._models})

    # Fitting the measurement models, and replacing the reports

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        if self._is_internal:
            self._study_rows = rows
        reports = [name for name in self.values if name in variables]
        self._references.prepare(
            {self.values[name].reference for name in reports}, self._study_rows
        )
        for name in reports:
            self._models[name] = self._fit_model(name)
        for name in reports:
            self._replacements[name] = self._replace_report(name, rows)

    def _regress(self, name: str) -> tuple[ReportFit, Spec]:
        """Step 1: regress a report on its reference and Z. Also return what builds Z."""
        _, reference, bias = self.values[name]
        label = f"validation[{name!r}]"
        rows = self._study_rows
        known = np.zeros(len(rows), dtype=bool)
        known[self._study.take(rows.positions).complete([name, reference, *bias.variables])] = True
        known &= ~self._references.missing_rows(reference)[rows.positions]
        validated = rows.take(known)
        check_enough_rows(validated.n_observations, 2 + len(bias.terms), label)

        study = self._study.take(validated.positions)
        with describing(f"the {len(validated):,} validation rows of {name!r}"):
            reader = Reader(self._study, {})
            frame = model_frame(
                bias, reader, study, validated.weights, False, validated.frequencies
            )
        n_measurements = validated.n_measurements(study.floats(name), study.floats(reference))
        check_enough_rows(n_measurements, 1 + len(frame.columns), label)

        report = np.zeros(len(rows))
        report[known] = study.floats(name)
        regressors = np.zeros((1 + len(frame.columns), len(rows)))
        regressors[:, known] = np.insert(frame.columns, SLOPE, study.floats(reference), axis=0)
        reference_error = self._references.covariance(reference, reference, rows, known)
        return fit_report(report, regressors, rows, known, reference_error, label), frame.spec

    def _noise_covariance(self, name: str, other: str) -> NuisanceEstimate:
        """Step 2: the covariance of U for two reports."""
        one, another = self._fits[name], self._fits[other]
        reference_error = self._references.covariance(
            self.values[name].reference,
            self.values[other].reference,
            self._study_rows,
            one.known & another.known,
        )
        return noise_covariance(one, another, self._study_rows, reference_error)

    def _fit_model(self, name: str) -> ReportModel:
        """Fit a report's measurement model, and refuse one that is of no use."""
        label = f"validation[{name!r}]"
        fit, bias = self._regress(name)
        self._fits[name] = fit
        noise = self._noise_covariance(name, name)
        validated = self._study_rows.take(fit.known)
        influence = np.vstack([fit.influence, noise.influence])[:, fit.known]
        bse = np.sqrt(np.diag(validated.sampling_covariance(influence)))
        check_slope(fit.slope, bse[SLOPE], label)
        if noise.value <= _NO_NOISE * np.var(fit.params @ fit.regressors[:, fit.known]):
            raise MeasurementModelError(
                f"In {label}, the report has no error of its own: it is a copy of the reference, "
                "or the error stated for the reference is too large."
            )
        noise_sd = np.sqrt(noise.value)
        bse[-1] /= 2 * noise_sd  # from the variance to the SD, by the delta method
        n_rows = validated.n_observations
        return ReportModel(
            name=name,
            reference=self.values[name].reference,
            bias=bias,
            params=np.append(fit.params, noise_sd),
            bse=bse,
            n_rows=int(n_rows) if n_rows.is_integer() else n_rows,
            source="internal" if self._is_internal else "external",
        )

    def _reference_weight(self, name: str) -> float:
        """Return the reference's weight in its inverse-variance mean with the corrected report."""
        model = self._models[name]
        known = self._fits[name].known
        rows = self._study_rows
        error = self._references.covariance(model.reference, model.reference, rows, known)
        reference_variance = np.average(error.by_row[known], weights=rows.weights[known])
        return float(model.error_variance / (model.error_variance + reference_variance))

    def _replace_report(self, name: str, rows: RowsInUse) -> _Replacement:
        """Step 3: put in the table the best unbiased measurement that each row has."""
        fit = self._fits[name]
        table = self.table.take(rows.positions)
        report = table.floats(name)
        with describing(f"the bias of {name!r}, which is learnt from the validation rows"):
            corrected, bias_columns = self._models[name].corrected(table)

        best = corrected
        reference_weight = np.zeros(len(rows))
        if self._is_internal:
            has_report = ~np.isnan(report)
            reference_weight = np.where(
                has_report, fit.known * self._reference_weight(name), np.nan
            )
            best = reference_weight * fit.regressors[SLOPE] + (1 - reference_weight) * corrected

        self.reported[name] = self.table.floats(name)
        self.table.add(name, pd.Series(best, rows.positions).reindex(range(len(self.table))))
        derivatives = -np.insert(bias_columns, SLOPE, corrected, axis=0) / fit.slope
        return _Replacement(
            reference_weight=reference_weight,
            to_corrected=corrected - best,
            derivatives=derivatives * (1 - reference_weight),
        )

    # The error that remains

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        # The rows of an external study follow the rows in use, which have no influence.
        before = np.zeros(0 if self._is_internal else len(rows))
        numbers: dict[str, int] = {}
        for name, fit in self._fits.items():
            source = numbers[name] = sources.add_source(name)
            replacement = self._replacements[name]
            sources.to_corrected_reports[source] = replacement.to_corrected
            # About the regressors' means: the intercept at a calendar year of 0 has so large an
            # error that a finite difference by it would lose all its digits.
            center = fit.center
            influences = np.vstack([fit.influence[0] + center @ fit.influence, fit.influence[1:]])
            derivatives = replacement.derivatives - np.outer(center, replacement.derivatives[0])
            for influence, derivative in zip(influences, derivatives, strict=True):
                estimate = sources.add_estimate(np.append(before, influence))
                sources.shifts.append(Shift(source, estimate, derivative))

            for other in numbers:
                n_shared = self._study_rows.counts @ (fit.known & self._fits[other].known)
                if n_shared < SPARE_ROWS + len(fit.params):
                    _warn_of_separate_studies(name, other)
                    continue
                for part, per_row in self._error_parts(name, other):
                    influence = np.append(before, part.influence)
                    sources.add_covariance(source, numbers[other], part.value, per_row, influence)

    def _error_parts(self, name: str, other: str) -> list[tuple[NuisanceEstimate, Floats]]:
        """Step 4: the error covariance of two replaced reports, as estimates times per-row values.

        One part comes from the corrected reports, Cov(U, U') / (b b'), and one from the references.
        """
        one, another = self._fits[name], self._fits[other]
        weight = self._replacements[name].reference_weight
        other_weight = self._replacements[other].reference_weight

        noise = self._noise_covariance(name, other)
        slopes = one.slope * another.slope
        value = noise.value / slopes
        influence = noise.influence / slopes
        for fit in (one, another):
            influence = influence - value * fit.influence[SLOPE] / fit.slope
        parts = [(NuisanceEstimate(value, influence), (1 - weight) * (1 - other_weight))]
        if not self._is_internal:
            return parts

        rows = self._study_rows
        both = one.known & another.known
        references = self.values[name].reference, self.values[other].reference
        error = self._references.covariance(*references, rows, both)
        total = rows.weights @ error.by_row
        if total:
            # The estimate is the references' covariance as a multiple of its present value.
            multiple = NuisanceEstimate(1.0, error.influence / total)
            parts.append((multiple, weight * other_weight * error.by_row))
        return parts

    # What the model keeps

    def validated_rows(self) -> Bools | None:
        if not self._is_internal or not self._fits:
            return None
        return np.asarray(np.all([fit.known for fit in self._fits.values()], axis=0))

    def report_residuals(self) -> Iterator[ReportResiduals]:
        for name, fit in self._fits.items() if self._is_internal else ():
            rows = np.flatnonzero(fit.known)
            regressors = fit.regressors[:, rows]
            yield ReportResiduals(
                name=name,
                reported=self.reported[name][self._study_rows.positions],
                rows=rows,
                residuals=fit.residuals[rows],
                regressors=regressors,
                truth=regressors[[SLOPE]],
                influence=fit.influence[:, rows],
            )

    def recipes(self) -> list[Recipe]:
        return list(self._models.values())

    def origins(self) -> dict[str, str]:
        return {name: f"{model.source} validation" for name, model in self._models.items()}

    def reported_error_variances(self) -> dict[str, float]:
        return {name: model.error_variance for name, model in self._models.items()}


def _warn_of_separate_studies(name: str, other: str) -> None:
    warn(
        f"Too few people are validated for both {name!r} and {other!r}, so their errors are taken "
        "to be independent. If both are self-reported, that is doubtful; validate them in the "
        "same people.",
        ErrorStatementWarning,
    )
