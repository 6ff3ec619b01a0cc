"""Whether two columns really are separate measurements of one quantity.

The columns are two replicates, or a report and its reference. Each check counts a row by its
frequency, and reads no sampling weights: it asks what the values are, not whom they represent.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._design import Specification
from .._measurement import Pairs
from .._score import Moments, column_moments
from .._utilities import Floats, listing
from ..exceptions import DataWarning
from .finding import Finding

# No check judges fewer rows than this.
_FEWEST_ROWS = 10
# A value is a spike if it is this many times as common as any other. Rounding gives under 2.5.
_SPIKE = 3.0
# Fewer copies than this fraction of the pairs hardly change the error variance.
_FEWEST_COPIES = 0.05
# If more than this fraction of unequal pairs are one step apart, the scale is too coarse to tell.
_COARSE = 0.5
# Whole numbers, such as years of schooling, are often recalled exactly. They count as coarse if as
# many unequal pairs are no further apart than this, and this fraction of the values are whole.
_FEW_UNITS = 2
_MOSTLY_WHOLE = 0.8
# The log likelihood ratio from which a constant is taken to stand for "not measured".
_DECISIVE = 10.0
# Units that get mixed up differ by more than this factor: 2.2 for pounds, 4.2 for kilojoules.
_OTHER_UNITS = 2.0
# Two studies whose means are this many SDs apart hardly overlap.
_FAR_APART = 2.0
# A difference must also be this many standard errors.
_CLEAR_Z = 4.0


def placeholders(model: Specification) -> Finding | None:
    """Find a constant that stands for "not measured" in a replicate or a reference."""
    ordered = [*model.pairs, *(pairs.swapped() for pairs in model.pairs if pairs.are_replicates)]
    return next(filter(None, map(placeholder_in, ordered)), None)


def filled_category(model: Specification) -> Finding | None:
    """Find a categorical reference that is never missing, and mostly has one level."""
    statement = model.request.statement
    table = model.table.take(model.chosen.used)
    for name, entry in statement.internal_validation.items():
        is_used = name in model.variables or name in model.outcome_variables
        if name not in statement.categories or not is_used:
            continue
        if table.series(entry.reference).hasnans:
            continue
        true = statement.reference_values(name).to_numpy()[model.chosen.used]
        codes, levels = pd.factorize(true)
        filler = levels[np.bincount(codes, table.counts).argmax()]
        is_reported_otherwise = table.series(name).to_numpy() != filler
        n_otherwise = table.counts @ is_reported_otherwise
        n_overruled = table.counts @ (is_reported_otherwise & (true == filler))
        if n_otherwise >= _FEWEST_ROWS and 2 * n_overruled > n_otherwise:
            return Finding(
                f"{entry.reference!r} is never missing, and is {listing([filler])} in "
                f"{n_overruled / n_otherwise:.0%} of the rows where {name!r} is not. If that level "
                "stands for 'not validated', the effects are wrong: make the reference NaN in the "
                "rows that were not validated.",
                DataWarning,
            )
    return None


def copied_readings(model: Specification) -> Finding | None:
    """Find replicates, or a report and its reference, that are equal far too often."""
    # Where some references are missing, equal values are reports that were simply right.
    suspects = (pairs for pairs in model.pairs if pairs.are_replicates or pairs.in_every_row)
    return next(filter(None, map(_copies_in, suspects)), None)


def replicates_in_other_units(model: Specification) -> Finding | None:
    """Find a replicate that varies far more than another."""
    for pairs in (pairs for pairs in model.pairs if pairs.are_replicates):
        first = _spread(pairs.first, pairs.counts)
        second = _spread(pairs.second, pairs.counts)
        if first is not None and second is not None and _differ_in_scale(first, second):
            return Finding(
                f"In the same people, {pairs.first_name!r} has {first}, but {pairs.second_name!r} "
                f"has {second}. Replicates must be in the same units and about equally precise, so "
                "the estimated error is wrong. Convert the units; or if one column is a better "
                "instrument, name it as the reference in validation=.",
                DataWarning,
            )
    return None


def external_study_in_other_units(model: Specification) -> Finding | None:
    """Find a column whose values in an external study are unlike those in the rows in use."""
    statement = model.request.statement
    if statement.external_study is None:
        return None
    study, names = statement.external_study
    table = model.table.take(model.chosen.used)
    in_use = {*model.variables, *statement.exact_columns}
    for name in table.numeric(study.numeric([name for name in names if name in in_use])):
        own = table.floats(name)
        external = study.floats(name)
        here = _spread(own, table.counts)
        there = _spread(external, study.counts)
        if here is None or there is None:
            continue
        levels = np.unique(external[~np.isnan(external)])
        if len(levels) == 2:
            # The spread of a two-valued column only reflects how common each value is.
            differs = not np.isin(own[~np.isnan(own)], levels).all()
        else:
            differs = _differ_in_scale(here, there) or _differ_in_location(here, there)
        if differs:
            return Finding(
                f"{name!r} has {here} in your data, but {there} in validation_data. If the two "
                "studies use other units or codes, the corrected effects are wrong: convert one of "
                "them. If the people differ this much, the external measurement model may not hold "
                "for yours.",
                DataWarning,
            )
    return None


def _moments(values: Floats, counts: Floats) -> Moments:
    mean, variance = column_moments(values[None], counts)
    return Moments(mean[0], variance[0])


def _normal_log_likelihood(values: Floats, counts: Floats, model: Moments) -> float:
    squares = (values - model.mean) ** 2 / model.variance
    return float(-counts @ (squares + np.log(model.variance)) / 2)


def placeholder_in(pairs: Pairs) -> Finding | None:
    """Find a constant in the second column that stands for "not measured".

    A real heap, as of never-drinkers at 0, shows in the first column: its values there lie on
    the line that relates the two columns. Beside a placeholder they look like anyone's.
    """
    if pairs.counts.sum() < 2 * _FEWEST_ROWS:
        return None
    distinct, which = np.unique(pairs.second, return_inverse=True)
    tally = np.bincount(which, pairs.counts)
    heap = np.argmax(tally)
    others = np.delete(tally, heap)
    if len(others) < 3 or others.sum() < _FEWEST_ROWS:
        return None
    if tally[heap] < max(_FEWEST_ROWS, _SPIKE * others.max()):
        return None

    inside = which == heap
    counts = pairs.counts[~inside]
    anyone = _moments(pairs.first[~inside], counts)
    second = _moments(pairs.second[~inside], counts)
    products = (pairs.first[~inside] - anyone.mean) * (pairs.second[~inside] - second.mean)
    slope = np.average(products, weights=counts) / second.variance
    on_line = Moments(
        mean=anyone.mean + slope * (distinct[heap] - second.mean),
        variance=anyone.variance - slope**2 * second.variance,
    )
    if on_line.variance <= 0:
        return None
    values = pairs.first[inside]
    evidence = _normal_log_likelihood(values, pairs.counts[inside], anyone)
    evidence -= _normal_log_likelihood(values, pairs.counts[inside], on_line)
    # A real heap may miss the line, but its mean is then not like the others' either.
    distance = abs(_moments(values, pairs.counts[inside]).mean - anyone.mean)
    is_like_others = distance < max(np.sqrt(anyone.variance), abs(on_line.mean - anyone.mean)) / 2
    if evidence > _DECISIVE and is_like_others:
        name = pairs.second_name
        return Finding(
            f"{name!r} is exactly {distinct[heap]:g} in {tally[heap]:,.0f} of {tally.sum():,.0f} "
            f"rows, and {pairs.first_name!r} in those rows is like anyone else's. So that value "
            "seems to stand for 'not measured'. Make it missing, as in "
            f"data[{name!r}] = data[{name!r}].replace({float(distinct[heap])!r}, np.nan).",
            ValueError,
        )
    return None


def _copies_in(pairs: Pairs) -> Finding | None:
    """Find that the columns are equal far more often than rounding explains.

    With rounding, a difference of no steps is about as common as one of a step or two. Steps are
    counted along the distinct values, so that a transformed or uneven scale does no harm.
    """
    if pairs.counts.sum() < _FEWEST_ROWS:
        return None
    distinct, steps = np.unique(np.append(pairs.first, pairs.second), return_inverse=True)
    first, second = steps.reshape(2, -1)
    equal = first == second
    if equal.all():
        return None
    # Readings agree at the ends of a scale: zero intakes, a detection limit, a top code.
    n_equal = pairs.counts[equal & (first > 0) & (first < len(distinct) - 1)].sum()
    differences, which = np.unique((first - second)[~equal], return_inverse=True)
    tally = np.bincount(which, pairs.counts[~equal])
    if tally[np.abs(differences) == 1].sum() > _COARSE * tally.sum():
        return None
    is_near = np.abs(pairs.first - pairs.second)[~equal] <= _FEW_UNITS
    are_whole = np.average(pairs.first % 1 == 0, weights=pairs.counts) > _MOSTLY_WHOLE
    if are_whole and pairs.counts[~equal] @ is_near > _COARSE * tally.sum():
        return None
    if n_equal < max(_FEWEST_ROWS, _FEWEST_COPIES * pairs.counts.sum()):
        return None
    if n_equal < _SPIKE * tally.max():
        return None
    return Finding(
        f"{pairs.first_name!r} and {pairs.second_name!r} are exactly equal in "
        f"{pairs.counts[equal].sum():,.0f} of {pairs.counts.sum():,.0f} rows, far more than "
        f"rounding explains. The error of {pairs.variable!r} is too small if those are copies, and "
        "so is the correction. "
        "Where no second measurement was taken, leave it missing.",
        DataWarning,
    )


class _Spread(NamedTuple):
    """A column's mean, and an SD from its mean absolute deviation, which resists long tails."""

    mean: float
    sd: float
    variance_of_mean: float
    variance_of_log_sd: float

    def __str__(self) -> str:
        return f"mean {self.mean:.4g} and SD about {self.sd:.3g}"


def _spread(values: Floats, counts: Floats) -> _Spread | None:
    counts = counts[~np.isnan(values)]
    values = values[~np.isnan(values)]
    n = counts.sum()
    if n < _FEWEST_ROWS or not np.ptp(values):
        return None
    plain = _moments(values, counts)
    absolute = _moments(np.abs(values - plain.mean), counts)
    sd = absolute.mean * np.sqrt(np.pi / 2)
    return _Spread(
        *map(float, (plain.mean, sd, plain.variance / n, absolute.variance / absolute.mean**2 / n))
    )


def _differ_in_scale(one: _Spread, other: _Spread) -> bool:
    log_ratio = abs(np.log(one.sd / other.sd))
    se = np.sqrt(one.variance_of_log_sd + other.variance_of_log_sd)
    return bool(log_ratio > max(np.log(_OTHER_UNITS), _CLEAR_Z * se))


def _differ_in_location(one: _Spread, other: _Spread) -> bool:
    se = np.sqrt(one.variance_of_mean + other.variance_of_mean)
    least = max(_FAR_APART * min(one.sd, other.sd), _CLEAR_Z * se)
    return bool(abs(one.mean - other.mean) > least)
