"""Corrected estimates with standard errors."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._design import Design
from .._inference import (
    Inference,
    Influence,
    MeasuredFit,
    fit_measured,
    influence_on_estimates,
    leave_one_out_changes,
    two_phase,
    unit_sums,
)
from .._score import Baseline
from .._storage import saved
from .._utilities import Bools, Floats, Frame, Ints, PerRow, require
from ..exceptions import EstimationError
from . import curve as curves
from . import (
    forest,
    goodness_of_fit,
    margins,
    predicting,
    scaled_error,
    survival,
    survival_inference,
)
from .base import CoxOnly, Fitted, GlmOnly, Measured, Results
from .coefficient_table import largest_effects
from .inferential import InferenceResults
from .prediction import Prediction
from .stated_error import n_error_prone_columns
from .tables import Heading, figure
from .units import Per


class _Origin(NamedTuple):
    """How the terms were chosen: a word for the head of the summary, and notes for its foot."""

    selection: str
    notes: list[str]


_ORIGINS = {
    "all": _Origin("none", []),
    "refit": _Origin(
        "ignored",
        [
            "These terms were selected on the same rows, and this refit ignores the selection: "
            "its intervals are too narrow and its p-values too small. debias() allows for it."
        ],
    ),
    "split": _Origin(
        "on other rows",
        [
            "The terms were selected on other rows, so the intervals stay valid after selection, "
            "for the model with these terms."
        ],
    ),
}


@saved
class CorrectedResults(InferenceResults):
    """Corrected estimates of a fixed set of columns, with sandwich standard errors.

    Returned by `MEBoost.fit_corrected`, `MEBoost.fit_split` and ``refit``. Tests and
    intervals use the normal distribution, or t in a survey.
    Its ``model`` has the columns and rows estimated on.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        inference: Inference,
        origin: str,
        selection: Results | None = None,
        before_split: Design | None = None,
        naive: InferenceResults | None = None,
        spreads: Sequence[Any] | None = None,
        measured: Measured = None,
        baseline: Baseline | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        columns = np.arange(len(inference.params))
        super().__init__(
            model,
            params=inference.params,
            columns=columns,
            naive=naive,
            spreads=spreads,
            cautions=cautions,
        )
        self._inference = inference
        self._origin = origin  # a key of _ORIGINS
        self._selection = selection
        # For fit_split, the design on all rows: the error was estimated from all of them.
        self._before_split = before_split
        self._measured = measured
        self._baseline = baseline

    plot = forest.plot_estimates
    sensitivity = scaled_error.sensitivity
    curve = curves.curve
    plot_curve = curves.plot_curve
    test_linearity = curves.test_linearity
    test_trend = curves.test_trend

    predict = predicting.predict
    fittedvalues = property(predicting.fittedvalues)
    resid_response = property(predicting.resid_response)
    deviance = GlmOnly(property(goodness_of_fit.deviance))
    null_deviance = GlmOnly(property(goodness_of_fit.null_deviance))
    resid_pearson = GlmOnly(property(goodness_of_fit.resid_pearson))
    resid_deviance = GlmOnly(property(goodness_of_fit.resid_deviance))
    df_model = GlmOnly(property(goodness_of_fit.df_model))
    get_margeff = GlmOnly(margins.get_margeff)

    baseline_cumulative_hazard = CoxOnly(property(survival.baseline_cumulative_hazard))
    predict_survival = CoxOnly(survival.predict_survival)
    plot_survival = CoxOnly(survival_inference.plot_survival)
    survival_frame = CoxOnly(survival_inference.survival_frame)
    test_proportional_hazards = CoxOnly(survival_inference.test_proportional_hazards)

    def _in_model(self) -> Bools:
        return np.ones(len(self._params), dtype=bool)

    def _fit_measured(self) -> MeasuredFit:
        design = self.model._design
        return fit_measured(design, self._problem, self._params, held_out=None, is_selected=False)

    def _analysed_design(self) -> Design:
        return self._before_split or self.model._design

    def _rows_estimated_on(self) -> Ints | None:
        """Return where the rows stand in `_analysed_design`, or None if they are all of it."""
        if self._before_split is None:
            return None
        own = self.model._design.data().rows.positions
        return np.flatnonzero(np.isin(self._before_split.data().rows.positions, own))

    def _repeated_on(self, design: Design) -> "CorrectedResults":
        # Without error the methods agree, and this one has no step that could fail.
        method = "corrected_score" if design.description.ignores_error else self.method
        model = self.model._restore(design)
        rows = self._rows_estimated_on()
        return model._estimated(self._origin, self.cov_type, method, rows=rows)

    def _fit_naive(self) -> InferenceResults:
        first_phase = self.model._design.first_phase
        if self._is_two_phase and first_phase is not None:
            return self._repeated_on(first_phase.design)
        return super()._fit_naive()

    def _influence(self) -> Influence:
        """Return the rows' influence on the estimates. It is not stored, so this fits again."""
        design = self._analysed_design()
        names = self._about.spec.names
        if self._is_two_phase:
            return two_phase(*design.phases(), names, self.cov_type).influence
        rows = self._rows_estimated_on()
        method = self._inference.method
        return influence_on_estimates(design.data().problem, names, rows, self.cov_type, method)

    def remove_data(self) -> None:
        if self.model._design.problem is not None:
            with suppress(EstimationError):
                _ = self.naive  # it is quick, and is kept for later
        predicting.prepare_to_lose_data(self)
        super().remove_data()
        self._before_split = None
        if self._selection is not None:
            self._selection = self._selection._without_data()

    @property
    def selection(self) -> Any:
        """For `fit_split`, the `MEBoostResults` that chose the terms; otherwise None."""
        return self._selection

    @property
    def scale(self) -> float:
        """The dispersion. The corrected score removes the error's part of it. No test uses it."""
        return self._inference.dispersion

    @property
    def method(self) -> str:
        """The method that the summary names: as for `MEBoost.fit_corrected`, or ``"naive"``."""
        return "naive" if self._about.ignores_error else self._inference.method

    @property
    def _is_two_phase(self) -> bool:
        return self.method == "two_phase"

    @property
    def _method_name(self) -> str:
        return self.method.replace("_", "-" if self._is_two_phase else " ")

    @property
    def cov_type(self) -> str:
        """The kind of sandwich: ``"HC0"``, ``"HC1"`` or ``"HC3"``."""
        return self._inference.cov_type

    def _covariance(self, places: Ints) -> Floats:
        return self._inference.covariance[np.ix_(places, places)]

    def _factor(self) -> Floats:
        sd = np.sqrt(self._variances())
        values, vectors = np.linalg.eigh(self._inference.covariance / np.outer(sd, sd))
        return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def _variances(self) -> Floats:
        return np.diag(self._inference.covariance)

    @property
    def naive_params(self) -> pd.Series:
        """The coefficients of the ordinary GLM, which ignores the error."""
        return pd.Series(self._inference.naive_params, self._names, copy=True)

    @property
    def naive_bse(self) -> pd.Series:
        """The sandwich standard errors of `naive_params`."""
        return pd.Series(np.sqrt(np.diag(self._inference.naive_covariance)), self._names)

    @property
    def dfbetas(self) -> pd.DataFrame:
        """How far each row moves each estimate, in standard errors of that estimate.

        An entry is the estimate less the estimate without the row, by a one-step approximation
        that includes the row's part in any error that was estimated. With ``groups``, each whole
        group is left out. Under ``freq_weights``, one of a row's copies is left out. The
        approximation is roughest for the largest entries of a small study, so refit without a row
        before you report what it changes.
        """
        design = self._analysed_design()
        problem, rows = design.data()
        used = self._rows_estimated_on()
        names = self._about.spec.names
        if self._is_two_phase and design.first_phase is not None:
            by_row = two_phase(*design.phases(), names, "HC3").influence.rows
            design = design.first_phase.design
            problem, rows = design.data()
            changes = unit_sums(problem, by_row / problem.row_counts ** (problem.groups is None))
        else:
            changes = leave_one_out_changes(problem, names, used, self._inference.method)
        units = rows.index if problem.groups is None else design.group_labels()
        table = pd.DataFrame(changes.T / self.bse.to_numpy(), units, self._names)
        return table if used is None else table.iloc[np.unique(problem.units[used])]

    def get_prediction(
        self,
        new: Frame | None = None,
        *,
        exog: Frame | None = None,
        which: str = "mean",
        offset: PerRow = None,
        exposure: PerRow = None,
    ) -> Prediction:
        """Predict at true covariates, with standard errors and intervals.

        Parameters
        ----------
        new, exog, which, offset, exposure
            As for `predict`.

        Returns
        -------
        Prediction
        """
        require.choice(which, "which", ("mean", "linear"))
        rows = self.model._design.new_rows(predicting.new_or_exog(new, exog), offset, exposure)
        eta = self._params @ rows.columns + rows.offset
        variance = np.einsum("ji,ji->i", self._inference.covariance @ rows.columns, rows.columns)
        family = self._about.family if which == "mean" else None
        if family:
            family.predicted_mean(eta)  # warns where the mean is undefined
        return Prediction(
            rows.index,
            rows.for_all_rows(eta),
            rows.for_all_rows(np.sqrt(variance)),
            family,
            self._about.survey_df,
        )

    def _more_columns(self) -> dict[str, pd.Series]:
        return {"naive": self.naive_params, "naive_std_err": self.naive_bse}

    def summary(
        self,
        alpha: float = 0.05,
        *,
        exp: bool = False,
        per: Per = None,
        max_terms: int | None = None,
    ) -> Summary:
        """Summarize the fit, with the naive estimate beside the corrected one.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        exp : bool, default False
            Show rate, odds or hazard ratios.
        per : dict, "sd" or "iqr", optional
            The change in each covariate that its effect is for, as in `summary_frame`.
        max_terms : int, optional
            Show only this many columns beside the intercept and any kept terms: those with the
            largest effects per SD. By default, all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        origin = _ORIGINS[self._origin]
        facts = [
            ("Method", self._method_name),
            ("Covariance Type", self._covariance_name(self.cov_type)),
            ("Selection", origin.selection),
            ("Error-prone terms", str(n_error_prone_columns(self._about))),
            ("Df Residuals", str(self.df_resid)),
            ("Scale", figure(self.scale)),
        ]
        notes = list(origin.notes)
        if self._corrects:
            notes.append("Effects are those of the true covariates; 'naive' ignores the error.")
        score_name = self._about.family.score_name
        is_scored = self.method == "corrected_score" and self._about.error_variance.any()
        if is_scored and score_name != self._method_name:
            notes.append(f"This family's corrected score is the {score_name}.")
        title = f"{'Naive' if self._about.ignores_error else 'Corrected'} Regression Results"
        max_terms = len(self._params) if max_terms is None else max_terms
        shown = largest_effects(self._about, self._params, self._in_model(), max_terms)
        table = self._table(self._labels[shown.columns], alpha, exp, per)
        return self._summary(Heading(title, facts, shown.notes + notes), [table])
