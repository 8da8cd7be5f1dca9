"""A home's stored days as a feed that the simulator can serve."""

from datetime import date

import polars as pl

from pipeline import days
from pipeline.simulator.feed import Feed
from pipeline.warehouse import datasets, stops, tables, views
from pipeline.warehouse.home import Home


def as_feed(home: Home) -> Feed:
    """Return a feed of the home's stored fixes and its newest stops."""

    def fixes_of(day: date) -> pl.DataFrame:
        return tables.read(datasets.FIXES.current(home, day), "fixes")

    def live_fixes_of(day: date) -> pl.DataFrame:
        """After the last stored day they all come round again, with their times moved."""
        if not stored or day <= stored[-1]:
            return fixes_of(day)
        same = stored[(day - stored[-1] - days.ONE_DAY).days % len(stored)]
        return fixes_of(same).with_columns(
            pl.col("instant") + (days.start_of(day, zone) - days.start_of(same, zone))
        )

    def lines() -> list[str]:
        return (
            views.query(home, "SELECT DISTINCT line FROM fixes ORDER BY 1")["line"]
            .drop_nulls()
            .to_list()
        )

    stored = list(datasets.FIXES.by_day(home))
    zone = home.settings.timezone
    return Feed(
        fixes_of,
        stops.on(home, date.max),
        zone,
        lines=lines,
        live_fixes_of=live_fixes_of,
        made_up=home.origin.is_simulated,
    )
