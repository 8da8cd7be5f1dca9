"""Fixes as a GTFS-Realtime feed serves them: where every vehicle is now."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import lru_cache

import polars as pl

from pipeline import days

SHOWN_FOR_S = 180  # A position is repeated so long, unless a newer one comes.
TRAIN = "SIM-TRAIN"


def route_id(line: str) -> str:
    return f"route {line}"


def trip_id(line: str) -> str:
    return f"trip {line}"


class Snapshots:
    def __init__(
        self, fixes_of: Callable[[date], pl.DataFrame], timezone: str, *, with_train: bool
    ) -> None:
        self._fixes_of = fixes_of
        self._timezone = timezone
        self._with_train = with_train
        self._in_order = lru_cache(maxsize=3)(self._in_order_of)

    def at(self, t: int, *, is_empty: bool = False) -> bytes:
        """Return the feed at a second since 1970. Every other vehicle states only its trip."""
        from google.transit import gtfs_realtime_pb2

        first = t - SHOWN_FOR_S
        newest = dict[str, tuple]()
        for day in sorted(
            {days.day_of(datetime.fromtimestamp(s, UTC), self._timezone) for s in (first, t)}
        ):
            fixes = self._in_order(day)
            start, end = (fixes["t"].search_sorted(s, side="right") for s in (first, t))
            newest |= {row[0]: row for row in fixes[start:end].iter_rows()}
        vehicles = [] if is_empty else sorted(newest.values())
        if vehicles and self._with_train:
            vehicles.append((TRAIN, *vehicles[0][1:4], TRAIN))
        feed = gtfs_realtime_pb2.FeedMessage(
            header={"gtfs_realtime_version": "2.0", "timestamp": t}
        )
        for number, (bus_id, time, lat, lon, line) in enumerate(vehicles):
            bus = feed.entity.add(id=str(number)).vehicle
            bus.vehicle.id = bus_id
            bus.timestamp = time
            bus.position.latitude = lat
            bus.position.longitude = lon
            if line:
                bus.trip.trip_id = trip_id(line)
            if line and number % 2:
                bus.trip.route_id = route_id(line)
        return feed.SerializeToString()

    def _in_order_of(self, day: date) -> pl.DataFrame:
        t = pl.col("instant").dt.epoch("s").alias("t")
        return (
            self._fixes_of(day).select("bus_id", t, "lat", "lon", "line").sort("t", "bus_id", "lat")
        )
