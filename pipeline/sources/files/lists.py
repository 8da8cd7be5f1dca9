"""The planner's lists: sinks, costs, tiers, buses and lines. Our own exports are lists too."""

from pathlib import Path

import polars as pl

from pipeline import words
from pipeline.config.settings import Limits
from pipeline.config.value_types import Listing
from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.formats import containers, frames, tables, values
from pipeline.formats.tables import Table
from pipeline.progress import log
from pipeline.radio import OWN_RADIO_COLUMNS
from pipeline.sources.columns import positions, roles

AS_WRITTEN = "as_written"


def name_of(listing: Listing) -> str:
    """Return the name by which messages refer to a list."""
    return str(listing) if isinstance(listing, str | Path) else "the list"


def read(listing: Listing, limits: Limits, key: str, amount: str | None = None) -> pl.DataFrame:
    """Return the distinct rows of `key`, its text as written, `amount`, and `lat` and `lon`.

    The key is null where the text says "missing", which a stored id may still equal. The columns of
    a gateway's own radio are still text, since only some questions read them.
    """
    name = name_of(listing)
    wanted = roles.for_list(key, amount)
    try:
        read_tables = tables_of(listing, limits, wanted, key)
        rows = pl.concat(_typed(table, wanted, key, amount) for table in read_tables)
        rows = rows.filter(pl.col(AS_WRITTEN) != "").unique(maintain_order=True)
        same = pl.coalesce(key, AS_WRITTEN)
        twice = rows.filter(pl.col(amount).n_unique().over(same) > 1) if amount else rows.clear()
        if twice.height:
            raise UnreadableError(
                f"{twice[AS_WRITTEN].min()!r} has two different values of {amount}"
            )
    except UnreadableError as error:
        raise SinkdriftError(f"Cannot read {name}: {error}.") from None
    return rows.filter(pl.struct(AS_WRITTEN, "lat", "lon").is_first_distinct())


def tables_of(listing: Listing, limits: Limits, wanted: roles.Roles, key: str) -> list[Table]:
    """Return a list's tables, or raise if any part is unreadable. Bare ids get the column `key`."""
    failures: dict[str, str] = {}
    given = frames.as_polars(listing)
    if not isinstance(given, str | Path | pl.DataFrame):
        given = pl.DataFrame({key: [str(each) for each in given]}, {key: pl.String})
    items = containers.walk(given, limits, failures.__setitem__)
    read_tables = []
    for item in items:
        own = list(containers.tables(item, wanted))
        sheets = tables.filled_sheets(own)
        if len(sheets) > 1:
            raise UnreadableError(
                f"the sheets {words.listed(sheets, 5)} could each be the list. Save a copy that "
                "has all the rows you mean on one sheet"
            )
        read_tables += own
    if failures or not read_tables:
        raise UnreadableError(next(iter(failures.values()), "it holds no file"))
    return read_tables


def refuse_broken_rows(raw: pl.DataFrame) -> None:
    """Raise an error that shows the first row which could not be split into its columns."""
    if tables.REASON in raw and raw[tables.REASON].count():
        row = raw.drop_nulls(tables.REASON).row(0, named=True)
        raise UnreadableError(f"the row {row[tables.ROW][:80]!r} has a fault: {row[tables.REASON]}")


def empty(listing: Listing, thing: str) -> SinkdriftError:
    """Return the error for a list that has no rows."""
    return SinkdriftError(
        f"{name_of(listing)} lists no {thing}. Fill in the empty list, or leave its option out."
    )


def report_unknown(name: str, ids: pl.Series, known: pl.Series, what: str, view: str) -> None:
    """Warn of the ids that are not known, and refuse a list that has no other."""
    unknown = ids.filter(~known).to_list()
    if unknown:
        message = (
            f"Unknown in {name}: {words.counted(len(unknown), 'id')}, such as {unknown[0]!r}. "
            f"They are not {what}"
        )
        if not known.any():
            raise SinkdriftError(f"{message}; compare them with the `{view}` view.")
        log.warning(f"{message}, and are left out.")


def _typed(table: Table, wanted: roles.Roles, key: str, amount: str | None) -> pl.DataFrame:
    raw = table.frame
    if raw.is_empty():
        raw = pl.DataFrame(schema=dict.fromkeys(tables.unique_names(wanted.needed), pl.String))
    elif not wanted.fits(table.columns):
        raise UnreadableError(f"it {wanted.lacking(list(table.names.values()))}")
    columns = wanted.find(Table(raw, table.format).columns)
    nowhere = values.number(raw, None)
    place = positions.Positions(nowhere, nowhere)
    if roles.has_position(columns):
        place = positions.read(raw, columns, None)
    written = values.as_written(raw, columns[key][0]) if key in columns else place.as_ids()
    if tables.REASON in raw and raw[tables.REASON].count():
        # An id made of coordinates holds a comma, and people leave it unquoted.
        is_whole = raw[tables.ROW].str.contains(r"^\s*-?\d+\.\d{6},-?\d+\.\d{6}\s*$")
        refuse_broken_rows(raw.filter(~is_whole.fill_null(False)))
        written = written.zip_with(raw[tables.REASON].is_null(), raw[tables.ROW].str.strip_chars())
    if "workbook" not in table.format:
        # A CSV export puts an apostrophe before what a spreadsheet would run as a formula.
        written = written.str.replace(r"^'([-=+@'])", "$1")
    rows = pl.DataFrame({key: values.plain_ids(written), AS_WRITTEN: written})
    if amount:
        rows = rows.with_columns(_amounts(raw, columns[amount][0], amount, written))
    has_radios = all(column in columns for column in OWN_RADIO_COLUMNS)
    for column in OWN_RADIO_COLUMNS:
        as_text = values.label(raw, columns[column][0] if has_radios else None)
        rows = rows.with_columns(as_text.alias(column))
    return rows.with_columns(lat=place.lat, lon=place.lon)


def _amounts(raw: pl.DataFrame, column: str, amount: str, ids: pl.Series) -> pl.Series:
    written = raw[column].cast(pl.String).fill_null("")
    numbers = values.number(raw, column)
    bad = ~numbers.is_between(0, 1e12).fill_null(False)
    if not raw.schema[column].is_numeric():
        bad |= written.str.contains(r"^\s*[1-9]\d{0,2}[,.]\d{3}\s*$")  # Thousands, or decimals?
    bad = bad & (ids != "").fill_null(False)
    if bad.any():
        raise UnreadableError(
            f"the {amount} of {ids.filter(bad)[0]} is {written.filter(bad)[0]!r}; write "
            "a number of at least 0, with no thousands separator and not with three decimals"
        )
    return numbers.alias(amount)
