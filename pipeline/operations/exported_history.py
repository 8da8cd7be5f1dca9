"""The result views as Parquet files at paths that never change, for other tools to read."""

import io
import json
import struct
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import msgspec
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import pipeline
from pipeline import progress
from pipeline.errors import NoDataError
from pipeline.operations import copies
from pipeline.operations.destinations import Destination
from pipeline.origin import Labelled
from pipeline.warehouse import datasets, day_state, engine, files, views
from pipeline.warehouse.dataset import WHOLE, Dataset, Key
from pipeline.warehouse.derived import Input, Recipe
from pipeline.warehouse.home import Home

BULK = {
    *("fixes", "moments", "contacts", "quarantine", "quarantined", "trips"),
    *("logged_uploads", "uploads", "approaches", "provider_minutes", "provider_buses"),
}
VIEWS = [name for name in views.NAMES if name not in BULK]
RECORD = "exported.json"
SCRIPT = "views.sql"
LOOKS_BACK = {"drift": timedelta(days=56)}  # A day's row in these depends on earlier days.
_GEO = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}},
}


class _Written(msgspec.Struct, array_like=True):
    """A file at the destination."""

    sources: str  # A digest of the stored files that its rows came from.
    content: str  # A digest of the file. New sources often give the same rows.


@dataclass(frozen=True)
class ExportedHistory(Labelled):
    destination: str
    files: int
    written: list[str]
    removed: list[str]


def export(home: Home, destination: Destination) -> ExportedHistory:
    """Bring the files at a destination in step with the views, writing only those that changed."""
    if not home.has_tables:
        raise NoDataError(f"Nothing is stored in {home.root}, so there is no history to export.")
    with home.lock("export-history"):
        home = home.frozen()
        before = _read_record(destination)
        record = dict(before)
        written = []
        removed = []
        for view in progress.counted(VIEWS, "Exporting the history"):
            present = {name for name in destination.names(view) if name.endswith(".parquet")}
            known = {name: each for name, each in before.items() if name in present}
            wanted, contents = _View(home, view).files(known)
            if contents or present - wanted.keys():
                # After a kill, these files may hold what this record does not say.
                _write_record(destination, {n: w for n, w in record.items() if n not in present})
            for name, content in contents.items():
                destination.write(name, content)
                written.append(name)
            for name in sorted(present - wanted.keys()):
                destination.remove(name)
                removed.append(name)
            record = {n: w for n, w in record.items() if not n.startswith(f"{view}/")} | wanted
        script = _script(home, destination).encode()
        if destination.read(SCRIPT) != script:
            destination.write(SCRIPT, script)
        if record != before or written or removed:
            _write_record(destination, record)
    return ExportedHistory(destination.address, len(record), written, removed, origin=home.origin)


def as_scheduled(home: Home) -> ExportedHistory:
    """Export to `history.destination`. A failure is an open problem until this next works."""
    with copies.attempt(home, "history"):
        return export(home, Destination.of(home.settings.history.destination, home.root))


class _View:
    """One view of a snapshot, cut into the files that it is exported as."""

    def __init__(self, home: Home, name: str) -> None:
        self._home = home
        self._name = name
        self._is_by_month = "day" in datasets.VIEWS[name].columns
        self._tables = views.tables_behind([name])
        self._holders = [each for table in self._tables for each in views.holders_of(table)]
        self._versions = {each: views.shown_versions(home, each) for each in self._holders}

    def files(self, known: dict[str, _Written]) -> tuple[dict[str, _Written], dict[str, bytes]]:
        """Return the files that it should have, and the content of those that must be written."""
        wanted: dict[str, _Written] = {}
        contents = {}
        for span in self._spans():
            sources = self._digest_of_sources(span)
            unchanged = {name: each for name, each in known.items() if each.sources == sources}
            # A view in one stored file gives many months, of which any may have been deleted.
            if unchanged and (span or not self._is_by_month):
                wanted |= unchanged
                continue
            for name, content in self._parquet_files(span).items():
                wanted[name] = _Written(sources, files.checksum_of_bytes(content))
                if name not in known or known[name].content != wanted[name].content:
                    contents[name] = content
        return wanted, contents

    def _spans(self) -> list[list[date] | None]:
        """Return the days that are queried together: those of a month, or else None for all."""
        if not self._is_by_month or any(each.key is not Key.DAY for each in self._holders):
            return [None]
        by_month = defaultdict(list)
        for day in sorted({day for own in self._versions.values() for day in own}):
            if self._has_files(day):
                by_month[day.replace(day=1)].append(day)
        return list(by_month.values()) or [None]

    def _has_files(self, day: date) -> bool:
        versions = (own[day] for own in self._versions.values() if day in own)
        return any(each.has(table) for each in versions for table in self._tables)

    def _keys(self, dataset: Dataset[Any], span: list[date] | None) -> list[Any]:
        if span is None:
            return list(self._versions[dataset])
        first = span[0] - LOOKS_BACK.get(self._name, timedelta())
        return [day for day in self._versions[dataset] if first <= day <= span[-1]]

    def _digest_of_sources(self, span: list[date] | None) -> str:
        checksums = [
            [key, checksum]
            for dataset, versions in self._versions.items()
            for key in self._keys(dataset, span)
            for name, checksum in sorted(versions[key].checksums.items())
            if name.partition(".")[0] in self._tables
        ]
        degraded = [day for day in day_state.degraded_days(self._home) if not span or day in span]
        rules = self._home.settings.drift.model_dump(include={"min_history", "min_late_rise"})
        made_by = pipeline.__version__, self._home.origin
        return files.fingerprint([checksums, degraded, rules, made_by])

    def _parquet_files(self, span: list[date] | None) -> dict[str, bytes]:
        rows = self._rows(span)
        if not self._is_by_month:
            return {f"{self._name}/{WHOLE}.parquet": self._as_parquet(rows)}
        by_month = rows.with_columns(_month=pl.col("day").dt.strftime("%Y-%m")).partition_by(
            "_month", as_dict=True, include_key=False
        )
        # A pattern that matches no file is an error in most readers, so no rows make one too.
        some_day = span[0] if span else min(datasets.FIXES.days(self._home), default=date.min)
        by_month = by_month or {(some_day.isoformat()[:7],): rows}
        return {
            f"{self._name}/{month}.parquet": self._as_parquet(own)
            for (month,), own in by_month.items()
        }

    def _rows(self, span: list[date] | None) -> pl.DataFrame:
        for dataset, versions in self._versions.items():
            for version in (versions[key] for key in self._keys(dataset, span)):
                version.verified([path for table in self._tables for path in version.paths(table)])
        if span is None:
            return views.query(self._home, f"FROM {self._name} ORDER BY ALL")
        read = tuple({*self._holders, datasets.RESULTS})
        own_days = sorted({day for each in self._holders for day in self._keys(each, span)})
        only_those = Recipe(
            inputs={"days": Input(read, ("drift",), keys=lambda home, key: own_days)}
        )
        return views.query(
            only_those.limited(self._home, None),
            f"FROM {self._name} WHERE day >= $first ORDER BY ALL",
            first=span[0],
        )

    def _as_parquet(self, rows: pl.DataFrame) -> bytes:
        """Return rows with their descriptions, and with a point if they have a position."""
        declared = datasets.VIEWS[self._name]
        table = rows.to_arrow()
        fields = [
            each.with_metadata({"description": declared.columns[each.name].meaning})
            for each in table.schema
        ]
        about = {"description": f"A row is {declared.row}.", "origin": str(self._home.origin)}
        columns = table.columns
        if "lat" in declared.columns:
            points = [_point(lon, lat) for lon, lat in rows["lon", "lat"].rows()]
            columns.append(pa.array(points, pa.binary()))
            meaning = {"description": "The position as a point, on WGS 84."}
            fields.append(pa.field("geometry", pa.binary(), metadata=meaning))
            about["geo"] = json.dumps(_GEO)
        content = io.BytesIO()
        described = pa.table(columns, schema=pa.schema(fields, metadata=about))
        pq.write_table(described, content, compression="zstd")
        return content.getvalue()


def _point(lon: float | None, lat: float | None) -> bytes | None:
    """Return a point in the well-known binary form: little-endian, of the type 1, x and y."""
    return None if lon is None or lat is None else struct.pack("<BIdd", 1, 1, lon, lat)


def _script(home: Home, destination: Destination) -> str:
    """Return the SQL that makes each view over whatever files it has when it is read."""
    statements = [f"SET TimeZone = {engine.literal(home.settings.timezone)}"]
    for name in VIEWS:
        pattern = engine.literal(f"{engine.not_a_pattern(destination.address)}/{name}/*.parquet")
        columns = ", ".join(f'"{column}"' for column in datasets.VIEWS[name].columns)
        scan = f"read_parquet({pattern}, union_by_name = true, hive_partitioning = false)"
        statements.append(f"CREATE OR REPLACE VIEW {name} AS SELECT {columns} FROM {scan}")
        statements += views.comments(name)
    label = f"-- {home.origin.label.capitalize()}.\n" if home.origin.label else ""
    return label + ";\n".join(statements) + ";\n"


def _read_record(destination: Destination) -> dict[str, _Written]:
    try:
        return msgspec.json.decode(destination.read(RECORD) or b"{}", type=dict[str, _Written])
    except ValueError:  # Everything is then written again.
        return {}


def _write_record(destination: Destination, record: dict[str, _Written]) -> None:
    destination.write(RECORD, msgspec.json.encode(record))
