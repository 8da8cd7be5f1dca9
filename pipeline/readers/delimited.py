"""CSV as people save it: any separator, titles above the header, blank and broken rows."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, pairwise

import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers import text
from pipeline.readers.sources import Source
from pipeline.readers.tables import REASON, ROW, FindHeader, Table, unique_names

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 30
MAX_LINE_CHARS = 1_000_000
MAX_LINES_IN_A_FIELD = 10


def read(source: Source, find_header: FindHeader, wanted: str) -> Iterator[Table]:
    """Tables of text. `wanted` describes the header, for the error if there is none."""
    chunks = _lines(source)
    lines = next(chunks, [])
    start, separator, names = _locate(lines, find_header, wanted)
    header = lines[start - 1] if start else None
    for chunk in chain([lines[start:]], chunks):
        yield Table(_split(_join_quoted(chunk, separator, len(names)), separator, names, header))


def _lines(source: Source) -> Iterator[list[str]]:
    pending = ""
    for block in text.decode_blocks(source.blocks(), source.name):
        pending += block
        if len(pending) > MAX_LINE_CHARS:
            *lines, pending = _cut(pending)
            if len(pending) > MAX_LINE_CHARS:
                raise UnreadableError(f"it has a line of over {MAX_LINE_CHARS:,} characters")
            yield lines
    yield _cut(pending.rstrip("\x1a"))


def _cut(content: str) -> list[str]:
    return content.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _fields(line: str, separator: str) -> list[str]:
    if line.count('"') % 2:  # An unbalanced quote must not swallow the fields after it.
        opened = f'(^|[{separator}])"([^"]*[{separator}]"|[^"]*$)'
        line = re.sub(opened, r"\1\2", line, count=1)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _locate(lines: list[str], find: FindHeader, wanted: str) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES]):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            if found := find([field.strip() for field in _fields(line, separator)]):
                names, is_header = found
                return number + is_header, separator, unique_names(names)
    first = next((line for line in lines if line.strip()), "")[:80]
    raise UnreadableError(f"it is in no known format: it starts {first!r}, and needs {wanted}")


def _join_quoted(lines: list[str], separator: str, width: int) -> list[str]:
    """Rejoin the rows whose quoted field holds a line break."""
    odd = (pl.Series(lines, dtype=pl.String).str.count_matches('"') % 2 == 1).arg_true().to_list()
    for first, last in pairwise(odd):
        two_rows = all(lines[at].count(separator) >= width - 1 for at in (first, last))
        if lines[first] and last - first < MAX_LINES_IN_A_FIELD and not two_rows:
            joined = " ".join(lines[first : last + 1])
            if len(_fields(joined, separator)) == width:
                lines[first : last + 1] = [joined] + [""] * (last - first)
    return lines


def _split(lines: list[str], separator: str, names: list[str], header: str | None) -> pl.DataFrame:
    row = pl.col(ROW)
    frame = pl.DataFrame({ROW: lines}, schema={ROW: pl.String})
    frame = frame.filter(row.str.strip_chars(f'{separator}" \t\xa0') != "", row.ne_missing(header))
    field = f'("[^"{separator}]*"|[^"{separator}]*)'
    plain = frame[ROW].str.contains(f"^{field}([{separator}]{field})*$")
    fields = frame[ROW].str.replace_all('"', "", literal=True).str.split(separator)
    if not plain.all():
        quoted = [_fields(line, separator) for line in frame[ROW].filter(~plain)]
        order = pl.concat([plain.arg_true(), (~plain).arg_true()]).arg_sort()
        fields = pl.concat([fields.filter(plain), pl.Series(quoted, dtype=fields.dtype)])[order]
    surplus = fields.list.slice(len(names)).list.join("").str.strip_chars() != ""
    return frame.with_columns(
        *(fields.list.get(i, null_on_oob=True).alias(name) for i, name in enumerate(names)),
        pl.when(surplus).then(pl.lit("more fields than the header")).alias(REASON),
    )
