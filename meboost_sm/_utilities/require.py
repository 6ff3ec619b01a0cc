"""Checks of scalar options."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .messages import listing


def number(value: Any, name: str, low: float = 0, high: float = math.inf, *, ends: bool) -> float:
    """Return a finite number between `low` and `high`, which count only if `ends`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    result = float(value)
    if not math.isfinite(result) or not (low <= result <= high if ends else low < result < high):
        if high == math.inf:
            rule = f"be a finite number {'of at least' if ends else 'above'} {low:g}"
        else:
            rule = f"lie in [{low:g}, {high:g}]" if ends else f"lie in ({low:g}, {high:g})"
        raise ValueError(f"{name} must {rule}; got {result:g}.")
    return result


def numbers(values: Any, name: str, high: float = math.inf) -> tuple[float, ...]:
    """Return one or more distinct numbers in [0, `high`]."""
    items = np.atleast_1d(np.asarray(values, dtype=object))
    if not len(items):
        raise ValueError(f"{name} is empty; give at least one number.")
    return tuple(dict.fromkeys(number(item, name, 0, high, ends=True) for item in items))


def whole(value: Any, name: str, low: int) -> int:
    """Return an integer of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}; got {value}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Return a boolean; text such as ``"no"`` is refused, because it is truthy."""
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(value: Any, name: str, allowed: Sequence[str]) -> str:
    """Return one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed, 12)}; got {value!r}.")
    return value


def generator(seed: Any) -> np.random.Generator:
    """Return a generator for a seed, leaving NumPy's global one alone."""
    if seed is not None and not isinstance(seed, (np.random.Generator, np.random.SeedSequence)):
        seed = whole(seed, "seed", 0)
    return np.random.default_rng(seed)
