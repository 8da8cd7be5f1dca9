"""GTFS-Realtime vehicle positions. Protobuf, JSON and Parquet end as the same dotted columns."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pipeline.errors import RefusedError, UnreadableError
from pipeline.readers import text, two_places, values
from pipeline.readers.tables import SOURCE, Table

# A feed begins with its header, which begins with the version.
_START = re.compile(rb"\n.{1,2}\n.\d(\.\d)?", re.S)
_ID, _TIME, _POLLED = "vehiclevehicleid", "vehicletimestamp", "headertimestamp"
_LAT, _LON = "vehiclepositionlatitude", "vehiclepositionlongitude"
_TEXTS = (
    "id",
    "vehicle.vehicle.id",
    "vehicle.vehicle.label",
    "vehicle.vehicle.license_plate",
    "vehicle.trip.route_id",
    "vehicle.trip.trip_id",
)
_TIMES = ("vehicle.timestamp", "header.timestamp")
_MEASURES = ("vehicle.position.latitude", "vehicle.position.longitude", "vehicle.position.speed")
# What names a vehicle that has no id, the likeliest first.
_STAND_INS = {
    "vehiclevehiclelabel": "its label",
    "vehiclevehiclelicenseplate": "its licence plate",
    "id": "its entity's id",
}
Row = tuple[Any, ...]  # The texts, the times and the measures.


def is_protobuf(head: bytes) -> bool:
    return bool(_START.match(head)) and head[3:5] != b"\n\n" and min(head[1:6]) < 9


def rows_of(content: bytes) -> list[Row]:
    """Return a poll's vehicles."""
    from google.protobuf.message import DecodeError
    from google.transit import gtfs_realtime_pb2

    try:
        feed = gtfs_realtime_pb2.FeedMessage.FromString(content)
    except DecodeError:
        raise UnreadableError("it is a GTFS-Realtime poll that is damaged or cut short") from None
    rows, polled, has_vehicles = [], feed.header.timestamp, not feed.entity
    for entity in feed.entity:
        if entity.is_deleted or not entity.HasField("vehicle"):
            has_vehicles |= entity.is_deleted
            continue
        bus = entity.vehicle
        named, position, trip = bus.vehicle, bus.position, bus.trip
        lat, lon, speed = position.latitude, position.longitude, position.speed
        if not lat and not bus.HasField("position"):
            lat = lon = None
        if not speed and not position.HasField("speed"):
            speed = None
        rows.append(
            (
                entity.id,
                named.id,
                named.label,
                named.license_plate,
                trip.route_id,
                trip.trip_id,
                bus.timestamp,
                polled,
                lat,
                lon,
                speed,
            )
        )
    if not (rows or has_vehicles):
        raise UnreadableError(
            "it is a GTFS-Realtime poll of trip updates or alerts, without vehicle positions"
        )
    return rows


def from_rows(rows: list[Row]) -> Table:
    columns = ([row[at] for row in rows] for at in range(len(_TEXTS + _TIMES + _MEASURES)))
    series = [_texts(name, next(columns)) for name in _TEXTS]
    series += [pl.Series(name, next(columns), pl.UInt64) for name in _TIMES]
    *place, speed = (pl.Series(name, next(columns), pl.Float64) for name in _MEASURES)
    # Single-precision numbers hold no more than six decimals of a degree.
    place = [pl.Series(a.name, np.rint(a.to_numpy() * 1e6) / 1e6, nan_to_null=True) for a in place]
    return Table.of(pl.DataFrame([*series, *place, speed]), "protobuf")


def _texts(name: str, column: list[str | bytes]) -> pl.Series:
    """The bindings give bytes for text that is not UTF-8."""
    if bytes in set(map(type, column)):
        column = [text.decode(each) if isinstance(each, bytes) else each for each in column]
    return pl.Series(name, column, pl.String)


def completed(table: Table) -> Table:
    """Drop the deleted entities, and give a vehicle without a time that of its poll."""
    frame = table.frame
    if _LAT not in frame:
        return table
    if "isdeleted" in frame:
        frame = frame.filter(
            ~values.as_written(frame, "isdeleted").is_in(["true", "1"]).fill_null(False)
        )
    if _ID not in frame:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(_ID))
    times = [name for name in (_TIME, _POLLED) if name in frame]
    if times and not frame.schema[times[0]].is_temporal():
        stated = (pl.col(name).cast(pl.String).replace(["", "0"], None) for name in times)
        frame = frame.with_columns(pl.coalesce(stated).alias(_TIME))
    names = {_ID: "vehicle.vehicle.id", _TIME: "vehicle.timestamp"} | table.names
    return replace(table, frame=frame, format=f"GTFS-Realtime as {table.format}", names=names)


def identified(table: Table, distrusted: set[str]) -> Table:
    """Name each vehicle that has no id by the first stand-in that behaves like a vehicle.

    A stand-in that does not is added to `distrusted`, so that one import stays of one mind.
    """
    frame = table.frame
    if _LAT not in frame or _LON not in frame:
        return table
    ids, is_placed = values.label(frame, _ID), values.number(frame, _LAT).is_not_null()
    used = [_ID] if (ids.is_not_null() & is_placed).any() else []
    for column in _STAND_INS:
        if column not in frame or column in distrusted:
            continue
        own = values.label(frame, column)
        if not (filled := ids.is_null() & own.is_not_null() & is_placed).any():
            continue
        if _behaves_like_a_vehicle(frame.filter(filled), column):
            ids = ids.fill_null(own)
            used.append(column)
        else:
            distrusted.add(column)
    if not used and is_placed.any():
        tried = " and ".join(said for column, said in _STAND_INS.items() if column in distrusted)
        why = (
            f"{tried} cannot be one bus: they may be a destination or a row's number"
            if tried
            else "no label or plate"
        )
        raise RefusedError(
            f"In {frame[SOURCE][0]}, a vehicle has no vehicle.id, and {why}. If a field does name "
            "the bus, use --columns bus=NAME."
        )
    if used in ([], [_ID]):
        return table
    names = table.names | {_ID: " or ".join(map(table.written, used))}
    return replace(table, frame=frame.with_columns(ids.alias(_ID)), names=names)


def _behaves_like_a_vehicle(frame: pl.DataFrame, column: str) -> bool:
    """It is in one place in each poll, drives from one to the next, and does not count the rows."""
    polled = _POLLED if _POLLED in frame else _TIME if _TIME in frame else None
    is_temporal = polled and frame.schema[polled].is_temporal()
    seen = pl.DataFrame(
        {
            "bus_id": values.label(frame, column),
            "file": frame[SOURCE],
            "t": frame[str(polled)].dt.epoch("s") if is_temporal else values.number(frame, polled),
            "lat": values.number(frame, _LAT),
            "lon": values.number(frame, _LON),
        }
    )
    if column == "id":
        poll, number = ["file", "t"], pl.col("bus_id").cast(pl.Int64, strict=False)
        counts = (number.diff().over(poll) == 1).fill_null(number.is_in([0, 1]))
        if seen.select(
            (counts.fill_null(False).mean() > 0.9) & (pl.len().over(poll).max() > 2)
        ).item():
            return False
    return not two_places.share_of_leaps(seen.sort("bus_id", "t", "file")) > two_places.TOO_OFTEN
