"""Frames in and out. Polars does the work inside, and an analyst may give and get pandas."""

from typing import Any, Literal, get_args

import pandas as pd
import polars as pl
from pandas.api.types import infer_dtype, is_bool_dtype, is_float_dtype, is_integer_dtype

from tpm_pipeline.contracts.calendar import TIME_ZONE
from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.sources.layout import Layout

Frames = Literal["polars", "pandas"]
Frame = Any
"""A Polars or a pandas frame, as the caller chose with `frames`."""


def check_frames(frames: object) -> None:
    if not isinstance(frames, str) or frames not in get_args(Frames):
        raise TpmError(f"frames is {frames!r:.40}. Give 'pandas' or 'polars'.")


# What the analyst gets


def _ordinary_type(dtype: Any) -> Any:
    """The type that reaches pandas as one that analysts expect, within lists and structs too."""
    if dtype.is_numeric():
        return pl.Int64 if dtype.is_integer() else pl.Float64
    if isinstance(dtype, pl.Categorical | pl.Enum):
        return pl.String
    if isinstance(dtype, pl.List):
        return pl.List(_ordinary_type(dtype.inner))
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _ordinary_type(field.dtype) for field in dtype.fields})
    return dtype


def _ordinary(column: pl.Series) -> pl.Series:
    dtype = column.dtype
    # DuckDB's sum of integers is a HUGEINT, which arrives as a decimal with no places.
    if dtype.is_integer() or (isinstance(dtype, pl.Decimal) and dtype.scale == 0):
        whole = column.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == 0 else column.cast(pl.Float64)
    if dtype == pl.Date:
        return column.cast(pl.Datetime("us"))
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return column.dt.convert_time_zone(TIME_ZONE)
    return column.cast(_ordinary_type(dtype))


def _to_pandas(rows: pl.DataFrame) -> pd.DataFrame:
    # Flags with blanks would be Python objects, on which ~ gives -1 and -2.
    with_blanks = [column.name for column in rows if column.dtype == pl.Boolean and column.has_nulls()]
    converted = pl.DataFrame([_ordinary(column) for column in rows]).to_pandas()
    return converted.astype(dict.fromkeys(with_blanks, "boolean"))


def as_asked(rows: pl.DataFrame, frames: Frames) -> Frame:
    return _to_pandas(rows) if frames == "pandas" else rows


# What the analyst gives


def _with_index_as_columns(given: pd.DataFrame, layout: Layout) -> list[tuple[str, pd.Series]]:
    """The columns, and each level of the index that is not also a column.

    An unnamed level stands in for a missing column: times for interval_start, and text for the branch or node.
    """
    columns = [(str(label), values) for label, values in given.items()]
    levels = [given.index.get_level_values(number) for number in range(given.index.nlevels)]
    named = [level for level in levels if level.name is not None and level.name not in given.columns]
    columns += [(str(level.name), level.to_series()) for level in named]
    time_field, name_field, *_ = layout.fields
    for level in (level for level in levels if level.name is None):
        missing = layout.missing([label for label, _ in columns])
        if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) and time_field in missing:
            columns.append((time_field.name, level.to_series()))
        elif infer_dtype(level.astype(object)) == "string" and name_field in missing:
            columns.append((name_field.name, level.to_series()))
    return columns


def _as_text(name: str, values: pd.Series) -> pl.Series:
    """Python objects of any mix of types, as the text that a file would hold."""
    cells = values.to_numpy(dtype=object, na_value=None)
    if infer_dtype(cells) != "string":
        cells = [None if cell is None else _cell_text(cell) for cell in cells]
    return pl.Series(name, list(cells), pl.String)


def _cell_text(cell: object) -> str:
    """Bus 7 is the same bus whether it is held as 7 or 7.0."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _column_from_pandas(name: str, values: pd.Series) -> pl.Series:
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert("UTC")  # Polars knows neither dateutil's zones nor every fixed offset
    dtype = values.dtype
    is_categorical = isinstance(dtype, pd.CategoricalDtype)
    is_typed = is_bool_dtype(dtype) or is_integer_dtype(dtype) or is_float_dtype(dtype) or dtype.kind == "M"
    if (is_typed and not is_categorical) or isinstance(dtype, pd.StringDtype):
        return pl.Series(name, values.reset_index(drop=True))
    return _as_text(name, values.astype(object))


def to_polars(given: object, label: str, layout: Layout) -> pl.DataFrame:
    """A pandas frame, a Polars frame or a dictionary of columns, with null for each of pandas' blanks."""
    if not isinstance(given, pd.DataFrame):
        try:
            return pl.DataFrame(given, strict=False)  # type: ignore[arg-type]
        except (TypeError, pl.exceptions.ShapeError) as error:
            raise TpmError(
                f"{label} is not a table ({error}). Give a frame, or a dictionary of columns of one length."
            ) from None
    columns = _with_index_as_columns(given, layout)
    names = [name for name, _ in columns]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise TpmError(f"{label}: two columns are {some(repeated)}. Keep one.")
    return pl.DataFrame([_column_from_pandas(name, values) for name, values in columns])
