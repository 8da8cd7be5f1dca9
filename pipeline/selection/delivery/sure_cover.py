"""The cover for a perfect radio, under which a sink that a bus meets delivers for certain."""

import numpy as np
from numba import njit

from pipeline.selection.delivery.cover import Cover, Tracking
from pipeline.selection.delivery.layout import Layout

# A piece's state is ONE for each sink that delivers it, plus the exclusive or of their slots.
# Where one sink is left, the low bits therefore name it.
ONE = 1 << 18


class SureCover(Cover):
    def __init__(
        self, layout: Layout, tracking: Tracking = "swaps", held_out: np.ndarray | None = None
    ) -> None:
        super().__init__(layout, tracking, held_out)
        self._state = layout.settled.astype(np.int32) * np.int32(2 * ONE)
        self._slots: dict[int, int] = {}
        self._spare: list[int] = []
        # Row k, column s: what only the sink in slot k delivers, and stop s would too.
        self._shared = np.zeros((0, len(self.sinks)), np.int64)
        self.gains = self.gains_on() if self._level else np.zeros(len(self.sinks), np.int64)

    @property
    def late(self) -> np.ndarray:
        """For each piece, whether it counts and nothing delivers it."""
        return self._state < ONE

    def toggle(self, stop: int) -> None:
        self.sinks[stop] ^= True
        if self.sinks[stop]:
            self._slots[stop] = self._spare.pop() if self._spare else len(self._slots)
        slot = self._slots[stop]
        if self._level == 2 and slot >= len(self._shared):
            self._shared = np.pad(self._shared, [(0, 64), (0, 0)])
        _toggle(
            self.layout.runs_of(stop),
            slot,
            1 if self.sinks[stop] else -1,
            self._level,
            self._state,
            self._counts,
            self.delivered_s.reshape(-1),
            self.gains,
            self._shared,
            *self._arrays,
        )
        if not self.sinks[stop]:
            self._spare.append(self._slots.pop(stop))

    def gains_on(self, lines: np.ndarray | None = None) -> np.ndarray:
        return _late_gains(self._state, self._groups(lines), len(self.sinks), *self._arrays)

    def losses(self, sinks: np.ndarray) -> np.ndarray:
        return self._shared[[self._slots[sink] for sink in sinks], sinks]

    def losses_by_line(self, sink: int) -> np.ndarray:
        lost = _alone(self.layout.runs_of(sink), self._state, self._counts, *self._arrays)
        return lost.reshape(self.delivered_s.shape).sum(axis=0)

    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        values = self._shared[[self._slots[sink] for sink in sinks]]
        values += self.gains
        values -= self.losses(sinks)[:, None]
        return values

    def best_exchange(self, sinks: np.ndarray, costs: np.ndarray) -> tuple[int, int] | None:
        values = self.exchanges(sinks)
        values[self._barred(sinks, costs)] = 0
        row, stop = np.unravel_index(values.argmax(), values.shape)
        return (int(sinks[row]), int(stop)) if values[row, stop] > 0 else None

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        of = self.layout
        return of.edges, of.group, of.earliest_run, of.run_first, of.run_after, of.run_stop


@njit(cache=True, nogil=True, inline="always")
def _spread(
    into: np.ndarray,
    sign: int,
    begin: int,
    end: int,
    edges: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Add to each stop how much of the pieces begin:end its runs hold."""
    since = edges[begin]
    until = edges[end]
    run = np.uint64(earliest_run[begin])
    runs = np.uint64(len(first))
    while run < runs and first[run] < end:  # Unsigned indices compile to the tightest loops.
        overlap = min(until, edges[np.uint32(after[run])]) - max(
            since, edges[np.uint32(first[run])]
        )
        into[np.uint32(stop[run])] += sign * max(overlap, 0)
        run += np.uint64(1)


@njit(cache=True, nogil=True, inline="always")
def _alike_until(state: np.ndarray, group: np.ndarray, begin: int, limit: int) -> int:
    end = begin + 1
    own = state[begin]
    its_group = group[begin]
    while end < limit and state[np.uint64(end)] == own and group[np.uint64(end)] == its_group:
        end += 1
    return end


@njit(cache=True, nogil=True, inline="always")
def _shift(state: np.ndarray, begin: int, end: int, slot: int, by: int) -> None:
    """Add a sink to the states of these pieces, or take it out of them."""
    for piece in range(np.uint64(begin), np.uint64(end)):
        state[piece] = (state[piece] ^ slot) + by


@njit(cache=True, nogil=True)
def _toggle(
    runs: np.ndarray,
    slot: int,
    step: int,
    level: int,
    state: np.ndarray,
    counts: np.ndarray,
    delivered: np.ndarray,
    gains: np.ndarray,
    shared: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
) -> None:
    # Where so many other sinks deliver a piece, nothing that is tracked changes.
    enough = 2 * ONE if level == 2 else ONE
    for run in runs:
        begin = np.int64(first[run])
        last = np.int64(after[run])
        if step < 0:
            _shift(state, begin, last, slot, -ONE)
        while begin < last:
            if state[np.uint64(begin)] >= enough:
                begin += 1
                continue
            end = _alike_until(state, group, begin, last)
            others = state[begin]
            tracked = level * counts[group[begin]]
            if others < ONE:
                delivered[group[begin]] += step * (edges[end] - edges[begin])
                if tracked >= 1:
                    _spread(gains, -step, begin, end, edges, earliest_run, first, after, stop)
                if tracked == 2:
                    _spread(shared[slot], step, begin, end, edges, earliest_run, first, after, stop)
            elif tracked == 2:
                row = shared[others - ONE]
                _spread(row, -step, begin, end, edges, earliest_run, first, after, stop)
            begin = end
        if step > 0:
            _shift(state, np.int64(first[run]), last, slot, ONE)


@njit(cache=True, nogil=True)
def _late_gains(
    state: np.ndarray,
    counts: np.ndarray,
    stops: int,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    gains = np.zeros(stops, np.int64)
    begin = 0
    while begin < len(state):
        end = _alike_until(state, group, begin, len(state))
        if state[begin] < ONE and counts[group[begin]]:
            _spread(gains, 1, begin, end, edges, earliest_run, first, after, stop)
        begin = end
    return gains


@njit(cache=True, nogil=True)
def _alone(
    runs: np.ndarray,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    lost = np.zeros(len(counts), np.int64)
    for run in runs:
        for piece in range(first[run], after[run]):
            if state[piece] < 2 * ONE and counts[group[piece]]:
                lost[group[piece]] += edges[piece + 1] - edges[piece]
    return lost
