"""The measurement model W = a + b X + c'Z + U, fitted where a reference for X is known."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from .._core import equations
from .._data import Table
from .._formula import Spec
from .._support import Bools, Floats, warn
from ..exceptions import ErrorStatementWarning, EstimationError, SingularDesignError
from .way import Recipe

_SPARE_ROWS, _LEAST_Z, _SELECTION_Z = 10, 3, 4


@dataclass(frozen=True, eq=False)
class ReportModel(Recipe):
    """`params` holds a, b, c and the SD of U. `bias` builds the intercept and Z."""

    name: str
    reference: str
    bias: Spec
    params: Floats
    bse: Floats
    n_rows: int
    source: str

    def corrected(self, table: Table) -> tuple[Floats, Floats]:
        """Return (W - a - c'Z) / b, and the intercept and Z, for rows with nothing missing."""
        z = self.bias.build(table)
        return (table.floats(self.name) - np.delete(self.params[:-1], 1) @ z) / self.params[1], z

    def apply(self, table: Table, measured: bool) -> None:
        if measured and self.name in table:
            for name in self.bias.variables:
                table.require(name, f"The bias of {self.name!r}")
            rows, values = (
                table.complete([self.name, *self.bias.variables]),
                np.full(len(table), np.nan),
            )
            if len(rows):
                values[rows] = self.corrected(table.take(rows))[0]
            table.add(self.name, pd.Series(values))

    def estimates(self) -> dict[str, Any]:
        names = ["intercept", "slope", *(f"bias[{z}]" for z in self.bias.names[1:]), "error_sd"]
        row: dict[str, Any] = {"reference": self.reference, "n_rows": self.n_rows}
        for name, value, se in zip(names, self.params, self.bse, strict=True):
            row |= {name: value, f"{name}_se": se}
        return row

    def notes(self) -> list[str]:
        names = ["", f" x true {self.reference}", *(f" x {z}" for z in self.bias.names[1:])]
        terms = (f"{b:+.4g}{name}" for b, name in zip(self.params, names, strict=False))
        line = re.sub(r" ([-+])", r" \1 ", " ".join(terms).lstrip("+"))
        return [
            f"From {self.n_rows:,} {self.source} rows, {self.name} = {line} + error of SD "
            f"{self.params[-1]:.4g}; the slope's standard error is {self.bse[1]:.2g}. The effect "
            f"of {self.name} is per unit of true {self.reference}."
        ]


@dataclass(frozen=True, eq=False)
class ReportFit:
    """A corrected regression over all the rows of a study; those not `known` hold zeros.

    `influence` holds each row's share of the sampling error of each of `params`.
    """

    known: Bools
    regressors: Floats
    residuals: Floats
    params: Floats
    influence: Floats


# For each row of a study, an error covariance of references; and each row's share of the
# sampling error of its weighted sum.
ReferenceNoise = tuple[Floats, Floats]


def check_enough_rows(count: int, n_params: int, label: str) -> None:
    """Refuse a validation study that is too small for its measurement model."""
    if count < n_params + _SPARE_ROWS:
        raise ValueError(
            f"{label} has too few validation rows: {count} distinct ones hold the report, its "
            f"reference and the bias covariates, and at least {n_params + _SPARE_ROWS} are "
            "needed. Check the reference column, or state the error with delta or reliability."
        )


def fit_report(
    report: Floats, regressors: Floats, weights: Floats, error: ReferenceNoise, label: str
) -> ReportFit:
    """Regress a report on 1, the reference and Z, in the rows that have weight."""
    known, size = weights > 0, np.sqrt(regressors**2 @ weights)
    gram, units = (regressors * weights) @ regressors.T, np.outer(size, size)
    if not size.all() or len(equations.collinear(gram / units)):
        raise SingularDesignError(
            f"In {label}, the reference and the bias covariates are constant or collinear among "
            "the validation rows. Use fewer bias covariates."
        )
    gram[1, 1] -= weights @ error[0]
    inverse = equations.invert(gram, size)
    if inverse is None:
        raise EstimationError(
            f"In {label}, the error of the reference leaves it no true variation among the "
            "validation rows. Check the error that is stated for the reference."
        )
    params = inverse @ (regressors @ (weights * report))
    residuals = known * (report - params @ regressors)
    scores = regressors * (weights * residuals)
    scores[1] += params[1] * (weights * error[0] + error[1])
    influence = inverse @ scores * np.sqrt(known.sum() / (known.sum() - len(params)))
    return ReportFit(known, regressors, residuals, params, influence)


def check_slope(slope: float, se: float, label: str) -> None:
    """Refuse a report that is not clearly related to the truth."""
    if abs(slope) < _LEAST_Z * se:
        raise EstimationError(
            f"In {label}, the slope on the reference is {slope:.3g} with standard error {se:.2g}, "
            "so it cannot be told from zero, and dividing by it gives no usable interval. A larger "
            "validation study, or a better reference, is needed."
        )


def noise_covariance(
    one: ReportFit, other: ReportFit, weights: Floats, error: ReferenceNoise
) -> tuple[float, Floats]:
    """Return the covariance of U for two reports, with each row's share of its error."""
    count, shares = np.count_nonzero(weights), weights / weights.sum()
    slopes = one.params[1] * other.params[1]
    spent = min(len(one.params), len(other.params))
    products = one.residuals * other.residuals * count / (count - spent) - slopes * error[0]
    value = float(shares @ products)
    influence = shares * (products - value) - slopes * error[1] / weights.sum()
    for first, second in ((one, other), (other, one)):
        gradient = first.regressors @ (shares * second.residuals)
        gradient[1] += second.params[1] * (shares @ error[0])
        influence -= gradient @ first.influence
    return value, influence


def warn_of_selection(name: str, known: Bools, report: Floats, z: Floats, weights: Floats) -> None:
    """Warn if the validated rows differ from the rest in their reports, given the covariates."""
    if min(known.sum(), (~known).sum()) < _SPARE_ROWS:
        return
    root = np.sqrt(weights)
    basis = linalg.orth((z * root).T)

    def rest(values: Floats) -> Floats:
        return values * root - basis @ (basis.T @ (values * root))

    chosen, residual = rest(1.0 * known), rest(report)
    # Ranks, since reports have long tails. The second test sees a choice of both extremes.
    for feature in (residual, np.abs(residual)):
        products = chosen * rest(stats.rankdata(feature / root))
        if abs(products.sum()) > _SELECTION_Z * np.linalg.norm(products):
            warn(
                f"Who is validated depends on the report {name!r}, which biases its measurement "
                "model and the effect. Validate a random subsample, or give weights that undo the "
                "choice.",
                ErrorStatementWarning,
            )
            return
