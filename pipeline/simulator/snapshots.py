"""Fixes as a polled feed serves them: where every vehicle is now."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from html import escape
from itertools import count
from typing import NamedTuple

import polars as pl

from pipeline import days

SHOWN_FOR_S = 180  # A position is repeated this long, unless a newer one comes.
TRAIN = "SIM-TRAIN"
_NUMBERS = count()


def route_id(line: str) -> str:
    return f"route {line}"


def trip_id(line: str) -> str:
    return f"trip {line}"


class Vehicle(NamedTuple):
    bus_id: str
    t: int
    lat: float
    lon: float
    line: str | None


def as_protobuf(vehicles: list[Vehicle], t: int, *, has_alert: bool = False) -> bytes:
    """Return GTFS-Realtime, in which every other vehicle states only its trip."""
    from google.transit import gtfs_realtime_pb2

    feed = gtfs_realtime_pb2.FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": t})
    for number, vehicle in enumerate(vehicles):
        bus = feed.entity.add(id=str(number)).vehicle
        bus.vehicle.id = vehicle.bus_id
        bus.timestamp = vehicle.t
        bus.position.latitude = vehicle.lat
        bus.position.longitude = vehicle.lon
        if vehicle.line:
            bus.trip.trip_id = trip_id(vehicle.line)
        if vehicle.line and number % 2:
            bus.trip.route_id = route_id(vehicle.line)
    if has_alert:
        feed.entity.add(id="alert").alert.header_text.translation.add(text="Simulated roadworks")
    return feed.SerializeToString()


def as_siri(vehicles: list[Vehicle], operators: int, most: int | None) -> bytes:
    """Return SIRI-VM, in which each operator numbers its vehicles from 0."""
    activities = [
        f"<VehicleActivity><RecordedAtTime>{datetime.fromtimestamp(each.t, UTC).isoformat()}"
        f"</RecordedAtTime><MonitoredVehicleJourney><LineRef>{escape(each.line or '')}</LineRef>"
        f"<OperatorRef>SIM{number % operators}</OperatorRef><VehicleLocation>"
        f"<Longitude>{each.lon}</Longitude><Latitude>{each.lat}</Latitude></VehicleLocation>"
        f"<VehicleRef>{number // operators}</VehicleRef></MonitoredVehicleJourney>"
        "</VehicleActivity>"
        for each in vehicles
        for number in [_number_of(each.bus_id)]
    ]
    delivery = (
        "".join(activities[:most]) or "<ErrorCondition><NoInfoForTopicError/></ErrorCondition>"
    )
    more = "<MoreData>true</MoreData>" if most and len(vehicles) > most else ""
    return (
        f"<Siri><ServiceDelivery>{more}<VehicleMonitoringDelivery>{delivery}"
        "</VehicleMonitoringDelivery></ServiceDelivery></Siri>"
    ).encode()


@cache
def _number_of(bus_id: str) -> int:
    """Number the buses in the order in which they are first seen."""
    return next(_NUMBERS)


class Snapshots:
    def __init__(
        self, fixes_of: Callable[[date], pl.DataFrame], timezone: str, *, with_train: bool
    ) -> None:
        self._fixes_of = fixes_of
        self._timezone = timezone
        self._with_train = with_train
        self._in_order = lru_cache(maxsize=3)(self._in_order_of)

    def at(self, t: int) -> list[Vehicle]:
        """Return the vehicles that the feed shows at a second since 1970."""
        first = t - SHOWN_FOR_S
        newest = dict[str, Vehicle]()
        for day in sorted(
            {days.day_of(datetime.fromtimestamp(s, UTC), self._timezone) for s in (first, t)}
        ):
            fixes = self._in_order(day)
            start, end = fixes["t"].to_numpy().searchsorted([first, t], side="right")
            newest |= {row[0]: Vehicle(*row) for row in fixes[start:end].iter_rows()}
        vehicles = sorted(newest.values())
        if vehicles and self._with_train:
            vehicles.append(vehicles[0]._replace(bus_id=TRAIN, line=TRAIN))
        return vehicles

    def _in_order_of(self, day: date) -> pl.DataFrame:
        t = pl.col("instant").dt.epoch("s").alias("t")
        return (
            self._fixes_of(day).select("bus_id", t, "lat", "lon", "line").sort("t", "bus_id", "lat")
        )
