"""SIRI-VM, NextBus, GPX and KML, parsed as a stream. No entity is defined and no DTD is read."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats import gis
from pipeline.formats.archives import Source
from pipeline.formats.records import SIRI_PAGE, Records

RECORDS_AT_ONCE = 50_000
MAX_DEPTH = 100
CHARS_AT_ONCE = 1_000_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
Record = dict[str, Any]


class _Format:
    """A format's records are the elements with its `tags`. Others are dropped as they end."""

    name: str
    tags: tuple[str, ...]
    is_first_page = False

    def records(self, element: Element, path: list[str]) -> list[Record]:
        """Return what an element that has just ended gives. `path` has the tags around it."""
        raise NotImplementedError

    def leave(self, tag: str) -> None:
        """Note that an element around the records has ended."""

    def rest(self) -> list[Record]:
        """Return the records that were still held back when the file ended."""
        return []


class _Siri(_Format):
    name = "SIRI-VM"
    tags = ("VehicleActivity", "ErrorCondition", "MoreData")

    def __init__(self) -> None:
        self._error: Element | None = None
        self._has_vehicles = False

    def records(self, element: Element, path: list[str]) -> list[Record]:
        if element.tag == "ErrorCondition":
            is_only_empty = element.find(".//NoInfoForTopicError") is not None
            self._error = self._error if is_only_empty else element
            return []
        if element.tag == "MoreData":
            self.is_first_page = (element.text or "").strip().lower() in ("true", "1")
            return []
        self._has_vehicles = True
        return [_fields(element)]

    def rest(self) -> list[Record]:
        if self._error is not None and not self._has_vehicles:
            raise _reported(self._error)
        return []


class _NextBus(_Format):
    """A vehicle's time is its age, counted back from the time that ends the reply."""

    name = "NextBus XML"
    tags = ("vehicle", "lastTime", "Error")

    def __init__(self) -> None:
        self._waiting: list[Record] = []
        self._error: Element | None = None  # Beside vehicles or a time, it is only a notice.
        self._has_answered = False

    def records(self, element: Element, path: list[str]) -> list[Record]:
        if element.tag == "Error":
            self._error = element
            return []
        self._has_answered = True
        if element.tag == "vehicle":
            self._waiting.append(element.attrib)
            return []
        vehicles = self._waiting
        self._waiting = []
        polled_ms = element.get("time", "")
        for vehicle in vehicles:
            age_s = vehicle.get("secsSinceReport", "")
            is_known = re.fullmatch(r"\d{1,15} -?\d{1,9}", f"{polled_ms} {age_s}", re.ASCII)
            vehicle["timestamp"] = int(polled_ms) // 1000 - int(age_s) if is_known else None
            vehicle["vehicle_id"] = vehicle.pop("id", None)
            vehicle["speed_kmh"] = vehicle.pop("speedKmHr", None)
        return vehicles

    def rest(self) -> list[Record]:
        if self._error is not None and not self._has_answered:
            raise _reported(self._error)
        if self._waiting:
            raise UnreadableError(
                "it is NextBus XML without its lastTime, so no vehicle has a time"
            )
        return []


class _Gpx(_Format):
    """A track's name is its bus. Waypoints, which can be stops, count only where no track is."""

    name = "GPX"
    tags = ("trkpt", "wpt", "name")

    def __init__(self) -> None:
        self._track: Record = {}
        self._waypoints: list[Record] = []
        self._has_tracks = False

    def records(self, element: Element, path: list[str]) -> list[Record]:
        if element.tag == "trkpt":
            self._has_tracks = True
            return [self._track | element.attrib | _fields(element)]
        if element.tag == "wpt":
            self._waypoints.append(element.attrib | _fields(element))
        elif path[-1] == "trk":
            self._track = {"vehicle_id": element.text}
        return []

    def leave(self, tag: str) -> None:
        if tag == "trk":
            self._track = {}

    def rest(self) -> list[Record]:
        return [] if self._has_tracks else self._waypoints


class _Kml(_Format):
    name = "KML"
    tags = ("Placemark",)

    def records(self, element: Element, path: list[str]) -> list[Record]:
        fields = {
            gis.FEATURE_ID: element.get("id"),
            "name": element.findtext("name"),
            "timestamp": element.findtext(".//when"),
        }
        fields |= {str(data.get("name")): data.findtext("value") for data in element.iter("Data")}
        fields |= {str(data.get("name")): data.text for data in element.iter("SimpleData")}
        areas = element.findall(".//Polygon")
        if areas:
            rings = [[_corners(ring) for ring in area.iter("LinearRing")] for area in areas]
            shape: Record = {"type": "MultiPolygon", "coordinates": rings}
        else:
            corners = [corner for point in element.iter("Point") for corner in _corners(point)]
            shape = {"type": "MultiPoint", "coordinates": corners}
        return [{"geometry": shape, "properties": {k: v for k, v in fields.items() if v}}]


_BY_ROOT: dict[str, Callable[[], _Format]] = {
    "Siri": _Siri,
    "body": _NextBus,
    "gpx": _Gpx,
    "kml": _Kml,
}
_UNKNOWN = "it is XML or HTML, but not SIRI-VM, NextBus XML, GPX or KML"


def _reported(error: Element) -> UnreadableError:
    said = text.printable(" ".join("".join(error.itertext()).split()))[:120]
    return UnreadableError(f"it reports an error and no vehicles ({said!r})")


def _fields(element: Element) -> Record:
    """Return an element's children as nested fields. Of those with one tag, the first counts."""
    return {
        child.tag: _fields(child) if len(child) else (child.text or "").strip() or None
        for child in element[::-1]
    }


def _corners(element: Element) -> list[list[str]]:
    listed = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "")
    return [corner.split(",") for corner in listed.split()]


class _Parser:
    """Builds each record's element, and nothing around it."""

    def __init__(self) -> None:
        self.format: _Format | None = None
        self.pending: list[Record] = []
        self.records_ended = 0
        self._path: list[str] = []
        self._builder: TreeBuilder | None = None
        self._record_depth = 0
        self.expat = expat.ParserCreate()
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.StartDoctypeDeclHandler = self._doctype

    def _doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        """Refuse a document that defines entities.

        A document that only names a DTD is accepted, because that DTD is never fetched.
        """
        if has_subset:
            raise UnreadableError("it is XML that defines entities or a DTD, which is not read")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.format and tag in _BY_ROOT:
            self.format = _BY_ROOT[tag]()
        elif not self.format:
            raise UnreadableError(_UNKNOWN)
        if not self._builder and self.format and tag in self.format.tags:
            self._builder = TreeBuilder()
            self._record_depth = len(self._path)
            self.expat.CharacterDataHandler = self._builder.data
        if self._builder:
            self._builder.start(tag, attributes)
        self._path.append(tag)
        if len(self._path) > MAX_DEPTH:
            raise UnreadableError(f"it is XML that is nested more than {MAX_DEPTH} deep")

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        if not self.format:
            return
        if not self._builder:
            self.format.leave(tag)
            return
        element = self._builder.end(tag)
        if len(self._path) == self._record_depth:
            self._builder = self.expat.CharacterDataHandler = None
            self.pending += self.format.records(element, self._path)
            self.records_ended += 1


def read(source: Source) -> Iterator[Records]:
    """Yield the records in batches. The limit on a document holds for each record."""
    declared = _DECLARED.match(source.head)
    blocks = text.decode_blocks(
        source.blocks(), source.name, declared[1].decode() if declared else None
    )
    parser = _Parser()
    held = 0
    has_begun = False
    try:
        for block in blocks:
            block = block if has_begun else block.lstrip()
            has_begun = True
            for at in range(0, len(block), CHARS_AT_ONCE):
                before = parser.records_ended
                part = block[at : at + CHARS_AT_ONCE]
                parser.expat.Parse(part)
                held = (
                    held + len(part) if parser.records_ended == before or not parser.pending else 0
                )
                source.check_whole(held)
                if parser.format and len(parser.pending) >= RECORDS_AT_ONCE:
                    yield Records(parser.format.name, parser.pending)
                    parser.pending = []
        parser.expat.Parse("", True)
    except expat.ExpatError as error:
        if not parser.format:
            raise UnreadableError(_UNKNOWN) from None
        raise UnreadableError(
            f"it is {parser.format.name} that is damaged or cut short ({error})"
        ) from None
    if not parser.format:
        raise UnreadableError(_UNKNOWN)
    last = Records(parser.format.name, parser.pending + parser.format.rest())
    if parser.format.is_first_page:
        last.note_first_page(*SIRI_PAGE)
    yield last
