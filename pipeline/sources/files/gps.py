"""GPS rows in every known format, recognised by their columns."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import polars as pl

from pipeline import days, text
from pipeline.errors import RefusedError, UnreadableError
from pipeline.formats import tables, values
from pipeline.formats.tables import SOURCE, Table
from pipeline.geography import Place
from pipeline.sources.columns import day_and_clock, positions, roles
from pipeline.sources.columns.reading import Reading
from pipeline.sources.columns.roles import ColumnsByRole, Roles
from pipeline.sources.columns.times import Clock, TimeOptions
from pipeline.sources.rio import known_formats

EARLIEST = datetime(2001, 1, 1, tzinfo=UTC)
AHEAD = timedelta(days=366)
COMPARED_ROWS = 1000
TRIP_IDS = (
    "the vehicle ids seem to change with each trip. Each trip then counts as a bus: data that "
    "waits for the next trip is not followed, short trips are left out, and lists of buses mean "
    "nothing."
)
DOUBTFUL_Z = (
    "These times end in Z, and are read as local to {zone}, as Rio's /gps/sppo wrote them. Rows "
    "from /sppo/zirix/gps look the same, but really are in UTC. Say which these are with "
    "--timezone {zone} or --timezone UTC."
)
# In Portuguese these also mean a row's number.
_MAYBE_COUNTERS = ("ordem", "codigo")
_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt|zulu)(?![a-z])|(?<=[a-z])(UTC|Utc|GMT)")


@dataclass(frozen=True)
class Options:
    timezone: str  # The home's.
    near: Place | None = None
    roles: Roles = roles.FIXES
    times: TimeOptions = field(default_factory=TimeOptions)
    stored_ids: values.StoredIds = tuple
    crs: str | None = None
    with_origin: bool = False  # Whether fixes also get their `source` and `trip_id`.
    latest: datetime | None = None  # The last plausible time, if it is known.


@dataclass(frozen=True)
class Batch:
    fixes: pl.DataFrame
    quarantined: pl.DataFrame
    reading: Reading
    repeats: int = 0  # Rows already left out of `fixes` as copies of others.
    unreadable_time: str | None = None  # An example.
    unreadable_position: str | None = None  # An example, and its remedy.
    doubts: list[str] = field(default_factory=list)  # Warnings about how the rows were read.


@dataclass(frozen=True)
class Layout:
    """Which of a table's columns play the roles, and how it tells time."""

    columns: ColumnsByRole
    clock: Clock


def to_batch(
    table: Table,
    options: Options,
    layout: Layout | None = None,
    plausible: tuple[datetime | pl.Series, datetime | pl.Series] | None = None,
) -> Batch:
    """Return typed fixes from a table that `tables.numbered` has labelled."""
    layout = layout or layout_of(table, options)
    raw = table.frame
    by_role = layout.columns
    clock = layout.clock
    named = tables.with_file_names(raw, by_role)
    place = positions.read(raw, by_role, options.near, options.crs)
    speed, line = (by_role.get(role, [None])[0] for role in ("speed", "line"))
    # One odd id must not stop a capture, which nobody can export again.
    to_blame = None if known_formats.is_its_reply(table) else clock.source
    typed = clock.read(times_of(named, by_role["time"][0], options)).with_columns(
        bus_id=values.ids(named, by_role["bus"][0], to_blame, options.stored_ids),
        lat=place.lat,
        lon=place.lon,
        line=values.ids(named, line),
        speed_kmh=(
            values.number(raw, speed) * (3.6 if (speed or "").endswith("positionspeed") else 1)
        ).cast(pl.Float32),
    )
    if options.with_origin:
        trip = next(
            (name for name in map(text.plain_name, roles.TRIPS.split()) if name in raw), None
        )
        typed = typed.with_columns(
            source=raw[SOURCE].cast(pl.String), trip_id=values.ids(raw, trip)
        )
    earliest, latest = plausible or (EARLIEST, options.latest or days.now() + AHEAD)
    problem = pl.coalesce(
        pl.when(pl.col("bus_id").is_null()).then(pl.lit("no bus id")),
        "problem",
        positions.problem(options.near),
        pl.when(~pl.col("instant").is_between(earliest, latest)).then(pl.lit("implausible time")),
    )
    fixes, quarantined = values.set_aside(raw, typed, problem)
    known = known_formats.of(table)
    reading = replace(
        Reading.of(table, by_role, known.name if known else None),
        timezone=clock.timezone if clock.has_local_times else None,
        date_order=clock.order,
        positions_in=place.unit,
    )
    doubts = options.roles.unused(table.names, by_role)
    if clock.z_means_local and clock.has_local_times and not options.times.timezone:
        doubts.append(DOUBTFUL_Z.format(zone=clock.timezone))
    return Batch(
        fixes.drop("problem"),
        quarantined,
        reading,
        unreadable_time=clock.unreadable,
        unreadable_position=positions.example_of_trouble(raw, by_role, place)
        if quarantined.height
        else None,
        doubts=doubts,
    )


def ids_follow_trips(batch: Batch) -> bool:
    """Say whether most ids of a GTFS-Realtime feed are made from their trip or their line."""
    bus = pl.col("bus_id")
    follows = bus.str.contains("_" + pl.col("line").str.strip_chars("_") + "_", literal=True)
    if "trip_id" in batch.fixes:
        follows |= bus.str.contains(pl.col("trip_id"), literal=True)
    share = (
        "GTFS-Realtime" in batch.reading.format
        and batch.fixes.select(follows.fill_null(False).mean()).item()
    )
    return (share or 0) > 0.5


def times_of(frame: pl.DataFrame, column: str, options: Options) -> pl.Series:
    """Return the times in a column, or in a date column and a clock column together."""
    return day_and_clock.of_column(frame, column, as_written=bool(options.times.format))


def layout_of(table: Table, options: Options) -> Layout:
    """Return a table's layout, once it is sure which columns hold the bus and the time."""
    source = table.frame[SOURCE][0]
    by_role = options.roles.find(table.columns)
    if not options.roles.fits(table.columns):
        written = [table.names.get(name, name) for name in table.columns]
        raise UnreadableError(f"it is {table.format}, and {options.roles.lacking(written)}")

    def for_column(column: str) -> Clock:
        zone = options.times.timezone
        written = table.written(column)
        if not zone and column in table.zone_unknown:
            raise RefusedError(
                f"In {source}, {written} has Parquet's INT96 type, which holds UTC if Spark wrote "
                "it and "
                "local time otherwise. Say which with --timezone UTC or --timezone "
                f"{options.timezone}."
            )
        zone = zone or (
            "UTC"
            if _SAYS_UTC.search(written) or _SAYS_UTC.search(written.lower())
            else options.timezone
        )
        known = known_formats.of(table)
        if known is None:
            return Clock(source, zone, options.times)
        return Clock(
            source, zone, options.times, known.dashes_mean_month_first, known.z_means_local
        )

    head = tables.with_file_names(table.frame.head(COMPARED_ROWS), by_role)
    by_role = by_role | {"time": _with_dates(head, by_role["time"])}
    rivals = known_formats.distinct_times(by_role["time"], table)
    if len(rivals) > 1:
        _refuse_rivals(
            table,
            "time",
            {
                name: for_column(name).read(times_of(head, name, options))["instant"]
                for name in rivals
            },
        )
    _refuse_rivals(table, "bus", {name: values.ids(head, name) for name in by_role["bus"]})
    _refuse_counter(table, by_role, options)
    return Layout(by_role, for_column(by_role["time"][0]))


def _with_dates(head: pl.DataFrame, columns: list[str]) -> list[str]:
    """Return the columns of time. One that holds only a time of day gets the table's date."""
    dates = (name for name in map(text.plain_name, roles.DATES.split()) if name in head)
    date = next(dates, None)
    if not date:
        return columns
    return [
        f"{date}+{name}"
        if name in head and name != date and day_and_clock.has_no_date(head[name])
        else name
        for name in columns
    ]


def _refuse_rivals(table: Table, role: str, readings: dict[str, pl.Series]) -> None:
    (chosen, own), *others = readings.items()
    for name, other in others:
        if (own != other).any() or (own.is_null().all() and other.is_not_null().any()):
            first = table.written(chosen)
            second = table.written(name)
            raise RefusedError(
                f"In {table.frame[SOURCE][0]}, both {first} and {second} could be the {role}, and "
                f"they differ. Say which with --columns {role}={first} or --columns "
                f"{role}={second}."
            )


def _refuse_counter(table: Table, by_role: ColumnsByRole, options: Options) -> None:
    column = by_role["bus"][0]
    if column in _MAYBE_COUNTERS and "bus" not in options.roles.given and table.frame.height > 2:
        numbers = values.number(table.frame.head(COMPARED_ROWS), column)
        if numbers[0] in (0, 1) and numbers.null_count() == 0 and (numbers.diff() == 1).all():
            raise RefusedError(
                f"In {table.frame[SOURCE][0]}, {table.written(column)} only counts the rows, so it "
                "cannot be the bus's id. Name the bus's column with --columns bus=NAME."
            )
