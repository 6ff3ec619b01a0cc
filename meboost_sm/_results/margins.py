"""Average marginal effects of corrected results."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from .._inference import AverageEffects, average_effects
from .._utilities import Floats, listing, require
from .coefficient_table import as_text
from .inferential import quantile
from .survival_inference import CorrectedFit
from .tables import SafeSummary


def get_margeff(results: CorrectedFit, *, dummy: bool = False) -> "MarginalEffects":
    """Give each variable's effect on the mean response, averaged over the rows' true covariates.

    Parameters
    ----------
    dummy : bool, default False
        For a 0/1 column or a category, give the difference in the mean between setting every row
        to that level and to the reference: in a logistic model, a risk difference. By default
        these too get a derivative, as in statsmodels.

    Returns
    -------
    MarginalEffects

    Notes
    -----
    A spline or an interaction counts as its variable, whose effect runs through all its terms. A
    lone transform, such as ``np.log(x)``, keeps its own units. Any weights and offset are used.
    A two-phase fit averages over its validated rows, with their weights.

    Without error the results are those of statsmodels' ``get_margeff()`` on a robust fit, except
    that statsmodels changes one column at a time, even within a spline, an interaction or a
    category. Its standard errors take the covariates as fixed. With error, gaps, ``weights``,
    ``groups`` or a survey, they also allow for the sampling of the covariates.
    """
    require.flag(dummy, "dummy")
    design = results._analysed_design()
    if design.problem is None:
        raise ValueError(
            "get_margeff needs the rows of the data, which remove_data has dropped. Fit the model "
            "again, and call it before remove_data."
        )
    effects = average_effects(design, results._rows_estimated_on(), results._params, dummy)
    n_groups = results._about.n_groups
    covariance = effects.covariance(design, results._influence(), results._is_two_phase, n_groups)
    return MarginalEffects(results, effects, covariance)


class MarginalEffects:
    """Average marginal effects, from `CorrectedResults.get_margeff`.

    Attributes
    ----------
    margeff : numpy.ndarray
        The effects, in the order of `summary_frame`.
    margeff_se : numpy.ndarray
        Their standard errors.
    margeff_cov : numpy.ndarray
        Their covariance matrix.
    """

    def __init__(self, results: CorrectedFit, effects: AverageEffects, covariance: Floats) -> None:
        self._about = results._about
        self._warnings = results._warnings()
        self._names = effects.names
        self._differences = effects.differences
        self.margeff = effects.estimates
        self.margeff_cov = covariance
        self.margeff_se = np.sqrt(np.diag(covariance))

    @property
    def tvalues(self) -> Floats:
        """The effects over their standard errors."""
        return self.margeff / self.margeff_se

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values, by the normal distribution, or by t in a survey."""
        df = self._about.survey_df
        distribution = stats.norm if np.isinf(df) else stats.t(df)
        return 2 * distribution.sf(np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        numpy.ndarray
            Lower and upper limits, one row for each effect.
        """
        margin = quantile(alpha, self._about.survey_df) * self.margeff_se
        return np.column_stack([self.margeff - margin, self.margeff + margin])

    def _frame(self, alpha: float, columns: list[str]) -> pd.DataFrame:
        values = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(values), self._names, columns)

    @property
    def _statistic(self) -> str:
        return "z" if np.isinf(self._about.survey_df) else "t"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects as a table, with the columns of statsmodels as it spells them.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
        """
        test = [self._statistic, f"Pr(>|{self._statistic}|)"]
        return self._frame(alpha, ["dy/dx", "Std. Err.", *test, "Conf. Int. Low", "Cont. Int. Hi."])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarize the effects.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        about = self._about
        columns = ["coef", "std_err", self._statistic, "pvalue", "ci_lower", "ci_upper"]
        frame = self._frame(alpha, columns)
        table = as_text(
            frame, about.family, alpha, exp=False, naive=False, heading="", name="dy/dx"
        )
        covariates = "as recorded" if about.ignores_error else "true"
        notes = ["Each effect is the change in the mean for one unit, averaged over the rows."]
        if self._differences:
            notes.append(f"Differences from 0 or the reference: {listing(self._differences)}.")
        return SafeSummary(
            "Average Marginal Effects",
            [("Dep. Variable", about.response), ("Family", about.family.name)],
            [("Covariates", covariates), ("Rows averaged", f"{about.n_counted:.10g}")],
            [table],
            notes + self._warnings,
        )

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def __repr__(self) -> str:
        return f"<MarginalEffects on {self._about.response!r}; see .summary()>"
