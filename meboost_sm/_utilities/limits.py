"""Limits on size, checked before memory is taken."""

MAX_COLUMNS = 1_000_000
MAX_CELLS = 2_000_000_000
MAX_STEPS = 1_000_000
MAX_SQUARE_COLUMNS = 10_000
MAX_SPLINE_COLUMNS = 1000
MAX_CROSSED_CATEGORICALS = 10
MAX_ERROR_PRONE_IN_TERM = 2
MAX_DECONVOLVED_VARIABLES = 200
MAX_CELLS_TO_IMPUTE = 100_000_000
MAX_COLUMNS_TO_IMPUTE = 20_000
MAX_MAGNITUDE = 1e100


def check_size(size: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `size` of `what` if it passes `limit`."""
    if size > limit:
        raise ValueError(f"{int(size):,} {what} exceed the limit of {limit:,}. {remedy}")


def check_design(n_rows: int, n_columns: int) -> None:
    """Refuse a design matrix that is too large to build."""
    remedy = "Use fewer terms or rows, and check for a categorical with very many levels."
    check_size(n_columns, MAX_COLUMNS, "columns in the design", remedy)
    check_size(n_rows * n_columns, MAX_CELLS, "cells (rows x columns) in the design", remedy)


def check_imputation(n_rows: int, n_columns: int) -> None:
    """Refuse a design whose gaps would take too long, or too much memory, to fill."""
    remedy = "Use fewer columns or rows, or fill the gaps yourself."
    check_size(n_columns, MAX_COLUMNS_TO_IMPUTE, "columns with missing='impute'", remedy)
    check_size(n_rows * n_columns, MAX_CELLS_TO_IMPUTE, "cells with missing='impute'", remedy)


def check_path(n_steps: int, n_columns: int) -> None:
    """Refuse a path whose table of coefficients is too large to hold."""
    remedy = "Lower n_steps, and raise step to go as far."
    check_size(n_steps, MAX_STEPS, "steps (n_steps)", remedy)
    check_size(n_steps * n_columns, MAX_CELLS, "cells (n_steps x columns) in the path", remedy)


def check_square(n_columns: int, method: str) -> None:
    """Refuse a method that needs a columns x columns matrix that is too large."""
    remedy = "Use fit() to select columns, or fit_debiased() for their intervals."
    check_size(n_columns, MAX_SQUARE_COLUMNS, f"columns in {method}", remedy)
