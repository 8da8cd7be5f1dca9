"""Frames of any library, taken through Arrow's stream interface."""

from typing import Any

import polars as pl
import pyarrow as pa

from pipeline import text
from pipeline.config.value_types import ArrowStream
from pipeline.errors import SinkdriftError


def as_polars(given: Any) -> Any:
    """Return a frame or a column as that of Polars, and anything else as it is."""
    if isinstance(given, pl.DataFrame | pl.Series) or not isinstance(given, ArrowStream):
        return given
    try:
        column = pa.chunked_array(given)
        if pa.types.is_struct(column.type):
            return from_arrow(pa.Table.from_struct_array(column))
        return pl.from_arrow(column)
    except (pa.ArrowException, pl.exceptions.PolarsError, ValueError) as error:
        raise SinkdriftError(
            f"The frame cannot be read as Arrow ({text.printable(str(error))}). Give each column "
            "one type, and a geometry as latitude and longitude."
        ) from None


def from_arrow(table: pa.Table) -> pl.DataFrame:
    """Return a table with its instants in UTC, since Polars knows no zone such as +05:30."""
    schema = pa.schema(field.with_type(_in_utc(field.type)) for field in table.schema)
    return pl.DataFrame(table if schema == table.schema else table.cast(schema))


def _in_utc(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_in_utc(field.type)) for field in kind)
    return kind
