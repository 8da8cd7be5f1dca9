"""GTFS-Realtime vehicle positions. Protobuf, JSON and Parquet end as the same dotted columns."""

import re
from dataclasses import replace

import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers.tables import Table

# A feed begins with its header, which begins with the version.
_START = re.compile(rb"\n.{1,2}\n.\d(\.\d)?", re.S)
_ID, _TIME = "vehiclevehicleid", "vehicletimestamp"
_COLUMNS = {
    "id": pl.String,
    "vehicle.vehicle.id": pl.String,
    "vehicle.vehicle.label": pl.String,
    "vehicle.timestamp": pl.UInt64,
    "vehicle.position.latitude": pl.Float64,
    "vehicle.position.longitude": pl.Float64,
    "vehicle.position.speed": pl.Float64,
    "vehicle.trip.route_id": pl.String,
}


def is_protobuf(head: bytes) -> bool:
    return bool(_START.match(head)) and head[3:5] != b"\n\n" and min(head[1:6]) < 9


def from_protobuf(content: bytes) -> Table:
    from google.protobuf.message import DecodeError
    from google.transit import gtfs_realtime_pb2

    try:
        feed = gtfs_realtime_pb2.FeedMessage.FromString(content)
    except DecodeError:
        raise UnreadableError("it is a GTFS-Realtime poll that is damaged or cut short") from None
    rows = []
    for entity in feed.entity:
        if entity.HasField("vehicle") and not entity.is_deleted:
            bus, position = entity.vehicle, entity.vehicle.position
            # Single-precision numbers hold no more than six decimals of a degree.
            place = [
                round(v, 6) if bus.HasField("position") else None
                for v in (position.latitude, position.longitude)
            ]
            speed = position.speed if position.HasField("speed") else None
            rows.append(
                (
                    entity.id,
                    bus.vehicle.id,
                    bus.vehicle.label,
                    bus.timestamp or None,
                    *place,
                    speed,
                    bus.trip.route_id,
                )
            )
    if feed.entity and not rows:
        raise UnreadableError(
            "it is a GTFS-Realtime poll of trip updates or alerts, without vehicle positions"
        )
    try:
        frame = pl.DataFrame(rows, schema=_COLUMNS, orient="row")
    except pl.exceptions.PolarsError:
        raise UnreadableError("it is a GTFS-Realtime poll whose text is not UTF-8") from None
    polled = pl.lit(feed.header.timestamp or None, pl.UInt64).alias("header.timestamp")
    return Table.of(frame.with_columns(polled), "protobuf")


def completed(table: Table) -> Table:
    """Fill in what the format lets a feed leave out: a vehicle's own id, and its own time."""
    frame = table.frame
    if "vehiclepositionlatitude" not in frame:
        return table

    def first_of(*names: str) -> pl.Expr:
        present = [
            pl.col(name).cast(pl.String).replace("", None) for name in names if name in frame
        ]
        return pl.coalesce(*present, pl.lit(None, pl.String)).alias(names[0])

    filled = [first_of(_ID, "vehiclevehiclelabel", "id")]
    if "headertimestamp" in frame and not frame.schema.get(_TIME, pl.String).is_temporal():
        filled.append(first_of(_TIME, "headertimestamp"))
    names = {_ID: "vehicle.vehicle.id", _TIME: "vehicle.timestamp"} | table.names
    return replace(
        table,
        frame=frame.with_columns(filled),
        format=f"GTFS-Realtime as {table.format}",
        names=names,
    )
