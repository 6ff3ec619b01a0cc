"""The least-squares path from a Gram matrix, at a cost that does not depend on the rows.

With G = W'W - sum of Delta, the corrected score is W'y - G beta, so a change d in beta lowers
it by G d. The steps cited are those of method/selection.md, "The path".
"""

from typing import NamedTuple

import numpy as np

from .._utilities import Floats, Ints, helper, kernel
from .step_kernels import Goal, PathLog, Progress, Status, StepRule, status_after, take_step


class GramData(NamedTuple):
    """A training set, as sums over its rows."""

    # The corrected Gram matrix G.
    gram: Floats
    total_weight: float
    # The columns of the intercept and the kept terms.
    unpenalized: Ints
    # Raising coefficient j by 1 lowers the solved unpenalized ones by row j of this.
    unpenalized_slopes: Floats
    # 1 over each column's scale, and 0 for a column that is not boosted.
    inverse_scale: Floats


@helper
def _update_score(score: Floats, gram: Floats, columns: Ints, changes: Floats) -> float:
    """Lower the score by G d, for the `changes` d in some `columns`; return the fall in deviance.

    For a quadratic, that fall is d'(score before + score after).
    """
    count = len(columns)
    fall = 0.0
    for m in range(count):
        fall += changes[m] * score[columns[m]]

    # Taking four rows of G at a time keeps more reads from memory in flight.
    for m in range(0, count - 3, 4):
        j0, j1, j2, j3 = columns[m], columns[m + 1], columns[m + 2], columns[m + 3]
        d0, d1, d2, d3 = changes[m], changes[m + 1], changes[m + 2], changes[m + 3]
        for k in range(len(score)):
            score[k] -= d0 * gram[j0, k] + d1 * gram[j1, k] + d2 * gram[j2, k] + d3 * gram[j3, k]
    for m in range(count - count % 4, count):
        j = columns[m]
        change = changes[m]
        for k in range(len(score)):
            score[k] -= change * gram[j, k]

    for m in range(count):
        fall += changes[m] * score[columns[m]]
    return fall


@kernel
def advance_on_gram(
    data: GramData, score: Floats, rule: StepRule, log: PathLog, t: int, goal: Goal
) -> Progress:
    """Take steps from step t, at which the summed corrected score is `score`, and update it."""
    gram, total_weight, unpenalized, unpenalized_slopes, inverse_scale = data
    n_unpenalized = len(unpenalized)
    nu = np.zeros(len(score))
    all_columns = np.zeros(len(score), np.int64)
    for j in range(len(score)):
        all_columns[j] = j
    # The coefficients that one step changes: the unpenalized ones, then those that moved.
    changed_columns = np.zeros(len(score), np.int64)
    changes = np.zeros(len(score))
    while True:
        # Step 4: the reasons to stop, or to pause.
        status = status_after(log, t, rule, goal)
        if status != Status.RUNNING:
            return Progress(t, status)

        # Steps 2 and 3: threshold the standardized score.
        for j in range(len(nu)):
            nu[j] = score[j] * inverse_scale[j]
        t += 1
        take_step(log, t, all_columns, nu, rule.tau, rule.zero_score * total_weight)

        # Step 1: the unpenalized coefficients that solve their equations are linear in the rest.
        for k in range(n_unpenalized):
            changed_columns[k] = unpenalized[k]
            changes[k] = 0.0
        count = n_unpenalized
        for m in range(log.ends[t - 1], log.ends[t]):
            j = abs(log.moves[m]) - 1
            change = (rule.step if log.moves[m] > 0 else -rule.step) * inverse_scale[j]
            for k in range(n_unpenalized):
                changes[k] -= change * unpenalized_slopes[j, k]
            changed_columns[count] = j
            changes[count] = change
            count += 1
        fall = _update_score(score, gram, changed_columns[:count], changes)

        for k in range(n_unpenalized):
            log.unpenalized[t, k] = log.unpenalized[t - 1, k] + changes[k]
        log.deviance[t] = log.deviance[t - 1] - fall / total_weight
        log.dispersion[t] = log.deviance[t]
