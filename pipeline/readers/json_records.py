"""JSON, JSON Lines and GeoJSON. Nested fields become columns named by their dotted path."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import msgspec
import polars as pl

from pipeline.errors import RefusedError, UnreadableError
from pipeline.readers import gis, text
from pipeline.readers.sources import Source
from pipeline.readers.tables import LAT, LON, REASON, ROW, Table, Wanted, unique_names

# Where a document has several lists that would do, these are the ones that known formats use.
KNOWN_LISTS = ("data", "veiculos", "entity", "sinks")
RECORDS_AT_ONCE, SAMPLED_RECORDS, MAX_DEPTH = 50_000, 200, 6
_LINE_BREAK = re.compile(r"\r\n?|\n")


def decode(content: bytes | str, name: str | None = None) -> Any:
    """Return the document, from bytes in any encoding."""
    try:
        return msgspec.json.decode(content)
    except (ValueError, RecursionError) as error:
        if isinstance(content, str):
            raise UnreadableError(f"it is not valid JSON ({text.printable(str(error))})") from None
    return decode(text.decode(content, name).strip())


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    """Yield a file's records. If its first line is a whole object, it is read line by line."""
    blocks, start = text.decode_blocks(source.blocks(), source.name), ""
    for block in blocks:
        start = (start + block).lstrip()
        source.check_whole(len(start) if start.count("\n") == 0 else 0)
        if not start.startswith("{") or _LINE_BREAK.search(start):
            break
    if _is_by_line(start):
        yield from _by_line(_lines(chain([start], blocks), source.check_whole), wanted)
        return
    source.check_whole(source.path.stat().st_size if source.path else len(start))
    for block in blocks:
        source.check_whole(len(start := start + block))
    yield from_document(decode(start.rstrip()), wanted)


def from_bytes(content: bytes, name: str, wanted: Wanted) -> Iterator[Table]:
    """Yield the records of a file that is in memory already."""
    whole = text.decode(content, name).strip()
    if _is_by_line(whole):
        return _by_line(_lines(iter([whole]), lambda size: None), wanted)
    return iter([from_document(decode(whole), wanted)])


def _is_by_line(start: str) -> bool:
    try:
        return start.startswith("{") and bool(decode(_LINE_BREAK.split(start, 1)[0]))
    except UnreadableError:
        return False


def _by_line(lines: Iterator[str], wanted: Wanted) -> Iterator[Table]:
    batch, format = _Records(), "JSON"
    for number, line in enumerate(lines):
        format = "JSON Lines" if number else format
        try:
            batch.add_document(decode(line), wanted, line)
        except UnreadableError:
            batch.add(None, line, "not valid JSON, perhaps cut short")
        if len(batch.rows) >= RECORDS_AT_ONCE:
            yield batch.table(format)
            batch = _Records(as_records=batch.as_records)
    yield batch.table(format)


def from_document(document: Any, wanted: Wanted) -> Table:
    records = _Records()
    records.add_document(document, wanted)
    return records.table("JSON")


def _lines(blocks: Iterator[str], check_size: Callable[[int], None]) -> Iterator[str]:
    pending = ""
    for block in blocks:
        *lines, pending = _LINE_BREAK.split(pending + block)
        check_size(len(pending))
        yield from (line for line in lines if line.strip())
    yield from filter(None, [pending.strip()])


@dataclass
class _Records:
    flat: list[dict[str, Any] | None] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    reasons: list[str | None] = field(default_factory=list)
    geometries: list[Any] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # The columns that a document declares.
    crs: str | None = None
    in_its_reply: bool = False
    as_records: bool = False  # Whether lines have proved to be records, which spares looking.

    def add(
        self,
        record: Any,
        row: str | None = None,
        reason: str = "not a record",
        shared: dict[str, Any] | None = None,
    ) -> None:
        self.rows.append(row or msgspec.json.encode(record).decode())
        geometry = None
        if (
            isinstance(record, dict)
            and "geometry" in record
            and record.get("type", "Feature") == "Feature"
        ):
            geometry, record = record["geometry"] or {}, gis.properties_of(record)
        is_record = isinstance(record, dict) and bool(record or geometry)
        self.flat.append((shared or {}) | _flattened(record) if is_record else None)
        self.reasons.append(None if is_record else reason)
        self.geometries.append(geometry)

    def add_document(self, document: Any, wanted: Wanted, line: str | None = None) -> None:
        """Add a record, or the records that a list or an envelope holds."""
        if isinstance(document, list):
            listed, shared = document, {}
        elif not isinstance(document, dict):
            self.add(document, line)
            return
        elif (
            self.as_records
            or _fits([document], wanted)
            or (found := _list_in(document, wanted)) is None
        ):
            self.add(document, line)
            self.as_records = self.as_records or _fits([document], wanted)
            return
        else:
            listed, parts = found, {text.plain_name(key): value for key, value in document.items()}
            self.in_its_reply |= "minutoutc" in parts or "nextcursor" in parts
            self.crs = gis.crs_of(document) or self.crs
            header = parts.get("header")  # GTFS-Realtime's, whose time stands in for a missing one.
            shared = (
                {"header.timestamp": header.get("timestamp")} if isinstance(header, dict) else {}
            )
            if isinstance(names := parts.get("columns"), list):
                self.named = [*map(str, names)]
                for row in listed:
                    fits = isinstance(row, list) and len(row) == len(names)
                    self.add(
                        dict(zip(self.named, row, strict=True)) if fits else None,
                        msgspec.json.encode(row).decode(),
                    )
                return
        for record in listed:
            self.add(record, shared=shared)

    def table(self, format: str) -> Table:
        keys = dict.fromkeys(key for record in (self.named, *self.flat) if record for key in record)
        own = [key for key in keys if not key.startswith("__")]
        columns = {key: [_as_text(r.get(key)) if r else None for r in self.flat] for key in own}
        columns |= {ROW: [*self.rows], REASON: self.reasons}
        frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        if any(geometry is not None for geometry in self.geometries):
            frame, format = frame.hstack(gis.from_geojson(self.geometries, self.crs)), "GeoJSON"
        return Table.of(frame, format, in_its_reply=self.in_its_reply)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_DEPTH:
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _fits(records: list[Any], wanted: Wanted) -> bool:
    names: dict[str, None] = {}
    for record in records[:SAMPLED_RECORDS]:
        if isinstance(record, dict) and "geometry" in record:
            names |= dict.fromkeys([*gis.properties_of(record), LAT, LON])
        elif isinstance(record, dict):
            names |= dict.fromkeys(_flattened(record))
    return bool(names) and wanted.fits(unique_names(list(names)))


def _list_in(document: dict[str, Any], wanted: Wanted) -> list[Any] | None:
    """Return an envelope's list of records, whatever its name; None if it has none."""
    lists = {
        path: value
        for path, value in _flattened(document).items()
        if isinstance(value, list)
        and (text.plain_name(path) in KNOWN_LISTS or not value or isinstance(value[0], dict))
    }
    known = [path for path in lists if text.plain_name(path) in (*KNOWN_LISTS, "features")]
    fitting = [path for path in lists if _fits(lists[path], wanted)]
    if len(found := [path for path in known if path in fitting] or fitting or known[:1]) > 1:
        raise RefusedError(
            f"The JSON has two lists that would do, {found[0]!r} and {found[1]!r}. Keep only one."
        )
    return lists[found[0]] if found else max(lists.values(), key=len, default=None)


def _as_text(value: Any) -> str | None:
    """Return a JSON value as text. The number 919.0 is the id 919."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return msgspec.json.encode(value).decode()
