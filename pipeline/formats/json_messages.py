"""JSON messages as people save them: one to a line, one after another, or after some other text.

That other text may be an MQTT topic, a time, or the first cells of a CSV row.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from pipeline.formats import json_records
from pipeline.formats.archives import Source

_DECODER = json.JSONDecoder()
# An object or a list of objects. In a cell of a CSV file, its quotes are doubled.
_START = re.compile(r'(?:\[\s*)?\{\s*"(?P<is_in_a_cell>")?')
_LINE_WITHOUT_INDENT = re.compile(r"[\r\n](?=\S)")


def read(source: Source) -> Iterator[Any]:
    """Yield each value in a file, and None for each one that is not valid JSON."""
    content = json_records.lines_or_whole(source, _has_a_message_on_its_first_line)
    for part in [content] if isinstance(content, str) else content:
        yield from values_in(part)


def values_in(written: str) -> list[Any]:
    """Return the objects and lists in a text, with None for each one that is not valid JSON."""
    with suppress(ValueError, RecursionError):
        return [msgspec.json.decode(written)]
    start = _START.search(written)
    if start and start["is_in_a_cell"]:
        written = written.replace('""', '"')
        start = _START.search(written)
    if not start:
        return [None] if "{" in written else []
    values = []
    while start:
        try:
            value, end = _DECODER.raw_decode(written, start.start())
        except (ValueError, RecursionError):
            # A part of a broken message could pass for a message, so skip to the next one.
            next_line = _LINE_WITHOUT_INDENT.search(written, start.end())
            value = None
            end = next_line.end() if next_line else len(written)
        values.append(value)
        start = _START.search(written, end)
    return values


def _has_a_message_on_its_first_line(start: str) -> bool:
    first_line = next(iter(start.splitlines()), "")
    values = values_in(first_line)
    return bool(values) and None not in values
