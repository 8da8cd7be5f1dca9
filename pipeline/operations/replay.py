"""A home's stored days as a feed that the simulator can serve."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl

from pipeline import days
from pipeline.drift import stored_sets
from pipeline.errors import NoDataError, SinkdriftError
from pipeline.origin import Origin
from pipeline.simulator.city import FAULTY
from pipeline.simulator.feed import Feed
from pipeline.simulator.uploads import Street, without_the_dead
from pipeline.warehouse import datasets, files, stops, tables, views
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


def simulated_log(home: Home, fixes: pl.DataFrame, dies_on: date, seed: int = 1) -> pl.DataFrame:
    """Return a made-up log for the standing set, whose busiest gateway dies at that day's noon."""
    gateways = stored_sets.standing(home, mends=False, mend=None)
    listed = home.settings.standing_scenario.buses
    is_equipped = (
        pl.col("bus_id").is_in(listed) if listed else ~pl.col("bus_id").is_in(list(FAULTY))
    )
    uploads = Street(seed).log(fixes.filter(is_equipped), gateways)
    busiest = uploads["stop_id"].mode().sort()[0]
    noon = days.start_of(dies_on, home.settings.timezone) + timedelta(hours=12)
    return without_the_dead(uploads, {busiest: (noon, None)})


def write_simulated_log(home: Home, path: Path, seed: int) -> None:
    """Write such a log for all the stored days. The gateway dies on the last but one run."""
    if home.origin is not Origin.SIMULATED:
        raise SinkdriftError("A made-up log must not be mixed with real data. Use the demo's home.")
    stored = datasets.FIXES.by_day(home)
    if not stored:
        raise NoDataError("There are no fixes to make a log for.", "Run `sinkdrift demo`.")
    rows = pl.concat(tables.read(each.verified(), "fixes") for each in stored.values())
    # A capture also stores the first minutes of the next day, which is never run.
    whole_days = datasets.RESULTS.days(home) or list(stored)
    uploads = simulated_log(home, rows, whole_days[-2:][0], seed)
    files.write_atomically(path, uploads.with_columns(simulated=True).write_csv())
