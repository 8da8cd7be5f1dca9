"""GeoPackages, read from memory by SQLite. GDAL takes local times for UTC, and follows links."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import count

import polars as pl

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats import projections
from pipeline.formats.archives import Source
from pipeline.formats.tables import Table, Wanted

_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # By three bits of a geometry's flags.
# A view can run for ever. No honest one needs so many of SQLite's steps for each byte of the file.
STEPS_PER_BYTE = 20
STEPS_AT_ONCE = 10_000
_LAYERS = """
    SELECT table_name, column_name, srs.srs_id, organization, organization_coordsys_id, definition
    FROM gpkg_contents
    LEFT JOIN gpkg_geometry_columns AS geometry USING (table_name)
    LEFT JOIN gpkg_spatial_ref_sys AS srs ON srs.srs_id = geometry.srs_id
    WHERE data_type IN ('features', 'attributes', 'aspatial')"""

# A file of attributes alone need not have the tables that describe geometry.
_PLAIN_TABLES = """
    SELECT table_name, NULL, NULL, NULL, NULL, NULL
    FROM gpkg_contents
    WHERE data_type IN ('attributes', 'aspatial')"""
_HAS_GEOMETRY = "SELECT 1 FROM sqlite_master WHERE lower(name) = 'gpkg_geometry_columns'"


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    """Yield the layers of a GeoPackage that have the wanted columns, or else its first layer."""
    if not source.head[68:72].startswith(b"GP"):
        raise UnreadableError(
            "it is an SQLite database, but not a GeoPackage; export its table as CSV"
        )
    content = bytearray(source.whole())
    steps = count()
    content[18:20] = b"\1\1"  # In memory there is no write-ahead log.
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content)
            database.text_factory = text.decode
            database.execute("PRAGMA trusted_schema = OFF")
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, len(content))
            most = STEPS_PER_BYTE * len(content) // STEPS_AT_ONCE
            database.set_progress_handler(lambda: next(steps) > most, STEPS_AT_ONCE)
            listing = _LAYERS if database.execute(_HAS_GEOMETRY).fetchall() else _PLAIN_TABLES
            layers = [
                _layer(database, source, *row) for row in database.execute(listing).fetchall()
            ]
    except (sqlite3.Error, UnicodeDecodeError) as error:
        why = text.printable(str(error))
        raise UnreadableError(f"it is a GeoPackage that is damaged ({why})") from None
    yield from [table for table in layers if wanted.fits(table.columns)] or layers[:1]


def _layer(
    database: sqlite3.Connection,
    source: Source,
    name: str,
    geometry: str | None,
    srs_id: int | None,
    authority: str | None,
    code: int | None,
    definition: str | None,
) -> Table:
    cursor = database.execute('SELECT * FROM "{}"'.format(str(name).replace('"', '""')))
    rows = []
    size = 0
    for row in cursor:  # A view can also make far more than the file holds.
        rows.append(row)
        size += sum(len(value) if isinstance(value, str | bytes) else 1 for value in row)
        source.check_whole(size)
    columns = []
    shapes = pl.DataFrame()
    for at, (column, *_) in enumerate(cursor.description):
        values = [row[at] for row in rows]
        if column.lower() != str(geometry).lower():
            written = [None if v is None or isinstance(v, bytes) else str(v) for v in values]
            columns.append(pl.Series(column, written, pl.String))
            continue
        crs = f"EPSG:{code}" if str(authority).upper() == "EPSG" else str(definition)
        is_stated = srs_id not in (None, 0, -1) and "undefined" not in crs.lower()
        shapes = projections.placed(
            pl.Series(map(_wkb, values), dtype=pl.Binary), crs if is_stated else None
        )
    return Table.of(pl.DataFrame([*columns, *shapes]), "a GeoPackage", sheet=str(name))


def _wkb(blob: object) -> bytes | None:
    if not isinstance(blob, bytes) or len(blob) < 8 or not blob.startswith(b"GP"):
        return None
    return blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
