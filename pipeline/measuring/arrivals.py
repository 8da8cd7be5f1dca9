"""What arrived of a day's data, by line, and what each device stands to lose."""

from dataclasses import dataclass

import polars as pl

from pipeline.measuring import hearing
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.shares import Expectation, Spans
from pipeline.mobility.day_contacts import Cut
from pipeline.radio import Radio
from pipeline.warehouse import tables


@dataclass(frozen=True)
class Arrivals:
    lines: pl.DataFrame  # Seconds by day and line. There is `fitted_s` if a radio was fitted.
    stakes: pl.DataFrame


def of_day(
    deployment: Deployment, heard: Hearing, cut: Cut, within_s: int, fitted: Radio | None = None
) -> Arrivals:
    """Set the log beside the cut's own radio, which is the planned one, and beside a fitted one."""
    planned = cut.radio
    spans = Spans.of(cut.outline, heard.holes, within_s)
    expected = Expectation(cut, heard.gateways, [planned, fitted or planned], within_s)
    uploads = hearing.uploads_around(deployment, heard.day)
    seconds = {
        "arrived_s": spans.arrived_s(cut.outline, uploads, within_s),
        "planned_s": expected.arriving_s(planned, spans),
    }
    if fitted:
        seconds["fitted_s"] = expected.arriving_s(fitted, spans)
    lines = spans.by_line(**seconds).with_columns(day=heard.day)
    stakes = expected.stakes(fitted or planned, spans)
    return Arrivals(lines, tables.shaped("stakes", stakes, day=heard.day))
