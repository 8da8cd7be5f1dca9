"""Larger inputs, simulated by multiplying the real day."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
from google.transit import gtfs_realtime_pb2

from pipeline import days
from pipeline.simulator import feed
from pipeline.sources.feeds.minutes import capture, raw
from pipeline.warehouse import datasets, fixes, stops, tables
from pipeline.warehouse.home import Home

ROWS_IN_2026 = 15_700_000
POLL_FORMATS = {"pb": "GTFS-Realtime", "csv": "CSV", "json": "JSON"}
RESULT_TABLES = ("days", "selections", "sinks", "bus_status")
STANDING_TABLES = ("standing_scores", "line_scores")


def _copy(real: pl.DataFrame, n: int, suffix: str) -> pl.DataFrame:
    """Return the fleet again, a little later and some metres aside, so that no fix repeats."""
    return real.with_columns(
        pl.col("bus_id") + suffix,
        pl.col("instant") + timedelta(seconds=7 * n),
        (pl.col("lat", "lon") + 3e-5 * n).round(6),
    )


def fleet_times(source: Home, day: date, times: int, folder: Path) -> None:
    """Write the real day's fixes so many times, each time as another fleet."""
    real = tables.read(fixes.of_day(source, day), "fixes").drop("day")
    folder.mkdir()
    for n in range(times):
        _copy(real, n, f"-{n}").write_parquet(folder / f"{n}.parquet")


def days_like(source: Home, day: date, count: int, folder: Path) -> None:
    """Write the real day again for each following date, each without another tenth of its buses."""
    real = tables.read(fixes.of_day(source, day), "fixes").drop("day")
    folder.mkdir()
    for n in range(count):
        running = real.filter(pl.col("bus_id").hash(n) % 10 > 0)
        later = _copy(running, n % 5, "").with_columns(pl.col("instant") + timedelta(days=n))
        later.write_parquet(folder / f"{n}.parquet")


def polls(day: Path, folder: Path) -> int:
    """Write a Parquet day as a file every 20 s, in a folder for each format. Count the polls."""
    rows = pl.read_parquet(day).with_columns(pl.col("timestamp").dt.epoch("s"))
    by_poll = rows.with_columns(poll=pl.col("timestamp") // 20 * 20).partition_by(
        "poll", as_dict=True, include_key=False
    )
    for kind in POLL_FORMATS:
        (folder / kind).mkdir(parents=True)
    for (polled,), part in by_poll.items():
        feed = gtfs_realtime_pb2.FeedMessage(
            header={"gtfs_realtime_version": "2.0", "timestamp": polled}
        )
        for number, row in enumerate(part.iter_rows(named=True)):
            vehicle = {
                "vehicle": {"id": row["vehicle_id"]},
                "timestamp": row["timestamp"],
                "position": {"latitude": row["latitude"], "longitude": row["longitude"]},
                "trip": {"route_id": row["route_id"]},
            }
            feed.entity.add(id=str(number), vehicle=vehicle)
        (folder / "pb" / f"{polled}.pb").write_bytes(feed.SerializeToString())
        part.write_csv(folder / "csv" / f"{polled}.csv")
        part.write_json(folder / "json" / f"{polled}.json")
    return len(by_poll)


def replies_of_2026(source: Home, day: date, target: Home) -> int:
    """Write raw replies at the volume of today's feed, and return the number of their rows.

    Each real bus gets two devices, and more buses are added.
    """
    real = tables.read(fixes.of_day(source, day), "fixes")
    wanted = ROWS_IN_2026 * feed.REPEAT_ONE_IN // (feed.REPEAT_ONE_IN + 1)
    whole = pl.concat([real, _copy(real, 2, ""), _copy(real, 1, "-1")]).head(wanted)
    served = feed.Feed(
        lambda asked: whole if asked == day else whole.clear(),
        stops.on(source, day),
        source.settings.timezone,
        made_up=False,
        lines=list,
    )
    rows = 0
    for minutes in capture.minutes_of(target, [day], days.now()).values():
        for minute in minutes:
            for page in served.rows(minute).iter_slices(5000):
                raw.keep(target, minute, feed.reply(minute, page, None, set()))
                rows += page.height
    return rows


def years_of_results(source: Home, day: date, target: Home, count: int) -> None:
    """Store the real day's results under other dates, with a row of drift for each selection."""
    results = datasets.RESULTS.current(source, day)
    assert results
    frames = {table: tables.read(results, table) for table in RESULT_TABLES}
    stops.add_edition(target, stops.on(source, day), day)
    span = days.between(day, day + timedelta(days=count - 1))
    standing = datasets.STANDING.current(source)
    scores = {
        table: pl.DataFrame({"day": span}).join(
            tables.read(standing, table).drop("day"), how="cross"
        )
        for table in STANDING_TABLES
    }
    tables.replace(datasets.STANDING.partition(target), {}, **scores)
    for each in span:
        dated = {table: frame.with_columns(day=each) for table, frame in frames.items()}
        tables.replace(datasets.RESULTS.partition(target, each), results.meta, **dated)
        rows = dated["selections"].with_columns(
            degraded=False, day_kind=pl.lit(days.kind_of(each)), like_on_time_share="on_time_share"
        )
        drift = {
            table: tables.shaped(table, rows.to_dicts()) for table in datasets.COMPARISONS.tables
        }
        tables.replace(
            datasets.COMPARISONS.partition(target, each), {"of": results.meta["identity"]}, **drift
        )
