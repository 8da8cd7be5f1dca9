"""The sound days as the standing set was measured on them, also under each other's settings."""

from collections import Counter
from dataclasses import replace
from datetime import date

import polars as pl

from pipeline import progress
from pipeline.drift.standing import line_days
from pipeline.drift.standing.standing_sets import StandingDay, StandingSet
from pipeline.drift.standing.usual import ScoredDay
from pipeline.selection.scoring import Delivery
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames
from pipeline.warehouse.records import Results


class SoundHistory:
    """Measures each day that needs it. `scored` then gives the days as the rule takes them."""

    def __init__(self, home: Home, sound: dict[date, Results], sets: list[StandingSet]) -> None:
        self._home = home
        self.names = LineNames(home)
        self.days: dict[date, StandingDay] = {}
        for day, results in progress.counted(sound.items(), "Scoring the standing set"):
            begun = [each for each in sets if each.valid_from <= day]
            if begun:
                measured = line_days.measured(home, day, results, begun[-1], self.names)
                self.days[day] = StandingDay(results, begun[-1], measured)
        self._rescored: dict[tuple[date, str], StandingDay] = {}
        self.is_complete = True  # Whether every day that was asked for could be scored again.

    def scored(self) -> list[ScoredDay]:
        """Return the days on which data was gathered, each line under one name throughout."""
        shown = {day: _lines(each) for day, each in self.days.items()}
        for day, names in self.names.alike(shown).items():
            self.days[day] = replace(self.days[day], names=names)
        return [
            _scored(day, each, each.way_of_running) for day, each in self.days.items() if shown[day]
        ]

    def rescore(self, day: ScoredDay, way: str) -> ScoredDay | None:
        own = self.days[day.day]
        other = next(each for each in self.days.values() if each.way_of_running == way)
        found = line_days.measured_like(self._home, day.day, own, other.results.record, self.names)
        if found is None:
            self.is_complete = False
            return None
        self._rescored[day.day, way] = replace(own, measured=found)
        return _scored(day.day, self._rescored[day.day, way], way)

    def of(self, day: ScoredDay) -> StandingDay:
        """Return the measurements that a scored day came from."""
        return self._rescored.get((day.day, day.way_of_running), self.days[day.day])

    def drop_unused(self) -> None:
        """Remove the days that were scored again for a usual which no day needs any more."""
        used = {each.measured.folder.parent for each in self._rescored.values()}
        for partition in datasets.USUAL_DAYS.partitions(self._home):
            if partition.folder not in used:
                datasets.USUAL_DAYS.remove(self._home, partition.key)


def _lines(day: StandingDay) -> set[str]:
    table = "fleet_line_days" if day.measured.has("fleet_line_days") else "line_days"
    return set(tables.read(day.measured, table)["line"])


def _scored(day: date, own: StandingDay, way: str) -> ScoredDay:
    is_pilot = own.measured.has("fleet_line_days")
    return ScoredDay(
        day,
        own.standing.valid_from,
        _delivery(own.rows("line_days")),
        own.standing.origin == "planned",
        frozenset(own.standing.sinks["stop_id"]),
        way,
        _delivery(own.rows("fleet_line_days")) if is_pilot else None,
    )


def _delivery(rows: pl.DataFrame) -> Delivery:
    found = Delivery(Counter(), Counter())
    for line, gathered_s, late_s in rows.select("line", "gathered_s", "late_s").rows():
        found.gathered_s[line] += gathered_s
        found.late_s[line] += late_s
    return found
