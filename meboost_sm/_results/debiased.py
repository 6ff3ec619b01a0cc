"""An estimate and an interval for every column, selected or not."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from .._archive import stored
from .._inference.debias import Debiased
from .._typing import Floats, Ints
from .screened import Screened
from .tables import Pairs

if TYPE_CHECKING:
    from .._model import MEBoost
    from .boosted import MEBoostResults


@stored("DebiasedResults")
class DebiasedResults(Screened):
    """Estimates with intervals that stay valid after selection, at any number of columns.

    Returned by `MEBoost.fit_debiased` and `MEBoostResults.debias`. Each coefficient is that
    of the true covariate, adjusted for all the other columns of the model.

    Attributes
    ----------
    model : MEBoost
        The model that was fitted.
    """

    def __init__(self, model: "MEBoost", debiased: Debiased, selection: "MEBoostResults") -> None:
        super().__init__(model)
        self._debiased, self._selection, self._outcomes = debiased, selection, debiased.outcomes
        self._params = np.where(debiased.outcomes == 0, debiased.params, np.nan)

    @property
    def selection(self) -> "MEBoostResults":
        """The pilot: the boosted fit from which the estimates were debiased."""
        return self._selection

    @property
    def scale(self) -> float:
        """The pilot's corrected dispersion. The standard errors do not depend on it."""
        return self._selection.scale

    @property
    def df_resid(self) -> float:
        """The number of rows less the number of the pilot's coefficients."""
        return (self._about.n_counted or self.nobs) - int(self._selection._in_model().sum())

    @property
    def _columns(self) -> Ints:
        return self._debiased.columns

    def _covariance(self, places: Ints) -> Floats:
        factor = self._debiased.factor[places]
        return factor @ factor.T

    def _variances(self) -> Floats:
        return np.einsum("jk,jk->j", self._debiased.factor, self._debiased.factor)

    def _heading(self) -> tuple[str, Pairs, list[str]]:
        about = self._about
        facts = [
            ("Method", "debiased"),
            ("Covariance Type", "sandwich" if about.n_groups is None else "clustered"),
            ("Error-prone terms", str(np.count_nonzero(about.error_variance))),
            ("Terms in the pilot", str(len(self._selection.selected))),
        ]
        note = (
            "Each effect is that of the true covariate, adjusted for all other columns. q is the "
            "least false discovery rate at which a column is a discovery."
        )
        return "Debiased MEBoost Results", facts, [note]

    def remove_data(self) -> None:
        super().remove_data()
        self._selection = copy.copy(self._selection)
        self._selection.remove_data()
