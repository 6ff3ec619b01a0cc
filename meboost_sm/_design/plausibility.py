"""Checks of the stated error against the data."""

import numpy as np
from scipy.special import chdtr

from .._messages import listing, warn
from .._typing import Floats
from ..exceptions import ErrorStatementWarning
from .frame import ModelFrame


def check_error_size(frame: ModelFrame, error: Floats) -> None:
    """Warn of error variances that reach the observed variance; refuse impossible ones."""
    names, variance = frame.spec.names, frame.variance
    suspect = np.flatnonzero((error > 0) & (error >= variance))
    if not len(suspect):
        return
    j = suspect[np.argmin(variance[suspect] / error[suspect])]
    others = [names[k] for k in suspect if k != j]
    message = (
        f"The error variance of {names[j]!r}, {error[j]:.4g}, is not below its observed variance, "
        f"{variance[j]:.4g}{f' (likewise {listing(others)})' if others else ''}, which leaves "
        "nothing for the true values. Check that delta holds a variance and error_sd an SD, in "
        "the units of the data."
    )
    n_rows = frame.weights.sum() ** 2 / (frame.weights @ frame.weights)
    if chdtr(max(n_rows - 1, 1), n_rows * variance[j] / error[j]) < 1e-6:
        raise ValueError(message)
    warn(message, ErrorStatementWarning)


def check_copies(frame: ModelFrame, error: Floats, mean: Floats) -> None:
    """Warn of an exact column that is an error-prone one again, perhaps in other units."""
    varying = np.flatnonzero(frame.variance > 0)
    prone = error[varying] > 0
    if prone.all() or not prone.any():
        return
    head = (frame.columns[varying, :8] - mean[varying, None]) ** 2 / frame.variance[varying, None]
    signatures = np.round(head.sum(axis=1), 6)
    originals = dict(zip(signatures[prone].tolist(), varying[prone], strict=True))
    for signature, j in zip(signatures[~prone].tolist(), varying[~prone], strict=True):
        k = originals.get(signature)
        if k is not None and abs(np.corrcoef(frame.columns[[j, k]])[0, 1]) > 1 - 1e-9:
            warn(
                f"{frame.spec.names[j]!r} is taken as exact, but it is a copy of "
                f"{frame.spec.names[k]!r}, which has error. Both coefficients will be wrong; "
                "drop one.",
                ErrorStatementWarning,
            )
