"""Small files of one shape, read as one table. A frame for each would cost more than its rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from pipeline import text
from pipeline.formats import containers, delimited, json_records, realtime, xml_records
from pipeline.formats.archives import Source
from pipeline.formats.records import Records, fitting_names, names_in
from pipeline.formats.tables import NUMBER, SOURCE, Table, unique_names
from pipeline.sources.columns.roles import Roles


@dataclass(frozen=True)
class SmallFile:
    """A file that is parsed into plain values. Those of one `shape` can be `joined`."""

    source: Source
    shape: Hashable
    rows: Any  # A list, or Records.
    joined: Callable[[list[Any]], Table | None]


def small_file(source: Source, wanted: Roles) -> SmallFile | None:
    """Return the file's values, or None if it must be read by itself."""
    kind = containers.kind_of(source.head)
    content = source.if_small() if kind in ("protobuf", "CSV", "JSON", "XML") else None
    if content is None:
        return None
    if kind == "protobuf":
        rows = realtime.rows_of(content)
        return SmallFile(source, kind, rows, lambda parts: realtime.from_rows([*chain(*parts)]))
    if kind == "CSV":
        plain = delimited.plain_rows(text.decode(content, source.name), wanted)
        if not plain:
            return None
        header, lines = plain
        return SmallFile(
            source,
            header,
            lines,
            lambda parts: delimited.from_plain_rows(header, [*chain(*parts)], wanted),
        )
    if kind == "XML":
        first, *more = xml_records.read(source)
    else:
        first, *more = json_records.of_text(text.decode(content, source.name), source.name, wanted)
    for each in more:
        first.extend(each)
    # Optional fields may differ from file to file, as long as the same ones play the roles.
    names = fitting_names(first.values, wanted) or unique_names(
        names_in(next(iter(first.values), {}))
    )
    playing = tuple((role, *columns) for role, columns in wanted.find(names).items())
    return SmallFile(source, (first.kind, playing), first, _joined_records)


def _joined_records(parts: list[Records]) -> Table:
    whole = replace(parts[0], values=[], rows={}, reasons={})
    for part in parts:
        whole.extend(part)
    return whole.table()


def table_of(files: list[SmallFile]) -> Table | None:
    """Return the files' rows, each numbered within its own file; None if they cannot be joined."""
    table = files[0].joined([each.rows for each in files])
    if not table:
        return None
    counts = np.array([len(each.rows) for each in files])
    file = np.repeat(np.arange(len(files)), counts)
    numbers = np.arange(len(file)) - (np.cumsum(counts) - counts)[file] + 1
    names = pl.Series(SOURCE, [each.source.name for each in files], pl.String).gather(file)
    return realtime.completed(
        replace(table, frame=table.frame.with_columns(names, pl.Series(NUMBER, numbers)))
    )
