"""The gateways that are on poles, and since when."""

from datetime import date
from pathlib import Path

import polars as pl

from pipeline.errors import SinkdriftError
from pipeline.planning import whatif
from pipeline.warehouse import files, stops, tables
from pipeline.warehouse.home import Home


def record(home: Home, path: Path, valid_from: date) -> int:
    """From that day on, the file's stops are the installed set. Returns how many they are."""
    edition = stops.on(home, valid_from)
    sinks, unknown = whatif.listed_stops(home, path, edition)
    if unknown or not sinks.any():
        why = f"has ids that are no stops, such as {unknown[0]!r}" if unknown else "lists no stop"
        raise SinkdriftError(f"{path} {why}. Nothing was recorded; correct the list.")
    added = tables.shaped("installed", edition.filter(sinks), valid_from=valid_from)
    with home.lock("installed"):
        known = tables.dated_sets(home.partition("installed"), "installed")
        rows = pl.concat([known.filter(pl.col("valid_from") != valid_from), added])
        meta = {
            str(day): files.fingerprint(part.write_csv())
            for (day,), part in rows.partition_by("valid_from", as_dict=True).items()
        }
        tables.replace(
            home.partition("installed"), meta, installed=rows.sort("valid_from", "stop_id")
        )
    return added.height


def on(home: Home, day: date) -> pl.DataFrame:
    """Empty before the first set was installed."""
    version = home.partition("installed").current()
    rows = tables.read(version and version.verified("Record the installed set again."), "installed")
    return rows.filter(pl.col("valid_from") <= day).filter(
        pl.col("valid_from") == pl.col("valid_from").max()
    )
