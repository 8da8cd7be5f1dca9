"""The paper's Algorithm 1: few sinks for a maximum delay, or a short one for a budget.

It starts with a sink at every stop, removes the one whose loss makes the shortest new delay, and
repeats. The removals give the whole curve of sinks against delay, and `select` returns the set at
the point that the goal asks for. It proves nothing about the optimum.
"""

import heapq
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.selection import scoring
from pipeline.selection.delay.problem import BoundedSet, DelayProblem
from pipeline.selection.traces import Traces, joined, mask


@dataclass(frozen=True)
class Curve:
    """After removing removed[:k] from `start`, the maximum delay is delays_s[k]."""

    start: np.ndarray
    removed: np.ndarray
    delays_s: np.ndarray

    @property
    def sink_counts(self) -> np.ndarray:
        return self.start.sum() - np.arange(len(self.delays_s))

    def after(self, removals: int) -> np.ndarray:
        """Return the set that is left after so many removals."""
        return self.start & ~mask(len(self.start), self.removed[:removals])


def curve(problem: DelayProblem) -> Curve:
    """Return the whole curve of sinks against delay, which takes one pass."""
    if len(problem.days) == 1:
        return _remove(problem, problem.days[0], problem.allowed)
    least_delay_s = problem.least_delay_s()
    start = _covering_every_day(problem, least_delay_s)
    fixed = problem.required.copy()
    # A sink that is alone at a trace's end always stays. Only the parts between such sinks
    # are held for all days at once.
    for traces in problem.days:
        ends = problem.must_flush(traces)
        at_ends = traces.parts(ends, ends, closed=True).only(start)
        fixed[at_ends.stops[at_ends.offsets[:-1][np.diff(at_ends.offsets) == 1]]] = True
    rest = joined([_undecided(problem, day.only(start), fixed, 0) for day in problem.days])
    of_the_rest = _remove(replace(problem, required=fixed), rest, start)
    return replace(of_the_rest, delays_s=np.maximum(of_the_rest.delays_s, least_delay_s))


def select(problem: DelayProblem, whole: Curve | None = None) -> BoundedSet:
    """Return the greedy method's set.

    `whole` is this problem's curve, if the caller already has it.
    """
    if problem.max_delay_s is None:
        whole = whole or curve(problem)
        removals = max(0, int(whole.sink_counts[0]) - (problem.budget or 0))
        if removals > len(whole.removed):
            hint = " (--method exact may need fewer)" if problem.ends == "flush" else ""
            raise problem.budget_too_small(int(whole.sink_counts[-1]), hint)
        return BoundedSet(whole.after(removals))
    if whole and not problem.tiers and not problem.has_costs:
        within = np.searchsorted(whole.delays_s, problem.max_delay_s, side="right")
        return BoundedSet(whole.after(int(within) - 1))
    return BoundedSet(made_valid(problem, problem.required, problem.max_delay_s))


def made_valid(problem: DelayProblem, sinks: np.ndarray, limit_s: int) -> np.ndarray:
    """Return a valid set that holds as many of these sinks as it needs, and few others."""
    return prune(problem, _covering_every_day(replace(problem, required=sinks), limit_s), limit_s)


def prune(problem: DelayProblem, sinks: np.ndarray, limit_s: int) -> np.ndarray:
    """Drop from a valid set the sinks that the limit can do without.

    Most sinks are indispensable on some day. Only what those leave undecided is held for all
    days at once, which keeps memory flat over a long range.
    """
    fixed = problem.required.copy()
    for traces in problem.days:
        few = traces.only(sinks)
        strains = _each_removal(few, sinks, problem.limits_s(few, limit_s), problem.must_flush(few))
        fixed[sinks] |= (strains[:, 0] < 0) | (strains[:, 0] > 1)
    if np.array_equal(fixed, sinks):
        return sinks
    rest = joined([_undecided(problem, day.only(sinks), fixed, limit_s) for day in problem.days])
    done = _remove(replace(problem, required=fixed), rest, sinks, limit_s)
    return done.after(len(done.removed))


def _undecided(problem: DelayProblem, traces: Traces, fixed: np.ndarray, limit_s: int) -> Traces:
    """Return the delays that these sinks leave too long, and the ends that they leave without a
    sink.
    """
    late = problem.late(traces, fixed, limit_s)
    ends = problem.unflushed(traces, fixed)
    has_others = late.until - late.since > 1
    return joined(
        [
            traces.parts(late.since[has_others], late.until[has_others], closed=False),
            traces.parts(ends, ends, closed=True),
        ]
    )


def _covering_every_day(problem: DelayProblem, limit_s: int) -> np.ndarray:
    """Return a set that is valid on every day, to which each day adds the sinks that it needs."""
    sinks = problem.required
    for traces in problem.days:
        done = _remove(replace(problem, required=sinks), traces, problem.allowed, limit_s)
        sinks = done.after(len(done.removed))
    return sinks


def removal_delays_s(traces: Traces, sinks: np.ndarray) -> np.ndarray:
    """Return, for each sink, the longest delay that its loss alone would create, or 0 for none."""
    removals = _each_removal(traces.only(sinks), sinks, np.ones(traces.count), np.empty(0, int))
    return removals[:, 1].astype(np.int64)


def _each_removal(
    traces: Traces, sinks: np.ndarray, limits_s: np.ndarray, must_flush: np.ndarray
) -> np.ndarray:
    deliveries = _Deliveries.of(traces, sinks, limits_s, must_flush)
    first, moments = traces.moments_by_stop
    own = (moments[first[sink] : first[sink + 1]] for sink in np.flatnonzero(sinks))
    return np.array([_removal(each, deliveries) for each in own]).reshape(-1, 2)


COUNT, BEFORE, AFTER, KIND = range(4)
INNER, END, FLUSHED_END = range(3)


class _Deliveries(NamedTuple):
    """A value for each moment. Those with a sink in range, and the ends, form a linked list."""

    state: np.ndarray
    t: np.ndarray
    counted_from: np.ndarray
    limits: np.ndarray  # That of the moment's trace.

    @classmethod
    def of(
        cls, traces: Traces, sinks: np.ndarray, limits_s: np.ndarray, must_flush: np.ndarray
    ) -> "_Deliveries":
        limits = limits_s.astype(np.int32)[traces.trace_of]
        return cls(_state(traces, sinks, must_flush), traces.t, traces.counted_from, limits)


def _state(traces: Traces, sinks: np.ndarray, must_flush: np.ndarray) -> np.ndarray:
    """Return, for each moment, the number of sinks in range and its neighbours among the
    deliveries.
    """
    state = np.zeros((len(traces.t), 4), np.int32)
    state[:, COUNT] = traces.sinks_in_range(sinks)
    state[:, KIND] = traces.is_end
    state[must_flush, KIND] = FLUSHED_END
    deliveries = np.flatnonzero((state[:, COUNT] > 0) | traces.is_end)
    state[deliveries[1:], BEFORE] = deliveries[:-1]
    state[deliveries[:-1], AFTER] = deliveries[1:]
    return state


def _remove(problem: DelayProblem, traces: Traces, start: np.ndarray, limit_s: int = 0) -> Curve:
    """Remove sinks one at a time, and return the order and the delays.

    If there is a limit, no removal passes it, and expensive stops tend to go first.
    """
    initial = scoring.max_delay_s(traces, start)
    limits = problem.limits_s(traces, limit_s) if limit_s else np.ones(traces.count)
    removed, delays = _removals(
        np.flatnonzero(start & ~problem.required),
        *traces.moments_by_stop,
        _Deliveries.of(traces, start, limits, problem.must_flush(traces)),
        problem.costs if limit_s else np.ones(traces.stop_count),
        1.0 if limit_s else np.inf,
    )
    return Curve(start, removed, np.maximum.accumulate(np.concatenate([[initial], delays])))


@njit(cache=True, nogil=True)
def _removal(
    moments: np.ndarray,
    deliveries: _Deliveries,
) -> tuple[float, int]:
    """Return the delay that removing a stop creates, as a share of the limit and in seconds.

    The share is -1 if the end of a trace needs that stop.
    """
    state, t, counted_from, limits = deliveries
    strain = 0.0
    longest = 0
    needed = False
    previous = -1
    since = 0
    for moment in moments:
        if state[moment, COUNT] != 1:
            continue
        if state[moment, KIND] != INNER:
            needed |= state[moment, KIND] == FLUSHED_END
            continue
        if state[moment, BEFORE] != previous:  # Otherwise it merges with the gap before it.
            since = counted_from[state[moment, BEFORE]]
        previous = moment
        delay = t[state[moment, AFTER]] - since
        strain = max(strain, delay / limits[moment])
        longest = max(longest, delay)
    return -1.0 if needed else strain, longest


@njit(cache=True, nogil=True)
def _removals(
    candidates: np.ndarray,
    first: np.ndarray,
    moments: np.ndarray,
    deliveries: _Deliveries,
    costs: np.ndarray,
    ceiling: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stops in the order of their removal, and the delay that each removal makes.

    Removal delays never fall, so a stop is looked at again only when it tops the heap.
    """
    state = deliveries.state
    heap = [(0.0, -costs[stop], stop) for stop in candidates]
    heapq.heapify(heap)
    removed = np.empty(len(heap), np.int64)
    delays = np.empty(len(heap), np.int64)
    done = 0
    while heap:
        stale, dearness, stop = heapq.heappop(heap)
        own = moments[first[stop] : first[stop + 1]]
        strain, delay = _removal(own, deliveries)
        if strain < 0 or strain > ceiling:
            continue
        key = strain / max(costs[stop], 1e-9)
        if key > stale:
            heapq.heappush(heap, (key, dearness, stop))
            continue
        for moment in own:
            state[moment, COUNT] -= 1
            if state[moment, COUNT] == 0 and state[moment, KIND] == INNER:
                before = state[moment, BEFORE]
                after = state[moment, AFTER]
                state[before, AFTER] = after
                state[after, BEFORE] = before
        removed[done] = stop
        delays[done] = delay
        done += 1
    return removed[:done], delays[:done]
