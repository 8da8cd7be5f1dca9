"""One pass over a day's fixes: its contacts, and each bus's profile and activity."""

import os
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import TypeVar

import polars as pl
import pyarrow.parquet as pq

from pipeline import progress, threads
from pipeline.config.settings import Settings
from pipeline.mobility import annotation, contacts
from pipeline.warehouse import tables
from pipeline.warehouse.engine import Engine

WORKERS = min(4, os.cpu_count() or 1)
T = TypeVar("T")
Parts = tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]


def survey(fixes: Path, day: date, city: annotation.City, settings: Settings, folder: Path) -> None:
    """Write moments, profiles and activity into the folder."""
    profiles = []
    activity = []
    stints_before = 0
    schema = tables.shaped("moments", []).to_arrow().schema
    with pq.ParquetWriter(
        folder / "moments.parquet",
        schema,
        compression="zstd",
        use_dictionary=["day", "bus_id", "line"],
        column_encoding={"t": "DELTA_BINARY_PACKED", "odometer_km": "BYTE_STREAM_SPLIT"},
        write_statistics=["day", "bus_id"],
    ) as writer:
        for moments, profile, active in _surveyed(fixes, city, settings):
            unique = pl.col("stint") + stints_before
            writer.write_table(
                tables.shaped("moments", moments.with_columns(unique), day=day).to_arrow()
            )
            profiles.append(profile)
            activity.append(active.with_columns(unique))
            stints_before += int(active["stint"].fill_null(0).to_numpy().max(initial=0))
    tables.save(folder / "profiles.parquet", pl.concat(profiles))
    tables.save(folder / "activity.parquet", pl.concat(activity))


def _surveyed(fixes: Path, city: annotation.City, settings: Settings) -> Iterator[Parts]:
    size = annotation.BATCH_FIXES // (5 if settings.interpolate_s else 1)
    return side_by_side(
        lambda batch: _batch(batch, city, settings), fixes, size, "Finding contacts"
    )


def side_by_side(
    work: Callable[[pl.DataFrame], T], fixes: Path, size: int, what: str
) -> Iterator[T]:
    """Yield each batch's result in order, reading no further ahead than the workers need."""
    count = -(-tables.row_count(fixes) // size)
    results = threads.in_order(work, annotation.batches(fixes, size), WORKERS)
    return progress.counted(results, what, count)


def _batch(fixes: pl.DataFrame, city: annotation.City, settings: Settings) -> Parts:
    with Engine(settings, spatial=True) as db:
        annotated = annotation.annotate(db, fixes, city, settings.service)
        moments = contacts.moments(db, annotated, city.plane.stops, settings.reach)
        db.attach(
            fixes=annotated.drop("bus_id", "line"),
            moments=moments.select("bus", "t", contacts=pl.col("in_range").list.len()),
        )
        parts = moments, db.rows("bus_profiles"), db.rows("activity")
    ids = fixes["bus_id"].rle().struct.field("value")
    moments, profiles, activity = (p.with_columns(bus_id=ids[p["bus"]]).drop("bus") for p in parts)
    return moments, profiles, activity
