"""Excel and OpenDocument workbooks: every sheet that has the wanted columns."""

from collections.abc import Iterator

import polars as pl

from pipeline.errors import UnreadableError
from pipeline.readers import text
from pipeline.readers.delimited import HEADER_WITHIN_LINES
from pipeline.readers.sources import Source
from pipeline.readers.tables import Table, Wanted, unique_names


def read(source: Source, wanted: Wanted) -> Iterator[Table]:
    import fastexcel

    try:
        book = fastexcel.read_excel(source.whole())
        sheets = [
            book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names
        ]
        frames = {
            sheet.name: sheet.to_polars()
            for sheet in sheets
            if sheet.visible == "visible" and sheet.height
        }
    except fastexcel.FastExcelError as error:
        raise UnreadableError(
            f"it is a damaged or protected workbook ({text.printable(str(error))})"
        ) from None
    found = [table for name, frame in frames.items() if (table := _table(name, frame, wanted))]
    if not found:
        rows = (row for frame in frames.values() for row in frame.head(HEADER_WITHIN_LINES).rows())
        fullest = max(([cell for cell in row if cell] for row in rows), key=len, default=[])
        raise UnreadableError(f"it is a workbook, and {wanted.lacking(fullest)}")
    yield from found


def _table(sheet: str, frame: pl.DataFrame, wanted: Wanted) -> Table | None:
    for number, row in enumerate(frame.head(HEADER_WITHIN_LINES).rows()):
        if found := wanted.header([(cell or "").strip() for cell in row]):
            names = dict(zip(unique_names(found[0]), found[0], strict=True))
            rows = frame[number + found[1] :].filter(pl.any_horizontal(pl.all().is_not_null()))
            rows = rows.select(pl.nth(at).alias(name) for at, name in enumerate(names))
            return Table(rows, f"a workbook's sheet {sheet!r}", names)
    return None
