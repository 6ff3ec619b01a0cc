"""Any frame → plain columns, the rows in use, and the options that have a value for each."""

from . import patterns
from .convert import (
    as_frame,
    as_matrix,
    as_series,
    is_labelled,
    is_numeric,
    plain,
    plain_label,
    to_floats,
)
from .inputs import ChosenRows, RowInputs, combine_offset, option_label
from .rows import (
    SUPPORTED_DESIGNS,
    Rows,
    align,
    check_finite,
    check_positive,
    missing_by_column,
    most_missing,
    per_row,
    per_row_floats,
)
from .rows_in_use import RowsInUse
from .table import Table
from .text import check_categorical, file_hint, in_formula, is_unnamed
