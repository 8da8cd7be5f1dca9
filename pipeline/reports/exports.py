"""Tables as files for other programs."""

import io
import json
import re
from collections.abc import Callable
from pathlib import Path

import polars as pl

from pipeline import addresses
from pipeline.errors import SinkdriftError
from pipeline.origin import Origin
from pipeline.warehouse import files

TABLE_SUFFIXES = (".csv", ".xlsx")
SUFFIXES = (*TABLE_SUFFIXES, ".geojson")


def to_csv(frame: pl.DataFrame) -> str:
    """Return a frame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe
    before it.
    """
    frame = _flat(frame)
    texts = [name for name, kind in frame.schema.items() if kind == pl.String]
    return frame.with_columns(_defused(frame[name]) for name in texts).write_csv()


def to_workbook(frame: pl.DataFrame) -> bytes:
    """Return an Excel workbook, in which text is never a number, a formula or a link."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "nan_inf_to_errors": True, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(content, options) as book:
        sheet = book.add_worksheet()
        as_text = book.add_format({"num_format": "@"})  # So that it stays text when it is edited.
        flat = _flat(frame).with_columns(pl.col(pl.Datetime).cast(pl.String))
        for row, values in enumerate([flat.columns, *flat.rows()]):
            for column, value in enumerate(values):
                if isinstance(value, str):
                    sheet.write_string(row, column, value, as_text)
                else:
                    sheet.write(row, column, value)
        sheet.freeze_panes(1, 0)
        sheet.autofit()
    return content.getvalue()


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the frame with text for the values that a cell cannot hold."""
    return frame.with_columns(
        pl.Series(name, [_as_text(value) for value in frame[name].to_list()], pl.String)
        for name, kind in frame.schema.items()
        if not (kind.is_numeric() or kind in (pl.String, pl.Boolean, pl.Date, pl.Datetime))
    )


def _as_text(value: object) -> str | None:
    if isinstance(value, list):
        return " ".join(_quoted(str(item)) for item in value)
    return None if value is None else str(value)


def _quoted(item: str) -> str:
    """Return an item of a list as it is written in a cell, in quotes if it holds a space."""
    if item and not re.search(r'[\s"]', item):
        return item
    return '"' + item.replace('"', '""') + '"'


def _defused(text: pl.Series) -> pl.Series:
    # An id made of coordinates starts with a minus, but can run nothing.
    harmless = text.str.contains(r"^-\d+\.\d{6},-?\d+\.\d{6}$")
    return text.zip_with(harmless.fill_null(True), text.str.replace(r"^(\s*[-=+@]|['\t\r])", "'$1"))


def to_geojson(sinks: pl.DataFrame) -> str:
    """Return rows that have `lat` and `lon` as a GeoJSON collection of points."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]},
            "properties": row,
        }
        for row in sinks.iter_rows(named=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, default=str) + "\n"


def check_target(path: Path, suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Refuse a name that cannot be written. Call it before the work, so that this costs nothing."""
    addresses.refuse_as_a_file(path)
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise SinkdriftError(
            f"Cannot write to {path}: name a file that ends with {' or '.join(suffixes)}."
        )


def write(rows: pl.DataFrame, path: Path, origin: Origin) -> None:
    """Write rows in the format of the file's ending. Those that are not real say so in columns."""
    if origin.is_simulated:
        for name, mark in origin.as_keys().items():
            free_name = f"data_{name}" if name in rows else name
            rows = rows.with_columns(pl.lit(mark).alias(free_name))
    writers: dict[str, Callable[[pl.DataFrame], str | bytes]] = {
        ".csv": to_csv,
        ".xlsx": to_workbook,
        ".geojson": to_geojson,
    }
    files.write_atomically(path, writers[path.suffix.lower()](rows))
