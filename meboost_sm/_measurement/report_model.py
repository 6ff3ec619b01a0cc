"""The measurement model W = a + b X + c'Z + U, fitted where a reference for X is known.

W is the report, X the truth, Z the covariates on which the report's bias depends, and U its noise
(method/validation.md, "A measurement model", steps 1 and 2).
"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import RowsInUse, Table
from .._formula import Spec
from .._score import column_moments, linear_algebra
from .._utilities import Bools, Floats
from ..exceptions import EstimationError, SingularDesignError
from .references import ReferenceCovariance
from .way import Recipe

# The position of b among the coefficients, and of the reference among the regressors.
SLOPE = 1
# The rows needed beyond a model's coefficients. With fewer, its own standard errors are too small.
SPARE_ROWS = 10
# The correction divides by b. Within this many standard errors of 0, 1 / b is far from normal.
_LEAST_SLOPE_Z = 3


class MeasurementModelError(EstimationError):
    """A measurement model is of no use here, though the validated rows may be."""


class CorrectedReport(NamedTuple):
    """A report less its bias, and the columns from which the bias was computed."""

    values: Floats  # (W - a - c'Z) / b
    bias_columns: Floats  # the intercept and Z, as columns x rows


@dataclass(frozen=True, eq=False)
class ReportModel(Recipe):
    """A fitted measurement model, which can remove the bias from new reports.

    Attributes
    ----------
    name, reference
        The report's column, and the reference's.
    bias
        Builds the intercept and Z.
    params, bse
        a, b, c and the SD of U, and their standard errors.
    n_rows
        The validation rows, each counted by its frequency.
    source
        "internal" or "external".
    """

    name: str
    reference: str
    bias: Spec
    params: Floats
    bse: Floats
    n_rows: float
    source: str

    @property
    def error_variance(self) -> float:
        """Var(U) / b^2: the error variance of the corrected report."""
        return float((self.params[-1] / self.params[SLOPE]) ** 2)

    def corrected(self, table: Table) -> CorrectedReport:
        """Remove the bias from the report, in a table that has no missing values."""
        bias_columns = self.bias.build(table)
        bias = np.delete(self.params[:-1], SLOPE) @ bias_columns
        return CorrectedReport((table.floats(self.name) - bias) / self.params[SLOPE], bias_columns)

    def apply(self, table: Table, measured: bool) -> None:
        if not measured or self.name not in table:
            return
        for name in self.bias.variables:
            table.require(name, f"The bias of {self.name!r}")
        complete = table.complete([self.name, *self.bias.variables])
        values = np.full(len(table), np.nan)
        if len(complete):
            values[complete] = self.corrected(table.take(complete)).values
        table.add(self.name, pd.Series(values))

    def estimates(self) -> dict[str, Any]:
        names = ["intercept", "slope", *(f"bias[{z}]" for z in self.bias.names[1:]), "error_sd"]
        row: dict[str, Any] = {"reference": self.reference, "n_rows": self.n_rows}
        for name, value, se in zip(names, self.params, self.bse, strict=True):
            row |= {name: value, f"{name}_se": se}
        return row

    def notes(self) -> list[str]:
        names = ["", f" x true {self.reference}", *(f" x {z}" for z in self.bias.names[1:])]
        terms = (f"{b:+.4g}{name}" for b, name in zip(self.params[:-1], names, strict=True))
        line = re.sub(r" ([-+])", r" \1 ", " ".join(terms).lstrip("+"))
        return [
            f"From {self.n_rows:,.0f} {self.source} rows, {self.name} = {line} + error of SD "
            f"{self.params[-1]:.4g}; the slope's standard error is {self.bse[SLOPE]:.2g}. The "
            f"effect of {self.name} is per unit of true {self.reference}."
        ]


@dataclass(frozen=True, eq=False)
class ReportFit:
    """The regression of a report. Arrays span all rows of the study, with 0 where not `known`."""

    known: Bools
    regressors: Floats  # 1, the reference and Z, as columns x rows
    residuals: Floats
    params: Floats  # a, b and c
    influence: Floats  # coefficients x rows
    center: Floats  # 0 for the intercept, then the mean of each other regressor

    @property
    def slope(self) -> float:
        """b, the change in the report for a unit of the truth."""
        return float(self.params[SLOPE])


class NuisanceEstimate(NamedTuple):
    """An estimate, with each row's contribution to its sampling error."""

    value: float
    influence: Floats


def check_enough_rows(count: float, n_params: int, label: str) -> None:
    """Refuse a validation study that is too small for its measurement model."""
    if count < n_params + SPARE_ROWS:
        raise ValueError(
            f"{label} has too few validation rows: {count:g} distinct ones hold the report, its "
            f"reference and the bias covariates, and at least {n_params + SPARE_ROWS} are "
            "needed. Check the reference column, or state the error with delta or reliability."
        )


def check_slope(slope: float, se: float, label: str) -> None:
    """Refuse a report that is not clearly related to the truth."""
    if abs(slope) < _LEAST_SLOPE_Z * se:
        raise MeasurementModelError(
            f"In {label}, the slope of the report on the reference is {slope:.3g} with standard "
            f"error {se:.2g}, so it cannot be told from zero, and no correction has a usable "
            "interval. A larger validation study, or a better reference, is needed."
        )


def fit_report(
    report: Floats,
    regressors: Floats,
    rows: RowsInUse,
    known: Bools,
    reference_error: ReferenceCovariance,
    label: str,
) -> ReportFit:
    """Regress a report on 1, the reference and Z, correcting for the reference's own error.

    A row's score is ``x (W - x'theta)``, plus b times its error variance in the reference's place.
    """
    weights = rows.weights * known
    mean, variance = column_moments(regressors[:, known], weights[known])
    center = np.append(0.0, mean[1:])
    centered = known * (regressors - center[:, None])
    scale = np.sqrt(weights.sum() * np.append(1.0, variance[1:]))
    gram = (centered * weights) @ centered.T
    if not scale.all() or len(linear_algebra.collinear_columns(gram / np.outer(scale, scale))):
        raise SingularDesignError(
            f"In {label}, the reference and the bias covariates are constant or collinear among "
            "the validation rows. Use fewer bias covariates."
        )
    gram[SLOPE, SLOPE] -= weights @ reference_error.by_row
    inverse = linear_algebra.pseudo_inverse(gram, scale)
    if inverse is None:
        raise EstimationError(
            f"In {label}, the error of the reference leaves it no true variation among the "
            "validation rows. Check the error that is stated for the reference."
        )
    params = inverse @ (centered @ (weights * report))
    residuals = known * (report - params @ centered)
    scores = centered * (weights * residuals)
    scores[SLOPE] += params[SLOPE] * (weights * reference_error.by_row + reference_error.influence)
    n = rows.counts @ known
    influence = inverse @ scores * np.sqrt(n / (n - len(params)))
    params[0] -= center @ params
    influence[0] -= center @ influence
    return ReportFit(known, regressors, residuals, params, influence, center)


def noise_covariance(
    one: ReportFit, other: ReportFit, rows: RowsInUse, reference_error: ReferenceCovariance
) -> NuisanceEstimate:
    """Return the covariance of U for two reports, from the rows validated for both.

    A residual is U less b times the reference's error, so the references' covariance, times both
    slopes, is taken from that of the residuals.
    """
    both = one.known & other.known
    total_weight = rows.weights @ both
    fractions = rows.weights * both / total_weight
    n = rows.counts @ both
    n_params = min(len(one.params), len(other.params))
    slopes = one.slope * other.slope
    products = one.residuals * other.residuals * n / (n - n_params)
    products -= slopes * reference_error.by_row
    value = float(fractions @ products)

    influence = fractions * (products - value) - slopes * reference_error.influence / total_weight
    for moved, fixed in ((one, other), (other, one)):
        # Minus the derivative of the covariance by the coefficients of the moved report.
        gradient = moved.regressors @ (fractions * fixed.residuals)
        gradient[SLOPE] += fixed.slope * (fractions @ reference_error.by_row)
        influence -= gradient @ moved.influence
    return NuisanceEstimate(value, influence)
