"""The fleet's visits as flat arrays, and which bus would sense each of them.

A *way* is how a visit's data may arrive: through one sink, or for certain. Buses that
pass the same sink share its way, since a gateway that is down is down for all of them. An
*entry* says that a bus opens a way with some chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.selection.traces import offsets_of


@dataclass(frozen=True)
class DayVisits:
    """A day's visits. Ways are in the order of their visits, and so are each bus's entries."""

    buses: np.ndarray  # The ids of those with a trace, in order.
    offsets: np.ndarray  # Bus b has the entries offsets[b]:offsets[b + 1].
    way: np.ndarray  # Per entry.
    chance: np.ndarray  # Per entry.
    visit: np.ndarray  # Per way.
    cell: np.ndarray  # Per visit of the whole fleet, whether or not its data can arrive.


@dataclass(frozen=True)
class Visits:
    """Several days' visits, numbered through. The arrays are those of `DayVisits`, joined."""

    buses: np.ndarray
    offsets: np.ndarray  # By day and bus.
    way: np.ndarray
    chance: np.ndarray
    visit: np.ndarray
    cell: np.ndarray
    in_service: np.ndarray  # By day and bus.
    per_day: np.ndarray  # How many visits the fleet makes.

    @classmethod
    def of(cls, days: Sequence[DayVisits], also: Sequence[str] = ()) -> "Visits":
        """Join the days. `also` names buses that are to have a number even if they never ran."""
        buses = np.unique(np.concatenate([np.array(also, object), *(day.buses for day in days)]))
        entries_before, ways_before, visits_before = (
            offsets_of([len(getattr(day, name)) for day in days])
            for name in ("way", "visit", "cell")
        )
        offsets = np.empty((len(days), len(buses) + 1), np.int64)
        in_service = np.zeros((len(days), len(buses)), bool)
        way = np.empty(entries_before[-1], np.int32)
        for n, day in enumerate(days):
            own = np.searchsorted(buses, day.buses)
            counts = np.zeros(len(buses), np.int64)
            counts[own] = np.diff(day.offsets)
            in_service[n, own] = True
            offsets[n] = entries_before[n] + offsets_of(counts)
            way[entries_before[n] : entries_before[n + 1]] = day.way + ways_before[n]
        visits = [day.visit + np.int32(visits_before[n]) for n, day in enumerate(days)]
        return cls(
            buses,
            offsets,
            way,
            np.concatenate([day.chance for day in days]),
            np.concatenate(visits),
            np.concatenate([day.cell for day in days]),
            in_service,
            np.diff(visits_before),
        )

    @property
    def all_days(self) -> np.ndarray:
        return np.arange(len(self.per_day))
