"""Each column's type and meaning, declared once for every table that has it."""

from dataclasses import dataclass

BIGINT = "BIGINT"
BOOLEAN = "BOOLEAN"
DATE = "DATE"
DOUBLE = "DOUBLE"
INTEGER = "INTEGER"
INSTANT = "TIMESTAMPTZ"
TEXT = "VARCHAR"


@dataclass(frozen=True)
class Column:
    """A column's SQL type, and what it holds in a whole sentence."""

    type: str
    meaning: str


@dataclass(frozen=True)
class Table:
    """What one row is, the columns that identify it, and all columns in their order.

    A new column goes last, and reads as null on days stored before it.
    """

    row: str
    key: tuple[str, ...]
    columns: dict[str, Column]

    def with_column(self, shared_name: str, after: str) -> "Table":
        """Return the table with one of the shared columns placed after another column."""
        columns = [(name, each) for name, each in self.columns.items() if name != shared_name]
        place = [name for name, _ in columns].index(after) + 1
        columns.insert(place, (shared_name, SHARED[shared_name]))
        return Table(self.row, self.key, dict(columns))


def table(row: str, key: str, *parts: str | dict[str, Column], **own: Column) -> Table:
    """Declare a table. A part given as text names shared columns, with spaces between."""
    columns: dict[str, Column] = {}
    for part in (*parts, own):
        columns |= {name: SHARED[name] for name in part.split()} if isinstance(part, str) else part
    return Table(row, tuple(key.split()), columns)


PLACE = "stop_id name lat lon"
SELECTION = "day scenario method"
DELAY_SCORE = "max_delay_s p99_delay_s mean_delay_s on_time_share stranded_share"

SHARED = {
    "day": Column(DATE, "The calendar day, in the city's time zone."),
    "bus_id": Column(TEXT, "The bus's id in the feed."),
    "line": Column(
        TEXT, "The line that the bus showed. Views of scores call a missing line `(none)`."
    ),
    "instant": Column(INSTANT, "When the bus was there, to the second."),
    "stop_id": Column(TEXT, "The stop's id, in the version of the stops that applies."),
    "name": Column(TEXT, "The stop's name."),
    "lat": Column(DOUBLE, "Latitude in degrees, on WGS 84."),
    "lon": Column(DOUBLE, "Longitude in degrees, on WGS 84."),
    "site_id": Column(
        TEXT, "An id for the pole, which stays the same in every version of the stops."
    ),
    "valid_from": Column(
        DATE, "The first day on which this version of the stops, or this set of sinks, applies."
    ),
    "scenario": Column(TEXT, "The scenario's name in the settings."),
    "method": Column(TEXT, "The selector: `greedy` or `exact`."),
    "degraded": Column(
        BOOLEAN, "Whether the feed missed so much of the day that plans and drift leave it out."
    ),
    "minute": Column(INSTANT, "The start of the minute in which rows reached the feed."),
    "provider": Column(TEXT, "The company that supplied the positions."),
    "event_id": Column(
        TEXT, "The event's id. It is made of its first day, and its line or the word `city`."
    ),
    "sink_count": Column(INTEGER, "The number of sinks in the set."),
    "max_delay_s": Column(BIGINT, "The longest time between two deliveries, in seconds."),
    "p99_delay_s": Column(
        BIGINT, "The 99th percentile of the time between two deliveries, weighted by data."
    ),
    "mean_delay_s": Column(DOUBLE, "How long data waits on average, in seconds."),
    "on_time_share": Column(
        DOUBLE, "Part of the data that is on time, if the end of a trace counts as a delivery."
    ),
    "stranded_share": Column(DOUBLE, "Part of the data gathered after a trace's last sink."),
    "delivered_share": Column(
        DOUBLE, "Part of the data that would reach a sink within the limit, from 0 to 1."
    ),
    "within_s": Column(
        INTEGER, "The time within which data must reach a sink to be delivered, in seconds."
    ),
    "range_m": Column(
        "DOUBLE[]", "The shortest and the longest range assumed for a gateway, in metres."
    ),
    "uptime": Column(DOUBLE, "The assumed chance that a gateway works."),
    "along_legs": Column(BOOLEAN, "Whether buses are followed between their fixes."),
    "usual_share": Column(
        DOUBLE, "The baseline that the delivered share is compared with; null until there is one."
    ),
    "hours": Column(
        DOUBLE, "Hours of bus time. Buses gather data at a steady rate, so this measures data too."
    ),
    "km": Column(DOUBLE, "Kilometres driven."),
    "late_s": Column(BIGINT, "Seconds of data that would not be delivered within the limit."),
    "share_lost_if_failed": Column(DOUBLE, "Part of the data that only this sink would deliver."),
    "sensor_id": Column(TEXT, "The sensor's id, as the log has it."),
    "gateway_id": Column(TEXT, "The gateway's id in the log, if the log names the gateway."),
    "kind": Column(TEXT, "`gateway` or `sensor`."),
    "needed_additions": Column(
        INTEGER, "The fewest stops that must be added to meet the delay limit again."
    ),
}

RADIO = {name: SHARED[name] for name in ("range_m", "uptime", "along_legs")}
