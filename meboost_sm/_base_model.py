"""The model as statsmodels sees it: a holder of data, with a score and predictions."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import Model
from statsmodels.genmod import families
from typing_extensions import Self, Unpack

from . import _checks
from ._design import (
    Design,
    InternalStudy,
    ModelOptions,
    Specification,
    specify_by_arrays,
    specify_by_formula,
)
from ._formula import capture
from ._score import Problem, equations
from ._storage import pickled
from ._utilities import Floats, Frame, PerRow, ignoring, noting, require, spelt_out
from .exceptions import MEBoostWarning


def _checked_design(model: Specification) -> Design:
    """Build a design between the checks of its rows and of its columns, and keep their warnings."""
    with noting() as warnings_given:
        _checks.check_rows(model)
        study = InternalStudy(model)
        built = study.first_phase()
        _checks.check_columns(built)
    built.design.description.cautions.extend(warnings_given)
    if not study.entries:
        return built.design

    try:
        with ignoring(category=MEBoostWarning), noting() as doubts:
            validated = study.second_phase(built)
    except ValueError as error:
        return study.without_second_phase(built, error)
    validated.design.description.doubts.extend(x for x in doubts if x not in warnings_given)
    _checks.check_columns(validated)
    return study.joined(validated)


class BaseModel(Model):
    """All of `MEBoost` but its fitting methods."""

    @spelt_out(ModelOptions)
    def __init__(
        self, endog: ArrayLike, exog: Frame | ArrayLike, **options: Unpack[ModelOptions]
    ) -> None:
        self._adopt(_checked_design(specify_by_arrays(endog, exog, options)))

    @classmethod
    @spelt_out(ModelOptions)
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        *,
        eval_env: int | dict[str, Any] | patsy.EvalEnvironment | None = None,
        **options: Unpack[ModelOptions],
    ) -> Self:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. ``.`` stands for every column but those in the response and
            those that an option names.
        data : data frame
            A pandas or polars frame, or a dict of columns. It is never changed.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds names that are not columns: by default the caller's
            variables, 1 for those of the caller's caller, and -1 for none.
        **options
            The family, the error statement and the rest, as for `MEBoost`.

        Returns
        -------
        MEBoost
        """
        model = specify_by_formula(formula, data, capture(eval_env, 1), options)
        return cls._restore(_checked_design(model))

    def _adopt(self, design: Design) -> None:
        """Become the model of a design. statsmodels sees read-only views of its data."""
        about = design.description
        problem = design.problem
        names = about.spec.names
        if problem is None or design.rows is None:
            # statsmodels needs one row to learn the names from.
            endog = np.zeros(1)
            exog = np.zeros((1, len(names)))
            index = None
        else:
            endog = problem.response.view()
            exog = problem.columns.T
            index = design.rows.index
            endog.flags.writeable = exog.flags.writeable = False
        # hasconst=False spares a search for the constant, which is known.
        Model.__init__(
            self,
            pd.Series(endog, index, name=about.response, copy=False),
            pd.DataFrame(exog, index, names, copy=False),
            hasconst=False,
        )
        self.data.xnames = list(names)
        self.data.const_idx = about.intercept
        self.k_constant = self.data.k_constant = int(about.intercept is not None)
        if problem is None:
            self.endog = self.exog = None
        self.formula = about.formula
        self._design = design

    @classmethod
    def _restore(cls, design: Design) -> Self:
        model = cls.__new__(cls)
        model._adopt(design)
        return model

    __reduce__ = pickled

    def __copy__(self) -> Self:
        return self._restore(self._design)

    def __deepcopy__(self, memo: object = None) -> Self:
        return self.__copy__()  # a design never changes, so copies share it

    @property
    def _problem(self) -> Problem:
        """The problem to fit: a Cox model ignores the differences between its strata."""
        self._design.check_measurement_model()
        return self._design.data().problem.within_strata

    @property
    def family(self) -> families.Family | str:
        """The statsmodels family with its link; or the family's name, if statsmodels has none."""
        family = self._design.description.family
        if family.in_statsmodels is None:
            return family.aliases[0]
        distribution, link = family.in_statsmodels
        return distribution(link(), check_link=False)

    @property
    def nobs(self) -> int:
        """The number of rows used, validated or not."""
        about = self._design.description
        return (about.first_phase or about).n_rows

    @property
    def delta(self) -> pd.DataFrame:
        """The error covariance as it was understood, over the error-prone columns.

        Per-row error is averaged over rows. For multiplicative error it is the covariance
        of the multipliers. Beyond 3,000 columns the frame is sparse.
        """
        about = self._design.description
        return about.stated.frame({*about.spec.names, *about.spec.variables})

    @property
    def measurement(self) -> pd.DataFrame:
        """The measurement models that ``validation`` fitted, with a row for each report.

        The columns are ``reference``, ``n_rows``, ``intercept``, ``slope``, a ``bias[...]`` for
        each covariate, and ``error_sd`` in the report's units; ``_se`` marks a standard error.
        """
        recipes = self._design.description.recipes
        rows = {recipe.name: recipe.estimates() for recipe in recipes if recipe.estimates()}
        return pd.DataFrame.from_dict(rows, orient="index")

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
        return equations.score(self._problem, self._design.vector(params))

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
        self._problem.family.check_has_loss("loss", "Use score.")
        return equations.deviance(self._problem, self._design.vector(params)) / 2

    def predict(
        self,
        params: ArrayLike,
        exog: Frame | None = None,
        *,
        which: str = "mean",
        offset: PerRow = None,
        exposure: PerRow = None,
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
        require.choice(which, "which", ("mean", "linear"))
        rows = self._design.new_rows(exog, offset, exposure)
        eta = self._design.vector(params) @ rows.columns + rows.offset
        family = self._design.description.family
        return rows.for_all_rows(family.predicted_mean(eta) if which == "mean" else eta)
