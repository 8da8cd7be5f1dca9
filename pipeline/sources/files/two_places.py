"""Ids that cannot be one bus: they are in two places at once, or last for only a trip.

Two devices in one bus are a few tens of metres apart, and a tracker's glitches are rare.
"""

from pathlib import Path

import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.warehouse import tables

APART_M = 500
FASTEST_M_S = 150 / 3.6
TOO_OFTEN = 0.1  # Of an id's fixes.
ENOUGH_FIXES = 500_000
COLUMNS = ["bus_id", "instant", "lat", "lon"]
EXAMPLES = 5


def in_two_places(fixes: pl.DataFrame) -> list[str]:
    """Return the ids whose fixes are too often out of reach of their minute's first.

    The fixes must be in order of bus and time.
    """
    t = pl.col("t")
    bus = pl.col("bus_id")
    begins = bus.ne_missing(bus.shift()) | (t // 60).ne_missing((t // 60).shift())
    first = (pl.when(begins).then(name).forward_fill() for name in ("t", "lat", "lon"))
    rows = fixes.lazy().with_columns(t=pl.col("instant").dt.epoch("s"))
    rows = rows.with_columns(apart=_out_of_reach(*first))
    whole = rows.group_by(bus).agg(pl.sum("apart"), fixes=pl.len()).collect()
    return whole.filter(pl.col("apart") > TOO_OFTEN * pl.col("fixes"))["bus_id"].sort().to_list()


def stored_in_two_places(path: Path) -> list[str]:
    """Return the ids in a day's fixes that cannot be one bus each. A large day is sampled."""
    every = tables.row_count(path) // ENOUGH_FIXES + 1
    rows = tables.lazy(path).select(COLUMNS)
    minute = pl.col("instant").dt.epoch("s") // 60
    return in_two_places(rows.filter(minute % every == 0).collect(engine="streaming"))


def life_share(path: Path) -> float:
    """Return the part of a day's hours that the median fix's id is seen over."""
    t = pl.col("instant").dt.epoch("s")
    rows = tables.lazy(path).group_by("bus_id")
    lives = rows.agg(first=t.min(), last=t.max(), fixes=pl.len()).collect(engine="streaming")
    life_s = pl.col("last") - pl.col("first")
    weight = pl.col("fixes")
    median_s = life_s.filter(weight.cum_sum() >= weight.sum() / 2).first()
    whole_s = (pl.max("last") - pl.min("first")).clip(1)
    return lives.sort(life_s).select(median_s / whole_s).item()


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


def in_words(bus_ids: list[str]) -> str:
    """Return the first few of these ids, and say how many more there are."""
    more = f" and {len(bus_ids) - EXAMPLES:,} more" if len(bus_ids) > EXAMPLES else ""
    return ", ".join(bus_ids[:EXAMPLES]) + more


def _out_of_reach(t: pl.Expr, lat: pl.Expr, lon: pl.Expr) -> pl.Expr:
    north = pl.col("lat") - lat
    east = (pl.col("lon") - lon) * pl.col("lat").first().radians().cos()
    reach = (APART_M + FASTEST_M_S * (pl.col("t") - t)) / METRES_PER_DEGREE
    return north * north + east * east > reach * reach
