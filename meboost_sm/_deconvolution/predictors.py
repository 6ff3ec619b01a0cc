"""Choosing the covariates of an exposure model (method/curves.md, "Deconvolved terms")."""

import numpy as np

from .._utilities import Floats, Ints

# A confounder that is left out of the exposure model stays partly uncorrected, so all the
# candidates are used while they are this few, and there are this many rows for each.
_ALL_UP_TO = 30
_ROWS_FOR_EACH = 20
# Otherwise a candidate enters if it is significant at 5%, up to this many of them.
_CRITICAL_CHI2 = 3.84
_MAX_CHOSEN = 100
# A candidate with less of its variance left than this repeats those already chosen.
_COLLINEAR = 1e-8


def _forward_selection(target: Floats, candidates: Floats, weights: Floats, most: int) -> list[int]:
    """Add, one at a time, the candidate that lowers the residual sum of squares most."""
    n_rows = weights.sum()
    basis = [np.ones(len(target)) / np.sqrt(n_rows)]
    residual = target - target @ weights / n_rows
    means = candidates @ weights / n_rows
    total = np.array([(x - mean) ** 2 @ weights for x, mean in zip(candidates, means, strict=True)])
    unexplained = total.copy()
    chosen: list[int] = []
    while len(chosen) < most:
        is_new = unexplained > _COLLINEAR * total
        gain = is_new * (candidates @ (weights * residual)) ** 2 / np.where(is_new, unexplained, 1)
        best = int(gain.argmax())
        if gain[best] <= _CRITICAL_CHI2 * (residual**2 @ weights) / (n_rows - len(basis)):
            break
        chosen.append(best)
        direction = candidates[best] - (np.array(basis) @ (weights * candidates[best])) @ basis
        direction /= np.sqrt(direction**2 @ weights)
        basis.append(direction)
        residual = residual - direction * (direction @ (weights * residual))
        unexplained -= (candidates @ (weights * direction)) ** 2
    return chosen


def choose_predictors(targets: Floats, candidates: Floats, weights: Floats) -> Ints:
    """Return the candidates that predict any of the measured `targets`. `weights` count rows."""
    affordable = int(weights.sum() / _ROWS_FOR_EACH)
    if len(candidates) <= min(_ALL_UP_TO, affordable):
        return np.arange(len(candidates))
    most = min(_MAX_CHOSEN, affordable)
    chosen = [k for x in targets for k in _forward_selection(x, candidates, weights, most)]
    return np.unique(np.array(chosen, dtype=np.int64))
