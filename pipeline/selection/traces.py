"""Traces as flat arrays. A *moment* is one instant of a trace, with the stops in range then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit


@dataclass(frozen=True)
class Traces:
    """Stops are numbered in the order of their ids, so the smaller number wins a tie."""

    stop_count: int
    buses: np.ndarray  # Per trace, its bus's id.
    starts: np.ndarray  # Trace k is the moments starts[k]:starts[k + 1].
    t: np.ndarray  # Per moment, seconds.
    offsets: np.ndarray  # Moment i meets stops[offsets[i]:offsets[i + 1]].
    stops: np.ndarray
    end_stops: np.ndarray  # Per trace, the nearest stop at its start and its end; -1 if open.

    @property
    def count(self) -> int:
        return len(self.buses)

    @cached_property
    def is_end(self) -> np.ndarray:
        ends = np.zeros(len(self.t), bool)
        ends[self.starts[:-1]] = ends[self.starts[1:] - 1] = True
        return ends

    @cached_property
    def trace_of(self) -> np.ndarray:
        return np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def visits(self) -> tuple[np.ndarray, np.ndarray]:
        """(first, moments): stop s is met at moments[first[s]:first[s + 1]], in order."""
        return inverted(self.offsets, self.stops, self.stop_count)

    @cached_property
    def visited(self) -> np.ndarray:
        visited = np.zeros(self.stop_count, bool)
        visited[self.stops] = True
        return visited

    @property
    def pinned(self) -> np.ndarray:
        return mask(self.stop_count, self.end_stops[self.end_stops >= 0])

    @property
    def closed_ends(self) -> np.ndarray:
        """The last moments of the traces whose end is not open."""
        return (self.starts[1:] - 1)[self.end_stops[:, 1] >= 0]

    def stops_at(self, moment: int) -> np.ndarray:
        return self.stops[self.offsets[moment] : self.offsets[moment + 1]]

    def sinks_in_range(self, sinks: np.ndarray) -> np.ndarray:
        """Per moment, how many sinks the bus can reach."""
        return _count(self.offsets, self.stops, sinks)

    def only(self, kept: np.ndarray) -> "Traces":
        """The same traces, meeting only these stops. Any subset of them scores as before."""
        counts = self.sinks_in_range(kept)
        if counts.sum() == len(self.stops):
            return self
        moments = (counts > 0) | self.is_end
        return replace(
            self,
            starts=offsets_of(moments)[self.starts],
            t=self.t[moments],
            offsets=offsets_of(counts[moments]),
            stops=_among(self.stops, kept, counts.sum()),
        )

    def parts(self, since: np.ndarray, until: np.ndarray, *, closed: bool) -> "Traces":
        """Runs of moments, both bounds included, as traces of their own."""
        moments = _ranges(since, until + 1)
        begins, ends = self.offsets[moments], self.offsets[moments + 1]
        end_stops = np.full((len(since), 2), -1, np.int32)
        if closed:
            end_stops[:, 1] = self.end_stops[self.trace_of[until], 1]
        return Traces(
            self.stop_count,
            buses=self.buses[self.trace_of[since]],
            starts=offsets_of(until + 1 - since),
            t=self.t[moments],
            offsets=offsets_of(ends - begins),
            stops=self.stops[_ranges(begins, ends)],
            end_stops=end_stops,
        )


def _ranges(begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The numbers of several ranges, one range after another."""
    offsets = offsets_of(ends - begins)
    return np.arange(offsets[-1]) + np.repeat(begins - offsets[:-1], ends - begins)


def mask(size: int, members: np.ndarray | Sequence[int]) -> np.ndarray:
    result = np.zeros(size, bool)
    result[np.asarray(members, np.int64)] = True
    return result


def offsets_of(lengths: np.ndarray | Sequence[int]) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def joined(parts: Sequence[Traces]) -> Traces:
    return Traces(
        parts[0].stop_count,
        buses=np.concatenate([part.buses for part in parts]),
        starts=offsets_of(np.concatenate([np.diff(part.starts) for part in parts])),
        t=np.concatenate([part.t for part in parts]),
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        stops=np.concatenate([part.stops for part in parts]),
        end_stops=np.concatenate([part.end_stops for part in parts]),
    )


def from_paths(stop_count: int, paths: Sequence[Mapping[int, Sequence[int]]]) -> Traces:
    """Small traces, each {second: stops in range, nearest first}."""
    moments = [path[t] for path in paths for t in sorted(path)]
    return Traces(
        stop_count,
        buses=np.array([str(n) for n in range(len(paths))], object),
        starts=offsets_of([len(path) for path in paths]),
        t=np.array([t for path in paths for t in sorted(path)], np.int64),
        offsets=offsets_of([len(stops) for stops in moments]),
        stops=np.array([stop for stops in moments for stop in stops], np.int32),
        end_stops=np.array([[path[min(path)][0], path[max(path)][0]] for path in paths], np.int32),
    )


@njit(cache=True, nogil=True)
def _count(offsets: np.ndarray, stops: np.ndarray, sinks: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(offsets) - 1, np.int32)
    for moment in range(len(counts)):
        total = 0
        for stop in stops[offsets[moment] : offsets[moment + 1]]:
            total += sinks[np.uint32(stop)]
        counts[moment] = total
    return counts


@njit(cache=True, nogil=True)
def _among(stops: np.ndarray, kept: np.ndarray, count: int) -> np.ndarray:
    """stops[kept[stops]], without the temporary arrays."""
    found, n = np.empty(count + 1, np.int32), 0
    for stop in stops:
        found[n] = stop
        n += kept[np.uint32(stop)]
    return found[:count]


@njit(cache=True, nogil=True)
def inverted(offsets: np.ndarray, stops: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (first, rows): the value v is in the lists numbered rows[first[v]:first[v + 1]]."""
    first = np.zeros(size + 1, np.int64)
    for stop in stops:
        first[stop + 1] += 1
    first = np.cumsum(first)
    filled, moments = first[:-1].copy(), np.empty(len(stops), np.int32)
    for moment in range(len(offsets) - 1):
        for stop in stops[offsets[moment] : offsets[moment + 1]]:
            moments[filled[stop]] = moment
            filled[stop] += 1
    return first, moments
