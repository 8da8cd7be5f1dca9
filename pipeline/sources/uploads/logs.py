"""The stored logs: adding uploads to their days, and reading them back."""

from datetime import date

import polars as pl

from pipeline import days
from pipeline.errors import DamagedError
from pipeline.warehouse import datasets, files, records, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import LogRecord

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


def add(home: Home, day: date, uploads: pl.DataFrame) -> int:
    """Store a day's uploads beside those that it has. Return how many are new."""
    with home.lock(f"uploads-{day}"):
        known = datasets.UPLOAD_LOGS.current(home, day)
        damaged = known.damaged() if known else []
        had = known.record.uploads if known else 0
        stored = tables.read(None if damaged else known, "logged_uploads")
        rows = pl.concat([stored, tables.shaped("logged_uploads", uploads, day=day)])
        rows = rows.unique(_KEY, keep="first").sort(_KEY)
        if damaged and rows.height < had:
            raise DamagedError(
                f"{damaged[0]} is damaged, and the rows just read bring back only {rows.height:,} "
                f"of its {had:,} uploads. Import all that day's logs at once, or first use `forget "
                f"{day} --uploads`."
            )
        if damaged or rows.height > had:
            digest = files.fingerprint(rows.select(_KEY).write_csv())
            meta = records.as_meta(LogRecord(rows.height, digest))
            partition = datasets.UPLOAD_LOGS.partition(home, day)
            tables.replace(partition, meta, logged_uploads=rows, logged_ids=ids_in(rows, day))
        return rows.height - (0 if damaged else had)


def days_around(day: date) -> list[date]:
    return [day - days.ONE_DAY, day, day + days.ONE_DAY]


def around(home: Home, day: date) -> pl.DataFrame:
    """Return the uploads of a day and of those beside it, in order, with their seconds as `t`."""
    parts = [
        tables.read(datasets.UPLOAD_LOGS.verified(home, each), "logged_uploads")
        for each in days_around(day)
    ]
    return pl.concat(parts).select("sensor_id", "gateway_id", t=pl.col("instant").dt.epoch("s"))
