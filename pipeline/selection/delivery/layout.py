"""Traces cut into pieces of data, and the strips of pieces that each stop would deliver.

A contact delivers the data of the time limit before it. So a trace is cut at every contact, and one
limit before it. All seconds of a *piece* between two cuts are then delivered by the same stops,
which turns the choice of sinks into a weighted maximum coverage of pieces.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection.delivery import chance_strips
from pipeline.selection.traces import Passes, Traces, inverted

# A longer strip is split, so that those which overlap a piece start only a little before it.
LONGEST_STRIP_LIMITS = 1.25


class Strips(NamedTuple):
    """Strip s is the pieces first[s]:after[s], which stop[s] delivers with chance[s].

    Strips are in order of their first piece, and those of one stop do not overlap.
    """

    first: np.ndarray
    after: np.ndarray
    stop: np.ndarray
    chance: np.ndarray  # Empty under a perfect radio.
    earliest: np.ndarray  # Per piece: no strip before this one overlaps it.


@dataclass(frozen=True)
class Layout:
    """All traces lie end to end on one clock. Piece p lasts from edges[p] to edges[p + 1].

    A group is a line on a day.
    """

    line_names: np.ndarray
    allowed: np.ndarray
    edges: np.ndarray
    group: np.ndarray  # Per piece: day * len(line_names) + line.
    settled: np.ndarray  # Per piece: whether an open end delivers it, or its line does not count.
    strips: Strips
    is_sure: bool  # Whether the radio is perfect, so that each strip is delivered for certain.
    by_stop: tuple[np.ndarray, np.ndarray]  # As `inverted` gives it.
    gathered_s: np.ndarray  # By day and line.
    free_s: np.ndarray  # By day and line: what open ends deliver.

    @classmethod
    def of(
        cls, traces: Traces, within_s: int, allowed: np.ndarray, day_of: np.ndarray | None = None
    ) -> "Layout":
        """Lay out traces that have all their moments. `day_of` numbers each trace's day."""
        lines = traces.lines
        day_of = np.zeros(traces.count, np.int32) if day_of is None else day_of
        edges, at, back = _pieces(traces.clock, traces.starts, within_s)
        longest_s = int(LONGEST_STRIP_LIMITS * within_s)
        contacts = traces.offsets, traces.stops, allowed
        is_sure = not isinstance(traces, Passes)
        if not is_sure:
            first, after, stop, chance = chance_strips.find(
                at, back, edges, traces.starts, *contacts, traces.chances, longest_s
            )
        else:
            first, after, stop = _strips(at, back, edges, *contacts, longest_s)
            chance = np.empty(0, np.float32)
        begins = np.searchsorted(edges, traces.line_starts)
        lengths = np.diff(begins, append=len(edges) - 1)
        groups = (day_of[lines.trace] * len(lines.names) + lines.line).astype(np.int32)
        group = np.repeat(groups, lengths)
        ignored = np.repeat(~lines.counted[lines.line], lengths)
        free = np.zeros(len(group), bool)
        for end in (traces.starts[1:] - 1)[traces.end_stops[:, 1] < 0]:
            free[back[end] : at[end]] = True
        free &= ~ignored
        shape = (int(day_of.max(initial=0)) + 1, len(lines.names))

        def by_group(which: np.ndarray, seconds: np.ndarray) -> np.ndarray:
            return np.bincount(which, seconds, shape[0] * shape[1]).astype(np.int64).reshape(shape)

        freed = np.flatnonzero(free)
        return cls(
            lines.names,
            allowed,
            edges,
            group,
            free | ignored,
            Strips(first, after, stop, chance, _earliest_strips(edges, first, after)),
            is_sure,
            inverted(np.arange(len(stop) + 1), stop, len(allowed)),
            by_group(groups, traces.counted_seconds),
            by_group(group[freed], edges[freed + 1] - edges[freed]),
        )

    def strips_of(self, stop: int) -> np.ndarray:
        """Return the numbers of the strips that a stop delivers."""
        first, strips = self.by_stop
        return strips[first[stop] : first[stop + 1]]


@njit(cache=True, nogil=True)
def _pieces(
    clock: np.ndarray, starts: np.ndarray, within_s: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edges, and for each moment the edge at it and the edge one limit before it."""
    edges = np.zeros(2 * len(clock) + 1, np.int64)
    at = np.empty(len(clock), np.int32)
    back = np.empty(len(clock), np.int32)
    last = 0
    for trace in range(len(starts) - 1):
        ahead = starts[trace]
        after = starts[trace + 1]
        for moment in range(starts[trace], after):
            while ahead < after and clock[ahead] - within_s <= clock[moment]:
                if clock[ahead] - within_s > edges[last]:
                    last += 1
                    edges[last] = clock[ahead] - within_s
                back[ahead] = last
                ahead += 1
            if clock[moment] > edges[last]:
                last += 1
                edges[last] = clock[moment]
            at[moment] = last
    return edges[: last + 1].copy(), at, back


@njit(cache=True, nogil=True)
def _strips(
    at: np.ndarray,
    back: np.ndarray,
    edges: np.ndarray,
    offsets: np.ndarray,
    stops: np.ndarray,
    allowed: np.ndarray,
    longest_s: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each strip's first piece, the piece after it, and its stop.

    A contact delivers the pieces within one limit before it. Such pieces that touch make one strip.
    """
    first = np.empty(len(stops), np.int32)
    after = np.empty(len(stops), np.int32)
    owner = np.empty(len(stops), np.int32)
    count = 0
    newest = np.full(len(allowed), -1, np.int64)
    for moment in range(len(at)):
        begin = back[moment]
        end = at[moment]
        if begin == end:
            continue
        for contact in range(np.uint64(offsets[moment]), np.uint64(offsets[moment + 1])):
            stop = np.uint32(stops[contact])
            if not allowed[stop]:
                continue
            strip = newest[stop]
            if strip >= 0 and after[strip] > begin:
                if edges[end] - edges[first[strip]] <= longest_s:
                    after[strip] = end
                    continue
                after[strip] = begin
            first[count] = begin
            after[count] = end
            owner[count] = stop
            newest[stop] = count
            count += 1
    return first[:count].copy(), after[:count].copy(), owner[:count].copy()


@njit(cache=True, nogil=True)
def _earliest_strips(edges: np.ndarray, first: np.ndarray, after: np.ndarray) -> np.ndarray:
    earliest = np.empty(len(edges) - 1, np.int32)
    strip = 0
    for piece in range(len(earliest)):
        while strip < len(first) and after[strip] <= piece:
            strip += 1
        earliest[piece] = strip
    return earliest
