"""Stops from GTFS, GeoJSON points or data.rio's per-line CSVs."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers import delimited, geojson, gps, sources, tables, values
from pipeline.readers.text import plain_name
from pipeline.settings import Limits

NAMES = {
    "id": ("stopid", "id"),
    "name": ("stopname", "name", "nome"),
    "lat": ("stoplat", "latitude", "lat"),
    "lon": ("stoplon", "longitude", "lon", "lng"),
}
CITY_DEGREES = 5
WANTED = "GTFS stops (stop_id, stop_lat, stop_lon), GeoJSON points, or latitude and longitude"


@dataclass(frozen=True)
class Stops:
    rows: pl.DataFrame
    quarantined: pl.DataFrame
    repeats: int
    failures: dict[str, str]


def read(path: Path, limits: Limits, near: values.Place | None) -> Stops:
    """Where there is a stops.txt, the rest of the GTFS feed around it is passed over."""
    failures: dict[str, str] = {}
    found = {}
    for source in sources.walk(path, limits, failures.__setitem__):
        try:
            found[source.name] = values.numbered(_table(source), source.name)
        except UnreadableError as error:
            failures[source.name] = str(error)
    if any(map(_is_gtfs, [*found, *failures])):
        found = {name: frame for name, frame in found.items() if _is_gtfs(name)}
        failures = {name: why for name, why in failures.items() if _is_gtfs(name)}
    if not (frames := [frame for frame in found.values() if frame.height]):
        name, why = next(iter(failures.items()), (path.name, "it holds no stops"))
        raise UnreadableError(f"Cannot import {name}: {why}.")
    raw = pl.concat(frames, how="diagonal_relaxed")
    typed = pl.concat(_typed(frame) for frame in frames)
    place = pl.struct("lat", "lon")
    problem = pl.coalesce(
        pl.when(~pl.col("is_stop")).then(pl.lit("not a stop (location_type is not 0)")),
        values.position_problem(near),
        pl.when(pl.col("stop_id").is_null()).then(pl.lit("no stop id")),
    )
    first_place = place.filter(problem.is_null()).first().over("stop_id")
    clash = pl.when(place != first_place).then(pl.lit("id already used for another place"))
    degrees_away = pl.max_horizontal(
        (pl.col(axis) - pl.col(axis).filter(problem.is_null()).quantile(0.5, "nearest")).abs()
        for axis in ("lat", "lon")
    )
    astray = pl.when(degrees_away > CITY_DEGREES).then(pl.lit("far from the other stops"))
    usable, quarantined = values.set_aside(raw, typed, pl.coalesce(problem, astray, clash))
    if usable.is_empty():
        reason = quarantined["reason"].mode().sort()[0]
        raise UnreadableError(f"Cannot import {path.name}: no row is usable ({reason}).")
    rows = usable.unique("stop_id", keep="first").drop("is_stop").sort("stop_id")
    return Stops(rows, quarantined, usable.height - rows.height, failures)


def _is_gtfs(name: str) -> bool:
    return PurePosixPath(name).name.lower() == "stops.txt"


def _column(names: list[str], role: str) -> str | None:
    return next((name for name in NAMES[role] if name in names), None)


def _header(fields: list[str]) -> tuple[list[str], bool] | None:
    names = [plain_name(field) for field in fields]
    return (fields, True) if _column(names, "lat") and _column(names, "lon") else None


def _table(source: sources.Source) -> pl.DataFrame:
    kind = tables.kind_of(source)
    if kind == "json":
        frame = geojson.points(tables.parse_json(source.whole(), source.name)).frame
    elif kind == "csv":
        frame = pl.concat(table.frame for table in delimited.read(source, _header, WANTED))
    else:
        raise UnreadableError(f"it is in no known format of stops, which are {WANTED}")
    if not gps.find_roles(frame.columns, gps.Options("UTC"))[1]:
        raise UnreadableError("it holds GPS fixes, not stops; use `import gps`")
    if "shapeid" in frame:
        raise UnreadableError("it holds route shapes, not stops")
    return frame


def _typed(raw: pl.DataFrame) -> pl.DataFrame:
    lat, lon = (values.number(raw, _column(raw.columns, role)) for role in ("lat", "lon"))
    stop_id: pl.Expr | pl.Series = values.label(raw, _column(raw.columns, "id"))
    if not _column(raw.columns, "id"):
        lat, lon = lat.round(6), lon.round(6)
        stop_id = pl.Series(f"{y or 0:.6f},{x or 0:.6f}" for y, x in zip(lat, lon, strict=True))
    kind = values.label(raw, "locationtype" if "locationtype" in raw else None)
    return raw.select(
        stop_id=stop_id,
        name=values.label(raw, _column(raw.columns, "name")),
        lat=lat,
        lon=lon,
        is_stop=kind.fill_null("0").str.contains(r"^0([.,]0+)?$"),
    )
