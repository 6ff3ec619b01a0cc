"""Simulated responses of each family."""

import numpy as np
from numpy.typing import NDArray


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
