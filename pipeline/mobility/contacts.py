"""Contacts, from DuckDB's spatial join, gathered into one row per bus and instant.

The join gives pairs of a position and a stop within the radius. A kernel then sorts them into
*moments*: a bus's instant with the list of stops in range, which is how they are stored.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numba import njit

from pipeline.config.settings import Reach
from pipeline.mobility.annotation import kernel_arrays
from pipeline.selection.traces import inverted, offsets_of
from pipeline.warehouse.engine import Engine

COLUMNS = ["bus", "t", "line", "jump", "stint", "odometer_km", "x", "y"]


class _Fixes(NamedTuple):
    """A value for each fix, in order of bus and time."""

    bus: np.ndarray
    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    jump: np.ndarray
    position: np.ndarray  # Its number among the distinct positions.


class _NearStops(NamedTuple):
    """Position p is in range of the stops `stops[first[p]:first[p + 1]]`."""

    first: np.ndarray
    stops: np.ndarray
    x: np.ndarray  # The position of every stop.
    y: np.ndarray


def moments(db: Engine, fixes: pl.DataFrame, stops: pl.DataFrame, reach: Reach) -> pl.DataFrame:
    """Return a row for each bus and instant with a contact, with the stops in range and the
    nearest.
    """
    points = fixes.filter("in_area").select(COLUMNS)
    if reach.interpolate_s:
        points = db.attach(fixes=points).rows("interpolated", every_s=reach.interpolate_s)
    bus, t, x, y, jump = kernel_arrays(points, "bus", "t", "x", "y", "jump")
    # A standing bus repeats its position, which needs joining only once.
    position = points.select(pl.struct("x", "y").rle_id()).to_series()
    distinct = points.select("x", "y", position=position).filter(position.is_first_distinct())
    db.attach(positions=distinct, stops=stops.filter("near_side").select("stop", "x", "y"))
    pairs = db.rows("contacts", radius_m=reach.radius_m)
    one_each = np.arange(pairs.height + 1)
    positions = pairs["position"].to_numpy().astype(np.int32)
    first, rows_of = inverted(one_each, positions, distinct.height)
    paired_stops = pairs["stop"].to_numpy()[rows_of]
    source, offsets, in_range, nearest, tainted = _gathered(
        _Fixes(bus, t, x, y, jump, position.to_numpy(writable=True)),
        _NearStops(first, paired_stops, *kernel_arrays(stops, "x", "y")),
    )
    rows = points[source].select(
        "bus",
        "t",
        "line",
        "odometer_km",
        # The service model ignores an instant at which a jump made a contact.
        stint=pl.when(~pl.Series(tainted)).then("stint"),
        nearest=nearest,
        in_range=as_lists(offsets, in_range),
    )
    if reach.interpolate_s and reach.min_contact_s:
        lasting = contact_times_s(bus[source], t[source], offsets, in_range, reach.interpolate_s)
        rows = _keeping(
            rows, offsets, in_range, lasting >= reach.min_contact_s, points[source], stops
        )
    return rows


def as_lists(offsets: np.ndarray, values: np.ndarray) -> pl.Series:
    """Return a column of lists, whose nth is values[offsets[n]:offsets[n + 1]]."""
    return pl.Series(pa.LargeListArray.from_arrays(offsets, values))


def _keeping(
    rows: pl.DataFrame,
    offsets: np.ndarray,
    in_range: np.ndarray,
    is_long_enough: np.ndarray,
    points: pl.DataFrame,
    stops: pl.DataFrame,
) -> pl.DataFrame:
    row = np.repeat(np.arange(rows.height), np.diff(offsets))[is_long_enough]
    stop = in_range[is_long_enough]
    away = sum((points[a].to_numpy()[row] - stops[a].to_numpy()[stop]) ** 2 for a in "xy")
    left, firsts, counts = np.unique(row, return_index=True, return_counts=True)
    return rows[left].with_columns(
        nearest=stop[np.lexsort((stop, away, row))][firsts],
        in_range=as_lists(offsets_of(counts), stop),
    )


@njit(cache=True, nogil=True)
def contact_times_s(
    bus: np.ndarray, t: np.ndarray, offsets: np.ndarray, stops: np.ndarray, every_s: int
) -> np.ndarray:
    """Return, for each contact, how long the bus stays in range of that stop."""
    latest = np.full(stops.max() + 1 if len(stops) else 0, -2, np.int64)
    current = np.zeros(len(latest), np.int64)
    pass_of = np.empty(len(stops), np.int64)
    lasts = np.zeros(len(stops), np.int32)
    for moment in range(len(t)):
        step_s = t[moment] - t[moment - 1]
        follows = moment > 0 and bus[moment] == bus[moment - 1] and step_s <= every_s
        for at in range(offsets[moment], offsets[moment + 1]):
            stop = stops[at]
            if follows and latest[stop] == moment - 1:
                lasts[current[stop]] += step_s
            else:
                current[stop] = at
                lasts[at] = every_s
            latest[stop] = moment
            pass_of[at] = current[stop]
    return lasts[pass_of]


@njit(cache=True, nogil=True)
def _gathered(fixes: _Fixes, near: _NearStops) -> tuple[np.ndarray, ...]:
    """Merge the contacts of a bus's fixes at one instant into one sorted list.

    Return each moment's first fix, the offsets and the stops of the lists, each moment's nearest
    stop, and whether a jump had a part in it.
    """
    bus, t, x, y, jump, position = fixes
    first, near_stops, stop_x, stop_y = near
    stops = np.empty((first[position + 1] - first[position]).sum(), np.int32)
    source = np.empty(len(t), np.int64)
    offsets = np.zeros(len(t) + 1, np.int64)
    nearest = np.empty(len(t), np.int32)
    tainted = np.zeros(len(t), np.bool_)
    seen_at = np.full(len(stop_x), -1, np.int64)
    row = -1
    end = 0
    closest = (np.inf, np.int32(0))
    for fix in range(len(t)):
        own = near_stops[first[position[fix]] : first[position[fix] + 1]]
        if len(own) == 0:
            continue
        if row < 0 or bus[source[row]] != bus[fix] or t[source[row]] != t[fix]:
            row += 1
            source[row] = fix
            closest = (np.inf, np.int32(0))
        for stop in own:
            away = (x[fix] - stop_x[stop]) ** 2 + (y[fix] - stop_y[stop]) ** 2
            if (away, stop) < closest:
                closest = (away, stop)
            if seen_at[stop] != row:
                seen_at[stop] = row
                at = end
                while at > offsets[row] and stops[at - 1] > stop:
                    stops[at] = stops[at - 1]
                    at -= 1
                stops[at] = stop
                end += 1
        offsets[row + 1] = end
        nearest[row] = closest[1]
        tainted[row] |= jump[fix]
    rows = row + 1
    return source[:rows], offsets[: rows + 1], stops[:end], nearest[:rows], tainted[:rows]
