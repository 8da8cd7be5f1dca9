"""What arrived of a day's data, by line, and where the rest was lost."""

from dataclasses import dataclass

import polars as pl

from pipeline.measuring import late_data
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.shares import GatewayPasses, Spans
from pipeline.mobility.day_contacts import Cut
from pipeline.radio import Radio
from pipeline.sources.uploads.device_maps import GATEWAY, SENSOR
from pipeline.warehouse import tables


@dataclass(frozen=True)
class Arrivals:
    lines: pl.DataFrame  # Seconds by day and line. There is `fitted_s` if a radio was fitted.
    late_data: pl.DataFrame  # Rows of the table of that name.


def of_day(
    heard: Hearing, uploads: pl.DataFrame, cut: Cut, within_s: int, fitted: Radio | None = None
) -> Arrivals:
    """Compare what arrived with what the planned radio expects, and with what a fitted one does.

    `uploads` are those of the day and of the days beside it.
    """
    planned = cut.radio
    spans = Spans.of(cut.outline, heard.holes, within_s)
    reach_m = max(heard.near_m, planned.range_m[1], (fitted or planned).range_m[1])
    passing = GatewayPasses(cut, heard.gateways, reach_m)
    late = spans.late(cut.outline, uploads, within_s)
    seconds = {
        "arrived_s": spans.arrived_s(late),
        "planned_s": passing.expected_s(planned, spans, within_s),
    }
    if fitted:
        seconds["fitted_s"] = passing.expected_s(fitted, spans, within_s)
    lines = spans.by_line(**seconds).with_columns(day=heard.day)
    if not spans.counts.any():
        return Arrivals(lines, tables.shaped("late_data", []))
    of_buses = late_data.by_bus(cut.outline, spans, late)
    could_be_heard = late_data.of_heard_buses(spans, late, heard.heard_buses)
    of_gateways = late_data.by_stop(passing.passes, could_be_heard, within_s).with_columns(
        id=pl.col("stop").replace_strict(passing.stop_ids, default=None, return_dtype=pl.String)
    )
    parts = [
        tables.shaped("late_data", of_buses, day=heard.day, kind=SENSOR.name),
        tables.shaped("late_data", of_gateways, day=heard.day, kind=GATEWAY.name),
    ]
    return Arrivals(lines, pl.concat(parts))
