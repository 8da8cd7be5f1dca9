"""The radio that a range of days shows: by its approaches, or else as a test drive does."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pipeline import days, words
from pipeline.measuring import drives, fitting, hearing
from pipeline.measuring.answer import HeardAt
from pipeline.measuring.deployment import Deployment
from pipeline.measuring.hearing import Hearing
from pipeline.measuring.record import HEARD
from pipeline.measuring.silences import Silence
from pipeline.radio import MAX_RANGE_M, Radio
from pipeline.sources.uploads.devices import GATEWAY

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


def of_days(
    deployment: Deployment,
    heard_on: list[Hearing],
    approaches: pl.DataFrame,
    silences: list[Silence],
) -> RadioFit:
    """`approaches` are those that no silence explains. The silences lower the uptime."""
    fit = fitting.fit(approaches)
    found = (
        RadioFit(fit.range_m, fit.uptime)
        if fit.range_m
        else _of_a_drive(deployment, heard_on, approaches)
    )
    if found.uptime:
        working = 1 - _silent_share(heard_on, silences, deployment.home.settings.timezone)
        found = replace(found, uptime=max(round(found.uptime * working, 2), 0.01))
    if found.range_m and found.range_m[1] > MAX_RANGE_M:
        further = f"Some uploads came from beyond the {MAX_RANGE_M:,} m that a plan can take."
        note = f"{found.note or ''} {further}".strip()
        found = replace(found, range_m=(min(found.range_m[0], MAX_RANGE_M), MAX_RANGE_M), note=note)
    return found


def by_distance(approaches: pl.DataFrame) -> list[HeardAt]:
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


def _of_a_drive(
    deployment: Deployment, heard_on: list[Hearing], approaches: pl.DataFrame
) -> RadioFit:
    by_stop = defaultdict(list)
    for day in sorted(heard_on, key=lambda each: -each.uploads)[:FOLLOWED_DAYS]:
        if day.located.is_empty():
            continue
        located = day.located.filter(~pl.col("stop_id").is_in(list(day.placement.misplaced)))
        ways = hearing.ways_of(deployment, day.day, located["bus_id"].unique().to_list())
        poles = ways.on_the_plane(day.gateways.select("stop_id", "lat", "lon"))
        for track in drives.tracks(ways, located, poles):
            by_stop[track.stop_id].append(track)
    heard = approaches.filter(outcome=HEARD)["least_m"]
    were_heard = words.counted(len(heard), "approach was", "approaches were")
    tally = f"{were_heard} heard and {approaches.height - len(heard):,} missed"
    if not by_stop:
        at_least_m = heard.quantile(drives.NEARLY_ALL)
        note = f"{tally}, which cannot tell the range or the uptime."
        return RadioFit(at_least_m=round(at_least_m) if at_least_m else None, note=note)
    driven = {stop_id: drives.reach_of(tracks) for stop_id, tracks in sorted(by_stop.items())}
    missed = [each.missed_share for each in driven.values() if each.missed_share is not None]
    missed_share = round(float(np.mean(missed)), 3) if missed else None
    range_m = drives.together(driven.values())
    if not range_m:
        note = (
            f"{tally}, and no bus was seen to leave the reach, so neither its end nor the uptime "
            "can be told."
        )
        at_least_m = float(round(np.median([each.far_m for each in driven.values()])))
        return RadioFit(None, None, at_least_m, missed_share, note, driven)
    uptime = fitting.uptime_within(approaches, range_m[0])
    note = f"{tally}, which cannot tell the range, so that is from where uploads came and ceased."
    if uptime is None:
        note += " The uptime cannot be told."
    return RadioFit(range_m, uptime, None, None if uptime else missed_share, note, driven)


def _silent_share(heard_on: list[Hearing], silences: list[Silence], timezone: str) -> float:
    """Return the part of the gateways' time for which they were silent."""
    whole_s = 0.0
    silent_s = 0.0
    for day in heard_on:
        start, end = days.bounds_s(day.day, timezone)
        whole_s += day.gateways.height * (end - start)
        for each in silences:
            if each.kind == GATEWAY.name:
                until = min(end, each.ended.timestamp()) if each.ended else end
                silent_s += max(0, until - max(start, each.since.timestamp()))
    return silent_s / whole_s if whole_s else 0
