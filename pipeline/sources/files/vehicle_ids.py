"""Naming the vehicles of a feed that leaves out their ids, or whose operators share them."""

from dataclasses import replace

import polars as pl

from pipeline import text
from pipeline.errors import RefusedError
from pipeline.formats import values
from pipeline.formats.realtime import ID, LAT, LON, POLLED, TIME
from pipeline.formats.tables import SOURCE, Table
from pipeline.sources.columns import roles
from pipeline.sources.columns.roles import Roles
from pipeline.sources.files import two_places

# What names a vehicle that has no id, the likeliest first.
_STAND_INS = {
    "vehiclevehiclelabel": "its label",
    "vehiclevehiclelicenseplate": "its licence plate",
    "id": "its entity's id",
}


def with_operator(table: Table, wanted: Roles) -> str | None:
    """Return the columns that name a bus together, if operators in one poll share a number."""
    operators = [
        name for name in map(text.plain_name, roles.OPERATORS.split()) if name in table.frame
    ]
    if not operators or "bus" in wanted.given:
        return None
    bus = wanted.find(table.columns)["bus"][0]
    pairs = table.frame.select(operators[0], bus).drop_nulls().unique()
    if pairs[bus].n_unique() == pairs.height:
        return None
    return table.written(f"{operators[0]}+{bus}")


def identified(table: Table, distrusted: set[str]) -> Table:
    """Name each vehicle that has no id by the first stand-in that behaves like a vehicle.

    A stand-in that does not is added to `distrusted`, so that one import stays of one mind.
    """
    frame = table.frame
    if LAT not in frame or LON not in frame:
        return table
    ids = values.label(frame, ID)
    is_placed = values.number(frame, LAT).is_not_null()
    used = [ID] if (ids.is_not_null() & is_placed).any() else []
    for column in _STAND_INS:
        if column not in frame or column in distrusted:
            continue
        own = values.label(frame, column)
        filled = ids.is_null() & own.is_not_null() & is_placed
        if not filled.any():
            continue
        if _behaves_like_a_vehicle(frame.filter(filled), column):
            ids = ids.fill_null(own)
            used.append(column)
        else:
            distrusted.add(column)
    if not used and is_placed.any():
        tried = " and ".join(said for column, said in _STAND_INS.items() if column in distrusted)
        why = (
            f"{tried} cannot be one bus: they may be a destination or a row's number"
            if tried
            else "no label or plate"
        )
        raise RefusedError(
            f"In {frame[SOURCE][0]}, a vehicle has no vehicle.id, and {why}. If a field does name "
            "the bus, use --columns bus=NAME."
        )
    if used in ([], [ID]):
        return table
    names = table.names | {ID: " or ".join(map(table.written, used))}
    return replace(table, frame=frame.with_columns(ids.alias(ID)), names=names)


def _behaves_like_a_vehicle(frame: pl.DataFrame, column: str) -> bool:
    """Return whether a column could name the vehicles.

    Each value must be in one place in each poll, must drive from one poll to the next, and must not
    just count the rows.
    """
    polled = POLLED if POLLED in frame else TIME if TIME in frame else None
    is_temporal = polled and frame.schema[polled].is_temporal()
    seen = pl.DataFrame(
        {
            "bus_id": values.label(frame, column),
            "file": frame[SOURCE],
            "t": frame[str(polled)].dt.epoch("s") if is_temporal else values.number(frame, polled),
            "lat": values.number(frame, LAT),
            "lon": values.number(frame, LON),
        }
    )
    if column == "id":
        poll = ["file", "t"]
        number = pl.col("bus_id").cast(pl.Int64, strict=False)
        counts = (number.diff().over(poll) == 1).fill_null(number.is_in([0, 1]))
        if seen.select(
            (counts.fill_null(False).mean() > 0.9) & (pl.len().over(poll).max() > 2)
        ).item():
            return False
    return not two_places.share_of_leaps(seen.sort("bus_id", "t", "file")) > two_places.TOO_OFTEN
