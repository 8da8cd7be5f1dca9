"""The one way from any file, folder, archive or frame to tables. Files are told by content."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import polars as pl

from pipeline import text
from pipeline.config.settings import Limits
from pipeline.errors import UnreadableError
from pipeline.formats import (
    archives,
    columnar,
    delimited,
    geopackages,
    json_records,
    realtime,
    shapefiles,
    workbooks,
    xml_records,
)
from pipeline.formats.archives import InMemory, OnFailure, Source
from pipeline.formats.tables import Table, Wanted

Input = str | Path | InMemory | pl.DataFrame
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
_BINARY = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "workbook",  # Other zips have been unpacked.
    b"\xd0\xcf\x11\xe0": "workbook",
    b"SQLite format 3": "GeoPackage",
}
_READERS: dict[str, Callable[[Source, Wanted], Iterator[Table]]] = {
    "CSV": delimited.read,
    "JSON": json_records.read,
    "XML": lambda source, _: (records.table() for records in xml_records.read(source)),
    "protobuf": lambda source, _: iter([realtime.from_rows(realtime.rows_of(source.whole()))]),
    "protobuf as text": lambda source, _: iter(
        [realtime.from_rows(realtime.rows_of_text(text.decode(source.whole(), source.name)))]
    ),
    "Parquet": lambda source, _: columnar.from_parquet(source),
    "workbook": workbooks.read,
    "GeoPackage": geopackages.read,
}


@dataclass
class Shapefile:
    """The files of one name that together make a shapefile."""

    name: str
    parts: dict[str, bytes] = field(default_factory=dict)


Item = Source | Shapefile | pl.DataFrame


def name_of(given: Input | Item) -> str:
    """Return the name by which messages refer to an input."""
    if isinstance(given, pl.DataFrame):
        return FRAME_NAME
    return Path(given).name if isinstance(given, str) else given.name


def walk(given: Input, limits: Limits, on_failure: OnFailure) -> Iterator[Item]:
    """Yield everything in the input that may hold tables. Read each before asking for the next."""
    if isinstance(given, pl.DataFrame):
        yield given
        return
    path = Path(given) if isinstance(given, str) else given
    gathered = dict[str, Shapefile]()
    paths = [path]
    if isinstance(path, Path) and path.is_file() and path.suffix.lower() in SHAPEFILE_PARTS:
        paths = [
            p
            for p in path.parent.iterdir()
            if p.stem == path.stem and p.suffix.lower() in SHAPEFILE_PARTS
        ]
    for source in (source for each in paths for source in archives.walk(each, limits, on_failure)):
        if not source.name.lower().endswith(SHAPEFILE_PARTS):
            yield source
            continue
        name = PurePosixPath(source.name)
        whole = str(name.with_suffix(".shp"))
        try:
            gathered.setdefault(whole, Shapefile(whole)).parts[name.suffix.lower()] = source.whole()
        except UnreadableError as error:
            on_failure(source.name, str(error))
    yield from gathered.values()


def tables(item: Item, wanted: Wanted) -> Iterator[Table]:
    """Yield the item's rows, a part at a time if it is large."""
    yield from map(realtime.completed, _tables(item, wanted))


def kind_of(head: bytes) -> str:
    """Return the kind of file that starts with these bytes."""
    for magic, kind in _BINARY.items():
        if head.startswith(magic):
            return kind
    if realtime.is_protobuf(head):
        return "protobuf"
    start = text.decode(head).lstrip()
    if not start and len(head) < archives.HEAD_BYTES:
        raise UnreadableError("it is empty")
    foreign = next((kind for magic, kind in _FOREIGN.items() if head.startswith(magic)), None)
    if foreign or text.is_binary(start):
        raise UnreadableError(
            f"it is {foreign or 'binary data'}, which is not a format that sinkdrift reads"
        )
    if realtime.is_text(start):
        return "protobuf as text"
    return {"<": "XML", "{": "JSON", "[": "JSON"}.get(start[:1], "CSV")


def _tables(item: Item, wanted: Wanted) -> Iterator[Table]:
    if isinstance(item, pl.DataFrame):
        return iter([columnar.from_frame(item, "a frame")])
    if isinstance(item, Shapefile):
        return iter([shapefiles.read(item.name, item.parts)])
    return _READERS[kind_of(item.head)](item, wanted)
