"""Traces as flat arrays. A *moment* is one instant of a trace, with the stops in range then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numba import njit

from pipeline.radio import Radio

NO_LINE = "(none)"
Numbers = float | np.ndarray  # One number for all, or one for each.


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
        """Return the lines from each entry's trace, its first second and the name that it shows."""
        names, line = np.unique(np.asarray(shown, object), return_inverse=True)
        return cls(names, np.ones(len(names), bool), trace, since, line)

    @classmethod
    def none(cls, firsts: np.ndarray) -> "Lines":
        """Return the lines of traces that start at these seconds and show none."""
        return cls.of(np.arange(len(firsts)), firsts, np.full(len(firsts), NO_LINE, object))

    def counting(self, names: Sequence[str]) -> "Lines":
        """Return the same lines, of which only those with these names count."""
        return replace(self, counted=np.isin(self.names, list(names)))

    @property
    def all_count(self) -> bool:
        return bool(self.counted.all())


@dataclass(frozen=True, kw_only=True)
class Outline:
    """When each trace runs and which lines it shows, without the stops that it meets.

    Stops are numbered in the order of their ids, so the smaller number wins a tie.
    """

    stop_count: int
    buses: np.ndarray  # Per trace, its bus's id.
    starts: np.ndarray  # Trace k is the moments starts[k]:starts[k + 1].
    t: np.ndarray  # Per moment, seconds.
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

    @property
    def counted_seconds(self) -> np.ndarray:
        """Per entry of `lines`, the seconds of data that are part of the question."""
        return self.line_seconds * self.lines.counted[self.lines.line]

    def counted_before(self, clock: np.ndarray) -> np.ndarray:
        """Return the counted seconds of all traces before each of these times on the clock."""
        if self.lines.all_count:
            return clock
        edges = np.append(self.line_starts, self.seconds.sum())
        return np.interp(clock, edges, offsets_of(self.counted_seconds)).astype(np.int64)

    @cached_property
    def counted_from(self) -> np.ndarray:
        """Per moment, the first counted second from then on. A delay runs from there.

        Where its trace has none left, that is the trace's end or later.
        """
        if self.lines.all_count:
            return self.t
        clock = self.clock
        seconds = self.counted_seconds
        begins = self.line_starts[seconds > 0]
        seconds = seconds[seconds > 0]
        following = np.searchsorted(begins + seconds, clock, side="right")
        return self.t + np.maximum(np.append(begins, self.seconds.sum())[following] - clock, 0)

    @property
    def pinned(self) -> np.ndarray:
        """The nearest stops at the closed ends. An end on a line that does not count pins none."""
        pins = self.end_stops >= 0
        if not self.lines.all_count:
            edges = offsets_of(self.seconds)
            outermost = np.column_stack([edges[:-1], edges[1:] - 1])  # First and last second.
            pins &= self.counted_before(outermost + 1) > self.counted_before(outermost)
        return mask(self.stop_count, self.end_stops[pins])

    @property
    def closed_ends(self) -> np.ndarray:
        """The last moments of the traces whose end is not open."""
        return (self.starts[1:] - 1)[self.end_stops[:, 1] >= 0]

    def outline(self) -> "Outline":
        """Return the traces with only their two ends."""
        ends = np.union1d(self.starts[:-1], self.starts[1:] - 1)
        return Outline(
            stop_count=self.stop_count,
            buses=self.buses,
            starts=np.searchsorted(ends, self.starts),
            t=self.t[ends],
            end_stops=self.end_stops,
            lines=self.lines,
        )

    def as_keywords(self) -> dict[str, Any]:
        """Return the fields, from which a form of the traces that has more of them is made."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def parts(self, since: np.ndarray, until: np.ndarray, *, closed: bool) -> Self:
        """Return slices of moments, both bounds included, as traces of their own."""
        end_stops = np.full((len(since), 2), -1, np.int32)
        if closed:
            end_stops[:, 1] = self.end_stops[self.trace_of[until], 1]
        return replace(
            self,
            buses=self.buses[self.trace_of[since]],
            starts=offsets_of(until + 1 - since),
            t=_slices(self.t, since, until + 1),
            end_stops=end_stops,
            lines=self._lines_of_parts(since, until),
        )

    def take(self, which: np.ndarray) -> Self:
        """Return the traces with these numbers."""
        taken = self.parts(self.starts[which], self.starts[which + 1] - 1, closed=False)
        return replace(taken, end_stops=self.end_stops[which])

    def _lines_of_parts(self, since: np.ndarray, until: np.ndarray) -> Lines:
        # On the clock one trace starts as another ends. Adding its number keeps them apart.
        own = self.lines
        trace = self.trace_of[since]
        keys = self.line_starts + own.trace
        shift = self.origins[trace] + trace
        first = np.searchsorted(keys, self.t[since] + shift, side="right") - 1
        after = np.searchsorted(keys, self.t[until] + shift, side="right")
        part = np.repeat(np.arange(len(since)), after - first)
        entries = _slices(np.arange(len(keys)), first, after)
        begins = np.maximum(own.since[entries], self.t[since][part])
        return replace(own, trace=part, since=begins, line=own.line[entries])


@dataclass(frozen=True, kw_only=True)
class Traces(Outline):
    """Traces with their contacts. A sink in contact with a bus takes its data for certain."""

    offsets: np.ndarray  # Moment i meets stops[offsets[i]:offsets[i + 1]].
    stops: np.ndarray

    ROOM_PER_CONTACT: ClassVar[int] = 1

    @property
    def load(self) -> int:
        """The room that the traces take in a sample, in contacts."""
        return len(self.stops) * self.ROOM_PER_CONTACT

    @property
    def chances(self) -> np.ndarray:
        """Per contact, the chance that a gateway at its stop works and reaches the bus."""
        return np.ones(len(self.stops), np.float32)

    @cached_property
    def moments_by_stop(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrays (first, moments), such that stop s is met at moments[first[s]:first[s
        + 1]].
        """
        return inverted(self.offsets, self.stops, self.stop_count)

    @cached_property
    def visited(self) -> np.ndarray:
        return _among_all(self.stops, self.stop_count)

    def stops_at(self, moment: int) -> np.ndarray:
        return self.stops[self.offsets[moment] : self.offsets[moment + 1]]

    def sinks_in_range(self, sinks: np.ndarray) -> np.ndarray:
        """Return, for each moment, how many sinks the bus can reach."""
        return _count(self.offsets, self.stops, sinks)

    def only(self, is_wanted: np.ndarray) -> Self:
        """Return the same traces, meeting only these stops. Any subset of them scores as before."""
        if not (self.visited & ~is_wanted).any():
            return self
        return self._only(is_wanted, self.is_end)

    def _only(self, is_wanted: np.ndarray, is_needed: np.ndarray) -> Self:
        counts = self.sinks_in_range(is_wanted)
        moments = (counts > 0) | is_needed
        return replace(
            self,
            starts=offsets_of(moments)[self.starts],
            t=self.t[moments],
            offsets=offsets_of(counts[moments]),
            stops=_among(self.stops, is_wanted, counts.sum()),
        )

    def with_late_stops_at_the_end(self) -> "Traces":
        """Return the traces, with every stop met after the last counted second also at the end.

        Any of those stops empties the bus. So the end then has a sink in range exactly when no
        counted data stays on board, which is what `flush` asks. No score changes.
        """
        last = (self.starts[1:] - 1)[self.trace_of]
        moments = np.arange(len(self.t))
        emptying = (self.counted_from >= self.t[last]) & (moments != last)
        moment_of = np.repeat(moments, np.diff(self.offsets))
        copied = emptying[moment_of]
        pairs = np.unique(
            np.concatenate([moment_of, last[moment_of[copied]]]) * self.stop_count
            + np.concatenate([self.stops, self.stops[copied]])
        )
        moment_of, stops = np.divmod(pairs, self.stop_count)
        offsets = offsets_of(np.bincount(moment_of, minlength=len(self.t)))
        return replace(self, offsets=offsets, stops=stops.astype(np.int32))

    def parts(self, since: np.ndarray, until: np.ndarray, *, closed: bool) -> Self:
        begins, ends = (_slices(self.offsets[n:], since, until + 1) for n in (0, 1))
        return replace(
            super().parts(since, until, closed=closed),
            offsets=offsets_of(ends - begins),
            stops=_slices(self.stops, self.offsets[since], self.offsets[until + 1]),
        )


@dataclass(frozen=True, kw_only=True)
class Passes(Traces):
    """Traces under a radio. Each contact is a pass, whose distance gives it a chance.

    A moment may have no stop: at a trace's ends, and where its line changes.
    """

    distances_m: np.ndarray
    radio: Radio

    ROOM_PER_CONTACT: ClassVar[int] = 2

    @property
    def chances(self) -> np.ndarray:
        radio = self.radio
        if not radio.own:
            return chances_at(self.distances_m, *radio.range_m, radio.uptime)
        by_stop = np.full((self.stop_count, 3), [*radio.range_m, radio.uptime], np.float32)
        for stop, own in radio.own:
            by_stop[stop] = *own.range_m, own.uptime
        low_m, high_m, uptime = (column[self.stops] for column in by_stop.T)
        return chances_at(self.distances_m, low_m, high_m, uptime)

    def _only(self, is_wanted: np.ndarray, is_needed: np.ndarray) -> Self:
        line_changes = mask(len(self.t), np.searchsorted(self.clock, self.line_starts))
        fewer = super()._only(is_wanted, is_needed | line_changes)
        return replace(fewer, distances_m=self.distances_m[is_wanted[self.stops]])

    def parts(self, since: np.ndarray, until: np.ndarray, *, closed: bool) -> Self:
        distances_m = _slices(self.distances_m, self.offsets[since], self.offsets[until + 1])
        return replace(super().parts(since, until, closed=closed), distances_m=distances_m)


def chances_at(
    distances_m: np.ndarray, low_m: Numbers, high_m: Numbers, uptime: Numbers
) -> np.ndarray:
    """Return the chance that a gateway hears a bus that passes at each of these distances."""
    low_m, high_m, uptime = (np.asarray(each, np.float32) for each in (low_m, high_m, uptime))
    is_sharp = low_m == high_m
    chances = high_m - distances_m
    chances /= np.where(is_sharp, 1, high_m - low_m)
    if is_sharp.any():
        chances = np.where(is_sharp, chances >= 0, chances)
    return np.multiply(chances.clip(0, 1, out=chances), uptime, out=chances)


@njit(cache=True, nogil=True)
def _slices(values: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return several slices of the values, one after another."""
    gathered = np.empty((ends - begins).sum(), values.dtype)
    n = 0
    for k in range(len(begins)):
        for value in values[begins[k] : ends[k]]:
            gathered[n] = value
            n += 1
    return gathered


@njit(cache=True, nogil=True)
def as_matrix(rows: list[tuple], width: int) -> np.ndarray:
    """Return a kernel's list of tuples as an array with a row for each.

    It copies number by number, since Numba takes seconds to compile the assignment of a whole row.
    """
    matrix = np.empty((len(rows), width), np.int64)
    for n, row in enumerate(rows):
        for column in range(width):
            matrix[n, column] = row[column]
    return matrix


def mask(size: int, members: np.ndarray | Sequence[int]) -> np.ndarray:
    """Return an array of this size that is true at these indices."""
    result = np.zeros(size, bool)
    result[np.asarray(members, np.int64)] = True
    return result


def mask_of_located(size: int, located: np.ndarray) -> np.ndarray:
    """Return a mask of these stops, among which -1 stands for one that is gone."""
    return mask(size, located[located >= 0])


def offsets_of(lengths: np.ndarray | Sequence[int]) -> np.ndarray:
    """Return where each part begins if parts of these lengths lie end to end, and where the last
    ends.
    """
    offsets = np.zeros(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    return np.cumsum(offsets, out=offsets)


def joined(parts: Sequence[Traces]) -> Traces:
    """Return traces of one form, one after another."""
    if len(parts) == 1:
        return parts[0]
    before = offsets_of([part.count for part in parts])[:-1]
    lines = Lines.of(
        np.concatenate([part.lines.trace + n for part, n in zip(parts, before, strict=True)]),
        np.concatenate([part.lines.since for part in parts]),
        np.concatenate([part.lines.names[part.lines.line] for part in parts]),
    ).counting([name for part in parts for name in part.lines.names[part.lines.counted]])
    per_contact: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("stops", "distances_m")
        if hasattr(parts[0], name)
    }
    return replace(
        parts[0],
        buses=np.concatenate([part.buses for part in parts]),
        starts=offsets_of(np.concatenate([np.diff(part.starts) for part in parts])),
        t=np.concatenate([part.t for part in parts]),
        offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        end_stops=np.concatenate([part.end_stops for part in parts]),
        lines=lines,
        **per_contact,
    )


def from_paths(stop_count: int, paths: Sequence[Mapping[int, Sequence[int]]]) -> Traces:
    """Return small traces from paths, each of which maps seconds to the stops in range, nearest
    first.
    """
    moments = [path[t] for path in paths for t in sorted(path)]
    return Traces(
        stop_count=stop_count,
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
        for at in range(np.uint64(offsets[moment]), np.uint64(offsets[moment + 1])):
            total += sinks[np.uint32(stops[at])]
        counts[moment] = total
    return counts


@njit(cache=True, nogil=True)
def _among_all(stops: np.ndarray, size: int) -> np.ndarray:
    """Return the stops as a mask, without the copy that indexing by them would make."""
    is_among = np.zeros(size, np.bool_)
    for stop in stops:
        is_among[np.uint32(stop)] = True
    return is_among


@njit(cache=True, nogil=True)
def _among(stops: np.ndarray, is_wanted: np.ndarray, count: int) -> np.ndarray:
    """Return stops[kept[stops]], without making the temporary arrays."""
    remaining = np.empty(count + 1, np.int32)
    n = 0
    for stop in stops:
        remaining[n] = stop
        n += is_wanted[np.uint32(stop)]
    return remaining[:count]


@njit(cache=True, nogil=True)
def inverted(offsets: np.ndarray, stops: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (first, rows): the value v is in the lists numbered rows[first[v]:first[v + 1]]."""
    first = np.zeros(size + 1, np.int64)
    for stop in stops:
        first[np.uint32(stop + 1)] += 1
    first = np.cumsum(first)
    filled = first[:-1].copy()
    moments = np.empty(len(stops), np.int32)
    for moment in range(len(offsets) - 1):
        for at in range(np.uint64(offsets[moment]), np.uint64(offsets[moment + 1])):
            value = np.uint32(stops[at])
            moments[np.uint64(filled[value])] = moment
            filled[value] += 1
    return first, moments
