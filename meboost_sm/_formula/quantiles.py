"""Terms that are placed by a variable's quantiles: Harrell's spline, and quantile groups."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._utilities import Bools, Floats, limits

# Harrell's rules for default knots (Regression Modeling Strategies, section 2.4.6, and Hmisc).
# Below this many values, the outer knots are the fifth value from each end.
_SMALL_SAMPLE = 100
_OUTER_RANK = 5
# An end of the range that holds this fraction of the values is a heap, with a knot beside it.
_HEAP = 0.05
# A heap at any value also holds this many times the rows of each neighbour, which the values of a
# count seldom do, and of the third commonest value, which round numbers seldom do.
_HEAP_RATIO = 3
# With fewer distinct values than this the variable is a score, and with fewer rows it is chance.
_LEAST_FOR_HEAP = 10


@dataclass(frozen=True)
class Tally:
    """The distinct `values` of a variable in rising order, and the `counts` of each."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, x: Any, frequencies: Floats | None) -> "Tally":
        """Count the values of `x`, each row as often as its frequency says."""
        x = np.asarray(x, dtype=float)
        if x.ndim != 1 or not np.isfinite(x).all():
            raise ValueError("it needs one column of numbers that is defined in every row")
        values, codes = np.unique(x, return_inverse=True)
        counts = np.bincount(codes, frequencies).astype(float)
        return cls(values[counts > 0], counts[counts > 0])

    @property
    def size(self) -> float:
        """The number of values, repeats included."""
        return float(self.counts.sum())

    @property
    def heap(self) -> float | None:
        """The value, if any, that holds far more rows than a continuous variable gives it."""
        if len(self.values) < _LEAST_FOR_HEAP:
            return None
        padded = np.pad(self.counts, 1)
        rivals = np.maximum(np.maximum(padded[:-2], padded[2:]), np.sort(self.counts)[-3])
        least = max(_HEAP * self.size, _LEAST_FOR_HEAP)
        is_heap = self.counts >= np.maximum(least, _HEAP_RATIO * rivals)
        return float(self.values[np.argmax(is_heap * self.counts)]) if is_heap.any() else None

    def order_statistic(self, rank: Any) -> Floats:
        """Return the value of a rank, which counts from 1."""
        place = np.searchsorted(np.cumsum(self.counts), rank)
        return self.values[np.minimum(place, len(self.values) - 1)]

    def quantile(self, probabilities: Floats) -> Floats:
        """Return quantiles as NumPy and R do by default."""
        rank = 1 + (self.size - 1) * probabilities
        below = self.order_statistic(np.floor(rank))
        above = self.order_statistic(np.floor(rank) + 1)
        return below + (rank - np.floor(rank)) * (above - below)


def could_have_heap(sample: Floats) -> Bools:
    """Screen many variables at once for `Tally.heap`, by a sample as variables x rows."""
    n_rows = sample.shape[1]
    if n_rows < _LEAST_FOR_HEAP:
        return np.zeros(len(sample), dtype=bool)
    ordered = np.sort(sample, axis=1)
    is_last = np.diff(ordered, append=np.inf) != 0
    ends = np.maximum.accumulate(is_last * np.arange(1, n_rows + 1), axis=1)
    counts = np.sort(np.diff(ends, prepend=0) * ~np.isnan(ordered), axis=1)
    # By chance, a sample may hold only half of its share of a heap.
    least = np.maximum(_HEAP * n_rows, _HEAP_RATIO * counts[:, -3]) / 2
    has_heap = counts[:, -1] >= np.maximum(least, _LEAST_FOR_HEAP)
    return np.asarray(has_heap & (counts[:, -_LEAST_FOR_HEAP] > 0))


def _default_knots(tally: Tally, n_knots: int) -> Floats:
    """Return Harrell's knots, which are fewer than `n_knots` where values are tied."""
    if len(tally.values) - 2 <= n_knots:
        return tally.values[1:-1]
    is_heap = tally.counts / tally.size >= _HEAP
    only_at_ends = not is_heap[1:-1].any()
    low_heap = only_at_ends and bool(is_heap[0])
    high_heap = only_at_ends and bool(is_heap[-1])
    beside_heaps = tally.values[[1, -2]][[low_heap, high_heap]]
    between = slice(2 if low_heap else 0, -2 if high_heap else None)
    rest = Tally(tally.values[between], tally.counts[between])

    n_free = n_knots - len(beside_heaps)
    outer = 0.1 if n_knots == 3 else 0.05 if n_knots <= 6 else 0.025
    knots = rest.quantile(np.linspace(outer if n_free > 2 else 0.5, 1 - outer, n_free))
    if len(np.unique(knots)) < min(n_free, 3):
        knots = rest.quantile(np.linspace(outer, 1 - outer, 2 * n_free))
    if rest.size < _SMALL_SAMPLE and n_free > 1:
        if not low_heap:
            knots[0] = rest.order_statistic(_OUTER_RANK)
        if not high_heap:
            knots[n_free - 1] = rest.order_statistic(rest.size + 1 - _OUTER_RANK)
    return np.unique(np.append(knots, beside_heaps))


def learn_rcs(frequencies: Floats | None, x: Any, knots: Any = 4, **others: Any) -> dict[str, Any]:
    """Return the knots of ``rcs(x, knots)``, where `knots` is a count or a list."""
    if others:
        raise TypeError(f"rcs has no {next(iter(others))}. Write rcs(x, 4), for 4 knots")
    tally = Tally.of(x, frequencies)
    if isinstance(knots, Integral):
        if int(knots) < 3:
            raise ValueError(f"rcs needs at least 3 knots; got {knots}")
        limits.check_size(int(knots), limits.MAX_SPLINE_COLUMNS, "knots in rcs()", "Use fewer.")
        places = _default_knots(tally, int(knots))
        if len(places) < 3:
            raise ValueError(
                "the values are too few, or too often tied, to place 3 knots. List the knots, as "
                "in rcs(x, [1, 2, 5]), or use the variable as it is"
            )
        return {"knots": places}
    places = np.array(knots, dtype=float)
    if places.ndim != 1 or not np.isfinite(places).all() or len(np.unique(places)) < 3:
        raise ValueError(f"knots must be a count, or at least 3 different numbers; got {knots!r}")
    if places.min() >= tally.values[-1] or places.max() <= tally.values[0]:
        raise ValueError(
            f"the knots all lie outside the values, which run from {tally.values[0]:.4g} to "
            f"{tally.values[-1]:.4g}. Check their units"
        )
    return {"knots": np.unique(places)}


def rcs(x: Any, knots: Floats) -> Floats:
    """Return the restricted cubic spline's columns: x, then one for each knot but the last two.

    With knots t[1..k] and (u)+ = max(u, 0), column j + 1 is

        (x - t[j])+^3 - a (x - t[k-1])+^3 + (a - 1) (x - t[k])+^3

    divided by (t[k] - t[1])^2, where a = (t[k] - t[j]) / (t[k] - t[k-1]). It is straight
    beyond the last knot.
    """
    x = np.asarray(x, dtype=float)
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    a = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    curved = cubes[:, :-2] - a * cubes[:, -2:-1] + (a - 1) * cubes[:, -1:]
    return np.column_stack([x, curved / (knots[-1] - knots[0]) ** 2])


def learn_quantile_groups(frequencies: Floats | None, x: Any, groups: Any = 4) -> dict[str, Any]:
    """Return the cuts of ``quantile_groups(x, groups)``."""
    if not isinstance(groups, Integral) or int(groups) < 2:
        raise ValueError(f"the number of groups must be a whole number from 2; got {groups!r}")
    limits.check_size(int(groups), limits.MAX_SPLINE_COLUMNS, "quantile groups", "Use fewer.")
    tally = Tally.of(x, frequencies)
    cuts = tally.quantile(np.arange(1, int(groups)) / int(groups))
    n_at_or_below = np.searchsorted(tally.values, cuts, side="right")
    if not np.diff(n_at_or_below, append=len(tally.values)).all():
        raise ValueError(
            f"so many values are tied that some of the {groups} groups would be empty. Use fewer "
            "groups, or choose the cuts with pd.cut"
        )
    return {"cuts": cuts}


def quantile_groups(x: Any, cuts: Floats) -> pd.Categorical:
    """Return the groups Q1, Q2, ...; a value at a cut belongs to the group below it."""
    x = np.asarray(x, dtype=float)
    codes = np.where(np.isnan(x), -1, np.searchsorted(cuts, x))
    return pd.Categorical.from_codes(codes, [f"Q{k + 1}" for k in range(len(cuts) + 1)])
