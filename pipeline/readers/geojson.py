"""GeoJSON: points as a table, polygons as garages."""

import json
from typing import Any

from pipeline.errors import UnreadableError
from pipeline.readers import tables


def features(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, dict) and document.get("type") == "Feature":
        return [document]
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise UnreadableError("it is not GeoJSON: it has no list of features")
    return [_mapping(feature) for feature in document["features"]]


def points(document: Any) -> tables.Table:
    """A row per feature; one that is no point has no position."""
    records = []
    for feature in features(document):
        geometry = _mapping(feature.get("geometry"))
        place = geometry.get("coordinates") if geometry.get("type") == "Point" else None
        lon, lat = place[:2] if isinstance(place, list) and len(place) > 1 else (None, None)
        own_id = {"id": feature["id"]} if "id" in feature else {}
        properties = own_id | _mapping(feature.get("properties"))
        records.append(properties | {"stop_lat": lat, "stop_lon": lon})
    return tables.from_json(records)


def polygon(feature: dict[str, Any]) -> tuple[str, float, float] | None:
    """A feature's geometry as JSON with its first corner (lat, lon); None if it is no area."""
    geometry = _mapping(feature.get("geometry"))
    if geometry.get("type") not in ("Polygon", "MultiPolygon"):
        return None
    try:
        parts = geometry["coordinates"]
        rings = [
            [[[float(x), float(y)] for x, y, *_ in ring] for ring in part]
            for part in ([parts] if geometry["type"] == "Polygon" else parts)
        ]
        if any(len(ring) < 4 or ring[0] != ring[-1] for part in rings for ring in part):
            return None
        lon, lat = rings[0][0][0]
        return json.dumps({"type": "MultiPolygon", "coordinates": rings}, allow_nan=False), lat, lon
    except (KeyError, IndexError, TypeError, ValueError):
        return None


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
