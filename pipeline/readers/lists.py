"""The planner's lists: sinks, stop costs, tiers of buses. Our own exports are lists too."""

from pathlib import Path

import polars as pl

from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.readers import delimited, geojson, sources, tables, values
from pipeline.readers.text import plain_name
from pipeline.settings import Limits


def read(path: Path, limits: Limits, key: str, amount: str | None = None) -> pl.DataFrame:
    """The distinct rows of `key` and `amount`."""
    failures: dict[str, str] = {}
    needed = [key, amount] if amount else [key]
    try:
        frames = [_table(s, needed) for s in sources.walk(path, limits, failures.__setitem__)]
        if failures or not frames:
            raise UnreadableError(next(iter(failures.values()), "it holds no file"))
        return _typed(pl.concat(frames, how="diagonal_relaxed"), key, amount)
    except UnreadableError as error:
        raise SinkdriftError(f"Cannot read {path}: {error}.") from None


def _table(source: sources.Source, needed: list[str]) -> pl.DataFrame:
    def header(fields: list[str]) -> tuple[list[str], bool] | None:
        return (
            (fields, True) if set(map(plain_name, needed)) <= set(map(plain_name, fields)) else None
        )

    wanted = f"a header with {' and '.join(needed)}"
    kind = tables.kind_of(source)
    if kind == "csv":
        return pl.concat(table.frame for table in delimited.read(source, header, wanted))
    if kind == "parquet":
        frame = pl.concat(table.frame for table in tables.from_parquet(source))
    elif (
        isinstance(document := tables.parse_json(source.whole(), source.name), dict)
        and "features" in document
    ):
        frame = geojson.points(document).frame
    else:
        frame = tables.from_json(
            document.get("sinks") if isinstance(document, dict) else document
        ).frame
    if frame.is_empty():
        return pl.DataFrame(schema=dict.fromkeys(map(plain_name, needed), pl.String))
    if not header(frame.columns):
        raise UnreadableError(f"it needs {wanted}")
    return frame


def _typed(raw: pl.DataFrame, key: str, amount: str | None) -> pl.DataFrame:
    ids = values.label(raw, plain_name(key))
    if tables.REASON in raw and not (broken := raw.drop_nulls(tables.REASON)).is_empty():
        # An id made of coordinates holds a comma, and people leave it unquoted.
        whole = broken[tables.ROW].str.contains(r"^\s*-?\d+\.\d{6},-?\d+\.\d{6}\s*$")
        if not whole.all():
            row = broken.filter(~whole).row(0, named=True)
            raise UnreadableError(f"the row {row[tables.ROW][:80]!r} has {row[tables.REASON]}")
        unquoted = pl.col(tables.ROW).str.strip_chars()
        ids = pl.when(pl.col(tables.REASON).is_null()).then(ids).otherwise(unquoted)
    rows = raw.select(
        # Exports put an apostrophe before what a spreadsheet would run as a formula.
        ids.str.replace(r"^'([-=+@'])", "$1").alias(key),
    )
    if amount:
        written = raw[plain_name(amount)].cast(pl.String).fill_null("")
        rows = rows.with_columns(values.number(raw, plain_name(amount)).alias(amount))
        bad = ~rows[amount].is_between(0, 1e12).fill_null(False)
        bad |= written.str.contains(r"^\s*[1-9]\d{0,2}[,.]\d{3}\s*$")  # Thousands, or decimals?
        if (bad := bad & rows[key].is_not_null()).any():
            raise UnreadableError(
                f"the {amount} of {rows[key].filter(bad)[0]} is {written.filter(bad)[0]!r}; write "
                "a number of at least 0, with no thousands separator and not with three decimals"
            )
        twice = rows.drop_nulls(key).unique([key, amount]).filter(pl.col(key).is_duplicated())
        if twice.height:
            raise UnreadableError(f"{twice[key].min()!r} has two different values of {amount}")
    return rows.drop_nulls(key).unique(key, keep="first", maintain_order=True)
