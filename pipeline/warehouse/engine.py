"""DuckDB in memory, with the spatial extension, running the files in sql/."""

import copy
import re
import tempfile
import uuid
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from pipeline import bundled
from pipeline.settings import Settings

# A result holds on to room for a whole batch, which by default is a million rows.
RESULT_BATCH_ROWS = 16_384


@cache
def sql(name: str) -> str:
    return (bundled.SQL / f"{name}.sql").read_text()


def literal(value: str | Path) -> str:
    """Text as an SQL literal, for the places that take no parameter."""
    return "'" + str(value).replace("'", "''") + "'"


def not_a_pattern(path: str | Path) -> str:
    """DuckDB reads *, ? and [ in a path as a pattern."""
    return re.sub(r"([*?\[])", r"[\1]", str(path))


def scan(*paths: Path) -> str:
    listed = ", ".join(literal(not_a_pattern(path)) for path in paths)
    return f"read_parquet([{listed}], hive_partitioning = false)"


class Engine:
    """Tables are attached by name, and a SQL file gives rows."""

    def __init__(self, settings: Settings, *, spatial: bool = False):
        spill = Path(tempfile.gettempdir()) / f"sinkdrift-spill-{uuid.uuid4().hex}"
        self.connection = duckdb.connect(
            config={
                "memory_limit": f"{settings.limits.duckdb_mb}MB",
                "temp_directory": str(spill),
                "autoinstall_known_extensions": False,
            }
        )
        self.connection.execute(f"SET GLOBAL TimeZone = {literal(settings.timezone)}")
        self.connection.execute("SET enable_progress_bar = false")
        if spatial:
            folder = resources.files("duckdb_extension_spatial") / "extensions"
            path = folder / f"v{duckdb.__version__}" / "spatial.duckdb_extension"
            self.connection.execute(f"LOAD {literal(str(path))}; SET geometry_always_xy = true")

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def session(self) -> "Engine":
        """For another thread: the same loaded database, with attached tables of its own."""
        other = copy.copy(self)
        other.connection = self.connection.cursor()
        return other

    def attach(self, **tables: pl.DataFrame | Path) -> "Engine":
        for name, table in tables.items():
            if isinstance(table, pl.DataFrame):
                self.connection.register(name, table.to_arrow())
            else:
                self.connection.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS FROM {scan(table)}")
        return self

    def rows(self, name: str, **parameters: Any) -> pl.DataFrame:
        return self.connection.execute(sql(name), parameters).pl(RESULT_BATCH_ROWS).rechunk()
