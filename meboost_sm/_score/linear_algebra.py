"""The one decision of a matrix's rank, and what rests on it: inverses, bases and leverage."""

from typing import NamedTuple

import numpy as np

from .._utilities import Bools, Floats, Ints, spans

# An eigenvalue of at most this fraction of the largest is zero. Rounding leaves about 1e-16 for
# each column, and a combination of columns at this bound has a millionth of their size.
RANK_TOLERANCE = 1e-12
# A corrected information is a difference of sums, which rounding can make slightly negative.
# Only an eigenvalue below minus this fraction of the largest makes a matrix indefinite.
_INDEFINITE_TOLERANCE = 1e-9
# A column with a smaller coefficient than this in a linear relation is there by rounding alone.
MIN_LOADING = 1e-4


class Spectrum(NamedTuple):
    """Eigenvalues in rising order, their vectors as columns, and which values exceed zero."""

    values: Floats
    vectors: Floats
    nonzero: Bools

    @property
    def rank(self) -> int:
        """The number of positive eigenvalues."""
        return int(self.nonzero.sum())

    @property
    def is_positive_definite(self) -> bool:
        """Whether every eigenvalue is positive."""
        return bool(self.nonzero.all())

    @property
    def is_indefinite(self) -> bool:
        """Whether some eigenvalue is negative by more than rounding."""
        largest = np.abs(self.values).max(initial=0.0)
        return bool((self.values < -_INDEFINITE_TOLERANCE * largest).any())

    @property
    def whitening(self) -> Floats:
        """The matrix T for which ``T' A T`` is the identity, with A the matrix as scaled."""
        return self.vectors[:, self.nonzero] / np.sqrt(self.values[self.nonzero])


def spectrum(matrix: Floats, scale: Floats | None = None, size: float = 0.0) -> Spectrum:
    """Decompose the symmetric part of a square matrix, and decide which eigenvalues are zero.

    Rows and columns are first divided by `scale`, so that the rank does not depend on units.
    Eigenvalues are compared with the largest, or with `size` if that is larger: give it where
    the whole matrix may be zero but for rounding.
    """
    scaled = matrix if scale is None else matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    largest = np.abs(values).max(initial=size)
    return Spectrum(values, vectors, nonzero=values > RANK_TOLERANCE * largest)


def whitening(matrix: Floats, scale: Floats) -> Floats:
    """Return T for which ``T' matrix T`` is the identity, with a column for each unit of rank.

    `scale` serves only to decide the rank, as in `spectrum`: T is in the units of `matrix`.
    """
    return spectrum(matrix, scale).whitening / scale[:, None]


def collinear_columns(gram: Floats) -> Ints:
    """Return the columns that are in an exact linear relation, from their scaled Gram matrix.

    The columns must have been scaled to a size near 1.
    """
    found = spectrum(gram, size=1.0)
    relations = found.vectors[:, ~found.nonzero]
    return np.flatnonzero(np.abs(relations).sum(axis=1) > MIN_LOADING)


def pseudo_inverse(matrix: Floats, scale: Floats, negligible: float = 0.0) -> Floats | None:
    """Return the pseudo-inverse of an information matrix, or None if it is indefinite.

    `scale` holds the size of each column. The matrix need not be symmetric, as the binomial
    family's is not. Directions with less than the fraction `negligible` of the largest
    eigenvalue are left out, as those without any information are.
    """
    if not np.isfinite(matrix).all():
        return None
    units = np.outer(scale, scale)
    scaled = matrix / units
    found = spectrum(scaled)
    if found.is_indefinite:
        return None
    is_used = found.nonzero & (found.values > negligible * found.values.max(initial=0.0))
    basis = found.vectors[:, is_used]
    return basis @ np.linalg.solve(basis.T @ scaled @ basis, basis.T) / units


def orthonormal_basis(columns: Floats, size: float = 0.0) -> Floats:
    """Return an orthonormal basis for the span of some columns; both are columns x rows.

    The columns should be of like sizes. For `size`, see `spectrum`.
    """
    basis = spectrum(columns @ columns.T, size=size).whitening.T @ columns
    # A Gram matrix squares the condition number. A second pass restores the digits that this lost.
    return spectrum(basis @ basis.T).whitening.T @ basis


def leverage(columns: Floats, solved: Floats | None = None) -> Floats:
    """Return the diagonal of the hat matrix: ``x' A^-1 x`` for each row x.

    `columns` is columns x rows, already multiplied by the roots of the working weights. By
    default A is their Gram matrix, which may be singular. For another information matrix, give
    `solved`, which holds ``A^-1 x`` for each row.
    """
    if solved is not None:
        return np.einsum("ji,ji->i", columns, solved)
    to_basis = spectrum(columns @ columns.T).whitening.T
    result = np.empty(columns.shape[1])
    for span in spans(len(result), len(columns)):
        result[span] = np.square(to_basis @ columns[:, span]).sum(axis=0)
    return result


def scaled_inverse(matrix: Floats, scale: Floats) -> Floats:
    """Invert a matrix, which may be asymmetric, with its columns first brought to a like size."""
    units = np.outer(scale, scale)
    return np.linalg.inv(matrix / units) / units
