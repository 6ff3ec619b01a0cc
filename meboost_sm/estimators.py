"""scikit-learn estimators over `MEBoost.fit`. Importing this module needs scikit-learn."""

import traceback
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from typing_extensions import Self

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import RFE, SequentialFeatureSelector
    from sklearn.utils import validation
    from sklearn.utils.multiclass import check_classification_targets
except ImportError as error:
    raise ImportError(
        "meboost_sm.estimators needs scikit-learn: pip install scikit-learn."
    ) from error

from ._model import MEBoost
from ._score import find_family
from ._selection import FitOptions
from ._utilities import Floats, Seed, listing, require, with_defaults

__all__ = ["MEBoostClassifier", "MEBoostRegressor"]

_DEFAULTS = with_defaults(FitOptions, {})


def _is_boolean(value: Any) -> bool:
    return isinstance(value, (bool, np.bool_))


def _refuse_changing_positions(option: str) -> None:
    """Refuse a position under a selector that fits to bare arrays of ever other columns.

    Nothing in such an array says which columns it holds, so only the callers can show this.
    """
    for frame, _ in traceback.walk_stack(None):
        caller = frame.f_locals.get("self") if frame.f_code.co_name.endswith("fit") else None
        if isinstance(caller, (RFE, SequentialFeatureSelector)):
            raise ValueError(
                f"{option} gives columns by position, and {type(caller).__name__} changes the "
                "positions from one fit to the next. Use SelectFromModel, which fits once."
            )


class _Columns:
    """The columns of one X, as the options refer to them: by name, integer label or position."""

    def __init__(self, names: list[str], is_named: bool, given: ArrayLike) -> None:
        self.names = names  # made up, unless X `is_named`
        self._is_named = is_named
        labels = list(getattr(given, "columns", ()))
        positions = range(len(names))
        self._numbered = {} if is_named else dict(zip(labels, names, strict=False))
        # An integer that could be either is a label, as in pandas.
        self._takes_positions = self._numbered.keys().isdisjoint(positions)

    def name_of(self, column: Any, option: str) -> str:
        """Return the name of a column that an option refers to."""
        if _is_boolean(column):
            raise ValueError(f"{option} has {column} for a column. Give names or positions.")
        if column in self._numbered:
            return self._numbered[column]
        if not self._takes_positions:
            raise ValueError(
                f"{option} names {column!r}, but the columns of X are labelled "
                f"{listing(self._numbered)}. Give those labels, or pass X as an array."
            )
        if isinstance(column, Integral):
            _refuse_changing_positions(option)
            if not 0 <= int(column) < len(self.names):
                raise ValueError(
                    f"{option} names the position {column}, but the columns of X are numbered "
                    f"from 0 to {len(self.names) - 1}."
                )
            return self.names[int(column)]
        if not self._is_named:
            raise ValueError(
                f"{option} names {column!r}, but X has no column names. Pass a DataFrame, or give "
                "positions from 0. In a Pipeline, call set_output(transform='pandas') so that the "
                "earlier steps keep the names."
            )
        return str(column)

    def by_name(self, stated: Any, option: str) -> Any:
        """Return an error statement with its keys, if it has any, as column names."""
        if isinstance(stated, pd.DataFrame):
            return stated.rename(
                index=lambda x: self.name_of(x, option), columns=lambda x: self.name_of(x, option)
            )
        if isinstance(stated, (Mapping, pd.Series)):
            return {self.name_of(column, option): value for column, value in stated.items()}
        return stated

    def check_one_each(self, values: Any, option: str, exact: int) -> None:
        """Refuse an error statement by position, unless it has a number for each column."""
        _refuse_changing_positions(option)
        is_mask = np.asarray(values).dtype.kind == "b"
        if is_mask or len(values) != len(self.names):
            raise ValueError(
                f"{option} needs a number for each of the {len(self.names)} columns of X, with "
                f"{exact} for an exact one; got {'True and False' if is_mask else len(values)}."
            )

    def kept(self, keep: Any) -> list[str]:
        """Return the names of the columns that `keep` lists, or that it marks as a mask."""
        entries = np.atleast_1d(np.array([] if keep is None else keep, dtype=object))
        if len(entries) != len(self.names) or not all(map(_is_boolean, entries)):
            return [self.name_of(column, "keep") for column in entries]
        if isinstance(keep, pd.Series):
            return [self.name_of(column, "keep") for column in keep.index[keep]]
        return [name for name, is_kept in zip(self.names, entries, strict=True) if is_kept]


class _MEBoostEstimator(BaseEstimator):
    """What the regressor and the classifier share. `MEBoostRegressor` describes the options."""

    def __init__(
        self,
        *,
        delta: Any = None,
        reliability: Any = None,
        keep: str | int | Sequence[str | int] | None = None,
        covariates: str = "true",
        tau: float | Sequence[float] | None = _DEFAULTS["tau"],
        cv: Any = _DEFAULTS["cv"],
        select: str = _DEFAULTS["select"],
        one_se: bool = _DEFAULTS["one_se"],
        step: float | None = _DEFAULTS["step"],
        n_steps: int | None = _DEFAULTS["n_steps"],
        standardize: bool = _DEFAULTS["standardize"],
        seed: Seed = _DEFAULTS["seed"],
        n_jobs: int = _DEFAULTS["n_jobs"],
        progress: bool | None = _DEFAULTS["progress"],
    ) -> None:
        self.delta = delta
        self.reliability = reliability
        self.keep = keep
        self.covariates = covariates
        self.tau = tau
        self.cv = cv
        self.select = select
        self.one_se = one_se
        self.step = step
        self.n_steps = n_steps
        self.standardize = standardize
        self.seed = seed
        self.n_jobs = n_jobs
        self.progress = progress

    def _validated(self, *arrays: ArrayLike, **options: Any) -> Any:
        if hasattr(validation, "validate_data"):
            return validation.validate_data(self, *arrays, dtype=float, **options)
        return self._validate_data(*arrays, dtype=float, **options)  # scikit-learn before 1.6

    def _column_names(self) -> list[str]:
        unnamed = [f"x{position}" for position in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", unnamed))

    def _model_options(self, given: ArrayLike) -> dict[str, Any]:
        columns = _Columns(self._column_names(), hasattr(self, "feature_names_in_"), given)
        reliability = self.reliability
        if isinstance(reliability, (list, tuple, np.ndarray)):
            columns.check_one_each(reliability, "reliability", exact=1)
            reliability = dict(zip(columns.names, reliability, strict=True))
        else:
            reliability = columns.by_name(reliability, "reliability")
        if isinstance(self.delta, (list, tuple, np.ndarray)) and np.ndim(self.delta):
            columns.check_one_each(self.delta, "delta", exact=0)
        is_naive = self.delta is None and reliability is None
        return {
            "delta": 0 if is_naive else columns.by_name(self.delta, "delta"),
            "reliability": reliability,
            "keep": columns.kept(self.keep),
        }

    def _fit_results(
        self, given: ArrayLike, matrix: Floats, response: Floats, family: Any
    ) -> Floats:
        """Fit to the `matrix` of the X `given`. Return the coefficients, the intercept first."""
        require.choice(self.covariates, "covariates", ("true", "measured"))
        exog = pd.DataFrame(matrix, columns=self._column_names())
        intercept = "Intercept"
        while intercept in exog:
            intercept += "_"
        exog.insert(0, intercept, 1.0)
        model = MEBoost(response, exog, family=family, **self._model_options(given))
        self.results_ = model.fit(**{option: getattr(self, option) for option in _DEFAULTS})
        return np.array(self.results_.params)

    def _predicted(self, rows: ArrayLike, which: str) -> Floats:
        validation.check_is_fitted(self, "results_")
        new = pd.DataFrame(self._validated(rows, reset=False), columns=self._column_names())
        return np.array(self.results_.predict(new, covariates=self.covariates, which=which))


class MEBoostRegressor(RegressorMixin, _MEBoostEstimator):
    """A sparse GLM, with an intercept, whose covariates are measured with error.

    Parameters
    ----------
    family : str or statsmodels family, default "gaussian"
        ``"gaussian"``, ``"poisson"``, ``"gamma"`` or ``"wald"``.
    delta : dict, number or array, optional
        The error variance, in the units of the X that reaches this estimator. A dict's keys are
        the labels of a DataFrame's columns, or positions from 0; an integer that could be either
        is a label. A scaler ahead of the estimator changes those units.
    reliability : dict or array, optional
        The fraction of a column's variance that is not error, which no scaler changes. With
        neither this nor `delta`, every column is taken as exact.
    keep : label, position, list of them or boolean mask, optional
        Columns that are always in the model, unshrunk.
    covariates : {"true", "measured"}, default "true"
        Whether the rows given to `predict` hold exact values, to which `coef_` applies, or
        carry the same error as the training rows.
    tau, cv, select, one_se, step, n_steps, standardize, seed, n_jobs, progress
        As for `MEBoost.fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients of the true covariates; 0 for a column that was not selected.
    intercept_ : float
    results_ : MEBoostResults
        The whole fit, whose ``debias()`` gives intervals.

    Examples
    --------
    >>> from meboost_sm.datasets import simulate_box_lunch
    >>> study = simulate_box_lunch()
    >>> X = study.data.drop(columns="binges").select_dtypes("number")
    >>> regressor = MEBoostRegressor(family="poisson", delta=study.delta)
    >>> "lost_control_days" in regressor.fit(X, study.data["binges"]).results_.selected
    True
    """

    # scikit-learn reads an estimator's options from this signature, so it repeats them all.
    def __init__(
        self,
        *,
        family: Any = "gaussian",
        delta: Any = None,
        reliability: Any = None,
        keep: str | int | Sequence[str | int] | None = None,
        covariates: str = "true",
        tau: float | Sequence[float] | None = _DEFAULTS["tau"],
        cv: Any = _DEFAULTS["cv"],
        select: str = _DEFAULTS["select"],
        one_se: bool = _DEFAULTS["one_se"],
        step: float | None = _DEFAULTS["step"],
        n_steps: int | None = _DEFAULTS["n_steps"],
        standardize: bool = _DEFAULTS["standardize"],
        seed: Seed = _DEFAULTS["seed"],
        n_jobs: int = _DEFAULTS["n_jobs"],
        progress: bool | None = _DEFAULTS["progress"],
    ) -> None:
        self.family = family
        super().__init__(
            delta=delta,
            reliability=reliability,
            keep=keep,
            covariates=covariates,
            tau=tau,
            cv=cv,
            select=select,
            one_se=one_se,
            step=step,
            n_steps=n_steps,
            standardize=standardize,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Select columns and estimate their coefficients.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The covariates as they were measured.
        y : array_like of shape (n_samples,)

        Returns
        -------
        MEBoostRegressor
        """
        if find_family(self.family).has_baseline:
            raise ValueError(
                "MEBoostRegressor has no place for the status of a Cox model. Use "
                "meboost_sm.from_formula(..., family='cox', status=...)."
            )
        matrix, response = self._validated(X, y, y_numeric=True, ensure_min_samples=2)
        params = self._fit_results(X, matrix, response, self.family)
        self.intercept_ = float(params[0])
        self.coef_ = params[1:]
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the mean response.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            True or measured values, as `covariates` says.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predicted(X, "mean")


class MEBoostClassifier(ClassifierMixin, _MEBoostEstimator):
    """A sparse logistic regression of two classes, whose covariates are measured with error.

    Parameters
    ----------
    delta, reliability, keep, covariates
        As for `MEBoostRegressor`.
    tau, cv, select, one_se, step, n_steps, standardize, seed, n_jobs, progress
        As for `MEBoost.fit`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    coef_ : ndarray of shape (1, n_features)
        The log odds ratios for the second class; 0 for a column that was not selected.
    intercept_ : ndarray of shape (1,)
    results_ : MEBoostResults
        The whole fit, whose ``debias()`` gives intervals.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Select columns and estimate their coefficients.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The covariates as they were measured.
        y : array_like of shape (n_samples,)
            Labels of two classes.

        Returns
        -------
        MEBoostClassifier
        """
        matrix, labels = self._validated(X, y, ensure_min_samples=2)
        check_classification_targets(labels)
        classes, response = np.unique(labels, return_inverse=True)
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {listing(classes)}; two are needed.")
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes: "
                f"{listing(classes)}. Merge some, or wrap the estimator in OneVsRestClassifier."
            )
        params = self._fit_results(X, matrix, response.astype(float), "binomial")
        self.classes_ = classes
        self.intercept_ = params[:1]
        self.coef_ = params[None, 1:]
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """Predict the log odds of the second class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            True or measured values, as `covariates` says.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predicted(X, "linear")

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Predict the probability of each class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            True or measured values, as `covariates` says.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        log_odds = self.decision_function(X)
        return np.column_stack([expit(-log_odds), expit(log_odds)])

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the more probable class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            True or measured values, as `covariates` says.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _more_tags(self) -> dict[str, bool]:
        return {"binary_only": True}  # the same, for scikit-learn before 1.6
