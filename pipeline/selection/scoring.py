"""What a set of sinks does to the data that the buses gather."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline.selection.traces import Traces


@dataclass(frozen=True)
class Score:
    max_delay_s: int
    p99_delay_s: int
    mean_delay_s: float
    on_time_share: float
    stranded_share: float


@dataclass(frozen=True)
class Gaps:
    """One entry per delay: the moments of the two deliveries, and the time between them."""

    since: np.ndarray
    until: np.ndarray
    seconds: np.ndarray


@dataclass(frozen=True)
class LateGaps(Gaps):
    """The delays that are too long, each with the limit that it passes."""

    limits_s: np.ndarray

    @property
    def over_s(self) -> np.ndarray:
        return self.seconds - self.limits_s


def late_gaps(traces: Traces, sinks: np.ndarray, limits_s: np.ndarray | int) -> LateGaps:
    """Return the delays over a limit, which is one number or one for each trace."""
    found = gaps(traces, sinks)
    limits = np.broadcast_to(limits_s, traces.count)[traces.trace_of[found.since]]
    late = found.seconds > limits
    return LateGaps(found.since[late], found.until[late], found.seconds[late], limits[late])


def gaps(traces: Traces, sinks: np.ndarray) -> Gaps:
    delivers = (traces.sinks_in_range(sinks) > 0) | traces.is_end
    return Gaps(*_between(delivers, traces.starts, traces.t))


@njit(cache=True, nogil=True)
def _between(delivers: np.ndarray, starts: np.ndarray, t: np.ndarray) -> np.ndarray:
    found, n = np.empty((3, delivers.sum() - (len(starts) - 1)), np.int64), 0
    for trace in range(len(starts) - 1):
        since = starts[trace]
        for until in range(since + 1, starts[trace + 1]):
            if delivers[until]:
                found[0, n], found[1, n], found[2, n] = since, until, t[until] - t[since]
                since, n = until, n + 1
    return found


def max_delay_s(traces: Traces, sinks: np.ndarray) -> int:
    return int(gaps(traces, sinks).seconds.max(initial=0))


def score(traces: Traces, sinks: np.ndarray, limit_s: int) -> Score:
    found = gaps(traces, sinks)
    delays = np.sort(found.seconds)
    if not (total := int(delays.sum())):
        return Score(0, 0, 0.0, 1.0, 0.0)
    unmet = traces.sinks_in_range(sinks)[found.until] == 0
    # Like the shares, the percentile and the mean weigh a delay by the data gathered in it.
    p99 = delays[np.searchsorted(np.cumsum(delays), 0.99 * total)]
    return Score(
        max_delay_s=int(delays[-1]),
        p99_delay_s=int(p99),
        mean_delay_s=int((delays**2).sum()) / (2 * total),
        on_time_share=int(np.minimum(delays, limit_s).sum()) / total,
        stranded_share=int(found.seconds[unmet].sum()) / total,
    )


def buses_served(traces: Traces, sinks: np.ndarray) -> list[np.ndarray]:
    """For each sink, the ids of the buses that meet it."""
    few = traces.only(sinks)
    first, moments = few.visits
    ids, bus_of = np.unique(few.buses, return_inverse=True)
    return [
        ids[np.unique(bus_of[few.trace_of[moments[first[sink] : first[sink + 1]]]])]
        for sink in np.flatnonzero(sinks)
    ]
