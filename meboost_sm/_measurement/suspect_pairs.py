"""Checks that two columns really are separate measurements of one quantity.

The columns are two replicates, or a report and its reference. Each check counts a row by its
frequency, and reads no sampling weights: it asks what the values are, not whom they represent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support import Floats, warn
from ..exceptions import DataWarning
from .sample import RowsInUse

# No check judges fewer rows than this.
_FEWEST_ROWS = 10
# A value is a spike if it is this many times as common as any other. Rounding gives under 2.5.
_SPIKE = 3.0
# Fewer copies than this fraction of the pairs hardly change the error variance.
_FEWEST_COPIES = 0.05
# If more than this fraction of unequal pairs are one step apart, the scale is too coarse to tell.
_COARSE = 0.5
# The log likelihood ratio from which a constant is taken to stand for "not measured".
_DECISIVE = 10.0
# Units that get mixed up differ by more than this factor: 2.2 for pounds, 4.2 for kilojoules.
_OTHER_UNITS = 2.0
# Two studies whose means are this many SDs apart hardly overlap.
_FAR_APART = 2.0
# A difference must also be this many standard errors.
_CLEAR_Z = 4.0


@dataclass(frozen=True, eq=False)
class Pairs:
    """The rows that have both of two named columns, each with its frequency."""

    first_name: str
    first: Floats
    second_name: str
    second: Floats
    counts: Floats

    @classmethod
    def of(
        cls, first_name: str, first: Floats, second_name: str, second: Floats, rows: RowsInUse
    ) -> "Pairs":
        """Return the pairs in two columns that are NaN where they are missing."""
        both = ~np.isnan(first + second)
        return cls(first_name, first[both], second_name, second[both], rows.counts[both])

    def swapped(self) -> "Pairs":
        """Return the pairs with the second column first."""
        return Pairs(self.second_name, self.second, self.first_name, self.first, self.counts)


class _Moments(NamedTuple):
    mean: float
    variance: float


def _moments(values: Floats, counts: Floats) -> _Moments:
    mean = np.average(values, weights=counts)
    return _Moments(mean, np.average((values - mean) ** 2, weights=counts))


def _normal_log_likelihood(values: Floats, counts: Floats, model: _Moments) -> float:
    squares = (values - model.mean) ** 2 / model.variance
    return float(-counts @ (squares + np.log(model.variance)) / 2)


def refuse_placeholder(pairs: Pairs) -> None:
    """Refuse a constant in the second column that stands for "not measured".

    A real heap, as of never-drinkers at 0, shows in the first column: its values there lie on
    the line that relates the two columns. Beside a placeholder they look like anyone's.
    """
    if pairs.counts.sum() < 2 * _FEWEST_ROWS:
        return
    distinct, which = np.unique(pairs.second, return_inverse=True)
    tally = np.bincount(which, pairs.counts)
    heap = np.argmax(tally)
    others = np.delete(tally, heap)
    if len(others) < 3 or others.sum() < _FEWEST_ROWS:
        return
    if tally[heap] < max(_FEWEST_ROWS, _SPIKE * others.max()):
        return

    inside = which == heap
    counts = pairs.counts[~inside]
    anyone = _moments(pairs.first[~inside], counts)
    second = _moments(pairs.second[~inside], counts)
    products = (pairs.first[~inside] - anyone.mean) * (pairs.second[~inside] - second.mean)
    slope = np.average(products, weights=counts) / second.variance
    on_line = _Moments(
        mean=anyone.mean + slope * (distinct[heap] - second.mean),
        variance=anyone.variance - slope**2 * second.variance,
    )
    if on_line.variance <= 0:
        return
    values = pairs.first[inside]
    evidence = _normal_log_likelihood(values, pairs.counts[inside], anyone)
    evidence -= _normal_log_likelihood(values, pairs.counts[inside], on_line)
    # A real heap may miss the line, but its mean is then not like the others' either.
    distance = abs(_moments(values, pairs.counts[inside]).mean - anyone.mean)
    is_like_others = distance < max(np.sqrt(anyone.variance), abs(on_line.mean - anyone.mean)) / 2
    if evidence > _DECISIVE and is_like_others:
        name = pairs.second_name
        raise ValueError(
            f"{name!r} is exactly {distinct[heap]:g} in {tally[heap]:,.0f} of {tally.sum():,.0f} "
            f"rows, and {pairs.first_name!r} in those rows is like anyone else's. So that value "
            "seems to stand for 'not measured'. Make it missing, as in "
            f"data[{name!r}] = data[{name!r}].replace({float(distinct[heap])!r}, np.nan)."
        )


def warn_of_copies(pairs: Pairs, understated: str) -> bool:
    """Warn if the columns are equal far more often than rounding explains; say if they are.

    With rounding, a difference of no steps is about as common as one of a step or two. Steps are
    counted along the distinct values, so that a transformed or uneven scale does no harm.
    """
    if pairs.counts.sum() < _FEWEST_ROWS:
        return False
    distinct, steps = np.unique(np.append(pairs.first, pairs.second), return_inverse=True)
    first, second = steps.reshape(2, -1)
    equal = first == second
    if equal.all():
        return False
    # Readings agree at the ends of a scale: zero intakes, a detection limit, a top code.
    n_equal = pairs.counts[equal & (first > 0) & (first < len(distinct) - 1)].sum()
    differences, which = np.unique((first - second)[~equal], return_inverse=True)
    tally = np.bincount(which, pairs.counts[~equal])
    if tally[np.abs(differences) == 1].sum() > _COARSE * tally.sum():
        return False
    if n_equal < max(_FEWEST_ROWS, _FEWEST_COPIES * pairs.counts.sum()):
        return False
    if n_equal < _SPIKE * tally.max():
        return False
    warn(
        f"{pairs.first_name!r} and {pairs.second_name!r} are exactly equal in "
        f"{pairs.counts[equal].sum():,.0f} of {pairs.counts.sum():,.0f} rows, far more than "
        f"rounding explains. {understated} is too small if those are copies, and so is the "
        "correction. Where no second measurement was taken, leave it missing.",
        DataWarning,
    )
    return True


class _Spread(NamedTuple):
    """A column's mean, and an SD from its mean absolute deviation, which resists long tails."""

    mean: float
    sd: float
    variance_of_mean: float
    variance_of_log_sd: float

    def __str__(self) -> str:
        return f"mean {self.mean:.4g} and SD about {self.sd:.3g}"


def _spread(values: Floats, counts: Floats) -> _Spread | None:
    n = counts.sum()
    if n < _FEWEST_ROWS or not np.ptp(values):
        return None
    plain = _moments(values, counts)
    absolute = _moments(np.abs(values - plain.mean), counts)
    sd = absolute.mean * np.sqrt(np.pi / 2)
    return _Spread(plain.mean, sd, plain.variance / n, absolute.variance / absolute.mean**2 / n)


def _differ_in_scale(one: _Spread, other: _Spread) -> bool:
    log_ratio = abs(np.log(one.sd / other.sd))
    se = np.sqrt(one.variance_of_log_sd + other.variance_of_log_sd)
    return bool(log_ratio > max(np.log(_OTHER_UNITS), _CLEAR_Z * se))


def _differ_in_location(one: _Spread, other: _Spread) -> bool:
    se = np.sqrt(one.variance_of_mean + other.variance_of_mean)
    least = max(_FAR_APART * min(one.sd, other.sd), _CLEAR_Z * se)
    return bool(abs(one.mean - other.mean) > least)


def warn_of_unequal_spread(pairs: Pairs) -> bool:
    """Warn if one replicate varies far more than another; say if it does."""
    first = _spread(pairs.first, pairs.counts)
    second = _spread(pairs.second, pairs.counts)
    if first is None or second is None or not _differ_in_scale(first, second):
        return False
    warn(
        f"In the same people, {pairs.first_name!r} has {first}, but {pairs.second_name!r} has "
        f"{second}. Replicates must be in the same units and about equally precise, so the "
        "estimated error is wrong. Convert the units; or if one column is a better instrument, "
        "name it as the reference in validation=.",
        DataWarning,
    )
    return True


def warn_of_other_units(name: str, own: Floats, rows: RowsInUse, external: Floats) -> None:
    """Warn if a column's values in an external study are unlike its `own` in the rows in use."""
    external = external[~np.isnan(external)]
    counts = rows.counts[~np.isnan(own)]
    own = own[~np.isnan(own)]
    here = _spread(own, counts)
    there = _spread(external, np.ones(len(external)))
    if here is None or there is None:
        return
    levels = np.unique(external)
    if len(levels) == 2:
        # The spread of a two-valued column only reflects how common each value is.
        differs = not np.isin(own, levels).all()
    else:
        differs = _differ_in_scale(here, there) or _differ_in_location(here, there)
    if differs:
        warn(
            f"{name!r} has {here} in your data, but {there} in validation_data. If the two studies "
            "use other units or codes, the corrected effects are wrong: convert one of them. If "
            "the people differ this much, the external measurement model may not hold for yours.",
            DataWarning,
        )
