"""Results that select some of the columns."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._core import Baseline, Problem, equations
from .._selection import Curves, HeldOut
from .._support import Bools, Floats
from . import predicting
from .base import CoefficientResults, Fitted
from .corrected import CorrectedResults, solve_model
from .cv import CrossValidation
from .stated_error import column_reliabilities
from .tables import Heading, Pairs, TextTable, figure, rounded

_HEADERS = {
    "coef": "coef",
    "error_sd": "error SD",
    "reliability": "reliability",
    "entry_step": "entry step",
    "fold_share": "folds",
}
_FORMATS: dict[str, Callable[[float], str]] = {
    "coef": figure,
    "ratio": figure,
    "error_sd": lambda sd: rounded(sd, 4),
    "reliability": "{:.3f}".format,
    "entry_step": "{:.0f}".format,
    "fold_share": "{:.0%}".format,
}
_NEEDS_STANDARD_ERRORS = frozenset(
    {"bse", "conf_int", "cov_params", "discoveries", "pvalues", "qvalues", "t_test", "tvalues"}
    | {"get_prediction", "wald_test", "wald_test_terms"}
)


class SelectionResults(CoefficientResults):
    """A coefficient for every column, which is 0 for those that were not selected.

    `_curves` and `_held_out` are None without cross-validation. `_dispersion` is None until it
    is first needed, as are the `_line` and `_baseline` of a `Predictor`.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        params: Floats,
        curves: Curves | None,
        held_out: HeldOut | None,
        dispersion: float | None,
        line: tuple[float, float] | None,
        baseline: Baseline | None,
        spreads: Sequence[Any] | None,
        cautions: Sequence[str],
    ) -> None:
        super().__init__(model, spreads=spreads, cautions=cautions)
        self._params = params
        self._curves = curves
        self._held_out = held_out
        self._dispersion = dispersion
        self._line = line
        self._baseline = baseline

    predict = predicting.predict
    fittedvalues = property(predicting.fittedvalues)
    resid_response = property(predicting.resid_response)

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name in _NEEDS_STANDARD_ERRORS:
                raise AttributeError(
                    f"A selected fit has no standard errors, and so no {name!r}. Take it from "
                    "model.fit_debiased(); fit_split() and refit() have it too."
                )
            return self.__getattribute__(name)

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

    def _training_scores(self, problem: Problem) -> Floats:
        if self._held_out is None:
            return self._params @ problem.columns
        # A fold's intercept is low when its held-out rows are high, which would flatten the line.
        # So every fold is given the same mean linear predictor.
        return self._held_out.linear_scores(problem, like=self._params)

    def refit(self, *, cov_type: str = "HC0", method: str = "corrected_score") -> CorrectedResults:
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
        return solve_model(self.model, "refit", cov_type, method, np.flatnonzero(self._in_model()))

    def _more_columns(self) -> dict[str, pd.Series]:
        return {}

    def summary_frame(self) -> pd.DataFrame:
        """Return the body of the summary.

        Returns
        -------
        pandas.DataFrame
            For the intercept and each selected column: the coefficient, the assumed error
            SD and reliability, and where they apply the step of entry and the share of
            folds that chose it.
        """
        about = self._about
        frame = pd.DataFrame({"coef": self.params})
        if about.family.default_ratio_name:
            frame["ratio"] = np.exp(self.params)
        frame["error_sd"] = np.sqrt(about.error_variance)
        frame["reliability"] = column_reliabilities(about)
        frame = frame.assign(**self._more_columns())
        if self._held_out is not None:
            frame["fold_share"] = (self._held_out.params != 0).mean(axis=0)
        return frame[self._in_model()]

    @abstractmethod
    def _heading(self) -> Heading:
        """Return the summary's title, its facts about the method, and its notes."""

    def _table(self) -> TextTable:
        frame = self.summary_frame()
        about = self._about
        rows = []
        for j, (name, row) in zip(np.flatnonzero(self._in_model()), frame.iterrows(), strict=True):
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

    def summary(self) -> Summary:
        """Summarize the fit and list the selected terms.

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
            notes.append(
                f"The loss is the mean {cv._loss_name} deviance of held-out rows; 'folds' is the "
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
        return self._summary(Heading(title, facts, notes), [self._table()])

    def _data_facts(self) -> Pairs:
        n_terms = len(self._names) - (self._about.intercept is not None)
        return [*super()._data_facts(), ("Terms selected", f"{len(self.selected)} of {n_terms}")]

    def remove_data(self) -> None:
        self._dispersion = self.scale
        predicting.prepare_to_lose_data(self)
        super().remove_data()
        if self._held_out is not None:
            self._held_out = replace(self._held_out, folds=None)
