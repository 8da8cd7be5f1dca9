"""Ids, numbers and positions from raw columns, and the rows to set aside."""

from collections.abc import Callable, Collection

import polars as pl

from pipeline.errors import RefusedError
from pipeline.formats.tables import NUMBER, REASON, ROW, SOURCE

QUARANTINE = {"source": pl.String, "row_number": pl.Int64, "reason": pl.String, "row": pl.String}
# What R, pandas, SQL, JavaScript and spreadsheets write for a value that is not there.
MISSING = (
    "",
    "NA",
    "N/A",
    "#N/A",
    "<NA>",
    "NAN",
    "NULL",
    "(NULL)",
    "NONE",
    "NIL",
    "UNDEFINED",
    "\\N",
)
_SCIENTIFIC = r"(?i)^\s*(\d)(?:[.,](\d+))?E\+(\d\d?)\s*$"

StoredIds = Callable[[], Collection[str]]


def as_written(frame: pl.DataFrame, name: str | None) -> pl.Series:
    """Return a column as trimmed text, or several as one with spaces between."""
    if name and "+" in name:
        parts = (pl.lit(as_written(frame, part)) for part in name.split("+"))
        return pl.select(pl.concat_str(parts, separator=" ", ignore_nulls=True)).to_series()
    if name is None or frame.schema[name].is_nested() or frame.schema[name] == pl.Object:
        return pl.Series([None] * frame.height, dtype=pl.String)
    column = frame[name].fill_nan(None) if frame.schema[name].is_float() else frame[name]
    return column.cast(pl.String).str.strip_chars()


def label(frame: pl.DataFrame, name: str | None) -> pl.Series:
    """Return a column as trimmed text, which is null where it is blank or says "missing"."""
    written = as_written(frame, name)
    return written.set(written.str.to_uppercase().is_in(MISSING).fill_null(False), None)


def ids(
    frame: pl.DataFrame, name: str | None, source: str | None = None, stored: StoredIds = tuple
) -> pl.Series:
    """Return a column of ids by the one rule: 4101.0 is 4101, 007 stays, and NA is none.

    An id that is `stored` already keeps its exact text. Given the `source` to blame, an id that a
    spreadsheet has rounded is refused. Several columns make one id, with dashes between.
    """
    if name and "+" in name:
        parts = (pl.lit(ids(frame, part, source, stored)) for part in name.split("+"))
        return pl.select(pl.concat_str(parts, separator="-")).to_series()
    written = as_written(frame, name)
    distinct = written.drop_nulls().unique().to_frame("id")
    distinct = distinct.with_columns(plain=plain_ids(distinct["id"]))
    odd = distinct.filter(pl.col("id").ne_missing(pl.col("plain")) | lacks_digits(pl.col("id")))
    if (odd["id"] != "").any():
        odd = odd.filter(~pl.col("id").is_in(list(stored())))
    rounded = odd.filter(lacks_digits(pl.col("id")))
    if source and rounded.height:
        raise digits_lost(source, "id", str(rounded["id"].min()))
    return written.replace(odd["id"], odd["plain"]) if odd.height else written


def plain_ids(written: pl.Series) -> pl.Series:
    """Return ids without what a spreadsheet adds to them, such as ".0" after a number."""
    plain = label(written.to_frame("id"), "id").str.replace(r'^="(.*)"$', "$1")
    whole = plain.str.replace(",", ".").cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    spelled_out = (
        plain.str.contains(_SCIENTIFIC)
        & ~pl.select(lacks_digits(pl.lit(plain))).to_series()
        & whole.is_not_null()
    )
    return whole.cast(pl.String).zip_with(
        spelled_out.fill_null(False), plain.str.replace(r"^(\d+)[.,]0{1,2}$", "$1")
    )


def as_stored(plain: pl.Series, written: pl.Series, stored: pl.Series) -> pl.Series:
    """Return a list's ids as they are stored: by their exact text, or else by the rule for ids."""
    known = stored.unique().sort()
    by_rule = dict(zip(plain_ids(known), known, strict=True)) | dict(zip(known, known, strict=True))
    matched = [
        own if own in by_rule and by_rule[own] == own else by_rule.get(each, each) if each else own
        for each, own in zip(plain, written, strict=True)
    ]
    return pl.Series(plain.name, matched, pl.String)


def lacks_digits(written: pl.Expr, needed: int = 99) -> pl.Expr:
    """Say whether a number such as 3.56307E+14 has fewer digits than places, or than are needed."""
    parts = written.str.extract_groups(_SCIENTIFIC).struct
    places = parts.field("3").cast(pl.Int64).clip(upper_bound=needed - 1)
    return (parts.field("2").str.len_chars().fill_null(0) < places).fill_null(False)


def digits_lost(source: str, what: str, value: str) -> RefusedError:
    """Return the error for an id or a time that a spreadsheet has rounded."""
    return RefusedError(
        f"In {source}, the {what} {value} has lost digits, as happens when a spreadsheet saves a "
        "long number. Export the file again from its source, with that column as text."
    )


def number(frame: pl.DataFrame, name: str | None) -> pl.Series:
    """Return a column with decimal points or commas as numbers; null where there is none."""
    if name is None or frame.schema[name].is_nested():
        return pl.Series([None] * frame.height, dtype=pl.Float64)
    column = frame[name] if frame.schema[name].is_numeric() else frame[name].cast(pl.String)
    numbers = column.cast(pl.Float64, strict=False)
    if column.dtype == pl.String and numbers.null_count() > column.null_count():
        respelled = column.str.strip_chars().str.replace_many([",", "\u2212"], [".", "-"])
        numbers = respelled.cast(pl.Float64, strict=False)
    return numbers.fill_nan(None)


def set_aside(
    raw: pl.DataFrame, typed: pl.DataFrame, problem: pl.Expr
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the usable typed rows, and the rows of `quarantine` for the others."""
    reasons = typed.with_columns(problem.alias(REASON))[REASON]
    if REASON in raw:
        reasons = raw[REASON].fill_null(reasons)
    bad = reasons.is_not_null()
    if not bad.any():
        return typed, pl.DataFrame(schema=QUARANTINE)
    fields = pl.struct(pl.exclude(SOURCE, NUMBER, REASON)).struct.json_encode()
    quarantined = raw.filter(bad).select(
        source=pl.col(SOURCE).cast(pl.String),
        row_number=pl.col(NUMBER).cast(pl.Int64),
        reason=reasons.filter(bad),
        row=ROW if ROW in raw else fields,
    )
    return typed.filter(~bad), quarantined
