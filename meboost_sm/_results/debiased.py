"""An estimate and an interval for every column, selected or not."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._design import Design
from .._inference import Debiased
from .._storage import saved
from .._utilities import Floats
from . import curve as curves
from . import discoveries, forest, scaled_error, stated_error
from .base import Fitted
from .inferential import InferenceResults
from .selected import SelectionResults
from .tables import Heading

_OF_CORRECTED_FITS = (
    *("predict", "get_prediction", "fittedvalues", "deviance", "null_deviance"),
    *("resid_response", "resid_pearson", "resid_deviance"),
    *("predict_survival", "survival_frame", "plot_survival", "test_proportional_hazards"),
)


@saved
class DebiasedResults(InferenceResults):
    """Estimates with intervals that allow for selection, at any number of columns.

    Returned by `MEBoost.fit_debiased` and `MEBoostResults.debias`. Each coefficient is that of the
    true covariate, adjusted for all the other columns of the model. The evidence for the intervals
    is simulation: the published theory covers only related estimators.
    """

    _method_name = "debiased"
    _fits_all = False
    _absent: ClassVar[Mapping[str, str]] = {
        **InferenceResults._absent,
        **dict.fromkeys(
            _OF_CORRECTED_FITS,
            "Debiased results have no {name!r}: each estimate is made for its own interval, and "
            "together they predict poorly. Take it from fit_corrected() on the terms that you "
            "want, or from results.selection.refit().",
        ),
    }

    def __init__(
        self,
        model: Fitted,
        *,
        debiased: Debiased,
        selection: Any,
        naive: InferenceResults | None = None,
        spreads: Any = None,
        cautions: Sequence[str] = (),
    ) -> None:
        params = np.where(debiased.outcomes == 0, debiased.params, np.nan)
        super().__init__(
            model,
            params=params,
            columns=debiased.columns,
            naive=naive,
            spreads=spreads,
            cautions=cautions,
        )
        self._debiased = debiased
        self._outcomes = debiased.outcomes
        self._selection = selection

    unidentified = property(discoveries.unidentified)
    qvalues = property(discoveries.qvalues)
    summary = discoveries.summary
    discoveries = discoveries.discoveries
    plot = forest.plot_discoveries
    sensitivity = scaled_error.sensitivity
    curve = curves.curve
    plot_curve = curves.plot_curve
    test_linearity = curves.test_linearity
    test_trend = curves.test_trend

    @property
    def selection(self) -> SelectionResults:
        """The initial fit: the boosted fit from which the estimates were debiased."""
        return self._selection

    @property
    def scale(self) -> float:
        """The initial fit's corrected dispersion. The standard errors do not depend on it."""
        return self._selection.scale

    @property
    def df_resid(self) -> float:
        """The rows less the initial fit's coefficients; for a survey, the design's."""
        return self._residual_df(int(self._selection._in_model().sum()))

    def remove_data(self) -> None:
        super().remove_data()
        self._selection = self._selection._without_data()

    def _factor(self) -> Floats:
        return self._debiased.factor

    @property
    def _tested_params(self) -> Floats:
        """The estimates by which terms are tested; see `Debiased` on partly identified terms."""
        return np.where(self._debiased.factor.any(axis=1), self._debiased.params, np.nan)

    def _repeated_on(self, design: Design) -> "DebiasedResults":
        return self.model._restore(design)._debiased_like(self._selection, list(self._labels))

    def _more_columns(self) -> dict[str, pd.Series]:
        return {"qvalue": self.qvalues.reindex(self._labels)}

    def _heading(self) -> Heading:
        facts = [
            ("Method", self._method_name),
            ("Covariance Type", self._covariance_name("sandwich")),
            ("Error-prone terms", str(stated_error.n_error_prone_columns(self._about))),
            ("Terms in initial fit", str(len(self._selection.selected))),
        ]
        if self._about.n_strata is not None:
            facts.append(("Df Residuals", str(self.df_resid)))
        meaning = "that of the true covariate, adjusted" if self._corrects else "adjusted"
        note = (
            f"Each effect is {meaning} for all other columns. q is the least false discovery "
            "rate at which a column is a discovery."
        )
        prefix = "Naive " if self._about.ignores_error else ""
        return Heading(f"{prefix}Debiased MEBoost Results", facts, [note])
