"""A plain error covariance from rows whose true values are known, for use as ``delta``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ._checks import placeholder_in, report
from ._data import Table, as_frame, check_finite
from ._measurement import Pairs
from ._utilities import Floats, Frame, listing, warn
from .exceptions import ErrorStatementWarning

# The level of each test that the error is classical, divided among the variables.
_TEST_LEVEL = 0.01
# A test of a correlation needs three rows.
_FEWEST_ROWS = 3


def delta_from_validation(data: Frame, pairs: Mapping[Any, Any]) -> pd.DataFrame:
    """Estimate the error covariance from rows whose true values are known.

    This assumes classical error: the measurement is the truth plus unrelated noise of mean zero.
    A model treats the result as known, so its intervals leave out the uncertainty of this
    estimate. The model option ``validation=`` needs neither assumption.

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
    names = [str(name) for name in pairs]
    true_names = [str(name) for name in pairs.values()]
    in_both = set(names) & set(true_names)
    if in_both:
        raise ValueError(
            f"pairs has {listing(in_both)} as measured and as true. Map each measured column to "
            "another column, which holds its true values."
        )
    for name in names + true_names:
        table.require(name, "pairs")
        check_finite(table.floats(name), f"Column {name!r}")
    measured = np.array([table.floats(name) for name in names])
    true = np.array([table.floats(name) for name in true_names])

    complete = ~np.isnan(measured + true).any(axis=0)
    if complete.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"Only {complete.sum()} rows have all of {listing(names + true_names)}; at least "
            f"{_FEWEST_ROWS} are needed. If the variables were validated in different rows, "
            "estimate each on its own."
        )
    errors = (measured - true)[:, complete]
    for k, name in enumerate(names):
        report([placeholder_in], Pairs.of(name, (name, true_names[k]), table, are_replicates=False))
        _warn_unless_classical(name, errors[k], true[k, complete], _TEST_LEVEL / len(names))
    return pd.DataFrame(np.atleast_2d(np.cov(errors)), names, names)


def _warn_unless_classical(name: str, error: Floats, true: Floats, level: float) -> None:
    """Warn if the error's mean, or its correlation with the truth, is clearly not zero."""
    varies = bool(np.ptp(error))
    bias_p_value = stats.ttest_1samp(error, 0).pvalue if varies else float(error[0] == 0)
    if bias_p_value < level:
        warn(
            f"The error of {name!r} looks biased: its mean is {error.mean():.4g} "
            f"(p = {bias_p_value:.2g}). With this delta, the intercept and any interactions will "
            "be wrong. Use the model option validation=, which removes the bias.",
            ErrorStatementWarning,
        )
    if not varies or not np.ptp(true):
        return
    correlation, p_value = stats.pearsonr(error, true)
    if p_value < level:
        warn(
            f"The error of {name!r} is correlated with the true value (r = {correlation:.2f}, "
            f"p = {p_value:.2g}), so a correction with this delta will be biased. Use the model "
            "option validation=, which allows for that.",
            ErrorStatementWarning,
        )
