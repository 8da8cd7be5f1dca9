"""The sound days as the standing set was measured on them, also under each other's settings."""

from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date

from pipeline.drift.standing import line_days
from pipeline.drift.standing.line_days import Rescoring
from pipeline.drift.standing.standing_sets import StandingDay, StandingSet
from pipeline.drift.standing.usual import ScoredDay
from pipeline.errors import DamagedError, NoDataError
from pipeline.progress import log
from pipeline.selection.scoring import Delivery
from pipeline.warehouse import datasets, day_state, derivations, derived, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.line_names import LineNames

# By table and day, the rows of `line`, `gathered_s` and `late_s`.
LineSeconds = dict[str, dict[date, list[tuple[str, int, int]]]]


class SoundHistory:
    """Every measured day. `scored` has those with data, as the rule takes them."""

    def __init__(self, home: Home, sets: list[StandingSet]) -> None:
        self._home = home
        self._rescored: dict[tuple[date, str], StandingDay] = {}
        self._along_legs: dict[tuple[date, str], ScoredDay | None] = {}
        self.rescorings: list[Rescoring] = []  # Those that the rule has asked for.
        self.days: dict[date, StandingDay] = {}
        for day, measured in datasets.STANDING_DAYS.all_versions(home).items():
            begun = [each for each in sets if each.valid_from <= day]
            self.days[day] = StandingDay(day_state.results_of(home, day), begun[-1], measured)
        seconds = _line_seconds(list(self.days.values()))
        shown = {
            day: {line for table in seconds.values() for line, _, _ in table[day]}
            for day in self.days
        }
        for day, names in LineNames(home).alike(shown).items():  # A line has one name throughout.
            self.days[day] = replace(self.days[day], names=names)
        self.scored = [
            _scored(day, each, each.way_of_running, seconds)
            for day, each in self.days.items()
            if shown[day]
        ]

    def rescore(self, day: ScoredDay, way: str) -> ScoredDay | None:
        """Return a day as if it had been run in another way, or None if that cannot be done."""
        rescored = self._scored_again(day.day, way, along_legs=False)
        if rescored is None:
            return None
        self._rescored[day.day, way] = rescored
        return _scored(day.day, rescored, way, _line_seconds([rescored]))

    def along_legs(self, day: ScoredDay) -> ScoredDay | None:
        """Return a day with its buses followed between their fixes, unless they are already."""
        settings = self.days[self._day_run_in(day.way_of_running)].results.record.settings
        if self._home.settings.standing_scope.has_radio or settings["interpolate_s"]:
            return None
        key = day.day, day.way_of_running
        if key not in self._along_legs:
            followed = self._scored_again(*key, along_legs=True)
            self._along_legs[key] = None
            if followed:
                seconds = _line_seconds([followed])
                self._along_legs[key] = _scored(day.day, followed, day.way_of_running, seconds)
        return self._along_legs[key]

    def _day_run_in(self, way: str) -> date:
        return next(day for day, each in self.days.items() if each.way_of_running == way)

    def _scored_again(self, day: date, way: str, *, along_legs: bool) -> StandingDay | None:
        own = self.days[day]
        asked = Rescoring(day, self._day_run_in(way), way, own.standing, along_legs)
        try:
            derived.update(self._home, derivations.USUAL_DAYS, line_days.build_rescored, [asked])
        except (DamagedError, NoDataError) as error:
            log.warning(
                f"Warning: {day} cannot be scored again, which is needed to judge drift. {error}"
            )
            return None
        self.rescorings.append(asked)
        measured = derivations.USUAL_DAYS.stored(self._home, asked)
        assert measured
        return replace(own, measured=measured)

    def of(self, day: ScoredDay) -> StandingDay:
        """Return the measurements that a scored day came from."""
        return self._rescored.get((day.day, day.way_of_running), self.days[day.day])


def _line_seconds(days: list[StandingDay]) -> LineSeconds:
    seconds: LineSeconds = {"line_days": defaultdict(list), "fleet_line_days": defaultdict(list)}
    for table, by_day in seconds.items():
        rows = tables.read_all((each.measured for each in days), table)
        for day, line, gathered_s, late_s in rows["day", "line", "gathered_s", "late_s"].rows():
            by_day[day].append((line, gathered_s, late_s))
    return seconds


def _scored(day: date, own: StandingDay, way: str, seconds: LineSeconds) -> ScoredDay:
    def delivery(table: str) -> Delivery:
        total = Delivery(Counter(), Counter())
        for shown, gathered_s, late_s in seconds[table][day]:
            line = own.names.get(shown, shown)
            total.gathered_s[line] += gathered_s
            total.late_s[line] += late_s
        return total

    return ScoredDay(
        day,
        own.standing.valid_from,
        delivery("line_days"),
        own.standing.origin == "planned",
        own.standing.ids,
        way,
        delivery("fleet_line_days") if own.measured.has("fleet_line_days") else None,
    )
