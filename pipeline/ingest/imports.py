"""The imports: from a user's files, through the readers, into the home."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path

import polars as pl

from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.progress import Ticker
from pipeline.readers import geojson, gps, sources, values
from pipeline.readers import stops as stop_reader
from pipeline.readers import tables as raw_tables
from pipeline.warehouse import files, fixes, stops, tables
from pipeline.warehouse.fixes import Account, Intake
from pipeline.warehouse.home import Home

READ_AHEAD_FILES = 100
READ_AHEAD_MB = 4


def near(home: Home, timezone: str | None = None) -> values.Place | None:
    """Where the city is: at its stops, or else in its time zone."""
    version = home.partition("stops").current()
    if version and not version.damaged():
        return tables.read(version, "stops").select("lat", "lon").median().row(0)
    return values.place_of(timezone or home.settings.timezone)


def import_gps(home: Home, paths: list[Path], options: gps.Options) -> Account:
    """A path that gives nothing usable stops the import; a bad file among good ones does not."""
    for path in paths:
        if not path.exists():
            raise SinkdriftError(f"{path} does not exist. Check the path.")
    with home.scratch() as scratch:
        intake, tick = Intake(home, scratch), Ticker()
        account = intake.account
        for path in paths:
            rows_before = account.rows_read
            failures: dict[str, str] = {}
            for batch in _batches(path, home, options, failures):
                intake.add(batch.fixes, batch.quarantined, batch.repeats)
                tick(f"{path.name}: {account.rows_read:,} rows read")
            if failures and account.rows_read == rows_before:
                name, why = next(iter(failures.items()))
                raise UnreadableError(f"Cannot import {name}: {why}. Nothing was stored.")
            account.failed_files |= failures
        if not intake.has_fixes:
            why = (
                f"usable row ({account.reasons.most_common(1)[0][0]})" if account.reasons else "row"
            )
            raise UnreadableError(f"{paths[0]} has no {why}. Nothing was stored.")
        home.record("files", has_days=True)
        return intake.commit()


def _batches(
    path: Path, home: Home, options: gps.Options, failures: dict[str, str]
) -> Iterator[gps.Batch]:
    """JSON files are parsed on a second thread while this one unpacks the next."""
    reader = gps.Reader(options)
    queued: deque[tuple[str, Future[list[gps.Batch]]]] = deque()

    def finished(keep: int) -> Iterator[gps.Batch]:
        while len(queued) > keep or (queued and queued[0][1].done()):
            name, future = queued.popleft()
            try:
                yield from future.result()
            except UnreadableError as error:
                failures[name] = str(error)

    with ThreadPoolExecutor(1) as parser:
        for source in sources.walk(path, home.settings.limits, failures.__setitem__):
            try:
                if raw_tables.kind_of(source) != "json":
                    yield from reader.read(source)
                    continue
                content = source.whole()
                queued.append(
                    (source.name, parser.submit(list, reader.read_json(source.name, content)))
                )
                yield from finished(
                    READ_AHEAD_FILES if len(content) < READ_AHEAD_MB * sources.MB else 0
                )
            except UnreadableError as error:
                failures[source.name] = str(error)
        yield from finished(0)
    yield from reader.flush()


def store_stops(home: Home, found: stop_reader.Stops, valid_from: date) -> Account:
    account = Account(rows_read=found.rows.height + found.repeats, failed_files=found.failures)
    account.count_quarantined(found.quarantined)
    fixes.quarantine(home, found.quarantined)
    if stops.add_edition(home, found.rows, valid_from):
        account.stored, account.days = found.rows.height, [valid_from]
    account.repeats = account.rows_read - account.stored - account.quarantined
    return account


def import_stops(home: Home, path: Path, valid_from: date) -> Account:
    found = stop_reader.read(path, home.settings.limits, near(home))
    home.record("files")
    return store_stops(home, found, valid_from)


def import_garages(home: Home, path: Path) -> Account:
    """The file's polygons replace the stored ones."""
    account, rows = Account(), []
    for source in sources.walk(path, home.settings.limits, account.failed_files.__setitem__):
        try:
            found = geojson.features(raw_tables.parse_json(source.whole(), source.name))
        except UnreadableError as error:
            account.failed_files[source.name] = str(error)
            continue
        rows += [
            (source.name, number, raw_tables.as_text(f), *(geojson.polygon(f) or (None,) * 3))
            for number, f in enumerate(found, 1)
        ]
    schema = {raw_tables.SOURCE: pl.String, raw_tables.NUMBER: pl.Int64, raw_tables.ROW: pl.String}
    schema |= {"geojson": pl.String, "lat": pl.Float64, "lon": pl.Float64}
    raw = pl.DataFrame(rows, schema=schema, orient="row")
    no_area = pl.when(pl.col("geojson").is_null()).then(pl.lit("skipped: not a polygon"))
    usable, skipped = values.set_aside(
        raw, raw, pl.coalesce(no_area, values.position_problem(near(home)))
    )
    if usable.is_empty():
        why = next(iter([*account.failed_files.values(), *skipped["reason"]]), "it is empty")
        raise UnreadableError(f"{path} has no usable garage polygon: {why}.")
    garages = usable.select("geojson").unique().sort("geojson")
    meta = {"garages": garages.height, "digest": files.fingerprint(garages.write_csv())}
    home.record()
    known = home.partition("garages").current()
    if not known or known.meta != meta or known.damaged():
        tables.replace(home.partition("garages"), meta, garages=garages)
        account.stored = garages.height
    fixes.quarantine(home, skipped)
    account.rows_read, account.repeats = usable.height, usable.height - account.stored
    account.count_quarantined(skipped)
    return account
