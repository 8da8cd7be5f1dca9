"""A service day's journeys: when each really leaves, how long it takes, and which bus makes it."""

import heapq
import math
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Hashable
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri

from pipeline.geography import METRES_PER_DEGREE, Place
from pipeline.sources.timetable.trips import Trips

SIGMA = 0.2  # Of the logarithm of the pace: the factor on a running time.
WAITS_WITHIN_M = 500
WAITS_AT_MOST_S = 1800
# Between two trips of a block, a bus covers no more than this in a straight line.
EMPTY_M_PER_S = 10
SLACK_S = 300  # Timetables are often this much too tight.


class Journey(NamedTuple):
    agency: str
    line: str
    block: str | None
    due_s: int
    lasts_s: int
    pace: float
    start: Place
    end: Place

    def can_follow(self, other: "Journey", slack_s: int = 0) -> bool:
        """Say whether, by the timetable, the bus of another journey can be here in time."""
        spare_s = self.due_s - other.due_s - other.lasts_s
        reach_m = WAITS_WITHIN_M + EMPTY_M_PER_S * (spare_s + SLACK_S)
        return spare_s >= -slack_s and _metres(other.end, self.start) <= reach_m


def journeys(trips: Trips, services: set[str], day: date) -> pl.DataFrame:
    """Return the journeys by `bus` and in order, with `leaves_s`, `pace` and the trip's columns.

    `is_split` marks those whose block is shared by lines that no one bus could serve.
    """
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
    starts, ends = (_places(trips, rows, name) for name in ("from_m", "to_m"))
    columns = rows.select("agency", "line", "block", "due_s", "lasts_s", "pace").iter_rows()
    listed = [
        Journey._make([*own, start, end])
        for own, start, end in zip(columns, starts, ends, strict=True)
    ]
    split = _numbered_by_line(listed)
    fleet = _Fleet(set(ends))
    made = []
    for journey in listed:
        if journey.block in split:
            made.append(fleet.of_block((journey.block, journey.line), journey))
        elif journey.block:
            made.append(fleet.of_block(journey.block, journey))
        else:
            made.append((fleet.that_waits(journey), journey.due_s))
    schema = {"bus": pl.String, "leaves_s": pl.Float64}
    rows = rows.hstack(pl.DataFrame(made, schema, orient="row"))
    return rows.with_columns(is_split=pl.col("block").is_in(list(split))).sort("bus", "leaves_s")


def _numbered_by_line(listed: list[Journey]) -> set[str]:
    """Return the blocks whose bus would have to be on two lines at once, or leap between them."""
    last_of: dict[str, Journey] = {}
    numbered_blocks = set()
    for journey in listed:
        if not journey.block:
            continue
        last = last_of.get(journey.block, journey)
        if last.line != journey.line and not journey.can_follow(last, SLACK_S):
            numbered_blocks.add(journey.block)
        last_of[journey.block] = journey
    return numbered_blocks


def _paces(keys: pl.Series, due_s: pl.Series, day: date) -> np.ndarray:
    """Return each journey's random pace, which depends only on its trip, its time and its day."""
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


_Queue = deque[tuple[float, str]]  # Since when each bus waits.


class _Fleet:
    """Gives out buses to journeys that come in the order of their departures."""

    def __init__(self, ends: set[Place]) -> None:
        self._made: Counter[str] = Counter()
        # For each block, its buses: the last journey of each, and when that really ends.
        self._blocks: dict[Hashable, dict[str, tuple[Journey, float]]] = defaultdict(dict)
        self._driving: list[tuple[float, str, Journey]] = []
        # For each agency and place, and each line: the buses that wait, the earliest first.
        self._waiting: dict[tuple[str, Place], dict[str, _Queue]] = defaultdict(dict)
        self._ends_near = cache(
            lambda start: [end for end in ends if _metres(end, start) <= WAITS_WITHIN_M]
        )

    def of_block(self, block: Hashable, journey: Journey) -> tuple[str, float]:
        """Return the bus and its departure, which is late if it is. Trips that overlap get two."""
        buses = self._blocks[block]
        free = [bus for bus, (last, _) in buses.items() if journey.can_follow(last)]
        bus = free[0] if free else self._new(journey.line)
        leaves_s = max(journey.due_s, buses[bus][1] if free else 0)
        buses[bus] = journey, leaves_s + journey.lasts_s * journey.pace
        return bus, leaves_s

    def that_waits(self, journey: Journey) -> str:
        """Return the line's bus that has waited longest nearby, else another's, else a new one."""
        while self._driving and self._driving[0][0] <= journey.due_s:
            since_s, bus, ended = heapq.heappop(self._driving)
            by_line = self._waiting[ended.agency, ended.end]
            by_line.setdefault(ended.line, deque()).append((since_s, bus))
        own = []
        others = []
        for place in self._ends_near(journey.start):
            for line, queue in self._waiting[journey.agency, place].items():
                while queue and queue[0][0] < journey.due_s - WAITS_AT_MOST_S:
                    queue.popleft()
                if queue and line == journey.line:
                    own.append(queue)
                elif queue:
                    others.append(queue)
        if own or others:
            bus = min(own or others, key=lambda queue: queue[0]).popleft()[1]
        else:
            bus = self._new(journey.line)
        arrives_s = journey.due_s + journey.lasts_s * journey.pace
        heapq.heappush(self._driving, (arrives_s, bus, journey))
        return bus

    def _new(self, line: str) -> str:
        self._made[line] += 1
        return f"{line}-{self._made[line]}"


def _metres(a: Place, b: Place) -> float:
    return METRES_PER_DEGREE * math.hypot(a[0] - b[0], (a[1] - b[1]) * math.cos(math.radians(a[0])))
