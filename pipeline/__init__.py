"""sinkdrift. `query` and `connect` are the entry points for notebooks."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import duckdb
    import polars as pl


def query(sql: str, home: str | Path | None = None) -> pl.DataFrame:
    """Run one read-only statement over a home's views."""
    from pipeline.warehouse import views
    from pipeline.warehouse.home import Home

    return views.query(Home.open(home), sql)


def connect(home: str | Path | None = None) -> duckdb.DuckDBPyConnection:
    """An in-memory DuckDB connection with every view, as the home stands now."""
    from pipeline.warehouse import views
    from pipeline.warehouse.home import Home

    return views.connect(Home.open(home))
