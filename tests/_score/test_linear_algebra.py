"""The decision of a rank, and leverage."""

import numpy as np
import pytest
import statsmodels.api as sm

from meboost_sm._score import column_moments, linear_algebra


@pytest.fixture
def columns():
    return np.random.default_rng(0).standard_normal((4, 50))


def test_the_rank_does_not_depend_on_units(columns):
    units = np.array([1e-9, 1, 1e9, 1])
    gram = columns @ columns.T * np.outer(units, units)
    assert linear_algebra.spectrum(gram, units).is_positive_definite
    inverse = linear_algebra.pseudo_inverse(gram, units) * np.outer(units, units)
    np.testing.assert_allclose(inverse, np.linalg.inv(columns @ columns.T))


@pytest.mark.parametrize(("noise", "involved"), [(0, [0, 1, 3]), (1e-8, [0, 1, 3]), (1e-4, [])])
def test_only_the_columns_in_a_relation_are_collinear(columns, noise, involved):
    columns[3] = columns[0] - 0.01 * columns[1] + noise * columns[3]
    assert list(linear_algebra.collinear_columns(columns @ columns.T / 50)) == involved


def test_a_matrix_of_rounding_errors_has_no_rank():
    assert list(linear_algebra.collinear_columns(np.array([[1e-30]]))) == [0]


def test_rounding_does_not_make_a_matrix_indefinite():
    inverse = linear_algebra.pseudo_inverse(np.diag([2, -1e-11]), np.ones(2))
    np.testing.assert_allclose(inverse, np.diag([0.5, 0]))
    assert linear_algebra.pseudo_inverse(np.diag([2, -1e-6]), np.ones(2)) is None
    assert linear_algebra.pseudo_inverse(np.diag([2, np.inf]), np.ones(2)) is None


def test_a_basis_of_nearly_collinear_columns_is_orthonormal(columns):
    columns[3] = columns[0] + 1e-5 * columns[3]
    basis = linear_algebra.orthonormal_basis(columns)
    np.testing.assert_allclose(basis @ basis.T, np.eye(4), atol=1e-13)
    np.testing.assert_allclose(columns @ basis.T @ basis, columns, atol=1e-9)


def test_leverage_is_statsmodels_even_with_a_redundant_column(columns):
    expected = sm.OLS(np.arange(50), columns.T).fit().get_influence().hat_matrix_diag
    redundant = np.vstack([columns, columns[0] + columns[1]])
    np.testing.assert_allclose(linear_algebra.leverage(redundant), expected)
    solved = np.linalg.solve(columns @ columns.T, columns)
    np.testing.assert_allclose(linear_algebra.leverage(columns, solved), expected)


def test_a_column_that_is_constant_but_for_rounding_has_no_variance():
    columns = np.array([[0.3, 0.1 + 0.2, 0.3], [1e9, 1e9 + 1e-3, 1e9]])
    variance = column_moments(columns, np.array([0.3, 1.1, 1.6])).variance
    assert variance[0] == 0
    assert variance[1] > 0
