"""The stored rolling plan, and how it has changed in words."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from pipeline import words
from pipeline.errors import NoDataError
from pipeline.warehouse import datasets, day_state, stops, tables
from pipeline.warehouse.derived import whole_of
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import RollingRecord, Stored


@dataclass(frozen=True)
class RollingHistory:
    """The rolling plan's days. Its sentences read one table at most, however old the home is."""

    days: dict[date, Stored[RollingRecord]]
    sound_days: list[date]
    first_days: int  # How many sound days the first plan is made from.

    @classmethod
    def of(cls, home: Home) -> "RollingHistory":
        """Return the rolling plan's stored days."""
        sound = day_state.sound_days(whole_of(home))
        return cls(datasets.ROLLING.by_day(home), sound, home.settings.drift.usual_days)

    def changes(self) -> pl.DataFrame:
        """Return every change, the earliest first."""
        return tables.read_all(self.days.values(), "rolling_changes")

    def sinks_on(self, day: date) -> pl.DataFrame:
        """Return the plan as it stands after a day, which need not be a sound one."""
        begun = [each for each in self.days if each <= day]
        if not begun:
            why = f"It begins on {min(self.days)}." if self.days else self.why_there_is_none
            raise NoDataError("There is no rolling plan for that day.", why)
        rows = tables.read(self.days[begun[-1]].verified(), "rolling_sinks")
        return rows.select(*stops.FIELDS, "day")

    @property
    def why_there_is_none(self) -> str:
        if len(self.sound_days) < self.first_days:
            needed = words.counted(self.first_days, "sound day")
            return (
                f"It needs {needed}, and this data directory has {len(self.sound_days) or 'none'}."
            )
        return "The next `run` works it out, or warns that no plan can meet the goal."

    @property
    def headline(self) -> str:
        """Say how often the best set has changed, and what its last day of changes brought."""
        if not self.days:
            return f"It is not known yet how the best set changes. {self.why_there_is_none}"
        last = max(self.days)
        if len(self.days) == 1:
            return (
                f"The best set was first planned on {words.day_name(last)}, and there is no later "
                "day yet."
            )
        since = words.day_name(self.sound_days[0])
        until = ""
        if self.sound_days[-1] > last:
            until = f" The days after {words.day_name(last)} are still to be worked out."
        changed = [day for day, each in self.days.items() if each.record.changes]
        if not changed:
            return f"The best set has not changed since {since}.{until}"
        count = sum(each.record.changes for each in self.days.values())
        often = {1: "once", 2: "twice"}.get(count, f"{count:,} times")
        latest = tables.read(self.days[changed[-1]].verified(), "rolling_changes")
        day = words.day_name(changed[-1], beside=self.sound_days[0])
        largest = in_words(latest.sort("share_won", maintain_order=True).row(-1, named=True))
        if latest.height > 1:
            largest = f"it changed at {latest.height:,} stops, and above all {largest}"
        return f"The best set has changed {often} since {since}. On {day} {largest}.{until}"


def in_words(change: dict[str, Any]) -> str:
    """Say what a row of `rolling_changes` did, as "a sink moved 1.2 km to serve line 10"."""
    if change["change"] == "removed":
        return f"the sink at {change['name'] or change['stop_id']} was removed"
    lines = change["lines"]
    purpose = ""
    if lines:
        purpose = f" to serve {'lines' if lines[1:] else 'line'} {words.listed(lines, len(lines))}"
    if change["change"] == "added":
        return f"a sink was added{purpose}"
    return f"a sink moved {words.distance(change['distance_m'])}{purpose}"
