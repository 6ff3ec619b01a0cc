"""The options that have a value for each row, kept in step with the data."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utilities import Bools, Floats, Ints, describing
from .convert import codes_of, plain_label
from .rows import (
    check_finite,
    check_positive,
    complete_rows,
    missing_by_column,
    per_row,
    per_row_floats,
    refuse_empty_columns,
    subset_rows,
)
from .rows_in_use import RowsInUse
from .table import Table

_WEIGHT_OPTIONS = ("weights", "var_weights", "freq_weights")
# These hold labels. The other options hold numbers.
_LABEL_OPTIONS = ("groups", "survey_strata", "strata")
_OPTIONS = ("offset", "exposure", *_WEIGHT_OPTIONS, *_LABEL_OPTIONS, "status", "entry")


class ChosenRows(NamedTuple):
    """The rows that a model can use, as positions in the user's data."""

    used: Ints
    subset: Ints  # the rows that were asked for
    is_missing: dict[str, Bools]  # in the subset, for each input whose gaps drop rows
    n_gaps: dict[str, int]  # in the rows used, for each variable whose gaps are to be filled


class OptionValues(NamedTuple):
    """A per-row option on some rows."""

    label: str  # how a message names it
    values: Floats  # numbers, or the codes of labels


def option_label(option: str, value: Any) -> str:
    """Name an option, with its column if it was given as one."""
    return f"{option} ({value!r})" if isinstance(value, str) else option


def combine_offset(offset: Floats | None, exposure: Floats | None, rows: Ints) -> Floats:
    """Return offset + log(exposure) in some rows."""
    total = np.zeros(len(rows))
    if offset is not None:
        check_finite(offset[rows], "offset")
        total += offset[rows]
    if exposure is not None:
        check_finite(exposure[rows], "exposure")
        check_positive(exposure[rows], "exposure", or_zero=False)
        total += np.log(exposure[rows])
    return total


def _check_combination(given: Mapping[str, Any]) -> None:
    """Refuse options that contradict each other, or a single number in place of a column."""
    if "weights" in given and "var_weights" in given:
        raise ValueError("weights and var_weights mean the same here; give one of them.")
    for option in (*_WEIGHT_OPTIONS, "groups"):
        if isinstance(given.get(option), Real):
            raise TypeError(f"{option} must be a column name as text, or a value for each row.")
    if "survey_strata" in given and "freq_weights" in given:
        raise ValueError("freq_weights do not apply to a survey; give its weights as weights=.")


def _refuse_text_status(status: pd.Series, label: str) -> None:
    """Refuse a status of words. Numbers with a stray word among them get other advice later."""
    if status.dtype.kind != "O":
        return
    status = status.dropna()
    words = sorted(value for value in status.unique() if isinstance(value, str))
    if words and pd.to_numeric(status.astype(object), errors="coerce").isna().mean() > 0.5:
        raise ValueError(
            f"{label} holds text such as {words[0]!r}. Say which value is the event, as in "
            "status=data['state'] == 'dead'."
        )


class RowInputs:
    """The options that have a number or a label for each row, over all rows of a table.

    Each dict is keyed by option, and holds only the options that were given.
    """

    column_names: dict[str, str | None]  # None for an option that came as values
    _table: Table
    _given: dict[str, Any]  # as the user passed them
    _labels: dict[str, str]  # how a message names each
    _numbers: dict[str, Floats]  # NaN where missing
    _codes: dict[str, Ints]  # of the options that hold labels; -1 where missing

    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        given = {option: options[option] for option in _OPTIONS if options[option] is not None}
        _check_combination(given)
        self._table = table
        self._given = given
        self._labels = {option: option_label(option, value) for option, value in given.items()}
        self.column_names = {
            option: value if isinstance(value, str) else None for option, value in given.items()
        }
        if "status" in given:
            label = self._labels["status"]
            _refuse_text_status(per_row(given["status"], table, label), label)
        self._codes = {
            option: codes_of(per_row(value, table, option))
            for option, value in given.items()
            if option in _LABEL_OPTIONS
        }
        self._numbers = {
            option: per_row_floats(value, table, self._labels[option])
            for option, value in given.items()
            if option not in _LABEL_OPTIONS
        }

    def label(self, option: str) -> str:
        """Return how a message names an option."""
        return self._labels[option]

    def holds_labels(self, option: str) -> bool:
        """Say whether an option's values are labels, as those of ``groups`` are."""
        return option in self._codes

    def is_boolean(self, option: str) -> bool:
        """Say whether an option was given as True and False."""
        return per_row(self._given[option], self._table, option).dtype.kind == "b"

    def values(self, option: str) -> Floats:
        """Return an option's numbers or codes in all rows, with NaN where it is missing."""
        if option in self._numbers:
            return self._numbers[option]
        return np.where(self._codes[option] < 0, np.nan, self._codes[option])

    def choose_rows(
        self,
        subset: Any,
        responses: Collection[str],
        covariates: Collection[str],
        also_missing: Mapping[str, Bools],
        missing: str,
        fillable: Collection[str],
    ) -> ChosenRows:
        """Return the rows of the subset that lack no value and have a positive weight.

        `also_missing` marks, over all rows, what is missing beyond the variables and these options.
        Gaps in the `fillable` variables drop no row.
        """
        rows = subset_rows(subset, self._table)
        if not len(rows):
            cause = "The data have no rows" if subset is None else "subset leaves no rows"
            raise ValueError(f"{cause}; there is nothing to fit.")
        variables = list(dict.fromkeys([*responses, *covariates]))
        is_missing = missing_by_column(self._table.take(rows), variables)
        gaps = {name: is_missing.pop(name) for name in list(is_missing) if name in fillable}
        for option, numbers in self._numbers.items():
            is_missing[self._labels[option]] = np.isnan(numbers[rows])
        for label, mask in also_missing.items():
            is_missing[label] = mask[rows]
        for option, codes in self._codes.items():
            is_missing[self._labels[option]] = codes[rows] < 0
        if gaps and len(gaps) == len(covariates):
            is_missing["all the covariates"] = np.all(list(gaps.values()), axis=0)
        is_missing = {label: mask for label, mask in is_missing.items() if mask.any()}
        with describing(None if subset is None else f"the {len(rows):,} rows of the subset"):
            is_used = complete_rows(len(rows), is_missing, missing)
        used = self._with_positive_weight(rows[is_used])
        is_used &= self.has_weight(rows)
        n_gaps = {name: int(np.sum(mask & is_used)) for name, mask in gaps.items()}
        refuse_empty_columns([name for name, count in n_gaps.items() if count == len(used)])
        return ChosenRows(used, rows, is_missing, n_gaps)

    @property
    def _weight_options(self) -> list[str]:
        return [option for option in _WEIGHT_OPTIONS if option in self._numbers]

    def _with_positive_weight(self, rows: Ints) -> Ints:
        for option in self._weight_options:
            weights = self._numbers[option][rows]
            label = self._labels[option]
            check_finite(weights, label)
            check_positive(weights, label, or_zero=True)
            rows = rows[weights > 0]
            if not len(rows):
                raise ValueError(f"{label} is zero in every row; give some rows weight.")
        return rows

    @property
    def has_trials(self) -> bool:
        """Whether weights were given that can be a row's trials, as frequencies cannot."""
        return "weights" in self._numbers or "var_weights" in self._numbers

    def has_weight(self, rows: Ints) -> Bools:
        """Say of each row whether every weight that was given is known there, and positive."""
        result = np.ones(len(rows), dtype=bool)
        for option in self._weight_options:
            result &= self._numbers[option][rows] > 0
        return result

    def frequencies(self, rows: Ints) -> Floats | None:
        """Return how many rows each row stands for, if that was given."""
        return self._numbers["freq_weights"][rows] if "freq_weights" in self._numbers else None

    def offset(self, rows: Ints) -> Floats:
        """Return the offset, with the logarithm of the exposure in it."""
        return combine_offset(self._numbers.get("offset"), self._numbers.get("exposure"), rows)

    def on(self, rows: Ints) -> dict[str, OptionValues]:
        """Return each option on some rows."""
        result = {}
        for option, values in (self._numbers | self._codes).items():
            check_finite(values[rows], self._labels[option])
            result[option] = OptionValues(self._labels[option], values[rows])
        return result

    def levels(self, option: str) -> list[Any]:
        """Return the label that each of an option's codes stands for; none if it is absent."""
        if option not in self._codes:
            return []
        codes, first_rows = np.unique(self._codes[option], return_index=True)
        labels = per_row(self._given[option], self._table, option).iloc[first_rows[codes >= 0]]
        return [plain_label(label) for label in labels]

    def rows_in_use(self, rows: Ints, trials: Floats) -> RowsInUse:
        """Return some rows with their clusters, strata, and weights times `trials`.

        A survey's design is that of the whole table, also where the rows are a subset.
        """
        weights = trials
        for option in self._weight_options:
            weights = weights * self._numbers[option][rows]
        in_use = RowsInUse(rows, weights / weights.mean(), self.frequencies(rows))
        in_use = replace(in_use, mean_weight=float(weights.mean()))
        clusters = self._codes.get("groups")
        strata = self._codes.get("survey_strata")
        if strata is not None:
            # Cluster labels may start again in each stratum. Without any, each row is a cluster.
            within_stratum = np.arange(len(strata)) if clusters is None else clusters
            n_labels = within_stratum.max() + 1
            nested = strata * n_labels + within_stratum
            is_known = (strata >= 0) & (within_stratum >= 0)
            stratum_sizes = np.bincount(np.unique(nested[is_known]) // n_labels)
            self._refuse_single_cluster(strata[rows], stratum_sizes)
            in_use = replace(in_use, strata=strata[rows], stratum_sizes=stratum_sizes)
            clusters = None if clusters is None else nested
        if clusters is None:
            return in_use
        groups = self._renumber(clusters[rows])
        return replace(in_use, groups=groups, group_labels=self._group_labels(groups, rows))

    def _group_labels(self, groups: Ints, rows: Ints) -> pd.Index:
        """Return each cluster's label, with that of its stratum if labels recur across strata."""
        one_row_each = np.empty(groups.max() + 1, dtype=np.int64)
        one_row_each[groups] = rows

        def labels(option: str, default_name: str) -> pd.Index:
            values = per_row(self._given[option], self._table, option).iloc[one_row_each]
            name = self.column_names[option] or default_name
            return pd.Index([plain_label(label) for label in values.tolist()], name=name)

        clusters = labels("groups", "group")
        if clusters.is_unique or "survey_strata" not in self._codes:
            return clusters
        return pd.MultiIndex.from_arrays([labels("survey_strata", "stratum"), clusters])

    def _renumber(self, clusters: Ints) -> Ints:
        """Number the clusters of the rows in use from 0, without gaps."""
        groups = np.unique(clusters, return_inverse=True)[1]
        if not groups.any():
            raise ValueError(f"{self._labels['groups']} holds one group; at least 2 are needed.")
        return groups

    def _refuse_single_cluster(self, strata: Ints, stratum_sizes: Ints) -> None:
        alone = strata[stratum_sizes[strata] == 1]
        if len(alone):
            unit = "cluster" if "groups" in self._codes else "row"
            raise ValueError(
                f"{self._labels['survey_strata']} has a stratum with only one {unit}, "
                f"{self.levels('survey_strata')[alone[0]]!r}, so its variance is unknown. Merge it "
                "with a similar stratum. To study part of a survey, pass the whole data with "
                "subset=."
            )
