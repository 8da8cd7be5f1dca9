"""A day's fixes from several files into one: each fix once, in order of bus and time."""

from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from pipeline.warehouse import tables

# Whole buses are sorted, about so many rows at a time, so that memory does not grow with the fleet.
ROWS_AT_ONCE = 8_000_000
_PER_BUS = 2**34  # More seconds than there are since 1970.
ROW_GROUP = 250_000


def merge(paths: list[Path], target: Path, rows_at_once: int = ROWS_AT_ONCE) -> None:
    """Write the distinct fixes of several files into one, in order, with a bounded amount of
    memory.
    """
    arrivals = tables.lazy(*paths)
    buses = arrivals.group_by("bus_id").len().sort("bus_id").collect(engine="streaming")
    buses = buses.with_columns(turn=pl.col("len").cum_sum() // rows_at_once)
    with pq.ParquetWriter(
        target,
        tables.shaped("fixes", []).to_arrow().schema,
        compression="zstd",
        use_dictionary=["day", "bus_id", "line", "speed_kmh"],
        column_encoding={"instant": "DELTA_BINARY_PACKED"},
    ) as writer:
        for turn in buses.partition_by("turn"):
            ids = turn["bus_id"]
            rows = arrivals.filter(pl.col("bus_id").is_between(pl.lit(ids[0]), pl.lit(ids[-1])))
            for group in _distinct_in_order(rows.collect(), ids).iter_slices(ROW_GROUP):
                writer.write_table(group.to_arrow())


def bus_then_time(ids: pl.Series, seconds: pl.Expr) -> pl.Expr:
    """Return one number for each row that sorts by bus, as in `ids`, and then by time.

    It is negative for a bus that is not in `ids`.
    """
    bus = pl.col("bus_id").cast(pl.Enum(ids), strict=False).to_physical().cast(pl.Int64)
    return bus.fill_null(-1) * _PER_BUS + seconds


def bus_and_time(key: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Undo `bus_then_time`. The bus is its place among the ids."""
    return key // _PER_BUS, key % _PER_BUS


def _distinct_in_order(rows: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """Return the distinct fixes, in order of bus and time.

    Among repeats, the one with the greatest line and then speed stays, so the order of arrival does
    not matter.
    """
    # One number for the bus and the instant sorts several times faster than the two columns.
    rows = rows.with_columns(moment=bus_then_time(ids, pl.col("instant").dt.epoch("s")))
    fix = pl.col("moment", "lat", "lon")
    rows = rows.sort("moment", "lat", "lon", "line", "speed_kmh")
    return rows.filter(pl.any_horizontal(fix.ne_missing(fix.shift(-1)))).drop("moment")
