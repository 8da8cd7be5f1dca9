"""CSV as people save it: any separator, titles above the header, blank and broken rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, pairwise

import polars as pl

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats.archives import Source
from pipeline.formats.tables import REASON, ROW, Table, Wanted, unique_names

SEPARATORS = ",;\t|"
_SEPARATOR_NAMES = {";": "semicolons", "\t": "tabs", "|": "bars"}
HEADER_WITHIN_LINES = 30
MAX_LINE_CHARS = 1_000_000
MAX_LINES_IN_A_FIELD = 10


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    """Yield tables of text. Where files were joined, each further header starts another."""
    chunks = _lines(source)
    lines = next(chunks, [])
    start, separator, written = _locate(lines, wanted)
    header = lines[start - 1] if start else None
    for chunk in chain([lines[start:]], chunks):
        without_digits = (~pl.Series(chunk, dtype=pl.String).str.contains(r"^\s*$|\d\d")).arg_true()
        headers = {
            at: table_start
            for at in without_digits
            if chunk[at] != header
            and (table_start := _header(chunk[at], wanted))
            and table_start[2]
        }
        for first, after in pairwise([-1, *headers, len(chunk)]):
            if first >= 0:
                header = chunk[first]
                separator, written, _ = headers[first]
            rows = _join_quoted(chunk[first + 1 : after], separator, len(written))
            yield _table(rows, separator, written, header)


def plain_rows(content: str, wanted: Wanted) -> tuple[str, list[str]] | None:
    """Return a small file's header and rows, if it has a header and nothing above it."""
    header, *rows = _cut(content.rstrip("\x1a"))
    table_start = _header(header, wanted)
    return (header, [row for row in rows if row]) if table_start and table_start[2] else None


def from_plain_rows(header: str, rows: list[str], wanted: Wanted) -> Table | None:
    """Return the rows of several files, or None unless each is a row of data by itself."""
    table_start = _header(header, wanted)
    lines = pl.Series(rows, dtype=pl.String)
    if (
        not table_start
        or (
            ~lines.str.contains(r"\d\d") | (lines.str.count_matches('"', literal=True) % 2 == 1)
        ).any()
    ):
        return None
    table = _table(rows, table_start[0], table_start[1], header)
    return table if table.frame.height == len(rows) else None


def has_header(head: bytes, wanted: Wanted) -> bool:
    """Return whether a table with the wanted columns starts in these first bytes of a file."""
    return any(_header(line, wanted) for line in _cut(text.decode(head))[:HEADER_WITHIN_LINES])


def likely_header(rows: Iterable[list[str]]) -> list[str]:
    """Return the row to show as the header where none fits: the one with the most names."""
    return max(
        rows,
        key=lambda row: sum(not re.search(r"\d\d|^$", field) for field in row) + len(row) / 1000,
        default=[],
    )


def _table(rows: list[str], separator: str, written: list[str], header: str | None) -> Table:
    names = unique_names(written)
    return Table(
        _split(rows, separator, names, header),
        "CSV" if separator == "," else f"text with {_SEPARATOR_NAMES[separator]} between fields",
        dict(zip(names, written, strict=True)),
        resplit=partial(_fields, separator=separator),
    )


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
        if '\\"' not in line:
            return next(
                csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), []
            )
    except csv.Error:
        pass
    # Quotes inside a field were not doubled. It ends at the first quote before a separator.
    between = re.escape(separator)
    field = rf' *"((?:(?!{between}"[^{between}]).)*?)" *(?:{between})|([^{between}]*){between}'
    matches = re.findall(field, line + separator)
    return [quoted.replace('\\"', '"').replace('""', '"') or bare for quoted, bare in matches]


def _header(line: str, wanted: Wanted) -> tuple[str, list[str], bool] | None:
    """Return the separator and the names if a table starts here, and whether this is its header."""
    for separator in sorted(SEPARATORS, key=line.count, reverse=True):
        table_start = wanted.header(
            [field.strip().lstrip("\ufeff") for field in _fields(line, separator)]
        )
        if table_start:
            return separator, *table_start
    return None


def _locate(lines: list[str], wanted: Wanted) -> tuple[int, str, list[str]]:
    top = lines[:HEADER_WITHIN_LINES]
    for number, line in enumerate(top):
        start = _header(line, wanted)
        if start:
            separator, names, is_header = start
            return number + is_header, separator, names
    splits = [
        [field.strip() for field in _fields(line, each)] for line in top for each in SEPARATORS
    ]
    raise UnreadableError(f"it is text, and {wanted.lacking(likely_header(splits))}")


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


def _quoted(lines: pl.Series, separator: str) -> pl.Series:
    """Return the fields of lines that have more in their quotes than plain text."""
    field = f'(?:"[^"\\\\]*"|[^"{separator}]*)'
    is_tidy = lines.str.contains(f"^{field}(?:[{separator}]{field})*$")
    ended = (lines.filter(is_tidy) + separator).str.extract_all(f"{field}[{separator}]")
    tidy = ended.list.eval(pl.element().str.head(-1).str.strip_chars('"'))
    others = [_fields(line, separator) for line in lines.filter(~is_tidy)]
    return _merged(is_tidy, tidy, pl.Series(others, dtype=pl.List(pl.String)))


def _merged(is_first: pl.Series, first: pl.Series, second: pl.Series) -> pl.Series:
    order = pl.concat([is_first.arg_true(), (~is_first).arg_true()]).arg_sort()
    return pl.concat([first, second])[order]


def _split(lines: list[str], separator: str, names: list[str], header: str | None) -> pl.DataFrame:
    row = pl.col(ROW)
    frame = pl.DataFrame({ROW: lines}, schema={ROW: pl.String})
    frame = frame.filter(row.str.strip_chars(f'{separator}" \t\xa0') != "", row.ne_missing(header))
    field = f'("[^"{separator}]*"|[^"{separator}]*)'
    plain = frame[ROW].str.contains(f"^{field}([{separator}]{field})*$")
    fields = frame[ROW].str.replace_all('"', "", literal=True).str.split(separator)
    if not plain.all():
        fields = _merged(plain, fields.filter(plain), _quoted(frame[ROW].filter(~plain), separator))
    surplus = fields.list.len() > len(names)
    if surplus.any():
        surplus = fields.list.slice(len(names)).list.join("").str.strip_chars() != ""
    return frame.with_columns(
        *(fields.list.get(i, null_on_oob=True).alias(name) for i, name in enumerate(names)),
        pl.when(surplus).then(pl.lit("more fields than the header")).alias(REASON),
    )
