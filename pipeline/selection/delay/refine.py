"""Local changes to a valid selection: a lower mean delay, or fewer sinks for a share on time."""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection import scoring
from pipeline.selection.delay.problem import DelayProblem
from pipeline.selection.traces import Traces, mask

SWAP_CANDIDATES = 8
SWAP_PASSES = 3


class _Moments(NamedTuple):
    """A value for each moment of the traces."""

    counts: np.ndarray  # The sinks in range.
    t: np.ndarray
    is_end: np.ndarray
    must_flush: np.ndarray
    gathered: np.ndarray  # The data that is counted so far.
    overdue: np.ndarray  # How much of that is past its limit by then.


class _Trial:
    """A set of sinks that can gain or lose one stop and say what that did."""

    def __init__(
        self, problem: DelayProblem, traces: Traces, sinks: np.ndarray, limits: np.ndarray
    ):
        self.sinks = sinks.copy()
        self._traces = traces
        clock = traces.clock
        overdue = clock - np.repeat(limits, np.diff(traces.starts))
        self._moments = _Moments(
            counts=traces.sinks_in_range(sinks),
            t=traces.t,
            is_end=traces.is_end,
            must_flush=mask(len(traces.t), problem.must_flush(traces)),
            gathered=traces.counted_before(clock),
            overdue=traces.counted_before(overdue),
        )

    def moments(self, stop: int) -> np.ndarray:
        first, moments = self._traces.moments_by_stop
        return moments[first[stop] : first[stop + 1]]

    def toggle(self, stop: int) -> np.ndarray:
        """Return the change in the sum of all waits, in late seconds and in ends without a sink."""
        self.sinks[stop] ^= True
        step = 1 if self.sinks[stop] else -1
        return np.array(_toggle(self.moments(stop), step, self._moments))


def lower_mean_delay(problem: DelayProblem, sinks: np.ndarray) -> np.ndarray:
    """Swap sinks for stops near them. The size, the cost and the maximum delay never rise."""
    (traces,) = problem.days
    longest_s = scoring.max_delay_s(traces, sinks)
    limits = np.minimum(problem.limits_s(traces, problem.max_delay_s or longest_s), longest_s)
    trial = _Trial(problem, traces, sinks, limits)
    for _ in range(SWAP_PASSES):
        before = trial.sinks.copy()
        for sink in np.flatnonzero(before & ~problem.required).tolist():
            open_to = problem.allowed & ~trial.sinks & (problem.costs <= problem.costs[sink])
            shared = _shared_moments(trial.moments(sink), traces.offsets, traces.stops, open_to)
            loss = trial.toggle(sink)
            best = (0, sink)
            for stop in np.argsort(-shared, kind="stable")[:SWAP_CANDIDATES]:
                if shared[stop]:
                    waits, late_s, unflushed = loss + trial.toggle(stop)
                    trial.toggle(stop)
                    if waits < best[0] and late_s == unflushed == 0:
                        best = (waits, stop)
            trial.toggle(best[1])
        if np.array_equal(before, trial.sinks):
            break
    return trial.sinks


def thin_to_share(
    problem: DelayProblem, sinks: np.ndarray, limit_s: int, share: float
) -> np.ndarray:
    """Drop the sinks that save the least lateness, while every day keeps the on-time share."""
    trials = []
    slack_s = []
    for traces in problem.days:
        few = traces.only(sinks)
        gathered_s = few.counted_seconds.sum()
        slack_s.append((1 - share) * gathered_s - problem.late(few, sinks, limit_s).over_s.sum())
        trials.append(_Trial(problem, few, sinks, problem.limits_s(few, limit_s)))
    slack = np.array(slack_s)
    heap = [(0.0, stop) for stop in np.flatnonzero(sinks & ~problem.required).tolist()]
    while heap:
        stale, stop = heapq.heappop(heap)
        _, late_s, unflushed = np.array([trial.toggle(stop) for trial in trials]).T
        key = late_s.sum() / max(problem.costs[stop], 1e-9)
        possible = not unflushed.any() and (late_s <= slack).all()
        if possible and key <= stale:
            slack -= late_s
            continue
        for trial in trials:
            trial.toggle(stop)
        if possible:
            heapq.heappush(heap, (key, stop))
    return trials[0].sinks


@njit(cache=True)
def _toggle(moments: np.ndarray, step: int, of: _Moments) -> tuple[int, int, int]:
    counts, t, is_end, must_flush, gathered, overdue = of
    waits = 0
    late_s = 0
    unflushed = 0
    for moment in moments:
        counts[moment] += step
        if counts[moment] != max(step, 0):  # It neither became a delivery nor ceased to be one.
            continue
        unflushed -= step * must_flush[moment]
        if is_end[moment]:
            continue
        before = moment - 1
        after = moment + 1
        while counts[before] == 0 and not is_end[before]:
            before -= 1
        while counts[after] == 0 and not is_end[after]:
            after += 1
        waits -= step * (gathered[moment] - gathered[before]) * (t[after] - t[moment])
        late_without = max(overdue[after] - gathered[before], 0)
        late_before = max(overdue[moment] - gathered[before], 0)
        late_after = max(overdue[after] - gathered[moment], 0)
        late_s -= step * (late_without - late_before - late_after)
    return waits, late_s, unflushed


@njit(cache=True)
def _shared_moments(
    moments: np.ndarray, offsets: np.ndarray, stops: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    shared = np.zeros(len(counted), np.int64)
    for moment in moments:
        for stop in stops[offsets[moment] : offsets[moment + 1]]:
            shared[stop] += counted[stop]
    return shared
