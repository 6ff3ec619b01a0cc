"""Rubin's rules for multiple imputation (method/pooling.md, "Pooling")."""

from dataclasses import dataclass

import numpy as np

from .._utilities import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pooled:
    """The estimates of one model from each of m imputations.

    Attributes
    ----------
    columns
        The numbers of the columns that were estimated.
    estimates
        Imputations x columns.
    factor
        The mean of the estimates' covariances is ``factor @ factor.T``.
    outcomes
        For each column, 0 or the reason that some imputation has no estimate, as in `Debiased`.
    complete_df
        The degrees of freedom that the fit would have without missing values.
    naive
        Two rows: the pooled naive estimates and their standard errors, if the fits have them.
    method
        The name of the fitting method.
    """

    columns: Ints
    estimates: Floats
    factor: Floats
    outcomes: Ints
    complete_df: float
    naive: Floats | None
    method: str

    @property
    def between(self) -> Floats:
        """The factor of the covariance that the missing values add."""
        return between_factor(self.estimates)

    def missing_share(self, contrasts: Floats | None = None) -> Floats:
        """Return the fraction of each contrast's variance that is due to the missing values."""
        within = _variances(self.factor, contrasts)
        between = _variances(self.between, contrasts)
        total = within + between
        return between / np.where(total > 0, total, 1.0)

    def df(self, contrasts: Floats | None = None) -> Floats:
        """Return Barnard and Rubin's degrees of freedom, by default of each estimate."""
        missing = self.missing_share(contrasts)
        complete = self.complete_df
        observed_df = (complete + 1) / (complete + 3) * complete * (1 - missing)
        n_imputations = len(self.estimates)
        return 1 / (missing**2 / (n_imputations - 1) + 1 / observed_df)


def _variances(factor: Floats, contrasts: Floats | None) -> Floats:
    """Return the variance of each contrast, or of each estimate, from a covariance's factor."""
    if contrasts is not None:
        factor = contrasts @ factor
    return (factor**2).sum(axis=1)


def between_factor(estimates: Floats) -> Floats:
    """Return a factor of (1 + 1/m) times the covariance among m rows of estimates."""
    m = len(estimates)
    return (estimates - estimates.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))
