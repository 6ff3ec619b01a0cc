"""The terms that are estimated whole (method/debiasing.md, "Terms of several columns").

A categorical can be coded in many ways, and a penalty treats them differently. If the reference
level differs from all the others, for example, every dummy has an effect and none stands out. So
no penalty falls on such a term's own columns, and its directions come from a basis that depends on
the space which its columns span, and not on the columns themselves.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._formula import Spec
from ..._score import linear_algebra
from ..._utilities import Floats, Ints
from .direction_kernel import Unpenalized
from .information import Information


class WholeTerm(NamedTuple):
    """A term's own `columns`; and those together with the columns of its lower-order terms.

    Another reference level mixes the columns of ``g:x`` with that of ``x``, so only the space of
    `with_margins` is the same in every coding.
    """

    columns: Ints
    with_margins: Ints


def whole_terms(spec: Spec) -> list[WholeTerm]:
    """Return the terms that have several columns, and the interactions with a categorical."""
    factors: dict[str, set[str]] = {}
    coded_interactions = set()
    for block in spec.blocks:
        factors.setdefault(block.term, set()).update(factor.name for factor in block.factors)
        has_categorical = any(contrast is not None for contrast in block.contrasts)
        if has_categorical and len(block.factors) > 1:
            coded_interactions.add(block.term)

    terms = []
    for term, columns in spec.terms.items():
        if len(columns) > 1 or (columns and term in coded_interactions):
            margins = [spec.place[name] for name in factors[term] if name in spec.place]
            for other, other_columns in spec.terms.items():
                if factors[other] <= factors[term]:
                    margins += other_columns
            terms.append(WholeTerm(np.unique(columns), np.unique(margins)))
    return terms


def estimable_basis(unpenalized: Unpenalized, columns: Ints) -> Floats:
    """Return an orthonormal basis, as rows, of the contrasts of some columns that have an estimate.

    Those are the contrasts that are orthogonal to every linear relation among the columns.
    """
    loadings = unpenalized.relations[np.searchsorted(unpenalized.columns, columns)]
    squares, vectors, _ = linear_algebra.spectrum(loadings @ loadings.T)
    return vectors[:, squares < linear_algebra.MIN_LOADING**2].T


def canonical_contrasts(
    information: Information, unpenalized: Unpenalized, columns: Ints
) -> Floats:
    """Return a basis, as rows, of a term's estimable contrasts that is the same in any coding.

    Without the penalized columns, contrast t would have the direction u = H t, with H the inverse
    of the unpenalized block of A. The basis makes the u orthonormal under A, and ordered by how
    strongly they correlate with the penalized columns, as canonical variates are.
    """
    basis = estimable_basis(unpenalized, columns)
    if not len(basis):
        return basis
    places = np.searchsorted(unpenalized.columns, columns)
    directions = np.zeros((len(basis), information.problem.n_columns))
    directions[:, unpenalized.columns] = basis @ unpenalized.inverse[places]

    variances = information.measured.diagonal
    penalized = np.setdiff1d(np.flatnonzero(variances), unpenalized.columns)
    correlations = information.times_measured(directions, penalized) / np.sqrt(variances[penalized])
    rotation = linalg.eigh(correlations @ correlations.T, directions[:, columns] @ basis.T)[1]
    return rotation.T @ basis
