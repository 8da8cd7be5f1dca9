"""Visits: the cells and slots in which a day's buses drive, and how their data would arrive.

Each leg is walked across the grid, which gives the bus's stays in cells. The stays of one bus in
one cell and slot are its part in a visit. For each, the sinks that the bus meets in time are listed
with their chances, the likeliest first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numba import njit

from pipeline.mobility import annotation
from pipeline.mobility.cells import ROWS, Cells
from pipeline.mobility.legs import Legs, corners_of
from pipeline.selection.sensing.visits import DayVisits
from pipeline.selection.traces import Outline, Traces, offsets_of

# A bus's further sinks are ignored once its visit is missed with less than this chance.
NEGLIGIBLE = 5e-4
# A visit's key is its cell times this, plus its slot.
SLOTS = 2**11


@dataclass(frozen=True)
class Grid:
    """What counts as one visit on a day."""

    cells: Cells
    midnight_s: int
    slot_s: int


@dataclass(frozen=True)
class Unloading:
    """The day's traces as they meet the sinks alone, and the time that data may take."""

    traces: Traces
    within_s: int


class _Stays(NamedTuple):
    """A value for each time that a trace is in a cell and slot, in order of bus and visit."""

    bus: np.ndarray
    key: np.ndarray  # Of the visit.
    trace: np.ndarray
    since: np.ndarray  # In seconds from midnight.
    until: np.ndarray


class _Arrivals(NamedTuple):
    """When each trace meets a sink. The arrays are laid out as those of `Traces`."""

    starts: np.ndarray
    t: np.ndarray  # In seconds from midnight.
    offsets: np.ndarray
    sinks: np.ndarray
    chances: np.ndarray
    sure_from_s: np.ndarray  # Per trace: data from then on arrives without any sink.
    certain: int  # The number that stands for any sink that cannot fail.
    within_s: int


def find(legs: Legs, grid: Grid, unloading: Unloading | None) -> DayVisits:
    """Return the day's visits. Without `unloading`, all their data counts as delivered."""
    buses, bus_of = np.unique(legs.outline.buses, return_inverse=True)
    midnights = legs.bus_keys + grid.midnight_s
    cell_keys = grid.cells.keys
    arrivals = _arrivals(unloading, legs.outline, grid.midnight_s)

    def of_batch(rows: pl.DataFrame) -> tuple[np.ndarray, ...]:
        trace, key, since, until = _crossings(
            rows["key"].to_numpy(),
            rows["seconds"].to_numpy(),
            corners_of(rows) / grid.cells.side_m,
            legs.ends,
            midnights,
            grid.slot_s,
            cell_keys,
        )
        by_visit = np.lexsort((key, bus_of[trace]))
        stays = _Stays(*(each[by_visit] for each in (bus_of[trace], key, trace, since, until)))
        return np.unique(key), *_entries(stays, arrivals)

    parts = zip(*legs.in_batches(of_batch, annotation.BATCH_FIXES), strict=True)
    made, bus, key, sink, chance = map(np.concatenate, parts)
    made = np.unique(made)
    choices = legs.outline.stop_count + 1  # Each sink, or for certain.
    ways, way = np.unique(key * choices + sink, return_inverse=True)
    by_bus = np.argsort(bus, kind="stable")
    return DayVisits(
        buses,
        offsets_of(np.bincount(bus, minlength=len(buses))),
        way[by_bus].astype(np.int32),
        chance[by_bus],
        np.searchsorted(made, ways // choices).astype(np.int32),
        (made // SLOTS).astype(np.int32),
    )


def _arrivals(unloading: Unloading | None, outline: Outline, midnight_s: int) -> _Arrivals:
    if unloading:
        traces = unloading.traces
        # An open end delivers for certain what was gathered within the limit before it.
        last_s = traces.t[traces.starts[1:] - 1] - midnight_s
        sure_from_s = np.where(traces.end_stops[:, 1] < 0, last_s - unloading.within_s, np.inf)
    else:
        no_stops = np.zeros(len(outline.t) + 1, np.int64)
        traces = Traces(**outline.as_keywords(), offsets=no_stops, stops=np.empty(0, np.int32))
        sure_from_s = np.full(traces.count, -np.inf)
    return _Arrivals(
        traces.starts,
        traces.t - midnight_s,
        traces.offsets,
        traces.stops,
        traces.chances,
        sure_from_s,
        traces.stop_count,
        unloading.within_s if unloading else 0,
    )


@njit(cache=True, nogil=True)
def _crossings(
    keys: np.ndarray,
    seconds: np.ndarray,
    legs: np.ndarray,
    ends: np.ndarray,
    midnights: np.ndarray,
    slot_s: int,
    cell_keys: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return each stay in a cell and slot: its trace, its visit's key, and its times of day.

    `legs` is measured in cells. Each is walked from one border, of a cell or a slot, to the next.
    """
    traces = [0][:0]
    visits = [0][:0]
    since = [0.0][:0]
    until = [0.0][:0]
    first_trace = 0
    last_key = np.int64(2**62)
    cell = np.int64(-1)
    for leg in range(len(keys)):
        while first_trace < len(ends) and ends[first_trace, 1] <= keys[leg]:
            first_trace += 1
        x = legs[leg, 0]
        y = legs[leg, 1]
        lasts = max(seconds[leg], 1)
        east = (legs[leg, 2] - x) / lasts
        north = (legs[leg, 3] - y) / lasts
        for trace in range(first_trace, len(ends)):
            if ends[trace, 0] > keys[leg] + seconds[leg]:
                break
            start_s = keys[leg] - midnights[trace]
            now = float(max(ends[trace, 0] - keys[leg], 0))
            end = float(min(ends[trace, 1] - keys[leg], seconds[leg]))
            column = np.int64(np.floor(x + east * now))
            row = np.int64(np.floor(y + north * now))
            slot = (start_s + np.int64(now)) // slot_s
            while True:
                sideways = _leaves_at(x, east, column)
                upwards = _leaves_at(y, north, row)
                leaves = min(sideways, upwards, float((slot + 1) * slot_s - start_s), end)
                if column * ROWS + row != last_key:
                    last_key = column * ROWS + row
                    cell = np.searchsorted(cell_keys, last_key)
                if cell < len(cell_keys) and cell_keys[cell] == last_key:
                    key = cell * SLOTS + slot
                    if len(traces) and (traces[-1], visits[-1], until[-1]) == (
                        trace,
                        key,
                        start_s + now,
                    ):
                        until[-1] = start_s + leaves
                    else:
                        traces.append(trace)
                        visits.append(key)
                        since.append(start_s + now)
                        until.append(start_s + leaves)
                if leaves >= end:
                    break
                now = leaves
                if leaves == sideways:
                    column += 1 if east > 0 else -1
                elif leaves == upwards:
                    row += 1 if north > 0 else -1
                else:
                    slot += 1
    return np.array(traces), np.array(visits), np.array(since), np.array(until)


@njit(cache=True, nogil=True, inline="always")
def _leaves_at(start: float, speed: float, cell: int) -> float:
    """Return when a point that moves along one axis reaches the border of this cell."""
    if speed == 0:
        return np.inf
    return ((cell + 1 if speed > 0 else cell) - start) / speed


@njit(cache=True, nogil=True)
def _entries(stays: _Stays, arrivals: _Arrivals) -> tuple[np.ndarray, ...]:
    """Return a bus, a visit's key, a sink and a chance for each way that data can arrive."""
    bus, key, trace, since, until = stays
    starts, t, offsets, sinks, chances, sure_from_s, certain, within_s = arrivals
    buses = [0][:0]
    keys = [0][:0]
    by_sink = [0][:0]
    with_chance = [np.float32(0)][:0]
    best = np.zeros(certain + 1, np.float32)
    met = [0][:0]
    for stay in range(len(bus)):
        first = starts[trace[stay]]
        after = starts[trace[stay] + 1]
        if until[stay] >= sure_from_s[trace[stay]]:
            best[certain] = 1
        moment = first + np.searchsorted(t[first:after], np.int64(since[stay]), side="right")
        while not best[certain] and moment < after and t[moment] <= until[stay] + within_s:
            for at in range(offsets[moment], offsets[moment + 1]):
                if chances[at] >= 1:
                    best[certain] = 1
                elif chances[at] > best[sinks[at]]:
                    if not best[sinks[at]]:
                        met.append(sinks[at])
                    best[sinks[at]] = chances[at]
            moment += 1
        if stay + 1 < len(bus) and bus[stay + 1] == bus[stay] and key[stay + 1] == key[stay]:
            continue
        met.append(certain)
        missed = 1.0
        while missed > NEGLIGIBLE:
            sink = certain
            for other in met:
                if best[other] > best[sink]:
                    sink = other
            if not best[sink]:
                break
            buses.append(bus[stay])
            keys.append(key[stay])
            by_sink.append(sink)
            with_chance.append(best[sink])
            missed = missed * (1 - best[sink])
            best[sink] = 0
        while met:
            best[met.pop()] = 0
    return np.array(buses), np.array(keys), np.array(by_sink), np.array(with_chance)
