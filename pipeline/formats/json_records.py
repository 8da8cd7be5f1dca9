"""JSON, JSON Lines and GeoJSON: finding the records, wherever a document keeps them."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import msgspec

from pipeline import text
from pipeline.errors import RefusedError, UnreadableError
from pipeline.formats import gis
from pipeline.formats.archives import Source
from pipeline.formats.records import (
    ARCGIS_PAGE,
    POLLED_AT,
    SIRI_PAGE,
    Records,
    fitting_names,
    flattened,
    value_as_text,
)
from pipeline.formats.tables import Table, Wanted

# Where a document has several lists that would do, these are the ones that known formats use.
KNOWN_LISTS = ("data", "veiculos", "entity", "sinks")
NOT_JSON = "not valid JSON, perhaps cut short"
RECORDS_AT_ONCE = 50_000
MAX_NESTED_LISTS = 4
SEARCHED_RECORDS = 20
_OTHER_ENTITIES = ("alert", "tripupdate", "shape", "stop", "tripmodifications")
_LINE_BREAK = re.compile(r"\r\n?|\n")


def decode(content: bytes | str, name: str | None = None) -> Any:
    """Return the document, from bytes in any encoding."""
    try:
        return msgspec.json.decode(content)
    except (ValueError, RecursionError) as error:
        if isinstance(content, str):
            raise UnreadableError(f"it is not valid JSON ({text.printable(str(error))})") from None
    return decode(text.decode(content, name).strip())


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    """Yield the records of a JSON or JSON Lines file as tables."""
    content = lines_or_whole(source, _is_by_line)
    if isinstance(content, str):
        batches = of_text(content, source.name, wanted)
    else:
        batches = _by_line(content, source.name, wanted)
    yield from (each.table() for each in batches)


def lines_or_whole(source: Source, is_by_line: Callable[[str], bool]) -> Iterator[str] | str:
    """Return a file's lines if `is_by_line` holds for its start, and else all its text."""
    blocks = text.decode_blocks(source.blocks(), source.name)
    start = ""
    for block in blocks:
        start = (start + block).lstrip()
        if _LINE_BREAK.search(start.rstrip()):
            break
        source.check_whole(len(start))
    if is_by_line(start):
        return _lines(chain([start], blocks), source.check_whole)
    source.check_whole(source.path.stat().st_size if source.path else len(start))
    for block in blocks:
        start = start + block
        source.check_whole(len(start))
    return start


def of_text(whole: str, name: str, wanted: Wanted) -> Iterator[Records]:
    """Yield the records of a file that is in memory already."""
    whole = whole.strip()
    if _is_by_line(whole):
        yield from _by_line(_lines(iter([whole]), lambda size: None), name, wanted)
    else:
        yield _Finder(name, wanted).add(decode(whole), Records("JSON"))


def from_document(document: Any, wanted: Wanted) -> Table:
    """Return the records of a JSON document that has already been decoded."""
    return _Finder("the reply", wanted).add(document, Records("JSON")).table()


def _is_by_line(start: str) -> bool:
    first = start.partition("\n")[0].partition("\r")[0]
    if len(first) >= len(start.rstrip()):
        return False
    try:
        return isinstance(decode(first), dict | list)
    except UnreadableError:
        return False


def _by_line(lines: Iterator[str], name: str, wanted: Wanted) -> Iterator[Records]:
    finder = _Finder(name, wanted)
    records = Records("JSON Lines")
    for line in lines:
        try:
            finder.add(decode(line), records, line)
        except UnreadableError:
            records.add(None, line, NOT_JSON)
        if len(records) >= RECORDS_AT_ONCE:
            yield records
            records = Records("JSON Lines", named=records.named)
    yield records


def _lines(blocks: Iterator[str], check_size: Callable[[int], None]) -> Iterator[str]:
    pending = ""
    for block in blocks:
        *lines, pending = _LINE_BREAK.split(pending + block)
        check_size(len(pending))
        yield from (line for line in lines if line.strip())
    yield from filter(None, [pending.strip()])


class _Finder:
    """Finds the records in each document of one file."""

    def __init__(self, name: str, wanted: Wanted) -> None:
        self._name = name
        self._wanted = wanted
        self._lines_are_records = False  # Once that has been seen, it spares looking.

    def add(self, document: Any, into: Records, line: str | None = None) -> Records:
        """Add a record, or the records that a list or an envelope holds."""
        if isinstance(document, list):
            is_a_row = line is not None and document and not isinstance(document[0], dict | list)
            self._add_listed([document] if is_a_row else document, into)
        elif not isinstance(document, dict) or self._lines_are_records:
            into.add(document, line)
        elif _has_no_vehicles(document):
            pass
        elif fitting_names([_without_lists(document)], self._wanted):
            into.add(document, line)
            self._lines_are_records = True
        elif (listed := self._list_in(document)) is None:
            into.add(document, line)
        else:
            self._add_envelope(document, listed, into)
        return into

    def _add_envelope(self, document: dict[str, Any], listed: list[Any], into: Records) -> None:
        parts = {text.plain_name(key): value for key, value in document.items()}
        into.envelope |= {key for key, value in parts.items() if not isinstance(value, dict | list)}
        into.crs = gis.crs_of(document) or into.crs
        for path, value in flattened(document).items():
            if path.endswith("exceededTransferLimit") and value:
                into.note_first_page(*ARCGIS_PAGE)
            if path.endswith("MoreData") and value in (True, "true"):
                into.note_first_page(*SIRI_PAGE)
        names = parts.get("columns")
        if isinstance(names, list):
            into.named = [*map(str, names)]
            self._add_rows(listed, into)
        elif isinstance(parts.get("header"), dict):
            polled = parts["header"].get("timestamp")
            listed = [each for each in listed if not _is_other_entity(each)]
            for each in listed:
                if type(each) is dict and each:
                    each[POLLED_AT] = polled
            into.values += listed
        else:
            self._add_listed(listed, into)

    def _add_listed(self, listed: list[Any], into: Records) -> None:
        if not (listed and isinstance(listed[0], list)):
            into.values += self._innermost(listed) or listed
        elif any(map(_is_of_records, listed)):
            self._add_listed(
                [
                    *chain.from_iterable(
                        each if isinstance(each, list) else [each] for each in listed
                    )
                ],
                into,
            )
        else:
            first = [value_as_text(value) or "" for value in listed[0]]
            header = None if into.named else self._wanted.header(first)
            if header:
                into.named = header[0]
                listed = listed[header[1] :]
            self._add_rows(listed, into)

    def _add_rows(self, rows: list[Any], into: Records) -> None:
        for row in rows:
            fits = isinstance(row, list) and len(row) == len(into.named)
            into.add(dict(zip(into.named, row, strict=True)) if fits else None, value_as_text(row))

    def _list_in(self, document: dict[str, Any]) -> list[Any] | None:
        """Return an envelope's list of records, whatever its name; None if it has none."""
        lists = {
            path: value
            for path, value in flattened(document).items()
            if isinstance(value, list)
            and (text.plain_name(path) in KNOWN_LISTS or not value or isinstance(value[0], dict))
        }
        known = [path for path in lists if text.plain_name(path) in (*KNOWN_LISTS, "features")]
        fitting = [path for path in lists if fitting_names(lists[path], self._wanted)]
        candidates = [path for path in known if path in fitting] or fitting
        if len(candidates) > 1:
            raise RefusedError(
                f"The JSON has two lists that could hold the records, {candidates[0]!r} and "
                f"{candidates[1]!r}. Keep only one."
            )
        if candidates:
            return lists[candidates[0]]
        inner = None if "header" in document else self._innermost([document])
        if inner:
            return inner
        return lists[known[0]] if known else max(lists.values(), key=len, default=None)

    def _innermost(self, records: list[Any]) -> list[Any] | None:
        """Return the records of lists inside these, if only those hold all that is wanted."""
        way = self._way_in(records, MAX_NESTED_LISTS)
        if way is None:
            return None
        for path in way:
            records = _opened(records, path)
        return records

    def _way_in(self, records: list[Any], depth: int) -> list[str] | None:
        sample = [each for each in records[:SEARCHED_RECORDS] if isinstance(each, dict)]
        if fitting_names(map(_without_lists, sample), self._wanted):
            return []
        paths = dict.fromkeys(
            path
            for each in sample
            for path, value in flattened(each).items()
            if _is_of_records(value)
        )
        for path in list(paths)[:SEARCHED_RECORDS] if depth else []:
            way = self._way_in(_opened(sample, path, SEARCHED_RECORDS), depth - 1)
            if way is not None:
                return [path, *way]
        return None


def _has_no_vehicles(document: dict[str, Any]) -> bool:
    """Say whether it is the envelope of GTFS-Realtime or SIRI with nothing in it, as at night."""
    if document.keys() == {"header"}:
        return True
    if not document.keys() <= {"Siri", "ServiceDelivery"} or not document:
        return False
    whole = msgspec.json.encode(document)
    is_an_error = b'"ErrorCondition"' in whole and b'"NoInfoForTopicError"' not in whole
    return b'"MonitoredVehicleJourney"' not in whole and not is_an_error


def _is_other_entity(entity: Any) -> bool:
    """Say whether an entity of GTFS-Realtime is an alert or a trip update, and no vehicle."""
    if type(entity) is not dict:
        return False
    parts = {key.lower().replace("_", "") for key, value in entity.items() if value}
    return "vehicle" not in parts and not parts.isdisjoint(_OTHER_ENTITIES)


def _is_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _without_lists(record: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that are not lists of records, including SIRI's wrapped text."""
    return {
        key: _without_lists(value) if isinstance(value, dict) else value
        for key, value in record.items()
        if not _is_of_records(value) or value[0].keys() <= {"value", "lang"}
    }


def _opened(records: list[Any], path: str, most: int | None = None) -> list[dict[str, Any]]:
    """Return the records in each one's list at `path`, each with the fields of the one around it.

    An inner field has its own name and also its path, and hides an outer one of that name.
    """
    opened = []
    for record in records:
        listed = flattened(record).get(path) if isinstance(record, dict) else None
        if isinstance(listed, list):
            outer = _without_lists(record)
            opened += [
                outer | each | {path: _without_lists(each)}
                for each in listed[:most]
                if isinstance(each, dict)
            ]
    return opened
