"""Simulated responses of each family."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.genmod import families


def draw_response(family: str, eta: NDArray, rng: np.random.Generator, shape: float = 4) -> NDArray:
    """Draw a response with linear predictor `eta`; `shape` is the Wald family's lambda."""
    if family == "gaussian":
        return eta + rng.standard_normal(len(eta))
    if family == "binomial":
        return (eta + rng.logistic(size=len(eta)) > 0).astype(float)
    mean = np.exp(eta)
    if family == "poisson":
        return rng.poisson(mean).astype(float)
    return rng.gamma(2, mean / 2) if family == "gamma" else rng.wald(mean, shape)


def add_response(
    data: pd.DataFrame, family: str, eta: NDArray, rng: np.random.Generator, shape: float = 4
) -> dict[str, object]:
    """Add the response ``y`` to the data, and return the model options that go with it.

    Event times are exponential, and about half are censored.
    """
    if family == "cox":
        event, end = rng.exponential(np.exp(eta.mean() - eta)), rng.exponential(size=len(eta))
        data["y"], data["event"] = np.minimum(event, end), event <= end
        return {"family": "cox", "status": "event"}
    if family == "wald, inverse link":
        data["y"] = rng.wald(1 / (4.5 + eta), shape)
        return {"family": families.InverseGaussian(families.links.InversePower())}
    data["y"] = draw_response(family, eta, rng, shape)
    return {"family": family}
