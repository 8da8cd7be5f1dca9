"""DuckDB in memory, with the spatial extension, running the files in sql/."""

import gc
import os
import re
import tempfile
import threading
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa

from pipeline import bundled
from pipeline.config.settings import Settings
from pipeline.warehouse import datasets, tables

# A result holds on to room for a whole batch, which by default is a million rows.
RESULT_BATCH_ROWS = 16_384
_OPENING = threading.Lock()


@cache
def sql(name: str) -> str:
    """Return the text of one of the files in sql/."""
    return (bundled.SQL / f"{name}.sql").read_text()


def literal(value: str | Path) -> str:
    """Return text as an SQL literal, for the places where SQL takes no parameter."""
    return "'" + str(value).replace("'", "''") + "'"


def not_a_pattern(path: str | Path) -> str:
    """Return a path with *, ? and [ escaped, which DuckDB would otherwise read as a pattern."""
    return re.sub(r"([*?\[])", r"[\1]", str(path))


def scan(*paths: Path) -> str:
    """Return SQL that reads files of one table. A declared column that a file lacks is null."""
    declared = datasets.TABLES[tables.table_of(paths[0])].columns
    columns = ", ".join(
        f"'{name}': {{name: '{name}', type: '{column.type}', default_value: NULL}}"
        for name, column in declared.items()
    )
    return f"read_parquet({_listed(paths)}, hive_partitioning = false, schema = MAP {{{columns}}})"


def _scan_to_join(*paths: Path) -> str:
    """Do as `scan`. With a schema DuckDB expects no rows and joins badly, so avoid one."""
    if any(map(tables.lacks_columns, paths)):
        return scan(*paths)
    declared = ", ".join(f'"{name}"' for name in datasets.TABLES[tables.table_of(paths[0])].columns)
    return f"(SELECT {declared} FROM read_parquet({_listed(paths)}, hive_partitioning = false))"


def _listed(paths: tuple[Path, ...]) -> str:
    return f"[{', '.join(literal(not_a_pattern(path)) for path in paths)}]"


def connect(settings: Settings, *, spatial: bool = False) -> duckdb.DuckDBPyConnection:
    """Return a new database in memory, in the home's time zone."""
    connection = _database(settings.limits.duckdb_mb, spatial)
    return connection.execute(f"SET GLOBAL TimeZone = {literal(settings.timezone)}")


def _database(memory_mb: int, spatial: bool) -> duckdb.DuckDBPyConnection:
    spill = Path(tempfile.gettempdir()) / f"sinkdrift-spill-{uuid.uuid4().hex}"
    connection = duckdb.connect(
        config={
            "memory_limit": f"{memory_mb}MB",
            "temp_directory": str(spill),
            "autoinstall_known_extensions": False,
        }
    )
    connection.execute("SET enable_progress_bar = false")
    if spatial:
        bundled.load_spatial(connection)
    return connection


@cache
def _shared(memory_mb: int, spatial: bool, process: int) -> duckdb.DuckDBPyConnection:
    """Return the database that a process's engines share, since opening one is slow."""
    connection = _database(memory_mb, spatial).execute("SET GLOBAL TimeZone = 'UTC'")
    # Spatial work comes in batches, and they are what runs in parallel.
    return connection.execute("SET threads = 1") if spatial else connection


def release_memory() -> None:
    """Give back what DuckDB, Arrow and unreachable objects still hold, before a very large step."""
    _shared.cache_clear()
    gc.collect()
    pa.default_memory_pool().release_unused()


class Engine:
    """Tables are attached by name, and a SQL file gives rows. Each thread needs its own."""

    def __init__(self, settings: Settings, *, spatial: bool = False):
        with _OPENING:
            self.connection = _shared(settings.limits.duckdb_mb, spatial, os.getpid()).cursor()
        self.connection.execute("SET enable_progress_bar = false")

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def attach(self, **named: pl.DataFrame | Path | list[Path]) -> "Engine":
        """Make frames or Parquet files available to SQL under these names."""
        for name, table in named.items():
            if isinstance(table, pl.DataFrame):
                self.connection.register(name, table.to_arrow())
            else:
                files = _scan_to_join(table) if isinstance(table, Path) else _scan_to_join(*table)
                self.connection.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS FROM {files}")
        return self

    def rows(self, name: str, **parameters: Any) -> pl.DataFrame:
        """Run one of the files in sql/ with these parameters, and return its rows."""
        return self.connection.execute(sql(name), parameters).pl(RESULT_BATCH_ROWS).rechunk()
