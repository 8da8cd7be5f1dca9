"""The data that really arrived in time, and that which a radio expects in the same hours."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from pipeline.mobility.day_contacts import Cut
from pipeline.mobility.legs import Legs
from pipeline.mobility.passes import find as find_passes
from pipeline.radio import MAX_RANGE_M, Radio
from pipeline.selection import scoring
from pipeline.selection.traces import Outline, Passes, Traces, mask
from pipeline.warehouse import stops


@dataclass(frozen=True)
class RunningSum:
    """Some of the seconds on the traces' common clock, as how many lie before each corner."""

    corners: np.ndarray
    sums_s: np.ndarray

    @classmethod
    def of_stretches(cls, stretches: np.ndarray) -> "RunningSum":
        """Return the seconds of these stretches, which are rows of a start and an end, in order."""
        lengths_s = stretches[:, 1] - stretches[:, 0]
        after_s = np.cumsum(lengths_s)
        sums_s = np.column_stack([after_s - lengths_s, after_s])
        return cls(np.append(0, stretches), np.append(0, sums_s))

    def between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return how many of the seconds lie between each start and its end."""
        before_s = np.interp(starts, self.corners, self.sums_s)
        return np.interp(ends, self.corners, self.sums_s) - before_s


@dataclass(frozen=True)
class Spans:
    """A day's traces in spans of one bus and one line, each of which is measured or not."""

    edges: np.ndarray  # Where each begins, on the traces' common clock.
    rows: pl.DataFrame  # `trace`, `bus_id`, `line`, `t`, `seconds`, `counts` and `is_measured`.

    @classmethod
    def of(cls, traces: Outline, holes: np.ndarray, within_s: int) -> "Spans":
        """Cut the traces into spans, at each change of line and at each hole in the log.

        Data is not measured if a hole in the log could hide its delivery.
        """
        unknown = holes - [within_s, 0]
        firsts = traces.t[traces.starts[:-1], None]
        lasts = traces.t[traces.starts[1:] - 1, None]
        cuts = np.clip(unknown.ravel(), firsts, lasts) + traces.origins[:, None]
        total_s = traces.seconds.sum()
        edges = np.union1d(traces.line_starts, cuts[cuts < total_s])
        lines = traces.lines
        entry = np.searchsorted(traces.line_starts, edges, side="right") - 1
        trace = lines.trace[entry]
        t = edges - traces.origins[trace]
        is_hidden = (unknown[:, 0] <= t[:, None]) & (t[:, None] < unknown[:, 1])
        rows = pl.DataFrame(
            {
                "trace": trace,
                "bus_id": traces.buses[trace].tolist(),
                "line": lines.names[lines.line[entry]].tolist(),
                "t": t,
                "seconds": np.diff(edges, append=total_s),
                "counts": lines.counted[lines.line[entry]],
                "is_measured": ~is_hidden.any(axis=1),
            }
        )
        return cls(edges, rows)

    @property
    def counts(self) -> np.ndarray:
        """For each span, whether it is measured and its line is part of the question."""
        return (self.rows["is_measured"] & self.rows["counts"]).to_numpy()

    def late(self, traces: Outline, uploads: pl.DataFrame, within_s: int) -> "RunningSum":
        """Return the seconds that neither an upload nor an open end follows within the limit."""
        own = uploads.filter(pl.col("bus_id").is_in(traces.buses.tolist()))
        grouped = own.group_by("bus_id").agg("t")
        by_bus = dict(zip(grouped["bus_id"], grouped["t"].to_numpy(), strict=True))
        stretches = []
        for trace, bus in enumerate(traces.buses):
            first = traces.t[traces.starts[trace]]
            last = traces.t[traces.starts[trace + 1] - 1]
            deliveries = by_bus.get(bus, np.empty(0, np.int64))
            if traces.end_stops[trace, 1] < 0:
                deliveries = np.append(deliveries, last)
            deliveries = np.sort(deliveries)
            # Data is late from one delivery until the limit before the next.
            begins = np.append(first, deliveries).clip(first, last)
            ends = np.append(deliveries - within_s, last).clip(first, last)
            stretches.append(np.column_stack([begins, ends])[begins < ends] + traces.origins[trace])
        return RunningSum.of_stretches(np.concatenate(stretches))

    def arrived_s(self, late: "RunningSum") -> np.ndarray:
        """Return each span's seconds that arrived in time."""
        seconds = self.rows["seconds"].to_numpy()
        return seconds - np.rint(late.between(self.edges, self.edges + seconds)).astype(np.int64)

    def only(self, seconds: "RunningSum", is_kept: np.ndarray) -> "RunningSum":
        """Return the part of some seconds that lies in these spans."""
        corners = np.union1d(self.edges, seconds.corners)
        span = np.searchsorted(self.edges, corners[:-1], side="right") - 1
        kept_s = seconds.between(corners[:-1], corners[1:]) * is_kept[span]
        return RunningSum(corners, np.append(0, np.cumsum(kept_s)))

    def by_line(self, **seconds: np.ndarray) -> pl.DataFrame:
        """Sum these seconds of the measured spans by line, beside the gathered and the measured."""
        measured = {"measured_s": self.rows["seconds"].to_numpy()} | seconds
        is_measured = self.rows["is_measured"].to_numpy()
        rows = self.rows.with_columns(**{name: own * is_measured for name, own in measured.items()})
        sums = (
            rows.filter("counts")
            .group_by("line")
            .agg(pl.sum(*measured), gathered_s=pl.sum("seconds"))
        )
        return sums.sort("line")


def stop_ids_by_number(gateways: pl.DataFrame, legs: Legs) -> dict[int, str]:
    """Return the gateways' ids, by the numbers that their stops have on the day of these legs."""
    numbers = stops.locate(gateways, legs.stops, legs.settings.drift.same_place_m).tolist()
    pairs = zip(numbers, gateways["stop_id"], strict=True)
    return {stop: stop_id for stop, stop_id in pairs if stop >= 0}


class GatewayPasses:
    """A day's traces as they pass its gateways. The buses are followed once, for every radio."""

    def __init__(self, cut: Cut, gateways: pl.DataFrame, reach_m: float) -> None:
        self._cut = cut
        self._reach_m = min(reach_m, MAX_RANGE_M)
        self.stop_ids = stop_ids_by_number(gateways, cut.legs)
        planned_ids = set(gateways.filter("is_planned")["stop_id"])
        planned = [stop for stop, stop_id in self.stop_ids.items() if stop_id in planned_ids]
        self._planned = mask(cut.outline.stop_count, planned)

    @cached_property
    def passes(self) -> Passes:
        radio = Radio(range_m=(0, self._reach_m), uptime=1, along_legs=True)
        return find_passes(self._cut.legs, radio, mask(len(self._planned), list(self.stop_ids)))

    def expected_s(self, radio: Radio, spans: Spans, within_s: int) -> np.ndarray:
        """Return each span's seconds that a radio expects the planned gateways to deliver."""
        traces: Traces
        if radio.along_legs:
            traces = replace(self.passes, radio=radio)
        else:
            traces = self._cut.reaching().only(self._planned)
        late_s = scoring.late_between(traces, self._planned, within_s, spans.edges)
        return spans.rows["seconds"].to_numpy() - late_s
