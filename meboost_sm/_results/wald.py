"""Wald tests of several coefficients together (method/score.md, "Joint tests")."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._design import Description
from .._inference import Pooled
from .._score import linear_algebra
from .._utilities import Floats, warn
from ..exceptions import DataWarning

# A test at 5% warns if it would reject a true hypothesis more often than this.
_WORST_LEVEL = 0.125


class Imputations(NamedTuple):
    """What missing values add to the covariance of some contrasts, by Rubin's rules."""

    between: Floats  # (1 + 1/m) times the covariance among the m imputations
    m: int
    complete_df: float


class Contrasts(NamedTuple):
    """Linear combinations of the coefficients, with their values under the null hypothesis."""

    estimates: Floats
    null: Floats
    covariance: Floats
    df: Floats
    imputations: Imputations | None = None  # for pooled results


class Estimates(NamedTuple):
    """Some linear functions of the coefficients, whose covariance is ``factor @ factor.T``."""

    values: Floats
    factor: Floats
    df: Floats
    imputations: Imputations | None = None

    def against_zero(self) -> Contrasts:
        """Return the hypothesis that all of them are 0."""
        null = np.zeros(len(self.values))
        return Contrasts(self.values, null, self.factor @ self.factor.T, self.df, self.imputations)


def pooled_estimates(each: list[Estimates], complete_df: float) -> Estimates:
    """Join the estimates of several imputations by Rubin's rules."""
    count = len(each[0].values)
    pooled = Pooled(
        columns=np.arange(count),
        estimates=np.array([one.values for one in each]),
        factor=np.hstack([one.factor for one in each]) / np.sqrt(len(each)),
        outcomes=np.zeros(count, np.int64),
        complete_df=complete_df,
        naive=None,
        method="",
    )
    factor = np.hstack([pooled.factor, pooled.between])
    imputations = Imputations(pooled.between @ pooled.between.T, len(each), complete_df)
    return Estimates(pooled.estimates.mean(axis=0), factor, pooled.df(), imputations)


class JointTest(NamedTuple):
    """A Wald statistic. Divided by `df_num` it is an F statistic, if `df_denom` is finite."""

    chi2: float
    df_num: int
    df_denom: float


def joint_test(contrasts: Contrasts, about: Description, subject: str) -> JointTest:
    """Test that every contrast has its null value: ``chi2 = d' V^-1 d``, d the differences.

    V is estimated with ``m = clusters - strata`` degrees of freedom, so its inverse is too large.
    As in Hotelling's test of k contrasts, ``chi2 (m - k + 1) / (m k)`` is F(k, m - k + 1). A
    survey uses that. Other clustered fits keep statsmodels' chi-squared, and warn if it misleads.
    """
    whitening = linear_algebra.whitening(contrasts.covariance, _scale(contrasts.covariance))
    rank = whitening.shape[1]
    chi2 = float((((contrasts.estimates - contrasts.null) @ whitening) ** 2).sum())
    plain = JointTest(chi2, rank, contrasts.df.min())
    if rank > 1 and contrasts.imputations is not None:
        plain = _pooled_test(contrasts, contrasts.imputations)
        chi2, rank, _ = plain
    is_survey = about.n_strata is not None
    if rank < 2 or (about.n_groups is None and not is_survey):
        return plain

    n_contrasts = len(contrasts.estimates)
    n_clusters = about.n_groups or about.n_counted
    design_df = n_clusters - (about.n_strata or 1)
    # A rank that reaches m was set by the clusters, and says nothing of the hypothesis.
    hotelling_df = design_df - (n_contrasts if rank >= design_df else rank) + 1
    too_few = (
        f"{n_clusters} clusters are too few to test the {n_contrasts} columns of {subject} together"
    )
    if is_survey and hotelling_df > 0:
        return JointTest(chi2 * hotelling_df / design_df, rank, min(hotelling_df, plain.df_denom))
    if is_survey:
        warn(f"{too_few}. Merge levels, or test fewer.", DataWarning)
        return JointTest(np.nan, n_contrasts, plain.df_denom)
    critical_f = stats.chi2.isf(0.05, rank) * hotelling_df / (design_df * rank)
    if hotelling_df < 1 or stats.f.sf(critical_f, rank, hotelling_df) > _WORST_LEVEL:
        warn(
            f"{too_few}, so the p-value is far too small. Test fewer, or add survey_strata=1 to "
            "the model for an F test that allows for it.",
            DataWarning,
        )
    return plain


def _pooled_test(contrasts: Contrasts, imputations: Imputations) -> JointTest:
    """Return Li, Raghunathan and Rubin's test, D1 (method/pooling.md, "Pooling").

    A few imputations cannot estimate a whole covariance B between them, so it is taken to be r
    times the covariance W within them: ``r = trace(W^-1 B) / k``, and then
    ``chi2 = d' W^-1 d / (1 + r)``. Its degrees of freedom are joined with those of the complete
    data, as in Barnard and Rubin's rule.
    """
    between, m, complete_df = imputations
    within = contrasts.covariance - between
    whitening = linear_algebra.whitening(within, _scale(within))
    k = whitening.shape[1]
    r = np.trace(whitening.T @ between @ whitening) / k
    chi2 = (((contrasts.estimates - contrasts.null) @ whitening) ** 2).sum() / (1 + r)
    t = k * (m - 1)
    with np.errstate(divide="ignore", over="ignore"):  # r is 0 if the imputations agree
        if t > 4:
            large_sample_df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        else:
            large_sample_df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    observed_df = complete_df * (complete_df + 1) / (complete_df + 3) / (1 + r)
    return JointTest(float(chi2), k, float(1 / (1 / large_sample_df + 1 / observed_df)))


def _scale(covariance: Floats) -> Floats:
    """Return each contrast's standard error, or 1 where it has none, to divide by."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    return np.where(sd > 0, sd, 1.0)
