"""From a log in any format to typed uploads. Of a bad row, only its ids and its time are kept."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

import polars as pl

from pipeline import days
from pipeline.errors import UnreadableError
from pipeline.formats import containers, delimited, json_messages, json_records, tables, values
from pipeline.formats.archives import Source
from pipeline.formats.tables import NUMBER, REASON, SOURCE
from pipeline.sources.columns import roles
from pipeline.sources.columns.reading import Reading
from pipeline.sources.columns.roles import Roles
from pipeline.sources.columns.times import Clock, TimeOptions
from pipeline.sources.files import gps
from pipeline.sources.uploads import log_tables, network_servers
from pipeline.sources.uploads.network_servers import Reception

IDS = ("sensor_id", "sensor_alias", "gateway_id", "gateway_alias")
ROWS_AT_ONCE = 100_000
CLOCK_TOLERANCE = timedelta(minutes=15)
NO_MESSAGE = "no message of a device"
_NOBODY = Reception(None, None, None, None, None)


@dataclass(frozen=True)
class Options:
    timezone: str  # The home's.
    roles: Roles = roles.UPLOADS
    times: TimeOptions = field(default_factory=TimeOptions)
    clock_ahead_h: float = 0


@dataclass(frozen=True)
class Batch:
    """Some rows of one file, in their order."""

    source: str
    rows: pl.DataFrame  # The `IDS`, `instant`, and the `reason` of a row that cannot be used.
    quarantined: pl.DataFrame  # Those that have a reason, as they are stored.
    reading: Reading
    other_messages: int = 0  # Joins and the like, which are not uploads.

    @cached_property
    def uploads(self) -> pl.DataFrame:
        return self.rows.filter(pl.col("reason").is_null()).drop("reason")

    def only(self, is_kept: pl.Series) -> "Batch":
        """Return the batch with only these rows."""
        quarantined = self.quarantined.filter(is_kept.filter(self.rows["reason"].is_not_null()))
        return replace(self, rows=self.rows.filter(is_kept), quarantined=quarantined)


def read(item: containers.Item, options: Options) -> Iterator[Batch]:
    """Yield the rows of a log, which is a table or holds a network server's messages."""
    if isinstance(item, Source) and not options.roles.given and _has_messages(item, options):
        return _of_a_network_server(item, options)
    return _of_a_table(item, options)


def _has_messages(source: Source, options: Options) -> bool:
    kind = containers.kind_of(source.head)
    if kind not in ("JSON", "CSV") or not network_servers.is_their_log(source.head):
        return False
    return kind == "JSON" or not delimited.has_header(source.head, options.roles)


def _of_a_table(item: containers.Item, options: Options) -> Iterator[Batch]:
    name = containers.name_of(item)
    as_fixes = gps.Options(options.timezone, roles=options.roles, times=options.times)
    first = 1
    order = None
    for table in containers.tables(item, options.roles):
        if table.frame.is_empty():
            continue
        table = replace(table, frame=tables.numbered(table.frame, name, first))
        first += table.frame.height
        table = log_tables.without_counters(table, options.roles)
        layout = gps.layout_of(table, as_fixes)
        layout.clock.order = order
        columns = layout.columns
        if "stop" not in columns and not options.roles.given and roles.FIXES.fits(table.columns):
            raise UnreadableError(
                "it holds GPS fixes; use `import gps`, or name its columns with --columns"
            )
        raw = tables.with_file_names(table.frame, columns)
        rows = raw.select(pl.col(f"^({SOURCE}|{NUMBER}|{REASON})$")).with_columns(
            sensor_id=values.ids(raw, columns["bus"][0], name),
            time=gps.times_of(raw, columns["time"][0], as_fixes),
        )
        if columns["bus"][0] == "deveui" and "devicename" in raw:
            rows = rows.with_columns(sensor_alias=values.label(raw, "devicename"))
        in_json = log_tables.column_of_gateways(raw, columns.get("stop", table.columns))
        if in_json:
            columns = columns | {"stop": [in_json]}
            rows = log_tables.with_gateways(rows, raw, in_json)
        elif "stop" in columns:
            rows = rows.with_columns(gateway_id=values.ids(raw, columns["stop"][0], name))
        yield _typed(name, rows, layout.clock, Reading.of(table, columns), options)
        order = layout.clock.order


def _of_a_network_server(source: Source, options: Options) -> Iterator[Batch]:
    rows: list[tuple[object, ...]] = []
    servers: set[str] = set()
    others = 0

    def batch() -> Batch:
        schema = dict.fromkeys([*Reception._fields, REASON], pl.String) | {NUMBER: pl.Int64}
        frame = pl.DataFrame(rows, schema, orient="row").with_columns(
            pl.lit(source.name).alias(SOURCE)
        )
        clock = Clock(source.name, options.times.timezone or "UTC", options.times)
        reading = Reading(f"the log of {' and '.join(sorted(servers)) or 'a network server'}")
        return replace(_typed(source.name, frame, clock, reading, options), other_messages=others)

    for number, document in enumerate(json_messages.read(source), 1):
        for part in document if isinstance(document, list) else [document]:
            messages = list(network_servers.messages_in(part))
            if not messages:
                why = json_records.NOT_JSON if part is None else NO_MESSAGE
                rows.append((*_NOBODY, why, number))
            for message in messages:
                servers.add(str(network_servers.server_of(message)))
                heard = network_servers.receptions(message)
                rows += [(*each, None, number) for each in heard]
                others += not heard
        if len(rows) >= ROWS_AT_ONCE:
            yield batch()
            rows = []
            others = 0
    yield batch()


def _typed(
    name: str, rows: pl.DataFrame, clock: Clock, reading: Reading, options: Options
) -> Batch:
    """Return a batch from rows that have the `time` as written, and some of the `IDS`."""
    rows = rows.with_columns(
        pl.lit(None, pl.String).alias(each) for each in IDS if each not in rows
    )
    typed = rows.select(IDS).hstack(clock.read(rows["time"]))
    typed = typed.with_columns(pl.col("instant") - timedelta(hours=options.clock_ahead_h))
    now = days.now()
    is_plausible = pl.col("instant").is_between(gps.EARLIEST, now + gps.AHEAD)
    problem = pl.coalesce(
        pl.when(pl.col("sensor_id").is_null()).then(pl.lit("no sensor id")),
        pl.when(rows["time"].is_null()).then(pl.lit("no time")),
        "problem",
        pl.when(~is_plausible).then(pl.lit("implausible time")),
        pl.when(pl.col("instant") > now + CLOCK_TOLERANCE).then(pl.lit("dated in the future")),
    )
    if REASON in rows:  # A broken row's fields may have shifted, so any of them may be a payload.
        rows = rows.with_columns(pl.when(pl.col(REASON).is_null()).then(pl.col(*IDS, "time")))
    _, quarantined = values.set_aside(rows, typed, problem)
    reason = problem if REASON not in rows else pl.coalesce(rows[REASON], problem)
    zone = clock.timezone if clock.has_local_times else None
    reading = replace(reading, timezone=zone, date_order=clock.order)
    return Batch(name, typed.select(*IDS, "instant", reason=reason), quarantined, reading)
