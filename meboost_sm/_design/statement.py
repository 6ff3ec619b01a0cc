"""The user's statement of measurement error, checked and put in one form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._messages import listing
from .._typing import Floats

WAYS = ("delta", "reliability", "error_sd", "replicates")
_HOW_TO_STATE = """No measurement error is stated. Give one or more of
    delta={"kcal": 250.0**2}                 the error variance
    error_sd={"kcal": 250.0}                 its SD, or the name of a column of SDs
    reliability={"kcal": 0.7}                Var(true) / Var(measured)
    replicates={"kcal": ["kcal1", "kcal2"]}  repeated measurements
or delta=0 for a fit that ignores the error."""


@dataclass
class Statement:
    """Error by name, as given. `everywhere` is a number given for every numeric covariate.

    `matrix` holds covariances among the names in `delta`, in their order, and
    `by_position` a vector or matrix that waits for the design's columns.
    """

    multiplicative: bool
    delta: dict[str, float] = field(default_factory=dict)
    matrix: Floats | None = None
    reliability: dict[str, float] = field(default_factory=dict)
    error_sd: dict[str, Any] = field(default_factory=dict)
    replicates: dict[str, list[str]] = field(default_factory=dict)
    everywhere: tuple[str, float] | None = None
    by_position: Floats | None = None

    def place(self, names: list[str], intercept: int | None) -> None:
        """Give the design's names to a `delta` that came by position."""
        values = self.by_position
        if values is None:
            return
        if intercept is not None and len(values) == len(names) - 1:
            names = names[:intercept] + names[intercept + 1 :]
        if values.ndim > 2 or set(values.shape) != {len(names)}:
            sizes = str(len(names))
            if intercept is not None and len(values) != len(names):
                sizes += f" (or {len(names) - 1} without the intercept)"
            raise ValueError(
                f"delta must be a vector or square matrix of size {sizes}, over the design's "
                f"columns {listing(names)}; got shape {values.shape}. A dict by name is safer."
            )
        stated = np.flatnonzero(
            values if values.ndim == 1 else values.any(axis=0) | values.any(axis=1)
        )
        names = [names[j] for j in stated]
        if values.ndim == 1:
            self.delta = _variances(dict(zip(names, values[stated], strict=True)))
        else:
            self.set_matrix(names, values[np.ix_(stated, stated)])

    def set_matrix(self, names: list[str], matrix: Floats) -> None:
        """Take a covariance matrix over `names` as `delta`."""
        self.delta = _variances(dict(zip(names, np.diag(matrix), strict=True)))
        self.matrix = _checked_covariance(matrix, names)


def _refuse_by_row(value: Any, label: str, sd: str) -> None:
    if isinstance(value, str) or (not isinstance(value, Real) and np.ndim(value)):
        got = repr(value) if isinstance(value, str) else "several values"
        raise TypeError(
            f"{label} must be a number; got {got}. For error that differs by row, give error_sd "
            f"a column of SDs: {sd}."
        )


def _variances(by_name: Mapping[str, Any]) -> dict[str, float]:
    for name, value in by_name.items():
        _refuse_by_row(value, f"delta[{name!r}]", "the square root of the variance")
    return {
        k: _checks.number(v, f"The variance delta[{k!r}]", ends=True) for k, v in by_name.items()
    }


def _checked_covariance(matrix: Floats, names: list[str]) -> Floats | None:
    """Return a symmetric, positive semidefinite matrix, or None if it is diagonal."""

    def where(mask: Floats) -> str:
        j, k = np.argwhere(mask)[0]
        return f"{matrix[j, k]:g} for ({names[j]!r}, {names[k]!r})"

    if not np.isfinite(matrix).all():
        raise ValueError(f"delta holds {where(~np.isfinite(matrix))}; use 0 for no covariance.")
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return None
    sd = np.sqrt(np.diag(matrix))
    bound = np.outer(sd, sd)
    uneven = np.abs(matrix - matrix.T) > 1e-8 * bound
    if uneven.any():
        raise ValueError(
            f"delta must be symmetric, but holds {where(uneven)} and another value across the "
            "diagonal. Fill in both triangles."
        )
    too_large = np.abs(matrix) > bound * (1 + 1e-8)
    correlation = matrix / np.where(bound > 0, bound, 1.0)
    if too_large.any() or np.linalg.eigvalsh(correlation)[0] < -1e-8 * len(matrix):
        detail = f": it holds {where(too_large)}, a correlation beyond 1" if too_large.any() else ""
        raise ValueError(
            f"delta is not positive semidefinite, so it is no covariance matrix{detail}. Check "
            "that it holds variances and covariances, not SDs or correlations."
        )
    return (matrix + matrix.T) / 2


def _by_name(value: Any, argument: str) -> dict[str, Any]:
    if not isinstance(value, (Mapping, pd.Series)):
        raise TypeError(
            f"{argument} must be a dict by name, such as {{'x': ...}}; got {type(value).__name__}."
        )
    named = {str(name): item for name, item in value.items()}
    if len(named) < len(value):
        names = pd.Index([str(name) for name, _ in value.items()])
        raise ValueError(f"{argument} names {listing(names[names.duplicated()])} twice; keep one.")
    return named


def _read_delta(statement: Statement, delta: Any) -> None:
    if isinstance(delta, (Mapping, pd.Series)):
        statement.delta = _variances(_by_name(delta, "delta"))
        return
    try:
        values = np.array(delta, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or isinstance(delta, str):
        raise TypeError(
            f"delta must be a dict, a number, a vector or a matrix of numbers; got {delta!r}."
        )
    if not isinstance(delta, pd.DataFrame):
        statement.by_position = values
        return
    rows, names = ([str(label) for label in axis] for axis in (delta.index, delta.columns))
    if sorted(rows) != sorted(names) or len(set(names)) < len(names):
        raise ValueError(
            "A DataFrame given as delta needs the same names, once each, on its rows and columns; "
            f"got rows {listing(rows)} and columns {listing(names)}."
        )
    statement.set_matrix(names, values[pd.Index(rows).get_indexer(pd.Index(names))])


def check_reliability(value: Any, label: str) -> float:
    """Return a reliability in (0, 1]."""
    _refuse_by_row(value, label, "the measured SD times sqrt(1 - reliability)")
    if isinstance(value, Real) and not 0 < float(value) <= 1:
        raise ValueError(
            f"{label} must lie in (0, 1], as Var(true) / Var(measured); got {float(value):g}."
        )
    return _checks.number(value, label, ends=True)


def _read_replicates(replicates: Any) -> dict[str, list[str]]:
    named = {}
    for name, columns in _by_name(replicates, "replicates").items():
        if isinstance(columns, str) or np.ndim(columns) != 1 or len(columns) < 2:
            raise ValueError(
                f"replicates[{name!r}] must list at least two columns; got {columns!r}."
            )
        named[name] = [str(column) for column in columns]
    every = pd.Index([column for columns in named.values() for column in columns])
    if every.has_duplicates:
        raise ValueError(
            f"replicates lists {listing(every[every.duplicated()])} twice; each column is one "
            "measurement of one variable."
        )
    return named


def read_statement(
    delta: Any, reliability: Any, error_sd: Any, replicates: Any, error: str
) -> Statement:
    """Check all that can be checked without the data."""
    kind = _checks.choice(error, "error", ("additive", "multiplicative"))
    statement = Statement(kind == "multiplicative")
    ways = {
        "delta": delta,
        "reliability": reliability,
        "error_sd": error_sd,
        "replicates": replicates,
    }
    ways = {
        k: v for k, v in ways.items() if v is not None and not (isinstance(v, Mapping) and not v)
    }
    if not ways:
        raise ValueError(_HOW_TO_STATE)
    for way in ("reliability", "replicates"):
        if statement.multiplicative and way in ways:
            raise ValueError(
                f"error='multiplicative' is not supported with {way}. Give the variance of the "
                "multiplier as delta, or its SD as error_sd."
            )

    for way, value in ways.items():
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Real) and way != "replicates":
            if len(ways) > 1:
                raise ValueError(
                    f"{way}={value} covers every numeric covariate, so some would have two "
                    f"statements ({listing(ways)}). Give {way} as a dict by name."
                )
            if way == "reliability":
                statement.everywhere = way, check_reliability(value, way)
            else:
                statement.everywhere = way, _checks.number(value, way, ends=True)
        elif way == "delta":
            _read_delta(statement, value)
        elif way == "reliability":
            statement.reliability = {
                name: check_reliability(item, f"reliability[{name!r}]")
                for name, item in _by_name(value, way).items()
            }
        elif way == "error_sd":
            statement.error_sd = _by_name(value, way)
        else:
            statement.replicates = _read_replicates(value)
    return statement
