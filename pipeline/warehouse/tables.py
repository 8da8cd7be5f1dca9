"""Writing and reading stored tables, always through their declared columns.

A file's name begins with its table's name. A column that the file lacks, because an earlier
release wrote it, reads as null. A column that is no longer declared is left out.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.warehouse import datasets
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
    schema = _schema(table)
    if not isinstance(rows, pl.DataFrame):
        return pl.DataFrame([row | same for row in rows], schema=schema)
    same = {name: None for name in schema if name not in rows} | same
    rows = rows.with_columns(pl.lit(value).alias(name) for name, value in same.items())
    return rows.select(pl.col(name).cast(kind) for name, kind in schema.items())


def save(path: Path, rows: pl.DataFrame | Iterable[dict[str, Any]], **same: Any) -> None:
    """Write rows as the table that the file is named after. See `shaped` for the arguments."""
    frame = shaped(table_of(path), rows, **same)
    pq.write_table(frame.to_arrow(), path, compression="zstd")


def table_of(path: Path) -> str:
    """Return the name of the table that a file holds."""
    return path.name.partition(".")[0]


def lazy(*paths: Path) -> pl.LazyFrame:
    """Return the rows of these files of one table, to be read when they are needed."""
    return pl.scan_parquet(
        list(paths),
        schema=_schema(table_of(paths[0])),
        missing_columns="insert",
        extra_columns="ignore",
        glob=False,
        hive_partitioning=False,
    )


def load(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Return the rows of one file, with all its table's columns or only these."""
    return lazy(path).select(columns or pl.all()).collect()


def lacks_columns(path: Path) -> bool:
    """Say whether the file was written before one of its table's columns was declared."""
    return not _schema(table_of(path)).keys() <= set(pq.read_schema(path).names)


def row_count(path: Path) -> int:
    """Return the number of rows in a Parquet file, without reading them."""
    return pq.read_metadata(path).num_rows


def batches(path: Path, size: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Yield these columns of a large file, so many rows at a time."""
    declared = shaped(table_of(path), []).to_arrow().schema
    # Buffering ahead would keep every byte that was read until the last batch.
    file = pq.ParquetFile(path, pre_buffer=False)
    for batch in file.iter_batches(size, columns=columns):
        for name in columns:
            if name not in batch.column_names:
                nulls = pa.nulls(batch.num_rows, declared.field(name).type)
                batch = batch.append_column(name, nulls)
        yield batch


def read(version: Version | None, table: str) -> pl.DataFrame:
    """Return a version's table, which is empty if there is none."""
    return read_all([version] if version else [], table)


def read_all(versions: Iterable[Version], table: str) -> pl.DataFrame:
    """Return a table of many versions, in their order. One scan is far quicker than one each."""
    paths = [path for version in versions for path in version.paths(table)]
    return lazy(*paths).collect() if paths else shaped(table, [])


def save_in(folder: Path, frames: dict[str, pl.DataFrame], **same: Any) -> None:
    """Write each frame into a draft, as the table of its name."""
    for table, frame in frames.items():
        save(folder / f"{table}.parquet", frame, **same)


def replace(partition: Partition, record: object, **frames: pl.DataFrame) -> None:
    """Publish these tables as the partition's new version."""
    with partition.draft() as folder:
        save_in(folder, frames)
        partition.publish(folder, record)


def _schema(table: str) -> dict[str, Any]:
    return {name: _TYPES[each.type] for name, each in datasets.TABLES[table].columns.items()}
