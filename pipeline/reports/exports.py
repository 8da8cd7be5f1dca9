"""Tables as files for other programs."""

import json
from pathlib import Path

import polars as pl

from pipeline.errors import SinkdriftError
from pipeline.origin import Origin
from pipeline.warehouse import files

SUFFIXES = (".csv", ".geojson")


def to_csv(frame: pl.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    frame = frame.with_columns(
        pl.Series(name, [_as_text(value) for value in frame[name].to_list()], pl.String)
        for name, kind in frame.schema.items()
        if not (kind.is_numeric() or kind in (pl.String, pl.Boolean, pl.Date, pl.Datetime))
    )
    texts = [name for name, kind in frame.schema.items() if kind == pl.String]
    return frame.with_columns(_defused(frame[name]) for name in texts).write_csv()


def _as_text(value: object) -> str | None:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return None if value is None else str(value)


def _defused(text: pl.Series) -> pl.Series:
    # An id made of coordinates starts with a minus, but can run nothing.
    harmless = text.str.contains(r"^-\d+\.\d{6},-?\d+\.\d{6}$")
    return text.zip_with(harmless.fill_null(True), text.str.replace(r"^(\s*[-=+@]|['\t\r])", "'$1"))


def to_geojson(sinks: pl.DataFrame) -> str:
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
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise SinkdriftError(
            f"Cannot write to {path}: name a file that ends with {' or '.join(suffixes)}."
        )


def write(rows: pl.DataFrame, path: Path, origin: Origin) -> None:
    """Write rows as CSV or GeoJSON. Rows that are not real get columns that say so."""
    if origin.is_simulated:
        for name, mark in origin.as_keys().items():
            free_name = f"data_{name}" if name in rows else name
            rows = rows.with_columns(pl.lit(mark).alias(free_name))
    content = to_csv(rows) if path.suffix.lower() == ".csv" else to_geojson(rows)
    files.write_atomically(path, content)
