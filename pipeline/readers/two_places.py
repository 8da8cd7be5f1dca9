"""Ids that are in two places at once, and so cannot be one bus.

Two devices in one bus are a few tens of metres apart, and a tracker's glitches are rare.
"""

import polars as pl

from pipeline.readers.zones import METRES_PER_DEGREE

APART_M, FASTEST_M_S = 500, 150 / 3.6
TOO_OFTEN = 0.1  # Of an id's fixes.
ENOUGH_FIXES = 500_000
COLUMNS, EXAMPLES = ["bus_id", "instant", "lat", "lon"], 5


def ids(fixes: pl.DataFrame) -> list[str]:
    """Return the ids whose fixes are too often out of reach of their minute's first.

    The fixes must be in order of bus and time.
    """
    t, bus = pl.col("t"), pl.col("bus_id")
    begins = bus.ne_missing(bus.shift()) | (t // 60).ne_missing((t // 60).shift())
    first = (pl.when(begins).then(name).forward_fill() for name in ("t", "lat", "lon"))
    rows = fixes.lazy().with_columns(t=pl.col("instant").dt.epoch("s"))
    rows = rows.with_columns(apart=_out_of_reach(*first))
    whole = rows.group_by(bus).agg(pl.sum("apart"), fixes=pl.len()).collect()
    return whole.filter(pl.col("apart") > TOO_OFTEN * pl.col("fixes"))["bus_id"].sort().to_list()


def share_of_leaps(seen: pl.DataFrame) -> float:
    """Return the part of the steps that no bus could make, among rows in order of bus and `t`.

    Two rows of one id in the same poll are such a step unless they are the same place.
    """
    before = [pl.col(name).shift() for name in ("t", "lat", "lon")]
    same_poll = pl.col("file", "t").eq_missing(pl.col("file", "t").shift())
    moved = (pl.col("lat") != before[1]) | (pl.col("lon") != before[2])
    is_twice = pl.all_horizontal(same_poll) & moved & pl.col("t").is_not_null()
    leaps = (is_twice | _out_of_reach(*before)).fill_null(False)
    return (
        seen.select(leaps.filter(pl.col("bus_id") == pl.col("bus_id").shift()).mean()).item() or 0
    )


def in_words(found: list[str]) -> str:
    more = f" and {len(found) - EXAMPLES:,} more" if len(found) > EXAMPLES else ""
    return ", ".join(found[:EXAMPLES]) + more


def _out_of_reach(t: pl.Expr, lat: pl.Expr, lon: pl.Expr) -> pl.Expr:
    north, east = pl.col("lat") - lat, (pl.col("lon") - lon) * pl.col("lat").first().radians().cos()
    reach = (APART_M + FASTEST_M_S * (pl.col("t") - t)) / METRES_PER_DEGREE
    return north * north + east * east > reach * reach
