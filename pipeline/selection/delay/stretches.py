"""The rows of the hitting set: stretches of a trace that a sink must fall strictly inside.

A delay that is too long holds many such stretches. Those with the fewest stops say the most, so
only they are returned, and none whose stops include all those of another.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import Traces, as_matrix

ALWAYS = 2**62
PICKS_PER_LIMIT = 2


@dataclass(frozen=True)
class Row:
    """One of `stops` must be a sink, for any limit under `lasts_s`."""

    stops: np.ndarray
    lasts_s: int


def violated(problem: DelayProblem, sinks: np.ndarray, limit_s: int, most: int) -> list[Row]:
    """Return the smallest stretches that these sinks miss. There are none if the set is valid."""
    rows: list[Row] = []
    for traces in problem.days:
        rows += _of_day(problem, traces, sinks, limit_s, most)
    return sorted(rows, key=lambda row: len(row.stops))[:most]


def _of_day(
    problem: DelayProblem, traces: Traces, sinks: np.ndarray, limit_s: int, most: int
) -> list[Row]:
    late = problem.late(traces, sinks, limit_s)
    ends = problem.unflushed(traces, sinks)
    windows = _narrowest(
        late.since,
        late.until,
        late.limits_s,
        traces.t,
        traces.counted_from,
        traces.offsets,
        traces.stops,
        problem.allowed,
    )
    lasting = traces.t[windows[:, 1]] - traces.counted_from[windows[:, 0]]
    order = np.argsort(windows[:, 2], kind="stable")
    since = np.concatenate([ends - 1, windows[order, 0]])
    until = np.concatenate([ends + 1, windows[order, 1]])
    lasting = np.concatenate([np.full(len(ends), ALWAYS), lasting[order]])
    undominated, offsets, stops = _undominated(
        traces.offsets[since + 1], traces.offsets[until], traces.stops, problem.allowed, most
    )
    rows = []
    for n, k in enumerate(undominated):
        own = stops[offsets[n] : offsets[n + 1]]
        own.sort()  # Numba would take seconds to compile a sort.
        rows.append(Row(own, int(lasting[k])))
    return rows


@njit(cache=True, nogil=True)
def _narrowest(
    since: np.ndarray,
    until: np.ndarray,
    limits: np.ndarray,
    t: np.ndarray,
    counted_from: np.ndarray,
    offsets: np.ndarray,
    stops: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray:
    """Return the stretches with the fewest stops, by sliding a window that is just too long along
    each gap.
    """
    windows = [(0, 0, 0)][:0]
    inside = np.zeros(len(allowed), np.int32)
    for gap in range(len(since)):
        j = since[gap] + 1
        size = 0
        limit = limits[gap]
        best = (-1, -1, ALWAYS)
        pick_ends = t[since[gap]] + limit // PICKS_PER_LIMIT
        for i in range(since[gap], until[gap]):
            while j < until[gap] and (j <= i or t[j] - counted_from[i] <= limit):
                for stop in stops[offsets[j] : offsets[j + 1]]:
                    size += inside[stop] == 0 and allowed[stop]
                    inside[stop] += 1
                j += 1
            if t[j] - counted_from[i] > limit:
                if t[i] > pick_ends:
                    windows.append(best)
                    best = (-1, -1, ALWAYS)
                    pick_ends = t[i] + limit // PICKS_PER_LIMIT
                if size < best[2]:
                    best = (i, j, size)
            if i + 1 < j:
                for stop in stops[offsets[i + 1] : offsets[i + 2]]:
                    inside[stop] -= 1
                    size -= inside[stop] == 0 and allowed[stop]
            elif j < until[gap]:
                j += 1
        windows.append(best)
    return as_matrix(windows, 3)


@njit(cache=True, nogil=True)
def _undominated(
    begins: np.ndarray, ends: np.ndarray, stops: np.ndarray, allowed: np.ndarray, most: int
) -> tuple[list[int], list[int], np.ndarray]:
    """Return the distinct stops of each slice, leaving out the slices that contain an
    earlier one.
    """
    undominated = [0][:0]
    offsets = [0]
    flat = [np.int32(0)][:0]
    seen_in = np.full(len(allowed), -1, np.int64)
    newest_with = np.full(len(allowed), -1, np.int64)  # Kept rows, chained by their first stop.
    older = np.full(most, -1, np.int64)
    for k in range(len(begins)):
        own = [np.int32(0)][:0]
        for stop in stops[begins[k] : ends[k]]:
            if allowed[stop] and seen_in[stop] != k:
                seen_in[stop] = k
                own.append(stop)
        dominated = False
        for stop in own:
            row = newest_with[stop]
            while row >= 0 and not dominated:
                at = offsets[row]
                while at < offsets[row + 1] and seen_in[flat[at]] == k:
                    at += 1
                dominated = at == offsets[row + 1]
                row = older[row]
        if not dominated:
            older[len(undominated)] = newest_with[own[0]]
            newest_with[own[0]] = len(undominated)
            undominated.append(k)
            flat.extend(own)
            offsets.append(len(flat))
            if len(undominated) == most:
                break
    return undominated, offsets, np.array(flat, np.int32)
