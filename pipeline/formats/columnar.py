"""Parquet, GeoParquet and frames. Nested fields become columns named by their dotted path."""

import io
import json
from collections.abc import Iterator
from dataclasses import replace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats import frames, projections
from pipeline.formats.archives import Source
from pipeline.formats.tables import Table

_GEOMETRY_NAMES = ("geometry", "geom", "thegeom", "wkb", "point", "location")
Geometry = tuple[str, str | None]  # A column, and its projection.


def from_frame(frame: pl.DataFrame, format: str, geometry: Geometry | None = None) -> Table:
    """Return a frame as a table, with its nested fields as columns of their own."""
    if isinstance(frame.schema.get("entity"), pl.List):  # A GTFS-Realtime poll in each row.
        frame = frame.filter(pl.col("entity").list.len() > 0).explode("entity").unnest("entity")
    frame = frame.with_columns(
        frame[n].ext.storage() for n, kind in frame.schema.items() if isinstance(kind, pl.Extension)
    )
    while nested := [name for name, kind in frame.schema.items() if isinstance(kind, pl.Struct)]:
        frame = frame.unnest(nested, separator=".")
    stated, crs = geometry or (None, None)
    binary = [name for name, kind in frame.schema.items() if kind == pl.Binary]
    usual = [name for name in binary if text.plain_name(name) in _GEOMETRY_NAMES]
    if stated and f"{stated}.x" in frame:  # GeoArrow's layout of points.
        x = pl.col(f"{stated}.x")
        y = pl.col(f"{stated}.y")
        shapes = frame.select(pl.format('{{"type":"Point","coordinates":[{},{}]}}', x, y))
        frame = frame.hstack(projections.placed(shapes.to_series(), crs))
    elif stated in binary or usual:
        frame = frame.hstack(
            projections.placed(frame[str(stated) if stated in binary else usual[0]], crs)
        )
    return Table.of(frame.drop(binary), format)


def _geometry(file: pq.ParquetFile) -> Geometry | None:
    """Return the geometry as GeoParquet, Parquet's own type or GeoArrow states it."""
    metadata = file.metadata.metadata or {}
    geo = json.loads(metadata.get(b"geo", "null"))
    if geo:
        return _stated(geo["primary_column"], geo["columns"][geo["primary_column"]].get("crs"))
    for column in file.schema:
        kind = json.loads(column.logical_type.to_json())
        if kind["Type"] in ("Geometry", "Geography"):
            crs = kind.get("crs") or ""
            key = crs.removeprefix("projjson:").encode()  # It may stand in the file's metadata.
            return _stated(column.path, metadata[key].decode() if key in metadata else crs)
    for field in file.schema_arrow:
        own = field.metadata or {}
        if own.get(b"ARROW:extension:name", b"").startswith(b"geoarrow."):
            return _stated(
                field.name, json.loads(own.get(b"ARROW:extension:metadata") or "{}").get("crs")
            )
    return None


def _stated(column: str, crs: str | dict | None) -> Geometry:
    return column, json.dumps(crs) if isinstance(crs, dict) else crs or None


def from_parquet(source: Source) -> Iterator[Table]:
    """Yield the rows of a Parquet file, some at a time."""
    try:
        file = pq.ParquetFile(source.path or io.BytesIO(source.whole()), pre_buffer=False)
        geo = _geometry(file)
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
            frame = frames.from_arrow(pa.Table.from_batches([batch.rename_columns(distinct)]))
            yield replace(
                from_frame(frame, "GeoParquet" if geo else "Parquet", geo), zone_unknown=unknown
            )
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        pl.exceptions.PolarsError,
    ) as error:
        raise UnreadableError(
            f"it is a damaged Parquet file ({text.printable(str(error))})"
        ) from None
