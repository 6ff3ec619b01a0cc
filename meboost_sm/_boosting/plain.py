"""The thresholded path for any estimating equation, as a plain loop.

See method/selection.md, "The path".
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._utilities import Floats, limits, require
from .step_kernels import TIE


def boost_path(
    score: Callable[[Floats], ArrayLike], k_params: int, *, tau: float, step: float, n_steps: int
) -> Floats:
    """Follow the thresholded boosting path of any estimating equation.

    From zero, each step finds the elements of the score whose size is at least `tau`
    times the largest, and moves those coefficients by `step` in the score's direction.

    Parameters
    ----------
    score : callable
        Maps a vector of `k_params` coefficients to a vector of `k_params` scores.
    k_params : int
        The number of coefficients.
    tau : float
        The threshold, in [0, 1]. At 1 only the largest score moves its coefficient.
    step : float
        The size of each move.
    n_steps : int
        The number of steps.

    Returns
    -------
    numpy.ndarray
        ``n_steps + 1`` rows of coefficients. Row 0 is zero and row t follows step t.

    Examples
    --------
    >>> boost_path(lambda beta: [2.0, -1.0] - beta, 2, tau=1, step=0.5, n_steps=3)[-1]
    array([ 1.5, -0.5])
    """
    k_params = require.whole(k_params, "k_params", 1)
    tau = require.number(tau, "tau", 0, 1, ends=True)
    step = require.number(step, "step", ends=False)
    n_steps = require.whole(n_steps, "n_steps", 0)
    limits.check_path(n_steps, k_params)

    path = np.zeros((n_steps + 1, k_params))
    counts = np.zeros(k_params)
    for t in range(1, n_steps + 1):
        nu = np.asarray(score(step * counts), dtype=float)
        if nu.shape != (k_params,):
            raise ValueError(f"score must return shape ({k_params},); it returned {nu.shape}.")
        if not np.isfinite(nu).all():
            raise ValueError(f"The score is not finite at step {t}. Lower step or n_steps.")
        moves = np.abs(nu) >= tau * TIE * np.abs(nu).max()
        counts += np.sign(nu) * moves
        path[t] = step * counts
    return path
