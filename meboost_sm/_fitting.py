"""Where fits start: each runs its method, has the outcome checked, and hands it to its results.

Results that lead to another fit, such as ``refit`` and ``debias``, ask their model for it.
"""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from . import _checks
from ._base_model import BaseModel
from ._boosting import trace_path
from ._design import Description, Design
from ._inference import check_inference, columns_to_keep, debias, infer, two_phase
from ._results import CorrectedResults, DebiasedResults, MEBoostResults, PathResults, noted
from ._score import Problem
from ._selection import FitOptions, SearchOptions, cross_validate, second_round
from ._utilities import Floats, Ints, check_jobs, warn
from .exceptions import ErrorStatementWarning, EstimationError, NoRootError


class FittingModel(BaseModel):
    """The work behind the fitting methods of `MEBoost` and of its results."""

    def _check(self, problem: Problem, found: object, known: Container[str] = ()) -> None:
        _checks.check_fit(_checks.Fit(problem, found, self._design), known)

    # Boosting

    @noted
    def _path(
        self, tau: float, step: float | None, n_steps: int | None, standardize: bool
    ) -> PathResults:
        trace = trace_path(self._problem, tau, step, n_steps, standardize)
        self._check(self._problem, trace)
        return PathResults(self, trace=trace)

    @noted
    def _selected(
        self,
        problem: Problem,
        checked: SearchOptions,
        for_debiasing: bool = False,
        folds: Ints | None = None,
        column_weights: Floats | None = None,
    ) -> MEBoostResults:
        """Cross-validate this model's problem, or one that keeps or weights its columns."""
        problem.check_risk_sets()
        if folds is None:
            folds = checked.folds(*self._design.data())
        found = cross_validate(problem, folds, checked, column_weights)
        self._check(problem, found)
        return MEBoostResults(
            self,
            trace=found.trace,
            step=found.step,
            params=found.params,
            calibration=found.calibration,
            curves=found.curves,
            held_out=found.held_out,
            options=_options_to_repeat(checked),
            for_debiasing=for_debiasing,
        )

    def _pruned(self, first: MEBoostResults) -> MEBoostResults:
        assert first._held_out is not None
        second = second_round(self._problem, first._trace, first._params, first._held_out)
        checked = SearchOptions(second.problem, first._fit_options())
        pruned = self._selected(
            second.problem, checked, bool(first._for_debiasing), second.folds, second.column_weights
        )
        # What casts doubt on the first round casts doubt on the second.
        pruned._cautions = list(dict.fromkeys([*first._cautions, *pruned._cautions]))
        return pruned

    # Debiasing

    def _initial_fit(self, options: FitOptions) -> MEBoostResults:
        """Return the fit that debiasing starts from, with as many columns kept as can be solved."""
        problem = self._problem
        kept = np.union1d(problem.kept, columns_to_keep(problem, self._design.description.spec))
        if len(kept) > len(problem.kept):
            with suppress(EstimationError):  # such as a level without events
                whole_terms = replace(problem, kept=kept)
                return self._selected(
                    whole_terms, SearchOptions(problem, options), for_debiasing=True
                )
        try:
            return self._selected(problem, SearchOptions(problem, options), for_debiasing=True)
        except NoRootError:
            warn(
                "The terms in keep have no corrected estimate together, so the initial fit took "
                "the error-prone ones as candidates. Check their error, or take them out of keep.",
                ErrorStatementWarning,
            )
            model = self._restore(self._design.keeping_exact())
            return model._selected(
                model._problem, SearchOptions(problem, options), for_debiasing=True
            )

    @noted
    def _debiased(
        self,
        initial: MEBoostResults,
        terms: str | Sequence[str] | None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> DebiasedResults:
        wanted = self._design.columns_named(terms)
        spec = self._design.description.spec
        found = debias(self._problem, initial._params, wanted, spec, check_jobs(n_jobs), progress)
        self._check(self._problem, found, known=initial._cautions)
        return DebiasedResults(
            self, debiased=found.debiased, selection=initial, cautions=initial._cautions
        )

    def _debiased_like(self, initial: MEBoostResults, terms: list[str]) -> DebiasedResults:
        """Repeat an `initial` fit of a model with another error, and debias some terms."""
        folds = None if initial._held_out is None else initial._held_out.folds
        if initial._curves is None or folds is None:
            if initial._is_pruned:
                raise ValueError(
                    "A point that was taken from a pruned path cannot be repeated with another "
                    "error. Start from model.fit().prune().debias()."
                )
            trace = initial._trace
            n_steps = max(initial.step_number, 1)
            path = self._path(trace.tau, trace.step, n_steps, trace.standardize)
            return path.at(step=min(initial.step_number, path.n_steps)).debias(terms)

        rows = self._design.data().rows
        fold_labels = np.zeros(len(rows.source), dtype=np.int64)
        fold_labels[rows.positions] = folds
        options: Any = {**initial._fit_options(), "cv": fold_labels}
        if initial._for_debiasing:
            fit = self._initial_fit(options)
        else:
            fit = self._selected(self._problem, SearchOptions(self._problem, options))
        if initial._is_pruned:
            fit = fit.prune()
        return fit.debias(terms, n_jobs=options.get("n_jobs", -1), progress=options.get("progress"))

    # Estimating a fixed set of columns

    @noted
    def _estimated(
        self,
        origin: str,
        cov_type: str,
        method: str | None,
        columns: Ints | None = None,
        rows: Ints | None = None,
        selection: MEBoostResults | None = None,
    ) -> CorrectedResults:
        """Solve the corrected equations on some columns and rows, by default all."""
        design = self._design if columns is None else self._design.take_columns(columns)
        method = design.default_method if method is None else method
        check_inference(design.data().problem, cov_type, method)
        if method == "two_phase":
            return self._in_two_phases(design, origin, cov_type)
        design.check_measurement_model()
        about = design.description
        if method == "regression_calibration":
            _check_regression_calibration(about)
        solution = infer(design.data().problem, about.spec.names, rows, cov_type, method)
        inference = solution.inference
        if design.first_phase is not None:
            reported = design.ignoring_error().data().problem
            naive = infer(reported, about.spec.names, rows, cov_type, "corrected_score").inference
            inference = replace(
                inference, naive_params=naive.params, naive_covariance=naive.covariance
            )
        model = self
        if rows is not None:
            model = self._restore(design.take_rows(rows))
        elif columns is not None:
            model = self._restore(design)
        model._check(solution.problem, solution)
        return CorrectedResults(
            model,
            inference=inference,
            origin=origin,
            selection=selection,
            before_split=None if rows is None else design,
        )

    def _in_two_phases(self, design: Design, origin: str, cov_type: str) -> CorrectedResults:
        design = design.in_two_phases()
        found = two_phase(*design.phases(), design.description.spec.names, cov_type)
        model = self._restore(design)
        model._check(found.validated.problem, found)
        model._check(found.validated.problem, found.validated, known=design.description.doubts)
        return CorrectedResults(model, inference=found.inference, origin=origin)


def _options_to_repeat(checked: SearchOptions) -> dict[str, Any]:
    """Return, as plain data, the options with which `fit` repeats itself on the same folds."""
    return {
        "tau": None if checked.has_default_taus else checked.taus,
        "select": checked.select,
        "one_se": checked.one_se,
        "step": checked.step,
        "n_steps": checked.n_steps,
        "standardize": checked.standardize,
        "n_jobs": checked.n_jobs,
        "progress": checked.progress,
    }


def _check_regression_calibration(about: Description) -> None:
    """Refuse regression calibration where the true values are far from linear in the measured."""
    terms = [
        block.term
        for block in about.spec.blocks
        if len(block.factors) > 1 and about.error_variance[block.places[block.places >= 0]].any()
    ]
    if terms or "multiplicative" in about.error_kinds:
        cause = f"an error-prone interaction, {terms[0]!r}" if terms else "multiplicative error"
        raise ValueError(
            f"method='regression_calibration' is not supported with {cause}, for which one linear "
            "prediction would be biased. Use method='corrected_score'."
        )
