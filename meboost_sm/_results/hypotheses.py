"""Hypotheses and their tests in the forms of statsmodels: how they are written, and returned."""

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._utilities import listing
from .wald import Contrasts, JointTest

Hypothesis = str | ArrayLike | tuple[ArrayLike, ArrayLike]


def read_hypothesis(r_matrix: Hypothesis, labels: pd.Index) -> patsy.LinearConstraint:
    """Return the weights (``coefs``) and null values (``constants``) of a linear hypothesis."""
    try:
        return patsy.DesignInfo(list(labels)).linear_constraint(r_matrix)
    except patsy.PatsyError as error:
        raise ValueError(
            f"Cannot read the hypothesis ({error.message}). Write it as in 'x1 = x2', with the "
            f"names {listing(labels)}."
        ) from None


def t_test_results(contrasts: Contrasts, df_resid: float) -> ContrastResults:
    """Test each contrast on its own: by z, or by t where its degrees of freedom are finite."""
    effect, null, covariance, df, _ = contrasts
    # The shapes are those of statsmodels' own results.
    sd = np.sqrt(np.diag(covariance) if len(effect) > 1 else covariance)
    z = (effect - null) / sd
    if np.isinf(df).all():
        return ContrastResults(
            effect=effect, statistic=z, sd=sd, df_denom=df_resid, distribution="norm"
        )
    return ContrastResults(effect=effect, t=z, sd=sd, df_denom=df if np.ptp(df) else df[0])


def wald_test_results(test: JointTest, scalar: bool) -> ContrastResults:
    """Return a joint test: by chi-squared, or by F where its denominator has finite df."""
    chi2 = test.chi2 if scalar else np.array([[test.chi2]])
    if np.isfinite(test.df_denom):
        return ContrastResults(F=chi2 / test.df_num, df_denom=test.df_denom, df_num=test.df_num)
    return ContrastResults(
        chi2=chi2,
        statistic=chi2,
        df_denom=test.df_num,  # statsmodels keeps a chi-squared's degrees of freedom here
        distribution="chi2",
        dist_args=(test.df_num,),
    )


def term_test_results(tests: dict[str, JointTest], *, use_f: bool) -> WaldTestResults:
    """Return a table with a row for each term's joint test."""
    chi2, df_num, df_denom = np.array(list(tests.values())).reshape(-1, 3).T
    if not use_f:
        columns = {"statistic": chi2, "pvalue": stats.chi2.sf(chi2, df_num)}
        table = pd.DataFrame({**columns, "df_constraint": df_num.astype(int)}, list(tests))
        return WaldTestResults(None, "chi2", None, table=table)
    f = chi2 / df_num
    columns = {"statistic": f, "pvalue": stats.f.sf(f, df_num, df_denom)}
    table = pd.DataFrame({**columns, "df_constraint": df_num.astype(int)}, list(tests))
    return WaldTestResults(None, "F", None, table=table.assign(df_denom=df_denom))
