"""Passes: how close each trace comes to the stops, at its fixes and on the legs between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from numba import njit

from pipeline.mobility import annotation, survey
from pipeline.progress import Ticker
from pipeline.radio import Radio
from pipeline.selection.traces import Passes, Traces, inverted, offsets_of
from pipeline.settings import Settings
from pipeline.warehouse import merging
from pipeline.warehouse.engine import Engine

LONGEST_LEG_S = 300
# A batch of the usual size is searched so far. For a longer reach, batches are smaller.
USUAL_REACH_M = 300


@dataclass(frozen=True)
class Legs:
    """What it takes to follow a day's traces again. It is small, and holds no contact."""

    fixes: Callable[[], Path]
    stops: pl.DataFrame
    outline: Traces  # The traces with their ends and lines, meeting no stop.
    drops_jumps: bool
    settings: Settings

    def passes(self, radio: Radio, among: np.ndarray) -> Traces:
        """Return the traces with their passes by these stops, as far as the radio can reach."""
        outline, reach_m, tick = self.outline, radio.range_m[1], Ticker()
        with Engine(self.settings) as db:
            plane = annotation.Plane.of(db, self.stops)
        # Times become keys that are in order across buses, and that the fixes can share.
        buses = pl.Series("bus_id", outline.buses.tolist())
        ids = buses.unique(maintain_order=True)
        bus_keys = (
            buses.to_frame().select(merging.bus_then_time(ids, pl.lit(0))).to_series().to_numpy()
        )
        ends = (
            bus_keys[:, None]
            + outline.t[np.column_stack([outline.starts[:-1], outline.starts[1:] - 1])]
        )

        def of_batch(fixes: pl.DataFrame) -> tuple[np.ndarray, ...]:
            tick(f"Following the buses up to {fixes['bus_id'][-1]} between their positions")
            own = fixes.filter(pl.col("bus_id").is_in(ids.implode()))
            return self._of_batch(own, plane, ids, ends, among, reach_m)

        size = int(annotation.BATCH_FIXES * min(1, USUAL_REACH_M / reach_m) ** 2)
        parts = zip(
            *survey.side_by_side(of_batch, annotation.batches(self.fixes(), size)), strict=True
        )
        keys, counts, stops, distances_m = map(np.concatenate, parts)

        # Each end and each change of line is a moment, whether or not it has a pass.
        needed = np.union1d(ends, bus_keys[outline.lines.trace] + outline.lines.since)
        at = np.searchsorted(keys, needed)
        lacking = np.searchsorted(keys, needed, side="right") == at
        keys, counts = (
            np.insert(keys, at[lacking], needed[lacking]),
            np.insert(counts, at[lacking], 0),
        )
        starts = np.append(np.searchsorted(keys, ends[:, 0]), len(keys))
        keys -= np.repeat(bus_keys, np.diff(starts))
        passes = Passes(distances_m, radio)
        return replace(
            outline, starts=starts, t=keys, offsets=offsets_of(counts), stops=stops, passes=passes
        )

    def _of_batch(
        self,
        fixes: pl.DataFrame,
        plane: annotation.Plane,
        ids: pl.Series,
        ends: np.ndarray,
        among: np.ndarray,
        reach_m: float,
    ) -> tuple[np.ndarray, ...]:
        with Engine(self.settings, spatial=True) as db:
            legs = self._legs(annotation.placed(db, fixes, plane, self.settings.service), ids, ends)
            searched = plane.stops.filter(pl.col("near_side") & pl.Series(among))
            db.attach(
                legs=legs.select("leg", "x", "y", "to_x", "to_y"),
                stops=searched.select("stop", "x", "y"),
            )
            pairs = db.rows("passes", reach_m=reach_m)
        first, rows = inverted(np.arange(pairs.height + 1), pairs["leg"].to_numpy(), legs.height)
        return _gathered(
            legs["key"].to_numpy(),
            legs["seconds"].to_numpy(),
            legs.select("x", "y", "to_x", "to_y").to_numpy(order="c"),
            first,
            pairs["stop"].to_numpy()[rows],
            plane.stops.select("x", "y").to_numpy(order="c"),
            ends,
            reach_m,
        )

    def _legs(self, fixes: pl.DataFrame, ids: pl.Series, ends: np.ndarray) -> pl.DataFrame:
        """Return each fix with the straight line to the next, if that touches a trace.

        No line is drawn across a long silence, or where no bus could have driven it in the time.
        """
        rules, (x, y, key) = self.settings.service, map(pl.col, ("x", "y", "key"))
        usable = fixes.filter("in_area")
        if self.drops_jumps:
            usable = usable.filter(~pl.col("jump"))
        seconds = key.shift(-1) - key
        length_m = ((x.shift(-1) - x) ** 2 + (y.shift(-1) - y) ** 2).sqrt()
        is_leg = seconds.is_between(1, LONGEST_LEG_S) & (
            length_m - rules.jump_allowance_m <= rules.jump_kmh / 3.6 * seconds
        )
        legs = usable.select(x, y, key=merging.bus_then_time(ids, pl.col("t"))).with_columns(
            seconds=pl.when(is_leg).then(seconds).otherwise(0),
            to_x=pl.when(is_leg).then(x.shift(-1)).otherwise(x),
            to_y=pl.when(is_leg).then(y.shift(-1)).otherwise(y),
        )
        since, until = legs["key"].to_numpy(), (legs["key"] + legs["seconds"]).to_numpy()
        started = np.searchsorted(ends[:, 0], until, side="right")
        return legs.filter(started > np.searchsorted(ends[:, 1], since)).with_row_index("leg")


@njit(cache=True, nogil=True)
def _gathered(
    keys: np.ndarray,
    seconds: np.ndarray,
    legs: np.ndarray,
    first: np.ndarray,
    found: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    reach_m: float,
) -> tuple[np.ndarray, ...]:
    """Return each moment's key and number of passes, and each pass's stop and distance.

    A stop near a leg has a pass at the fix if that is within reach, and one at the nearest second
    to the closest point if that is inside the leg. A moment has a stop once, at its least distance.
    """
    room = 2 * len(found)
    moments, counts = np.empty(room, np.int64), np.zeros(room, np.int32)
    stops, distances = np.empty(room, np.int32), np.empty(room, np.float32)
    most = 2 * (np.diff(first).max() if len(keys) else 0)
    own_after, own_stops, own_m = np.empty(most, np.int64), np.empty(most, np.int32), np.empty(most)
    seen_in, seen_at = np.full(len(places), -1, np.int64), np.zeros(len(places), np.int64)
    moment, size, trace = -1, 0, 0
    for leg in range(len(keys)):
        x, y = legs[leg, 0], legs[leg, 1]
        east, north, own = legs[leg, 2] - x, legs[leg, 3] - y, 0
        squared = east * east + north * north
        near = found[first[leg] : first[leg + 1]]
        for stop in near:
            away = np.sqrt((places[stop, 0] - x) ** 2 + (places[stop, 1] - y) ** 2)
            if away <= reach_m:
                own_after[own], own_stops[own], own_m[own] = 0, stop, away
                own += 1
        for stop in near:
            dx, dy = places[stop, 0] - x, places[stop, 1] - y
            along = dx * east + dy * north
            if 0 < along < squared:
                after_s, at = np.int64(along / squared * seconds[leg] + 0.5), own
                while at and own_after[at - 1] > after_s:  # Keep them in order of time.
                    own_after[at], own_stops[at], own_m[at] = (
                        own_after[at - 1],
                        own_stops[at - 1],
                        own_m[at - 1],
                    )
                    at -= 1
                own_after[at], own_stops[at] = after_s, stop
                own_m[at] = abs(dx * north - dy * east) / np.sqrt(squared)
                own += 1
        for n in range(own):
            key, stop = keys[leg] + own_after[n], own_stops[n]
            while trace < len(ends) and ends[trace, 1] < key:
                trace += 1
            if trace == len(ends) or key < ends[trace, 0]:
                continue
            if moment < 0 or moments[moment] != key:
                moment += 1
                moments[moment] = key
            if seen_in[stop] == moment:
                distances[seen_at[stop]] = min(distances[seen_at[stop]], own_m[n])
            else:
                seen_in[stop], seen_at[stop] = moment, size
                stops[size], distances[size] = stop, own_m[n]
                counts[moment] += 1
                size += 1
    moment += 1
    return (
        moments[:moment].copy(),
        counts[:moment].copy(),
        stops[:size].copy(),
        distances[:size].copy(),
    )
