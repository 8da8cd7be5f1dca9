"""The stored logs: adding uploads to their days, and reading them back."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from pipeline import days
from pipeline.errors import DamagedError
from pipeline.warehouse import datasets, files, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import LogFault, LogRecord, Stored

_KEY = ["instant", "sensor_id", "gateway_id"]


def ids_in(uploads: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return a day's rows of `logged_ids`."""
    parts = [
        uploads.drop_nulls(f"{kind}_id")
        .group_by(id=f"{kind}_id")
        .agg(
            alias=pl.max(f"{kind}_alias"),
            uploads=pl.len(),
            first_heard=pl.min("instant"),
            last_heard=pl.max("instant"),
        )
        .with_columns(kind=pl.lit(kind))
        for kind in ("sensor", "gateway")
    ]
    return tables.shaped("logged_ids", pl.concat(parts).sort("kind", "id"), day=day)


def ids_of(versions: Iterable[Stored[LogRecord]]) -> pl.DataFrame:
    """Return the rows of `logged_ids` of these days' logs."""
    verified = (each.verified([each.path("logged_ids")]) for each in versions)
    return tables.read_all(verified, "logged_ids")


def faults_on(home: Home, day: date) -> list[LogFault]:
    """Return the faults of the files that a day's log was read from."""
    version = datasets.UPLOAD_LOGS.current(home, day)
    return list(version.record.faults.values()) if version else []


def add(home: Home, day: date, uploads: pl.DataFrame, faults: dict[str, LogFault | None]) -> int:
    """Store a day's uploads beside those that it has. Return how many are new.

    `faults` has each file that was read, with None if it was whole. That ends an earlier fault of a
    file of that name. All earlier faults end if the uploads include every stored one.
    """
    with home.lock(f"uploads-{day}"):
        known = datasets.UPLOAD_LOGS.current(home, day)
        damaged = known.damaged() if known else []
        stored = tables.read(None if damaged else known, "logged_uploads")
        given = tables.shaped("logged_uploads", uploads, day=day).unique(_KEY, keep="first")
        rows = pl.concat([stored, given]).unique(_KEY, keep="first")
        if known and damaged and rows.height < known.record.uploads:
            raise DamagedError(
                f"{damaged[0]} is damaged, and the rows just read bring back only {rows.height:,} "
                f"of its {known.record.uploads:,} uploads. Import all that day's logs at once, or "
                f"first use `forget {day} --uploads`."
            )
        had_faults = known.record.faults if known else {}
        is_a_fuller_copy = given.height == rows.height > stored.height
        all_faults = faults if is_a_fuller_copy else {**had_faults, **faults}
        open_faults = {name: fault for name, fault in sorted(all_faults.items()) if fault}
        if damaged or rows.height > stored.height or open_faults != had_faults:
            _store(home, day, rows, open_faults)
        return rows.height - stored.height


def take_back(home: Home, day: date, upload: pl.DataFrame) -> None:
    """Remove one stored upload, which has turned out to be a line that was only half written."""
    with home.lock(f"uploads-{day}"):
        known = datasets.UPLOAD_LOGS.verified(home, day)
        rows = tables.read(known, "logged_uploads").join(
            upload, on=_KEY, how="anti", nulls_equal=True
        )
        if known and rows.height:
            _store(home, day, rows, known.record.faults)
        else:
            datasets.UPLOAD_LOGS.partition(home, day).remove()


def _store(home: Home, day: date, rows: pl.DataFrame, faults: dict[str, LogFault]) -> None:
    rows = rows.sort(_KEY)
    digest = files.fingerprint([rows.select(_KEY).write_csv(), repr(faults)])
    partition = datasets.UPLOAD_LOGS.partition(home, day)
    record = LogRecord(rows.height, digest, faults)
    tables.replace(partition, record, logged_uploads=rows, logged_ids=ids_in(rows, day))


def days_around(day: date) -> list[date]:
    """Return the day before, the day itself and the day after."""
    return [day - days.ONE_DAY, day, day + days.ONE_DAY]


def of_day(home: Home, day: date) -> pl.DataFrame:
    """Return a day's uploads in order, with their seconds since 1970 as `t`."""
    rows = tables.read(datasets.UPLOAD_LOGS.verified(home, day), "logged_uploads")
    return rows.select("sensor_id", "gateway_id", t=pl.col("instant").dt.epoch("s"))
