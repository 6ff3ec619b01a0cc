"""The covariance of the errors that were stated, before terms carry them into the design."""

from dataclasses import dataclass, field

import numpy as np

from .. import _limits
from .._typing import Floats, Ints
from .frame import ModelFrame
from .statement import Statement

KNOWN = -1


class Multipliers:
    """The distinct per-row multipliers. Number 0 is all ones."""

    def __init__(self, n_rows: int) -> None:
        self.rows = [np.ones(n_rows)]
        self._numbers: dict[bytes, int] = {}

    def number(self, values: Floats) -> tuple[int, float]:
        """Return the number of a multiplier, and the factor that makes it `values`."""
        if values.min() == values.max():
            return 0, float(values[0])
        key = values.tobytes()
        if key not in self._numbers:
            _limits.check_size(
                len(self.rows) * len(values),
                _limits.MAX_CELLS // 10,
                "per-row error covariances",
                "State fewer covariances, or use fewer interactions of error-prone variables.",
            )
            self._numbers[key] = len(self.rows)
            self.rows.append(np.frombuffer(key))
        return self._numbers[key], 1.0


@dataclass
class Sources:
    """Entries of the covariance among `names`, in both triangles, as in `ErrorCovariance`.

    `exact` holds the names that were stated to have no error.
    """

    names: list[str]
    multipliers: Multipliers
    exact: set[str] = field(default_factory=set)
    influence: list[Floats] = field(default_factory=list)
    _parts: list[tuple[Floats, ...]] = field(default_factory=list)

    def add_known(self, first: Ints, second: Ints, values: Floats) -> None:
        """Add constant entries, listed in both triangles."""
        zeros = np.zeros(len(values), dtype=np.int64)
        self._parts.append((first, second, zeros, values, zeros + KNOWN, zeros * 0.0))

    def add(
        self, a: int, b: int, value: float, per_row: Floats, influence: Floats | None = None
    ) -> None:
        """Add the covariance ``value * per_row``; `influence` if `value` is an estimate."""
        component, factor = self.multipliers.number(per_row)
        parameter = KNOWN if influence is None else len(self.influence)
        if influence is not None:
            self.influence.append(influence)
        for pair in {(a, b), (b, a)}:
            entry = (*pair, component, value * factor, parameter, factor)
            self._parts.append(tuple(np.array([item]) for item in entry))

    def entries(self) -> list[Floats]:
        """Return first and second source, component, value, parameter and slope."""
        whole, real = np.empty(0, dtype=np.int64), np.empty(0)
        nothing = whole, whole, whole, real, whole, real
        return [np.concatenate(part) for part in zip(nothing, *self._parts, strict=True)]


def _add_replicates(
    sources: Sources, measurements: dict[str, Floats], weights: Floats, first: int
) -> None:
    """Estimate error covariances from the spread within rows.

    The k-th measurements of two variables are taken to share an occasion, and so an error.
    """
    names = list(measurements)
    _limits.check_design(len(weights), len(names) ** 2)
    for a, name in enumerate(names):
        for b in range(a + 1):
            left, right = measurements[name], measurements[names[b]]
            shared = min(len(left), len(right))
            both = ~np.isnan(left[:shared] + right[:shared])
            count = both.sum(axis=0)
            degrees = weights * np.maximum(count - 1, 0)
            if not degrees.any():
                if a == b:
                    raise ValueError(
                        f"No row in use has two measurements of {name!r}, so its error cannot be "
                        "estimated from replicates. State it with delta or error_sd."
                    )
                continue
            products = weights
            for values in (left, right):
                values = np.where(both, values[:shared], 0.0)
                products = products * both * (values - values.sum(axis=0) / np.maximum(count, 1))
            products = products.sum(axis=0)
            estimate = products.sum() / degrees.sum()
            if a == b and estimate == 0:
                raise ValueError(
                    f"The replicates of {name!r} agree exactly in every row, so they are copies "
                    "and not repeated measurements. Check the columns."
                )
            counts = (~np.isnan(left)).sum(axis=0) * (~np.isnan(right)).sum(axis=0)
            influence = (products - estimate * degrees) / degrees.sum()
            sources.add(first + a, first + b, estimate, count / counts, influence)


def stated_sources(
    statement: Statement, frame: ModelFrame, sds: dict[str, Floats], measurements: dict[str, Floats]
) -> Sources:
    """Return the covariance as stated. `sds` and `measurements` cover the rows in use."""
    weights = frame.weights
    variances = np.array(list(statement.delta.values()))
    prone = np.flatnonzero(variances)
    names = [name for name, variance in statement.delta.items() if variance]
    sources = Sources(names, Multipliers(len(weights)))
    if statement.matrix is None:
        sources.add_known(np.arange(len(prone)), np.arange(len(prone)), variances[prone])
    else:
        matrix = statement.matrix[np.ix_(prone, prone)]
        first, second = np.nonzero(matrix)
        sources.add_known(first, second, matrix[first, second])

    ones = sources.multipliers.rows[0]
    for name, reliability in statement.reliability.items():
        if reliability < 1:
            values = frame.values(name)
            squares = (1 - reliability) * (values - np.average(values, weights=weights)) ** 2
            variance = np.average(squares, weights=weights)
            influence = weights * (squares - variance) / weights.sum()
            sources.add(len(names), len(names), variance, ones, influence)
            names.append(name)
    for name, sd in sds.items():
        if np.any(sd):
            sources.add(len(names), len(names), 1.0, ones * sd**2)
            names.append(name)
    _add_replicates(sources, measurements, weights, len(names))
    names += measurements
    sources.exact = {*statement.delta, *statement.reliability, *sds}.difference(names)
    return sources


def as_additive(stated: Sources, frame: ModelFrame) -> Sources:
    """Return multiplicative error as the per-row additive error that corrects it.

    Dividing ``w_a * w_b`` by 1 + d is taking ``w_a * w_b * d / (1 + d)`` from it.
    """
    sources = Sources(stated.names, Multipliers(len(frame.weights)), stated.exact)
    values = [frame.values(name) for name in stated.names]
    for a, b, component, value, _, _ in zip(*stated.entries(), strict=True):
        d = value * stated.multipliers.rows[component]
        if d.min() <= -1:
            raise ValueError(
                f"delta gives the multipliers of {stated.names[a]!r} and {stated.names[b]!r} the "
                f"covariance {value:g}; for multiplicative error it must be above -1."
            )
        if a <= b:
            sources.add(a, b, 1.0, values[a] * values[b] * d / (1 + d))
    return sources
