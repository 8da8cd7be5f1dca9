"""Traces as flat arrays. A *moment* is one instant of a trace, with the stops in range then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

NO_LINE = "(none)"


@dataclass(frozen=True)
class Lines:
    """Which line each trace shows: one entry at its start, and one wherever that changes."""

    names: np.ndarray
    counted: np.ndarray  # Per name, whether its data is part of the question.
    trace: np.ndarray
    since: np.ndarray
    line: np.ndarray  # An index into `names`.

    @classmethod
    def of(cls, trace: np.ndarray, since: np.ndarray, shown: np.ndarray) -> "Lines":
        names, line = np.unique(np.asarray(shown, object), return_inverse=True)
        return cls(names, np.ones(len(names), bool), trace, since, line)

    @classmethod
    def none(cls, firsts: np.ndarray) -> "Lines":
        """Return the lines of traces that start at these seconds and show none."""
        return cls.of(np.arange(len(firsts)), firsts, np.full(len(firsts), NO_LINE, object))

    def counting(self, names: Sequence[str]) -> "Lines":
        return replace(self, counted=np.isin(self.names, list(names)))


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
    lines: Lines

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
    def seconds(self) -> np.ndarray:
        """Per trace, how long it lasts."""
        return self.t[self.starts[1:] - 1] - self.t[self.starts[:-1]]

    @cached_property
    def origins(self) -> np.ndarray:
        """Per trace, what to add to its times to lay all traces end to end on one clock."""
        return offsets_of(self.seconds)[:-1] - self.t[self.starts[:-1]]

    @property
    def clock(self) -> np.ndarray:
        """Per moment, its time on that clock. It is large, and so is not kept."""
        return self.t + np.repeat(self.origins, np.diff(self.starts))

    @property
    def line_starts(self) -> np.ndarray:
        """Per entry of `lines`, its start on that clock."""
        return self.lines.since + self.origins[self.lines.trace]

    @property
    def line_seconds(self) -> np.ndarray:
        """Per entry of `lines`, how long it lasts."""
        return np.diff(self.line_starts, append=self.seconds.sum())

    @cached_property
    def visits(self) -> tuple[np.ndarray, np.ndarray]:
        """(first, moments): stop s is met at moments[first[s]:first[s + 1]], in order."""
        return inverted(self.offsets, self.stops, self.stop_count)

    @cached_property
    def visited(self) -> np.ndarray:
        return _among_all(self.stops, self.stop_count)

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
        if not (self.visited & ~kept).any():
            return self
        counts = self.sinks_in_range(kept)
        moments = (counts > 0) | self.is_end
        return replace(
            self,
            starts=offsets_of(moments)[self.starts],
            t=self.t[moments],
            offsets=offsets_of(counts[moments]),
            stops=_among(self.stops, kept, counts.sum()),
        )

    def parts(self, since: np.ndarray, until: np.ndarray, *, closed: bool) -> "Traces":
        """Return runs of moments, both bounds included, as traces of their own without lines."""
        begins, ends = (_slices(self.offsets[n:], since, until + 1) for n in (0, 1))
        end_stops = np.full((len(since), 2), -1, np.int32)
        if closed:
            end_stops[:, 1] = self.end_stops[self.trace_of[until], 1]
        return Traces(
            self.stop_count,
            buses=self.buses[self.trace_of[since]],
            starts=offsets_of(until + 1 - since),
            t=_slices(self.t, since, until + 1),
            offsets=offsets_of(ends - begins),
            stops=_slices(self.stops, self.offsets[since], self.offsets[until + 1]),
            end_stops=end_stops,
            lines=Lines.none(self.t[since]),
        )

    def take(self, which: np.ndarray) -> "Traces":
        """Return the traces with these numbers, which must be in order."""
        taken = self.parts(self.starts[which], self.starts[which + 1] - 1, closed=False)
        own, kept = self.lines, np.isin(self.lines.trace, which)
        numbers = np.searchsorted(which, own.trace[kept])
        lines = replace(own, trace=numbers, since=own.since[kept], line=own.line[kept])
        return replace(taken, end_stops=self.end_stops[which], lines=lines)


@njit(cache=True, nogil=True)
def _slices(values: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return several slices of the values, one after another."""
    found, n = np.empty((ends - begins).sum(), values.dtype), 0
    for k in range(len(begins)):
        for value in values[begins[k] : ends[k]]:
            found[n] = value
            n += 1
    return found


def mask(size: int, members: np.ndarray | Sequence[int]) -> np.ndarray:
    result = np.zeros(size, bool)
    result[np.asarray(members, np.int64)] = True
    return result


def offsets_of(lengths: np.ndarray | Sequence[int]) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    return np.cumsum(offsets, out=offsets)


def joined(parts: Sequence[Traces]) -> Traces:
    if len(parts) == 1:
        return parts[0]
    before = offsets_of([part.count for part in parts])[:-1]
    lines = Lines.of(
        np.concatenate([part.lines.trace + n for part, n in zip(parts, before, strict=True)]),
        np.concatenate([part.lines.since for part in parts]),
        np.concatenate([part.lines.names[part.lines.line] for part in parts]),
    ).counting([name for part in parts for name in part.lines.names[part.lines.counted]])
    return Traces(
        parts[0].stop_count,
        buses=np.concatenate([part.buses for part in parts]),
        starts=offsets_of(np.concatenate([np.diff(part.starts) for part in parts])),
        t=np.concatenate([part.t for part in parts]),
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        stops=np.concatenate([part.stops for part in parts]),
        end_stops=np.concatenate([part.end_stops for part in parts]),
        lines=lines,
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
        lines=Lines.none(np.array([min(path) for path in paths], np.int64)),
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
def _among_all(stops: np.ndarray, size: int) -> np.ndarray:
    """Return the stops as a mask, without the copy that indexing by them would make."""
    found = np.zeros(size, np.bool_)
    for stop in stops:
        found[np.uint32(stop)] = True
    return found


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
