"""Which rows were validated, and how they were chosen: the option ``validation_sampling``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table, per_row, per_row_floats
from .._score import sums_by
from .._utilities import Bools, Floats, Ints, count_of, listing

_OPTION = "validation_sampling"


@dataclass(frozen=True, eq=False)
class ValidationSample:
    """The validated rows among all the rows in use."""

    is_validated: Bools
    probabilities: Floats  # of being validated; NaN is allowed in a row that was not
    strata: Ints | None  # within which the probabilities were estimated; None if they were given
    counts: Floats  # how many observations each row stands for

    @property
    def rows(self) -> Ints:
        """The positions of the validated rows."""
        return np.flatnonzero(self.is_validated)

    def _stratum_means(self, terms: Floats) -> Floats:
        """Return, for each of all the rows, its copies of the mean term in its stratum.

        That is 0 for given probabilities, and where one row alone would hide its own variance.
        """
        if self.strata is None:
            return np.zeros((*terms.shape[:-1], len(self.counts)))
        strata = self.strata[self.rows]
        sizes = np.bincount(strata, self.counts[self.rows])
        means = sums_by(strata, terms) / sizes * (sizes > 1)
        return np.asarray(means[..., self.strata] * self.counts)

    def within_strata(self, terms: Floats) -> Floats:
        """Return the validated rows' `terms`, on the last axis, less the means of their strata."""
        return terms - self._stratum_means(terms)[..., self.rows]

    def in_all_rows(self, terms: Floats) -> Floats:
        """Turn the validated rows' influence on a weighted estimate into that of all rows.

        Probabilities that are estimated make each stratum count by its true size. So its mean
        belongs to all its rows, and only the deviations from that mean to the validated ones.
        """
        rows = self.rows
        result = self._stratum_means(terms)
        deviations = terms - result[..., rows]
        if self.strata is not None:
            result *= self.probabilities
            # The deviations have lost a degree of freedom, as far as the stratum was sampled.
            sizes = np.bincount(self.strata[rows], self.counts[rows])[self.strata[rows]]
            lost = (1 - self.probabilities[rows]) / np.where(sizes > 1, sizes - 1, np.inf)
            deviations *= np.sqrt(1 + lost)
        result[..., rows] += deviations
        return result


def _names_strata(given: Any) -> bool:
    return isinstance(given, (list, tuple)) and all(isinstance(name, str) for name in given)


def sampling_in_words(given: Any) -> str:
    """Say how the rows were chosen, for a summary."""
    if given is None:
        return "taken to be a random sample"
    if _names_strata(given):
        return f"chosen at random within {listing(given)}" if given else "chosen at random"
    source = f"in {given!r}" if isinstance(given, str) else "that were given"
    return f"chosen with the probabilities {source}"


def read_sampling(
    given: Any, table: Table, rows: RowsInUse, is_validated: Bools
) -> ValidationSample:
    """Return the probability that each of the `rows` had of being validated."""
    if given is not None and not _names_strata(given):
        probabilities = _given(given, table, rows, is_validated)
        return ValidationSample(is_validated, probabilities, None, rows.counts)

    names = list(dict.fromkeys(given or []))
    for name in names:
        table.require(name, _OPTION)
    table = table.take(rows.positions)
    labels = pd.DataFrame({name: table.series(name).to_numpy() for name in names})
    strata = np.zeros(len(rows), dtype=np.int64)
    for name in names:  # a missing value is a level of its own
        codes = pd.factorize(labels[name])[0] + 1
        strata = pd.factorize(strata * (codes.max() + 1) + codes)[0].astype(np.int64)

    sizes = np.bincount(strata, rows.counts)
    shares = np.bincount(strata, rows.counts * is_validated) / sizes
    if not shares.all():
        largest = np.argmax(sizes * (shares == 0))
        values = labels[strata == largest].iloc[:1].to_dict("records")[0]
        where = " and ".join(f"{name} is {value!r}" for name, value in values.items())
        raise ValueError(
            f"No row was validated in {np.sum(shares == 0):,} of the {len(sizes):,} strata of "
            f"{_OPTION}, such as the {count_of(round(sizes[largest]), 'row')} where {where}. "
            "Nothing then shows what is true of them. Validate some rows of each stratum. If the "
            "choice did not depend on a column, or only on bands of it, name fewer or coarser ones."
        )
    return ValidationSample(is_validated, shares[strata], strata, rows.counts)


def _given(given: Any, table: Table, rows: RowsInUse, is_validated: Bools) -> Floats:
    """Return the probabilities in a column or an array, and refuse any outside (0, 1]."""
    label = _OPTION
    as_strata = ""
    if isinstance(given, str):
        label = f"{_OPTION} ({given!r})"
        as_strata = f" For a random sample within each of its values, write {_OPTION}={[given]!r}."
    if per_row(given, table, _OPTION).dtype.kind not in "fiub":
        raise ValueError(f"{label} must hold probabilities, but holds labels.{as_strata}")
    probabilities = per_row_floats(given, table, label)[rows.positions]
    is_wrong = (probabilities <= 0) | (probabilities > 1) | (np.isnan(probabilities) & is_validated)
    if not is_wrong.any():
        return probabilities
    example = probabilities[is_wrong][0]
    remedy = "Rows that had no chance of being validated must be left out, with subset=."
    if not example <= 0:
        remedy = "Give the probability in each validated row; for a weight, that is 1 / weight."
    raise ValueError(
        f"{label} must be a probability in (0, 1], but is not in "
        f"{count_of(is_wrong.sum(), 'row')} (such as {example:g}). {remedy}{as_strata}"
    )
