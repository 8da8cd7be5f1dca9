"""Garage polygons from any GIS file."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from pipeline.config.settings import Limits
from pipeline.errors import UnreadableError
from pipeline.formats import containers, gis, tables, values
from pipeline.formats.tables import GEOMETRY, LAT, NUMBER, ROW, SOURCE
from pipeline.geography import Place
from pipeline.sources.columns import positions
from pipeline.sources.columns.reading import Reading

_SCHEMA = {
    SOURCE: pl.String,
    NUMBER: pl.Int64,
    ROW: pl.String,
    "geojson": pl.String,
    "lat": pl.Float64,
    "lon": pl.Float64,
}


class _Shapes:
    """Any table with a geometry will do."""

    def fits(self, names: Sequence[str]) -> bool:
        return LAT in names

    def header(self, fields: list[str]) -> None:
        return None

    def lacking(self, names: Sequence[str]) -> str:
        return "has no geometry; give GeoJSON, KML, a shapefile, a GeoPackage or GeoParquet"


def read(
    path: Path, limits: Limits, near: Place | None, failures: dict[str, str]
) -> tuple[pl.DataFrame, pl.DataFrame, list[Reading]]:
    """Return the polygons as `geojson`, the other shapes to quarantine, and how files were read."""
    rows = []
    formats = set()
    for item in containers.walk(path, limits, failures.__setitem__):
        name = containers.name_of(item)
        try:
            for table in containers.tables(item, _Shapes()):
                frame = tables.numbered(table.frame, name)
                if GEOMETRY not in frame:
                    raise UnreadableError(f"it {_Shapes().lacking([])}")
                formats.add(table.format)
                for number, row, shape in frame.select(
                    NUMBER, pl.col(ROW if ROW in frame else GEOMETRY).alias("row"), GEOMETRY
                ).rows():
                    rows.append(
                        (name, number, row or "a point", *(gis.polygon(shape) or (None,) * 3))
                    )
        except UnreadableError as error:
            failures[name] = str(error)
    raw = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    no_area = pl.when(pl.col("geojson").is_null()).then(pl.lit("skipped: not a polygon"))
    usable, skipped = values.set_aside(raw, raw, pl.coalesce(no_area, positions.problem(near)))
    if usable.is_empty():
        why = next(iter([*failures.values(), *skipped["reason"]]), "it is empty")
        raise UnreadableError(f"{path} has no usable garage polygon: {why}.")
    return usable, skipped, [Reading(format) for format in sorted(formats)]
