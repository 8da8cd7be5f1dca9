"""Writing a frame in its table's schema, and reading it back."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.progress import log
from pipeline.warehouse import schemas
from pipeline.warehouse.partitions import Partition, Version

_TYPES: dict[str, Any] = {
    "BIGINT": pl.Int64,
    "BOOLEAN": pl.Boolean,
    "DATE": pl.Date,
    "DOUBLE": pl.Float64,
    "DOUBLE[]": pl.List(pl.Float64),
    "FLOAT": pl.Float32,
    "INTEGER": pl.Int32,
    "INTEGER[]": pl.List(pl.Int32),
    "TIMESTAMPTZ": pl.Datetime("us", "UTC"),
    "VARCHAR": pl.String,
    "VARCHAR[]": pl.List(pl.String),
}


def shaped(table: str, rows: pl.DataFrame | Iterable[dict[str, Any]], **same: Any) -> pl.DataFrame:
    """Return rows with exactly the table's columns, null where they lack one.

    `same` gives values that every row shares.
    """
    schema = {name: _TYPES[each.type] for name, each in schemas.VIEWS[table].columns.items()}
    if not isinstance(rows, pl.DataFrame):
        return pl.DataFrame([row | same for row in rows], schema=schema)
    same = {name: None for name in schema if name not in rows} | same
    rows = rows.with_columns(pl.lit(value).alias(name) for name, value in same.items())
    return rows.select(pl.col(name).cast(kind) for name, kind in schema.items())


def save(path: Path, frame: pl.DataFrame | pa.Table) -> None:
    arrow = frame.to_arrow() if isinstance(frame, pl.DataFrame) else frame
    pq.write_table(arrow, path, compression="zstd")


def load(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    return pl.read_parquet(path, columns=columns, glob=False)


def row_count(path: Path) -> int:
    return pq.read_metadata(path).num_rows


def batches(path: Path, size: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Buffering ahead is off: it would keep every byte read until the last batch."""
    return pq.ParquetFile(path, pre_buffer=False).iter_batches(size, columns=columns)


def read(version: Version | None, table: str) -> pl.DataFrame:
    """A version's table; empty if there is none."""
    return shaped(table, load(version.path(table)) if version and version.has(table) else [])


def dated_sets(partition: Partition, table: str) -> pl.DataFrame:
    """The sets to add another to. If they are damaged: none, and a warning that names them."""
    version = partition.current()
    if version and (damaged := version.damaged()):
        log.warning(
            f"{damaged[0]} is damaged, and is being replaced. It held the sets of "
            f"{', '.join(sorted(version.meta))}; give the others again, each with its --from."
        )
        version = None
    return read(version, table)


def replace(partition: Partition, meta: dict[str, Any], **frames: pl.DataFrame) -> Version:
    """Publish these tables as the partition's new version."""
    with partition.draft() as folder:
        for table, frame in frames.items():
            save(folder / f"{table}.parquet", shaped(table, frame))
        return partition.publish(folder, meta)
