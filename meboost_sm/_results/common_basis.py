"""A term's coefficients in another imputation's columns (method/pooling.md, "Pooling").

Each imputation places its own knots and cuts, so the same curve has other coefficients in each.
Pooled as they are, their spread would count as information that is missing.
"""

from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg

from .._data import Table
from .._formula import Block, Factor
from .._utilities import Floats
from .inferential import InferenceResults

# Two bases are compared at so many quantiles of their variable, which reach every piece of a curve.
_N_VALUES = 1000


def to_first_basis(fits: list[InferenceResults], term: str) -> list[Floats]:
    """Return for each fit the matrix that turns its coefficients of a term into the first fit's.

    The result gives the nearest curve, by least squares over the variable's true values and up to
    a constant. A factor of several variables, such as a tensor product, is left as it is.
    """
    first_blocks = _blocks(fits[0], term)
    variables = {
        factor.variables[0]
        for block in first_blocks
        for factor in block.factors
        if _is_learned_from_one_variable(factor)
    }
    table = Table(pd.DataFrame({x: _common_values(fits, x) for x in variables}), False)
    conversions = []
    for fit in fits:
        pairs = zip(_blocks(fit, term), first_blocks, strict=True)
        by_block = [_block_conversion(own, first, table) for own, first in pairs]
        conversions.append(linalg.block_diag(*by_block))
    return conversions


def _blocks(fit: InferenceResults, term: str) -> list[Block]:
    return [block for block in fit._about.spec.blocks if block.term == term]


def _is_learned_from_one_variable(factor: Factor) -> bool:
    return bool(factor.learned) and len(factor.variables) == 1 and factor.row_wise


def _common_values(fits: list[InferenceResults], x: str) -> Floats:
    """Return quantiles of `x` within the range of every fit, beyond which a B-spline has none."""
    distributions = [fit.model._design.true_distribution(x) for fit in fits]
    lows, highs = np.transpose([one.quantile([0, 1]) for one in distributions])
    values = distributions[0].quantile((np.arange(_N_VALUES) + 0.5) / _N_VALUES)
    return np.clip(values, lows.max(), highs.min())


def _block_conversion(own: Block, first: Block, table: Table) -> Floats:
    """Convert factor by factor. A block's columns are products, its first factor the fastest."""
    by_factor = []
    for factor, first_factor, contrast in zip(
        own.factors, first.factors, own.contrasts, strict=True
    ):
        if _is_learned_from_one_variable(factor):
            columns = _columns(factor, contrast, table)
            by_factor.append(_regression(columns, _columns(first_factor, contrast, table)))
        else:
            by_factor.append(np.eye(factor.width if contrast is None else contrast.shape[1]))
    return reduce(np.kron, reversed(by_factor))


def _columns(factor: Factor, contrast: Floats | None, table: Table) -> Floats:
    """Return a factor's coded columns, as values x columns."""
    values = factor.evaluate(table)
    return values.T if contrast is None else contrast[values]


def _regression(columns: Floats, basis: Floats) -> Floats:
    """Return the slopes of `columns` on `basis`, beside a constant unless the basis spans one."""
    scale = np.abs(basis).max(axis=0)
    scale[scale == 0] = 1.0
    regressors = basis / scale
    with_constant = np.column_stack([regressors, np.ones(len(basis))])
    if np.linalg.matrix_rank(with_constant) > np.linalg.matrix_rank(regressors):
        regressors = with_constant
    slopes = np.linalg.lstsq(regressors, columns, rcond=None)[0]
    return slopes[: len(scale)] / scale[:, None]
