"""Records from JSON or XML, gathered into a table. Nested fields are named by their dotted path."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from types import NoneType
from typing import Any

import msgspec
import polars as pl

from pipeline.formats import gis
from pipeline.formats.tables import LAT, LON, REASON, ROW, Table, Wanted, unique_names
from pipeline.progress import log

SIRI_PAGE = (
    "A SIRI reply",
    "It says MoreData, so vehicles are missing: ask for one operator or region, as with datasetId.",
)
ARCGIS_PAGE = (
    "An ArcGIS reply",
    "Unless you have those pages too, fetch them with resultOffset and import their folder, or ask "
    "for fewer features.",
)
SAMPLED_RECORDS = 200
MAX_DEPTH = 6
_NO_FIELDS: dict[str, Any] = {}
POLLED_AT = "header.timestamp"  # GTFS-Realtime's, which stands in for a vehicle's missing time.


@dataclass
class Records:
    """Plain Python values, so that the records of many small files can become one frame."""

    format: str
    values: list[Any] = field(default_factory=list)
    # By a record's number: its text, if it is not its value's, and why it is not a record.
    rows: dict[int, str] = field(default_factory=dict)
    reasons: dict[int, str] = field(default_factory=dict)
    named: list[str] = field(default_factory=list)  # The columns that a document declares.
    crs: str | None = None
    envelope: frozenset[str] = frozenset()  # As in a Table.
    more_follow: str | None = None  # As in a Table.

    def __len__(self) -> int:
        return len(self.values)

    def add(self, value: Any, row: str | None = None, reason: str | None = None) -> None:
        """Add one record, with its text and the reason why it is unusable, if those are given."""
        if row is not None:
            self.rows[len(self.values)] = row
        if reason:
            self.reasons[len(self.values)] = reason
        self.values.append(value)

    def note_first_page(self, format: str, remedy: str) -> None:
        """Warn that these records are only the first page of a longer reply."""
        self.more_follow = remedy
        log.warning(f"Warning: {format} is one page, and more follow it. {remedy}")

    def extend(self, other: "Records") -> None:
        """Add the records of another file after these."""
        self.rows |= {len(self) + at: row for at, row in other.rows.items()}
        self.reasons |= {len(self) + at: reason for at, reason in other.reasons.items()}
        self.values += other.values

    @property
    def kind(self) -> Hashable:
        """What other records must share to be in one table with these."""
        return self.format, tuple(self.named), self.crs, self.envelope

    def table(self) -> Table:
        """Return the records as a table of text, with a column for each field."""
        records = self.values
        geometries = []
        reasons = dict(self.reasons)
        if (
            set(map(type, records)) - {dict}
            or not all(records)
            or any("geometry" in r for r in records)
        ):
            records, geometries = map(list, zip(*map(_fields_and_geometry, records), strict=True))
            for at in (
                at for at, record in enumerate(records) if not record and not geometries[at]
            ):
                reasons.setdefault(at, "not a record")
        columns = {name: pl.Series([None] * len(records), dtype=pl.String) for name in self.named}
        columns |= {name: each for name, each in _columns(records).items() if name[:2] != "__"}
        rows = pl.Series(map(msgspec.json.encode, self.values), dtype=pl.Binary).cast(pl.String)
        columns[ROW] = _with(rows, self.rows)
        columns[REASON] = _with(pl.Series(dtype=pl.String).clear(len(records)), reasons)
        frame = pl.DataFrame(columns)
        format = self.format
        if any(geometry is not None for geometry in geometries):
            frame = frame.hstack(gis.from_geojson(geometries, self.crs))
            format = "GeoJSON" if format.startswith("JSON") else format
        return Table.of(frame, format, envelope=self.envelope, more_follow=self.more_follow)


def _with(column: pl.Series, changes: dict[int, str]) -> pl.Series:
    numbers = sorted(changes)
    return column.scatter(numbers, [changes[at] for at in numbers]) if changes else column


def _fields_and_geometry(record: Any) -> tuple[dict[str, Any], Any]:
    if not isinstance(record, dict):
        return {}, None
    if "geometry" in record and record.get("type", "Feature") == "Feature":
        return gis.properties_of(record), record["geometry"] or {}
    return record, None


def _columns(records: list[Any], prefix: str = "") -> dict[str, pl.Series]:
    """Return the records' values as text by path. It goes a column at a time, which is quick."""
    columns: dict[str, pl.Series] = {}
    for key in dict.fromkeys(chain.from_iterable(records)):
        values = [*map(dict.get, records, repeat(key))]
        kinds = set(map(type, values)) - {NoneType}
        if list in kinds:
            values = [*map(_unwrapped, values)]
            kinds = set(map(type, values)) - {NoneType}
        if dict in kinds and prefix.count(".") < MAX_DEPTH:
            inner = [value if type(value) is dict else _NO_FIELDS for value in values]
            columns |= _columns(inner, f"{prefix}{key}.")
            if kinds == {dict} and not any(
                f"{prefix}{key}.{name}" in columns for name in ("low", "value")
            ):
                continue
            values = [_as_scalar(value) if type(value) is dict else value for value in values]
            kinds = set(map(type, values)) - {NoneType}
            if not kinds:
                continue
        columns[prefix + key] = _as_text(values, kinds)
    return columns


def _unwrapped(value: Any) -> Any:
    """Return a value without the arrays that R wraps around it.

    R writes every value as an array of one, and a missing value as an empty array.
    """
    while type(value) is list and len(value) < 2:
        value = value[0] if value else None
    return value


def _as_scalar(value: dict[str, Any]) -> Any:
    """Return what an object only wraps: JavaScript's long integer, or SIRI's text. Else None."""
    low = value.get("low")
    high = value.get("high")
    if type(low) is int and type(high) is int and "unsigned" in value:
        return high * 2**32 + low % 2**32
    return _unwrapped(value.get("value")) if value.keys() <= {"value", "lang"} else None


def _as_text(values: list[Any], kinds: set[type]) -> pl.Series:
    """Return JSON values as text. The number 919.0 is the id 919."""
    if kinds <= {str}:
        return pl.Series(values, dtype=pl.String)
    if kinds == {float}:
        return pl.Series(values, dtype=pl.Float64).cast(pl.String).str.strip_suffix(".0")
    if kinds == {int}:
        with suppress(OverflowError, TypeError):
            return pl.Series(values, dtype=pl.Int64).cast(pl.String)
    return pl.Series([*map(value_as_text, values)], dtype=pl.String)


def value_as_text(value: Any) -> str | None:
    """Return a JSON value as text. A whole number has no decimals."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return msgspec.json.encode(value).decode()


def flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a record's values by dotted path. Lists stay as they are."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_DEPTH:
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def names_in(record: Any, prefix: str = "") -> list[str]:
    """Return the columns that a record gives."""
    fields, geometry = _fields_and_geometry(record) if not prefix else (record, None)
    names = [] if geometry is None else [LAT, LON]
    for key, value in fields.items():
        value = _unwrapped(value)
        is_nested = type(value) is dict and prefix.count(".") < MAX_DEPTH
        if is_nested:
            names += names_in(value, f"{prefix}{key}.")
        if not is_nested or _as_scalar(value) is not None:
            names.append(prefix + key)
    return names


def fitting_names(records: Iterable[Any], wanted: Wanted) -> list[str] | None:
    """Return the columns of the first few records, as soon as those hold all that is wanted."""
    names: dict[str, None] = {}
    for record in islice(records, SAMPLED_RECORDS):
        known = len(names)
        names |= dict.fromkeys(names_in(record))
        if len(names) > known:
            plain = unique_names(list(names))
            if wanted.fits(plain):
                return plain
    return None
