"""An estimate and an interval for every column, selected or not."""

from typing import Any

import numpy as np

from .._inference import Debiased
from .._support import Floats, Ints
from .base import Fitted
from .screened import Screened
from .selected import Selected
from .tables import Pairs


class DebiasedResults(Screened):
    """Estimates with intervals that stay valid after selection, at any number of columns.

    Returned by `MEBoost.fit_debiased` and `MEBoostResults.debias`. Each coefficient is that
    of the true covariate, adjusted for all the other columns of the model.
    """

    _debiased: Debiased
    _fits_all = False

    def __init__(self, model: Fitted, **fields: Any) -> None:
        super().__init__(model, **fields)
        self._outcomes = self._debiased.outcomes
        self._params = np.where(self._outcomes == 0, self._debiased.params, np.nan)

    _method_name = "debiased"

    @property
    def selection(self) -> Selected:
        """The pilot: the boosted fit from which the estimates were debiased."""
        return self._selection

    @property
    def scale(self) -> float:
        """The pilot's corrected dispersion. The standard errors do not depend on it."""
        return self._selection.scale

    @property
    def _columns(self) -> Ints:
        return self._debiased.columns

    def _factor(self) -> Floats:
        return self._debiased.factor

    def _heading(self) -> tuple[str, Pairs, list[str]]:
        about = self._about
        facts = [
            ("Method", self._method_name),
            ("Covariance Type", self._covariance_name("sandwich")),
            ("Error-prone terms", str(np.count_nonzero(about.error_variance))),
            ("Terms in the pilot", str(len(self._selection.selected))),
        ]
        facts += [("Df Residuals", str(self.df_resid))] * (about.n_strata is not None)
        note = (
            "Each effect is that of the true covariate, adjusted for all other columns. q is the "
            "least false discovery rate at which a column is a discovery."
        )
        return "Debiased MEBoost Results", facts, [note]
