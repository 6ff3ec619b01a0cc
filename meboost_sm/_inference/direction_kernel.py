"""Rows of a regularized inverse of the corrected information, by coordinate descent.

The information is A = G - D, where G is that of the measured columns and D the error's share.
"""

import numpy as np

from .._support import Floats, Ints, dot, helper, kernel

FOUND, CONSTANT, COLLINEAR, NO_SIGNAL, SEPARATED = range(5)

# G itself, or an empty matrix and then U and V with G = U V'; and G's diagonal.
Measured = tuple[Floats, Floats, Floats, Floats]
# D by compressed columns: starts, rows and values; and its diagonal.
Error = tuple[Ints, Ints, Floats, Floats]
# The columns that are never penalized, and the inverse of their part of A.
Exempt = tuple[Ints, Floats]
# The first and the largest penalty; the least share of m'Gm that m'Am may be; the share of
# the target's G at which m'Gm has vanished; and the most penalized columns that m may use.
Tuning = tuple[float, float, float, float, int]

_RAISE = 1.4
_TOLERANCE = 1e-8
_MOST_SWEEPS, _MOST_ROUNDS = 2000, 60
_ENTERING = 48


@helper
def _times_information(
    measured: Measured, error: Error, members: Ints, m: Floats, product: Floats
) -> None:
    """Write A m, where m holds the coefficients of `members`."""
    gram, left, right, _ = measured
    starts, rows, values, _ = error
    source = gram if len(gram) else right
    total = np.zeros(source.shape[1])
    for a in range(len(members)):
        if m[a] != 0.0:
            row, factor = source[members[a]], m[a]
            for i in range(len(total)):
                total[i] += factor * row[i]
    for k in range(len(product)):
        product[k] = total[k] if len(gram) else dot(left[k], total)
    for a in range(len(members)):
        for e in range(starts[members[a]], starts[members[a] + 1]):
            product[rows[e]] -= m[a] * values[e]


@helper
def _admit(
    measured: Measured, error: Error, k: int, size: int, members: Ints, place: Ints, local: Floats
) -> None:
    """Make column k member number `size`, and add it to the members' A and D in `local`."""
    gram, left, right, _ = measured
    starts, rows, values, _ = error
    members[size], place[k] = k, size
    for a in range(size + 1):
        local[1, size, a] = 0.0
    for e in range(starts[k], starts[k + 1]):
        if place[rows[e]] >= 0:
            local[1, size, place[rows[e]]] += values[e]
    for a in range(size + 1):
        entry = gram[k, members[a]] if len(gram) else dot(left[k], right[members[a]])
        local[0, size, a] = local[0, a, size] = entry - local[1, size, a]
        local[1, a, size] = local[1, size, a]


@helper
def _move(local: Floats, size: int, a: int, move: float, m: Floats, slope: Floats) -> None:
    m[a] += move
    row = local[0, a]
    for b in range(size):
        slope[b] += move * row[b]


@helper
def _descend(
    local: Floats,
    size: int,
    inverse: Floats,
    own: int,
    penalty: float,
    tuning: Tuning,
    vectors: Floats,
) -> tuple[int, float]:
    """Minimize over the members but number `own`, the target; return the outcome and m'Gm.

    The exempt members come first. They may be nearly collinear, so they are solved together.
    """
    m, slope, reach, moves = vectors[0], vectors[1], vectors[2], vectors[3]
    _, _, floor, vanished, _ = tuning
    count, spread, change = len(inverse), 0.0, np.inf
    for _ in range(_MOST_SWEEPS):
        for a in range(count):
            moves[a] = -dot(inverse[a], slope[:count])
        held = moves[own] / inverse[own, own] if own < count else 0.0
        for a in range(count):
            if a != own:
                _move(
                    local, size, a, moves[a] - (held * inverse[own, a] if held else 0.0), m, slope
                )
        spread = signal = dot(m[:size], slope[:size])
        for a in range(size):
            if m[a] != 0.0 and local[1, a, a] != 0.0:
                spread += m[a] * dot(local[1, a, :size], m[:size])
        if spread < vanished * reach[own] ** 2:
            return COLLINEAR, spread
        if not signal >= floor * spread:
            return NO_SIGNAL, spread
        if change <= _TOLERANCE * signal:
            break
        bound, change = penalty * np.sqrt(spread), 0.0
        for a in range(count, size):
            curvature = local[0, a, a]
            pull = curvature * m[a] - slope[a]
            move = np.sign(pull) * max(abs(pull) - bound * reach[a], 0.0) / curvature - m[a]
            if move != 0.0 and a != own:
                change = max(change, move * move * curvature)
                _move(local, size, a, move, m, slope)
    return FOUND, spread


@kernel
def find_directions(
    measured: Measured,
    error: Error,
    exempt: Exempt,
    tuning: Tuning,
    targets: Ints,
    result: Floats,
    outcomes: Ints,
) -> None:
    """For each target j, minimize m'Am/2 + penalty * sqrt(m'Gm) * sum(sqrt(G_kk) |m_k|), m_j = 1.

    A may be indefinite, so the penalty is raised whenever too little of m'Gm is signal.
    Descent works on a set of members, which the columns that most want to move then join.
    """
    diagonal, noise, (free, inverse) = measured[3], error[3], exempt
    first, largest, floor, _, most = tuning
    p = len(diagonal)
    room = min(p, len(free) + 2 * most + _ENTERING)
    local, vectors = np.zeros((2, room, room)), np.zeros((4, room))
    m, slope, reach = vectors[0], vectors[1], vectors[2]
    members, place = np.zeros(room, np.int64), np.zeros(p, np.int64)
    product, urge = np.zeros(p), np.zeros(p)
    for k in range(p):
        usable = diagonal[k] > 0.0 and diagonal[k] - noise[k] >= floor * diagonal[k]
        urge[k] = 1.0 / np.sqrt(diagonal[k]) if usable else 0.0

    for t in range(len(targets)):
        j, penalty, size = targets[t], first, 0
        outcome = NO_SIGNAL if diagonal[j] > 0.0 else CONSTANT
        while outcome == NO_SIGNAL and urge[j] > 0.0 and penalty <= largest:
            for k in range(p):
                place[k] = -1
            size = 0
            for a in range(len(free) + 1):
                k = free[a] if a < len(free) else j
                if place[k] < 0:
                    _admit(measured, error, k, size, members, place, local)
                    size += 1
            for a in range(size):
                m[a], slope[a] = members[a] == j, local[0, place[j], a]
                reach[a] = np.sqrt(diagonal[members[a]])
            for _ in range(_MOST_ROUNDS):
                outcome, spread = _descend(local, size, inverse, place[j], penalty, tuning, vectors)
                count = 0
                for a in range(len(free), size):
                    count += m[a] != 0.0
                if outcome == FOUND and count > most:
                    outcome = NO_SIGNAL
                if outcome != FOUND:
                    break
                _times_information(measured, error, members[:size], m, product)
                # Raise the bar until few enough columns pass it.
                bar, count = penalty * np.sqrt(spread) * 1.001 / 1.1, _ENTERING + 1
                while count > _ENTERING:
                    bar, count = bar * 1.1, 0
                    for k in range(p):
                        count += place[k] < 0 and abs(product[k]) * urge[k] > bar
                if count == 0 or size + count > room:
                    outcome = NO_SIGNAL if count else FOUND
                    break
                for k in range(p):
                    if place[k] < 0 and abs(product[k]) * urge[k] > bar:
                        _admit(measured, error, k, size, members, place, local)
                        m[size], slope[size], reach[size] = 0.0, product[k], 1.0 / urge[k]
                        size += 1
            penalty *= _RAISE
        outcomes[t] = outcome
        if outcome == FOUND:
            for a in range(size):
                result[t, members[a]] = m[a]
