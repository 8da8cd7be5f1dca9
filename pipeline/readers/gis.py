"""Geometry from GIS files, brought to WGS 84 by the GDAL and PROJ in DuckDB's spatial extension."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import duckdb
import polars as pl

from pipeline import bundled
from pipeline.errors import UnreadableError
from pipeline.readers import text
from pipeline.readers.sources import Source
from pipeline.readers.tables import GEOMETRY, LAT, LON, Table, Wanted

FEATURE_ID = "feature id"
_SCHEMA = {GEOMETRY: pl.String, LAT: pl.Float64, LON: pl.Float64}
_WGS_84 = re.compile(r"(CRS84|EPSG:+4326)$", re.I)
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


@contextmanager
def _spatial(what: str) -> Iterator[duckdb.DuckDBPyConnection]:
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        bundled.load_spatial(connection)
        try:
            yield connection
        except duckdb.Error as error:
            raise UnreadableError(
                f"{what} ({text.printable(str(error).splitlines()[0])})"
            ) from None


def placed(shapes: pl.Series, crs: str | None) -> pl.DataFrame:
    """Return the geometry columns for WKB or GeoJSON text in a stated projection."""
    shape = f"try({'ST_GeomFromWKB' if shapes.dtype == pl.Binary else 'ST_GeomFromGeoJSON'}(shape))"
    if crs := None if not crs or _WGS_84.search(crs) else crs:
        shape = f"ST_Transform({shape}, ?, 'EPSG:4326', always_xy := true)"
    with _spatial("its projection is not known") as connection:
        connection.register("given", shapes.to_frame("shape").to_arrow())
        return (
            connection.execute(_PLACED.format(shape), [crs] if crs else [])
            .pl()
            .cast(pl.Schema(_SCHEMA))
        )


def with_points(frame: pl.DataFrame, x: pl.Series, y: pl.Series, crs: str | None) -> pl.DataFrame:
    shapes = pl.select(pl.format('{{"type":"Point","coordinates":[{},{}]}}', x, y)).to_series()
    return frame.hstack(placed(shapes, crs))


def properties_of(feature: dict[str, Any]) -> dict[str, Any]:
    """Return a GeoJSON or ArcGIS feature's fields. Its own id is often only a row number."""
    inner = feature.get("properties", feature.get("attributes"))
    if not isinstance(inner, dict):
        return {
            FEATURE_ID if k == "id" else k: v
            for k, v in feature.items()
            if k not in ("geometry", "type", "properties")
        }
    return inner | ({FEATURE_ID: feature["id"]} if "id" in feature else {})


def crs_of(document: dict[str, Any]) -> str | None:
    """Return the projection that a GeoJSON or ArcGIS document states."""
    if isinstance(esri := document.get("spatialReference"), dict):
        return f"EPSG:{esri.get('latestWkid', esri.get('wkid'))}"
    named = crs.get("properties") if isinstance(crs := document.get("crs"), dict) else None
    return (
        str(named.get("name") or f"EPSG:{named.get('code')}") if isinstance(named, dict) else None
    )


def from_geojson(geometries: list[Any], crs: str | None) -> pl.DataFrame:
    shapes = [
        {"type": "Point", "coordinates": [each["x"], each.get("y")]} if "x" in each else each
        for each in (each if isinstance(each, dict) else {} for each in geometries)
    ]
    if crs and not _WGS_84.search(crs):
        return placed(pl.Series(map(json.dumps, shapes), dtype=pl.String), crs)
    rows = [
        (None, *point) if (point := _point(shape)) else (json.dumps(shape), None, None)
        for shape in shapes
    ]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def _point(shape: dict[str, Any]) -> tuple[float, float] | None:
    try:
        (place,) = {"Point": [shape["coordinates"]], "MultiPoint": shape["coordinates"]}[
            shape["type"]
        ]
        return (float(place[1]), float(place[0])) if isinstance(place, list) else None
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        return None


def polygon(geometry: str | None) -> tuple[str, float, float] | None:
    """Return an area as a MultiPolygon in JSON, with its first corner's latitude and longitude."""
    try:
        shape = json.loads(geometry or "")
        parts = {"Polygon": [shape["coordinates"]], "MultiPolygon": shape["coordinates"]}[
            shape["type"]
        ]
        rings = [[[[float(x), float(y)] for x, y, *_ in ring] for ring in part] for part in parts]
        if any(len(ring) < 4 or ring[0] != ring[-1] for part in rings for ring in part):
            return None
        lon, lat = rings[0][0][0]
        return json.dumps({"type": "MultiPolygon", "coordinates": rings}, allow_nan=False), lat, lon
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        return None


def from_shapefile(parts: dict[str, bytes]) -> Iterator[Table]:
    if missing := [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]:
        raise UnreadableError(f"it is a shapefile without its {missing[0]} file")
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        for suffix, content in parts.items():
            Path(folder, f"layer{suffix}").write_bytes(content)
        yield from _layers(Path(folder, "layer.shp"), "ESRI Shapefile", "a shapefile")


def from_geopackage(source: Source, wanted: Wanted) -> Iterator[Table]:
    if not source.head[68:72].startswith(b"GP"):
        raise UnreadableError("it is an SQLite database and no GeoPackage; export its table as CSV")
    with tempfile.TemporaryDirectory(prefix="sinkdrift-") as folder:
        (path := Path(folder, "layers.gpkg")).write_bytes(source.whole())
        layers = list(_layers(path, "GPKG", "a GeoPackage"))
    yield from [table for table in layers if wanted.fits(table.columns)] or layers[:1]


def _layers(path: Path, driver: str, format: str) -> Iterator[Table]:
    """Only the one driver may open the file, since others of GDAL's follow links."""
    with _spatial(f"it is {format} that cannot be read") as connection:
        described = connection.execute("SELECT layers FROM ST_Read_Meta(?)", [str(path)]).fetchall()
        if not described:
            raise UnreadableError(f"it is {format} that is damaged")
        for layer in described[0][0]:
            statement = "FROM ST_Read(?, layer := ?, allowed_drivers := [?], keep_wkb := true)"
            rows = connection.execute(
                statement, [str(path), layer["name"], driver]
            ).to_arrow_table()
            frame = pl.DataFrame(
                [pl.Series(name, _storage(rows[name])) for name in rows.column_names]
            )
            binary = [name for name, kind in frame.schema.items() if kind == pl.Binary]
            if binary and layer["geometry_fields"]:
                crs = (layer["geometry_fields"][0]["crs"] or {}).get("wkt")
                frame = frame.hstack(
                    placed(frame[binary[-1]], None if "Undefined" in (crs or "") else crs)
                )
            yield Table.of(frame.drop(binary), format)


def _storage(column: Any) -> Any:
    whole = column.combine_chunks()
    return getattr(whole, "storage", whole)


def from_kml(content: bytes) -> Table:
    """GDAL's own reader here drops a placemark's id and its extended data."""
    decoded = re.sub(r"^\s*<\?xml.*?\?>", "", text.decode(content), flags=re.S)
    try:
        if "<!ENTITY" in decoded:
            raise UnreadableError("it is KML that defines entities, which is not read")
        marks = ElementTree.fromstring(decoded).findall(".//{*}Placemark")
    except ElementTree.ParseError as error:
        raise UnreadableError(f"it is KML that is damaged or cut short ({error})") from None
    records = [
        {
            FEATURE_ID: mark.get("id"),
            "name": mark.findtext("{*}name"),
            "timestamp": mark.findtext(".//{*}when"),
        }
        | {str(data.get("name")): data.findtext("{*}value") for data in mark.iterfind(".//{*}Data")}
        | {str(data.get("name")): data.text for data in mark.iterfind(".//{*}SimpleData")}
        for mark in marks
    ]
    names = dict.fromkeys(name for record in records for name, value in record.items() if value)
    frame = from_geojson([*map(_kml_shape, marks)], None)
    return Table.of(
        frame.with_columns(pl.Series(n, [r.get(n) for r in records], pl.String) for n in names),
        "KML",
    )


def _kml_shape(mark: ElementTree.Element) -> dict[str, Any]:
    def corners(element: ElementTree.Element) -> list[list[str]]:
        listed = re.sub(r"\s*,\s*", ",", element.findtext(".//{*}coordinates") or "")
        return [corner.split(",") for corner in listed.split()]

    if areas := mark.findall(".//{*}Polygon"):
        rings = [[corners(ring) for ring in area.iterfind(".//{*}LinearRing")] for area in areas]
        return {"type": "MultiPolygon", "coordinates": rings}
    return {
        "type": "MultiPoint",
        "coordinates": [c for point in mark.iterfind(".//{*}Point") for c in corners(point)],
    }
