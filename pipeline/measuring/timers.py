"""Whether the sensors seem to send on a timer, and not when they come near a gateway."""

import polars as pl

from pipeline.measuring.record import HEARD

RARELY_S = 90  # A bus drives through a gateway's reach in less time than this.
SHORTEST_PAUSES = 0.05
LEAST_PAUSES = 100
SAMPLED_UPLOADS = 200_000
# Long stays near a gateway must be heard this much more often than short ones.
CLEAR_DIFFERENCE = 0.2
LONG_STAYS = 0.25


def interval_s(located: pl.DataFrame, approaches: pl.DataFrame) -> int | None:
    """Return the least usual time between a sensor's messages, if it seems to send on a timer.

    Such a sensor never sends twice in quick succession, and is heard mainly where its bus lingers.
    """
    messages = located.head(SAMPLED_UPLOADS).select("bus_id", "t").unique().sort("bus_id", "t")
    pauses_s = messages.select(pl.col("t").diff().over("bus_id")).to_series().drop_nulls()
    least_s = pauses_s.quantile(SHORTEST_PAUSES) or 0
    if len(pauses_s) < LEAST_PAUSES or least_s < RARELY_S:
        return None
    near = approaches.filter(pl.col("least_m") <= pl.median("least_m")).sort("stay_s", "t")
    is_heard = (near["outcome"] == HEARD).to_numpy()
    count = int(LONG_STAYS * len(is_heard))
    if not count or is_heard[-count:].mean() - is_heard[:count].mean() < CLEAR_DIFFERENCE:
        return None
    return round(least_s)
