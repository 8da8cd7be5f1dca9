"""GPS rows in every known format, recognised by their columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pyarrow as pa

from pipeline import days
from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.readers import delimited, snapshots, tables, values
from pipeline.readers.sources import Source
from pipeline.readers.tables import SOURCE, Table
from pipeline.readers.text import plain_name
from pipeline.readers.times import Clock, DateOrder, RepeatedHour

# For each role, the names that it goes by; the likeliest first.
NAMES = {
    "bus": ("id_veiculo", "vehicle_id", "bus_id", "ordem", "codigo"),
    "time": ("datetime", "timestamp_gps", "datetime_gps", "datahora", "timestamp", "instant"),
    "lat": ("latitude", "lat"),
    "lon": ("longitude", "lon", "lng", "long"),
    "point": ("posicao_veiculo_geo", "geometry", "wkt", "geom", "geo", "point"),
    "line": ("servico", "linha", "route_id", "line"),
    "speed": ("velocidade", "velocidade_instantanea", "speed_kmh"),
}
WANTED = "the columns vehicle_id, timestamp, latitude and longitude, or --columns to name them"
EARLIEST = datetime(2001, 1, 1, tzinfo=UTC)
AHEAD = timedelta(days=366)
SNAPSHOT_BATCH_ROWS = 750_000
_DATARIO_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d.*")
_POINT = r"(?i)^\s*(?:SRID=4326;)?POINT\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*$"


@dataclass(frozen=True)
class Options:
    timezone: str
    near: values.Place | None = None
    columns: dict[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None


@dataclass(frozen=True)
class Batch:
    fixes: pl.DataFrame
    quarantined: pl.DataFrame
    repeats: int = 0  # Rows already left out of `fixes` as copies of others.


def parse_columns(given: str | None) -> dict[str, str]:
    """`bus=car,time=when` as a mapping."""
    pairs = [part.partition("=") for part in (given or "").split(",") if part.strip()]
    columns = {role.strip().lower(): name.strip() for role, _, name in pairs}
    if not set(columns) <= set(NAMES) or not all(columns.values()):
        raise SinkdriftError(
            f"Cannot read the columns {given!r}. Write ROLE=NAME pairs with commas between; "
            f"the roles are {', '.join(NAMES)}."
        )
    return columns


def find_roles(names: Sequence[str], options: Options) -> tuple[dict[str, str], list[str]]:
    """The column of each role, and the names of the needed ones that are absent."""
    known = NAMES | {role: (name,) for role, name in options.columns.items()}
    roles = {
        role: found
        for role, candidates in known.items()
        if (found := next((n for n in map(plain_name, candidates) if n in names), None))
    }
    needed = ("bus", "time") if "point" in roles else ("bus", "time", "lat", "lon")
    return roles, [known[role][0] for role in needed if role not in roles]


def to_batch(
    table: Table,
    options: Options,
    clock: Clock | None = None,
    plausible: tuple[datetime | pl.Series, datetime | pl.Series] | None = None,
) -> Batch:
    """Typed fixes from a table that `values.numbered` has labelled."""
    raw = table.frame
    roles, absent = find_roles(raw.columns, options)
    if absent:
        raise UnreadableError(f"it is in no known format: it lacks {absent[0]}, and needs {WANTED}")
    if "lat" in roles and "lon" in roles:
        lat, lon = values.number(raw, roles["lat"]), values.number(raw, roles["lon"])
    else:
        wkt = values.label(raw, roles["point"])
        point = raw.select(wkt.str.extract_groups(_POINT).struct.unnest())
        lat, lon = values.number(point, "2"), values.number(point, "1")
    clock = clock or _clock(table, options)
    typed = raw.with_columns(
        __bus=values.label(raw, roles["bus"]),
        __line=values.label(raw, roles.get("line")).str.strip_suffix(".0"),
    ).select(
        *clock.read(raw[roles["time"]], raw[SOURCE][0]),
        bus_id="__bus",
        lat=lat,
        lon=lon,
        line="__line",
        speed_kmh=values.number(raw, roles.get("speed")).cast(pl.Float32),
    )
    earliest, latest = plausible or (EARLIEST, days.now() + AHEAD)
    problem = pl.coalesce(
        pl.when(pl.col("bus_id").is_null()).then(pl.lit("no bus id")),
        "problem",
        values.position_problem(options.near),
        pl.when(~pl.col("instant").is_between(earliest, latest)).then(pl.lit("implausible time")),
    )
    fixes, quarantined = values.set_aside(raw, typed, problem)
    return Batch(fixes.drop("problem"), quarantined)


def _clock(table: Table, options: Options) -> Clock:
    names = set(table.frame.columns)
    # The last /gps/sppo took the ITS field names, but wrote local time with a Z.
    like_its = {"idveiculo", "datetime"} <= names and not table.in_its_reply
    return Clock(
        options.timezone,
        options.date_order,
        options.repeated_hour,
        datario={"datahora", "ordem"} <= names,
        false_z=like_its and "fornecedor" not in names,
    )


class Reader:
    """Reads sources one after another. Snapshots are pooled, so call `flush` at the end."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._snapshots: list[tuple[str, pa.Array]] = []
        self._pooled_rows = 0

    def read(self, source: Source) -> Iterator[Batch]:
        """A CSV or Parquet file."""
        if tables.kind_of(source) == "parquet":
            yield from self._typed(source.name, tables.from_parquet(source))
        else:
            yield from self._typed(source.name, delimited.read(source, self._header, WANTED))

    def read_json(self, name: str, content: bytes) -> Iterator[Batch]:
        if (lines := snapshots.to_lines(content)) is None:
            yield from self._typed(name, iter([tables.from_json(tables.parse_json(content, name))]))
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
        batch = to_batch(Table(values.numbered(frame, names[0], first=0)), self._options)
        # A bad row is quarantined wherever it stood, also where it was a repeat.
        bad = np.flatnonzero(np.isin(which, batch.quarantined["row_number"].to_numpy()))
        starts = np.cumsum([0, *map(len, lines)])
        file = np.searchsorted(starts, bad, side="right") - 1
        quarantined = batch.quarantined[batch.quarantined["row_number"].search_sorted(which[bad])]
        yield Batch(
            batch.fixes,
            quarantined.with_columns(
                source=pl.Series(names)[file], row_number=bad - starts[file] + 1
            ),
            repeats=rows - batch.fixes.height - len(bad),
        )

    def _typed(self, name: str, found: Iterator[Table]) -> Iterator[Batch]:
        clock, first = None, 1
        for table in found:
            if not table.frame.is_empty():
                clock = clock or _clock(table, self._options)
                yield to_batch(
                    Table(values.numbered(table.frame, name, first)), self._options, clock
                )
                first += table.frame.height

    def _header(self, fields: list[str]) -> tuple[list[str], bool] | None:
        if not find_roles([plain_name(name) for name in fields], self._options)[1]:
            return fields, True
        width = len(snapshots.COLUMNS)
        if (
            len(fields) >= width
            and not any(fields[width:])
            and _DATARIO_TIME.fullmatch(fields[0])
            and re.fullmatch(r"[A-Za-z]{0,2}\d{4,6}", fields[1])
            and all(re.fullmatch(r"[-\u2212](2[23]|4[34])([.,]\d+)?", f) for f in fields[3:5])
        ):
            return snapshots.COLUMNS, False
        return None
