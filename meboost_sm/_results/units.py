"""The change in a covariate for which its effect is reported: the ``per`` option."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._design import Design
from .._formula import Spec
from .._utilities import Bools, Floats, Ints, listing
from .tables import rounded

Per: TypeAlias = Mapping[str, float | str] | str | None
_STATISTICS = ("sd", "iqr")


class Spreads(NamedTuple):
    """The SD and interquartile range of each column as measured, and whether it is continuous."""

    sd: Floats
    iqr: Floats
    is_continuous: Bools


class Unit(NamedTuple):
    """A change in a covariate, and how a label writes it."""

    size: float
    text: str


class Units(NamedTuple):
    """For each column, the change that its effect is for, and its name with that change."""

    sizes: Floats
    labels: list[str]


def column_spreads(design: Design) -> Spreads:
    """Measure the columns, with the rows weighted as in the fit."""
    problem = design.data().problem
    # A deconvolved column varies less than what was measured, so it is read as recorded.
    # A validated column is read in the units of its reference, as its coefficient is.
    recorded = replace(design, first_phase=None).ignoring_error().data().problem.columns
    has_error = design.description.error_variance > 0
    counts = problem.weights * problem.n_counted / problem.weights.sum()
    sd = np.zeros(problem.n_columns)
    iqr = np.zeros(problem.n_columns)
    is_continuous = ~_codes_categories(design.description.spec)
    for j in range(problem.n_columns):
        observed = slice(None) if design.gaps is None else ~design.gaps.is_gap[j]
        as_recorded = recorded[j][observed]
        values = problem.columns[j][observed] if has_error[j] else as_recorded
        if not len(values):  # as in a part of the rows that holds only gaps
            is_continuous[j] = False
            continue
        own_counts = counts[observed]
        deviations = values - np.average(values, weights=own_counts)
        sd[j] = np.sqrt(own_counts @ deviations**2 / max(own_counts.sum() - 1, 1))
        iqr[j] = _interquartile_range(values, own_counts)
        is_indicator = ((as_recorded == 0) | (as_recorded == 1)).all()
        is_continuous[j] &= np.ptp(values) > 0 and not is_indicator
    return Spreads(sd, iqr, is_continuous)


def _codes_categories(spec: Spec) -> Bools:
    """Mark the columns that code categories alone, under any contrast."""
    marks = np.zeros(len(spec.names), dtype=bool)
    for block in spec.blocks:
        if all(factor.levels is not None for factor in block.factors):
            marks[block.places[block.places >= 0]] = True
    return marks


def _interquartile_range(values: Floats, counts: Floats) -> float:
    """Return what NumPy's quartiles give if each value is repeated by its count."""
    if np.ptp(counts) == 0 and np.isclose(counts[0], 1):
        return float(np.ptp(np.quantile(values, [0.25, 0.75])))
    order = np.argsort(values)
    last_ranks = np.cumsum(counts[order]) - 1
    ranks = np.array([0.25, 0.75]) * last_ranks[-1]

    def value_at(whole_ranks: Floats) -> Floats:
        places = np.searchsorted(last_ranks + 1e-6, whole_ranks)  # the margin is for rounding
        return values[order[np.minimum(places, len(order) - 1)]]

    below = value_at(np.floor(ranks))
    above = value_at(np.ceil(ranks))
    return float(np.ptp(below + (ranks % 1) * (above - below)))


def units_for(per: Per, spec: Spec, spreads: Callable[[], Spreads], columns: Ints) -> Units:
    """Read the ``per`` option for some columns. A product takes the units of its factors."""
    if per is None:
        return Units(np.ones(len(columns)), [spec.names[j] for j in columns])
    if isinstance(per, str):
        _check_unit(per, "per")
        asked: dict[int, Any] = dict.fromkeys(np.flatnonzero(spreads().is_continuous).tolist(), per)
        for column in _products_of(spec, set(asked)):
            asked.pop(column, None)
    elif hasattr(per, "items"):
        asked = {}
        for name, unit in per.items():
            _check_unit(unit, f"per[{name!r}]")
            in_subgroups = _slopes_in_subgroups(name, spec)
            if in_subgroups and isinstance(unit, str):
                raise ValueError(
                    f"{name!r} has a slope in each subgroup and no column of its own, so its "
                    f"{unit.upper()} is not known. Give per[{name!r}] as a number."
                )
            asked |= dict.fromkeys(in_subgroups or _columns_named(name, spec), unit)
    else:
        raise TypeError(
            f"per must be 'sd', 'iqr' or a dict such as {{'kcal': 500, 'age': 'sd'}}; got {per!r}."
        )

    # A column that is not shown may have no such unit, as when its interquartile range is zero.
    needed = set(columns.tolist())
    for product, factors in _products_of(spec, set(asked)).items():
        if product in needed:
            needed.update(factors)
    asked = {column: unit for column, unit in asked.items() if column in needed}

    units: dict[int, Unit] = {}
    for column, unit in asked.items():
        if spreads().is_continuous[column]:
            units[column] = _unit_of(column, unit, spec.names[column], spreads())
        elif not isinstance(unit, str) and unit != 1:
            raise ValueError(
                f"per gives {unit:g} for {spec.names[column]!r}, which is a category, a 0/1 column "
                "or a constant, and so is never rescaled. Leave it out of per."
            )
    for column, factors in _products_of(spec, set(units)).items():
        size = float(np.prod([units[j].size for j in factors]))
        text = " and ".join(f"{rounded(units[j].size, 3)} of {spec.names[j]}" for j in factors)
        units.setdefault(column, Unit(size, text))

    sizes = np.ones(len(spec.names))
    labels = list(spec.names)
    for column, (size, text) in units.items():
        sizes[column] = size
        labels[column] += f" (per {text})"
    return Units(sizes[columns], [labels[j] for j in columns])


def _check_unit(unit: Any, name: str) -> None:
    if isinstance(unit, str) and unit in _STATISTICS:
        return
    if name == "per":
        raise ValueError(f"per must be 'sd', 'iqr' or a dict by name; got {unit!r}.")
    if isinstance(unit, bool) or not isinstance(unit, Real) or not np.isfinite(float(unit)):
        raise ValueError(f"{name} must be a finite number, 'sd' or 'iqr'; got {unit!r}.")
    if unit == 0:
        raise ValueError(
            f"{name} is zero, and a change of zero has no effect. Give the change in the "
            "covariate that you want the effect for, such as 10."
        )


def _columns_named(name: str, spec: Spec) -> list[int]:
    """Return the columns of a name in ``per``, unless they are no straight line in it."""
    columns = spec.columns_named(name, "per").tolist()
    is_own_column = spec.canonical(str(name), {*spec.variables, *spec.names}) in spec.place
    if is_own_column or _codes_categories(spec)[columns].all():
        return columns
    raise ValueError(
        f"per names {name!r}, which enters the model as {listing(spec.names[j] for j in columns)}. "
        "To rescale one of those columns, name it in per. For the effect of a change in the "
        "variable itself, use curve()."
    )


def _slopes_in_subgroups(name: str, spec: Spec) -> list[int]:
    """Return the columns of a number that enters only through interactions, as in ``x:C(g)``."""
    if name in spec.place:
        return []
    columns = []
    for block in spec.blocks:
        numbers = [factor.name for factor in block.factors if factor.levels is None]
        if numbers == [name] and len(block.factors) > 1 and name in spec.variables:
            columns += block.places[block.places >= 0].tolist()
    return columns


def _products_of(spec: Spec, columns: set[int]) -> dict[int, list[int]]:
    """Return each column of an interaction that has some of `columns` as factors, with those."""
    products: dict[int, list[int]] = {}
    for block in spec.blocks:
        places = [spec.place.get(factor.name, -1) for factor in block.factors]
        factors = [j for j in places if j in columns]
        if len(block.factors) > 1 and factors:
            products |= dict.fromkeys(block.places[block.places >= 0].tolist(), factors)
    return products


def _unit_of(column: int, unit: float | str, name: str, spreads: Spreads) -> Unit:
    if not isinstance(unit, str):
        return Unit(float(unit), f"{unit:.0f}" if abs(unit) >= 1000 else rounded(unit, 4))
    size = float((spreads.sd if unit == "sd" else spreads.iqr)[column])
    if size == 0:
        raise ValueError(
            f"The interquartile range of {name!r} is zero, because most rows have the same value. "
            "Give it a number or 'sd' in per."
        )
    return Unit(size, f"{unit.upper()} of {rounded(size, 3)}")
