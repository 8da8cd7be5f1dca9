"""From journeys to fixes. A bus reports at an even rate, also while it waits."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numba import njit

from pipeline.sources.timetable.buses import WAITS_AT_MOST_S
from pipeline.sources.timetable.trips import Trips

# Real trackers are often this sparse. Denser fixes make a plan lean on stops that buses only graze.
REPORT_EVERY_S = 60
JOURNEYS_AT_ONCE = 10_000
_INDEXES = ("first_knot", "end_knot", "first_point", "end_point")


def fixes(
    trips: Trips, journeys: pl.DataFrame, origin_s: int, bounds_s: tuple[int, int]
) -> Iterator[pl.DataFrame]:
    """Yield a service day's fixes that lie within `bounds_s`. Its times count from `origin_s`."""
    leaves = pl.col("leaves_s") + origin_s
    bus = pl.col("bus")
    arrives = leaves + pl.col("lasts_s") * pl.col("pace")
    goes_on = ((bus == bus.shift(-1)) & (leaves.shift(-1) - arrives <= WAITS_AT_MOST_S)).fill_null(
        False
    )
    # Each bus has its own second of the interval, and a last fix on reaching its terminus.
    phase = bus.rle_id().cast(pl.Int64) * 7 % REPORT_EVERY_S
    until = pl.when(goes_on).then(leaves.shift(-1)).otherwise(arrives + REPORT_EVERY_S)
    first, end = (
        ((edge.clip(*bounds_s) - phase) / REPORT_EVERY_S).ceil().cast(pl.Int64)
        for edge in (leaves, until)
    )
    journeys = journeys.with_columns(
        leaves_s=leaves,
        waits_s=pl.when(goes_on).then(leaves.shift(-1) - arrives).otherwise(0),
        first_s=first * REPORT_EVERY_S + phase,
        count=end - first,
        **{f"next_{name}": pl.col(name).shift(-1).fill_null(pl.col(name)) for name in _INDEXES},
    )
    for part in journeys.filter(pl.col("count") > 0).iter_slices(JOURNEYS_AT_ONCE):
        whole = part.select("first_s", "count", *_INDEXES, *(f"next_{name}" for name in _INDEXES))
        timing = part.select("leaves_s", "pace", "waits_s").to_numpy(order="c")
        t, places = _driven(
            whole.cast(pl.Int64).to_numpy(order="c"), timing, trips.knots, trips.points
        )
        journey = np.repeat(np.arange(part.height), part["count"].to_numpy())
        yield part.select(bus_id="bus", line="line")[journey].with_columns(
            instant=pl.Series(t * 1_000_000).cast(pl.Datetime("us", "UTC")),
            lat=pl.Series(places[0]).round(6),
            lon=pl.Series(places[1]).round(6),
        )


@njit(cache=True, nogil=True)
def _driven(
    journeys: np.ndarray, timing: np.ndarray, knots: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds, and a row each of latitudes and longitudes."""
    total = journeys[:, 1].sum()
    t = np.empty(total, np.int64)
    places = np.empty((2, total))
    at = 0
    for n in range(len(journeys)):
        first_s, count, k0, k1, p0, p1, next_k0, _, next_p0, next_p1 = journeys[n]
        leaves_s, pace, waits_s = timing[n]
        times = first_s + REPORT_EVERY_S * np.arange(count)
        metres = np.interp((times - leaves_s) / pace, knots[k0:k1, 0], knots[k0:k1, 1])
        # While it waits, it moves in a straight line to where its next journey starts.
        waited = (times - leaves_s - knots[k1 - 1, 0] * pace) / max(waits_s, 1)
        part = np.minimum(np.maximum(waited, 0), 1) * (waits_s > 0)
        for axis in range(2):
            own = np.interp(metres, points[p0:p1, 2], points[p0:p1, axis])
            ahead = np.interp(
                knots[next_k0, 1], points[next_p0:next_p1, 2], points[next_p0:next_p1, axis]
            )
            places[axis, at : at + count] = own + part * (ahead - own)
        t[at : at + count] = times
        at += count
    return t, places
