"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pooled:
    """Estimates of some `columns` from each imputation, one to a row.

    Their mean covariance is ``factor @ factor.T``. `outcomes` is as in `Debiased`. `naive` holds
    the pooled naive estimates and their standard errors, if there are any.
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
        """Return the share of each contrast's variance that is due to the missing values."""
        parts = (x if contrasts is None else contrasts @ x for x in (self.factor, self.between))
        within, between = ((part**2).sum(axis=1) for part in parts)
        return between / np.where(within + between > 0, within + between, 1.0)

    def df(self, contrasts: Floats | None = None) -> Floats:
        """Return the degrees of freedom of each contrast, by default of each estimate."""
        share, complete = self.missing_share(contrasts), self.complete_df
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return 1 / (share**2 / (len(self.estimates) - 1) + 1 / observed)


def between_factor(estimates: Floats) -> Floats:
    """Return a root of (1 + 1/m) times the covariance among m rows of estimates."""
    m = len(estimates)
    return (estimates - estimates.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))
