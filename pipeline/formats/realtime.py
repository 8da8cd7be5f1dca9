"""GTFS-Realtime vehicle positions. Protobuf, JSON and Parquet end as the same dotted columns."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pipeline import text
from pipeline.errors import NoVehiclesError, UnreadableError
from pipeline.formats import values
from pipeline.formats.tables import Table

# A feed begins with its header, which begins with the version.
_START = re.compile(rb"\n.{1,2}\n.\d(\.\d)?", re.S)
_START_AS_TEXT = re.compile(r"(#[^\n]*\n\s*)*(header|entity)\s*:?\s*[{<]")
# The plain names of the columns that are looked at.
ID = "vehiclevehicleid"
TIME = "vehicletimestamp"
POLLED = "headertimestamp"
LAT = "vehiclepositionlatitude"
LON = "vehiclepositionlongitude"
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
WITHOUT_VEHICLES = "it is a GTFS-Realtime poll of trip updates or alerts, without vehicle positions"
Row = tuple[Any, ...]  # The texts, the times and the measures.


def is_protobuf(head: bytes) -> bool:
    return bool(_START.match(head)) and head[3:5] != b"\n\n" and min(head[1:6]) < 9


def is_text(start: str) -> bool:
    """Say whether a file starts as a feed that is printed in protobuf's text format."""
    return bool(_START_AS_TEXT.match(start))


def rows_of(content: bytes) -> list[Row]:
    """Return a poll's vehicles."""
    from google.protobuf.message import DecodeError
    from google.transit import gtfs_realtime_pb2

    try:
        return _vehicles(gtfs_realtime_pb2.FeedMessage.FromString(content))
    except DecodeError:
        raise UnreadableError("it is a GTFS-Realtime poll that is damaged or cut short") from None


def rows_of_text(printed: str) -> list[Row]:
    """Return a row for each vehicle in a feed that is in protobuf's text format."""
    from google.protobuf import text_format
    from google.transit import gtfs_realtime_pb2

    feed = gtfs_realtime_pb2.FeedMessage()
    try:
        text_format.Merge(printed, feed, allow_unknown_extension=True, allow_unknown_field=True)
    except (text_format.ParseError, RecursionError) as error:
        why = text.printable(str(error))[:120]
        raise UnreadableError(
            f"it is GTFS-Realtime as text, damaged or cut short ({why})"
        ) from None
    return _vehicles(feed)


def _vehicles(feed: Any) -> list[Row]:
    rows = []
    polled = feed.header.timestamp
    has_vehicles = not feed.entity
    for entity in feed.entity:
        if entity.is_deleted or not entity.HasField("vehicle"):
            has_vehicles |= entity.is_deleted
            continue
        bus = entity.vehicle
        named = bus.vehicle
        position = bus.position
        trip = bus.trip
        lat = position.latitude
        lon = position.longitude
        speed = position.speed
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
        raise NoVehiclesError(WITHOUT_VEHICLES)
    return rows


def from_rows(rows: list[Row]) -> Table:
    """Return a table from the rows of vehicles."""
    columns = ([row[at] for row in rows] for at in range(len(_TEXTS + _TIMES + _MEASURES)))
    series = [_texts(name, next(columns)) for name in _TEXTS]
    series += [pl.Series(name, next(columns), pl.UInt64) for name in _TIMES]
    *place, speed = (pl.Series(name, next(columns), pl.Float64) for name in _MEASURES)
    # Single-precision numbers hold no more than six decimals of a degree.
    place = [pl.Series(a.name, np.rint(a.to_numpy() * 1e6) / 1e6, nan_to_null=True) for a in place]
    return Table.of(pl.DataFrame([*series, *place, speed]), "protobuf")


def _texts(name: str, column: list[str | bytes]) -> pl.Series:
    """Return a column of text. The protobuf bindings give bytes for text that is not UTF-8."""
    if bytes in set(map(type, column)):
        column = [text.decode(each) if isinstance(each, bytes) else each for each in column]
    return pl.Series(name, column, pl.String)


def completed(table: Table) -> Table:
    """Drop the deleted entities, and give a vehicle without a time that of its poll."""
    frame = table.frame
    if LAT not in frame:
        return table
    if "isdeleted" in frame:
        frame = frame.filter(
            ~values.as_written(frame, "isdeleted").is_in(["true", "1"]).fill_null(False)
        )
    if ID not in frame:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(ID))
    times = [name for name in (TIME, POLLED) if name in frame]
    if times and not frame.schema[times[0]].is_temporal():
        stated = (pl.col(name).cast(pl.String).replace(["", "0"], None) for name in times)
        frame = frame.with_columns(pl.coalesce(stated).alias(TIME))
    names = {ID: "vehicle.vehicle.id", TIME: "vehicle.timestamp"} | table.names
    return replace(table, frame=frame, format=f"GTFS-Realtime as {table.format}", names=names)
