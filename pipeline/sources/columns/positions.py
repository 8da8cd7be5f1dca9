"""Positions from raw columns: two numbers or one point, in degrees or in a projection."""

import math
import struct
from dataclasses import dataclass

import polars as pl

from pipeline import text
from pipeline.formats import projections, values
from pipeline.formats.tables import PROJECTED
from pipeline.geography import Place, degrees_between
from pipeline.sources.columns.roles import ColumnsByRole

NEAR_DEG = 10
FAR_DEG = 15
# Trackers and databases keep degrees as whole numbers of these parts.
SCALES = {1e6: "millionths of a degree", 1e7: "ten-millionths of a degree"}
UNREADABLE = "no readable position"
OFF_THE_EARTH = "position is not on Earth"
_COORDINATE = r"(-?\d+(?:\.\d+)?(?:E-?\d+)?)"
_XY = rf"{_COORDINATE}\s+{_COORDINATE}"
_WKT = rf"(?i)^(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?\s*\(+\s*{_XY}(?:\s+[-\d.]+)?\s*\)+$"
_PAIR = rf"^[(\[]?\s*{_COORDINATE}\s*[,; ]\s*{_COORDINATE}\s*[)\]]?$"
_DECIMAL = r"\d+(?:[.,]\d+)?"
_SEXAGESIMAL = (
    rf"^(?<before>[NSEWLO])?\s*(?<minus>[-\u2212])?(?<d>{_DECIMAL})\s*[°º˚:]?"
    rf"(?:[\s°º˚:]+(?<m>{_DECIMAL})\s*['\u2032\u2019\u00b4]?)?"
    rf"(?:[\s'\u2032\u2019\u00b4:]+(?<s>{_DECIMAL})\s*[\"'\u2032\u2033\u2019\u201d]*)?"
    r"\s*(?<after>[NSEWLO])?$"
)
_PAIR_WITH_LETTERS = r"^(\d[^A-Z]*[NS])[,; ]+(\d[^A-Z]*[EWLO])$"
_HEMISPHERES = {"N": 1, "S": -1, "E": 1, "L": 1, "W": -1}


@dataclass(frozen=True)
class Positions:
    lat: pl.Series
    lon: pl.Series
    unit: str | None = None  # What they were written in, if not in degrees.

    def as_ids(self) -> pl.Series:
        """Return the ids of stops that have none of their own, which are their positions."""
        places = zip(self.lat.round(6), self.lon.round(6), strict=True)
        return pl.Series([f"{lat or 0:.6f},{lon or 0:.6f}" for lat, lon in places], dtype=pl.String)


def read(
    frame: pl.DataFrame, by_role: ColumnsByRole, near: Place | None, crs: str | None = None
) -> Positions:
    """Return a table's positions. `crs` is the projection of those that state none of their own."""
    if "lat" in by_role and "lon" in by_role:
        lat = _axis(frame, by_role["lat"], near)
        lon = _axis(frame, by_role["lon"], near)
        own_crs = None
    else:
        lat, lon, own_crs = _points(frame[by_role["point"][0]], near, is_projected=bool(crs))
    if not projections.is_wgs_84(own_crs):
        crs = own_crs
    if not projections.is_wgs_84(crs) and PROJECTED not in frame:
        return Positions(*projections.points(lon, lat, crs), crs)
    scale = _scale(lat, lon, near)
    if scale:
        return Positions((lat / scale).round(7), (lon / scale).round(7), SCALES[scale])
    return Positions(lat, lon)


def _axis(frame: pl.DataFrame, names: list[str], near: Place | None) -> pl.Series:
    """Return latitudes or longitudes. A feature without a geometry falls back on its fields."""
    numbers = values.number(frame, names[0])
    if not numbers.null_count():
        return numbers
    if names[0].startswith("__") and names[1:]:
        return numbers.fill_null(values.number(frame, names[1]))
    return numbers.fill_null(_from_minutes(values.as_written(frame, names[0]), near))


def _from_minutes(written: pl.Series, near: Place | None) -> pl.Series:
    """Return decimal degrees from degrees with minutes, seconds or a letter for the hemisphere."""
    signs = dict(_HEMISPHERES)
    if near:  # O is west in Portuguese, Spanish and French, and east in German and Dutch.
        signs["O"] = 1 if near[1] > 0 else -1
    parts = written.str.to_uppercase().str.extract_groups(_SEXAGESIMAL).struct.unnest()
    degrees, minutes, seconds = (values.number(parts, name) for name in ("d", "m", "s"))
    size = degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    letter = parts["before"].fill_null(parts["after"]).fill_null("N")
    sign = letter.replace_strict(signs, default=None, return_dtype=pl.Int8)
    signed = (-size).zip_with(parts["minus"].is_not_null(), size * sign)
    is_valid = (minutes.fill_null(0) < 60) & (seconds.fill_null(0) < 60)
    return signed.round(7).set(~is_valid, None)


def _points(
    column: pl.Series, near: Place | None, *, is_projected: bool
) -> tuple[pl.Series, pl.Series, str | None]:
    """Return the latitudes, longitudes and projection of WKT, PostGIS's hex or bare pairs."""
    if isinstance(column.dtype, pl.List | pl.Array):
        column = "[" + column.cast(pl.List(pl.String)).list.join(",") + "]"
    written = values.as_written(column.to_frame("point"), "point")
    wkt, pair = (written.str.extract_groups(pattern).struct.unnest() for pattern in (_WKT, _PAIR))
    first = values.number(pair, "1")
    second = values.number(pair, "2")
    # A bare pair is in either order, so the city's place decides. Lists are usually as in GeoJSON.
    lon_first = is_projected or bool(written.str.starts_with("[").any())
    if near and first.null_count() < len(first):
        middle = pl.DataFrame({"a": first, "b": second}).median().row(0)
        as_is, turned = (degrees_between(near, each) for each in (middle, middle[::-1]))
        lon_first = turned < as_is if min(as_is, turned) < FAR_DEG else lon_first
    lat, lon = (second, first) if lon_first else (first, second)
    lat = values.number(wkt, "2").fill_null(lat)
    lon = values.number(wkt, "1").fill_null(lon)
    with_letters = written.str.extract_groups(_PAIR_WITH_LETTERS).struct.unnest()
    lat = lat.fill_null(_from_minutes(with_letters["1"], near))
    lon = lon.fill_null(_from_minutes(with_letters["2"], near))
    srids = written.str.extract(r"(?i)^SRID=(\d{1,9});").cast(pl.Int64)
    hexes = written.str.extract(r"^(?:\\x|0x)?(0[01](?:[\da-fA-F]{2}){20,40})$")
    if hexes.count():
        schema = {"x": pl.Float64, "y": pl.Float64, "srid": pl.Int64}
        decoded = pl.DataFrame([*map(_from_hex, hexes)], schema=schema, orient="row").fill_nan(None)
        lat = lat.fill_null(decoded["y"])
        lon = lon.fill_null(decoded["x"])
        srids = srids.fill_null(decoded["srid"])
    stated = srids.filter(srids > 0).mode().sort()
    if not stated.len():
        return lat, lon, None
    is_other = (srids != stated[0]).fill_null(False)
    return lat.set(is_other, None), lon.set(is_other, None), f"EPSG:{stated[0]}"


def _from_hex(written: str | None) -> tuple[float | None, float | None, int | None]:
    """Return the x, y and SRID of a point in well-known binary, as PostGIS extends it."""
    content = bytes.fromhex(written or "")
    order = "<" if content[:1] == b"\1" else ">"
    try:
        (kind,) = struct.unpack_from(f"{order}I", content, 1)
        if (kind & 0xFFFF) % 1000 != 1:
            return None, None, None
        if kind & 0x2000_0000:
            srid, x, y = struct.unpack_from(f"{order}Idd", content, 5)
            return x, y, srid
        x, y = struct.unpack_from(f"{order}dd", content, 5)
    except struct.error:
        return None, None, None
    return x, y, None


def _scale(lat: pl.Series, lon: pl.Series, near: Place | None) -> float | None:
    """Return what whole numbers must be divided by to lie in the city, if anything."""
    sample = pl.DataFrame({"lat": lat.head(1000), "lon": lon.head(1000)}).drop_nulls()
    sample = sample.filter(pl.any_horizontal(pl.all().abs() > 180))
    if not near or 2 * sample.height <= lat.head(1000).count():
        return None
    if not sample.select(pl.all_horizontal(pl.all() % 1 == 0).all()).item():
        return None
    middle = sample.median().row(0)
    # Projected metres stay under ten million, so smaller numbers must fit the city more closely.
    within_deg = 2 * FAR_DEG if max(map(abs, middle)) >= 1e7 else 1
    for scale in SCALES:
        place = middle[0] / scale, middle[1] / scale
        if (
            abs(place[0]) <= 90
            and abs(place[1]) <= 180
            and degrees_between(near, place) < within_deg
        ):
            return scale
    return None


def problem(near: Place | None) -> pl.Expr:
    """Return an expression for what is wrong with a row's `lat` and `lon`.

    It is null if nothing is.
    """
    lat = pl.col("lat")
    lon = pl.col("lon")
    swapped = (lat.abs() > 90) & (lat.abs() <= 180) & (lon.abs() <= 90) & (near is None)
    if near:
        squeeze = math.cos(math.radians(near[0]))

        def degrees_away(north: pl.Expr, east: pl.Expr) -> pl.Expr:
            return (north - near[0]).abs() + squeeze * (east - near[1]).abs()

        swapped = (degrees_away(lon, lat) < NEAR_DEG) & (degrees_away(lat, lon) > FAR_DEG)
    return (
        pl.when(lat.is_null() | lon.is_null())
        .then(pl.lit(UNREADABLE))
        .when((lat == 0) & (lon == 0))
        .then(pl.lit("position is (0, 0)"))
        .when(swapped)
        .then(pl.lit("latitude and longitude are swapped"))
        .when((lat.abs() > 90) | (lon.abs() > 180))
        .then(pl.lit(OFF_THE_EARTH))
    )


def example_of_trouble(raw: pl.DataFrame, by_role: ColumnsByRole, read: Positions) -> str | None:
    """Show a position that is written but cannot be used, with the remedy."""
    bad = ((read.lat.abs() > 180) | (read.lon.abs() > 180)).fill_null(True)
    if not bad.any():
        return None
    columns = (
        [by_role[axis][0] for axis in ("lat", "lon")]
        if {"lat", "lon"} <= by_role.keys()
        else by_role["point"][:1]
    )
    written = pl.DataFrame(
        {column: values.label(raw.filter(bad), column) for column in columns}
    ).drop_nulls()
    if written.is_empty():
        return None
    shown = text.printable(", ".join(written.row(0)))[:80]
    if (
        all(values.number(written.head(1), column).count() for column in columns)
        or "POINT" in shown.upper()
    ):
        return (
            f"such as {shown!r}; if that is a projection, name it with --crs EPSG:N, and if it is "
            "millionths of a degree, import the stops or give the time zone first"
        )
    return (
        f"such as {shown!r}; write decimal degrees, WKT or PostGIS hex, or name other columns with "
        "--columns lat=NAME,lon=NAME"
    )


def with_example(reason: str, example: str | None) -> str:
    """Return a reason for quarantine, with the example if it is about a position."""
    return f"{reason}, {example}" if example and reason in (UNREADABLE, OFF_THE_EARTH) else reason
