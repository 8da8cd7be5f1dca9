"""What `measure` returns, and the same in sentences. Its attributes are the JSON's keys."""

import shlex
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import polars as pl

from pipeline import words
from pipeline.measuring.silences import Silence
from pipeline.planning.answers import WORST_LINES, Counted, LeftOut
from pipeline.radio import Radio

WORKING = "working"
SILENT = "silent"
CANNOT_TELL = "too seldom approached"
MISPLACED = "on another pole"


@dataclass(frozen=True, kw_only=True)
class Shares:
    """All three are of the same seconds: those that the log covers."""

    measured_share: float | None
    planned_share: float | None  # By the scenario's radio.
    fitted_share: float | None
    measured_hours_share: float | None  # The part of the data's hours that the log covers.


@dataclass(frozen=True, kw_only=True)
class MeasuredDay(Shares):
    day: date


@dataclass(frozen=True, kw_only=True)
class MeasuredLine(Shares):
    line: str
    hours: float  # On an average day.


@dataclass(frozen=True, kw_only=True)
class Device:
    state: str
    approaches: int  # Without the excused, and those that another's silence explains.
    heard_share: float | None
    last_heard: datetime | None
    silent_since: datetime | None
    share_lost: float | None  # If it is silent.


@dataclass(frozen=True)
class HeardAt:
    """The approaches at about one distance."""

    distance_m: float
    approaches: int
    heard_share: float


@dataclass(frozen=True, kw_only=True)
class Measurement(Shares, Counted):
    first_day: date
    last_day: date
    within_s: int
    counted_km_share: float | None  # type: ignore[assignment]  # A test drive may have no trace.
    planned_radio: Radio
    has_installed_set: bool  # If not, the gateways that were heard stand in for it.
    range_m: tuple[float, float] | None
    range_at_least_m: float | None  # Only where the range is not known.
    uptime: float | None
    missed_share: float | None  # On a test drive: the part of the uploads within reach.
    radio_note: str | None  # What the log cannot tell.
    approaches: int
    approaches_heard: int
    by_distance: list[HeardAt]
    gateways: pl.DataFrame  # The stop, the fields of a Device, and the reach.
    sensors: pl.DataFrame
    silences: list[Silence]
    days: list[MeasuredDay]
    lines: list[MeasuredLine]
    days_used: list[date]
    days_left_out: list[LeftOut]
    unknown_sensors: list[str]
    unknown_gateways: list[str]

    @property
    def plan_options(self) -> str | None:
        """The radio that fits, as options of `plan`."""
        if not self.range_m:
            return None
        options = ["--range", "-".join(dict.fromkeys(f"{end:g}" for end in self.range_m))]
        if self.uptime:
            options += ["--uptime", words.goal_percent(self.uptime)]
        return shlex.join(options)

    @property
    def scenario_keys(self) -> str | None:
        """The same, as lines of the settings."""
        if not self.range_m:
            return None
        low, high = self.range_m
        lines = ["[scenarios.delivery]", f"range_m = [{low:g}, {high:g}]"]
        return "\n".join([*lines, *([f"uptime = {self.uptime:g}"] if self.uptime else [])])

    @property
    def worst_lines(self) -> list[MeasuredLine]:
        """The lines that get the least, among those of an hour a day if there are any."""
        measured = [each for each in self.lines if each.measured_share is not None]
        large = [each for each in measured if each.hours >= 1]
        return sorted(large or measured, key=lambda each: each.measured_share or 0)[:WORST_LINES]

    def in_order_of_need(self, devices: pl.DataFrame, timezone: str) -> list[dict[str, Any]]:
        """Return gateways or sensors with local times, and those that need a visit first."""
        urgency = pl.col("state").cast(pl.Enum([SILENT, MISPLACED, CANNOT_TELL, WORKING]))
        rows = devices.sort(urgency, -pl.col("share_lost"), "heard_share", maintain_order=True)
        return [
            {
                name: words.local(each, timezone) if isinstance(each, datetime) else each
                for name, each in row.items()
            }
            for row in rows.to_dicts()
        ]

    def of_the_data(self) -> list[str]:
        """Say how much arrived, what that covers, and what was planned."""
        if self.measured_share is None:
            return ["No share is measured, since no usable day has both a log and a trace."]
        hours = words.percent(self.measured_hours_share or 0)
        gateways = "installed gateways" if self.has_installed_set else "gateways in the log"
        said = [
            f"{words.percent(self.measured_share, 2)} of the equipped buses' data really arrived "
            f"within {words.duration(self.within_s)}, on {words.day_span(self.days_used)}. The log "
            f"covers {hours} of their hours.",
            f"As planned, the {gateways} would deliver {words.percent(self.planned_share or 0, 2)} "
            f"of it. {self.planned_radio.in_words()}",
        ]
        return [*said, *filter(None, [self.counted_km_note])]

    def of_the_radio(self) -> list[str]:
        said = []
        if self.range_m:
            often = (
                f" and work {words.goal_percent(self.uptime)} of the time" if self.uptime else ""
            )
            said.append(f"The gateways reach {words.metres(*self.range_m)}{often}.")
        elif self.range_at_least_m:
            at_least = words.metres(self.range_at_least_m, self.range_at_least_m)
            said.append(f"The gateways reach at least {at_least}.")
        if self.missed_share is not None:
            said.append(
                f"Within that, {words.percent(self.missed_share, 0)} of the uploads were missed."
            )
        if self.fitted_share is not None:
            expected = words.percent(self.fitted_share, 2)
            said.append(f"As a check, that radio expects {expected} on those days.")
        return [" ".join([*said, *filter(None, [self.radio_note])])]

    def of_the_devices(self, timezone: str) -> list[str]:
        counts = []
        for things, rows in (("Gateways", self.gateways), ("Sensors", self.sensors)):
            states = rows["state"].value_counts().sort("state", descending=True).rows()
            listed = ", ".join(f"{count:,} {state}" for state, count in states)
            counts.append(f"{things}: {listed or 'none known'}.")
        names = dict(self.gateways.select("stop_id", "name").rows())
        silent = [each for each in self.silences if not each.ended]
        silent.sort(key=lambda each: -(each.share_lost or 0))
        return [
            " ".join(counts),
            *(each.in_words(timezone, names.get(each.id)) for each in silent[:10]),
        ]
