"""What a set of sinks does to the data that the buses gather.

One walk along each trace finds its delays: the times between two moments with a sink in range.
`score` sums those up in the paper's terms. `delivery` gives the seconds that arrive in time, by
line; under a radio they are expected seconds.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from pipeline.selection.delivery import chance_cover
from pipeline.selection.delivery.cover import cover_of
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.sampling import in_batches
from pipeline.selection.traces import Passes, Traces, as_matrix, offsets_of


@dataclass(frozen=True)
class Score:
    max_delay_s: int
    p99_delay_s: int
    mean_delay_s: float
    on_time_share: float
    stranded_share: float


@dataclass(frozen=True)
class LateGaps:
    """The delays that are too long: the moments of their two deliveries, and the limit passed."""

    since: np.ndarray
    until: np.ndarray
    seconds: np.ndarray
    limits_s: np.ndarray
    over_s: np.ndarray  # The counted data that waits longer than the limit.


# The rows of a tally, whose columns are seconds: how many delays last this long, the data gathered
# in those, and how much more data waits this long than a second less.
DELAYS, GATHERED, WAITING = range(3)


@dataclass(frozen=True)
class _Delays:
    """All delays are tallied, but only those that pass a limit or strand data are listed.

    A delay runs from its first counted second to the next delivery, on whatever line that is.
    """

    tally: np.ndarray
    trace: np.ndarray
    since: np.ndarray
    until: np.ndarray
    seconds: np.ndarray
    gathered_s: np.ndarray
    strands: np.ndarray  # Whether it ends its trace, with no sink in range.


def _delays(traces: Traces, sinks: np.ndarray, limits_s: np.ndarray | int | None = None) -> _Delays:
    longest_s = int(traces.seconds.max(initial=0))
    limits = np.full(traces.count, longest_s if limits_s is None else limits_s, np.int64)
    tally = np.zeros((3, longest_s + 1), np.int64)
    seconds = traces.counted_seconds
    lines = traces.lines
    spans = np.column_stack([lines.trace, lines.since, lines.since + seconds])[seconds > 0]
    trace, since, until, delay_s, gathered_s, met = _walk(
        traces.starts, traces.t, traces.offsets, traces.stops, spans, sinks, limits, tally
    ).T
    return _Delays(tally, trace, since, until, delay_s, gathered_s, met == 0)


@njit(cache=True, nogil=True)
def _walk(
    starts: np.ndarray,
    t: np.ndarray,
    offsets: np.ndarray,
    stops: np.ndarray,
    spans: np.ndarray,
    sinks: np.ndarray,
    limits_s: np.ndarray,
    tally: np.ndarray,
) -> np.ndarray:
    """Fill the tally, and return a row for each delay to list.

    A row of `spans` is a trace, and the times between which its data counts.
    """
    listed = [(0, 0, 0, 0, 0, 0)][:0]
    span = 0
    for trace in range(len(starts) - 1):
        since = starts[trace]
        last = starts[trace + 1] - 1
        for until in range(since + 1, last + 1):
            met = 0
            for at in range(offsets[until], offsets[until + 1]):
                if sinks[np.uint32(stops[np.uint64(at)])]:
                    met = 1
                    break
            if not met and until < last:
                continue
            now = t[until]
            delay = 0
            gathered = 0
            while span < len(spans) and spans[span, 0] == trace and spans[span, 1] < now:
                begin = max(spans[span, 1], t[since])
                end = min(spans[span, 2], now)
                delay = max(delay, now - begin)
                gathered = gathered + end - begin
                tally[WAITING, now - end] += 1
                tally[WAITING, now - begin] -= 1
                if spans[span, 2] > now:
                    break
                span += 1
            if gathered:
                tally[DELAYS, delay] += 1
                tally[GATHERED, delay] += gathered
                if delay > limits_s[trace] or not met:
                    listed.append((trace, since, until, delay, gathered, met))
            since = until
    return as_matrix(listed, 6)


def delay_counts(traces: Traces, sinks: np.ndarray) -> np.ndarray:
    """Return how many delays last 0 s, 1 s and so on."""
    return _delays(traces, sinks).tally[DELAYS]


def max_delay_s(traces: Traces, sinks: np.ndarray) -> int:
    """Return the longest delay of any trace."""
    return int(np.flatnonzero(delay_counts(traces, sinks)).max(initial=0))


def max_delays_s(traces: Traces, sinks: np.ndarray) -> np.ndarray:
    """Return each trace's longest delay."""
    delays = _delays(traces, sinks, 0)
    longest_s = np.zeros(traces.count, np.int64)
    np.maximum.at(longest_s, delays.trace, delays.seconds)
    return longest_s


def late_gaps(traces: Traces, sinks: np.ndarray, limits_s: np.ndarray | int) -> LateGaps:
    """Return the delays over a limit, which is one number or one for each trace."""
    delays = _delays(traces, sinks, limits_s)
    limits = np.broadcast_to(limits_s, traces.count)[delays.trace]
    late = delays.seconds > limits
    since = delays.since[late]
    until = delays.until[late]
    origins = traces.origins[delays.trace[late]]
    begins = traces.t[since] + origins
    ends = traces.t[until] + origins - limits[late]
    over_s = traces.counted_before(ends) - traces.counted_before(begins)
    return LateGaps(since, until, delays.seconds[late], limits[late], over_s)


def score(traces: Traces, sinks: np.ndarray, limit_s: int) -> Score:
    """Return the figures of a set's delays, in the paper's terms."""
    delays = _delays(traces, sinks)
    # Like the shares, the percentile and the mean weigh a delay by the data gathered in it.
    gathered_s = delays.tally[GATHERED]
    waiting_s = np.cumsum(delays.tally[WAITING])
    total = int(gathered_s.sum())
    if not total:
        return Score(0, 0, 0.0, 1.0, 0.0)
    return Score(
        max_delay_s=int(np.flatnonzero(gathered_s)[-1]),
        p99_delay_s=int(np.searchsorted(np.cumsum(gathered_s), 0.99 * total)),
        # Column n holds the data that waits from n to n + 1 seconds.
        mean_delay_s=int((2 * np.arange(len(waiting_s)) + 1) @ waiting_s) / (2 * total),
        on_time_share=int(waiting_s[:limit_s].sum()) / total,
        stranded_share=int(delays.gathered_s[delays.strands].sum()) / total,
    )


@dataclass(frozen=True)
class Delivery:
    """By line, the seconds of data that were gathered, and those that reached no sink in time.

    Under a radio the late seconds are expected ones, and so are not whole.
    """

    gathered_s: Counter[str]
    late_s: Counter[str]

    def share_of(self, line: str | None = None) -> float:
        """Return the delivered share of a line, or of all the data."""
        whole = line is None
        gathered_s, late_s = (
            s.total() if whole else s[line or ""] for s in (self.gathered_s, self.late_s)
        )
        return (gathered_s - late_s) / gathered_s if gathered_s else 1.0


def late_between(traces: Traces, sinks: np.ndarray, within_s: int, edges: np.ndarray) -> np.ndarray:
    """Return the late seconds from each edge to the next, on the traces' common clock.

    Only the figures for data that counts are meaningful. Under a radio they are expected seconds.
    """
    if isinstance(traces, Passes):
        layout = Layout.of(traces.only(sinks), within_s, sinks)
        late_before = chance_cover.late_before(layout)
        return np.diff(np.interp(edges, layout.edges, late_before), append=late_before[-1])
    delays = _delays(traces, sinks, within_s)
    arrives = ~delays.strands | (traces.end_stops[delays.trace, 1] < 0)
    # They are the first seconds after the delivery before.
    late_s = traces.t[delays.until] - traces.t[delays.since] - within_s * arrives
    late = late_s > 0
    if not late.any():
        return np.zeros(len(edges), np.int64)
    begins = (traces.t[delays.since] + traces.origins[delays.trace])[late]
    late_s = late_s[late]
    span = np.maximum(np.searchsorted(begins, edges, side="right") - 1, 0)
    late_before = offsets_of(late_s)[span] + np.clip(edges - begins[span], 0, late_s[span])
    return np.diff(late_before, append=late_s.sum())


def delivery(traces: Traces, sinks: np.ndarray, within_s: int) -> Delivery:
    """Return what really reaches a sink in time. Of the ends, only an open one delivers."""
    lines = traces.lines
    late_s = late_between(traces, sinks, within_s, traces.line_starts)
    gathered, late = (
        np.bincount(lines.line, seconds, len(lines.names))
        for seconds in (traces.line_seconds, late_s)
    )
    counted = np.flatnonzero(lines.counted & (gathered > 0))
    return Delivery(
        *(Counter({lines.names[n]: s[n].item() for n in counted}) for s in (gathered, late))
    )


def delivered_alone_s(traces: Traces, sinks: np.ndarray, within_s: int) -> np.ndarray:
    """Return, for each stop, the seconds of data that only its sink delivers."""
    alone_s = np.zeros(len(sinks))
    for part in in_batches(traces):
        cover = cover_of(Layout.of(part, within_s, sinks)).become(sinks)
        alone_s[sinks] += cover.losses(np.flatnonzero(sinks))
    return alone_s


def combined(deliveries: Iterable[Delivery]) -> Delivery:
    """Return the sum of several days' deliveries."""
    total = Delivery(Counter(), Counter())
    for each in deliveries:
        total.gathered_s.update(each.gathered_s)
        total.late_s.update(each.late_s)
    return total


def buses_served(traces: Traces, sinks: np.ndarray) -> list[np.ndarray]:
    """Return, for each sink, the ids of the buses that meet it."""
    ids, bus_of = np.unique(traces.buses, return_inverse=True)
    row_of = np.cumsum(sinks) * sinks  # Row 0 takes the stops that are not sinks.
    meets = np.zeros((sinks.sum() + 1, len(ids)), bool)
    _mark(meets, row_of, bus_of, traces.offsets[traces.starts], traces.stops)
    return [ids[row] for row in meets[1:]]


@njit(cache=True, nogil=True)
def _mark(
    meets: np.ndarray, row_of: np.ndarray, bus_of: np.ndarray, firsts: np.ndarray, stops: np.ndarray
) -> None:
    for trace, bus in enumerate(bus_of):
        for stop in stops[firsts[trace] : firsts[trace + 1]]:
            meets[row_of[stop], bus] = True
