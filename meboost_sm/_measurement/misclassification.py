"""The user's statement of how categories are misreported: rates, counts, or a reference."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, as_frame, missing_by_column, plain_label
from .._formula import Reader, coding_of, model_frame
from .._utilities import Bools, Floats, Ints, describing, limits, listing, require
from .entries import ValidationEntry, read_entry
from .rate_model import RateModel, fit_rates
from .report_model import MeasurementModelError
from .sources import MisreportedCategory, Sources
from .way import ReportResiduals, ValuesOf, Way

# Published probabilities are rounded, so a row may miss 1 by this much for each level.
_ROUNDING = 0.0051
# With fewer validated people at a true level, its rates have no usable standard error.
_MIN_VALIDATED = 10
# Numbers with fractions and more distinct values than this are no codes of levels.
_MAX_FRACTIONS = 10
# Each row holds a derivative of each level's column by each level's prevalence, and by each rate
# that is estimated. So its memory grows as the square of the levels, or as their cube.
_MAX_LEVELS = 60
_MAX_LEVELS_IF_ESTIMATED = 25


class _Stated(NamedTuple):
    """A table of true x recorded levels. `labels` is None for a sensitivity and a specificity."""

    values: Floats
    labels: list[Any] | None
    is_counts: bool
    positive: Any = None  # the level that a sensitivity is for, if the user named it


def _read_rates(rates: Mapping[Any, Any], label: str) -> _Stated:
    rates = dict(rates)
    positive = rates.pop("positive", None)
    if set(rates) != {"sensitivity", "specificity"}:
        raise ValueError(f"{label} needs 'sensitivity' and 'specificity'; got {listing(rates)}.")
    for name, rate in rates.items():
        if isinstance(rate, Real) and 1 < float(rate) <= 100:
            raise ValueError(
                f"The {name} in {label} is {float(rate):g}, which looks like a percentage. Give a "
                f"proportion, {float(rate) / 100:g}."
            )
    sensitivity, specificity = (
        require.number(rates[name], f"The {name} in {label}", 0, 1, ends=True)
        for name in ("sensitivity", "specificity")
    )
    values = np.array([[specificity, 1 - specificity], [1 - sensitivity, sensitivity]])
    return _Stated(values, labels=None, is_counts=False, positive=positive)


def _read_table(name: str, table: pd.DataFrame, label: str, is_counts: bool) -> _Stated:
    limits.check_size(max(table.shape), _MAX_LEVELS, f"levels in {label}", "Merge levels.")
    if str(table.index.name) == name != str(table.columns.name):
        raise ValueError(
            f"The rows of {label} are named {name!r}, after the recorded variable, but they must "
            "be the true levels. Transpose the table, with .T; or if its rows are the true levels, "
            "say so with .rename_axis('true')."
        )
    true_levels = [str(level) for level in table.index]
    recorded_levels = [str(level) for level in table.columns]
    if sorted(true_levels) != sorted(recorded_levels) or len(set(true_levels)) < len(true_levels):
        raise ValueError(
            f"{label} needs the same levels, once each, on its rows (true) and its columns "
            f"(recorded); got rows {listing(table.index)} and columns {listing(table.columns)}."
        )
    in_order = table.iloc[:, [recorded_levels.index(level) for level in true_levels]]
    values = in_order.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{label} needs a probability or a count in every cell; use 0 for none.")

    def sums_to(total: float, axis: int) -> bool:
        return bool((abs(values.sum(axis=axis) / total - 1) <= _ROUNDING * len(values)).all())

    is_whole = not (values % 1).any()
    labels = list(table.index)
    if is_counts and is_whole:
        return _Stated(values, labels, is_counts=True)
    if sums_to(1, axis=1):
        return _Stated(values, labels, is_counts=False)
    if sums_to(1, axis=0):
        raise ValueError(
            f"The columns of {label} sum to 1, but its rows do not. Each row is a true level and "
            "holds the probabilities of the recorded ones. If the table is the other way round, "
            "pass table.T. Predictive values cannot be used: give the counts behind them."
        )
    if (sums_to(100, axis=1) or sums_to(100, axis=0)) and not is_counts:
        raise ValueError(
            f"{label} looks like percentages; divide it by 100. If it really holds counts of "
            "people, pass {'counts': table}."
        )
    if not is_whole:
        sums = ", ".join(f"{total:.3g}" for total in values.sum(axis=1))
        raise ValueError(
            f"The rows of {label} sum to {sums}. Give probabilities that sum to 1 in each row, or "
            "the whole counts of a validation study."
        )
    return _Stated(values, labels, is_counts=True)


def _read_statement(name: str, value: Any, label: str) -> _Stated:
    if isinstance(value, pd.DataFrame):
        return _read_table(name, value, label, is_counts=False)
    if isinstance(value, Mapping) and set(value) == {"counts"}:
        return _read_table(name, pd.DataFrame(value["counts"]), label, is_counts=True)
    if isinstance(value, Mapping):
        return _read_rates(value, label)
    raise TypeError(
        f"{label} must be {{'sensitivity': ..., 'specificity': ...}}, or a DataFrame with the true "
        f"levels as rows and the recorded ones as columns; got {type(value).__name__}."
    )


def _level_numbers(labels: Any, levels: list[Any]) -> Ints:
    """Return each label's number among `levels`, by value or else as text; -1 if it is absent."""
    number_of = {str(level): k for k, level in enumerate(levels)}
    number_of |= {plain_label(level): k for k, level in enumerate(levels)}
    found = (number_of.get(plain_label(x), number_of.get(str(x), -1)) for x in labels)
    return np.fromiter(found, np.int64)


def _codes(table: Table, column: str, levels: list[Any], name: str) -> Ints:
    """Return the number of each row's level among the `levels` of `name`; -1 if it is missing."""
    codes, seen = pd.factorize(table.series(column))
    numbers = _level_numbers(seen, levels)
    if (numbers < 0).any():
        raise ValueError(
            f"{column!r} has the level {listing(seen[numbers < 0])}, but the recorded levels of "
            f"{name!r} are {listing(levels)}. Code both alike, with NaN where it is unknown."
        )
    return np.append(numbers, -1)[codes]


def coded_like(name: str, reference: str, table: Table) -> pd.Series:
    """Return a reference with the type and the labels of its report, where it is known."""
    report = table.series(name)
    levels = coding_of(report).levels
    true = _codes(table, reference, levels, name)
    numbers, first_rows = np.unique(_codes(table, name, levels, name), return_index=True)
    # A row without a reference takes any level, so that a type without NaN can stay.
    example_rows = np.zeros(len(levels), dtype=np.int64)
    example_rows[numbers[numbers >= 0]] = first_rows[numbers >= 0]
    return report.iloc[example_rows[true]]


def _positive_level(levels: list[Any], stated: _Stated, label: str) -> int:
    """Return the number of the level that a sensitivity is for: by default the last."""
    if stated.positive is not None:
        (number,) = _level_numbers([stated.positive], levels)
        if number < 0:
            raise ValueError(
                f"{label} names {stated.positive!r} as positive, but the levels are "
                f"{listing(levels)}."
            )
        return int(number)
    return 1


def _in_order_of(
    levels: list[Any], stated: _Stated, positive: int, name: str, label: str
) -> Floats:
    """Return a stated table with its rows and columns in the order of `levels`."""
    if stated.labels is None:
        if len(levels) != 2:
            raise ValueError(
                f"A sensitivity and a specificity describe two levels, but {name!r} has "
                f"{listing(levels)}. Give {label} as a table of true by recorded levels."
            )
        return stated.values if positive else stated.values[::-1, ::-1]
    numbers = _level_numbers(stated.labels, levels)
    if sorted(numbers) != list(range(len(levels))):
        raise ValueError(
            f"{label} has the levels {listing(stated.labels)}, but {name!r} has {listing(levels)} "
            "in the rows in use. Label the table with exactly those."
        )
    order = np.argsort(numbers)
    return stated.values[np.ix_(order, order)]


def _check_few_levels(levels: list[Any], label: str) -> None:
    if len(levels) > _MAX_LEVELS_IF_ESTIMATED:
        raise MeasurementModelError(
            f"The {len(levels):,} levels in {label} exceed the limit of {_MAX_LEVELS_IF_ESTIMATED} "
            "for rates that are estimated. Merge levels, or state the probabilities with "
            "misclassification=."
        )


def _check_enough(counts: Floats, levels: list[Any], label: str) -> None:
    _check_few_levels(levels, label)
    totals = counts.sum(axis=1)
    if totals.min() < _MIN_VALIDATED:
        raise MeasurementModelError(
            f"{label} has {totals.min():g} validated people whose true level is "
            f"{listing([levels[totals.argmin()]])}, and at least {_MIN_VALIDATED} are needed. "
            "Merge levels, or state the probabilities with misclassification=."
        )


def _cell_influence(counts: Floats) -> Floats:
    """Return probabilities x cells: the effect on the rates of one person in each cell."""
    n_levels = len(counts)
    influence = np.zeros((n_levels,) * 4)
    for true, recorded in enumerate(counts):
        total = recorded.sum()
        influence[true, :, true, :] = (np.eye(n_levels) - recorded[:, None] / total) / total
    return influence.reshape(n_levels**2, n_levels**2)


def _check_informative(category: MisreportedCategory, label: str) -> None:
    """Refuse rates under which the recorded level is no better than a guess."""
    probabilities = category.probabilities
    # For two levels, the smaller eigenvalue is sensitivity + specificity - 1.
    if np.linalg.eigvals(probabilities).real.min() > 1e-9:
        return
    if len(probabilities) == 2:
        cause = f"sensitivity and specificity sum to {np.trace(probabilities):.3g}, not above 1"
    else:
        cause = "some true levels are recorded alike, or more often as each other than rightly"
    raise MeasurementModelError(
        f"In {label}, {cause}, so the recorded level of {category.name!r} cannot tell the true "
        f"one. Check the rates, and the order of the levels: {listing(category.levels)}."
    )


def _check_prevalence(category: MisreportedCategory, weights: Floats, label: str) -> None:
    """Refuse recorded frequencies that no distribution of the true levels can give."""
    recorded = np.bincount(category.recorded, weights, len(category.levels)) / weights.sum()
    true = np.linalg.solve(category.probabilities.T, recorded)
    if true.min() > 0:
        return
    worst = int(true.argmin())
    # What the other true levels alone would give, in the proportions that fit best.
    others = np.maximum(true, 0) / np.maximum(true, 0).sum()
    raise ValueError(
        f"{category.name!r} is recorded as {listing([category.levels[worst]])} in "
        f"{recorded[worst]:.1%} of rows, but by {label} misreporting alone would give "
        f"{others @ category.probabilities[:, worst]:.1%}, even if nobody truly had that level. "
        f"Check the rates, and the order of the levels: {listing(category.levels)}."
    )


def _cross_tabulated(true: Ints, recorded: Ints, weights: Floats, n_levels: int) -> Floats:
    known = (true >= 0) & (recorded >= 0)
    cells = true[known] * n_levels + recorded[known]
    return np.bincount(cells, weights[known], n_levels**2).reshape(n_levels, n_levels)


class Misclassification(Way):
    """``misclassification=``: the rates at which each true level is recorded as each level."""

    option = "misclassification"
    is_additive = False

    def read(self, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(
                "misclassification must be a dict by name, such as {'smoker': {'sensitivity': 0.8, "
                f"'specificity': 0.95}}}}; got {type(given).__name__}."
            )
        super().read(given)

    def read_one(self, name: str, value: Any, label: str) -> Any:
        self.table.require(name, self.option)
        return _read_statement(name, value, label)

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        self.keep_only({name: name for name in self.values if name in variables})

    def contribute(self, sources: Sources, rows: RowsInUse, values_of: ValuesOf) -> None:
        table = self.table.take(rows.positions)
        for name in self.values:
            label = f"{self.option}[{name!r}]"
            levels = coding_of(table.series(name)).levels
            has_fractions = table.is_numeric(name) and (table.floats(name) % 1).any()
            if has_fractions and len(levels) > _MAX_FRACTIONS:
                raise ValueError(
                    f"{label} is for a category, but {name!r} has {len(levels):,} distinct "
                    "numbers. If it was imputed, impute it as a category. If it is a quantity, "
                    "state additive error."
                )
            recorded = _codes(table, name, levels, name)
            category = self._category(name, levels, recorded, rows, label)
            _check_informative(category, label)
            if (category.reference < 0).all():
                _check_prevalence(category, rows.weights, label)
            sources.categories.append(category)

    def _category(
        self, name: str, levels: list[Any], recorded: Ints, rows: RowsInUse, label: str
    ) -> MisreportedCategory:
        """Return a category with its rates, in the rows in use."""
        stated = self.values[name]
        positive = _positive_level(levels, stated, label)
        table = _in_order_of(levels, stated, positive, name, label)
        category = _with_known_rates(name, levels, recorded, table)
        if stated.is_counts:
            category = _estimated_elsewhere(category, table, "validation counts", label)
        by_default = stated.labels is None and stated.positive is None
        return replace(category, positive=positive, is_positive_by_default=by_default)


class ValidatedCategories(Misclassification):
    """The entries of ``validation=`` whose report and reference are both categories."""

    option = "validation"

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        external = options["validation_data"]
        self._study = table if external is None else Table(as_frame(external, "validation_data"))
        self._internal: list[tuple[MisreportedCategory, Floats]] = []  # with the rows' weights
        super().__init__(options, table)

    def read_one(self, name: str, value: Any, label: str) -> ValidationEntry:
        entry = read_entry(name, value, label, self.table, self._study)
        self.columns[name] = [entry.reference]
        return entry

    def missing_rows(self, variables: Container[str]) -> dict[str, Bools]:
        in_use = (names for name, names in self.exact_columns().items() if name in variables)
        return missing_by_column(self.table, list({z: None for names in in_use for z in names}))

    def exact_columns(self) -> dict[str, list[str]]:
        return {name: entry.bias.variables for name, entry in self.values.items()}

    def prepare(self, variables: Container[str], rows: RowsInUse) -> None:
        for name, entry in self.values.items():
            if entry.reference in variables:
                raise ValueError(
                    f"{entry.reference!r} is the reference of {name!r}, so it cannot be a "
                    f"covariate. Use {name!r} in the formula; validated rows take their level from "
                    "the reference."
                )
        super().prepare(variables, rows)

    def _category(
        self, name: str, levels: list[Any], recorded: Ints, rows: RowsInUse, label: str
    ) -> MisreportedCategory:
        _check_few_levels(levels, label)
        n_levels = len(levels)
        entry = self.values[name]
        is_internal = self._study is self.table
        study_rows = rows
        if not is_internal:
            complete = self._study.complete(entry.bias.variables)
            study_rows = RowsInUse(complete, np.ones(len(complete)))
        study = self._study.take(study_rows.positions)
        true = _codes(study, entry.reference, levels, name)
        reported = _codes(study, name, levels, name)
        _check_enough(_cross_tabulated(true, reported, study_rows.counts, n_levels), levels, label)
        counts = _cross_tabulated(true, reported, study_rows.weights, n_levels)
        category = _with_known_rates(name, levels, recorded, counts)
        origin = f"{'internal' if is_internal else 'external'} validation"

        if entry.bias.terms:
            with describing(f"the covariates of {label}"):
                covariates, in_use = self._covariates(entry, study_rows, rows)
            fit = fit_rates(true, reported, covariates, study_rows, n_levels)
            influence = fit.influence
            category = replace(category, rate_model=RateModel(fit.coefficients, in_use))
            origin = f"on average; {origin}"
        elif is_internal:
            cells = true * n_levels + recorded
            influence = _cell_influence(counts)[:, cells] * rows.weights * (true >= 0)
        else:
            return _estimated_elsewhere(category, counts, origin, label)

        category = replace(category, origin=origin)
        if not is_internal:
            none = np.zeros((len(influence), len(rows)))
            return replace(category, influence=none, external_influence=influence)
        none = np.zeros((len(influence), 0))
        category = replace(category, reference=true, influence=influence, external_influence=none)
        self._internal.append((category, rows.weights))
        return category

    def _covariates(
        self, entry: ValidationEntry, study_rows: RowsInUse, rows: RowsInUse
    ) -> tuple[Floats, Floats]:
        """Return a constant and the standardized covariates, in the study and in the `rows`."""
        study = self._study.take(study_rows.positions)
        reader = Reader(self._study, {})
        frame = model_frame(entry.bias, reader, study, study_rows.weights)
        varies = frame.variance > 0
        center = (frame.mean * varies)[:, None]
        scale = np.where(varies, np.sqrt(frame.variance), 1.0)[:, None]
        in_use = frame.spec.build(self.table.take(rows.positions))
        return (frame.columns - center) / scale, (in_use - center) / scale

    def report_residuals(self) -> Iterator[ReportResiduals]:
        for category, weights in self._internal:
            rows = np.flatnonzero(category.reference >= 0)
            true = category.reference[rows]
            n_levels = len(category.levels)
            truth = np.eye(n_levels)[:, true]
            regressors = truth
            fitted = category.probabilities[true].T
            if (model := category.rate_model) is not None:
                regressors = (truth[:, None] * model.covariates[:, rows]).reshape(-1, len(rows))
                fitted = model.probabilities()[true, :, rows].T
            weighted = regressors * weights[rows]
            solved = np.linalg.pinv(weighted @ regressors.T, hermitian=True) @ weighted
            # Of two levels, the first has the residuals of the second with the other sign.
            for level in range(n_levels == 2, n_levels):
                reported = 1.0 * (category.recorded == level)
                residuals = reported[rows] - fitted[level]
                yield ReportResiduals(
                    name=category.name,
                    reported=reported,
                    rows=rows,
                    residuals=residuals,
                    regressors=regressors,
                    truth=truth[1:],
                    influence=solved * residuals,
                )


def _with_known_rates(
    name: str, levels: list[Any], recorded: Ints, table: Floats
) -> MisreportedCategory:
    """Return a category whose rates are the rows of `table`, scaled to sum to 1."""
    totals = table.sum(axis=1, keepdims=True)
    return MisreportedCategory(
        name=name,
        levels=levels,
        recorded=recorded,
        reference=np.full(len(recorded), -1),
        probabilities=table / np.where(totals > 0, totals, 1.0),
        influence=np.zeros((0, len(recorded))),
        external_influence=np.zeros((0, 0)),
        origin="stated",
        positive=1,
        is_positive_by_default=False,
    )


def _estimated_elsewhere(
    category: MisreportedCategory, counts: Floats, origin: str, label: str
) -> MisreportedCategory:
    """Return a category with the sampling error of the `counts` behind its rates."""
    _check_enough(counts, category.levels, label)
    return replace(
        category,
        influence=np.zeros((counts.size, len(category.recorded))),
        external_influence=_cell_influence(counts) * np.sqrt(counts.ravel()),
        origin=origin,
    )
