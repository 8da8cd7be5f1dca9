"""Finding the bus that a moved sensor is really on, among all the buses of a day."""

from pathlib import Path

import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.warehouse import tables

SAMPLED_UPLOADS = 20
FIX_WITHIN_S = 120
BUS_SPEED_M_S = 12
FITTING_SHARE = 0.7
LEAST_GATEWAYS = 3  # Any bus on the same street might fit the uploads at one or two.


def find(fixes: Path, poles: pl.DataFrame, uploads: pl.DataFrame, reach_m: float) -> dict[str, str]:
    """Return, for each mapped bus of these uploads, the one other bus that was at their gateways.

    A mapped bus is left out if no bus fits, or if two fit equally well.
    """
    every_nth = pl.len() // SAMPLED_UPLOADS + 1
    sample = uploads.sort("t").filter((pl.int_range(pl.len()) % every_nth == 0).over("bus_id"))
    sample = sample.join(poles.select("stop_id", "lat", "lon"), on="stop_id")
    sample = sample.select(
        "stop_id", "t", "lat", "lon", mapped="bus_id", sampled=pl.len().over("bus_id")
    )
    slot = pl.col("t") // FIX_WITHIN_S
    around = pl.concat(sample.with_columns(slot=slot + step) for step in (-1, 0, 1))
    fix_t = pl.col("instant").dt.epoch("s")
    seen = tables.lazy(fixes).select(
        "bus_id", bus_lat="lat", bus_lon="lon", fix_t=fix_t, slot=fix_t // FIX_WITHIN_S
    )
    north = pl.col("bus_lat") - pl.col("lat")
    east = (pl.col("bus_lon") - pl.col("lon")) * pl.col("lat").radians().cos()
    away_m = (north**2 + east**2).sqrt() * METRES_PER_DEGREE
    apart_s = (pl.col("fix_t") - pl.col("t")).abs()
    candidates = (
        seen.join(around.lazy(), on="slot")
        .filter(apart_s <= FIX_WITHIN_S, away_m <= reach_m + BUS_SPEED_M_S * apart_s)
        .group_by("mapped", "bus_id")
        .agg(share=pl.n_unique("t") / pl.first("sampled"), gateways=pl.n_unique("stop_id"))
        .collect(engine="streaming")
    )
    best = candidates.filter(pl.col("share") == pl.max("share").over("mapped"))
    fitting = best.filter(
        pl.len().over("mapped") == 1,
        pl.col("share") >= FITTING_SHARE,
        pl.col("gateways") >= LEAST_GATEWAYS,
        pl.col("bus_id") != pl.col("mapped"),
    )
    return dict(fitting.select("mapped", "bus_id").rows())
