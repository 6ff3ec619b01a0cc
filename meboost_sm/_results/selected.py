"""Results that select some of the columns."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._inference import MeasuredFit, fit_measured
from .._score import Baseline, Problem, equations
from .._selection import Curves, HeldOut
from .._utilities import Bools, Floats
from . import goodness_of_fit, predicting
from .base import Fitted, GlmOnly, Measured, Results
from .coefficient_table import largest_effects, ratio_name
from .corrected import CorrectedResults
from .cv import CrossValidation
from .stated_error import column_reliabilities
from .tables import Heading, Pairs, TextTable, effect_figure, figure, rounded
from .units import Per

_HEADERS = {
    "coef": "coef",
    "error_sd": "error SD",
    "reliability": "reliability",
    "entry_step": "entry step",
    "fold_share": "folds",
}
_FORMATS: dict[str, Callable[[float], str]] = {
    "coef": figure,
    "ratio": lambda ratio: effect_figure(ratio, near_one=abs(ratio - 1) < 0.01),
    "error_sd": lambda sd: rounded(sd, 4),
    "reliability": "{:.3f}".format,
    "entry_step": "{:.0f}".format,
    "fold_share": "{:.0%}".format,
}
_NEEDS_STANDARD_ERRORS = (
    *("bse", "conf_int", "cov_params", "pvalues", "tvalues"),
    *("f_test", "t_test", "wald_test", "wald_test_terms"),
)
# By default a summary lists no more terms than fit on a page.
_MAX_TERMS = 50


class SelectionResults(Results):
    """A coefficient for every column, which is 0 for those that were not selected.

    `_curves` and `_held_out` are None without cross-validation. `_dispersion` is None until it
    is first needed, as are the `_measured` and `_baseline` of a `Predictor`.
    """

    _absent: ClassVar[Mapping[str, str]] = {
        **Results._absent,
        **dict.fromkeys(
            _NEEDS_STANDARD_ERRORS,
            "A selected fit has no standard errors, and so no {name!r}. Take it from "
            "model.fit_debiased(); fit_split() and refit() have it too.",
        ),
        **dict.fromkeys(
            ["discoveries", "qvalues"],
            "A selected fit has no standard errors, and so no {name!r}. Take it from "
            "model.fit_debiased().",
        ),
        "get_prediction": "A selected fit has no standard errors, and so no 'get_prediction'. Use "
        "predict() for the means alone. For intervals, take it from model.fit_split(), or from "
        "results.refit(), whose intervals ignore the selection.",
    }

    def __init__(
        self,
        model: Fitted,
        *,
        params: Floats,
        curves: Curves | None,
        held_out: HeldOut | None,
        dispersion: float | None,
        measured: Measured,
        baseline: Baseline | None,
        spreads: Sequence[Any] | None,
        cautions: Sequence[str],
    ) -> None:
        super().__init__(model, spreads=spreads, cautions=cautions)
        self._params = params
        self._curves = curves
        self._held_out = held_out
        self._dispersion = dispersion
        self._measured = measured
        self._baseline = baseline

    predict = predicting.predict
    fittedvalues = property(predicting.fittedvalues)
    resid_response = property(predicting.resid_response)
    deviance = GlmOnly(property(goodness_of_fit.deviance))
    null_deviance = GlmOnly(property(goodness_of_fit.null_deviance))
    resid_pearson = GlmOnly(property(goodness_of_fit.resid_pearson))
    resid_deviance = GlmOnly(property(goodness_of_fit.resid_deviance))
    df_model = GlmOnly(property(goodness_of_fit.df_model))

    @property
    def params(self) -> pd.Series:
        """The coefficients of the true covariates, in the units of the data."""
        return pd.Series(self._params, self._names, copy=True)

    def _in_model(self) -> Bools:
        """Return the columns that are selected or kept, and the intercept."""
        about = self._about
        chosen = self._params != 0
        chosen[about.kept] = about.variance[about.kept] > 0
        if about.intercept is not None:
            chosen[about.intercept] = True
        return chosen

    @property
    def selected(self) -> list[str]:
        """The names of the selected and kept columns, without the intercept."""
        about = self._about
        return [
            about.spec.names[j] for j in np.flatnonzero(self._in_model()) if j != about.intercept
        ]

    @property
    def cv(self) -> CrossValidation | None:
        """The cross-validation behind the choice, or None if there was none."""
        if self._curves is None or self._held_out is None:
            return None
        return CrossValidation(self.model, self._curves, self._held_out)

    @property
    def scale(self) -> float:
        """The corrected dispersion. It is negative if the fit or the stated error is too large."""
        if self._dispersion is None:
            used = np.flatnonzero(self._params)
            problem = self._fitted_problem().take_columns(used)
            self._dispersion = equations.dispersion(problem, self._params[used])
        return self._dispersion

    def _fitted_problem(self) -> Problem:
        """Return the problem with the error that this method allowed for."""
        return self._problem

    def _fit_measured(self) -> MeasuredFit:
        design = self.model._design
        problem = self._fitted_problem()
        return fit_measured(design, problem, self._params, self._held_out, is_selected=True)

    def refit(self, *, cov_type: str = "HC0", method: str | None = None) -> CorrectedResults:
        """Solve the corrected equations on the selected columns, with standard errors.

        The standard errors ignore the selection. `MEBoost.fit_debiased` gives ones that do not.

        Parameters
        ----------
        cov_type, method : str
            As for `MEBoost.fit_corrected`.

        Returns
        -------
        CorrectedResults
        """
        return self.model._estimated("refit", cov_type, method, np.flatnonzero(self._in_model()))

    def _more_columns(self) -> dict[str, pd.Series]:
        return {}

    def summary_frame(self, *, exp: bool = False, per: Per = None) -> pd.DataFrame:
        """Return the body of the summary.

        Parameters
        ----------
        exp, per
            As for `summary`. With `exp`, the column ``coef`` holds the ratios.

        Returns
        -------
        pandas.DataFrame
            For the intercept and each selected column: the coefficient, the assumed error
            SD and reliability, and where they apply the step of entry and the share of
            folds that chose it.
        """
        about = self._about
        columns = np.flatnonzero(self._in_model())
        units = self._units_of(columns, per)
        effects = self.params
        effects.iloc[columns] *= units.sizes
        with np.errstate(over="ignore"):
            ratios = np.exp(effects)
        frame = pd.DataFrame({"coef": ratios if ratio_name(about, exp) else effects})
        if about.family.default_ratio_name and not exp:
            frame["ratio"] = ratios
        frame["error_sd"] = np.sqrt(about.error_variance)
        frame["reliability"] = column_reliabilities(about)
        frame = frame.assign(**self._more_columns())
        if self._held_out is not None:
            frame["fold_share"] = (self._held_out.params != 0).mean(axis=0)
        return frame.iloc[columns].set_axis(units.labels)

    @abstractmethod
    def _heading(self) -> Heading:
        """Return the summary's title, its facts about the method, and its notes."""

    def _table(self, shown: Bools, exp: bool, per: Per) -> TextTable:
        frame = self.summary_frame(exp=exp, per=per)[shown[self._in_model()]]
        if exp:
            frame = frame.rename(columns={"coef": "ratio"})
        about = self._about
        rows = []
        for j, (name, row) in zip(np.flatnonzero(shown), frame.iterrows(), strict=True):
            cells = {column: _FORMATS[column](row[column]) for column in frame.columns}
            if row["error_sd"] == 0:
                cells["error_sd"] = "-"
            if not row["reliability"] < 1:
                cells["reliability"] = "-"
            if j == about.intercept or j in about.kept:
                cells["entry_step"] = cells["fold_share"] = "kept" if j in about.kept else "-"
            rows.append([str(name), *(cells[column] for column in frame.columns)])
        headers = {**_HEADERS, "ratio": str(about.family.ratio_name)}
        return TextTable(
            rows or [["(no terms)"] + [""] * frame.shape[1]],
            "l" + "r" * frame.shape[1],
            ["", *(headers[column] for column in frame.columns)],
        )

    def summary(self, exp: bool = False, per: Per = None, max_terms: int | None = None) -> Summary:
        """Summarize the fit and list the selected terms.

        Parameters
        ----------
        exp : bool, default False
            Show rate, odds or hazard ratios.
        per : dict, "sd" or "iqr", optional
            The change in each covariate that its effect is for, as in
            `CorrectedResults.summary_frame`.
        max_terms : int, optional
            Show only this many columns beside the intercept and any kept terms: those with the
            largest effects per SD. By default, 50.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        title, facts, notes = self._heading()
        cv = self.cv
        if cv is not None and self._curves is not None:
            rule = f"{cv.rule} (1 SE)" if self._curves.one_se else cv.rule
            facts = [("Rule", rule), ("Folds", str(cv.n_folds)), *facts]
            facts.append(("Out-of-fold loss", figure(cv.loss)))
            loss = "rescaled" if cv.rule == "calibrated" else cv._loss_name
            notes.append(
                f"The loss is the mean {loss} deviance of held-out rows; 'folds' is the "
                "share of folds that chose the term."
            )
        facts.append(("Scale", figure(self.scale)))
        if not self.selected:
            notes.insert(0, "No term was selected.")
        if self.scale < 0:
            notes.append(
                "The corrected scale is negative: the model is overfitted, or the stated error "
                "is too large."
            )
        max_terms = _MAX_TERMS if max_terms is None else max_terms
        shown = largest_effects(self._about, self._params, self._in_model(), max_terms)
        table = self._table(shown.columns, exp, per)
        return self._summary(Heading(title, facts, shown.notes + notes), [table])

    def _data_facts(self) -> Pairs:
        n_terms = len(self._names) - (self._about.intercept is not None)
        return [*super()._data_facts(), ("Terms selected", f"{len(self.selected)} of {n_terms}")]

    def remove_data(self) -> None:
        self._keep_spreads()
        self._dispersion = self.scale
        predicting.prepare_to_lose_data(self)
        super().remove_data()
        if self._held_out is not None:
            self._held_out = replace(self._held_out, folds=None)
