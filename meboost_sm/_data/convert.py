"""Any library's frames and arrays as pandas objects with plain types."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._utilities import Floats, Ints, limits
from .text import refuse_as_numbers

# What pandas reads for 0 in a SAS transport file.
_TRANSPORT_ZERO = 16.0**-65
_UNUSABLE_CELLS = (complex, np.complexfloating, list, dict, set, np.ndarray)


def true_zeros(values: Floats) -> Floats:
    """Return the values, or a copy in which transport-file zeros are 0."""
    wrong = values == _TRANSPORT_ZERO
    return np.where(wrong, 0.0, values) if wrong.any() else values


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return a pandas frame for a pandas, polars or Arrow frame, a dict or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, whose to_pandas would need pyarrow
        return pd.DataFrame({column.name: as_series(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping):
        one_row = all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame([data] if one_row else dict(data))
        except ValueError as error:
            raise ValueError(f"{argument} must hold columns of one length ({error}).") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        f"{argument} must be a data frame with named columns; got {type(data).__name__}."
    )


def as_matrix(values: Any, argument: str) -> Any:
    """Return unlabelled values as an array of one or two dimensions."""
    if hasattr(values, "toarray"):
        limits.check_design(*values.shape)
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} differ in length.") from error
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{argument} must be rows x columns; got shape {matrix.shape}.")
    return matrix


def is_labelled(data: Any) -> bool:
    """Say whether data carry names for their columns."""
    named = getattr(getattr(data, "dtype", None), "names", None)
    return isinstance(data, dict) or hasattr(data, "columns") or bool(named)


def as_series(values: Any) -> pd.Series:
    """Return a pandas Series for a one-dimensional array of any library."""
    if isinstance(values, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        return pd.Series(values)
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.ravel().tolist())
    if hasattr(getattr(values, "dtype", None), "categories") and hasattr(values, "to_list"):
        order = values.dtype.categories  # a polars Enum lists its levels
        if hasattr(order, "to_list"):
            return pd.Series(pd.Categorical(values.to_list(), order.to_list()))
    array = np.asarray(values, dtype=object if isinstance(values, (list, tuple)) else None)
    return pd.Series(array.ravel()).infer_objects()


def plain(series: pd.Series) -> pd.Series:
    """Return a series of float64, int64, bool, categories, dates, or other objects."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return series
    if dtype.kind in "iu" and not series.hasnans:
        fits_int64 = dtype.kind == "i" or dtype.itemsize < 8
        return series.astype(np.int64 if fits_int64 else np.uint64)
    is_nullable = not isinstance(dtype, np.dtype)
    if dtype.kind in "fiu" or (dtype.kind == "b" and is_nullable):
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return pd.Series(true_zeros(values), series.index, copy=False)
    if dtype.kind == "b":
        return series
    return _plain_objects(series.astype(object))


def _plain_objects(series: pd.Series) -> pd.Series:
    """Convert objects that are all booleans or all numbers, and leave labels as they are."""
    is_missing = series.isna().to_numpy()
    types = set(map(type, series.to_numpy()[~is_missing]))
    if types and types <= {bool, np.bool_}:
        return series if is_missing.any() else series.astype(bool)
    if any(issubclass(cell_type, _UNUSABLE_CELLS) for cell_type in types):
        raise ValueError(
            f"Column {series.name!r} holds values such as {series.dropna().iloc[0]!r}; each cell "
            "must be one real number or label. Convert the column, or leave it out."
        )
    if not all(issubclass(cell_type, (Real, Decimal)) for cell_type in types):
        return series
    values = true_zeros(np.where(is_missing, np.nan, series.to_numpy()).astype(np.float64))
    are_integers = all(issubclass(cell_type, (int, np.integer)) for cell_type in types)
    if are_integers and (np.abs(values) < 2**53).all():  # false for NaN too
        return pd.Series(values.astype(np.int64), series.index)
    return pd.Series(values, series.index)


def plain_label(level: Any) -> Any:
    """Return a label as a number or text, which a saved file can hold."""
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, (str, bool, int, float)) else str(level)


def codes_of(labels: pd.Series) -> Ints:
    """Number labels from 0, whatever the order of the rows; a missing one is -1."""
    codes, distinct = pd.factorize(labels)
    try:
        order = np.argsort(np.asarray(distinct))
    except TypeError:  # labels of mixed types
        order = np.argsort([str(label) for label in distinct])
    ranks = np.argsort(order)
    return np.append(ranks, -1)[codes]


def is_numeric(series: pd.Series) -> bool:
    """Say whether a plain series holds numbers, as opposed to categories or booleans."""
    return not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind in "fiu"


def to_floats(series: pd.Series, label: str) -> Floats:
    """Return a new array of the numbers in a series, with NaN where they are missing."""
    series = plain(series)
    if not is_numeric(series) and pd.api.types.infer_dtype(series) != "boolean":
        refuse_as_numbers(series, label)
    return np.array(series.to_numpy(dtype=np.float64, na_value=np.nan))
