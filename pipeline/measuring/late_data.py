"""The data that did not arrive in time, by its bus and by the gateways that it passed.

These rows depend on no radio. So they can be stored with each day, and any repair can be priced
from them later.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from pipeline.measuring.shares import RunningSum, Spans
from pipeline.radio import Radio
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.traces import Outline, Passes, offsets_of

HOUR_S = 3600
DISTANCE_STEPS = 60


def by_bus(traces: Outline, spans: Spans, late: RunningSum) -> pl.DataFrame:
    """Return each bus's `late_s` and `measured_s` in each hour."""
    firsts = traces.t[traces.starts[:-1]]
    hours = pl.DataFrame(
        {"id": traces.buses.tolist(), "first": firsts, "last": firsts + traces.seconds}
    ).with_columns(
        origin=traces.origins,
        hour_s=pl.int_ranges(pl.col("first") // HOUR_S * HOUR_S, pl.col("last") + 1, HOUR_S),
    )
    hours = hours.explode("hour_s", empty_as_null=False)
    starts, ends = (
        hours.select((pl.col("hour_s") + after_s).clip("first", "last") + pl.col("origin"))
        .to_series()
        .to_numpy()
        for after_s in (0, HOUR_S)
    )
    everything = RunningSum.of_stretches(np.array([[0, traces.seconds.sum()]]))
    hours = hours.with_columns(
        late_s=spans.only(late, spans.counts).between(starts, ends),
        measured_s=spans.only(everything, spans.counts).between(starts, ends),
    )
    sums = hours.group_by("hour_s", "id").agg(pl.sum("late_s", "measured_s"))
    return sums.filter(pl.col("measured_s") > 0).sort("hour_s", "id")


def by_stop(passes: Passes, late: RunningSum, within_s: int) -> pl.DataFrame:
    """Return the `late_s` that passed each `stop` in time, by hour and by least distance."""
    # Under this radio a chance falls evenly with the distance, and so tells the distance.
    far_m = 1.01 * passes.radio.range_m[1]
    ruler = Radio(range_m=(0, far_m), uptime=1, along_legs=True)
    layout = Layout.of(replace(passes, radio=ruler), within_s, np.ones(passes.stop_count, bool))
    strips = layout.strips
    late_before_s = np.interp(layout.edges, late.corners, late.sums_s)
    late_s = late_before_s[strips.after] - late_before_s[strips.first]
    is_late = late_s > 0
    ends = layout.edges[strips.after[is_late]]
    trace = np.searchsorted(offsets_of(passes.seconds), ends, side="left") - 1
    step = np.floor((1 - strips.chance[is_late].astype(float)) * DISTANCE_STEPS)
    rows = pl.DataFrame(
        {
            "hour_s": (ends - passes.origins[trace]) // HOUR_S * HOUR_S,
            "stop": strips.stop[is_late],
            "distance_m": ((step + 0.5) * far_m / DISTANCE_STEPS).round(1),
            "late_s": late_s[is_late],
        }
    )
    keys = ["hour_s", "stop", "distance_m"]
    return rows.group_by(keys).agg(pl.sum("late_s")).sort(keys)


def of_heard_buses(spans: Spans, late: RunningSum, buses: pl.Series) -> RunningSum:
    """Return the late seconds that count, of these buses. No gateway can hear a dead sensor."""
    is_heard = spans.rows["bus_id"].is_in(buses.implode()).to_numpy()
    return spans.only(late, spans.counts & is_heard)
