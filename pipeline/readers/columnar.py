"""Parquet, GeoParquet and frames. Nested fields become columns named by their dotted path."""

import io
import json
from collections.abc import Iterator
from dataclasses import replace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import UnreadableError
from pipeline.readers import gis, text
from pipeline.readers.sources import Source
from pipeline.readers.tables import Table

_GEOMETRY_NAMES = ("geometry", "geom", "thegeom", "wkb", "point", "location")


def from_frame(frame: pl.DataFrame, format: str, geo: dict | None = None) -> Table:
    """`geo` is GeoParquet's description of the geometry."""
    if isinstance(frame.schema.get("entity"), pl.List):  # A GTFS-Realtime poll in each row.
        frame = frame.filter(pl.col("entity").list.len() > 0).explode("entity").unnest("entity")
    frame = frame.with_columns(
        frame[n].ext.storage() for n, kind in frame.schema.items() if isinstance(kind, pl.Extension)
    )
    while nested := [name for name, kind in frame.schema.items() if isinstance(kind, pl.Struct)]:
        frame = frame.unnest(nested, separator=".")
    primary = (geo or {}).get("primary_column")
    crs = (geo or {}).get("columns", {}).get(primary, {}).get("crs")
    binary = [name for name, kind in frame.schema.items() if kind == pl.Binary]
    if primary and f"{primary}.x" in frame:  # GeoArrow's layout of points.
        frame = gis.with_points(
            frame, frame[f"{primary}.x"], frame[f"{primary}.y"], crs and json.dumps(crs)
        )
    elif column := next(
        (n for n in binary if n == primary or text.plain_name(n) in _GEOMETRY_NAMES), None
    ):
        frame = frame.hstack(gis.placed(frame[column], crs and json.dumps(crs)))
    return Table.of(frame.drop(binary), format)


def from_parquet(source: Source) -> Iterator[Table]:
    try:
        file = pq.ParquetFile(source.path or io.BytesIO(source.whole()), pre_buffer=False)
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "null"))
        # Spark writes UTC in this old type, and Hive and Impala write local time.
        unknown = frozenset(
            text.plain_name(c.path) for c in file.schema if c.physical_type == "INT96"
        )
        for batch in file.iter_batches(batch_size=1_000_000):
            batch.validate(full=True)
            names = batch.schema.names
            distinct = [
                f"{name} {at + 1}" if name in names[:at] else name for at, name in enumerate(names)
            ]
            frame = pl.DataFrame(batch.rename_columns(distinct))
            yield replace(
                from_frame(frame, "GeoParquet" if geo else "Parquet", geo), zone_unknown=unknown
            )
    except (pa.ArrowException, OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise UnreadableError(
            f"it is a damaged Parquet file ({text.printable(str(error))})"
        ) from None
