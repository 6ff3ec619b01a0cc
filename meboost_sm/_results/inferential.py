"""What all results with standard errors offer: estimates, intervals, tests and tables.

The tests are computed in `wald` and `hypotheses`, and the tables are laid out in
`coefficient_table`.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from typing_extensions import Self

from .._design import Design
from .._formula import Spec
from .._utilities import Floats, Ints, listing, require
from .base import Fitted, Results, quietly
from .coefficient_table import as_text, exponentiated, ratio_name, rescaled
from .hypotheses import (
    Hypothesis,
    read_hypothesis,
    t_test_results,
    term_test_results,
    wald_test_results,
)
from .stated_error import uncertainty_notes
from .tables import TextTable
from .units import Per, Units
from .wald import Contrasts, Imputations, JointTest, joint_test

Terms = str | Sequence[str] | None


def quantile(alpha: float, df: Any) -> Any:
    """Return the multiple of the standard error in a two-sided interval."""
    tail = require.number(alpha, "alpha", 0, 1, ends=False) / 2
    return np.where(np.isinf(df), stats.norm.isf(tail), stats.t.isf(tail, df))


def places_of(terms: Any, spec: Spec, estimated: Ints) -> Ints:
    """Return where the columns of some terms stand among the `estimated`, in the terms' order."""
    is_one = isinstance(terms, str) or not isinstance(terms, Iterable)
    names = [terms] if is_one else list(terms)
    columns = list(dict.fromkeys(j for name in names for j in spec.columns_named(name, "terms")))
    if not columns:
        raise ValueError("terms is empty; name at least one term, or leave it out.")
    absent = np.setdiff1d(columns, estimated)
    if len(absent):
        raise ValueError(
            f"terms names {listing(spec.names[j] for j in absent)}, which these results did not "
            "estimate. Add it to the terms of fit_debiased."
        )
    return np.searchsorted(estimated, columns)


class InferenceResults(Results):
    """Estimates with a covariance, from which follow tests, intervals and tables.

    `_params` holds the estimates of the design's `_columns`, with NaN where there is none. A
    "place" is a position among those. `_naive` is None until first needed.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        params: Floats,
        columns: Ints,
        naive: "InferenceResults | None" = None,
        spreads: Sequence[Any] | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(model, spreads=spreads, cautions=cautions)
        self._params = params
        self._columns = columns
        self._naive = naive
        self._name_estimates_for_statsmodels()

    def _name_estimates_for_statsmodels(self) -> None:
        """Give `summary_col`, which takes names from the model, only those that were estimated."""
        if len(self._columns) < len(self._names):
            self.model = self.model._restore(self.model._design)
            self.model.data.param_names = list(self._labels)

    # What a subclass supplies.

    @property
    @abstractmethod
    def _method_name(self) -> str:
        """The method, as the summary names it."""

    @abstractmethod
    def _factor(self) -> Floats:
        """Return a matrix whose product with its transpose is the covariance."""

    def _repeated_on(self, design: Design) -> "InferenceResults":
        """Return the same analysis of `_analysed_design` with its error changed."""
        raise NotImplementedError

    @property
    def _tested_params(self) -> Floats:
        """The estimates by which whole terms are tested, with NaN for a column to leave out."""
        return self._params

    def _analysed_design(self) -> Design:
        return self.model._design

    def _more_columns(self) -> dict[str, pd.Series]:
        """Return further columns for `summary_frame`."""
        return {}

    def _covariance(self, places: Ints) -> Floats:
        factor = self._factor()[places]
        return factor @ factor.T

    def _variances(self) -> Floats:
        return np.einsum("jk,jk->j", self._factor(), self._factor())

    def _df(self, contrasts: Floats | None = None) -> Floats:
        """Return the degrees of freedom of each contrast, by default of each estimate."""
        return np.full(len(self._params if contrasts is None else contrasts), self._about.survey_df)

    def _imputations_of(self, weights: Floats, places: Ints) -> Imputations | None:
        """For pooled results, return what the missing values add to some contrasts."""
        return None

    # Estimates.

    @property
    def _labels(self) -> pd.Index:
        return self._names[self._columns]

    def _places_of(self, terms: Terms) -> Ints:
        return places_of(terms, self._about.spec, self._columns)

    @property
    def params(self) -> pd.Series:
        """The coefficients of the true covariates, in the units of the data."""
        return pd.Series(self._params, self._labels, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        variances = np.where(np.isnan(self._params), np.nan, self._variances())
        return pd.Series(np.sqrt(variances), self._labels)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values."""
        return pd.Series(2 * stats.t.sf(self.tvalues.abs(), self._df()), self._labels)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        margin = quantile(alpha, self._df()) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        known = np.where(np.isnan(self._params), np.nan, 1.0)
        matrix = self._covariance(np.arange(len(known))) * known * known[:, None]
        return pd.DataFrame(matrix, self._labels, self._labels)

    @property
    def df_resid(self) -> float:
        """The number of rows less the number of fitted coefficients; for a survey, the design's."""
        return self._residual_df(len(self._params))

    def _residual_df(self, n_fitted: int) -> float:
        about = self._about
        return about.n_counted - n_fitted if about.n_strata is None else about.survey_df

    @property
    def naive(self) -> Self:
        """The same analysis with the measurement error ignored, as results of the same class.

        It takes the covariates as they were recorded, with the same rows, options and folds.
        ``summary_col([res.naive, res])`` sets the two side by side. A debiased analysis is
        fitted again on first use, so ask for it before `remove_data`.
        """
        if self._about.ignores_error:
            return self
        if self._naive is None:
            with quietly():
                self._naive = self._fit_naive()
        return cast(Self, self._naive)

    def _fit_naive(self) -> "InferenceResults":
        design = self._analysed_design()
        if design.problem is None:
            raise ValueError(
                "The naive analysis needs the rows of the data, which remove_data has dropped. "
                "Fit the model again. Results keep a naive analysis that was asked for before "
                "remove_data."
            )
        return self._repeated_on(design.ignoring_error())

    def remove_data(self) -> None:
        self._keep_spreads()
        if self._naive is not None:
            self._naive = self._naive._without_data()
        super().remove_data()
        self._name_estimates_for_statsmodels()

    # Tests.

    def _contrasts(self, r_matrix: Hypothesis) -> Contrasts:
        constraint = read_hypothesis(r_matrix, self._labels)
        used = np.flatnonzero(constraint.coefs.any(axis=0))
        unknown = used[np.isnan(self._params[used])]
        if len(unknown):
            raise ValueError(
                f"The hypothesis involves {listing(self._labels[unknown])}, which the data cannot "
                "identify; see unidentified."
            )
        weights = constraint.coefs[:, used]
        return Contrasts(
            estimates=weights @ self._params[used],
            null=constraint.constants.ravel(),
            covariance=weights @ self._covariance(used) @ weights.T,
            df=self._df(constraint.coefs),
            imputations=self._imputations_of(weights, used),
        )

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test each of some linear hypotheses.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels, such as ``"x1 = x2"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return t_test_results(self._contrasts(r_matrix), self.df_resid)

    def wald_test(self, r_matrix: Hypothesis, *, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly: by chi-squared, or by F where intervals use t.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels, such as ``"x1 = 0, x2 = 0"``.
        scalar : bool, default True
            Give the statistic as a number and not as an array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._wald_results(self._contrasts(r_matrix), "the hypothesis", scalar)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test linear hypotheses jointly, by F.

        As in statsmodels, the denominator has `df_resid` degrees of freedom, or with ``groups``
        their number less one. Where `wald_test` uses F already, the two are the same.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels, such as ``"x1 = 0, x2 = 0"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test = joint_test(self._contrasts(r_matrix), self._about, "the hypothesis")
        if np.isinf(test.df_denom):
            n_groups = self._about.n_groups
            test = test._replace(df_denom=self.df_resid if n_groups is None else n_groups - 1)
        return wald_test_results(test, scalar=True)

    def _wald_results(
        self, contrasts: Contrasts, subject: str, scalar: bool = True
    ) -> ContrastResults:
        """Test some contrasts jointly. A warning calls them `subject`."""
        return wald_test_results(joint_test(contrasts, self._about, subject), scalar)

    def wald_test_terms(self, skip_single: bool = False, *, scalar: bool = True) -> WaldTestResults:
        """Test each term, so that a categorical or a spline is judged whole.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms that have one column.
        scalar : bool, default True
            Accepted as in statsmodels; the table always holds numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term. Columns that the data cannot identify are left
            out of their term's test. A term is NaN if `MEBoost.fit_debiased` was asked for only
            some of its columns.
        """
        params = self._tested_params
        df = self._df()
        tests = {
            term: self._test_of_term(term, places, params, df)
            for term, places in self._places_by_term().items()
            if len(self._about.spec.terms.get(term, places)) > 1 or not skip_single
        }
        return term_test_results(tests, use_f=not np.isinf(df).all())

    def _places_by_term(self) -> dict[str, list[int]]:
        spec = self._about.spec
        term_of = {j: term for term, columns in spec.terms.items() for j in columns}
        places: dict[str, list[int]] = {}
        for place, j in enumerate(self._columns.tolist()):
            places.setdefault(term_of.get(j, spec.names[j]), []).append(place)
        return places

    def _test_of_term(self, term: str, places: list[int], params: Floats, df: Floats) -> JointTest:
        n_columns = len(self._about.spec.terms.get(term, places))
        identified = np.array(places)[~np.isnan(params[places])]
        if len(places) < n_columns or not len(identified):
            return JointTest(np.nan, n_columns, df[places].min())
        contrasts = Contrasts(
            estimates=params[identified],
            null=np.zeros(len(identified)),
            covariance=self._covariance(identified),
            df=df[identified],
            imputations=self._imputations_of(np.eye(len(identified)), identified),
        )
        return joint_test(contrasts, self._about, repr(term))

    # Tables.

    @property
    def _corrects(self) -> bool:
        return bool(self._about.error_kinds)

    def _units(self, per: Per) -> Units:
        return self._units_of(self._columns, per)

    def _naive_sizes(self, per: Per) -> Floats:
        """Return the changes for the naive effects. A validated report has an SD of its own."""
        is_validated = per is not None and "validation" in self._about.error_kinds
        return (self.naive if is_validated else self)._units(per).sizes

    def _ratio_name(self, exp: bool) -> str | None:
        return ratio_name(self._about, exp)

    def _data_notes(self) -> list[str]:
        return uncertainty_notes(self._about) + super()._data_notes()

    def _covariance_name(self, plain: str) -> str:
        if self._about.n_strata is not None:
            return "survey design"
        return plain if self._about.n_groups is None else f"{plain}, clustered"

    def summary_frame(
        self, alpha: float = 0.05, *, exp: bool = False, per: Per = None, terms: Terms = None
    ) -> pd.DataFrame:
        """Return the estimates, tests and intervals as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        exp : bool, default False
            Give rate, odds or hazard ratios with their intervals. Their standard errors are
            then by the delta method; tests and intervals are still formed on the log scale.
        per : dict, "sd" or "iqr", optional
            Give each effect for a change other than one unit, which its label then shows. By
            name, the change is a number, ``"sd"`` or ``"iqr"``, as in ``{"kcal": 500, "age":
            "sd"}``. ``"sd"`` or ``"iqr"`` alone covers every continuous column. Both are those
            of the measured values. A 0/1 column is never rescaled, and an interaction takes the
            changes of its factors.
        terms : str or list of str, optional
            Give only the rows of these terms or columns, in this order.

        Returns
        -------
        pandas.DataFrame
        """
        interval = self.conf_int(alpha)
        frame = pd.DataFrame(
            {
                "coef": self.params,
                "std_err": self.bse,
                "z" if np.isinf(self._df()).all() else "t": self.tvalues,
                "pvalue": self.pvalues,
                "ci_lower": interval[0],
                "ci_upper": interval[1],
                **self._more_columns(),
            }
        )
        if per is not None:
            frame = rescaled(frame, self._units(per))
            if "naive" in frame:
                naive_sizes = self._naive_sizes(per)
                frame["naive"] *= naive_sizes
                frame["naive_std_err"] *= np.abs(naive_sizes)
        if self._ratio_name(exp):
            frame = exponentiated(frame)
        return frame if terms is None else frame.iloc[self._places_of(terms)]

    def _table(
        self, names: Iterable[str], alpha: float, exp: bool, per: Per = None, heading: str = ""
    ) -> TextTable:
        """Lay out the rows of `summary_frame` that belong to the named columns."""
        frame = self.summary_frame(alpha, exp=exp, per=per)
        frame = frame.iloc[self._labels.get_indexer(pd.Index(list(names)))]
        family = self._about.family
        return as_text(frame, family, alpha, exp=exp, naive=self._corrects, heading=heading)
