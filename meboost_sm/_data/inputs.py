"""The options that have a value for each row, kept in step with the data."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._support import Bools, Floats, Ints, describing
from .rows import (
    check_finite,
    check_positive,
    complete_rows,
    missing_by_column,
    per_row,
    per_row_floats,
    subset_rows,
)
from .table import Table, plain_label

_WEIGHTS = ("weights", "var_weights", "freq_weights")
_LABELS = ("groups", "survey_strata", "strata")


def option_label(option: str, value: Any) -> str:
    """Name an option, with its column if it was given as one."""
    return f"{option} ({value!r})" if isinstance(value, str) else option


def combine_offset(offset: Floats | None, exposure: Floats | None, n_rows: int) -> Floats:
    """Return the offset plus the logarithm of the exposure."""
    total = np.zeros(n_rows)
    if offset is not None:
        check_finite(offset, "offset")
        total += offset
    if exposure is not None:
        check_finite(exposure, "exposure")
        check_positive(exposure, "exposure", or_zero=False)
        total += np.log(exposure)
    return total


def codes_of(labels: pd.Series) -> Ints:
    """Number labels from 0, whatever the order of the rows; a missing one is -1."""
    codes, distinct = pd.factorize(labels)
    try:
        order = np.argsort(np.asarray(distinct))
    except TypeError:
        order = np.argsort([str(label) for label in distinct])
    return np.append(np.argsort(order), -1)[codes]


class RowInputs:
    """The options that have a number or a label for each row, over all rows of a table."""

    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        self._table, self._given = table, options
        names = ("offset", "exposure", *_WEIGHTS, *_LABELS, "status", "entry")
        given = {option: options[option] for option in names if options[option] is not None}
        self.column_names = {k: v if isinstance(v, str) else None for k, v in given.items()}
        self._labels = {option: option_label(option, value) for option, value in given.items()}
        if "weights" in given and "var_weights" in given:
            raise ValueError("weights and var_weights mean the same here; give one of them.")
        for option in (*_WEIGHTS, "groups"):
            if isinstance(given.get(option), Real):
                raise TypeError(f"{option} must be a column name as text, or a value for each row.")
        if "survey_strata" in given and "freq_weights" in given:
            raise ValueError("freq_weights do not apply to a survey; give its weights as weights=.")
        if "status" in given:
            status = per_row(given["status"], table, self._labels["status"]).dropna()
            if len(status) and isinstance(status.iloc[0], str):
                raise ValueError(
                    f"{self._labels['status']} holds text such as {status.iloc[0]!r}. Say which "
                    "value is the event, as in status=data['state'] == 'dead'."
                )
        labelled = [option for option in _LABELS if option in given]
        self._codes = {k: codes_of(per_row(given.pop(k), table, k)) for k in labelled}
        self._numbers = {k: per_row_floats(v, table, self._labels[k]) for k, v in given.items()}

    def choose_rows(
        self, subset: Any, variables: list[str], other_gaps: Mapping[str, Bools], missing: str
    ) -> tuple[Ints, int]:
        """Return the rows in use, and how many of the subset were dropped."""
        rows = subset_rows(subset, self._table)
        if not len(rows):
            cause = "The data have no rows" if subset is None else "subset leaves no rows"
            raise ValueError(f"{cause}; there is nothing to fit.")
        gaps: dict[str, Bools] = missing_by_column(self._table.take(rows), variables)
        gaps |= {self._labels[k]: np.isnan(values[rows]) for k, values in self._numbers.items()}
        gaps |= {label: mask[rows] for label, mask in other_gaps.items()}
        gaps |= {self._labels[k]: codes[rows] < 0 for k, codes in self._codes.items()}
        with describing(None if subset is None else f"the {len(rows):,} rows of the subset"):
            used = rows[complete_rows(len(rows), gaps, missing)]
        for option in self._numbers.keys() & _WEIGHTS:
            weights, label = self._numbers[option][used], self._labels[option]
            check_finite(weights, label)
            check_positive(weights, label, or_zero=True)
            used = used[weights > 0]
            if not len(used):
                raise ValueError(f"{label} is zero in every row; give some rows weight.")
        return used, len(rows) - len(used)

    @property
    def has_trials(self) -> bool:
        """Whether weights were given that can be a row's trials, as frequencies cannot."""
        return bool(self._numbers.keys() & {"weights", "var_weights"})

    def weights(self, rows: Ints, trials: Floats) -> Floats:
        """Return the product of the trials and all weights, scaled to average 1."""
        weights = trials
        for option in filter(self._numbers.__contains__, _WEIGHTS):
            weights = weights * self._numbers[option][rows]
        return weights / weights.mean()

    def frequencies(self, rows: Ints) -> Floats | None:
        """Return how many rows each row stands for, if that was given."""
        return self._numbers["freq_weights"][rows] if "freq_weights" in self._numbers else None

    def offset(self, rows: Ints) -> Floats:
        """Return the offset, with the exposure in it."""
        parts = (self._numbers.get(option) for option in ("offset", "exposure"))
        offset, exposure = (None if part is None else part[rows] for part in parts)
        return combine_offset(offset, exposure, len(rows))

    def on(self, rows: Ints) -> dict[str, tuple[str, Floats]]:
        """Return each option's label, and its numbers or codes in some rows."""
        values = {k: (self._labels[k], x[rows]) for k, x in (self._numbers | self._codes).items()}
        for label, numbers in values.values():
            check_finite(numbers, label)
        return values

    def levels(self, option: str) -> list[Any]:
        """Return the label that each of an option's codes stands for; none if it is absent."""
        if option not in self._codes:
            return []
        codes, first = np.unique(self._codes[option], return_index=True)
        labels = per_row(self._given[option], self._table, option).iloc[first[codes >= 0]]
        return list(map(plain_label, labels))

    def sampling(self, rows: Ints) -> dict[str, Any]:
        """Return the `groups`, `strata` and `stratum_sizes` of a problem."""
        units, strata = self._codes.get("groups"), self._codes.get("survey_strata")
        found: dict[str, Any] = {"groups": None}
        if strata is not None:
            # The design is the whole table's, also for a subset. Labels may restart in a stratum.
            own = np.arange(len(strata)) if units is None else units
            pairs = strata * (own.max() + 1) + own
            sampled = np.unique(pairs[(strata >= 0) & (own >= 0)]) // (own.max() + 1)
            found |= {"strata": strata[rows], "stratum_sizes": np.bincount(sampled)}
            lonely = rows[np.bincount(sampled)[strata[rows]] == 1]
            if len(lonely):
                label = self.levels("survey_strata")[strata[lonely[0]]]
                raise ValueError(
                    f"{self._labels['survey_strata']} has a stratum with only one "
                    f"{'row' if units is None else 'cluster'}, {label!r}, so "
                    "its variance is unknown. Merge it with a similar stratum. To study part of "
                    "a survey, pass the whole data with subset=."
                )
            units = None if units is None else pairs
        if units is not None:
            found["groups"] = groups = np.unique(units[rows], return_inverse=True)[1]
            if not groups.any():
                raise ValueError(
                    f"{self._labels['groups']} holds one group; at least 2 are needed."
                )
        return found
