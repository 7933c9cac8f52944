"""The tables that users pass, those of Polars and Arrow included, as DataFrames; and lists as arrays."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from jaxgrowth.errors import DataError, several

Function = TypeVar("Function", bound=Callable[..., Any])
At = pd.DataFrame | Mapping[str, Any] | None  # the covariates and levels at which a result is wanted


def as_table(given: Any) -> pd.DataFrame:
    """A DataFrame is not copied, and must be left as it is."""
    if not isinstance(table := converted(given), pd.DataFrame):
        hint = "Collect it first." if hasattr(given, "collect") else "jg.read_table reads a file."
        raise DataError(
            f"The data must be a pandas DataFrame, or a Polars or Arrow table, not {type(given).__name__}. "
            f"{hint}"
        )
    return table


def as_rows(at: At) -> pd.DataFrame:
    """A dict gives each column one value, or a list with one for each row."""
    try:
        if isinstance(at, Mapping):
            return pd.DataFrame(dict(at), index=None if any(map(is_list_like, at.values())) else [0])
        return as_table(at)
    except (ValueError, TypeError, DataError):
        raise DataError(
            "at= takes a table, or a dict of values, or of equally long lists, by column."
        ) from None


def as_one_row(at: At) -> dict[str, Any]:
    if at is not None and len(at := as_rows(at)) != 1:
        raise DataError("at= takes one value for each column here.")
    return {} if at is None else {str(name): column.iloc[0] for name, column in at.items()}


def as_vector(given: Any) -> np.ndarray:
    """One or several numbers as an array, which is empty if they are anything else."""
    values = np.array(several(given))
    return values if values.ndim == 1 and values.dtype.kind in "iuf" else np.zeros(0)


def converted(value: Any) -> Any:
    """Another library's table or column as pandas's. Anything else stays as it is."""
    if isinstance(value, pd.DataFrame | pd.Series | type) or not hasattr(value, "__arrow_c_stream__"):
        return value
    import pyarrow as pa

    if hasattr(value, "columns"):
        return from_arrow(pa.table(value))
    return from_arrow(pa.table({getattr(value, "name", "") or "values": pa.chunked_array(value)})).iloc[:, 0]


def takes_tables(function: Function) -> Function:
    """Convert each argument, for a function that uses its tables in many places."""

    @functools.wraps(function)
    def wrapped(*arguments: Any, **named: Any) -> Any:
        named = {name: converted(value) for name, value in named.items()}
        return function(*map(converted, arguments), **named)

    return cast(Function, wrapped)


def from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow as pa

    def column(values: Any) -> Any:
        if pa.types.is_decimal(values.type):
            values = values.cast(pa.float64())
        elif pa.types.is_string_view(values.type):
            values = values.cast(pa.large_string())
        elif pa.types.is_dictionary(values.type):
            kind, ordered = values.type.value_type, values.type.ordered
            kind = pa.large_string() if pa.types.is_string_view(kind) else kind
            parts = [
                pa.DictionaryArray.from_arrays(c.indices.cast(pa.int32()), c.dictionary.cast(kind))
                for c in values.chunks
            ]
            values = pa.chunked_array(parts, pa.dictionary(pa.int32(), kind))
            # The order of a dictionary is an accident, unless it says otherwise or is from pandas.
            values = values if ordered or table.schema.pandas_metadata else values.cast(kind)
        return values.to_pandas(date_as_object=False)

    kept = [i for i, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    found = pd.DataFrame({i: column(table.column(i)) for i in kept}, copy=False)
    return found.set_axis([table.column_names[i] for i in kept], axis=1)
