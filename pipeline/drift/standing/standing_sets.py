"""The standing set of each sound day: the installed one, or else a plan from the first days."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from pipeline.config.scenario import Scenario, Scope
from pipeline.drift import installed
from pipeline.errors import ImpossibleGoalError, NoDataError
from pipeline.mobility import day_contacts
from pipeline.planning import day_range
from pipeline.progress import log
from pipeline.selection.goals import kinds
from pipeline.selection.goals.goal import Task
from pipeline.selection.traces import Traces
from pipeline.warehouse import datasets, day_state, files, line_names, stops, tables
from pipeline.warehouse.home import Home
from pipeline.warehouse.records import Results, StandingDayRecord, Stored


@dataclass(frozen=True)
class StandingSet:
    valid_from: date
    origin: str  # installed or planned
    sinks: pl.DataFrame
    provisional: bool = False

    @cached_property
    def digest(self) -> str:
        return files.fingerprint(self.sinks.select(stops.FIELDS).write_csv())

    @cached_property
    def ids(self) -> frozenset[str]:
        return frozenset(self.sinks["stop_id"])


@dataclass(frozen=True)
class StandingDay:
    """A sound day, the set in force on it, and what that set was measured to deliver."""

    results: Results
    standing: StandingSet
    measured: Stored[StandingDayRecord]
    names: dict[str, str] = field(default_factory=dict)  # For each line shown, its lasting name.

    @property
    def way_of_running(self) -> str:
        return day_state.way_of_running(self.results.record)

    def rows(self, table: str) -> pl.DataFrame:
        """Return a table that was measured by line, with each line under its lasting name."""
        return tables.read(self.measured, table).with_columns(pl.col("line").replace(self.names))

    @property
    def stops(self) -> pl.DataFrame:
        return tables.read(self.results, "day_stops").drop("day")


@contextmanager
def traces_of(home: Home, span: list[date], scope: Scope) -> Iterator[Task]:
    """Yield sound days to choose on, all with the last one's stops and contact settings."""
    last = span[-1]
    results = day_state.results_of(home, last)

    def each() -> Iterator[Traces]:
        for day in span:
            with day_contacts.load(home, day, stops_day=last, as_run_on=last) as contacts:
                cut = contacts.cut(line_names.scope_on(home, day, scope))
                if cut:
                    yield cut.reaching()

    with day_range.spilled(each()) as days:
        if not days:
            raise NoDataError(f"The days up to {last} have {day_contacts.why_no_traces(scope)}.")
        radio = scope.radio(results.record.settings["radius_m"])
        day_stops = tables.read(results, "day_stops").drop("day")
        yield Task.unconstrained(days, day_stops, radio, home.settings.exact)


def sets(home: Home, sound: list[date]) -> list[StandingSet]:
    """Return every set that is or was in force, oldest first."""
    by_start = installed.every_set(home).partition_by("valid_from", as_dict=True)
    installed_sets = [
        StandingSet(first, "installed", sinks.select(stops.FIELDS))
        for (first,), sinks in sorted(by_start.items())
    ]
    planned = planned_sinks(home)
    if planned.is_empty() or any(each.valid_from <= sound[0] for each in installed_sets):
        return installed_sets
    is_provisional = len(sound) < home.settings.drift.usual_days
    return [StandingSet(sound[0], "planned", planned, is_provisional), *installed_sets]


def planned_sinks(home: Home) -> pl.DataFrame:
    """Return the plan from the first days. It is empty if none is needed, or none is possible."""
    return tables.read(datasets.STANDING_PLAN.verified(home), "standing_sinks").select(stops.FIELDS)


def build_plan(home: Home, key: str, draft: Path) -> dict[str, str]:
    """Write the plan from the first sound days, if one can be made."""
    try:
        sinks = _plan(home, datasets.RESULTS.all_versions(home))
    except (ImpossibleGoalError, NoDataError) as error:
        log.warning(f"Warning: no set can be planned from the first sound days. {error}")
        return {}
    tables.save_in(draft, {"standing_sinks": sinks.select(stops.FIELDS)})
    return {}


def _plan(home: Home, first_days: dict[date, Results]) -> pl.DataFrame:
    scenario = home.settings.standing_scenario
    results, *others = first_days.values()
    ran = results.record.scenarios.get("delivery")
    if not others and ran and Scenario(**ran) == scenario:
        # The day's own selection is what a plan from that day alone would give.
        own = tables.read(results, "sinks").filter(scenario="delivery", method="greedy")
        if own.height:
            return own.sort("stop_id")
    with traces_of(home, list(first_days), scenario) as task:
        return task.stops.filter(kinds.of_standing_set(home.settings).sinks(task))
