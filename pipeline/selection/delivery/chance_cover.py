"""The cover for a real radio, under which each sink delivers a piece only with some chance.

A piece is missed with the product of its sinks' chances to miss it. Its state holds the logarithm
of that in fixed point, so taking a sink away restores it exactly and many sinks cannot underflow.
The sinks that cannot miss are counted in its high bits.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline import threads
from pipeline.selection.delivery.cover import Cover, Tracking
from pipeline.selection.delivery.layout import Layout, Strips
from pipeline.selection.traces import mask

LOG_UNIT = 2.0**30
SURE = 1 << 46
# The chance to be missed, for the logarithms 0, 1/64, 2/64 and so on until it is nothing.
STEP_BITS = 24
MISSED_AT_STEP = np.append(np.exp(-np.arange(3000) / 64), 0)
ROUNDING_S = 1e-4  # What adding and taking away floating-point amounts can leave behind.
# Every stop wins a little here. A swap or a point on the curve is not worth less than this share.
LEAST_GAIN = 2e-6


class _Books(NamedTuple):
    """What a toggle keeps up to date."""

    state: np.ndarray  # Per piece.
    delivered: np.ndarray  # Per group, expected seconds.
    worth: np.ndarray  # Per stop: what it would win, or what it alone delivers as a sink.


class ChanceCover(Cover):
    """Keeps each piece's chance to be missed. Amounts are expected seconds.

    Gains and losses are exact after every toggle. Exchanges are worked out only when asked for.
    """

    def __init__(
        self, layout: Layout, tracking: Tracking = "swaps", held_out: np.ndarray | None = None
    ) -> None:
        super().__init__(layout, tracking, held_out)
        self.least_gain_s = max(ROUNDING_S, LEAST_GAIN * self.gathered_by_line.sum())
        self._state = np.zeros(len(layout.settled), np.int64)
        self._state[layout.settled] = 2 * SURE
        # What a stop would win, or what a sink alone delivers. It is worked out when it is first
        # asked for, and only from then on does a toggle keep it up to date.
        self._known_worth: np.ndarray | None = None
        # By sink: the part of its worth that each stop would make up for, as last worked out.
        self._made_up: dict[int, np.ndarray] = {}
        # By sink: what it alone delivers of each line, if that is known for the present set.
        self._lost: dict[int, np.ndarray] = {}

    @property
    def gains(self) -> np.ndarray:  # type: ignore[override]
        return self._worth * (~self.sinks & (self._worth > ROUNDING_S))

    @property
    def _worth(self) -> np.ndarray:
        if self._known_worth is None:
            self._known_worth = self.gains_on()
            for sink in np.flatnonzero(self.sinks):
                self._known_worth[sink] = self.losses_by_line(int(sink)).sum()
        return self._known_worth

    def become(self, sinks: np.ndarray) -> Cover:
        """Change to this set. If no gains are being tracked yet, one pass makes all the changes."""
        if self._known_worth is not None or np.array_equal(sinks, self.sinks):
            return super().become(sinks)
        self.sinks[:] = sinks
        self._lost.clear()
        self.delivered_s[:] = self.layout.free_s
        delivered = self.delivered_s.reshape(-1)
        _start_over(self.sinks, self.layout.settled, self._state, delivered, *self._arrays)
        return self

    def delivered_along(self, order: np.ndarray) -> np.ndarray:
        before_s = self.delivered_s.sum()
        layout = self.layout
        won_s = _won_along(order, layout.by_stop, self._state, layout.edges, layout.strips)
        self.become(self.sinks | mask(len(self.sinks), order))
        return np.cumsum(np.append(before_s, won_s))

    def toggle(self, stop: int) -> None:
        worth = self._known_worth
        self.sinks[stop] ^= True
        self._lost.clear()
        _toggle(
            self.layout.strips_of(stop),
            1 if self.sinks[stop] else -1,
            worth is not None,
            self.sinks,
            _Books(
                self._state,
                self.delivered_s.reshape(-1),
                np.zeros(len(self.sinks)) if worth is None else worth,
            ),
            self._counts,
            *self._arrays,
        )

    def gains_on(self, lines: np.ndarray | None = None) -> np.ndarray:
        gains = _late_gains(len(self.sinks), self._state, self._groups(lines), *self._arrays)
        return gains * (~self.sinks & (gains > ROUNDING_S))

    def losses(self, sinks: np.ndarray) -> np.ndarray:
        return np.maximum(self._worth[sinks], 0)

    def losses_by_line(self, sink: int) -> np.ndarray:
        if sink not in self._lost:
            self._alone(sink, spread=False)
        return self._lost[sink]

    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        self._work_out_each(list(sinks))
        return self._estimates(sinks)

    def best_exchange(
        self, sinks: np.ndarray, costs: np.ndarray, spare: float = 0
    ) -> tuple[int, int] | None:
        """Return the best exchange, if one wins.

        Working out a sink's exchanges is expensive, so only those that look best are worked out
        again.
        """
        fresh = [sink for sink in sinks if sink not in self._made_up]
        self._work_out_each(fresh)
        barred = self._barred(sinks, costs, spare)
        values = self._estimates(sinks)
        values[barred] = 0
        best = values.max(axis=1)
        while best[row := int(best.argmax())] > self.least_gain_s:
            if sinks[row] in fresh:
                return int(sinks[row]), int(values[row].argmax())
            self._work_out(sinks[row])
            fresh.append(sinks[row])
            values[row] = self._estimates(sinks[row : row + 1])[0] * ~barred[row]
            best[row] = values[row].max()
        return None

    def _work_out_each(self, sinks: list[int]) -> None:
        """Work out these sinks' exchanges side by side, which is safe since no state changes."""
        list(threads.in_order(self._work_out, sinks))

    def _work_out(self, sink: int) -> None:
        made_up_s = self._alone(sink, spread=True)
        self._made_up[sink] = made_up_s * ~self.sinks / max(self._lost[sink].sum(), 1e-300)
        self._made_up[sink][sink] = 1

    def _estimates(self, sinks: np.ndarray) -> np.ndarray:
        values = np.array([self._made_up[sink] for sink in sinks]).reshape(-1, len(self.sinks))
        values -= 1
        values *= self.losses(sinks)[:, None]
        values += self.gains
        return values

    def _alone(self, sink: int, *, spread: bool) -> np.ndarray:
        """Note what the sink alone delivers. Return how much of that each stop would."""
        own = self.layout.strips_of(sink)
        lost, made_up_s = _alone(
            own, spread, len(self.sinks), self._state, self._counts, *self._arrays
        )
        self._lost[sink] = lost.reshape(self.delivered_s.shape).sum(axis=0)
        return made_up_s

    @property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, Strips]:
        return self.layout.edges, self.layout.group, self.layout.strips


def most_delivered_share(layout: Layout) -> float:
    """Return the share that is expected if every allowed stop is a sink."""
    return 1 - late_before(layout)[-1] / max(layout.gathered_s.sum(), 1)


def late_before(layout: Layout) -> np.ndarray:
    """Return the expected late seconds before each edge, if every allowed stop is a sink."""
    return _late_before(layout.edges, layout.settled, layout.strips)


@njit(cache=True, nogil=True, inline="always")
def _strength(chance: float) -> int:
    """Return what a sink adds to the state of a piece."""
    return SURE if chance >= 1 else int(0.5 - LOG_UNIT * np.log1p(-np.float64(chance)))


@njit(cache=True, nogil=True, inline="always")
def _missed(state: int) -> float:
    """Return the chance that no sink delivers a piece in this state; 0 for a negative one.

    A table and a short series give the exponential to 13 digits, several times faster.
    """
    step = min(np.uint64(state) >> np.uint64(STEP_BITS), np.uint64(len(MISSED_AT_STEP) - 1))
    x = (state & ((1 << STEP_BITS) - 1)) * (-1 / LOG_UNIT)
    return MISSED_AT_STEP[step] * (
        1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    )


@njit(cache=True, nogil=True, inline="always")
def _chain_end(strips: np.ndarray, at: int, first: np.ndarray, after: np.ndarray) -> int:
    """Return where the strips end that follow strips[at] without a gap."""
    at += 1
    while at < len(strips) and first[strips[at]] == after[strips[at - 1]]:
        at += 1
    return at


@njit(cache=True, nogil=True)
def _toggle(
    own: np.ndarray,
    step: int,
    tracks_worth: bool,
    sinks: np.ndarray,
    books: _Books,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> None:
    """Add (step 1) or take away (step -1) the sink whose strips are `own`."""
    if not len(own):
        return
    state, delivered, worth = books
    first, after, stop, chance, earliest_strip = strips
    own_stop = stop[own[0]]
    own_worth = worth[own_stop]
    # Running sums of the change in the seconds missed: as they are, and but for one sure sink.
    missed = np.zeros(1024)
    spared = np.zeros(1024)
    at = 0
    line_day = group[0]
    won = 0.0
    while at < len(own):
        until = _chain_end(own, at, first, after)
        begin = np.int64(first[own[at]])
        end = np.int64(after[own[until - 1]])
        if end - begin >= len(missed):
            missed = np.zeros(2 * (end - begin))
            spared = np.zeros(2 * (end - begin))
        all_missed = all_spared = 0.0
        for strip in own[at:until]:
            strength = _strength(chance[strip])
            change = step * strength
            # What the other sinks miss changes by this part of it.
            part = step * (_missed(strength) - 1)
            for piece in range(np.uint64(first[strip]), np.uint64(after[strip])):
                old = state[piece]
                following = piece + np.uint64(1)
                state[piece] = old + change
                seconds = edges[following] - edges[piece]
                here = piece - np.uint64(begin)
                more_missed = seconds * part * _missed(old + min(change, 0))
                more_spared = 0.0
                if max(old, old + change) >= SURE:
                    more_spared = seconds * (_missed(old + change - SURE) - _missed(old - SURE))
                if group[piece] != line_day:
                    delivered[line_day] += won
                    line_day = group[piece]
                    won = 0.0
                won -= more_missed
                if counts[np.uint32(line_day)]:
                    all_missed = all_missed + more_missed
                    all_spared = all_spared + more_spared
                missed[here + np.uint64(1)] = all_missed
                spared[here + np.uint64(1)] = all_spared
        other = np.uint64(earliest_strip[begin])
        while tracks_worth and other < np.uint64(len(first)) and first[other] < end:
            low = np.uint32(max(first[other] - begin, 0))
            high = np.uint32(max(min(after[other], end) - begin, 0))
            whose = np.uint32(stop[other])
            its_chance = np.float64(chance[other])
            if not sinks[whose]:
                worth[whose] += its_chance * (missed[high] - missed[low])
            elif its_chance < 1:
                worth[whose] += its_chance / (1 - its_chance) * (missed[high] - missed[low])
            else:
                worth[whose] += spared[high] - spared[low]
            other += np.uint64(1)
        at = until
    delivered[line_day] += won
    worth[own_stop] = own_worth


@njit(cache=True, nogil=True)
def _start_over(
    sinks: np.ndarray,
    settled: np.ndarray,
    state: np.ndarray,
    delivered: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> None:
    """Set each piece's state for these sinks, and add what they deliver to each group."""
    first, after, stop, chance, _ = strips
    changes = np.zeros(len(edges), np.int64)
    for strip in range(len(first)):
        if sinks[stop[strip]]:
            strength = _strength(chance[strip])
            changes[first[strip]] += strength
            changes[after[strip]] -= strength
    of_the_sinks = 0
    for piece in range(len(state)):
        of_the_sinks += changes[piece]
        state[piece] = of_the_sinks + settled[piece] * 2 * SURE
        if not settled[piece]:
            seconds = edges[piece + 1] - edges[piece]
            delivered[group[piece]] += seconds * (1 - _missed(of_the_sinks))


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _won_along(
    order: np.ndarray,
    by_stop: tuple[np.ndarray, np.ndarray],
    state: np.ndarray,
    edges: np.ndarray,
    strips: Strips,
) -> np.ndarray:
    """Return the seconds that each of these stops wins, if they are added in this order."""
    first, after, _, chance, _ = strips
    first_own, own = by_stop
    missed_s = np.empty(len(state))
    for piece in range(len(state)):
        missed_s[piece] = (edges[piece + 1] - edges[piece]) * _missed(state[piece])
    won_s = np.zeros(len(order))
    for rank, stop in enumerate(order):
        for strip in own[first_own[stop] : first_own[stop + 1]]:
            its_chance = np.float64(chance[strip])
            before_s = 0.0
            for piece in range(np.uint64(first[strip]), np.uint64(after[strip])):
                before_s += missed_s[piece]
                missed_s[piece] *= 1 - its_chance
            won_s[rank] += its_chance * before_s
    return won_s


@njit(cache=True, nogil=True, inline="always")
def _spread(into: np.ndarray, sums: np.ndarray, begin: int, end: int, strips: Strips) -> None:
    """Add to each stop what it would deliver of the pieces begin:end, given their running sums."""
    first, after, stop, chance, earliest_strip = strips
    strip = np.uint64(earliest_strip[begin])
    while strip < np.uint64(len(first)) and first[strip] < end:
        low = np.uint32(max(first[strip] - begin, 0))
        high = np.uint32(max(min(after[strip], end) - begin, 0))
        into[np.uint32(stop[strip])] += chance[strip] * (sums[high] - sums[low])
        strip += np.uint64(1)


@njit(cache=True, nogil=True)
def _late_gains(
    stops: int,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> np.ndarray:
    block = 1 << 13  # Short running sums are exact enough, and stay in the cache.
    gains = np.zeros(stops)
    sums = np.zeros(block + 1)
    for begin in range(0, len(state), block):
        end = min(begin + block, len(state))
        for piece in range(begin, end):
            seconds = (edges[piece + 1] - edges[piece]) * counts[group[piece]]
            sums[piece + 1 - begin] = sums[piece - begin] + seconds * _missed(state[piece])
        if sums[end - begin]:
            _spread(gains, sums, begin, end, strips)
    return gains


@njit(cache=True, nogil=True)
def _alone(
    own: np.ndarray,
    spread: bool,
    stops: int,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    strips: Strips,
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a sink alone delivers by group, and how much of that each stop would."""
    first, after, _, chance, _ = strips
    lost = np.zeros(len(counts))
    made_up = np.zeros(stops)
    sums = np.zeros(1024)
    at = 0
    line_day = np.int32(0)
    of_line_day = 0.0
    while at < len(own):
        until = _chain_end(own, at, first, after)
        begin = np.int64(first[own[at]])
        end = np.int64(after[own[until - 1]])
        if end - begin >= len(sums):
            sums = np.zeros(2 * (end - begin))
        total = 0.0
        for strip in own[at:until]:
            strength = _strength(chance[strip])
            its_chance = np.float64(chance[strip])
            for piece in range(np.uint64(first[strip]), np.uint64(after[strip])):
                if group[piece] != line_day:
                    lost[line_day] += of_line_day
                    line_day = group[piece]
                    of_line_day = 0.0
                following = piece + np.uint64(1)
                seconds = (edges[following] - edges[piece]) * counts[np.uint32(line_day)]
                alone = seconds * its_chance * _missed(state[piece] - strength)
                total = total + alone
                of_line_day = of_line_day + alone
                sums[following - np.uint64(begin)] = total
        if spread and sums[end - begin]:
            _spread(made_up, sums, begin, end, strips)
        at = until
    lost[line_day] += of_line_day
    return lost, made_up


@njit(cache=True, nogil=True)
def _late_before(edges: np.ndarray, settled: np.ndarray, strips: Strips) -> np.ndarray:
    first, after, _, chance, _ = strips
    changes = np.zeros(len(edges), np.int64)
    for strip in range(len(first)):
        strength = _strength(chance[strip])
        changes[first[strip]] += strength
        changes[after[strip]] -= strength
    late = np.zeros(len(edges))
    state = 0
    for piece in range(len(settled)):
        state += changes[piece]
        seconds = 0 if settled[piece] else edges[piece + 1] - edges[piece]
        late[piece + 1] = late[piece] + seconds * _missed(state)
    return late
