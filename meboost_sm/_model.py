"""The model's public methods, with their documentation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from ._design import read_scored_rows
from ._fitting import FittingModel
from ._inference import (
    Refits,
    Subsamples,
    check_inference,
    fit_scales,
    fit_subsamples,
    with_test_losses,
)
from ._lasso import regularize
from ._results import (
    CorrectedResults,
    DebiasedResults,
    MEBoostResults,
    PathResults,
    RegularizedResults,
    SensitivityResults,
    StabilityResults,
    check_has_error,
    noted,
)
from ._selection import (
    FitOptions,
    SearchOptions,
    Splitter,
    random_part,
)
from ._storage import saved
from ._utilities import Frame, Seed, describing, require, spelt_out


def _refuse_mice(options: Mapping[str, Any]) -> None:
    """Refuse ``start_params``, which statsmodels' MICE passes to `fit`."""
    if "start_params" in options:
        raise TypeError(
            "fit takes no start_params, since its path starts at zero. If this is statsmodels' "
            "MICE: that pools the standard errors of fit(), and a fit that selects variables has "
            "none. Impute with MICEData, and pool corrected fits:\n"
            "    imputer = sm.MICEData(data)\n"
            "    frames = [imputer.next_sample().copy() for _ in range(20)]\n"
            "    fits = [meboost.from_formula(formula, frame, **options).fit_corrected() "
            "for frame in frames]\n"
            "    pooled = meboost.pool(fits)"
        )


@saved
class MEBoost(FittingModel):
    """Variable selection for regression on covariates that are measured with error.

    We observe ``W = X + U`` in place of the true covariates X. The fits use a corrected score:
    a function of W whose mean, over the error U, is the ordinary score at X. `from_formula`
    builds the model from a data frame. `fit_corrected` estimates a fixed set of terms,
    `fit_debiased` tests many candidates, and `fit` selects a model for prediction.

    Parameters
    ----------
    endog : array_like
        The response. For the binomial family: 0/1, boolean, or two categories, of which
        the last is modelled; or two columns, of successes and failures.
    exog : array_like
        The covariates, as rows x columns. A constant column is the intercept, and none is
        added.
    family : str or statsmodels family, default "gaussian"
        ``"gaussian"``, ``"poisson"``, ``"gamma"``, ``"wald"`` (or ``"inverse_gaussian"``),
        ``"binomial"`` or ``"cox"``. Gamma and Wald by name have the log link. A statsmodels
        ``InverseGaussian`` may have the inverse link.
    delta : dict, Series, DataFrame, number or array, optional
        The error **variance** or covariance, in the units of the data. By name, with all
        other covariates exact; a number for every numeric covariate of over two values; or a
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
    validation : dict, optional
        ``{"ffq": "marker + bmi"}`` says that ``ffq`` measures the truth with bias and noise. The
        first term is its reference, which may be missing in most rows; the others are exact
        covariates of the bias. The reference is exact unless another
        statement of error names it. The effect of ``ffq`` is then per unit of the truth.
        A report and reference of labels, of the same two values, or under ``C()`` are a category,
        whose rates may depend on the covariates. The report may also be the response, or a Cox
        model's status.
    validation_sampling : list of str, column name or array_like, optional
        How the validated rows were chosen: at random within the combinations of some columns, or
        with each row's probability. With this, or with a validated outcome, no measurement model
        is fitted: `fit_corrected` is two-phase, and the methods that select use the validated rows
        with the weights 1 / probability. `endog` and `exog` then hold those rows.
    validation_data : data frame, optional
        An external study that holds the reports, references and covariates of `validation`.
    misclassification : dict, optional
        For a misreported category, ``{"sensitivity": s, "specificity": t}`` with the last level
        as positive, or a DataFrame with true levels as rows and recorded ones as columns. That
        holds probabilities, or the counts of a validation study. A category whose true level is
        known for some people goes in `validation`.
    error : {"additive", "multiplicative"}, default "additive"
        Multiplicative error (Gaussian only) is ``W = X * M`` with ``E[M] = 1``; `delta`
        and `error_sd` then describe M.
    keep : str or list of str, optional
        Terms that are always in the model, unshrunk.
    offset, exposure : array_like or column name, optional
        Added to the linear predictor; the exposure as its logarithm, for log links only.
    weights : array_like or column name, optional
        Case weights. Their scale does not matter, and rows of weight 0 are dropped.
    var_weights : array_like or column name, optional
        As `weights`. With a binomial proportion as the response, each row's trials.
    freq_weights : array_like or column name, optional
        Count each row this many times, as independent rows.
    groups : array_like or column name, optional
        A group stays within one fold or subsample, and clusters the standard errors.
    survey_strata : array_like or column name, optional
        The strata of a survey whose clusters are `groups`; their labels may restart in each
        stratum. Standard errors and degrees of freedom then follow the design.
    status, entry, strata : array_like or column name, optional
        For the Cox family, whose response is the time: 1 or True for an event and 0 if censored;
        the time after which a row is at risk; and labels of strata with a baseline hazard each.
    ties : {"breslow", "efron"}, default "breslow"
        For the Cox family, how tied event times are handled.
    subset : array_like, optional
        A mask, or index labels, of the rows to use.
    missing : {"drop", "impute", "raise", "none"}, default "drop"
        Drop rows with a missing value, or refuse them (``"raise"`` and ``"none"``). With
        ``"impute"``, a gap in a covariate gets its expected value given the row's other
        covariates. A row that lacks its response or a per-row option is still dropped. So is one
        that lacks an error-prone variable, if some term is a curve or category in one.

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
            the SD of the response, on the scale of the link.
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
        tau = require.number(tau, "tau", 0, 1, ends=True)
        given = {"step": step, "n_steps": n_steps, "standardize": standardize}
        checked = SearchOptions(self._problem, given)
        return self._path(tau, checked.step, checked.n_steps, checked.standardize)

    @spelt_out(FitOptions)
    def fit(self, **options: Unpack[FitOptions]) -> MEBoostResults:
        """Choose tau and a point on its path by cross-validation.

        Parameters
        ----------
        tau : float or sequence of float, optional
            The thresholds to try. By default 0.6 and 0.8, with each path followed only as far as
            it has no more terms than rows; where that cuts them short, 0.9 and then 1 are added.
            Thresholds that are given have no such limit.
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
            Show a progress bar. By default it shows after two seconds, and only on a terminal
            or in a notebook.

        Returns
        -------
        MEBoostResults
        """
        _refuse_mice(options)
        checked = SearchOptions(self._problem, options)
        return self._selected(self._problem, checked)

    @spelt_out(FitOptions)
    @noted
    def fit_debiased(
        self, *, terms: str | Sequence[str] | None = None, **options: Unpack[FitOptions]
    ) -> DebiasedResults:
        """Give every column an estimate, an interval and a p-value, at any number of columns.

        An initial `fit` selects columns, and one Newton step on the corrected score removes its
        bias. That fit keeps categoricals and splines whole, where the study is large enough, so
        that no result depends on a reference level; ``fit().debias()`` does not. If the terms in
        ``keep`` have no corrected estimate, it treats the error-prone ones as candidates.

        Related estimators have asymptotic theory in linear and Poisson models with error, but none
        of it covers this one, so its intervals rest on simulation. The manual gives their coverage,
        and where it falls short. With many rows to each column and straight-line terms,
        `fit_corrected` has standard large-sample theory behind it.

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
        self._design.columns_named(terms)  # a misspelt name should not wait for the fit
        checked = SearchOptions(self._problem, options)
        initial = self._initial_fit(options)
        return initial.debias(terms, n_jobs=checked.n_jobs, progress=checked.progress)

    def fit_corrected(
        self, *, cov_type: str = "HC0", method: str | None = None
    ) -> CorrectedResults:
        """Estimate every column, with no selection.

        Parameters
        ----------
        cov_type : {"HC0", "HC1", "HC3"}, default "HC0"
            The sandwich. ``"HC1"`` allows for the number of coefficients, and ``"HC3"`` for each
            row's or group's leverage, which suits small studies and heavy tails.
        method : {"corrected_score", "regression_calibration", "two_phase"}, optional
            Regression calibration fits the ordinary model to the best linear predictions of the
            true values. It varies less than the corrected score, but outside the Gaussian family
            it is approximate. Two-phase estimation is for an internal validation study, and
            assumes nothing of the error. It is the default if the outcome is validated or
            ``validation_sampling`` is given, and the others then use only the validated rows.
            Otherwise the default is the corrected score.

        Returns
        -------
        CorrectedResults

        Raises
        ------
        NoRootError, SingularDesignError, SeparationError
            If there is no usable estimate.
        """
        return self._estimated("all", cov_type, method)

    @spelt_out(FitOptions)
    @noted
    def fit_split(
        self,
        *,
        fraction: float = 0.5,
        cov_type: str = "HC0",
        method: str = "corrected_score",
        **options: Unpack[FitOptions],
    ) -> CorrectedResults:
        """Select on a random part of the rows, and estimate on the rest.

        The intervals stay valid after selection, at the price of using fewer rows.

        Parameters
        ----------
        fraction : float, default 0.5
            The share of the rows, or of whole groups, that is used to select.
        cov_type, method : str
            As for `fit_corrected`, except for ``"two_phase"``, which needs all the rows.
        **options
            Passed to `fit`; ``cv`` must be a number of folds, and ``seed`` draws the split too.

        Returns
        -------
        CorrectedResults
            Its ``selection`` is the fit that chose the terms.
        """
        checked = SearchOptions(self._problem, options)
        checked.need_fold_count("fit_split")
        check_inference(self._problem, cov_type, method)
        if method == "two_phase":
            raise ValueError(
                "fit_split cannot use method='two_phase', which needs all the rows. Leave method "
                "out; with validation_sampling, it then splits the validated rows."
            )
        selecting = random_part(self._problem, fraction, checked.rng)
        estimating = np.delete(np.arange(self._problem.n_rows), selecting)
        options["seed"] = checked.rng  # the folds continue the draws that made the split
        with describing(f"the {len(selecting):,} rows that fit_split selects on"):
            selection = self._restore(self._design.take_rows(selecting)).fit(**options)
        columns = np.flatnonzero(selection._in_model())
        with describing(f"the {len(estimating):,} rows that fit_split estimates on"):
            return self._estimated("split", cov_type, method, columns, estimating, selection)

    @noted
    def fit_regularized(
        self,
        *,
        method: str,
        alpha: float | None = None,
        radius: float | None = None,
        cv: int | ArrayLike | Splitter = 10,
        one_se: bool = False,
        standardize: bool = True,
        seed: Seed = 0,
        progress: bool | None = None,
    ) -> RegularizedResults:
        """Fit a Lasso for comparison, on the same folds as `fit`.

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
        given = {"cv": cv, "one_se": one_se, "standardize": standardize, "seed": seed}
        checked = SearchOptions(self._problem, {**given, "progress": progress})
        found = regularize(
            *self._design.data(), method, {"alpha": alpha, "radius": radius}, checked
        )
        return RegularizedResults(
            self, path=found.path, chosen=found.chosen, curves=found.curves, held_out=found.held_out
        )

    @spelt_out(FitOptions)
    @noted
    def sensitivity(
        self,
        scales: Sequence[float] = (0, 0.5, 1, 1.5),
        *,
        test: Frame | None = None,
        **options: Unpack[FitOptions],
    ) -> SensitivityResults:
        """Repeat `fit` with more or less error, on the same folds, to see what it selects.

        For estimates with intervals, use the ``sensitivity`` method of the results of
        `fit_corrected` or `fit_debiased`.

        Parameters
        ----------
        scales : sequence of float, default (0, 0.5, 1, 1.5)
            Multiples of the error **variance**. 0 allows for no error. For a misclassified
            category, the scale multiplies each probability of recording a wrong level.
        test : data frame, optional
            Other rows with the response, measured as the model's are. Each fit is scored on those
            that lack no value. Weights, offsets and the like come from the columns that the model
            named.
        **options
            As for `fit`, but a sequence as ``tau`` gives a fit for each scale and threshold.
            joblib shares the fits among ``n_jobs`` workers.

        Returns
        -------
        SensitivityResults
        """
        check_has_error(self._design.description)
        checked = SearchOptions(self._problem, options)
        by_tau = isinstance(options.get("tau"), Iterable)
        scales = require.numbers(scales, "scales")
        test_rows = None if test is None else read_scored_rows(self._design, test)
        folds = checked.folds(*self._design.data())
        designs = [self._design.with_error_scaled(scale) for scale in scales]
        problems = [design.data().problem.within_strata for design in designs]
        repeated = fit_scales(problems, folds, checked, scales, by_tau)
        self._check(problems[int(np.argmax(scales))], repeated)
        refits = Refits.of(repeated, by_tau, int(folds.max()) + 1, checked.select)
        if test_rows is not None:
            refits = with_test_losses(refits, self._problem.family, *test_rows)
        return SensitivityResults(self, refits=refits)

    @spelt_out(FitOptions)
    @noted
    def stability(
        self, *, n_resamples: int = 100, fraction: float = 0.5, **options: Unpack[FitOptions]
    ) -> StabilityResults:
        """Count how often each term is selected when `fit` sees a random part of the rows.

        Parameters
        ----------
        n_resamples : int, default 100
            The number of subsamples.
        fraction : float, default 0.5
            The share of the rows, or of whole groups, in each; drawn without replacement.
        **options
            As for `fit`; ``cv`` must be a number of folds.
            joblib shares the fits among ``n_jobs`` workers.

        Returns
        -------
        StabilityResults
        """
        checked = SearchOptions(self._problem, options)
        count = require.whole(n_resamples, "n_resamples", 1)
        repeated = fit_subsamples(self._problem, checked, count, fraction)
        self._check(self._problem, repeated)
        subsamples = Subsamples(repeated.params, fraction, checked.select)
        return StabilityResults(self, subsamples=subsamples)
