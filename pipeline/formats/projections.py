"""Geometry in any projection, brought to WGS 84 by the PROJ in DuckDB's spatial extension."""

import json
import os
import re
from functools import cache

import duckdb
import polars as pl

from pipeline import bundled, text
from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.formats.tables import GEOMETRY, LAT, LON, PROJECTED

SCHEMA = {GEOMETRY: pl.String, LAT: pl.Float64, LON: pl.Float64}
_WGS_84 = re.compile(r"(CRS84|EPSG:+4326)$", re.I)
_CODE = re.compile(
    r"(?i)(?:urn:[a-z:-]*?|https?://www\.opengis\.net/def/crs/)?"
    r"(EPSG|ESRI|IGNF|SRID)(?:[:/][\d.]*)?[:/](\w+)"
)
_WKT_CODE = re.compile(r'(?i)(?:AUTHORITY|ID)\s*\[\s*"(EPSG|ESRI)"\s*,\s*"?(\d+)"?\s*]\s*]\s*$')
_HORIZONTAL = re.compile(r"(?i)\b(PROJ|GEOG|GEOD)CR?S\s*\[")
_VERTICAL = re.compile(r"(?i)\bVERT_?CR?S\s*\[")
# All the ways in which a definition can name a grid or another file for PROJ to open.
_MAY_NAME_A_FILE = re.compile(
    r'(?i)=|file|extension|geoid|remark|\bproj[ 4-]|"value": *"|bound_?crs'
)
_PLACED = f"""
    WITH shapes AS (SELECT {{}} AS shape FROM given),
    points AS (
        SELECT shape, ST_GeometryType(shape)::VARCHAR LIKE '%POINT' AS is_point,
            CASE WHEN is_point AND ST_NPoints(shape) = 1 THEN ST_Centroid(shape) END AS point
        FROM shapes
    )
    SELECT CASE WHEN NOT is_point THEN ST_AsGeoJSON(shape)::VARCHAR END AS {GEOMETRY},
        ST_Y(point) AS {LAT}, ST_X(point) AS {LON}
    FROM points"""


def is_wgs_84(crs: str | None) -> bool:
    return not crs or bool(_WGS_84.search(crs))


def from_option(given: str | int | None) -> str | None:
    """Return the projection that --crs names, once PROJ is known to have it."""
    if given is None:
        return None
    crs = f"EPSG:{given}" if str(given).isdecimal() else str(given).strip()
    try:
        if _CODE.fullmatch(crs):
            points(pl.Series([0.0]), pl.Series([0.0]), crs)
            return crs
    except UnreadableError:
        pass
    raise SinkdriftError(f"--crs {given} is not a known projection. Write it as EPSG:31983.")


def _without_heights(crs: str) -> str:
    """Return the horizontal part of a definition that also has a vertical one."""
    horizontal = _HORIZONTAL.search(crs)
    if not (horizontal and _VERTICAL.search(crs)):
        return crs
    depth = 0
    for token in re.finditer(r'"[^"]*"|[][]', crs[horizontal.start() :]):
        depth += {"[": 1, "]": -1}.get(token[0], 0)
        if not depth:
            return crs[horizontal.start() : horizontal.start() + token.end()]
    return crs


def harmless(crs: str) -> str:
    """Return a file's projection in a form that makes PROJ read nothing but its own database."""
    crs = _without_heights(crs.strip())
    code = _CODE.fullmatch(crs)
    if code:
        return f"{code[1].upper().replace('SRID', 'EPSG')}:{code[2]}"
    code = _WKT_CODE.search(crs)
    own_code = f"{code[1].upper()}:{code[2]}" if code else None
    if crs.startswith("{"):
        try:
            parsed = json.loads(crs)
            crs = json.dumps(parsed)
            named = parsed.get("id") or {}
            own_code = f"{named.get('authority')}:{named.get('code')}"
        except (ValueError, AttributeError, RecursionError):
            crs = ""
    if re.match(r"\{|[A-Za-z_]+\s*\[", crs) and not _MAY_NAME_A_FILE.search(crs):
        return crs
    if own_code and _CODE.fullmatch(own_code):
        return own_code
    raise UnreadableError(
        f"its projection ({text.printable(crs)[:60]!r}) has no EPSG code and is not a plain "
        "definition. Save the file in WGS 84"
    )


def placed(shapes: pl.Series, crs: str | None) -> pl.DataFrame:
    """Return the geometry columns for WKB or GeoJSON text in a stated projection."""
    shape = f"try({'ST_GeomFromWKB' if shapes.dtype == pl.Binary else 'ST_GeomFromGeoJSON'}(shape))"
    stated = [] if not crs or is_wgs_84(crs) else [harmless(crs)]
    if stated:
        shape = f"ST_Transform({shape}, ?, 'EPSG:4326', always_xy := true)"
    rows = _rows(_PLACED.format(shape), stated, shapes.to_frame("shape")).cast(pl.Schema(SCHEMA))
    return rows.with_columns(pl.lit(True).alias(PROJECTED)) if stated else rows


def points(x: pl.Series, y: pl.Series, crs: str | None) -> tuple[pl.Series, pl.Series]:
    """Return the latitudes and longitudes of eastings and northings."""
    if not crs or is_wgs_84(crs):
        return y, x
    point = "ST_Transform(ST_Point(x, y), ?, 'EPSG:4326', always_xy := true)"
    statement = f"SELECT ST_Y(p) AS lat, ST_X(p) AS lon FROM (SELECT {point} AS p FROM given)"
    rows = _rows(statement, [harmless(crs)], pl.DataFrame({"x": x, "y": y}))
    return rows["lat"], rows["lon"]


@cache
def _database(process: int) -> duckdb.DuckDBPyConnection:
    """Return the process's database. Loading the extension takes longer than most files do."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    bundled.load_spatial(database)
    return database


def _rows(statement: str, parameters: list[str], given: pl.DataFrame) -> pl.DataFrame:
    with _database(os.getpid()).cursor() as connection:
        connection.register("given", given.to_arrow())
        try:
            return connection.execute(statement, parameters).pl()
        except duckdb.Error as error:
            why = text.printable(str(error).splitlines()[0])
            raise UnreadableError(f"its projection is not known ({why})") from None
