"""The error covariance from a validation subsample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data import Table, as_frame, check_finite
from .._support import Floats, Frame, listing, warn
from ..exceptions import ErrorStatementWarning

_LEVEL = 0.01
_FEWEST_ROWS = 3


def _warn_unless_classical(name: str, error: Floats, true: Floats, level: float) -> None:
    if np.ptp(error) == 0:
        bias_p, slope_p = float(error[0] == 0), 1.0
    else:
        bias_p = stats.ttest_1samp(error, 0).pvalue
        slope_p = stats.pearsonr(error, true)[1] if np.ptp(true) else 1.0
    if bias_p < level:
        warn(
            f"The error of {name!r} looks biased: its mean is {error.mean():.4g} "
            f"(p = {bias_p:.2g}). "
            "The correction assumes a mean of zero. Subtract the bias from the measurements, or "
            "the intercept and any interactions will be wrong.",
            ErrorStatementWarning,
        )
    if slope_p < level:
        warn(
            f"The error of {name!r} is correlated with the true value (r = "
            f"{np.corrcoef(error, true)[0, 1]:.2f}, p = {slope_p:.2g}). The correction assumes "
            "that it is not, and will be biased. Regress measured on true values, and rescale the "
            "measurements by that line first.",
            ErrorStatementWarning,
        )


def delta_from_validation(data: Frame, pairs: Mapping[Any, Any]) -> pd.DataFrame:
    """Estimate the error covariance from rows whose true values are known.

    A model treats the result as known, so its intervals leave out the uncertainty of this
    estimate.

    Parameters
    ----------
    data : data frame
        Measured and true values. Rows that lack any of them are left out.
    pairs : dict
        Maps the name of each measured column to that of its true column.

    Returns
    -------
    pandas.DataFrame
        The covariance of measured minus true (ddof 1), labelled by the measured names, to
        pass as ``delta``.

    Warns
    -----
    ErrorStatementWarning
        If an error has a mean other than zero, or is correlated with the true value; each
        tested at the 1% level, shared among the variables.

    Examples
    --------
    >>> data = {"reported": [2.0, 1.0, 4.0, 3.0], "weighed": [1.0, 2.0, 3.0, 4.0]}
    >>> delta_from_validation(data, {"reported": "weighed"}).round(2)
              reported
    reported      1.33
    """
    if not isinstance(pairs, Mapping) or not pairs:
        raise TypeError(f"pairs must be a dict such as {{'measured': 'true'}}; got {pairs!r}.")
    table = Table(as_frame(data, "data"))
    names, true_names = [str(name) for name in pairs], [str(name) for name in pairs.values()]
    if set(names) & set(true_names):
        raise ValueError(
            f"pairs has {listing(set(names) & set(true_names))} as measured and as true."
        )
    for name in names + true_names:
        table.require(name, "pairs")
        check_finite(table.floats(name), f"Column {name!r}")
    measured, true = (
        np.array([table.floats(name) for name in part]) for part in (names, true_names)
    )
    complete = ~np.isnan(measured + true).any(axis=0)
    if complete.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"Only {complete.sum()} rows have all of {listing(names + true_names)}; at least "
            f"{_FEWEST_ROWS} are needed. If the variables were validated in different rows, "
            "estimate each on its own."
        )
    errors, true = (measured - true)[:, complete], true[:, complete]
    for name, error, values in zip(names, errors, true, strict=True):
        _warn_unless_classical(name, error, values, _LEVEL / len(names))
    return pd.DataFrame(np.atleast_2d(np.cov(errors)), names, names)
