"""Tools that tell from values alone whether one column was computed from another.

A column y is taken to be a function of x if equal values of x have equal values of y, and y
seldom changes direction as x rises. What holds in all rows holds in any few of them. So a search
can drop most pairs after a few rows, and its verdict still does not depend on which rows those are.
"""

import numpy as np
from scipy.special import gammaln

from .._utilities import Bools, Floats, Ints
from .table import Table

# A check speaks only if chance would produce its pattern in under this share of studies.
LOG_FALSE_ALARM_RATE = float(np.log(1e-3))
# A logarithm or a cut has no turn, a square or a band has one, and a cubic has two.
MOST_TURNS = 2
# Fewer values than this may rise together with those of a column by chance.
_FEWEST_VALUES = 7
_ROWS_TO_SAMPLE = 700
_GOLDEN_RATIO_64 = np.uint64(0x9E3779B97F4A7C15)


def count_turns(x: Floats, y: Floats) -> Floats:
    """Return how often y changes direction as x rises, for each of pairs x rows.

    The rows must be in rising order of x. The count is infinite where equal values of x have
    different values of y. Rows in which x is NaN come last, and are ignored.
    """
    x_steps = np.diff(x)
    y_steps = np.diff(y)
    directions = ((y_steps > 0).astype(np.int8) - (y_steps < 0)) * ~np.isnan(x_steps)
    is_no_function = ((x_steps == 0) & (directions != 0)).any(axis=-1)
    # A flat stretch keeps the direction of the step before it.
    steps = np.arange(directions.shape[-1])
    last_move = np.maximum.accumulate(steps * (directions != 0), axis=-1)
    directions = np.take_along_axis(directions, last_move, axis=-1)
    turns = (directions[..., 1:] * directions[..., :-1] < 0).sum(axis=-1)
    return np.where(is_no_function, np.inf, turns)


def log_chance_of_turns(x: Floats, y: Floats, turns: int) -> float:
    """Bound the log probability that an unrelated y would turn so seldom as x rises.

    Each distinct x counts once. If y takes its k-th value c_k times among n, it has
    n! / prod(c_k!) arrangements. At most 2 prod C(c_k + turns, turns) of them have so few turns,
    since each value's rows are shared out among turns + 1 monotone stretches.
    """
    one_row_each = np.unique(x, return_index=True)[1]
    counts = np.unique(y[one_row_each], return_counts=True)[1]
    log_arrangements = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    log_few_turns = (gammaln(counts + turns + 1) - gammaln(counts + 1) - gammaln(turns + 1)).sum()
    return float(np.log(2) + log_few_turns - log_arrangements)


def log_chance_of_agreement(x: Floats, y: Floats) -> float:
    """Return the log probability that an unrelated y would agree wherever x does.

    Each row beyond the first with its value of x must repeat that row's y, which it does with
    the probability that this y has among all rows.
    """
    _, y_codes, y_counts = np.unique(y, return_inverse=True, return_counts=True)
    log_frequency = np.log(y_counts / len(y))[y_codes]
    first_rows = np.unique(x, return_index=True)[1]
    return float(log_frequency.sum() - log_frequency[first_rows].sum())


def is_whole(values: Floats) -> Bools:
    """Say of each of columns x rows whether it holds only whole numbers or NaN."""
    return ~(np.abs(values - np.rint(values)) > 0).any(axis=-1)


def unit_vectors(columns: Floats) -> Floats:
    """Center each column and scale it to length 1; a constant or undefined column becomes 0.

    The products of such vectors are correlations.
    """
    with np.errstate(all="ignore"):
        centered = columns - columns.mean(axis=-1, keepdims=True)
        lengths = np.sqrt((centered * centered).sum(axis=-1, keepdims=True))
        is_usable = np.isfinite(lengths) & (lengths > 1e-9 * np.abs(columns[..., :1]))
        return np.where(is_usable, centered / lengths, 0.0)


def fingerprints(*parts: Floats) -> Ints:
    """Return a pseudo-random 64-bit number for each row, the same for rows with the same values.

    Each part is columns x rows.
    """
    total = np.zeros(parts[0].shape[1])
    n_before = 0
    for part in parts:
        # Irregular coefficients keep rows of small whole numbers from summing to the same.
        coefficients = np.sin(np.log(n_before + 2 + np.arange(len(part))) * 1e3)
        # Unlike a matrix product, einsum rounds each row alike wherever it stands.
        sums = np.einsum("j,ji->i", coefficients, part)
        if np.isnan(sums).any():
            sums = np.einsum("j,ji->i", coefficients, np.where(np.isnan(part), np.pi, part))
        total += sums
        n_before += len(part)
    bits = total.view(np.uint64)
    return (bits ^ (bits >> np.uint64(32))) * _GOLDEN_RATIO_64


def distinct_rows(row_prints: Ints, most: int | None = None) -> Ints:
    """Return one of each set of identical rows, or the `most` with the smallest fingerprints.

    These are a sample that depends on the rows' values alone: it is the same in any order of the
    rows, and however often they are repeated.
    """
    if most is not None and 4 * most < len(row_prints):
        # About twice as many as are wanted lie below this bound, which spares sorting the rest.
        bound = np.uint64(2**64 * 2 * most // len(row_prints))
        below = np.flatnonzero(row_prints < bound)
        rows = below[np.unique(row_prints[below], return_index=True)[1]]
        if len(rows) >= most:
            return rows[:most]
    return np.unique(row_prints, return_index=True)[1][:most]


def turns_in_order(x: Floats, y: Floats) -> Floats:
    """Return `count_turns` for rows in any order. `y` may be one row for all the pairs."""
    order = np.argsort(x, axis=-1)
    y = np.broadcast_to(y, x.shape)
    return count_turns(np.take_along_axis(x, order, -1), np.take_along_axis(y, order, -1))


def known_in_order(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return x and y in the rows where both are finite, in rising order of x."""
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    rows = rows[np.argsort(x[rows])]
    return x[rows], y[rows]


def is_smooth_function(x: Floats, y: Floats, n_tried: int, most_turns: int = MOST_TURNS) -> bool:
    """Say whether y turns too seldom for chance as x rises, in one of `n_tried` pairs."""
    turns = float(count_turns(x, y)) if len(x) > 1 else np.inf
    if turns > most_turns:
        return False
    return bool(log_chance_of_turns(x, y, int(turns)) < LOG_FALSE_ALARM_RATE - np.log(n_tried))


def one_to_one_with(y: Floats, names: list[str], table: Table) -> list[str]:
    """Return the named columns that rise, or fall, with y: with a value for each of its values."""
    rows = np.flatnonzero(np.isfinite(y))
    # A few rows with different values of y rule out almost every column.
    few = rows[np.unique(y[rows[:_ROWS_TO_SAMPLE]], return_index=True)[1]]
    if len(few) < _FEWEST_VALUES:
        few = rows[np.unique(y[rows], return_index=True)[1]]
    if len(few) < _FEWEST_VALUES:
        return []
    with np.errstate(invalid="ignore"):
        steps = np.diff(table.take(few[: 2 * _FEWEST_VALUES]).matrix(names))  # NaN passes both
    found = []
    for k in np.flatnonzero(~(steps <= 0).any(axis=1) | ~(steps >= 0).any(axis=1)):
        x, known = known_in_order(table.matrix([names[k]])[0], y)
        if len(np.unique(x)) == len(np.unique(known)) and is_smooth_function(
            x, known, len(names), 0
        ):
            found.append(names[k])
    return found
