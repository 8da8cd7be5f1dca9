"""What `measure` returns, and the same in sentences. Its attributes are the JSON's keys."""

import shlex
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

import polars as pl

from pipeline import words
from pipeline.measuring.repairs import Gain
from pipeline.measuring.silences import Silence
from pipeline.planning.answers import WORST_LINES, Counted, LeftOut, Stop
from pipeline.radio import Radio
from pipeline.warehouse.records import WeakenedGateway

WORKING = "working"
SILENT = "silent"
CANNOT_TELL = "too seldom approached"
WEAK = "weak"
MISPLACED = "on another pole"
LATE = "forwards late"
MOVED = "on another bus"
MANY_APPROACHES = 100  # A sensor with this many has not been too seldom approached.
BEST_REPAIRS = 3
WORTH_NAMING = 0.001  # The least repair gain that the summary names.
SUGGESTED_MOVES = 3
_WHICH_IS = {SILENT: ", which is silent,", WEAK: ", which is weak,", LATE: ", which forwards late,"}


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


@dataclass(frozen=True, kw_only=True)
class NewGateway(Stop):
    """A stop without a gateway, and what a typical healthy gateway there would have won."""

    gain: float
    gain_first_day: date
    gain_last_day: date

    @classmethod
    def of(cls, stop: Stop, gain: Gain) -> "NewGateway":
        return cls(
            **vars(stop),
            gain=gain.share,
            gain_first_day=gain.first_day,
            gain_last_day=gain.last_day,
        )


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
    sends_every_s: int | None  # The least usual pause, if the sensors seem to send on a timer.
    is_log_faulty: bool  # If it is, no radio is recommended.
    faults: list[str]  # Each device that does not fit the maps, with its remedy.
    approaches: int
    approaches_heard: int
    by_distance: list[HeardAt]
    gateways: pl.DataFrame  # By repair gain: the stop, a Device's fields, the reach and the radio.
    best_new_gateway: NewGateway | None
    sensors: pl.DataFrame
    silences: list[Silence]
    weakened: list[WeakenedGateway]
    days: list[MeasuredDay]
    lines: list[MeasuredLine]
    days_used: list[date]
    days_left_out: list[LeftOut]
    unknown_sensors: list[str]
    unknown_gateways: list[str]
    # These two are for `plan_command`, and are not in the JSON.
    exported_to: Path | None
    buses_file: str | Path | None

    @property
    def plan_command(self) -> str | None:
        """The command that moves the gateways which the export shows to be of the least use."""
        if self.is_log_faulty or not (self.days_used and self.gateways["uptime"].count()):
            return None
        command = ["sinkdrift", "plan", *dict.fromkeys([self.first_day, self.last_day])]
        command += ["--installed", self.exported_to or "gateways.csv", "--moves", SUGGESTED_MOVES]
        command += ["--within", self.within_s]
        if self.buses_file:
            command += ["--buses", self.buses_file]
        return f"{shlex.join(map(str, command))} {self.plan_options or ''}".strip()

    @property
    def plan_options(self) -> str | None:
        """The radio that fits, as options of `plan`."""
        if self.is_log_faulty or not self.range_m:
            return None
        options = ["--range", "-".join(dict.fromkeys(f"{end:g}" for end in self.range_m))]
        if self.uptime:
            options += ["--uptime", words.goal_percent(self.uptime)]
        return shlex.join(options)

    @property
    def scenario_keys(self) -> str | None:
        """The same, as lines of the settings."""
        if self.is_log_faulty or not self.range_m:
            return None
        low, high = self.range_m
        lines = ["[scenarios.delivery]", f"range_m = [{low:g}, {high:g}]"]
        return "\n".join([*lines, *([f"uptime = {self.uptime:g}"] if self.uptime else [])])

    @property
    def worst_lines(self) -> list[MeasuredLine]:
        """The lines that get the least. If possible, those under an hour a day are left out."""
        measured = [each for each in self.lines if each.measured_share is not None]
        large = [each for each in measured if each.hours >= 1]
        return sorted(large or measured, key=lambda each: each.measured_share or 0)[:WORST_LINES]

    def gateway_rows(self, timezone: str) -> list[dict[str, Any]]:
        """Return the gateways to show, in the order of their repair gains.

        The reach is a rougher figure than a gateway's own radio, so it is shown only without one.
        """
        lacks_radio = pl.col("uptime").is_null()
        reaches = pl.when(lacks_radio).then(pl.col("reach_m", "reach_at_least_m"))
        return _with_local_times(self.gateways.with_columns(reaches), timezone)

    def sensor_rows(self, timezone: str) -> list[dict[str, Any]]:
        """Return the sensors with local times, and those that need a visit first."""
        urgency = pl.col("state").cast(pl.Enum([SILENT, MOVED, CANNOT_TELL, WORKING]))
        rows = self.sensors.sort(urgency, -pl.col("share_lost"), "heard_share", maintain_order=True)
        return _with_local_times(rows, timezone)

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
        """Say which radio fits the gateways, and how far that can be trusted."""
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
                f"Within that range, {words.percent(self.missed_share, 0)} of the uploads were "
                "missed."
            )
        if self.fitted_share is not None:
            expected = words.percent(self.fitted_share, 2)
            said.append(f"As a check, that radio predicts {expected} on the same days.")
        if self.radio_note:
            said.append(self.radio_note)
        paragraphs = [" ".join(said)]
        if self.is_log_faulty:
            paragraphs.append(
                "No radio is recommended from this log until the faults that it shows are "
                "corrected."
            )
        if self.sends_every_s:
            paragraphs.append(
                f"The sensors seem to send on a timer, {words.duration(self.sends_every_s)} apart "
                "or more. So a gateway hears mainly the buses that linger near it, which a range "
                "and an uptime cannot express. Predictions for new sites and repair gains are "
                "therefore rough, and a gateway that buses pass quickly looks weak."
            )
        return paragraphs

    def of_the_repairs(self) -> list[str]:
        """Say which repairs would win the most, and what the best new gateway would win."""
        said = []
        worthwhile = self.gateways.filter(pl.col("repair_gain") >= WORTH_NAMING)
        for row in worthwhile.head(BEST_REPAIRS).to_dicts():
            gain = words.cost(row["repair_gain"], row["gain_first_day"], row["gain_last_day"])
            state = _WHICH_IS.get(row["state"], "")
            said.append(
                f"Repairing the gateway at {words.stop(row['stop_id'], row['name'])}{state} would "
                f"win {gain}."
            )
        if not said and self.gateways["repair_gain"].count():
            said.append(
                f"No repair would win as much as {words.goal_percent(WORTH_NAMING)} of the data."
            )
        new = self.best_new_gateway
        if new:
            gain = words.cost(new.gain, new.gain_first_day, new.gain_last_day)
            said.append(
                f"The best new gateway, at {words.stop(new.stop_id, new.name)}, would win {gain}."
            )
        return said

    def of_the_devices(self, timezone: str) -> list[str]:
        """Say how many devices are in each state, and describe those that need a visit."""
        counts = []
        for things, rows in (("Gateways", self.gateways), ("Sensors", self.sensors)):
            states = rows["state"].value_counts().sort("state", descending=True).rows()
            listed = ", ".join(
                f"{count:,} {state.replace(LATE, 'forwarding late')}" for state, count in states
            )
            counts.append(f"{things}: {listed or 'none known'}.")
        names = dict(self.gateways.select("stop_id", "name").rows())
        silent = [each for each in self.silences if not each.ended]
        silent.sort(key=lambda each: -(each.share_lost or 0))
        return [
            " ".join(counts),
            *(each.in_words(timezone, names.get(each.id)) for each in silent[:10]),
            *(each.message for each in self.weakened[:10]),
            *self.faults[:10],
        ]


def _with_local_times(devices: pl.DataFrame, timezone: str) -> list[dict[str, Any]]:
    return [
        {
            name: words.local(each, timezone) if isinstance(each, datetime) else each
            for name, each in row.items()
        }
        for row in devices.to_dicts()
    ]
