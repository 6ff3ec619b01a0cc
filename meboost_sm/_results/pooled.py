"""Results from several imputed data sets, joined into one (method/pooling.md, "Pooling")."""

import copy
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Self

from .._design import Description, Design
from .._inference import Pooled, between_factor, compact_factor
from .._storage import saved
from .._utilities import Floats, Ints, listing, warn
from ..exceptions import DataWarning
from . import curve as curves
from . import discoveries, forest
from .base import Fitted, noted
from .common_basis import to_first_basis
from .corrected import CorrectedResults
from .debiased import DebiasedResults
from .inferential import InferenceResults
from .stated_error import stated_figures
from .tables import Heading
from .units import Spreads
from .wald import Estimates, Imputations, JointTest, joint_test, pooled_estimates

# Stated figures that differ by less than this fraction do so by rounding.
_SAME_FIGURE = 1e-6


@saved
class PooledResults(InferenceResults):
    """Corrected or debiased estimates, pooled over imputations by `pool`.

    Tests and intervals use t, with degrees of freedom for each coefficient. A joint test is Li,
    Raghunathan and Rubin's F test. ``model`` is the first imputation's, without its data.
    """

    def __init__(
        self,
        model: Fitted,
        *,
        pooled: Pooled,
        imputations: list[InferenceResults] | None,
        spreads: Sequence[Any] | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        params = np.where(pooled.outcomes == 0, pooled.estimates.mean(axis=0), np.nan)
        super().__init__(
            model, params=params, columns=pooled.columns, spreads=spreads, cautions=cautions
        )
        self._pooled = pooled
        self._outcomes = pooled.outcomes
        self._fits_all = pooled.naive is not None  # whether the results were corrected ones
        self._imputations = imputations  # the results that were pooled; None in earlier releases

    unidentified = property(discoveries.unidentified)
    qvalues = property(discoveries.qvalues)
    summary = discoveries.summary
    discoveries = discoveries.discoveries
    plot = forest.plot_discoveries
    curve = curves.curve
    plot_curve = curves.plot_curve
    test_linearity = curves.test_linearity
    test_trend = curves.test_trend

    @property
    def _tested_params(self) -> Floats:
        pooled = self._pooled
        return np.where(pooled.factor.any(axis=1), pooled.estimates.mean(axis=0), np.nan)

    def _fit_naive(self) -> "PooledResults":
        if self._imputations is None:
            raise ValueError(
                "An earlier release saved these results without the fit of each imputation, which "
                "the naive analysis needs. Pool the imputations again."
            )
        naive_fits: list[Any] = [fit.naive for fit in self._imputations]
        return pool(naive_fits)

    def remove_data(self) -> None:
        super().remove_data()
        if self._imputations is not None:
            self._imputations = [fit._without_data() for fit in self._imputations]

    def _ready_to_save(self) -> Self:
        # A file of pooled results holds no rows, so what needs them is computed first.
        with suppress(ValueError):
            _ = self.naive
        return self._without_data()

    @property
    def n_imputations(self) -> int:
        """The number of results that were pooled."""
        return len(self._pooled.estimates)

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom for each coefficient."""
        return pd.Series(self._df(), self._labels, name="df").where(self._outcomes == 0)

    @property
    def missing_share(self) -> pd.Series:
        """The share of each coefficient's variance that is due to the missing values."""
        shares = pd.Series(self._pooled.missing_share(), self._labels, name="missing_share")
        return shares.where(self._outcomes == 0)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom that complete data would have; for Cox, of the events."""
        return self._pooled.complete_df

    @property
    def _method_name(self) -> str:
        return self._pooled.method

    @property
    def _is_two_phase(self) -> bool:
        return self._method_name == "two-phase"

    @cached_property
    def _total_factor(self) -> Floats:
        return np.hstack([self._pooled.factor, self._pooled.between])

    def _factor(self) -> Floats:
        return self._total_factor

    def _df(self, contrasts: Floats | None = None) -> Floats:
        return self._pooled.df(contrasts)

    def _imputations_of(self, weights: Floats, places: Ints) -> Imputations:
        between = weights @ self._total_factor[places, -self.n_imputations :]
        return Imputations(between @ between.T, self.n_imputations, self._pooled.complete_df)

    def _test_of_term(self, term: str, places: list[int], params: Floats, df: Floats) -> JointTest:
        """Test a term whose knots or cuts differ by its curve, and not by its coefficients."""
        fits = self._imputations or []
        spec = self._about.spec
        is_whole = len(places) == len(spec.terms.get(term, ())) and not self._outcomes[places].any()
        factors = {x.name for block in spec.blocks if block.term == term for x in block.factors}
        if len(places) == 1 or not is_whole or factors.isdisjoint(_factors_that_differ(fits)):
            return super()._test_of_term(term, places, params, df)
        each = [
            Estimates(to_first @ fit._params[places], to_first @ fit._factor()[places], df[places])
            for fit, to_first in zip(fits, to_first_basis(fits, term), strict=True)
        ]
        contrasts = pooled_estimates(each, self.df_resid).against_zero()
        return joint_test(contrasts, self._about, repr(term))

    def _more_columns(self) -> dict[str, pd.Series]:
        columns = {"qvalue": self.qvalues.reindex(self._labels)}
        if self._pooled.naive is not None:
            naive_params, naive_bse = self._pooled.naive
            columns["naive"] = pd.Series(naive_params, self._labels)
            columns["naive_std_err"] = pd.Series(naive_bse, self._labels)
        return {**columns, "df": self.df}

    def _heading(self) -> Heading:
        facts = [
            ("Method", self._pooled.method),
            ("Covariance Type", self._covariance_name("sandwich")),
            ("Imputations", str(self.n_imputations)),
            ("Largest missing share", f"{self.missing_share.max():.0%}"),
        ]
        notes = [
            "The imputations were pooled by Rubin's rules. A coefficient's missing share is the "
            "part of its variance that is due to the missing values. q is the least false "
            "discovery rate at which a column is a discovery."
        ]
        if terms := _factors_that_differ(self._imputations or []):
            notes.append(
                f"Each imputation has its own knots, cuts or centering for {listing(terms)}, so "
                "their pooled coefficients mix slightly different columns. curve(), "
                "test_linearity() and wald_test_terms() allow for that. The summary shows those "
                "of the first."
            )
        if self._corrects:
            notes.insert(0, "Effects are those of the true covariates.")
        return Heading("Pooled Results", facts, notes)


def _factors_that_differ(fits: list[InferenceResults]) -> list[str]:
    """Return the factors that learned other knots, cuts or means in some imputations."""
    versions: dict[str, set[str]] = {}
    for fit in fits:
        for factor in fit._about.spec.factors:
            versions.setdefault(factor.name, set()).add(repr(factor.learned))
    return [name for name, learned in versions.items() if len(learned) > 1]


def _check_alike(results: list[Any]) -> None:
    """Refuse results that are not one analysis of several imputations."""
    for item in results:
        if not isinstance(item, (CorrectedResults, DebiasedResults)):
            raise TypeError(
                f"pool needs results with standard errors, from fit_corrected or fit_debiased; got "
                f"{type(item).__name__}."
            )
    if len(results) < 2:
        raise ValueError(
            f"pool needs at least 2 results, one for each imputation; got {len(results)}."
        )
    if any(getattr(item, "_origin", "all") != "all" for item in results):
        raise ValueError(
            "pool cannot take refit or fit_split, whose terms depend on the imputation. Use "
            "fit_debiased, or fit_corrected with a fixed formula."
        )
    first = results[0]
    for number, item in enumerate(results[1:], 2):
        _check_same_levels(first, item, number)
        different = first._labels.symmetric_difference(item._labels)
        if len(different):
            raise ValueError(
                f"Results 1 and {number} have different terms: {listing(different)} in only one. "
                "Fit the same formula to each imputation, with fit_corrected or fit_debiased."
            )
        properties = {
            "order of terms": [list(x._labels) for x in (first, item)],
            "method": [x._method_name for x in (first, item)],
            "status, weights or other per-row options": [x._about.per_row for x in (first, item)],
            "error-prone terms": [list(x._about.error_variance > 0) for x in (first, item)],
            "family": [x._about.family for x in (first, item)],
            "response": [(x._about.response, x._about.modelled_level) for x in (first, item)],
        }
        for what, (one, other) in properties.items():
            if one != other:
                raise ValueError(f"Results 1 and {number} differ in their {what}; fit all alike.")
        _check_same_error(first, item, number)


def _check_same_error(first: InferenceResults, other: InferenceResults, number: int) -> None:
    """Refuse another stated error, whose effect would be taken for that of the missing values."""
    figures = stated_figures(first._about)
    others = stated_figures(other._about)
    names = dict.fromkeys(
        key[0]
        for key in figures | others
        if not math.isclose(figures.get(key, 0.0), others.get(key, 0.0), rel_tol=_SAME_FIGURE)
    )
    if names:
        raise ValueError(
            f"Results 1 and {number} state different errors for {listing(names)}. State the same "
            "in every imputation. To see how much rests on it, pool once for each error."
        )


def _check_same_levels(first: InferenceResults, other: InferenceResults, number: int) -> None:
    """Refuse other levels of a categorical, which can change what its columns mean."""
    first_levels = {factor.name: factor.levels for factor in first._about.spec.factors}
    for factor in other._about.spec.factors:
        levels = first_levels.get(factor.name)
        if levels and factor.levels and set(levels) != set(factor.levels):
            in_one = sorted(set(levels) ^ set(factor.levels), key=str)
            raise ValueError(
                f"Results 1 and {number} have different levels of {factor.name!r}: "
                f"{listing(in_one)} in only one. Fix the categories before fitting, so that every "
                "imputation has the same: merge the rare level into another, or impute so that it "
                "occurs in all."
            )


def _warn_of_faulty_imputations(results: list[Any]) -> None:
    first = results[0]
    if all(np.array_equal(first._params, item._params, equal_nan=True) for item in results):
        warn(
            "All the results are identical, so nothing is added for the missing values. If the "
            "imputer returns one frame that it changes in place, as MICEData does, copy each.",
            DataWarning,
        )
    if len({item.nobs for item in results}) > 1:
        warn(
            "The results have different numbers of rows "
            f"({listing(sorted({x.nobs for x in results}))}). Imputations of one data set have "
            "the same rows; check for missing values that were left.",
            DataWarning,
        )


@noted
def pool(results: Iterable[CorrectedResults | DebiasedResults]) -> PooledResults:
    """Join the results of one model on several imputed data sets, by Rubin's rules.

    Parameters
    ----------
    results : iterable of CorrectedResults or of DebiasedResults
        One for each imputation, all with the same terms.

    Returns
    -------
    PooledResults
    """
    fits: list[Any] = list(results) if isinstance(results, Iterable) else [results]
    _check_alike(fits)
    _warn_of_faulty_imputations(fits)
    first = fits[0]
    estimates = np.nan_to_num([fit._tested_params for fit in fits])
    factor = compact_factor(np.hstack([fit._factor() for fit in fits]) / np.sqrt(len(fits)))
    if isinstance(first, CorrectedResults):
        outcomes = np.zeros(len(first._columns), dtype=np.int64)
        naive = _pooled_naive(fits)
    else:
        # A column has a pooled estimate only if it has one in every imputation.
        outcomes = np.max([fit._outcomes for fit in fits], axis=0)
        naive = None
        if any((fit._outcomes != outcomes).any() for fit in fits):
            # The imputations identify different contrasts of those columns, so none is tested.
            estimates[:, outcomes != 0] = 0.0
            factor[outcomes != 0] = 0.0
    pooled = Pooled(
        columns=first._columns,
        estimates=estimates,
        factor=factor,
        outcomes=outcomes,
        complete_df=max(1, min(_complete_df(fit) for fit in fits)),
        naive=naive,
        method=first._method_name,
    )
    return PooledResults(
        first.model._restore(Design(_with_distributions(first), None, None)),
        pooled=pooled,
        imputations=[copy.copy(fit) for fit in fits],
        spreads=_mean_spreads(fits),
        cautions=_distinct_warnings(fits),
    )


def _complete_df(fit: InferenceResults) -> float:
    """Return the residual degrees of freedom. As in R's mice, a Cox model counts only events."""
    about = fit._about
    if not about.family.has_baseline or about.n_strata is not None:
        return fit.df_resid
    n_censored = about.n_counted - float(about.outcome_facts["No. Events"])
    return fit.df_resid - n_censored


def _pooled_naive(fits: list[CorrectedResults]) -> Floats:
    """Return the naive estimates and their standard errors, by Rubin's rules."""
    estimates = np.array([fit.naive_params for fit in fits])
    within = np.mean([fit.naive_bse**2 for fit in fits], axis=0)
    between = (between_factor(estimates) ** 2).sum(axis=1)
    return np.array([estimates.mean(axis=0), np.sqrt(within + between)])


def _with_distributions(fit: InferenceResults) -> Description:
    """Return a description that gives a curve its range, with no need of the rows."""
    design = fit.model._design
    if design.problem is None:
        return fit._about
    plain = {name: design.true_distribution(name) for name in fit._about.spec.plain}
    return replace(fit._about, distributions=fit._about.distributions | plain)


def _mean_spreads(fits: list[InferenceResults]) -> Spreads | None:
    if not all(fit._has_spreads for fit in fits):
        return None
    spreads = [fit._column_spreads() for fit in fits]
    return Spreads(
        sd=np.mean([one.sd for one in spreads], axis=0),
        iqr=np.mean([one.iqr for one in spreads], axis=0),
        is_continuous=np.all([one.is_continuous for one in spreads], axis=0),
    )


def _distinct_warnings(fits: list[InferenceResults]) -> list[str]:
    """Return each warning once, although its figures differ between the imputations."""
    distinct: dict[str, str] = {}
    for fit in fits:
        for text in (*fit._about.cautions, *fit._cautions):
            distinct.setdefault(re.sub(r"[\d.,]+", "", text), text)
    return list(distinct.values())
