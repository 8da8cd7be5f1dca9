"""The cover for a real radio, under which each sink delivers a piece only with some chance.

A piece is missed with the product of its sinks' chances to miss it. Its state holds the logarithm
of that in fixed point, so taking a sink away restores it exactly and many sinks cannot underflow.
The sinks that cannot miss are counted in its high bits.
"""

import numpy as np
from numba import njit

from pipeline.selection.delivery.cover import Cover, Tracking
from pipeline.selection.delivery.layout import Layout

LOG_UNIT = 2.0**30
SURE = 1 << 46
# The chance to be missed, for the logarithms 0, 1/64, 2/64 and so on until it is nothing.
STEP_BITS = 24
MISSED_AT_STEP = np.append(np.exp(-np.arange(3000) / 64), 0)
ROUNDING_S = 1e-4  # What adding and taking away floating-point amounts can leave behind.
# Every stop wins a little here. A swap or a point on the curve is not worth less than this share.
LEAST_GAIN = 2e-6


class ChanceCover(Cover):
    """Amounts are expected seconds."""

    def __init__(
        self, layout: Layout, tracking: Tracking = "swaps", held_out: np.ndarray | None = None
    ) -> None:
        super().__init__(layout, tracking, held_out)
        self.least_gain_s = max(ROUNDING_S, LEAST_GAIN * self.gathered_by_line.sum())
        self._state = layout.settled * np.int64(2 * SURE)
        # What a stop would win, or what a sink alone delivers. A toggle leaves its own as it is.
        self._worth = self.gains_on() if self._level else np.zeros(len(self.sinks))
        # By sink: the part of its worth that each stop would make up for, as last worked out.
        self._made_up: dict[int, np.ndarray] = {}

    @property
    def gains(self) -> np.ndarray:  # type: ignore[override]
        return self._worth * (~self.sinks & (self._worth > ROUNDING_S))

    def toggle(self, stop: int) -> None:
        self.sinks[stop] ^= True
        _toggle(
            self.layout.runs_of(stop),
            1 if self.sinks[stop] else -1,
            self._level > 0,
            self.sinks,
            self.delivered_s.reshape(-1),
            self._worth,
            self._state,
            self._counts,
            *self._arrays,
        )

    def gains_on(self, lines: np.ndarray | None = None) -> np.ndarray:
        gains = _late_gains(len(self.sinks), self._state, self._groups(lines), *self._arrays)
        return gains * (~self.sinks & (gains > ROUNDING_S))

    def losses(self, sinks: np.ndarray) -> np.ndarray:
        return np.maximum(self._worth[sinks], 0)

    def losses_by_line(self, sink: int) -> np.ndarray:
        lost, _ = self._alone(sink, spread=False)
        return lost.reshape(self.delivered_s.shape).sum(axis=0)

    def exchanges(self, sinks: np.ndarray) -> np.ndarray:
        for sink in sinks:
            self._work_out(sink)
        return self._estimates(sinks)

    def best_exchange(self, sinks: np.ndarray, costs: np.ndarray) -> tuple[int, int] | None:
        """Working out a sink's exchanges is dear, so only those that look best are done again."""
        fresh = [sink for sink in sinks if sink not in self._made_up]
        for sink in fresh:
            self._work_out(sink)
        barred = self._barred(sinks, costs)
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

    def _work_out(self, sink: int) -> None:
        lost, made_up_s = self._alone(sink, spread=True)
        self._made_up[sink] = made_up_s * ~self.sinks / max(lost.sum(), 1e-300)
        self._made_up[sink][sink] = 1

    def _estimates(self, sinks: np.ndarray) -> np.ndarray:
        values = np.array([self._made_up[sink] for sink in sinks]).reshape(-1, len(self.sinks))
        values -= 1
        values *= self.losses(sinks)[:, None]
        values += self.gains
        return values

    def _alone(self, sink: int, *, spread: bool) -> tuple[np.ndarray, np.ndarray]:
        runs = self.layout.runs_of(sink)
        return _alone(runs, spread, len(self.sinks), self._state, self._counts, *self._arrays)

    @property
    def _arrays(self) -> tuple[np.ndarray | None, ...]:
        of = self.layout
        runs = of.run_first, of.run_after, of.run_stop, of.run_chance
        return of.edges, of.group, of.earliest_run, *runs


def late_before(layout: Layout) -> np.ndarray:
    """Return the expected late seconds before each edge, if every allowed stop is a sink."""
    return _late_before(
        layout.edges, layout.settled, layout.run_first, layout.run_after, layout.run_chance
    )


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
def _stretch_end(runs: np.ndarray, at: int, first: np.ndarray, after: np.ndarray) -> int:
    """Return where the runs end that follow runs[at] without a gap."""
    at += 1
    while at < len(runs) and first[runs[at]] == after[runs[at - 1]]:
        at += 1
    return at


@njit(cache=True, nogil=True)
def _toggle(
    runs: np.ndarray,
    step: int,
    tracks_worth: bool,
    sinks: np.ndarray,
    delivered: np.ndarray,
    worth: np.ndarray,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
    chance: np.ndarray,
) -> None:
    if not len(runs):
        return
    own = stop[runs[0]]
    own_worth = worth[stop[runs[0]]]
    # Running sums of the change in the seconds missed: as they are, and but for one sure sink.
    missed = np.zeros(1024)
    spared = np.zeros(1024)
    at = 0
    line_day = group[0]
    won = 0.0
    while at < len(runs):
        until = _stretch_end(runs, at, first, after)
        begin = np.int64(first[runs[at]])
        end = np.int64(after[runs[until - 1]])
        if end - begin >= len(missed):
            missed = np.zeros(2 * (end - begin))
            spared = np.zeros(2 * (end - begin))
        all_missed = all_spared = 0.0
        for run in runs[at:until]:
            change = step * _strength(chance[run])
            for piece in range(np.uint64(first[run]), np.uint64(after[run])):
                old = state[piece]
                following = piece + np.uint64(1)
                state[piece] = old + change
                seconds = edges[following] - edges[piece]
                here = piece - np.uint64(begin)
                more_missed = seconds * (_missed(old + change) - _missed(old))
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
        other = np.uint64(earliest_run[begin])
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
    worth[own] = own_worth


@njit(cache=True, nogil=True, inline="always")
def _spread(
    into: np.ndarray,
    sums: np.ndarray,
    begin: int,
    end: int,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
    chance: np.ndarray,
) -> None:
    """Add to each stop what it would deliver of the pieces begin:end, given their running sums."""
    run = np.uint64(earliest_run[begin])
    while run < np.uint64(len(first)) and first[run] < end:
        low = np.uint32(max(first[run] - begin, 0))
        high = np.uint32(max(min(after[run], end) - begin, 0))
        into[np.uint32(stop[run])] += chance[run] * (sums[high] - sums[low])
        run += np.uint64(1)


@njit(cache=True, nogil=True)
def _late_gains(
    stops: int,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
    chance: np.ndarray,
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
            _spread(gains, sums, begin, end, earliest_run, first, after, stop, chance)
    return gains


@njit(cache=True, nogil=True)
def _alone(
    runs: np.ndarray,
    spread: bool,
    stops: int,
    state: np.ndarray,
    counts: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    earliest_run: np.ndarray,
    first: np.ndarray,
    after: np.ndarray,
    stop: np.ndarray,
    chance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a sink alone delivers by group, and how much of that each stop would."""
    lost = np.zeros(len(counts))
    made_up = np.zeros(stops)
    sums = np.zeros(1024)
    at = 0
    line_day = np.int32(0)
    of_line_day = 0.0
    while at < len(runs):
        until = _stretch_end(runs, at, first, after)
        begin = np.int64(first[runs[at]])
        end = np.int64(after[runs[until - 1]])
        if end - begin >= len(sums):
            sums = np.zeros(2 * (end - begin))
        total = 0.0
        for run in runs[at:until]:
            strength = _strength(chance[run])
            its_chance = np.float64(chance[run])
            for piece in range(np.uint64(first[run]), np.uint64(after[run])):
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
            _spread(made_up, sums, begin, end, earliest_run, first, after, stop, chance)
        at = until
    lost[line_day] += of_line_day
    return lost, made_up


@njit(cache=True, nogil=True)
def _late_before(
    edges: np.ndarray, settled: np.ndarray, first: np.ndarray, after: np.ndarray, chance: np.ndarray
) -> np.ndarray:
    changes = np.zeros(len(edges), np.int64)
    for run in range(len(first)):
        strength = _strength(chance[run])
        changes[first[run]] += strength
        changes[after[run]] -= strength
    late = np.zeros(len(edges))
    state = 0
    for piece in range(len(settled)):
        state += changes[piece]
        seconds = 0 if settled[piece] else edges[piece + 1] - edges[piece]
        late[piece + 1] = late[piece] + seconds * _missed(state)
    return late
