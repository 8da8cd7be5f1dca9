"""Any source as tables of raw values: CSV, JSON records or Parquet."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import UnreadableError
from pipeline.readers import text
from pipeline.readers.sources import Source

# Bookkeeping columns. ROW is the row as it came; where absent, the columns themselves are.
SOURCE, NUMBER, ROW, REASON = "__source", "__number", "__row", "__reason"
RECORD_LISTS = ("data", "veiculos")


@dataclass(frozen=True)
class Table:
    """Columns are named by `text.plain_name`."""

    frame: pl.DataFrame
    in_its_reply: bool = False


# Given a line's fields, the names of the columns if a table starts there, and whether
# that line is a header.
FindHeader = Callable[[list[str]], tuple[list[str], bool] | None]


def kind_of(source: Source) -> str:
    if source.head.startswith(b"PAR1"):
        return "parquet"
    start = text.decode(source.head).lstrip()
    if not start and len(source.head) < 4096:
        raise UnreadableError("it is empty")
    return "json" if start[:1] in ("{", "[") else "csv"


def parse_json(content: bytes, name: str) -> Any:
    try:
        return msgspec.json.decode(content)
    except (ValueError, RecursionError):
        decoded = text.decode(content, name).strip()
    try:
        return msgspec.json.decode(decoded)
    except (ValueError, RecursionError) as error:
        try:
            if decoded.startswith("{") and "\n{" in decoded:
                return msgspec.json.Decoder().decode_lines(decoded)
        except (ValueError, RecursionError):
            pass
        raise UnreadableError(f"it is not valid JSON ({error})") from None


def as_text(value: Any) -> str | None:
    """A JSON value as text. The number 919.0 is the id 919."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return msgspec.json.encode(value).decode()


def unique_names(names: Sequence[str]) -> list[str]:
    plain = [text.plain_name(name) for name in names]
    return [n if n and n not in plain[:i] else f"column{i + 1}{n}" for i, n in enumerate(plain)]


def from_json(document: Any) -> Table:
    """The records of a bare array, an ITS or BRT reply, or a {COLUMNS, DATA} snapshot."""
    parts = {}
    if isinstance(document, dict):
        parts = {text.plain_name(key): value for key, value in document.items()}
        document = next((parts[key] for key in RECORD_LISTS if key in parts), None)
    if not isinstance(document, list):
        raise UnreadableError("it is JSON, but without a list of records")
    if isinstance(names := parts.get("columns"), list):
        keys = unique_names([str(name) for name in names])
        records = [
            dict(zip(keys, row, strict=True))
            if isinstance(row, list) and len(row) == len(keys)
            else None
            for row in document
        ]
    else:
        records = [row if isinstance(row, dict) else None for row in document]
        keys = list(dict.fromkeys(key for record in records if record for key in record))
    columns: dict[str, list[str | None]] = {
        name: [as_text(record.get(key)) if record else None for record in records]
        for name, key in zip(unique_names(keys), keys, strict=True)
    }
    columns[ROW] = [msgspec.json.encode(row).decode() for row in document]
    columns[REASON] = [None if record else "not a record" for record in records]
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return Table(frame, in_its_reply="minutoutc" in parts or "nextcursor" in parts)


def from_parquet(source: Source) -> Iterator[Table]:
    try:
        file = pq.ParquetFile(source.path or io.BytesIO(source.whole()), pre_buffer=False)
        names = unique_names(file.schema_arrow.names)
        for batch in file.iter_batches(batch_size=1_000_000):
            batch.validate(full=True)
            frame = pl.DataFrame(batch.rename_columns(names))
            yield Table(frame.select(pl.exclude(pl.Binary)))
    except (pa.ArrowException, OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise UnreadableError(f"it is a damaged Parquet file ({error})") from None
