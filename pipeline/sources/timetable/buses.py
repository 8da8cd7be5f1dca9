"""A service day's journeys: when each really leaves, how long it takes, and which bus makes it."""

import heapq
import math
import zlib
from collections import Counter, defaultdict, deque
from datetime import date

import numpy as np
import polars as pl
from scipy.special import ndtri

from pipeline.geography import METRES_PER_DEGREE, Place
from pipeline.sources.timetable.trips import Trips

SIGMA = 0.2  # Of the logarithm of the pace: the factor on a running time.
WAITS_WITHIN_M = 500
WAITS_AT_MOST_S = 1800


def journeys(trips: Trips, services: set[str], day: date) -> pl.DataFrame:
    """Return the journeys by `bus` and in order, with `leaves_s`, `pace` and the trip's columns."""
    rows = trips.rows.filter(pl.col("service_id").is_in(list(services)))
    rows = rows.with_columns(
        key=pl.Series([zlib.crc32(n.encode()) for n in rows["trip_id"]], dtype=pl.Int64)
    )
    rows = (
        rows.join(trips.departures, on="trip_id")
        .with_columns(n=pl.int_ranges("count"))
        .explode("n")
    )
    rows = rows.with_columns(
        due_s=pl.col("first_s") + pl.col("n") * pl.col("headway_s"),
        # The journeys of a frequency overlap, so its block cannot be one bus.
        block=pl.when(pl.col("headway_s") == 0).then("block"),
    )
    rows = rows.unique(["trip_id", "due_s"]).sort("due_s", "trip_id")
    rows = rows.with_columns(pace=_paces(rows["key"], rows["due_s"], day))
    fleet = _Fleet()
    made = []
    starts, ends = (_places(trips, rows, name) for name in ("from_m", "to_m"))
    listed = rows.select("line", "block", "due_s", "lasts_s", "pace").iter_rows()
    for (line, block, due_s, lasts_s, pace), start, end in zip(listed, starts, ends, strict=True):
        if block:
            made.append(fleet.of_block(block, line, due_s, lasts_s, lasts_s * pace))
        else:
            made.append((fleet.of_line(line, due_s, due_s + lasts_s * pace, start, end), due_s))
    schema = {"bus": pl.String, "leaves_s": pl.Float64}
    return rows.hstack(pl.DataFrame(made, schema, orient="row")).sort("bus", "leaves_s")


def _paces(keys: pl.Series, due_s: pl.Series, day: date) -> np.ndarray:
    """A journey's pace follows from its trip, its time and its day, and from nothing else."""
    mixed = keys.to_numpy().astype(np.uint64) << 32 | due_s.to_numpy().astype(np.uint64)
    mixed += np.uint64(day.toordinal() * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in (
        (30, 0xBF58476D1CE4E5B9),
        (27, 0x94D049BB133111EB),
        (31, 1),
    ):  # SplitMix64.
        mixed = (mixed ^ mixed >> shift) * np.uint64(factor)
    return np.exp(SIGMA * ndtri(((mixed >> 12) + 0.5) / 2**52))


def _places(trips: Trips, rows: pl.DataFrame, metres: str) -> list[Place]:
    def place(first: int, end: int, at_m: float) -> Place:
        lat, lon, along_m = trips.points[first:end].T
        return float(np.interp(at_m, along_m, lat)), float(np.interp(at_m, along_m, lon))

    keys = rows.select("first_point", "end_point", metres).rows()
    known = {key: place(*key) for key in set(keys)}
    return [known[key] for key in keys]


class _Fleet:
    """Gives out buses to journeys that come in the order of their departures."""

    def __init__(self) -> None:
        self._made: Counter[str] = Counter()
        # For each block, its buses: when each is due back, and when it really is.
        self._blocks: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        self._driving: dict[str, list[tuple[float, str, Place]]] = defaultdict(list)
        # For each line and place, the buses that wait there and since when, the earliest first.
        self._waiting: dict[str, dict[Place, deque[tuple[float, str]]]] = defaultdict(dict)

    def of_block(
        self, block: str, line: str, due_s: int, lasts_s: int, takes_s: float
    ) -> tuple[str, float]:
        """Return the bus and its departure, which is late if it is. Trips that overlap get two."""
        buses = self._blocks[block]
        bus = next(
            (bus for bus, (back_s, _) in buses.items() if back_s <= due_s), None
        ) or self._new(line)
        leaves_s = max(due_s, buses.get(bus, (0, 0))[1])
        buses[bus] = due_s + lasts_s, leaves_s + takes_s
        return bus, leaves_s

    def of_line(self, line: str, leaves_s: int, arrives_s: float, start: Place, end: Place) -> str:
        """Return the bus of that line which has waited the longest nearby, or a new one."""
        driving = self._driving[line]
        waiting = self._waiting[line]
        while driving and driving[0][0] <= leaves_s:
            since_s, bus, place = heapq.heappop(driving)
            waiting.setdefault(place, deque()).append((since_s, bus))
        for queue in waiting.values():
            while queue and queue[0][0] < leaves_s - WAITS_AT_MOST_S:
                queue.popleft()
        near = [q for at, q in waiting.items() if q and _metres(at, start) <= WAITS_WITHIN_M]
        bus = min(near, key=lambda queue: queue[0]).popleft()[1] if near else self._new(line)
        heapq.heappush(driving, (arrives_s, bus, end))
        return bus

    def _new(self, line: str) -> str:
        self._made[line] += 1
        return f"{line}-{self._made[line]}"


def _metres(a: Place, b: Place) -> float:
    return METRES_PER_DEGREE * math.hypot(a[0] - b[0], (a[1] - b[1]) * math.cos(math.radians(a[0])))
