"""A check of the one risk that a Cox model gives a calibrated row for its whole follow-up.

Its true risk is uncertain, so its hazard falls as the riskier true values have the event. Where it
falls far, no one risk will do (method.md, "Calibrated terms", step 6).
"""

from collections.abc import Callable

import numpy as np

from .._core import Problem, equations, linear_algebra, roots
from .._support import Floats, Ints, listing, warn
from ..exceptions import ErrorStatementWarning
from .hazard_mixture import scores_among_survivors

# A bias of this many standard errors takes a 95% interval's coverage down to 83%. The step that
# measures it is noisy in a small cohort, so a lower bound would warn where coverage is sound.
_NOTABLE_BIAS = 1.0
# In a large cohort that can be a trifle, so it must also be this fraction of the effect.
_NOTABLE_FRACTION = 0.03


def warn_of_falling_risk(
    problem: Problem,
    terms: list[str],
    calibrated: Ints,
    over: Ints,
    moments_at: Callable[[Floats], Floats],
) -> None:
    """Warn if risks that change with time would move the ordinary fit of the columns `over`.

    `calibrated` are the columns of the `terms`. `moments_at` gives three moments of each row's true
    linear predictor at any coefficients.
    """
    ordinary = problem.take_columns(over).with_error_scaled(0.0)
    every = np.arange(len(over))
    root = roots.naive_root(ordinary, np.zeros(len(over)), every)
    if root is None:
        return
    information = equations.information(ordinary, root, every)
    inverse = linear_algebra.pseudo_inverse(information, ordinary.scale)
    if inverse is None:
        return
    params = np.zeros(problem.n_columns)
    params[over] = root
    (score,) = scores_among_survivors(ordinary, root, moments_at(params), [1.0])

    # The lengths of one Newton step and of the calibrated effect, both in standard errors.
    in_standard_errors = problem.averaging_slope * np.sqrt(problem.n_counted / problem.n_rows)
    step = inverse @ score / problem.averaging_slope
    effect = root * np.isin(over, calibrated)
    bias = in_standard_errors * np.sqrt(step @ information @ step)
    size = in_standard_errors * np.sqrt(effect @ information @ effect)
    if bias > max(_NOTABLE_BIAS, _NOTABLE_FRACTION * size):
        warn(
            f"The corrected log hazard ratios of {listing(terms)} may be off by about "
            f"{bias / size:.0%}, and a straight line may look bent. The effect is so "
            "strong that many of those at highest true risk have the event early, which the "
            "correction allows for only roughly. Censor everyone at an earlier time, until this "
            "warning ends.",
            ErrorStatementWarning,
        )
