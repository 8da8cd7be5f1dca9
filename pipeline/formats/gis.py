"""The features of GeoJSON and of ArcGIS replies, which other GIS formats are turned into."""

import json
from typing import Any

import polars as pl

from pipeline.formats import projections

FEATURE_ID = "feature id"
LAST_EPSG_CODE = 32767  # Those above are Esri's own.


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
    esri = document.get("spatialReference")
    if isinstance(esri, dict):
        code = str(esri.get("latestWkid") or esri.get("wkid") or "")
        if not code.isdecimal():
            return str(esri.get("wkt") or esri.get("wkt2") or "") or None
        return f"EPSG:{code}" if int(code) <= LAST_EPSG_CODE else f"ESRI:{code}"
    crs = document.get("crs")
    named = crs.get("properties") if isinstance(crs, dict) else None
    return (
        str(named.get("name") or f"EPSG:{named.get('code')}") if isinstance(named, dict) else None
    )


def from_geojson(geometries: list[Any], crs: str | None) -> pl.DataFrame:
    """Return the columns of geometry and position for these GeoJSON or ArcGIS geometries."""
    shapes = [
        {"type": "Point", "coordinates": [each["x"], each.get("y")]} if "x" in each else each
        for each in (each if isinstance(each, dict) else {} for each in geometries)
    ]
    if not projections.is_wgs_84(crs):
        return projections.placed(pl.Series(map(json.dumps, shapes), dtype=pl.String), crs)
    rows = [
        (None, *point) if (point := _point(shape)) else (json.dumps(shape), None, None)
        for shape in shapes
    ]
    return pl.DataFrame(rows, schema=projections.SCHEMA, orient="row")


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
