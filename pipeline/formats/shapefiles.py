"""Shapefiles, read from memory. GDAL is not used, since a file can make it open others."""

import io
import re
import struct
import warnings
from typing import Any

import polars as pl

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats import gis
from pipeline.formats.tables import Table

# The code pages that a .dbf can name in its 30th byte. Writers put Latin-1's there by default.
_CODE_PAGES = {
    **{0x01: "cp437", 0x02: "cp850", 0x13: "cp932", 0x26: "cp866", 0x4D: "cp936", 0x4E: "cp949"},
    **{0x4F: "cp950", 0x64: "cp852", 0x65: "cp866", 0x7C: "cp874", 0xC8: "cp1250", 0xC9: "cp1251"},
    **{0xCA: "cp1254", 0xCB: "cp1253", 0xCC: "cp1257"},
}


def read(name: str, parts: dict[str, bytes]) -> Table:
    """Return a shapefile as a table, given the content of each of its files."""
    import shapefile

    missing = [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]
    if missing:
        raise UnreadableError(f"it is a shapefile without its {missing[0]} file")
    if not parts[".shp"].startswith(b"\0\0\x27\x0a"):
        raise UnreadableError("it is named as a shapefile, but is not one")
    shp, shx, dbf = (io.BytesIO(parts[suffix]) for suffix in (".shp", ".shx", ".dbf"))
    broken = (shapefile.ShapefileException, shapefile.GeoJSON_Error, shapefile.RingSamplingError)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Latin-1 keeps every byte, so the text can be decoded once all of it is known.
            reader = shapefile.Reader(shp=shp, shx=shx, dbf=dbf, encoding="latin-1", strict=True)
            names = [field.name for field in reader.fields[1:]]
            features = [each for each in reader.iterShapeRecords() if each.record is not None]
            shapes = [
                each.shape.__geo_interface__ if each.shape.points else {} for each in features
            ]
    except (
        *broken,
        struct.error,
        ValueError,
        LookupError,
        TypeError,
        OverflowError,
        MemoryError,
    ) as error:
        raise UnreadableError(f"it is a damaged shapefile ({text.printable(str(error))})") from None
    cells = _decoded([*names, *(value for each in features for value in each.record)], name, parts)
    columns = {str(cells[at]): cells[at :: len(names)][1:] for at in range(len(names))}
    geometry = gis.from_geojson(
        _as_lists(shapes), text.decode(parts.get(".prj", b"")).strip() or None
    )
    return Table.of(
        geometry.with_columns(pl.Series(n, values, pl.String) for n, values in columns.items()),
        "a shapefile",
    )


def _as_lists(value: Any) -> Any:
    """Return a shape with lists for its tuples, as GeoJSON has it."""
    if isinstance(value, dict):
        return {key: _as_lists(each) for key, each in value.items()}
    return [*map(_as_lists, value)] if isinstance(value, list | tuple) else value


def _decoded(values: list[Any], name: str, parts: dict[str, bytes]) -> list[str | None]:
    """Return the values as text, in the code page that the file names or else as any text file."""
    written = ["" if value is None else str(value).replace("\n", " ") for value in values]
    content = "\n".join(written).encode("latin-1")
    encoding = _encoding(parts)
    decoded = content.decode(encoding, "replace") if encoding else text.decode(content, name)
    return [cell or None for cell in decoded.split("\n")]


def _encoding(parts: dict[str, bytes]) -> str | None:
    stated = text.decode(parts.get(".cpg", b"")).strip().upper()
    stated = re.sub(r"^(ANSI |OEM )?(\d{3,4})$", r"cp\2", re.sub(r"^8859-?", "iso8859-", stated))
    if not stated:
        return _CODE_PAGES.get(parts[".dbf"][29])
    return text.code_page(stated)
