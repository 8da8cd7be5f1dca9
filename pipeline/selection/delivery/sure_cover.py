"""The cover for a perfect radio, under which a sink that a bus meets delivers for certain."""

from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection.delivery.cover import Cover, Tracking
from pipeline.selection.delivery.layout import Layout, Strips

# A piece's state is ONE for each sink that delivers it, plus the exclusive or of their slots.
# Where one sink is left, the low bits therefore name it.
ONE = 1 << 18


class _Books(NamedTuple):
    """What a toggle keeps up to date."""

    state: np.ndarray  # Per piece.
    delivered: np.ndarray  # Per group, seconds.
    gains: np.ndarray  # Per stop.
    shared: np.ndarray  # By slot and stop.


class SureCover(Cover):
    """Counts the sinks that deliver each piece, in whole seconds.

    A piece that no sink delivers adds to the gains of its stops. One that a single sink delivers
    adds to what that sink shares with them, from which every exchange follows exactly.
    """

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
            self.layout.strips_of(stop),
            slot,
            1 if self.sinks[stop] else -1,
            self._level,
            _Books(self._state, self.delivered_s.reshape(-1), self.gains, self._shared),
            self._counts,
            *self._arrays,
        )
        if not self.sinks[stop]:
            self._spare.append(self._slots.pop(stop))

    def gains_on(self, lines: np.ndarray | None = None) -> np.ndarray:
        return _late_gains(self._state, self._groups(lines), len(self.sinks), *self._arrays)

    def losses(self, sinks: np.ndarray) -> np.ndarray:
        return self._shared[[self._slots[sink] for sink in sinks], sinks]

    def losses_by_line(self, sink: int) -> np.ndarray:
        lost = _alone(self.layout.strips_of(sink), self._state, self._counts, *self._arrays)
        return lost.reshape(self.delivered_s.shape).sum(axis=0)

    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        values = self._shared[[self._slots[sink] for sink in sinks]]
        values += self.gains
        values -= self.losses(sinks)[:, None]
        return values

    def best_exchange(
        self, sinks: np.ndarray, costs: np.ndarray, spare: float = 0
    ) -> tuple[int, int] | None:
        values = self.exchanges(sinks)
        values[self._barred(sinks, costs, spare)] = 0
        row, stop = np.unravel_index(values.argmax(), values.shape)
        return (int(sinks[row]), int(stop)) if values[row, stop] > 0 else None

    @property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, Strips]:
        return self.layout.edges, self.layout.group, self.layout.strips


@njit(cache=True, nogil=True, inline="always")
def _spread(
    into: np.ndarray, sign: int, begin: int, end: int, edges: np.ndarray, strips: Strips
) -> None:
    """Add to each stop how much of the pieces begin:end its strips hold."""
    first, after, stop, _, earliest_strip = strips
    since = edges[begin]
    until = edges[end]
    strip = np.uint64(earliest_strip[begin])
    count = np.uint64(len(first))
    while strip < count and first[strip] < end:  # Unsigned indices compile to the tightest loops.
        overlap = min(until, edges[np.uint32(after[strip])]) - max(
            since, edges[np.uint32(first[strip])]
        )
        into[np.uint32(stop[strip])] += sign * max(overlap, 0)
        strip += np.uint64(1)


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
    own: np.ndarray,
    slot: int,
    step: int,
    level: int,
    books: _Books,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> None:
    """Add (step 1) or take away (step -1) the sink in a slot, whose strips are `own`."""
    state, delivered, gains, shared = books
    first = strips.first
    after = strips.after
    # Where this many other sinks deliver a piece, nothing that is tracked changes.
    enough = 2 * ONE if level == 2 else ONE
    for strip in own:
        begin = np.int64(first[strip])
        last = np.int64(after[strip])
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
                    _spread(gains, -step, begin, end, edges, strips)
                if tracked == 2:
                    _spread(shared[slot], step, begin, end, edges, strips)
            elif tracked == 2:
                row = shared[others - ONE]
                _spread(row, -step, begin, end, edges, strips)
            begin = end
        if step > 0:
            _shift(state, np.int64(first[strip]), last, slot, ONE)


@njit(cache=True, nogil=True)
def _late_gains(
    state: np.ndarray,
    counts: np.ndarray,
    stops: int,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> np.ndarray:
    """Return what each stop would win of the late pieces in the groups that count."""
    gains = np.zeros(stops, np.int64)
    begin = 0
    while begin < len(state):
        end = _alike_until(state, group, begin, len(state))
        if state[begin] < ONE and counts[group[begin]]:
            _spread(gains, 1, begin, end, edges, strips)
        begin = end
    return gains


@njit(cache=True, nogil=True)
def _alone(
    own: np.ndarray,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> np.ndarray:
    """Return, by group, the seconds that only the sink with the strips `own` delivers."""
    lost = np.zeros(len(counts), np.int64)
    for strip in own:
        for piece in range(strips.first[strip], strips.after[strip]):
            if state[piece] < 2 * ONE and counts[group[piece]]:
                lost[group[piece]] += edges[piece + 1] - edges[piece]
    return lost
