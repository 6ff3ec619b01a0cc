"""What a simulator returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedData:
    """A simulated data set, with the truth behind it.

    Attributes
    ----------
    data : pandas.DataFrame
        What an analyst would have: the response, then the measured covariates.
    delta : pandas.Series or pandas.DataFrame
        The error variances, or covariances, that the analyst states.
    params : pandas.Series
        The true coefficients, with the intercept.
    true_data : pandas.DataFrame
        As `data`, with the true covariates.
    description : str
        What was simulated.
    """

    data: pd.DataFrame
    delta: pd.Series | pd.DataFrame
    params: pd.Series
    true_data: pd.DataFrame
    description: str

    def __repr__(self) -> str:
        rows, columns = self.data.shape
        return f"<SimulatedData, {rows} rows x {columns} columns: {self.description}>"
