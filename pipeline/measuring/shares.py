"""The data that really arrived in time, and that which a radio expects in the same hours."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pipeline.mobility import passes
from pipeline.mobility.day_contacts import Cut
from pipeline.radio import Radio
from pipeline.selection import scoring
from pipeline.selection.traces import Outline, Traces, mask_of_found
from pipeline.sources.uploads.devices import GATEWAY, SENSOR
from pipeline.warehouse import stops


@dataclass(frozen=True)
class Spans:
    """A day's traces in spans of one bus and one line, each of which is measured or not."""

    edges: np.ndarray  # Where each begins, on the traces' common clock.
    rows: pl.DataFrame  # `trace`, `bus_id`, `line`, `t`, `seconds`, `counts` and `is_measured`.

    @classmethod
    def of(cls, traces: Outline, holes: np.ndarray, within_s: int) -> "Spans":
        """Data is not measured if a hole in the log could hide its delivery."""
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

    def arrived_s(self, traces: Outline, uploads: pl.DataFrame, within_s: int) -> np.ndarray:
        """Return each span's seconds that an upload, or an open end, follows within the limit."""
        by_bus = dict(uploads.group_by("bus_id").agg("t").iter_rows())
        starts = self.rows["t"].to_numpy()
        ends = starts + self.rows["seconds"].to_numpy()
        firsts = np.searchsorted(self.rows["trace"].to_numpy(), np.arange(traces.count + 1))
        arrived = np.zeros(len(starts), np.int64)
        for trace, bus in enumerate(traces.buses):
            deliveries = by_bus.get(bus, [])
            if traces.end_stops[trace, 1] < 0:
                deliveries = [*deliveries, traces.t[traces.starts[trace + 1] - 1]]
            own = slice(firsts[trace], firsts[trace + 1])
            arrived[own] = covered_s(np.unique(deliveries), within_s, starts[own], ends[own])
        return arrived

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


def covered_s(
    deliveries: np.ndarray, within_s: int, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Return how many seconds from each start to its end have a delivery within the limit."""
    if not len(deliveries):
        return np.zeros(len(starts), np.int64)
    # Each delivery serves the time before it, back to the limit or to the delivery before.
    served_s = np.minimum(np.diff(deliveries, prepend=deliveries[0] - within_s), within_s)
    corners = np.column_stack([deliveries - served_s, deliveries]).ravel()
    sums = np.column_stack([np.cumsum(served_s) - served_s, np.cumsum(served_s)]).ravel()
    return np.rint(np.interp(ends, corners, sums) - np.interp(starts, corners, sums))


class Expectation:
    """What some radios expect of a day's gateways. The buses are followed once for all of them."""

    def __init__(
        self, cut: Cut, gateways: pl.DataFrame, radios: list[Radio], within_s: int
    ) -> None:
        self._cut = cut
        self._within_s = within_s
        self._planned = gateways.filter("is_planned")
        same_place_m = cut.legs.settings.drift.same_place_m
        self._found = stops.locate(self._planned, cut.legs.stops, same_place_m)
        self._sinks = mask_of_found(cut.outline.stop_count, self._found)
        along_legs = [radio for radio in radios if radio.along_legs]
        self._passes = None
        if along_legs:
            furthest = max(along_legs, key=lambda radio: radio.range_m[1])
            self._passes = passes.find(cut.legs, furthest, self._sinks)

    def arriving_s(self, radio: Radio, spans: Spans) -> np.ndarray:
        """Return each span's seconds that are expected to arrive in time."""
        late_s = scoring.late_between(self._traces(radio), self._sinks, self._within_s, spans.edges)
        return spans.rows["seconds"].to_numpy() - late_s

    def stakes(self, radio: Radio, spans: Spans) -> pl.DataFrame:
        """Return the day's rows of `stakes`: what would not arrive without each device."""
        alone_s = scoring.delivered_alone_s(self._traces(radio), self._sinks, self._within_s)
        of_gateways = self._planned.select(
            kind=pl.lit(GATEWAY.name),
            id="stop_id",
            stake_s=pl.Series(
                np.where(self._found >= 0, alone_s[self._found], 0), dtype=pl.Float64
            ),
        )
        counted = spans.rows.with_columns(stake_s=self.arriving_s(radio, spans)).filter("counts")
        by_bus = counted.group_by(id="bus_id").agg(pl.sum("stake_s").cast(pl.Float64)).sort("id")
        of_sensors = by_bus.select(kind=pl.lit(SENSOR.name), id="id", stake_s="stake_s")
        return pl.concat([of_gateways, of_sensors]).with_columns(all_s=counted["seconds"].sum())

    def _traces(self, radio: Radio) -> Traces:
        if radio.along_legs and self._passes:
            return replace(self._passes, radio=radio)
        return self._cut.reaching().only(self._sinks)
