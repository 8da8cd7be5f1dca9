"""What a set of sinks does to the data that the buses gather."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline.selection.delivery.cover import Cover
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.pool import in_batches
from pipeline.selection.traces import Traces, offsets_of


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
    return _longest(traces.starts, traces.t, traces.offsets, traces.stops, sinks)


@njit(cache=True, nogil=True)
def _longest(
    starts: np.ndarray, t: np.ndarray, offsets: np.ndarray, stops: np.ndarray, sinks: np.ndarray
) -> int:
    longest = 0
    for trace in range(len(starts) - 1):
        since, last = t[starts[trace]], starts[trace + 1] - 1
        for moment in range(starts[trace] + 1, last):
            for at in range(offsets[moment], offsets[moment + 1]):
                if sinks[np.uint32(stops[at])]:
                    longest, since = max(longest, t[moment] - since), t[moment]
                    break
        longest = max(longest, t[last] - since)
    return longest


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


@dataclass(frozen=True)
class Delivery:
    """By line, the seconds of data that were gathered, and those that reached no sink in time."""

    gathered_s: Counter[str]
    late_s: Counter[str]

    def share_of(self, line: str | None = None) -> float:
        """Return the delivered share of a line, or of all the data."""
        whole = line is None
        gathered_s, late_s = (
            s.total() if whole else s[line or ""] for s in (self.gathered_s, self.late_s)
        )
        return (gathered_s - late_s) / gathered_s if gathered_s else 1.0


def late_spans(traces: Traces, sinks: np.ndarray, within_s: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the moments at which late data begins, and for how many seconds it is gathered."""
    found = gaps(traces, sinks)
    arrives = traces.sinks_in_range(sinks) > 0
    arrives[(traces.starts[1:] - 1)[traces.end_stops[:, 1] < 0]] = True
    late_s = found.seconds - within_s * arrives[found.until]
    return found.since[late_s > 0], late_s[late_s > 0]


def late_between(traces: Traces, sinks: np.ndarray, within_s: int, edges: np.ndarray) -> np.ndarray:
    """Return the late seconds from each edge to the next, on the traces' common clock."""
    since, late_s = late_spans(traces, sinks, within_s)
    if not len(since):
        return np.zeros(len(edges), np.int64)
    begins = traces.t[since] + traces.origins[traces.trace_of[since]]
    span = np.maximum(np.searchsorted(begins, edges, side="right") - 1, 0)
    late_before = offsets_of(late_s)[span] + np.clip(edges - begins[span], 0, late_s[span])
    return np.diff(late_before, append=late_s.sum())


def delivery(traces: Traces, sinks: np.ndarray, within_s: int) -> Delivery:
    """Return what really reaches a sink in time. Of the ends, only an open one delivers."""
    lines = traces.lines
    late_s = late_between(traces, sinks, within_s, traces.line_starts)
    gathered, late = (
        np.bincount(lines.line, seconds, len(lines.names)).astype(np.int64)
        for seconds in (traces.line_seconds, late_s)
    )
    counted = np.flatnonzero(lines.counted & (gathered > 0))
    return Delivery(
        *(Counter({lines.names[n]: int(s[n]) for n in counted}) for s in (gathered, late))
    )


def delivered_alone_s(traces: Traces, sinks: np.ndarray, within_s: int) -> np.ndarray:
    """Return, for each stop, the seconds of data that only its sink delivers."""
    alone_s = np.zeros(len(sinks), np.int64)
    for part in in_batches(traces):
        cover = Cover(Layout.of(part, within_s, sinks)).become(sinks)
        alone_s[sinks] += cover.losses(np.flatnonzero(sinks))
    return alone_s


def pooled(deliveries: Iterable[Delivery]) -> Delivery:
    total = Delivery(Counter(), Counter())
    for each in deliveries:
        total.gathered_s.update(each.gathered_s)
        total.late_s.update(each.late_s)
    return total


def buses_served(traces: Traces, sinks: np.ndarray) -> list[np.ndarray]:
    """For each sink, the ids of the buses that meet it."""
    few = traces.only(sinks)
    first, moments = few.visits
    ids, bus_of = np.unique(few.buses, return_inverse=True)
    return [
        ids[np.unique(bus_of[few.trace_of[moments[first[sink] : first[sink + 1]]]])]
        for sink in np.flatnonzero(sinks)
    ]
