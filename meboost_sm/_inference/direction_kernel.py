"""Rows of a regularized inverse of the corrected information, by coordinate descent.

The information is A = G - D, where G is that of the measured columns and D the error's share.
"""

import numpy as np

from .._support import Floats, Ints, dot, helper, kernel

FOUND, CONSTANT, COLLINEAR, NO_SIGNAL = range(4)

# G itself, or an empty matrix and then U and V with G = U V'; and G's diagonal.
Measured = tuple[Floats, Floats, Floats, Floats]
# D by compressed columns: starts, rows and values; and its diagonal.
Error = tuple[Ints, Ints, Floats, Floats]
# The first and the largest penalty; the least share of m'Gm that m'Am may be; and the
# most coefficients of m that may be other than zero.
Tuning = tuple[float, float, float, int]

_RAISE = 1.4
_TOLERANCE, _VANISHED = 1e-8, 1e-8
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
def _descend(
    local: Floats, size: int, reach: Floats, penalty: float, floor: float, m: Floats, slope: Floats
) -> tuple[int, float]:
    """Minimize over the members but the first; return the outcome and m'Gm.

    `slope` holds A m, and `reach` the root of each member's entry on G's diagonal.
    """
    noise = 0.0
    for a in range(size):
        noise += m[a] * dot(local[1, a, :size], m[:size])
    spread = dot(m[:size], slope[:size]) + noise
    for _ in range(_MOST_SWEEPS):
        bound, change = penalty * np.sqrt(spread), 0.0
        for a in range(1, size):
            row = local[0, a]
            pull = row[a] * m[a] - slope[a]
            move = np.sign(pull) * max(abs(pull) - bound * reach[a], 0.0) / row[a] - m[a]
            if move != 0.0:
                if local[1, a, a] != 0.0:
                    noise += move * (2.0 * dot(local[1, a, :size], m[:size]))
                    noise += move * move * local[1, a, a]
                m[a] += move
                change = max(change, move * move * row[a])
                for b in range(size):
                    slope[b] += move * row[b]
        signal = dot(m[:size], slope[:size])
        spread = signal + noise
        if spread < _VANISHED * reach[0] ** 2:
            return COLLINEAR, spread
        if not signal >= floor * spread:
            return NO_SIGNAL, spread
        if change <= _TOLERANCE * signal:
            break
    return FOUND, spread


@kernel
def find_directions(
    measured: Measured, error: Error, tuning: Tuning, targets: Ints, result: Floats, outcomes: Ints
) -> None:
    """For each target j, minimize m'Am/2 + penalty * sqrt(m'Gm) * sum(sqrt(G_kk) |m_k|), m_j = 1.

    A may be indefinite, so the penalty is raised whenever too little of m'Gm is signal.
    Descent works on a set of members, which the columns that most want to move then join.
    """
    diagonal, noise = measured[3], error[3]
    first, largest, floor, most = tuning
    p = len(diagonal)
    room = min(p, 2 * most + _ENTERING)
    local, vectors = np.zeros((2, room, room)), np.zeros((3, room))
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
            _admit(measured, error, j, size, members, place, local)
            m[0], slope[0], reach[0], size = 1.0, local[0, 0, 0], 1.0 / urge[j], size + 1
            outcome, spread = FOUND, diagonal[j]
            for _ in range(_MOST_ROUNDS):
                _times_information(measured, error, members[:size], m, product)
                # Raise the bar until few enough columns pass it.
                bar, count = penalty * np.sqrt(spread) * 1.001 / 1.1, p
                while count > _ENTERING or count == p:
                    bar, count = bar * 1.1, 0
                    for k in range(p):
                        count += place[k] < 0 and abs(product[k]) * urge[k] > bar
                if count == 0:
                    break
                if size + count > room:
                    outcome = NO_SIGNAL
                    break
                for k in range(p):
                    if place[k] < 0 and abs(product[k]) * urge[k] > bar:
                        _admit(measured, error, k, size, members, place, local)
                        m[size], slope[size], reach[size] = 0.0, product[k], 1.0 / urge[k]
                        size += 1
                outcome, spread = _descend(local, size, reach, penalty, floor, m, slope)
                for a in range(size):
                    count = (count if a else 0) + (m[a] != 0.0)
                if outcome == FOUND and count > most:
                    outcome = NO_SIGNAL
                if outcome != FOUND:
                    break
            penalty *= _RAISE
        outcomes[t] = outcome
        if outcome == FOUND:
            for a in range(size):
                result[t, members[a]] = m[a]
