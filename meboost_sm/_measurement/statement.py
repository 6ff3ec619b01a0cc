"""The user's statement of measurement error: which ways were given, and what they add up to."""

from collections import Counter
from collections.abc import Container, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, as_frame
from .._formula import ModelFrame, variables_in
from .._score import Differences, ErrorCovariance, observed_moments
from .._utilities import Bools, Floats, listing, require
from .carry import carry, carry_corrected_reports
from .entries import ValidationEntry, is_validated_category, reference_in
from .known import Reliabilities, RowSDs, Variances
from .loadings import Dependence, find_dependence, own_loadings
from .misclassification import Misclassification, ValidatedCategories, coded_like
from .references import rename_statements, take_statements
from .replicates import Replicates
from .sources import Sources, as_additive
from .stated import ErrorProneVariables, StatedError
from .targets import has_two_values, match_names, refuse_inexact_bias_covariates
from .validation import Validation
from .way import Recipe, Way, sources_of

WAYS = (
    Variances,
    Reliabilities,
    RowSDs,
    Replicates,
    Validation,
    Misclassification,
    ValidatedCategories,
)
_HOW_TO_STATE = """No measurement error is stated. Give one or more of
    delta={"kcal": 250.0**2}                 the error variance
    error_sd={"kcal": 250.0}                 its SD, or the name of a column of SDs
    reliability={"kcal": 0.7}                Var(true) / Var(measured)
    replicates={"kcal": ["kcal1", "kcal2"]}  repeated measurements
    validation={"kcal": "biomarker"}         a reference, known for some people
    misclassification={"smoker": {"sensitivity": 0.8, "specificity": 0.95}}
or delta=0 for a fit that ignores the error."""


class MeasuredError(NamedTuple):
    """What a statement amounts to for one design."""

    covariance: ErrorCovariance  # of the design's columns, row by row
    stated: StatedError  # what the user can read of it
    kinds: list[str]  # words for it, such as "additive"; none if there is no error
    sources: Sources  # the error of the variables themselves
    dependence: Dependence  # of the columns on those; the nonlinear ones are exact in `covariance`

    @property
    def to_corrected_reports(self) -> Differences:
        """What turns the design's columns into those of the reports with their bias removed."""
        return carry_corrected_reports(self.sources, self.dependence.loadings)


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, Mapping) and not value)


def without_validation(
    options: Mapping[str, Any], references: set[str], standing_for: Mapping[str, str]
) -> dict[str, Any]:
    """Return the options of a model without its validation study.

    What they state about the `references` goes too, except where one is `standing_for` its report.
    """
    options = {**options, "validation": None, "validation_sampling": None}
    take_statements(options, references - standing_for.keys())
    rename_statements(options, standing_for)
    if not any(_is_given(options[way.option]) for way in WAYS):
        options["delta"] = 0
    return options


def _shared_out(
    options: Mapping[str, Any], table: Table, categorical: Container[str]
) -> dict[type[Way], Mapping[str, Any]]:
    """Return the options that each way is to read, for the ways that were given.

    ``validation`` goes to one way for numbers and another for categories. What the other options
    state about a reference goes with it, and not to the model.
    """
    options = dict(options)
    entries = options["validation"]
    external = options["validation_data"]
    if external is not None and entries is None:
        raise ValueError("validation_data needs validation, such as {'ffq': 'biomarker'}.")
    if options["validation_sampling"] is not None and (external is not None or entries is None):
        raise ValueError(
            "validation_sampling says how some of your own rows were chosen for validation. It "
            "needs validation, such as {'report': 'chart'}, and no validation_data."
        )
    categories = {}
    references = set()
    if hasattr(entries, "items"):
        study = table if external is None else Table(as_frame(external, "validation_data"))
        categories = {
            name: reference
            for name, reference in entries.items()
            if is_validated_category(str(name), reference, table, study, categorical)
        }
        options["validation"] = {k: text for k, text in entries.items() if k not in categories}
        references = {reference_in(text, study) for text in options["validation"].values()}
    options["reference_statements"] = take_statements(options, references)
    shares: dict[type[Way], Mapping[str, Any]] = dict.fromkeys(WAYS, options)
    shares[ValidatedCategories] = options | {"validation": categories}
    return {way: share for way, share in shares.items() if _is_given(share[way.option])}


class Statement:
    """All that a model's options say about measurement error.

    Making it adds to the table the variables that it defines, and `prepare` removes their bias.
    `measure` gives the error of the columns that are then built. The formula takes the columns
    that are `categorical` as codes of levels.
    """

    def __init__(
        self, options: Mapping[str, Any], table: Table, categorical: Container[str] = ()
    ) -> None:
        kind = require.choice(options["error"], "error", ("additive", "multiplicative"))
        self.multiplicative = kind == "multiplicative"
        shares = _shared_out(options, table, categorical)
        if not shares:
            raise ValueError(_HOW_TO_STATE)
        for way_class in shares:
            if self.multiplicative and way_class.is_estimated:
                raise ValueError(
                    f"error='multiplicative' is not supported with {way_class.option}. Give the "
                    "variance of the multiplier as delta, or its SD as error_sd."
                )
        self._table = table
        self.ways = [way_class(share, table) for way_class, share in shares.items()]
        self._additive = [way for way in self.ways if way.is_additive]
        for way in self._additive:
            if way.everywhere is not None and len(self._additive) > 1:
                raise ValueError(
                    f"{way.option}={way.everywhere:g} covers every numeric covariate, so some "
                    f"would have two statements ({listing(x.option for x in self._additive)}). "
                    f"Give {way.option} as a dict by name."
                )
        # These are read here, since `measure` narrows each way to what the formula uses.
        self._stated = {name: way.has_error(name) for way in self._additive for name in way.values}
        self.validation: dict[str, ValidationEntry] = {
            name: entry
            for way in self.ways
            if way.option == "validation"
            for name, entry in way.values.items()
        }
        self.internal_validation = self.validation if options["validation_data"] is None else {}
        twice = [name for name, count in Counter(self.categories).items() if count > 1]
        if twice:
            raise ValueError(
                f"The error of {listing(twice)} is stated twice, in misclassification and in "
                "validation. Keep one statement for each variable."
            )

    @property
    def categories(self) -> list[str]:
        """The variables that are stated to be misreported."""
        return [name for way in self.ways if not way.is_additive for name in way.values]

    @property
    def replicate_of(self) -> dict[str, str]:
        """The variable that each replicate measures."""
        ways = (way for way in self.ways if isinstance(way, Replicates))
        listed = (item for way in ways for item in way.columns.items())
        return {column: name for name, columns in listed for column in columns if column != name}

    @property
    def exact_columns(self) -> list[str]:
        """The covariates on which a bias depends."""
        return [
            name for way in self.ways for names in way.exact_columns().values() for name in names
        ]

    @property
    def external_study(self) -> tuple[Table, list[str]] | None:
        """Any separate study, with the columns that are read there."""
        return next(filter(None, (way.external_study() for way in self.ways)), None)

    @property
    def columns_read(self) -> list[str]:
        """The replicates, references and SDs that the statement reads: they are no covariates."""
        return [
            column
            for way in self.ways
            for name, columns in way.columns.items()
            for column in columns
            if column != name
        ]

    def reference_values(self, name: str) -> pd.Series:
        """Return a report's reference in the report's coding. Unvalidated rows hold any value."""
        reference = self.internal_validation[name].reference
        if name in self.categories:
            return coded_like(name, reference, self._table)
        return self._table.series(reference)

    def has_error(self, name: str) -> bool:
        """Say whether additive error is stated for a column by name."""
        return self._stated.get(name, False)

    def error_prone_names(self, variables: list[str]) -> set[str]:
        """Return the names, of `variables` or of terms, that may have additive error."""
        if any(way.everywhere not in (None, way.no_error) for way in self.ways):
            return set(variables)
        return set(filter(self.has_error, self._stated))

    def error_prone_variables(self, variables: list[str]) -> list[str]:
        """Return the numeric columns behind those names, such as ``x`` for ``np.log(x)``."""
        table = self._table
        names = self.error_prone_names(variables)
        if all(way.everywhere is None for way in self.ways):
            found = {x for name in names for x in variables_in(name, table) if x in table}
            return table.numeric(sorted(found))
        numeric = table.numeric(variables) if names else []
        # A few rows rule out almost every column at little cost; the rest are then read whole.
        few_rows = table.take(np.arange(min(8, len(table))))
        suspects = list(compress(numeric, has_two_values(few_rows.matrix(numeric))))
        exact = set(compress(suspects, has_two_values(table.matrix(suspects))))
        return [name for name in numeric if name not in exact]

    def is_stated(self, variable: str) -> bool:
        """Say whether anything is stated of a column by name, even that it has no error."""
        return variable in self._stated or variable in self.categories

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        """Return, by label, the rows that lack something needed to state the variables' error."""
        missing: dict[str, Bools] = {}
        for way in self.ways:
            missing |= way.missing_rows(variables)
        return missing

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        """Estimate any bias of the formula's variables, and remove it from the table's columns."""
        for way in self.ways:
            way.prepare(variables, rows)

    def as_reported(self) -> Table | None:
        """Return the whole table as it was before `prepare`; None if that changed nothing."""
        reported = {name: values for way in self.ways for name, values in way.reported.items()}
        if not reported:
            return None
        table = self._table
        before = Table(table.frame, table.has_index)
        before.frequencies = table.frequencies
        for name, values in (table.added | reported).items():
            before.add(name, pd.Series(values))
        return before

    def validated_rows(self) -> Bools | None:
        """Return the rows in use that have a reference, in an internal validation study."""
        found = (way.validated_rows() for way in self.ways)
        return next((rows for rows in found if rows is not None), None)

    def recipes(self) -> list[Recipe]:
        """Return how to make, for new rows, the variables that the statement made."""
        return [recipe for way in self.ways for recipe in way.recipes()]

    def measure(self, frame: ModelFrame, rows: RowsInUse) -> MeasuredError:
        """Return the error of the design's columns, which were built on the prepared `rows`."""
        if self._additive:
            match_names(self._additive, frame, self.multiplicative)
        inexact = {*self.categories, *filter(self.has_error, self._stated)}
        of_categories = [way for way in self.ways if not way.is_additive]
        refuse_inexact_bias_covariates(of_categories, inexact | {*frame.response.variables})
        as_stated = sources_of(self.ways, rows, frame.values)
        additive = as_additive(as_stated, frame) if self.multiplicative else as_stated
        variables = self._describe_variables(additive, frame)
        dependence = find_dependence(additive, frame)
        if self.multiplicative and dependence.nonlinear:
            term = dependence.nonlinear[0]
            raise ValueError(
                f"error='multiplicative' does not apply to the term {term.block.term!r}. Leave it "
                "out, and state additive error on the log scale, as in "
                f'error_sd={{"np.log({next(iter(term.variables))})": 0.3}}.'
            )
        covariance = carry(additive, dependence.loadings, len(frame.columns))

        if self.multiplicative:
            stated = _covariance_of_sources(as_stated, frame.weights, variables)
        else:
            stated = _covariance_of_columns(covariance, frame, variables)
        in_variables = covariance
        if dependence.nonlinear:
            in_variables = carry(additive, own_loadings(len(additive.names)), len(additive.names))
        kinds = self._kinds(in_variables) or ["misclassification"] * bool(additive.categories)
        return MeasuredError(covariance, stated, kinds, additive, dependence)

    def _kinds(self, covariance: ErrorCovariance) -> list[str]:
        """Return the words by which a summary describes the error."""
        if not covariance.values.any():
            return []
        kinds = ["multiplicative" if self.multiplicative else "additive"]
        if len(covariance.multipliers) > 1 and not self.multiplicative:
            kinds.append("per row")
        if (covariance.rows != covariance.columns).any():
            kinds.append("correlated")
        return kinds + [way.option for way in self.ways if way.values and way.is_estimated]

    def _describe_variables(self, sources: Sources, frame: ModelFrame) -> ErrorProneVariables:
        """Return each source's error variance and reliability, and where they came from."""
        error_variance = sources.mean_variances(frame.weights)
        true_variance = np.maximum(_observed_variances(frame, sources.names) - error_variance, 0.0)
        origin_of: dict[str, str] = {}
        for way in self._additive:
            origin_of |= way.origins()
            for name, variance in way.reported_error_variances().items():
                error_variance[sources.names.index(name)] = variance
        origins = [origin_of[name] for name in sources.names]
        if self.multiplicative:
            origins = ["stated, multiplicative"] * len(origins)
        total = true_variance + error_variance
        reliability = 1 - error_variance / np.where(total > 0, total, 1.0)
        unknown = np.full(len(sources.categories), np.nan)  # they have rates, and no variance
        return ErrorProneVariables(
            names=[*sources.names, *(category.name for category in sources.categories)],
            error_variance=np.append(error_variance, unknown),
            reliability=np.append(reliability, unknown),
            origins=[*origins, *(category.in_words() for category in sources.categories)],
        )


def _observed_variances(frame: ModelFrame, names: list[str]) -> Floats:
    """Return the variances of some columns of the design, or of variables inside its terms."""
    place = frame.spec.place
    columns = np.array([place.get(name, -1) for name in names], dtype=np.int64)
    variances = frame.variance[columns]
    for k in np.flatnonzero(columns < 0):
        variances[k] = observed_moments(frame.values(names[k])[None], frame.weights).variance[0]
    return variances


def _covariance_of_sources(
    sources: Sources, weights: Floats, variables: ErrorProneVariables
) -> StatedError:
    entries = sources.entries()
    values = sources.mean_values(weights)
    return StatedError(sources.names, entries.first, entries.second, values, variables)


def _covariance_of_columns(
    covariance: ErrorCovariance, frame: ModelFrame, variables: ErrorProneVariables
) -> StatedError:
    means = np.average(covariance.multipliers, axis=1, weights=frame.weights)
    values = covariance.values * means[covariance.components]
    return StatedError(frame.spec.names, covariance.rows, covariance.columns, values, variables)
