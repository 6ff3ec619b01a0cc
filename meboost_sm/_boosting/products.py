"""The sums over rows that describe a least-squares problem.

With working weights h, columns w and a response z, the corrected deviance at beta is
``squares - 2 beta'cross + beta'(gram - sum of h Delta) beta``.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._score import ErrorCovariance
from .._utilities import Floats, Ints
from .sample import Sample


@dataclass(frozen=True)
class Products:
    """The sums over one set of rows."""

    # The sums of h w w', of h w z and of h z**2.
    gram: Floats
    cross: Floats
    squares: float
    # The sum of h times each of the error's multipliers, which gives the sum of h Delta.
    multipliers: Floats

    @staticmethod
    def of_all(parts: "list[Products]") -> "Products":
        """Return the sums over the rows of all the parts. A single part is not copied."""
        if len(parts) == 1:
            return parts[0]
        gram = parts[0].gram.copy()
        for part in parts[1:]:
            gram += part.gram
        return Products(
            gram=gram,
            cross=np.sum([part.cross for part in parts], axis=0),
            squares=sum(part.squares for part in parts),
            multipliers=np.sum([part.multipliers for part in parts], axis=0),
        )

    def subtract_error(self, matrix: Floats, error: ErrorCovariance) -> None:
        """Take the sum of h Delta from `matrix`, in place."""
        summed_values = error.values * self.multipliers[error.components]
        np.subtract.at(matrix, (error.rows, error.columns), summed_values)

    def without(self, part: "Products") -> "Products":
        """Return the sums over the rows outside `part`. To save memory, its gram is overwritten."""
        return Products(
            gram=np.subtract(self.gram, part.gram, out=part.gram),
            cross=self.cross - part.cross,
            squares=self.squares - part.squares,
            multipliers=self.multipliers - part.multipliers,
        )


@dataclass(frozen=True)
class BlockProducts:
    """The `Products` of each block of one fold.

    Blocks lie along the first axis, except in `multipliers`, which is components x blocks.
    """

    grams: Floats
    crosses: Floats
    squares: Floats
    multipliers: Floats

    def total(self, copy: bool = True) -> Products:
        """Return the sums over the fold. Without `copy`, a single block's gram is shared."""
        return Products(
            gram=self.grams.sum(axis=0) if copy or len(self.grams) > 1 else self.grams[0],
            cross=self.crosses.sum(axis=0),
            squares=float(self.squares.sum()),
            multipliers=self.multipliers.sum(axis=1),
        )


def block_products(sample: Sample, columns: Floats, rows: slice, starts: Ints) -> BlockProducts:
    """Return the products of some `rows`, whose centered `columns` are given.

    Their blocks begin at `starts`, counted from the first of those rows.
    """
    weights = sample.working_weights[rows]
    response = sample.response[rows]
    if (weights != 1).any():
        columns = columns * np.sqrt(weights)
        response = response * np.sqrt(weights)
    grams = np.empty((len(starts), len(columns), len(columns)))
    crosses = np.empty((len(starts), len(columns)))
    for block, (start, stop) in enumerate(pairwise([*starts, len(weights)])):
        part = columns[:, start:stop]
        np.matmul(part, part.T, out=grams[block])
        crosses[block] = part @ response[start:stop]
    return BlockProducts(
        grams=grams,
        crosses=crosses,
        squares=np.add.reduceat(response**2, starts),
        multipliers=np.add.reduceat(sample.error.multipliers[:, rows] * weights, starts, axis=1),
    )
