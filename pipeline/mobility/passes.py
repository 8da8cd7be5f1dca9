"""Passes: how close each trace comes to the stops, at its fixes and on the legs between them.

A grid finds the stops within the radio's furthest reach of each leg. A kernel then works
out when the bus is closest to each, and how close.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from numba import njit

from pipeline.mobility import annotation, stop_grid
from pipeline.mobility.legs import Legs, corners_of
from pipeline.radio import Radio
from pipeline.selection.traces import Passes, offsets_of

# A batch of the usual size is searched so far. For a longer reach, batches are smaller.
USUAL_REACH_M = 300


def find(legs: Legs, radio: Radio, among: np.ndarray) -> Passes:
    """Return the traces with their passes by these stops, as far as the radio can reach."""
    outline = legs.outline
    reach_m = float(radio.furthest_m)
    reach_by_stop_m = np.full(outline.stop_count, radio.range_m[1] if radio.own else np.inf, float)
    for stop, own in radio.own:
        reach_by_stop_m[stop] = own.range_m[1] if own.uptime else -1
    size = int(annotation.BATCH_FIXES * min(1, USUAL_REACH_M / reach_m) ** 2)
    places = legs.plane.stops.select("x", "y").to_numpy(order="c")
    grid = stop_grid.of(places, among & legs.plane.stops["near_side"].to_numpy(), reach_m)
    ends = legs.ends

    def of_batch(rows: pl.DataFrame) -> tuple[np.ndarray, ...]:
        corners = corners_of(rows)
        first, near = stop_grid.near(corners, grid, reach_m)
        times = annotation.kernel_arrays(rows, "key", "seconds")
        return _gathered(*times, corners, first, near, places, ends, reach_m, reach_by_stop_m)

    by_batch = legs.in_batches(of_batch, size)
    keys, counts, stops, distances_m = map(np.concatenate, zip(*by_batch, strict=True))

    # Each end and each change of line is a moment, whether or not it has a pass.
    needed = np.union1d(legs.ends, legs.bus_keys[outline.lines.trace] + outline.lines.since)
    at = np.searchsorted(keys, needed)
    lacking = np.searchsorted(keys, needed, side="right") == at
    keys = np.insert(keys, at[lacking], needed[lacking])
    counts = np.insert(counts, at[lacking], 0)
    starts = np.append(np.searchsorted(keys, legs.ends[:, 0]), len(keys))
    keys -= np.repeat(legs.bus_keys, np.diff(starts))
    timed = replace(outline, starts=starts, t=keys).as_keywords()
    return Passes(
        **timed, offsets=offsets_of(counts), stops=stops, distances_m=distances_m, radio=radio
    )


@njit(cache=True, nogil=True)
def _gathered(
    keys: np.ndarray,
    seconds: np.ndarray,
    legs: np.ndarray,
    first: np.ndarray,
    near_stops: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    reach_m: float,
    reach_by_stop_m: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return each moment's key and number of passes, and each pass's stop and distance.

    A stop near a leg has a pass at the fix if that is within reach, and one at the nearest second
    to the closest point if that is inside the leg. A moment has a stop once, at its least distance.
    """
    room = 2 * len(near_stops)
    moments = np.empty(room, np.int64)
    counts = np.zeros(room, np.int32)
    stops = np.empty(room, np.int32)
    distances = np.empty(room, np.float32)
    most = 0  # The passes that one leg can have.
    for leg in range(len(keys)):
        most = max(most, 2 * (first[leg + 1] - first[leg]))
    own_after = np.empty(most, np.int64)
    own_stops = np.empty(most, np.int32)
    own_m = np.empty(most)
    seen_in = np.full(len(places), -1, np.int64)
    seen_at = np.zeros(len(places), np.int64)
    moment = -1
    size = 0
    trace = 0
    for leg in range(len(keys)):
        if first[leg] == first[leg + 1]:
            continue
        x = legs[leg, 0]
        y = legs[leg, 1]
        east = legs[leg, 2] - x
        north = legs[leg, 3] - y
        own = 0
        squared = east * east + north * north
        near = near_stops[first[leg] : first[leg + 1]]
        for stop in near:
            away = np.sqrt((places[stop, 0] - x) ** 2 + (places[stop, 1] - y) ** 2)
            if away <= reach_m:
                own_after[own] = 0
                own_stops[own] = stop
                own_m[own] = away
                own += 1
        for stop in near:
            dx = places[stop, 0] - x
            dy = places[stop, 1] - y
            along = dx * east + dy * north
            if 0 < along < squared:
                after_s = np.int64(along / squared * seconds[leg] + 0.5)
                at = own
                while at and own_after[at - 1] > after_s:  # Keep them in order of time.
                    own_after[at] = own_after[at - 1]
                    own_stops[at] = own_stops[at - 1]
                    own_m[at] = own_m[at - 1]
                    at -= 1
                own_after[at] = after_s
                own_stops[at] = stop
                own_m[at] = abs(dx * north - dy * east) / np.sqrt(squared)
                own += 1
        for n in range(own):
            key = keys[leg] + own_after[n]
            stop = own_stops[n]
            while trace < len(ends) and ends[trace, 1] < key:
                trace += 1
            if trace == len(ends) or key < ends[trace, 0] or own_m[n] > reach_by_stop_m[stop]:
                continue
            if moment < 0 or moments[moment] != key:
                moment += 1
                moments[moment] = key
            if seen_in[stop] == moment:
                distances[seen_at[stop]] = min(distances[seen_at[stop]], own_m[n])
            else:
                seen_in[stop] = moment
                seen_at[stop] = size
                stops[size] = stop
                distances[size] = own_m[n]
                counts[moment] += 1
                size += 1
    moment += 1
    return (
        moments[:moment].copy(),
        counts[:moment].copy(),
        stops[:size].copy(),
        distances[:size].copy(),
    )
