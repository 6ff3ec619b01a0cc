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
    true_zeros,
)
from .inputs import ChosenRows, RowInputs, Sampling, combine_offset, option_label
from .replicate_weights import refuse_replicate_weights
from .rows import (
    Rows,
    align,
    check_finite,
    check_positive,
    missing_by_column,
    most_missing,
    per_row,
    per_row_floats,
)
from .suspects import (
    check_headers,
    has_id_name,
    warn_of_codes,
    warn_of_codes_in,
    warn_of_identifiers,
)
from .table import Table
from .text import check_categorical, file_hint, in_formula
from .totals import refuse_row_of_totals
