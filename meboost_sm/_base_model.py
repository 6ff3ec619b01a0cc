"""The model as a holder of data: how it is built, cut down and restored."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from . import _archive, _checks, _equations
from ._design.entry import design_from_arrays, design_from_formula
from ._design.new_data import NewRows, read_new_rows
from ._design.records import Design, Rows
from ._design.scope import capture
from ._families.lookup import as_statsmodels
from ._inference.resampling import part_problem
from ._messages import count_of, listing, warn
from ._problem import Problem
from ._typing import Floats, Ints
from .exceptions import DataWarning, ErrorStatementWarning

Self = TypeVar("Self", bound="BaseModel")


class BaseModel(Model):
    """All of `MEBoost` but its fitting methods."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = "gaussian",
        delta: Any = None,
        reliability: Any = None,
        error_sd: Any = None,
        replicates: Any = None,
        error: str = "additive",
        keep: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._adopt(design_from_arrays(endog, exog, locals()))

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        delta: Any = None,
        reliability: Any = None,
        error_sd: Any = None,
        replicates: Any = None,
        error: str = "additive",
        keep: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
    ) -> Self:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. ``.`` stands for every column but those in the response and
            those that an option names.
        data : data frame
            A pandas or polars frame, or a dict of columns. It is never changed.
        family, delta, reliability, error_sd, replicates, error
            The family and the error statement, as for `MEBoost`.
        keep, offset, exposure, weights, groups, subset, missing
            As for `MEBoost`.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns: by default the caller's
            variables, 1 for those of the caller's caller, and -1 for none.

        Returns
        -------
        MEBoost
        """
        options = dict(locals())
        return cls._restore(design_from_formula(formula, data, capture(eval_env, 1), options))

    def _adopt(self, design: Design) -> None:
        about, problem = design.description, design.problem
        names, intercept = about.spec.names, about.intercept
        if problem is None or design.rows is None:
            endog, exog, index = np.zeros(1), np.zeros((1, len(names))), None
        else:
            endog, exog, index = problem.response.view(), problem.columns.T, design.rows.index
            endog.flags.writeable = exog.flags.writeable = False
        # hasconst=False spares a search for the constant, which is known.
        super().__init__(
            pd.Series(endog, index, name=about.response, copy=False),
            pd.DataFrame(exog, index, names, copy=False),
            hasconst=False,
        )
        self.data.xnames = list(names)
        self.data.const_idx = intercept
        self.k_constant = self.data.k_constant = int(intercept is not None)
        if problem is None:
            self.endog = self.exog = None
        self.formula = about.formula
        self._design = design

    @classmethod
    def _restore(cls: type[Self], design: Design) -> Self:
        model = cls.__new__(cls)
        model._adopt(design)
        return model

    def _state(self) -> dict[str, Any]:
        return {"design": self._design}

    def __reduce__(self) -> tuple[Any, ...]:
        return _archive.from_bytes, (_archive.to_bytes(self),)

    def __copy__(self: Self) -> Self:
        return self._restore(self._design)

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        return self._restore(self._design)  # a design never changes

    def _without_data(self: Self) -> Self:
        return self._restore(Design(self._design.description, None, None))

    def _data(self) -> tuple[Problem, Rows]:
        if self._design.problem is None or self._design.rows is None:
            raise ValueError(
                "This needs the rows of the data, which remove_data has dropped. Pass new rows "
                "to predict, or fit the model again."
            )
        return self._design.problem, self._design.rows

    @property
    def _problem(self) -> Problem:
        return self._data()[0]

    @property
    def _rows(self) -> Rows:
        return self._data()[1]

    def _part(self: Self, *, columns: Ints | None = None, rows: Ints | None = None) -> Self:
        """Return the model on some of its columns or rows."""
        about, (problem, labels) = self._design.description, self._data()
        if columns is not None:
            about, problem = about.take_columns(columns), problem.take_columns(columns)
        if rows is not None:
            problem = part_problem(problem, rows)
            labels = replace(labels, positions=labels.positions[rows])
            n_groups = None if problem.groups is None else int(problem.groups.max()) + 1
            about = replace(about, n_rows=len(rows), n_groups=n_groups, n_counted=problem.n_counted)
        return self._restore(Design(about, problem, labels))

    def _columns_named(self, terms: Any) -> Ints:
        spec = self._design.description.spec
        columns = (
            np.arange(len(spec.names)) if terms is None else spec.columns_named(terms, "terms")
        )
        if not len(columns):
            raise ValueError("terms is empty; name at least one term, or leave it out for all.")
        return columns

    def _with_error_scaled(self, scale: float) -> Problem:
        about = self._design.description
        error = scale * about.error_variance
        excess = np.flatnonzero((error > 0) & (error >= about.variance))
        if len(excess) and scale > 1:
            warn(
                f"At scale {scale:g} the error variance of "
                f"{listing(about.spec.names[j] for j in excess)} reaches the observed variance, "
                "which leaves nothing for the true values. Disregard that fit, or lower scales.",
                ErrorStatementWarning,
            )
        return self._problem.with_error_scaled(scale)

    @property
    def family(self) -> Any:
        """The statsmodels family, with its link."""
        return as_statsmodels(self._design.description.family)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.description.n_rows

    @property
    def delta(self) -> pd.DataFrame:
        """The error covariance as it was understood, over the error-prone columns.

        Per-row error is averaged over rows. For multiplicative error it is the covariance
        of the multipliers. Beyond 3,000 columns the frame is sparse.
        """
        about = self._design.description
        return about.stated.frame({*about.spec.names, *about.spec.variables})

    def _vector(self, params: ArrayLike) -> Floats:
        names = self._design.description.spec.names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(names),):
            raise ValueError(f"params must have shape ({len(names)},); got {vector.shape}.")
        return vector

    def score(self, params: ArrayLike) -> Floats:
        """Return the corrected score at dispersion 1, summed over rows.

        Parameters
        ----------
        params : array_like
            A coefficient for each column of the design.

        Returns
        -------
        numpy.ndarray
        """
        return _equations.score(self._problem, self._vector(params))

    def loss(self, params: ArrayLike) -> float:
        """Return half the corrected deviance, whose gradient is minus `score`.

        Parameters
        ----------
        params : array_like
            A coefficient for each column of the design.

        Returns
        -------
        float
        """
        if not self._problem.family.has_loss:
            raise ValueError("The Binomial family has no corrected loss; use score.")
        return _equations.deviance(self._problem, self._vector(params)) / 2

    def predict(
        self,
        params: ArrayLike,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Floats:
        """Predict from given coefficients, at true covariates.

        Parameters
        ----------
        params : array_like
            A coefficient for each column of the design.
        exog : data frame, dict or array, optional
            New rows. By default, the rows used.
        which, offset, exposure
            As for the ``predict`` method of results.

        Returns
        -------
        numpy.ndarray
        """
        _checks.choice(which, "which", ("mean", "linear"))
        rows = self._new_rows(exog, offset, exposure)
        eta = self._vector(params) @ rows.columns + rows.offset
        return rows.spread(self._mean(eta) if which == "mean" else eta)

    def _new_rows(self, new: Any, offset: Any, exposure: Any) -> NewRows:
        if new is not None:
            return read_new_rows(new, self._design.description, offset, exposure)
        if offset is not None or exposure is not None:
            raise ValueError("offset and exposure apply to new rows; pass the data as well.")
        problem, rows = self._data()
        return NewRows(rows.index, np.arange(problem.n_rows), problem.columns, problem.offset)

    def _mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            mean = self._design.description.family.mean(eta)
        undefined = int((~np.isfinite(mean)).sum())
        if undefined:
            warn(
                f"The predicted mean is infinite or undefined in {count_of(undefined, 'row')}, "
                "whose covariates lie outside the range that the link allows. Check their units.",
                DataWarning,
            )
        return mean
