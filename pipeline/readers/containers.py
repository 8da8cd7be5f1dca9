"""The one way from any file, folder, archive or frame to tables. Files are told by content."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers import (
    columnar,
    delimited,
    gis,
    json_records,
    realtime,
    sources,
    text,
    workbooks,
)
from pipeline.readers.sources import OnFailure, Source
from pipeline.readers.tables import Table, Wanted
from pipeline.settings import Limits

Input = str | Path | pl.DataFrame
FRAME_NAME = "the frame"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_FOREIGN = {
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"ARROW1": "an Arrow file",
    b"Obj\x01": "an Avro file",
}


@dataclass
class Shapefile:
    """The files of one name that together make a shapefile."""

    name: str
    parts: dict[str, bytes] = field(default_factory=dict)


Item = Source | Shapefile | pl.DataFrame


def name_of(given: Input | Item) -> str:
    if isinstance(given, pl.DataFrame):
        return FRAME_NAME
    return Path(given).name if isinstance(given, str) else given.name


def walk(given: Input, limits: Limits, on_failure: OnFailure) -> Iterator[Item]:
    """Yield everything in the input that may hold tables. Read each before asking for the next."""
    if isinstance(given, pl.DataFrame):
        yield given
        return
    path, shapefiles = Path(given), dict[str, Shapefile]()
    paths = [path]
    if path.is_file() and path.suffix.lower() in SHAPEFILE_PARTS:
        paths = [
            p
            for p in path.parent.iterdir()
            if p.stem == path.stem and p.suffix.lower() in SHAPEFILE_PARTS
        ]
    for source in (source for each in paths for source in sources.walk(each, limits, on_failure)):
        name = PurePosixPath(source.name)
        if name.suffix.lower() not in SHAPEFILE_PARTS:
            yield source
            continue
        whole = str(name.with_suffix(".shp"))
        try:
            shapefiles.setdefault(whole, Shapefile(whole)).parts[name.suffix.lower()] = (
                source.whole()
            )
        except UnreadableError as error:
            on_failure(source.name, str(error))
    yield from shapefiles.values()


def tables(item: Item, wanted: Wanted) -> Iterator[Table]:
    """Yield the item's rows, a part at a time if it is large."""
    yield from map(realtime.completed, _tables(item, wanted))


def _tables(item: Item, wanted: Wanted) -> Iterator[Table]:
    if isinstance(item, pl.DataFrame):
        return iter([columnar.from_frame(item, "a frame")])
    if isinstance(item, Shapefile):
        return gis.from_shapefile(item.parts)
    head = item.head
    if head.startswith(b"PAR1"):
        return columnar.from_parquet(item)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # Other zips have been unpacked.
        return workbooks.read(item, wanted)
    if head.startswith(b"SQLite format 3"):
        return gis.from_geopackage(item, wanted)
    if realtime.is_protobuf(head):
        return iter([realtime.from_protobuf(item.whole())])
    start = text.decode(head).lstrip()
    if not start and len(head) < sources.HEAD_BYTES:
        raise UnreadableError("it is empty")
    kind = next((kind for magic, kind in _FOREIGN.items() if head.startswith(magic)), None)
    if kind or text.is_binary(start):
        raise UnreadableError(f"it is {kind or 'binary data'}, which is no known format here")
    if start.startswith("<"):
        if "<kml" not in start:
            raise UnreadableError(
                "it is XML or HTML, which is no known format here unless it is KML"
            )
        return iter([gis.from_kml(item.whole())])
    return (
        json_records.read(item, wanted) if start[:1] in ("{", "[") else delimited.read(item, wanted)
    )
