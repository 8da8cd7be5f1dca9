"""Under a radio: the strips of pieces over which a stop's best chance stays the same."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def find(
    at: np.ndarray,
    back: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    stops: np.ndarray,
    allowed: np.ndarray,
    chances: np.ndarray,
    longest_s: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each strip's first piece, the piece after it, its stop and its chance.

    A pass at moment m delivers the pieces back[m]:at[m]. Where those of several passes by one stop
    overlap, the closest pass counts. Working a trace at a time keeps the sorting in the cache.
    """
    room = 2 * len(stops)  # A pass starts or ends a strip at most. What is not used costs nothing.
    first = np.empty(room, np.int32)
    after = np.empty(room, np.int32)
    owner = np.empty(room, np.int32)
    chance = np.empty(room, np.float32)
    count = 0
    place = np.zeros(len(allowed), np.int64)
    for trace in range(len(starts) - 1):
        since = starts[trace]
        until = starts[trace + 1]
        # Group the trace's passes by stop, each group in order of time.
        met = [0][:0]
        size = 0
        for stop in stops[offsets[since] : offsets[until]]:
            if allowed[stop]:
                if not place[stop]:
                    met.append(stop)
                place[stop] += 1
        for stop in met:
            size += place[stop]
            place[stop] = size - place[stop]
        passes = np.empty((size, 2), np.int32)
        own_chances = np.empty(size, np.float32)
        for moment in range(since, until):
            for contact in range(offsets[moment], offsets[moment + 1]):
                if allowed[stops[contact]]:
                    row = place[stops[contact]]
                    passes[row, 0] = back[moment]
                    passes[row, 1] = at[moment]
                    own_chances[row] = chances[contact]
                    place[stops[contact]] += 1
        strips = np.empty((2 * size, 3), np.int32)
        strip_chances = np.empty(2 * size, np.float32)
        queue = np.empty(size, np.int32)
        group = 0
        strip_count = 0
        for stop in met:
            before = strip_count
            strip_count = _best_chances(
                passes,
                own_chances,
                group,
                place[stop],
                edges,
                longest_s,
                queue,
                strips,
                strip_chances,
                strip_count,
            )
            strips[before:strip_count, 2] = stop
            group = place[stop]
            place[stop] = 0
        # Store the strips in order of their first piece, by counting.
        origin = at[since]
        slots = np.zeros(at[until - 1] - origin + 2, np.int64)
        for strip in range(strip_count):
            slots[strips[strip, 0] - origin + 1] += 1
        slots = np.cumsum(slots) + count
        for strip in range(strip_count):
            slot = slots[strips[strip, 0] - origin]
            slots[strips[strip, 0] - origin] += 1
            first[slot] = strips[strip, 0]
            after[slot] = strips[strip, 1]
            owner[slot] = strips[strip, 2]
            chance[slot] = strip_chances[strip]
        count += strip_count
    return first[:count], after[:count], owner[:count], chance[:count]


@njit(cache=True, nogil=True, inline="always")
def _best_chances(
    passes: np.ndarray,
    chances: np.ndarray,
    begin: int,
    end: int,
    edges: np.ndarray,
    longest_s: int,
    queue: np.ndarray,
    strips: np.ndarray,
    strip_chances: np.ndarray,
    strip_count: int,
) -> int:
    """Append the strips of one stop's passes, begin:end, and return the new number of strips.

    This is a sliding maximum. The queue holds the passes that can still be the best, best first.
    """
    head = 0
    tail = 0
    row = begin
    piece = 0
    own_from = strip_count
    while row < end or head < tail:
        if head == tail:
            piece = passes[row, 0]
        while row < end and passes[row, 0] <= piece:
            while head < tail and chances[queue[tail - 1]] <= chances[row]:
                tail -= 1
            queue[tail] = row
            tail = tail + 1
            row = row + 1
        while head < tail and passes[queue[head], 1] <= piece:
            head += 1
        if head == tail:
            continue
        best = chances[queue[head]]
        until = passes[queue[head], 1]
        if row < end:
            until = min(until, passes[row, 0])
        continues = (
            strip_count > own_from
            and strips[strip_count - 1, 1] == piece
            and strip_chances[strip_count - 1] == best
        )
        if continues and edges[until] - edges[strips[strip_count - 1, 0]] <= longest_s:
            strips[strip_count - 1, 1] = until
        elif best > 0:
            strips[strip_count, 0] = piece
            strips[strip_count, 1] = until
            strip_chances[strip_count] = best
            strip_count += 1
        piece = until
    return strip_count
