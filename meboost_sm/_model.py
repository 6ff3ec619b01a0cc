"""The model: the front that joins design, fitting and results."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _checks, _fit_options, _limits
from ._archive import stored
from ._base_model import BaseModel
from ._boosting.path import trace_path
from ._fit_options import DEFAULT_TAUS
from ._inference.estimate import infer
from ._inference.resampling import fit_scales, fit_subsamples
from ._inference.sandwich import COV_TYPES
from ._lasso import search as lasso
from ._messages import describing, noting, warn
from ._parallel import check_jobs
from ._results.boosted import MEBoostResults, PathResults
from ._results.corrected import CorrectedResults
from ._results.debiased import DebiasedResults
from ._results.regularized import RegularizedResults
from ._results.sensitivity import SensitivityResults
from ._results.stability import StabilityResults
from ._selection.folds import random_part
from ._selection.search import cross_validate
from ._selection.tails import warn_of_crowding, warn_of_wild_means
from ._typing import Ints
from .exceptions import ConvergenceWarning, PathEndWarning

_AT_PATH_END = {
    "n_steps": "The choice falls on the path's last step, so a better model may lie beyond it. "
    "Raise n_steps or step, or leave both at their defaults.",
    "not_finite": "The choice falls on the last step before the path overflowed. Lower step.",
    "no_root": "The choice falls on the last step at which the kept terms could be solved. Check "
    "their stated error, or take them out of keep.",
    "coarse": "The fit is so nearly exact that the step is too coarse for small effects. Put the "
    "dominant covariates in keep, or use fit_debiased().",
    "diverged": "The choice falls on the path's last step, where it was running away, so the "
    "estimate is unreliable. Check that the stated error is not too large. If you set select, "
    "go back to the default, 'calibrated'.",
}


@stored("MEBoost")
class MEBoost(BaseModel):
    """Variable selection for regression on covariates that are measured with error.

    We observe ``W = X + U`` in place of X. The model boosts along a score whose mean is
    that of the ordinary GLM score at X. `from_formula` builds it from a data frame.

    Parameters
    ----------
    endog : array_like
        The response. For the binomial family: 0/1, boolean, or two categories, of which
        the last is modelled.
    exog : array_like
        The covariates, as rows x columns. A constant column is the intercept, and none is
        added.
    family : str or statsmodels family, default "gaussian"
        ``"gaussian"``, ``"poisson"``, ``"gamma"``, ``"wald"`` (or ``"inverse_gaussian"``)
        or ``"binomial"``. Gamma and Wald by name have the log link. A statsmodels
        ``InverseGaussian`` may have the inverse link.
    delta : dict, Series, DataFrame, number or array, optional
        The error **variance** or covariance, in the units of the data. By name, with all
        other covariates exact; a number for every numeric covariate but 0/1 dummies; or a
        vector or matrix over the design's columns, with or without the intercept.
        ``delta=0`` asks for the naive fit.
    reliability : dict, optional
        By name, ``Var(X) / Var(W)`` in (0, 1].
    error_sd : dict, optional
        By name, the error SD: a number, or a column name or array with one for each row.
    replicates : dict, optional
        ``{"sbp": ["sbp1", "sbp2"]}`` makes the variable ``sbp``, the mean of each row's
        measurements, and estimates its error. The k-th columns of two variables are taken
        to share an occasion, and their error covariance is estimated too.
    error : {"additive", "multiplicative"}, default "additive"
        Multiplicative error (Gaussian only) is ``W = X * M`` with ``E[M] = 1``; `delta`
        and `error_sd` then describe M.
    keep : str or list of str, optional
        Terms that are always in the model, unshrunk.
    offset, exposure : array_like or column name, optional
        Added to the linear predictor; the exposure as its logarithm, for log links only.
    weights : array_like or column name, optional
        Case weights. Their scale does not matter, and rows of weight 0 are dropped.
    groups : array_like or column name, optional
        A group stays within one fold or subsample, and clusters the standard errors.
    subset : array_like, optional
        A mask, or index labels, of the rows to use.
    missing : {"drop", "raise", "none"}, default "drop"
        Drop rows with a missing value, or refuse them (``"raise"`` and ``"none"``).

    Examples
    --------
    >>> import meboost_sm as meboost
    >>> study = meboost.datasets.simulate_box_lunch()
    >>> model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
    >>> "lost_control_days" in model.fit().selected
    True
    """

    def fit_path(
        self,
        *,
        tau: float = 0.6,
        step: float | None = None,
        n_steps: int | None = None,
        standardize: bool = True,
    ) -> PathResults:
        """Follow one boosting path on all rows.

        Each step moves by `step` every coefficient whose corrected score is at least `tau`
        times the largest. The intercept and kept terms are solved at every step.

        Parameters
        ----------
        tau : float, default 0.6
            The threshold, in [0, 1]. At 1 the path is sparsest, and close to the Lasso's.
        step : float, optional
            The size of a move, on the scale on which boosting runs. By default 0.005 times
            the spread of the response, on the scale of the link.
        n_steps : int, optional
            The most steps to take; by default 5,000. The path ends sooner if it repeats a
            state or diverges, unless it is the paper's to the letter: `step` and `n_steps`
            given, no intercept, and ``standardize=False``.
        standardize : bool, default True
            Boost the columns divided by their SDs. Coefficients are always returned in the
            units of the data.

        Returns
        -------
        PathResults
        """
        tau = _checks.number(tau, "tau", 0, 1, ends=True)
        options = _fit_options.path_options(self._problem, step, n_steps, standardize)
        return PathResults(self, trace_path(self._problem, tau, *options))

    def fit(
        self,
        *,
        tau: float | Sequence[float] = DEFAULT_TAUS,
        cv: Any = 10,
        select: str = "calibrated",
        one_se: bool = False,
        step: float | None = None,
        n_steps: int | None = None,
        standardize: bool = True,
        seed: Any = 0,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> MEBoostResults:
        """Choose tau and a point on its path by cross-validation.

        Parameters
        ----------
        tau : float or sequence of float, default (0.2, 0.4, 0.6, 0.8, 1.0)
            The thresholds to try.
        cv : int, array_like or splitter, default 10
            A number of random folds, a fold label for each row, or an object with
            scikit-learn's ``split`` that holds each row out once.
        select : {"calibrated", "observed", "corrected", "mean_l1"}, default "calibrated"
            ``"observed"`` and ``"corrected"`` take the least held-out deviance of that kind,
            and ``"mean_l1"`` is the paper's rule. ``"calibrated"`` starts from the observed
            choice, leaves it only for a clearly lower corrected deviance, and rescales the
            coefficients to undo their shrinkage.
        one_se : bool, default False
            Go back along the chosen path as far as the loss stays within one standard error.
        step : float, optional
            As for `fit_path`.
        n_steps : int, optional
            The steps to take on every path. By default each runs until its best point lies
            well inside it.
        standardize : bool, default True
            As for `fit_path`, within each training fold.
        seed : int, numpy.random.Generator or None, default 0
            Draws the folds.
        n_jobs : int, default -1
            The threads that share the folds; -1 is all cores. The result does not depend on it.
        progress : bool, optional
            Show a progress bar. By default, only once the work has taken two seconds.

        Returns
        -------
        MEBoostResults
        """
        problem = self._problem
        options = _fit_options.search_options(
            problem, tau, select, one_se, step, n_steps, standardize
        )
        found = cross_validate(
            problem, self._folds(cv, seed), options, check_jobs(n_jobs), progress
        )
        with noting() as said:
            if found.cut_short:
                warn(_AT_PATH_END[found.cut_short], PathEndWarning)
            names = self._design.description.spec.names
            warn_of_crowding(found.crowded, names)
            warn_of_wild_means(problem, found.params, names)
        return MEBoostResults(
            self,
            found.trace,
            found.step,
            found.params,
            found.calibration,
            found.curves,
            found.held_out,
        )._noting(said)

    def fit_debiased(
        self, *, terms: str | Sequence[str] | None = None, **options: Any
    ) -> DebiasedResults:
        """Give every column an estimate, an interval and a p-value, at any number of columns.

        `fit` gives a pilot, and one Newton step on the corrected score removes its bias.

        Parameters
        ----------
        terms : str or list of str, optional
            Estimate only these terms or columns, still adjusted for all the others. The false
            discovery rate is then over these, so name them before you see the data.
        **options
            Passed to `fit`. Its ``n_jobs`` and ``progress`` serve the debiasing too.

        Returns
        -------
        DebiasedResults
        """
        self._columns_named(terms)  # a misspelt name should not wait for the fit
        shared = {name: options[name] for name in ("n_jobs", "progress") if name in options}
        return self.fit(**options).debias(terms, **shared)

    def fit_corrected(self, *, cov_type: str = "HC0") -> CorrectedResults:
        """Solve the corrected score equations on every column, with no selection.

        Parameters
        ----------
        cov_type : {"HC0", "HC1", "HC3"}, default "HC0"
            The sandwich. ``"HC1"`` allows for the number of coefficients, and ``"HC3"`` for each
            row's or group's leverage, which suits small studies and heavy tails.

        Returns
        -------
        CorrectedResults

        Raises
        ------
        NoRootError, SingularDesignError, SeparationError
            If there is no usable estimate.
        """
        return self._solve("all", cov_type)

    def fit_split(
        self, *, fraction: float = 0.5, seed: Any = 0, cov_type: str = "HC0", **options: Any
    ) -> CorrectedResults:
        """Select on a random part of the rows, and estimate on the rest.

        The intervals stay valid after selection, at the price of using fewer rows.

        Parameters
        ----------
        fraction : float, default 0.5
            The share of the rows, or of whole groups, that is used to select.
        seed : int, numpy.random.Generator or None, default 0
            Draws the split and the folds.
        cov_type : str
            As for `fit_corrected`.
        **options
            Passed to `fit`; `cv` must be a number of folds.

        Returns
        -------
        CorrectedResults
            Its ``selection`` is the fit that chose the terms.
        """
        fraction = _checks.number(fraction, "fraction", 0, 1, ends=False)
        _fit_options.fold_count(options.get("cv", 10), "fit_split")
        rng = _checks.generator(seed)
        chosen = random_part(self._problem, fraction, rng)
        with describing(f"the {len(chosen):,} rows that fit_split selects on"):
            selection = self._part(rows=chosen).fit(seed=rng, **options)
        rest = np.delete(np.arange(self._problem.n_rows), chosen)
        columns = np.flatnonzero(selection._in_model())
        with describing(f"the {len(rest):,} rows that fit_split estimates on"):
            return self._solve("split", cov_type, columns, rest, selection)

    def fit_regularized(
        self,
        *,
        method: str,
        alpha: float | None = None,
        radius: float | None = None,
        cv: Any = 10,
        one_se: bool = False,
        standardize: bool = True,
        seed: Any = 0,
        progress: bool | None = None,
    ) -> RegularizedResults:
        """Fit one of MEBoost's rivals, on the same folds as `fit`.

        Parameters
        ----------
        method : {"lasso", "cocolasso", "corrected_lasso"}
            The Lasso ignores the error, and serves every family. The others are Gaussian,
            and are cross-validated by corrected loss. The first two need scikit-learn.
        alpha : float, optional
            For the Lasso and CoCoLasso: minimize half the mean deviance plus `alpha` times
            the L1 norm. By default it is cross-validated.
        radius : float, optional
            For the corrected Lasso: the bound on the L1 norm. By default it is
            cross-validated.
        cv, one_se, standardize, seed, progress
            As for `fit`. The L1 norm is that of the standardized coefficients if
            `standardize`, and leaves out the intercept and kept terms.

        Returns
        -------
        RegularizedResults
        """
        problem = self._problem
        penalty = _fit_options.penalty(problem, method, alpha, radius)
        standardize, one_se = (
            _checks.flag(standardize, "standardize"),
            _checks.flag(one_se, "one_se"),
        )
        if penalty is None:
            found = lasso.cross_validate(
                problem, self._folds(cv, seed), method, one_se, standardize, progress
            )
        else:
            found = lasso.fit_at(problem, method, penalty, standardize)
        if found.unconverged:
            warn(
                f"The {method} solver stopped short of its tolerance in {found.unconverged} of its "
                "solves, so the estimate is approximate. Use a stronger penalty, or drop nearly "
                "collinear columns.",
                ConvergenceWarning,
            )
        if found.at_end:
            warn(
                f"The loss of the {method} was still falling at the weakest usable penalty, so the "
                "choice is unreliable. Check that the stated error is not too large, or give the "
                "penalty.",
                PathEndWarning,
            )
        return RegularizedResults(self, found.path, found.chosen, found.curves, found.held_out)

    def sensitivity(
        self,
        scales: Sequence[float] = (0, 0.5, 1, 1.5),
        *,
        tau: float | Sequence[float] | None = None,
        cv: Any = 10,
        select: str = "calibrated",
        one_se: bool = False,
        step: float | None = None,
        n_steps: int | None = None,
        standardize: bool = True,
        seed: Any = 0,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> SensitivityResults:
        """Fit again with the error covariance times each scale, on the same folds.

        Parameters
        ----------
        scales : sequence of float, default (0, 0.5, 1, 1.5)
            Multiples of the error **variance**. 0 ignores the error.
        tau : float or sequence of float, optional
            A sequence gives a fit for each scale and each threshold. By default tau is
            cross-validated at each scale.
        cv, select, one_se, step, n_steps, standardize, seed, progress
            As for `fit`.
        n_jobs : int, default -1
            The joblib workers that share the fits.

        Returns
        -------
        SensitivityResults
        """
        problem, about = self._problem, self._design.description
        scales, by_tau = _checks.numbers(scales, "scales"), isinstance(tau, Iterable)
        taus = DEFAULT_TAUS if tau is None else tau
        options = _fit_options.search_options(
            problem, taus, select, one_se, step, n_steps, standardize
        )
        folds = self._folds(cv, seed)
        if not about.error_kinds:
            raise ValueError("No term has stated error, so there is nothing to scale. State some.")
        problems = [self._with_error_scaled(scale) for scale in scales]
        with noting() as said:
            refits = fit_scales(
                problems, about.spec.names, folds, options, scales, by_tau, n_jobs, progress
            )
        return SensitivityResults(self, refits)._noting(said)

    def stability(
        self,
        *,
        n_resamples: int = 100,
        fraction: float = 0.5,
        tau: float | Sequence[float] = DEFAULT_TAUS,
        cv: int = 10,
        select: str = "calibrated",
        one_se: bool = False,
        step: float | None = None,
        n_steps: int | None = None,
        standardize: bool = True,
        seed: Any = 0,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> StabilityResults:
        """Count how often each term is selected when `fit` sees a random part of the rows.

        Parameters
        ----------
        n_resamples : int, default 100
            The number of subsamples.
        fraction : float, default 0.5
            The share of the rows, or of whole groups, in each; drawn without replacement.
        tau, cv, select, one_se, step, n_steps, standardize, seed, progress
            As for `fit`; `cv` must be a number of folds.
        n_jobs : int, default -1
            The joblib workers that share the fits. The result does not depend on it.

        Returns
        -------
        StabilityResults
        """
        problem = self._problem
        options = _fit_options.search_options(
            problem, tau, select, one_se, step, n_steps, standardize
        )
        n_resamples = _checks.whole(n_resamples, "n_resamples", 1)
        _limits.check_size(
            n_resamples * problem.n_columns, _limits.MAX_CELLS, "coefficients", "Lower n_resamples."
        )
        fraction = _checks.number(fraction, "fraction", 0, 1, ends=False)
        n_folds = _fit_options.fold_count(cv, "stability")
        seeds = _checks.generator(seed).integers(2**63, size=n_resamples)
        names = self._design.description.spec.names
        with noting() as said:
            found = fit_subsamples(
                problem, names, options, n_folds, fraction, seeds, n_jobs, progress
            )
        return StabilityResults(self, found)._noting(said)

    def _folds(self, cv: Any, seed: Any) -> Ints:
        return _fit_options.make_folds(self._problem, self._rows, cv, seed)

    def _solve(
        self,
        origin: str,
        cov_type: str,
        columns: Ints | None = None,
        rows: Ints | None = None,
        selection: MEBoostResults | None = None,
    ) -> CorrectedResults:
        model = self if columns is None else self._part(columns=columns)
        estimated = model if rows is None else model._part(rows=rows)
        _checks.choice(cov_type, "cov_type", COV_TYPES)
        with noting() as said:
            inference = infer(model._problem, model._design.description.spec.names, rows, cov_type)
        return CorrectedResults(estimated, inference, origin, selection)._noting(said)
