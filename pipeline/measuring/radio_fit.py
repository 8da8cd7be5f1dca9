"""The radio that a range of days shows: by its approaches, or else as a test drive does."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pipeline import days, words
from pipeline.measuring import drives, fitting, hearing
from pipeline.measuring.answer import HeardAt
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.heard_range import HeardRange
from pipeline.measuring.record import HEARD
from pipeline.radio import MAX_RANGE_M, Radio
from pipeline.sources.uploads.device_maps import GATEWAY

FOLLOWED_DAYS = 3
CHART_STEPS = 15


@dataclass(frozen=True)
class RadioFit:
    range_m: tuple[float, float] | None = None
    uptime: float | None = None
    at_least_m: float | None = None
    missed_share: float | None = None
    note: str | None = None
    driven: dict[str, drives.Reach] = field(default_factory=dict)  # By stop.

    @property
    def radio(self) -> Radio | None:
        if not self.range_m:
            return None
        return Radio(range_m=self.range_m, uptime=self.uptime or 1.0, along_legs=True)


def of_range(deployment: Deployment, heard: HeardRange) -> RadioFit:
    """Return the one radio that fits all the gateways. Their silences lower its uptime."""
    fit = fitting.fit(heard.verdict.approaches)
    fitted = RadioFit(fit.range_m, fit.uptime) if fit.range_m else _of_a_drive(deployment, heard)
    if fitted.uptime:
        working = 1 - _silent_share(heard, deployment.home.settings.timezone)
        fitted = replace(fitted, uptime=max(round(fitted.uptime * working, 2), 0.01))
    if fitted.range_m and fitted.range_m[1] > MAX_RANGE_M:
        further = f"Some uploads came from beyond the {MAX_RANGE_M:,} m that a plan can take."
        note = f"{fitted.note or ''} {further}".strip()
        range_m = min(fitted.range_m[0], MAX_RANGE_M), MAX_RANGE_M
        fitted = replace(fitted, range_m=range_m, note=note)
    return fitted


def by_distance(approaches: pl.DataFrame) -> list[HeardAt]:
    """Return what part of the approaches was heard, in bands of distance."""
    if approaches.is_empty():
        return []
    step_m = max(approaches["least_m"].to_numpy().max(), 1) / CHART_STEPS
    bands = approaches.group_by(
        (pl.col("least_m") // step_m).clip(0, CHART_STEPS - 1).alias("band")
    )
    rows = bands.agg(
        pl.mean("least_m").round(), pl.len(), (pl.col("outcome") == HEARD).mean().round(4)
    )
    return [HeardAt(*row) for row in rows.sort("band").drop("band").rows()]


def _of_a_drive(deployment: Deployment, heard: HeardRange) -> RadioFit:
    """Return the range from where uploads came and ceased, since the approaches cannot tell it."""
    approaches = heard.verdict.approaches
    by_stop = defaultdict(list)
    for day in sorted(heard.logged_days, key=lambda each: -each.uploads)[:FOLLOWED_DAYS]:
        located = heard.located.filter(day=day.day)
        if located.is_empty():
            continue
        ways = hearing.ways_of(deployment, day.day, located["bus_id"].unique().to_list())
        poles = ways.on_the_plane(day.gateways.select("stop_id", "lat", "lon"))
        for track in drives.tracks(ways, located, poles):
            by_stop[track.stop_id].append(track)
    heard_m = approaches.filter(outcome=HEARD)["least_m"]
    were_heard = words.counted(len(heard_m), "approach was", "approaches were")
    tally = f"{were_heard} heard and {approaches.height - len(heard_m):,} missed"
    if not by_stop:
        at_least_m = heard_m.quantile(drives.NEARLY_ALL)
        note = f"{tally}, which is not enough to estimate the range or the uptime."
        return RadioFit(at_least_m=round(at_least_m) if at_least_m else None, note=note)
    driven = {stop_id: drives.reach_of(tracks) for stop_id, tracks in sorted(by_stop.items())}
    range_m = drives.together(driven.values())
    if not range_m:
        note = (
            f"{tally}, and no bus was seen to leave a gateway's range. So neither the range nor "
            "the uptime can be estimated."
        )
        at_least_m = float(round(np.median([each.far_m for each in driven.values()])))
        missed_share = drives.missed_share(by_stop.values(), at_least_m)
        return RadioFit(None, None, at_least_m, missed_share, note, driven)
    uptime = fitting.uptime_within(approaches, range_m[0])
    note = (
        f"{tally}, which is not enough to fit a range. So the range is taken from where uploads "
        "began and stopped."
    )
    if uptime is not None:
        return RadioFit(range_m, uptime, None, None, note, driven)
    missed_share = drives.missed_share(by_stop.values(), min(range_m[1], MAX_RANGE_M))
    return RadioFit(range_m, None, None, missed_share, f"{note} The uptime cannot be told.", driven)


def _silent_share(heard: HeardRange, timezone: str) -> float:
    """Return the part of the gateways' time for which they were silent."""
    silences = [each for each in heard.verdict.silences if each.kind == GATEWAY.name]
    gateway_days = sum(day.gateways.height for day in heard.logged_days)
    bounds = [days.bounds_s(day.day, timezone) for day in heard.logged_days]
    return sum(each.part_of(day) for each in silences for day in bounds) / max(gateway_days, 1)
