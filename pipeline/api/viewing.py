"""Reading what is stored."""

from typing import get_args

import duckdb
import polars as pl

from pipeline import days as calendar
from pipeline.api import Day, Folder
from pipeline.config import options
from pipeline.config.options import KindsAsWritten, RangeOfDays
from pipeline.config.value_types import Method, Period
from pipeline.errors import SinkdriftError
from pipeline.warehouse import earlier_releases, trends, views
from pipeline.warehouse.home import Home


def query(sql: str, home: Folder = None) -> pl.DataFrame:
    """Run one read-only statement over a home's views, and return its rows.

    >>> query("SELECT count(*) FROM days", home).item()
    5
    """
    return views.query(Home.open(home), sql)


def connect(home: Folder = None) -> duckdb.DuckDBPyConnection:
    """Return an in-memory DuckDB connection with every view and the spatial functions.

    It shows the home as it stands now.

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
    days: KindsAsWritten | None = None,
    by: Period | None = None,
) -> pl.DataFrame:
    """Return one of the named tables over time, from the day `first` to the day `last`.

    `days` keeps only some kinds of day, such as "weekday". `by` groups the sound days by "week" or
    by "month".

    >>> trend("delivery", home, first="2026-03-05").select("day", "delivered_share").shape
    (2, 2)
    """
    since, until = (day if day is None else calendar.parse(day) for day in (first, last))
    kinds = options.checked({"days": days}, RangeOfDays).get("days")
    if by not in (None, *get_args(Period)):
        raise SinkdriftError(f"--by must be week or month, not {by!r}.")
    opened = Home.open(home)
    if name.lower() in ("delivery", "events", "lines") and earlier_releases.lacks_standing_set(
        opened
    ):
        from pipeline.drift import history  # It is slow to import, and seldom needed.

        history.after_an_upgrade(opened)
    return trends.trend(opened, name.lower(), since, until, scenario, method, kinds=kinds, by=by)
