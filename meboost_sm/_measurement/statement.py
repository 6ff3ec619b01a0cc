"""The user's statement of measurement error: which ways were given, and what they add up to."""

from collections.abc import Collection, Container, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import ErrorCovariance, observed_moments
from .._data import Table
from .._formula import ModelFrame, variables_in
from .._support import Bools, Floats, checks, listing, serial_blas
from .carry import carry, warn_of_shared_error
from .known import Reliabilities, RowSDs, Variances
from .loadings import Dependence, find_dependence, own_loadings
from .plausibility import check_error_size, check_jointly
from .replicates import Replicates
from .sample import RowsInUse
from .sources import Sources, as_additive
from .stated import ErrorProneVariables, StatedError
from .targets import has_two_values, match_names
from .validation import Validation
from .way import Recipe, Way, sources_of

WAYS = (Variances, Reliabilities, RowSDs, Replicates, Validation)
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


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, Mapping) and not value)


class Statement:
    """All that a model's options say about measurement error.

    Make one from the options, `prepare` it for the rows in use, build the formula's columns, and
    `measure` their error. The first two steps may add or replace columns of the table.
    """

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        kind = checks.choice(options["error"], "error", ("additive", "multiplicative"))
        self.multiplicative = kind == "multiplicative"
        self.ways: list[Way] = self._read_ways(dict(options), table)
        self._rows: RowsInUse | None = None

    def _read_ways(self, options: dict[str, Any], table: Table) -> list[Way]:
        for way_class in WAYS:
            way_class.claim(options)
        classes = [way_class for way_class in WAYS if _is_given(options[way_class.option])]
        if not classes:
            raise ValueError(_HOW_TO_STATE)
        for way_class in classes:
            if self.multiplicative and way_class.is_estimated:
                raise ValueError(
                    f"error='multiplicative' is not supported with {way_class.option}. Give the "
                    "variance of the multiplier as delta, or its SD as error_sd."
                )
        ways: list[Way] = [way_class(options, table) for way_class in classes]
        for way in ways:
            if way.everywhere is not None and len(ways) > 1:
                raise ValueError(
                    f"{way.option}={way.everywhere:g} covers every numeric covariate, so some "
                    f"would have two statements ({listing(other.option for other in ways)}). Give "
                    f"{way.option} as a dict by name."
                )
        return ways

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

    def has_error(self, name: str) -> bool:
        """Say whether error is stated for a column by name."""
        return any(name in way.values and way.has_error(name) for way in self.ways)

    def error_prone_names(self, variables: list[str]) -> set[str]:
        """Return the names, of the formula's `variables` or of terms, that may have error."""
        if any(way.everywhere not in (None, way.no_error) for way in self.ways):
            return set(variables)
        return {name for way in self.ways for name in way.values if way.has_error(name)}

    def error_prone_variables(self, variables: list[str]) -> set[str]:
        """Return the columns of the data behind those names: ``x`` for ``np.log(x)``."""
        table = self.ways[0].table
        names = self.error_prone_names(variables)
        found = {x for name in names for x in variables_in(name, table) if x in table}
        if self.ways[0].everywhere is None:
            return found
        numeric = table.numeric(list(found))
        return set(compress(numeric, ~has_two_values(table.matrix(numeric))))

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        """Return, by label, the rows that lack something needed to state the variables' error."""
        missing: dict[str, Bools] = {}
        for way in self.ways:
            missing |= way.missing_rows(variables)
        return missing

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        """Estimate any bias of the formula's variables, and remove it from the table's columns."""
        self._rows = rows
        for way in self.ways:
            way.prepare(variables, rows)

    def as_reported(self, table: Table) -> Table | None:
        """Return the whole `table` as it was before `prepare`; None if that changed nothing."""
        reported = {name: values for way in self.ways for name, values in way.reported.items()}
        if not reported:
            return None
        before = Table(table.frame, table.has_index)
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

    def measure(self, frame: ModelFrame, categories: Collection[str] = ()) -> MeasuredError:
        """Return the error of the design's columns."""
        rows = self._rows
        assert rows is not None, "prepare comes first"
        match_names(self.ways, frame, self.multiplicative)
        as_stated = sources_of(self.ways, rows, frame.values)
        additive = as_additive(as_stated, frame) if self.multiplicative else as_stated
        variables = self._describe_variables(additive, frame)
        dependence = find_dependence(additive, frame, categories)
        if self.multiplicative and dependence.nonlinear:
            term = dependence.nonlinear[0]
            raise ValueError(
                f"error='multiplicative' does not apply to the term {term.block.term!r}. Leave it "
                "out, and state additive error on the log scale, as in "
                f'error_sd={{"np.log({next(iter(term.variables))})": 0.3}}.'
            )
        warn_of_shared_error(frame, additive, dependence.loadings)
        covariance = carry(additive, dependence.loadings, len(frame.columns))

        if self.multiplicative:
            stated = _covariance_of_sources(as_stated, frame.weights, variables)
        else:
            stated = _covariance_of_columns(covariance, frame, variables)
        in_variables = covariance
        if dependence.nonlinear:
            in_variables = carry(additive, own_loadings(len(additive.names)), len(additive.names))
        return MeasuredError(covariance, stated, self._kinds(in_variables), additive, dependence)

    def feasible_fraction(self, covariance: ErrorCovariance, frame: ModelFrame) -> Floats | None:
        """Warn or refuse where the data contradict the error, and return how much they allow."""
        rows = self._rows
        assert rows is not None, "prepare comes first"
        error_variance = covariance.mean_variance(frame.weights)
        options = [way.option for way in self.ways if way.values]
        check_error_size(frame, error_variance, rows, options)
        with serial_blas:
            return check_jointly(frame, covariance, error_variance, rows)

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
        for way in self.ways:
            origin_of |= way.origins()
            for name, variance in way.reported_error_variances().items():
                error_variance[sources.names.index(name)] = variance
        origins = [origin_of[name] for name in sources.names]
        if self.multiplicative:
            origins = ["stated, multiplicative"] * len(origins)
        total = true_variance + error_variance
        reliability = 1 - error_variance / np.where(total > 0, total, 1.0)
        return ErrorProneVariables(list(sources.names), error_variance, reliability, origins)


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
