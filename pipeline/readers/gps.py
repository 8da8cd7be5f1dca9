"""GPS rows in every known format, recognised by their columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pyarrow as pa

from pipeline import days
from pipeline.errors import RefusedError, UnreadableError
from pipeline.readers import containers, json_records, roles, snapshots, tables, times, values
from pipeline.readers.reading import Reading
from pipeline.readers.roles import Found, Roles
from pipeline.readers.tables import SOURCE, Table
from pipeline.readers.times import Clock, TimeOptions
from pipeline.readers.zones import Place

EARLIEST = datetime(2001, 1, 1, tzinfo=UTC)
AHEAD = timedelta(days=366)
SNAPSHOT_BATCH_ROWS = 750_000
COMPARED_ROWS = 1000
# Rio's formats, each known by some of its columns. The first that fits counts.
RIO_FORMATS = {
    "ITS rows": {"idveiculo", "datetime", "fornecedor"},
    "/gps/sppo of 2026": {"idveiculo", "datetime", "datetimeenvio"},
    "/gps/sppo": {"ordem", "datahora", "datahoraservidor"},
    "data.rio": {"ordem", "datahora"},
    "/gps/brt": {"codigo", "datahora"},
    "a BigQuery table": {"idveiculo", "timestampgps"},
}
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


@dataclass(frozen=True)
class Batch:
    fixes: pl.DataFrame
    quarantined: pl.DataFrame
    reading: Reading
    repeats: int = 0  # Rows already left out of `fixes` as copies of others.
    unreadable_time: str | None = None  # An example.


def to_batch(
    table: Table,
    options: Options,
    clock: Clock | None = None,
    plausible: tuple[datetime | pl.Series, datetime | pl.Series] | None = None,
) -> Batch:
    """Return typed fixes from a table that `tables.numbered` has labelled."""
    raw, found = table.frame, options.roles.find(table.columns)
    clock = clock or _clock(table, options)
    lat, lon = values.position(raw, found, options.near)
    speed, line = (found.get(role, [None])[0] for role in ("speed", "line"))
    typed = clock.read(times.of_column(raw, found["time"][0])).with_columns(
        # One odd id must not stop a capture, which nobody can export again.
        bus_id=values.ids(
            raw, found["bus"][0], None if table.in_its_reply else clock.source, options.stored_ids
        ),
        lat=lat,
        lon=lon,
        line=values.ids(raw, line),
        speed_kmh=(
            values.number(raw, speed) * (3.6 if (speed or "").endswith("positionspeed") else 1)
        ).cast(pl.Float32),
    )
    earliest, latest = plausible or (EARLIEST, days.now() + AHEAD)
    problem = pl.coalesce(
        pl.when(pl.col("bus_id").is_null()).then(pl.lit("no bus id")),
        "problem",
        values.position_problem(options.near),
        pl.when(~pl.col("instant").is_between(earliest, latest)).then(pl.lit("implausible time")),
    )
    fixes, quarantined = values.set_aside(raw, typed, problem)
    reading = replace(
        Reading.of(table, found, _rio_format(table)),
        timezone=clock.timezone if clock.has_local_times else None,
        date_order=clock.order,
    )
    return Batch(fixes.drop("problem"), quarantined, reading, unreadable_time=clock.unreadable)


def _rio_format(table: Table) -> str | None:
    names = set(table.frame.columns)
    if table.in_its_reply or {"idveiculo", "datetime", "modo"} <= names:
        return "ITS rows"
    return next((name for name, known_by in RIO_FORMATS.items() if known_by <= names), None)


def _clock(table: Table, options: Options) -> Clock:
    """Return the clock for a table, once it is sure which columns hold the bus and the time."""
    source, found = table.frame[SOURCE][0], options.roles.find(table.columns)
    if not options.roles.fits(table.columns):
        written = [table.names.get(name, name) for name in table.columns]
        raise UnreadableError(f"it is {table.format}, and {options.roles.lacking(written)}")

    def for_column(column: str) -> Clock:
        zone, written = options.times.timezone, table.written(column)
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
        known = _rio_format(table)
        return Clock(
            source,
            zone,
            options.times,
            known in ("data.rio", "/gps/sppo"),
            known == "/gps/sppo of 2026",
        )

    head = table.frame.head(COMPARED_ROWS)
    # The city's tables have one time under two names.
    rivals = [name for name in found["time"] if name != "datetimegps" or "timestampgps" not in head]
    if len(rivals) > 1:
        _refuse_rivals(
            table,
            "time",
            {
                name: for_column(name).read(times.of_column(head, name))["instant"]
                for name in rivals
            },
        )
    _refuse_rivals(table, "bus", {name: values.ids(head, name) for name in found["bus"]})
    _refuse_counter(table, found, options)
    return for_column(found["time"][0])


def _refuse_rivals(table: Table, role: str, readings: dict[str, pl.Series]) -> None:
    (chosen, own), *others = readings.items()
    for name, other in others:
        if (own != other).any() or (own.is_null().all() and other.is_not_null().any()):
            first, second = table.written(chosen), table.written(name)
            raise RefusedError(
                f"In {table.frame[SOURCE][0]}, both {first} and {second} could be the {role}, and "
                f"they differ. Say which with --columns {role}={first} or --columns "
                f"{role}={second}."
            )


def _refuse_counter(table: Table, found: Found, options: Options) -> None:
    column = found["bus"][0]
    if column in _MAYBE_COUNTERS and "bus" not in options.roles.given and table.frame.height > 2:
        numbers = values.number(table.frame.head(COMPARED_ROWS), column)
        if numbers[0] in (0, 1) and numbers.null_count() == 0 and (numbers.diff() == 1).all():
            raise RefusedError(
                f"In {table.frame[SOURCE][0]}, {table.written(column)} counts the rows, so it is "
                "hardly the bus. Name the bus's column with --columns bus=NAME."
            )


class Reader:
    """Reads items one after another. Snapshots are pooled, so call `flush` at the end."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._snapshots: list[tuple[str, pa.Array]] = []
        self._pooled_rows = 0

    def read(self, item: containers.Item) -> Iterator[Batch]:
        return self._typed(containers.name_of(item), containers.tables(item, self._options.roles))

    def read_snapshot(self, name: str, content: bytes) -> Iterator[Batch]:
        """Read a file that `snapshots.may_be_one`, by the fast path if it can take it."""
        if (lines := snapshots.to_lines(content)) is None:
            yield from self._typed(
                name, json_records.from_bytes(content, name, self._options.roles)
            )
            return
        self._snapshots.append((name, lines))
        self._pooled_rows += len(lines)
        if self._pooled_rows >= SNAPSHOT_BATCH_ROWS:
            yield from self.flush()

    def flush(self) -> Iterator[Batch]:
        pooled, rows = self._snapshots, self._pooled_rows
        self._snapshots, self._pooled_rows = [], 0
        if not rows:
            return
        names, lines = zip(*pooled, strict=True)
        frame, which = snapshots.distinct(lines)
        batch = to_batch(Table(tables.numbered(frame, names[0], first=0), "JSON"), self._options)
        # A bad row is quarantined wherever it stood, also where it was a repeat.
        bad = np.flatnonzero(np.isin(which, batch.quarantined["row_number"].to_numpy()))
        starts = np.cumsum([0, *map(len, lines)])
        file = np.searchsorted(starts, bad, side="right") - 1
        quarantined = batch.quarantined[batch.quarantined["row_number"].search_sorted(which[bad])]
        yield replace(
            batch,
            quarantined=quarantined.with_columns(
                source=pl.Series(names)[file], row_number=bad - starts[file] + 1
            ),
            repeats=rows - batch.fixes.height - len(bad),
        )

    def _typed(self, name: str, found: Iterator[Table]) -> Iterator[Batch]:
        clock: Clock | None = None
        first, columns = 1, list[str]()
        for table in found:
            if table.frame.is_empty():
                continue
            table = replace(table, frame=tables.numbered(table.frame, name, first))
            first += table.frame.height
            if columns and not table.columns:  # Only the cut last line of a stream is left.
                table = replace(
                    table,
                    frame=table.frame.with_columns(
                        pl.lit(None, pl.String).alias(c) for c in columns
                    ),
                )
            if clock is None or table.columns != columns:
                order, columns = clock.order if clock else None, table.columns
                clock = replace(_clock(table, self._options), order=order)
            yield to_batch(table, self._options, clock)
