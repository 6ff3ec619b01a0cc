"""The functions that a formula may call without importing them.

patsy's stateful transforms keep what they learn in private attributes. Each is wrapped
here to learn plain arguments instead, which can be saved.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins

from .._utilities import Floats, limits
from . import quantiles

Learned = dict[str, Any]


# What patsy's C returns: `data` marked as categorical, with a `contrast` and `levels`.
Coded: Any = type(patsy.builtins.C([]))


def _refuse_computed_name(name: Any) -> None:
    raise ValueError("Q needs the name itself in quotes, as in Q('my name')")


def _learn_standardize(x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> Learned:
    x = np.asarray(x, dtype=float)
    sd = x.std(axis=0, ddof=ddof) if rescale else 1.0
    return {"mean": np.asarray(x.mean(axis=0) * center), "sd": np.where(sd > 0, sd, 1.0)}


def _shift_and_scale(x: Any, mean: Floats, sd: Floats) -> Any:
    return (x - mean) / sd


def _bounds(x: Floats, lower: float | None, upper: float | None) -> Learned:
    return {
        "lower_bound": float(x.min() if lower is None else lower),
        "upper_bound": float(x.max() if upper is None else upper),
    }


def _inner_quantiles(x: Floats, count: int) -> Floats:
    return np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])


def _learn_bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Learned:
    x = np.asarray(x, dtype=float)
    patsy.bs(x, df, knots, degree, include_intercept, lower_bound, upper_bound)  # checks them
    if knots is None and df is not None:
        knots = _inner_quantiles(x, df - degree - include_intercept)
    shape = {"degree": degree, "include_intercept": include_intercept}
    return {"knots": np.array(knots, dtype=float), **shape, **_bounds(x, lower_bound, upper_bound)}


def with_bounds(learned: Learned, wider: Learned) -> Learned:
    """Return what a transform learned; for a B-spline, with the bounds that it has in `wider`."""
    if "degree" not in learned:
        return learned
    return learned | {name: wider[name] for name in ("lower_bound", "upper_bound")}


def _bs(x: Any, **learned: Any) -> Floats:
    x = np.asarray(x, dtype=float)
    low = learned["lower_bound"]
    high = learned["upper_bound"]
    if ((x < low) | (x > high)).any():
        raise ValueError(
            f"some values lie outside [{low:g}, {high:g}], the range of the spline. Fit with a "
            "wider lower_bound and upper_bound, or use cr(), which extrapolates"
        )
    return np.asarray(patsy.bs(x, **learned))


def _constraints(given: Any, basis: Callable[[], Any]) -> Floats | None:
    if isinstance(given, str):
        return np.asarray(basis()).mean(axis=0)[None]
    return None if given is None else np.atleast_2d(np.array(given, dtype=float))


def _learn_cubic(
    spline: Callable[..., Any],
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Learned:
    x = np.asarray(x, dtype=float)
    spline(x, df, knots, lower_bound, upper_bound, constraints)  # checks them
    learned = _bounds(x, lower_bound, upper_bound)
    if knots is None and df is not None:
        n_constraints = 0 if constraints is None else len(np.atleast_2d(constraints))
        inside = x[(x >= learned["lower_bound"]) & (x <= learned["upper_bound"])]
        is_cyclic = spline is patsy.cc  # which joins its ends, and so needs one more knot
        knots = _inner_quantiles(np.unique(inside), df - 2 + n_constraints + is_cyclic)
    learned["knots"] = np.array(knots, dtype=float)
    return {**learned, "constraints": _constraints(constraints, lambda: spline(x, **learned))}


def _learn_te(*bases: Any, constraints: Any = None) -> Learned:
    patsy.te(*bases, constraints=constraints)  # checks them
    return {"constraints": _constraints(constraints, lambda: patsy.te(*bases))}


class _Transform(NamedTuple):
    """`learn` returns the keyword arguments with which `apply` is called on any rows."""

    learn: Callable[..., Learned]
    apply: Callable[..., Any]


def _stateful(frequencies: Floats | None) -> dict[str, _Transform]:
    """Return the transforms that learn. Those of patsy ignore `frequencies`, as they do there."""
    return {
        "center": _Transform(partial(_learn_standardize, rescale=False), _shift_and_scale),
        "standardize": _Transform(_learn_standardize, _shift_and_scale),
        "scale": _Transform(_learn_standardize, _shift_and_scale),
        "bs": _Transform(_learn_bs, _bs),
        "cr": _Transform(partial(_learn_cubic, patsy.cr), patsy.cr),
        "cc": _Transform(partial(_learn_cubic, patsy.cc), patsy.cc),
        "te": _Transform(_learn_te, patsy.te),
        "rcs": _Transform(partial(quantiles.learn_rcs, frequencies), quantiles.rcs),
        "quantile_groups": _Transform(
            partial(quantiles.learn_quantile_groups, frequencies), quantiles.quantile_groups
        ),
    }


_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
STATELESS: dict[str, Any] = {
    "np": np,
    "I": lambda x: x,
    "C": patsy.builtins.C,
    "Q": _refuse_computed_name,
    **{name: getattr(patsy, name) for name in _CONTRASTS},
}
STATEFUL_NAMES = frozenset(_stateful(None))
NAMES = STATEFUL_NAMES | frozenset(STATELESS)


def namespace(learned: list[Learned], frequencies: Floats | None = None) -> dict[str, Any]:
    """Return the functions for one evaluation of one expression.

    The k-th stateful call uses ``learned[k]``, and learns it if it is not there yet.
    """
    n_calls = 0
    stateful = _stateful(frequencies)

    def call(name: str, /, *args: Any, **kwargs: Any) -> Any:
        nonlocal n_calls
        transform = stateful[name]
        if n_calls == len(learned):
            given = inspect.signature(transform.learn).bind(*args, **kwargs).arguments
            for size in ("df", "degree"):
                what = f"columns ({size}) in {name}()"
                limit = limits.MAX_SPLINE_COLUMNS
                limits.check_size(given.get(size) or 0, limit, what, f"Lower {size}.")
            learned.append(transform.learn(*args, **kwargs))
        n_calls += 1
        data = args if name == "te" else args[:1] or [kwargs["x"]]
        return transform.apply(*data, **learned[n_calls - 1])

    return {**STATELESS, **{name: partial(call, name) for name in stateful}}
