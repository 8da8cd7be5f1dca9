"""A planner's places, such as schools or monitors, from any table or GIS file with positions."""

from dataclasses import replace

import polars as pl

from pipeline import words
from pipeline.config.settings import Limits
from pipeline.config.value_types import Listing
from pipeline.errors import SinkdriftError, UnreadableError
from pipeline.formats import tables, values
from pipeline.formats.tables import REASON, Table
from pipeline.geography import Place
from pipeline.progress import log
from pipeline.sources.columns import positions, roles
from pipeline.sources.files import lists

_ROLES = replace(roles.STOPS, has_option=False)


def read(listing: Listing, limits: Limits, near: Place) -> pl.DataFrame:
    """Return `name`, `lat` and `lon`. Unusable rows are left out, with a warning."""
    name = lists.name_of(listing)
    try:
        read_tables = [
            t for t in lists.tables_of(listing, limits, _ROLES, "name") if t.frame.height
        ]
        if not read_tables:
            raise lists.empty(listing, "place")
        rows = pl.concat(_typed(table, near) for table in read_tables)
    except UnreadableError as error:
        raise SinkdriftError(f"Cannot read {name}: {error}.") from None
    rows = rows.with_row_index("row", 1).with_columns(
        name=pl.coalesce("name", pl.format("place {}", "row")),
        problem=pl.coalesce(REASON, positions.problem(near)),
    )
    bad = rows.drop_nulls("problem")
    if bad.height:
        example = f"such as {bad['name'][0]!r} ({bad['problem'][0]})"
        if bad.height == rows.height:
            raise SinkdriftError(
                f"Cannot read {name}: no place is usable, {example}.",
                "Give points, as lat and lon in decimal degrees or in a GIS file.",
            )
        left_out = words.counted(bad.height, "place is", "places are")
        log.warning(f"Warning: in {name}, {left_out} not usable and left out, {example}.")
    return rows.filter(pl.col("problem").is_null()).select("name", "lat", "lon")


def _typed(table: Table, near: Place) -> pl.DataFrame:
    raw = table.frame
    if not _ROLES.fits(table.columns):
        raise UnreadableError(f"it {_ROLES.lacking(list(table.names.values()))}")
    by_role = _ROLES.find(table.columns)
    place = positions.read(raw, by_role, near)
    label = values.label(raw, by_role.get("name", by_role.get("id", [None]))[0])
    fault = values.label(raw, tables.REASON if tables.REASON in raw else None)
    return pl.DataFrame({"name": label, "lat": place.lat, "lon": place.lon, REASON: fault})
