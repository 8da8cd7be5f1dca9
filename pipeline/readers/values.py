"""Ids, numbers and positions from raw columns, and the rows to set aside."""

import math
import re
from functools import cache
from importlib import resources

import polars as pl

from pipeline.readers.tables import NUMBER, REASON, ROW, SOURCE

Place = tuple[float, float]
NEAR_DEG, FAR_DEG = 10, 15
QUARANTINE = {"source": pl.String, "row_number": pl.Int64, "reason": pl.String, "row": pl.String}


def label(frame: pl.DataFrame, name: str | None) -> pl.Expr:
    """Trimmed text, null if blank. A number column's 919.0 is 919."""
    if name is None or frame.schema[name].is_nested():
        return pl.lit(None, pl.String)
    value = pl.col(name).cast(pl.String).str.strip_chars()
    if frame.schema[name].is_float():
        value = pl.when(pl.col(name).is_not_nan()).then(value.str.strip_suffix(".0"))
    return pl.when(value != "").then(value)


def number(frame: pl.DataFrame, name: str | None) -> pl.Series:
    """Decimal points or commas; null where there is no number."""
    if name is None or frame.schema[name].is_nested():
        return pl.Series([None] * frame.height, dtype=pl.Float64)
    column = frame[name] if frame.schema[name].is_numeric() else frame[name].cast(pl.String)
    numbers = column.cast(pl.Float64, strict=False)
    if column.dtype == pl.String and numbers.null_count() > column.null_count():
        respelled = column.str.strip_chars().str.replace_many([",", "\u2212"], [".", "-"])
        numbers = respelled.cast(pl.Float64, strict=False)
    return numbers.fill_nan(None)


@cache
def place_of(timezone: str) -> Place | None:
    """Roughly where a time zone is: enough to tell latitude from longitude without stops."""
    table = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"\t([+-]\d\d)\d+([+-]\d\d\d)\d+\t{re.escape(timezone)}\s", table)
    return (float(found[1]), float(found[2])) if found else None


def position_problem(near: Place | None) -> pl.Expr:
    """What is wrong with the columns lat and lon, or null."""
    lat, lon = pl.col("lat"), pl.col("lon")
    swapped = (lat.abs() > 90) & (lat.abs() <= 180) & (lon.abs() <= 90) & (near is None)
    if near:
        squeeze = math.cos(math.radians(near[0]))

        def degrees_away(north: pl.Expr, east: pl.Expr) -> pl.Expr:
            return (north - near[0]).abs() + squeeze * (east - near[1]).abs()

        swapped = (degrees_away(lon, lat) < NEAR_DEG) & (degrees_away(lat, lon) > FAR_DEG)
    return (
        pl.when(lat.is_null() | lon.is_null())
        .then(pl.lit("no readable position"))
        .when((lat == 0) & (lon == 0))
        .then(pl.lit("position is (0, 0)"))
        .when(swapped)
        .then(pl.lit("latitude and longitude are swapped"))
        .when((lat.abs() > 90) | (lon.abs() > 180))
        .then(pl.lit("position is not on Earth"))
    )


def set_aside(
    raw: pl.DataFrame, typed: pl.DataFrame, problem: pl.Expr
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The usable typed rows, and quarantine rows for the others."""
    reasons = typed.with_columns(problem.alias(REASON))[REASON]
    if REASON in raw:
        reasons = raw[REASON].fill_null(reasons)
    bad = reasons.is_not_null()
    if not bad.any():
        return typed, pl.DataFrame(schema=QUARANTINE)
    fields = pl.struct(pl.exclude(SOURCE, NUMBER, REASON)).struct.json_encode()
    quarantined = raw.filter(bad).select(
        source=pl.col(SOURCE).cast(pl.String),
        row_number=pl.col(NUMBER).cast(pl.Int64),
        reason=reasons.filter(bad),
        row=ROW if ROW in raw else fields,
    )
    return typed.filter(~bad), quarantined


def numbered(frame: pl.DataFrame, source: str, first: int = 1) -> pl.DataFrame:
    return frame.with_row_index(NUMBER, first).with_columns(pl.lit(source).alias(SOURCE))
