"""Excel and OpenDocument workbooks: every sheet that has the wanted columns."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from pipeline import text
from pipeline.errors import UnreadableError
from pipeline.formats.archives import Source
from pipeline.formats.delimited import HEADER_WITHIN_LINES, likely_header
from pipeline.formats.tables import Table, Wanted, unique_names

_OPEN_DOCUMENT_PARTS = ("mimetype", "META-INF/manifest.xml", "content.xml")

_TIME_OF_DAY = re.compile(
    rb'office:time-value="P(?:(\d{1,9})D)?T?(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9})(\.\d+)?S)?"'
)


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    """Yield each visible sheet that has the wanted columns."""
    import fastexcel

    try:
        book = fastexcel.read_excel(_tidied(source.whole(), source))
        sheets = [
            book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names
        ]
        frames = {
            sheet.name: sheet.to_polars()
            for sheet in sheets
            if sheet.visible == "visible" and sheet.height
        }
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
    ) as error:
        raise UnreadableError(
            f"it is a damaged or protected workbook ({text.printable(str(error))})"
        ) from None
    fitting = [table for name, frame in frames.items() if (table := _table(name, frame, wanted))]
    if not fitting:
        rows = (row for frame in frames.values() for row in frame.head(HEADER_WITHIN_LINES).rows())
        fullest = likely_header([cell for cell in row if cell] for row in rows)
        raise UnreadableError(f"it is a workbook, and {wanted.lacking(fullest)}")
    yield from fitting


def _tidied(content: bytes, source: Source) -> bytes:
    """Rewrite what the parser refuses in OpenDocument: GDAL's indented tags, and times of day."""
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if "content.xml" not in book.namelist():
            return content
        needed_parts = [each for each in book.infolist() if each.filename in _OPEN_DOCUMENT_PARTS]
        source.check_whole(sum(each.file_size for each in needed_parts))
        tidied = io.BytesIO()
        with zipfile.ZipFile(tidied, "w") as copy:
            for each in needed_parts:
                part = re.sub(rb">[ \t]*[\r\n]\s*<", b"><", book.read(each))
                part = part.replace(b'office:value-type="time"', b'office:value-type="string"')
                copy.writestr(each.filename, _TIME_OF_DAY.sub(_as_text, part))
    return tidied.getvalue()


def _as_text(time: re.Match[bytes]) -> bytes:
    days, hours, minutes, seconds = (int(part or 0) for part in time.groups()[:4])
    clock = b"%02d:%02d:%02d" % (24 * days + hours, minutes, seconds)
    return b'office:string-value="' + clock + (time[5] or b"") + b'"'


def _table(sheet: str, frame: pl.DataFrame, wanted: Wanted) -> Table | None:
    """Return a sheet's table, or None if it lacks the wanted columns."""
    top = frame.head(HEADER_WITHIN_LINES).rows()
    starts = [wanted.header([(cell or "").strip() for cell in row]) for row in top]
    for number, (start, below) in enumerate(pairwise([*starts, None])):
        if not start:
            continue
        written, is_header = start
        if is_header and below and below[1]:  # This row holds titles for groups of columns.
            continue
        names = dict(zip(unique_names(written), written, strict=True))
        rows = frame[number + is_header :].filter(pl.any_horizontal(pl.all().is_not_null()))
        rows = rows.select(pl.nth(at).alias(name) for at, name in enumerate(names))
        return Table(rows, f"a workbook's sheet {sheet!r}", names, sheet=sheet)
    return None
