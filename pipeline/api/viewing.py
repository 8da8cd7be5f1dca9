"""Reading what is stored."""

import duckdb
import polars as pl

from pipeline import days
from pipeline.api import Day, Folder
from pipeline.config.value_types import Method
from pipeline.warehouse import earlier_releases, trends, views
from pipeline.warehouse.home import Home


def query(sql: str, home: Folder = None) -> pl.DataFrame:
    """Run one read-only statement over a home's views, and return its rows.

    >>> query("SELECT count(*) FROM days", home).item()
    5
    """
    return views.query(Home.open(home), sql)


def connect(home: Folder = None) -> duckdb.DuckDBPyConnection:
    """Return an in-memory DuckDB connection with every view, as the home stands now.

    >>> connect(home).sql("SELECT min(day) FROM days").fetchone()
    (datetime.date(2026, 3, 2),)
    """
    return views.connect(Home.open(home))


def trend(
    name: str = "sinks",
    home: Folder = None,
    *,
    first: Day | None = None,
    last: Day | None = None,
    scenario: str | None = None,
    method: Method | None = None,
) -> pl.DataFrame:
    """Return one of the named tables over time, from the day `first` to the day `last`.

    >>> trend("delivery", home, first="2026-03-05").select("day", "delivered_share").shape
    (2, 2)
    """
    since, until = (day if day is None else days.parse(day) for day in (first, last))
    opened = Home.open(home)
    if name.lower() in ("delivery", "events", "lines") and earlier_releases.lacks_standing_set(
        opened
    ):
        from pipeline.drift import history  # It is slow to import, and seldom needed.

        history.after_an_upgrade(opened)
    return trends.trend(opened, name.lower(), since, until, scenario, method)
